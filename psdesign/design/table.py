"""The candidate splits of every slot, as one flat table of cells, and what they cost."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psdesign.design.problem import Design, Kit, Slot, Terms
from psdesign.hydraulics.setpoint import Setpoints
from psdesign.jit import Floats, Ints, kernel
from psdesign.station.duty import Duty, Rules, meet_duty, needs_pumping
from psdesign.station.pump import Curve, curve_at
from psdesign.units import GRAVITY

_FLOW_SLACK = 1e-9
_POOR_EFFICIENCY = 0.2  # wire to water, of a pump at the low end of its range


class Table(NamedTuple):
    """A cell is one split in one slot. The cells of a slot lie together, in the order of rows."""

    start: Ints  # each slot's first cell, then the number of cells
    slot: Ints
    row: Ints
    duties: Floats  # [station, cell]: flow, lift, NPSH to spare
    side_cost: Floats  # water and kept pumps; infinite where a limit is broken
    per_kw: Floats  # [station, slot]
    rules: Floats  # a row for each slot


@kernel
def side_cost(flow: Floats, kept_kw: Floats, breach_m: float, terms: Terms) -> float:
    """What a split costs whatever the pumps are; infinite where it breaks a limit."""
    cost = 0.0 if breach_m <= 0 else math.inf
    for s in range(len(flow)):
        if (
            flow[s] > terms.most_flow[s] + _FLOW_SLACK
            or 0 < flow[s] < terms.least_flow[s] - _FLOW_SLACK
        ):
            return math.inf
        cost += flow[s] * terms.per_lps[s]
    for k in range(len(kept_kw)):
        cost += kept_kw[k] * terms.per_kept_kw[k]
    return cost


@kernel
def _side_costs(flow: Floats, kept_kw: Floats, breach_m: Floats, terms: Terms) -> Floats:
    costs = np.empty(len(flow))
    for row in range(len(flow)):
        costs[row] = side_cost(flow[row], kept_kw[row], breach_m[row], terms)
    return costs


def cells_of(
    slot: Slot, points: Setpoints, allowance_m: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """The duties and side costs of these setpoints, each given the benefit of its allowance."""
    slack = np.zeros(len(points.breach_m)) + allowance_m
    spare = points.suction_m + slack[:, None] - slot.terms.npsh_datum_m
    duties = np.stack([points.flow_lps.T, (points.lift_m - slack[:, None]).T, spare.T], axis=2)
    flows, kept = np.ascontiguousarray(points.flow_lps), np.ascontiguousarray(points.kept_kw)
    costs = _side_costs(flows, kept, points.breach_m - slack, slot.terms)
    if (slot.terms.per_kw < 0).any():  # the top of the allowance is then the cheaper end
        extra_kw = GRAVITY / 1000 * slot.terms.rules.specific_gravity * flows * 2 * slack[:, None]
        costs += extra_kw / _POOR_EFFICIENCY @ slot.terms.per_kw.clip(max=0)
    return duties, costs


def make_table(
    slots: Sequence[Slot], rows: Sequence[Ints], cells: Sequence[tuple[Floats, Floats]]
) -> Table:
    """Join each slot's cells, leaving out those that break a limit."""
    usable = [np.isfinite(costs) for _, costs in cells]
    counts = [int(mask.sum()) for mask in usable]
    return Table(
        start=np.cumsum([0, *counts]),
        slot=np.repeat(np.arange(len(slots)), counts),
        row=np.concatenate([r[mask] for r, mask in zip(rows, usable, strict=True)]),
        duties=np.ascontiguousarray(
            np.hstack([c[0][:, mask] for c, mask in zip(cells, usable, strict=True)])
        ),
        side_cost=np.concatenate([c[1][mask] for c, mask in zip(cells, usable, strict=True)]),
        per_kw=np.array([slot.terms.per_kw for slot in slots]).T.copy(),
        rules=np.array([slot.terms.rules for slot in slots]),
    )


