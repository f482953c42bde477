"""Lower bounds on the cost of sets of designs.

Each option's yearly capital cost is shared among the slots. A station's *floor* in a cell is the
least, over its options, of energy cost plus that share. Adding the floors up and taking each slot's
cheapest cell gives a cost that no design from those options can beat.
"""

import math

import numpy as np
from numpy.typing import NDArray

from psdesign.design.problem import Kit
from psdesign.design.table import Table, duty_at, energy_cost, rules_at
from psdesign.jit import Floats, Ints, kernel
from psdesign.station.duty import Duty, Rules, fewest_pumps, most_pumps, needs_pumping, run_pumps
from psdesign.station.pump import Curve, curve_at, water_kw

Energies = NDArray[np.float32]


@kernel
def _ideal_cost(duty: Duty, rules: Rules, per_kw: float) -> float:
    """The energy cost with a pump of no losses."""
    power = water_kw(duty.flow_lps, duty.lift_m, rules.specific_gravity) / rules.motor_efficiency
    return power * per_kw if needs_pumping(duty) else 0.0


@kernel
def _best_efficiency(curve: Curve) -> float:
    return curve.e * curve.best_flow / 2


@kernel
def floors_by_share(kit: Kit, table: Table, station: int, options: Ints, shares: Floats) -> Floats:
    """A station's floors, where every option shares its capital cost out by `shares`."""
    models, size = len(kit.curves), kit.index.shape[1]
    # The cheapest option that can run k fixed and n variable pumps; and that can run so many in all.
    capital, by_count = (
        np.full((models, size + 1, size + 1), math.inf),
        np.full((models, size), math.inf),
    )
    idle = math.inf
    for option in options:
        idle = min(idle, kit.yearly[station, option])
        if option > 0:
            capital[kit.model[option], kit.fixed[option], kit.variable[option]] = kit.yearly[
                station, option
            ]
    for model in range(models):
        for k in range(size - 1, -1, -1):
            for n in range(size - 1 - k, -1, -1):
                own = min(capital[model, k, n], capital[model, k + 1, n], capital[model, k, n + 1])
                capital[model, k, n] = own
                by_count[model, k + n] = min(by_count[model, k + n], own)
    order = np.nonzero(by_count[:, 1] < math.inf)[0]
    losses = np.array(
        [1 / _best_efficiency(curve_at(kit.curves, model)) for model in range(models)]
    )
    floors, duties = np.empty(len(table.slot)), table.duties[station]
    for slot in range(len(shares)):
        rules, per_kw, share = (
            rules_at(table.rules, slot),
            table.per_kw[station, slot],
            shares[slot],
        )
        for cell in range(table.start[slot], table.start[slot + 1]):
            duty = duty_at(duties, cell)
            if not needs_pumping(duty):
                floors[cell] = share * idle
                continue
            ideal, best, winner = _ideal_cost(duty, rules, per_kw), math.inf, 0
            for place in range(len(order)):
                model = order[place]
                energy = ideal * losses[model]
                if energy + share * by_count[model, 1] >= best:
                    continue
                curve = curve_at(kit.curves, model)
                for total in range(fewest_pumps(curve, rules, duty), size):
                    if energy + share * by_count[model, total] >= best:
                        break
                    if total > most_pumps(curve, rules, duty):
                        break
                    for k in range(total + 1):
                        charge = share * capital[model, k, total - k]
                        drive = rules.drive_efficiency if k == 0 else 1.0
                        if energy / drive + charge < best:
                            power = run_pumps(curve, rules, k, total - k, duty).electric_kw
                            if power < math.inf and power * per_kw + charge < best:
                                best, winner = power * per_kw + charge, place
            floors[cell] = best
            if winner:  # the next cell is a neighbour, so its winner is likely the same
                order[0], order[winner] = order[winner], order[0]
    return floors


