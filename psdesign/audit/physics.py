"""Whether a run in EPANET could happen: water is conserved, and pumps keep to their curves."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from psdesign.audit.checks import ENERGY_TOLERANCE, Checker, Criterion
from psdesign.audit.definition import Points, PumpData, interpolate
from psdesign.audit.simulation import IDLE_LPS, Trace
from psdesign.engine.library import en
from psdesign.jit import Floats
from psdesign.pumps.model import PumpModel
from psdesign.results.common import Check
from psdesign.units import DAY_S, GRAVITY, HOUR_S

WATER_TOLERANCE = 0.001  # of a day's demand
_ROUNDING_S = 1.5  # EPANET rounds a step to seconds, and takes a tank a second early for full
_UNIT_ROUNDING = 3e-4  # EPANET's factors between flow units have four or five figures
_HEAD_TOLERANCE = 0.01
_IMPOSSIBLE_HEAD_M = 5_000.0  # over every tank and reservoir; EPANET forces inflows at any head
_SMALL_HEAD_M, _SMALL_POWER_KW = 10.0, 1.0  # an error in less is taken as a share of these

_BALANCE = Criterion("balance", "Steps that do not balance", "count", "at most")
_FORCED = Criterion("impossible_pressure", "Pressure that no pump gives", "count", "at most")
_MADE_UP = Criterion("water_made_up", "Water from an empty tank", "share", "at most")
_LOST = Criterion("water_lost", "Water that vanishes in a full tank", "share", "at most")
_HEAD = Criterion("pump_head", "Pump head against its curve", "share", "at most")
_POWER = Criterion("pump_power", "Pump power against ρ·g·Q·H/η", "share", "at most")


def physics_checks(
    trace: Trace, checker: Checker, new_pumps: Mapping[str, PumpModel]
) -> Iterator[Check]:
    """Check that steps balance, heads are possible, water is conserved and pumps are on curve.

    `new_pumps` are held to the catalog's curves, and the others to the model's.
    """
    yield from checker.worst(_BALANCE, 0, float((~trace.balanced).sum() + (not trace.complete)), 0)

    heads_m = trace.head_m(trace.model.node_ids)
    highest_m = heads_m[:, trace.model.node_types != en.JUNCTION].max(axis=1, keepdims=True)
    if (is_forced := heads_m > highest_m + _IMPOSSIBLE_HEAD_M).any():
        forced = np.where(is_forced, 1.0, np.nan)
        yield from checker.worst(_FORCED, 0, forced, 0, trace.model.node_ids)

    tanks = list(trace.model.tanks)
    unexplained = unexplained_water_m3(trace) / max(daily_demand_m3(trace), 1.0)
    sealed = [np.nan if tank.overflows else 1.0 for tank in trace.model.tanks.values()]
    for criterion, shares in ((_MADE_UP, unexplained), (_LOST, -unexplained * sealed)):
        # A settled run is many days long, and each of them is held to the limit for one.
        day = trace.time_s // DAY_S if trace.time_s[0] else np.zeros_like(trace.time_s)
        days = np.split(shares.clip(0), np.flatnonzero(np.diff(day)) + 1)
        so_far = np.vstack([part.cumsum(axis=0) for part in days]).round(6)
        yield from checker.worst(criterion, WATER_TOLERANCE, so_far, 0, tanks)

    pumps = list(trace.model.pumps)
    head_m, efficiency = _on_curves(trace, new_pumps)
    ends = [trace.model.ends_of(pump) for pump in pumps]
    gain_m = trace.head_m(end for _, end in ends) - trace.head_m(start for start, _ in ends)
    power_kw = _water_kw(trace, np.abs(gain_m)) / efficiency
    errors = (
        (_HEAD, _HEAD_TOLERANCE, gain_m, head_m, _SMALL_HEAD_M),
        (_POWER, ENERGY_TOLERANCE, trace.power_kw(pumps), power_kw, _SMALL_POWER_KW),
    )
    for criterion, limit, found, expected, small in errors:
        error = np.abs(found - expected) / np.maximum(np.abs(expected), small)
        error[~trace.balanced] = np.nan  # those steps have failed already
        yield from checker.worst(criterion, limit, error, 0, pumps)


def power_by_curves_kw(trace: Trace, new_pumps: Mapping[str, PumpModel]) -> Floats:
    """Each pump's shaft power from its flow, its speed and its curves alone."""
    head_m, efficiency = _on_curves(trace, new_pumps)
    return np.nan_to_num(_water_kw(trace, np.abs(head_m)) / efficiency)


