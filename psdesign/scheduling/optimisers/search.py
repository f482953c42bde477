"""Finding a day's cheapest timetable, by the chosen method, in rounds of independent tasks."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from psdesign.jit import Ints
from psdesign.scheduling.day import DayProblem, Evaluator, ScoredTimetable
from psdesign.scheduling.optimisers.anneal import anneal
from psdesign.scheduling.optimisers.hourly import mended, trimmed
from psdesign.scheduling.optimisers.linearised import linearised_search
from psdesign.scheduling.optimisers.nchba import honey_badgers
from psdesign.scheduling.optimisers.neighbourhoods import beam_search
from psdesign.simulation.run_state import Timetable
from psdesign.units import HOUR_S
from psdesign.work import Clock, Work

_MAX_ROUNDS = 8
_LONG_ANNEAL_ROUNDS = 3  # fewer, so that each round has time to cool
_MAX_IDLE_ROUNDS = 4  # rounds in a row with no gain, after which the search ends
_MIN_GAIN = 2e-4  # relative; a smaller improvement leaves a round idle
_IDLE_GROWTH = 1.5  # of a round's budget after each idle round, when there is time to spare
_MIN_ROUND_EVALUATIONS = 400  # with fewer the beam is too narrow
# Budgets, in evaluations for each decision, which is one pump in one hour.
_LONG_ANNEAL_PER_DECISION = 10  # from this up, annealing gains more than the beam
_SHORT_SEARCH_PER_DECISION = 14  # under this, on and off are settled before speeds
_MAX_PER_DECISION = 4000  # more gains nothing on a small problem
_BEAM_TANKS = 8  # the most whose levels a beam can tell apart
_ON_OFF_SHARE = 0.6  # of a short search's effort, spent on on and off alone
_DEFAULT_CORE_SECONDS = 40  # for a day, where neither a time nor a budget is given
# Initial temperatures, as fractions of the day's cost. After a beam search little is left to move.
_POLISH_TEMPERATURES = (2e-4, 4e-3)
_LONG_ANNEAL_TEMPERATURES = (0.002, 0.008)
_ANNEAL_ALONE_TEMPERATURE = 0.015


@dataclass(frozen=True)
class Effort:
    """A search's method, random seed and budget."""

    method: str
    seed: tuple[int, ...]
    runs: int  # tasks in a round
    evaluations: float | None  # in all
    seconds: float | None  # the time to use, where `evaluations` is None
    patience_s: float | None = None  # of `seconds`, the time after which a fruitless search ends
    reduce: bool = False  # search on a reduced model first, where that is quicker

    def part(self, share: float, *seed: int) -> "Effort":
        """This share of the budget, with `seed` appended for a separate random stream."""
        evaluations, seconds, patience_s = (
            None if total is None else total * share
            for total in (self.evaluations, self.seconds, self.patience_s)
        )
        return replace(
            self,
            seed=(*self.seed, *seed),
            evaluations=evaluations,
            seconds=seconds,
            patience_s=patience_s,
        )

    def budget(self, day: DayProblem) -> float:
        """The evaluations to spend on this day: those given, or else an estimate from the time."""
        useful = _MAX_PER_DECISION * day.pumps * day.hours * (2 if day.fine else 1)
        seconds = self.runs * self.seconds if self.seconds else _DEFAULT_CORE_SECONDS
        return self.evaluations or max(
            min(useful * (2 if self.seconds else 1), day.evaluations_in(seconds)), 20
        )


@dataclass
class Found:
    """A search's best timetable, the evaluations spent, and how the cost fell."""

    best: ScoredTimetable
    evaluations: float = 0.0
    history: list[tuple[int, float]] = field(default_factory=list)  # evaluations, and the cost then


