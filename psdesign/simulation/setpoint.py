"""From the heads of a solve to the minimum lifts that give every junction its pressure.

A solve is kept as one row of *values*: the heads at some nodes, then each zone's supply, then each
kept pump's power. These vary smoothly with the split, so they are what is interpolated. The lifts
do not: they have a kink wherever the critical junction changes.

A split can lack a setpoint in two ways. It is *blocked* where EPANET balances it only with an
absurd head, as when water is forced through a shut valve: no pumps can serve it. It is *unbalanced*
where EPANET found no solution, and then nothing is known of it.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from psdesign.jit import Flags, Floats, Ints, formula, loop

HAZEN_WILLIAMS_EXPONENT = 1.852
BLOCKING_HEAD = 1  # the column in which a blocked split's row, otherwise NaN, has its absurd head
_BEYOND_PUMPS_M = 2_000.0  # a blocking head that scales to less may be within some pump's reach
_ROOT_TOLERANCE_M = 0.01  # root-finding gets closer than this, unless no head is enough


class HeadColumns(NamedTuple):
    """Which nodes the heads in a row of values belong to, and their limits."""

    node: Ints  # for each column, as are the next four
    min_head_m: Floats
    max_head_m: Floats
    zone: Ints  # -1 where a reservoir sets the head
    datum_m: Floats  # that reservoir's head, else 0
    inlet: Ints  # for each station, a column
    outlet: Ints
    station_zone: Ints
    zones: int
    inlet_zone: Ints  # for each station: the zone of other stations that it draws from, or -1
    feeding: Ints  # the zones that have a surplus in a split: see series.py
    split_group: Ints  # for each entry of a split
    bypass_m: float  # the head across a zone's boosters at a surplus of 1

    def subset(self, wanted: Ints) -> tuple["HeadColumns", Ints]:
        """The `wanted` columns with the stations' inlets and outlets; and their old positions."""
        kept = np.unique(np.concatenate([wanted, self.inlet, self.outlet]))
        ports = (np.searchsorted(kept, columns) for columns in (self.inlet, self.outlet))
        return HeadColumns(*(array[kept] for array in self[:5]), *ports, *self[7:]), kept  # type: ignore[call-arg]


@dataclass(frozen=True)
class Setpoints:
    """One state's setpoints, a row for each split. Lifts are NaN where there is no solution."""

    lift_m: Floats
    flow_lps: Floats
    suction_m: Floats  # the head at each station's inlet
    critical: Ints  # the junction that sets each station's lift
    kept_kw: Floats
    violation_m: Floats  # above 0, a pressure limit is broken that no lift can mend

    @property
    def unknown(self) -> Flags:
        """The rows with no setpoint that are not blocked. A blocked row has a finite violation."""
        return np.asarray(self.violation_m == np.inf)

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __getitem__(self, rows: Ints | slice) -> Self:
        return type(self)(**{name: array[rows] for name, array in self.arrays().items()})

    def __setitem__(self, rows: Ints | slice, other: Self) -> None:
        for name, array in self.arrays().items():
            array[rows] = getattr(other, name)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        names = parts[0].arrays()
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


