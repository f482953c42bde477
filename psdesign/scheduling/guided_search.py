"""A day's search for a timetable on the reduced model, which the full one corrects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psdesign.jit import Floats
from psdesign.scheduling.day import DayProblem, ScoredTimetable
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.optimisers.search import Effort, Found, search, simple_timetables
from psdesign.scheduling.reducing import head_errors_m, reduction_for
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.simulation.reduction.reduced import Reduction
from psdesign.simulation.reduction.snapshots import take_snapshots
from psdesign.simulation.run_state import EARLY_LOW, END, LOW, TALLIES, Timetable
from psdesign.work import Work

_ROUNDS = (0.25, 0.3, 0.2, 0.1)  # shares of the effort; the rest is for the full model


def guided_search(
    model: ScheduleModel, day: DayProblem, initial: Sequence[Timetable], effort: Effort, work: Work,
    stage: str,
) -> Found:  # fmt: skip
    """As `search`, for a model of one day, of which `day` is the problem.

    Before each round, the reduced model's limits are moved by its errors on the latest timetable.
    """
    starts = [*initial, *simple_timetables(day)[:2]]
    reduction = (
        reduction_for(model, [model.with_timetable(each) for each in starts])
        if day.stores
        else None
    )
    if reduction is None:
        return search(day, initial, effort, work, stage)
    found = Found(latest := min(map(day.score, starts), key=day.rank))
    for number, share in enumerate(_ROUNDS):
        if work.clock.expired:
            break
        small = _corrected(model, reduction, day, latest)
        starts = [latest.timetable, found.best.timetable]
        guess = search(small, starts, effort.part(share, number), work, stage)
        latest = day.score(guess.best.timetable)
        found.best, found.evaluations = (
            min(found.best, latest, key=day.rank),
            found.evaluations + guess.evaluations,
        )
        if found.best.feasible:
            found.history.append((round(found.evaluations), found.best.cost))
    rest = effort.part((1 - sum(_ROUNDS)) / 2, len(_ROUNDS))
    for start in (latest, None):  # the latest is often the cheaper, and only just fails
        last = search(day, [(start or found.best).timetable], rest, work, stage)
        found.best, found.evaluations = (
            min(found.best, last.best, key=day.rank),
            found.evaluations + last.evaluations,
        )
    if found.best.feasible:
        found.history.append((round(found.evaluations), found.best.cost))
    return found


def _corrected(
    model: ScheduleModel, reduction: Reduction, day: DayProblem, full: ScoredTimetable
) -> DayProblem:
    """The reduced model's day, with limits that it meets as `full` meets the real ones."""
    network, text = model.network, model.with_timetable(full.timetable)
    ground_m = network.elevation_m[: network.junctions]
    theirs = take_snapshots(text, network.units, network.node_ids[: network.junctions], ()).head_m
    ours = take_snapshots(reduction.applied_to(text), network.units, reduction.gauged, ()).head_m
    low_m, high_m = (each[reduction.proxy] - ground_m for each in _extremes(ours))
    errors_m = head_errors_m(
        (low_m + reduction.low_m, high_m + reduction.high_m), _extremes(theirs - ground_m)
    )
    small = replace(first_day(model.reduced(reduction.corrected(*errors_m))), rules=day.rules)
    states, limits = small.score(full.timetable).states, day.inputs.tank_heads.copy()
    if len(states) == len(full.states) == day.hours + 1:
        too_high = (states - full.states)[:, TALLIES : TALLIES + day.stores]
        limits[:, END] += too_high[-1]
        opening = day.first[TALLIES : TALLIES + day.stores]
        for low in (limits[:, EARLY_LOW], limits[:, LOW]):
            low += np.minimum(too_high.max(axis=0), (opening - low).clip(0) / 2)
    return replace(small, inputs=small.inputs._replace(tank_heads=limits))


def _extremes(table: Floats) -> tuple[Floats, Floats]:
    return np.min(table, axis=0), np.max(table, axis=0)
