"""Finding a day's cheapest plan, by the chosen method, in rounds of independent tasks."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from psdesign.scheduling.day import DayProblem, Evaluator, ScoredTimetable
from psdesign.scheduling.optimisers.anneal import anneal
from psdesign.scheduling.optimisers.nchba import honey_badgers
from psdesign.scheduling.optimisers.neighbourhoods import descend
from psdesign.simulation.stepping import Timetable
from psdesign.work import Clock, Work

_ROUNDS, _FINE_ROUNDS, _IDLE_ROUNDS = 8, 3, 4
_MIN_ROUND = 400  # evaluations; with fewer the beam is too narrow
_LONG_ANNEAL = 10  # evaluations for each pump and hour
_SHORT_SEARCH = 14  # the same; with fewer in all, this share goes to on and off alone
_ON_OFF_SHARE = 0.6
_USUAL_S = 40  # core-seconds for a day, where neither a time nor a budget is given
_PER_DECISION = 4000  # evaluations; more than this gains nothing on a small problem


@dataclass(frozen=True)
class Effort:
    method: str
    seed: tuple[int, ...]
    runs: int  # tasks in a round
    evaluations: float | None  # in all
    seconds: float | None  # to use, where there is no such budget

    def part(self, share: float, *seed: int) -> "Effort":
        evaluations, seconds = (
            None if own is None else own * share for own in (self.evaluations, self.seconds)
        )
        return replace(self, seed=(*self.seed, *seed), evaluations=evaluations, seconds=seconds)

    def budget(self, day: DayProblem) -> float:
        useful = _PER_DECISION * day.pumps * day.hours * (2 if day.fine else 1)
        seconds = self.runs * self.seconds if self.seconds else _USUAL_S
        return self.evaluations or max(
            min(useful * (2 if self.seconds else 1), day.evaluations_in(seconds)), 20
        )


@dataclass
class Found:
    best: ScoredTimetable
    evaluations: float = 0.0
    history: list[tuple[int, float]] = field(default_factory=list)  # evaluations, and the cost then


def simple_timetables(day: DayProblem) -> list[Timetable]:
    """Every pump on; one of each group; and none."""
    leads = np.unique(day.rules.group, return_index=True)[1]
    return [
        day.timetable(row[None])
        for row in (np.ones(day.pumps), np.isin(range(day.pumps), leads), np.zeros(day.pumps))
    ]


def search(
    day: DayProblem, starts: Sequence[Timetable], effort: Effort, work: Work, stage: str
) -> Found:
    """With little effort for its size, `auto` settles on and off before it varies any speed."""
    with day.opened() as evaluator:
        found = Found(min(map(evaluator.score, [*starts, *simple_timetables(day)]), key=day.rank))
    short = effort.budget(day) < _SHORT_SEARCH * day.pumps * day.hours
    if effort.method == "auto" and short and day.rules.variable.any():
        fixed = day.rules._replace(variable=np.zeros_like(day.rules.variable))
        _run_rounds(replace(day, rules=fixed), found, effort.part(_ON_OFF_SHARE, 0), work, stage)
        effort = effort.part(1 - _ON_OFF_SHARE)
    _run_rounds(day, found, effort, work, stage)
    return found


def _run_rounds(day: DayProblem, found: Found, effort: Effort, work: Work, stage: str) -> None:
    """Each round starts from the best so far. The tasks do not depend on the number of workers."""
    in_rounds = effort.method in ("auto", "beam")
    timed = effort.seconds is not None and effort.evaluations is None
    clock = work.clock.within(effort.seconds) if timed else work.clock
    each = effort.budget(day) / effort.runs
    max_rounds = _FINE_ROUNDS if _rewards_patience(day, each / _FINE_ROUNDS) else _ROUNDS

    rounds = int(np.clip(each / _MIN_ROUND, 2, max_rounds)) if in_rounds else 1
    if not in_rounds:
        each *= 0.8 if timed else 1  # they cool as they go, so they must end in time
    started, idle = time.time(), 0
    for number in range(10**6 if timed and in_rounds else rounds):
        done = (
            (time.time() - started) / effort.seconds
            if timed and effort.seconds
            else number / rounds
        )
        work.tell(stage, round(100 * done), 100)
        before = found.best
        size = each / rounds * (1.5**idle if timed else 1)  # with time to spare, look harder
        tasks = [
            (day, before, effort.method, size, (*effort.seed, number, run), clock)
            for run in range(effort.runs)
        ]
        for scored, evaluations in work.each(_task, tasks, remote=True):
            found.best = min(found.best, scored, key=day.rank)
            found.evaluations += evaluations
        if found.best.feasible:
            found.history.append((round(found.evaluations), found.best.cost))
        gained = any(
            new < old - 2e-4 * abs(old)
            for new, old in zip(day.rank(found.best), day.rank(before), strict=True)
        )
        idle = 0 if gained else idle + 1
        if clock.expired or idle >= _IDLE_ROUNDS + timed:
            break


def _task(
    day: DayProblem,
    best: ScoredTimetable,
    method: str,
    effort: float,
    seed: tuple[int, ...],
    clock: Clock,
) -> tuple[ScoredTimetable, float]:
    with day.opened() as evaluator:
        return _METHODS[method](
            evaluator, best, effort, np.random.default_rng(seed), clock
        ), evaluator.evaluations


def improve(
    evaluator: Evaluator,
    best: ScoredTimetable,
    effort: float,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    """The beam finds the shape of the day, and annealing trims it."""
    best = descend(evaluator, best, 0.55 * effort, rng, clock)
    heat = math.exp(rng.uniform(math.log(2e-4), math.log(4e-3)))
    return anneal(evaluator, best, 0.45 * effort, heat, rng, clock)


def _rewards_patience(day: DayProblem, effort: float) -> bool:
    """With speeds or minutes to choose, a long anneal gains more than a wide beam."""
    return day.fine and effort >= _LONG_ANNEAL * day.pumps * day.hours


def _auto(
    evaluator: Evaluator,
    best: ScoredTimetable,
    effort: float,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    if not _rewards_patience(evaluator.day, effort):
        return improve(evaluator, best, effort, rng, clock)
    best = descend(evaluator, best, 0.15 * effort, rng, clock)
    if not best.feasible:
        return improve(evaluator, best, 0.85 * effort, rng, clock)
    return anneal(evaluator, best, 0.85 * effort, rng.uniform(0.002, 0.008), rng, clock)


def _annealing(
    evaluator: Evaluator,
    best: ScoredTimetable,
    effort: float,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    return anneal(evaluator, best, effort, 0.015, rng, clock)


def _smart_dls(
    evaluator: Evaluator,
    best: ScoredTimetable,
    effort: float,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    from psdesign.scheduling.optimisers.smart_dls import (
        SmartDls,  # scipy's optimisers are slow to import
    )

    return SmartDls(evaluator, best, effort, clock).run(rng)


_METHODS: dict[
    str, Callable[[Evaluator, ScoredTimetable, float, np.random.Generator, Clock], ScoredTimetable]
] = {
    "auto": _auto,
    "beam": descend,
    "anneal": _annealing,
    "smart-dls": _smart_dls,
    "nchba": honey_badgers,
}
