"""A cost that no design with storage can beat. Two arguments give one each, where they hold."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from psdesign.design.problem import DesignProblem, kept_groups
from psdesign.design.tanks.envelopes.probe import Probe
from psdesign.design.tanks.envelopes.reach import Reach
from psdesign.design.tanks.preparation import Preparation
from psdesign.design.tanks.scenario_models import ScenarioModel, yearly_weights
from psdesign.inputs.study.stages import stage_terms
from psdesign.jit import Floats, Ints
from psdesign.network.controls.reading import read_controls
from psdesign.pumps.curve import water_kw
from psdesign.scheduling.existing_pumps import with_pumps_freed
from psdesign.scheduling.model import ScheduleModel
from psdesign.simulation.system_curves import FLOW, LIFT
from psdesign.station.choices.options import NOT_BUILT
from psdesign.units import DAY_S, HOUR_S

_PILOT_SIZES = (0.25, 0.5, 1.0)  # three pilots give three times the points on a system curve
_USEFUL = 0.75  # of the design's cost
_LARGE = 3000  # nodes, from which one pilot is enough
_MAX_KEPT = 3  # groups of kept pumps; each doubles the curves to trace
_CAPACITIES = np.geomspace(1.0, 8.0, 15)  # as multiples of the mean demand
_PROBE_LEVEL = 0.01  # of its range above empty, where the probe holds a tank so that it stays open


def lower_bound(
    request: DesignProblem, prepared: Preparation, judged: Sequence[ScenarioModel], cost: float
) -> float | None:
    """The greater of the two bounds. `judged` are the scenarios with the limits that were applied.

    There is none where the demand gives way to pressure, water enters as a negative demand, a tank
    is allowed to keep falling, or a price is negative. One that is far under `cost` says nothing
    about the design, and is not given.
    """
    for scenario in judged:
        network, bands = scenario.model.network, scenario.model.bands
        tariffs = [*scenario.model.tariffs.values(), *(c.tariff for c in scenario.connections)]
        is_negative = min(min(tariff.prices) for tariff in tariffs) < 0
        has_inflows = network.has_inflows or any((p < 0).any() for p in network.patterns)
        if network.driven or has_inflows or bands.may_fall.any() or is_negative:
            return None
    bounds = [_from_levels(request, judged)]
    has_one_model = (
        not request.study.keys.stage
        and request.options.is_plain.all()
        and (request.study.keys.pumps.max_models or 1) == 1
    )
    if has_one_model and _has_one_station(request, prepared, judged):
        bounds.append(_from_system_curves(request, prepared))
    return max((b for b in bounds if b is not None and b >= _USEFUL * cost), default=None)


def _from_levels(request: DesignProblem, scenarios: Sequence[ScenarioModel]) -> float | None:
    """Every litre must rise from the highest source to its consumer's least head.

    That is priced at the best efficiency of any pump and the lowest tariff, with the cheapest
    station if one is needed. Friction and the height of tanks are left out, so it is loose.
    """
    options, layout, total, pumped = request.options, request.layout, 0.0, False
    motor = options.study.keys.pumps.motor_efficiency.best
    kept = [_best_efficiency(request, pump) for pump in layout.kept_pumps]
    efficiency = max([options.best_efficiency * motor, *kept])
    for scenario, weight in zip(scenarios, yearly_weights(scenarios), strict=True):
        model, network = scenario.model, scenario.model.network
        heads_m = {
            r: network.elevation_m[r] * network.patterns[network.head_patterns[r]].max()
            for r in network.reservoirs
        }
        heads_m |= {
            network.node_index[name]: site.suction_level_m
            for site in model.intent.sites
            for name in site.reservoirs
            if site.suction_level_m is not None
        }
        times_s = range(0, model.cycle_days * DAY_S, math.gcd(network.times.pattern_step_s, HOUR_S))
        factors = np.mean([network.factors(time_s) for time_s in times_s], axis=0)
        flows_lps = (
            network.demands.base_lps
            * factors[network.demands.pattern]
            * network.multiplier
            * scenario.factor
        )
        needed_m = (network.elevation_m[: network.junctions] + model.min_m)[network.demands.node]
        if np.isinf(needed_m[flows_lps > 0]).any():  # such a junction's head has no lower limit
            return None
        rise_m = needed_m[flows_lps > 0] - max(heads_m.values())
        power_kw = max(
            water_kw(float(flows_lps[flows_lps > 0] @ rise_m), 1.0, network.units.specific_gravity),
            0.0,
        )
        for delivery in model.deliveries:
            node = network.node_index[delivery.id]
            level_m = (
                network.elevation_m[node] * network.patterns[network.head_patterns[node]].min()
            )
            lift_m = min(level_m, heads_m[node]) - max(m for r, m in heads_m.items() if r != node)
            # In a chain of deliveries the same water could count twice, so only the most counts.
            lifting_kw = water_kw(delivery.mean_lps, lift_m, network.units.specific_gravity)
            power_kw = max(power_kw, lifting_kw)
        price = min(
            min(t.prices)
            for t in (*model.tariffs.values(), *(c.tariff for c in scenario.connections))
        )
        total += weight * 24 * price * power_kw / efficiency
        pumped |= weight > 0 and power_kw > 0
    stages = stage_terms(request.study)  # whatever is put off is owned in the last, at least
    yearly = options.yearly * min(stages[-1].weight, 1.0)
    built = np.where(options.allowed, yearly, np.inf)[:, 1:].min(axis=1)
    forced = built[~options.allowed[:, NOT_BUILT]].sum()
    return float(total + max(forced, built.min() if pumped and not layout.kept_pumps else 0.0))


def _best_efficiency(request: DesignProblem, pump: int) -> float:
    """A kept pump's, from wire to water. EPANET raises that of a pump over full speed."""
    network = request.network
    data = network.pump_data[pump]
    best = max((each for _, each in data.efficiencies), default=network.global_efficiency)
    return (
        float(1 - (1 - best) / max(data.speed, 1.0) ** 0.1) / request.study.keys.pumps.existing_loss
    )


