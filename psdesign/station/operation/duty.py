"""Meeting a duty with one group: which of its pumps run, how fast, and for how much power."""

import math
from typing import NamedTuple

from psdesign.jit import formula, loop
from psdesign.pumps.curve import (
    PumpCurve,
    flow_at_head,
    has_lone_npsh,
    head_m,
    npsh_required_m,
    part_load_factor,
    shaft_kw,
    speed_for_duty,
)

_ROUNDING_FACTOR = 1 + 1e-12  # so that a point put on a limit is not refused for rounding


class OperatingLimits(NamedTuple):
    """The limits and efficiencies of every running pump. Flows are multiples of the BEP flow."""

    min_flow: float
    max_flow: float
    min_speed: float
    motor_efficiency: float  # at its best load, as is the next
    drive_efficiency: float
    specific_gravity: float
    head_margin: float = 0.0  # the share of their head at full speed that the pumps could lose
    npsh_share: float = 0.0  # the margin is at least this share of what is required
    npsh_margin_m: float = 0.0  # what a duty's NPSH has had taken off


class Duty(NamedTuple):
    """The flow and lift that a station must give, and the NPSH that it has."""

    flow_lps: float
    lift_m: float
    npsh_m: float  # available, less the margin


class OperatingPoint(NamedTuple):
    """How a station's pumps run. Flows are for each pump; infinite power means infeasible."""

    electric_kw: float
    shaft_kw: float
    fixed: int  # the fixed-speed pumps that run
    variable: int  # the variable-speed pumps that run
    fixed_flow_lps: float
    variable_flow_lps: float
    speed: float
    head_m: float  # in the discharge header, after the loss in the pipework


@formula
def min_flow(curve: PumpCurve, limits: OperatingLimits) -> float:
    """A pump's least allowed flow, as a multiple of its BEP flow."""
    return max(limits.min_flow, curve.min_flow)


@formula
def max_flow(curve: PumpCurve, limits: OperatingLimits) -> float:
    """A pump's greatest allowed flow, as a multiple of its BEP flow."""
    return min(limits.max_flow, curve.max_flow)


@formula
def capacity_lps(curve: PumpCurve, limits: OperatingLimits, lift_m: float) -> float:
    """The most that one pump may give at a lift."""
    return min(max_flow(curve, limits) * curve.bep_flow, flow_at_head(curve, lift_m))


@formula
def _power_kw(
    curve: PumpCurve, limits: OperatingLimits, flow_lps: float, speed: float, npsh_m: float
) -> float:
    """One pump's shaft power; infinite outside its allowed range."""
    bep_lps = speed * curve.bep_flow
    if (
        not min_flow(curve, limits) * bep_lps <= flow_lps * _ROUNDING_FACTOR
        or flow_lps > max_flow(curve, limits) * bep_lps * _ROUNDING_FACTOR
    ):
        return math.inf
    required_m = npsh_required_m(curve, flow_lps, speed)
    if limits.npsh_share and npsh_m < math.inf:
        if flow_lps > bep_lps and has_lone_npsh(curve):
            required_m *= (flow_lps / bep_lps) ** 2
        required_m += max(limits.npsh_share * required_m - limits.npsh_margin_m, 0.0)
    if required_m > npsh_m:
        return math.inf
    return shaft_kw(curve, flow_lps, speed, limits.specific_gravity)


@formula
def has_head_margin(curve: PumpCurve, limits: OperatingLimits, pumps: int, duty: Duty) -> bool:
    """Whether so many pumps would still meet a duty if they lost the margin of their head."""
    if not limits.head_margin:
        return True
    return (1 - limits.head_margin) * head_m(curve, duty.flow_lps / pumps, 1.0) >= duty.lift_m


@formula
def run_pumps(
    curve: PumpCurve, limits: OperatingLimits, fixed: int, variable: int, duty: Duty
) -> OperatingPoint:
    """`operating_point`, for pumps that carry a station's whole flow and so need its margin."""
    if has_head_margin(curve, limits, fixed + variable, duty):
        return operating_point(curve, limits, fixed, variable, duty)
    return OperatingPoint(math.inf, math.inf, fixed, variable, 0.0, 0.0, 0.0, 0.0)


