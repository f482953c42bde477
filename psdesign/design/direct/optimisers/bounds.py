"""Lower bounds on the cost of sets of designs.

Each option's yearly capital cost is split into *charges*, one for each slot. A station's *floor* in
a cell is the least, over its options, of energy cost plus charge. Adding the floors up and taking
each slot's cheapest cell gives a cost that no design from those options can beat.

Any split gives a valid bound. The best, given the other stations' floors, makes an option's
cheapest cell cost the same in every slot. Setting it so, station by station, is coordinate ascent
on the Lagrangian dual, and is far tighter than shares that all options have in common.

Where the price is negative, a station still runs the pumps that draw the least power. More
installed pumps can then cost more, and a pump without losses is no bound, so no short cut is taken.
"""

import math

import numpy as np
from numpy.typing import NDArray

from psdesign.design.direct.problem import OptionArrays
from psdesign.design.direct.split_table import SplitTable, duty_at, energy_cost, rules_at
from psdesign.jit import Floats, Ints, kernel
from psdesign.pumps.curve import PumpCurve, bep_efficiency, curve_at, shutoff_head_at, water_kw
from psdesign.station.duty import (
    Duty,
    OperatingLimits,
    fewest_pumps,
    max_pumps,
    needs_pumping,
    run_pumps,
)

Energies = NDArray[np.float32]


def peak_shares(table: SplitTable) -> Floats:
    """First shares of capital, leaning on the slots that need the most power and size the pumps."""
    power = (table.duties[:, :, 0] * table.duties[:, :, 1].clip(0)).sum(axis=0)
    filled = np.diff(table.start) > 0
    need = np.zeros(len(filled))
    need[filled] = np.minimum.reduceat(power, table.start[:-1][filled])
    weights = (need / max(need.max(), 1e-9)) ** 2 + 1e-3
    return np.asarray(weights / weights.sum())


@kernel
def _ideal_cost(duty: Duty, rules: OperatingLimits, per_kw: float) -> float:
    """The energy cost with a pump of no losses."""
    power = water_kw(duty.flow_lps, duty.lift_m, rules.specific_gravity) / rules.motor_efficiency
    return power * per_kw if needs_pumping(duty) else 0.0


@kernel
def _min_loss(curve: PumpCurve) -> float:
    """One over the best efficiency, which a lower speed only lowers."""
    return 1 / bep_efficiency(curve)


@kernel
def _cheapest_able(
    arrays: OptionArrays, options: Ints, charges: Floats, able: Floats, by_count: Floats
) -> None:
    """The least charge of an option that can run [model, fixed, variable], or [model, pumps]."""
    able[:], by_count[:] = math.inf, math.inf
    for i in range(len(options)):
        able[arrays.model[options[i]], arrays.fixed[options[i]], arrays.variable[options[i]]] = (
            charges[i]
        )
    models, size = by_count.shape
    for model in range(models):
        for k in range(size - 1, -1, -1):
            for n in range(size - 1 - k, -1, -1):
                able[model, k, n] = min(
                    able[model, k, n], able[model, k + 1, n], able[model, k, n + 1]
                )
                by_count[model, k + n] = min(by_count[model, k + n], able[model, k, n])


