"""Refusing a job without claiming a proof, where a rule's effect had to be assumed."""

from psdesign.errors import InfeasibleError, some
from psdesign.network.controls.reading import reacting_rules
from psdesign.network.controls.replaced_pumps import replaced_links
from psdesign.network.edits import remove_replaced
from psdesign.network.model import Network
from psdesign.network.sites.layout import Layout


def refusal(network: Network, layout: Layout, verdict: str, why: str) -> InfeasibleError:
    """The error for a job shown to be impossible, given how its rules were taken to act.

    That is "infeasible", with the `verdict`, unless other pumps might make a rule act otherwise.
    """
    if rules := _assumed_rules(network, layout):
        return InfeasibleError(
            f"No feasible design was found. {why} This rests on how {some(rules)} was taken to "
            "act, which depends on the pumps, so a design may still exist. To be sure, set those "
            "links by the clock."
        )
    return InfeasibleError(f"{verdict} {why}", "infeasible")


def _assumed_rules(network: Network, layout: Layout) -> list[str]:
    """The rules left with the stations in that test a replaced link, a pressure or a flow."""
    text = network.text.copy()
    remove_replaced(text, network, layout.sites)
    left = {" ".join(row.tokens) for row in text.rows("RULES")}
    replaced = replaced_links(network, layout.sites)
    return [
        rule.name
        for rule in reacting_rules(network.text)
        if rule.name in left
        and (
            rule.tests("link", replaced)
            or (not network.tanks and any(t.kind in ("node", "link") for t in rule.conditions))
        )
    ]
