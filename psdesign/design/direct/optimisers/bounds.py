"""Lagrangian lower bounds on the cost of sets of designs.

Each option's annual capital cost is divided into *multipliers*, one for each representative period.
A station's *cell bound* is the minimum, over its options, of energy cost in that cell plus
multiplier. Adding up the stations' cell bounds and taking each period's cheapest cell gives a cost
that no design from those options can beat.

Any division gives a valid bound. The best, given the other stations' cell bounds, makes an option's
cheapest cell cost the same in every period. Setting it so, station by station, is coordinate ascent
on the Lagrangian dual, and is far tighter than shares that all options have in common.

Where the price is negative, a station still runs the pumps that draw the least power. More
installed pumps can then cost more, and a pump without losses is no bound, so no short cut is taken.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psdesign.design.direct.problem import OptionArrays
from psdesign.design.direct.split_table import (
    SplitTable,
    box_at,
    cheapest,
    least_energy_cost,
    rules_at,
    take_cells,
)
from psdesign.jit import Floats, Ints, formula, loop
from psdesign.pumps.curve import bep_efficiency, curve_at, water_kw
from psdesign.station.operation.duty import (
    Duty,
    OperatingLimits,
    max_flow,
    max_pumps,
    min_pumps,
    needs_pumping,
)
from psdesign.station.operation.duty_box import least_power
from psdesign.station.operation.running import (
    FIXED,
    MODEL,
    VARIABLE,
    min_power_ratio,
    pumps_at,
    working_range,
)
from psdesign.units import GRAVITY
from psdesign.work import Clock, Work

_MIN_WEIGHT = 1e-3  # so that the shares are defined even where no period needs pumping
_TASKS = 4  # that a large kernel is cut into, whatever the number of workers
_MIN_SHARED = 200_000  # options times cells, under which threads cost more than they save
# Options times cells that are priced without a look at the clock: one by one, and model by model.
_UNINTERRUPTED, _MAX_UNCHECKED = 10_000_000, 50_000_000


def in_portions(table: SplitTable, options: Ints, clock: Clock) -> Iterator[Ints]:
    """Places in `options`, so many as take a moment. Raises OutOfTime between two portions."""
    size = max(_UNINTERRUPTED // max(len(table.row), 1), 1)
    for first in range(0, len(options), size):
        if first:
            clock.check()
        yield np.arange(first, min(first + size, len(options)))


def _task_count(table: SplitTable, options: Ints) -> int:
    return _TASKS if len(table.row) * len(options) >= _MIN_SHARED else 1


def initial_capital_shares(table: SplitTable) -> Floats:
    """Each representative period's first share of the capital cost. The shares add up to 1.

    They lean on the periods that need the most power, since those size the pumps.
    """
    power = (table.duties[:, :, 0] * table.duties[:, :, 1].clip(0)).sum(axis=0)
    filled = np.diff(table.start) > 0
    min_power = np.zeros(len(filled))
    min_power[filled] = np.minimum.reduceat(power, table.start[:-1][filled])
    weights = (min_power / max(min_power.max(), 1e-9)) ** 2 + _MIN_WEIGHT
    return np.asarray(weights / weights.sum())


@formula
def ideal_cost(duty: Duty, rules: OperatingLimits, per_kw: float) -> float:
    """The energy cost with a pump of no losses."""
    power = water_kw(duty.flow_lps, duty.lift_m, rules.specific_gravity) / rules.motor_efficiency
    return power * per_kw if needs_pumping(duty) else 0.0


@loop
def _tabulate_multipliers(
    members: Ints, stage: int, options: Ints, multipliers: Floats, by_mix: Floats, by_count: Floats
) -> None:
    """The minimum multiplier among the options that have enough pumps installed.

    `by_mix` is [model, fixed running, variable running], and `by_count` is [model, pumps running].
    Both come filled with infinity.
    """
    for i in range(len(options)):
        row = members[options[i], stage, 0]
        at = row[MODEL], row[FIXED], row[VARIABLE]
        by_mix[at] = min(by_mix[at], multipliers[i])
    models, size = by_count.shape
    for model in range(models):
        for k in range(size - 1, -1, -1):
            for n in range(size - 1 - k, -1, -1):
                by_mix[model, k, n] = min(
                    by_mix[model, k, n], by_mix[model, k + 1, n], by_mix[model, k, n + 1]
                )
                by_count[model, k + n] = min(by_count[model, k + n], by_mix[model, k, n])


@loop
def _fill_for_one_model(
    curves: Floats, table: SplitTable, station: int, rep_period: int, by_mix: Floats,
    by_count: Floats, order: Ints, traits: Floats, cell_bounds: Floats,
) -> None:  # fmt: skip
    """One period's bounds where it must pump, for options of one model at a price of 0 or more.

    They share the pricing of each running set. `order` has the models on offer, and `traits` is
    room for what rules most of them out, [model, 3].
    """
    duties, spans, size = table.duties[station], table.spans[station], by_count.shape[1]
    rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
    for model in order:
        curve = curve_at(curves, model)
        traits[model, 0], traits[model, 1] = 1 / bep_efficiency(curve), curve.shutoff_head
        traits[model, 2] = (1 - 1e-9) / (max_flow(curve, rules) * curve.bep_flow)
    for cell in range(table.start[rep_period], table.start[rep_period + 1]):
        box = box_at(duties, spans, cell)
        duty, widest = box.low, Duty(box.max_flow_lps, box.low.lift_m, 0.0)
        if not needs_pumping(duty):
            continue
        ideal, best, best_place = ideal_cost(duty, rules, per_kw), math.inf, 0
        for place in range(len(order)):
            model = order[place]
            min_energy, fewest = ideal * traits[model, 0], 1 + int(duty.flow_lps * traits[model, 2])
            if traits[model, 1] <= duty.lift_m or fewest >= size:
                continue
            if min_energy + by_count[model, fewest] >= best:
                continue
            curve = curve_at(curves, model)
            for total in range(min_pumps(curve, rules, duty), size):
                if min_energy + by_count[model, total] >= best:
                    break
                if total > max_pumps(curve, rules, widest):
                    break
                for k in range(total + 1):
                    multiplier = by_mix[model, k, total - k]
                    if min_energy / (1.0 if k else rules.drive_efficiency) + multiplier < best:
                        power = least_power(curve, rules, k, total - k, box)
                        if power < math.inf and power * per_kw + multiplier < best:
                            best, best_place = power * per_kw + multiplier, place
        cell_bounds[cell] = best
        if best_place:  # the next cell is a neighbour, so its winner is likely the same
            order[0], order[best_place] = order[best_place], order[0]


@loop
def _lower_one_by_one(
    arrays: OptionArrays, table: SplitTable, station: int, rep_period: int, options: Ints,
    multipliers: Floats, cell_bounds: Floats,
) -> None:  # fmt: skip
    """Lower one period's `cell_bounds` to what these options give, each priced by itself."""
    duties, spans = table.duties[station], table.spans[station]
    rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
    for i in range(len(options)):
        pumps = pumps_at(arrays.curves, arrays.members, options[i], table.stage[rep_period])
        ratio, multiplier = min_power_ratio(pumps, rules), multipliers[i]
        for cell in range(table.start[rep_period], table.start[rep_period + 1]):
            box = box_at(duties, spans, cell)
            least = ideal_cost(box.low, rules, per_kw) * ratio if per_kw >= 0 else -math.inf
            if least + multiplier < cell_bounds[cell]:
                cost = least_energy_cost(pumps, rules, box, per_kw) + multiplier
                cell_bounds[cell] = min(cell_bounds[cell], cost)


