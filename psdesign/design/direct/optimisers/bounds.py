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

import numpy as np
from numpy.typing import NDArray

from psdesign.design.direct.problem import OptionArrays
from psdesign.design.direct.split_table import (
    SplitTable,
    box_at,
    duty_at,
    least_energy_cost,
    rules_at,
)
from psdesign.jit import Floats, Ints, kernel
from psdesign.pumps.curve import bep_efficiency, curve_at, water_kw
from psdesign.station.duty import (
    Duty,
    OperatingLimits,
    max_flow,
    max_pumps,
    min_pumps,
    needs_pumping,
    run_pumps,
)
from psdesign.station.duty_box import least_power
from psdesign.station.running import FIXED, MODEL, VARIABLE, min_power_ratio, pumps_at

Energies = NDArray[np.float32]  # [option, cell]; single precision, to halve the memory
_MIN_WEIGHT = 1e-3  # so that the shares are defined even where no period needs pumping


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


@kernel
def ideal_cost(duty: Duty, rules: OperatingLimits, per_kw: float) -> float:
    """The energy cost with a pump of no losses."""
    power = water_kw(duty.flow_lps, duty.lift_m, rules.specific_gravity) / rules.motor_efficiency
    return power * per_kw if needs_pumping(duty) else 0.0


@kernel
def _fill_min_multipliers(by_mix: Floats, by_count: Floats) -> None:
    """Tabulate the minimum multiplier among the options that have enough pumps installed.

    `by_mix` is [model, fixed, variable]. It comes with the multiplier for exactly those pumps
    installed, and leaves with that for those running. `by_count` is [model, pumps running].
    """
    by_count[:] = math.inf
    models, size = by_count.shape
    for model in range(models):
        for k in range(size - 1, -1, -1):
            for n in range(size - 1 - k, -1, -1):
                by_mix[model, k, n] = min(
                    by_mix[model, k, n], by_mix[model, k + 1, n], by_mix[model, k, n + 1]
                )
                by_count[model, k + n] = min(by_count[model, k + n], by_mix[model, k, n])


@kernel
def _fill_cell_bounds_at_negative_price(
    arrays: OptionArrays,
    table: SplitTable,
    station: int,
    multiplier_of: Floats,
    idle_bound: float,
    rep_period: int,
    cell_bounds: Floats,
) -> None:
    """One period's bounds, by pricing every option. `multiplier_of` is [model, fixed, variable]."""
    models, size = len(arrays.curves), arrays.option.shape[1]
    offered = np.array([multiplier_of[model].min() < math.inf for model in range(models)])
    rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
    min_kw = np.empty((size, size))  # with [fixed, variable] installed
    for cell in range(table.start[rep_period], table.start[rep_period + 1]):
        duty = duty_at(table.duties[station], cell)
        cell_bounds[cell] = math.inf if needs_pumping(duty) else idle_bound
        for model in range(models if needs_pumping(duty) else 0):
            curve = curve_at(arrays.curves, model)
            min_running = min_pumps(curve, rules, duty)
            if not offered[model] or min_running >= size:
                continue
            max_running = max_pumps(curve, rules, duty)
            for total in range(min_running, size):
                for k in range(total + 1):
                    n, power = total - k, math.inf
                    if total <= max_running:
                        power = run_pumps(curve, rules, k, n, duty).electric_kw
                    if total > min_running and k > 0:
                        power = min(power, min_kw[k - 1, n])
                    if total > min_running and n > 0:
                        power = min(power, min_kw[k, n - 1])
                    min_kw[k, n] = power
                    if power < math.inf:
                        cell_bounds[cell] = min(
                            cell_bounds[cell], power * per_kw + multiplier_of[model, k, n]
                        )


