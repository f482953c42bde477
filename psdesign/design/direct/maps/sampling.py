"""Mapping one group of states: by solving every split, or by solving few and interpolating."""

from dataclasses import dataclass

import numpy as np

from psdesign.design.direct.maps.state_map import (
    MAX_TRUSTED_ERROR_M,
    StateMap,
    disagreement_m,
    highest_lift_m,
)
from psdesign.design.direct.maps.surface import (
    distances,
    farthest_points,
    free_coordinates,
    interpolate,
)
from psdesign.jit import Floats, Ints
from psdesign.simulation.direct_system import StateGroup
from psdesign.simulation.setpoint import (
    HAZEN_WILLIAMS_EXPONENT,
    Setpoints,
    mark_critical_columns,
    relative_values,
    setpoints,
)
from psdesign.work import Work

_TARGET_ERROR_M = 0.05  # sampling stops once fresh solves find no greater error than this
_ROUNDS_COUNTED = 2  # earlier rounds were predicted from too few samples to speak for the last fit
_USEFUL_LIFT_M = 30.0  # above the map's minimum; errors matter less where lifts are higher still
_SAMPLES_PER_DIMENSION = 8  # in a round, and the fewest usable ones on which a fit is trusted
_STRETCH_OFFSET = 0.02  # keeps the slope of the square root finite at a share of 0
_MIN_WEIGHT = 0.02  # so that splits with high lifts still get some samples
_THIN = 0.1  # of the splits; a useful region under this is found again after each round


@dataclass(frozen=True)
class GroupMap:
    """One task's part of the maps: a StateMap for each demand state of its group."""

    maps: list[StateMap]
    solves: int


def solve_all(group: StateGroup, shares: Floats) -> GroupMap:
    """The group's maps at these splits, [split, station], each solved in EPANET."""
    values, solves = group.solver.solve(shares)
    return GroupMap([StateMap.exact(points) for points in group.setpoints(values, shares)], solves)


def sample_and_interpolate(
    group: StateGroup, shares: Floats, max_samples: int, can_solve_all: bool, threads: int
) -> GroupMap:
    """Solve an even sample, then add solves in rounds where they are furthest from any other.

    Each round is predicted before it is solved, and that measures the error. The rounds lean
    towards low lifts, and towards the boundary of the splits that have a solution. With
    `can_solve_all`, every split is solved after all if the error is too great to trust. Unless
    `threads` is 0, each round is cut in two, for that many threads.
    """
    zones = group.solver.columns.split_group
    coordinates = free_coordinates(shares, zones)
    batch = _SAMPLES_PER_DIMENSION * coordinates.shape[1]
    corners = np.flatnonzero(((shares == 0) | (shares == 1)).all(axis=1))[:batch]
    samples = _Samples(group, shares, coordinates, threads)
    gap = distances(samples.stretched[corners], samples.stretched).min(axis=0, initial=1e9)
    spread = farthest_points(samples.stretched, gap, np.ones(len(shares)), 2 * batch)
    samples.add(_nearest_neighbour_order(coordinates, np.union1d(corners, spread)))
    peak = int(np.argmax([member.scale for member in group.members]))
    errors = np.full((len(group.members), len(shares)), np.nan)
    weight = None
    while len(samples.rows) < min(max_samples, len(shares)):
        if weight is None or samples.any_failed or (weight == 1).mean() < _THIN:
            weight = samples.weights(peak)
        rows = _nearest_neighbour_order(
            coordinates, farthest_points(samples.stretched, samples.gap.copy(), weight, batch)
        )
        estimates = samples.estimate(rows)
        exact = samples.add(rows)
        errors[:, samples.rows[: -_ROUNDS_COUNTED * batch]] = np.nan
        errors[:, rows] = [disagreement_m(*pair) for pair in zip(estimates, exact, strict=True)]
        misclassified = np.isnan(estimates[peak].lift_m[:, 0]) != np.isnan(exact[peak].lift_m[:, 0])
        measured = errors[peak, rows] * weight[rows] ** (2 / 3)
        if (
            not misclassified.any()
            and (measured <= _TARGET_ERROR_M)[~np.isnan(measured)].all()
            and samples.enough_to_fit
        ):
            break
    solved = np.zeros(len(shares), bool)
    solved[samples.rows] = True
    maps = []
    for member, points in enumerate(samples.estimate(np.arange(len(shares)))):
        points[samples.rows] = Setpoints.join(
            [solved_batch[member] for solved_batch in samples.solved_batches]
        )
        maps.append(StateMap(points, solved.copy(), errors[member]))
    useful_m = highest_lift_m(maps[peak].points).clip(0).min() + _USEFUL_LIFT_M
    if can_solve_all and maps[peak].measured_error_m(useful_m) > MAX_TRUSTED_ERROR_M:
        whole = solve_all(group, shares)
        return GroupMap(whole.maps, samples.solves + whole.solves)
    return GroupMap(maps, samples.solves)


