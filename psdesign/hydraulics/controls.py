"""A network's controls and rules: setting them aside, following them, and writing new ones."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from psdesign.errors import some
from psdesign.hydraulics.engine import Project
from psdesign.hydraulics.library import en
from psdesign.inputs.inp import InpText, Line, Tokens, parse_line, starts_with
from psdesign.inputs.mend import is_number
from psdesign.units import HOUR_S, clock

_LINK_WORDS = ("LINK", "PIPE", "PUMP", "VALVE")


class LinkState(NamedTuple):
    """A pump's speed or a valve's setting, in the network's units; else only open or closed."""

    link: str
    open: bool
    setting: float | None = None


class Action(NamedTuple):
    """What a control or a rule does to one link."""

    link: str
    value: str  # a status or a setting
    cause: tuple[str, ...]  # its condition, in words
    tests: frozenset[str]  # the links that the rule looks at

    @property
    def shuts(self) -> bool:
        return self.value.upper().startswith("CLOS") or self.setting == 0

    @property
    def setting(self) -> float | None:
        return float(self.value) if is_number(self.value) else None


class _Rule(NamedTuple):
    head: Line
    premises: list[Line]
    actions: list[Line]  # those after THEN, then those after ELSE
    rest: list[Line]

    @property
    def lines(self) -> list[Line]:
        return [self.head, *self.premises, *self.actions, *self.rest]


def _rules(text: InpText) -> Iterator[_Rule]:
    rule = None
    for row in text.rows("RULES"):
        if starts_with(row.tokens, "RULE"):
            if rule:
                yield rule
            rule = _Rule(row, [], [], [])
        elif rule and _link_in(row.tokens) and (rule.actions or starts_with(row.tokens, "THEN")):
            rule.actions.append(row)
        elif rule:
            (rule.rest if rule.actions else rule.premises).append(row)
    if rule:
        yield rule


def _link_in(tokens: Tokens) -> str | None:
    return tokens[2] if len(tokens) > 2 and tokens[1].upper().startswith(_LINK_WORDS) else None


def _is_timed(control: Tokens) -> bool:
    return starts_with(control[4:], "TIME") or starts_with(control[4:], "CLOCK")


def actions(text: InpText) -> Iterator[Action]:
    for _, _, tokens in text.rows("CONTROLS"):
        condition = tokens[3:] if _is_timed(tokens) else tokens[5:]  # NODE may also be TANK
        cause = tuple(str(float(t)) if is_number(t) else t.upper() for t in condition)
        yield Action(tokens[1], tokens[2], cause, frozenset())
    for rule in _rules(text):
        tests = frozenset(filter(None, (_link_in(row.tokens) for row in rule.premises)))
        cause = tuple(word.upper() for row in rule.premises for word in row.tokens)
        for _, _, tokens in rule.actions:
            yield Action(tokens[2], tokens[-1], cause, tests)


def timed_links(text: InpText) -> list[str]:
    """The links that a timed control or any rule sets, which EPANET does between solves."""
    links = [row.tokens[1] for row in text.rows("CONTROLS") if _is_timed(row.tokens)]
    links += [action.tokens[2] for rule in _rules(text) for action in rule.actions]
    return list(dict.fromkeys(links))


def switched_links(text: InpText) -> list[str]:
    """The links that a simple control sets by a pressure or a level."""
    links = (row.tokens[1] for row in text.rows("CONTROLS") if not _is_timed(row.tokens))
    return list(dict.fromkeys(links))


def by_elapsed_time(text: InpText) -> set[str]:
    """The links that a control or a rule sets by the time since the run began."""
    links = {t[1] for _, _, t in text.rows("CONTROLS") if starts_with(t[4:], "TIME")}
    for rule in _rules(text):
        if any(starts_with(t[1:], "SYST", "TIME") for _, _, t in rule.premises):
            links |= {action.tokens[2] for action in rule.actions}
    return links


def reacting_to(text: InpText, nodes: Collection[str]) -> set[str]:
    """The links that a control or a rule sets by what it sees at one of these nodes."""
    links = {t[1] for _, _, t in text.rows("CONTROLS") if not _is_timed(t) and t[5] in nodes}
    for rule in _rules(text):
        if any(not _link_in(t) and t[2] in nodes for _, _, t in rule.premises):
            links |= {action.tokens[2] for action in rule.actions}
    return links


