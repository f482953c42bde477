"""From the solves at a simplex's nodes to bounds on the duties and costs in each of its children.

A smooth quantity is nearly linear in a child, and so lies between its values at the corners, give
or take its *bend*: the most by which a midpoint of the parent misses the mean of its edge's ends.
For a quadratic that is about three times the true error. So the intervals are measured, and not
guaranteed.

A lift is not smooth, since the critical junction changes. But it is at least the lift that any one
junction asks for, and that is smooth. Arrays here are [node, parent, ...], or [child, parent, ...].
"""

from typing import NamedTuple

import numpy as np

from psdesign.design.direct.all_splits.simplices import Division
from psdesign.jit import Floats, Ints

UNKNOWN_LIFT_M = 1e4
_GAME_ROUNDS = 12


class Nodes(NamedTuple):
    """What was solved at the nodes of some simplices. A lift of NaN stands for no setpoint."""

    flow_lps: Floats  # [node, parent, station], as are the next two
    lift_m: Floats
    npsh_m: Floats
    asked_m: Floats  # [node, parent, junction, station]: the lift that one junction asks for
    violation_m: Floats  # [node, parent], as is the next; NaN where it is not known
    side_cost: Floats


class Children(NamedTuple):
    """Bounds over each child, [child, parent, station]; and the last two [child, parent]."""

    min_flow_lps: Floats
    max_flow_lps: Floats
    min_lift_m: Floats
    max_lift_m: Floats
    max_npsh_m: Floats
    min_violation_m: Floats
    side_cost: Floats  # with that of the water power above the boxes' lowest corners


def _bend(values: Floats, parts: Division) -> Floats:
    first, second = parts.end_nodes.T
    return np.asarray(np.abs((values[first] + values[second]) / 2 - values).max(axis=0))


def _lowest(values: Floats, parts: Division, bends: float = 1.0) -> Floats:
    """In each child. It is NaN throughout a parent that has a node of NaN."""
    return np.asarray(values[parts.children].min(axis=1) - bends * _bend(values, parts))


def _roughly_lowest(values: Floats, parts: Division, otherwise: Floats | float) -> Floats:
    """For a parent with some nodes of NaN: the least of the others, less their whole range."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    enough = (~np.isnan(values)).sum(axis=0) > parts.children.shape[1]
    return np.where(enough, 2 * low - high, otherwise)


def _either(first: Floats, second: Floats | float) -> Floats:
    return np.where(np.isnan(first), second, first)


def bound_children(
    nodes: Nodes, parts: Division, parent_lift_m: Floats, water_price: Floats, zones: Ints
) -> Children:
    """The bounds in every child. `parent_lift_m` is each parent's own least lift, by station.

    `water_price` is the least that a station pays for a flow times a lift, [parent, station].
    """
    min_flow = _lowest(nodes.flow_lps, parts).clip(0)
    min_lift = np.fmax.reduce(_lowest(nodes.asked_m, parts), axis=2)
    min_lift = _either(min_lift, _roughly_lowest(nodes.lift_m, parts, parent_lift_m)).clip(0)
    with np.errstate(invalid="ignore"):  # the NPSH is infinite where it is not checked
        max_npsh = _either(-_lowest(-nodes.npsh_m, parts, 2), np.inf)
    side_cost = _either(
        _lowest(nodes.side_cost, parts), _roughly_lowest(nodes.side_cost, parts, 0.0)
    ).clip(0)
    for zone in np.unique(zones):
        own = zones == zone
        priced = (water_price * nodes.flow_lps)[..., own]
        power = np.einsum("npjs,nps->npj", nodes.asked_m[..., own].clip(0), priced)
        counted = (water_price * min_flow * min_lift)[..., own].sum(axis=-1)
        side_cost += (_lowest_of_greatest(power, parts) - counted).clip(0)
    return Children(
        min_flow,
        -_lowest(-nodes.flow_lps, parts),
        min_lift,
        _either(-_lowest(-nodes.lift_m, parts), UNKNOWN_LIFT_M),
        max_npsh,
        _either(_lowest(nodes.violation_m, parts, 2), 0.0),
        side_cost,
    )


def _lowest_of_greatest(values: Floats, parts: Division) -> Floats:
    """A lower bound in each child on the greatest of several smooth quantities of 0 or more.

    Any mean of them is smooth and no greater. The best is a matrix game against the corners, and is
    sought by fictitious play. `values` is [node, parent, quantity].
    """
    table = np.nan_to_num(values - _bend(values, parts))[parts.children]
    table = table.transpose(0, 2, 1, 3).reshape(-1, *table.shape[1::2])  # [cell, corner, quantity]
    cells, best = np.arange(len(table)), table.min(axis=1).max(axis=1)
    by_corner, by_quantity = np.zeros(table.shape[:2]), table.mean(axis=1)
    for turn in range(1, _GAME_ROUNDS + 1):
        by_corner += table[cells, :, by_quantity.argmax(axis=1)]
        weakest = by_corner.argmin(axis=1)
        by_quantity += table[cells, weakest]
        best = np.maximum(best, by_corner[cells, weakest] / turn)
    return np.asarray(best.reshape(len(parts.children), -1))
