"""A pump's curves for compiled code: head, flow, speed, efficiency, NPSH and power.

Flows are in L/s, heads in m, and a speed is a share of full speed. Callers use these functions,
and only the fields that say so. The rest belong to the curves' form, which is two parabolas or a
table of a maker's curves. The affinity laws carry the full-speed curves to other speeds.

Heads are what the pump delivers beyond the station's pipework, whose loss has been taken off.
"""

import math
from typing import NamedTuple

import numpy as np

from psdesign.jit import Floats, formula, loop, read_float
from psdesign.pumps.mounting import LOAD_STEPS
from psdesign.units import GRAVITY

NO_NPSH_DATA = (-1e30, 0.0, 0.0)  # so that any suction head is enough
_FLOW, _HEAD, _EFFICIENCY, _NPSH = range(4)  # the rows of a Datasheet's table


class PumpCurve(NamedTuple):
    """One pump model, as `PumpModel.curve` gives it. It is valid only while that model lives.

    A maker's curves are held by address, since counting references to an array in the inner loops
    would make threads wait for one another.
    """

    shutoff_head: float  # for callers: the highest at which it may run, at full speed
    bep_flow: float  # for callers: at the best efficiency point, at full speed
    min_flow: float  # for callers: the ends of the maker's points, as multiples of that
    max_flow: float
    best_efficiency: float
    head_drop: float  # A, in head = H0 − A·q²
    efficiency1: float  # E, in efficiency = E·q − F·q²
    efficiency2: float  # F
    npsh0: float  # required NPSH = n0 + n1·q + n2·q²
    npsh1: float
    npsh2: float
    branch_loss: float  # the pipework loses this times q²
    motor_kw: float  # 0 where the motor's and the drive's efficiencies do not depend on the load
    points: int  # in the table; 0 for parabolas
    address: int  # of the table, which any part-load factors follow


TABLE_COLUMN = len(PumpCurve._fields) - 1


@formula
def curve_from(at: int) -> PumpCurve:
    """The curve whose row of a table of curves is at this address."""
    return PumpCurve(
        read_float(at), read_float(at + 8), read_float(at + 16), read_float(at + 24),
        read_float(at + 32), read_float(at + 40), read_float(at + 48), read_float(at + 56),
        read_float(at + 64), read_float(at + 72), read_float(at + 80), read_float(at + 88),
        read_float(at + 96), int(read_float(at + 104)), at + 8 * TABLE_COLUMN,
    )  # fmt: skip


@formula
def curve_at(curves: Floats, row: int) -> PumpCurve:
    """One row of a table of curves: the fields up to the address, and then what is there."""
    return curve_from(int(np.int64(curves.ctypes.data)) + row * curves.strides[0])


@formula
def _tabled(curve: PumpCurve, row: int, point: int) -> float:
    return read_float(curve.address + 8 * (row * curve.points + point))


@loop
def _segment(curve: PumpCurve, flow_weight: float, head_weight: float, level: float) -> int:
    """The last point, short of the end, whose weighted q² and h add up to `level` or less."""
    low, high = 0, curve.points - 1
    while high - low > 1:
        middle = (low + high) >> 1
        value = flow_weight * _tabled(curve, _FLOW, middle) ** 2
        if value + head_weight * _tabled(curve, _HEAD, middle) <= level:
            low = middle
        else:
            high = middle
    return low


@formula
def _along(curve: PumpCurve, point: int, x_row: int, y_row: int, x: float) -> float:
    """One row's value where another is `x`, on the straight line from a point to the next."""
    x0, y0 = _tabled(curve, x_row, point), _tabled(curve, y_row, point)
    x1, y1 = _tabled(curve, x_row, point + 1), _tabled(curve, y_row, point + 1)
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


@loop
def _at_flow(curve: PumpCurve, row: int, flow_lps: float) -> float:
    return _along(curve, _segment(curve, 1.0, 0.0, flow_lps * flow_lps), _FLOW, row, flow_lps)


@formula
def shutoff_head_at(curves: Floats, row: int) -> float:
    """The shut-off head of one row of a table of curves, for loops that need nothing else."""
    return float(curves[row, 0])


@formula
def head_m(curve: PumpCurve, flow_lps: float, speed: float) -> float:
    """The head at a flow and a speed α: α² times the full-speed head at q/α."""
    if curve.points:
        return speed * speed * _at_flow(curve, _HEAD, flow_lps / speed)
    return speed * speed * curve.shutoff_head - curve.head_drop * flow_lps * flow_lps


@formula
def flow_at_head(curve: PumpCurve, head: float) -> float:
    """The flow at full speed against a head; 0 at the shut-off head and above."""
    if curve.points:
        return max(_along(curve, _segment(curve, 0.0, -1.0, -head), _HEAD, _FLOW, head), 0.0)
    return math.sqrt(max(curve.shutoff_head - head, 0.0) / curve.head_drop)


@formula
def speed_for_duty(curve: PumpCurve, flow_lps: float, head: float) -> float:
    """The speed at which the curve passes through a flow and a head. It may be above 1."""
    if curve.points:  # along a segment, head = α²·a + α·b
        point = _segment(curve, head, -flow_lps * flow_lps, 0.0)
        a = _along(curve, point, _FLOW, _HEAD, 0.0)
        b = _along(curve, point, _FLOW, _HEAD, flow_lps) - a
        return (math.sqrt(b * b + 4 * a * head) - b) / (2 * a)
    return math.sqrt((head + curve.head_drop * flow_lps**2) / curve.shutoff_head)


@formula
def speed_factor(speed: float) -> float:
    """α^−0.1, by which EPANET multiplies a pump's losses at the speed α."""
    return 1.0 if speed == 1.0 else float(speed**-0.1)


