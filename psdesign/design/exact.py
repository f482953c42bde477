"""Branch and bound over station designs.

A node is a set of options for each station. Its bound also rules out single options and single
cells, which tightens the next bound, so most of the work is done without branching.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from psdesign.design.bounds import Energies, balance, energy_matrix, floors_by_share, option_bounds
from psdesign.design.shortlist import Shortlist
from psdesign.design.table import Table, cheapest, take_cells
from psdesign.jit import Flags, Floats, Ints
from psdesign.work import Clock

GAP = 1e-6  # energy matrices are single precision, which is good to a tenth of this
_MOST_STORED = 25_000_000  # entries in a node's energy matrices
_FRESH_EFFORT = 4  # a cost worked out, beside one that is looked up


@dataclass
class _Node:
    bound: float
    table: Table
    options: list[Ints]
    floors: Floats  # [station, cell]
    stale: set[int]  # stations whose floors are for options that they have since lost
    energies: list[Energies] | None = None

    @property
    def size(self) -> int:
        return len(self.table.slot) * sum(map(len, self.options))

    def keep_cells(self, keep: Flags) -> None:
        if keep.mean() < 0.85:  # else the copy costs more than it saves
            cells = np.flatnonzero(keep)
            self.table, self.floors = take_cells(self.table, cells), self.floors.take(cells, axis=1)
            if self.energies:
                self.energies = [matrix.take(cells, axis=1) for matrix in self.energies]

    def keep_options(self, station: int, keep: Flags | Ints) -> None:
        self.options = [own[keep] if s == station else own for s, own in enumerate(self.options)]
        self.stale = self.stale | {station}
        if self.energies:
            self.energies = [m[keep] if s == station else m for s, m in enumerate(self.energies)]


def branch_and_bound(shortlist: Shortlist, clock: Clock, effort: float = math.inf) -> float:
    """Fill the shortlist with the best designs, and return a bound that none can beat.

    The bound is the best design's cost if the search ends; it stops early where the clock runs
    out, or where it has handled `effort` table entries, which does not depend on the machine.
    """
    return _Search(shortlist, clock).run(effort)


class _Search:
    def __init__(self, shortlist: Shortlist, clock: Clock) -> None:
        self._list, self._kit, self._clock = shortlist, shortlist.problem.kit, clock
        self._effort = 0

    @property
    def _cutoff(self) -> float:
        return self._list.cutoff * (1 - GAP / 2)

    def run(self, effort: float) -> float:
        table, domain = self._list.table, list(self._list.domain)
        floors = np.zeros((len(domain), len(table.slot)))
        stack = [_Node(0.0, table, domain, floors, set(range(len(domain))))]
        while stack:
            node = stack.pop()
            if node.bound < self._cutoff and (bounds := self._tighten(node)):
                stack += self._branch(node, bounds)
            if self._clock.expired or self._effort > effort:
                break
        return min([self._list.least_cost, *(node.bound for node in stack)])

    def _tighten(self, node: _Node) -> list[Floats] | None:
        """Shrink a node while that pays. Returns each option's bound, or None if nothing is left."""
        node.floors = node.floors.copy()
        while True:
            size = node.size
            bounds = self._sweep_stored(node) if node.energies else self._sweep_fresh(node)
            if bounds is None:
                return None
            if self._clock.expired:
                return bounds
            if node.size > 0.7 * size:
                if node.energies or node.size > _MOST_STORED:
                    return bounds
                node.energies = [
                    energy_matrix(self._kit, node.table, station, options)
                    for station, options in enumerate(node.options)
                ]
                self._effort += _FRESH_EFFORT * node.size

    def _sweep_fresh(self, node: _Node) -> list[Floats] | None:
        shares = self._list.shares
        self._effort += _FRESH_EFFORT * node.size
        for s in sorted(node.stale):
            node.floors[s] = floors_by_share(self._kit, node.table, s, node.options[s], shares)
        node.stale = set()
        if not self._drop_cells(node):
            return None
        bounds = []
        for s, options in enumerate(node.options):
            others = self._others(node, s)
            own = option_bounds(
                self._kit, node.table, s, options, others, node.floors[s], shares, self._cutoff
            )
            if (kept := self._drop_options(node, s, own)) is None:
                return None
            bounds.append(kept)
        return bounds

    def _sweep_stored(self, node: _Node) -> list[Floats] | None:
        assert node.energies
        self._effort += node.size + 100_000
        bounds = [np.empty(0)] * len(node.options)
        for s in sorted(range(len(bounds)), key=lambda s: s not in node.stale):
            yearly, others = self._kit.yearly[s, node.options[s]], self._others(node, s)
            own = balance(
                node.energies[s], yearly, node.table.start, others, self._cutoff, node.floors[s]
            )
            if (kept := self._drop_options(node, s, own)) is None:
                return None
            bounds[s] = kept
        node.stale = set()
        return bounds if self._drop_cells(node) else None

    def _others(self, node: _Node, station: int) -> Floats:
        others = node.table.side_cost.copy()
        for s, floors in enumerate(node.floors):
            if s != station:
                others += floors
        return others

    def _drop_options(self, node: _Node, station: int, bounds: Floats) -> Floats | None:
        keep = bounds < self._cutoff
        if not keep.any():
            return None
        node.bound = max(node.bound, float(bounds.min()))
        if not keep.all():
            node.keep_options(station, keep)
        return bounds[keep]

    def _drop_cells(self, node: _Node) -> bool:
        totals = node.table.side_cost + node.floors.sum(axis=0)
        least, _ = cheapest(totals, node.table.start)
        node.bound = max(node.bound, float(least.sum()))
        if node.bound >= self._cutoff:
            return False
        node.keep_cells(totals - least[node.table.slot] < self._cutoff - least.sum())
        return True

    def _branch(self, node: _Node, bounds: list[Floats]) -> list[_Node]:
        """Try the node's likeliest design, then halve the station with the most options."""
        picks = [int(own.argmin()) for own in bounds]
        design = tuple(int(own[pick]) for own, pick in zip(node.options, picks, strict=True))
        if node.energies is None or self._cost(node, picks) < self._list.cutoff:
            before = self._list.least_cost
            if self._list.offer(design) < before:
                self._list.improve([design], self._clock)
        station = int(np.argmax([len(options) for options in node.options]))
        options = node.options[station]
        if len(options) == 1:
            return []
        # Options of like cost are alike in size, and a set of like options has tight floors.
        ranked = np.argsort(self._kit.yearly[station, options], kind="stable")
        children = []
        for half in np.array_split(ranked, 2):
            children.append(
                replace(node, bound=max(node.bound, float(bounds[station][half].min())))
            )
            children[-1].keep_options(station, np.sort(half))
        return sorted(children, key=lambda child: -child.bound)

    def _cost(self, node: _Node, picks: list[int]) -> float:
        assert node.energies
        costs, capital = node.table.side_cost.copy(), 0.0
        for station, pick in enumerate(picks):
            costs += node.energies[station][pick]
            capital += self._kit.yearly[station, node.options[station][pick]]
        return float(capital + cheapest(costs, node.table.start)[0].sum())
