"""Matrices of each option's energy cost in each cell, and the bounds that are taken from them."""

import math

import numpy as np
from numpy.typing import NDArray

from psdesign.design.direct.problem import OptionArrays
from psdesign.design.direct.split_table import SplitTable, box_at, least_energy_cost, rules_at
from psdesign.jit import Floats, Ints, kernel, loop
from psdesign.pumps.curve import curve_at
from psdesign.station.operation.duty import Duty, max_pumps, min_pumps, needs_pumping
from psdesign.station.operation.duty_box import least_power
from psdesign.station.operation.running import FIXED, MODEL, VARIABLE, pumps_at

Energies = NDArray[np.float32]  # [option, cell]; single precision, to halve the memory


def energy_matrix(arrays: OptionArrays, table: SplitTable, station: int, options: Ints) -> Energies:
    """A station's annual energy cost, [option, cell]; infinite where the duty cannot be met."""
    energies = np.empty((len(options), len(table.rep_period)), np.float32)
    is_mix = arrays.members[options, -1, 1, MODEL] >= 0
    models = np.where(is_mix, -1, arrays.members[options, -1, 0, MODEL])
    runs = np.flatnonzero(np.diff(models, prepend=-2, append=-2))
    shared = np.column_stack([runs[:-1], runs[1:]])[~is_mix[runs[:-1]]]
    _fill_by_model(
        arrays, table, station, options, shared, np.empty(arrays.option.shape[1:]), energies
    )
    if is_mix.any():
        _fill_mixes(arrays, table, station, options, np.flatnonzero(is_mix), energies)
    return energies


@loop
def _fill_by_model(
    arrays: OptionArrays, table: SplitTable, station: int, options: Ints, runs: Ints,
    min_kw: Floats, energies: Energies,
) -> None:  # fmt: skip
    """The rows in each of `runs`, whose options have one model and so share its running sets.

    `min_kw` is room for the least power with [fixed, variable] pumps installed.
    """
    duties, spans = table.duties[station], table.spans[station]
    for run in range(len(runs)):
        first, stop = runs[run, 0], runs[run, 1]
        curve = curve_at(arrays.curves, arrays.members[options[first], -1, 0, MODEL])
        fixed = variable = size = 0
        for i in range(first, stop):
            row = arrays.members[options[i], -1, 0]
            fixed, variable = max(fixed, row[FIXED]), max(variable, row[VARIABLE])
            size = max(size, row[FIXED] + row[VARIABLE])
        for cell in range(len(table.rep_period)):
            period, box = table.rep_period[cell], box_at(duties, spans, cell)
            rules, per_kw = rules_at(table.rules, period), table.per_kw[station, period]
            fewest = min_pumps(curve, rules, box.low) if needs_pumping(box.low) else 0
            most = (
                max_pumps(curve, rules, Duty(box.max_flow_lps, box.low.lift_m, 0.0))
                if fewest
                else 0
            )
            for total in range(fewest, size + 1 if fewest else 0):
                for k in range(max(0, total - variable), min(fixed, total) + 1):
                    n = total - k
                    power = least_power(curve, rules, k, n, box) if total <= most else math.inf
                    if total > fewest and k > 0:
                        power = min(power, min_kw[k - 1, n])
                    if total > fewest and n > 0:
                        power = min(power, min_kw[k, n - 1])
                    min_kw[k, n] = power
            for i in range(first, stop):
                row = arrays.members[options[i], table.stage[period], 0]
                k, n = row[FIXED], row[VARIABLE]
                power = math.inf if k + n < fewest else (min_kw[k, n] if fewest else 0.0)
                energies[i, cell] = power * per_kw if power < math.inf else math.inf


@loop
def _fill_mixes(
    arrays: OptionArrays, table: SplitTable, station: int, options: Ints, rows: Ints,
    energies: Energies,
) -> None:  # fmt: skip
    duties, spans = table.duties[station], table.spans[station]
    for i in rows:
        for period in range(len(table.stage)):
            pumps = pumps_at(arrays.curves, arrays.members, options[i], table.stage[period])
            rules, per_kw = rules_at(table.rules, period), table.per_kw[station, period]
            for cell in range(table.start[period], table.start[period + 1]):
                box = box_at(duties, spans, cell)
                energies[i, cell] = least_energy_cost(pumps, rules, box, per_kw)


@kernel
def update_stored_bounds(
    energies: Energies,
    yearly: Floats,
    start: Ints,
    other_costs: Floats,
    cutoff: float,
    cell_bounds: Floats,
) -> Floats:
    """`option_bounds` and then `station_cell_bounds`, for energy costs that are in a matrix.

    Returns each option's lower bound, and overwrites `cell_bounds`. `yearly` is each option's
    annual capital cost, and `start` is `SplitTable.start`.
    """
    rep_periods = len(start) - 1
    bounds, min_totals = np.empty(len(yearly)), np.empty(rep_periods)
    cell_bounds.fill(math.inf)
    for i in range(len(yearly)):
        option_energies, bounds[i] = energies[i], yearly[i]
        for rep_period in range(rep_periods):
            best = math.inf
            for cell in range(start[rep_period], start[rep_period + 1]):
                best = min(best, option_energies[cell] + other_costs[cell])
            min_totals[rep_period] = best
            bounds[i] += best
        for rep_period in range(rep_periods if bounds[i] < cutoff else 0):
            multiplier = bounds[i] / rep_periods - min_totals[rep_period]
            period_energies = option_energies[start[rep_period] : start[rep_period + 1]]
            period_bounds = cell_bounds[start[rep_period] : start[rep_period + 1]]
            for cell in range(len(period_energies)):
                period_bounds[cell] = min(period_bounds[cell], period_energies[cell] + multiplier)
    return bounds
