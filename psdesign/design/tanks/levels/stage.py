"""The stage of a design job that works on levels: its limits, its search, and its exports."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psdesign.design.problem import DesignProblem
from psdesign.design.sensitivity import Assessment, Change
from psdesign.design.tanks.baseline import by_duty_point, enlarged
from psdesign.design.tanks.levels.guide import Guide, Search
from psdesign.design.tanks.levels.pool import CandidatePool
from psdesign.design.tanks.levels.problem import (
    Bar,
    LevelCandidate,
    LevelEvaluator,
    LevelProblem,
    Setup,
)
from psdesign.design.tanks.levels.search import LevelSearch
from psdesign.design.tanks.levels.starts import (
    baseline_setup,
    feeds_only_reservoirs,
    first_setups,
    seen_today,
    switching_tanks,
)
from psdesign.design.tanks.output.describe import ScenarioRun
from psdesign.design.tanks.preparation import Preparation
from psdesign.design.tanks.scenario_models import ScenarioModel, fit
from psdesign.jit import Flags
from psdesign.results.common import HeldLimit
from psdesign.results.design import Feasibility
from psdesign.scheduling.levels.controls import LevelControl
from psdesign.scheduling.levels.do_no_harm import eased, eased_like, flaws_of, held_limits
from psdesign.scheduling.levels.settling import endings_s
from psdesign.scheduling.levels.simulator import with_controls
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.scheduling.tank_bands import MAX_REGULATED_FALL
from psdesign.simulation.recording import Recording
from psdesign.station.choices.options import NOT_BUILT, Design, StationOptions
from psdesign.units import DAY_S
from psdesign.work import Clock, TaskProgress, Work

DEMAND_CHANGES = (-0.1, 0.1)  # at which the chosen controls are tried too
_HARDENING_COST = 0.005  # the share of the annual cost that holding at those may add
_STAGE = "Sizing on levels"
_STRICT_SHARE = 0.35  # of the effort, to look for a design that mends all that ample pumps mend
_DELIVERED = 0.99  # of today's mean flow, at a station that only feeds a reservoir
_TRY_SHARE = 0.1  # of the effort that is allowed, for one design that is only being tried
_BASELINE_TRIES = 4
_RIVALS = 3
_MOVED_DEMAND_M = 1.0  # a junction that is held to today's pressure may lose this at other demands


class LevelStage:
    """Finds pumps and level controls, easing what no station can mend."""

    def __init__(
        self, request: DesignProblem, prepared: Preparation, serving: list[Flags], work: Work
    ) -> None:
        self._prepared, self._serving, self._work = prepared, serving, work
        self._strict = prepared.factory.models(on_levels=True)
        tanks, zones = switching_tanks(
            self._strict[0].model.network, request.layout, prepared.envelopes
        )
        self._seen_today = seen_today(prepared.today)
        deliveries, today = {}, self._seen_today[0]
        for station, site in enumerate(request.layout.sites):
            if prepared.reach[station].delivery_lps:
                continue  # the study says what it must deliver
            if today and today.mean_lps[station] and feeds_only_reservoirs(request.network, site):
                deliveries[station], tanks[station] = today.hourly[station], []
                zones[zones == station] = -1
        self._delivered_lps = {s: _DELIVERED * today.mean_lps[s] for s in deliveries if today}
        self.problem = LevelProblem(
            request.options,
            self._strict,
            prepared.reach,
            prepared.envelopes,
            tanks,
            zones,
            deliveries,
        )
        self._solver_options: dict[str, float] = {}
        self.baseline: LevelCandidate | None = None
        self._first = first_setups(self.problem, self._seen_today)
        self._damp(self._first[0])
        self.guide = Guide.of(self.problem, self._first[:2], work) if request.reduce else None

    @property
    def searched_model(self) -> ScheduleModel:
        """The first scenario, on the model that the search runs."""
        model = self.problem.scenarios[0].model
        return replace(model, reduction=self.guide.reductions[0]) if self.guide else model

    def run(self, budget: float, clock: Clock) -> None:
        """Search, in about `budget` runs of a day. `self.pool` then holds the candidates."""
        self._work.tell(_STAGE)
        self.pool = pool = CandidatePool(
            self.problem, self._work, budget, clock, *self._work.task_progress(_STAGE, 1)
        )
        today, starts = self._prepared.today, self._first
        if any(flags.any() for run in today if run for flags in flaws_of(run.model, run.steps)):
            ample = pool.evaluate(starts[:3], keep_steps=True)
            self._ease(ample, leniently=False)
            _search(self.guide, pool, _until_feasible, starts, _STRICT_SHARE)
            starts = [each.setup for each in pool.ranked()[:2]] + starts * bool(self.guide)
            if not pool.confirmed and not clock.interrupted:
                self._ease(ample, leniently=True)
        usual: list[Setup] = []

        def search(searched: CandidatePool, until_share: float) -> None:
            if not usual and not clock.interrupted and (searched.confirmed or not clock.expired):
                usual.append(self._usual_setup(searched))
            _improve(searched, until_share)

        _search(self.guide, pool, search, starts)
        self.baseline = next((c for c in pool.evaluate(usual) if np.isfinite(c.cost)), None)

    def tune_rivals(self, budget: float, clock: Clock) -> None:
        """Give the next best designs, and the best with no drives, good controls of their own."""
        searched = (self.guide and self.guide.searched) or self.pool
        searched.extend(budget, clock)
        searched.progress = self.pool.progress = self._work.task_progress(
            "Tuning the alternatives", 1
        )[0]
        options, best = searched.problem.options, self.pool.best
        rivals = [each for each in searched.ranked() if each.design != best.design][:_RIVALS]
        for place, rival in enumerate(rivals, 1):
            searched.polish(searched.lineage_of(rival), place / len(rivals) / 4)
        found = [searched.best_of(rival.design) for rival in rivals]
        if options.variable[list(best.design)].any() and not clock.expired:
            problem = replace(searched.problem, drives=False)
            starts = first_setups(problem, best.observations)[:1:-1]  # the estimate's, and ample
            if not any(options.variable[list(setup.design)].any() for setup in starts):
                fixed = searched.branch(problem, 1 - searched.share_used, 0.0)
                _search(None, fixed, _improve, starts, 0.5)
                _polish(fixed, 1.0)
                self.pool.absorb(fixed)
                found.append(fixed.best)
        self.pool.evaluate([each.setup for each in found if not each.violation])
        self.pool.progress = TaskProgress()

    def try_options(
        self, options: StationOptions, design: Design, budget: float, clock: Clock
    ) -> None:
        """Search on with more options, beginning with a design that has some of them."""
        self.offer(options)
        self.pool.extend(budget, clock)
        self.adopt(design, 0.4)
        starts = [self.pool.best.setup, self.pool.by_design[design].setup]
        _search(self.guide, self.pool, _improve, starts)

    def adopt(self, design: Design, until_share: float = 1.0) -> None:
        """Find controls for pumps that were chosen elsewhere, starting from the best's."""

        def search(searched: CandidatePool, share: float) -> None:
            LevelSearch(searched).adopt(design, share)

        _search(self.guide, self.pool, search, [self.pool.best.setup], until_share, design)

    def offer(self, options: StationOptions) -> None:
        """Go on with these options, which extend the earlier ones."""
        if options is not self.problem.options:
            self.problem = replace(self.problem, options=options)
            self.pool.problem, self.pool.evaluator = self.problem, LevelEvaluator(self.problem)

    def cost_on_levels(self, options: StationOptions, design: Design) -> float:
        """A design's annual cost after a short tuning; infinite if no controls were found."""
        self.offer(options)
        if design not in self.pool.by_design:
            self.adopt(design, min(self.pool.share_used + _TRY_SHARE, 1.0))
        candidate = self.pool.confirm(design)
        return np.inf if candidate.violation else candidate.cost

    def _damp(self, setup: Setup) -> None:
        """Choose solver options with which EPANET balances the first days of a typical run."""
        fitted = fit(self._strict[0], self.problem.options, setup.design)
        model = with_controls(fitted.model.cut_to(3 * DAY_S), setup.switches(fitted, 0))
        self._solver_options = dict(model.damping_for(None))
        self._strict = self._prepared_for_runs(self._strict)
        self.problem = replace(self.problem, scenarios=self._strict)

    def _prepared_for_runs(self, scenarios: Sequence[ScenarioModel]) -> list[ScenarioModel]:
        """With the solver options, each tank's allowed fall, and today's deliveries."""
        changed = []
        for scenario in scenarios:
            model = scenario.model.with_solver_options(self._solver_options)
            filled = {tank for tanks in self.problem.tanks for tank in tanks}
            is_filled = [model.network.node_ids[node] in filled for node in model.network.tank_data]
            max_fall = np.where(is_filled, model.bands.max_fall, MAX_REGULATED_FALL)
            model = replace(model, bands=replace(model.bands, max_fall=max_fall))
            if not scenario.is_emergency:
                meters = (
                    m._replace(min_mean_lps=self._delivered_lps.get(s, 0.0))
                    for s, m in enumerate(model.meters)
                )
                model = replace(model, meters=tuple(meters))
            changed.append(replace(scenario, model=model))
        return changed

    def _ease(self, ample: Sequence[LevelCandidate], *, leniently: bool) -> None:
        """Hold the flawed places to what they get today, and start the search afresh."""
        scenarios = list(self._strict)
        for index, (scenario, today) in enumerate(
            zip(self._strict, self._prepared.today, strict=True)
        ):
            if today:
                runs: list[Recording] = [c.steps[index] for c in ample if c.observations[index]]
                model = eased(
                    scenario.model,
                    today.steps,
                    runs,
                    leniently=leniently,
                    pressures=not scenario.has_own_pressure,
                )
                scenarios[index] = replace(scenario, model=model)
        for index, scenario in enumerate(scenarios):
            if scenario.is_emergency:
                model = eased_like(
                    scenario.model,
                    self._strict[0].model,
                    scenarios[0].model,
                    pressures=not scenario.has_own_pressure,
                )
                scenarios[index] = replace(scenario, model=model)
        self.problem = replace(self.problem, scenarios=scenarios)
        self.pool.restart(self.problem)

    def with_same_easing(
        self, scenarios: Sequence[ScenarioModel], *, moved: bool
    ) -> list[ScenarioModel]:
        """The scenarios made in another way, or at a `moved` demand, with the eased limits."""
        slack_m = _MOVED_DEMAND_M if moved else 0.0
        return [
            replace(new, model=eased_like(new.model, strict.model, lowered.model, slack_m))
            for new, strict, lowered in zip(
                scenarios, self._strict, self.problem.scenarios, strict=True
            )
        ]

    @property
    def held(self) -> list[HeldLimit]:
        """The places that are held to what they get today."""
        names, first = self.problem.options.stations, self._strict[0].name
        held = [
            HeldLimit(id=names[s], scenario=first, kind="delivery", mean_flow_lps=lps)
            for s, lps in self._delivered_lps.items()
        ]
        for strict, lowered in zip(self._strict, self.problem.scenarios, strict=True):
            held += held_limits(strict.name, strict.model, lowered.model)
        return held

    def _usual_setup(self, pool: CandidatePool) -> Setup:
        """The duty-point rule on the usual switches, with its duties raised until it works."""
        problem, envelopes, tried = pool.problem, pool.problem.envelopes, []
        seen = pool.best.observations
        for attempt in range(_BASELINE_TRIES):
            design = by_duty_point(
                problem.options, self._serving, envelopes, problem.scenarios[0], drives=False
            )
            tried += pool.evaluate([baseline_setup(problem, design, seen)])
            no_nearer = (
                attempt
                and tried[-1].violation > 0.9 * tried[-2].violation
                and tried[-1] is not tried[-2]
            )
            if not tried[-1].violation or no_nearer or pool.share_used > 0.25:
                break
            # Larger pumps come first. Only the last try builds where the rule saw no need.
            only_built = any(design) and attempt < _BASELINE_TRIES - 2
            envelopes = [
                envelope if only_built and option == NOT_BUILT else enlarged(envelope)
                for envelope, option in zip(envelopes, design, strict=True)
            ]
        return min(tried, key=lambda candidate: candidate.violation).setup

    def hardened(self, chosen: LevelCandidate, budget: float, clock: Clock) -> LevelCandidate:
        """The same pumps on controls that also hold at other demands, if that costs little.

        The cheapest controls often call in the lag pumps, or full speed, too late for that.
        """
        if any(
            isinstance(control, tuple) and not isinstance(control, LevelControl)
            for control in chosen.setup.controls
        ):
            return chosen  # a clock table cannot follow another demand
        moved = [self.at_demand(1 + change, days_only=True).scenarios for change in DEMAND_CHANGES]
        heaviest = max(range(len(moved[0])), key=lambda day: moved[0][day].daily_m3)
        extra = [replace(scenarios[heaviest], days=0.0) for scenarios in moved]
        problem = replace(self.problem, scenarios=[*self.problem.scenarios, *extra])
        pool = CandidatePool(problem, self._work, budget, clock)
        _search(self._guide_for(problem), pool, _mend, [chosen.setup])
        self.pool.solves += pool.solves
        if not pool.confirmed or pool.best.setup == chosen.setup:
            return chosen
        harder = self.pool.evaluator.evaluate(pool.best.setup, Bar())
        rivals = [
            c.cost
            for c in self.pool.by_design.values()
            if c.judged and not c.violation and c.design != chosen.design
        ]
        rivals += [self.baseline.cost] if self.baseline and not self.baseline.violation else []
        max_cost = min(
            [
                chosen.cost + _HARDENING_COST * abs(chosen.cost),
                *(c for c in rivals if c >= chosen.cost),
            ]
        )
        return harder if not harder.violation and harder.cost <= max_cost else chosen

    def runs(
        self, candidate: LevelCandidate, suffix: str = "", problem: LevelProblem | None = None
    ) -> list[ScenarioRun]:
        """Each scenario's exported model as EPANET runs it, with `suffix` after its name."""
        problem = problem or self.problem

        def run(index: int, scenario: ScenarioModel) -> ScenarioRun:
            if scenario.is_emergency:
                scenario = self.pool.evaluator.at_lowest_levels(scenario, candidate)
            fitted = fit(scenario, problem.options, candidate.design)
            model = with_controls(fitted.model, candidate.setup.switches(fitted, index))
            if model.settle_s:
                model = model.cut_to(
                    candidate.ends_s[index] if candidate.ends_s else endings_s(model.cycle_days)[0]
                )
            planned_cost = candidate.daily_costs.get(index) if problem is self.problem else None
            return ScenarioRun(
                scenario, fitted, SimulatedRun(model, None, scenario.name + suffix), planned_cost
            )

        return self._work.map(run, list(enumerate(problem.scenarios)))

    def at_demand(self, factor: float, *, days_only: bool = False) -> LevelProblem:
        """The problem with every demand moved by a factor."""
        scenarios = self._prepared_for_runs(self._prepared.factory.models(factor, on_levels=True))
        scenarios = self.with_same_easing(scenarios, moved=True)
        return replace(self.problem, scenarios=[s for s in scenarios if s.days or not days_only])

    def assess(
        self, change: Change, chosen: LevelCandidate, budget: float, clock: Clock
    ) -> Assessment:
        """At another demand: the chosen pumps with their controls retuned, and the best pumps."""
        if clock.expired:
            return Assessment(change)
        work = replace(self._work, jobs=1, progress=None)
        pool = CandidatePool(self.at_demand(change.demand_factor), work, budget, clock)
        guide = self._guide_for(pool.problem)
        _search(guide, pool, _polish, [chosen.setup], 0.4)
        _search(guide, pool, _improve, [pool.best.setup])
        given_up: Feasibility = "none found" if pool.share_used < 1 else "not assessed"
        same = next((c for c in pool.confirmed if c.design == chosen.design), None)
        same = same or pool.by_design[chosen.design]
        holds, best = (
            same.judged and not same.violation,
            pool.confirmed[0] if pool.confirmed else None,
        )
        return Assessment(
            change,
            chosen_cost=same.cost if holds else None,
            best=min(best or same, same, key=LevelCandidate.rank) if best or holds else None,
            status="feasible" if holds else given_up,
            best_status="feasible" if best or holds else given_up,
        )

    def _guide_for(self, problem: LevelProblem) -> Guide | None:
        return self.guide.like(problem.scenarios) if self.guide else None

    def settled_steps(self, candidate: LevelCandidate) -> dict[int, Recording]:
        """A candidate's week after settling, by scenario."""
        evaluator = LevelEvaluator(self.problem)
        return evaluator.evaluate(
            candidate.setup, Bar(confirm_under=-np.inf), keep_steps=True
        ).steps


def _search(
    guide: Guide | None, pool: CandidatePool, search: Search, starts: Sequence[Setup],
    until_share: float = 1.0, design: Design | None = None,
) -> None:  # fmt: skip
    """Make a search from `starts`: on the reduced models where there are some."""
    if guide:
        return guide.search(pool, search, starts, until_share, design)
    pool.begin_with(starts)
    search(pool, until_share)


def _improve(pool: CandidatePool, until_share: float) -> None:
    LevelSearch(pool).run(until_share)


def _until_feasible(pool: CandidatePool, until_share: float) -> None:
    LevelSearch(pool).run(until_share, until_feasible=True)


def _mend(pool: CandidatePool, until_share: float) -> None:
    """Polish the best, unless the search began with one that holds."""
    if not pool.confirmed or len(pool.history) > 1:
        _polish(pool, until_share)


def _polish(pool: CandidatePool, until_share: float) -> None:
    pool.polish(pool.lineage_of(pool.best), until_share)
