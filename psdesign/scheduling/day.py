"""One day's scheduling problem, which can be sent to any worker, and its evaluator."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from psdesign.engine.pool import borrowed
from psdesign.jit import Floats
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.switching import SwitchingLimits, switching
from psdesign.simulation.run_state import (
    COST,
    SOLVES,
    TALLIES,
    VIOLATION,
    SimulationInputs,
    Timetable,
)
from psdesign.simulation.stepping import run_timetable
from psdesign.units import DAY_S, HOUR_S

_SOLVE_BASE_US, _SOLVE_PER_NODE_US = 10, 0.5
_OPENING_RUNS = 2  # opening a model takes about as long as this many runs of a day


def solve_s(nodes: int) -> float:
    """The rough time of one hydraulic solve."""
    return (_SOLVE_BASE_US + _SOLVE_PER_NODE_US * nodes) * 1e-6


def runs_of_a_day(model: ScheduleModel, solves: float, models: int = 1) -> float:
    """The effort of opening some models and making so many solves, in the unit of budgets."""
    return _OPENING_RUNS * models + solves / (DAY_S // model.step_s + 1)


def runs_in(model: ScheduleModel, seconds: float) -> float:
    """About how many runs of a day one core does in this time. It goes by size, so it repeats."""
    return seconds / ((DAY_S // model.step_s + 1) * solve_s(model.nodes))


@dataclass(frozen=True)
class ScoredTimetable:
    """A timetable with the cost, constraint violation and pump starts of its simulation."""

    timetable: Timetable
    cost: float
    violation: float
    starts: int
    states: Floats  # [hour, state column], for the hours that the simulation reached

    @property
    def feasible(self) -> bool:
        return self.violation == 0


@dataclass(frozen=True)
class DayProblem:
    """Everything needed to simulate and score the timetables of one day."""

    content: bytes  # the EPANET input file
    encoding: str
    inputs: SimulationInputs
    rules: SwitchingLimits
    begin_s: int
    tick_s: int  # pumps switch at multiples of this
    first: Floats  # the initial state
    tank_m3: Floats  # each store's volume per unit of head
    supply_m3: float  # the day's demand
    worth: Floats  # of each store's water, per unit of head; 0 where it must be restored anyway
    rough_cost: float  # of running every pump for half the day, at the mean price

    @property
    def hours(self) -> int:
        return -((self.begin_s - self.inputs.end_s) // HOUR_S)

    @property
    def pumps(self) -> int:
        return len(self.rules.group)

    @property
    def nodes(self) -> int:
        return len(self.inputs.min_head)

    @property
    def stores(self) -> int:
        """Tanks and deliveries. With none, each hour stands alone."""
        return len(self.inputs.tank_heads)

    @property
    def delivered(self) -> slice:
        """The columns of a state that hold the share of each delivery that has been made."""
        return slice(TALLIES + len(self.inputs.tank), TALLIES + self.stores)

    @property
    def fine(self) -> bool:
        """Whether there is more to choose than on or off for each hour."""
        return bool(self.rules.variable.any()) or self.tick_s < HOUR_S

    @property
    def solves(self) -> int:
        """Hydraulic solves in a run with no extra steps. One evaluation is this many solves."""
        return (self.inputs.end_s - self.begin_s) // self.inputs.step_s + 1

    def evaluations_in(self, seconds: float) -> float:
        """About how many evaluations one core does in this time.

        The estimate comes from the network's size and not from a clock, so searches are repeatable.
        """
        return seconds / (self.solves * solve_s(self.nodes))

    def timetable(self, speeds: np.ndarray) -> Timetable:
        """The timetable for `speeds`, [period, pump], whose equal periods cover the day."""
        edges = np.arange(self.begin_s, self.inputs.end_s + 1, self.tick_s)
        return Timetable(
            edges, np.repeat(speeds, (len(edges) - 1) // len(speeds), axis=0).astype(float)
        )

    def scale(self, best: ScoredTimetable) -> float:
        """A typical day's cost, to scale penalties by. An infeasible `best` may be far off it."""
        return max(abs(best.cost), self.rough_cost * (0.01 if best.feasible else 1))

    def rank(self, scored: ScoredTimetable) -> tuple[float, float]:
        """The sort key: violation, then cost with the price of starts and of stored water."""
        drawn = (self.first - scored.states[-1])[TALLIES : TALLIES + self.stores] @ self.worth
        return scored.violation, scored.cost + self.rules.start_price * scored.starts + float(drawn)

    @contextmanager
    def opened(self) -> Iterator["Evaluator"]:
        """An evaluator on an EPANET project that is borrowed from the pool."""
        with borrowed(self.content, self.encoding) as project:
            yield Evaluator(self, project.address)

    def score(self, timetable: Timetable) -> ScoredTimetable:
        with self.opened() as evaluator:
            return evaluator.score(timetable)


@dataclass
class Evaluator:
    """Simulates a day's timetables in an open EPANET project, and counts the solves spent."""

    day: DayProblem
    project: int
    solves: float = 0.0

    @property
    def evaluations(self) -> float:
        return self.solves / self.day.solves

    def score(self, timetable: Timetable) -> ScoredTimetable:
        """Simulate the whole day from its initial state, and check the switching limits."""
        states = run_timetable(self.project, self.day.inputs, timetable, self.day.first)
        end = states[-1]
        starts, violation = switching(timetable, self.day.rules)
        self.solves += end[SOLVES]
        return ScoredTimetable(
            timetable, float(end[COST]), float(end[VIOLATION] + violation), starts, states
        )

    def better(self, best: ScoredTimetable, timetable: Timetable) -> ScoredTimetable:
        """The better of `best` and `timetable`, which is simulated to find out."""
        return min(best, self.score(timetable), key=self.day.rank)


def resampled(timetable: Timetable, edges_s: np.ndarray) -> Timetable:
    """The timetable on new edges. Each period takes the speeds in force at its midpoint."""
    rows = np.searchsorted(timetable.edges_s, (edges_s[:-1] + edges_s[1:]) // 2, side="right") - 1
    return Timetable(edges_s, timetable.speeds[rows.clip(0, len(timetable.speeds) - 1)])
