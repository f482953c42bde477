"""The best designs found so far, and the local search that improves them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from psdesign.design.direct.optimisers.bounds import (
    cheapest_first,
    option_bounds,
    peak_shares,
    station_floors,
)
from psdesign.design.direct.optimisers.repair import repaired
from psdesign.design.direct.problem import DirectProblem, less_by
from psdesign.design.direct.split_table import (
    SplitTable,
    add_energy_costs,
    annual_cost,
    cell_costs,
    cheapest,
)
from psdesign.jit import Floats, Ints
from psdesign.station.options import Design
from psdesign.work import Clock

Domain = Sequence[Ints]
"""The options that each station may take."""
_MIN_GAIN = 1e-9


def whole_domain(problem: DirectProblem) -> list[Ints]:
    return [np.flatnonzero(allowed) for allowed in problem.options.allowed]


class Shortlist:
    """The cheapest designs on one table.

    No two have the same models at the same sites, unless there is a `ceiling`: the list is then of
    any designs that cost less than that.
    """

    def __init__(
        self,
        problem: DirectProblem,
        table: SplitTable,
        domain: Domain,
        size: int,
        ceiling: float | None = None,
    ) -> None:
        self.problem, self.table, self.domain, self.size = problem, table, domain, size
        self._ceiling = math.inf if ceiling is None else ceiling
        self._kind = problem.options.models_of if ceiling is None else tuple
        self._shares = peak_shares(table)
        self._floors: dict[int, Floats] = {}
        self._best: dict[tuple[int, ...], tuple[float, Design]] = {}
        self._priced: dict[Design, float] = {}
        self._explored: set[tuple[int, Design]] = set()

    @property
    def designs(self) -> list[Design]:
        return [design for _, design in sorted(self._best.values())]

    @property
    def least_cost(self) -> float:
        return min(self._best.values(), default=(self._ceiling,))[0]

    @property
    def cutoff(self) -> float:
        """What a design must beat to get on the list."""
        return max(self._best.values())[0] if len(self._best) == self.size else self._ceiling

    def charges(self, station: int) -> Floats:
        """A first split of each option's capital cost among the slots."""
        return np.outer(self.problem.arrays.yearly[station, self.domain[station]], self._shares)

    def floors(self, station: int) -> Floats:
        """The station's floors under those charges."""
        if station not in self._floors:
            self._floors[station] = station_floors(
                self.problem.arrays,
                self.table,
                station,
                self.domain[station],
                self.charges(station),
            )
        return self._floors[station]

    def offer(self, design: Design, cost: float | None = None) -> float:
        """Put a design on the list if it belongs there. Returns its cost."""
        if design not in self._priced:
            self._priced[design] = cost or annual_cost(self.problem.arrays, self.table, design)
        cost, models = self._priced[design], self._kind(design)
        if cost < self.cutoff and cost < self._best.get(models, (math.inf,))[0]:
            self._best[models] = cost, design
            if len(self._best) > self.size:
                del self._best[max(self._best, key=self._best.__getitem__)]
        return cost

    def improve(self, starts: Iterable[Design], clock: Clock) -> None:
        """From each start, change one station at a time while that helps. Splits follow."""
        for design in dict.fromkeys(starts):
            cost, station, unchanged = self.offer(design), 0, 0
            while unchanged < len(design) and not clock.expired:
                change = self._best_change(design, station, cost)
                design, cost = change or (design, cost)
                station, unchanged = (station + 1) % len(design), 1 if change else unchanged + 1

    def first_guess(self) -> Design | None:
        """Fix the stations in turn, each to its best option against the rest's floors.

        The floors may count on different pumps in each slot. A design that fails so is repaired.
        """
        costs = self.table.side_cost.copy()
        design: list[int] = []
        for station, options in enumerate(self.domain):
            others = costs + sum(map(self.floors, range(station + 1, len(self.domain))))
            bounds = self._bounds(station, others, math.inf)
            if np.isinf(bounds).all():
                if not design:  # not even the floors meet every slot
                    return None
                rest = [int(offered[0]) for offered in self.domain[station:]]
                return repaired(
                    self.problem.arrays, self.table, list(self.domain), (*design, *rest)
                )
            design.append(int(options[bounds.argmin()]))
            add_energy_costs(self.problem.arrays, self.table, station, design[-1], costs)
        return tuple(design)

    def _best_change(
        self, design: Design, station: int, cost: float
    ) -> tuple[Design, float] | None:
        def with_option(option: int) -> Design:
            return (*design[:station], int(option), *design[station + 1 :])

        if (station, with_option(0)) in self._explored:
            return None
        self._explored.add((station, with_option(0)))
        options, rest = self.domain[station], self.problem.capital_cost(with_option(0))
        others = cell_costs(self.problem.arrays, self.table, design, without=station)
        limit = max(cost, min(self.cutoff, less_by(self.least_cost, -0.02)))
        costs = rest + self._bounds(station, others, limit - rest)
        ranked = np.argsort(costs, kind="stable")
        for place in ranked[costs[ranked] < math.inf][: 30 * self.size]:
            self.offer(with_option(options[place]), float(costs[place]))
        best = ranked[0]
        better = costs[best] < less_by(cost, _MIN_GAIN)
        return (with_option(options[best]), float(costs[best])) if better else None

    def _bounds(self, station: int, others: Floats, cutoff: float) -> Floats:
        """Bounds for a station's best few options. Lower cutoffs are quicker, so they go first."""
        arrays, table, options = self.problem.arrays, self.table, self.domain[station]
        totals = others + self.floors(station)
        order, root = cheapest_first(table, totals), cheapest(totals, table.start)[0].sum() + 1
        for limit in sorted({cutoff, *(min(cutoff, less_by(root, -gap)) for gap in (0.03, 0.12))}):
            charges = self.charges(station)
            bounds = option_bounds(
                arrays, table, station, options, charges, others, totals, order, limit
            )
            if np.isfinite(bounds).any():
                break
        return bounds
