"""The whole design job for a network with storage, from envelopes to a verified result."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from psdesign.api.advice import drawdown_warnings, storage_warnings, unscheduled_warnings
from psdesign.api.run_folder import UNCONFIRMED_FILE
from psdesign.audit.export_audit import Audit, UserModel, verification
from psdesign.audit.failures import replaced_warning
from psdesign.design.direct.describe import alternative, alternatives
from psdesign.design.direct.job import Designed, Request
from psdesign.design.direct.verification import file_names
from psdesign.design.tanks import comparisons
from psdesign.design.tanks.bound import lower_bound
from psdesign.design.tanks.comparisons import Baseline
from psdesign.design.tanks.describe import Operated, design_fields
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
from psdesign.files import write_file
from psdesign.network.controls.reading import reacting_rules
from psdesign.network.sites import Layout
from psdesign.network.source import Source
from psdesign.results.design import Convergence, Envelope, SensitivityRow, Storage
from psdesign.scheduling.describe import (
    fine_step_warnings,
    spill_warnings,
    tank_levels,
)
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.nearest_miss import explain
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.scheduling.tank_bands import with_headroom
from psdesign.station.options import NOT_BUILT, Design, StationOptions
from psdesign.work import Clock, Work

_USUAL_S = 45  # for each run, where neither a time nor a budget is given
_USEFUL = 120_000  # evaluations for each station; a small network gains nothing from more
_LEAST = 1_500  # and a large one needs about this many
_SIDE_SHARE = 0.14  # of the effort, for the demand's sensitivity
_MAX_RIVALS = 12
_MAX_AUDITED = 5


def design_with_storage(
    source: Source, layout: Layout, options: StationOptions, request: Request, work: Work
) -> Designed:
    headroom, whole = with_headroom(source.network, source.study), work.clock
    if not headroom:
        return _Job(source, layout, options, request, work).run()
    with contextlib.suppress(InfeasibleError):
        work.clock = whole.within((whole.seconds_left or 0) / 2)
        return _Job(source, layout, options, request, work).run()
    work.clock, (study, warning) = whole, headroom
    designed = _Job(replace(source, study=study), layout, options, request, work).run()
    return replace(designed, warnings=[warning, *designed.warnings])


class _Audited(NamedTuple):
    """A design's run and audit in each scene."""

    candidate: Candidate
    operated: list[Operated]
    audits: list[Audit]

    @property
    def failed(self) -> tuple[SimulatedRun, Audit] | None:
        pairs = zip(self.operated, self.audits, strict=True)
        return next(((operated.run, audit) for operated, audit in pairs if audit.failures), None)


