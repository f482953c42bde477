"""The best designs found so far, and the local search that improves them."""

import contextlib
import math
from collections.abc import Iterable, Sequence

import numpy as np

from psdesign.design.direct.optimisers.bounds import (
    initial_capital_shares,
    option_bounds,
    ranked_cells,
    station_cell_bounds,
)
from psdesign.design.direct.optimisers.repair import repaired
from psdesign.design.direct.problem import DirectProblem, reduced_by
from psdesign.design.direct.split_table import (
    SplitTable,
    add_energy_costs,
    annual_cost,
    cell_costs,
    cheapest,
)
from psdesign.jit import Floats, Ints
from psdesign.station.choices.options import Design
from psdesign.work import OutOfTime, Work

Domain = Sequence[Ints]
"""The options that each station may take."""
_MIN_GAIN = 1e-9  # relative; a smaller one may be rounding, on which the search could cycle
_RUNNER_UP_GAP = 0.02  # local search looks this far above the best cost for the list's other places
_OFFERS_PER_PLACE = 30  # many of a station's best options share a model, and so a place on the list
_TRIAL_GAPS = (0.03, 0.12)  # cutoffs above the lower bound to try first, as tight ones prune more


def whole_domain(problem: DirectProblem) -> list[Ints]:
    """Every option that the study allows at each station."""
    return [np.flatnonzero(allowed) for allowed in problem.options.allowed]


def least_cell_costs(
    problem: DirectProblem, table: SplitTable, domain: Domain, work: Work
) -> Floats:
    """A lower bound in each cell; infinite where some station has no option that can serve it.

    May raise OutOfTime.
    """
    shortlist = Shortlist(problem, table, domain, 1, work)
    return sum(map(shortlist.cell_bounds, range(len(domain))), table.side_cost)