def fixed_table(slots: Sequence[Slot], points: Setpoints) -> Table:
    """The table in which each slot has only its own row of `points`."""
    cells = [cells_of(slot, points[i : i + 1]) for i, slot in enumerate(slots)]
    return make_table(slots, [np.zeros(1, np.int64)] * len(slots), cells)


@kernel
def rules_at(rules: Floats, slot: int) -> Rules:
    return Rules(
        rules[slot, 0], rules[slot, 1], rules[slot, 2],
        rules[slot, 3], rules[slot, 4], rules[slot, 5],
    )  # fmt: skip


@kernel
def duty_at(duties: Floats, cell: int) -> Duty:
    return Duty(duties[cell, 0], duties[cell, 1], duties[cell, 2])


@kernel
def energy_cost(
    curve: Curve, rules: Rules, fixed: int, variable: int, duty: Duty, per_kw: float
) -> float:
    """A year's energy for one station in one cell; infinite where its pumps cannot do it."""
    if not needs_pumping(duty):
        return 0.0
    power = meet_duty(curve, rules, fixed, variable, duty).electric_kw
    return power * per_kw if power < math.inf else math.inf


@kernel
def add_energy_costs(kit: Kit, table: Table, station: int, option: int, costs: Floats) -> None:
    """Add one option's energy cost to each cell of `costs` that is still finite."""
    curve, duties = curve_at(kit.curves, kit.model[option]), table.duties[station]
    fixed, variable = kit.fixed[option], kit.variable[option]
    for slot in range(len(table.start) - 1):
        rules, per_kw = rules_at(table.rules, slot), table.per_kw[station, slot]
        for cell in range(table.start[slot], table.start[slot + 1]):
            if costs[cell] < math.inf:
                costs[cell] += energy_cost(
                    curve, rules, fixed, variable, duty_at(duties, cell), per_kw
                )


def cell_costs(kit: Kit, table: Table, design: Design, without: int | None = None) -> Floats:
    """What each cell costs with these pumps, or with all but one station's."""
    costs = table.side_cost.copy()
    for station in np.argsort(design, kind="stable").tolist():  # unbuilt sites rule out the most
        if station != without:
            add_energy_costs(kit, table, station, design[station], costs)
    return costs


@kernel
def cheapest(costs: Floats, start: Ints) -> tuple[Floats, Ints]:
    """The least cost in each slot, and its cell. Infinite, and -1, where there is none."""
    least, cells = np.full(len(start) - 1, math.inf), np.full(len(start) - 1, -1)
    for slot in range(len(least)):
        for cell in range(start[slot], start[slot + 1]):
            if costs[cell] < least[slot]:
                least[slot], cells[slot] = costs[cell], cell
    return least, cells


def cheapest_of_each_slot(table: Table, costs: Floats, most: int) -> Ints:
    """Up to `most` cells of finite cost from each slot."""
    picks = [
        first + np.argpartition(costs[first:stop], min(most, stop - first) - 1)[:most]
        for first, stop in pairwise(table.start)
        if stop > first
    ]
    cells = np.concatenate([np.zeros(0, np.int64), *picks])
    return cells[np.isfinite(costs[cells])]


def annual_cost(kit: Kit, table: Table, design: Design) -> float:
    """A design's cost when every slot takes its cheapest split."""
    least, _ = cheapest(cell_costs(kit, table, design), table.start)
    return float(least.sum() + kit.yearly[range(len(design)), design].sum())


def take_cells(table: Table, cells: Ints) -> Table:
    """The table of only these cells, which must be grouped by slot."""
    slot = table.slot[cells]
    return table._replace(
        start=np.searchsorted(slot, np.arange(len(table.start))),
        slot=slot,
        row=table.row[cells],
        duties=np.take(table.duties, cells, axis=1),
        side_cost=table.side_cost[cells],
    )
