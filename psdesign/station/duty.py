"""Meeting a duty: which of a station's pumps run, how fast, and for how much power."""

import math
from typing import NamedTuple

from psdesign.jit import kernel
from psdesign.pumps.curve import (
    PumpCurve,
    flow_at_head,
    head_m,
    npsh_required_m,
    shaft_kw,
    speed_for_duty,
)

_SLACK = 1 + 1e-12  # so that a point put on a limit is not refused for rounding


class OperatingLimits(NamedTuple):
    """What holds for every running pump. Flows are multiples of the best-efficiency flow."""

    min_flow: float
    max_flow: float
    min_speed: float
    motor_efficiency: float
    drive_efficiency: float
    specific_gravity: float


class Duty(NamedTuple):
    flow_lps: float
    lift_m: float
    npsh_m: float  # available, less the margin


class OperatingPoint(NamedTuple):
    """An operating point. Flows are for each pump. The power is infinite where there is none."""

    electric_kw: float
    shaft_kw: float
    fixed: int
    variable: int
    fixed_flow_lps: float
    variable_flow_lps: float
    speed: float
    head_m: float


@kernel
def _power_kw(
    curve: PumpCurve, rules: OperatingLimits, flow_lps: float, speed: float, npsh_m: float
) -> float:
    """One pump's shaft power; infinite outside its allowed range."""
    top = speed * curve.bep_flow
    if not rules.min_flow * top <= flow_lps * _SLACK or flow_lps > rules.max_flow * top * _SLACK:
        return math.inf
    if npsh_required_m(curve, flow_lps, speed) > npsh_m:
        return math.inf
    return shaft_kw(curve, flow_lps, speed, rules.specific_gravity)


@kernel
def run_pumps(
    curve: PumpCurve, rules: OperatingLimits, fixed: int, variable: int, duty: Duty
) -> OperatingPoint:
    """The operating point with exactly these pumps running, for a positive flow and lift.

    Fixed-speed pumps alone share the flow and a valve throttles their surplus head. Variable-speed
    pumps alone take the lowest speed that reaches the lift within their limits. Together, all work
    at exactly the lift.
    """
    none = OperatingPoint(math.inf, math.inf, fixed, variable, 0.0, 0.0, 0.0, 0.0)
    flow, lift = duty.flow_lps, duty.lift_m
    if lift >= curve.shutoff_head:
        return none
    fixed_flow = variable_flow = fixed_kw = variable_kw = speed = 0.0
    head = lift
    if variable == 0:
        fixed_flow = flow / fixed
        head = head_m(curve, fixed_flow, 1.0)
        if head * _SLACK < lift:
            return none
    else:
        if fixed > 0:
            fixed_flow = flow_at_head(curve, lift)
        variable_flow = (flow - fixed * fixed_flow) / variable
        speed = speed_for_duty(curve, variable_flow, lift)
        if fixed == 0:
            speed = max(speed, rules.min_speed, variable_flow / (rules.max_flow * curve.bep_flow))
            head = head_m(curve, variable_flow, speed)
        if variable_flow <= 0 or speed > _SLACK or speed < rules.min_speed:
            return none
        variable_kw = variable * _power_kw(curve, rules, variable_flow, speed, duty.npsh_m)
    if fixed > 0:
        fixed_kw = fixed * _power_kw(curve, rules, fixed_flow, 1.0, duty.npsh_m)
    electric = (fixed_kw + variable_kw / rules.drive_efficiency) / rules.motor_efficiency
    shaft = fixed_kw + variable_kw
    return OperatingPoint(electric, shaft, fixed, variable, fixed_flow, variable_flow, speed, head)


@kernel
def fewest_pumps(curve: PumpCurve, rules: OperatingLimits, duty: Duty) -> int:
    """No fewer pumps than this can carry the flow at the lift. Huge where none can."""
    if duty.lift_m >= curve.shutoff_head:
        return 1_000_000
    each = min(rules.max_flow * curve.bep_flow, flow_at_head(curve, duty.lift_m))
    return max(1, math.ceil(min(duty.flow_lps / each / (1 + 1e-9), 1e6)))


@kernel
def max_pumps(curve: PumpCurve, rules: OperatingLimits, duty: Duty) -> int:
    """With more pumps running than this, one would be under its least flow."""
    speed = max(rules.min_speed, speed_for_duty(curve, 0.0, duty.lift_m))
    return int(min(duty.flow_lps * (1 + 1e-9) / (rules.min_flow * curve.bep_flow * speed), 1e6))


@kernel
def needs_pumping(duty: Duty) -> bool:
    """With no flow nothing runs, and with no lift the water passes by gravity."""
    return duty.flow_lps > 0 and duty.lift_m > 0


@kernel
def meet_duty(
    curve: PumpCurve, rules: OperatingLimits, fixed: int, variable: int, duty: Duty
) -> OperatingPoint:
    """The allowed choice, among these installed pumps, that draws the least power."""
    if not needs_pumping(duty):
        return OperatingPoint(0.0, 0.0, 0, 0, 0.0, 0.0, 0.0, 0.0)
    best = OperatingPoint(math.inf, math.inf, 0, 0, 0.0, 0.0, 0.0, 0.0)
    most = min(fixed + variable, max_pumps(curve, rules, duty))
    for total in range(fewest_pumps(curve, rules, duty), most + 1):
        for k in range(max(0, total - variable), min(fixed, total) + 1):
            running = run_pumps(curve, rules, k, total - k, duty)
            if running.electric_kw < best.electric_kw:
                best = running
    return best
