"""A cost that no design can beat, from the balance of energy alone."""

import math

import numpy as np

from psdesign.design.tanks.problem import TankDesignProblem
from psdesign.network.sites import Layout
from psdesign.pumps.curve import water_kw
from psdesign.station.options import NOT_BUILT
from psdesign.units import DAY_S, HOUR_S


def lower_bound(problem: TankDesignProblem, layout: Layout) -> float | None:
    """None where its argument fails: where the demand gives way to pressure, water enters as a
    negative demand, a tank may end a day lower than it began, or a price is negative.

    Every litre must rise from the highest source to its consumer's least head, and tanks that end
    no lower give back no more than they took. Price that at the best efficiency of any pump and the
    lowest tariff, and add the cheapest station if one is needed. Friction is left out, so the bound
    is loose.
    """
    options, total, pumped = problem.options, 0.0, False
    for scenario, weight in zip(problem.scenarios, problem.weights, strict=True):
        model, network = scenario.model, scenario.model.network
        step_s, junctions = math.gcd(network.times.pattern_step_s, HOUR_S), network.junctions
        demand = np.array([network.demand_lps(t)[:junctions] for t in range(0, DAY_S, step_s)])
        if "pressure-driven demand" in network.outflow_by_pressure or (demand < 0).any():
            return None
        if weight and (model.bands.end_m < model.bands.initial_m).any():
            return None
        levels = {
            r: network.elevation_m[r] * network.patterns[network.head_patterns[r]].max()
            for r in network.reservoirs
        }
        levels |= {
            r: site.suction_level_m
            for site in layout.sites
            for r in site.reservoirs
            if site.suction_level_m is not None
        }
        flows = demand.mean(axis=0) * scenario.factor
        if np.isinf(model.min_m[flows > 0]).any():  # such a junction's head has no floor
            return None
        rise = (network.elevation_m[:junctions] + model.min_m)[flows > 0] - max(levels.values())
        power_kw = max(
            water_kw(float(flows[flows > 0] @ rise), 1.0, network.units.specific_gravity), 0.0
        )
        best = (
            1.0 if layout.kept_pumps else max(own.bep_efficiency for own in options.catalog.models)
        )
        price = min(
            min(t.prices)
            for t in (*model.tariffs.values(), *(s.tariff for s in scenario.connections))
        )
        if price < 0:
            return None
        total += weight * 24 * price * power_kw / best / options.study.keys.pumps.motor_efficiency
        pumped |= weight > 0 and power_kw > 0
    built = np.where(options.allowed, problem.yearly, np.inf)[:, 1:].min(axis=1)
    forced = built[~options.allowed[:, NOT_BUILT]].sum()
    return float(total + max(forced, built.min() if pumped and not layout.kept_pumps else 0.0))
