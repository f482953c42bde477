"""Rules that test a pump which a new station replaces, and set some other link.

Such a rule cannot stay as it is, since its pump is gone. Without it the link would keep its opening
status for good. So the pump is taken to be running, and its bypass to be shut.
"""

from collections.abc import Collection, Sequence

from psdesign.errors import some
from psdesign.inputs.inp.mend import is_number
from psdesign.inputs.inp.text import InpText, Line, Tokens, parse_line, starts_with
from psdesign.network.controls.edits import replace_lines
from psdesign.network.controls.link_states import follow
from psdesign.network.controls.reading import Control, links_set_by, read_controls
from psdesign.network.model import Network
from psdesign.network.sites.layout import Site


def replaced_links(network: Network, sites: Sequence[Site]) -> set[str]:
    """The IDs of the pumps and bypasses that the stations replace."""
    return {network.link_ids[link] for site in sites for link in (*site.pumps, *site.bypasses)}


def take_as_running(text: InpText, network: Network, sites: Sequence[Site]) -> list[str]:
    """Make each test of a replaced link always true or always false, and describe the change.

    EPANET first applies rules a rule step into the run. The links that these rules set are given
    that state from the start.
    """
    replaced = replaced_links(network, sites)
    rules = _fix_tests(text, network, replaced)
    if links := [link for link in links_set_by(rules) if link not in replaced]:
        with_old_pumps = network.text.copy()
        _fix_tests(with_old_pumps, network, replaced)
        states = list(follow(with_old_pumps, links, network.times.rule_step_s).values())
        for opening, ruled in zip(states[0], states[-1], strict=True):
            if ruled != opening:
                text.add("STATUS", ruled.link, ruled.value, comment="as with the pumps running")
    descriptions = []
    for rule in rules:
        tested = {test.subject for test in rule.conditions if test.kind == "link"} & replaced
        descriptions.append(
            f"the test of {some(sorted(tested))} in {rule.name} (which acts as if the old pumps "
            "always ran)"
        )
    return descriptions


def _fix_tests(text: InpText, network: Network, replaced: Collection[str]) -> list[Control]:
    """Returns the rules that were changed, as they were."""
    pumps = {network.link_ids[pump] for pump in network.pumps}
    rules = [
        rule
        for rule in read_controls(text)
        if rule.tests("link", replaced) and any(a.link not in replaced for a in rule.actions)
    ]
    edits: dict[int, Line] = {}
    for test in (test for rule in rules for test in rule.conditions):
        if test.kind == "link" and test.subject in replaced:
            tokens = test.line.tokens
            holds = _asks_if_flowing(tokens) == (test.subject in pumps)
            fields = [tokens[0], "SYSTEM", "TIME", ">=" if holds else "<", "0"]
            remark = f";{'always' if holds else 'never'}; was {' '.join(tokens[1:])}"
            edits[id(test.line)] = parse_line(remark).with_fields(fields)
    replace_lines(text, edits)
    return rules


def _asks_if_flowing(test: Tokens) -> bool:
    """Whether a rule's test of a link is one that holds while it runs, and not while it is shut."""
    relation, value = test[4].upper(), test[5]
    names_shut = float(value) == 0 if is_number(value) else starts_with([value], "CLOSED")
    if relation.startswith(("<>", "NOT")):
        return names_shut
    if relation.startswith(("=", "IS")):
        return not names_shut
    return relation.startswith((">", "ABOVE"))
