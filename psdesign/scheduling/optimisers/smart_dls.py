"""Smart Dynamic Local Search on duty cycles (Brás, Moura and Andrade-Campos).

Each pump has a few cycles, each a start and a length in hours. SLSQP moves them, and between its
runs they are shaken: short ones deleted, close ones merged, wide gaps filled, and long ones split.
"""

import contextlib
import warnings
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from psdesign.jit import Floats
from psdesign.scheduling.day import DayProblem, Evaluator, ScoredTimetable
from psdesign.simulation.run_state import END, HIGH, HIGHEST, LOW, LOWEST, TALLIES, Timetable
from psdesign.units import HOUR_S
from psdesign.work import Clock

Cycles = list[list[tuple[float, float]]]  # for each pump
# The shaking moves apply to a shorter cycle, a shorter gap, a longer gap and a longer cycle.
DELETE_H, MERGE_H, ADD_H, SPLIT_H = 0.15, 0.1, 3.0, 6.0
_CYCLE_COUNTS = (5, 5, 5, 4, 6)  # cycles for each pump; each restart draws one of these
_ITERATIONS = 3  # of SLSQP and shaking, in each restart
_FINITE_DIFFERENCE_H = 0.02  # well above the one second to which times are rounded
_MARGIN_M = 0.01  # SLSQP ends a little outside its constraints


class _BudgetSpent(Exception):
    """The effort or the time has run out."""


def shake(
    cycles: list[tuple[float, float]], hours: float, max_cycles: int, *, split: bool
) -> list[tuple[float, float]]:
    """One pump's cycles after the four shaking moves, which add none beyond `max_cycles`.

    >>> shake([(0, 0.1), (1, 2), (3.05, 1.95), (7, 16)], 24, 3, split=True)
    [(1, 4.0), (7, 7.75), (15.25, 7.75)]
    """
    shaken: list[tuple[float, float]] = []
    for start, length in sorted(cycle for cycle in cycles if cycle[1] >= DELETE_H):
        if shaken and start - sum(shaken[-1]) < MERGE_H:
            shaken[-1] = shaken[-1][0], start + length - shaken[-1][0]
        else:
            shaken.append((start, length))
    for start, length in list(shaken) if split else ():
        if length > SPLIT_H and len(shaken) < max_cycles:
            shaken.remove((start, length))
            shaken += [(start, length / 2 - 0.25), (start + length / 2 + 0.25, length / 2 - 0.25)]
    shaken.sort()
    for end, start in zip(
        [0.0, *map(sum, shaken)], [*(cycle[0] for cycle in shaken), hours], strict=True
    ):
        if start - end > ADD_H and len(shaken) < max_cycles:
            shaken.append(((start + end) / 2, 2 * DELETE_H))
    return sorted(shaken)


def timetable_of(day: DayProblem, cycles: Cycles) -> Timetable:
    """The timetable that runs each pump at full speed during its cycles."""
    spans = [
        (day.begin_s + HOUR_S * np.cumsum(np.reshape(pump_cycles, (-1, 2)), axis=1)).round()
        for pump_cycles in cycles
    ]
    times = np.concatenate(
        [[day.begin_s, day.inputs.end_s], *(pump_spans.ravel() for pump_spans in spans)]
    )
    edges = np.unique(times.clip(day.begin_s, day.inputs.end_s)).astype(np.int64)
    on = [
        ((pump_spans[:, 0] <= edges[:-1, None]) & (edges[:-1, None] < pump_spans[:, 1])).any(axis=1)
        for pump_spans in spans
    ]
    return Timetable(edges, np.column_stack(on).astype(float))


