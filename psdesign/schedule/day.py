"""One day's scheduling problem, complete enough to be sent to any worker, and its plans."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from psdesign.hydraulics.pool import borrowed
from psdesign.hydraulics.stepping import COST, SOLVES, VIOLATION, Plan, Rig, run_plan
from psdesign.jit import Floats
from psdesign.schedule.switching import Rules, switching
from psdesign.units import HOUR_S


@dataclass(frozen=True)
class Scored:
    """A plan, and what a whole run of it gave."""

    plan: Plan
    cost: float
    violation: float
    starts: int
    states: Floats  # on each hour that it reached

    @property
    def feasible(self) -> bool:
        return self.violation == 0


@dataclass(frozen=True)
class Day:
    content: bytes
    encoding: str
    rig: Rig
    rules: Rules
    begin_s: int
    tick_s: int  # pumps switch at multiples of this
    first: Floats  # the opening state
    tank_m3: Floats  # in one unit of each tank's head
    supply_m3: float
    rough_cost: float

    @property
    def hours(self) -> int:
        return -((self.begin_s - self.rig.end_s) // HOUR_S)

    @property
    def pumps(self) -> int:
        return len(self.rules.group)

    @property
    def fine(self) -> bool:
        """Whether there is more to choose than on or off for each hour."""
        return bool(self.rules.variable.any()) or self.tick_s < HOUR_S

    @property
    def solves(self) -> int:
        """In a run that no event lengthens. Effort is counted in such runs."""
        return (self.rig.end_s - self.begin_s) // self.rig.step_s + 1

    def evaluations_in(self, seconds: float) -> float:
        """About how many runs take this long on one core. It goes by size, so that it repeats."""
        return seconds / (self.solves * (10 + 0.5 * len(self.rig.least_head)) * 1e-6)

    def plan(self, speeds: np.ndarray) -> Plan:
        """From rows of equal length that cover the day."""
        edges = np.arange(self.begin_s, self.rig.end_s + 1, self.tick_s)
        return Plan(edges, np.repeat(speeds, (len(edges) - 1) // len(speeds), axis=0).astype(float))

    def scale(self, best: Scored) -> float:
        """The size of a day's cost. That of an infeasible plan may be nothing like it."""
        return max(abs(best.cost), self.rough_cost * (0.01 if best.feasible else 1))

    def rank(self, scored: Scored) -> tuple[float, float]:
        """Lower is better. Any feasible plan comes before any other."""
        return scored.violation, scored.cost + self.rules.start_price * scored.starts

    @contextmanager
    def opened(self) -> Iterator["Evaluator"]:
        with borrowed(self.content, self.encoding) as project:
            yield Evaluator(self, project.address)

    def score(self, plan: Plan) -> Scored:
        with self.opened() as evaluator:
            return evaluator.score(plan)


@dataclass
class Evaluator:
    """A day with an open project, and the effort spent on it."""

    day: Day
    project: int
    solves: float = 0.0

    @property
    def evaluations(self) -> float:
        return self.solves / self.day.solves

    def score(self, plan: Plan) -> Scored:
        states = run_plan(self.project, self.day.rig, plan, self.day.first)
        end = states[-1]
        starts, breach = switching(plan, self.day.rules)
        self.solves += end[SOLVES]
        return Scored(plan, float(end[COST]), float(end[VIOLATION] + breach), starts, states)

    def better(self, best: Scored, plan: Plan) -> Scored:
        return min(best, self.score(plan), key=self.day.rank)


def resampled(plan: Plan, edges_s: np.ndarray) -> Plan:
    """The plan as it stands in the middle of each of these spans."""
    rows = np.searchsorted(plan.edges_s, (edges_s[:-1] + edges_s[1:]) // 2, side="right") - 1
    return Plan(edges_s, plan.speeds[rows.clip(0, len(plan.speeds) - 1)])
