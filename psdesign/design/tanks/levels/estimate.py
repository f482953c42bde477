"""A quick daily cost for every way to equip one station, to choose which are worth a run.

A station that fills a tank is taken to work on one system curve. Its day's volume is shared among
the tariff bands, a little at a time to the band where that costs least, as far as storage allows.
A station with no tank meets each hour's duty.
"""

import math
from typing import NamedTuple

import numpy as np

from psdesign.design.tanks.levels.observation import LIFT, MAX_FLOW, MIN_FLOW
from psdesign.jit import Floats, Ints, kernel
from psdesign.station.operation.duty import Duty, OperatingLimits, min_flow
from psdesign.station.operation.running import (
    FIXED,
    VARIABLE,
    Pumps,
    best_running,
    common_head,
    curve_of,
    group_point,
    head_at_full_speed,
    member,
    power_of,
    pumps_at,
    running_in,
)

FLOW, POWER, PUMPS, SPEED = range(4)  # the columns of a table of operating points
RUNNING_H = 4  # a plan has this column too: the hours for which the pumps run in the band
_PARTS = 48  # into which the day's volume is cut
_UNTHROTTLED_M = 0.5  # with no valve, a pump cannot work at more head than this over the lift


class FillingDuty(NamedTuple):
    """What a station that fills a tank must do in a day. Volumes are in L/s times hours."""

    flow_lps: Floats  # the system curve, in rising order
    lift_m: Floats
    npsh_m: float  # available, less the margin
    hours: Floats  # of each tariff band, in order
    prices: Floats
    demand: Floats  # the volume drawn in each band
    storage: float
    min_capacity_lps: float
    demand_charge: float
    limits: OperatingLimits
    stage: int


@kernel
def _duty_pumps(pumps: Pumps, kind: int) -> int:
    """The FIXED or the VARIABLE pumps of all groups."""
    count = 0
    for group in range(pumps.groups):
        count += member(pumps, group, kind)
    return count


@kernel
def _first_to_start(pumps: Pumps, count: int) -> int:
    """The running set of so many pumps on level controls: drives first, and the smaller first."""
    running = 0
    for kind in (VARIABLE, FIXED):
        for group in range(pumps.groups - 1, -1, -1):
            started = min(count, member(pumps, group, kind))
            running += started << (8 * group + 4 * (kind - FIXED))
            count -= started
    return running


@kernel
def _operating_points(duty: FillingDuty, pumps: Pumps) -> Floats:
    """Where these pumps can run on the system curve, the lowest flow first."""
    flows, lifts, drives = duty.flow_lps, duty.lift_m, _duty_pumps(pumps, VARIABLE)
    spare = np.full(1 + drives + _duty_pumps(pumps, FIXED), -1.0)  # of head, by pumps running
    points, count = np.empty((2 * len(flows) + len(spare), 4)), 0
    for j in range(len(flows)):
        for started in range(1, len(spare)):  # at full speed, where the two curves cross
            running, before = _first_to_start(pumps, started), spare[started]
            spare[started] = head_at_full_speed(pumps, running, flows[j]) - lifts[j]
            if before >= 0 > spare[started]:
                flow = flows[j - 1] + (flows[j] - flows[j - 1]) * before / (before - spare[started])
                at = Duty(flow, head_at_full_speed(pumps, running, flow) - 1e-6, duty.npsh_m)
                power = power_of(pumps, duty.limits, running, at)
                if at.lift_m > 0 and power < math.inf:
                    points[count, FLOW], points[count, POWER] = flow, power
                    points[count, PUMPS], points[count, SPEED] = started, 1.0
                    count += 1
        if j and drives and lifts[j] > 0:
            at = Duty(flows[j], lifts[j], duty.npsh_m)
            power, running = best_running(pumps, duty.limits, at)
            started, speed, head = _summary(pumps, duty.limits, running, at)
            if power < math.inf and head < lifts[j] + _UNTHROTTLED_M:
                points[count, FLOW], points[count, POWER] = flows[j], power
                points[count, PUMPS], points[count, SPEED] = started, speed
                count += 1
    return points[:count]


@kernel
def _summary(
    pumps: Pumps, limits: OperatingLimits, running: int, duty: Duty
) -> tuple[int, float, float]:
    """How many pumps run, the highest speed of any drive, and their head."""
    started, speed, head = 0, 0.0, 0.0
    common = common_head(pumps, limits, running, duty) if pumps.groups > 1 else (0.0, 0.0)
    for group in range(pumps.groups):
        point = group_point(pumps, limits, running, group, duty, common)
        started += point.fixed + point.variable
        speed, head = max(speed, point.speed), max(head, point.head_m)
    return started, speed, head


@kernel
def _mean_power(points: Floats, mean_lps: float) -> tuple[float, int]:
    """The least power that gives a mean flow, and the point at which the pumps then cycle on.

    Between two points that follow one another, the station may also alternate between them.
    """
    best, at = math.inf, -1
    for j in range(len(points)):
        if points[j, FLOW] >= mean_lps:
            power = points[j, POWER] * mean_lps / points[j, FLOW]
            if j and points[j - 1, FLOW] < mean_lps:
                share = (mean_lps - points[j - 1, FLOW]) / (points[j, FLOW] - points[j - 1, FLOW])
                power = min(power, points[j - 1, POWER] * (1 - share) + points[j, POWER] * share)
            if power < best:
                best, at = power, j
    return best, at


