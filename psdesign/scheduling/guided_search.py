"""A day's search for a timetable on the reduced model, which the full one corrects."""

from collections.abc import Sequence
from dataclasses import replace

from psdesign.scheduling.day import DayProblem
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.optimisers.search import Effort, Found, search, simple_timetables
from psdesign.scheduling.reducing import guide_for
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.scheduling.simulator import Simulator, with_controls
from psdesign.simulation.run_state import Timetable
from psdesign.work import Work

_ROUNDS = (0.25, 0.3, 0.2, 0.1)  # shares of the effort; the rest is for the full model


def guided_search(
    model: ScheduleModel, day: DayProblem, initial: Sequence[Timetable], effort: Effort, work: Work,
    stage: str,
) -> Found:  # fmt: skip
    """As `search`, for a model of one day, of which `day` is the problem.

    Before each round, the reduced model is corrected by its errors on the latest timetable.
    """
    starts = [*initial, *simple_timetables(day)[:2]]
    guide = guide_for([with_controls(model, each) for each in starts], work) if day.stores else None
    if guide is None:
        return search(day, initial, effort, work, stage)
    found = Found(latest := min(map(day.score, starts), key=day.rank))

    def searched(on: DayProblem, starts: list[Timetable], part: Effort) -> Timetable:
        guess = search(on, starts, part, work, stage)
        found.best = min(found.best, day.score(guess.best.timetable), key=day.rank)
        found.evaluations += guess.evaluations
        if found.best.feasible:
            found.history.append((round(found.evaluations), found.best.cost))
        return guess.best.timetable

    timetable = latest.timetable
    for number, share in enumerate(() if work.clock.expired else _ROUNDS):
        runs = [Simulator(m).run(timetable) for m in (model.reduced(guide.reduction), model)]
        if all(is_complete for _, is_complete in runs):
            guide = guide.corrected(model, runs[0][0], runs[1][0])
        small = replace(first_day(model.reduced(guide.reduction)), rules=day.rules)
        timetable = searched(small, [timetable, found.best.timetable], effort.part(share, number))
    rest = effort.part((1 - sum(_ROUNDS)) / 2, len(_ROUNDS))
    searched(day, [timetable], rest)  # the latest is often the cheaper, and only just fails
    if found.best.feasible:
        searched(day, [found.best.timetable], rest)
    return found
