"""Each demand day and must-meet case as a model with empty sites, and fitting pumps to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from psdesign.design.problem import energy_factor
from psdesign.inputs.inp.text import Namer
from psdesign.inputs.series import Tariff
from psdesign.inputs.study.reader import Study
from psdesign.network.edits import (
    Ports,
    clear_sites,
)
from psdesign.network.model import Network
from psdesign.network.pressures import pressure_limits
from psdesign.network.run_settings import add_fire, add_prices, add_tariffs
from psdesign.network.scenarios import Scenario, Scenarios
from psdesign.network.sites import Layout
from psdesign.network.tariffs import pump_tariff, station_tariff
from psdesign.scheduling.existing_pumps import check_pump_names, with_pumps_freed
from psdesign.scheduling.model import (
    Meter,
    ScheduledPump,
    ScheduleModel,
    daily_demand_m3,
    timed_text,
    with_tariff_step,
)
from psdesign.scheduling.tank_bands import tank_bands
from psdesign.station.audit_terms import design_intent, station_limits
from psdesign.station.installation import add_pipework, add_pumps
from psdesign.station.motor import min_suction_datum_m
from psdesign.station.options import StationOptions, operating_limits
from psdesign.units import DAY_S, HOUR_S

FIRE_S = 2 * HOUR_S


class Connection(NamedTuple):
    """Where a station's pumps go. Its meter runs from their outlet to the network."""

    ports: Ports
    tariff: Tariff
    feeds: int  # a node of the network


@dataclass(frozen=True)
class ScenarioModel:
    name: str
    days: float  # a year; 0 for a case
    factor: float
    out_of_service: int | None
    model: ScheduleModel  # its meters are the stations', in order
    connections: tuple[Connection, ...]
    set_aside: tuple[str, ...]


def scenario_models(
    study: Study,
    network: Network,
    layout: Layout,
    demand_factor: float = 1.0,
    gravity: Sequence[bool] | None = None,
) -> list[ScenarioModel]:
    """`gravity` says at which sites water may pass with no pump; by default, wherever it can."""
    possible = [bool(site.reservoirs or site.bypasses) for site in layout.sites]
    gravity = [a and b for a, b in zip(possible, gravity or possible, strict=True)]

    check_pump_names(study, network)
    library = Scenarios(network, layout, study)
    return [
        _scenario_model(study, layout, library, scenario, gravity)
        for scenario in library.of_study(demand_factor)
    ]


def _scenario_model(
    study: Study, layout: Layout, library: Scenarios, scenario: Scenario, gravity: list[bool]
) -> ScenarioModel:
    network, fire = library.timelines[scenario.timeline].network, scenario.fire
    tariffs = [station_tariff(study, network, site, scenario.tariff) for site in layout.sites]
    kept = {
        network.link_ids[k]: pump_tariff(study, network, k, scenario.tariff)
        for k in layout.kept_pumps
    }
    network = with_tariff_step(network, [*tariffs, *kept.values()])
    begin_s, duration_s = (scenario.periods[0].start_s, FIRE_S) if fire else (0, DAY_S)
    text = timed_text(network, begin_s, duration_s, scenario.factor)
    namer = Namer(text)
    ports, gone = clear_sites(text, network, layout.sites, namer, own_nodes=False)
    add_fire(text, namer, network, scenario, library)
    add_tariffs(text, namer, network, kept, begin_s, duration_s)
    connections, meters = [], []
    for s, (site, port) in enumerate(zip(layout.sites, ports, strict=True)):
        by_gravity = gravity[s] and s != scenario.out_of_service
        pipework = add_pipework(
            text, namer, network, site, port, bypass="check valve" if by_gravity else "closed"
        )
        own = study.station(site.id)
        connections.append(Connection(pipework.pump_ports, tariffs[s], site.outlets[0]))
        # A day's cost is later multiplied by the factor for energy, which water does not share.
        most = math.inf if own.max_flow is None else own.max_flow
        meters.append(
            Meter(pipework.meter, own.min_flow, most, own.water_cost / energy_factor(study))
        )
    limits = pressure_limits(network, study)
    min_m = limits.in_case(
        scenario.min_pressure_m, (fire.junction, fire.residual_m) if fire else None
    )
    model = ScheduleModel(
        study, network, text, begin_s, duration_s, (), kept, min_m, limits.max_m,
        limits.suction_m,
        tank_bands(network, study, restored=not fire and scenario.out_of_service is None),
        daily_demand_m3(network) * scenario.factor,
        losses=dict.fromkeys(kept, 1 / study.keys.pumps.motor_efficiency),
        meters=tuple(meters),
        is_day=scenario.is_day,
        intent=design_intent(study, network, layout, scenario),
    )  # fmt: skip
    model, freed = with_pumps_freed(
        model, [name for name in kept if name in (study.keys.schedule.pumps or ())]
    )
    days = sum(period.hours_per_year for period in scenario.periods) / 24
    return ScenarioModel(
        scenario.name,
        days,
        scenario.factor,
        scenario.out_of_service,
        model,
        tuple(connections),
        (*gone, *freed),
    )


@dataclass(frozen=True)
class Fitted:
    """A scene with a design's pumps in it."""

    model: ScheduleModel
    installed: list[list[str]]  # each station's pumps: fixed-speed, variable-speed, then standby
    columns: list[slice]  # each station's duty pumps in a plan


def fit(scenario: ScenarioModel, options: StationOptions, design: Sequence[int]) -> Fitted:
    model, study = scenario.model, options.study
    text, keys = model.text.copy(), study.keys.pumps
    namer, rules = Namer(text), operating_limits(study, everyday=scenario.days > 0)
    pumps, tariffs, losses = list(model.pumps), dict(model.tariffs), dict(model.losses or {})
    installed, columns, outlets = [], [], {}
    for s, (name, option, connection) in enumerate(
        zip(options.stations, design, scenario.connections, strict=True)
    ):
        first = len(pumps)
        added = add_pumps(
            text, namer, model.network, name, options.groups(option), connection.ports
        )
        ids = [pump.id for pump in added]
        add_prices(
            text, namer, model.network, ids, connection.tariff, model.begin_s, model.duration_s
        )
        for pump in added:
            if pump.role == "standby" or s == scenario.out_of_service:
                continue
            variable, bep_lps = pump.role == "variable speed", pump.model.bep_flow_lps
            alike = len(pumps) > first and pumps[-1].variable == variable
            group = max((p.group for p in pumps), default=-1) + (not alike)
            flows = (
                max(rules.min_flow, 0.02) * bep_lps,
                min(rules.max_flow * bep_lps, pump.model.max_flow_lps),
            )
            datum_m = min_suction_datum_m(study, name)
            pumps.append(
                ScheduledPump(
                    pump.id, group, variable, flows, model=pump.model, npsh_datum_m=datum_m
                )
            )
            tariffs[pump.id], outlets[pump.id] = connection.tariff, connection.feeds
            losses[pump.id] = 1 / keys.motor_efficiency / (keys.drive_efficiency if variable else 1)
        installed.append(ids)
        columns.append(slice(first, len(pumps)))
    stations = tuple(
        station_limits(
            options,
            s,
            design[s],
            meter=model.meters[s].link,
            inlet=connection.ports.inlet,
            pumps=installed[s],
            out_of_service=s == scenario.out_of_service,
        )
        for s, connection in enumerate(scenario.connections)
    )
    model = replace(model, text=text, losses=losses, outlets=outlets, stations=stations)
    return Fitted(model.scheduling(pumps, tariffs), installed, columns)
