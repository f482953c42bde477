"""Refinement off the grid: better splits for a design, and better designs near its splits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from psdesign.design.direct.optimisers.exact import branch_and_bound
from psdesign.design.direct.optimisers.local_model import (
    MODEL_RADII,
    LocalModel,
    Slopes,
    cheapest_nearby,
    linearise,
    measure_slopes,
    neighbours,
)
from psdesign.design.direct.optimisers.shortlist import Shortlist, whole_domain
from psdesign.design.direct.peaks import PeakCosts
from psdesign.design.direct.problem import DirectProblem, RepresentativePeriod, Solution, reduced_by
from psdesign.design.direct.split_table import (
    cell_costs,
    cells_of,
    cheapest,
    fixed_table,
    make_table,
)
from psdesign.jit import Floats, Ints
from psdesign.simulation.setpoint import Setpoints, setpoints
from psdesign.simulation.setpoint_solver import Session, StateSolver
from psdesign.station.choices.likely_models import likely_options
from psdesign.station.choices.options import Design
from psdesign.work import Work

_MIN_PREDICTED_GAIN = 5e-5  # that is worth a solve, as a share of the period's cost
_MAX_MODELS, _MAX_SOLVES_PER_MODEL = 8, 4  # caps on the solves for one representative period
_KEPT_SLOPES = 4  # in each period, for other designs to use
_INTERIOR_SHARE = 0.5  # a step under this share of the radius was not held back by the radius
_RADIUS_SHRINK = 0.6  # after a failed step, so that the next is clearly shorter
_PERIODS_PER_TASK = 4  # these share one EPANET session, and so start warm
_NEARBY_SPLITS = 120  # for each period and each share that can move; predicted, not solved
_NEARBY_EFFORT = 1e8  # table entries for branch and bound: about a tenth of a second


@dataclass(frozen=True)
class _PricedSplit:
    """A solved split of one period, its running cost, and the linear model around it."""

    shares: Floats
    setpoints: Setpoints
    cost: float
    values: Floats
    model: LocalModel | None = None


class Refiner:
    """Improves designs' splits off the grid, in steps of up to `radius`, by entry of a split.

    Every split that it returns was solved in EPANET; the local models only propose them.
    """

    def __init__(self, problem: DirectProblem, work: Work, radius: Floats) -> None:
        self._problem, self._work, self.radius = problem, work, radius
        self._solvers = [
            problem.system.solver(rep_period.state) for rep_period in problem.rep_periods
        ]
        self._models: dict[tuple[Design, int], LocalModel | None] = {}
        self._slopes: list[list[Slopes]] = [[] for _ in problem.rep_periods]
        self.solves = 0

    def forget_slopes(self) -> None:
        """Have the next refinement measure its slopes afresh."""
        for known in self._slopes:
            known.clear()

    def refine(self, design: Design, shares: Floats) -> Solution | None:
        """The design at its best splits near `shares`; None if a period has no feasible one."""
        rep_periods = self._problem.rep_periods
        order = np.argsort(
            [rep_period.period.demand_lps for rep_period in rep_periods], kind="stable"
        )

        def search(indices: Ints) -> list[tuple[_PricedSplit, _PeriodSearch]]:
            with Session() as session:  # periods of like demand follow each other
                searches = [
                    _PeriodSearch(
                        self._problem,
                        rep_periods[i],
                        replace(self._solvers[i], session=session),
                        design,
                    )
                    for i in indices
                ]
                return [
                    (period_search.run(shares[i], self.radius, self._slopes[i]), period_search)
                    for i, period_search in zip(indices, searches, strict=True)
                ]

        tasks = [
            (indices,) for indices in np.array_split(order, -(-len(order) // _PERIODS_PER_TASK))
        ]
        done = [pair for part in self._work.map(search, tasks) for pair in part]
        points = [done[place][0] for place in np.argsort(order)]
        self.solves += sum(period_search.solves for _, period_search in done)
        self._models |= {
            (design, rep_period): point.model for rep_period, point in enumerate(points)
        }
        cost = sum(point.cost for point in points) + self._problem.capital_cost(design)
        if cost == math.inf:
            return None
        if self._problem.has_charge:
            return self._best_together(design, [done[i][1].tried for i in np.argsort(order)])
        found = Setpoints.join([point.setpoints for point in points])
        return Solution(design, np.array([point.shares for point in points]), found, cost)

    def _best_together(self, design: Design, tried: list[list[_PricedSplit]]) -> Solution:
        """One of each period's feasible splits, chosen with the demand charge on the true peaks.

        A split that is cheaper for its own period may raise a peak. Each list begins at the start.
        """
        problem, splits = self._problem, [split for period in tried for split in period]
        points = [Setpoints.join([split.setpoints for split in period]) for period in tried]
        table = make_table(
            problem.rep_periods,
            [np.arange(len(period)) for period in tried],
            list(map(cells_of, problem.rep_periods, points)),
        )
        all_points = Setpoints.join(points)
        costs = PeakCosts(problem, table, design, all_points.kept_kw)
        cells = costs.best_cells(table.start[:-1])
        cost = costs.running_cost(cells) + problem.capital_cost(design)
        shares = np.array([splits[cell].shares for cell in cells])
        return Solution(design, shares, all_points[cells], cost)

    def improve(self, solutions: Sequence[Solution]) -> list[Solution]:
        """Each solution refined, or as it was where that gains nothing; the cheapest first."""
        better = []
        for solution in solutions:
            refined = (
                None if self._work.clock.expired else self.refine(solution.design, solution.shares)
            )
            better.append(refined if refined and refined.cost < solution.cost else solution)
        return sorted(better, key=lambda solution: solution.cost)

    def designs_nearby(self, best: Solution, known: set[Design]) -> list[Solution]:
        """Search all designs again on splits close around the best's. Returns the new ones.

        This finds pumps that no split of the grid suits, but one between its points does.
        """
        problem, splits_by_period, cells = self._problem, [], []
        for index, rep_period in enumerate(problem.rep_periods):
            splits, points = best.shares[index : index + 1], best.points[index : index + 1]
            if model := self._models.get((best.design, index)):
                free, zones = model.linear.free, model.all_columns.split_group
                around = neighbours(
                    splits[0],
                    free,
                    zones,
                    MODEL_RADII * self.radius,
                    _NEARBY_SPLITS * (len(free) - 1),
                )
                splits = np.vstack([splits, around])
                points = Setpoints.join([points, model.setpoints(around)])
            splits_by_period.append(splits)
            cells.append(cells_of(rep_period, points))
        table = make_table(
            problem.rep_periods, [np.arange(len(splits)) for splits in splits_by_period], cells
        )
        likely = likely_options(problem.options, whole_domain(problem), [best.design])
        shortlist = Shortlist(problem, table, likely, 2, self._work)
        shortlist.improve([best.design])
        branch_and_bound(shortlist, _NEARBY_EFFORT)
        found = []
        for design in shortlist.designs:
            if design not in known and not self._work.clock.expired:
                rows = table.row[
                    cheapest(cell_costs(problem.arrays, table, design), table.start)[1]
                ]
                start = np.array(
                    [splits[row] for splits, row in zip(splits_by_period, rows, strict=True)]
                )
                found.append(self.refine(design, start))
        return list(filter(None, found))


class _PeriodSearch:
    """A trust-region search for one design's split in one representative period."""

    def __init__(
        self,
        problem: DirectProblem,
        rep_period: RepresentativePeriod,
        solver: StateSolver,
        design: Design,
    ) -> None:
        self._arrays = problem.arrays
        self._rep_period = rep_period
        self._solver = solver
        self._design = design
        self._rng = np.random.default_rng(0)
        self.tried: list[_PricedSplit] = []  # the feasible splits that were solved
        self.solves = 0

    def run(self, start: Floats, radius: Floats, known: list[Slopes]) -> _PricedSplit:
        """The cheapest split found, linearising again while steps reach towards the radius.

        `known` has the slopes that were measured in this period, and gets any new ones.
        """
        best = None
        for _ in range(_MAX_MODELS):
            movable = start > 0
            movable[np.flatnonzero(self._design)] = movable[len(self._design) :] = True
            slopes, solves = next((s for s in known if s.serve(start, movable)), None), 0
            if slopes is None:
                values, slopes, solves = measure_slopes(self._solver, start, movable)
                known[:] = filter(None, [slopes, *known[: _KEPT_SLOPES - 1]])
            elif best is None:
                (values,), solves = self._solver.solve(start[None])
            self.solves += solves
            best, model = best or self._priced(start, values), None
            if slopes and not np.isnan(best.values[0]):
                model = linearise(self._solver.columns, start, best.values, slopes, radius)
            best = replace(best, model=model)
            if model is None or (self._rep_period.hours == 0 and best.cost < math.inf):
                break
            best = self._descend(best, model, radius)
            if (np.abs(best.shares - start) < _INTERIOR_SHARE * radius).all():
                break
            start = best.shares
        assert best is not None
        return best

    def _descend(self, best: _PricedSplit, model: LocalModel, radius: Floats) -> _PricedSplit:
        """Solve the splits that one model proposes near `best`, and return the cheapest."""
        start = best.shares
        for attempt in range(_MAX_SOLVES_PER_MODEL):
            shares, predicted = cheapest_nearby(
                model.linear, start, radius, self._arrays, np.array(self._design),
                self._rep_period.terms, self._rng,
            )  # fmt: skip
            if not predicted < reduced_by(best.cost, _MIN_PREDICTED_GAIN):
                break
            values, solves = self._solver.solve(shares[None])
            self.solves += solves
            point = self._priced(shares, values[0])
            if not np.isnan(values[0, 0]):
                model = model.recentred(shares, values[0])
            if point.cost < best.cost:
                best = replace(point, model=model)
                if point.cost < reduced_by(predicted, -4 * _MIN_PREDICTED_GAIN):
                    break
            elif best.cost < math.inf and attempt:  # recentring the model was not enough
                radius = (
                    _RADIUS_SHRINK * (np.abs(shares - start) / radius.clip(1e-12)).max() * radius
                )
        return best

    def _priced(self, shares: Floats, values: Floats) -> _PricedSplit:
        """A solved split with its running cost; infinite if the design cannot run there."""
        solver, rep_period = self._solver, self._rep_period
        points = setpoints(
            values[None], shares[None], solver.columns, shift=not solver.model.find_root
        )
        table = fixed_table([rep_period], points)
        cost = float(cell_costs(self._arrays, table, self._design).min(initial=math.inf))
        split = _PricedSplit(shares, points, cost, values)
        if cost < math.inf:
            self.tried.append(split)
        return split
