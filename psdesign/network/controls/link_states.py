"""How the controls have set a model's links at a moment, read from EPANET as it runs."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.inputs.inp.mend import is_number
from psdesign.inputs.inp.text import Field, InpText, Tokens
from psdesign.network.controls.reading import links_set_by, read_controls

_NEARLY_ZERO = 1e-10  # acts as a setting of 0, and is rounded back to 0 when it is written
_EXTRA_TRIALS = 10.0


class LinkState(NamedTuple):
    """A pump's speed or a valve's setting, in the network's units; else only open or closed."""

    link: str
    open: bool
    setting: float | None = None

    @property
    def value(self) -> Field:
        """As a control or a [STATUS] line gives it."""
        if self.setting is None:
            return "OPEN" if self.open else "CLOSED"
        return round(self.setting, 8)


def with_readable_settings(text: InpText) -> InpText:
    """A copy, without the drawing, in which no controlled valve is ever set to exactly 0.

    EPANET gives a setting of 0 both for that setting and for a valve fixed open or closed. In this
    copy, 0 can only mean the second.
    """
    text, controls = text.without_drawing(), read_controls(text)
    valves = text.ids("VALVES") & set(links_set_by(controls))

    def nudged(tokens: Tokens, link_at: int, value_at: int) -> list[Field] | None:
        if len(tokens) <= value_at or tokens[link_at] not in valves:
            return None
        if not (is_number(tokens[value_at]) and float(tokens[value_at]) == 0):
            return None
        return [*tokens[:value_at], _NEARLY_ZERO, *tokens[value_at + 1 :]]

    if valves:
        acting = {action.line.tokens for control in controls for action in control.actions}
        text.rewrite("VALVES", lambda t: None if "GPV" in t[4].upper() else nudged(t, 0, 5))
        text.rewrite("STATUS", lambda t: nudged(t, 0, 1))
        text.rewrite("CONTROLS", lambda t: nudged(t, 1, 2))
        text.rewrite("RULES", lambda t: nudged(t, 2, 5) if t in acting else None)
    return text


def read_states(project: Project, links: Iterable[str]) -> tuple[LinkState, ...]:
    """What the controls have set, leaving out closures that the hydraulics caused.

    The project must have been opened `with_readable_settings`.
    """
    states = []
    for name in links:
        index = project.link(name)
        kind = project.get("getlinktype", "i", index + 1)
        setting = project.link_value(index, en.SETTING)
        is_open = project.link_value(index, en.PUMP_STATE) != en.PUMP_CLOSED  # of any link
        if kind == en.PUMP:
            running = is_open and setting > 0
            states.append(LinkState(name, running, setting if running else None))
        elif kind > en.PUMP and kind != en.GPV and setting != 0:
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
    with Project(with_readable_settings(text).to_bytes(), text.encoding) as project:
        project.set_time(en.DURATION, duration_s)
        project.call("setoption", en.UNBALANCED, _EXTRA_TRIALS)
        last = None
        for time_s, _ in project.steps():
            if (states := read_states(project, links)) != last and time_s <= duration_s:
                changes[time_s] = last = states
    return changes
