"""The joint search: propose pumps by estimate, try them briefly, and work on those that promise."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from psdesign.design.problem import Design
from psdesign.station.options import NOT_BUILT
from psdesign.storage.neighbours import copied_hours, nearest_options
from psdesign.storage.proposals import Ranking, first_hours, rank_options
from psdesign.storage.trials import Bench, Opening, Sizing, Trial
from psdesign.work import Clock, OutOfTime

_PROPOSALS, _RACERS = 4, 3
_IDLE_SWEEPS = 8
_NEIGHBOURS = 3  # at each station, in a sweep that follows an idle one
# A neighbour within this share of the best cost gets this many times a first look's effort.
_RUNGS = ((np.inf, 3), (0.08, 10), (0.03, 25), (0.015, 25))
_LEAST_BRIEF = 10  # evaluations for a first look at a design
_POLISH = 0.15  # of the effort


@dataclass(frozen=True)
class Outcome:
    trials: list[Trial]  # the best first
    history: list[tuple[int, float]]  # effort, and the least feasible cost by then
    solves: int


def run_search(
    sizing: Sizing,
    starts: Sequence[Opening],
    budget: float,
    seed: tuple[int, ...],
    clock: Clock,
    given: Trial | None = None,
) -> Outcome:
    """One independent run. `budget` is in runs of a day."""
    search = _Search(Bench(sizing, np.random.default_rng(seed), clock), budget)
    with contextlib.suppress(OutOfTime):
        search.run(starts, given)
    bench = search.bench
    return Outcome(
        sorted(bench.trials.values(), key=Trial.rank), search.history, round(bench.solves)
    )


def operate(
    sizing: Sizing,
    design: Design,
    like: Trial | None,
    budget: float,
    seed: tuple[int, ...],
    clock: Clock,
) -> Trial:
    """One design, scheduled as well as the budget allows."""
    search = _Search(Bench(sizing, np.random.default_rng(seed), clock), budget)
    with contextlib.suppress(OutOfTime):
        search.settle(search.bench.start(design, like))
        search.polish(budget)
    return search.bench.best


class _Search:
    def __init__(self, bench: Bench, budget: float) -> None:
        self.bench, self._budget = bench, budget
        self._stations = len(bench.sizing.options.stations)
        self._brief = float(np.clip(budget / 250 / len(bench.sizing.scenes), _LEAST_BRIEF, 400))
        self._polish_from = bench.clock.within((bench.clock.seconds_left or 0) * (1 - _POLISH))
        self._explored: set[Design] = set()
        self.history: list[tuple[int, float]] = []

    @property
    def _spent(self) -> bool:
        return self.bench.effort > (1 - _POLISH) * self._budget or self._polish_from.expired

    def run(self, starts: Sequence[Opening], given: Trial | None) -> None:
        bench, idle = self.bench, 0
        trials = [bench.start(design, given, hours) for design, hours in starts]
        for trial in sorted(trials, key=Trial.rank):
            # A start that fails is worth mending while there is none that works, or if that is
            # cheap.
            if bench.best.violation or not trial.violation or self._brief > _LEAST_BRIEF:
                self.settle(trial)
        while not self._spent and idle < _IDLE_SWEEPS:
            before = bench.best.rank()
            for station in bench.rng.permutation(self._stations).tolist():
                if not self._spent:
                    self._propose(station)
                    if idle:
                        self._explore(station)
                    self._race()
                    self._note()
            if self._stations > 1 and not self._spent:
                self._trade(*bench.rng.choice(self._stations, 2, replace=False).tolist())
            gained = any(
                new < old * (1 - 5e-4) for new, old in zip(bench.best.rank(), before, strict=True)
            )
            idle = 0 if gained else idle + 1
        self.polish(min(self._budget, bench.effort + 2 * _POLISH * self._budget))

    def settle(self, trial: Trial) -> None:
        """Give a design a first good plan, station by station from the estimate."""
        bench, design = self.bench, trial.design
        for station in range(self._stations):
            if design[station] != NOT_BUILT and not self._spent:
                hours = first_hours(bench, rank_options(bench, trial, station), design[station])
                trial = min(trial, bench.start(design, trial, {station: hours}), key=Trial.rank)
        bench.improve(trial, self._brief * 2)
        self._note()

    def polish(self, until: float) -> None:
        bench = self.bench
        each = max((until - bench.effort) / 6 / len(bench.sizing.scenes), self._brief)
        for _ in range(12):
            if bench.effort >= until or bench.clock.expired:
                break
            bench.improve(bench.best, each)
            self._note()

    def _note(self) -> None:
        best = self.bench.best
        if not best.violation and (not self.history or best.cost < self.history[-1][1]):
            self.history.append((round(self.bench.effort), best.cost))

    def _fresh(self, ranking: Ranking, design: Design, station: int, most: int) -> list[int]:
        """The best options not yet tried there, no two of one model and kind."""
        options, seen, picked = self.bench.sizing.options, set(), []
        for option in ranking.options.tolist():
            kind = options.model[option], options.variable[option] > 0, option == NOT_BUILT
            if kind not in seen and _with(design, station, option) not in self.bench.trials:
                seen.add(kind)
                picked.append(option)
                if len(picked) == most:
                    break
        return picked

    def _propose(self, station: int) -> None:
        bench, best = self.bench, self.bench.best
        ranking = rank_options(bench, best, station)
        picked = self._fresh(ranking, best.design, station, _PROPOSALS)
        # The estimate also gives fresh plans for designs that were tried, the best among them.
        again = [
            ranking.options[bench.rng.integers(min(3, len(ranking.options)))],
            best.design[station],
        ]
        fixed_only = ranking.options[bench.sizing.options.variable[ranking.options] == 0]
        for option in dict.fromkeys([*picked, *map(int, again), *fixed_only[:1].tolist()]):
            if not self._spent:
                design = _with(best.design, station, option)
                trial = bench.start(design, best, {station: first_hours(bench, ranking, option)})
                bench.improve(trial, self._brief, [station])

    def _explore(self, station: int) -> None:
        """Schedule the best design's neighbours in depth: a first look is unfair to drives."""
        bench, best = self.bench, self.bench.best
        if best.violation or best.design[station] == NOT_BUILT:
            return
        self._explored.add(best.design)
        nearest = nearest_options(bench.sizing, station, best.design[station]).tolist()
        designs = (_with(best.design, station, option) for option in nearest)
        for design in islice((own for own in designs if own not in self._explored), _NEIGHBOURS):
            if self._spent:
                break
            self._explored.add(design)
            hours = copied_hours(bench.sizing, best, station, design[station])
            trial = bench.start(design, best, {station: hours})
            for within, looks in _RUNGS:
                near = not trial.violation and trial.cost < (1 + within) * bench.best.cost
                if (near or not trial.effort) and not self._spent:
                    bench.improve(trial, looks * self._brief)

    def _trade(self, giver: int, taker: int) -> None:
        """Move some of one station's work, or all of it, to another, and equip both anew."""
        bench, best = self.bench, self.bench.best
        if best.design[giver] == NOT_BUILT:
            giver, taker = taker, giver
        sizing = bench.sizing
        if (
            best.design[giver] == NOT_BUILT
            or sizing.reach[giver].alone_lps >= 0.99 * sizing.reach[giver].all_lps
        ):
            return
        closes = sizing.serving[giver][NOT_BUILT] and bench.rng.random() < 0.5
        moved_m3 = (
            0.0 if closes else bench.rng.uniform(0.1, 0.5) * sizing.reach[giver].share_lps * 86.4
        )
        taking = rank_options(
            bench, best, taker, without=giver if closes else None, extra_m3=moved_m3
        )
        for option in taking.options[:2].tolist():
            design = _with(
                _with(best.design, taker, option),
                giver,
                NOT_BUILT if closes else best.design[giver],
            )
            trial = bench.start(design, best, {taker: first_hours(bench, taking, option)})
            if not closes and not self._spent:
                giving = rank_options(bench, trial, giver)
                own = int(giving.options[0])
                trial = bench.start(
                    _with(design, giver, own), trial, {giver: first_hours(bench, giving, own)}
                )
            bench.improve(trial, 2 * self._brief, [giver, taker])

    def _race(self) -> None:
        """More effort for the few that promise most. One that has had much must be cheaper."""
        bench = self.bench
        for _ in range(_RACERS):
            best = bench.best
            trial = min(bench.trials.values(), key=lambda own: own.promise(best.cost))
            if best.violation:
                trial = best
            if not self._spent:
                bench.improve(trial, 2.5 * self._brief)


def _with(design: Design, station: int, option: int) -> Design:
    return (*design[:station], option, *design[station + 1 :])
