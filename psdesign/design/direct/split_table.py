"""The candidate splits of every slot, as one flat table of cells, and what they cost."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psdesign.design.direct.problem import OptionArrays, PeriodTerms, RepresentativePeriod
from psdesign.jit import Floats, Ints, kernel
from psdesign.pumps.curve import PumpCurve, curve_at
from psdesign.simulation.setpoint import Setpoints
from psdesign.station.duty import Duty, OperatingLimits, meet_duty, needs_pumping
from psdesign.station.options import Design
from psdesign.units import GRAVITY

_FLOW_SLACK = 1e-9
_POOR_EFFICIENCY = 0.2  # wire to water, of a pump at the low end of its range


class SplitTable(NamedTuple):
    """A cell is one split in one slot. The cells of a slot lie together, in the order of rows."""

    start: Ints  # each slot's first cell, then the number of cells
    rep_period: Ints
    row: Ints
    duties: Floats  # [station, cell]: flow, lift, NPSH to spare
    side_cost: Floats  # water and kept pumps; infinite where a limit is broken
    per_kw: Floats  # [station, slot]
    rules: Floats  # a row for each slot


@kernel
def side_cost(flow: Floats, kept_kw: Floats, violation_m: float, terms: PeriodTerms) -> float:
    """What a split costs whatever the pumps are; infinite where it breaks a limit."""
    cost = 0.0 if violation_m <= 0 else math.inf
    for s in range(len(flow)):
        if (
            flow[s] > terms.max_flow[s] + _FLOW_SLACK
            or 0 < flow[s] < terms.min_flow[s] - _FLOW_SLACK
        ):
            return math.inf
        cost += flow[s] * terms.per_lps[s]
    for k in range(len(kept_kw)):
        cost += kept_kw[k] * terms.per_kept_kw[k]
    return cost


@kernel
def _side_costs(flow: Floats, kept_kw: Floats, violation_m: Floats, terms: PeriodTerms) -> Floats:
    costs = np.empty(len(flow))
    for row in range(len(flow)):
        costs[row] = side_cost(flow[row], kept_kw[row], violation_m[row], terms)
    return costs


def cells_of(
    rep_period: RepresentativePeriod, points: Setpoints, allowance_m: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """The duties and side costs of these setpoints, each given the benefit of its allowance."""
    slack = np.zeros(len(points.violation_m)) + allowance_m
    spare = points.suction_m + slack[:, None] - rep_period.terms.npsh_datum_m
    duties = np.stack([points.flow_lps.T, (points.lift_m - slack[:, None]).T, spare.T], axis=2)
    flows, kept = np.ascontiguousarray(points.flow_lps), np.ascontiguousarray(points.kept_kw)
    costs = _side_costs(flows, kept, points.violation_m - slack, rep_period.terms)
    if (rep_period.terms.per_kw < 0).any():  # the top of the allowance is then the cheaper end
        extra_kw = (
            GRAVITY / 1000 * rep_period.terms.rules.specific_gravity * flows * 2 * slack[:, None]
        )
        costs += extra_kw / _POOR_EFFICIENCY @ rep_period.terms.per_kw.clip(max=0)
    return duties, costs


def make_table(
    rep_periods: Sequence[RepresentativePeriod],
    rows: Sequence[Ints],
    cells: Sequence[tuple[Floats, Floats]],
) -> SplitTable:
    """Join each slot's cells, leaving out those that break a limit."""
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
    )


def fixed_table(rep_periods: Sequence[RepresentativePeriod], points: Setpoints) -> SplitTable:
    """The table in which each slot has only its own row of `points`."""
    cells = [cells_of(rep_period, points[i : i + 1]) for i, rep_period in enumerate(rep_periods)]
    return make_table(rep_periods, [np.zeros(1, np.int64)] * len(rep_periods), cells)


@kernel
def rules_at(rules: Floats, rep_period: int) -> OperatingLimits:
    return OperatingLimits(
        rules[rep_period, 0], rules[rep_period, 1], rules[rep_period, 2],
        rules[rep_period, 3], rules[rep_period, 4], rules[rep_period, 5],
    )  # fmt: skip


@kernel
def duty_at(duties: Floats, cell: int) -> Duty:
    return Duty(duties[cell, 0], duties[cell, 1], duties[cell, 2])


@kernel
def energy_cost(
    curve: PumpCurve, rules: OperatingLimits, fixed: int, variable: int, duty: Duty, per_kw: float
) -> float:
    """A year's energy for one station in one cell; infinite where its pumps cannot do it."""
    if not needs_pumping(duty):
        return 0.0
    power = meet_duty(curve, rules, fixed, variable, duty).electric_kw
    return power * per_kw if power < math.inf else math.inf


@kernel
def add_energy_costs(
    arrays: OptionArrays, table: SplitTable, station: int, option: int, costs: Floats
) -> None:
    """Add one option's energy cost to each cell of `costs` that is still finite."""
    curve, duties = curve_at(arrays.curves, arrays.model[option]), table.duties[station]
    fixed, variable = arrays.fixed[option], arrays.variable[option]
    for rep_period in range(len(table.start) - 1):
        rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
        for cell in range(table.start[rep_period], table.start[rep_period + 1]):
            if costs[cell] < math.inf:
                costs[cell] += energy_cost(
                    curve, rules, fixed, variable, duty_at(duties, cell), per_kw
                )


def cell_costs(
    arrays: OptionArrays, table: SplitTable, design: Design, without: int | None = None
) -> Floats:
    """What each cell costs with these pumps, or with all but one station's."""
    costs = table.side_cost.copy()
    for station in np.argsort(design, kind="stable").tolist():  # unbuilt sites rule out the most
        if station != without:
            add_energy_costs(arrays, table, station, design[station], costs)
    return costs


@kernel
def cheapest(costs: Floats, start: Ints) -> tuple[Floats, Ints]:
    """The least cost in each slot, and its cell. Infinite, and -1, where there is none."""
    least, cells = np.full(len(start) - 1, math.inf), np.full(len(start) - 1, -1)
    for rep_period in range(len(least)):
        for cell in range(start[rep_period], start[rep_period + 1]):
            if costs[cell] < least[rep_period]:
                least[rep_period], cells[rep_period] = costs[cell], cell
    return least, cells


def cheapest_of_each_period(table: SplitTable, costs: Floats, most: int) -> Ints:
    """Up to `most` cells of finite cost from each slot."""
    picks = [
        first + np.argpartition(costs[first:stop], min(most, stop - first) - 1)[:most]
        for first, stop in pairwise(table.start)
        if stop > first
    ]
    cells = np.concatenate([np.zeros(0, np.int64), *picks])
    return cells[np.isfinite(costs[cells])]


def annual_cost(arrays: OptionArrays, table: SplitTable, design: Design) -> float:
    """A design's cost when every slot takes its cheapest split."""
    least, _ = cheapest(cell_costs(arrays, table, design), table.start)
    return float(least.sum() + arrays.yearly[range(len(design)), design].sum())


def take_cells(table: SplitTable, cells: Ints) -> SplitTable:
    """The table of only these cells, which must be grouped by slot."""
    rep_period = table.rep_period[cells]
    return table._replace(
        start=np.searchsorted(rep_period, np.arange(len(table.start))),
        rep_period=rep_period,
        row=table.row[cells],
        duties=np.take(table.duties, cells, axis=1),
        side_cost=table.side_cost[cells],
    )
