"""Scheduling a run day after day: the cheapest timetable, and that with the fewest starts."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psdesign.scheduling.day import DayProblem, ScoredTimetable, resampled
from psdesign.scheduling.guided_search import guided_search
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.optimisers.search import Effort, Found, search, simple_timetables
from psdesign.scheduling.simulation_inputs import first_day, next_day
from psdesign.simulation.run_state import Timetable
from psdesign.units import DAY_S
from psdesign.work import Work

_FEWEST_STARTS_SHARE = 0.15  # of the effort; that search begins from the cheapest timetable


@dataclass(frozen=True)
class ScheduledDays:
    """Each day's search result, up to and including the first day with no feasible timetable."""

    days: list[Found]
    reserve: bool  # each day but the last leaves only a reserve

    def rank(self) -> tuple[float, float]:
        """The sort key: the last day's violation, then the total cost. Lower is better."""
        return self.days[-1].best.violation, self.cost

    @property
    def feasible(self) -> bool:
        return self.days[-1].best.feasible

    @property
    def cost(self) -> float:
        return sum(day.best.cost for day in self.days)

    @property
    def evaluations(self) -> float:
        return sum(day.evaluations for day in self.days)

    @property
    def timetable(self) -> Timetable:
        """The days' best timetables, joined end to end."""
        timetables = [day.best.timetable for day in self.days]
        edges = np.concatenate(
            [timetables[0].edges_s[:1], *(timetable.edges_s[1:] for timetable in timetables)]
        )
        return Timetable(edges, np.vstack([timetable.speeds for timetable in timetables]))


def cheapest(
    model: ScheduleModel, hint: Timetable | None, effort: Effort, work: Work
) -> ScheduledDays:
    """The cheapest timetable found for the whole run. `hint` is an initial solution.

    Each day but the last may leave only a reserve in the tanks (Smart-DLS's rule), or restore them.
    The first is cheap today and may be dear tomorrow, so both are tried unless the study's
    `carry_over` picks one.
    """
    carry_over = model.study.keys.schedule.carry_over if model.days > 1 else "restore"
    reserve_choices = [
        reserve for reserve in (False, True) if carry_over != ("restore" if reserve else "reserve")
    ]
    effort_each = effort.part((1 - _FEWEST_STARTS_SHARE) / len(reserve_choices))
    return min(
        (
            _schedule_days(model, hint, effort_each, work, reserve, 0.0)
            for reserve in reserve_choices
        ),
        key=ScheduledDays.rank,
    )


def fewest_starts(
    model: ScheduleModel, best: ScheduledDays, effort: Effort, work: Work
) -> ScheduledDays:
    """Search again from `best`, with a start priced above any saving that it could bring."""
    price = abs(best.cost) / model.days + 1e-6
    return _schedule_days(
        model, best.timetable, effort.part(_FEWEST_STARTS_SHARE, 2), work, best.reserve, price
    )


def _schedule_days(
    model: ScheduleModel,
    hint: Timetable | None,
    effort: Effort,
    work: Work,
    reserve: bool,
    start_price: float,
) -> ScheduledDays:
    """Search each day in turn, from the state that the day before left.

    With `reserve`, each day but the last need only leave a reserve in the tanks.
    """
    days: list[Found] = []
    day = first_day(model, restore=not reserve)
    day = replace(day, rules=day.rules._replace(start_price=start_price))
    find = partial(guided_search, model) if effort.reduce and model.days == 1 else search
    for number in range(1, model.days + 1):
        stage = "Seeking fewer starts" if start_price else "Scheduling"
        if model.days > 1:
            stage += f", day {number}"
        initial = _initial_timetables(day, hint, days[-1].best if days else None)
        days.append(find(day, initial, effort.part(1 / model.days, number), work, stage))
        if number == model.days or not days[-1].best.feasible:
            break
        day = next_day(model, day, days[-1].best, restore=not reserve or number == model.days - 1)
    return ScheduledDays(days, reserve)


def _initial_timetables(
    day: DayProblem, hint: Timetable | None, yesterday: ScoredTimetable | None
) -> list[Timetable]:
    """The hint and yesterday's timetable, where given, on this day's times; and the simple ones."""
    edges = day.timetable(np.zeros((1, day.pumps))).edges_s
    timetables = [hint] if hint else []
    if yesterday:
        timetables.append(
            Timetable(yesterday.timetable.edges_s + DAY_S, yesterday.timetable.speeds)
        )
    return [resampled(timetable, edges) for timetable in timetables] + simple_timetables(day)
