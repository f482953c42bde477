"""A pump's curves for compiled code: head, flow, speed, efficiency, NPSH and power.

Flows are in L/s, heads in m, and a speed is a share of full speed. Callers use these functions,
and of the fields only `shutoff_head` and `bep_flow`. The rest belong to the curves' form, which is
two parabolas. The affinity laws carry the full-speed curves to other speeds.
"""

import math
from typing import NamedTuple

from psdesign.jit import Floats, kernel
from psdesign.units import GRAVITY

NO_NPSH_DATA = (-1e30, 0.0, 0.0)  # so that any suction head is enough


class PumpCurve(NamedTuple):
    """One pump model, as `PumpModel.curve` gives it. A table of curves has these as its rows."""

    shutoff_head: float  # at full speed
    head_drop: float  # A, in head = H0 − A·q²
    efficiency1: float  # E, in efficiency = E·q − F·q²
    efficiency2: float  # F
    bep_flow: float  # at the best efficiency point, at full speed
    npsh0: float  # required NPSH = n0 + n1·q + n2·q²
    npsh1: float
    npsh2: float


@kernel
def curve_at(curves: Floats, row: int) -> PumpCurve:
    """One row of a table of curves."""
    return PumpCurve(
        curves[row, 0], curves[row, 1], curves[row, 2], curves[row, 3],
        curves[row, 4], curves[row, 5], curves[row, 6], curves[row, 7],
    )  # fmt: skip


@kernel
def shutoff_head_at(curves: Floats, row: int) -> float:
    """The shut-off head of one row of a table of curves, for loops that need nothing else."""
    return float(curves[row, 0])


@kernel
def head_m(curve: PumpCurve, flow_lps: float, speed: float) -> float:
    """The head at a flow and a speed α: h = α²·H0 − A·q²."""
    return speed * speed * curve.shutoff_head - curve.head_drop * flow_lps * flow_lps


@kernel
def flow_at_head(curve: PumpCurve, head: float) -> float:
    """The flow at full speed against a head; 0 at the shut-off head and above."""
    return math.sqrt(max(curve.shutoff_head - head, 0.0) / curve.head_drop)


@kernel
def speed_for_duty(curve: PumpCurve, flow_lps: float, head: float) -> float:
    """The speed at which the curve passes through a flow and a head. It may be above 1."""
    return math.sqrt((head + curve.head_drop * flow_lps**2) / curve.shutoff_head)


@kernel
def efficiency(curve: PumpCurve, flow_lps: float, speed: float) -> float:
    """The full-speed efficiency η₁ at the flow q/α, with EPANET's correction for speed.

    That correction is η = 1 − (1 − η₁)·α^−0.1.
    """
    x = flow_lps / speed
    full = x * (curve.efficiency1 - curve.efficiency2 * x)
    return full if speed == 1.0 else float(1.0 - (1.0 - full) * speed**-0.1)


@kernel
def bep_efficiency(curve: PumpCurve) -> float:
    """The greatest efficiency at any flow and speed, since a lower speed only lowers it."""
    return curve.efficiency1 * curve.bep_flow / 2


@kernel
def npsh_required_m(curve: PumpCurve, flow_lps: float, speed: float) -> float:
    """The full-speed NPSH at the flow q/α, times α². Hugely negative where there are no data."""
    x = flow_lps / speed
    return speed * speed * (curve.npsh0 + x * (curve.npsh1 + x * curve.npsh2))


@kernel
def water_kw(flow_lps: float, head: float, specific_gravity: float) -> float:
    """The power given to the water, ρ·g·q·h.

    >>> round(water_kw(100.0, 50.0, 1.0), 3)
    49.033
    """
    return GRAVITY / 1000 * specific_gravity * flow_lps * head


@kernel
def shaft_kw(curve: PumpCurve, flow_lps: float, speed: float, specific_gravity: float) -> float:
    """The power at the shaft; infinite where the head or the efficiency is not positive."""
    head, eta = head_m(curve, flow_lps, speed), efficiency(curve, flow_lps, speed)
    return water_kw(flow_lps, head, specific_gravity) / eta if head > 0 and eta > 0 else math.inf
