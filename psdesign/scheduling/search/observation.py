"""What a recorded run shows of each station's duty, from which other pumps can be estimated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psdesign.audit.simulation import IDLE_LPS
from psdesign.jit import Floats, Ints, kernel
from psdesign.scheduling.levelling import Leveller
from psdesign.scheduling.model import ScheduleModel
from psdesign.simulation.recording import Recording
from psdesign.units import DAY_S, HOUR_S

# The columns of `Observation.hourly`. The needed lift would just give the least pressure.
MAX_FLOW, MIN_FLOW, LIFT, NEEDED_LIFT = range(4)
_MAX_SHORTFALL_M = 30.0  # a zone that lacks more head than this is not made up for at once


class Observation(NamedTuple):
    """The first five are by station."""

    mean_lps: Floats  # what its pumps give, levelled
    running_lps: Floats  # their mean flow while they run, weighted by the volume pumped
    lift_m: Floats  # the mean lift, likewise
    suction_m: Floats  # the lowest head at its inlet
    hourly: Floats  # [station, hour of the clock, column]: the extremes over all the days
    lowest_level_m: Floats  # of each tank
    highest_level_m: Floats
    levels_m: Floats  # [hour of the run, tank]: as each hour of the first judged day begins
    speeds: Floats  # [hour of the run, pump], likewise


def observe(
    model: ScheduleModel, columns: Sequence[slice], steps: Recording, leveller: Leveller
) -> Observation:
    """Of a run of new pumps. `columns` are each station's among the model's."""
    pumped_lps = np.array([steps.flow[:, pumps].sum(axis=1) for pumps in columns])
    outlets = [meter.outlet for meter in model.meters]
    span_s = int(steps.time_s[0]), int(steps.time_s[-1])
    factors = leveller.factors(outlets, leveller.gained_m3(steps.tank_head), *span_s)
    seen = observe_flows(model, steps, pumped_lps.reshape(-1, len(steps.time_s)).T)
    return seen._replace(mean_lps=seen.mean_lps * np.where(np.isnan(factors), 2.0, factors))


def observe_flows(model: ScheduleModel, steps: Recording, flow_lps: Floats) -> Observation:
    """Of any run that gauges each station's inlet and outlet, given its flow at each step."""
    flow_lps, hours = np.ascontiguousarray(flow_lps * (flow_lps > IDLE_LPS)), steps.hours
    inlet_m = steps.head[:, ::2]
    lift_m = (steps.head[:, 1::2] - inlet_m).clip(-1e3, 1e3)
    volume = flow_lps * hours[:, None]
    total = volume.sum(axis=0)
    by_clock = (model.clock_s // HOUR_S + steps.time_s // HOUR_S) % 24
    on_the_hour = np.searchsorted(steps.time_s, steps.time_s[0] + np.arange(0, DAY_S, HOUR_S))
    return Observation(
        mean_lps=total / max(hours.sum(), 1e-9),
        running_lps=(volume * flow_lps).sum(axis=0) / total.clip(1e-9),
        lift_m=(volume * lift_m).sum(axis=0) / total.clip(1e-9),
        suction_m=inlet_m.min(axis=0),
        hourly=_hourly_extremes(by_clock, flow_lps, lift_m, steps.margin),
        lowest_level_m=steps.tank_head.min(axis=0),
        highest_level_m=steps.tank_head.max(axis=0),
        levels_m=steps.tank_head.take(on_the_hour, 0, mode="clip"),
        speeds=steps.speed.take(on_the_hour, 0, mode="clip"),
    )


@kernel
def _hourly_extremes(hours: Ints, flow_lps: Floats, lift_m: Floats, margin_m: Floats) -> Floats:
    """`Observation.hourly`, from tables that are [step, station].

    An hour that was not run takes the extremes of all the others, which are gathered in a 25th.
    """
    table = np.full((flow_lps.shape[1], 25, 4), -np.inf)
    for station in range(len(table)):
        for step in range(len(hours)):
            flow, lift, spare = flow_lps[step, station], lift_m[step, station], 0.0
            if station < margin_m.shape[1] and margin_m[step, station] < np.inf:
                spare = margin_m[step, station]
            # Past the end of its curve a pump holds the water back, which a larger one would mend.
            spare = max(spare, min(lift, 0.0) - _MAX_SHORTFALL_M)
            values = flow, -flow, lift - min(spare, 0.0), lift - spare
            for hour in (hours[step], 24):
                for column in range(4):
                    table[station, hour, column] = max(table[station, hour, column], values[column])
        for hour in range(24):
            source = hour if table[station, hour, MAX_FLOW] >= 0 else 24
            for column in range(4):
                sign = -1 if column == MIN_FLOW else 1
                table[station, hour, column] = sign * table[station, source, column]
    return table[:, :24]