class SmartDls:
    """One multi-start search from `best`, of about `budget` evaluations."""

    def __init__(
        self, evaluator: Evaluator, best: ScoredTimetable, budget: float, clock: Clock
    ) -> None:
        self._evaluator, self._day, self.best = evaluator, evaluator.day, best
        self._stop, self._clock = evaluator.evaluations + budget, clock

    def run(self, rng: np.random.Generator) -> ScoredTimetable:
        """Restart from random cycles until the budget is spent. Returns the best timetable."""
        day = self._day
        with contextlib.suppress(_BudgetSpent):
            while True:
                count = max(1, min(int(rng.choice(_CYCLE_COUNTS)), day.rules.max_starts))
                spacing_h = day.hours / count
                lengths = rng.uniform(0.4, 0.9, (day.pumps, count)) * spacing_h
                starts = np.arange(count) * spacing_h + rng.random(lengths.shape) * (
                    spacing_h - lengths
                )
                cycles = [
                    list(zip(*pair, strict=True)) for pair in zip(starts, lengths, strict=True)
                ]
                for iteration in range(1, _ITERATIONS + 1):
                    split = iteration == _ITERATIONS - 1
                    cycles = [
                        shake(pump_cycles, day.hours, day.rules.max_starts, split=split)
                        for pump_cycles in self._local_search(cycles)
                    ]
        return self.best

    def _local_search(self, cycles: Cycles) -> Cycles:
        """The cycles after one run of SLSQP, which updates `self.best` as it goes."""
        hours, pump_ends = self._day.hours, np.cumsum([len(pump_cycles) for pump_cycles in cycles])

        def unpacked(x: Floats) -> Cycles:
            return [
                list(map(tuple, pump_cycles.tolist()))
                for pump_cycles in np.split(x.reshape(-1, 2), pump_ends[:-1])
            ]

        @lru_cache(4 * int(pump_ends[-1]) + 4)
        def scored(x: bytes) -> ScoredTimetable:
            if self._clock.expired or self._evaluator.evaluations > self._stop:
                raise _BudgetSpent
            found = self._evaluator.score(timetable_of(self._day, unpacked(np.frombuffer(x))))
            self.best = min(self.best, found, key=self._day.rank)
            return found

        # Each cycle ends before the next begins, and a pump's last before the day ends.
        is_last = np.isin(np.arange(1, pump_ends[-1] + 1), pump_ends)
        ordering = np.kron(np.eye(pump_ends[-1], k=1) * ~is_last[:, None], [1, 0]) - np.kron(
            np.eye(pump_ends[-1]), [1, 1]
        )
        initial = np.array(
            [cycle for pump_cycles in cycles for cycle in pump_cycles], float
        ).ravel()
        scale = 10 / (abs(scored(initial.tobytes()).cost) + 1e-9) * hours
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(
                lambda x: scale * scored(x.tobytes()).cost,
                initial,
                method="SLSQP",
                bounds=[(0, hours)] * len(initial),
                constraints=[
                    {
                        "type": "ineq",
                        "fun": lambda x: ordering @ x + hours * is_last,
                        "jac": lambda _: ordering,
                    },
                    {
                        "type": "ineq",
                        "fun": lambda x: self._constraint_margins(scored(x.tobytes())),
                    },
                ],
                options={"eps": _FINITE_DIFFERENCE_H, "maxiter": 40, "ftol": 1e-2},
            )
        return unpacked(found.x)

    def _constraint_margins(self, scored: ScoredTimetable) -> Floats:
        """SLSQP's inequality constraints, each of which is met at zero or above.

        They are the tanks' margins in m to their limits on each hour and to their closing levels,
        and last the negative of any other violation.
        """
        day, bands = self._day, self._day.inputs.tank_heads
        rows = np.minimum(np.arange(1, day.hours + 1), len(scored.states) - 1)
        heads = scored.states[rows, TALLIES : TALLIES + len(bands)]
        top = np.minimum(bands[:, HIGH], bands[:, HIGHEST] + 1)
        margins_m = (
            np.vstack(
                [
                    heads - np.maximum(bands[:, LOW], bands[:, LOWEST]),
                    top - heads,
                    heads[-1] - bands[:, END],
                ]
            )
            * day.inputs.metres
        )
        other_violation = scored.violation - float(
            10
            * (bands[:, END] - heads[-1]).clip(0)
            @ (1 / (bands[:, HIGHEST] - bands[:, LOWEST] + 1e-3))
        )
        return np.append(
            margins_m.clip(max=100).ravel() - _MARGIN_M, 1e-9 - min(other_violation, 100)
        )