@formula
def least_speed_factor(speed: float) -> float:
    """A lower bound on `speed_factor` that is quicker: the start of its binomial series.

    >>> 0 < speed_factor(0.6) - least_speed_factor(0.6) < 2e-4
    True
    """
    u = 1.0 - speed
    return 1.0 + u * (0.1 + u * (0.055 + u * (0.0385 + u * (0.0298 + u * 0.0244))))


@formula
def efficiency(curve: PumpCurve, flow_lps: float, speed: float) -> float:
    """The full-speed efficiency η₁ at the flow q/α, with EPANET's correction for speed.

    That correction is η = 1 − (1 − η₁)·α^−0.1.
    """
    x = flow_lps / speed
    if curve.points:
        full = _at_flow(curve, _EFFICIENCY, x)
    else:
        full = x * (curve.efficiency1 - curve.efficiency2 * x)
    return full if speed == 1.0 else 1.0 - (1.0 - full) * speed_factor(speed)


@loop
def _tabled_range(curve: PumpCurve, row: int, low: float, high: float) -> tuple[float, float]:
    """The least and the greatest value in a row of the table, between two flows."""
    point = _segment(curve, 1.0, 0.0, low * low)
    least = most = _along(curve, point, _FLOW, row, low)
    while point < curve.points - 2 and _tabled(curve, _FLOW, point + 1) < high:
        point += 1
        least, most = min(least, _tabled(curve, row, point)), max(most, _tabled(curve, row, point))
    last = _along(curve, point, _FLOW, row, high)
    return min(least, last), max(most, last)


@formula
def efficiency_range(curve: PumpCurve, low_lps: float, high_lps: float) -> tuple[float, float]:
    """The least and the greatest efficiency between two flows, at full speed."""
    if curve.points:
        return _tabled_range(curve, _EFFICIENCY, low_lps, high_lps)
    e, f, best = curve.efficiency1, curve.efficiency2, min(max(curve.bep_flow, low_lps), high_lps)
    return min(low_lps * (e - f * low_lps), high_lps * (e - f * high_lps)), best * (e - f * best)


@formula
def least_npsh_m(curve: PumpCurve, low_lps: float, high_lps: float) -> float:
    """The least NPSH that is required between two flows, at full speed."""
    if curve.points and curve.npsh0 >= 0:
        return _tabled_range(curve, _NPSH, low_lps, high_lps)[0]
    if curve.npsh2 > 0:
        flow = min(max(-curve.npsh1 / (2 * curve.npsh2), low_lps), high_lps)
    else:
        flow = low_lps if curve.npsh1 + curve.npsh2 * (low_lps + high_lps) > 0 else high_lps
    return curve.npsh0 + flow * (curve.npsh1 + flow * curve.npsh2)


@formula
def bep_efficiency(curve: PumpCurve) -> float:
    """The greatest efficiency at any flow and speed, since a lower speed only lowers it."""
    return curve.best_efficiency


@formula
def npsh_required_m(curve: PumpCurve, flow_lps: float, speed: float) -> float:
    """The full-speed NPSH at the flow q/α, times α². Hugely negative where there are no data."""
    x = flow_lps / speed
    if curve.points and curve.npsh0 >= 0:
        return speed * speed * _at_flow(curve, _NPSH, x)
    return speed * speed * (curve.npsh0 + x * (curve.npsh1 + x * curve.npsh2))


@formula
def has_lone_npsh(curve: PumpCurve) -> bool:
    """Whether the catalog gives one required NPSH for all flows."""
    if curve.points and curve.npsh0 >= 0:
        return _tabled(curve, _NPSH, 0) == _tabled(curve, _NPSH, curve.points - 1)
    return curve.npsh1 == 0 and curve.npsh2 == 0


@formula
def water_kw(flow_lps: float, head: float, specific_gravity: float) -> float:
    """The power given to the water, ρ·g·q·h.

    >>> round(water_kw(100.0, 50.0, 1.0), 3)
    49.033
    """
    return GRAVITY / 1000 * specific_gravity * flow_lps * head


@formula
def shaft_kw(curve: PumpCurve, flow_lps: float, speed: float, specific_gravity: float) -> float:
    """The power at the shaft; infinite where the head or the efficiency is not positive."""
    head, eta = head_m(curve, flow_lps, speed), efficiency(curve, flow_lps, speed)
    own_head = head + curve.branch_loss * flow_lps * flow_lps
    return water_kw(flow_lps, own_head, specific_gravity) / eta if min(head, eta) > 0 else math.inf


@formula
def part_load_factor(curve: PumpCurve, shaft: float, has_drive: bool) -> float:
    """The efficiency of the motor and any drive at a shaft power, as a share of their best."""
    if curve.motor_kw == 0:
        return 1.0
    place = min(max(shaft / curve.motor_kw, 0.0), 1 - 1e-12) * LOAD_STEPS
    at = curve.address + 8 * (4 * curve.points + has_drive * (LOAD_STEPS + 1) + int(place))
    return read_float(at) + (read_float(at + 8) - read_float(at)) * (place - int(place))


@loop
def best_part_load_factor(curve: PumpCurve, max_shaft: float, has_drive: bool) -> float:
    """The greatest `part_load_factor` at any shaft power up to this."""
    best = part_load_factor(curve, max_shaft, has_drive)
    at = curve.address + 8 * (4 * curve.points + has_drive * (LOAD_STEPS + 1))
    for place in range(int(min(max_shaft / curve.motor_kw, 1.0) * LOAD_STEPS) + 1):
        best = max(best, read_float(at + 8 * place))
    return best
