"""A linear model of the heads around one split, and the search for its cheapest neighbour."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psdesign.design.direct.maps.splits import normalised
from psdesign.design.direct.problem import OptionArrays, PeriodTerms
from psdesign.design.direct.split_table import energy_cost, side_cost
from psdesign.jit import Flags, Floats, Ints, kernel, loop
from psdesign.simulation.setpoint import (
    HeadColumns,
    Setpoints,
    head_at,
    mark_critical_columns,
    relative_values,
    setpoints,
    settle_heads,
)
from psdesign.simulation.setpoint_solver import StateSolver
from psdesign.station.operation.duty import Duty
from psdesign.station.operation.running import pumps_at

_DIFFERENCE_STEP = 0.004  # the change of share by which slopes are measured
_SAME_SLOPES = 0.025  # slopes are measured again once a share has moved this far
_SAFETY_M = 0.003  # kept from every limit, for what the model leaves out
_MIN_SHARE = 1e-3  # a station supplies at least this or nothing, since no pump runs at a trickle
_MOVES_PER_DIMENSION = 200  # moves cost no EPANET solve, so the search can afford many
_STEP_DECADES = 2.5  # moves span this many powers of ten below the radius, to close in on a kink
MODEL_RADII = 1.5  # a model serves splits this many radii away, as its centre may move


class LinearHeads(NamedTuple):
    """A solve's values (see simulation/setpoint.py) as a linear function of the shares."""

    centre: Floats  # the split, as a share for each station
    values: Floats  # at the centre
    slopes: Floats  # [station, value]
    free: Ints  # the stations whose shares may move
    columns: HeadColumns


@dataclass(frozen=True)
class LocalModel:
    """A linear model of the heads that matter near one split, tied to the solver's columns."""

    linear: LinearHeads
    kept: Ints  # where its heads are among the solver's
    all_columns: HeadColumns

    def recentred(self, shares: Floats, values: Floats) -> "LocalModel":
        """The same slopes, made exact at a split that was solved."""
        known = relative_values(values[None], self.kept, self.all_columns)[0]
        return LocalModel(
            self.linear._replace(centre=shares, values=known), self.kept, self.all_columns
        )

    def setpoints(self, shares: Floats) -> Setpoints:
        """The predicted setpoints at these splits, [split, station]."""
        linear = self.linear
        values = linear.values + (shares - linear.centre) @ linear.slopes
        return setpoints(values, shares, linear.columns, shift=True)


def neighbours(
    centre: Floats, free: Ints, zones: Ints, radius: Floats | float, count: int
) -> Floats:
    """`count` splits: the centre, then random ones whose `free` shares move by up to `radius`."""
    rng = np.random.default_rng(0)
    moves = np.zeros((count, len(centre)))
    moves[1:, free] = rng.uniform(-1, 1, (count - 1, len(free))) * rng.random((count - 1, 1)) ** 0.5
    shares = centre + radius * moves
    return normalised(np.where(shares < _MIN_SHARE, 0, shares), zones)


class Slopes(NamedTuple):
    """How all of a solve's values change with the shares, near one split."""

    centre: Floats
    movable: Flags  # the stations that were asked for
    free: Ints  # those whose shares can move
    by_station: Floats  # [station, value]

    def serve(self, shares: Floats, movable: Flags) -> bool:
        """Whether they are near enough to this split to be used there."""
        is_near = np.abs(shares - self.centre).max() < _SAME_SLOPES
        return bool(is_near and (movable == self.movable).all() and shares[movable].min() > 0)


def measure_slopes(
    solver: StateSolver, shares: Floats, movable: Flags
) -> tuple[Floats, Slopes | None, int]:
    """The values at a split, their slopes by finite differences, and the number of solves.

    The slopes are None where the split has no solution or no share can move.
    """
    zones = solver.columns.split_group
    largest = np.array([np.argmax(np.where(zones == zone, shares, -1)) for zone in zones])
    probed = np.flatnonzero(movable & (largest != np.arange(len(shares))))
    probes = np.tile(shares, (len(probed) + 1, 1))
    for row, station in enumerate(probed, 1):
        probes[row, station] += _DIFFERENCE_STEP
        probes[row, largest[station]] -= _DIFFERENCE_STEP
    values, solves = solver.solve(probes)
    solvable = ~np.isnan(values[1:, 0])
    if np.isnan(values[0, 0]) or not solvable.any():
        return values[0], None, solves
    probed = probed[solvable]
    slopes = np.zeros((len(shares), values.shape[1]))
    slopes[probed] = (values[1:][solvable] - values[0]) / _DIFFERENCE_STEP
    return values[0], Slopes(shares, movable, np.union1d(probed, largest[probed]), slopes), solves