@loop
def settle_heads(
    values: Floats,
    split: Floats,
    columns: HeadColumns,
    loss_scale: float,
    shift: bool,
    rise: Floats,
    critical_column: Ints,
) -> float:
    """Find how far each zone's heads must rise for its critical junction to have its pressure.

    A zone that feeds boosters rises further, by its surplus in `split`. Fills `rise` (m) and
    `critical_column` by zone, and returns the worst violation (m) of the limits that no rise can
    mend. Head losses are first multiplied by `loss_scale`. Without `shift` the heads stay as they
    are, as root-finding has already set them.
    """
    for zone in range(columns.zones):
        rise[zone], critical_column[zone] = -np.inf, 0
    for column in range(len(columns.zone)):
        zone = columns.zone[column]
        deficit = columns.min_head_m[column] - loss_scale * values[column]
        if zone >= 0 and deficit > rise[zone]:
            rise[zone], critical_column[zone] = deficit, column
    stations = len(columns.inlet)
    for k in range((len(split) - stations) // 2 if shift else 0):
        to_bypass = 0.0
        for s in range(stations):
            if columns.inlet_zone[s] == columns.feeding[k]:
                lift = head_at(values, columns, columns.outlet[s], loss_scale, rise)
                lift -= head_at(values, columns, columns.inlet[s], loss_scale, rise)
                to_bypass = max(to_bypass, lift + columns.bypass_m)
        rise[columns.feeding[k]] += split[stations + 2 * k] * to_bypass
    violation = -np.inf
    for zone in range(0 if shift else columns.zones):
        if rise[zone] > _ROOT_TOLERANCE_M:
            violation = max(violation, rise[zone] - _ROOT_TOLERANCE_M)
        rise[zone] = 0.0
    for column in range(len(columns.zone)):
        head = head_at(values, columns, column, loss_scale, rise)
        violation = max(violation, head - columns.max_head_m[column])
        if columns.zone[column] < 0:
            violation = max(violation, columns.min_head_m[column] - head)
    return violation


@formula
def head_at(
    values: Floats, columns: HeadColumns, column: int, loss_scale: float, rise: Floats
) -> float:
    """The head (m) in one column, with its losses scaled and its zone's `rise` added."""
    zone, datum = columns.zone[column], columns.datum_m[column]
    return float(datum + loss_scale * (values[column] - datum) + (rise[zone] if zone >= 0 else 0.0))


@loop
def _fill_setpoints(
    values: Floats, splits: Floats, columns: HeadColumns, loss_scale: float, shift: bool,
    lift: Floats, suction: Floats, critical: Ints, violation: Floats, rise: Floats,
    critical_column: Ints,
) -> None:  # fmt: skip
    """Lifts, suction heads and critical junctions, each [row, station]; and violations, [row]."""
    rows, stations = lift.shape
    for row in range(rows):
        row_values = values[row]
        if np.isnan(row_values[0]):
            if loss_scale * row_values[BLOCKING_HEAD] > _BEYOND_PUMPS_M:
                violation[row] = loss_scale * row_values[BLOCKING_HEAD]
            continue
        violation[row] = settle_heads(
            row_values, splits[row], columns, loss_scale, shift, rise, critical_column
        )
        for s in range(stations):
            suction[row, s] = head_at(row_values, columns, columns.inlet[s], loss_scale, rise)
            lift[row, s] = (
                head_at(row_values, columns, columns.outlet[s], loss_scale, rise) - suction[row, s]
            )
            critical[row, s] = columns.node[critical_column[columns.station_zone[s]]]


def setpoints(
    values: Floats, shares: Floats, columns: HeadColumns, scale: float = 1.0, *, shift: bool
) -> Setpoints:
    """The setpoints at `scale` times the demand at which `values` were solved.

    `values` and `shares` have a row for each split. `shift` is as in `settle_heads`.
    """
    values, splits = np.ascontiguousarray(values), np.ascontiguousarray(shares)
    shares = splits[:, : len(columns.inlet)]
    lift, suction = np.full((2, *shares.shape), np.nan)
    critical, violation = np.zeros(shares.shape, np.int64), np.full(len(values), np.inf)
    _fill_setpoints(
        values, splits, columns, scale**HAZEN_WILLIAMS_EXPONENT, shift, lift, suction, critical,
        violation, np.empty(columns.zones), np.empty(columns.zones, np.int64),
    )  # fmt: skip
    rest = np.fmax(values[:, len(columns.node) :], 0.0)
    flow = shares * rest[:, columns.station_zone] * scale
    return Setpoints(lift, flow, suction, critical, rest[:, columns.zones :], violation)


@loop
def mark_critical_columns(
    values: Floats, columns: HeadColumns, loss_scale: float, marks: np.ndarray
) -> None:
    """Mark the columns that are nearest a pressure limit in any of these rows."""
    for row in range(len(values)):
        for zone in range(-1, columns.zones):
            deficit, excess, lowest, highest = -np.inf, -np.inf, -1, -1
            for column in range(len(columns.zone)):
                if columns.zone[column] == zone:
                    datum = columns.datum_m[column]
                    head = datum + loss_scale * (values[row, column] - datum)
                    if columns.min_head_m[column] - head > deficit:
                        deficit, lowest = columns.min_head_m[column] - head, column
                    if head - columns.max_head_m[column] > excess:
                        excess, highest = head - columns.max_head_m[column], column
            for column in (lowest, highest):
                if column >= 0:
                    marks[column] = True


def relative_values(values: Floats, kept: Ints, columns: HeadColumns) -> Floats:
    """Rows with only the `kept` heads, measured from the mean of their zone's station outlets.

    That removes the choice of reference station, which would otherwise be a jump.
    """
    heads = values[:, kept]
    for zone in range(columns.zones):
        outlets = values[:, columns.outlet[columns.station_zone == zone]]
        heads[:, columns.zone[kept] == zone] -= outlets.mean(axis=1, keepdims=True)
    return np.hstack([heads, values[:, len(columns.node) :]])