def daily_demand_m3(trace: Trace) -> float:
    """What the consumers draw in the first day, by the hour."""
    model = trace.model
    drawn = [model.demands(time_s).clip(0).sum() for time_s in range(0, DAY_S, HOUR_S)]
    return float(np.mean(drawn) * model.units.size("flow") * DAY_S / 1000)


def unexplained_water_m3(trace: Trace, *, exact: bool = False) -> Floats:
    """For each step and tank, what its level gained beyond what its links brought.

    It is positive where EPANET made water up, and negative where water overflowed or vanished.
    Unless it is to be `exact`, what rounding could account for is taken off.
    """
    tanks, metres = trace.model.tanks, trace.model.units.size("length")
    levels = trace.pressure_m(tanks).T / metres
    volumes = [
        interpolate(t.volumes, level) for t, level in zip(tanks.values(), levels, strict=True)
    ]
    held_m3 = np.reshape(volumes, levels.shape).T * metres**3
    inflow_m3s, length_s = trace.inflow_lps(tanks) / 1000, trace.length_s[:, None]
    gap = np.diff(held_m3, axis=0, append=held_m3[-1:]) - inflow_m3s * length_s
    gap[:-1][~trace.solved[1:]] = 0.0
    if exact:
        return np.asarray(gap)
    rounding = np.abs(inflow_m3s) * (_ROUNDING_S + _UNIT_ROUNDING * length_s)
    return np.asarray(np.sign(gap) * (np.abs(gap) - rounding).clip(0))


def _water_kw(trace: Trace, head_m: Floats) -> Floats:
    flow_m3s = trace.flow_lps(trace.model.pumps) / 1000
    return GRAVITY * trace.model.units.specific_gravity * flow_m3s * head_m


def _on_curves(trace: Trace, new_pumps: Mapping[str, PumpModel]) -> tuple[Floats, Floats]:
    """Each pump's head and efficiency at its flow and speed; NaN where it delivers nothing.

    Head scales by the affinity laws. An efficiency curve takes EPANET's correction for speed.
    """
    model, units = trace.model, trace.model.units
    flows, speeds = trace.flow_lps(model.pumps), trace.speed(model.pumps)
    speeds = np.where((flows > IDLE_LPS) & (speeds > 0), speeds, np.nan)
    heads, efficiencies = np.empty(flows.shape), np.empty(flows.shape)
    for column, (name, pump) in enumerate(model.pumps.items()):
        speed = speeds[:, column]
        flow_lps = flows[:, column] / speed  # the like point at full speed
        flow = flow_lps / units.size("flow")
        if name in new_pumps:
            head_m, efficiency = (
                new_pumps[name].head_m(flow_lps),
                new_pumps[name].efficiency(flow_lps),
            )
        else:
            head_m = _head_m(pump, flow, flow_lps, units.size("length"))
            efficiency = np.interp(flow, *np.array(pump.efficiencies or [(0, 0)]).T) / 100
        if name in new_pumps or pump.efficiencies:
            efficiency = 1 - (1 - efficiency) * speed**-0.1
        else:
            efficiency = np.where(np.isnan(speed), np.nan, model.options["global efficiency"] / 100)
        heads[:, column], efficiencies[:, column] = speed**2 * head_m, efficiency.clip(0.01, 1)
    return heads, efficiencies


def _head_m(pump: PumpData, flow: Floats, flow_lps: Floats, metres: float) -> Floats:
    if not pump.heads:
        return 1000 * pump.power_kw / (GRAVITY * flow_lps)
    points: Points = pump.heads
    if len(points) == 1:
        ((rated_flow, rated_head),) = points
        points = (0.0, 4 / 3 * rated_head), points[0], (2 * rated_flow, 0.0)
    if len(points) != 3 or points[0][0] != 0:
        return interpolate(points, flow) * metres
    (_, shutoff), (flow_1, head_1), (flow_2, head_2) = points
    exponent = math.log((shutoff - head_2) / (shutoff - head_1)) / math.log(flow_2 / flow_1)
    return np.asarray((shutoff - (shutoff - head_1) * (flow / flow_1) ** exponent) * metres)
