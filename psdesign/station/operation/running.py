"""Which pumps run in a station of up to three groups, and how the groups share its flow.

Running pumps of all groups work at one head. Fixed-speed ones give what their curves do there.
Variable-speed ones share the rest, in proportion to what each could give at that head, so that all
reach their limits together. With no drive running, a valve throttles the surplus head.

A *running set* is an integer with a byte for each group: the count of its fixed-speed pumps that
run, and 16 times the count of its variable-speed ones.
"""

import math
from typing import NamedTuple

import numpy as np

from psdesign.jit import Floats, Ints, formula, loop, read_int
from psdesign.pumps.curve import (
    PumpCurve,
    bep_efficiency,
    curve_from,
    flow_at_head,
    head_m,
    water_kw,
)
from psdesign.station.operation.duty import (
    Duty,
    OperatingLimits,
    OperatingPoint,
    capacity_lps,
    max_flow,
    max_pumps,
    meet_duty,
    min_flow,
    min_pumps,
    needs_pumping,
    operating_point,
    run_pumps,
)
from psdesign.station.operation.duty_box import DutyBox, least_power

MAX_GROUPS = 3
MODEL, FIXED, VARIABLE, STANDBY = range(4)
"""The last axis of an array of *members*, [option, stage, group, 4]. A model of -1 is no group."""

_ROOT_STEPS, _ROOT_TOLERANCE = 60, 1e-11
_SAME_HEAD = 1e-9  # relative; so that rounding never leaves a pump just short of the common head


class Pumps(NamedTuple):
    """A station's duty pumps, held by address. It is valid only while its two arrays live."""

    groups: int
    members: int
    curves: int
    curve_bytes: int


@formula
def pumps_at(curves: Floats, members: Ints, option: int, stage: int) -> Pumps:
    """The pumps that an option has at a stage. Both arrays are contiguous."""
    groups = members.shape[2]
    while groups > 1 and members[option, stage, groups - 1, MODEL] < 0:
        groups -= 1
    address = np.int64(members.ctypes.data) + option * members.strides[0]
    address += stage * members.strides[1]
    return Pumps(groups, int(address), int(np.int64(curves.ctypes.data)), curves.strides[0])


@formula
def member(pumps: Pumps, group: int, column: int) -> int:
    """A group's MODEL, or its count of FIXED or VARIABLE pumps."""
    return read_int(pumps.members + 8 * (4 * group + column))


@formula
def curve_of(pumps: Pumps, group: int) -> PumpCurve:
    return curve_from(pumps.curves + pumps.curve_bytes * member(pumps, group, MODEL))


@loop
def running_in(running: int, group: int) -> tuple[int, int]:
    """A group's fixed-speed and variable-speed pumps in a running set."""
    return (running >> 8 * group) & 15, (running >> (8 * group + 4)) & 15


@loop
def _is_alone(running: int, group: int) -> bool:
    return running == running & (255 << 8 * group)


