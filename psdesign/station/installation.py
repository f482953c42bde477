"""Putting a station into a model's text: its header, outlet, bypass and pumps.

inlet ──┬── pumps ── losses ──┬── header ── meter or throttle ── outlet
        └────── bypass ───────┘
"""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Literal, NamedTuple

import numpy as np

from psdesign.inputs.inp.text import InpText, Namer
from psdesign.network.edits import TIE_DIAMETER_MM, Ports, add_one_way_tie, add_tie, floor_level_m
from psdesign.network.model import Network
from psdesign.network.sites.layout import Site
from psdesign.pumps.model import PumpModel
from psdesign.pumps.mounting import Mounting
from psdesign.station.groups import PumpGroup, Role
from psdesign.station.vessel import Vessel

_BOYLE_POINTS = 40  # EPANET joins them with straight lines

Bypass = Literal["switched", "check valve", "closed"]
"""How water passes a station by gravity: when controls open the way, whenever it can, or never.

A closed bypass keeps the inlet joined to the network while the site has no pumps.
"""


class Pipework(NamedTuple):
    """The IDs of a station's pipework in a model."""

    pump_ports: Ports  # the inlet and the header
    meter: str  # the link that carries the station's whole flow
    bypass: str | None
    outlet: str


class InstalledPump(NamedTuple):
    id: str
    model: PumpModel
    role: Role


class InstalledVessel(NamedTuple):
    """The IDs of a pressure vessel and its valves in a model."""

    tank: str
    valve: str  # joins it to the station's outlet
    flow_limit: str  # holds the pumps' flow while they fill it
    pump_ports: Ports


def add_pipework(
    text: InpText,
    namer: Namer,
    network: Network,
    site: Site,
    ports: Ports,
    *,
    bypass: Bypass | None,
    throttle_mm: float | None = None,
    head_margin_m: float = 0.0,
) -> Pipework:
    """Add all of a station but its pumps, at a site that `clear_sites` has emptied.

    With `throttle_mm`, the flow leaves through a throttle valve of that diameter. With
    `head_margin_m`, it leaves through a valve that loses so much at any flow.
    """
    units, header = network.units, namer(site.id, "_header")
    floor = floor_level_m(network, site) / units.size("length")
    text.add("JUNCTIONS", header, floor, 0, comment=f"station {site.id}, after the pumps")
    if head_margin_m:
        meter, loss = namer(site.id, "_margin"), head_margin_m / units.size("pressure")
        diameter = TIE_DIAMETER_MM / units.diameter_mm
        text.add("VALVES", meter, header, ports.outlet, diameter, "PBV", loss, 0, comment="margin")
    elif throttle_mm is None:
        add_tie(text, units, meter := namer(site.id, "_meter"), header, ports.outlet, "flowmeter")
    else:
        meter, diameter = namer(site.id, "_throttle"), throttle_mm / units.diameter_mm
        text.add("VALVES", meter, header, ports.outlet, diameter, "TCV", 0, 0, comment="throttle")
    link = bypass and namer(site.id, "_shut" if bypass == "closed" else "_gravity")
    if bypass == "check valve":
        add_one_way_tie(text, network, str(link), ports.inlet, header, "flow by gravity")
    elif link:
        purpose = "no bypass" if bypass == "closed" else "flow by gravity"
        add_tie(text, units, link, ports.inlet, header, purpose)
        text.add("STATUS", link, "Closed")
    _place_nodes(text, network, site, [ports.inlet, header, ports.outlet])
    return Pipework(Ports(ports.inlet, header), meter, link, ports.outlet)


def add_vessel(
    text: InpText, namer: Namer, network: Network, site: Site, vessel: Vessel, pipework: Pipework
) -> InstalledVessel:
    """Add a tank at the station's floor, whose level is the vessel's pressure by Boyle's law."""
    units, metres = network.units, network.units.size("length")
    tank, curve, valve, limit, node = (
        namer(site.id, end) for end in ("_vessel", "_boyle", "_isolate", "_limit", "_pumped")
    )
    floor, (inlet, header) = floor_level_m(network, site) / metres, astuple(pipework.pump_ports)
    pressures_m = np.linspace(vessel.precharge_m, 1.1 * vessel.cut_out_m, _BOYLE_POINTS).tolist()
    text.add("CURVES", comment=f"VOLUME: the water in the pressure vessel of {site.id}")
    for each_m in pressures_m:
        water_m3 = vessel.volume_m3 * vessel.water_share(each_m)
        text.add("CURVES", curve, each_m / metres, water_m3 / metres**3)
    levels_m = (vessel.cut_in_m + vessel.cut_out_m) / 2, pressures_m[1], pressures_m[-2]
    levels = (each_m / metres for each_m in levels_m)
    text.add("TANKS", tank, floor, *levels, 1, 0, curve, comment="pressure vessel")
    text.add("JUNCTIONS", node, floor, 0, comment=f"station {site.id}, before its flow limit")
    diameter = TIE_DIAMETER_MM / units.diameter_mm
    text.add("VALVES", limit, node, header, diameter, "FCV", 0, 0, comment="while the vessel fills")
    add_tie(text, units, valve, pipework.outlet, tank, "open while the demand is low")
    _place_nodes(text, network, site, [node, tank])
    return InstalledVessel(tank, valve, limit, Ports(inlet, node))


def add_pumps(
    text: InpText,
    namer: Namer,
    network: Network,
    station: str,
    groups: Sequence[PumpGroup],
    ports: Ports,
) -> list[InstalledPump]:
    """Add each group's curves and pumps, closed, in parallel between `ports`."""
    flow, length = network.units.size("flow"), network.units.size("length")
    pumps: list[InstalledPump] = []
    for group in groups:
        model, heads, efficiencies = group.model, namer(station, "_head"), namer(station, "_eff")
        text.add("CURVES", comment=f"PUMP: {model.title}")
        for flow_lps, head_m in model.epanet_head_points():
            text.add("CURVES", heads, flow_lps / flow, head_m / length)
        text.add("CURVES", comment=f"EFFICIENCY: {model.title}")
        for flow_lps, percent in model.epanet_efficiency_points():
            text.add("CURVES", efficiencies, flow_lps / flow, percent)
        for role in group.roles:
            number = 1 + sum(pump.role == role for pump in pumps)
            name = namer(station, f"_{role[0].upper()}{number}")
            text.add(
                "PUMPS",
                name,
                ports.inlet,
                _add_branch(text, namer, network, name, model.mounting, ports.outlet),
                "HEAD",
                heads,
                comment=f"{model.title}, {role}",
            )
            text.add("STATUS", name, "Closed")
            text.add("ENERGY", "Pump", name, "Efficiency", efficiencies)
            pumps.append(InstalledPump(name, model, role))
    return pumps


def _add_branch(
    text: InpText, namer: Namer, network: Network, pump: str, mounting: Mounting, header: str
) -> str:
    """Add the fitting that stands for a pump's losses, if it has any. Returns the pump's outlet."""
    if not mounting.loss_coefficient:
        return header
    outlet, diameter = namer(pump, "_out"), mounting.branch_mm / network.units.diameter_mm
    for section, columns in (("JUNCTIONS", slice(1, 2)), ("COORDINATES", slice(1, 3))):
        if row := text.last_row(section, header):
            text.add(section, outlet, *row.tokens[columns])
    link = namer(pump, "_loss"), outlet, header, diameter, "TCV", mounting.loss_coefficient, 0
    text.add("VALVES", *link, comment="the station's pipework and valves")
    return outlet


def _place_nodes(text: InpText, network: Network, site: Site, nodes: list[str]) -> None:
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
