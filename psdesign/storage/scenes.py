"""Each demand day and must-meet case as a model with empty sites, and fitting pumps to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from psdesign.hydraulics.control_edits import start_later
from psdesign.hydraulics.edits import (
    TIE_DIAMETER_MM,
    Ports,
    add_fire_flow,
    add_tie,
    clear_sites,
    floor_level_m,
)
from psdesign.hydraulics.export import add_prices, add_pumps, add_tariffs, place_nodes
from psdesign.hydraulics.network import Network
from psdesign.hydraulics.pressures import pressure_limits
from psdesign.hydraulics.scenarios import Scenario, Scenarios
from psdesign.hydraulics.sites import Layout, Site
from psdesign.hydraulics.tariffs import pump_tariff, station_tariff
from psdesign.inputs.inp import InpText, Namer
from psdesign.inputs.series import Tariff
from psdesign.inputs.study import Study
from psdesign.schedule.bands import tank_bands
from psdesign.schedule.existing import check_pump_names, with_pumps_freed
from psdesign.schedule.model import Meter, Model, Scheduled, daily_demand_m3, fitted_to, timed_text
from psdesign.station.audit_terms import design_intent, station_limits
from psdesign.station.economics import levelising_factor
from psdesign.station.motor import least_suction_datum_m
from psdesign.station.options import NOT_BUILT, Options, pump_rules
from psdesign.units import DAY_S, HOUR_S

FIRE_S = 2 * HOUR_S
_SMOOTH = {"H-W": 140, "D-W": 0.01, "C-M": 0.01}


class Socket(NamedTuple):
    """Where a station's pumps go. Its meter runs from their outlet to the network."""

    ports: Ports
    tariff: Tariff
    feeds: int  # a node of the network


@dataclass(frozen=True)
class Scene:
    name: str
    days: float  # a year; 0 for a case
    factor: float
    out_of_service: int | None
    model: Model  # its meters are the stations', in order
    sockets: tuple[Socket, ...]
    set_aside: tuple[str, ...]


def levelising(study: Study) -> float:
    economics = study.keys.economics
    return levelising_factor(
        economics.interest_rate, economics.energy_escalation, economics.lifetime_years
    )


def scenes_of(
    study: Study,
    network: Network,
    layout: Layout,
    demand_factor: float = 1.0,
    gravity: Sequence[bool] | None = None,
) -> list[Scene]:
    """`gravity` says at which sites water may pass with no pump; by default, wherever it can."""
    possible = [bool(site.reservoirs or site.bypasses) for site in layout.sites]
    gravity = [a and b for a, b in zip(possible, gravity or possible, strict=True)]

    check_pump_names(study, network)
    library = Scenarios(network, layout, study)
    return [
        _scene(study, layout, library, scenario, gravity)
        for scenario in library.of_study(demand_factor)
    ]


