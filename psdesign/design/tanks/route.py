"""The route to a design with storage: envelopes, the joint search, comparisons and export."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from psdesign.audit.acceptance import Export, export_names, first_failure
from psdesign.audit.export_audit import Audit, UserModel
from psdesign.design.alternatives import alternative, alternatives
from psdesign.design.problem import DesignProblem
from psdesign.design.result import design_fields
from psdesign.design.search import AuditedDesign, Findings
from psdesign.design.tanks import comparisons
from psdesign.design.tanks.advice import drawdown_warnings, storage_warnings
from psdesign.design.tanks.bound import lower_bound
from psdesign.design.tanks.comparisons import Baseline
from psdesign.design.tanks.describe import Operated
from psdesign.design.tanks.envelope import can_serve, get_envelopes
from psdesign.design.tanks.initial_solutions import initial_solutions
from psdesign.design.tanks.problem import (
    Candidate,
    CandidateEvaluator,
    InitialSolution,
    TankDesignProblem,
)
from psdesign.design.tanks.reach import reaches
from psdesign.design.tanks.scenario_models import fit, scenario_models
from psdesign.design.tanks.search import TankSearchRun, operate, run_search
from psdesign.errors import InfeasibleError, some
from psdesign.network.controls.reading import reacting_rules
from psdesign.results.common import Notice, notices_of
from psdesign.results.design import Convergence, Envelope, SensitivityRow, Storage
from psdesign.scheduling.describe import (
    fine_step_warnings,
    spill_warnings,
    tank_levels,
    unscheduled_warnings,
)
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.nearest_miss import explain
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.station.options import NOT_BUILT, Design, StationOptions
from psdesign.work import Clock, TaskProgress, Work

_USUAL_S = 45  # for each run, where neither a time nor a budget is given
_USEFUL = 120_000  # evaluations for each station; a small network gains nothing from more
_LEAST = 1_500  # and a large one needs about this many
_SIDE_SHARE = 0.14  # of the effort, for the demand's sensitivity
_MAX_RIVALS = 12
_MAX_AUDITED = 5


class TankRoute:
    """The DesignSearch for a network in which tanks, or other reservoirs, set heads too."""

    def __init__(self, request: DesignProblem, work: Work) -> None:
        layout, options = request.layout, request.options
        self._layout, self._request, self._work = layout, request, work
        study = request.study.scheduled_with(timing="hourly")
        scenarios = scenario_models(study, request.network, layout)
        reach = reaches(scenarios[0].model.network, layout)
        envelopes, _, self._solves = get_envelopes(
            scenarios, reach, layout.ids, request.maps_folder, work
        )
        serving = [can_serve(options, s, envelope) for s, envelope in enumerate(envelopes)]
        for envelope, own in zip(envelopes, serving, strict=True):
            if not own.any():
                raise _beyond_catalog(options, envelope, scenarios[0].model)
        scenarios = scenario_models(
            study, request.network, layout, gravity=[e.by_gravity for e in envelopes]
        )
        self._problem, self._usual, self._starts = initial_solutions(
            TankDesignProblem(options, scenarios, reach, envelopes, serving), layout
        )
        self._seed, self._budget = study.keys.search.seed, self._budget_of_a_run()
        self._refused: set[Design] = set()
        self._first_failure: tuple[SimulatedRun, Audit] | None = None
        self._user, self._tried = UserModel(request.study.network.original), 0
        self.notices = [
            *storage_warnings(request.study, request.network, layout),
            *unscheduled_warnings(scenarios[0].model),
        ]

    def _budget_of_a_run(self) -> float:
        problem, keys, left = self._problem, self._request.study.keys, self._work.clock.seconds_left
        if keys.schedule.evaluations:
            return keys.schedule.evaluations / keys.search.runs
        day = first_day(fit(problem.scenarios[0], problem.options, self._usual[0]).model)
        useful = _USEFUL * len(self._layout.sites)
        if left:  # the clock should end it, even on a fast machine
            return min(day.evaluations_in(2 * left), 3 * useful)
        return max(min(day.evaluations_in(_USUAL_S), useful), _LEAST)

    def candidates(self) -> Iterator[AuditedDesign]:
        """The user's own pumps if there are any, or else the best few designs."""
        users = self._user_candidate()
        if users and first_failure((audited := self._audited(users)).exports):
            yield audited
            return
        self._outcomes = self._search()
        found = [candidate for outcome in self._outcomes for candidate in outcome.candidates]
        found += self._without_idle_stations(sorted(found, key=Candidate.rank)[:_MAX_AUDITED])
        found += [users] if users else []
        candidates = {t.design: t for t in sorted(found, key=Candidate.rank, reverse=True)}
        self._ranked = sorted(candidates.values(), key=Candidate.rank)
        self._work.tell("Verifying in EPANET")
        self._baseline = comparisons.conventional(
            self._problem, [candidates[d] for d in self._usual if d in candidates]
        )
        for candidate in [candidates[users.design]] if users else self._ranked[:_MAX_AUDITED]:
            if self._refused and candidate.violation:
                break
            audited = self._audited(candidate)
            if self._baseline and not users and not first_failure(audited.exports):
                audited = self._cheaper_baseline(self._baseline) or audited
            yield audited
            self._refused.add(candidate.design)

    def findings(self, chosen: AuditedDesign) -> Findings:
        candidate, operated = self._last
        fields, is_users = (
            design_fields(self._request, chosen),
            self._request.user_design is not None,
        )
        candidate.cost = fields["annual_cost"]
        feasible = [
            other
            for other in self._ranked
            if not other.violation
            and other.design not in self._refused
            and (is_users or other.cost >= candidate.cost)
        ]
        compared = self._comparisons(candidate, feasible, self._baseline)
        sensitivity = self._sensitivity(candidate, feasible)
        if self._work.clock.interrupted:
            message = (
                f"{self._work.clock.stopped_by} stopped the search. This is the best design found "
                "by then."
            )
            self.notices.append(Notice("stopped", message))
        days = [each.run for each in operated if each.scenario.days]
        self.notices += drawdown_warnings(days)
        if set_aside := self._problem.scenarios[0].set_aside:
            message = f"The exported model does without these controls: {some(set_aside, 6)}."
            self.notices.append(Notice("controls", message))
        if not self._work.clock.expired and days[0].tanks:
            self.notices += fine_step_warnings(days[0])
        self.notices += spill_warnings(
            {n: each.run for n, each in zip(chosen.exports, operated, strict=True)}
        )
        storage = self._storage(fields, self._outcomes, operated, len(self._ranked))
        return Findings(
            claim=("These are your own pumps. " if is_users else "") + _claim(storage),
            hydraulic_solves=self._solves + sum(outcome.solves for outcome in self._outcomes),
            sensitivity=sensitivity,
            convergence=[
                Convergence(evaluations=[n for n, _ in o.history], costs=[c for _, c in o.history])
                for o in self._outcomes
            ],
            storage=storage,
            **compared,
        )

    def refusal(self, nearest_miss: AuditedDesign, path: Path) -> str:
        assert self._first_failure
        run, audit = self._first_failure
        lead = (
            f"No feasible design was found for '{run.name}' among the {self._tried} tried"
            if self._request.user_design is None
            else f"No way was found to run these pumps for '{run.name}'"
        )
        kept = [self._request.network.link_ids[pump] for pump in self._layout.kept_pumps]
        more = (
            f" (pump {some(kept)} is kept as it is unless a [[station]] names it)" if kept else ""
        )
        return (
            f"{lead}, which does not show that there is none. {explain(run, audit)} That model is "
            f"in {path}. Ease the limits, name more stations{more}, add models to the catalog, or "
            "allow more time."
        )

    def _user_candidate(self) -> Candidate | None:
        design = self._request.user_design
        if design is None:
            return None
        self._work.tell("Running your pumps")
        clock = self._work.clock.within((self._work.clock.seconds_left or 0) / 4)
        return operate(self._problem, design, None, self._budget / 4, (self._seed,), clock)

    def _search(self) -> list[TankSearchRun]:
        work, runs = self._work, self._request.study.keys.search.runs
        share = 1 - _SIDE_SHARE * self._request.with_sensitivity
        waves = 1 if work.on_cluster else -(-runs // work.jobs)
        seconds = share * (work.clock.seconds_left or 0) / waves
        tasks = [
            (
                self._problem,
                self._starts,
                self._budget,
                (self._seed, run),
                work.clock,
                seconds,
                progress,
            )
            for run, progress in enumerate(work.task_progress("Sizing and scheduling", runs))
        ]
        work.tell("Sizing and scheduling")
        outcomes = list(work.each(_timed_search, tasks, remote=True))
        self._tried = len(
            {candidate.design for outcome in outcomes for candidate in outcome.candidates}
        )
        return outcomes

    def _without_idle_stations(self, candidates: list[Candidate]) -> list[Candidate]:
        """Those that build a station which never runs, tried again without it."""
        problem, found = self._problem, []
        evaluator = CandidateEvaluator(problem, np.random.default_rng(self._seed), Clock())
        for candidate in candidates:
            timetables = list(zip(candidate.scored, candidate.columns, strict=True))
            design = tuple(
                option
                if any(
                    scored.timetable.speeds[:, columns[s]].any() for scored, columns in timetables
                )
                or not problem.options.allowed[s, NOT_BUILT]
                else NOT_BUILT
                for s, option in enumerate(candidate.design)
            )
            if design != candidate.design:
                found.append(evaluator.start(design, candidate))
        return found

    def _audited(
        self, candidate: Candidate, runs: Mapping[int, SimulatedRun] | None = None
    ) -> AuditedDesign:
        def audit(index: int) -> tuple[Operated, Audit]:
            operated = Operated(self._problem, candidate, index, (runs or {}).get(index))
            return operated, operated.audit(self._user)

        audited = self._work.map(audit, [(index,) for index in range(len(self._problem.scenarios))])
        self._last = candidate, [operated for operated, _ in audited]
        failures = ((operated.run, audit) for operated, audit in audited if audit.failures)
        self._first_failure = self._first_failure or next(failures, None)
        names = export_names("design", [operated.scenario.name for operated, _ in audited])
        scenarios = [operated.operation(self._layout) for operated, _ in audited]
        first = scenarios[0]
        return AuditedDesign(
            design=candidate.design,
            exports={n: Export(o.run.text, a) for n, (o, a) in zip(names, audited, strict=True)},
            scenarios=scenarios,
            pump_ids=audited[0][0].fitted.installed,
            stated_kwh=sum(p.shaft_kw for periods in first.stations for p in periods)
            + first.kept_shaft_kw.sum(),
        )

    def _cheaper_baseline(self, baseline: Baseline) -> AuditedDesign | None:
        """The baseline as the design, if it passes the audit and the search found none as cheap."""
        problem, best = self._problem, self._last
        days = zip(problem.weights, best[1], strict=True)
        best_cost = problem.capital_cost(best[0].design) + sum(
            w * o.run.daily_cost for w, o in days
        )
        if (
            not baseline.meets_criteria
            or comparisons.unlevelled_cost(problem, baseline) >= best_cost
        ):
            return None
        audited = self._audited(replace(baseline.candidate), baseline.runs)
        if first_failure(audited.exports):
            self._last = best
            return None
        message = (
            "The search found no timetable as cheap as the baseline, so the baseline's pumps and "
            "their level switches are the design."
        )
        self.notices.append(Notice("method", message))
        return audited

    def _comparisons(
        self, chosen: Candidate, feasible: list[Candidate], usual: Baseline | None
    ) -> dict[str, Any]:
        options = self._problem.options
        baseline, warnings = comparisons.describe_baseline(
            self._problem, usual, chosen, is_rival=self._request.user_design is None
        )
        self.notices += notices_of("baseline", warnings)
        if self._request.user_design is None:
            return {
                "baseline": baseline,
                "alternatives": alternatives(options, [chosen, *feasible]),
            }
        sound = [usual.candidate] if usual and baseline and baseline.meets_criteria else []
        best = min([chosen, *feasible, *sound], key=lambda candidate: candidate.cost)
        return {
            "baseline": baseline,
            "optimum": alternative(options, best, chosen, "The least-cost design found"),
        }

    def _sensitivity(self, chosen: Candidate, feasible: list[Candidate]) -> list[SensitivityRow]:
        if not self._request.with_sensitivity:
            return []
        self._work.tell("Sensitivity")
        problem, rivals = self._problem, [chosen, *feasible[:_MAX_RIVALS]]
        water = [0.0] * len(rivals)
        if any(meter.price for meter in problem.scenarios[0].model.meters):
            days = np.flatnonzero(problem.weights).tolist()
            water = [
                sum(problem.weights[i] * Operated(problem, t, i).run.water_cost for i in days)
                for t in rivals
            ]
        rows = comparisons.repriced(problem, chosen, rivals, water)
        moved = comparisons.with_demand_moved(
            problem,
            self._request.network,
            self._layout,
            chosen,
            _SIDE_SHARE * self._budget,
            self._work,
        )
        return [*moved, *rows]

    def _cost_of(self, outcome: TankSearchRun) -> float | None:
        """Of a run's best design, leaving out any that EPANET did not confirm."""
        sound = (t for t in outcome.candidates if not t.violation and t.design not in self._refused)
        return next((candidate.cost for candidate in sound), None)

    def _storage(
        self,
        fields: dict[str, Any],
        outcomes: list[TankSearchRun],
        operated: list[Operated],
        tried: int,
    ) -> Storage:
        problem, costs = (
            self._problem,
            (fields[name] for name in ("capex", "annual_cost")),
        )
        return Storage(
            tanks=[levels for own in operated for levels in tank_levels(own.run)],
            envelopes=problem.envelopes,
            options_offered=problem.options.allowed.sum(),
            options_kept=np.sum(problem.serving),
            designs_tried=tried,
            run_costs=[self._cost_of(outcome) for outcome in outcomes],
            lower_bound=lower_bound(problem, self._layout),
            keeping=comparisons.keeping(
                problem, self._layout, [own.run for own in operated if own.scenario.days], *costs
            ),
        )


def _timed_search(
    problem: TankDesignProblem,
    starts: list[InitialSolution],
    budget: float,
    seed: tuple[int, ...],
    clock: Clock,
    seconds: float,
    progress: TaskProgress,
) -> TankSearchRun:
    """A run's share of the time starts when the run does."""
    return run_search(problem, starts, budget, seed, clock.within(seconds), progress=progress)


def _claim(storage: Storage) -> str:
    costs = [cost for cost in storage.run_costs if cost is not None]
    said = (
        "Not proven optimal: with storage there is no proof, and this is the best of "
        f"{storage.designs_tried} designs scheduled."
    )
    if len(costs) > 1 and min(costs) > 0:
        said += (
            f" {len(costs)} independent runs ended within {max(costs) / min(costs) - 1:.1%} of "
            "each other."
        )
    if storage.lower_bound:
        said += (
            f" No design can cost less than {storage.lower_bound:,.0f} a year, a loose bound that "
            "leaves out friction."
        )
    return said


def _beyond_catalog(
    options: StationOptions, envelope: Envelope, model: ScheduleModel
) -> InfeasibleError:
    """Envelopes are traced at a few extremes, so only a lack of head is shown for sure."""
    show, strongest = (
        options.study.units.show,
        max(options.catalog.models, key=lambda model: model.shutoff_head_m),
    )
    lift = np.interp(envelope.required_flow_lps, envelope.most_flow_lps, envelope.lift_m)
    must_refill = (model.bands.end_m >= model.bands.initial_m).all()
    min_lift_m = envelope.lift_m[int(np.argmax(np.array(envelope.most_flow_lps) > 0))]
    old = [link for site in model.intent.sites for link in site.replaced]
    assumed = any(rule.tests("link", old) for rule in reacting_rules(model.network.text))
    shown = must_refill and not assumed and strongest.shutoff_head_m < min_lift_m
    lead = "No design is feasible" if shown else "No feasible design was found"
    return InfeasibleError(
        f"{lead}. Station {envelope.station} alone must supply "
        f"{show(envelope.required_flow_lps, 'flow')} on average, which takes a lift of at least "
        f"{show(lift, 'length')}, and no pumps on offer give that. The highest shut-off head in "
        f"the catalog is {show(strongest.shutoff_head_m, 'length')} ({strongest.name}). Add "
        "larger or stronger models, or raise max_duty.",
        "infeasible" if shown else "none found",
    )
