"""Each representative period's mesh of simplices, as a table whose costs are lower bounds."""

from itertools import pairwise

import numpy as np

from psdesign.design.direct.all_splits.intervals import Nodes, bound_children
from psdesign.design.direct.all_splits.simplices import STEPS, can_divide, division, nodes_of
from psdesign.design.direct.all_splits.solved_nodes import SolvedNodes, keys_of
from psdesign.design.direct.maps.build import split_effort
from psdesign.design.direct.problem import DirectProblem, RepresentativePeriod
from psdesign.design.direct.split_table import SplitTable, cells_of, make_table, water_prices
from psdesign.jit import Flags, Floats, Ints
from psdesign.simulation.setpoint import Setpoints
from psdesign.work import Work

_SPLITS_PER_TASK = 64
_SUCTION_RANGE_M = 1_000.0  # no two stations' suction levels are further apart
_FLOW_TOLERANCE_LPS = 1e-6
_CELL_EFFORT, _CALL_EFFORT = 80, 2_000  # of a child, and of a period's part in a division


class _Store:
    """An array that grows by rows."""

    def __init__(self, *shape: int) -> None:
        self.rows, self._count = np.zeros((0, *shape), np.int16), 0

    def add(self, rows: Ints) -> Ints:
        """Returns their numbers."""
        first, self._count = self._count, self._count + len(rows)
        if self._count > len(self.rows):
            self.rows = np.resize(self.rows, (2 * self._count, *self.rows.shape[1:]))
        self.rows[first : self._count] = rows
        return np.arange(first, self._count)


