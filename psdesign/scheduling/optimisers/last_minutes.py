"""Shortening pump runs, to the minute, where an hourly timetable delivers more than is asked."""

from typing import NamedTuple

import numpy as np

from psdesign.jit import Flags
from psdesign.scheduling.day import Evaluator, ScoredTimetable
from psdesign.simulation.run_state import COST, Timetable
from psdesign.units import HOUR_S

_MINUTE_S = 60
_MAX_TRIED = 3  # of the dearest hours in which some pump starts or stops


class _RunEnd(NamedTuple):
    """The first or the last hour for which some pumps run."""

    hour: int
    pumps: Flags
    is_start: bool


def without_surplus(evaluator: Evaluator, scored: ScoredTimetable) -> ScoredTimetable:
    """An hourly timetable with runs cut short, so that a delivery is only just made.

    A search by whole hours may leave cheap hours short to save on its last dear one. So the cheaper
    hours are also tried as full as the fullest of them.
    """
    day, speeds = evaluator.day, scored.timetable.speeds
    if not scored.feasible or len(speeds) != day.hours:
        return scored
    times_s = scored.timetable.edges_s[:-1] + day.inputs.price_offset_s
    price = day.inputs.price[times_s // day.inputs.price_step_s].mean(axis=1)
    cheaper = price < price[speeds.any(axis=1)].max(initial=-np.inf)
    starts = [scored]
    if cheaper.any():
        fullest = speeds[cheaper][speeds[cheaper].sum(axis=1).argmax()]
        for row in np.unique([fullest, np.ones(day.pumps)], axis=0):
            starts.append(evaluator.score(day.timetable(np.where(cheaper[:, None], row, speeds))))
    return min((_shortened(evaluator, each) for each in starts if each.feasible), key=day.rank)


def _shortened(evaluator: Evaluator, scored: ScoredTimetable) -> ScoredTimetable:
    """Less whole hours at either end of runs, the dearest first, and then a part of one."""
    day = evaluator.day
    while len(speeds := scored.timetable.speeds) == day.hours:
        surplus = scored.states[-1, day.delivered] - 1
        stopping = (speeds > 0) & (np.roll(speeds, -1, axis=0) == 0)
        stopping[-1] |= (speeds > 0).all(axis=0)
        starting = (speeds > 0) & (np.roll(speeds, 1, axis=0) == 0) & ~stopping
        moved = np.diff(scored.states[:, day.delivered].sum(axis=1)).clip(1e-9)
        rates = np.diff(scored.states[:, COST]) / moved
        ends = [
            _RunEnd(hour, pumps[hour], pumps is starting)
            for hour in np.argsort(-rates, kind="stable").tolist()
            for pumps in (stopping, starting)
            if pumps[hour].any()
        ]
        best = scored
        for end in ends[:_MAX_TRIED]:
            states = evaluator.score(_cut(scored.timetable, end, HOUR_S)).states
            lost = surplus + 1 - states[-1, day.delivered]
            if (minutes := int(60 * min(np.min(surplus / lost.clip(1e-9)), 1.0))) > 0:
                cut = _cut(scored.timetable, end, minutes * _MINUTE_S)
                if (best := evaluator.better(scored, cut)) is not scored:
                    break
        if best is scored:
            break
        scored = best
    return scored


def _cut(timetable: Timetable, end: _RunEnd, by_s: int) -> Timetable:
    """With a run started so much later, or stopped so much sooner."""
    edges_s, speeds, hour = timetable.edges_s, timetable.speeds.copy(), end.hour
    if by_s < HOUR_S:
        edge_s = edges_s[hour] + by_s if end.is_start else edges_s[hour + 1] - by_s
        edges_s = np.insert(edges_s, hour + 1, edge_s)
        speeds = np.insert(speeds, hour, speeds[hour], axis=0)
        hour += not end.is_start
    speeds[hour, end.pumps] = 0.0
    return Timetable(edges_s, speeds)
