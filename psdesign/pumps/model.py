"""A catalog's pump model, and all that the rest of the package may ask of its curves.

Flows are in L/s and heads in m. Compiled code takes `PumpModel.curve` and calls `pumps.curve`.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from psdesign.jit import Floats
from psdesign.pumps.curve import NO_NPSH_DATA, TABLE_COLUMN, PumpCurve, shaft_kw, water_kw
from psdesign.pumps.datasheet import Datasheet
from psdesign.results.design import PumpInfo, PumpPoint, pump_title

_EFFICIENCY_POINTS = 50  # EPANET joins them with straight lines


@dataclass(frozen=True)
class PumpModel:
    """A pump on offer: one model, at one motor speed and with one impeller.

    It follows its `datasheet` where it has one. Otherwise, at full speed, its head is H0 − A·q² and
    its efficiency is E·q − F·q². Only this package reads those. Others use the methods.
    """

    name: str
    h0: float  # beside a datasheet, the four are a rough fit that only results show
    a: float
    e: float
    f: float
    price: float
    npsh: tuple[float, float, float] | None = None  # required NPSH, n0 + n1·q + n2·q²
    datasheet: Datasheet | None = None
    speed_rpm: float | None = None
    impeller: str | None = None  # in the catalog's words
    impeller_mm: float | None = None
    is_trim: bool = False  # it lies between two impellers that the catalog lists

    @property
    def title(self) -> str:
        """What to order."""
        return pump_title(self.name, self.speed_rpm, self.impeller)

    @property
    def casing(self) -> tuple[str, float | None]:
        """What its other impellers have in common with it."""
        return self.name, self.speed_rpm

    @property
    def curve(self) -> PumpCurve:
        """The form that compiled code takes."""
        npsh = (0.0, 0.0, 0.0) if self.datasheet and self.has_npsh else self.npsh or NO_NPSH_DATA
        low, high = self.allowed_range((0.0, math.inf))
        table = self.datasheet.table if self.datasheet else None
        points, address = (0, 0) if table is None else (table.shape[1], table.ctypes.data)
        return PumpCurve(
            self.shutoff_head_m, self.bep_flow_lps, low, high, self.bep_efficiency, self.a, self.e,
            self.f, *npsh, points, address,
        )  # fmt: skip

    @cached_property
    def shutoff_head_m(self) -> float:
        """The highest head at which it may run."""
        return (
            float(self.head_m(np.array(self.datasheet.flow_range_lps[0])))
            if self.datasheet
            else self.h0
        )

    @property
    def bep_flow_lps(self) -> float:
        """The flow at the best efficiency point (BEP), at full speed."""
        return self.datasheet.bep_flow_lps if self.datasheet else self.e / (2 * self.f)

    @property
    def bep_head_m(self) -> float:
        return float(self.head_m(np.array(self.bep_flow_lps)))

    @cached_property
    def bep_efficiency(self) -> float:
        return (
            float(self.datasheet.table[2].max())
            if self.datasheet
            else self.e * self.bep_flow_lps / 2
        )

    @property
    def max_flow_lps(self) -> float:
        """The last of its points, or just short of where a parabola falls to zero."""
        if self.datasheet:
            return self.datasheet.flow_range_lps[1]
        return min(0.999 * self._runout_lps, 1.9 * self.bep_flow_lps)

    @property
    def has_npsh(self) -> bool:
        return self.datasheet.has_npsh if self.datasheet else self.npsh is not None

    @property
    def _runout_lps(self) -> float:
        return math.sqrt(self.h0 / self.a)

    def allowed_range(self, flow_range: Sequence[float]) -> tuple[float, float]:
        """Two multiples of the BEP flow, narrowed to the maker's points."""
        low, high = flow_range
        if self.datasheet:
            first, last = (flow / self.bep_flow_lps for flow in self.datasheet.flow_range_lps)
            low, high = max(low, first), min(high, last)
        return low, high

    def _tabled(self, row: int, flow_lps: Floats) -> Floats:
        assert self.datasheet
        return np.asarray(np.interp(flow_lps, self.datasheet.table[0], self.datasheet.table[row]))

    def head_m(self, flow_lps: Floats) -> Floats:
        """At full speed."""
        return self._tabled(1, flow_lps) if self.datasheet else self.h0 - self.a * flow_lps**2

    def efficiency(self, flow_lps: Floats) -> Floats:
        """At full speed."""
        return (
            self._tabled(2, flow_lps) if self.datasheet else flow_lps * (self.e - self.f * flow_lps)
        )

    def flow_at_head(self, head_m: Floats, speed: float = 1.0) -> Floats:
        """One pump's flow against each head; 0 above the shut-off head."""
        if not self.datasheet:
            return np.sqrt((speed * speed * self.h0 - head_m).clip(0) / self.a)
        flows, heads = self.datasheet.table[:2, ::-1]
        flow_lps = speed * np.interp(head_m, speed * speed * heads, flows)
        return np.where(head_m > speed * speed * self.shutoff_head_m, 0.0, flow_lps)

    def npsh_required_m(self, flow_lps: Floats) -> Floats:
        """At full speed; NaN where the catalog gives none."""
        if self.datasheet:
            return self._tabled(3, flow_lps)
        return np.asarray(np.polynomial.polynomial.polyval(flow_lps, self.npsh or [np.nan]))

    def max_shaft_kw(self, flow_range: tuple[float, float], specific_gravity: float) -> float:
        """The most power taken at full speed, between two multiples of the BEP flow.

        With parabolas it goes as (H0 − A·q²)/(E − F·q), and so peaks at an end or where it is flat.
        """
        low, high = (end * self.bep_flow_lps for end in self.allowed_range(flow_range))
        high = min(high, self.max_flow_lps)
        flows = [max(low, 1e-6 * high), high]
        if self.datasheet:
            at = self.datasheet.table[0].clip(min(flows), high)
            power = at * self.head_m(at) / self.efficiency(at)
            return water_kw(float(power.max()), 1.0, specific_gravity)
        if (square := (self.e / self.f) ** 2 - self.h0 / self.a) > 0:
            flows.append(min(max(self.e / self.f - math.sqrt(square), flows[0]), high))
        powers = (shaft_kw(self.curve, flow, 1.0, specific_gravity) for flow in flows)
        return max(power for power in powers if math.isfinite(power))

    def epanet_head_points(self) -> list[tuple[float, float]]:
        """Flows and heads from which EPANET rebuilds this very curve.

        It joins a table with straight lines. Through three points that start at no flow it fits
        H0 − A·q^C, and so finds C = 2.
        """
        if self.datasheet:
            return [(q, h) for q, h in self.datasheet.table[:2].T.tolist()]
        flows = (0.0, self.bep_flow_lps, (self.bep_flow_lps + self._runout_lps) / 2)
        return [(q, self.h0 - self.a * q * q) for q in flows]

    def epanet_efficiency_points(self) -> list[tuple[float, float]]:
        """Flows, and efficiencies in percent, for an EPANET efficiency curve."""
        if self.datasheet:
            return [(q, round(100 * eta, 6)) for q, eta in self.datasheet.table[::2].T.tolist()]
        flows = np.linspace(0, 2 * self.bep_flow_lps, _EFFICIENCY_POINTS + 1).tolist()
        return [(q, round(abs(100 * q * (self.e - self.f * q)), 6)) for q in flows]

    def to_record(self, max_shaft_kw: float, motor_kw: float) -> PumpInfo:
        """The model as a result stores it."""
        columns = astuple(self.datasheet) if self.datasheet else ()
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
            points=[
                PumpPoint(flow_lps=flow, head_m=head, efficiency=efficiency, npsh_m=npsh)
                for flow, head, efficiency, npsh in zip(*columns, strict=True)
            ],
            is_trim=self.is_trim,
        )

    @classmethod
    def from_record(cls, record: PumpInfo) -> "PumpModel":
        """The curves of a stored result's pump, to draw them."""
        rows = [(p.flow_lps, p.head_m, p.efficiency, p.npsh_m) for p in record.points]
        sheet = Datasheet.of(*np.array(rows, float).T) if rows else None
        return cls("", record.h0, record.a, record.e, record.f, record.price, datasheet=sheet)


def curve_table(models: Sequence[PumpModel | None]) -> Floats:
    """A row for each model, for `curve_at`. None gives a row that asks for no suction head."""
    tables = [m.datasheet.table.ravel() if m and m.datasheet else np.empty(0) for m in models]
    rows = np.zeros((len(models), TABLE_COLUMN + max(map(len, tables), default=0)))
    rows[:, PumpCurve._fields.index("npsh0")] = NO_NPSH_DATA[0]
    for row, model, table in zip(rows, models, tables, strict=True):
        if model:
            row[: TABLE_COLUMN + len(table)] = np.append(model.curve[:TABLE_COLUMN], table)
    return rows


def steep_pump(shutoff_head_m: float, flow_lps: float, head_drop_m: float) -> PumpModel:
    """A made-up pump that has lost `head_drop_m` at `flow_lps`, for tracing system curves."""
    bep_lps = flow_lps * math.sqrt(shutoff_head_m / head_drop_m) / 2
    drop = head_drop_m / flow_lps**2
    return PumpModel("pilot", shutoff_head_m, drop, 1 / bep_lps, 0.5 / bep_lps**2, 0)
