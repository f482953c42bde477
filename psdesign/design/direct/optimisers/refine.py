"""Refinement off the grid: better splits for a design, and better designs near its splits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from psdesign.design.direct.optimisers.exact import branch_and_bound
from psdesign.design.direct.optimisers.local_model import (
    LocalModel,
    cheapest_nearby,
    linearise,
    neighbours,
)
from psdesign.design.direct.optimisers.shortlist import Shortlist, whole_domain
from psdesign.design.direct.problem import DirectProblem, RepresentativePeriod, Solution, less_by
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
from psdesign.station.options import Design
from psdesign.work import Work

_WORTH_A_SOLVE = 5e-5  # the least predicted gain, as a share of the slot's cost
_MODELS, _TRIALS = 8, 4  # for each slot; and solves for each model
_PERIODS_PER_TASK = 4
_CLOUD, _ZOOM_EFFORT = 120, 1e8


@dataclass(frozen=True)
class _Point:
    shares: Floats
    setpoints: Setpoints
    cost: float
    model: LocalModel | None = None


class Refiner:
    """Every split that it returns was solved in EPANET; the local models only propose them."""

    def __init__(self, problem: DirectProblem, work: Work, radius: float) -> None:
        self._problem, self._work, self._radius = problem, work, radius
        self._solvers = [
            problem.system.solver(rep_period.state) for rep_period in problem.rep_periods
        ]
        self._models: dict[tuple[Design, int], LocalModel | None] = {}
        self.solves = 0

    def refine(self, design: Design, shares: Floats) -> Solution | None:
        """The design at the best splits near these. None if some slot has no feasible one."""
        rep_periods = self._problem.rep_periods
        order = np.argsort(
            [rep_period.period.demand_lps for rep_period in rep_periods], kind="stable"
        )

        def search(indices: Ints) -> list[tuple[_Point, int]]:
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
                    (own.run(shares[i], self._radius), own.solves)
                    for i, own in zip(indices, searches, strict=True)
                ]

        tasks = [(own,) for own in np.array_split(order, -(-len(order) // _PERIODS_PER_TASK))]
        done = [pair for part in self._work.map(search, tasks) for pair in part]
        points = [done[place][0] for place in np.argsort(order)]
        self.solves += sum(solves for _, solves in done)
        self._models |= {
            (design, rep_period): point.model for rep_period, point in enumerate(points)
        }
        cost = sum(point.cost for point in points) + self._problem.capital_cost(design)
        if cost == math.inf:
            return None
        found = Setpoints.join([point.setpoints for point in points])
        return Solution(design, np.array([point.shares for point in points]), found, cost)

    def improve(self, solutions: Sequence[Solution]) -> list[Solution]:
        """Each solution refined, or as it was where that gains nothing; the cheapest first."""
        better = []
        for solution in solutions:
            refined = (
                None if self._work.clock.expired else self.refine(solution.design, solution.shares)
            )
            better.append(refined if refined and refined.cost < solution.cost else solution)
        return sorted(better, key=lambda solution: solution.cost)

    def zoom(self, best: Solution, known: set[Design]) -> list[Solution]:
        """Search all designs again on splits close around the best's. Returns the new ones.

        This finds pumps that no split of the grid suits, but one between its points does.
        """
        problem, clouds, cells = self._problem, [], []
        for index, rep_period in enumerate(problem.rep_periods):
            cloud, points = best.shares[index : index + 1], best.points[index : index + 1]
            if model := self._models.get((best.design, index)):
                free, zones = model.linear.free, model.whole.station_zone
                around = neighbours(
                    cloud[0], free, zones, 1.5 * self._radius, _CLOUD * (len(free) - 1)
                )
                cloud, points = (
                    np.vstack([cloud, around]),
                    Setpoints.join([points, model.setpoints(around)]),
                )
            clouds.append(cloud)
            cells.append(cells_of(rep_period, points))
        table = make_table(problem.rep_periods, [np.arange(len(cloud)) for cloud in clouds], cells)
        shortlist = Shortlist(problem, table, whole_domain(problem), 2)
        shortlist.improve([best.design], self._work.clock)
        branch_and_bound(shortlist, self._work, _ZOOM_EFFORT)
        found = []
        for design in shortlist.designs:
            if design not in known and not self._work.clock.expired:
                rows = table.row[
                    cheapest(cell_costs(problem.arrays, table, design), table.start)[1]
                ]
                start = np.array([cloud[row] for cloud, row in zip(clouds, rows, strict=True)])
                found.append(self.refine(design, start))
        return list(filter(None, found))


class _PeriodSearch:
    """A trust-region search for one design's split in one slot."""

    def __init__(
        self,
        problem: DirectProblem,
        rep_period: RepresentativePeriod,
        solver: StateSolver,
        design: Design,
    ) -> None:
        self._arrays, self._rep_period, self._solver, self._design = (
            problem.arrays,
            rep_period,
            solver,
            design,
        )
        self._rng = np.random.default_rng(0)
        self.solves = 0

    def run(self, start: Floats, radius: float) -> _Point:
        best = None
        for _ in range(_MODELS):
            movable = (np.array(self._design) > 0) | (start > 0)
            values, model, solves = linearise(self._solver, start, movable, radius)
            self.solves += solves
            best = replace(best or self._point(start, values), model=model)
            if model is None or (self._rep_period.hours == 0 and best.cost < math.inf):
                break
            best = self._trials(best, model, radius)
            if np.abs(best.shares - start).max() < 0.5 * radius:
                break
            start = best.shares
        assert best is not None
        return best

    def _trials(self, best: _Point, model: LocalModel, radius: float) -> _Point:
        start = best.shares
        for trial in range(_TRIALS):
            shares, promised = cheapest_nearby(
                model.linear, start, radius, self._arrays, np.array(self._design),
                self._rep_period.terms, self._rng,
            )  # fmt: skip
            if not promised < less_by(best.cost, _WORTH_A_SOLVE):
                break
            values, solves = self._solver.solve(shares[None])
            self.solves += solves
            point = self._point(shares, values[0])
            if not np.isnan(values[0, 0]):
                model = model.through(shares, values[0])
            if point.cost < best.cost:
                best = replace(point, model=model)
                if point.cost < less_by(promised, -4 * _WORTH_A_SOLVE):
                    break
            elif best.cost < math.inf and trial:  # the correction alone was not enough
                radius = 0.6 * float(np.abs(shares - start).max())
        return best

    def _point(self, shares: Floats, values: Floats) -> _Point:
        solver, rep_period = self._solver, self._rep_period
        points = setpoints(
            values[None], shares[None], solver.columns, shift=not solver.model.find_root
        )
        table = fixed_table([rep_period], points)
        return _Point(
            shares,
            points,
            float(cell_costs(self._arrays, table, self._design).min(initial=math.inf)),
        )
