"""The candidate splits of every representative period, as one flat table, and what they cost."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psdesign.design.direct.problem import OptionArrays, PeriodTerms, RepresentativePeriod
from psdesign.jit import Floats, Ints, formula, loop
from psdesign.simulation.setpoint import Setpoints
from psdesign.station.choices.options import Design, StationOptions
from psdesign.station.operation.duty import Duty, OperatingLimits, needs_pumping
from psdesign.station.operation.duty_box import DutyBox, is_point
from psdesign.station.operation.running import Pumps, best_running, least_running_power, pumps_at
from psdesign.units import GRAVITY

_FLOW_TOLERANCE_LPS = 1e-9


class SplitTable(NamedTuple):
    """A table of *cells*. A cell is one flow split in one representative period.

    The cells of a period are contiguous, in the order of their rows in the maps. In a table with
    `spans`, a cell stands for a set of splits, and its costs are lower bounds over that set.
    """

    start: Ints  # each representative period's first cell, then the number of cells
    rep_period: Ints  # of each cell
    row: Ints  # of each cell's split, in the maps
    duties: Floats  # [station, cell, 3]: flow (L/s), lift (m), NPSH available less the margin (m)
    side_cost: (
        Floats  # [cell]: annual cost of water and kept pumps; infinite where a limit is broken
    )
    per_kw: Floats  # [station, rep_period]: annual cost of one electric kW
    rules: Floats  # [rep_period, field of OperatingLimits]
    stage: Ints  # of each representative period
    spans: Floats  # [station, cell, 2]: how far the flow and the lift may rise; or with no cells


@formula
def side_cost(flow: Floats, kept_kw: Floats, violation_m: float, terms: PeriodTerms) -> float:
    """A split's annual cost of water and of kept pumps; infinite where it violates a limit.

    This part of the cost is the same for every design. `flow` is by station, in L/s.
    """
    cost = 0.0 if violation_m <= 0 else math.inf
    for s in range(len(flow)):
        if (
            flow[s] > terms.max_flow[s] + _FLOW_TOLERANCE_LPS
            or 0 < flow[s] < terms.min_flow[s] - _FLOW_TOLERANCE_LPS
        ):
            return math.inf
        cost += flow[s] * terms.per_lps[s]
    for k in range(len(kept_kw)):
        cost += kept_kw[k] * terms.per_kept_kw[k]
    return cost


@loop
def _fill_side_costs(
    flow: Floats, kept_kw: Floats, violation_m: Floats, terms: PeriodTerms, costs: Floats
) -> None:
    for row in range(len(flow)):
        costs[row] = side_cost(flow[row], kept_kw[row], violation_m[row], terms)


def cells_of(rep_period: RepresentativePeriod, points: Setpoints) -> tuple[Floats, Floats]:
    """The duties [station, row, 3] and side costs [row] of these setpoints in one period."""
    terms = rep_period.terms
    duties = np.empty((points.flow_lps.shape[1], len(points.flow_lps), 3))
    duties[..., 0], duties[..., 1] = points.flow_lps.T, points.lift_m.T
    cycling = terms.cycling[:, 0] > 0
    duties[cycling, :, :2] = terms.cycling[cycling, None]
    duties[..., 1] += terms.head_margin_m
    duties[..., 2] = (points.suction_m - terms.npsh_datum_m).T
    flows, kept_kw = np.ascontiguousarray(points.flow_lps), np.ascontiguousarray(points.kept_kw)
    costs = np.empty(len(flows))
    _fill_side_costs(flows, kept_kw, points.violation_m.copy(), terms, costs)
    return duties, costs


def make_table(
    rep_periods: Sequence[RepresentativePeriod],
    rows: Sequence[Ints],
    cells: Sequence[tuple[Floats, Floats]],
) -> SplitTable:
    """Join the periods' cells into one table, leaving out those that violate a limit.

    For each period, `cells` has the result of `cells_of`, and `rows` those splits' row numbers.
    """
    usable = [np.isfinite(costs) for _, costs in cells]
    counts = [int(mask.sum()) for mask in usable]
    return SplitTable(
        start=np.cumsum([0, *counts]),
        rep_period=np.repeat(np.arange(len(rep_periods)), counts),
        row=np.concatenate([r[mask] for r, mask in zip(rows, usable, strict=True)]),
        duties=np.ascontiguousarray(
            np.hstack([c[0][:, mask] for c, mask in zip(cells, usable, strict=True)])
        ),
        side_cost=np.concatenate([c[1][mask] for c, mask in zip(cells, usable, strict=True)]),
        per_kw=np.array([rep_period.terms.per_kw for rep_period in rep_periods]).T.copy(),
        rules=np.array([rep_period.terms.rules for rep_period in rep_periods]),
        stage=np.array([rep_period.terms.stage for rep_period in rep_periods], np.int64),
        spans=np.empty((len(cells[0][0]), 0, 2)),
    )


def fixed_table(rep_periods: Sequence[RepresentativePeriod], points: Setpoints) -> SplitTable:
    """The table with no choice of split: representative period i has only row i of `points`."""
    cells = [cells_of(rep_period, points[i : i + 1]) for i, rep_period in enumerate(rep_periods)]
    return make_table(rep_periods, [np.zeros(1, np.int64)] * len(rep_periods), cells)


@formula
def rules_at(rules: Floats, rep_period: int) -> OperatingLimits:
    """One period's operating limits, from `SplitTable.rules`."""
    return OperatingLimits(
        rules[rep_period, 0], rules[rep_period, 1], rules[rep_period, 2],
        rules[rep_period, 3], rules[rep_period, 4], rules[rep_period, 5],
        rules[rep_period, 6], rules[rep_period, 7], rules[rep_period, 8],
    )  # fmt: skip


