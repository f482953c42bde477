"""A pump model as two parabolas, and how datasheet forms become one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_Values = NDArray[np.float64]
_SHUTOFF_RATIO = 4 / 3  # EPANET's rule for a curve of one point


@dataclass(frozen=True)
class Fit:
    """How well the parabolas follow a datasheet's points."""

    points: int
    head_error: float  # the greatest, as a share of the highest head
    efficiency_error: float  # the greatest difference
    flow_range_lps: tuple[float, float]


@dataclass(frozen=True)
class PumpModel:
    """At full speed, head is H0 − A·q² and efficiency is E·q − F·q², in L/s and m."""

    name: str
    h0: float
    a: float
    e: float
    f: float
    price: float
    npsh: tuple[float, float, float] | None = None  # required NPSH, n0 + n1·q + n2·q²
    fit: Fit | None = None

    @property
    def best_flow_lps(self) -> float:
        return self.e / (2 * self.f)

    @property
    def best_efficiency(self) -> float:
        return self.e * self.best_flow_lps / 2

    def head_m(self, flow_lps: _Values) -> _Values:
        return self.h0 - self.a * flow_lps**2

    def efficiency(self, flow_lps: _Values) -> _Values:
        return flow_lps * (self.e - self.f * flow_lps)

    def npsh_m(self, flow_lps: _Values) -> _Values:
        """The NPSH that it requires; NaN where the catalog gives none."""
        return np.asarray(np.polynomial.polynomial.polyval(flow_lps, self.npsh or [np.nan]))


def through_best_point(
    flow_lps: float, head_m: float, efficiency: float, shutoff_m: float | None
) -> tuple[float, float, float, float]:
    """H0, A, E and F of the parabolas that peak at this point.

    >>> through_best_point(10, 30, 0.8, None)
    (40.0, 0.1, 0.16, 0.008)
    """
    h0 = _SHUTOFF_RATIO * head_m if shutoff_m is None else shutoff_m
    return h0, (h0 - head_m) / flow_lps**2, 2 * efficiency / flow_lps, efficiency / flow_lps**2


def through_points(
    flow_lps: _Values, head_m: _Values, efficiency: _Values
) -> tuple[tuple[float, float, float, float], Fit]:
    """H0, A, E and F by least squares. An efficiency may be NaN, as it often is at shut-off."""
    scale = flow_lps.max()
    x = flow_lps / scale
    heads = np.column_stack([np.ones_like(x), -(x**2)])
    h0, a = np.linalg.lstsq(heads, head_m)[0]
    known = (efficiency > 0) & (x > 0)
    if len(set(x[known])) < 2:
        raise ValueError("it needs an efficiency or a power at two flows or more")
    efficiencies = np.column_stack([x, -(x**2)])[known]
    e, f = np.linalg.lstsq(efficiencies, efficiency[known])[0]
    fit = Fit(
        points=len(x),
        head_error=float(np.abs(heads @ [h0, a] - head_m).max() / head_m.max()),
        efficiency_error=float(np.abs(efficiencies @ [e, f] - efficiency[known]).max()),
        flow_range_lps=(float(flow_lps.min()), float(scale)),
    )
    return (float(h0), float(a / scale**2), float(e / scale), float(f / scale**2)), fit


def npsh_curve(flow_lps: _Values, npsh_m: _Values) -> tuple[float, float, float] | None:
    """A parabola through the given values, a line through two, or a constant for one."""
    known = npsh_m > 0
    if not known.any():
        return None
    degree = min(2, len(set(flow_lps[known])) - 1)
    terms = np.polynomial.polynomial.polyfit(flow_lps[known], npsh_m[known], degree)
    n0, n1, n2 = (*map(float, terms), 0.0, 0.0)[:3]
    return n0, n1, n2
