"""Branch and bound over station designs.

A node is a set of options for each station. Its bound also rules out single options and single
cells, which tightens the next bound, so most of the work is done without branching.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from psdesign.design.direct.optimisers.bounds import (
    balance,
    cheapest_first,
    energy_matrix,
    fill_floors,
    option_bounds,
)
from psdesign.design.direct.optimisers.shortlist import Shortlist
from psdesign.design.direct.problem import less_by
from psdesign.design.direct.split_table import SplitTable, cheapest, take_cells
from psdesign.jit import Flags, Floats, Ints
from psdesign.station.options import NOT_BUILT
from psdesign.work import Work

GAP = 1e-6  # energy matrices are single precision, which is good to a tenth of this
_MAX_STORED = 4_000_000  # entries in a node's energy matrices
_FRESH_EFFORT = 5  # a cost worked out, beside one that is looked up
_NODE_EFFORT = 300_000
_PARTS = 4  # that a large kernel is cut into, whatever the number of workers


@dataclass
class _Node:
    bound: float
    table: SplitTable
    options: list[Ints]
    floors: Floats  # [station, cell]
    by_option: list[np.ndarray]  # charges, or once they fit in memory, energy costs
    stored: bool = False
    changed: int = 0  # the station that was branched on

    @property
    def size(self) -> int:
        return len(self.table.rep_period) * sum(map(len, self.options))

    def others(self, station: int) -> Floats:
        return sum((f for s, f in enumerate(self.floors) if s != station), self.table.side_cost)

    def keep_cells(self, keep: Flags) -> None:
        if keep.mean() < 0.85:  # else the copy costs more than it saves
            cells = np.flatnonzero(keep)
            self.table, self.floors = take_cells(self.table, cells), self.floors.take(cells, axis=1)
            if self.stored:
                self.by_option = [matrix.take(cells, axis=1) for matrix in self.by_option]

    def keep_options(self, station: int, keep: Flags | Ints) -> None:
        self.options = [own[keep] if s == station else own for s, own in enumerate(self.options)]
        self.by_option = [m[keep] if s == station else m for s, m in enumerate(self.by_option)]


def branch_and_bound(shortlist: Shortlist, work: Work, effort: float = math.inf) -> float:
    """Fill the shortlist with the best designs, and return a bound that none can beat.

    The bound is the best design's cost if the search ends. It stops early where the clock runs
    out, or where it has handled `effort` table entries, which does not depend on the machine.
    """
    return _Search(shortlist, work, effort).run()


class _Search:
    def __init__(self, shortlist: Shortlist, work: Work, effort: float) -> None:
        self._list, self._arrays, self._work = shortlist, shortlist.problem.arrays, work
        self._effort_left = effort

    @property
    def _cutoff(self) -> float:
        return less_by(self._list.cutoff, GAP / 2)

    def run(self) -> float:
        stations = range(len(self._list.domain))
        floors = np.array(self._work.map(self._list.floors, [(s,) for s in stations]))
        charges = [self._list.charges(s) for s in stations]
        root = _Node(-math.inf, self._list.table, list(self._list.domain), floors, charges)
        stack = [root] if self._drop_cells(root) else []
        while stack and not self._work.clock.expired and self._effort_left > 0:
            node = stack.pop()
            if node.bound < self._cutoff and (bounds := self._tighten(node)):
                stack += self._branch(node, bounds)
        return min([self._list.least_cost, *(node.bound for node in stack)])

    def _tighten(self, node: _Node) -> list[Floats] | None:
        """Shrink a node while that pays. Returns each option's bound, or None if none is left."""
        node.floors = node.floors.copy()
        stations = len(node.options)
        bounds = [np.empty(0)] * stations
        while True:
            size = node.size
            if not node.stored and size <= _MAX_STORED:
                tasks = [(self._arrays, node.table, s, own) for s, own in enumerate(node.options)]
                node.by_option, node.stored = self._work.map(energy_matrix, tasks), True
                self._effort_left -= 4 * _FRESH_EFFORT * size
            self._effort_left -= _NODE_EFFORT + size * (1 if node.stored else _FRESH_EFFORT)
            for s in np.roll(range(stations), -node.changed).tolist():
                own = self._stored_step(node, s) if node.stored else self._fresh_step(node, s)
                bounds[s] = own[own < self._cutoff]
                if not len(bounds[s]):
                    return None
                node.bound = max(node.bound, float(bounds[s].min()))
                if not node.stored and not self._drop_cells(node):
                    return None
            if node.stored and not self._drop_cells(node):
                return None
            if node.size > 0.7 * size or self._work.clock.expired:
                return bounds

    def _stored_step(self, node: _Node, s: int) -> Floats:
        yearly, start = self._arrays.yearly[s, node.options[s]], node.table.start
        bounds = balance(
            node.by_option[s], yearly, start, node.others(s), self._cutoff, node.floors[s]
        )
        if (bounds >= self._cutoff).any():
            node.keep_options(s, bounds < self._cutoff)
        return bounds

    def _fresh_step(self, node: _Node, s: int) -> Floats:
        arrays, table, others = self._arrays, node.table, node.others(s)
        totals = others + node.floors[s]
        order = cheapest_first(table, totals)
        options, charges = node.options[s], np.array(node.by_option[s], float)
        parts = [(options[i::_PARTS].copy(), charges[i::_PARTS].copy()) for i in range(_PARTS)]
        tasks = [(arrays, table, s, *part, others, totals, order, self._cutoff) for part in parts]
        bounds = np.empty(len(options))
        for i, found in enumerate(self._work.map(option_bounds, tasks)):
            bounds[i::_PARTS], charges[i::_PARTS] = found, parts[i][1]
        node.by_option = [charges if t == s else own for t, own in enumerate(node.by_option)]
        node.keep_options(s, bounds < self._cutoff)
        if len(node.options[s]):
            rep_periods = [np.arange(i, charges.shape[1], _PARTS) for i in range(_PARTS)]
            kept = node.options[s], node.by_option[s]
            self._work.map(
                fill_floors, [(arrays, table, s, *kept, own, node.floors[s]) for own in rep_periods]
            )
        return bounds

    def _drop_cells(self, node: _Node) -> bool:
        totals = node.table.side_cost + node.floors.sum(axis=0)
        least, _ = cheapest(totals, node.table.start)
        node.bound = max(node.bound, float(least.sum()))
        if node.bound >= self._cutoff:
            return False
        node.keep_cells(totals - least[node.table.rep_period] < self._cutoff - least.sum())
        return True

    def _branch(self, node: _Node, bounds: list[Floats]) -> list[_Node]:
        """Try the node's likeliest design, then divide one station's options in two."""
        picks = [int(own.argmin()) for own in bounds]
        if not node.stored or self._cost(node, picks) < self._list.cutoff:
            self._list.offer(
                tuple(int(o[pick]) for o, pick in zip(node.options, picks, strict=True))
            )
        sizes = np.array([len(options) for options in node.options])
        if sizes.max() == 1:
            return []
        # A site that may be unbuilt pays no capital while idle, so its floors are the weakest.
        undecided = (sizes > 1) & [NOT_BUILT in options for options in node.options]
        undecided &= self._list.least_cost < math.inf  # until then, the aim is any design at all
        station = int(np.argmax(sizes * undecided if undecided.any() else sizes))
        options = node.options[station]
        if undecided.any():
            halves = [np.flatnonzero(options == NOT_BUILT), np.flatnonzero(options != NOT_BUILT)]
        else:  # options of like cost are alike in size, and a set of like options has tight floors
            halves = np.array_split(
                np.argsort(self._arrays.yearly[station, options], kind="stable"), 2
            )
        children = []
        for half in halves:
            bound = max(node.bound, float(bounds[station][half].min()))
            children.append(
                (bounds[station][half].min(), replace(node, bound=bound, changed=station))
            )
            children[-1][1].keep_options(station, np.sort(half))
        return [child for _, child in sorted(children, key=lambda pair: -pair[0])]

    def _cost(self, node: _Node, picks: list[int]) -> float:
        costs, capital = node.table.side_cost.copy(), 0.0
        for station, pick in enumerate(picks):
            costs += node.by_option[station][pick]
            capital += self._arrays.yearly[station, node.options[station][pick]]
        return float(capital + cheapest(costs, node.table.start)[0].sum())