def simple_timetables(day: DayProblem) -> list[Timetable]:
    """Three all-day timetables: every pump on, one of each group on, and all off."""
    lead_pumps = np.unique(day.rules.group, return_index=True)[1]
    return [
        day.timetable(row[None])
        for row in (np.ones(day.pumps), np.isin(range(day.pumps), lead_pumps), np.zeros(day.pumps))
    ]


def search(
    day: DayProblem, initial: Sequence[Timetable], effort: Effort, work: Work, stage: str
) -> Found:
    """The best timetable found for a day, from the best of `initial`, or else of the simple ones.

    With a small budget for the problem's size, `auto` settles on and off before it varies any
    speed. `stage` labels the progress shown to the user.
    """
    with day.opened() as evaluator:
        found = Found(min(map(evaluator.score, initial or simple_timetables(day)), key=day.rank))
    is_short = effort.budget(day) < _SHORT_SEARCH_PER_DECISION * day.pumps * day.hours
    if effort.method == "auto" and is_short and day.rules.variable.any():
        fixed_speed = day.rules._replace(variable=np.zeros_like(day.rules.variable))
        _run_rounds(
            replace(day, rules=fixed_speed), found, effort.part(_ON_OFF_SHARE, 0), work, stage
        )
        effort = effort.part(1 - _ON_OFF_SHARE)
    _run_rounds(day, found, effort, work, stage)
    return found


def _run_rounds(day: DayProblem, found: Found, effort: Effort, work: Work, stage: str) -> None:
    """Improve `found` in place, by rounds of parallel tasks that start from the best so far.

    The tasks do not depend on the number of workers, so neither does the result.
    """
    in_rounds = effort.method in ("auto", "beam")
    timed = effort.seconds is not None and effort.evaluations is None
    clock = work.clock.within(effort.seconds) if timed else work.clock
    patience = clock.within(effort.patience_s) if timed and in_rounds else clock
    run_budget = effort.budget(day) / effort.runs
    max_rounds = (
        _LONG_ANNEAL_ROUNDS
        if _favours_annealing(day, run_budget / _LONG_ANNEAL_ROUNDS)
        else _MAX_ROUNDS
    )

    rounds = int(np.clip(run_budget / _MIN_ROUND_EVALUATIONS, 2, max_rounds)) if in_rounds else 1
    if not in_rounds:
        run_budget *= 0.8 if timed else 1  # one long run must finish before the time is up
    started, idle_rounds = time.time(), 0
    for number in range(10**6 if timed and in_rounds else rounds):
        progress = (
            (time.time() - started) / effort.seconds
            if timed and effort.seconds
            else number / rounds
        )
        work.tell(stage, round(100 * progress), 100)
        before, limit = found.best, clock if found.best.feasible else patience
        task_budget = run_budget / rounds * (_IDLE_GROWTH**idle_rounds if timed else 1)
        tasks = [
            (day, before, effort.method, task_budget, (*effort.seed, number, run), limit)
            for run in range(effort.runs)
        ]
        for scored, evaluations in work.each(_run_method, tasks, remote=True):
            found.best = min(found.best, scored, key=day.rank)
            found.evaluations += evaluations
        if found.best.feasible:
            found.history.append((round(found.evaluations), found.best.cost))
        gained = any(
            new < old - _MIN_GAIN * abs(old)
            for new, old in zip(day.rank(found.best), day.rank(before), strict=True)
        )
        idle_rounds = 0 if gained else idle_rounds + 1
        out_of_time = (clock if found.best.feasible else patience).expired
        if out_of_time or idle_rounds >= _MAX_IDLE_ROUNDS + timed:
            break


def _run_method(
    day: DayProblem,
    best: ScoredTimetable,
    method: str,
    budget: float,
    seed: tuple[int, ...],
    clock: Clock,
) -> tuple[ScoredTimetable, float]:
    """One task: run a method from `best`. Returns its best timetable and the evaluations spent."""
    with day.opened() as evaluator:
        return _METHODS[method](
            evaluator, best, budget, np.random.default_rng(seed), clock
        ), evaluator.evaluations


