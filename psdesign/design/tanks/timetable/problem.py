"""The problem of choosing pumps with hourly timetables, and the evaluation of one candidate.

A scenario is a demand day or a case. A candidate is a design with a timetable for each scenario.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from psdesign.design.tanks.problem import TankProblem
from psdesign.design.tanks.scenario_models import Fitted, ScenarioModel, fit
from psdesign.jit import Flags, Floats
from psdesign.scheduling.day import DayProblem, ScoredTimetable
from psdesign.scheduling.optimisers.hourly import mended, trimmed
from psdesign.scheduling.optimisers.last_minutes import without_surplus
from psdesign.scheduling.optimisers.neighbourhoods import beam_search
from psdesign.scheduling.optimisers.search import improve, simple_timetables
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.station.choices.options import NOT_BUILT, Design, StationOptions
from psdesign.station.groups import PumpGroup
from psdesign.work import Clock

_BEAM_EFFORT = 100  # runs of a day; with fewer, only a simple search is worth making


class InitialSolution(NamedTuple):
    """A design to start from, with any tables that `CandidateEvaluator.start` takes for it."""

    design: Design
    hours: Mapping[int, list[Floats]] | None = None


@dataclass(frozen=True)
class TimetableProblem(TankProblem):
    """The design problem with storage, for pumps that run on hourly timetables."""

    serving: list[Flags]  # each station's options that its envelope leaves
    solver_options: Mapping[str, float] = field(default_factory=dict)

    def with_scenarios(self, scenarios: list[ScenarioModel]) -> "TimetableProblem":
        """The problem for other scenarios, which take its solver options."""
        steadied = [
            replace(scenario, model=scenario.model.with_solver_options(self.solver_options))
            for scenario in scenarios
        ]
        return replace(self, scenarios=steadied)


@dataclass
class Candidate:
    """A design with the best timetable so far for each scenario."""

    design: Design
    scored: list[ScoredTimetable]
    columns: list[list[slice]]  # for each scenario, each station's columns in its timetable
    cost: float  # a year
    effort: float = 0.0
    final: list[ScoredTimetable] = field(default_factory=list)  # as exported, and as priced

    @property
    def violation(self) -> float:
        """How far its timetables break their limits; 0 where it is feasible."""
        return sum(day.violation for day in self.scored)

    def rank(self) -> tuple[float, float]:
        """A sort key: the least violation first, and then the least cost."""
        return self.violation, self.cost

    def working_design(self, options: StationOptions) -> Design:
        """Its design, less any station that never runs and need not be built."""
        days = list(zip(self.scored, self.columns, strict=True))
        return tuple(
            option
            if not options.allowed[s, NOT_BUILT]
            or any(scored.timetable.speeds[:, columns[s]].any() for scored, columns in days)
            else NOT_BUILT
            for s, option in enumerate(self.design)
        )

    def promise(self, scale: float) -> float:
        """What it might cost with more effort: a small violation is usually mended for little."""
        return self.cost + scale * (
            0.004 * (self.violation > 0) + 0.01 * self.violation - 0.3 / math.sqrt(self.effort + 30)
        )


class CandidateEvaluator:
    """Makes and improves candidates, and counts the effort in runs of a day."""

    def __init__(self, problem: TimetableProblem, rng: np.random.Generator, clock: Clock) -> None:
        self.problem, self.rng, self.clock = problem, rng, clock
        self.candidates: dict[Design, Candidate] = {}
        self.effort = 0.0
        self.solves = 0.0
        self._fitted: dict[Design, list[tuple[Fitted, DayProblem]]] = {}

    @property
    def best(self) -> Candidate:
        """The cheapest feasible candidate, or else the nearest to being feasible."""
        return min(self.candidates.values(), key=Candidate.rank)

    def fitted(self, design: Design) -> list[tuple[Fitted, DayProblem]]:
        """Each scenario with a design's pumps in it, and the problem of scheduling them."""
        if design not in self._fitted:
            while len(self._fitted) > 8:
                del self._fitted[next(iter(self._fitted))]
            models = [
                fit(scenario, self.problem.options, design) for scenario in self.problem.scenarios
            ]
            self._fitted[design] = [(fitted, first_day(fitted.model)) for fitted in models]
            self.effort += 3 * len(models)
        return self._fitted[design]

    def start(
        self,
        design: Design,
        like: Candidate | None = None,
        hours: Mapping[int, list[Floats]] | None = None,
    ) -> Candidate:
        """A new candidate: `design` on the timetables of `like`, or on the tables in `hours`.

        `hours` has a table for each scenario of the stations that it names. A row is an hour, and
        has each duty pump's speed.
        """
        options, scored = self.problem.options, []
        for index, (fitted, day) in enumerate(self.fitted(design)):
            speeds, kept = np.ones((day.hours, day.pumps)), fitted.columns[0].start
            if like:
                speeds[:, :kept] = like.scored[index].timetable.speeds[:, :kept]
            for s, pumps in enumerate(fitted.columns):
                if hours and s in hours and pumps.stop > pumps.start:
                    table = np.ceil(hours[s][index] * 1e4) / 1e4
                    speeds[:, pumps] = (table > 0) * table.clip(
                        options.study.keys.pumps.min_speed, 1
                    )
                elif (
                    like
                    and pumps.stop > pumps.start
                    and (shared := self._shared_pumps(index, design[s], like.design[s]))
                ):
                    theirs = like.scored[index].timetable.speeds[:, like.columns[index][s]]
                    speeds[:, pumps] = theirs[:, shared]
            timetables = [day.timetable(speeds)] if like or hours else simple_timetables(day)[:2]
            with day.opened() as evaluator:
                scored.append(min(map(evaluator.score, timetables), key=day.rank))
                if (hours or like) and not day.stores:
                    same = [c.scored[index] for c in (self.candidates.get(design),) if c]
                    scored[-1] = mended(evaluator, scored[-1], same)
            self.count(evaluator.solves, day)
        candidate = Candidate(
            design, scored, [fitted.columns for fitted, _ in self.fitted(design)], 0.0
        )
        self._price(candidate)
        return candidate

    def _shared_pumps(self, scenario: int, option: int, other: int) -> list[int]:
        """Where an option's duty pumps are among another's, if both end with the same pumps."""
        options, stage = self.problem.options, self.problem.scenarios[scenario].stage
        own, theirs = (
            [
                (number, role, place)
                for number, group in enumerate(options.groups(each, stage))
                for role, count in enumerate((group.fixed, group.variable))
                for place in range(count)
            ]
            for each in (option, other)
        )
        is_alike = (options.members[option, -1] == options.members[other, -1]).all()
        return [theirs.index(pump) for pump in own] if is_alike and set(own) <= set(theirs) else []

    def improve(
        self, candidate: Candidate, effort: float, stations: list[int] | None = None
    ) -> None:
        """Improve a candidate's timetables, at these stations or all. A case need only be met."""
        for index, (fitted, day) in enumerate(self.fitted(candidate.design)):
            best, groups = candidate.scored[index], day.rules.group
            focus = (
                sorted({int(g) for s in stations or () for g in groups[fitted.columns[s]]}) or None
            )
            with day.opened() as evaluator:
                if not self.problem.weights[index]:
                    for _ in range(4):
                        if not best.feasible:
                            best = beam_search(evaluator, best, effort / 3, self.rng, self.clock)
                elif not day.stores and effort < _BEAM_EFFORT:
                    best = trimmed(evaluator, best, effort, self.clock)
                elif focus or not day.stores or effort < _BEAM_EFFORT:
                    best = beam_search(evaluator, best, effort, self.rng, self.clock, focus)
                else:
                    best = improve(evaluator, best, effort, self.rng, self.clock)
            candidate.scored[index] = best
            self.count(evaluator.solves, day)
        candidate.effort += effort
        self.effort += 1
        self._price(candidate)

    def without_idle_stations(self, candidate: Candidate) -> Candidate:
        """The candidate less any station that never runs and need not be built; or else itself."""
        design = candidate.working_design(self.problem.options)
        return candidate if design == candidate.design else self.start(design, candidate)

    def count(self, solves: float, day: DayProblem) -> None:
        """Add hydraulic solves that were made on `day` to the effort."""
        self.solves += solves
        self.effort += solves / day.solves * day.hours / 24

    def _price(self, candidate: Candidate) -> None:
        candidate.final = list(candidate.scored)
        for index, (fitted, day) in enumerate(self.fitted(candidate.design)):
            if fitted.model.deliveries and self.problem.weights[index]:
                with day.opened() as evaluator:
                    candidate.final[index] = without_surplus(evaluator, candidate.scored[index])
                self.count(evaluator.solves, day)
        running = self.problem.weights @ [scored.cost for scored in candidate.final]
        candidate.cost = self.problem.options.capital_cost(candidate.design) + float(running)
        known = self.candidates.get(candidate.design)
        if known is None or candidate.rank() <= known.rank():
            self.candidates[candidate.design] = candidate


def speeds_of_counts(counts: Floats, groups: Sequence[PumpGroup]) -> Floats:
    """Each duty pump's speed in each hour.

    A row of `counts` has the fixed-speed and the variable-speed pumps that run, and their speed.
    """
    roles = [role for group in groups for role in group.roles if role != "standby"]
    has_drive = np.array([role == "variable speed" for role in roles], bool)
    place = np.where(has_drive, has_drive.cumsum(), (~has_drive).cumsum())
    driven = (place <= counts[:, [1]]) * counts[:, [2]].clip(1e-3)
    return np.where(has_drive, driven, place <= counts[:, [0]])
