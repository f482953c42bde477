"""The best designs found so far, and the local search that improves them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from psdesign.design.bounds import (
    capital_shares,
    floors_by_share,
    ideal_floors,
    option_bounds,
)
from psdesign.design.problem import Design, Problem
from psdesign.design.table import Table, add_energy_costs, annual_cost, cell_costs
from psdesign.jit import Floats, Ints
from psdesign.work import Clock

Domain = Sequence[Ints]
"""The options that each station may take."""
_LEAST_GAIN = 1e-9


def whole_domain(problem: Problem) -> list[Ints]:
    return [np.flatnonzero(allowed) for allowed in problem.options.allowed]


class Shortlist:
    """The cheapest designs on one table, no two with the same models at the same sites."""

    def __init__(self, problem: Problem, table: Table, domain: Domain, size: int) -> None:
        self.problem, self.table, self.domain, self.size = problem, table, domain, size
        self.shares = capital_shares(table)
        self._best: dict[tuple[int, ...], tuple[float, Design]] = {}
        self._priced: dict[Design, float] = {}
        self._explored: set[tuple[int, Design]] = set()

    @property
    def designs(self) -> list[Design]:
        return [design for _, design in sorted(self._best.values())]

    @property
    def least_cost(self) -> float:
        return min(self._best.values(), default=(math.inf,))[0]

    @property
    def cutoff(self) -> float:
        """What a design must beat to get on the list."""
        return max(self._best.values())[0] if len(self._best) == self.size else math.inf

    def offer(self, design: Design, cost: float | None = None) -> float:
        """Put a design on the list if it belongs there. Returns its cost."""
        if design not in self._priced:
            self._priced[design] = cost or annual_cost(self.problem.kit, self.table, design)
        cost, models = self._priced[design], self.problem.models_of(design)
        if cost < self.cutoff and cost < self._best.get(models, (math.inf,))[0]:
            self._best[models] = cost, design
            if len(self._best) > self.size:
                del self._best[max(self._best, key=self._best.__getitem__)]
        return cost

    def improve(self, starts: Iterable[Design], clock: Clock) -> None:
        """From each start, change one station at a time while that helps. Splits are chosen anew."""
        for design in dict.fromkeys(starts):
            cost = math.inf
            if all(option in own for option, own in zip(design, self.domain, strict=True)):
                cost = self.offer(design)
            station = unchanged = 0
            while unchanged < len(design) and not clock.expired:
                change = self._best_change(design, station, cost)
                design, cost = change or (design, cost)
                station, unchanged = (station + 1) % len(design), 1 if change else unchanged + 1

    def _best_change(
        self, design: Design, station: int, cost: float
    ) -> tuple[Design, float] | None:
        def with_option(option: int) -> Design:
            return (*design[:station], int(option), *design[station + 1 :])

        outside = [
            o not in own
            for o, own in zip(with_option(self.domain[station][0]), self.domain, strict=True)
        ]
        if any(outside) or (station, with_option(0)) in self._explored:
            return None
        self._explored.add((station, with_option(0)))
        kit, options = self.problem.kit, self.domain[station]
        rest = self.problem.capital_cost(with_option(0))
        others = cell_costs(kit, self.table, design, without=station)
        floors = ideal_floors(self.table, station, self._least_loss) + self._least_charge(station)
        limit = max(cost, self.cutoff if self.cutoff < math.inf else 1.03 * cost) - rest
        costs = rest + option_bounds(
            kit, self.table, station, options, others, floors, self.shares, limit
        )
        ranked = np.argsort(costs, kind="stable")
        for place in ranked[costs[ranked] < math.inf][: 30 * self.size]:
            self.offer(with_option(options[place]), float(costs[place]))
        best = ranked[0]
        better = costs[best] < cost * (1 - _LEAST_GAIN)
        return (with_option(options[best]), float(costs[best])) if better else None

    @property
    def _least_loss(self) -> float:
        return 1 / max(model.best_efficiency for model in self.problem.options.catalog.models)

    def _least_charge(self, station: int) -> Floats:
        least = self.problem.kit.yearly[station, self.domain[station]].min()
        return np.asarray(least * self.shares[self.table.slot])

    def first_guess(self) -> Design | None:
        """Fix the stations in turn, each to the option that looks best against the rest's floors."""
        kit, table = self.problem.kit, self.table
        floors = [
            floors_by_share(kit, table, s, own, self.shares) for s, own in enumerate(self.domain)
        ]
        costs, design = table.side_cost.copy(), []
        for station, options in enumerate(self.domain):
            others = costs + sum(floors[station + 1 :])
            bounds = least_bounds(self, station, others, floors[station])
            if not np.isfinite(bounds).any():
                return None
            design.append(int(options[bounds.argmin()]))
            add_energy_costs(kit, table, station, design[-1], costs)
        return tuple(design)


def least_bounds(shortlist: Shortlist, station: int, others: Floats, floors: Floats) -> Floats:
    """Bounds for a station's best few options, under a cutoff that is raised until some pass."""
    table, options = shortlist.table, shortlist.domain[station]
    filled = np.diff(table.start) > 0
    root = (
        np.minimum.reduceat(others + floors, table.start[:-1]).sum() if filled.all() else math.inf
    )
    bounds = np.full(len(options), math.inf)
    for gap in (0.03, 0.15, math.inf) if root < math.inf else ():
        cutoff = (root + 1) * (1 + gap)
        kit = shortlist.problem.kit
        bounds = option_bounds(
            kit, table, station, options, others, floors, shortlist.shares, cutoff
        )
        if np.isfinite(bounds).any():
            break
    return bounds
