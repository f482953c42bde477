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
from psdesign.scheduling.tradeoffs.objectives import ObjectiveEvaluator
from psdesign.simulation.run_state import HOPELESS, Timetable
from psdesign.work import Work

MAX_SCHEDULES = 60
_TASKS_PER_GENERATION = 8  # whatever the number of workers
_MAX_IDLE_GENERATIONS = 150  # with no change to the front, after which the search ends
_NOISE = 2e-4  # of an objective's greatest value; EPANET solves flows to about this


@dataclass(frozen=True)
class Member:
    """A timetable and its objective values, by name."""

    timetable: Timetable
    values: dict[str, float]


def minimised(members: Sequence[Member], names: Sequence[str]) -> Floats:
    """The objective values, [member, objective], with those to be maximised negated."""
    signs = [-1 if OBJECTIVES[name].maximised else 1 for name in names]
    return (
        np.array([[m.values[name] for name in names] for m in members]).reshape(-1, len(names))
        * signs
    )


def non_dominated(members: Sequence[Member], names: Sequence[str], max_size: int) -> list[Member]:
    """The Pareto front of the members, with no more than `max_size` in it.

    Of those that tie, the cheapest stays. Of too many, the most crowded go, one by one.
    """
    members = sorted(members, key=lambda member: member.values["cost"])
    values = minimised(members, names)
    kept = np.sort(np.unique(values, axis=0, return_index=True)[1])
    if len(names) > 1 and len(kept):
        kept = kept[moocore.is_nondominated(values[kept])]
    else:
        kept = kept[np.argsort(values[kept, 0])[:1]]
    while len(kept) > max_size:
        kept = np.delete(kept, calc_crowding_distance(values[kept]).argmin())
    return [members[i] for i in kept]


def distinct(members: Sequence[Member], names: Sequence[str]) -> list[Member]:
    """The members that no other equals or beats, once the solver's noise is allowed for.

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


def _score_and_measure(
    day: DayProblem, gauge: ObjectiveEvaluator, timetables: Sequence[Timetable]
) -> list[tuple[ScoredTimetable, dict[str, float]]]:
    """Each timetable's score, with its objective values if it is feasible.

    The cost is the score's, since the gauge may alter the model that is exported.
    """
    with day.opened() as evaluator:
        scored = [evaluator.score(timetable) for timetable in timetables]
    values = iter(
        gauge.measure([candidate.timetable for candidate in scored if candidate.feasible])
    )
    return [
        (candidate, next(values) | {"cost": candidate.cost} if candidate.feasible else {})
        for candidate in scored
    ]


class FrontSearch:
    """An evolutionary search that keeps the Pareto front of all it has seen in `members`."""

    def __init__(
        self, day: DayProblem, gauge: ObjectiveEvaluator, keys: StudyKeys, work: Work
    ) -> None:
        self._day, self._gauge, self._keys, self._work = day, gauge, keys, work
        self._names = keys.schedule.objectives
        self._uses_nchba = keys.schedule.method == "nchba"
        self._encoding = encoding_of(
            "moves" if self._uses_nchba else keys.schedule.encoding,
            day.pumps,
            keys.schedule.max_starts,
        )
        self._seen: set[bytes] = set()
        self.members: list[Member] = []

        self.evaluations = 0

    def run(self, initial: Sequence[Timetable], budget: float) -> list[Member]:
        """The front after about `budget` evaluations, or once it has long stood still.

        The `initial` timetables join the first generation.
        """
        work, search = self._work, self._keys.search
        self._add_to_front(initial)
        population = self._initial_population(
            initial,
            np.random.default_rng([search.seed, 1]),
            int(min(search.population, max(budget / 20, 12))),
        )
        if self._uses_nchba:
            algorithm = evolution.MultiNchba(population)
        else:
            algorithm = evolution.nsga2(
                self._keys.schedule.encoding, self._encoding, self._day.rules, search, population
            )
        before, idle, seconds = self.members, 0, work.clock.seconds_left
        for done in evolution.generations(
            algorithm, self._encoding, len(self._names), search.seed, self._evaluate
        ):
            self.evaluations = done
            time_used = 1 - (work.clock.seconds_left or 0) / seconds if seconds else 0
            algorithm.progress = max(self.evaluations / budget, time_used)
            work.tell("Tracing the trade-offs", round(100 * algorithm.progress), 100)
            unchanged = [id(member) for member in before] == [id(member) for member in self.members]
            before, idle = self.members, idle + 1 if unchanged and before else 0
            if self.evaluations >= budget or idle >= _MAX_IDLE_GENERATIONS or work.clock.expired:
                break
        return non_dominated(distinct(self.members, self._names), self._names, MAX_SCHEDULES)

    def _initial_population(
        self, initial: Sequence[Timetable], rng: np.random.Generator, size: int
    ) -> np.ndarray:
        """Genes, [individual, gene]: those of the `initial` timetables, then random ones."""
        encoding, day = self._encoding, self._day
        if self._uses_nchba:
            positions = [position_of(day, timetable) for timetable in initial]
            return np.vstack([*positions, rng.random((size, encoding.size))])[:size]
        drawn = rng.integers(*encoding.bounds, (size, encoding.size), endpoint=True)
        genes = [
            *(encoding.encode(timetable.speeds) for timetable in initial),
            *(encoding.repair(individual, rng) for individual in drawn),
        ]
        return np.array(genes[:size], float)

    def _evaluate(self, genes: np.ndarray) -> tuple[Floats, Floats]:
        """A generation's objectives to minimise, [individual, objective], and its violations."""
        day = self._day
        timetables = [
            timetable_at(day, individual)
            if self._uses_nchba
            else day.timetable(self._encoding.decode(individual))
            for individual in genes
        ]
        members, violations = self._add_to_front(timetables)
        if self._uses_nchba:
            # Many positions give one timetable, and its copies would crowd out the rest.
            for i, timetable in enumerate(timetables):
                digest = hashlib.sha1(timetable.speeds.tobytes()).digest()
                violations[i] += HOPELESS * (digest in self._seen)
                self._seen.add(digest)
        return np.nan_to_num(minimised(members, self._names)), violations

    def _add_to_front(self, timetables: Sequence[Timetable]) -> tuple[list[Member], Floats]:
        """Evaluate timetables and update the front. Returns each one's member and violation."""
        size = math.ceil(len(timetables) / _TASKS_PER_GENERATION) or 1
        tasks = [
            (self._day, self._gauge, timetables[i : i + size])
            for i in range(0, len(timetables), size)
        ]
        evaluated = [
            pair
            for part in self._work.each(_score_and_measure, tasks, remote=self._work.on_cluster)
            for pair in part
        ]
        members = [
            Member(scored.timetable, values or dict.fromkeys(self._names, math.nan))
            for scored, values in evaluated
        ]
        unknown = np.asarray(np.isnan(minimised(members, self._names)).any(axis=1))
        measured = [
            member for member, is_unknown in zip(members, unknown, strict=True) if not is_unknown
        ]
        self.members = non_dominated([*self.members, *measured], self._names, 4 * MAX_SCHEDULES)
        return members, np.array([scored.violation for scored, _ in evaluated]) + 1e-6 * unknown