@formula
def operating_point(
    curve: PumpCurve, limits: OperatingLimits, fixed: int, variable: int, duty: Duty
) -> OperatingPoint:
    """The operating point with exactly these pumps running, for a positive flow and lift.

    Fixed-speed pumps alone share the flow and a valve throttles their surplus head. Variable-speed
    pumps alone take the lowest speed that reaches the lift within their limits. Together, all work
    at exactly the lift.
    """
    infeasible = OperatingPoint(math.inf, math.inf, fixed, variable, 0.0, 0.0, 0.0, 0.0)
    flow, lift = duty.flow_lps, duty.lift_m
    if lift >= curve.shutoff_head:
        return infeasible
    fixed_flow = variable_flow = fixed_kw = variable_kw = speed = 0.0
    head = lift
    if variable == 0:
        fixed_flow = flow / fixed
        head = head_m(curve, fixed_flow, 1.0)
        if head * _ROUNDING_FACTOR < lift:
            return infeasible
    else:
        if fixed > 0:
            fixed_flow = flow_at_head(curve, lift)
        variable_flow = (flow - fixed * fixed_flow) / variable
        speed = speed_for_duty(curve, variable_flow, lift)
        if fixed == 0:
            speed = max(
                speed, limits.min_speed, variable_flow / (max_flow(curve, limits) * curve.bep_flow)
            )
            head = head_m(curve, variable_flow, speed)
        if variable_flow <= 0 or speed > _ROUNDING_FACTOR or speed < limits.min_speed:
            return infeasible
        variable_kw = variable * _power_kw(curve, limits, variable_flow, speed, duty.npsh_m)
    if fixed > 0:
        fixed_kw = fixed * _power_kw(curve, limits, fixed_flow, 1.0, duty.npsh_m)
    shaft = fixed_kw + variable_kw
    if curve.motor_kw:
        fixed_kw /= part_load_factor(curve, fixed_kw / max(fixed, 1), False)
        variable_kw /= part_load_factor(curve, variable_kw / max(variable, 1), True)
    electric = (fixed_kw + variable_kw / limits.drive_efficiency) / limits.motor_efficiency
    return OperatingPoint(electric, shaft, fixed, variable, fixed_flow, variable_flow, speed, head)


@formula
def min_pumps(curve: PumpCurve, limits: OperatingLimits, duty: Duty) -> int:
    """No fewer pumps than this can carry the flow at the lift. Huge where none can."""
    if duty.lift_m >= curve.shutoff_head:
        return 1_000_000
    max_pump_flow = capacity_lps(curve, limits, duty.lift_m)
    return max(1, math.ceil(min(duty.flow_lps / max_pump_flow / (1 + 1e-9), 1e6)))


@formula
def max_pumps(curve: PumpCurve, limits: OperatingLimits, duty: Duty) -> int:
    """With more pumps running than this, one would be under its min flow."""
    speed = max(limits.min_speed, speed_for_duty(curve, 0.0, duty.lift_m))
    return int(
        min(duty.flow_lps * (1 + 1e-9) / (min_flow(curve, limits) * curve.bep_flow * speed), 1e6)
    )


@formula
def needs_pumping(duty: Duty) -> bool:
    """Whether a duty has both flow and lift. With no lift the water passes by gravity."""
    return duty.flow_lps > 0 and duty.lift_m > 0


@loop
def meet_duty(
    curve: PumpCurve, limits: OperatingLimits, fixed: int, variable: int, duty: Duty
) -> OperatingPoint:
    """The allowed choice, among these installed pumps, that draws the least power."""
    if not needs_pumping(duty):
        return OperatingPoint(0.0, 0.0, 0, 0, 0.0, 0.0, 0.0, 0.0)
    best = OperatingPoint(math.inf, math.inf, 0, 0, 0.0, 0.0, 0.0, 0.0)
    max_running = min(fixed + variable, max_pumps(curve, limits, duty))
    for total in range(min_pumps(curve, limits, duty), max_running + 1):
        for fixed_running in range(max(0, total - variable), min(fixed, total) + 1):
            running = run_pumps(curve, limits, fixed_running, total - fixed_running, duty)
            if running.electric_kw < best.electric_kw:
                best = running
    return best
