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
from psdesign.pumps.curve import PumpCurve, curve_at, head_m
from psdesign.station.duty import Duty, OperatingLimits, meet_duty, min_flow, run_pumps

FLOW, POWER, PUMPS, SPEED = range(4)  # the columns of a table of operating points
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


@kernel
def _operating_points(duty: FillingDuty, curve: PumpCurve, fixed: int, variable: int) -> Floats:
    """Where these pumps can run on the system curve, the lowest flow first."""
    flows, lifts = duty.flow_lps, duty.lift_m
    points, count = np.empty((2 * len(flows) + fixed + variable, 4)), 0
    for j in range(1, len(flows)):
        for running in range(1, fixed + variable + 1):  # at full speed, where the two curves cross
            before = head_m(curve, flows[j - 1] / running, 1.0) - lifts[j - 1]
            after = head_m(curve, flows[j] / running, 1.0) - lifts[j]
            if before >= 0 > after:
                flow = flows[j - 1] + (flows[j] - flows[j - 1]) * before / (before - after)
                at = Duty(flow, head_m(curve, flow / running, 1.0) - 1e-6, duty.npsh_m)
                slow = min(running, variable)
                power = run_pumps(curve, duty.limits, running - slow, slow, at).electric_kw
                if at.lift_m > 0 and power < math.inf:
                    points[count, FLOW], points[count, POWER] = flow, power
                    points[count, PUMPS], points[count, SPEED] = running, 1.0
                    count += 1
        if variable and lifts[j] > 0:
            met = meet_duty(
                curve, duty.limits, fixed, variable, Duty(flows[j], lifts[j], duty.npsh_m)
            )
            if met.electric_kw < math.inf and met.head_m < lifts[j] + _UNTHROTTLED_M:
                points[count, FLOW], points[count, POWER] = flows[j], met.electric_kw
                points[count, PUMPS], points[count, SPEED] = met.fixed + met.variable, met.speed
                count += 1
    return points[:count]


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
def plan_filling(
    duty: FillingDuty, curve: PumpCurve, fixed: int, variable: int, plan: Floats
) -> tuple[float, float]:
    """An option's daily cost and its greatest flow. `plan` gets each band's operating point.

    The plan's flow is the band's mean. The cost is infinite where the option cannot serve.
    """
    points = _operating_points(duty, curve, fixed, variable)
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
        peak_kw = max(peak_kw, points[at, POWER])
    return costs.sum() * duty.demand.sum() / pumped.sum() + duty.demand_charge * peak_kw, capacity


@kernel
def _band_cost(duty: FillingDuty, points: Floats, band: int, volume: float) -> float:
    power = _mean_power(points, volume / duty.hours[band])[0]
    return power * duty.hours[band] * duty.prices[band] if power < math.inf else math.inf


@kernel
def price_filling(
    duty: FillingDuty, curves: Floats, model: Ints, fixed: Ints, variable: Ints
) -> Floats:
    """The daily cost and the greatest flow of each of these options, [option, 2]."""
    results, plan = np.empty((len(model), 2)), np.empty((len(duty.hours), 4))
    for i in range(len(model)):
        results[i, 0], results[i, 1] = plan_filling(
            duty, curve_at(curves, model[i]), fixed[i], variable[i], plan
        )
    return results


@kernel
def plan_hours(
    hourly: Floats, prices: Floats, npsh_m: float, limits: OperatingLimits, curve: PumpCurve,
    fixed: int, variable: int, speeds: Floats,
) -> tuple[float, float]:  # fmt: skip
    """An option's daily cost at a station with no tank, and the hours in which it falls short.

    `speeds` gets each pump's in each hour, the fixed-speed ones first.
    """
    cost, missed = 0.0, 0.0
    for hour in range(len(hourly)):
        flow, lift = hourly[hour, MAX_FLOW], hourly[hour, LIFT]
        met = meet_duty(curve, limits, fixed, variable, Duty(flow, lift, npsh_m))
        slow, fast, speed = met.variable, met.fixed, min(math.ceil(met.speed * 1e3) / 1e3, 1.0)
        if met.electric_kw == math.inf:
            missed += 1
            running = min(max(round(flow / curve.bep_flow), 1), fixed + variable)
            slow, speed = min(running, variable), 1.0
            fast = running - slow
        elif met.electric_kw:
            cost += met.electric_kw * prices[hour] * (1 + hourly[hour, MIN_FLOW] / flow) / 2
            least_lps = min_flow(curve, limits) * curve.bep_flow * (fast + slow * speed)
            missed += 0.5 * (hourly[hour, MIN_FLOW] < least_lps)
        for pump in range(fixed + variable):
            speeds[hour, pump] = (pump < fast) if pump < fixed else speed * (pump - fixed < slow)
    return cost, missed


@kernel
def price_hours(
    hourly: Floats, prices: Floats, npsh_m: float, limits: OperatingLimits, curves: Floats,
    model: Ints, fixed: Ints, variable: Ints,
) -> Floats:  # fmt: skip
    """The daily cost and the hours missed of each of these options, [option, 2]."""
    results, speeds = np.empty((len(model), 2)), np.empty((len(hourly), (fixed + variable).max()))
    for i in range(len(model)):
        results[i, 0], results[i, 1] = plan_hours(
            hourly,
            prices,
            npsh_m,
            limits,
            curve_at(curves, model[i]),
            fixed[i],
            variable[i],
            speeds,
        )
    return results