class _Job:
    def __init__(
        self, source: Source, layout: Layout, options: StationOptions, request: Request, work: Work
    ) -> None:
        self._source, self._layout, self._request, self._work = source, layout, request, work
        study = source.study.scheduled_with(timing="hourly")
        scenarios = scenario_models(study, source.network, layout)
        reach = reaches(scenarios[0].model.network, layout)
        envelopes, _, self._solves = get_envelopes(scenarios, reach, layout.ids, request.maps, work)
        serving = [can_serve(options, s, envelope) for s, envelope in enumerate(envelopes)]
        for envelope, own in zip(envelopes, serving, strict=True):
            if not own.any():
                raise _beyond_catalog(options, envelope, scenarios[0].model)
        scenarios = scenario_models(
            study, source.network, layout, gravity=[e.by_gravity for e in envelopes]
        )
        self._problem, self._usual, self._starts = initial_solutions(
            TankDesignProblem(options, scenarios, reach, envelopes, serving), layout
        )
        self._seed, self._budget = study.keys.search.seed, self._budget_of_a_run()
        self._refused: set[Design] = set()
        self._user, self._tried = UserModel(source.study.network.original), 0
        self._warnings = [
            *storage_warnings(source.study, source.network, layout),
            *unscheduled_warnings(scenarios[0].model),
        ]

    def _budget_of_a_run(self) -> float:
        problem, keys, left = self._problem, self._source.study.keys, self._work.clock.seconds_left
        if keys.schedule.evaluations:
            return keys.schedule.evaluations / keys.search.runs
        day = first_day(fit(problem.scenarios[0], problem.options, self._usual[0]).model)
        useful = _USEFUL * len(self._layout.sites)
        if left:  # the clock should end it, even on a fast machine
            return min(day.evaluations_in(2 * left), 3 * useful)
        return max(min(day.evaluations_in(_USUAL_S), useful), _LEAST)

    def run(self) -> Designed:
        work, problem = self._work, self._problem
        with work.keeping_best():
            own = self._own()
            outcomes = self._search()
            found = [candidate for outcome in outcomes for candidate in outcome.candidates]
            found += self._without_idle_stations(sorted(found, key=Candidate.rank)[:_MAX_AUDITED])
            found += [own] if own else []
            candidates = {t.design: t for t in sorted(found, key=Candidate.rank, reverse=True)}
            ranked = sorted(candidates.values(), key=Candidate.rank)
            audited = self._confirmed([candidates[own.design]] if own else ranked[:_MAX_AUDITED])
            baseline = comparisons.conventional(
                problem, [candidates[d] for d in self._usual if d in candidates]
            )
            if baseline and not own:
                audited = self._cheaper_baseline(baseline, audited) or audited
            chosen = audited.candidate
            fields = design_fields(problem, self._layout, chosen, audited.operated)
            chosen.cost = fields["annual_cost"]
            feasible = [
                candidate
                for candidate in ranked
                if not candidate.violation
                and candidate.design not in self._refused
                and (own or candidate.cost >= chosen.cost)
            ]
            fields |= self._comparisons(chosen, feasible, baseline)
            fields["sensitivity"] = self._sensitivity(chosen, feasible)
        if work.clock.interrupted:
            self._warnings.append(
                "Ctrl-C stopped the search. This is the best design found by then."
            )
        return self._designed(fields, outcomes, audited, len(candidates))

    def _designed(
        self, fields: dict[str, Any], outcomes: list[TankSearchRun], audited: "_Audited", tried: int
    ) -> Designed:
        operated = audited.operated
        names = file_names("design", [own.scenario.name for own in operated])
        runs = {name: own.run for name, own in zip(names, operated, strict=True)}
        days = [own.run for own in operated if own.scenario.days]
        pumps = (*fields["stations"], *fields["kept_pumps"])
        stated_kwh = sum(period.shaft_kw for own in pumps for period in own.periods[:24])
        self._warnings += drawdown_warnings(days)
        if gone := self._problem.scenarios[0].set_aside:
            self._warnings.append(
                f"The exported model does without these controls: {some(gone, 6)}."
            )
        if not self._work.clock.expired and days[0].tanks:
            self._warnings += fine_step_warnings(days[0])
        self._warnings += spill_warnings(runs)

        storage = self._storage(fields, outcomes, operated, tried)
        fields |= {
            "proof": None,
            "verification": verification(dict(zip(names, audited.audits, strict=True)), stated_kwh),
            "convergence": [
                Convergence(evaluations=[n for n, _ in o.history], costs=[c for _, c in o.history])
                for o in outcomes
            ],
            "hydraulic_solves": self._solves + sum(outcome.solves for outcome in outcomes),
            "storage": storage,
            "claim": "These are your own pumps. " * bool(self._request.design) + _claim(storage),
        }
        return Designed(
            fields, {name: run.text.to_bytes() for name, run in runs.items()}, self._warnings
        )

    def _own(self) -> Candidate | None:
        if self._request.design is None:
            return None
        self._work.tell("Running your pumps")
        clock = self._work.clock.within((self._work.clock.seconds_left or 0) / 4)
        own = operate(
            self._problem, self._request.design, None, self._budget / 4, (self._seed,), clock
        )
        self._confirmed([own])
        return own

    def _search(self) -> list[TankSearchRun]:
        work, runs = self._work, self._source.study.keys.search.runs
        share = 1 - _SIDE_SHARE * self._request.sensitivity
        waves = 1 if work.on_cluster else -(-runs // work.jobs)
        seconds = share * (work.clock.seconds_left or 0) / waves
        tasks = [
            (self._problem, self._starts, self._budget, (self._seed, run), work.clock, seconds)
            for run in range(runs)
        ]
        work.tell("Sizing and scheduling")
        outcomes = list(work.each(_timed_search, tasks, "Sizing and scheduling", remote=True))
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
    ) -> "_Audited":
        def audit(index: int) -> tuple[Operated, Audit]:
            operated = Operated(self._problem, candidate, index, (runs or {}).get(index))
            return operated, operated.audit(self._user)

        scenarios = self._work.map(
            audit, [(index,) for index in range(len(self._problem.scenarios))]
        )
        return _Audited(
            candidate, [operated for operated, _ in scenarios], [audit for _, audit in scenarios]
        )

    def _confirmed(self, candidates: list[Candidate]) -> "_Audited":
        """The first that passes the audit in every scene."""
        self._work.tell("Verifying in EPANET")
        first, units = None, self._source.study.units
        for candidate in candidates:
            if first and candidate.violation:
                break
            audited = self._audited(candidate)
            if not audited.failed:
                if first:
                    self._warnings.append(replaced_warning("design", first[1], units))
                return audited
            first = first or audited.failed
            self._refused.add(candidate.design)
        if self._work.clock.interrupted:
            raise KeyboardInterrupt
        assert first
        run, audit = first
        path = self._request.out / UNCONFIRMED_FILE
        write_file(path, run.text.to_bytes())
        lead = (
            f"No feasible design was found for '{run.name}' among the {self._tried} tried"
            if self._request.design is None
            else f"No way was found to run these pumps for '{run.name}'"
        )
        kept = [self._source.network.link_ids[pump] for pump in self._layout.kept_pumps]
        more = (
            f" (pump {some(kept)} is kept as it is unless a [[station]] names it)" if kept else ""
        )
        raise InfeasibleError(
            f"{lead}, which does not show that there is none. {explain(run, audit)} That model is "
            f"in {path}. Ease the limits, name more stations{more}, add models to the catalog, or "
            "allow more time."
        )

    def _cheaper_baseline(self, baseline: Baseline, best: "_Audited") -> "_Audited | None":
        """The baseline as the design, if it passes the audit and the search found none as cheap."""
        problem = self._problem
        days = zip(problem.weights, best.operated, strict=True)
        best_cost = problem.capital_cost(best.candidate.design) + sum(
            w * o.run.daily_cost for w, o in days
        )
        if (
            not baseline.meets_criteria
            or comparisons.unlevelled_cost(problem, baseline) >= best_cost
        ):
            return None
        if (audited := self._audited(replace(baseline.candidate), baseline.runs)).failed:
            return None
        self._warnings.append(
            "The search found no timetable as cheap as the baseline, so the baseline's pumps and "
            "their level switches are the design."
        )
        return audited

    def _comparisons(
        self, chosen: Candidate, feasible: list[Candidate], usual: Baseline | None
    ) -> dict[str, Any]:
        options = self._problem.options
        baseline, warnings = comparisons.describe_baseline(
            self._problem, usual, chosen, is_rival=self._request.design is None
        )
        self._warnings += warnings
        if self._request.design is None:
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
        if not self._request.sensitivity:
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
            self._source.network,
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
) -> TankSearchRun:
    """A run's share of the time starts when the run does."""
    return run_search(problem, starts, budget, seed, clock.within(seconds))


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