@loop
def _next_running(pumps: Pumps, running: int) -> int:
    """The next running set, counting as an odometer does; 0 after the last."""
    for place in range(2 * pumps.groups):
        if (running >> 4 * place) & 15 < member(pumps, place // 2, FIXED + place % 2):
            return running + (1 << 4 * place)
        running &= ~(15 << 4 * place)
    return 0


@loop
def _flow_at_full_speed(pumps: Pumps, running: int, head: float) -> float:
    flow = 0.0
    for group in range(pumps.groups):
        fixed, variable = running_in(running, group)
        flow += (fixed + variable) * flow_at_head(curve_of(pumps, group), head)
    return flow


@loop
def head_at_full_speed(pumps: Pumps, running: int, flow_lps: float) -> float:
    """The head at which these pumps give a flow together, by regula falsi (Illinois).

    It stops at the weakest pump's shut-off head, where that pump would give nothing.
    """
    high = math.inf
    for group in range(pumps.groups):
        count = sum(running_in(running, group))
        if _is_alone(running, group):
            return head_m(curve_of(pumps, group), flow_lps / count, 1.0)
        if count:
            high = min(high, curve_of(pumps, group).shutoff_head)
    low, spare = 0.0, _flow_at_full_speed(pumps, running, 0.0) - flow_lps
    short = _flow_at_full_speed(pumps, running, high) - flow_lps
    if spare <= 0 or short >= 0:
        return low if spare <= 0 else high
    for _ in range(_ROOT_STEPS):
        head = (low * short - high * spare) / (short - spare)
        error = _flow_at_full_speed(pumps, running, head) - flow_lps
        if abs(error) < _ROOT_TOLERANCE * flow_lps:
            break
        if error * short < 0:
            low, spare = high, short
        else:
            spare /= 2
        high, short = head, error
    return head


@loop
def common_head(
    pumps: Pumps, limits: OperatingLimits, running: int, duty: Duty
) -> tuple[float, float]:
    """The head of several groups, and the share of their capacity that the drives must give.

    The share is 0 where no drive runs, and NaN where these pumps cannot meet the duty.
    """
    rest_lps, variable_lps = duty.flow_lps, 0.0
    if limits.head_margin:
        able_lps = _flow_at_full_speed(pumps, running, duty.lift_m / (1 - limits.head_margin))
        if able_lps < duty.flow_lps:
            return duty.lift_m, math.nan
    for group in range(pumps.groups):
        curve, (fixed, variable) = curve_of(pumps, group), running_in(running, group)
        if fixed + variable and duty.lift_m >= curve.shutoff_head:
            return duty.lift_m, math.nan
        rest_lps -= fixed * flow_at_head(curve, duty.lift_m)
        variable_lps += variable * capacity_lps(curve, limits, duty.lift_m)
    if variable_lps:
        share = rest_lps / variable_lps
        return duty.lift_m, share if 0 < share <= 1 + _SAME_HEAD else math.nan
    if rest_lps > 0:
        return duty.lift_m, math.nan
    head = head_at_full_speed(pumps, running, duty.flow_lps)
    is_met = _flow_at_full_speed(pumps, running, head) < duty.flow_lps * (1 + 1e-6)
    return head, 0.0 if is_met else math.nan


@loop
def group_point(
    pumps: Pumps, limits: OperatingLimits, running: int, group: int, duty: Duty,
    common: tuple[float, float],
) -> OperatingPoint:  # fmt: skip
    """How one group runs. `common` is from `common_head`, and is not used if it runs alone."""
    curve, (fixed, variable) = curve_of(pumps, group), running_in(running, group)
    if fixed + variable == 0:
        return OperatingPoint(0.0, 0.0, 0, 0, 0.0, 0.0, 0.0, 0.0)
    if _is_alone(running, group):
        return run_pumps(curve, limits, fixed, variable, duty)
    head, share = common
    flow = fixed * flow_at_head(curve, head) + variable * share * capacity_lps(curve, limits, head)
    own = Duty(flow, head * (1 - _SAME_HEAD), duty.npsh_m)
    point = operating_point(curve, limits, fixed, variable, own)
    if point.head_m < head * (1 + 1e3 * _SAME_HEAD):
        return point
    return OperatingPoint(math.inf, math.inf, fixed, variable, 0.0, 0.0, 0.0, 0.0)


@loop
def power_of(pumps: Pumps, limits: OperatingLimits, running: int, duty: Duty) -> float:
    """The electric power with exactly these pumps running; infinite if they cannot."""
    common = duty.lift_m, 0.0
    if not (_is_alone(running, 0) or _is_alone(running, 1) or _is_alone(running, 2)):
        common = common_head(pumps, limits, running, duty)
    power = math.inf if math.isnan(common[1]) else 0.0
    for group in range(pumps.groups):
        if power < math.inf:
            power += group_point(pumps, limits, running, group, duty, common).electric_kw
    return power


@loop
def _span_lps(
    pumps: Pumps, limits: OperatingLimits, group: int, lift_m: float
) -> tuple[float, float]:
    """Flows between which each of a group's running pumps must lie, at this lift or a higher."""
    if group >= pumps.groups or lift_m >= curve_of(pumps, group).shutoff_head:
        return 1e30, 0.0
    curve = curve_of(pumps, group)
    speed = max(limits.min_speed, math.sqrt(lift_m / curve.shutoff_head))
    low = max(limits.min_flow, curve.min_flow) * curve.bep_flow * speed
    return low, capacity_lps(curve, limits, lift_m)


@loop
def _best_together(pumps: Pumps, limits: OperatingLimits, duty: Duty) -> tuple[float, int]:
    """`best_running`, among the sets with pumps of more than one group."""
    spans = (
        _span_lps(pumps, limits, 0, duty.lift_m),
        _span_lps(pumps, limits, 1, duty.lift_m),
        _span_lps(pumps, limits, 2, duty.lift_m),
    )
    best_kw, best, running = math.inf, 0, _next_running(pumps, 0)
    while running:
        low_lps, high_lps, groups = 0.0, 0.0, 0
        for group in range(pumps.groups):
            count = sum(running_in(running, group))
            low_lps += count * spans[group][0]
            high_lps += count * spans[group][1]
            groups += count > 0
        if groups > 1 and low_lps <= duty.flow_lps <= high_lps * (1 + _SAME_HEAD):
            power = power_of(pumps, limits, running, duty)
            if power < best_kw:
                best_kw, best = power, running
        running = _next_running(pumps, running)
    return best_kw, best


@loop
def best_running(pumps: Pumps, limits: OperatingLimits, duty: Duty) -> tuple[float, int]:
    """The least electric power that meets a duty, and its running set; infinite if none does."""
    if not needs_pumping(duty):
        return 0.0, 0
    best_kw, best = _best_together(pumps, limits, duty) if pumps.groups > 1 else (math.inf, 0)
    for group in range(pumps.groups):
        fixed, variable = member(pumps, group, FIXED), member(pumps, group, VARIABLE)
        point = meet_duty(curve_of(pumps, group), limits, fixed, variable, duty)
        if point.electric_kw < best_kw:
            best_kw, best = point.electric_kw, (point.fixed + 16 * point.variable) << 8 * group
    return best_kw, best


@formula
def min_power_ratio(pumps: Pumps, limits: OperatingLimits) -> float:
    """A lower bound on electric power over what it would be with a pump of no losses."""
    best = 0.0
    for group in range(pumps.groups):
        drive = 1.0 if member(pumps, group, FIXED) else limits.drive_efficiency
        best = max(best, bep_efficiency(curve_of(pumps, group)) * drive)
    return 1 / best


@loop
def working_range(pumps: Pumps, limits: OperatingLimits) -> tuple[float, float, float]:
    """The least and the greatest flow, and the greatest lift, outside which no duty can be met."""
    least, most, top_m = math.inf, 0.0, 0.0
    for group in range(pumps.groups):
        curve, variable = curve_of(pumps, group), member(pumps, group, VARIABLE)
        slowest = limits.min_speed if variable else 1.0
        least = min(least, min_flow(curve, limits) * curve.bep_flow * slowest)
        most += (member(pumps, group, FIXED) + variable) * max_flow(curve, limits) * curve.bep_flow
        top_m = max(top_m, curve.shutoff_head)
    return least * (1 - 1e-6), most * (1 + 1e-6), top_m


@loop
def _may_run_together(pumps: Pumps, limits: OperatingLimits, box: DutyBox) -> bool:
    """Whether the flows of a box lie where pumps of two groups or more might share them."""
    least = second = 1e30
    capacity = 0.0
    for group in range(pumps.groups):
        low, high = _span_lps(pumps, limits, group, box.low.lift_m)
        count = member(pumps, group, FIXED) + member(pumps, group, VARIABLE)
        capacity += count * high
        if count:
            least, second = min(least, low), min(second, max(least, low))
    return least + second <= box.max_flow_lps * (1 + 1e-6) and box.low.flow_lps <= capacity * (
        1 + 1e-6
    )


@loop
def least_running_power(pumps: Pumps, limits: OperatingLimits, box: DutyBox) -> float:
    """A lower bound on the power of `best_running` over a box of duties: see duty_box.py.

    Pumps of several groups that may carry the flow together are taken at their best efficiency.
    """
    best_kw, low = math.inf, box.low
    if pumps.groups > 1 and _may_run_together(pumps, limits, box):
        best_kw = water_kw(low.flow_lps, low.lift_m, limits.specific_gravity)
        return best_kw * min_power_ratio(pumps, limits) / limits.motor_efficiency
    for group in range(pumps.groups):
        curve, widest = curve_of(pumps, group), Duty(box.max_flow_lps, low.lift_m, 0.0)
        fixed, variable = member(pumps, group, FIXED), member(pumps, group, VARIABLE)
        max_running = min(fixed + variable, max_pumps(curve, limits, widest))
        for total in range(min_pumps(curve, limits, low), max_running + 1):
            for k in range(max(0, total - variable), min(fixed, total) + 1):
                best_kw = min(best_kw, least_power(curve, limits, k, total - k, box))
    return best_kw


class StationRun(NamedTuple):
    """How a station meets a duty. Its power is infinite where it cannot."""

    electric_kw: float
    groups: list[OperatingPoint]

    @property
    def shaft_kw(self) -> float:
        return sum(group.shaft_kw for group in self.groups)

    @property
    def head_m(self) -> float:
        """In the discharge header, before any throttle."""
        return max((group.head_m for group in self.groups), default=0.0)


def pump_speeds(pumps: Pumps, run: StationRun) -> list[float]:
    """Each duty pump's speed, or 0: group by group, the fixed-speed pumps first."""
    speeds = []
    for group, point in enumerate(run.groups):
        speeds += [float(n < point.fixed) for n in range(member(pumps, group, FIXED))]
        driven = range(member(pumps, group, VARIABLE))
        speeds += [min(point.speed, 1.0) * (n < point.variable) for n in driven]
    return speeds


def run_station(pumps: Pumps, limits: OperatingLimits, duty: Duty) -> StationRun:
    """The cheapest way to meet a duty, with each group's operating point."""
    power, running = best_running(pumps, limits, duty)
    common = common_head(pumps, limits, running, duty) if pumps.groups > 1 else (0.0, 0.0)
    points = [group_point(pumps, limits, running, g, duty, common) for g in range(pumps.groups)]
    return StationRun(power, points)