@kernel
def option_bounds(
    kit: Kit,
    table: Table,
    station: int,
    options: Ints,
    others: Floats,
    floors: Floats,
    shares: Floats,
    cutoff: float,
) -> Floats:
    """For each option, its capital cost plus each slot's least of `others` and its energy cost.

    `floors`, made with `shares`, only save work. Infinite where the sum would reach `cutoff`.
    """
    slots, duties = len(shares), table.duties[station]
    totals = others + floors
    order, stop, least = np.empty(len(totals), np.int64), np.empty(slots, np.int64), np.empty(slots)
    for slot in range(slots):
        first = table.start[slot]
        live = first + np.nonzero(totals[first : table.start[slot + 1]] < math.inf)[0]
        if len(live) == 0:
            return np.full(len(options), math.inf)
        stop[slot] = first + len(live)
        order[first : stop[slot]] = live[np.argsort(totals[live])]
        least[slot] = totals[order[first]]
    bounds, heaviest_first, root = np.empty(len(options)), np.argsort(-shares), least.sum()
    for i in range(len(options)):
        option = options[i]
        curve, bound = curve_at(kit.curves, kit.model[option]), root
        fixed, variable = kit.fixed[option], kit.variable[option]
        for slot in heaviest_first:
            rules, per_kw = rules_at(table.rules, slot), table.per_kw[station, slot]
            charge = shares[slot] * kit.yearly[station, option]
            loss = 1 / _best_efficiency(curve) / (1.0 if fixed else rules.drive_efficiency)
            limit = best = least[slot] + cutoff - bound
            for place in range(table.start[slot], stop[slot]):
                cell = order[place]
                if totals[cell] >= best:
                    break
                duty = duty_at(duties, cell)
                if others[cell] + charge + _ideal_cost(duty, rules, per_kw) * loss < best:
                    energy = energy_cost(curve, rules, fixed, variable, duty, per_kw)
                    best = min(best, others[cell] + charge + energy)
            bound = bound + best - least[slot] if best < limit else math.inf
            if bound >= cutoff:
                break
        bounds[i] = bound
    return bounds


@kernel
def ideal_floors(table: Table, station: int, loss: float) -> Floats:
    """Floors that need no catalog: the energy cost at `loss` times the power given to the water."""
    floors, duties = np.empty(len(table.slot)), table.duties[station]
    for cell in range(len(floors)):
        slot = table.slot[cell]
        rules, per_kw = rules_at(table.rules, slot), table.per_kw[station, slot]
        floors[cell] = loss * _ideal_cost(duty_at(duties, cell), rules, per_kw)
    return floors


@kernel
def energy_matrix(kit: Kit, table: Table, station: int, options: Ints) -> Energies:
    """Every option's energy cost in every cell."""
    energies, duties = np.empty((len(options), len(table.slot)), np.float32), table.duties[station]
    for i in range(len(options)):
        curve = curve_at(kit.curves, kit.model[options[i]])
        fixed, variable = kit.fixed[options[i]], kit.variable[options[i]]
        for slot in range(len(table.start) - 1):
            rules, per_kw = rules_at(table.rules, slot), table.per_kw[station, slot]
            for cell in range(table.start[slot], table.start[slot + 1]):
                energies[i, cell] = energy_cost(
                    curve, rules, fixed, variable, duty_at(duties, cell), per_kw
                )
    return energies


@kernel
def balance(
    energies: Energies, yearly: Floats, start: Ints, others: Floats, cutoff: float, floors: Floats
) -> Floats:
    """Return each option's bound, and write the best floors that the other stations allow.

    Each option gets shares of its own, such that its cheapest cell costs the same in every slot.
    That is one step of coordinate ascent on the Lagrangian dual, and is far tighter than any
    shares that the options have in common.
    """
    slots = len(start) - 1
    bounds, least = np.empty(len(yearly)), np.empty(slots)
    floors[:] = math.inf
    for i in range(len(yearly)):
        own = energies[i]
        for slot in range(slots):
            best = math.inf
            for cell in range(start[slot], start[slot + 1]):
                best = min(best, own[cell] + others[cell])
            least[slot] = best
        bounds[i] = yearly[i] + least.sum()
        if bounds[i] < cutoff:
            for slot in range(slots):
                charge = bounds[i] / slots - least[slot]
                part, lowered = (
                    own[start[slot] : start[slot + 1]],
                    floors[start[slot] : start[slot + 1]],
                )
                for cell in range(len(part)):
                    lowered[cell] = min(lowered[cell], part[cell] + charge)
    return bounds


def capital_shares(table: Table) -> Floats:
    """Shares that lean on the slots which need the most power, since those size the pumps."""
    power = (table.duties[:, :, 0] * table.duties[:, :, 1].clip(0)).sum(axis=0)
    filled = np.diff(table.start) > 0
    need = np.zeros(len(filled))
    need[filled] = np.minimum.reduceat(power, table.start[:-1][filled])
    weights = (need / max(need.max(), 1e-9)) ** 2 + 1e-3
    return np.asarray(weights / weights.sum())