def _scene(
    study: Study, layout: Layout, library: Scenarios, scenario: Scenario, gravity: list[bool]
) -> Scene:
    network, fire = library.timelines[scenario.timeline].network, scenario.fire
    tariffs = [station_tariff(study, network, site, scenario.tariff) for site in layout.sites]
    kept = {
        network.link_ids[k]: pump_tariff(study, network, k, scenario.tariff)
        for k in layout.kept_pumps
    }
    network = fitted_to(network, [*tariffs, *kept.values()])
    begin_s, duration_s = (scenario.periods[0].start_s, FIRE_S) if fire else (0, DAY_S)
    text = timed_text(network, begin_s, duration_s, scenario.factor)
    namer = Namer(text)
    ports, gone = clear_sites(text, network, layout.sites, namer, own_nodes=False)
    if fire:
        base = fire.flow_lps / network.units.size("flow") / (network.multiplier * scenario.factor)
        add_fire_flow(text, namer, network.node_ids[fire.junction], base)
        start_later(text, begin_s, library.states[scenario.periods[0].state].links)
    add_tariffs(text, namer, network, kept, begin_s, duration_s)
    sockets, meters = [], []
    for s, (site, port) in enumerate(zip(layout.sites, ports, strict=True)):
        header, meter = _prepare(
            text, namer, network, site, port, gravity=gravity[s] and s != scenario.out_of_service
        )
        own = study.station(site.id)
        sockets.append(Socket(Ports(port.inlet, header), tariffs[s], site.outlets[0]))
        # A day's cost is later multiplied by the factor for energy, which water does not share.
        most = math.inf if own.max_flow is None else own.max_flow
        meters.append(Meter(meter, own.min_flow, most, own.water_cost / levelising(study)))
    limits = pressure_limits(network, study)
    least_m = limits.in_case(
        scenario.min_pressure_m, (fire.junction, fire.residual_m) if fire else None
    )
    model = Model(
        study, network, text, begin_s, duration_s, (), kept, least_m, limits.most_m,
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
    return Scene(
        scenario.name,
        days,
        scenario.factor,
        scenario.out_of_service,
        model,
        tuple(sockets),
        (*gone, *freed),
    )


def _prepare(
    text: InpText, namer: Namer, network: Network, site: Site, ports: Ports, *, gravity: bool
) -> tuple[str, str]:
    """Add a station's header and meter, and a check valve for what can pass by gravity."""
    units = network.units
    header, meter = namer(site.id, "_header"), namer(site.id, "_meter")
    text.add(
        "JUNCTIONS",
        header,
        floor_level_m(network, site) / units.size("length"),
        0,
        comment=f"station {site.id}, after the pumps",
    )
    add_tie(text, units, meter, header, ports.outlet, "flowmeter")
    if gravity:
        size = [1, round(TIE_DIAMETER_MM / units.diameter_mm), _SMOOTH[network.headloss], 0]

        text.add(
            "PIPES",
            namer(site.id, "_gravity"),
            ports.inlet,
            header,
            *size,
            "CV",
            comment="flow by gravity",
        )
    else:  # the inlet must stay joined to something while the site is empty
        add_tie(text, units, shut := namer(site.id, "_shut"), ports.inlet, header, "no bypass")
        text.add("STATUS", shut, "Closed")
    place_nodes(text, network, site, [ports.inlet, header, ports.outlet])
    return header, meter


@dataclass(frozen=True)
class Fitted:
    """A scene with a design's pumps in it."""

    model: Model
    installed: list[list[str]]  # each station's pumps: fixed-speed, variable-speed, then standby
    columns: list[slice]  # each station's duty pumps in a plan


def fit(scene: Scene, options: Options, design: Sequence[int]) -> Fitted:
    model, study = scene.model, options.study
    text, keys = model.text.copy(), study.keys.pumps
    namer, rules = Namer(text), pump_rules(study, everyday=scene.days > 0)
    pumps, tariffs, losses = list(model.pumps), dict(model.tariffs), dict(model.losses or {})
    installed, columns, outlets = [], [], {}
    for s, (name, option, socket) in enumerate(
        zip(options.stations, design, scene.sockets, strict=True)
    ):
        first, own = len(pumps), options.catalog.models[options.model[option]]
        kinds = "F" * options.fixed[option] + "V" * options.variable[option] + "S" * keys.standby
        ids = (
            add_pumps(text, namer, model.network, name, own, socket.ports, kinds)
            if option != NOT_BUILT
            else []
        )
        add_prices(text, namer, model.network, ids, socket.tariff, model.begin_s, model.duration_s)
        n0, n1, n2 = own.npsh or (0.0, 0.0, 0.0)
        npsh = (least_suction_datum_m(study, name), n0, n1, n2) if own.npsh else None
        most = min(
            rules.most_flow * own.best_flow_lps,
            0.999 * math.sqrt(own.h0 / own.a),
            1.9 * own.best_flow_lps,
        )
        flows = max(rules.least_flow, 0.02) * own.best_flow_lps, most
        for pump, kind in zip(ids, kinds, strict=False):
            if kind != "S" and s != scene.out_of_service:
                alike = len(pumps) > first and pumps[-1].variable == (kind == "V")
                group = max((p.group for p in pumps), default=-1) + (not alike)
                pumps.append(Scheduled(pump, group, kind == "V", flows, npsh=npsh))
                tariffs[pump], outlets[pump] = socket.tariff, socket.feeds
                losses[pump] = (
                    1 / keys.motor_efficiency / (keys.drive_efficiency if kind == "V" else 1)
                )
        installed.append(ids)
        columns.append(slice(first, len(pumps)))
    stations = tuple(
        station_limits(
            options,
            s,
            design[s],
            meter=model.meters[s].link,
            inlet=socket.ports.inlet,
            pumps=installed[s],
            out_of_service=s == scene.out_of_service,
        )
        for s, socket in enumerate(scene.sockets)
    )
    model = replace(model, text=text, losses=losses, outlets=outlets, stations=stations)
    return Fitted(model.scheduling(pumps, tariffs), installed, columns)
