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
    def plan(self) -> Plan:
        plans = [day.best.plan for day in self.days]
        edges = np.concatenate([plans[0].edges_s[:1], *(plan.edges_s[1:] for plan in plans)])
        return Plan(edges, np.vstack([plan.speeds for plan in plans]))


def cheapest(model: Model, hint: Plan | None, effort: Effort, work: Work) -> Planned:
    """Over several days, a day may leave only a reserve in the tanks, or restore them.

    The first is Smart-DLS's rule. It is cheap today and may be dear tomorrow, so both are tried.
    """
    rule = model.study.keys.schedule.carry_over if model.days > 1 else "restore"
    ways = [reserve for reserve in (False, True) if rule != ("restore" if reserve else "reserve")]
    each = effort.part((1 - _FEWEST_SHARE) / len(ways))
    return min(
        (_chain(model, hint, each, work, reserve, 0.0) for reserve in ways), key=Planned.rank
    )


def fewest_starts(model: Model, best: Planned, effort: Effort, work: Work) -> Planned:
    """The same search, with a start priced above anything that it could save."""
    price = abs(best.cost) / model.days + 1e-6
    return _chain(model, best.plan, effort.part(_FEWEST_SHARE, 2), work, best.reserve, price)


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
    return Planned(days, reserve)


def _starts(day: Day, hint: Plan | None, yesterday: Scored | None) -> list[Plan]:
    edges = day.plan(np.zeros((1, day.pumps))).edges_s
    plans = [hint] if hint else []
    if yesterday:
        plans.append(Plan(yesterday.plan.edges_s + DAY_S, yesterday.plan.speeds))
    return [resampled(plan, edges) for plan in plans]
