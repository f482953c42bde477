"""What stands beside a design with storage: the baseline, today's pumps, and moved inputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from psdesign.design.describe import Priced, alternative
from psdesign.design.operation import choices
from psdesign.hydraulics.network import Network
from psdesign.hydraulics.sites import Layout
from psdesign.results.design import Alternative, Feasibility, Keeping, SensitivityRow
from psdesign.schedule.describe import faults, serves
from psdesign.schedule.levelling import levelled_cost, starved_reservoirs
from psdesign.schedule.run import Run
from psdesign.station.economics import annuity_factor, levelising_factor
from psdesign.storage.baseline import as_today, flow_today_lps, on_level_switches
from psdesign.storage.scenes import levelising, scenes_of
from psdesign.storage.search import operate, run_search
from psdesign.storage.trials import Opening, Sizing, Trial
from psdesign.units import HOUR_S
from psdesign.work import Work


def _shortcomings(runs: Sequence[Run]) -> list[str]:
    """Tanks that end lower are not among them, since the levelled cost pays for that water."""
    return list(dict.fromkeys(fault for run in runs for fault in faults(run, ["closing_level"])))


def _days(sizing: Sizing) -> list[int]:
    return [index for index, scene in enumerate(sizing.scenes) if scene.days]


def _yearly(sizing: Sizing, runs: Sequence[Run]) -> float | None:
    """The levelled cost of a year of these days; None unless all can be compared."""
    costs = np.array([levelled_cost(run) if serves(run) else None for run in runs], float)
    return None if np.isnan(costs).any() else float(sizing.weights[_days(sizing)] @ costs)


class Baseline(NamedTuple):
    """Pumps sized by the duty point, and their demand days on level switches."""

    trial: Trial  # its cost is levelled, unless it meets every criterion as it runs
    runs: dict[int, Run]  # by scene
    shortcomings: list[str]

    @property
    def meets_criteria(self) -> bool:
        cases = (scored for i, scored in enumerate(self.trial.scored) if i not in self.runs)
        in_days = not any(run.audit.failures for run in self.runs.values())
        return in_days and all(scored.feasible for scored in cases)


def conventional(sizing: Sizing, trials: Sequence[Trial]) -> Baseline | None:
    """The first of these that has no shortcomings on level switches, or else that serves at all."""
    found = []
    for trial in trials:
        runs = {index: on_level_switches(sizing, trial, index) for index in _days(sizing)}
        if (running := _yearly(sizing, list(runs.values()))) is not None:
            cost = float(sizing.capital_cost(trial.design) + running)
            found.append(Baseline(replace(trial, cost=cost), runs, _shortcomings([*runs.values()])))
    return min(found, key=lambda baseline: bool(baseline.shortcomings), default=None)


def unlevelled_cost(sizing: Sizing, baseline: Baseline) -> float:
    """The baseline's annual cost counted as a design's is, with no credit for fuller tanks."""
    running = sum(sizing.weights[i] * run.daily_cost for i, run in baseline.runs.items())
    return float(sizing.capital_cost(baseline.trial.design) + running)


def describe_baseline(
    sizing: Sizing, baseline: Baseline | None, chosen: Priced, *, is_rival: bool
) -> tuple[Alternative | None, list[str]]:
    """The record, and warnings. As a `rival` it must be no cheaper than `chosen`, or say why."""
    if baseline is None:
        return None, [
            "There is no baseline: pumps sized by the duty point do not supply a whole day on "
            "level switches."
        ]
    trial, wrong = baseline.trial, baseline.shortcomings
    if is_rival and trial.cost < chosen.cost and not wrong:
        as_it_runs = unlevelled_cost(sizing, baseline)
        if baseline.meets_criteria and as_it_runs >= chosen.cost:
            trial = replace(trial, cost=as_it_runs)
        else:
            wrong = [fault for run in baseline.runs.values() for fault in faults(run)]
            wrong = wrong or ["no way was found for its pumps to pass the audit in every case"]
    name = "Sized by the duty point"
    if sizing.scenes[0].model.network.tanks:
        name += ", on level switches"
    record = alternative(sizing.options, trial, chosen, name)
    if not wrong:
        return record, []
    warning = (
        f"The baseline does not meet the criteria that the design does: {'; '.join(wrong[:2])}."
    )
    return record.model_copy(update={"meets_criteria": False}), [warning]


def keeping(
    sizing: Sizing, layout: Layout, designed: Sequence[Run], capex: float, annual_cost: float
) -> Keeping | None:
    """None where there are no pumps to replace, or they do not do the job that the design does.

    `designed` are the design's own demand days.
    """
    network = sizing.scenes[0].model.network
    if not (replaced := [pump for site in layout.sites for pump in site.pumps]):
        return None
    runs = [as_today(sizing.scenes[index], layout) for index in _days(sizing)]
    energy = _yearly(sizing, runs)
    if energy is None or any(map(starved_reservoirs, runs, designed)):
        return None
    assumed = any(not network.pump_data[pump].efficiencies for pump in replaced)
    economics = sizing.options.study.keys.economics
    water_cost = sum(
        sizing.scenes[index].days
        * sizing.options.study.station(site.id).water_cost
        * float(run.hours @ flow_today_lps(run, site).clip(0))
        * HOUR_S
        / 1000
        for index, run in zip(_days(sizing), runs, strict=True)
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
    sizing: Sizing, chosen: Trial, rivals: Sequence[Trial], water: Sequence[float]
) -> list[SensitivityRow]:
    """The energy price and the interest rate moved, on the schedules found. `water` is their cost
    of it.
    """
    options, study = sizing.options, sizing.options.study
    economics, spans = study.keys.economics, study.keys.sensitivity
    moves: list[tuple[Literal["energy_price", "interest_rate"], float]] = [
        ("energy_price", sign * spans.energy_price) for sign in (-1, 1)
    ]
    moves += [
        ("interest_rate", max(sign * spans.interest_rate, -economics.interest_rate))
        for sign in (-1, 1)
    ]
    rows = []
    for name, change in (move for move in moves if move[1]):
        rate = economics.interest_rate + change * (name == "interest_rate")
        yearly = options.yearly_cost(economics.model_copy(update={"interest_rate": rate}))
        factor = levelising_factor(
            rate, economics.energy_escalation, economics.lifetime_years
        ) / levelising(study)
        factor *= 1 + change * (name == "energy_price")
        costs = {
            trial.design: yearly[range(len(trial.design)), trial.design].sum()
            + own
            + factor * (trial.cost - sizing.capital_cost(trial.design) - own)
            for trial, own in zip(rivals, water, strict=True)
        }
        best = min(costs, key=costs.__getitem__)
        rows.append(
            SensitivityRow(
                parameter=name,
                change=change,
                annual_cost=costs[chosen.design],
                best_cost=costs[best],
                best_stations=choices(options, best),
            )
        )
    return rows


def with_demand_moved(
    sizing: Sizing, network: Network, layout: Layout, chosen: Trial, budget: float, work: Work
) -> list[SensitivityRow]:
    study, clock = sizing.options.study, work.clock

    def moved(change: float) -> SensitivityRow:
        if clock.expired:
            return SensitivityRow(
                parameter="demand", change=change, annual_cost=None, best_cost=None,
                best_stations=[], status="not assessed", best_status="not assessed",
            )  # fmt: skip
        gravity = [envelope.by_gravity for envelope in sizing.envelopes]
        other = sizing.with_scenes(scenes_of(study, network, layout, 1 + change, gravity))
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
            run_search(other, [Opening(own.design)], budget * 2 / 3, seed, clock, own).trials[0],
            key=Trial.rank,
        )
        own = best if best.design == own.design else own
        given_up: Feasibility = "not assessed" if clock.expired or hurried.expired else "none found"
        return SensitivityRow(
            parameter="demand",
            change=change,
            annual_cost=None if own.violation else own.cost,
            best_cost=None if best.violation else best.cost,
            best_stations=[] if best.violation else choices(sizing.options, best.design),
            status=given_up if own.violation else "feasible",
            best_status=given_up if best.violation else "feasible",
        )

    span = study.keys.sensitivity.demand
    return work.map(moved, [(-span,), (span,)]) if span else []