def improved_day(
    day: DayProblem, timetable: Timetable, budget: float, seed: tuple[int, ...], clock: Clock,
    focus: Ints | None, is_priced: bool,
) -> tuple[ScoredTimetable, float]:  # fmt: skip
    """A design's timetable after about `budget` more evaluations, and the solves that they took.

    `focus` has the groups of pumps to change first. A day that is not priced need only be met.
    """
    rng, groups = np.random.default_rng(seed), [] if focus is None else np.unique(focus).tolist()
    with day.opened() as evaluator:
        best = evaluator.score(timetable)
        if not day.stores:
            best = mended(evaluator, best)
        if not is_priced:
            while (
                not (best.feasible or clock.expired)
                and evaluator.evaluations < budget
                and day.pumps
            ):
                best = beam_search(evaluator, best, budget / 3, rng, clock)
        elif not day.stores and seed[-1] % 2 == 0:  # the tasks of a tuning differ in method too
            best = trimmed(evaluator, best, budget, clock)
        elif not day.stores or budget < _MIN_ROUND_EVALUATIONS / 4:
            best = beam_search(evaluator, best, budget, rng, clock, groups)
        else:
            best = _auto(evaluator, best, budget, rng, clock)
        return best, evaluator.solves


def _beam_and_anneal(
    evaluator: Evaluator,
    best: ScoredTimetable,
    budget: float,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    """Improve `best` by beam search and then a cool anneal, in about `budget` evaluations."""
    best = beam_search(evaluator, best, 0.55 * budget, rng, clock)
    coolest, hottest = _POLISH_TEMPERATURES
    temperature = math.exp(rng.uniform(math.log(coolest), math.log(hottest)))
    return anneal(evaluator, best, 0.45 * budget, temperature, rng, clock)


def _favours_annealing(day: DayProblem, budget: float) -> bool:
    """Whether a long anneal gains more than a wide beam: it does with speeds or minutes to set."""
    return day.fine and budget >= _LONG_ANNEAL_PER_DECISION * day.pumps * day.hours


def _auto(
    evaluator: Evaluator,
    best: ScoredTimetable,
    budget: float,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    """Beam search and then annealing, which gets most of the budget where it gains more.

    With more tanks than a beam can tell apart, linear models of the day lead the way.
    """
    if evaluator.day.stores > _BEAM_TANKS and evaluator.day.tick_s == HOUR_S:
        best, budget = linearised_search(evaluator, best, budget / 2, rng, clock), budget / 2
    if not _favours_annealing(evaluator.day, budget):
        return _beam_and_anneal(evaluator, best, budget, rng, clock)
    best = beam_search(evaluator, best, 0.15 * budget, rng, clock)
    if not best.feasible:
        return _beam_and_anneal(evaluator, best, 0.85 * budget, rng, clock)
    return anneal(
        evaluator, best, 0.85 * budget, rng.uniform(*_LONG_ANNEAL_TEMPERATURES), rng, clock
    )


def _anneal_alone(
    evaluator: Evaluator,
    best: ScoredTimetable,
    budget: float,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    return anneal(evaluator, best, budget, _ANNEAL_ALONE_TEMPERATURE, rng, clock)


def _smart_dls(
    evaluator: Evaluator,
    best: ScoredTimetable,
    budget: float,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    # Imported late, because SciPy's optimisers are slow to load.
    from psdesign.scheduling.optimisers.smart_dls import SmartDls

    return SmartDls(evaluator, best, budget, clock).run(rng)


_METHODS: dict[
    str, Callable[[Evaluator, ScoredTimetable, float, np.random.Generator, Clock], ScoredTimetable]
] = {
    "auto": _auto,
    "beam": beam_search,
    "anneal": _anneal_alone,
    "smart-dls": _smart_dls,
    "nchba": honey_badgers,
}