def _has_one_station(
    request: DesignProblem, prepared: Preparation, judged: Sequence[ScenarioModel]
) -> bool:
    """Whether one station pumps all the water, and controls switch only a few kept pumps."""
    layout, network = request.layout, request.network
    if len(layout.sites) > 1 or layout.other_reservoirs or prepared.factory.gravity[0]:
        return False
    return (
        len(kept_groups(network, layout)) <= (_MAX_KEPT if len(network.node_ids) < _LARGE else 0)
        and all(
            s.model.supply_m3 > 0 and not read_controls(_freed(s, request).text) for s in judged
        )
        and bool(network.tanks)
        and not any(network.head_patterns.values())
    )


def _freed(scenario: ScenarioModel, request: DesignProblem) -> ScheduleModel:
    """A scenario's model with its kept pumps taken off their controls."""
    names = [request.network.link_ids[pump] for pump in request.layout.kept_pumps]
    return (
        with_pumps_freed(replace(scenario.model, pumps=()), names)[0] if names else scenario.model
    )


def _from_system_curves(request: DesignProblem, prepared: Preparation) -> float | None:
    """The least of any option's capital plus the energy of the best day that it could have.

    Lower tanks and more demand only lower the heads. So at any flow the station lifts no less than
    with every tank at its lowest level, at the greatest demand of that hour of the day. An option
    pumps at its best efficiency at most, and no more than its curves give against that lift. Kept
    pumps run or rest, whichever makes the lift less, and their energy is left out.
    """
    options, keys = request.options, request.study.keys
    scenarios = [s for s in prepared.factory.models(on_levels=True) if not s.is_emergency]
    counts = (options.fixed + options.variable)[1:]
    efficiency = np.array([model.bep_efficiency for model in options.catalog.models])[
        options.model[1:]
    ]
    efficiency *= keys.pumps.motor_efficiency.best * np.where(
        options.fixed[1:], 1.0, keys.pumps.drive_efficiency.best
    )
    costs = np.where(options.allowed[0], options.yearly[0], np.inf)[1:]
    for scenario, weight in zip(scenarios, yearly_weights(scenarios), strict=True):
        flows_lps, lifts_m = _lowest_system_curves(scenario, request, prepared.reach[0])
        capacities_lps = scenario.model.supply_m3 * 1000 / DAY_S * _CAPACITIES
        lowest_m = np.array(
            [np.where(flows_lps <= q, lifts_m, 0).max(axis=1).min() for q in capacities_lps]
        )
        reaches = (
            counts[:, None] * options.flows_at_heads(lowest_m)[options.model[1:]] >= capacities_lps
        )
        # An option that cannot give one of the capacities is priced as if it had just that one.
        limits_lps = np.append(capacities_lps, 1e3 * capacities_lps[-1])
        daily = np.array([_least_daily_cost(scenario, flows_lps, lifts_m, q) for q in limits_lps])
        daily[0] = np.inf  # such an option cannot keep up
        energy = daily[reaches.sum(axis=1)] / efficiency
        water = scenario.model.supply_m3 * scenario.model.meters[0].price
        costs = np.where(
            np.isinf(energy), np.inf, costs + weight * (np.nan_to_num(energy, posinf=0) + water)
        )
    return float(costs.min()) if np.isfinite(costs).any() else None


