"""The candidates that a search has run on one model, and the effort that they took."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from psdesign.scheduling.day import runs_of_a_day
from psdesign.scheduling.levels.moves import PatternSearch
from psdesign.scheduling.search.budget import Budget
from psdesign.scheduling.search.evaluator import Bar, SetupEvaluator
from psdesign.scheduling.search.problem import Candidate, ControlProblem, Setup
from psdesign.station.choices.options import Design
from psdesign.work import Work

Problem = TypeVar("Problem", bound=ControlProblem)
GAIN = 3e-4  # a share of the cost; what saves less is no gain
_MAX_CONFIRMED = 4  # of a design's best controls are tried in the long runs
_log = logging.getLogger(__name__)


@dataclass
class Lineage:
    """One line of tuning: its best candidate so far, and the steps that its moves have come to."""

    current: Candidate
    moves: PatternSearch | None = None


def has_gained(before: Candidate, after: Candidate) -> bool:
    """Whether `after` is notably nearer to being feasible, or notably cheaper."""
    if before.violation:
        return after.violation < 0.95 * before.violation
    return not after.violation and after.cost < before.cost - GAIN * abs(before.cost)


class CandidatePool(Generic[Problem]):
    """Runs setups in fixed batches, so that the number of workers does not change the result."""

    def __init__(self, problem: Problem, budget: Budget, work: Work) -> None:
        self.budget, self.work = budget, work
        self.effort, self.runs, self.tunings = 0.0, 0, 0
        self.history: list[tuple[int, float]] = []  # effort, and the least feasible cost by then
        self.tried: set[Design] = set()
        self.reached: dict[int, float] = {}  # the least cost that each task of a tuning came to
        self._refused: set[Design] = set()
        self.restart(problem)

    def restart(self, problem: Problem) -> None:
        """Forget every candidate, since their models or their limits have changed."""
        self.problem, self.evaluator = problem, SetupEvaluator(problem)
        self.by_design: dict[Design, Candidate] = {}
        self.confirmed: list[Candidate] = []  # the best first
        self.seen: dict[Setup, Candidate] = {}
        self.lineages: dict[Setup, Lineage] = {}

    def refuse(self, design: Design) -> None:
        """Never again rank a design, for a reason that its runs here do not show."""
        self._refused.add(design)
        self.by_design.pop(design, None)
        self.confirmed = [each for each in self.confirmed if each.design != design]

    @property
    def best(self) -> Candidate:
        """The cheapest that is confirmed, or else the nearest to being feasible."""
        if self.confirmed:
            return self.confirmed[0]
        return min(self.by_design.values(), key=Candidate.rank)

    def ranked(self) -> list[Candidate]:
        """The best of each design, with the confirmed best before them all."""
        others = (each for each in self.by_design.values() if each.design != self.best.design)
        return [self.best, *sorted(others, key=Candidate.rank)]

    def lineage_of(self, candidate: Candidate) -> Lineage:
        """The line of tuning that ends in this candidate, or a new one that begins with it."""
        return self.lineages.setdefault(candidate.setup, Lineage(candidate))

    def spend(self, runs: float, solves: float = 0) -> None:
        """Count runs of a day, and the hydraulic solves that they took."""
        self.effort += runs
        self.budget.spend(runs, round(solves))

    def evaluate(
        self, setups: Sequence[Setup], rival: Candidate | None = None, *, slack: float = 0.0
    ) -> list[Candidate]:
        """Run a batch, each for as long as it may come within the share `slack` of `rival`."""
        bar = Bar(confirm_under=self.confirmed[0].cost if self.confirmed else math.inf)
        if rival:
            bar = bar._replace(violation=rival.violation, cost=rival.cost + slack * abs(rival.cost))
        self.run([setup for setup in dict.fromkeys(setups) if setup not in self.seen], bar)
        return [self.seen[setup] for setup in setups]

    def run(self, setups: Sequence[Setup], bar: Bar) -> list[Candidate]:
        """Run a batch whether or not it was run before."""
        found = self.work.map(self.evaluator.evaluate, [(setup, bar) for setup in setups])
        for candidate in found:
            runs = runs_of_a_day(
                self.problem.scenarios[0].model, candidate.solves, len(candidate.plans)
            )
            self.spend(runs, candidate.solves)
            self.keep(replace(candidate, steps={}))
        return found

    def begin_with(self, setups: Sequence[Setup]) -> None:
        """Run the first two, and the others for as long as they may come near those."""
        for first in range(0, len(setups), 2):
            if not (first and self.budget.is_late and self.confirmed):
                rival = self.best if first and self.by_design else None
                self.evaluate(setups[first : first + 2], rival, slack=0.05)

    def confirm(self, design: Design) -> Candidate:
        """A design's best controls that hold in the long runs too; or else its nearest miss."""

        def ranked() -> list[Candidate]:
            return sorted((c for c in self.seen.values() if c.design == design), key=Candidate.rank)

        for _ in range(_MAX_CONFIRMED):
            if (first := ranked()[0]).violation or first.is_confirmed:
                return first
            self.run([first.setup], Bar())
        return next((c for c in self.confirmed if c.design == design), ranked()[0])

    def keep(self, found: Candidate) -> None:
        """Rank a candidate that was run on this pool's models."""
        model = self.problem.scenarios[0].model
        self.runs += 1
        self.seen[found.setup] = found
        self.tried.add(found.design)
        if found.design in self._refused:
            return
        known = self.by_design.get(found.design)
        if known is None or known.setup == found.setup or found.rank() < known.rank():
            self.by_design[found.design] = found
        if found.is_confirmed or found.violation:
            self.confirmed = [each for each in self.confirmed if each.setup != found.setup]
        if found.is_confirmed:
            self.confirmed = sorted([*self.confirmed, found], key=Candidate.rank)
            if not self.history or found.cost < self.history[-1][1]:
                self.history.append((round(self.budget.spent), found.cost))
                _log.debug("%d nodes: %.0f a year, with %s", model.nodes, found.cost, found.design)
