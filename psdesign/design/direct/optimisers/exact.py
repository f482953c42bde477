"""Branch and bound over station designs.

A node is a set of options for each station. Its bound also rules out single options and single
cells, which tightens the next bound, so most of the work is done without branching.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from psdesign.design.direct.optimisers.bounds import (
    option_bounds,
    ranked_cells,
    station_cell_bounds,
)
from psdesign.design.direct.optimisers.energies import energy_matrix, update_stored_bounds
from psdesign.design.direct.optimisers.shortlist import Shortlist
from psdesign.design.direct.problem import reduced_by
from psdesign.design.direct.split_table import SplitTable, annual_cost, cheapest, take_cells
from psdesign.jit import Flags, Floats, Ints
from psdesign.station.choices.options import NOT_BUILT
from psdesign.work import OutOfTime

GAP = 1e-6  # relative; energy matrices are single precision, which is good to a tenth of this
_MAX_STORED = 4_000_000  # entries in a node's energy matrices
_COMPUTED_EFFORT = 5  # of computing an energy cost, where looking one up is 1
_NODE_EFFORT = 300_000  # Python's overhead for one pass over a node, in the same units
_MAX_KEPT_SHARE = 0.85  # if more cells survive, copying the table costs more than it saves
_STALLED_SHARE = 0.7  # branch once a pass leaves a node more than this share of its size


@dataclass
class _Node:
    """A set of designs, their lower bound, and the cells that may still be their cheapest."""

    bound: float
    table: SplitTable
    options: list[Ints]  # for each station
    cell_bounds: Floats  # [station, cell]
    by_option: list[np.ndarray]  # for each station, its multipliers or its energy matrix
    stored: bool = False  # `by_option` holds energy matrices, now that they fit in memory
    branched_on: int = 0  # the station whose options were last divided
    share: float = 1.0  # of the whole tree, halved at each branching

    @property
    def size(self) -> int:
        return len(self.table.rep_period) * sum(map(len, self.options))

    def other_costs(self, station: int) -> Floats:
        """For each cell, a lower bound on all costs but this station's."""
        return sum(
            (f for s, f in enumerate(self.cell_bounds) if s != station), self.table.side_cost
        )

    def keep_cells(self, keep: Flags) -> None:
        """Drop the other cells, if there are enough of them to be worth it."""
        if keep.mean() < _MAX_KEPT_SHARE:
            cells = np.flatnonzero(keep)
            self.table = take_cells(self.table, cells)
            self.cell_bounds = self.cell_bounds.take(cells, axis=1)
            if self.stored:
                self.by_option = [matrix.take(cells, axis=1) for matrix in self.by_option]

    def keep_options(self, station: int, keep: Flags | Ints) -> None:
        """Drop a station's other options, leaving alone the lists that the parent node shares."""
        self.options = [
            options[keep] if s == station else options for s, options in enumerate(self.options)
        ]
        self.by_option = [m[keep] if s == station else m for s, m in enumerate(self.by_option)]


def branch_and_bound(shortlist: Shortlist, effort: float) -> float:
    """Fill the shortlist with the best designs, and return a bound that none can beat.

    The bound is the best design's cost if the search ends. It stops early where the clock runs
    out, or where it has handled `effort` table entries, which does not depend on the machine.
    """
    return BranchAndBound(shortlist, effort).run()


