"""A quick daily cost for every way to equip one station, to choose which are worth a run.

A station that is free to choose its flow works on system curves. Its day's volume is shared among
the bands of the day, a little at a time to the band where that costs least, as far as storage
allows. A station whose flow the demand sets meets each hour's duty.
"""

import math
from typing import NamedTuple

import numpy as np

from psdesign.jit import Floats, Ints, kernel, loop
from psdesign.scheduling.search.observation import LIFT as HOURLY_LIFT
from psdesign.scheduling.search.observation import MAX_FLOW, MIN_FLOW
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

# The columns of a system curve. GAIN is the flow into storage, RATE what an hour costs apart from
# the station's power, and BREACH how far some limit is broken. An operating point has the next four
# too, the pumps as a count and as a running set. A plan adds the share of a band that they run.
FLOW, LIFT, GAIN, RATE, BREACH, POWER, PUMPS, RUNNING, SPEED, SHARE, PLAN_COLUMNS = range(11)
_PARTS = 48  # into which the day's volume is cut
_UNTHROTTLED_M = 0.5  # with no valve, a pump cannot work at more head than this over the lift
_BREACH_COST = 1e9  # of an hour, so that a point which keeps the limits always comes first


class CurveDuty(NamedTuple):
    """What a station must do in a day, in bands of hours. Volumes are in L/s times hours."""

    curves: Floats  # [curve, point, column], from the pumps at rest to the greatest flow
    curve_of_band: Ints
    band_of_hour: Ints  # for each hour of the run
    npsh_m: float  # available, less the margin
    hours: Floats  # of each band, in order
    prices: Floats
    demand: Floats  # the volume drawn from storage in each band
    storage: float
    min_capacity_lps: float
    demand_charge: float
    limits: OperatingLimits
    stage: int


@loop
def _duty_pumps(pumps: Pumps, kind: int) -> int:
    """The FIXED or the VARIABLE pumps of all groups."""
    count = 0
    for group in range(pumps.groups):
        count += member(pumps, group, kind)
    return count


@loop
def _first_to_start(pumps: Pumps, count: int) -> int:
    """The running set of so many pumps on level controls: drives first, and the smaller first."""
    running = 0
    for kind in (VARIABLE, FIXED):
        for group in range(pumps.groups - 1, -1, -1):
            started = min(count, member(pumps, group, kind))
            running += started << (8 * group + 4 * (kind - FIXED))
            count -= started
    return running


@loop
def _operating_points(
    duty: CurveDuty, curve: Floats, pumps: Pumps, points: Floats, spare: Floats
) -> int:
    """Fill `points` with the station at rest, and then with where it can run on a system curve.

    Returns how many there are. They are in rising order of flow. `spare` is working space, for the
    head to spare with each count of pumps running.
    """
    drives, count = _duty_pumps(pumps, VARIABLE), 1
    most = drives + _duty_pumps(pumps, FIXED)
    _put(points[0], curve[0], curve[0], 0.0, (0.0, 0, 0, 1.0))
    for j in range(len(curve)):
        for started in range(1, most + 1):  # at full speed, where the two curves cross
            running, before = _first_to_start(pumps, started), spare[started] if j else -1.0
            if j and before < 0:
                continue
            spare[started] = head_at_full_speed(pumps, running, curve[j, FLOW]) - curve[j, LIFT]
            if before >= 0 > spare[started]:
                part = before / (before - spare[started])
                flow = curve[j - 1, FLOW] + (curve[j, FLOW] - curve[j - 1, FLOW]) * part
                at = Duty(flow, head_at_full_speed(pumps, running, flow) - 1e-6, duty.npsh_m)
                power = power_of(pumps, duty.limits, running, at) if min(at[:2]) > 0 else math.inf
                if power < math.inf:
                    _put(
                        points[count], curve[j - 1], curve[j], part, (power, started, running, 1.0)
                    )
                    count += 1
        at = Duty(curve[j, FLOW], curve[j, LIFT], duty.npsh_m)
        if j and drives and min(at[:2]) > 0:
            power, running = best_running(pumps, duty.limits, at)
            if power < math.inf:
                started, speed, head = _summary(pumps, duty.limits, running, at)
                if head < at.lift_m + _UNTHROTTLED_M:
                    _put(points[count], curve[j], curve[j], 0.0, (power, started, running, speed))
                    count += 1
    return count


@loop
def _put(
    point: Floats, low: Floats, high: Floats, part: float, pumps: tuple[float, int, int, float]
) -> None:
    """Make `point` lie a part of the way between two points of a curve, with these pumps."""
    for column in range(POWER):
        point[column] = low[column] + part * (high[column] - low[column])
    point[POWER], point[PUMPS], point[RUNNING], point[SPEED] = pumps


@loop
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


@loop
def _hourly_cost(points: Floats, j: int, price: float) -> float:
    return float(points[j, POWER] * price + points[j, RATE] + _BREACH_COST * points[j, BREACH])


