"""From an audited design to the fields of its DesignResult."""

from typing import Any

import numpy as np

from psdesign.audit.export_audit import verification
from psdesign.design.problem import DesignProblem, demand_charge, energy_factor, kept_groups
from psdesign.design.search import AuditedDesign, ScenarioOperation
from psdesign.jit import Floats
from psdesign.network.edits import floor_level_m
from psdesign.results.design import CaseResult, KeptPeriod, KeptPump
from psdesign.station.ratings import RequiredDuty, ratings
from psdesign.station.summary import Usage, describe_station, totals


def design_fields(problem: DesignProblem, audited: AuditedDesign) -> dict[str, Any]:
    """The stations, their operation, the totals that follow from those, and the audit's record."""
    options, network, layout = audited.options, problem.network, problem.layout
    days = [scenario for scenario in audited.scenarios if scenario.is_day]
    periods = [period for day in days for period in day.periods]
    hours = np.array([period.hours_per_year for period in periods])
    pumps = len(layout.sites) + len(layout.kept_pumps)
    levelling = [np.ones(pumps) if day.levelling is None else day.levelling for day in days]
    hours = np.repeat(levelling, [len(day.periods) for day in days], axis=0) * hours[:, None]
    kept_hours = hours[:, len(layout.sites) :]
    factor, choices = energy_factor(problem.study), options.choices(audited.design)
    stations = [
        describe_station(
            options,
            index,
            audited.design[index],
            choices[index],
            [period for day in days for period in day.stations[index]],
            hours[:, index],
            factor,
            {
                "outlet_elevation_m": floor_level_m(network, site),
                "node": network.node_ids[site.inlets[0]],
                "pump_ids": audited.pump_ids[index],
            }
            | ratings(
                options.groups(audited.design[index]), problem.study, _duties(audited, index)
            ),
        )
        for index, site in enumerate(layout.sites)
    ]
    shaft_kw = np.vstack([day.kept_shaft_kw for day in days])
    electric_kw = np.vstack([day.kept_electric_kw for day in days])
    kept_pumps = [
        KeptPump(
            id=network.link_ids[pump],
            periods=[
                KeptPeriod(shaft_kw=shaft, electric_kw=electric)
                for shaft, electric in zip(shaft_kw[:, k], electric_kw[:, k], strict=True)
            ],
        )
        for k, pump in enumerate(layout.kept_pumps)
    ]
    usage = Usage(
        kept_kwh=float((kept_hours * electric_kw).sum()),
        kept_cost=factor
        * float((kept_hours * np.vstack([d.kept_hourly_cost for d in days])).sum()),
        is_source=[bool(site.reservoirs) for site in layout.sites],
        demand_charge=factor * _yearly_demand_charge(problem, days),
    )
    cases = [
        CaseResult(
            name=case.name,
            periods=case.periods,
            stations=dict(zip(options.stations, case.stations, strict=True)),
        )
        for case in audited.scenarios
        if not case.is_day
    ]
    audits = {name: export.audit for name, export in audited.exports.items()}
    return totals(options, audited.design, stations, usage) | {
        "periods": periods,
        "stations": stations,
        "kept_pumps": kept_pumps,
        "cases": cases,
        "verification": verification(audits, audited.stated_kwh),
    }


def _duties(audited: AuditedDesign, station: int) -> list[RequiredDuty]:
    """What a station's pumps must give: each period's flow at its lift.

    One that fills a tank must only keep up: a scenario's mean flow, at the greatest lift that it
    meets. In an emergency it has the tank to draw on.
    """
    duties = []
    for scenario in audited.scenarios:
        periods = scenario.stations[station]
        pumping = [period for period in periods if period.shaft_kw > 0]
        if not audited.fills_tank[station]:
            duties += [RequiredDuty(p.running_flow_lps, p.lift_m, scenario.name) for p in pumping]
        elif pumping and not scenario.is_emergency:
            mean_lps = sum(period.flow_lps for period in pumping) / len(periods)
            duties.append(RequiredDuty(mean_lps, max(p.lift_m for p in pumping), scenario.name))
    return duties


def _yearly_demand_charge(problem: DesignProblem, days: list[ScenarioOperation]) -> float:
    """At today's rate: each demand day's peaks, paid on as many days as it stands for."""
    if not (rate := demand_charge(problem.study, problem.network)):
        return 0.0
    groups = kept_groups(problem.network, problem.layout)
    kw_days = (
        _peak_kw(day, groups).sum() * sum(period.hours_per_year for period in day.periods) / 24
        for day in days
    )
    return rate * float(sum(kw_days))


def _peak_kw(day: ScenarioOperation, groups: list[list[int]]) -> Floats:
    """The day's greatest electric power at each station, then at each group of kept pumps."""
    if day.peak_kw is not None:
        return day.peak_kw
    stations = [max(period.electric_kw for period in periods) for periods in day.stations]
    return np.array(stations + [day.kept_electric_kw[:, g].sum(axis=1).max() for g in groups])
