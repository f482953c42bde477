"""Interpolation between solved splits, by cubic radial basis functions with a quadratic trend."""

import numpy as np

from psdesign.jit import Floats, Ints, kernel


def free_coordinates(shares: Floats, station_zone: Ints) -> Floats:
    """Shares in an orthonormal basis of the directions in which they can move."""
    same_zone = station_zone[:, None] == station_zone
    values, vectors = np.linalg.eigh(np.eye(len(same_zone)) - same_zone / same_zone.sum(axis=1))
    return np.ascontiguousarray(shares @ vectors[:, values > 0.5])


@kernel
def distances(points: Floats, centres: Floats) -> Floats:
    result = np.zeros((len(points), len(centres)))
    across = np.ascontiguousarray(centres.T)
    for i in range(len(points)):
        row = result[i]
        for axis in range(len(across)):
            for j in range(len(row)):
                row[j] += (points[i, axis] - across[axis, j]) ** 2
        for j in range(len(row)):
            row[j] = np.sqrt(row[j])
    return result


def _trend(points: Floats, quadratic: bool) -> Floats:
    terms = np.column_stack([np.ones(len(points)), points])
    first, second = np.triu_indices(terms.shape[1])
    return terms[:, first] * terms[:, second] if quadratic else terms


def interpolate(centres: Floats, values: Floats, points: Floats) -> Floats:
    """The rows of `values`, known at `centres`, estimated at `points`."""
    quadratic = len(centres) >= 2 * _trend(centres[:1], True).size
    trend = _trend(centres, quadratic)
    # The ridge keeps the system solvable where the centres lie in a plane.
    system = np.block(
        [[distances(centres, centres) ** 3, trend], [trend.T, -1e-10 * np.eye(trend.shape[1])]]
    )
    weights = np.linalg.solve(system, np.pad(values, ((0, trend.shape[1]), (0, 0))))
    estimates = _trend(points, quadratic) @ weights[len(centres) :]
    for start in range(0, len(points), 512):  # in blocks that stay in the cache
        apart = distances(points[start : start + 512], centres)
        estimates[start : start + 512] += (apart * apart * apart) @ weights[: len(centres)]
    return estimates


@kernel
def spread_out(points: Floats, gap: Floats, weight: Floats, count: int) -> Ints:
    """Choose points, each the one with the greatest weight × gap to any chosen before it."""
    chosen = np.empty(count, np.int64)
    for n in range(count):
        chosen[n] = np.argmax(gap * weight)
        if gap[chosen[n]] == 0:
            return chosen[:n]
        for i in range(len(points)):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[i, axis] - points[chosen[n], axis]) ** 2
            gap[i] = min(gap[i], np.sqrt(square))
    return chosen
