"""The searches for a design with storage, and how the effort is shared between them."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from psdesign.design.mixing import limits_to_try
from psdesign.design.problem import DesignProblem
from psdesign.design.tanks.effort import StorageEffort
from psdesign.design.tanks.envelopes.envelope import can_serve
from psdesign.design.tanks.levels.describe import annual_cost
from psdesign.design.tanks.levels.mixing import likely_mixes
from psdesign.design.tanks.levels.problem import LevelCandidate
from psdesign.design.tanks.levels.stage import LevelStage
from psdesign.design.tanks.output.advice import beyond_catalog
from psdesign.design.tanks.output.comparisons import Rival
from psdesign.design.tanks.output.describe import ScenarioRun
from psdesign.design.tanks.preparation import prepare
from psdesign.design.tanks.scenario_models import ScenarioModel
from psdesign.design.tanks.staging import likely_plans, put_off
from psdesign.design.tanks.timetable.initial_solutions import damped, initial_solutions
from psdesign.design.tanks.timetable.problem import InitialSolution, TimetableProblem
from psdesign.design.tanks.timetable.settled_day import SettledDay, hours_by_station
from psdesign.design.tanks.timetable.stage import Timetabled, TimetableStage
from psdesign.scheduling.day import runs_in, runs_of_a_day
from psdesign.scheduling.levels.controls import tariff_bands
from psdesign.station.choices.mixes import THOROUGH
from psdesign.station.choices.options import Design, StationOptions
from psdesign.work import Clock, Work

# Runs of a day for each station, beyond which a search gains little. With a time limit, the search
# goes on for this many times as long if the time allows.
_USEFUL_ON_LEVELS, _USEFUL_AFTER_LEVELS, _USEFUL_TIMETABLE = 4_000, 2_500, 120_000
_USEFUL_TRANSFER = 20_000  # with no consumers, the hours differ only in their price
_LEVELS_SHARE = 0.45  # of the effort, where a timetable follows
_ADOPTING_SHARE = 0.08  # for level controls for the pumps that a timetable chose
_HARDENING_SHARE = 0.15  # of the effort on levels, for controls that hold at other demands
_RIVALS_SHARE = 0.15  # of the time on levels, for the designs that the chosen one is compared with
_MIXING_SHARE = 0.35  # of the effort on levels, for stations of several models
_MIN_HARDENING_RUNS = 20  # of the chosen controls; with effort for fewer, that is left out
_PUT_OFF_TRIES = 100  # a try at a later purchase gets this part of the effort
_REPRICED = 6  # of the best timetables, on runs of their exported models


class Searches:
    """Runs the search on levels where there are tanks, then that on timetables where it may pay."""

    def __init__(self, request: DesignProblem, work: Work) -> None:
        options, users = request.options, request.user_design
        # The user's own pumps wait for `run_users`, so that the search is the same without them.
        self._users_pumps = options.members[list(users or ())]
        options = replace(options, members=options.members[options.is_plain])
        self.request = request = replace(request, options=options, user_design=None)
        self._work = work
        self.operation = request.study.keys.search.operation
        self.prepared = prepare(
            request.study, request.network, request.layout, request.maps_folder, work
        )
        self.envelopes = self.prepared.envelopes
        self.serving = [
            can_serve(options, s, envelope) for s, envelope in enumerate(self.envelopes)
        ]
        self._day = self.prepared.factory.models()
        for envelope, may in zip(self.envelopes, self.serving, strict=True):
            if not may.any():
                raise beyond_catalog(options, envelope, self._day[0].model)
        self.levels = (
            LevelStage(request, self.prepared, self.serving, work)
            if request.network.tanks
            else None
        )
        self._effort = StorageEffort(request, self._day, work)
        self.timetable: TimetableStage | None = None
        self.levels_budget = self.timetable_budget = 0.0
        self.max_models = 1  # in a station, among the designs that were searched
        self._usual: list[Design] = []

    @property
    def needs_levels(self) -> bool:
        """Whether a design must work on levels: it must wherever a station fills a tank."""
        return self.operation != "timetable" and bool(
            self.levels and any(self.levels.problem.tanks)
        )

    def run(self) -> None:
        """Search all designs."""
        work, levels = self._work, self.levels
        if levels is None:
            useful = _USEFUL_TIMETABLE if self.request.network.consumers.any() else _USEFUL_TRANSFER
            self._run_timetables(self._without_tanks(), useful, 1.0)
            assert self.timetable
            best = self.timetable.ranked[:_REPRICED]
            return self._put_off_on_timetables([each.candidate.design for each in best])
        follows = self.operation == "timetable" or (
            self.operation == "best" and self._timetable_may_pay
        )
        share = _LEVELS_SHARE if follows else 1.0
        self.levels_budget = self._effort.budget(
            levels.searched_model, _USEFUL_ON_LEVELS, share, cores=2
        )
        mixes = limits_to_try(self.request.options, None)[0] > 1
        first = share * (1 - _MIXING_SHARE * mixes - _RIVALS_SHARE)
        levels.run(self.levels_budget, self._effort.clock_for(first))
        self._mix_models(levels, share)
        self._plan_purchases(levels, share)
        found = bool(levels.pool.confirmed)
        if found and not work.clock.expired:
            clock = self._effort.clock_for(
                share * _RIVALS_SHARE / (1 - share + share * _RIVALS_SHARE)
            )
            levels.tune_rivals(self.levels_budget / 2, clock)
        if found:
            follows &= not work.clock.interrupted or self.operation == "timetable"
        else:
            follows = not self.needs_levels and self.operation != "levels"
        if follows:
            self._run_timetables(
                self._from_settled_day(levels), _USEFUL_AFTER_LEVELS, 1 - share or 1.0
            )

    def run_users(self) -> None:
        """After `run`: find the best ways to run the user's own pumps."""
        self._work.tell("Running your pumps")
        options, numbers = self.request.options.extended(self._users_pumps)
        self._offer(options, users := tuple(numbers))
        if levels := self.levels:
            levels.offer(options)
            levels.pool.extend(self.levels_budget / 4, self._effort.clock_for(0.5))
            levels.adopt(users)
            self._offer(*put_off(options, users, levels.cost_on_levels))
        if stage := self.timetable:
            assert self.request.user_design
            stage.offer(self.request.options)
            budget, clock = self.timetable_budget / 4, self._effort.clock_for(0.7)
            stage.add(stage.schedule(self.request.user_design, budget, clock))
            self._put_off_on_timetables([] if levels else [users])
        self.__dict__.pop("_repriced", None)

    def is_users(self, design: Design) -> bool:
        """Whether a design has the user's own pumps, whenever each is bought."""
        return np.array_equal(
            self.request.options.members[list(design), -1], self._users_pumps[:, -1]
        )

    def _mix_models(self, levels: LevelStage, share: float) -> None:
        """Search again with the likeliest mixes: if the study allows them, or nothing works yet."""
        limits = limits_to_try(self.request.options, None)
        for max_models in limits:
            is_raised = max_models > limits[0]
            if self._work.clock.expired or (is_raised and levels.pool.confirmed):
                return
            best, options = levels.pool.best, self.request.options
            design = list(best.design)
            for station in levels.problem.in_turn if max_models > 1 else ():
                if not (is_raised and levels.problem.tanks[station]):
                    mixed = likely_mixes(
                        levels.problem, best, station, max_models, THOROUGH, self._work.clock
                    )
                    options, numbers = options.extended(mixed.members)
                    design[station] = next(iter(numbers), design[station])
            if options is not self.request.options or not is_raised:
                self.max_models = max_models
            if options is not self.request.options:
                self._offer(options)
                budget = _MIXING_SHARE * self.levels_budget
                levels.try_options(
                    options, tuple(design), budget, self._effort.clock_for(_MIXING_SHARE * share)
                )

    def _offer(self, options: StationOptions, users: Design | None = None) -> None:
        """Go on with these options, and with any later purchases of the user's own pumps."""
        users = users or self.request.user_design
        self.request = replace(self.request, options=options, user_design=users)
        self.serving = [can_serve(options, s, e) for s, e in enumerate(self.envelopes)]

    def _plan_purchases(self, levels: LevelStage, share: float) -> None:
        """Search again with the likeliest plans to buy pumps later, if there are stages."""
        best, options = levels.pool.best, self.request.options
        if not options.study.keys.stage or best.violation or self._work.clock.expired:
            return
        design = list(best.design)
        for station in levels.problem.in_turn:
            options, numbers = options.extended(likely_plans(levels.problem, best, station))
            design[station] = next(iter(numbers), design[station])
        self._offer(options)
        clock = self._effort.clock_for(_MIXING_SHARE * share)
        levels.try_options(options, tuple(design), _MIXING_SHARE * self.levels_budget, clock)
        levels.pool.extend(_MIXING_SHARE * self.levels_budget, clock)
        self._offer(put_off(options, levels.pool.best.design, levels.cost_on_levels)[0])

    def _put_off_on_timetables(self, designs: list[Design]) -> None:
        """With stages and no tanks: these designs, with later purchases."""
        stage, users, keys = self.timetable, self.request.user_design, self.request.study.keys
        assert stage
        budget, clock = self.timetable_budget / _PUT_OFF_TRIES, self._work.clock
        for design in dict.fromkeys(designs if keys.stage else []):
            cost_of = partial(stage.cost_on_timetable, budget=budget, clock=clock)
            options, later = put_off(self.request.options, design, cost_of)
            self._offer(options, later if design == users else None)

    @property
    def fills_tank(self) -> list[bool]:
        """For each station, whether a tank or a delivery lets it pump when it likes."""
        tanks = self.levels.problem.tanks if self.levels else [[]] * len(self.serving)
        pairs = zip(tanks, self.prepared.reach, strict=True)
        return [bool(filled or reach.delivery_lps) for filled, reach in pairs]

    @cached_property
    def _timetable_may_pay(self) -> bool:
        """It needs a station that fills a tank, days that are alike, and time for many runs."""
        assert self.levels
        problem, keys = self.levels.problem, self.request.study.keys
        same_every_day = all(scenario.model.cycle_days == 1 for scenario in problem.scenarios)
        return bool(
            (any(problem.tanks) or keys.schedule.pumps or self._day[0].model.deliveries)
            and same_every_day
            and self._effort.affords(1 - _LEVELS_SHARE)
            and not problem.deliveries
        )

    def _timetable_problem(self, scenarios: list[ScenarioModel]) -> TimetableProblem:
        return TimetableProblem(
            self.request.options, scenarios, self.prepared.reach, self.envelopes, self.serving
        )

    def _without_tanks(self) -> TimetableStage:
        problem, self._usual, starts = initial_solutions(
            self._timetable_problem(self._day), self.request.layout
        )
        self.envelopes = problem.envelopes
        factory = self.prepared.factory
        return TimetableStage(
            self.request, problem, starts, lambda factor, _: factory.models(factor), self._work
        )

    def _from_settled_day(self, levels: LevelStage) -> TimetableStage:
        best, options = levels.pool.best, self.request.options
        steps, scenarios = levels.settled_steps(best), levels.problem.scenarios
        days = [
            None if s.is_emergency else SettledDay.of(s.model, steps[i])
            for i, s in enumerate(scenarios)
        ]
        network, lowest_m = self.request.network, levels.pool.evaluator.lowest_levels_m(best)
        is_filled = np.array(
            [
                any(network.node_ids[t] in tanks for tanks in levels.problem.tanks)
                for t in network.tank_data
            ]
        )
        # An emergency begins at the lowest settled levels, so a timetable may not go under those.
        reserve_m = lowest_m if any(s.is_emergency for s in scenarios) else None

        def opener(factor: float, shift: float) -> list[ScenarioModel]:
            models = levels.with_same_easing(
                self.prepared.factory.models(factor), moved=factor != 1
            )
            return [
                day.opened(scenario, is_filled, shift, reserve_m)
                if day
                else replace(scenario, model=scenario.model.opening_at(lowest_m))
                for day, scenario in zip(days, models, strict=True)
            ]

        problem = self._timetable_problem(opener(1.0, 0.0))
        for may, option in zip(problem.serving, best.design, strict=True):
            may[option] = True
        starts = [
            InitialSolution(
                best.design, hours_by_station(days, problem.scenarios, options, best.design)
            )
        ]
        return TimetableStage(self.request, damped(problem, starts[0]), starts, opener, self._work)

    def _run_timetables(self, stage: TimetableStage, useful: float, share: float) -> None:
        self.timetable = stage
        self.timetable_budget = budget = self._effort.budget(
            self._day[0].model, useful, share, cores=1
        )
        # A timetable seldom calls for other pumps than level controls do.
        keys = self.request.study.keys
        is_flat = all(len(tariff_bands(c.tariff)) == 1 for s in self._day for c in s.connections)
        is_brief = not (keys.search.time_limit or keys.schedule.evaluations)
        same_pumps = (is_flat or is_brief) and bool(self.levels and self.levels.pool.confirmed)
        clock = self._effort.clock_for(
            1 - _ADOPTING_SHARE / (1 - _LEVELS_SHARE) if self.levels else 1.0
        )
        stage.run(budget, clock, same_pumps=same_pumps)

    def on_levels(self, design: Design | None) -> list[LevelCandidate]:
        """The confirmed candidates of one design or of any, best first; else the nearest miss."""
        if self.levels is None:
            return []
        pool = self.levels.pool
        if design is not None:
            return [pool.confirm(design)]
        return pool.confirmed or ([pool.best] if self.timetable is None else [])

    def controls_for(self, design: Design) -> LevelCandidate | None:
        """Level controls that hold for pumps that a timetable chose, if any are found."""
        if self.levels is None or not any(self.levels.problem.tanks):
            return None
        pool = self.levels.pool
        if not (pool.confirmed and pool.best.design == design) and not self._work.clock.interrupted:
            pool.extend(
                _ADOPTING_SHARE / _LEVELS_SHARE * self.levels_budget, self._effort.clock_for(0.5)
            )
            self.levels.adopt(design)
        candidate = pool.confirm(design) if design in pool.by_design else None
        return candidate if candidate and not candidate.violation else None

    def hardened(self, candidate: LevelCandidate) -> LevelCandidate:
        """Its pumps on controls that hold at other demands too, where there is effort to spare."""
        assert self.levels
        budget = _HARDENING_SHARE * self.levels_budget
        affordable = budget > _MIN_HARDENING_RUNS * runs_of_a_day(
            self.levels.searched_model, candidate.solves
        )
        clock, full = self._effort.clock_for(0.5), self._day[0].model
        if clock.seconds_left:  # for the full model to confirm at three demands, and then at one
            affordable &= runs_in(full, clock.seconds_left) > 4 * runs_of_a_day(
                full, candidate.solves
            )
        if candidate.violation or not affordable or self._work.clock.expired:
            return candidate
        return self.levels.hardened(candidate, budget, clock)

    def retuning(self) -> tuple[float, Clock]:
        """The runs of the full model's day, and the time, for better controls for today's pumps."""
        budget = self._effort.budget(
            self._day[0].model, _USEFUL_ON_LEVELS / 2, _LEVELS_SHARE / 2, 2
        )
        return budget, self._effort.clock_for_retuning()

    def timetabled(self, design: Design | None) -> list[tuple[Timetabled, float]]:
        """The feasible timetables of one design or of the best few, with their annual costs."""
        return [(t, rival.cost) for t, rival in self._repriced if design in (None, rival.design)]

    def timetable_cost(self, design: Design) -> float | None:
        """The annual cost of the cheapest timetable for these pumps that keeps every limit."""
        for timetabled, cost in self.timetabled(design):
            assert self.timetable
            if not any(each.run.audit.failures for each in self.timetable.runs(timetabled)):
                return cost
        return None

    def nearest_timetable(self, design: Design | None) -> Timetabled:
        assert self.timetable
        return next(t for t in self.timetable.ranked if design in (None, t.candidate.design))

    @cached_property
    def _repriced(self) -> list[tuple[Timetabled, Rival]]:
        """The search's costs leave out levelling, so the best are priced on their exports."""
        stage, priced = self.timetable, []
        feasible = [each for each in stage.ranked if not each.candidate.violation] if stage else []
        # The audit refuses a station that never pumps, unless it is the user's own.
        feasible = [
            each
            for each in feasible
            if each.candidate.design
            in (self.request.user_design, each.candidate.working_design(self.request.options))
        ]
        for place, each in enumerate(feasible):
            design, model = each.candidate.design, self._day[0].model
            if stage and (place < _REPRICED or design == self.request.user_design):
                runs = stage.runs(each)
                parts = each.problem.weights @ [(r.water_cost, r.demand_charge) for r in runs]
                cost = annual_cost(each.problem.options.capital_cost(design), runs)
                priced.append((each, Rival(design, cost, *parts.tolist())))
            elif not (self.levels or model.demand_charge or any(m.price for m in model.meters)):
                priced.append((each, Rival(design, each.candidate.cost)))
        return sorted(priced, key=lambda pair: pair[1].cost)

    def rivals(self) -> list[Rival]:
        """Every feasible design at the least cost found for it, the cheapest first."""
        rivals = [rival for _, rival in self._repriced]
        if self.levels and self.operation != "timetable":
            pool = self.levels.pool
            feasible = (c for c in pool.by_design.values() if c.judged and not c.violation)
            rivals += [
                Rival(c.design, c.cost, c.water_cost, c.demand_charge)
                for c in (*pool.confirmed, *feasible)
            ]
        rivals.sort(key=lambda rival: rival.cost, reverse=True)
        return sorted({rival.design: rival for rival in rivals}.values(), key=lambda r: r.cost)

    def baseline_runs(self) -> tuple[Design, list[ScenarioRun]] | None:
        """The design of the duty-point rule, as it runs in each scenario."""
        if self.levels:
            baseline = self.levels.baseline
            return (baseline.design, self.levels.runs(baseline)) if baseline else None
        assert self.timetable
        usual = [each for each in self.timetable.ranked if each.candidate.design in self._usual]
        usual.sort(
            key=lambda each: (each.candidate.violation, self._usual.index(each.candidate.design))
        )
        return (usual[0].candidate.design, self.timetable.runs(usual[0])) if usual else None

    @property
    def scenarios_as_judged(self) -> list[ScenarioModel]:
        """With the eased limits, and settled where there are tanks."""
        return self.levels.problem.scenarios if self.levels else self._day

    @property
    def designs_tried(self) -> int:
        designs = self.levels.pool.tried if self.levels else set()
        return len(
            designs
            | {t.candidate.design for t in (self.timetable.ranked if self.timetable else ())}
        )

    @property
    def solves(self) -> int:
        solves = self.prepared.envelope_solves + sum(
            run.solves for run in self.prepared.today if run
        )
        solves += self.levels.pool.solves if self.levels else 0
        return solves + sum(
            run.solves for run in (self.timetable.outcomes if self.timetable else ())
        )

    def histories(self, *, on_levels: bool) -> list[list[tuple[int, float]]]:
        """For each independent run, the effort at each gain and the least cost by then."""
        if on_levels and self.levels:
            return [self.levels.pool.history]
        return [run.history for run in (self.timetable.outcomes if self.timetable else ())]

    def run_costs(self, refused: set[Design]) -> list[float | None]:
        """Of each independent timetable run's best design that the audit did not refuse."""
        return [
            next(
                (c.cost for c in run.candidates if not c.violation and c.design not in refused),
                None,
            )
            for run in (self.timetable.outcomes if self.timetable else ())
        ]
