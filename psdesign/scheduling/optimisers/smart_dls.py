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
from psdesign.simulation.stepping import END, HIGH, HIGHEST, LOW, LOWEST, TALLIES, Timetable
from psdesign.units import HOUR_S
from psdesign.work import Clock

Cycles = list[list[tuple[float, float]]]  # for each pump
DELETE_H, MERGE_H, ADD_H, SPLIT_H = 0.15, 0.1, 3.0, 6.0
_CYCLES = (5, 5, 5, 4, 6)  # a pump, in each start
_ITERATIONS = 3
_DIFFERENCE_H = 0.02
_MARGIN_M = 0.01  # SLSQP ends a little outside its constraints


class _Spent(Exception):
    """The effort or the time has run out."""


def shake(
    cycles: list[tuple[float, float]], hours: float, most: int, *, split: bool
) -> list[tuple[float, float]]:
    """One pump's cycles after the four moves, and no more than `most` of them.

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
        if length > SPLIT_H and len(shaken) < most:
            shaken.remove((start, length))
            shaken += [(start, length / 2 - 0.25), (start + length / 2 + 0.25, length / 2 - 0.25)]
    shaken.sort()
    for end, start in zip(
        [0.0, *map(sum, shaken)], [*(own[0] for own in shaken), hours], strict=True
    ):
        if start - end > ADD_H and len(shaken) < most:
            shaken.append(((start + end) / 2, 2 * DELETE_H))
    return sorted(shaken)


def timetable_of(day: DayProblem, cycles: Cycles) -> Timetable:
    spans = [
        (day.begin_s + HOUR_S * np.cumsum(np.reshape(own, (-1, 2)), axis=1)).round()
        for own in cycles
    ]
    times = np.concatenate([[day.begin_s, day.inputs.end_s], *(own.ravel() for own in spans)])
    edges = np.unique(times.clip(day.begin_s, day.inputs.end_s)).astype(np.int64)
    on = [
        ((own[:, 0] <= edges[:-1, None]) & (edges[:-1, None] < own[:, 1])).any(axis=1)
        for own in spans
    ]
    return Timetable(edges, np.column_stack(on).astype(float))


class SmartDls:
    def __init__(
        self, evaluator: Evaluator, best: ScoredTimetable, effort: float, clock: Clock
    ) -> None:
        self._evaluator, self._day, self.best = evaluator, evaluator.day, best
        self._stop, self._clock = evaluator.evaluations + effort, clock

    def run(self, rng: np.random.Generator) -> ScoredTimetable:
        """Make fresh starts until the effort is spent."""
        day = self._day
        with contextlib.suppress(_Spent):
            while True:
                count = max(1, min(int(rng.choice(_CYCLES)), day.rules.max_starts))
                pitch = day.hours / count
                lengths = rng.uniform(0.4, 0.9, (day.pumps, count)) * pitch
                starts = np.arange(count) * pitch + rng.random(lengths.shape) * (pitch - lengths)
                cycles = [list(zip(*own, strict=True)) for own in zip(starts, lengths, strict=True)]
                for iteration in range(1, _ITERATIONS + 1):
                    split = iteration == _ITERATIONS - 1
                    cycles = [
                        shake(own, day.hours, day.rules.max_starts, split=split)
                        for own in self._descend(cycles)
                    ]
        return self.best

    def _descend(self, cycles: Cycles) -> Cycles:
        hours, cuts = self._day.hours, np.cumsum([len(own) for own in cycles])

        def unpacked(x: Floats) -> Cycles:
            return [list(map(tuple, own.tolist())) for own in np.split(x.reshape(-1, 2), cuts[:-1])]

        @lru_cache(4 * int(cuts[-1]) + 4)
        def scored(x: bytes) -> ScoredTimetable:
            if self._clock.expired or self._evaluator.evaluations > self._stop:
                raise _Spent
            found = self._evaluator.score(timetable_of(self._day, unpacked(np.frombuffer(x))))
            self.best = min(self.best, found, key=self._day.rank)
            return found

        # Each cycle ends before the next begins, and a pump's last before the day ends.
        last = np.isin(np.arange(1, cuts[-1] + 1), cuts)
        order = np.kron(np.eye(cuts[-1], k=1) * ~last[:, None], [1, 0]) - np.kron(
            np.eye(cuts[-1]), [1, 1]
        )
        start = np.array([cycle for own in cycles for cycle in own], float).ravel()
        scale = 10 / (abs(scored(start.tobytes()).cost) + 1e-9) * hours
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(
                lambda x: scale * scored(x.tobytes()).cost,
                start,
                method="SLSQP",
                bounds=[(0, hours)] * len(start),
                constraints=[
                    {
                        "type": "ineq",
                        "fun": lambda x: order @ x + hours * last,
                        "jac": lambda _: order,
                    },
                    {"type": "ineq", "fun": lambda x: self._spare(scored(x.tobytes()))},
                ],
                options={"eps": _DIFFERENCE_H, "maxiter": 40, "ftol": 1e-2},
            )
        return unpacked(found.x)

    def _spare(self, scored: ScoredTimetable) -> Floats:
        """How far the tanks are within their limits on each hour; and then any other violation."""
        day, bands = self._day, self._day.inputs.tank_heads
        rows = np.minimum(np.arange(1, day.hours + 1), len(scored.states) - 1)
        heads = scored.states[rows, TALLIES : TALLIES + len(bands)]
        top = np.minimum(bands[:, HIGH], bands[:, HIGHEST] + 1)
        spare = (
            np.vstack(
                [
                    heads - np.maximum(bands[:, LOW], bands[:, LOWEST]),
                    top - heads,
                    heads[-1] - bands[:, END],
                ]
            )
            * day.inputs.metres
        )
        closing = scored.violation - float(
            10
            * (bands[:, END] - heads[-1]).clip(0)
            @ (1 / (bands[:, HIGHEST] - bands[:, LOWEST] + 1e-3))
        )
        return np.append(spare.clip(max=100).ravel() - _MARGIN_M, 1e-9 - min(closing, 100))
