"""What stands beside a design with storage: the baseline, today's pumps, and moved inputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from psdesign.design.describe import Priced, alternative
from psdesign.design.operation import choices
from psdesign.hydraulics.network import Network
from psdesign.hydraulics.sites import Layout
from psdesign.results.design import Alternative, Keeping, SensitivityRow
from psdesign.schedule.describe import faults, serves
from psdesign.schedule.levelling import levelled_cost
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
    return list(
        dict.fromkeys(
            fault for run in runs for fault in faults(run) if "lower than it began" not in fault
        )
    )


def _days(sizing: Sizing) -> list[int]:
    return [index for index, scene in enumerate(sizing.scenes) if scene.days]


def _yearly(sizing: Sizing, runs: Sequence[Run]) -> float | None:
    """The levelled cost of a year of these days; None unless all can be compared."""
    costs = np.array([levelled_cost(run) if serves(run) else None for run in runs], float)
    return None if np.isnan(costs).any() else float(sizing.weights[_days(sizing)] @ costs)


def conventional(
    sizing: Sizing, trials: Sequence[Trial], chosen: Priced
) -> tuple[Alternative | None, list[str]]:
    """The first of these that meets the criteria on level switches, or else that serves at all."""
    found = []
    for trial in trials:
        runs = [on_level_switches(sizing, trial, index) for index in _days(sizing)]
        if (running := _yearly(sizing, runs)) is not None:
            cost = sizing.capital_cost(trial.design) + running
            found.append((replace(trial, cost=float(cost)), _shortcomings(runs)))
    if not found:
        return None, [
            "There is no baseline: pumps sized by the duty point do not supply a whole day on "
            "level switches."
        ]
    trial, wrong = min(found, key=lambda own: bool(own[1]))
    name = "Sized by the duty point" + ", on level switches" * bool(
        sizing.scenes[0].model.network.tanks
    )
    warnings = [
        f"The baseline does not meet the criteria that the design does: {'; '.join(wrong[:2])}."
    ] * bool(wrong)
    return alternative(sizing.options, trial, chosen, name), warnings


def keeping(sizing: Sizing, layout: Layout, capex: float, annual_cost: float) -> Keeping | None:
    """None where there are no pumps to replace, or they do not supply the day."""
    if not any(site.pumps for site in layout.sites):
        return None
    runs = [as_today(sizing.scenes[index], layout) for index in _days(sizing)]
    if (energy := _yearly(sizing, runs)) is None:
        return None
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
        gravity = [envelope.by_gravity for envelope in sizing.envelopes]
        other = sizing.with_scenes(scenes_of(study, network, layout, 1 + change, gravity))
        seed = (study.keys.search.seed, 9)
        own = operate(
            other,
            chosen.design,
            chosen,
            budget / 3,
            seed,
            clock.within((clock.seconds_left or 0) / 3),
        )
        best = min(
            own,
            run_search(other, [Opening(own.design)], budget * 2 / 3, seed, clock, own).trials[0],
            key=Trial.rank,
        )
        own = best if best.design == own.design else own
        return SensitivityRow(
            parameter="demand",
            change=change,
            annual_cost=None if own.violation else own.cost,
            best_cost=None if best.violation else best.cost,
            best_stations=[] if best.violation else choices(sizing.options, best.design),
        )

    span = study.keys.sensitivity.demand
    return work.map(moved, [(-span,), (span,)]) if span and not clock.expired else []