def linearise(
    all_columns: HeadColumns, shares: Floats, values: Floats, measured: Slopes, radius: Floats
) -> LocalModel:
    """The model around a solved split, of only those heads that are critical near it."""
    zones, free, slopes = all_columns.split_group, measured.free, measured.by_station
    critical = np.zeros(len(all_columns.node), bool)
    around = neighbours(shares, free, zones, MODEL_RADII * radius, 8 * len(free)) - shares
    mark_critical_columns(values + around @ slopes, all_columns, 1.0, critical)
    columns, kept = all_columns.subset(np.flatnonzero(critical))
    known = relative_values(values[None], kept, all_columns)[0]
    slopes = relative_values(slopes, kept, all_columns)
    linear = LinearHeads(shares, known, np.ascontiguousarray(slopes), free, columns)
    return LocalModel(linear, kept, all_columns)


@loop
def _predicted_cost(
    linear: LinearHeads, shares: Floats, arrays: OptionArrays, design: Ints, terms: PeriodTerms,
    room: tuple[Floats, Floats, Floats, Ints],
) -> float:  # fmt: skip
    """The period's running cost at a split, by the linear model; infinite if infeasible."""
    columns, (values, flow, rise, critical) = linear.columns, room
    for v in range(len(values)):
        values[v] = linear.values[v]
    for s in linear.free:
        for v in range(len(values)):
            values[v] += (shares[s] - linear.centre[s]) * linear.slopes[s, v]
    violation = settle_heads(values, shares, columns, 1.0, True, rise, critical)
    heads = len(columns.node)
    for s in range(len(design)):
        flow[s] = shares[s] * values[heads + columns.station_zone[s]]
    cost = side_cost(flow, values[heads + columns.zones :], violation + _SAFETY_M, terms)
    for s in range(len(design)):
        suction = head_at(values, columns, columns.inlet[s], 1.0, rise)
        lift = head_at(values, columns, columns.outlet[s], 1.0, rise) - suction
        if terms.cycling[s, 0]:
            flow[s], lift = terms.cycling[s, 0], terms.cycling[s, 1] - _SAFETY_M
        duty = Duty(
            flow[s],
            lift + terms.head_margin_m + _SAFETY_M,
            suction - terms.npsh_datum_m[s] - _SAFETY_M,
        )
        pumps = pumps_at(arrays.curves, arrays.members, design[s], terms.stage)
        cost += energy_cost(pumps, terms.rules, duty, terms.per_kw[s])
    return cost


@kernel
def cheapest_nearby(
    linear: LinearHeads,
    start: Floats,
    radius: Floats,
    arrays: OptionArrays,
    design: Ints,
    terms: PeriodTerms,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """The cheapest split within `radius` of `start` on the model, and its cost.

    The optimum usually lies on a kink or a limit, where gradients mislead, so this is a random
    search: moves of every length that pass flow between stations, repeated while they help.
    """
    zones, free = linear.columns.split_group, linear.free
    entries, count = len(start), linear.columns.zones
    best, candidate, move = np.empty(entries), np.empty(entries), np.empty(entries)
    room = (
        np.empty(len(linear.values)),
        np.empty(len(design)),
        np.empty(count),
        np.empty(count, np.int64),
    )
    for s in range(entries):
        best[s] = start[s]
    min_cost, improved = _predicted_cost(linear, best, arrays, design, terms, room), False
    for _ in range(_MOVES_PER_DIMENSION * (len(free) - 1)):
        if not improved:
            length = 10 ** (-_STEP_DECADES * rng.random()) if min_cost < math.inf else rng.random()
            move.fill(0.0)
            for _ in range(1 + int(rng.random() * len(free))):
                giver = free[int(rng.random() * len(free))]
                taker = free[int(rng.random() * len(free))]
                if zones[giver] == zones[taker]:
                    amount = min(radius[giver] * length * rng.random(), best[giver] + move[giver])
                    move[giver] -= amount
                    move[taker] += amount
        allowed = True
        for s in range(len(candidate)):
            candidate[s] = best[s] + move[s] if abs(best[s] + move[s]) > 1e-12 else 0.0
            allowed &= abs(candidate[s] - start[s]) <= radius[s]
            allowed &= candidate[s] == 0 or candidate[s] >= _MIN_SHARE
        cost = (
            _predicted_cost(linear, candidate, arrays, design, terms, room) if allowed else math.inf
        )
        improved = cost < min_cost
        if improved:
            min_cost, best, candidate = cost, candidate, best
    return best, min_cost