@kernel
def _fill_floors_at_negative_price(
    arrays: OptionArrays,
    table: SplitTable,
    station: int,
    options: Ints,
    charges: Floats,
    rep_period: int,
    floors: Floats,
) -> None:
    """`fill_floors` for one slot, by pricing every option. `charges` is for each option."""
    models, size = len(arrays.curves), arrays.option.shape[1]
    charge_of, offered = np.full((models, size, size), math.inf), np.zeros(models, np.bool_)
    for i in range(len(options)):
        model, fixed = arrays.model[options[i]], arrays.fixed[options[i]]
        charge_of[model, fixed, arrays.variable[options[i]]], offered[model] = charges[i], True
    rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
    min_kw, idle = np.empty((size, size)), charges.min()  # with [fixed, variable] installed
    for cell in range(table.start[rep_period], table.start[rep_period + 1]):
        duty = duty_at(table.duties[station], cell)
        floors[cell] = math.inf if needs_pumping(duty) else idle
        for model in range(models if needs_pumping(duty) else 0):
            curve = curve_at(arrays.curves, model)
            fewest = fewest_pumps(curve, rules, duty)
            if not offered[model] or fewest >= size:
                continue
            most = max_pumps(curve, rules, duty)
            for total in range(fewest, size):
                for k in range(total + 1):
                    n, power = total - k, math.inf
                    if total <= most:
                        power = run_pumps(curve, rules, k, n, duty).electric_kw
                    if total > fewest and k > 0:
                        power = min(power, min_kw[k - 1, n])
                    if total > fewest and n > 0:
                        power = min(power, min_kw[k, n - 1])
                    min_kw[k, n] = power
                    if power < math.inf:
                        floors[cell] = min(floors[cell], power * per_kw + charge_of[model, k, n])


@kernel
def fill_floors(
    arrays: OptionArrays,
    table: SplitTable,
    station: int,
    options: Ints,
    charges: Floats,
    rep_periods: Ints,
    floors: Floats,
) -> None:
    """Write a station's floors for the cells of these slots. `charges` is [option, slot]."""
    models, size = len(arrays.curves), arrays.option.shape[1]
    able, by_count = np.empty((models, size + 1, size + 1)), np.empty((models, size))
    losses = np.array([_min_loss(curve_at(arrays.curves, model)) for model in range(models)])
    duties, curves = table.duties[station], arrays.curves
    for rep_period in rep_periods:
        own = charges[:, rep_period].copy()
        if table.per_kw[station, rep_period] < 0:
            _fill_floors_at_negative_price(arrays, table, station, options, own, rep_period, floors)
            continue
        _cheapest_able(arrays, options, own, able, by_count)
        order, idle = np.nonzero(by_count[:, 1] < math.inf)[0], own.min()
        rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
        for cell in range(table.start[rep_period], table.start[rep_period + 1]):
            duty = duty_at(duties, cell)
            if not needs_pumping(duty):
                floors[cell] = idle
                continue
            ideal, best, winner = _ideal_cost(duty, rules, per_kw), math.inf, 0
            for place in range(len(order)):
                model = order[place]
                energy = ideal * losses[model]
                if (
                    shutoff_head_at(curves, model) <= duty.lift_m
                    or energy + by_count[model, 1] >= best
                ):
                    continue
                curve = curve_at(curves, model)
                for total in range(fewest_pumps(curve, rules, duty), size):
                    if energy + by_count[model, total] >= best or total > max_pumps(
                        curve, rules, duty
                    ):
                        break
                    for k in range(total + 1):
                        charge = able[model, k, total - k]
                        if energy / (1.0 if k else rules.drive_efficiency) + charge < best:
                            power = run_pumps(curve, rules, k, total - k, duty).electric_kw
                            if power < math.inf and power * per_kw + charge < best:
                                best, winner = power * per_kw + charge, place
            floors[cell] = best
            if winner:  # the next cell is a neighbour, so its winner is likely the same
                order[0], order[winner] = order[winner], order[0]


def station_floors(
    arrays: OptionArrays, table: SplitTable, station: int, options: Ints, charges: Floats
) -> Floats:
    floors = np.empty(len(table.rep_period))
    fill_floors(arrays, table, station, options, charges, np.arange(charges.shape[1]), floors)
    return floors


def cheapest_first(table: SplitTable, totals: Floats) -> Ints:
    """The cells, in order of `totals` within each slot."""
    rep_periods = zip(table.start[:-1], table.start[1:], strict=True)
    return np.concatenate([first + np.argsort(totals[first:stop]) for first, stop in rep_periods])


