"""The stage of a design job that works on timetables, from a settled day where there is one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from psdesign.design.problem import DesignProblem
from psdesign.design.sensitivity import Assessment, Change
from psdesign.design.tanks.output.describe import ScenarioRun
from psdesign.design.tanks.scenario_models import ScenarioModel, fit
from psdesign.design.tanks.timetable.problem import (
    Candidate,
    CandidateEvaluator,
    InitialSolution,
    TimetableProblem,
)
from psdesign.design.tanks.timetable.search import TankSearchRun, operate, run_search
from psdesign.results.design import Feasibility
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.station.choices.options import Design, StationOptions
from psdesign.work import Clock, TaskProgress, Work

_STAGE = "Sizing and scheduling"
_CHECKED_FOR_IDLE = 5  # of the best designs
_OPENING_SHARE = 0.25  # of the effort, for choosing the tanks' opening levels
_OPENING_ROUNDS, _FIRST_SHIFT = 5, 0.15  # the shift is a share of each tank's range

Opener = Callable[[float, float], list[ScenarioModel]]
"""The scenarios at a demand factor, with the stations' tanks opening higher by a share."""


@dataclass
class Timetabled:
    """A candidate with the problem that it belongs to, whose opening levels are shifted."""

    problem: TimetableProblem
    candidate: Candidate
    shift: float = 0.0


