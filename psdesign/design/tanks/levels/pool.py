"""The candidates that a search on levels has run, the effort that they took, and tuning one."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from psdesign.design.tanks.levels.problem import (
    Bar,
    LevelCandidate,
    LevelEvaluator,
    LevelProblem,
    Setup,
)
from psdesign.design.tanks.levels.proposals import StationEstimator, limited
from psdesign.scheduling.day import runs_in, runs_of_a_day
from psdesign.scheduling.levels.controls import LevelControl, usable_range_m
from psdesign.scheduling.levels.tuning import Move, PatternSearch, moved, moves_of, step_of
from psdesign.station.choices.options import NOT_BUILT, Design
from psdesign.work import Clock, TaskProgress, Work

GAIN = 3e-4  # a share of the cost; what saves less is no gain
_AMPLE_CANDIDATES = 250  # for each station; a budget that buys fewer gets shorter tunings
_SCENARIO_S = 0.002  # to open and score each further scenario, however small the network
_LEAST_SHARE = 0.01  # of the effort, that a branch gets however much is used
_MAX_CONFIRMED = 4  # of a design's best controls are tried in the long runs
_log = logging.getLogger(__name__)


@dataclass
class Lineage:
    """One line of tuning: its best candidate so far, and the steps that its moves have come to."""

    current: LevelCandidate
    moves: PatternSearch


@dataclass
class SearchMemory:
    """What a search has tried, so that one which is taken up again does not repeat itself."""

    raced: Counter[Design] = field(default_factory=Counter)
    restarts: Counter[int] = field(default_factory=Counter)  # by station
    idle_rounds: int = 0
    leaps: int = 0


def has_gained(before: LevelCandidate, after: LevelCandidate) -> bool:
    if before.violation:
        return after.violation < 0.95 * before.violation
    return not after.violation and after.cost < before.cost - GAIN * abs(before.cost)


class CandidatePool:
    """Runs setups in fixed batches, so that the number of workers does not change the result.

    `budget` is in runs of a day. `progress` is told the share of it that is used.
    """

    def __init__(
        self,
        problem: LevelProblem,
        work: Work,
        budget: float,
        clock: Clock,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.work, self.progress = work, progress or TaskProgress()
        self.effort, self.solves, self._runs, self._weight = 0.0, 0, 0, 1.0
        self.history: list[tuple[int, float]] = []  # effort, and the least feasible cost by then
        self.tried: set[Design] = set()
        self.extend(budget, clock)
        self.restart(problem)

    def restart(self, problem: LevelProblem) -> None:
        """Forget every candidate and all that was tried, as when the limits have changed."""
        self.correct(problem)
        self.memory = SearchMemory()

    def correct(self, problem: LevelProblem) -> None:
        """Forget every candidate, since their models have changed, but go on with the search."""
        self.problem, self.evaluator = problem, LevelEvaluator(problem)
        self.by_design: dict[Design, LevelCandidate] = {}
        self.confirmed: list[LevelCandidate] = []  # those that held in the long runs, best first
        self._seen: dict[Setup, LevelCandidate] = {}
        self._lineages: dict[Setup, Lineage] = {}

    def extend(self, budget: float, clock: Clock) -> None:
        """Allow a new search this much more effort, on this clock."""
        self._budget, self._spent_before = budget, self.effort
        self._clock, self._seconds = clock, clock.seconds_left
        self.memory = SearchMemory()

    @property
    def is_timed(self) -> bool:
        return self._seconds is not None

    @contextmanager
    def weighted(self, weight: float) -> Iterator[None]:
        """Inside, a run counts as this many: the budget is in runs of a smaller model."""
        self._weight = weight
        try:
            yield
        finally:
            self._weight = 1.0

    def branch(self, problem: LevelProblem, share: float, spare_s: float) -> "CandidatePool":
        """An empty pool for another problem, with a share of this one's effort, less some time.

        `absorb` then counts what it used.
        """
        share = max(share, _LEAST_SHARE)
        seconds = self._seconds and max(share * self._seconds - spare_s, share * self._seconds / 2)
        clock, before = self._clock.within(seconds), self.share_used
        return CandidatePool(
            problem,
            self.work,
            share * self._budget,
            clock,
            lambda used: self.progress(before + share * used),
        )

    def absorb(self, branch: "CandidatePool") -> None:
        self.effort, self.solves = self.effort + branch.effort, self.solves + branch.solves
        self.tried |= branch.tried

    def ranked(self) -> list[LevelCandidate]:
        """The best of each design, with the confirmed best before them all."""
        others = (each for each in self.by_design.values() if each.design != self.best.design)
        return [self.best, *sorted(others, key=LevelCandidate.rank)]

    @property
    def best(self) -> LevelCandidate:
        """The cheapest that is confirmed, or else the nearest to being feasible."""
        if self.confirmed:
            return self.confirmed[0]
        return min(self.by_design.values(), key=LevelCandidate.rank)

    def best_of(self, design: Design | None) -> LevelCandidate:
        """`best`, of one design or of any."""
        if design is None:
            return self.best
        return next((c for c in self.confirmed if c.design == design), self.by_design[design])

    @property
    def share_used(self) -> float:
        """Of the budget or of the time, whichever is greater."""
        if self._clock.expired:
            return 1.0
        left_s = self._clock.seconds_left
        by_time = 1 - left_s / self._seconds if left_s and self._seconds else 0.0
        return max((self.effort - self._spent_before) / self._budget, by_time)

    def affordable(self, moves: int) -> int:
        """Fewer moves where the budget buys few candidates, so that it goes to other pumps."""
        budget = self._budget / 2 if self._seconds else self._budget  # the clock ends it sooner
        candidates = budget * self._runs / max(self.effort, 1) / len(self.problem.tanks)
        return round(moves * min(candidates / _AMPLE_CANDIDATES, 1.0) + 0.3)

    def evaluate(
        self, setups: Sequence[Setup], rival: LevelCandidate | None = None, *, slack: float = 0.0,
        keep_steps: bool = False,
    ) -> list[LevelCandidate]:  # fmt: skip
        """Run a batch, each for as long as it may come within the share `slack` of `rival`."""
        confirm_under = self.confirmed[0].cost if self.confirmed else math.inf
        bar = Bar(confirm_under=-math.inf if keep_steps else confirm_under, clock=self._clock)
        if rival:
            bar = bar._replace(violation=rival.violation, cost=rival.cost + slack * abs(rival.cost))
        fresh = [(setup,) for setup in dict.fromkeys(setups) if setup not in self._seen]
        for candidate in self.work.map(
            lambda setup: self.evaluator.evaluate(setup, bar, keep_steps=keep_steps), fresh
        ):
            self._keep(candidate)
        self.progress(self.share_used)
        return [self._seen[setup] for setup in setups]

    def begin_with(self, setups: Sequence[Setup]) -> None:
        """Run the first two, and the others for as long as they may come near those."""
        self.evaluate(setups[:2])
        if not (self._clock.expired and self.confirmed):
            self.evaluate(setups[2:], self.best, slack=0.05)

    def evaluate_whole(self, setup: Setup) -> LevelCandidate:
        """Run a setup to the end, and return it with its steps."""
        candidate = self.evaluator.evaluate_whole(setup)
        self._keep(replace(candidate, steps={}))
        return candidate

    def _keep(self, candidate: LevelCandidate) -> None:
        self.tried.add(candidate.design)
        self.solves, self._runs = self.solves + candidate.solves, self._runs + 1
        self.effort += self._weight * runs_of_a_day(
            self.problem.scenarios[0].model, candidate.solves
        )
        more_runs = sum(map(bool, candidate.observations[1:]))
        self.effort += runs_in(self.problem.scenarios[0].model, more_runs * _SCENARIO_S)
        self._seen[candidate.setup] = candidate
        known = self.by_design.get(candidate.design)
        if known is None or known.setup == candidate.setup or candidate.rank() < known.rank():
            self.by_design[candidate.design] = candidate
        if candidate.ends_s and not candidate.violation:
            self.confirmed = sorted(
                [*(c for c in self.confirmed if c.setup != candidate.setup), candidate],
                key=LevelCandidate.rank,
            )
            if self.confirmed[0] is candidate:
                self.history.append((round(self.effort), candidate.cost))
                pumps = "; ".join(
                    each.pumps for each in self.problem.options.choices(candidate.design)
                )
                _log.debug("On levels: %.0f a year, with %s", candidate.cost, pumps)

    def confirm(self, design: Design) -> LevelCandidate:
        """A design's best controls that hold in the long runs too; or else its nearest miss."""

        def ranked() -> list[LevelCandidate]:
            return sorted(
                (c for c in self._seen.values() if c.design == design), key=LevelCandidate.rank
            )

        for _ in range(_MAX_CONFIRMED):
            if (first := ranked()[0]).violation or first.ends_s:
                return first
            self._keep(self.evaluator.evaluate(first.setup, Bar()))
        return next((c for c in self.confirmed if c.design == design), ranked()[0])

    def lineage_of(self, candidate: LevelCandidate) -> Lineage:
        """The line of tuning that ends in this candidate, or a new one that begins with it."""
        if candidate.setup not in self._lineages:
            options = self.problem.options
            moves: list[Move] = []
            for station in self.problem.in_turn:
                option, control = candidate.design[station], candidate.setup.controls[station]
                if isinstance(control, LevelControl):
                    pumps, tanks = (
                        options.fixed[option] + options.variable[option],
                        self.problem.tanks[station],
                    )
                    moves += moves_of(
                        station, control, pumps, options.variable[option] > 0, len(tanks)
                    )
                    if options.variable[option] and self.problem.has_upper_limit(station):
                        moves.append(Move(station, "top speed"))
                elif control and station not in self.problem.deliveries:
                    moves.append(Move(station, "lift"))
            self._lineages[candidate.setup] = Lineage(candidate, PatternSearch(moves))
        return self._lineages[candidate.setup]

    def tune(self, lineage: Lineage, moves: float, station: int | None, limit: float) -> None:
        """Make up to so many moves at one station, or any, until `limit` of the effort is used."""
        if self.share_used < limit:
            self._advance(lineage, [self._aimed_at_limits(lineage.current, station)])
        while moves > 0 and self.share_used < limit and (offer := lineage.moves.next_move(station)):
            move, sizes = offer
            setups = self._moved(lineage.current, move, sizes)
            moves -= any(setup not in self._seen for setup in setups)
            gained = self._advance(lineage, setups) and move.kind != "tank"
            lineage.moves.tell(move, sizes[setups.index(lineage.current.setup)] if gained else None)

    def polish(self, lineage: Lineage, limit: float = 1.0) -> None:
        """Tune for as long as that gains, with new joint moves each time that the others end."""
        idle = 0
        while self.share_used < limit and idle < 2:
            before = lineage.current
            self.tune(lineage, math.inf, None, limit)
            lineage.moves.reopen()
            idle = 0 if has_gained(before, lineage.current) else idle + 1

    def _advance(self, lineage: Lineage, setups: Sequence[Setup]) -> bool:
        """Run these, and move on to the best if it is better. Returns whether it was."""
        before = lineage.current
        lineage.current = min([before, *self.evaluate(setups, before)], key=LevelCandidate.rank)
        self._lineages[lineage.current.setup] = lineage
        return lineage.current.setup != before.setup

    def _moved(self, current: LevelCandidate, move: Move, sizes: Sequence[float]) -> list[Setup]:
        setup, station = current.setup, move.station
        control, option = setup.controls[station], setup.design[station]
        if not isinstance(control, LevelControl):
            estimator = StationEstimator(self.problem, station, current.observations)
            controls = [estimator.control(option, None, step_of(move, size)) for size in sizes]
        elif move.kind == "tank":
            model, tanks = self.problem.scenarios[0].model, self.problem.tanks[station]
            controls = [
                control._replace(tank=t, range_m=usable_range_m(model, t))
                for t in tanks
                if t != control.tank
            ]
        else:
            controls = [limited(self.problem, moved(control, move, size), option) for size in sizes]
        return [setup.with_station(station, option, each) for each in controls]

    def _aimed_at_limits(self, current: LevelCandidate, only: int | None) -> Setup:
        """With each station that alone holds a zone's pressure set to the lifts needed there."""
        setup = current.setup
        for station, option in enumerate(current.design):
            if option != NOT_BUILT and station in self.problem.zones and only in (None, station):
                estimator = StationEstimator(
                    self.problem, station, current.observations, to_limit=True
                )
                setup = setup.with_station(station, option, estimator.control(option))
        return setup
