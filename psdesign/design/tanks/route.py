"""The route to a design with storage: first on levels, then on a timetable from a settled day."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from psdesign.audit.acceptance import export_names, first_failure, first_passing
from psdesign.audit.export_audit import UserModel
from psdesign.design.alternatives import alternative, alternatives
from psdesign.design.mixing import limits_to_try, models_in, offer, raised_notice, saving_notice
from psdesign.design.problem import DesignProblem
from psdesign.design.result import design_fields
from psdesign.design.search import USERS_SHARE, AuditedDesign, Endurance, Findings, Traced
from psdesign.design.sensitivity import Assessment, Change, changes
from psdesign.design.tanks.effort import SIDE_SHARE
from psdesign.design.tanks.levels.describe import annual_cost, controls_record
from psdesign.design.tanks.levels.mixing import likely_mixes
from psdesign.design.tanks.levels.problem import LevelCandidate
from psdesign.design.tanks.output import advice, comparisons, extremes
from psdesign.design.tanks.output.bound import lower_bound
from psdesign.design.tanks.output.comparisons import Rival
from psdesign.design.tanks.output.describe import ScenarioRun, audited_design
from psdesign.design.tanks.output.shortage import short_zones
from psdesign.design.tanks.searches import Searches
from psdesign.design.tanks.timetable.stage import Timetabled
from psdesign.errors import named
from psdesign.network.sites.booster_advice import booster_advice
from psdesign.results.common import Notice
from psdesign.results.controls import ON_LEVELS
from psdesign.results.design import Alternative, Convergence, SensitivityRow, Storage
from psdesign.scheduling.describe import faults, serves, tank_levels
from psdesign.scheduling.nearest_miss import explain
from psdesign.station.choices.mixes import GLANCE, UNMET
from psdesign.station.choices.options import Design
from psdesign.station.operation.running import MAX_GROUPS
from psdesign.work import Work

_MAX_AUDITED = 5  # of each kind of operation


class _Answer(NamedTuple):
    """A design and how it is run. Each way that it has comes with its runs in EPANET."""

    design: Design
    levels: LevelCandidate | None
    level_runs: list[ScenarioRun]
    timetabled: Timetabled | None = None
    timetable_runs: list[ScenarioRun] | None = None

    @property
    def runs(self) -> list[ScenarioRun]:
        """Those that give the annual cost."""
        return self.timetable_runs or self.level_runs


class TankRoute:
    """The DesignSearch for a network in which tanks, or other reservoirs, set heads too."""

    def __init__(self, request: DesignProblem, work: Work) -> None:
        self._request, self._work = request, work
        self._searches = Searches(request, work)
        self._user = UserModel(request.study.network.original)
        self._answers: list[tuple[AuditedDesign, _Answer]] = []
        self.notices = list(advice.input_notices(request))

    def candidates(self) -> Iterator[AuditedDesign]:
        """The cheapest few ways to run the user's own pumps, or if there are none, any pumps."""
        searches = self._searches
        if self._request.user_design is None:
            searches.run()
        else:  # a result's own pumps must get that result's cost
            with self._work.for_share(1 - USERS_SHARE):
                searches.run()
                best, _ = first_passing(self._audited(), lambda audited: audited.exports)
            if best and searches.is_users(best.design):
                self._request = replace(self._request, user_design=best.design)
                yield best
                return
            self._answers.clear()
            searches.run_users()
        yield from self._audited()

    def _audited(self) -> Iterator[AuditedDesign]:
        self._request = request = self._searches.request  # with any options that were added
        fills_tank = self._searches.fills_tank
        self._work.tell("Verifying in EPANET")
        for answer in self._with_baseline(self._ranked_answers()):
            scenarios = [each.scenario.name for each in answer.runs]
            names = export_names("design", scenarios)
            audited = audited_design(
                request, answer.design, answer.runs, names, self._user, fills_tank
            )
            if answer.timetabled and answer.levels:
                names = export_names("design-controls", scenarios)
                on_levels = audited_design(
                    request, answer.design, answer.level_runs, names, self._user, fills_tank
                )
                audited = replace(audited, exports=audited.exports | on_levels.exports)
            self._answers.append((audited, answer))
            yield audited

    def _with_baseline(self, answers: Iterator[_Answer]) -> Iterator[_Answer]:
        """The answers, with the baseline before any that is dearer, if it keeps the limits."""
        levels, options = self._searches.levels, self._request.options
        baseline = levels.baseline if levels and self._searches.operation != "timetable" else None
        is_offered = baseline and self._request.user_design in (None, baseline.design)
        usual = None
        if levels and baseline and is_offered and not baseline.violation:
            usual = _Answer(baseline.design, baseline, levels.runs(baseline))
        for answer in answers:
            if usual:
                cost, other = (
                    annual_cost(options.capital_cost(a.design), a.runs) for a in (usual, answer)
                )
                if cost < other:
                    yield usual
                    usual = None
            yield answer

    def _ranked_answers(self) -> Iterator[_Answer]:
        searches, users = self._searches, self._request.user_design
        on_levels = searches.on_levels(users)[:_MAX_AUDITED]
        feasible = (
            [c for c in on_levels if not c.violation] if searches.operation != "timetable" else []
        )
        for timetabled, cost in searches.timetabled(users)[:_MAX_AUDITED]:
            if feasible and cost >= feasible[0].cost:
                break
            assert searches.timetable
            design, runs = timetabled.candidate.design, searches.timetable.runs(timetabled)
            levels = searches.controls_for(design)
            if levels and searches.levels:
                levels = searches.hardened(levels)
                yield _Answer(
                    design, levels, searches.levels.runs(levels, ON_LEVELS), timetabled, runs
                )
            elif not searches.needs_levels:
                yield _Answer(design, None, [], timetabled, runs)
        on_levels = (
            searches.on_levels(users)[:_MAX_AUDITED] if searches.operation != "timetable" else []
        )
        for candidate in on_levels:
            assert searches.levels
            if not self._answers:
                candidate = searches.hardened(candidate)
            if not candidate.violation or not self._answers:
                yield _Answer(candidate.design, candidate, searches.levels.runs(candidate))
        if not self._answers:  # the nearest miss, for the user to look into
            assert searches.timetable
            nearest = searches.nearest_timetable(users)
            yield _Answer(
                nearest.candidate.design, None, [], nearest, searches.timetable.runs(nearest)
            )

    def system_curves(self, chosen: AuditedDesign, station: int) -> list[Traced]:
        answer = self._answers[-1][1]
        return extremes.trace_curves(answer.runs, self._searches.prepared.reach, station)

    def endurance(self, chosen: AuditedDesign) -> dict[str, Endurance]:
        answer = self._answers[-1][1]
        lasting = {
            each.scenario.name: extremes.endurance(each.run)
            for each in answer.level_runs or answer.runs
            if each.scenario.is_emergency and each.run.tanks
        }
        return {name: found for name, found in lasting.items() if found}

    def refusal(self, nearest_miss: AuditedDesign, path: Path) -> str:
        answer, failure = self._answers[0][1], first_failure(nearest_miss.exports)
        assert failure
        run = next(e.run for e in (*answer.runs, *answer.level_runs) if e.run.text is failure.text)
        lead = (
            f"No feasible design was found for '{run.name}' among the "
            f"{self._searches.designs_tried} tried"
            if self._request.user_design is None
            else f"No way was found to run these pumps for '{run.name}'"
        )
        layout, network = self._request.layout, self._request.network
        kept = named("pump", (network.link_ids[pump] for pump in layout.kept_pumps))
        more = f", redesign {kept} too with --stations all" if layout.kept_pumps else ""
        sentences = [
            f"{lead}, which does not show that there is none.",
            *(short_zones(run, layout) if run.model.settle_s else ()),
            explain(run, failure.audit),
            *booster_advice(network, run.pressure_m, run.model.min_m),
            f"That model is in {path}. Ease the limits{more}, add models to the catalog, or allow "
            "more time.",
        ]
        return " ".join(sentences)

    def findings(self, chosen: AuditedDesign) -> Findings:
        request, searches, answer = self._request, self._searches, self._answers[-1][1]
        fields, is_users = design_fields(request, chosen), request.user_design is not None
        days = [each for each in answer.runs if each.scenario.days]
        own = Rival(
            chosen.design,
            fields["annual_cost"],
            fields["annual_water_cost"],
            fields["annual_demand_charge"],
        )
        refused = {audited.design for audited, _ in self._answers[:-1]} - {chosen.design}
        rivals = [
            r for r in searches.rivals() if r.design not in refused and r.design != own.design
        ]
        cheapest = min([own, *rivals], key=lambda rival: rival.cost)
        rivals = [own, *(rival for rival in rivals if is_users or rival.cost >= own.cost)]
        baseline = self._baseline(cheapest if is_users else own, own)
        today = comparisons.runs_today(request, searches.scenarios_as_judged)
        controls = None
        if answer.levels and searches.levels:
            self.notices += advice.levelling_notices(answer.level_runs[0])
            controls = controls_record(
                searches.levels, answer.levels, answer.level_runs, self._work
            )
        storage = Storage(
            tanks=[
                levels
                for each in (*answer.runs, *(answer.level_runs if answer.timetabled else ()))
                for levels in tank_levels(each.run)
            ],
            envelopes=searches.envelopes,
            options_offered=request.options.allowed.sum(),
            options_kept=sum(may.sum() for may in searches.serving),
            designs_tried=searches.designs_tried,
            run_costs=searches.run_costs(refused) if answer.timetabled else [own.cost],
            lower_bound=lower_bound(
                request, searches.prepared, searches.scenarios_as_judged, own.cost
            ),
            keeping=comparisons.keeping(
                request, today, days, fields["capex"], own.cost, searches.retuning(), self._work
            ),
            operation="timetable" if answer.timetabled else "levels",
            controls=controls,
            timetable_cost=own.cost if answer.timetabled else searches.timetable_cost(own.design),
            held=searches.levels.held if searches.levels else [],
        )
        if answer.levels and answer.levels.violation:
            message = (
                "These controls keep every limit in the exported run, but by less than the "
                "search's margins, or not in a longer run. Allow more time, to find some that do."
            )
            self.notices.append(Notice("audit", message))
        self.notices += self._mixing_notices(answer, own.cost)
        sensitivity = self._sensitivity(answer, rivals)
        self.notices += advice.result_notices(
            storage, dict(zip(chosen.exports, answer.runs, strict=False)), today, self._work.clock
        )
        findings = Findings(
            claim=("These are your own pumps. " if is_users else "")
            + f"{advice.claim(storage, own.cost)} {offer(request.options, searches.max_models)}",
            hydraulic_solves=searches.solves,
            baseline=baseline,
            sensitivity=sensitivity,
            convergence=[
                Convergence(evaluations=[n for n, _ in history], costs=[c for _, c in history])
                for history in searches.histories(on_levels=not answer.timetabled)
            ],
            storage=storage,
        )
        if is_users:
            findings.optimum = alternative(
                request.options, cheapest, own, "The least-cost design found"
            )
        else:
            findings.alternatives = alternatives(request.options, rivals)
        return findings

    def _mixing_notices(self, answer: _Answer, cost: float) -> list[Notice]:
        """That the limit on models was raised or had no effect; and what one more would save."""
        request, levels, limit = self._request, self._searches.levels, self._searches.max_models
        first = limits_to_try(request.options, request.user_design)[0]
        if levels is None and first > 1 and request.user_design is None:
            message = (
                "Mixes of models are not searched where a reservoir shares the supply and there is "
                "no tank. Give one to `psdesign evaluate`, to price it."
            )
            return [Notice("method", message)]
        used = models_in(request.options, answer.design)
        notices = [raised_notice(used)] if used > first else []
        if not (levels and answer.levels) or request.user_design or limit == MAX_GROUPS:
            return notices
        savings = {
            name: likely_mixes(
                levels.problem, answer.levels, station, limit + 1, GLANCE, self._work.clock
            ).saving
            for station, name in enumerate(request.options.stations)
            if not self._work.clock.expired
        }
        savings = {name: saving for name, saving in savings.items() if 0 < saving < UNMET / 4}
        return notices + saving_notice(
            list(savings), sum(savings.values()), cost, limit, "an estimated"
        )

    def _baseline(self, cheapest: Rival, own: Rival) -> Alternative | None:
        """The pumps of the duty-point rule, priced on their own runs in EPANET."""
        found = self._searches.baseline_runs()
        if found is None or not all(serves(each.run) for each in found[1] if each.scenario.days):
            message = (
                "There is no baseline: pumps sized by the duty point do not supply the network."
            )
            self.notices.append(Notice("baseline", message))
            return None
        (design, runs), options = found, self._request.options
        cost = annual_cost(options.capital_cost(design), runs)
        broken = list(dict.fromkeys(fault for each in runs for fault in faults(each.run)))
        if not broken and cost < cheapest.cost:
            broken = [
                "it keeps them for a week, but by less than the search's margins, or not for longer"
            ]
        name = "Sized by the duty point" + (
            ", on level switches" if self._request.network.tanks else ""
        )
        record = alternative(options, Rival(design, cost), own, name)
        if broken:
            first = "; ".join(broken[:2])
            message = f"The baseline does not meet the criteria that the design does: {first}."
            self.notices.append(Notice("baseline", message))
        return record.model_copy(update={"meets_criteria": not broken})

    def _sensitivity(self, answer: _Answer, rivals: list[Rival]) -> list[SensitivityRow]:
        request, searches = self._request, self._searches
        if not request.with_sensitivity:
            return []
        self._work.tell("Sensitivity")
        clock = self._work.clock

        def assess(change: Change) -> Assessment:
            if change.parameter != "demand":
                return comparisons.repriced(request.options, change, rivals)
            if answer.timetabled and searches.timetable:
                return searches.timetable.assess(
                    change, answer.timetabled, SIDE_SHARE * searches.timetable_budget, clock
                )
            assert searches.levels and answer.levels
            return searches.levels.assess(
                change, answer.levels, SIDE_SHARE * searches.levels_budget / 2, clock
            )

        assessed = self._work.map(assess, [(change,) for change in changes(request.study)])
        return [assessment.row(request.options) for assessment in assessed]
