"""The least power with which a station could meet any duty in a box of flows and lifts.

Lowering the lift alone is no relaxation: a fixed-speed pump then gives more, and can leave its
range. So each pump's flow and speed are bounded over the whole box, by interval arithmetic.

The bound also leaves room for the water power to be counted apart. At every duty in the box, power
is at least the bound plus what the pumps would draw, at their best efficiency, for the water power
above that of the box's lowest corner.
"""

import math
from typing import NamedTuple

from psdesign.jit import formula, loop
from psdesign.pumps.curve import (
    PumpCurve,
    bep_efficiency,
    best_part_load_factor,
    efficiency_range,
    flow_at_head,
    head_m,
    least_npsh_m,
    least_speed_factor,
    speed_factor,
    speed_for_duty,
    water_kw,
)
from psdesign.station.operation.duty import (
    Duty,
    OperatingLimits,
    has_head_margin,
    max_flow,
    min_flow,
    run_pumps,
)

_LOOSE = 1 + 1e-9  # so that rounding rules no duty out


class DutyBox(NamedTuple):
    """Every duty from `low`, which has a positive flow and lift, up to this flow and this lift."""

    low: Duty  # with the most NPSH that the box has
    max_flow_lps: float
    max_lift_m: float


class _Span(NamedTuple):
    low: float
    high: float


@formula
def is_point(box: DutyBox) -> bool:
    return box.max_flow_lps == box.low.flow_lps and box.max_lift_m == box.low.lift_m


@formula
def _head_drawn(
    curve: PumpCurve, box: DutyBox, flows: _Span, speeds: _Span, has_drive: bool, gravity: float
) -> float:
    """The least head over efficiency of one pump; infinite if it cannot run.

    `flows` are its flows over its speed, which place it on the full-speed curve.
    """
    if flows.low > flows.high * _LOOSE or speeds.low > speeds.high * _LOOSE:
        return math.inf
    npsh_m = least_npsh_m(curve, flows.low, flows.high)
    if npsh_m * (speeds.low if npsh_m > 0 else speeds.high) ** 2 > box.low.npsh_m * _LOOSE + 1e-9:
        return math.inf
    worst, best = efficiency_range(curve, flows.low, flows.high)
    best = 1 - (1 - best) * least_speed_factor(speeds.high)
    if curve.motor_kw:
        worst = 1 - (1 - worst) * speed_factor(speeds.low)
        top_m = head_m(curve, flows.low, 1.0) + curve.branch_loss * flows.high**2
        top_kw = water_kw(flows.high, top_m, gravity) * speeds.high**3 / max(worst, 1e-3)
        best *= best_part_load_factor(curve, top_kw, has_drive)
    # Any surplus head is throttled, and costs least where the lift comes up to it.
    head = max(speeds.low**2 * head_m(curve, flows.high, 1.0), box.low.lift_m)
    regained = (min(head, box.max_lift_m) - box.low.lift_m) / bep_efficiency(curve)
    head += curve.branch_loss * (flows.low * speeds.low) ** 2
    return head / best - regained if best > 0 else math.inf


@loop
def least_power(
    curve: PumpCurve, limits: OperatingLimits, fixed: int, variable: int, box: DutyBox
) -> float:
    """A lower bound on the electric power of `run_pumps`, over all the duties in a box."""
    if is_point(box):
        return run_pumps(curve, limits, fixed, variable, box.low).electric_kw
    flow, top_flow, lift = box.low.flow_lps, box.max_flow_lps, box.low.lift_m
    if lift >= curve.shutoff_head or not has_head_margin(curve, limits, fixed + variable, box.low):
        return math.inf
    top_lift, gravity = min(box.max_lift_m, curve.shutoff_head), limits.specific_gravity
    least, most = min_flow(curve, limits) * curve.bep_flow, max_flow(curve, limits) * curve.bep_flow
    low = high = drawn = 0.0  # the flow of all the fixed-speed pumps, and their head drawn
    if fixed:
        low = max(least, flow_at_head(curve, top_lift) if variable else flow / fixed)
        high = min(most, flow_at_head(curve, lift), top_flow / fixed)
        drawn = _head_drawn(curve, box, _Span(low, high), _Span(1.0, 1.0), False, gravity)
        low, high = fixed * low, fixed * high
    if variable and drawn < math.inf:
        each = _Span(max(flow - high, 0.0) / variable, min((top_flow - low) / variable, most))
        if each.high <= 0 or each.low > each.high * _LOOSE:
            return math.inf
        slowest = max(limits.min_speed, each.low / most)
        fastest = speed_for_duty(curve, each.high, top_lift)
        if not fixed:  # alone, they may be throttled
            fastest = max(fastest, limits.min_speed, each.high / most)
        speeds = _Span(max(slowest, speed_for_duty(curve, each.low, lift)), min(fastest, 1.0))
        flows = _Span(
            max(least, each.low / min(max(slowest, speed_for_duty(curve, each.low, top_lift)), 1)),
            min(most, each.high / max(speeds.low, speed_for_duty(curve, each.high, lift))),
        )
        driven = _head_drawn(curve, box, flows, speeds, True, gravity) / limits.drive_efficiency
        if driven == math.inf:
            return math.inf
        share = min(high / flow, 1.0) if drawn < driven else low / top_flow
        drawn = share * drawn + (1 - share) * driven
    return water_kw(flow, drawn, gravity) / limits.motor_efficiency
