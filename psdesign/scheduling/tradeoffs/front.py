"""The search for the schedules that no other beats on every objective."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import moocore
import numpy as np
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

from psdesign.inputs.study.keys import StudyKeys
from psdesign.inputs.study.objectives import OBJECTIVES
from psdesign.jit import Floats
from psdesign.scheduling.day import DayProblem, ScoredTimetable
from psdesign.scheduling.optimisers.nchba import position_of, timetable_at
from psdesign.scheduling.tradeoffs import evolution
from psdesign.scheduling.tradeoffs.encodings import encoding_of
from psdesign.scheduling.tradeoffs.objectives import Gauge
from psdesign.simulation.stepping import HOPELESS, Timetable
from psdesign.work import Work

MAX_SCHEDULES = 60
_TASKS = 8  # in a generation, whatever the number of workers
_IDLE_GENERATIONS = 150
_NOISE = 2e-4  # of an objective's greatest value; EPANET solves flows to about this


@dataclass(frozen=True)
class Member:
    timetable: Timetable
    values: dict[str, float]


def minimised(members: Sequence[Member], names: Sequence[str]) -> Floats:
    signs = [-1 if OBJECTIVES[name].maximised else 1 for name in names]
    return (
        np.array([[m.values[name] for name in names] for m in members]).reshape(-1, len(names))
        * signs
    )


def non_dominated(members: Sequence[Member], names: Sequence[str], most: int) -> list[Member]:
    """Of those that tie, the cheapest. Of too many, the most crowded go, one by one."""
    members = sorted(members, key=lambda member: member.values["cost"])
    values = minimised(members, names)
    kept = np.sort(np.unique(values, axis=0, return_index=True)[1])
    if len(names) > 1 and len(kept):
        kept = kept[moocore.is_nondominated(values[kept])]
    else:
        kept = kept[np.argsort(values[kept, 0])[:1]]
    while len(kept) > most:
        kept = np.delete(kept, calc_crowding_distance(values[kept]).argmin())
    return [members[i] for i in kept]


def distinct(members: Sequence[Member], names: Sequence[str]) -> list[Member]:
    """Without those that another equals or beats, once the solver's noise is allowed for.

    Swapping two like pumps changes the objectives in about the sixth figure.
    """
    members = sorted(members, key=lambda member: member.values["cost"])
    values = minimised(members, names)
    noise = _NOISE * np.abs(values).max(axis=0, initial=0)
    kept: list[int] = []
    for new, row in enumerate(values):
        if not any((values[old] <= row + noise).all() for old in kept):
            kept = [old for old in kept if not (row <= values[old] + noise).all()] + [new]
    return [members[index] for index in kept]


def _judge(
    day: DayProblem, gauge: Gauge, timetables: Sequence[Timetable]
) -> list[tuple[ScoredTimetable, dict[str, float]]]:
    """Only a feasible plan is worth measuring. Its cost is that of the model as it is exported."""
    with day.opened() as evaluator:
        scored = [evaluator.score(timetable) for timetable in timetables]
    values = iter(gauge.measure([own.timetable for own in scored if own.feasible]))
    return [(own, next(values) | {"cost": own.cost} if own.feasible else {}) for own in scored]


class FrontSearch:
    def __init__(self, day: DayProblem, gauge: Gauge, keys: StudyKeys, work: Work) -> None:
        self._day, self._gauge, self._keys, self._work = day, gauge, keys, work
        self._names = keys.schedule.objectives
        self._badgers = keys.schedule.method == "nchba"
        self._encoding = encoding_of(
            "moves" if self._badgers else keys.schedule.encoding,
            day.pumps,
            keys.schedule.max_starts,
        )
        self._seen: set[bytes] = set()
        self.members: list[Member] = []

        self.evaluations = 0

    def run(self, starts: Sequence[Timetable], budget: float) -> list[Member]:
        """`starts` join the first generation. It ends early once the front has long stood still."""
        work, search = self._work, self._keys.search
        self._add(starts)
        first = self._first(
            starts,
            np.random.default_rng([search.seed, 1]),
            int(min(search.population, max(budget / 20, 12))),
        )
        if self._badgers:
            algorithm = evolution.MultiNchba(first)
        else:
            algorithm = evolution.nsga2(
                self._keys.schedule.encoding, self._encoding, self._day.rules, search, first
            )
        before, idle, seconds = self.members, 0, work.clock.seconds_left
        for done in evolution.generations(
            algorithm, self._encoding, len(self._names), search.seed, self._evaluate
        ):
            self.evaluations = done
            late = 1 - (work.clock.seconds_left or 0) / seconds if seconds else 0
            algorithm.progress = max(self.evaluations / budget, late)
            work.tell("Tracing the trade-offs", round(100 * algorithm.progress), 100)
            same = [id(member) for member in before] == [id(member) for member in self.members]
            before, idle = self.members, idle + 1 if same and before else 0
            if self.evaluations >= budget or idle >= _IDLE_GENERATIONS or work.clock.expired:
                break
        return non_dominated(distinct(self.members, self._names), self._names, MAX_SCHEDULES)

    def _first(
        self, starts: Sequence[Timetable], rng: np.random.Generator, size: int
    ) -> np.ndarray:
        encoding, day = self._encoding, self._day
        if self._badgers:
            positions = [position_of(day, timetable) for timetable in starts]
            return np.vstack([*positions, rng.random((size, encoding.size))])[:size]
        drawn = rng.integers(*encoding.bounds, (size, encoding.size), endpoint=True)
        genes = [
            *(encoding.encode(timetable.speeds) for timetable in starts),
            *(encoding.repair(own, rng) for own in drawn),
        ]
        return np.array(genes[:size], float)

    def _evaluate(self, genes: np.ndarray) -> tuple[Floats, Floats]:
        day = self._day
        timetables = [
            timetable_at(day, own) if self._badgers else day.timetable(self._encoding.decode(own))
            for own in genes
        ]
        members, violations = self._add(timetables)
        if self._badgers:  # many positions give one plan, and its copies would crowd out the rest
            for i, timetable in enumerate(timetables):
                digest = hashlib.sha1(timetable.speeds.tobytes()).digest()
                violations[i] += HOPELESS * (digest in self._seen)
                self._seen.add(digest)
        return np.nan_to_num(minimised(members, self._names)), violations

    def _add(self, timetables: Sequence[Timetable]) -> tuple[list[Member], Floats]:
        size = math.ceil(len(timetables) / _TASKS) or 1
        tasks = [
            (self._day, self._gauge, timetables[i : i + size])
            for i in range(0, len(timetables), size)
        ]
        judged = [
            pair
            for part in self._work.each(_judge, tasks, remote=self._work.on_cluster)
            for pair in part
        ]
        members = [
            Member(own.timetable, values or dict.fromkeys(self._names, math.nan))
            for own, values in judged
        ]
        unknown = np.asarray(np.isnan(minimised(members, self._names)).any(axis=1))
        sound = [member for member, bad in zip(members, unknown, strict=True) if not bad]
        self.members = non_dominated([*self.members, *sound], self._names, 4 * MAX_SCHEDULES)
        return members, np.array([own.violation for own, _ in judged]) + 1e-6 * unknown