class Mesh:
    """Divides simplices. The `row` of a cell in its tables numbers a simplex, or a solved split.

    `effort` is the work done so far, in nodes × solves.
    """

    def __init__(self, problem: DirectProblem, max_lift_m: Floats, work: Work) -> None:
        self._problem, self._max_lift_m, self._work = problem, max_lift_m, work
        self._zones, self._entries = (
            problem.system.layout.site_zone,
            len(problem.system.split_group),
        )
        self.dimensions = problem.freedom
        self._simplices = _Store(self.dimensions + 1, self._entries)
        self._splits = _Store(self._entries)
        groups = problem.system.groups({each.state: 0 for each in problem.rep_periods})
        self._groups = [SolvedNodes(group) for group in groups]
        self._group_of = {m.state: g for g in self._groups for m in g.group.members}
        self._beyond_m = max_lift_m.max() + _SUCTION_RANGE_M
        self.effort, self.solves = 0.0, 0

    def whole(self, simplices: Ints) -> SplitTable:
        """These simplices in every period, with nothing known of them."""
        periods = self._problem.rep_periods
        cells = np.zeros((self._problem.stations, len(simplices), 3)), np.zeros(len(simplices))
        return make_table(
            periods, [self._simplices.add(simplices)] * len(periods), [cells] * len(periods)
        )

    def shares(self, rows: Ints) -> Floats:
        """Of solved splits."""
        return np.asarray(self._splits.rows[rows] / STEPS)

    def can_divide(self, table: SplitTable) -> Flags:
        return can_divide(self._simplices.rows[table.row, :2].astype(np.int64))

    def divide(self, parents: SplitTable) -> tuple[SplitTable, SplitTable]:
        """The children that may be feasible, and the feasible splits at their corners."""
        periods, parts = self._problem.rep_periods, division(self.dimensions)
        splits = nodes_of(self._simplices.rows[parents.row].astype(np.int64))
        by_period = [splits[first:stop] for first, stop in pairwise(parents.start)]
        self._solve(by_period)
        rows = [np.zeros(0, np.int64)] * len(periods)
        points = [(parents.duties[:, :0], np.zeros(0))] * len(periods)
        read = []
        for index in np.flatnonzero(np.diff(parents.start)).tolist():
            nodes, rows[index], points[index] = self._read(periods[index], by_period[index])
            read.append(nodes)
        nodes = Nodes(*(np.concatenate(arrays, axis=1) for arrays in zip(*read, strict=True)))
        prices = water_prices(self._problem.options, parents)[:, parents.rep_period].T
        found = bound_children(nodes, parts, parents.duties[..., 1].T, prices, self._zones)
        self.effort += _CELL_EFFORT * found.side_cost.size + _CALL_EFFORT * (len(read) + 4)

        least, most = np.array([(p.terms.min_flow, p.terms.max_flow) for p in periods])[
            parents.rep_period
        ].transpose(1, 0, 2)
        low, high = found.min_flow_lps, np.minimum(found.max_flow_lps, most + _FLOW_TOLERANCE_LPS)
        fails = (low > high) | (high < least - _FLOW_TOLERANCE_LPS) & (low > 0)
        fails |= (found.min_lift_m > self._max_lift_m) & (low > 0)
        parent, child = np.nonzero(~(fails.any(axis=2) | (found.min_violation_m > 0)).T)
        duties = np.stack([low, found.min_lift_m, found.max_npsh_m], axis=3)
        spans = np.stack([high - low, (found.max_lift_m - found.min_lift_m).clip(0)], axis=3)
        children = parents._replace(
            start=np.searchsorted(parent, parents.start),
            rep_period=parents.rep_period[parent],
            row=self._simplices.add(splits[parent[:, None], parts.children[child]]),
            duties=np.ascontiguousarray(duties[child, parent].transpose(1, 0, 2)),
            side_cost=found.side_cost[child, parent],
            spans=np.ascontiguousarray(spans[child, parent].transpose(1, 0, 2)),
        )
        return children, make_table(periods, rows, points)

    def _solve(self, by_period: list[Ints]) -> None:
        """Solve those of each period's nodes that are new."""
        tasks, periods = [], self._problem.rep_periods
        for group in self._groups:
            own = (
                n
                for n, p in zip(by_period, periods, strict=True)
                if self._group_of[p.state] is group
            )
            new = group.unsolved(np.concatenate(list(own)).reshape(-1, self._entries))
            if len(new):
                count = max(-(-len(new) // _SPLITS_PER_TASK), 2 if len(new) > 16 else 1)
                tasks += [(group, part) for part in np.array_split(new, count)]
        for (group, splits), (values, kept, solves) in zip(
            tasks, self._work.map(SolvedNodes.solve, tasks), strict=True
        ):
            group.add(splits, values, kept)
            self.solves += solves
            self.effort += len(splits) * split_effort(group.group.solver)

    def _read(
        self, period: RepresentativePeriod, nodes: Ints
    ) -> tuple[Nodes, Ints, tuple[Floats, Floats]]:
        """The values at nodes [parent, node, station]; and the distinct ones' rows and cells."""
        flat = nodes.reshape(-1, nodes.shape[2])
        _, first, place = np.unique(keys_of(flat), return_index=True, return_inverse=True)
        points, spare_m = self._group_of[period.state].read(period.state, flat[first])
        duties, side_cost = cells_of(period, points)
        at = place.reshape(nodes.shape[:2]).T
        flow, lift, npsh = duties[:, at].transpose(3, 1, 2, 0)
        # The junctions that are critical at any node of a parent, each at all of its nodes.
        critical = points.critical[at]
        with np.errstate(invalid="ignore"):
            margin_m = spare_m[at[:, :, None, None], critical.transpose(1, 0, 2)]
            margin_m -= spare_m[at[:, :, None], critical][:, :, None]
        unknown = np.where(np.isnan(points.lift_m[:, 0]), np.nan, 0.0)
        side = points.flow_lps @ period.terms.per_lps + points.kept_kw @ period.terms.per_kept_kw
        violation = self._violations_m(points, at)
        found = Nodes(
            flow, lift, npsh, lift[:, :, None] - margin_m, violation, (side + unknown)[at]
        )
        return found, self._splits.add(flat[first]), (duties, side_cost)

    def _violations_m(self, points: Setpoints, at: Ints) -> Floats:
        """At the rows `at`, [node, parent]; NaN where it is not known.

        A lift far beyond every pump counts too, so that the measure rises steadily into the splits
        that are blocked.
        """
        lift_m, violation_m = points.lift_m.max(axis=1)[at], points.violation_m[at]
        is_blocked = np.isnan(lift_m) & (violation_m > self._beyond_m)
        blocking_m = np.where(is_blocked, violation_m, np.inf)
        lift_m = np.where(is_blocked, violation_m, np.minimum(lift_m, blocking_m.min(axis=0)))
        worst_m = np.fmax(lift_m - self._beyond_m, np.where(is_blocked, np.nan, violation_m))
        return np.where(points.unknown[at], np.nan, worst_m)
