"""What stands beside a design with storage: the baseline, today's pumps, and moved inputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psdesign.design.alternatives import Priced, alternative
from psdesign.design.problem import energy_factor
from psdesign.design.sensitivity import Assessment, Change, changes
from psdesign.design.tanks.baseline import as_today, flow_today_lps, on_level_switches
from psdesign.design.tanks.problem import Candidate, InitialSolution, TankDesignProblem
from psdesign.design.tanks.scenario_models import scenario_models
from psdesign.design.tanks.search import operate, run_search
from psdesign.network.model import Network
from psdesign.network.sites import Layout
from psdesign.results.design import Alternative, Feasibility, Keeping, SensitivityRow
from psdesign.scheduling.describe import faults, serves
from psdesign.scheduling.levelling import levelled_cost, starved_reservoirs
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.station.economics import annuity_factor, levelising_factor
from psdesign.units import HOUR_S
from psdesign.work import Work


def _shortcomings(runs: Sequence[SimulatedRun]) -> list[str]:
    """Tanks that end lower are not among them, since the levelled cost pays for that water."""
    return list(dict.fromkeys(fault for run in runs for fault in faults(run, ["closing_level"])))


def _days(problem: TankDesignProblem) -> list[int]:
    return [index for index, scenario in enumerate(problem.scenarios) if scenario.days]


def _yearly(problem: TankDesignProblem, runs: Sequence[SimulatedRun]) -> float | None:
    """The levelled cost of a year of these days; None unless all can be compared."""
    costs = np.array([levelled_cost(run) if serves(run) else None for run in runs], float)
    return None if np.isnan(costs).any() else float(problem.weights[_days(problem)] @ costs)


class Baseline(NamedTuple):
    """Pumps sized by the duty point, and their demand days on level switches."""

    candidate: Candidate  # its cost is levelled, unless it meets every criterion as it runs
    runs: dict[int, SimulatedRun]  # by scene
    shortcomings: list[str]

    @property
    def meets_criteria(self) -> bool:
        cases = (scored for i, scored in enumerate(self.candidate.scored) if i not in self.runs)
        in_days = not any(run.audit.failures for run in self.runs.values())
        return in_days and all(scored.feasible for scored in cases)


def conventional(problem: TankDesignProblem, candidates: Sequence[Candidate]) -> Baseline | None:
    """The first of these that has no shortcomings on level switches, or else that serves at all."""
    found = []
    for candidate in candidates:
        runs = {index: on_level_switches(problem, candidate, index) for index in _days(problem)}
        if (running := _yearly(problem, list(runs.values()))) is not None:
            cost = float(problem.capital_cost(candidate.design) + running)
            found.append(
                Baseline(replace(candidate, cost=cost), runs, _shortcomings([*runs.values()]))
            )
    return min(found, key=lambda baseline: bool(baseline.shortcomings), default=None)


def unlevelled_cost(problem: TankDesignProblem, baseline: Baseline) -> float:
    """The baseline's annual cost counted as a design's is, with no credit for fuller tanks."""
    running = sum(problem.weights[i] * run.daily_cost for i, run in baseline.runs.items())
    return float(problem.capital_cost(baseline.candidate.design) + running)


def describe_baseline(
    problem: TankDesignProblem, baseline: Baseline | None, chosen: Priced, *, is_rival: bool
) -> tuple[Alternative | None, list[str]]:
    """The record, and warnings. As a `rival` it must be no cheaper than `chosen`, or say why."""
    if baseline is None:
        return None, [
            "There is no baseline: pumps sized by the duty point do not supply a whole day on "
            "level switches."
        ]
    candidate, wrong = baseline.candidate, baseline.shortcomings
    if is_rival and candidate.cost < chosen.cost and not wrong:
        as_it_runs = unlevelled_cost(problem, baseline)
        if baseline.meets_criteria and as_it_runs >= chosen.cost:
            candidate = replace(candidate, cost=as_it_runs)
        else:
            wrong = [fault for run in baseline.runs.values() for fault in faults(run)]
            wrong = wrong or ["no way was found for its pumps to pass the audit in every case"]
    name = "Sized by the duty point"
    if problem.scenarios[0].model.network.tanks:
        name += ", on level switches"
    record = alternative(problem.options, candidate, chosen, name)
    if not wrong:
        return record, []
    warning = (
        f"The baseline does not meet the criteria that the design does: {'; '.join(wrong[:2])}."
    )
    return record.model_copy(update={"meets_criteria": False}), [warning]


def keeping(
    problem: TankDesignProblem,
    layout: Layout,
    designed: Sequence[SimulatedRun],
    capex: float,
    annual_cost: float,
) -> Keeping | None:
    """None where there are no pumps to replace, or they do not do the job that the design does.

    `designed` are the design's own demand days.
    """
    network = problem.scenarios[0].model.network
    if not (replaced := [pump for site in layout.sites for pump in site.pumps]):
        return None
    runs = [as_today(problem.scenarios[index], layout) for index in _days(problem)]
    energy = _yearly(problem, runs)
    if energy is None or any(map(starved_reservoirs, runs, designed)):
        return None
    assumed = any(not network.pump_data[pump].efficiencies for pump in replaced)
    economics = problem.options.study.keys.economics
    water_cost = sum(
        problem.scenarios[index].days
        * problem.options.study.station(site.id).water_cost
        * float(run.hours @ flow_today_lps(run, site).clip(0))
        * HOUR_S
        / 1000
        for index, run in zip(_days(problem), runs, strict=True)
        for site in layout.sites
    )
    running = (
        annual_cost - annuity_factor(economics.interest_rate, economics.lifetime_years) * capex
    )
    saving = energy + water_cost - running
    return Keeping(
        annual_cost=energy + water_cost,
        payback_years=capex / saving if saving > 0 else None,
        failures=_shortcomings(runs),
        assumed_efficiency=network.global_efficiency if assumed else None,
    )


def repriced(
    problem: TankDesignProblem,
    chosen: Candidate,
    rivals: Sequence[Candidate],
    water: Sequence[float],
) -> list[SensitivityRow]:
    """The energy price and the interest rate moved, on the schedules found. `water` is their cost
    of it.
    """
    options, study = problem.options, problem.options.study
    rows = []
    for change in (change for change in changes(study) if change.parameter != "demand"):
        economics = change.applied_to(study.keys.economics)
        yearly = options.yearly_cost(economics)
        factor = levelising_factor(
            economics.interest_rate, economics.energy_escalation, economics.lifetime_years
        ) / energy_factor(study)
        factor *= change.price_factor
        costs = {
            candidate.design: yearly[range(len(candidate.design)), candidate.design].sum()
            + water_cost
            + factor * (candidate.cost - problem.capital_cost(candidate.design) - water_cost)
            for candidate, water_cost in zip(rivals, water, strict=True)
        }
        best = min(rivals, key=lambda candidate: costs[candidate.design])
        best = replace(best, cost=costs[best.design])
        rows.append(
            Assessment(change, costs[chosen.design], best, "feasible", "feasible").row(options)
        )
    return rows


def with_demand_moved(
    problem: TankDesignProblem,
    network: Network,
    layout: Layout,
    chosen: Candidate,
    budget: float,
    work: Work,
) -> list[SensitivityRow]:
    study, clock = problem.options.study, work.clock

    def moved(change: Change) -> SensitivityRow:
        if clock.expired:
            return Assessment(change).row(problem.options)
        gravity = [envelope.by_gravity for envelope in problem.envelopes]
        other = problem.with_scenarios(
            scenario_models(study, network, layout, change.demand_factor, gravity)
        )
        seed = (study.keys.search.seed, 9)
        own = operate(
            other,
            chosen.design,
            chosen,
            budget / 3,
            seed,
            hurried := clock.within((clock.seconds_left or 0) / 3),
        )
        best = min(
            own,
            run_search(
                other, [InitialSolution(own.design)], budget * 2 / 3, seed, clock, own
            ).candidates[0],
            key=Candidate.rank,
        )
        own = best if best.design == own.design else own
        given_up: Feasibility = "not assessed" if clock.expired or hurried.expired else "none found"
        return Assessment(
            change,
            chosen_cost=None if own.violation else own.cost,
            best=None if best.violation else best,
            status=given_up if own.violation else "feasible",
            best_status=given_up if best.violation else "feasible",
        ).row(problem.options)

    return work.map(moved, [(change,) for change in changes(study) if change.parameter == "demand"])
