"""What a recorded run shows of each station's duty, from which other pumps can be estimated."""

from typing import NamedTuple

import numpy as np

from psdesign.audit.simulation import IDLE_LPS
from psdesign.design.tanks.scenario_models import Fitted
from psdesign.jit import Floats
from psdesign.scheduling.levelling import Leveller
from psdesign.scheduling.model import ScheduleModel
from psdesign.simulation.recording import Recording
from psdesign.units import DAY_S, HOUR_S

# The columns of `Observation.hourly`. The needed lift would just give the least pressure.
MAX_FLOW, MIN_FLOW, LIFT, NEEDED_LIFT = range(4)
_MAX_SHORTFALL_M = 30.0  # a zone that lacks more head than this is not made up for at once


class Observation(NamedTuple):
    """Arrays are by station, but for the tanks' levels."""

    mean_lps: Floats  # what its pumps give, levelled
    running_lps: Floats  # their mean flow while they run, weighted by the volume pumped
    lift_m: Floats  # the mean lift, likewise
    suction_m: Floats  # the lowest head at its inlet
    hourly: Floats  # [station, hour of the clock, column]: the extremes over all the days
    lowest_level_m: Floats
    highest_level_m: Floats


def observe(fitted: Fitted, steps: Recording, leveller: Leveller) -> Observation:
    """Of a run of new pumps, whose last gauged nodes are each station's inlet and outlet."""
    pumped_lps = np.column_stack([steps.flow[:, pumps].sum(axis=1) for pumps in fitted.columns])
    outlets = [meter.outlet for meter in fitted.model.meters]
    span_s = int(steps.time_s[0]), int(steps.time_s[-1])
    factors = leveller.factors(outlets, leveller.gained_m3(steps.tank_head), *span_s)
    seen = observe_flows(fitted.model, steps, pumped_lps)
    return seen._replace(mean_lps=seen.mean_lps * np.nan_to_num(factors, nan=2.0))


def observe_flows(model: ScheduleModel, steps: Recording, flow_lps: Floats) -> Observation:
    """Of any run, given each station's flow at each step."""
    stations = flow_lps.shape[1]
    flow_lps = np.where(flow_lps > IDLE_LPS, flow_lps, 0.0)
    inlet_m, outlet_m = steps.head[:, -2 * stations :].reshape(-1, stations, 2).transpose(2, 0, 1)
    lift_m = (outlet_m - inlet_m).clip(-1e3, 1e3)
    lengths_s = np.diff(steps.time_s, append=steps.time_s[-1])
    litres = flow_lps * lengths_s[:, None]
    total = litres.sum(axis=0)

    spare_m = np.zeros_like(lift_m)
    zones = steps.margin.shape[1]
    spare_m[:, :zones] = np.nan_to_num(steps.margin, posinf=0.0)
    # Past the end of its curve a pump holds the water back, which any larger pump would mend.
    spare_m = np.maximum(spare_m, lift_m.clip(max=0) - _MAX_SHORTFALL_M)
    hourly = np.full((24, stations, 4), -np.inf)
    hours = (model.clock_s + steps.time_s) % DAY_S // HOUR_S
    np.maximum.at(
        hourly,
        hours,
        np.dstack([flow_lps, -flow_lps, lift_m - spare_m.clip(max=0), lift_m - spare_m]),
    )
    hourly = np.where(np.isinf(hourly), hourly.max(axis=0), hourly) * [1, -1, 1, 1]  # hours not run
    return Observation(
        mean_lps=total / max(lengths_s.sum(), 1),
        running_lps=(litres * flow_lps).sum(axis=0) / total.clip(1e-9),
        lift_m=(litres * lift_m).sum(axis=0) / total.clip(1e-9),
        suction_m=inlet_m.min(axis=0),
        hourly=np.ascontiguousarray(hourly.transpose(1, 0, 2)),
        lowest_level_m=steps.tank_head.min(axis=0),
        highest_level_m=steps.tank_head.max(axis=0),
    )