def _nearest_neighbour_order(coordinates: Floats, rows: Ints) -> Ints:
    """The rows, each followed by the nearest that is left: EPANET starts from the last solve."""
    apart, order = distances(coordinates[rows], coordinates[rows]), [0]
    for _ in rows[1:]:
        apart[:, order[-1]] = np.inf
        order.append(int(apart[order[-1]].argmin()))
    return rows[order]


class _Samples:
    """The splits solved so far, and what they imply for the others."""

    def __init__(
        self, group: StateGroup, shares: Floats, coordinates: Floats, threads: int
    ) -> None:
        self._work, self._parts = Work(max(threads, 1)), 2 if threads else 1
        self._group, self._shares, self._coordinates = group, shares, coordinates
        self._columns = group.solver.columns
        self._values: list[Floats] = []
        self._critical = np.zeros(len(self._columns.node), bool)
        self._usable = np.zeros(0, bool)
        self.rows = np.zeros(0, np.int64)
        self.solved_batches: list[list[Setpoints]] = []
        # Heads bend most where a station's share is small, so gaps there count for more.
        self.stretched = np.sqrt(shares + _STRETCH_OFFSET)
        self.gap = np.full(len(shares), np.inf)  # from each split to the nearest solved one
        self.solves = 0

    @property
    def any_failed(self) -> bool:
        return not self._usable.all()

    @property
    def enough_to_fit(self) -> bool:
        return bool(self._usable.sum() >= _SAMPLES_PER_DIMENSION * self._coordinates.shape[1])

    def add(self, rows: Ints) -> list[Setpoints]:
        """Solve these rows, and return their setpoints in each demand state of the group."""
        parts = [(part,) for part in np.array_split(self._shares[rows], self._parts) if len(part)]
        solved = self._work.map(self._group.solver.solve, parts)
        values, solves = np.vstack([each[0] for each in solved]), sum(each[1] for each in solved)
        exact = self._group.setpoints(values, self._shares[rows])
        usable = ~np.isnan(values[:, 0])
        if self._group.solver.model.find_root:  # no head was enough, so these heads mean nothing
            deficit_m = self._columns.min_head_m - values[:, : len(self._columns.node)]
            usable &= ~(deficit_m[:, self._columns.zone >= 0].max(axis=1) > 0.01)
        good = values[usable]
        good = np.vstack([good, (good[1:] + good[:-1]) / 2])  # some are critical only in between
        marking = [
            (good, member.columns, member.scale**HAZEN_WILLIAMS_EXPONENT, self._critical)
            for member in self._group.members
        ]
        self._work.map(mark_critical_columns, marking)
        self._values.append(values)
        self._usable = np.append(self._usable, usable)
        self.rows = np.append(self.rows, rows)
        self.solved_batches.append(exact)
        nearest = distances(self.stretched[rows], self.stretched).min(axis=0)
        self.gap = np.minimum(self.gap, nearest)
        self.solves += solves
        return exact

    def estimate(self, rows: Ints, only: int | None = None) -> list[Setpoints]:
        """The interpolated setpoints at these rows in each demand state, or in member `only`."""
        wanted = np.flatnonzero(self._critical)
        kept = self._columns.subset(wanted)[1]
        known = np.vstack([relative_values(values, kept, self._columns) for values in self._values])
        points = self._coordinates[rows]
        estimates = np.full((len(rows), known.shape[1]), np.nan)
        if self._usable.any():
            centres = self._coordinates[self.rows[self._usable]]
            estimates = interpolate(centres, known[self._usable], points)
            # The boundary is rounded outward: a split is given up only if all near it failed.
            estimates[self._share_failed(points) == 1] = np.nan
        members = self._group.members if only is None else [self._group.members[only]]
        return [
            setpoints(
                estimates, self._shares[rows], m.columns.subset(wanted)[0], m.scale, shift=True
            )
            for m in members
        ]

    def weights(self, member: int) -> Floats:
        """How much each split's accuracy matters, up to 1."""
        rows = np.arange(len(self._shares))
        lifts = highest_lift_m(self.estimate(rows, member)[0]).clip(0)
        if not np.isfinite(lifts).any():
            return np.ones(len(rows))
        weight = (((lifts.min() + _USEFUL_LIFT_M) / lifts.clip(1e-9)) ** 1.5).clip(_MIN_WEIGHT, 1)
        failed, is_beyond = self._share_failed(self._coordinates), weight == _MIN_WEIGHT
        return np.where((failed > 0) & (failed < 1) & ~is_beyond, 1.0, weight)

    def _share_failed(self, points: Floats) -> Floats:
        """The share, among the nearest samples to each point, that had no solution."""
        if not self.any_failed:
            return np.zeros(len(points))
        count = min(2 * points.shape[1] + 2, len(self.rows))
        nearest = distances(points, self._coordinates[self.rows]).argpartition(count - 1)[:, :count]
        return np.asarray((~self._usable)[nearest].mean(axis=1))
