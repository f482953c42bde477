"""What sets each link: the controls and rules as EPANET parsed them, taken apart by link."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.jit import Ints

OPEN, CLOSED = math.inf, -math.inf
_DIGITS = 6  # levels come back through EPANET's own units, with rounding


class Test(NamedTuple):
    """One condition, in the codes of EPANET's rules."""

    logic: int  # AND or OR
    kind: int  # R_NODE, R_LINK or R_SYSTEM
    subject: str
    variable: int
    relation: int
    status: int
    value: float

    @property
    def is_timed(self) -> bool:
        """Whether it tests the elapsed time or the time of day."""
        return self.variable in (en.R_TIME, en.R_CLOCKTIME)

    def made_constant(self, *, flowing: bool) -> "Test":
        """A test of the time, true or false as this one is of a link that is `flowing` or shut."""
        if self.relation in (en.R_EQ, en.R_NE):
            of_status = self.variable == en.R_STATUS
            names_shut = self.status == en.R_IS_CLOSED if of_status else self.value == 0
            wants_flow = names_shut == (self.relation == en.R_NE)
        else:
            wants_flow = self.relation in (en.R_GT, en.R_GE)
        relation = en.R_GE if wants_flow == flowing else en.R_LT
        return Test(self.logic, en.R_SYSTEM, "", en.R_TIME, relation, 0, 0.0)


class Driver(NamedTuple):
    """What one control or rule does to one link.

    A state is OPEN, CLOSED, a valve's setting or a pump's speed. EPANET does not tell whether a
    simple control opens or closes a general-purpose valve, so both read as OPEN.
    """

    tests: tuple[Test, ...]
    then: tuple[float, ...]
    otherwise: tuple[float, ...] = ()
    priority: float | None = None  # None for a simple control

    @property
    def is_timed(self) -> bool:
        """Whether it tests nothing but the time."""
        return all(test.is_timed for test in self.tests)

    @property
    def reacts(self) -> bool:
        """Whether it is a rule that tests anything but the time."""
        return self.priority is not None and not self.is_timed

    def looks_at(self, kind: int, names: set[str]) -> bool:
        """Whether it tests one of these nodes or links. `kind` is R_NODE or R_LINK."""
        return any(test.kind == kind and test.subject in names for test in self.tests)

    def begun_later(self, begin_s: int) -> "Driver | None":
        """As it must read in a run that begins at `begin_s`; None if it is over by then."""
        tests = []
        for test in self.tests:
            if test.variable == en.R_TIME and test.value >= begin_s:
                test = test._replace(value=test.value - begin_s)
            elif test.variable == en.R_TIME and self.priority is None:
                return None
            elif test.variable == en.R_TIME:
                always = test.relation in (en.R_GT, en.R_GE, en.R_NE)
                test = test._replace(relation=en.R_GE if always else en.R_LT, value=0.0)
            tests.append(test)
        return self._replace(tests=tuple(tests))


def read_drivers(
    project: Project, node_ids: Sequence[str], link_ids: Sequence[str], link_types: Ints
) -> dict[str, list[Driver]]:
    """Each link's enabled controls and rules, in the order that EPANET applies them."""
    drivers: dict[str, list[Driver]] = {}
    for index in range(1, project.count(en.CONTROLCOUNT) + 1):
        if project.get("getcontrolenabled", "i", index):
            kind, link, setting, node, level = project.get("getcontrol", "iidid", index)
            test = _simple_test(kind, node_ids[node - 1] if node else "", level)
            state = _simple_state(link_types[link - 1], setting)
            drivers.setdefault(link_ids[link - 1], []).append(Driver((test,), (state,)))
    for index in range(1, project.count(en.RULECOUNT) + 1):
        if not project.get("getruleenabled", "i", index):
            continue
        premises, thens, elses, priority = project.get("getrule", "iiid", index)
        tests = tuple(_premise(project, index, n + 1, node_ids, link_ids) for n in range(premises))
        then = _actions(project, "getthenaction", index, thens)
        otherwise = _actions(project, "getelseaction", index, elses)
        for link in then | otherwise:
            driver = Driver(tests, then.get(link, ()), otherwise.get(link, ()), priority)
            drivers.setdefault(link_ids[link - 1], []).append(driver)
    return drivers


def _simple_test(kind: int, node: str, level: float) -> Test:
    if kind in (en.TIMER, en.TIMEOFDAY):
        variable = en.R_TIME if kind == en.TIMER else en.R_CLOCKTIME
        return Test(0, en.R_SYSTEM, "", variable, en.R_EQ, 0, level)
    relation = en.R_LT if kind == en.LOWLEVEL else en.R_GT
    return Test(0, en.R_NODE, node, en.R_LEVEL, relation, 0, round(level, _DIGITS))


def _simple_state(link_type: int, setting: float) -> float:
    if link_type == en.GPV or setting >= en.SET_OPEN:
        return OPEN
    if link_type == en.PIPE or setting <= en.SET_CLOSED:
        return OPEN if setting > 0 else CLOSED
    return round(setting, _DIGITS)


def _premise(
    project: Project, rule: int, number: int, node_ids: Sequence[str], link_ids: Sequence[str]
) -> Test:
    logic, kind, index, variable, relation, status, value = project.get(
        "getpremise", "iiiiiid", rule, number
    )
    subject = (
        "" if kind == en.R_SYSTEM else (node_ids if kind == en.R_NODE else link_ids)[index - 1]
    )
    test = Test(logic, kind, subject, variable, relation, status, value)
    return test._replace(value=float(int(value))) if test.is_timed else test


def _actions(project: Project, getter: str, rule: int, count: int) -> dict[int, tuple[float, ...]]:
    """By link. EPANET does nothing for STATUS IS ACTIVE."""
    actions: dict[int, tuple[float, ...]] = {}
    for number in range(1, count + 1):
        link, status, setting = project.get(getter, "iid", rule, number)
        if status != en.R_IS_ACTIVE:
            state = {en.R_IS_OPEN: OPEN, en.R_IS_CLOSED: CLOSED}.get(status, setting)
            actions[link] = (*actions.get(link, ()), state)
    return actions