@kernel
def _fits_storage(duty: FillingDuty, pumped: Floats, band: int) -> bool:
    """Whether no run of bands that includes `band` pumps more than is drawn and can be stored."""
    bands = len(pumped)
    for back in range(bands - 1):
        surplus = 0.0
        for length in range(bands - 1):
            at = (band - back + length) % bands
            surplus += pumped[at] - duty.demand[at]
            if length >= back and surplus > duty.storage:
                return False
    return True


@kernel
def plan_filling(duty: FillingDuty, pumps: Pumps, plan: Floats) -> tuple[float, float]:
    """An option's daily cost and its greatest flow. `plan` gets each band's operating point.

    The plan's flow is the band's mean. The cost is infinite where the option cannot serve.
    """
    points = _operating_points(duty, pumps)
    capacity = points[:, FLOW].max() if len(points) else 0.0
    if capacity < duty.min_capacity_lps or not len(points):
        return math.inf, capacity
    bands, part = len(duty.hours), duty.demand.sum() / _PARTS
    pumped, costs, next_costs = np.zeros(bands), np.zeros(bands), np.empty(bands)
    for band in range(bands):
        next_costs[band] = _band_cost(duty, points, band, part)
    for _ in range(_PARTS):
        band = int(np.argmin(next_costs - costs))
        while next_costs[band] < math.inf:
            pumped[band] += part
            if _fits_storage(duty, pumped - part / 2, band):
                break
            pumped[band] -= part
            next_costs[band] = math.inf
            band = int(np.argmin(next_costs - costs))
        if next_costs[band] == math.inf:
            if pumped.sum() < duty.demand.sum() - bands * part:
                return math.inf, capacity
            break  # what is left is only the rounding into parts
        costs[band] = next_costs[band]
        next_costs[band] = _band_cost(duty, points, band, pumped[band] + part)
    peak_kw = 0.0
    for band in range(bands):
        mean_lps = pumped[band] / duty.hours[band]
        at = _mean_power(points, max(mean_lps, 1e-6))[1]
        plan[band, FLOW], plan[band, POWER] = mean_lps, points[at, POWER]
        plan[band, PUMPS], plan[band, SPEED] = points[at, PUMPS], points[at, SPEED]
        plan[band, RUNNING_H] = pumped[band] * duty.demand.sum() / pumped.sum() / points[at, FLOW]
        peak_kw = max(peak_kw, points[at, POWER])
    return costs.sum() * duty.demand.sum() / pumped.sum() + duty.demand_charge * peak_kw, capacity


@kernel
def _band_cost(duty: FillingDuty, points: Floats, band: int, volume: float) -> float:
    power = _mean_power(points, volume / duty.hours[band])[0]
    return power * duty.hours[band] * duty.prices[band] if power < math.inf else math.inf


@kernel
def price_filling(duty: FillingDuty, curves: Floats, members: Ints) -> Floats:
    """The daily cost and the greatest flow of each of these options, [option, 2]."""
    results, plan = np.empty((len(members), 2)), np.empty((len(duty.hours), RUNNING_H + 1))
    for i in range(len(members)):
        pumps = pumps_at(curves, members, i, duty.stage)
        results[i, 0], results[i, 1] = plan_filling(duty, pumps, plan)
    return results


class HourlyDuty(NamedTuple):
    """What a station with no tank must do in a day."""

    hourly: Floats  # as in `Observation`
    prices: Floats
    npsh_m: float  # available, less the margin
    limits: OperatingLimits
    stage: int


@kernel
def plan_hours(duty: HourlyDuty, pumps: Pumps, speeds: Floats) -> tuple[float, float]:
    """An option's daily cost at a station with no tank, and the hours in which it falls short.

    `speeds` gets each duty pump's in each hour: group by group, the fixed-speed pumps first.
    """
    cost, missed, limits = 0.0, 0.0, duty.limits
    for hour in range(len(duty.hourly)):
        low_lps = duty.hourly[hour, MIN_FLOW]
        at = Duty(duty.hourly[hour, MAX_FLOW], duty.hourly[hour, LIFT], duty.npsh_m)
        power, running = best_running(pumps, limits, at)
        if power == math.inf:
            started = max(round(at.flow_lps / curve_of(pumps, pumps.groups - 1).bep_flow), 1)
            running = _first_to_start(pumps, started)
        common = common_head(pumps, limits, running, at) if pumps.groups > 1 else (0.0, 0.0)
        column, least_lps = 0, 0.0
        for group in range(pumps.groups):
            curve, (fast, slow), speed = curve_of(pumps, group), running_in(running, group), 1.0
            if power < math.inf:
                speed = group_point(pumps, limits, running, group, at, common).speed
                speed = min(math.ceil(speed * 1e3) / 1e3, 1.0)
            least_lps += min_flow(curve, limits) * curve.bep_flow * (fast + slow * speed)
            fixed = member(pumps, group, FIXED)
            for pump in range(fixed + member(pumps, group, VARIABLE)):
                speeds[hour, column] = (
                    pump < fast if pump < fixed else speed * (pump - fixed < slow)
                )
                column += 1
        if power == math.inf:
            missed += 1
        elif power:
            cost += power * duty.prices[hour] * (1 + low_lps / at.flow_lps) / 2
            missed += 0.5 * (low_lps < least_lps)
    return cost, missed


@kernel
def price_hours(duty: HourlyDuty, curves: Floats, members: Ints, max_duty: int) -> Floats:
    """The daily cost and the hours missed of each of these options, [option, 2]."""
    results, speeds = np.empty((len(members), 2)), np.empty((len(duty.hourly), max_duty))
    for i in range(len(members)):
        pumps = pumps_at(curves, members, i, duty.stage)
        results[i, 0], results[i, 1] = plan_hours(duty, pumps, speeds)
    return results