class TimetableStage:
    """Finds pumps and an hourly timetable for each scenario."""

    def __init__(
        self, request: DesignProblem, problem: TimetableProblem, starts: list[InitialSolution],
        opener: Opener, work: Work,
    ) -> None:  # fmt: skip
        self.problem, self._starts, self._opener, self._work = problem, starts, opener, work
        self._settings = request.study.keys.search
        self._has_tanks = bool(request.network.tanks)
        self.outcomes: list[TankSearchRun] = []
        self.ranked: list[Timetabled] = []  # one for each design, the best first

    def run(self, budget: float, clock: Clock, *, same_pumps: bool = False) -> None:
        """Search, in about `budget` runs of a day for each independent run.

        With `same_pumps`, only the first start's pumps are scheduled.
        """
        work, runs = self._work, self._settings.runs
        share = 1 - _OPENING_SHARE if self._has_tanks else 1.0
        waves = 1 if work.on_cluster else -(-runs // work.jobs)
        seconds = share * (clock.seconds_left or 0) / waves
        tasks = [
            (
                self.problem,
                self._starts,
                share * budget,
                (self._settings.seed, run),
                clock,
                seconds,
                progress,
                same_pumps,
            )
            for run, progress in enumerate(work.task_progress(_STAGE, runs))
        ]
        work.tell(_STAGE)
        self.outcomes = list(work.each(_timed_search, tasks, remote=True))
        found = sorted(
            (c for outcome in self.outcomes for c in outcome.candidates), key=Candidate.rank
        )
        evaluator = CandidateEvaluator(self.problem, np.random.default_rng(0), Clock())
        for candidate in [*found, *map(evaluator.without_idle_stations, found[:_CHECKED_FOR_IDLE])]:
            self.add(Timetabled(self.problem, candidate))
        if self._has_tanks:
            self.add(self._with_best_opening(self.ranked[0], _OPENING_SHARE * budget, clock))
            leading = min(self.outcomes, key=lambda outcome: outcome.candidates[0].rank()).history
            if leading and (cost := self.ranked[0].candidate.cost) < leading[-1][1]:
                leading.append((leading[-1][0] + round(_OPENING_SHARE * budget), cost))

    def add(self, new: Timetabled) -> None:
        ranked = sorted([*self.ranked, new], key=lambda each: each.candidate.rank(), reverse=True)
        self.ranked = sorted(
            {each.candidate.design: each for each in ranked}.values(),
            key=lambda each: each.candidate.rank(),
        )

    def schedule(
        self, design: Design, budget: float, clock: Clock, like: Candidate | None = None
    ) -> Timetabled:
        """The best timetable found for given pumps, afresh or from that of `like`."""
        candidate = operate(self.problem, design, like, budget, (self._settings.seed,), clock)
        return Timetabled(self.problem, candidate)

    def offer(self, options: StationOptions) -> None:
        """Go on with these options, which extend the earlier ones."""
        serving = [
            np.pad(may, (0, len(options.members) - len(may))) for may in self.problem.serving
        ]
        self.problem = replace(self.problem, options=options, serving=serving)

    def cost_on_timetable(
        self, options: StationOptions, design: Design, *, budget: float, clock: Clock
    ) -> float:
        """A design's annual cost, scheduled now if it was not; infinite if it cannot serve."""
        self.offer(options)
        if all(each.candidate.design != design for each in self.ranked):
            last = options.members[:, -1]
            alike = (
                each.candidate
                for each in self.ranked
                if (last[list(each.candidate.design)] == last[list(design)]).all()
            )
            for like in [None, *islice(alike, 1)]:
                self.add(self.schedule(design, budget, clock, like))
        candidate = next(each.candidate for each in self.ranked if each.candidate.design == design)
        return np.inf if candidate.violation else candidate.cost

    def _with_best_opening(self, best: Timetabled, budget: float, clock: Clock) -> Timetabled:
        """Try the day from higher and from lower levels, in ever smaller steps."""
        step = _FIRST_SHIFT

        def shifted(shift: float, seed: int, seconds: float) -> Timetabled:
            problem = self.problem.with_scenarios(self._opener(1.0, shift))
            evaluator = CandidateEvaluator(
                problem, np.random.default_rng((self._settings.seed, seed)), clock.within(seconds)
            )
            candidate = evaluator.start(best.candidate.design, best.candidate)
            for _ in range(2):
                evaluator.improve(candidate, budget / _OPENING_ROUNDS / 2 / len(problem.scenarios))
            return Timetabled(problem, candidate, shift)

        for turn in range(_OPENING_ROUNDS):
            if clock.expired:
                break
            seconds = (
                (clock.seconds_left or 0)
                / (_OPENING_ROUNDS - turn)
                / (2 if self._work.jobs == 1 else 1)
            )
            tried = self._work.map(
                shifted, [(best.shift + way * step, turn, seconds) for way in (-1, 1)]
            )
            winner = min([best, *tried], key=lambda each: each.candidate.rank())
            best, step = winner, step / 2 if winner is best else step
        return best

    def runs(self, timetabled: Timetabled) -> list[ScenarioRun]:
        """Each scenario's exported model as EPANET runs it."""
        problem, candidate = timetabled.problem, timetabled.candidate

        def run(index: int, scenario: ScenarioModel) -> ScenarioRun:
            fitted, scored = (
                fit(scenario, problem.options, candidate.design),
                candidate.final[index],
            )
            simulated = SimulatedRun(fitted.model, scored.timetable, scenario.name)
            # The search charges for the peak of all pumps' shaft power together, which is quicker.
            peaks_kw = simulated.peaks_kw.sum() - simulated.peak_kw
            return ScenarioRun(
                scenario, fitted, simulated, scored.cost + fitted.model.demand_charge * peaks_kw
            )

        return self._work.map(run, list(enumerate(problem.scenarios)))

    def assess(self, change: Change, chosen: Timetabled, budget: float, clock: Clock) -> Assessment:
        """At another demand: the chosen pumps scheduled again, and the best pumps found."""
        if clock.expired:
            return Assessment(change)
        problem = self.problem.with_scenarios(self._opener(change.demand_factor, chosen.shift))
        seed, hurried = (self._settings.seed, 9), clock.within((clock.seconds_left or 0) / 3)
        same = operate(
            problem, chosen.candidate.design, chosen.candidate, budget / 3, seed, hurried
        )
        searched = run_search(
            problem, [InitialSolution(same.design)], budget * 2 / 3, seed, clock, same
        )
        best = min(same, searched.candidates[0], key=Candidate.rank)
        same = best if best.design == same.design else same
        given_up: Feasibility = "not assessed" if clock.expired or hurried.expired else "none found"
        return Assessment(
            change,
            chosen_cost=None if same.violation else same.cost,
            best=None if best.violation else best,
            status=given_up if same.violation else "feasible",
            best_status=given_up if best.violation else "feasible",
        )


def _timed_search(
    problem: TimetableProblem, starts: list[InitialSolution], budget: float, seed: tuple[int, ...],
    clock: Clock, seconds: float, progress: TaskProgress, same_pumps: bool,
) -> TankSearchRun:  # fmt: skip
    """A run's share of the time starts when the run does."""
    if same_pumps:
        only = [
            np.arange(len(may)) == option
            for may, option in zip(problem.serving, starts[0].design, strict=True)
        ]
        problem = replace(problem, serving=only)
    return run_search(problem, starts, budget, seed, clock.within(seconds), progress=progress)
