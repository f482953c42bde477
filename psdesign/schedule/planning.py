"""Planning a whole run, day after day: the cheapest plan, and the one with the fewest starts."""

from dataclasses import dataclass, replace

import numpy as np

from psdesign.hydraulics.stepping import Plan
from psdesign.schedule.day import Day, Scored, resampled
from psdesign.schedule.model import Model
from psdesign.schedule.rigging import first_day, next_day
from psdesign.schedule.search import Effort, Found, search
from psdesign.units import DAY_S
from psdesign.work import Work

_FEWEST_SHARE = 0.15


@dataclass(frozen=True)
class Planned:
    """The days up to the first that has no feasible plan."""

    days: list[Found]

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
    def plan(self) -> Plan:
        plans = [day.best.plan for day in self.days]
        edges = np.concatenate([plans[0].edges_s[:1], *(plan.edges_s[1:] for plan in plans)])
        return Plan(edges, np.vstack([plan.speeds for plan in plans]))


def cheapest(model: Model, hint: Plan | None, effort: Effort, work: Work) -> tuple[Planned, bool]:
    """The plan, and whether carrying a reserve over failed, so that every day restores its tanks."""
    reserve = model.days > 1 and model.study.keys.schedule.carry_over == "reserve"
    planned = _chain(
        model, hint, effort.part(0.55 if reserve else 1 - _FEWEST_SHARE), work, reserve, 0.0
    )
    if reserve and not planned.feasible:
        return _chain(model, hint, effort.part(0.3, 1), work, False, 0.0), True
    return planned, False


def fewest_starts(model: Model, best: Planned, effort: Effort, work: Work) -> Planned:
    """The same search, with a start priced above anything that it could save."""
    price = best.cost / model.days + 1
    return _chain(
        model, best.plan, replace(effort.part(_FEWEST_SHARE, 2), method="auto"), work, False, price
    )


def _chain(
    model: Model, hint: Plan | None, effort: Effort, work: Work, reserve: bool, start_price: float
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
    return Planned(days)


def _starts(day: Day, hint: Plan | None, yesterday: Scored | None) -> list[Plan]:
    edges = day.plan(np.zeros((1, day.pumps))).edges_s
    plans = [hint] if hint else []
    if yesterday:
        plans.append(Plan(yesterday.plan.edges_s + DAY_S, yesterday.plan.speeds))
    return [resampled(plan, edges) for plan in plans]
