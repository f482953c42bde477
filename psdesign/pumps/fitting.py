"""Pump models from the three forms of a datasheet: coefficients, one point, or measured points.

Flows are in L/s and heads in m. Each function raises ValueError, with a clause that gives the cause
and the cure, where the data describe no real pump.
"""

from dataclasses import replace

import numpy as np

from psdesign.jit import Floats
from psdesign.pumps.model import FitQuality, PumpModel

_SHUTOFF_RATIO = 4 / 3  # EPANET's rule for a curve of one point
_MIN_BEP_EFFICIENCY = 0.05


def from_coefficients(
    name: str, price: float, h0: float, a: float, e: float, f: float
) -> PumpModel:
    """The model whose head is H0 − A·q², and whose efficiency is E·q − F·q²."""
    if not (h0 > 0 and a > 1e-15):
        raise ValueError("its head does not fall as its flow rises. Check the heads, or H0 and A")
    if not (e > 0 and f > 1e-15):
        raise ValueError("its efficiency has no peak. Give points on both sides of it, or E and F")
    model = PumpModel(name, h0, a, e, f, price)
    if not _MIN_BEP_EFFICIENCY <= model.bep_efficiency <= 1:
        raise ValueError(
            f"its best efficiency comes to {model.bep_efficiency:.1%}, which no pump has. Check "
            "that efficiencies are all fractions or all percentages"
        )
    if model.bep_head_m <= 0:
        raise ValueError("it has no head left at its best-efficiency flow. Check the units")
    return model


def from_bep(
    name: str, price: float, bep: tuple[float, float, float], shutoff_head_m: float | None
) -> PumpModel:
    """The model through a best efficiency point, given as its flow, head and efficiency.

    >>> model = from_bep("A", 0, (10, 30, 0.8), None)
    >>> model.h0, model.a, model.e, model.f
    (40.0, 0.1, 0.16, 0.008)
    """
    flow, head, efficiency = bep
    h0 = _SHUTOFF_RATIO * head if shutoff_head_m is None else shutoff_head_m
    return from_coefficients(
        name, price, h0, (h0 - head) / flow**2, 2 * efficiency / flow, efficiency / flow**2
    )


def from_points(
    name: str, price: float, flow_lps: Floats, head_m: Floats, efficiency: Floats
) -> PumpModel:
    """The least-squares fit. An efficiency may be NaN, as it often is at shut-off."""
    scale = flow_lps.max()
    x = flow_lps / scale
    heads = np.column_stack([np.ones_like(x), -(x**2)])
    h0, a = np.linalg.lstsq(heads, head_m)[0]
    known = (efficiency > 0) & (x > 0)
    if len(set(x[known])) < 2:
        raise ValueError("it needs an efficiency or a power at two flows or more")
    efficiencies = np.column_stack([x, -(x**2)])[known]
    e, f = np.linalg.lstsq(efficiencies, efficiency[known])[0]
    fit = FitQuality(
        points=len(x),
        head_error=float(np.abs(heads @ [h0, a] - head_m).max() / head_m.max()),
        efficiency_error=float(np.abs(efficiencies @ [e, f] - efficiency[known]).max()),
        flow_range_lps=(float(flow_lps.min()), float(scale)),
    )
    coefficients = map(float, (h0, a / scale**2, e / scale, f / scale**2))
    return replace(from_coefficients(name, price, *coefficients), fit=fit)


def with_npsh(model: PumpModel, flow_lps: Floats, npsh_m: Floats) -> PumpModel:
    """The model with a required NPSH: a parabola, a line through two values, or a constant."""
    known = npsh_m > 0
    if not known.any():
        return model
    degree = min(2, len(set(flow_lps[known])) - 1)
    terms = np.polynomial.polynomial.polyfit(flow_lps[known], npsh_m[known], degree)
    n0, n1, n2 = (*map(float, terms), 0.0, 0.0)[:3]
    return replace(model, npsh=(n0, n1, n2))
