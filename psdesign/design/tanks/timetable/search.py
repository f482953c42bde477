"""The search for pumps and their timetables together.

At each station in turn, a quick estimate proposes other pumps. Each such candidate is scheduled
briefly, and those that promise most are scheduled further.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from psdesign.design.tanks.timetable.neighbours import copied_hours, nearest_options
from psdesign.design.tanks.timetable.problem import (
    Candidate,
    CandidateEvaluator,
    InitialSolution,
    TimetableProblem,
)
from psdesign.design.tanks.timetable.proposals import OptionRanking, first_hours, rank_options
from psdesign.station.choices.options import NOT_BUILT, Design
from psdesign.work import Clock, OutOfTime, TaskProgress

_PROPOSALS, _RACERS = 4, 3
_IDLE_SWEEPS = 8
_NEIGHBOURS = 3  # at each station, in a sweep that follows an idle one
# A neighbour within this share of the best cost gets this many times a first look's effort.
_RUNGS = ((np.inf, 3), (0.08, 10), (0.03, 25), (0.015, 25))
_MIN_BRIEF = 10  # evaluations for a first look at a design
_POLISH = 0.15  # of the effort


@dataclass(frozen=True)
class TankSearchRun:
    """What one independent run of the search found."""

    candidates: list[Candidate]  # the best first
    history: list[tuple[int, float]]  # effort, and the least feasible cost by then
    solves: int


def run_search(
    problem: TimetableProblem,
    starts: Sequence[InitialSolution],
    budget: float,
    seed: tuple[int, ...],
    clock: Clock,
    given: Candidate | None = None,
    progress: TaskProgress | None = None,
) -> TankSearchRun:
    """Make one independent run of the search. `budget` is in runs of a day.

    The starts take their first timetables from `given`, where there is one.
    """
    search = _Search(
        CandidateEvaluator(problem, np.random.default_rng(seed), clock), budget, progress
    )
    with contextlib.suppress(OutOfTime):
        search.run(starts, given)
    evaluator = search.evaluator
    return TankSearchRun(
        sorted(evaluator.candidates.values(), key=Candidate.rank),
        search.history,
        round(evaluator.solves),
    )


def operate(
    problem: TimetableProblem,
    design: Design,
    like: Candidate | None,
    budget: float,
    seed: tuple[int, ...],
    clock: Clock,
) -> Candidate:
    """One design, scheduled as well as the budget allows."""
    search = _Search(CandidateEvaluator(problem, np.random.default_rng(seed), clock), budget)
    with contextlib.suppress(OutOfTime):
        search.settle(search.evaluator.start(design, like))
        search.polish(budget)
    return search.evaluator.best


class _Search:
    """One run of the search, within a budget in runs of a day."""

    def __init__(
        self, evaluator: CandidateEvaluator, budget: float, progress: TaskProgress | None = None
    ) -> None:
        self._progress = progress or TaskProgress()
        self.evaluator, self._budget = evaluator, budget
        self._stations = len(evaluator.problem.options.stations)
        self._brief = float(
            np.clip(budget / 250 / len(evaluator.problem.scenarios), _MIN_BRIEF, 400)
        )
        self._polish_from = evaluator.clock.within(
            (evaluator.clock.seconds_left or 0) * (1 - _POLISH)
        )
        self._explored: set[Design] = set()
        self.history: list[tuple[int, float]] = []

    @property
    def _spent(self) -> bool:
        return self.evaluator.effort > (1 - _POLISH) * self._budget or self._polish_from.expired

    def run(self, starts: Sequence[InitialSolution], given: Candidate | None) -> None:
        """Improve on the starts until the effort is spent or the search stops gaining."""
        evaluator, idle = self.evaluator, 0
        candidates = [evaluator.start(design, given, hours) for design, hours in starts]
        for candidate in sorted(candidates, key=Candidate.rank):
            # A start that fails is worth mending while there is none that works, or if that is
            # cheap.
            if evaluator.best.violation or not candidate.violation or self._brief > _MIN_BRIEF:
                self.settle(candidate)
        while not self._spent and idle < _IDLE_SWEEPS:
            before = evaluator.best.rank()
            evaluator.without_idle_stations(evaluator.best)
            for station in evaluator.rng.permutation(self._stations).tolist():
                if not self._spent:
                    self._propose(station)
                    if idle:
                        self._explore(station)
                    self._race()
                    self._note()
            if self._stations > 1 and not self._spent:
                self._trade(*evaluator.rng.choice(self._stations, 2, replace=False).tolist())
            gained = any(
                new < old * (1 - 5e-4)
                for new, old in zip(evaluator.best.rank(), before, strict=True)
            )
            idle = 0 if gained else idle + 1
        self.polish(min(self._budget, evaluator.effort + 2 * _POLISH * self._budget))

    def settle(self, candidate: Candidate) -> None:
        """Give a design a first good timetable, station by station from the estimate."""
        evaluator, design = self.evaluator, candidate.design
        for station in range(self._stations):
            if design[station] != NOT_BUILT and not self._spent:
                hours = first_hours(
                    evaluator, rank_options(evaluator, candidate, station), design[station]
                )
                candidate = min(
                    candidate,
                    evaluator.start(design, candidate, {station: hours}),
                    key=Candidate.rank,
                )
        evaluator.improve(candidate, self._brief * 2)
        self._note()

    def polish(self, until: float) -> None:
        """Improve the best candidate's timetables, until the effort reaches `until`."""
        evaluator = self.evaluator
        each = max((until - evaluator.effort) / 6 / len(evaluator.problem.scenarios), self._brief)
        for _ in range(12):
            if evaluator.effort >= until or evaluator.clock.expired:
                break
            evaluator.improve(evaluator.best, each)
            self._note()

    def _note(self) -> None:
        self._progress(self.evaluator.effort / self._budget)
        best = self.evaluator.best
        if not best.violation and (not self.history or best.cost < self.history[-1][1]):
            self.history.append((round(self.evaluator.effort), best.cost))

    def _fresh(self, ranking: OptionRanking, design: Design, station: int, most: int) -> list[int]:
        """The best options not yet tried there, no two of one model and kind."""
        options, seen, picked = self.evaluator.problem.options, set(), []
        for option in ranking.options.tolist():
            kind = options.model[option], options.variable[option] > 0, option == NOT_BUILT
            if kind not in seen and _with(design, station, option) not in self.evaluator.candidates:
                seen.add(kind)
                picked.append(option)
                if len(picked) == most:
                    break
        return picked

    def _propose(self, station: int) -> None:
        evaluator, best = self.evaluator, self.evaluator.best
        ranking = rank_options(evaluator, best, station)
        picked = self._fresh(ranking, best.design, station, _PROPOSALS)
        # The estimate also gives fresh timetables for designs already tried, the best among them.
        again = [
            ranking.options[evaluator.rng.integers(min(3, len(ranking.options)))],
            best.design[station],
        ]
        fixed_only = ranking.options[evaluator.problem.options.variable[ranking.options] == 0]
        for option in dict.fromkeys([*picked, *map(int, again), *fixed_only[:1].tolist()]):
            if not self._spent:
                design = _with(best.design, station, option)
                candidate = evaluator.start(
                    design, best, {station: first_hours(evaluator, ranking, option)}
                )
                evaluator.improve(candidate, self._brief, [station])

    def _explore(self, station: int) -> None:
        """Schedule the best design's neighbours in depth: a first look is unfair to drives."""
        evaluator, best = self.evaluator, self.evaluator.best
        if best.violation or best.design[station] == NOT_BUILT:
            return
        self._explored.add(best.design)
        nearest = nearest_options(evaluator.problem, station, best.design[station]).tolist()
        designs = (_with(best.design, station, option) for option in nearest)
        for design in islice((new for new in designs if new not in self._explored), _NEIGHBOURS):
            if self._spent:
                break
            self._explored.add(design)
            hours = copied_hours(evaluator.problem, best, station, design[station])
            candidate = evaluator.start(design, best, {station: hours})
            for within, looks in _RUNGS:
                near = (
                    not candidate.violation and candidate.cost < (1 + within) * evaluator.best.cost
                )
                if (near or not candidate.effort) and not self._spent:
                    evaluator.improve(candidate, looks * self._brief)

    def _trade(self, giver: int, taker: int) -> None:
        """Move some of one station's work, or all of it, to another, and equip both anew."""
        evaluator, best = self.evaluator, self.evaluator.best
        if best.design[giver] == NOT_BUILT:
            giver, taker = taker, giver
        problem = evaluator.problem
        if (
            best.design[giver] == NOT_BUILT
            or problem.reach[giver].alone_lps >= 0.99 * problem.reach[giver].all_lps
        ):
            return
        closes = problem.serving[giver][NOT_BUILT] and evaluator.rng.random() < 0.5
        moved_m3 = (
            0.0
            if closes
            else evaluator.rng.uniform(0.1, 0.5) * problem.reach[giver].share_lps * 86.4
        )
        taking = rank_options(
            evaluator, best, taker, without=giver if closes else None, extra_m3=moved_m3
        )
        for option in taking.options[:2].tolist():
            design = _with(
                _with(best.design, taker, option),
                giver,
                NOT_BUILT if closes else best.design[giver],
            )
            candidate = evaluator.start(
                design, best, {taker: first_hours(evaluator, taking, option)}
            )
            if not closes and not self._spent:
                giving = rank_options(evaluator, candidate, giver)
                own = int(giving.options[0])
                candidate = evaluator.start(
                    _with(design, giver, own),
                    candidate,
                    {giver: first_hours(evaluator, giving, own)},
                )
            evaluator.improve(candidate, 2 * self._brief, [giver, taker])

    def _race(self) -> None:
        """Schedule the most promising candidates further, favouring those with little effort."""
        evaluator = self.evaluator
        for _ in range(_RACERS):
            best = evaluator.best
            candidate = min(
                evaluator.candidates.values(), key=lambda tried: tried.promise(best.cost)
            )
            if best.violation:
                candidate = best
            if not self._spent:
                evaluator.improve(candidate, 2.5 * self._brief)


def _with(design: Design, station: int, option: int) -> Design:
    return (*design[:station], option, *design[station + 1 :])