@formula
def duty_at(duties: Floats, cell: int) -> Duty:
    """One cell's duty, from one station's part of `SplitTable.duties`."""
    return Duty(duties[cell, 0], duties[cell, 1], duties[cell, 2])


@formula
def energy_cost(pumps: Pumps, rules: OperatingLimits, duty: Duty, per_kw: float) -> float:
    """One station's annual energy cost in one cell; infinite if its pumps cannot meet the duty."""
    if not needs_pumping(duty):
        return 0.0
    power = best_running(pumps, rules, duty)[0]
    return power * per_kw if power < math.inf else math.inf


@formula
def box_at(duties: Floats, spans: Floats, cell: int) -> DutyBox:
    """One cell's duties, from one station's part of `SplitTable.duties` and of `spans`."""
    low = duty_at(duties, cell)
    if len(spans):
        return DutyBox(low, low.flow_lps + spans[cell, 0], low.lift_m + spans[cell, 1])
    return DutyBox(low, low.flow_lps, low.lift_m)


@loop
def least_energy_cost(pumps: Pumps, rules: OperatingLimits, box: DutyBox, per_kw: float) -> float:
    """`energy_cost` for a box of one duty. For a wider one, whose price is 0 or more, a bound."""
    if is_point(box) or not needs_pumping(box.low):
        return energy_cost(pumps, rules, box.low, per_kw)
    power = least_running_power(pumps, rules, box)
    return power * per_kw if power < math.inf else math.inf


@loop
def add_energy_costs(
    arrays: OptionArrays, table: SplitTable, station: int, option: int, costs: Floats
) -> None:
    """Add one option's energy cost to each cell of `costs` that is still finite."""
    duties, spans = table.duties[station], table.spans[station]
    for rep_period in range(len(table.start) - 1):
        pumps = pumps_at(arrays.curves, arrays.members, option, table.stage[rep_period])
        rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
        for cell in range(table.start[rep_period], table.start[rep_period + 1]):
            if costs[cell] < math.inf:
                costs[cell] += least_energy_cost(pumps, rules, box_at(duties, spans, cell), per_kw)


def cell_costs(
    arrays: OptionArrays, table: SplitTable, design: Design, without: int | None = None
) -> Floats:
    """Each cell's annual running cost with this design, less the energy of station `without`."""
    costs = table.side_cost.copy()
    for station in np.argsort(design, kind="stable").tolist():  # unbuilt sites rule out the most
        if station != without:
            add_energy_costs(arrays, table, station, design[station], costs)
    return costs


@loop
def _find_cheapest(costs: Floats, start: Ints, min_costs: Floats, cells: Ints) -> None:
    for rep_period in range(len(min_costs)):
        least, where = math.inf, -1
        for cell in range(start[rep_period], start[rep_period + 1]):
            if costs[cell] < least:
                least, where = costs[cell], cell
        min_costs[rep_period], cells[rep_period] = least, where


def cheapest(costs: Floats, start: Ints) -> tuple[Floats, Ints]:
    """Each representative period's minimum cost, and its cell; infinity and -1 if it has none."""
    min_costs, cells = np.empty(len(start) - 1), np.empty(len(start) - 1, np.int64)
    _find_cheapest(costs, start, min_costs, cells)
    return min_costs, cells


def cheapest_of_each_period(table: SplitTable, costs: Floats, max_cells: int) -> Ints:
    """The cheapest cells of finite cost, up to `max_cells` from each representative period."""
    picks = [
        first + np.argpartition(costs[first:stop], min(max_cells, stop - first) - 1)[:max_cells]
        for first, stop in pairwise(table.start)
        if stop > first
    ]
    cells = np.concatenate([np.zeros(0, np.int64), *picks])
    return cells[np.isfinite(costs[cells])]


def annual_cost(arrays: OptionArrays, table: SplitTable, design: Design) -> float:
    """A design's annual cost, capital included, when every period takes its cheapest split."""
    min_costs, _ = cheapest(cell_costs(arrays, table, design), table.start)
    return float(min_costs.sum() + arrays.yearly[range(len(design)), design].sum())


def take_cells(table: SplitTable, cells: Ints) -> SplitTable:
    """The table of only these cells, which must be in order of representative period."""
    rep_period = table.rep_period[cells]
    return table._replace(
        start=np.searchsorted(rep_period, np.arange(len(table.start))),
        rep_period=rep_period,
        row=table.row[cells],
        duties=np.take(table.duties, cells, axis=1),
        side_cost=table.side_cost[cells],
        spans=np.take(table.spans, cells, axis=1) if table.spans.size else table.spans,
    )


def joined(tables: Sequence[SplitTable]) -> tuple[SplitTable, Ints]:
    """The cells of several tables in one; and where each was, counting through them in turn."""
    whole = tables[0]._replace(
        rep_period=np.concatenate([table.rep_period for table in tables]),
        row=np.concatenate([table.row for table in tables]),
        duties=np.hstack([table.duties for table in tables]),
        side_cost=np.concatenate([table.side_cost for table in tables]),
        spans=np.hstack([table.spans for table in tables]),
    )
    order = np.argsort(whole.rep_period, kind="stable")
    return take_cells(whole, order), order


def water_prices(options: StationOptions, table: SplitTable) -> Floats:
    """The least annual cost of 1 L/s lifted 1 m, by any pump; [station, rep_period]."""
    rules = OperatingLimits(*table.rules[0])
    efficiency = options.best_efficiency * rules.motor_efficiency
    return table.per_kw * GRAVITY / 1000 * rules.specific_gravity / efficiency