def _demand_by_hour(model: ScheduleModel) -> tuple[Ints, Floats]:
    """Times all through the demand's cycle, and the demand then, [hour of the day, instant]."""
    step_s = max(math.gcd(model.step_s, HOUR_S), 60)
    by_day = np.arange(0, model.cycle_days * DAY_S, step_s).reshape(model.cycle_days, 24, -1)
    times_s = by_day.transpose(1, 0, 2).reshape(24, -1)
    return times_s, model.network.drawn_lps(times_s.ravel().tolist()).reshape(24, -1)


def _lowest_system_curves(
    scenario: ScenarioModel, request: DesignProblem, reach: Reach
) -> tuple[Floats, Floats]:
    """Flows, in rising order, and the least lift from each up to the next, [hour, point]."""
    model, network = _freed(scenario, request), request.network
    lowest_m, range_m = np.array([(t.lowest_m, t.range_m) for t in network.tank_data.values()]).T
    filled = (model.bands.low_m - lowest_m).clip(0) / range_m
    times_s, drawn_lps = _demand_by_hour(model)
    peaks_s = times_s[range(24), drawn_lps.argmax(axis=1)].tolist()
    sizes = _PILOT_SIZES if len(network.node_ids) < _LARGE else _PILOT_SIZES[1:2]
    probes = [
        Probe(
            scenario,
            model,
            [reach._replace(share_lps=size * reach.share_lps, all_lps=size * reach.all_lps)],
        )
        for size in sizes
    ]
    groups, curves = kept_groups(network, request.layout), []
    for running in product((0.0, 1.0), repeat=len(groups)):
        speeds = np.zeros(len(model.pumps) + 1)
        for speed, group in zip(running, groups, strict=True):
            speeds[group] = speed
        points = np.hstack(
            [p.curves(0, [(t, p.state(filled), speeds) for t in peaks_s]) for p in probes]
        )
        points = np.take_along_axis(points, points[..., FLOW, None].argsort(axis=1), axis=1)
        lifts_m = np.minimum.accumulate(points[:, ::-1, LIFT], axis=1)[:, ::-1]
        curves.append((points[..., FLOW], lifts_m))
    flows_lps = np.sort(np.hstack([flows for flows, _ in curves]), axis=1)
    steps_m = [
        [
            lifts[h, (np.searchsorted(flows[h], flows_lps[h], "right") - 1).clip(0)]
            for h in range(24)
        ]
        for flows, lifts in curves
    ]
    sunk_m = ((_PROBE_LEVEL - filled).clip(0) * range_m).max()
    return flows_lps, (np.min(steps_m, axis=0) - sunk_m).clip(0)


def _least_daily_cost(
    scenario: ScenarioModel, flows_lps: Floats, lifts_m: Floats, capacity_lps: float
) -> float:
    """A linear programme: the share of each hour at each flow, within the tanks' capacity.

    The cost is of the water's power alone. Between two points the lift is that of the lower. The
    mean day of any settled run is one of its solutions.
    """
    from scipy.optimize import linprog  # slow to import

    model, tariff = scenario.model, scenario.connections[0].tariff
    upper_lps = np.column_stack([flows_lps[:, 1:], np.full(24, np.inf)]).clip(max=capacity_lps)
    hours, points = np.nonzero(flows_lps < upper_lps)
    pumped_lps = upper_lps[hours, points]
    prices = (
        tariff.means(model.clock_s, 300, 288 * model.cycle_days)
        .reshape(-1, 24, 12)
        .min(axis=(0, 2))
    )
    costs = (
        prices[hours]
        * pumped_lps
        * lifts_m[hours, points]
        * water_kw(1.0, 1.0, model.network.units.specific_gravity)
    )
    drawn_lps = _demand_by_hour(model)[1].mean(axis=1) * scenario.factor
    storage = sum(tank.capacity_m3 for tank in model.network.tank_data.values()) * 1000 / HOUR_S
    # The last 24 variables are what the tanks hold at the start of each hour, in L/s times hours.
    in_hour = (hours == np.arange(24)[:, None]).astype(float)
    balance = np.hstack([-in_hour * pumped_lps, np.roll(np.eye(24), 1, axis=1) - np.eye(24)])
    solved = linprog(
        np.append(costs, np.zeros(24)),
        np.vstack([np.hstack([in_hour, np.zeros((24, 24))]), balance]),
        np.append(np.ones(24), -drawn_lps),
        bounds=[(0, None)] * len(costs) + [(0, storage)] * 24,
    )
    return float(solved.fun) if solved.success else math.inf