@kernel
def _fill_for_one_model(
    arrays: OptionArrays,
    table: SplitTable,
    station: int,
    options: Ints,
    multipliers: Floats,
    rep_periods: Ints,
    cell_bounds: Floats,
) -> None:
    """`fill_cell_bounds`, for options of one model. They share the pricing of each running set."""
    models, size = len(arrays.curves), arrays.option.shape[1]
    by_mix, by_count = np.empty((models, size + 1, size + 1)), np.empty((models, size))
    power_ratios, shutoff_m, per_lps = np.empty(models), np.empty(models), np.empty(models)
    duties, spans, curves = table.duties[station], table.spans[station], arrays.curves
    for rep_period in rep_periods:
        by_mix[:], idle_bound = math.inf, math.inf
        for i in range(len(options)):
            row = arrays.members[options[i], table.stage[rep_period], 0]
            at = row[MODEL], row[FIXED], row[VARIABLE]
            by_mix[at] = min(by_mix[at], multipliers[i, rep_period])
            idle_bound = min(idle_bound, multipliers[i, rep_period])
        if table.per_kw[station, rep_period] < 0:
            _fill_cell_bounds_at_negative_price(
                arrays, table, station, by_mix, idle_bound, rep_period, cell_bounds
            )
            continue
        _fill_min_multipliers(by_mix, by_count)
        order = np.nonzero(by_count[:, 1] < math.inf)[0]
        rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
        for model in range(models):  # what rules most models out, close together in memory
            curve = curve_at(curves, model)
            power_ratios[model], shutoff_m[model] = 1 / bep_efficiency(curve), curve.shutoff_head
            per_lps[model] = (1 - 1e-9) / (max_flow(curve, rules) * curve.bep_flow)
        for cell in range(table.start[rep_period], table.start[rep_period + 1]):
            box = box_at(duties, spans, cell)
            duty, widest = box.low, Duty(box.max_flow_lps, box.low.lift_m, 0.0)
            if not needs_pumping(duty):
                cell_bounds[cell] = idle_bound
                continue
            ideal, best, best_place = ideal_cost(duty, rules, per_kw), math.inf, 0
            for place in range(len(order)):
                model = order[place]
                min_energy = ideal * power_ratios[model]
                fewest = 1 + int(duty.flow_lps * per_lps[model])
                if (
                    shutoff_m[model] <= duty.lift_m
                    or fewest >= size
                    or min_energy + by_count[model, fewest] >= best
                ):
                    continue
                curve = curve_at(curves, model)
                for total in range(min_pumps(curve, rules, duty), size):
                    if min_energy + by_count[model, total] >= best or total > max_pumps(
                        curve, rules, widest
                    ):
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


@kernel
def _lower_for_mixes(
    arrays: OptionArrays, table: SplitTable, station: int, options: Ints, multipliers: Floats,
    rep_periods: Ints, cell_bounds: Floats,
) -> None:  # fmt: skip
    """Lower `cell_bounds` to what these options give, each priced by itself."""
    duties, spans = table.duties[station], table.spans[station]
    for rep_period in rep_periods:
        rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
        for i in range(len(options)):
            pumps = pumps_at(arrays.curves, arrays.members, options[i], table.stage[rep_period])
            ratio, multiplier = min_power_ratio(pumps, rules), multipliers[i, rep_period]
            for cell in range(table.start[rep_period], table.start[rep_period + 1]):
                box = box_at(duties, spans, cell)
                least = ideal_cost(box.low, rules, per_kw) * ratio if per_kw >= 0 else -math.inf
                if least + multiplier < cell_bounds[cell]:
                    cost = least_energy_cost(pumps, rules, box, per_kw) + multiplier
                    cell_bounds[cell] = min(cell_bounds[cell], cost)


def fill_cell_bounds(
    arrays: OptionArrays, table: SplitTable, station: int, options: Ints, multipliers: Floats,
    rep_periods: Ints, cell_bounds: Floats,
) -> None:  # fmt: skip
    """Write a station's lower bound into `cell_bounds`, for each cell of these periods.

    `multipliers` is [option, rep_period], with a row for each of `options`.
    """
    is_mix = arrays.members[options, -1, 1, MODEL] >= 0
    singles = options[~is_mix], multipliers[~is_mix] if is_mix.any() else multipliers
    _fill_for_one_model(arrays, table, station, *singles, rep_periods, cell_bounds)
    if is_mix.any():
        mixes = options[is_mix], multipliers[is_mix]
        _lower_for_mixes(arrays, table, station, *mixes, rep_periods, cell_bounds)


def station_cell_bounds(
    arrays: OptionArrays, table: SplitTable, station: int, options: Ints, multipliers: Floats
) -> Floats:
    """A station's lower bound in every cell. `multipliers` is [option, rep_period]."""
    cell_bounds = np.empty(len(table.rep_period))
    fill_cell_bounds(
        arrays, table, station, options, multipliers, np.arange(multipliers.shape[1]), cell_bounds
    )
    return cell_bounds


def cheapest_first(table: SplitTable, totals: Floats) -> Ints:
    """The cells, in order of `totals` within each representative period."""
    spans = zip(table.start[:-1], table.start[1:], strict=True)
    return np.concatenate([first + np.argsort(totals[first:stop]) for first, stop in spans])


