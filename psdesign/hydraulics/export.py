"""The user's model with the designed stations in it: pumps, curves, speeds and throttle valves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psdesign.hydraulics.control_edits import add_timed, set_aside, start_later
from psdesign.hydraulics.edits import (
    Ports,
    add_fire_flow,
    add_tie,
    add_timed_pattern,
    clear_sites,
    floor_level_m,
    set_accuracy,
)
from psdesign.hydraulics.link_states import LinkState
from psdesign.hydraulics.network import Network
from psdesign.hydraulics.scenarios import Scenario
from psdesign.hydraulics.sites import Site
from psdesign.hydraulics.system import System
from psdesign.hydraulics.tariffs import repriced_pumps
from psdesign.inputs.inp import InpText, Namer, starts_with
from psdesign.inputs.pump_model import PumpModel
from psdesign.inputs.series import Tariff
from psdesign.units import DAY_S, FOOT_M, clock

# To be tried in turn. Flat pump curves turn a loose solve into a wrong flow, and where flows are
# small, rounding keeps EPANET from ever reaching a tight one.
ACCURACIES = (1e-4, 1e-5, 1e-3)

_VALVE_LOSS = 0.02517  # EPANET: head loss = this · K · Q² / d⁴, in feet and ft³/s
_EFFICIENCY_POINTS = 50


class Equipment(NamedTuple):
    model: PumpModel | None
    fixed: int
    variable: int
    standby: int
    header_mm: float
    tariff: Tariff


class Setting(NamedTuple):
    """How a station runs in one period. With a flow and no pumps, the water passes by gravity."""

    flow_lps: float
    fixed: int
    variable: int
    speed: float
    throttle_m: float


class Installed(NamedTuple):
    """The IDs that a station has in the exported model."""

    ports: Ports
    pumps: list[str]  # fixed-speed, variable-speed, then standby
    throttle: str
    bypass: str | None


@dataclass(frozen=True)
class Exported:
    text: InpText
    stations: list[Installed]
    set_aside: list[str]  # the user's controls and rules that this model does without


def export_scenario(
    system: System,
    scenario: Scenario,
    equipment: Sequence[Equipment],
    settings: Sequence[Sequence[Setting]],
    accuracy: float,
    pinned: Sequence[tuple[LinkState, ...]] | None = None,
) -> Exported:
    """`settings` has a row for each period and for the closing instant.

    `pinned` gives, likewise, link states that take the place of the user's controls on those links.
    """
    network = system.library.timelines[scenario.timeline].network
    periods = [period for period in (*scenario.periods, scenario.closing) if period]
    text = network.text.copy()
    namer = Namer(text)
    ports, gone = clear_sites(text, network, system.layout.sites, namer, own_nodes=False)
    begin_s, duration_s = periods[0].start_s, periods[-1].start_s - periods[0].start_s
    set_run(text, network, begin_s, duration_s, accuracy)
    multiplier = network.multiplier * scenario.factor
    if scenario.factor != 1:
        text.set_option("OPTIONS", "Demand Multiplier", multiplier)
    if scenario.fire:
        base = scenario.fire.flow_lps / network.units.size("flow") / multiplier
        add_fire_flow(text, namer, network.node_ids[scenario.fire.junction], base)
        start_later(text, begin_s, system.library.states[periods[0].state].links)
    if pinned:
        gone += set_aside(text, {state.link for state in pinned[0]})

    stations = []
    for s, (site, port, own) in enumerate(zip(system.layout.sites, ports, equipment, strict=True)):
        by_gravity = any(
            row[s].flow_lps > 0 and not row[s].fixed + row[s].variable for row in settings
        )
        stations.append(_install(text, namer, network, site, port, own, by_gravity))
        add_prices(text, namer, network, stations[-1].pumps, own.tariff, begin_s, duration_s)
    kept = repriced_pumps(system.study, network, system.layout.kept_pumps, scenario.tariff)
    add_tariffs(text, namer, network, kept, begin_s, duration_s)
    timeline = [
        (
            period.start_s - begin_s,
            [
                *(
                    x
                    for parts in zip(stations, equipment, row, strict=True)
                    for x in _states(*parts)
                ),
                *(pinned[index] if pinned else ()),
            ],
        )
        for index, (period, row) in enumerate(zip(periods, settings, strict=True))
    ]
    text.add("CONTROLS", comment="psdesign: pump speeds, and the throttles' loss coefficients")
    add_timed(text, timeline)
    return Exported(text, stations, gone)


def set_run(
    text: InpText, network: Network, begin_s: int, duration_s: int, accuracy: float
) -> None:
    """Make the model run from `begin_s` of its own run, and solve closely."""
    times = network.times
    if duration_s != times.duration_s:
        text.set_option("TIMES", "Duration", clock(duration_s))
        text.drop("TIMES", lambda t: starts_with(t, "REPO", "STAR"))
    if begin_s:
        text.set_option("TIMES", "Pattern Start", clock(times.pattern_start_s + begin_s))
        text.set_option("TIMES", "Start ClockTime", clock((times.clock_start_s + begin_s) % DAY_S))
    set_accuracy(text, accuracy)


def add_pumps(
    text: InpText, namer: Namer, network: Network, stem: str, model: PumpModel, ports: Ports,
    kinds: Sequence[str],
) -> list[str]:  # fmt: skip
    """Add closed pumps of one model in parallel, one for each kind: F, V or S(tandby)."""
    flow, length = network.units.size("flow"), network.units.size("length")
    heads, efficiencies = namer(stem, "_head"), namer(stem, "_eff")
    # From three points that start at no flow, EPANET fits H0 − A·q^C, and so finds C = 2.
    runout = math.sqrt(model.h0 / model.a)
    text.add("CURVES", comment=f"PUMP: {model.name}")
    for q in (0.0, model.best_flow_lps, (model.best_flow_lps + runout) / 2):
        text.add("CURVES", heads, q / flow, (model.h0 - model.a * q * q) / length)
    text.add("CURVES", comment=f"EFFICIENCY: {model.name}")
    for q in np.linspace(0, 2 * model.best_flow_lps, _EFFICIENCY_POINTS + 1).tolist():
        text.add("CURVES", efficiencies, q / flow, round(abs(100 * q * (model.e - model.f * q)), 6))
    roles = {"F": "fixed speed", "V": "variable speed", "S": "standby"}
    pumps = []
    for index, kind in enumerate(kinds):
        pumps.append(pump := namer(stem, f"_{kind}{kinds[: index + 1].count(kind)}"))
        role = f"{model.name}, {roles[kind]}"
        text.add("PUMPS", pump, ports.inlet, ports.outlet, "HEAD", heads, comment=role)
        text.add("STATUS", pump, "Closed")
        text.add("ENERGY", "Pump", pump, "Efficiency", efficiencies)
    return pumps


def add_prices(
    text: InpText, namer: Namer, network: Network, pumps: Sequence[str], tariff: Tariff,
    begin_s: int, duration_s: int,
) -> None:  # fmt: skip
    """Give these pumps a tariff in [ENERGY], in place of any that they have."""
    if not pumps:
        return
    step_s, offset_s = network.times.pattern_step_s, network.times.pattern_start_s + begin_s
    first_s = network.times.clock_start_s + begin_s - offset_s % step_s
    steps = max(1, math.ceil((duration_s + offset_s % step_s) / step_s))
    prices = [tariff.mean(first_s + i * step_s, first_s + (i + 1) * step_s) for i in range(steps)]
    add_timed_pattern(text, name := namer("price"), prices, step_s, offset_s)
    text.drop("ENERGY", lambda t: starts_with(t, "PUMP", "", "P") and t[1] in pumps)
    for pump in pumps:
        text.add("ENERGY", "Pump", pump, "Price", 1)
        text.add("ENERGY", "Pump", pump, "Pattern", name)


def add_tariffs(
    text: InpText,
    namer: Namer,
    network: Network,
    tariffs: Mapping[str, Tariff],
    begin_s: int,
    duration_s: int,
) -> None:
    """Give each of these pumps its own tariff."""
    for tariff in dict.fromkeys(tariffs.values()):
        pumps = [pump for pump in tariffs if tariffs[pump] == tariff]
        add_prices(text, namer, network, pumps, tariff, begin_s, duration_s)


def _install(
    text: InpText, namer: Namer, network: Network, site: Site, ports: Ports, equipment: Equipment,
    by_gravity: bool,
) -> Installed:  # fmt: skip
    units = network.units
    header, throttle = namer(site.id, "_header"), namer(site.id, "_throttle")
    floor = floor_level_m(network, site) / units.size("length")
    text.add("JUNCTIONS", header, floor, 0, comment=f"station {site.id}, after the pumps")
    diameter = equipment.header_mm / units.diameter_mm
    text.add("VALVES", throttle, header, ports.outlet, diameter, "TCV", 0, 0, comment="throttle")
    pumps = []
    if equipment.model:
        kinds = "F" * equipment.fixed + "V" * equipment.variable + "S" * equipment.standby
        pumps = add_pumps(
            text, namer, network, site.id, equipment.model, Ports(ports.inlet, header), kinds
        )
    bypass = namer(site.id, "_gravity") if by_gravity or not pumps else None
    if bypass:
        add_tie(text, units, bypass, ports.inlet, header, "flow by gravity")
        text.add("STATUS", bypass, "Closed")
    place_nodes(text, network, site, [ports.inlet, header, ports.outlet])
    return Installed(ports, pumps, throttle, bypass)


def place_nodes(text: InpText, network: Network, site: Site, nodes: list[str]) -> None:
    """Draw a station's new junctions on the line from its inlet to its outlet."""
    ends = [network.node_ids[site.inlets[0]], network.node_ids[site.outlets[0]]]
    known = {
        row.tokens[0]: row.tokens[1:3] for row in text.rows("COORDINATES") if row.tokens[0] in ends
    }
    try:
        start, end = (np.array(known[name], float) for name in ends)
    except (KeyError, ValueError):
        return
    for place, node in enumerate(nodes, 1):
        if node not in network.node_index:
            text.add("COORDINATES", node, *(start + (end - start) * place / 6).tolist())


def _states(station: Installed, equipment: Equipment, setting: Setting) -> list[LinkState]:
    speeds = [1.0] * setting.fixed + [0.0] * (equipment.fixed - setting.fixed)
    speeds += [setting.speed] * setting.variable + [0.0] * (equipment.variable - setting.variable)
    states = [
        LinkState(pump, speed > 0, round(speed, 8) or None)
        for pump, speed in zip(station.pumps, speeds, strict=False)
    ]
    loss = 0.0
    if setting.flow_lps > 0:
        flow_cfs, diameter_ft = (
            setting.flow_lps / 1000 / FOOT_M**3,
            equipment.header_mm / 1000 / FOOT_M,
        )
        loss = setting.throttle_m / FOOT_M * diameter_ft**4 / (_VALVE_LOSS * flow_cfs**2)
    states.append(LinkState(station.throttle, True, round(max(loss, 0.0), 5)))
    if station.bypass:
        states.append(LinkState(station.bypass, setting.flow_lps > 0 and not any(speeds)))
    return states