def _fill_periods(
    arrays: OptionArrays, table: SplitTable, station: int, options: Ints, multipliers: Floats,
    rep_periods: Ints, cell_bounds: Floats, clock: Clock,
) -> None:  # fmt: skip
    """Write a station's lower bound into `cell_bounds`, for each cell of these periods."""
    is_mix, (models, size, _) = arrays.members[options, -1, 1, MODEL] >= 0, arrays.option.shape
    for period in rep_periods.tolist():
        if len(table.row) * len(options) > _MAX_UNCHECKED:
            clock.check()
        own, is_apart = multipliers[:, period], is_mix | (table.per_kw[station, period] < 0)
        cells = cell_bounds[table.start[period] : table.start[period + 1]]
        cells[:] = own[~is_apart].min(initial=math.inf)
        by_mix, by_count = (
            np.full((models, size + 1, size + 1), np.inf),
            np.full((models, size), np.inf),
        )
        _tabulate_multipliers(
            arrays.members,
            table.stage[period],
            options[~is_apart],
            own[~is_apart],
            by_mix,
            by_count,
        )
        order, traits = np.flatnonzero(by_count[:, 1] < math.inf), np.empty((models, 3))
        _fill_for_one_model(
            arrays.curves, table, station, period, by_mix, by_count, order, traits, cell_bounds
        )
        if is_apart.any():
            _lower_one_by_one(
                arrays, table, station, period, options[is_apart], own[is_apart], cell_bounds
            )


def station_cell_bounds(
    arrays: OptionArrays, table: SplitTable, station: int, options: Ints, multipliers: Floats,
    work: Work,
) -> Floats:  # fmt: skip
    """A station's lower bound in every cell. `multipliers` is [option, rep_period].

    Like `option_bounds`, it raises OutOfTime if the clock runs out during a long computation.
    """
    cell_bounds, periods = np.empty(len(table.row)), np.arange(len(table.stage))
    count = min(_task_count(table, options), len(periods))
    tasks = [
        (arrays, table, station, options, multipliers, periods[i::count], cell_bounds, work.clock)
        for i in range(count)
    ]
    work.map(_fill_periods, tasks)
    return cell_bounds