@kernel
def option_bounds(
    arrays: OptionArrays,
    table: SplitTable,
    station: int,
    options: Ints,
    multipliers: Floats,
    other_costs: Floats,
    totals: Floats,
    order: Ints,
    cutoff: float,
) -> Floats:
    """For each of a station's options, a lower bound on the cost of any design that has it.

    That is its capital cost plus, for each period, the minimum over cells of its energy cost and
    `other_costs`, which covers all but this station. The bound is infinite where it would reach
    `cutoff`. The remaining options' `multipliers` are overwritten with their best values.

    `totals` is `other_costs` plus the station's cell bounds under the present multipliers, and
    `order` is from `cheapest_first`. They only save work: few cells are looked at, and most options
    fail in the first period or two.
    """
    rep_periods, duties, spans = multipliers.shape[1], table.duties[station], table.spans[station]
    min_totals, energies = np.empty(rep_periods), np.empty(rep_periods)
    for rep_period in range(rep_periods):
        filled = table.start[rep_period + 1] > table.start[rep_period]
        min_totals[rep_period] = totals[order[table.start[rep_period]]] if filled else math.inf
    bounds, period_order = np.full(len(options), min_totals.sum()), np.argsort(-min_totals)
    for i in range(len(options) if min_totals.sum() < cutoff else 0):
        for turn in range(rep_periods):
            rep_period = period_order[turn]
            rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
            pumps = pumps_at(arrays.curves, arrays.members, options[i], table.stage[rep_period])
            power_ratio = min_power_ratio(pumps, rules)
            limit = best = min_totals[rep_period] + cutoff - bounds[i]
            for place in range(table.start[rep_period], table.start[rep_period + 1]):
                cell = order[place]
                if totals[cell] >= best:
                    break
                box = box_at(duties, spans, cell)
                rest = other_costs[cell] + multipliers[i, rep_period]
                if per_kw < 0 or rest + ideal_cost(box.low, rules, per_kw) * power_ratio < best:
                    best = min(best, rest + least_energy_cost(pumps, rules, box, per_kw))
            if not best < limit:
                bounds[i] = math.inf
                # Try this period first from now on, as it may rule out the next option too.
                period_order[0], period_order[turn] = rep_period, period_order[0]
                break
            bounds[i] += best - min_totals[rep_period]
            energies[rep_period] = best - multipliers[i, rep_period]
        if bounds[i] < math.inf:
            for rep_period in range(rep_periods):
                multipliers[i, rep_period] = bounds[i] / rep_periods - energies[rep_period]
    return np.where(bounds < cutoff, bounds, math.inf)


@kernel
def ideal_costs(table: SplitTable) -> Floats:
    """Each cell's cost if the pumps had no losses."""
    costs = table.side_cost.copy()
    for station in range(len(table.duties)):
        duties = table.duties[station]
        for cell in range(len(costs)):
            rep_period = table.rep_period[cell]
            rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
            costs[cell] += ideal_cost(duty_at(duties, cell), rules, per_kw + 1e-9)
    return costs


@kernel
def energy_matrix(arrays: OptionArrays, table: SplitTable, station: int, options: Ints) -> Energies:
    """A station's annual energy cost, [option, cell]; infinite where the duty cannot be met."""
    energies = np.empty((len(options), len(table.rep_period)), np.float32)
    duties, spans = table.duties[station], table.spans[station]
    for i in range(len(options)):
        for rep_period in range(len(table.start) - 1):
            pumps = pumps_at(arrays.curves, arrays.members, options[i], table.stage[rep_period])
            rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
            for cell in range(table.start[rep_period], table.start[rep_period + 1]):
                box = box_at(duties, spans, cell)
                energies[i, cell] = least_energy_cost(pumps, rules, box, per_kw)
    return energies


@kernel
def update_stored_bounds(
    energies: Energies,
    yearly: Floats,
    start: Ints,
    other_costs: Floats,
    cutoff: float,
    cell_bounds: Floats,
) -> Floats:
    """`option_bounds` and then `fill_cell_bounds`, for energy costs that are already in a matrix.

    Returns each option's lower bound, and overwrites `cell_bounds`. `yearly` is each option's
    annual capital cost, and `start` is `SplitTable.start`.
    """
    rep_periods = len(start) - 1
    bounds, min_totals = np.empty(len(yearly)), np.empty(rep_periods)
    cell_bounds[:] = math.inf
    for i in range(len(yearly)):
        option_energies = energies[i]
        for rep_period in range(rep_periods):
            best = math.inf
            for cell in range(start[rep_period], start[rep_period + 1]):
                best = min(best, option_energies[cell] + other_costs[cell])
            min_totals[rep_period] = best
        bounds[i] = yearly[i] + min_totals.sum()
        for rep_period in range(rep_periods if bounds[i] < cutoff else 0):
            multiplier = bounds[i] / rep_periods - min_totals[rep_period]
            period_energies = option_energies[start[rep_period] : start[rep_period + 1]]
            period_bounds = cell_bounds[start[rep_period] : start[rep_period + 1]]
            for cell in range(len(period_energies)):
                period_bounds[cell] = min(period_bounds[cell], period_energies[cell] + multiplier)
    return bounds
