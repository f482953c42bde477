"""One day's scheduling problem, complete enough to be sent to any worker, and its plans."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from psdesign.engine.pool import borrowed
from psdesign.jit import Floats
from psdesign.scheduling.switching import SwitchingLimits, switching
from psdesign.simulation.stepping import (
    COST,
    SOLVES,
    VIOLATION,
    SimulationInputs,
    Timetable,
    run_timetable,
)
from psdesign.units import HOUR_S


@dataclass(frozen=True)
class ScoredTimetable:
    """A plan, and what a whole run of it gave."""

    timetable: Timetable
    cost: float
    violation: float
    starts: int
    states: Floats  # on each hour that it reached

    @property
    def feasible(self) -> bool:
        return self.violation == 0


@dataclass(frozen=True)
class DayProblem:
    content: bytes
    encoding: str
    inputs: SimulationInputs
    rules: SwitchingLimits
    begin_s: int
    tick_s: int  # pumps switch at multiples of this
    first: Floats  # the opening state
    tank_m3: Floats  # in one unit of each tank's head
    supply_m3: float
    rough_cost: float

    @property
    def hours(self) -> int:
        return -((self.begin_s - self.inputs.end_s) // HOUR_S)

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
        return (self.inputs.end_s - self.begin_s) // self.inputs.step_s + 1

    def evaluations_in(self, seconds: float) -> float:
        """About how many runs take this long on one core. It goes by size, so that it repeats."""
        return seconds / (self.solves * (10 + 0.5 * len(self.inputs.min_head)) * 1e-6)

    def timetable(self, speeds: np.ndarray) -> Timetable:
        """From rows of equal length that cover the day."""
        edges = np.arange(self.begin_s, self.inputs.end_s + 1, self.tick_s)
        return Timetable(
            edges, np.repeat(speeds, (len(edges) - 1) // len(speeds), axis=0).astype(float)
        )

    def scale(self, best: ScoredTimetable) -> float:
        """The size of a day's cost. That of an infeasible plan may be nothing like it."""
        return max(abs(best.cost), self.rough_cost * (0.01 if best.feasible else 1))

    def rank(self, scored: ScoredTimetable) -> tuple[float, float]:
        """Lower is better. Any feasible plan comes before any other."""
        return scored.violation, scored.cost + self.rules.start_price * scored.starts

    @contextmanager
    def opened(self) -> Iterator["Evaluator"]:
        with borrowed(self.content, self.encoding) as project:
            yield Evaluator(self, project.address)

    def score(self, timetable: Timetable) -> ScoredTimetable:
        with self.opened() as evaluator:
            return evaluator.score(timetable)


@dataclass
class Evaluator:
    """A day with an open project, and the effort spent on it."""

    day: DayProblem
    project: int
    solves: float = 0.0

    @property
    def evaluations(self) -> float:
        return self.solves / self.day.solves

    def score(self, timetable: Timetable) -> ScoredTimetable:
        states = run_timetable(self.project, self.day.inputs, timetable, self.day.first)
        end = states[-1]
        starts, violation = switching(timetable, self.day.rules)
        self.solves += end[SOLVES]
        return ScoredTimetable(
            timetable, float(end[COST]), float(end[VIOLATION] + violation), starts, states
        )

    def better(self, best: ScoredTimetable, timetable: Timetable) -> ScoredTimetable:
        return min(best, self.score(timetable), key=self.day.rank)


def resampled(timetable: Timetable, edges_s: np.ndarray) -> Timetable:
    """The plan as it stands in the middle of each of these spans."""
    rows = np.searchsorted(timetable.edges_s, (edges_s[:-1] + edges_s[1:]) // 2, side="right") - 1
    return Timetable(edges_s, timetable.speeds[rows.clip(0, len(timetable.speeds) - 1)])
