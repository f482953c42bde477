"""A linear model of the heads around one split, and the search for its cheapest neighbour."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psdesign.design.direct.maps.splits import normalised
from psdesign.design.direct.problem import OptionArrays, PeriodTerms
from psdesign.design.direct.split_table import energy_cost, side_cost
from psdesign.jit import Flags, Floats, Ints, kernel
from psdesign.pumps.curve import curve_at
from psdesign.simulation.setpoint import (
    Columns,
    Setpoints,
    head_at,
    mark_deciding,
    narrowed,
    setpoints,
    settle_heads,
)
from psdesign.simulation.setpoint_solver import StateSolver
from psdesign.station.duty import Duty

_PROBE = 0.004  # the change of share by which slopes are measured
_SAFETY_M = 0.003  # kept from every limit, for what the model leaves out
_MIN_SHARE = 1e-3


class LinearHeads(NamedTuple):
    centre: Floats
    values: Floats
    slopes: Floats  # [station, value]
    free: Ints  # the stations whose shares may move
    columns: Columns


@dataclass(frozen=True)
class LocalModel:
    linear: LinearHeads
    kept: Ints  # where its heads are among the solver's
    whole: Columns

    def through(self, shares: Floats, values: Floats) -> "LocalModel":
        """The same slopes, made exact at a split that was solved."""
        known = narrowed(values[None], self.kept, self.whole)[0]
        return LocalModel(self.linear._replace(centre=shares, values=known), self.kept, self.whole)

    def setpoints(self, shares: Floats) -> Setpoints:
        linear = self.linear
        values = linear.values + (shares - linear.centre) @ linear.slopes
        return setpoints(values, shares, linear.columns, shift=True)


def neighbours(centre: Floats, free: Ints, zones: Ints, radius: float, count: int) -> Floats:
    """The centre, and splits scattered around it at distances of up to about `radius`."""
    rng = np.random.default_rng(0)
    moves = np.zeros((count, len(centre)))
    moves[1:, free] = rng.uniform(-1, 1, (count - 1, len(free))) * rng.random((count - 1, 1)) ** 0.5
    shares = centre + radius * moves
    return normalised(np.where(shares < _MIN_SHARE, 0, shares), zones)


def linearise(
    solver: StateSolver, shares: Floats, movable: Flags, radius: float
) -> tuple[Floats, LocalModel | None, int]:
    """The values at a split, the model around it, and the solves that they took."""
    whole = solver.columns
    zones = whole.station_zone
    largest = np.array([np.argmax(np.where(zones == zone, shares, -1)) for zone in zones])
    probed = np.flatnonzero(movable & (largest != np.arange(len(shares))))
    probes = np.tile(shares, (len(probed) + 1, 1))
    for row, station in enumerate(probed, 1):
        probes[row, station] += _PROBE
        probes[row, largest[station]] -= _PROBE
    values, solves = solver.solve(probes)
    solvable = ~np.isnan(values[1:, 0])
    if np.isnan(values[0, 0]) or not solvable.any():
        return values[0], None, solves
    probed = probed[solvable]
    free = np.union1d(probed, largest[probed])
    slopes = np.zeros((len(shares), values.shape[1]))
    slopes[probed] = (values[1:][solvable] - values[0]) / _PROBE
    deciding = np.zeros(len(whole.node), bool)
    around = neighbours(shares, free, zones, 1.5 * radius, 8 * len(free)) - shares
    mark_deciding(values[0] + around @ slopes, whole, 1.0, deciding)
    columns, kept = whole.subset(np.flatnonzero(deciding))
    known, slopes = narrowed(values[:1], kept, whole)[0], narrowed(slopes, kept, whole)
    linear = LinearHeads(shares, known, np.ascontiguousarray(slopes), free, columns)
    return values[0], LocalModel(linear, kept, whole), solves


@kernel
def _cost(
    linear: LinearHeads, shares: Floats, arrays: OptionArrays, design: Ints, terms: PeriodTerms
) -> float:
    columns, values = linear.columns, linear.values.copy()
    for s in linear.free:
        for v in range(len(values)):
            values[v] += (shares[s] - linear.centre[s]) * linear.slopes[s, v]
    rise, worst = np.empty(columns.zones), np.empty(columns.zones, np.int64)
    violation = settle_heads(values, columns, 1.0, True, rise, worst)
    heads, flow = len(columns.node), np.empty(len(shares))
    for s in range(len(shares)):
        flow[s] = shares[s] * values[heads + columns.station_zone[s]]
    cost = side_cost(flow, values[heads + columns.zones :], violation + _SAFETY_M, terms)
    for s in range(len(shares)):
        suction = head_at(values, columns, columns.inlet[s], 1.0, rise)
        lift = head_at(values, columns, columns.outlet[s], 1.0, rise) - suction
        duty = Duty(flow[s], lift + _SAFETY_M, suction - terms.npsh_datum_m[s] - _SAFETY_M)
        curve, option = curve_at(arrays.curves, arrays.model[design[s]]), design[s]
        cost += energy_cost(
            curve, terms.rules, arrays.fixed[option], arrays.variable[option], duty, terms.per_kw[s]
        )
    return cost


@kernel
def cheapest_nearby(
    linear: LinearHeads,
    start: Floats,
    radius: float,
    arrays: OptionArrays,
    design: Ints,
    terms: PeriodTerms,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """The cheapest split within `radius` of `start` on the model, and its cost.

    The optimum usually lies on a kink or a limit, where gradients mislead, so this is a random
    search: moves of every length that pass flow between stations, repeated while they help.
    """
    zones, free = linear.columns.station_zone, linear.free
    best, trial, move = start.copy(), start.copy(), np.zeros(len(start))
    least, helped = _cost(linear, best, arrays, design, terms), False
    for _ in range(200 * (len(free) - 1)):
        if not helped:
            length = radius * (10 ** (-2.5 * rng.random()) if least < math.inf else rng.random())
            move[:] = 0.0
            for _ in range(1 + int(rng.random() * len(free))):
                giver, taker = (
                    free[int(rng.random() * len(free))],
                    free[int(rng.random() * len(free))],
                )
                if zones[giver] == zones[taker]:
                    amount = min(length * rng.random(), best[giver] + move[giver])
                    move[giver] -= amount
                    move[taker] += amount
        allowed = True
        for s in range(len(trial)):
            trial[s] = best[s] + move[s] if abs(best[s] + move[s]) > 1e-12 else 0.0
            allowed &= abs(trial[s] - start[s]) <= radius
            allowed &= trial[s] == 0 or trial[s] >= _MIN_SHARE
        cost = _cost(linear, trial, arrays, design, terms) if allowed else math.inf
        helped = cost < least
        if helped:
            least, best, trial = cost, trial, best
    return best, least
