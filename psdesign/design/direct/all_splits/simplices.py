"""Simplices that cover every flow split, and their division into halves along each edge.

A simplex is its corners, [corner, station], as whole steps of a share. Its *nodes* are the corners
and the midpoints of the edges.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from psdesign.jit import Ints

STEPS = 2**14  # in a whole share; EPANET's flows are no more exact than a few of these


def covering(station_zone: Ints) -> Iterator[Ints]:
    """Simplices that hold every split. Along each, one zone at a time passes to its next station.

    >>> [(simplex // STEPS).tolist() for simplex in covering(np.array([0, 0, 1]))]
    [[[1, 0, 1], [0, 1, 1]]]
    """
    zones = [np.flatnonzero(station_zone == zone).tolist() for zone in np.unique(station_zone)]

    def paths(left: list[list[int]]) -> Iterator[list[list[int]]]:
        corner = [stations[0] for stations in left]
        movable = [zone for zone, stations in enumerate(left) if len(stations) > 1]
        if not movable:
            yield [corner]
        for zone in movable:
            rest = [*left[:zone], left[zone][1:], *left[zone + 1 :]]
            yield from ([corner, *path] for path in paths(rest))

    for path in paths(zones):
        yield STEPS * np.eye(len(station_zone), dtype=np.int64)[path].sum(axis=1)


class Division(NamedTuple):
    """Freudenthal's division of a simplex of d dimensions into 2^d of the same shapes."""

    ends: Ints  # [node, 2]: the corners that it lies between, which for a corner are itself
    end_nodes: Ints  # the same corners, by their numbers as nodes
    children: Ints  # [child, corner]: the node that is there


@cache
def division(dimensions: int) -> Division:
    """The same for every simplex of so many dimensions.

    >>> division(1).ends.tolist(), division(1).children.tolist()
    ([[0, 0], [0, 1], [1, 1]], [[0, 1], [1, 2]])
    """
    ends = list(combinations_with_replacement(range(dimensions + 1), 2))
    children = []
    for pivot in range(dimensions + 1):
        for left_moves in combinations(range(dimensions), pivot):
            left = np.append(0, np.isin(range(dimensions), left_moves).cumsum())
            right = pivot + np.arange(dimensions + 1) - left
            children.append([ends.index(pair) for pair in zip(left, right, strict=True)])
    end_nodes = [[ends.index((end, end)) for end in pair] for pair in ends]
    return Division(np.array(ends), np.array(end_nodes), np.array(children))


def nodes_of(simplices: Ints) -> Ints:
    """[simplex, node, station]."""
    return np.asarray(simplices[:, division(simplices.shape[1] - 1).ends].sum(axis=2) // 2)


def can_divide(simplices: Ints) -> np.ndarray:
    """Whether the midpoints are still whole steps."""
    return np.asarray(np.abs(simplices[:, 0] - simplices[:, 1]).max(axis=1) > 1)