@loop
def _band_cost(duty: CurveDuty, points: Floats, band: int, volume: float) -> tuple[float, int]:
    """The least cost of storing a volume in one band, and the point at which the pumps then run.

    They rest for a part of the band, or alternate with the point before. They may also run
    throughout and give more, as where a pressure needs them.
    """
    mean_lps, price = volume / duty.hours[band], duty.prices[band]
    best, at = math.inf, 0
    for j in range(len(points)):
        if points[j, GAIN] >= mean_lps:
            own = _hourly_cost(points, j, price)
            cost = own if j == 0 or price >= 0 else math.inf
            for other in (0, max(j - 1, 0)):
                if points[other, GAIN] < mean_lps:
                    share = (points[j, GAIN] - mean_lps) / (points[j, GAIN] - points[other, GAIN])
                    cost = min(cost, own + share * (_hourly_cost(points, other, price) - own))
            if cost < best:
                best, at = cost, j
    return best * duty.hours[band], at


@loop
def _room(duty: CurveDuty, pumped: Floats, band: int) -> float:
    """How much more one band may pump, with no run of bands giving more than can be stored."""
    bands, most = len(pumped), -math.inf
    for back in range(bands - 1 if duty.storage < math.inf else 0):
        surplus = 0.0
        for length in range(bands - 1):
            at = (band - back + length) % bands
            surplus += pumped[at] - duty.demand[at]
            most = max(most, surplus) if length >= back else most
    return duty.storage - most


@kernel
def plan_curves(duty: CurveDuty, pumps: Pumps, plan: Floats) -> tuple[float, float, float]:
    """An option's daily cost, its breaches of limits, and its greatest flow.

    `plan` gets each band's operating point. Where the option cannot store the day's volume its
    breaches are infinite, and the plan is left as it was.
    """
    curves, bands, total = duty.curves, len(duty.hours), max(duty.demand.sum(), 0.0)
    spare = np.empty(1 + _duty_pumps(pumps, FIXED) + _duty_pumps(pumps, VARIABLE))
    points = np.empty((len(curves), curves.shape[1] + len(spare), SHARE))
    counts, top_lps, capacity = np.empty(len(curves), np.int64), np.zeros(len(curves)), 0.0
    for c in range(len(curves)):
        counts[c] = _operating_points(duty, curves[c], pumps, points[c], spare)
        for j in range(counts[c]):
            top_lps[c], capacity = (
                max(top_lps[c], points[c, j, GAIN]),
                max(capacity, points[c, j, FLOW]),
            )
    if capacity < duty.min_capacity_lps:
        return 0.0, math.inf, capacity

    pumped, steps, slopes = np.zeros(bands), np.zeros(bands), np.full(bands, -math.inf)
    left = total
    while left > 1e-9 * total and slopes.min() < math.inf:
        band = int(np.argmin(slopes))
        c = duty.curve_of_band[band]
        step = min(steps[band], left, _room(duty, pumped, band))
        pumped[band], left = pumped[band] + step, left - step
        full = top_lps[c] * duty.hours[band] * (1 - 1e-9)
        steps[band] = min(total / _PARTS, full - pumped[band], _room(duty, pumped, band))
        slopes[band] = math.inf
        if steps[band] > 1e-6 * total:
            now = _band_cost(duty, points[c, : counts[c]], band, pumped[band])[0]
            then = _band_cost(duty, points[c, : counts[c]], band, pumped[band] + steps[band])[0]
            slopes[band] = (then - now) / steps[band]
    if left > total / _PARTS * (duty.storage < math.inf) + 1e-6 * total:
        return 0.0, math.inf, capacity

    cost, breach, peak_kw = 0.0, 0.0, 0.0
    for band in range(bands):
        own = points[duty.curve_of_band[band], : counts[duty.curve_of_band[band]]]
        least = 1e-6 * (
            bands < len(duty.band_of_hour)
        )  # level controls need a point even for a rest
        paid, at = _band_cost(duty, own, band, max(pumped[band], least))
        for column in range(SHARE):
            plan[band, column] = own[at, column]
        rise = own[at, GAIN] - own[0, GAIN]
        may_rest = rise > 0 and _hourly_cost(own, 0, 0.0) <= _hourly_cost(
            own, at, abs(duty.prices[band])
        )
        share = (pumped[band] / duty.hours[band] - own[0, GAIN]) / rise if may_rest else 1.0
        plan[band, SHARE] = share
        breach += own[at, BREACH] * duty.hours[band]
        cost += paid - _BREACH_COST * own[at, BREACH] * duty.hours[band]
        peak_kw = max(peak_kw, own[at, POWER])
    return (
        cost * (total / (total - left) if left else 1.0) + duty.demand_charge * peak_kw,
        breach,
        capacity,
    )


@kernel
def price_curves(duty: CurveDuty, curves: Floats, members: Ints) -> Floats:
    """What `plan_curves` gives for each of these options, [option, 3]."""
    results, plan = np.empty((len(members), 3)), np.empty((len(duty.hours), PLAN_COLUMNS))
    for i in range(len(members)):
        pumps = pumps_at(curves, members, i, duty.stage)
        results[i, 0], results[i, 1], results[i, 2] = plan_curves(duty, pumps, plan)
    return results


class HourlyDuty(NamedTuple):
    """What a station must do in a day where the demand sets its flow."""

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
        at = Duty(duty.hourly[hour, MAX_FLOW], duty.hourly[hour, HOURLY_LIFT], duty.npsh_m)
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
