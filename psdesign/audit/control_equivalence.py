"""Whether every link of an export has the user's status and setting under the same conditions."""

from collections.abc import Iterator

import numpy as np

from psdesign.audit.definition import Definition
from psdesign.audit.drivers import CLOSED, OPEN, Driver
from psdesign.audit.intent import Finding, Intent, fault, intended
from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.errors import some
from psdesign.inputs.inp.text import InpText

_LISTED = {
    "scheduled": "The schedule takes the place of the controls of {}.",
    "interlock": "Link {} opened and shut with the old pumps, and stays open.",
    "closed tank": "Link {} was switched by a tank, and does without its controls.",
    "by clock": "Link {} reacted to pressure or flow, and is switched by the clock.",
    "old pump": "Link {} has rules that tested a replaced pump, and now take it to be running.",
}


def control_findings(
    user_text: InpText, user: Definition, export: Definition, intent: Intent
) -> Iterator[Finding]:
    """Compare each link's opening state, controls and rules."""
    common = [name for name in user.link_ids if name in export.link_index]
    was = user.opening_states[[user.link_index[name] for name in common]]
    now = export.opening_states[[export.link_index[name] for name in common]]
    changed = {common[link] for link in np.flatnonzero(~np.isclose(was, now))}
    examined = changed | user.drivers.keys() | export.drivers.keys() | set(intent.scheduled)
    comparison = _Comparison(user_text, user, export, intent)
    by_reason: dict[str, list[str]] = {}
    for name in (name for name in common if name in examined):
        reason = comparison.reason(name)
        if reason is None:
            yield fault("controls", f"link {name} is not set as the model sets it")
        elif reason:
            by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        yield intended("controls", _LISTED[reason].format(some(names, 200)))
    if any(line.tokens[-1].upper() == "DISABLED" for line in user_text.rows("CONTROLS", "RULES")):
        yield intended("controls", "Disabled controls and rules are turned into comments.")


class _Comparison:
    def __init__(self, text: InpText, user: Definition, export: Definition, intent: Intent) -> None:
        self._user, self._export, self._intent = user, export, intent
        self._removed = {link for site in intent.sites for link in site.replaced}
        self._freed = (self._removed & user.pumps.keys()) | set(intent.scheduled)
        on_pumps = [driver for pump in self._freed for driver in user.drivers.get(pump, ())]
        self._triggers = {driver.tests for driver in on_pumps}
        self._stops = {d.tests for d in on_pumps if {CLOSED, 0.0} & {*d.then, *d.otherwise}}
        timed = [
            name
            for name, drivers in user.drivers.items()
            if name in export.link_index and all(driver.is_timed for driver in drivers)
        ]
        self._at_begin = _states_at(text, timed, intent.begin_s) if intent.begin_s else {}

    def reason(self, link: str) -> str | None:
        """The key in `_LISTED` that justifies a difference; "" for none; None if nothing does."""
        user, intent = self._user, self._intent
        if link in intent.scheduled:
            return "scheduled" if link in user.pumps else None
        was, now = user.drivers.get(link, []), self._export.drivers.get(link, [])
        opening = self._export.opening_states[self._export.link_index[link]]
        possible = self._possible_states(link)

        tests_old_pump = any(driver.looks_at(en.R_LINK, self._removed) for driver in was)
        running = map(self._with_old_pumps_running, was)
        expected = [moved for d in running if (moved := d.begun_later(intent.begin_s))]
        reacts_to_fire = intent.fire and any(driver.reacts for driver in was)
        is_settled = reacts_to_fire and not self._export.timing.duration_s
        if was and (intent.begin_s or tests_old_pump or is_settled):
            openings = self._at_begin.get(link, possible)
        else:
            openings = [user.opening_states[user.link_index[link]]]
        if now == expected and _among(opening, openings) and _among(opening, possible):
            return "old pump" if tests_old_pump else ""

        closed_tanks = set(user.tanks) if intent.tanks_closed else set()
        if not now and any(driver.looks_at(en.R_NODE, closed_tanks) for driver in was):
            return "closed tank"
        if was and not now and self._is_interlock(link, opening):
            return "interlock"
        if link in intent.by_clock and not all(driver.is_timed for driver in was):
            states = [opening, *(state for driver in now for state in driver.then)]
            if all(driver.is_timed for driver in now) and all(_among(s, possible) for s in states):
                return "by clock"
        return None

    def _with_old_pumps_running(self, driver: Driver) -> Driver:
        tests = (
            test.made_constant(flowing=test.subject in self._user.pumps)
            if test.kind == en.R_LINK and test.subject in self._removed
            else test
            for test in driver.tests
        )
        return driver._replace(tests=tuple(tests))

    def _is_interlock(self, link: str, opening: float) -> bool:
        """Whether the user's model only shuts a link with its pumps, and opens it to `opening`."""
        user = self._user
        index, drivers = user.link_index[link], user.drivers[link]
        kind = user.link_types[index]
        shut = {CLOSED} if kind in (en.TCV, en.PBV, en.PSV) else {CLOSED, 0.0}
        for driver in drivers:
            shuts = shut & {*driver.then, *driver.otherwise}
            with_pumps = driver.tests in (self._stops if shuts else self._triggers)
            if not (with_pumps or driver.looks_at(en.R_LINK, self._freed)):
                return False
        if kind == en.PUMP or opening in shut:
            return False
        if kind == en.GPV:  # EPANET does not tell what a simple control does to one
            return True
        states = {state for driver in drivers for state in (*driver.then, *driver.otherwise)}
        is_ever_shut = bool(shut & {*states, user.opening_states[index]})
        return is_ever_shut and all(_among(state, [opening]) for state in states - shut)

    def _possible_states(self, link: str) -> list[float]:
        """All the states that the user's model can give a link."""
        user = self._user
        states = [user.opening_states[user.link_index[link]]]
        states += [s for d in user.drivers.get(link, ()) for s in (*d.then, *d.otherwise)]
        if user.link_types[user.link_index[link]] == en.GPV:
            return [OPEN, CLOSED]
        if link not in user.pumps:
            return states
        speeds = [{OPEN: 1.0, CLOSED: 0.0}.get(state, state) for state in states]
        return [*speeds, *user.patterns[user.pumps[link].speed_pattern]]


def _among(state: float, states: list[float]) -> bool:
    return bool(np.isclose(state, states, atol=1e-6).any())


def _states_at(text: InpText, links: list[str], time_s: int) -> dict[str, list[float]]:
    """The states that each link may be in at a time in the user's own run.

    There can be two, since EPANET reads out a setting of 0 for a valve that has none.
    """
    states: dict[str, list[float]] = {}
    if not links:
        return states
    with Project(text.without_drawing().to_bytes(), text.encoding) as project:
        project.set_time(en.DURATION, time_s)
        project.call("setoption", en.UNBALANCED, 0.0)
        for now_s, _ in project.steps():
            if now_s <= time_s:
                states = {name: _readings(project, project.link(name)) for name in links}
    return states


def _readings(project: Project, link: int) -> list[float]:
    kind, setting = project.get("getlinktype", "i", link + 1), project.link_value(link, en.SETTING)
    status = project.link_value(link, en.PUMP_STATE)  # of any link, as the solver holds it
    fixed = CLOSED if status == en.PUMP_CLOSED else OPEN
    if kind == en.PUMP:
        return [setting if fixed == OPEN else 0.0]
    if kind < en.PUMP or kind == en.GPV:
        return [fixed]
    if setting or (kind == en.FCV and status > en.PUMP_OPEN):
        return [setting]
    return [fixed] if kind == en.FCV else [fixed, 0.0]