@kernel
def option_bounds(
    arrays: OptionArrays,
    table: SplitTable,
    station: int,
    options: Ints,
    charges: Floats,
    others: Floats,
    totals: Floats,
    order: Ints,
    cutoff: float,
) -> Floats:
    """For each option, its capital cost plus each slot's least of `others` and its energy cost.

    The bound is infinite where it would reach `cutoff`; the other options get their best charges.
    `totals` is `others` plus the floors under the present charges, and `order` sorts it. They only
    save work: few cells are looked at, and most options fail in the first slot or two.
    """
    rep_periods, duties = charges.shape[1], table.duties[station]
    least, energies = np.empty(rep_periods), np.empty(rep_periods)
    for rep_period in range(rep_periods):
        filled = table.start[rep_period + 1] > table.start[rep_period]
        least[rep_period] = totals[order[table.start[rep_period]]] if filled else math.inf
    bounds, trials = np.full(len(options), least.sum()), np.argsort(-least)
    for i in range(len(options) if least.sum() < cutoff else 0):
        curve = curve_at(arrays.curves, arrays.model[options[i]])
        fixed, variable = arrays.fixed[options[i]], arrays.variable[options[i]]
        for trial in range(rep_periods):
            rep_period = trials[trial]
            rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
            loss = _min_loss(curve) / (1.0 if fixed else rules.drive_efficiency)
            limit = best = least[rep_period] + cutoff - bounds[i]
            for place in range(table.start[rep_period], table.start[rep_period + 1]):
                cell = order[place]
                if totals[cell] >= best:
                    break
                duty, rest = duty_at(duties, cell), others[cell] + charges[i, rep_period]
                if per_kw < 0 or rest + _ideal_cost(duty, rules, per_kw) * loss < best:
                    best = min(
                        best, rest + energy_cost(curve, rules, fixed, variable, duty, per_kw)
                    )
            if not best < limit:
                bounds[i] = math.inf
                trials[0], trials[trial] = (
                    rep_period,
                    trials[0],
                )  # it may well stop the next one too
                break
            bounds[i] += best - least[rep_period]
            energies[rep_period] = best - charges[i, rep_period]
        if bounds[i] < math.inf:
            for rep_period in range(rep_periods):
                charges[i, rep_period] = bounds[i] / rep_periods - energies[rep_period]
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
            costs[cell] += _ideal_cost(duty_at(duties, cell), rules, per_kw + 1e-9)
    return costs


@kernel
def energy_matrix(arrays: OptionArrays, table: SplitTable, station: int, options: Ints) -> Energies:
    """Every option's energy cost in every cell."""
    energies, duties = (
        np.empty((len(options), len(table.rep_period)), np.float32),
        table.duties[station],
    )
    for i in range(len(options)):
        curve = curve_at(arrays.curves, arrays.model[options[i]])
        fixed, variable = arrays.fixed[options[i]], arrays.variable[options[i]]
        for rep_period in range(len(table.start) - 1):
            rules, per_kw = rules_at(table.rules, rep_period), table.per_kw[station, rep_period]
            for cell in range(table.start[rep_period], table.start[rep_period + 1]):
                duty = duty_at(duties, cell)
                energies[i, cell] = energy_cost(curve, rules, fixed, variable, duty, per_kw)
    return energies


@kernel
def balance(
    energies: Energies, yearly: Floats, start: Ints, others: Floats, cutoff: float, floors: Floats
) -> Floats:
    """`option_bounds` and then `fill_floors`, where the energy costs are already in a matrix."""
    rep_periods = len(start) - 1
    bounds, least = np.empty(len(yearly)), np.empty(rep_periods)
    floors[:] = math.inf
    for i in range(len(yearly)):
        own = energies[i]
        for rep_period in range(rep_periods):
            best = math.inf
            for cell in range(start[rep_period], start[rep_period + 1]):
                best = min(best, own[cell] + others[cell])
            least[rep_period] = best
        bounds[i] = yearly[i] + least.sum()
        for rep_period in range(rep_periods if bounds[i] < cutoff else 0):
            charge = bounds[i] / rep_periods - least[rep_period]
            part, lowered = (
                own[start[rep_period] : start[rep_period + 1]],
                floors[start[rep_period] : start[rep_period + 1]],
            )
            for cell in range(len(part)):
                lowered[cell] = min(lowered[cell], part[cell] + charge)
    return bounds