class RankedCells(NamedTuple):
    """The cells that a design under some cutoff may use, in order of `totals` in each period."""

    table: SplitTable
    other_costs: Floats  # a lower bound on all costs but one station's
    totals: Floats  # that plus the station's cell bounds, under its present multipliers
    min_totals: Floats  # of each period


def ranked_cells(
    table: SplitTable, other_costs: Floats, totals: Floats, cutoff: float
) -> RankedCells:
    """For `option_bounds`, which then looks at few cells."""
    min_totals = cheapest(totals, table.start)[0]
    limits = np.full(len(min_totals), -math.inf)
    if min_totals.sum() < cutoff:
        limits = min_totals + (cutoff - min_totals.sum())
    order = []
    for limit, (first, stop) in zip(limits, pairwise(table.start), strict=True):
        cells = first + np.flatnonzero(totals[first:stop] < limit)
        order.append(cells[np.argsort(totals[cells])])
    cells = np.concatenate(order)
    return RankedCells(take_cells(table, cells), other_costs[cells], totals[cells], min_totals)


def option_bounds(
    arrays: OptionArrays, ranked: RankedCells, station: int, options: Ints, multipliers: Floats,
    cutoff: float, work: Work,
) -> Floats:  # fmt: skip
    """For each of a station's options, a lower bound on the cost of any design that has it.

    That is its capital cost plus, for each period, the minimum over cells of its energy cost and
    the other costs. The bound is infinite where it would reach `cutoff`, which most options do in
    the first period or two. The others' `multipliers` are overwritten with their best values.
    """
    min_totals, count = ranked.min_totals, _task_count(ranked.table, options)
    bounds = np.full(len(options), min_totals.sum())

    def raise_part(places: Ints) -> None:
        scratch = np.argsort(-min_totals), np.empty(len(min_totals))
        for part in (places[each] for each in in_portions(ranked.table, places, work.clock)):
            shares, raised = multipliers[part], bounds[part]
            _raise_bounds(arrays, station, options[part], shares, *ranked, *scratch, cutoff, raised)
            multipliers[part], bounds[part] = shares, raised

    if min_totals.sum() < cutoff:
        work.map(raise_part, [(np.arange(i, len(options), count),) for i in range(count)])
    return np.where(bounds < cutoff, bounds, math.inf)


@loop
def _raise_bounds(
    arrays: OptionArrays, station: int, options: Ints, multipliers: Floats,
    table: SplitTable, other_costs: Floats, totals: Floats,
    min_totals: Floats, period_order: Ints, energies: Floats, cutoff: float, bounds: Floats,
) -> None:  # fmt: skip
    """The loop of `option_bounds`, on a table whose cells are in order of `totals`."""
    rep_periods, duties, spans = multipliers.shape[1], table.duties[station], table.spans[station]
    for i in range(len(options)):
        for turn in range(rep_periods):
            rep_period = period_order[turn]
            rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
            pumps = pumps_at(arrays.curves, arrays.members, options[i], table.stage[rep_period])
            power_ratio, multiplier = min_power_ratio(pumps, rules), multipliers[i, rep_period]
            least_lps, most_lps, top_m = working_range(pumps, rules)
            limit = best = min_totals[rep_period] + cutoff - bounds[i]
            for cell in range(table.start[rep_period], table.start[rep_period + 1]):
                if totals[cell] >= best:
                    break
                box, rest = box_at(duties, spans, cell), other_costs[cell] + multiplier
                low = box.low
                if needs_pumping(low) and (
                    low.lift_m > top_m or low.flow_lps > most_lps or box.max_flow_lps < least_lps
                ):
                    continue
                if per_kw < 0 or rest + ideal_cost(low, rules, per_kw) * power_ratio < best:
                    best = min(best, rest + least_energy_cost(pumps, rules, box, per_kw))
            if not best < limit:
                bounds[i] = math.inf
                # Try this period first from now on, as it may rule out the next option too.
                period_order[0], period_order[turn] = rep_period, period_order[0]
                break
            bounds[i] += best - min_totals[rep_period]
            energies[rep_period] = best - multiplier
        for rep_period in range(rep_periods if bounds[i] < math.inf else 0):
            multipliers[i, rep_period] = bounds[i] / rep_periods - energies[rep_period]


def ideal_costs(table: SplitTable) -> Floats:
    """Each cell's cost if the pumps had no losses."""
    flow, lift = table.duties[..., 0], table.duties[..., 1].clip(0)
    rules = OperatingLimits(*table.rules[0])
    kw = GRAVITY / 1000 * rules.specific_gravity / rules.motor_efficiency * flow * lift
    return np.asarray(
        table.side_cost + ((table.per_kw + 1e-9)[:, table.rep_period] * kw).sum(axis=0)
    )
