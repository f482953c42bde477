"""Changing a model's controls: setting some aside, starting the run later, and adding new ones."""

from collections.abc import Collection, Iterable, Mapping

from psdesign.inputs.inp.text import LINK_SECTIONS, InpText, Line, parse_line, starts_with
from psdesign.network.controls.link_states import LinkState
from psdesign.network.controls.reading import Control, links_set_by, read_controls
from psdesign.units import HOUR_S, clock

_UNITS_S = {"SEC": 1, "MIN": 60, "HOU": HOUR_S, "DAY": 24 * HOUR_S}


def set_aside(text: InpText, links: Collection[str]) -> list[str]:
    """Turn whatever drives `links` into comments, and return a description of each.

    A rule keeps its actions on other links.
    """
    controls, gone = read_controls(text), []
    edits: dict[int, Line] = {}
    for control in controls:
        others = [action for action in control.actions if action.link not in links]
        if len(others) == len(control.actions):
            continue
        if others:
            gone.append(f"{control.name} (in part)")
            edits |= _without_actions_on(links, control, text, controls)
            continue
        gone.append(control.name)
        edits |= {id(line): line.set_aside() for line in control.lines}
    replace_lines(text, edits)
    return gone


def replace_lines(text: InpText, edits: Mapping[int, Line]) -> None:
    """Put new lines of [CONTROLS] and [RULES] in place of those whose `id` they are listed by."""
    for section in text.sections:
        if section.name in ("CONTROLS", "RULES"):
            section.lines = [edits.get(id(line), line) for line in section.lines]


def _without_actions_on(
    links: Collection[str], rule: Control, text: InpText, controls: list[Control]
) -> dict[int, Line]:
    """A rule's lines, with THEN and ELSE moved to the first action that is left of each.

    A rule must have a THEN. Its conditions cannot be negated instead, since in EPANET a test and
    its opposite can both be false. So an empty THEN gets an action that does nothing.
    """
    edits = {id(action.line): action.line.set_aside() for action in rule.actions}
    for first_word, branch in (("THEN", rule.then), ("ELSE", rule.otherwise)):
        kept = [action.line for action in branch if action.link not in links]
        for place, line in enumerate(kept):
            edits[id(line)] = line.with_fields(["AND" if place else first_word, *line.tokens[1:]])
    if all(action.link in links for action in rule.then):
        idle = ["THEN", "LINK", _unruled_link(text, controls, rule), "STATUS", "IS", "ACTIVE"]
        was = " ".join(rule.then[0].line.tokens)
        edits[id(rule.then[0].line)] = parse_line(f";does nothing; was {was}").with_fields(idle)
    return edits


def _unruled_link(text: InpText, controls: list[Control], rule: Control) -> str:
    """A link that no rule acts on, so that an action on it can displace no other."""
    ruled = set(links_set_by(controls))
    free = (
        row.tokens[0]
        for section in LINK_SECTIONS
        for row in text.rows(section)
        if row.tokens[0] not in ruled
        and not any(t.upper().startswith("CV") for t in row.tokens[6:])
    )
    return next(free, rule.otherwise[-1].link)


def start_later(text: InpText, begin_s: int, states: Iterable[LinkState]) -> None:
    """Make the controls act as they would from `begin_s` of the model's own run.

    `states` are how the controls have set their links by then.
    """
    edits: dict[int, Line] = {}
    for control in read_controls(text):
        for condition in control.conditions:
            if condition.kind == "elapsed time":
                edits[id(condition.line)] = _earlier(condition.line, begin_s, control.is_rule)
    replace_lines(text, edits)
    for state in states:
        text.add("STATUS", state.link, state.value, comment="as the controls have set it by now")


def _earlier(line: Line, by_s: int, is_rule: bool) -> Line:
    """A timed control, or a rule's test of elapsed time, moved `by_s` earlier.

    If that is before the start, a control is set aside, and a test becomes always true or always
    false.
    """
    at = 4 if is_rule else 5
    time_s = control_seconds(*line.tokens[at : at + 2]) - by_s
    if time_s >= 0:
        return line.with_fields([*line.tokens[:at], control_time(time_s)])
    if not is_rule:
        return line.set_aside()
    has_passed = line.tokens[3].upper().startswith((">", "ABOVE", "<>", "NOT"))
    return line.with_fields([*line.tokens[:3], ">=" if has_passed else "<", "0"])


def control_seconds(time: str, unit: str = "") -> int:
    """A control's time, truncated as EPANET truncates it."""
    parts = [float(part) for part in time.split(":") if part]
    hours = sum(part / 60**place for place, part in enumerate(parts))
    if unit.upper().startswith(("AM", "PM")):
        hours = hours % 12 + (12 if starts_with([unit], "PM") else 0)
    return int(hours * _UNITS_S.get(unit[:3].upper(), HOUR_S))


def add_timed(text: InpText, timeline: Iterable[tuple[int, Iterable[LinkState]]]) -> None:
    """Write a control for each change of state."""
    current: dict[str, LinkState] = {}
    lines = []
    for time_s, states in timeline:
        for state in states:
            if current.get(state.link) != state:
                current[state.link] = state
                fields = ["LINK", state.link, state.value, "AT", "TIME", control_time(time_s)]
                lines.append(parse_line("").with_fields(fields))
    text.extend("CONTROLS", lines)


def control_time(seconds: int) -> str:
    """EPANET turns a control's time into hours and truncates, which can lose a second."""
    minutes, second = divmod(seconds, 60)
    hours = minutes // 60 + minutes % 60 / 60 + second / HOUR_S
    return clock(seconds) if int(HOUR_S * hours) == seconds else f"{(seconds + 0.25) / HOUR_S:z.6f}"
