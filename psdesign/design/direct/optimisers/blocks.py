"""A table's cells merged into blocks, on which most options are ruled out many times faster."""

import math

import numpy as np

from psdesign.design.direct.optimisers.exact import BranchAndBound
from psdesign.design.direct.optimisers.shortlist import Domain, Shortlist
from psdesign.design.direct.problem import DirectProblem
from psdesign.design.direct.split_table import SplitTable, take_cells, water_prices
from psdesign.jit import Floats, Ints
from psdesign.work import OutOfTime, Work

_WIDTHS = (0.12, 0.06, 0.03)  # of blocks, as shares of the supply
_WORTH_ENTRIES = 2e7  # options times cells, under which a table is searched as it is
_MIN_SHRINK = 3  # times fewer blocks than cells


def in_blocks(problem: DirectProblem, table: SplitTable, width: float) -> tuple[SplitTable, Ints]:
    """A relaxation of a table, on which no design costs more; and the `row` of each cell's block.

    Prices must be 0 or more.
    """
    flow, lift = table.duties[..., 0], table.duties[..., 1].clip(0)
    supply = np.zeros(len(table.stage))
    np.maximum.at(supply, table.rep_period, flow.sum(axis=0))
    places = (1 + flow / (width * supply.clip(1e-9)[table.rep_period])).astype(int) * (
        flow * lift > 0
    )
    keys = table.rep_period
    for place in places:
        keys = keys * (int(1 / width) + 3) + place
    order = np.argsort(keys, kind="stable")
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    duties = np.stack([flow, lift, -table.duties[..., 2]], axis=2).take(order, axis=1)
    tops = duties[..., :2] + (table.spans.take(order, axis=1) if table.spans.size else 0.0)
    low, high = np.minimum.reduceat(duties, first, axis=1), np.maximum.reduceat(tops, first, axis=1)
    low[..., 2] *= -1
    prices, rep_period = water_prices(problem.options, table), table.rep_period[order[first]]
    costs = table.side_cost + (prices[:, table.rep_period] * flow * lift).sum(axis=0)
    counted = (prices[:, rep_period] * low[..., 0] * low[..., 1]).sum(axis=0)
    blocks = table._replace(
        start=np.searchsorted(rep_period, np.arange(len(table.start))),
        rep_period=rep_period,
        row=keys[order[first]],
        duties=np.ascontiguousarray(low),
        side_cost=np.fmin.reduceat(costs[order], first) - counted,
        spans=np.ascontiguousarray(high - low[..., :2]),
    )
    return blocks, keys


def narrowed(
    problem: DirectProblem, table: SplitTable, domain: Domain, size: int, ceiling: float, work: Work
) -> tuple[Shortlist | None, float]:
    """An empty shortlist with only the options and cells that may be in a design under `ceiling`.

    It is None if there is no such design. The effort that this took comes with it.
    """
    effort, multipliers = 0.0, list[Floats]()
    for width in _WIDTHS if ceiling < math.inf and table.per_kw.min() >= 0 else ():
        if len(table.row) * sum(map(len, domain)) < _WORTH_ENTRIES or problem.stations > 8:
            break
        blocks, block_of = in_blocks(problem, table, width)
        if _MIN_SHRINK * len(blocks.row) > len(table.row) or work.clock.expired:
            break
        shortlist = Shortlist(problem, blocks, domain, 1, work, ceiling, multipliers)
        search = BranchAndBound(shortlist, math.inf)
        try:
            left, effort = search.survivors(), effort + search.effort
        except OutOfTime:
            break
        if left is None:
            return None, effort
        domain, multipliers = left.options, left.by_option
        table = take_cells(table, np.flatnonzero(np.isin(block_of, left.table.row)))
    return Shortlist(problem, table, domain, size, work, ceiling, multipliers), effort
