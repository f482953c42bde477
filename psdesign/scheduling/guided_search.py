"""A day's search for a timetable on the reduced model, which the full one corrects."""

from collections.abc import Sequence
from dataclasses import replace

from psdesign.scheduling.day import DayProblem, ScoredTimetable
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.optimisers.search import Effort, Found, search
from psdesign.scheduling.reducing import guide_for
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.scheduling.simulator import Simulator, with_controls
from psdesign.simulation.run_state import Timetable
from psdesign.work import Work

_ROUNDS = (0.35, 0.25)  # shares of the effort; the rest is for the full model


def guided_search(
    model: ScheduleModel, day: DayProblem, initial: Sequence[Timetable], effort: Effort, work: Work,
    stage: str,
) -> Found:  # fmt: skip
    """As `search`, for a model of one day, of which `day` is the problem.

    Before each round, the reduced model is corrected by its errors on the latest timetable.
    """
    runs_of = [with_controls(model, each) for each in initial if each.speeds.any()]
    guide = guide_for(runs_of, work) if day.stores else None
    if guide is None:
        return search(day, initial, effort, work, stage)
    found = Found(latest := min(map(day.score, initial), key=day.rank))

    patience, holds = work.clock.within(effort.patience_s), False
    guesses: list[ScoredTimetable] = []  # those that held on the reduced model

    def searched(on: DayProblem, starts: Sequence[Timetable], part: Effort) -> ScoredTimetable:
        patience_s = None if holds or not effort.patience_s else patience.seconds_left
        guess = search(on, starts, replace(part, patience_s=patience_s), work, stage)
        found.best = min(found.best, day.score(guess.best.timetable), key=day.rank)
        found.evaluations += guess.evaluations
        if found.best.feasible:
            found.history.append((round(found.evaluations), found.best.cost))
        return guess.best

    for number, share in enumerate(_ROUNDS):
        if work.clock.expired or (patience.expired and not holds):
            return found
        runs = [Simulator(m).run(latest.timetable) for m in (model.reduced(guide.reduction), model)]
        if all(is_complete for _, is_complete in runs):
            guide = guide.corrected(model, runs[0][0], runs[1][0])
        small = replace(first_day(model.reduced(guide.reduction)), rules=day.rules)
        latest = searched(
            small, [latest.timetable] if number else initial, effort.part(share, number)
        )
        guesses += [latest] * latest.feasible
        holds |= latest.feasible or found.best.feasible
    rest = effort.part((1 - sum(_ROUNDS)) / 2, len(_ROUNDS))
    latest = min(guesses or [latest], key=day.rank)  # it often only just fails on the full model
    latest = searched(day, [latest.timetable], rest)
    searched(day, [(found.best if found.best.feasible else latest).timetable], rest)
    return found
