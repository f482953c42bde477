"""Planning a whole run, day after day: the cheapest plan, and the one with the fewest starts."""

from dataclasses import dataclass, replace

import numpy as np

from psdesign.scheduling.day import DayProblem, ScoredTimetable, resampled
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.optimisers.search import Effort, Found, search
from psdesign.scheduling.simulation_inputs import first_day, next_day
from psdesign.simulation.stepping import Timetable
from psdesign.units import DAY_S
from psdesign.work import Work

_FEWEST_SHARE = 0.15


@dataclass(frozen=True)
class Planned:
    """The days up to the first that has no feasible plan."""

    days: list[Found]
    reserve: bool  # each day but the last leaves only a reserve

    def rank(self) -> tuple[float, float]:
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
        timetables = [day.best.timetable for day in self.days]
        edges = np.concatenate(
            [timetables[0].edges_s[:1], *(timetable.edges_s[1:] for timetable in timetables)]
        )
        return Timetable(edges, np.vstack([timetable.speeds for timetable in timetables]))


def cheapest(model: ScheduleModel, hint: Timetable | None, effort: Effort, work: Work) -> Planned:
    """Over several days, a day may leave only a reserve in the tanks, or restore them.

    The first is Smart-DLS's rule. It is cheap today and may be dear tomorrow, so both are tried.
    """
    rule = model.study.keys.schedule.carry_over if model.days > 1 else "restore"
    ways = [reserve for reserve in (False, True) if rule != ("restore" if reserve else "reserve")]
    each = effort.part((1 - _FEWEST_SHARE) / len(ways))
    return min(
        (_chain(model, hint, each, work, reserve, 0.0) for reserve in ways), key=Planned.rank
    )


def fewest_starts(model: ScheduleModel, best: Planned, effort: Effort, work: Work) -> Planned:
    """The same search, with a start priced above anything that it could save."""
    price = abs(best.cost) / model.days + 1e-6
    return _chain(model, best.timetable, effort.part(_FEWEST_SHARE, 2), work, best.reserve, price)


def _chain(
    model: ScheduleModel,
    hint: Timetable | None,
    effort: Effort,
    work: Work,
    reserve: bool,
    start_price: float,
) -> Planned:
    days: list[Found] = []
    day = first_day(model, restore=not reserve)
    day = replace(day, rules=day.rules._replace(start_price=start_price))
    for number in range(1, model.days + 1):
        stage = "Seeking fewer starts" if start_price else "Scheduling"
        stage += f", day {number}" * (model.days > 1)
        starts = _starts(day, hint, days[-1].best if days else None)
        days.append(search(day, starts, effort.part(1 / model.days, number), work, stage))
        if number == model.days or not days[-1].best.feasible:
            break
        day = next_day(model, day, days[-1].best, restore=not reserve or number == model.days - 1)
    return Planned(days, reserve)


def _starts(
    day: DayProblem, hint: Timetable | None, yesterday: ScoredTimetable | None
) -> list[Timetable]:
    edges = day.timetable(np.zeros((1, day.pumps))).edges_s
    timetables = [hint] if hint else []
    if yesterday:
        timetables.append(
            Timetable(yesterday.timetable.edges_s + DAY_S, yesterday.timetable.speeds)
        )
    return [resampled(timetable, edges) for timetable in timetables]
