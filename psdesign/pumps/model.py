"""A catalog's pump model, and all that the rest of the package may ask of its curves.

Flows are in L/s and heads in m. Compiled code takes `PumpModel.curve` and calls `pumps.curve`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psdesign.jit import Floats
from psdesign.pumps.curve import NO_NPSH_DATA, PumpCurve, shaft_kw
from psdesign.results.design import PumpInfo

_EFFICIENCY_POINTS = 50  # EPANET joins them with straight lines


@dataclass(frozen=True)
class FitQuality:
    """How well a model's curves follow its datasheet's points."""

    points: int
    head_error: float  # the greatest, as a share of the highest head
    efficiency_error: float  # the greatest difference
    flow_range_lps: tuple[float, float]


@dataclass(frozen=True)
class PumpModel:
    """A pump on offer. At full speed its head is H0 − A·q², and its efficiency is E·q − F·q².

    Only this package reads the coefficients. Others use the properties and methods.
    """

    name: str
    h0: float
    a: float
    e: float
    f: float
    price: float
    npsh: tuple[float, float, float] | None = None  # required NPSH, n0 + n1·q + n2·q²
    fit: FitQuality | None = None

    @property
    def curve(self) -> PumpCurve:
        """The form that compiled code takes."""
        npsh = self.npsh or NO_NPSH_DATA
        return PumpCurve(self.h0, self.a, self.e, self.f, self.bep_flow_lps, *npsh)

    @property
    def shutoff_head_m(self) -> float:
        return self.h0

    @property
    def bep_flow_lps(self) -> float:
        """The flow at the best efficiency point (BEP), at full speed."""
        return self.e / (2 * self.f)

    @property
    def bep_head_m(self) -> float:
        return self.h0 - self.a * self.bep_flow_lps * self.bep_flow_lps

    @property
    def bep_efficiency(self) -> float:
        return self.e * self.bep_flow_lps / 2

    @property
    def max_flow_lps(self) -> float:
        """The end of the usable curve: just short of where head or efficiency falls to zero."""
        return min(0.999 * self._runout_lps, 1.9 * self.bep_flow_lps)

    @property
    def has_npsh(self) -> bool:
        return self.npsh is not None

    @property
    def _runout_lps(self) -> float:
        return math.sqrt(self.h0 / self.a)

    def head_m(self, flow_lps: Floats) -> Floats:
        """At full speed."""
        return self.h0 - self.a * flow_lps**2

    def efficiency(self, flow_lps: Floats) -> Floats:
        """At full speed."""
        return flow_lps * (self.e - self.f * flow_lps)

    def flow_at_head(self, head_m: Floats, speed: float = 1.0) -> Floats:
        """One pump's flow against each head; 0 at the shut-off head and above."""
        return np.sqrt((speed * speed * self.h0 - head_m).clip(0) / self.a)

    def npsh_required_m(self, flow_lps: Floats) -> Floats:
        """At full speed; NaN where the catalog gives none."""
        return np.asarray(np.polynomial.polynomial.polyval(flow_lps, self.npsh or [np.nan]))

    def max_shaft_kw(self, flow_range: tuple[float, float], specific_gravity: float) -> float:
        """The most power taken at full speed, between two multiples of the BEP flow.

        Power goes as (H0 − A·q²)/(E − F·q), so it peaks at an end of the range or where it is flat.
        """
        low, high = (end * self.bep_flow_lps for end in flow_range)
        high = min(high, self.max_flow_lps)
        flows = [max(low, 1e-6 * high), high]
        if (square := (self.e / self.f) ** 2 - self.h0 / self.a) > 0:
            flows.append(min(max(self.e / self.f - math.sqrt(square), flows[0]), high))
        powers = (shaft_kw(self.curve, flow, 1.0, specific_gravity) for flow in flows)
        return max(power for power in powers if math.isfinite(power))

    def epanet_head_points(self) -> list[tuple[float, float]]:
        """Flows and heads from which EPANET rebuilds this very curve.

        Through three points that start at no flow it fits H0 − A·q^C, and so finds C = 2.
        """
        flows = (0.0, self.bep_flow_lps, (self.bep_flow_lps + self._runout_lps) / 2)
        return [(q, self.h0 - self.a * q * q) for q in flows]

    def epanet_efficiency_points(self) -> list[tuple[float, float]]:
        """Flows, and efficiencies in percent, for an EPANET efficiency curve."""
        flows = np.linspace(0, 2 * self.bep_flow_lps, _EFFICIENCY_POINTS + 1).tolist()
        return [(q, round(abs(100 * q * (self.e - self.f * q)), 6)) for q in flows]

    def to_record(self, max_shaft_kw: float, motor_kw: float) -> PumpInfo:
        """The model as a result stores it."""
        return PumpInfo(
            h0=self.h0,
            a=self.a,
            e=self.e,
            f=self.f,
            price=self.price,
            best_flow_lps=self.bep_flow_lps,
            best_head_m=self.bep_head_m,
            best_efficiency=self.bep_efficiency,
            greatest_shaft_kw=max_shaft_kw,
            motor_kw=motor_kw,
        )

    @classmethod
    def from_record(cls, record: PumpInfo) -> "PumpModel":
        """The curves of a stored result's pump, to draw them."""
        return cls("", record.h0, record.a, record.e, record.f, record.price)


def curve_table(models: Sequence[PumpModel | None]) -> Floats:
    """A row for each model, for `curve_at`. None gives a row that asks for no suction head."""
    blank = PumpCurve(0.0, 0.0, 0.0, 0.0, 0.0, *NO_NPSH_DATA)
    rows = [model.curve if model else blank for model in models]
    return np.array(rows, float).reshape(len(models), len(blank))


def steep_pump(shutoff_head_m: float, flow_lps: float, head_drop_m: float) -> PumpModel:
    """A made-up pump that has lost `head_drop_m` at `flow_lps`, for tracing system curves."""
    bep_lps = flow_lps * math.sqrt(shutoff_head_m / head_drop_m) / 2
    drop = head_drop_m / flow_lps**2
    return PumpModel("pilot", shutoff_head_m, drop, 1 / bep_lps, 0.5 / bep_lps**2, 0)
