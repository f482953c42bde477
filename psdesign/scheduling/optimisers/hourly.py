"""Improving a timetable where there is no tank, so that each hour stands alone.

One run of the day then tries a change in all 24 hours, and each hour keeps what served it best. The
changes are small and none is random, which suits a network that is slow to solve.
"""

from collections.abc import Sequence

import numpy as np

from psdesign.jit import Flags, Floats
from psdesign.scheduling.day import DayProblem, Evaluator, ScoredTimetable
from psdesign.simulation.run_state import COST, VIOLATION
from psdesign.work import Clock

_NUDGES = (0.002, 0.01, 0.04)  # of speed, for an hour that just fails
_FIRST_STEP, _FINEST_STEP = 0.01, 0.0008


def _by_hour(day: DayProblem, scored: ScoredTimetable) -> Floats:
    """Each hour's violation and cost; infinite for those that the run did not reach."""
    table = np.full((day.hours, 2), np.inf)
    added = np.diff(scored.states[:, [VIOLATION, COST]], axis=0)[: day.hours]
    table[: len(added)] = added
    return table


def _joined(
    evaluator: Evaluator, tried: Sequence[ScoredTimetable]
) -> tuple[ScoredTimetable, Flags]:
    """The best of these, or the day of their best hours; and the hours that the first lost."""
    day = evaluator.day
    hours = np.array([_by_hour(day, scored) for scored in tried]).round(7)
    winners = np.lexsort((hours[..., 1], hours[..., 0]), axis=0)[0]
    best = min(tried, key=day.rank)
    if np.ptp(winners):
        speeds = np.array([scored.timetable.speeds for scored in tried])[winners, range(day.hours)]
        best = evaluator.better(best, day.timetable(speeds))
    return best, winners > 0


def _shifted(day: DayProblem, speeds: Floats, steps: Floats) -> Floats:
    """With the running drives faster by `steps`, which is by hour and pump."""
    changed = (speeds + steps).round(4).clip(day.rules.min_speed, 1.0)
    return np.where((speeds > 0) & day.rules.variable, changed, speeds)


def mended(evaluator: Evaluator, scored: ScoredTimetable) -> ScoredTimetable:
    """With each hour that fails run a little faster, or with a pump more."""
    day, speeds, tried = evaluator.day, scored.timetable.speeds, [scored]
    failing = _by_hour(day, scored)[:, :1] > 0
    changes = [_shifted(day, speeds, np.array(nudge)) for nudge in _NUDGES]
    changes += [_recounted(day, speeds, group, 1) for group in np.unique(day.rules.group).tolist()]
    for changed in changes:
        if (changed != speeds)[failing[:, 0]].any():
            tried.append(evaluator.score(day.timetable(np.where(failing, changed, speeds))))
            failing &= _by_hour(day, tried[-1])[:, :1] > 0
    return _joined(evaluator, tried)[0]


def _recounted(day: DayProblem, speeds: Floats, group: int, more: int) -> Floats:
    """With one pump of a group more or fewer running in each hour, at the speed of the rest."""
    changed, columns = speeds.copy(), day.rules.group == group
    running = (speeds[:, columns] > 0).sum(axis=1, keepdims=True)
    speed = np.where(running, speeds[:, columns].max(axis=1, keepdims=True), 1.0)
    changed[:, columns] = speed * (np.arange(columns.sum()) < running + more)
    return changed


def trimmed(
    evaluator: Evaluator, best: ScoredTimetable, budget: float, clock: Clock
) -> ScoredTimetable:
    """A pattern search in about `budget` runs: each drive's speed, then one against the rest."""
    day, stop = evaluator.day, evaluator.evaluations + budget
    groups = np.unique(day.rules.group).tolist()
    driven = [day.rules.group == g for g in groups if day.rules.variable[day.rules.group == g][0]]
    directions = [1.0 * group for group in driven]
    directions += [group - 0.5 * ~group for group in driven] if len(driven) > 1 else []
    steps = np.full((len(directions), day.hours, 1), _FIRST_STEP)

    def advance(changes: Sequence[Floats]) -> Flags:
        nonlocal best
        fresh = [each for each in changes if (each != best.timetable.speeds).any()]
        if clock.expired or evaluator.evaluations >= stop:
            fresh = []
        tried = [best, *(evaluator.score(day.timetable(each)) for each in fresh)]
        best, gained = _joined(evaluator, tried)
        return gained

    for turn in range(100):
        for direction, step in zip(directions, steps, strict=True):
            shifts = (way * step * (step >= _FINEST_STEP) * direction for way in (-1, 1))
            gained = advance([_shifted(day, best.timetable.speeds, shift) for shift in shifts])
            step *= np.where(gained, 1.6, 0.5)[:, None]
        for group in groups if turn == 0 else ():
            advance([_recounted(day, best.timetable.speeds, group, more) for more in (-1, 1)])
        if clock.expired or evaluator.evaluations >= stop or not (steps >= _FINEST_STEP).any():
            break
    return best
