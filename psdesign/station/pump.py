"""One pump: its head, efficiency and power at any speed. Flows are in L/s and heads in m."""

import math
from typing import NamedTuple

from psdesign.inputs.pump_model import PumpModel
from psdesign.jit import Floats, kernel
from psdesign.units import GRAVITY


class Curve(NamedTuple):
    """A model's coefficients, as kernels take them."""

    h0: float
    a: float
    e: float
    f: float
    best_flow: float
    npsh0: float
    npsh1: float
    npsh2: float

    @classmethod
    def of(cls, model: PumpModel) -> "Curve":
        npsh = model.npsh or (-1e30, 0.0, 0.0)  # with no data, any suction will do
        return cls(model.h0, model.a, model.e, model.f, model.best_flow_lps, *npsh)


@kernel
def curve_at(curves: Floats, model: int) -> Curve:
    """A row of a table of curves."""
    return Curve(
        curves[model, 0], curves[model, 1], curves[model, 2], curves[model, 3],
        curves[model, 4], curves[model, 5], curves[model, 6], curves[model, 7],
    )  # fmt: skip


@kernel
def head_m(curve: Curve, flow_lps: float, speed: float) -> float:
    """h = α²·H0 − A·q²"""
    return speed * speed * curve.h0 - curve.a * flow_lps * flow_lps


@kernel
def efficiency(curve: Curve, flow_lps: float, speed: float) -> float:
    """η = 1 − (1 − (E·x − F·x²))·α^−0.1 with x = q/α, which is EPANET's speed correction."""
    x = flow_lps / speed
    full = x * (curve.e - curve.f * x)
    return full if speed == 1.0 else float(1.0 - (1.0 - full) * speed**-0.1)


@kernel
def npsh_required_m(curve: Curve, flow_lps: float, speed: float) -> float:
    """The full-speed curve at x = q/α, times α²."""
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
def shaft_kw(curve: Curve, flow_lps: float, speed: float, specific_gravity: float) -> float:
    """Infinite where the head or the efficiency is not positive."""
    head, eta = head_m(curve, flow_lps, speed), efficiency(curve, flow_lps, speed)
    return water_kw(flow_lps, head, specific_gravity) / eta if head > 0 and eta > 0 else math.inf