class Shortlist:
    """The cheapest designs on one table.

    No two have the same models at the same sites, unless there is a `ceiling`: the list is then of
    any designs that cost less than that. `multipliers` are each station's to start from.
    """

    def __init__(
        self,
        problem: DirectProblem,
        table: SplitTable,
        domain: Domain,
        size: int,
        work: Work,
        ceiling: float | None = None,
        multipliers: Sequence[Floats] = (),
    ) -> None:
        self.problem, self.table, self.domain, self.size = problem, table, domain, size
        self.work = work
        self._ceiling = math.inf if ceiling is None else ceiling
        self._distinct_key = problem.options.models_of if ceiling is None else tuple
        self._capital_shares, self._multipliers = initial_capital_shares(table), multipliers
        self._cell_bounds: dict[int, Floats] = {}
        self._best: dict[object, tuple[float, Design]] = {}
        self._costs: dict[Design, float] = {}
        self._explored: set[tuple[int, Design]] = set()

    @property
    def designs(self) -> list[Design]:
        """The designs on the list, the cheapest first."""
        return [design for _, design in sorted(self._best.values())]

    @property
    def min_cost(self) -> float:
        return min(self._best.values(), default=(self._ceiling,))[0]

    @property
    def cutoff(self) -> float:
        """What a design must beat to get on the list."""
        return max(self._best.values())[0] if len(self._best) == self.size else self._ceiling

    def multipliers(self, station: int) -> Floats:
        """Initial multipliers, [option, rep_period]: each period's part of the capital cost."""
        if self._multipliers:
            return self._multipliers[station].copy()
        return np.outer(
            self.problem.arrays.yearly[station, self.domain[station]], self._capital_shares
        )

    def cell_bounds(self, station: int) -> Floats:
        """The station's lower bound in each cell, under the initial multipliers."""
        if station not in self._cell_bounds:
            self._cell_bounds[station] = station_cell_bounds(
                self.problem.arrays,
                self.table,
                station,
                self.domain[station],
                self.multipliers(station),
                self.work,
            )
        return self._cell_bounds[station]

    def offer(self, design: Design, cost: float | None = None) -> float:
        """Put a design on the list if it belongs there. Returns its cost."""
        if design not in self._costs:
            self._costs[design] = cost or annual_cost(self.problem.arrays, self.table, design)
        cost, key = self._costs[design], self._distinct_key(design)
        if cost < self.cutoff and cost < self._best.get(key, (math.inf,))[0]:
            self._best[key] = cost, design
            if len(self._best) > self.size:
                del self._best[max(self._best, key=self._best.__getitem__)]
        return cost

    def improve(self, starts: Iterable[Design]) -> None:
        """From each start, change one station at a time while that lowers the cost."""
        for design in dict.fromkeys(starts):
            cost, station, unchanged = self.offer(design), 0, 0
            with contextlib.suppress(OutOfTime):
                while unchanged < len(design) and not self.work.clock.expired:
                    change = self._best_change(design, station, cost)
                    design, cost = change or (design, cost)
                    station, unchanged = (station + 1) % len(design), 1 if change else unchanged + 1

    def greedy_design(self) -> Design | None:
        """A design made by giving each station in turn the option with the lowest bound.

        The later stations' bounds may count on different pumps in each period, so this can reach a
        dead end. The design is then repaired; None if that fails, or if time runs out.
        """
        with contextlib.suppress(OutOfTime):
            return self._greedy_design()
        return None

    def _greedy_design(self) -> Design | None:
        costs = self.table.side_cost.copy()
        design: list[int] = []
        for station, options in enumerate(self.domain):
            other_costs = costs + sum(map(self.cell_bounds, range(station + 1, len(self.domain))))
            bounds = self._option_bounds(station, other_costs, math.inf)
            if np.isinf(bounds).all():
                if not design:  # some period cannot be met by any options
                    return None
                rest = [int(offered[0]) for offered in self.domain[station:]]
                arrays, clock = self.problem.arrays, self.work.clock
                return repaired(arrays, self.table, list(self.domain), (*design, *rest), clock)
            design.append(int(options[bounds.argmin()]))
            add_energy_costs(self.problem.arrays, self.table, station, design[-1], costs)
        return tuple(design)

    def _best_change(
        self, design: Design, station: int, cost: float
    ) -> tuple[Design, float] | None:
        """The design with one station's best option, and its cost; None if that gains nothing.

        The runners-up are offered to the list too. A neighbourhood is searched only once.
        """

        def with_option(option: int) -> Design:
            return (*design[:station], int(option), *design[station + 1 :])

        if (station, with_option(0)) in self._explored:
            return None
        self._explored.add((station, with_option(0)))
        options, other_capital = self.domain[station], self.problem.capital_cost(with_option(0))
        other_costs = cell_costs(self.problem.arrays, self.table, design, without=station)
        limit = max(cost, min(self.cutoff, reduced_by(self.min_cost, -_RUNNER_UP_GAP)))
        costs = other_capital + self._option_bounds(station, other_costs, limit - other_capital)
        ranked = np.argsort(costs, kind="stable")
        for place in ranked[costs[ranked] < math.inf][: _OFFERS_PER_PLACE * self.size]:
            self.offer(with_option(options[place]), float(costs[place]))
        best = ranked[0]
        better = costs[best] < reduced_by(cost, _MIN_GAIN)
        return (with_option(options[best]), float(costs[best])) if better else None

    def _option_bounds(self, station: int, other_costs: Floats, cutoff: float) -> Floats:
        """Lower bounds for a station's best few options, and infinity for the others."""
        arrays, table, options = self.problem.arrays, self.table, self.domain[station]
        totals = other_costs + self.cell_bounds(station)
        lower_bound = cheapest(totals, table.start)[0].sum() + 1
        for limit in sorted(
            {cutoff, *(min(cutoff, reduced_by(lower_bound, -gap)) for gap in _TRIAL_GAPS)}
        ):
            ranked, multipliers = (
                ranked_cells(table, other_costs, totals, limit),
                self.multipliers(station),
            )
            bounds = option_bounds(arrays, ranked, station, options, multipliers, limit, self.work)
            if np.isfinite(bounds).any():
                break
        return bounds