class BranchAndBound:
    """One depth-first search, which offers the designs that it finds to the shortlist.

    With `until_full`, it stops as soon as the list has no more room.
    """

    def __init__(
        self, shortlist: Shortlist, max_effort: float, *, until_full: bool = False
    ) -> None:
        self._shortlist, self._arrays, self._work = (
            shortlist,
            shortlist.problem.arrays,
            shortlist.work,
        )
        self._max_effort, self._until_full = max_effort, until_full
        self.effort = 0.0
        self.domain = shortlist.domain  # what `run` leaves of it before it first branches
        self.unlisted_bound = -math.inf  # on the designs that `run` left off the shortlist

    @property
    def _cutoff(self) -> float:
        return reduced_by(self._shortlist.cutoff, GAP / 2)

    def _root(self) -> _Node | None:
        """None if it is pruned at once."""
        shortlist, stations = self._shortlist, range(len(self._shortlist.domain))
        multipliers = [shortlist.multipliers(s) for s in stations]
        cell_bounds = np.array([shortlist.cell_bounds(s) for s in stations])
        root = _Node(-math.inf, shortlist.table, list(shortlist.domain), cell_bounds, multipliers)
        return root if self._drop_cells(root) else None

    def survivors(self) -> _Node | None:
        """What one pass leaves of the options, their multipliers and the cells; None if nothing.

        May raise OutOfTime.
        """
        root = self._root()
        return root if root and self._tighten(root, briefly=True) else None

    def run(self, stage: str | None = None) -> float:
        """Search until done or stopped, and return the lower bound on all designs.

        With a `stage`, it reports under that name how much of the tree it has searched.
        """
        try:
            stack = list(filter(None, [self._root()]))
        except OutOfTime:
            return -math.inf
        while stack and not self._work.clock.expired and self.effort < self._max_effort:
            if self._until_full and len(self._shortlist.designs) == self._shortlist.size:
                break
            node = stack.pop()
            try:
                bounds = self._tighten(node) if node.bound < self._cutoff else None
            except OutOfTime:
                stack.append(node)  # its bound so far still holds
                break
            if bounds:
                self.domain = node.options if node.share == 1 else self.domain
                stack += self._branch(node, bounds)
            if stage:
                self._work.tell(stage, round(100 * (1 - sum(n.share for n in stack))), 100)
        self.unlisted_bound = min([self._shortlist.cutoff, *(node.bound for node in stack)])
        return min(self._shortlist.min_cost, self.unlisted_bound)

    def _tighten(self, node: _Node, *, briefly: bool = False) -> list[Floats] | None:
        """Drop options and cells from a node, for as long as it shrinks quickly.

        Returns the lower bounds of each station's remaining options, or None if the node is pruned.
        `briefly` makes one pass, and stores no energy matrix.
        """
        node.cell_bounds = node.cell_bounds.copy()
        stations = len(node.options)
        bounds = [np.empty(0)] * stations
        while True:
            size = node.size
            if not (briefly or node.stored) and size <= _MAX_STORED:
                tasks = [
                    (self._arrays, node.table, s, options) for s, options in enumerate(node.options)
                ]
                node.by_option, node.stored = self._work.map(energy_matrix, tasks), True
                self.effort += 2 * _COMPUTED_EFFORT * size
            self.effort += _NODE_EFFORT + size * (1 if node.stored else _COMPUTED_EFFORT)
            for s in np.roll(range(stations), -node.branched_on).tolist():
                station_bounds = (
                    self._bound_stored(node, s) if node.stored else self._bound_computed(node, s)
                )
                bounds[s] = station_bounds[station_bounds < self._cutoff]
                if not len(bounds[s]):
                    return None
                node.bound = max(node.bound, float(bounds[s].min()))
                if not node.stored and not self._drop_cells(node):
                    return None
            if node.stored and not self._drop_cells(node):
                return None
            if briefly or node.size > _STALLED_SHARE * size or self._work.clock.expired:
                return bounds

    def _bound_stored(self, node: _Node, s: int) -> Floats:
        """Bound station `s`'s options from its energy matrix, and drop those over the cutoff.

        Returns the lower bounds of all the options that it had, and updates its cell bounds.
        """
        yearly, start = self._arrays.yearly[s, node.options[s]], node.table.start
        bounds = update_stored_bounds(
            node.by_option[s], yearly, start, node.other_costs(s), self._cutoff, node.cell_bounds[s]
        )
        if (bounds >= self._cutoff).any():
            node.keep_options(s, bounds < self._cutoff)
        return bounds

    def _bound_computed(self, node: _Node, s: int) -> Floats:
        """`_bound_stored` for a node too large to store, whose energy costs are computed."""
        arrays, table, other_costs = self._arrays, node.table, node.other_costs(s)
        ranked = ranked_cells(table, other_costs, other_costs + node.cell_bounds[s], self._cutoff)
        options, multipliers = node.options[s], np.array(node.by_option[s], float)
        bounds = option_bounds(arrays, ranked, s, options, multipliers, self._cutoff, self._work)
        node.by_option = [
            multipliers if t == s else array for t, array in enumerate(node.by_option)
        ]
        node.keep_options(s, bounds < self._cutoff)
        if len(node.options[s]):
            kept = node.options[s], node.by_option[s]
            node.cell_bounds[s] = station_cell_bounds(arrays, table, s, *kept, self._work)
        return bounds

    def _drop_cells(self, node: _Node) -> bool:
        """Drop the cells that no design under the cutoff can use. False if the node is pruned."""
        totals = node.table.side_cost + node.cell_bounds.sum(axis=0)
        min_totals, _ = cheapest(totals, node.table.start)
        node.bound = max(node.bound, float(min_totals.sum()))
        if node.bound >= self._cutoff:
            return False
        node.keep_cells(
            totals - min_totals[node.table.rep_period] < self._cutoff - min_totals.sum()
        )
        return True

    def _branch(self, node: _Node, bounds: list[Floats]) -> list[_Node]:
        """Try the node's likeliest design, then divide one station's options in two.

        Returns the children, the more promising one last, so that it is searched first.
        """
        self._try(node, [int(station_bounds.argmin()) for station_bounds in bounds])
        sizes = np.array([len(options) for options in node.options])
        if sizes.max() == 1:
            return []
        # A site that may be unbuilt pays no capital while idle, so its bounds are the weakest.
        undecided = (sizes > 1) & [NOT_BUILT in options for options in node.options]
        undecided &= self._shortlist.min_cost < math.inf  # until then, the aim is any design at all
        station = int(np.argmax(sizes * undecided if undecided.any() else sizes))
        options = node.options[station]
        if undecided.any():
            halves = [np.flatnonzero(options == NOT_BUILT), np.flatnonzero(options != NOT_BUILT)]
        else:  # options of similar cost are similar in size, which makes for tight bounds
            halves = np.array_split(
                np.argsort(self._arrays.yearly[station, options], kind="stable"), 2
            )
        children = []
        for half in halves:
            bound = max(node.bound, float(bounds[station][half].min()))
            children.append(
                (
                    bounds[station][half].min(),
                    replace(node, bound=bound, branched_on=station, share=node.share / 2),
                )
            )
            children[-1][1].keep_options(station, np.sort(half))
        return [child for _, child in sorted(children, key=lambda pair: -pair[0])]

    def _try(self, node: _Node, picks: list[int]) -> None:
        """Offer the design that takes each station's option at these positions.

        If it is under the cutoff, its cheapest cells are among those that the node has kept.
        """
        design = tuple(int(o[pick]) for o, pick in zip(node.options, picks, strict=True))
        table = node.table
        if node.stored:
            energies = (matrix[pick] for matrix, pick in zip(node.by_option, picks, strict=True))
            cells = cheapest(sum(energies, table.side_cost), table.start)[1]
            table = take_cells(table, cells[cells >= 0])
        if (cost := annual_cost(self._arrays, table, design)) < self._cutoff:
            self._shortlist.offer(design, cost)