def set_aside(text: InpText, links: Collection[str], removed: Collection[str] = ()) -> list[str]:
    """Turn whatever drives `links` into comments, and return a description of each.

    A rule keeps its actions on other links where it can. A rule goes whole if it tests a link
    that is `removed` from the network.
    """
    gone = [" ".join(r.tokens) for r in text.drop("CONTROLS", lambda t: t[1] in links)]
    edits: dict[int, Line] = {}
    for rule in _rules(text):
        tested = any(_link_in(row.tokens) in removed for row in rule.premises)
        if not tested and not any(action.tokens[2] in links for action in rule.actions):
            continue
        kept = {} if tested else _other_actions(rule, links)
        name, premises = " ".join(rule.head.tokens), {}
        if kept and not any(starts_with(row.tokens, "THEN") for row in kept.values()):
            premises, first = _negated(rule.premises), next(iter(kept))
            kept[first] = kept[first].with_fields(["THEN", *kept[first].tokens[1:]])
            kept = kept if premises else {}
        lost = [] if kept else [row.tokens[2] for row in rule.actions if row.tokens[2] not in links]
        gone.append(
            name
            + (
                " (in part)"
                if kept
                else f" (which also set {some(dict.fromkeys(lost))})" * bool(lost)
            )
        )
        for row in rule.actions if kept else rule.lines:
            edits[id(row)] = kept.get(id(row)) or row.set_aside()
        edits |= premises
    for section in text.sections:
        if section.name == "RULES":
            section.lines = [edits.get(id(line), line) for line in section.lines]
    return gone


def _other_actions(rule: _Rule, links: Collection[str]) -> dict[int, Line]:
    """The actions on other links, with THEN or ELSE moved to the first that is left of each."""
    kept, word = {}, ""
    for action in rule.actions:
        if not starts_with(action.tokens, "AND"):
            word = action.tokens[0]
        if action.tokens[2] not in links:
            kept[id(action)] = action.with_fields([word, *action.tokens[1:]])
            word = "AND"
    return kept


def _negated(premises: list[Line]) -> dict[int, Line]:
    """For a rule with only ELSE actions left. Nothing where the premises mix AND with OR."""
    opposite = {"<": ">=", "BELOW": ">=", ">": "<=", "ABOVE": "<=", "<=": ">", ">=": "<"}
    opposite |= {"=": "<>", "IS": "NOT", "<>": "=", "NOT": "IS", "AND": "OR", "OR": "AND"}
    if len({row.tokens[0].upper() for row in premises[1:]}) > 1:
        return {}
    return {
        id(row): row.with_fields(opposite.get(t.upper(), t) for t in row.tokens) for row in premises
    }


def read_states(project: Project, links: Iterable[str]) -> tuple[LinkState, ...]:
    """What the controls have set, leaving out closures that the hydraulics caused."""
    states = []
    for name in links:
        index = project.link(name)
        kind = project.get("getlinktype", "i", index + 1)
        setting = project.link_value(index, en.SETTING)
        is_open = project.link_value(index, en.STATUS) > 0
        if kind == en.PUMP:
            is_open = project.link_value(index, en.PUMP_STATE) != en.PUMP_CLOSED and setting > 0
            states.append(LinkState(name, is_open, setting if is_open else None))
        elif kind > en.PUMP and kind != en.GPV and setting > 0:
            states.append(LinkState(name, True, setting))
        else:
            states.append(LinkState(name, is_open))
    return tuple(states)


def follow(
    text: InpText, links: Sequence[str], duration_s: int
) -> dict[int, tuple[LinkState, ...]]:
    """The times at which `links` change in a run of the model, with their states from then on."""
    changes: dict[int, tuple[LinkState, ...]] = {}
    if not links:
        return {0: ()}
    with Project(text.to_bytes(), text.encoding) as project:
        project.set_time(en.DURATION, duration_s)
        project.call("setoption", en.UNBALANCED, 10.0)
        last = None
        for time_s, _ in project.steps():
            if (states := read_states(project, links)) != last and time_s <= duration_s:
                changes[time_s] = last = states
    return changes


def add_timed(text: InpText, timeline: Iterable[tuple[int, Iterable[LinkState]]]) -> None:
    """Write a control for each change of state."""
    current: dict[str, LinkState] = {}
    lines = []
    for time_s, states in timeline:
        for state in states:
            if current.get(state.link) != state:
                current[state.link] = state
                word = "OPEN" if state.open else "CLOSED"
                value = word if state.setting is None else state.setting
                fields = ["LINK", state.link, value, "AT", "TIME", control_time(time_s)]
                lines.append(parse_line("").with_fields(fields))
    text.extend("CONTROLS", lines)


def control_time(seconds: int) -> str:
    """EPANET turns a control's time into hours and truncates, which can lose a second."""
    minutes, second = divmod(seconds, 60)
    hours = minutes // 60 + minutes % 60 / 60 + second / HOUR_S
    return clock(seconds) if int(HOUR_S * hours) == seconds else f"{(seconds + 0.25) / HOUR_S:.6f}"
