"""Points of a maker's curves that break physics or their curve's trend, as typing errors do."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from psdesign.jit import Floats
from psdesign.pumps.model import PumpModel

# How far a point may be off its trend, as a share of the curve's greatest value.
_HEAD_OFF, _EFFICIENCY_OFF, _NPSH_OFF = 0.12, 0.12, 0.35
_BEST_BUILT = 0.95  # no water pump is more efficient
_CROSSING = 0.03  # of the head; curves that are drawn by eye touch a little


def _spike(flow: Floats, values: Floats, max_share: float, *, may_peak: bool = False) -> int | None:
    """The inner point that is furthest above both its neighbours, or under both, if that is far.

    Its neighbours then look wrong too, so it is the one whose removal leaves the smoothest curve.
    """
    known = np.flatnonzero(np.isfinite(values))
    x, y = flow[known], values[known]
    if len(y) < 4:
        return None
    beyond = np.maximum(y[1:-1] - np.maximum(y[:-2], y[2:]), np.minimum(y[:-2], y[2:]) - y[1:-1])
    if may_peak:
        beyond[y[1:-1] > y[:-2]] = 0.0
    suspects = 1 + np.flatnonzero(beyond > max_share * np.median(y) / 2)
    if not len(suspects):
        return None

    def roughness(point: int) -> float:
        slopes = np.diff(np.delete(y, point)) / np.diff(np.delete(x, point))
        return float(np.abs(np.diff(slopes)).sum())

    worst = min(range(max(suspects[0] - 1, 0), min(suspects[-1] + 2, len(y))), key=roughness)
    chord = np.interp(x[worst], np.delete(x, worst), np.delete(y, worst))
    return int(known[worst]) if abs(y[worst] - chord) > max_share * np.median(y) else None


def head_outlier(flow_lps: Floats, head_m: Floats) -> int | None:
    """A point whose head is far off the trend, among points in order of flow.

    >>> head_outlier(np.arange(6.0), np.array([50, 49, 4.7, 44, 40, 34]))
    2
    """
    return _spike(flow_lps, head_m, _HEAD_OFF)


def doubts(flow_lps: Floats, efficiency: Floats, npsh_m: Floats) -> Iterator[tuple[int, str]]:
    """Each other doubtful point, among points in order of flow, with a clause that says why."""
    if (point := _spike(flow_lps, efficiency, _EFFICIENCY_OFF, may_peak=True)) is not None:
        yield point, "the efficiency is far off the trend of its neighbours"
    if (point := _spike(flow_lps, np.where(flow_lps > 0, npsh_m, np.nan), _NPSH_OFF)) is not None:
        yield point, "the NPSH is far off the trend of its neighbours"
    for point in np.flatnonzero(efficiency > _BEST_BUILT).tolist()[:1]:
        yield point, f"an efficiency of {efficiency[point]:z.0%} is more than any pump has"
    if flow_lps[0] == 0 and efficiency[0] > 0:
        yield 0, "with no flow there can be no efficiency, so 0 was taken"


def crossed_impellers(models: Sequence[PumpModel]) -> Iterator[tuple[PumpModel, PumpModel]]:
    """Pairs of one casing's impellers, the smaller first, of which the smaller gives more head."""
    casings: dict[object, list[PumpModel]] = {}
    for model in models:
        if model.impeller_mm:
            casings.setdefault((model.casing, model.stages), []).append(model)
    for sizes in casings.values():
        for small, large in pairwise(sorted(sizes, key=lambda model: model.impeller_mm or 0)):
            if small.bep_head_m > (1 + _CROSSING) * large.head_m(np.array(small.bep_flow_lps)):
                yield small, large
