"""Interpolation between solved splits, by cubic radial basis functions with a quadratic trend.

SciPy's RBFInterpolator gives the same values to 1e-8, but raises LinAlgError where the centres lie
in a plane, as they do when only the splits with some station at rest have a solution. The two take
about as long at the sizes met here: `python scripts/bench_maps.py interpolation`.
"""

import numpy as np

from psdesign.jit import Floats, Ints

_RIDGE = 1e-10  # keeps the system solvable where the centres lie in a plane
_BLOCK_POINTS = 512  # evaluated at a time, so that their distances stay in the cache


def free_coordinates(shares: Floats, station_zone: Ints) -> Floats:
    """Shares in an orthonormal basis of the directions in which they can move."""
    same_zone = station_zone[:, None] == station_zone
    values, vectors = np.linalg.eigh(np.eye(len(same_zone)) - same_zone / same_zone.sum(axis=1))
    return np.ascontiguousarray(shares @ vectors[:, values > 0.5])


def distances(points: Floats, centres: Floats) -> Floats:
    """Euclidean distances, [point, centre]."""
    from scipy.spatial.distance import cdist  # slow to import, and small networks never sample

    return np.asarray(cdist(points, centres))


def _polynomial_terms(points: Floats, quadratic: bool) -> Floats:
    """The linear or quadratic trend's terms, [point, term]."""
    terms = np.column_stack([np.ones(len(points)), points])
    first, second = np.triu_indices(terms.shape[1])
    return terms[:, first] * terms[:, second] if quadratic else terms


def interpolate(centres: Floats, values: Floats, points: Floats) -> Floats:
    """Estimate `values` [centre, column] at `points`, as [point, column].

    The trend is only linear until there are two centres for each term of a quadratic.
    """
    quadratic = len(centres) >= 2 * _polynomial_terms(centres[:1], True).size
    trend = _polynomial_terms(centres, quadratic)
    system = np.block(
        [[distances(centres, centres) ** 3, trend], [trend.T, -_RIDGE * np.eye(trend.shape[1])]]
    )
    weights = np.linalg.solve(system, np.pad(values, ((0, trend.shape[1]), (0, 0))))
    estimates = _polynomial_terms(points, quadratic) @ weights[len(centres) :]
    for start in range(0, len(points), _BLOCK_POINTS):
        radii = distances(points[start : start + _BLOCK_POINTS], centres)
        estimates[start : start + _BLOCK_POINTS] += (radii * radii * radii) @ weights[
            : len(centres)
        ]
    return estimates


def farthest_points(points: Floats, gap: Floats, weight: Floats, count: int) -> Ints:
    """The indices of up to `count` points, each with the greatest weight × gap in its turn.

    `gap` is each point's distance to the nearest one already chosen, and is updated in place.
    """
    chosen: list[int] = []
    while len(chosen) < count and gap[best := int(np.argmax(gap * weight))] > 0:
        chosen.append(best)
        np.minimum(gap, distances(points[best : best + 1], points)[0], out=gap)
    return np.array(chosen, np.int64)
