"""Bounded search regions: the splits that are not ruled out, and the flows that they span."""

import numpy as np

from psdesign.design.direct.maps.state_map import StateMap
from psdesign.jit import Flags, Floats


def within_reach(state_map: StateMap, max_lift_m: Floats, allowance_m: float) -> Flags:
    """Which splits have a solution within the pressure limits and each station's `max_lift_m`.

    An interpolated split is given `allowance_m`, so that the region is rounded outward.
    """
    points = state_map.points
    slack = np.where(state_map.solved, 0.0, allowance_m)
    reached = (points.flow_lps <= 0) | (points.lift_m - slack[:, None] <= max_lift_m)
    return np.asarray(reached.all(axis=1) & (points.violation_m <= slack))


def flow_bounds(head_m: Floats, flow_lps: Floats) -> tuple[Floats, Floats, Floats]:
    """A station's minimum and maximum flow in each band of the reference station's head.

    Returns the edges of the bands and the two curves, which are NaN where a band is empty.
    """
    bands = int(np.clip(np.sqrt(len(head_m)) / 2, 1, 24))
    edges = np.linspace(head_m.min(), head_m.max() + 1e-6, bands + 1)
    band = np.searchsorted(edges, head_m, side="right") - 1
    min_flow, max_flow = np.full(bands, np.nan), np.full(bands, np.nan)
    np.fmin.at(min_flow, band, flow_lps)
    np.fmax.at(max_flow, band, flow_lps)
    return edges, min_flow, max_flow
