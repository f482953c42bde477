"""The user's model with the designed stations in it: pumps, curves, speeds and throttle valves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from psdesign.inputs.inp.text import InpText, Namer
from psdesign.inputs.series import Tariff
from psdesign.network.controls.edits import add_timed, set_aside
from psdesign.network.controls.link_states import LinkState
from psdesign.network.edits import (
    clear_sites,
)
from psdesign.network.run_settings import add_fire, add_prices, add_tariffs, set_run
from psdesign.network.scenarios import Scenario
from psdesign.network.tariffs import repriced_pumps
from psdesign.simulation.direct_system import DirectSystem
from psdesign.station.groups import PumpGroup
from psdesign.station.installation import Bypass, InstalledPump, Pipework, add_pipework, add_pumps
from psdesign.units import FOOT_M

# To be tried in turn. Flat pump curves turn a loose solve into a wrong flow, and where flows are
# small, rounding keeps EPANET from ever reaching a tight one.
ACCURACIES = (1e-4, 1e-5, 1e-3)

_VALVE_LOSS = 0.02517  # EPANET: head loss = this · K · Q² / d⁴, in feet and ft³/s


class Equipment(NamedTuple):
    """What a station has, and what it pays for energy."""

    groups: list[PumpGroup]
    header_mm: float
    tariff: Tariff


class Setting(NamedTuple):
    """How a station runs in one period. With a flow and no pumps, the water passes by gravity."""

    flow_lps: float
    speeds: list[float]  # of each duty pump; 0 where it rests
    throttle_m: float


class Installed(NamedTuple):
    """The IDs that a station has in the exported model."""

    pipework: Pipework
    pumps: list[InstalledPump]


@dataclass(frozen=True)
class Exported:
    text: InpText
    stations: list[Installed]
    set_aside: list[str]  # the user's controls and rules that this model does without


def export_scenario(
    system: DirectSystem,
    scenario: Scenario,
    equipment: Sequence[Equipment],
    settings: Sequence[Sequence[Setting]],
    accuracy: float,
    pinned: Sequence[tuple[LinkState, ...]] | None = None,
) -> Exported:
    """The user's model with the stations built in, and run by the clock through one scenario.

    `settings` has a row for each period and for the closing instant. `pinned` gives, likewise, link
    states that take the place of the user's controls on those links.
    """
    line = system.library.timelines[scenario.timeline]
    network, sites = line.network, line.layout.sites
    periods = [period for period in (*scenario.periods, scenario.closing) if period]
    text = network.text.copy()
    namer = Namer(text)
    ports, gone = clear_sites(text, network, sites, namer, own_nodes=False)
    begin_s, duration_s = periods[0].start_s, periods[-1].start_s - periods[0].start_s
    set_run(text, network, begin_s, duration_s, accuracy)
    if scenario.factor != 1:
        text.set_option("OPTIONS", "Demand Multiplier", network.multiplier * scenario.factor)
    add_fire(text, namer, network, scenario, system.library)
    if pinned:
        gone += set_aside(text, {state.link for state in pinned[0]})

    stations = []
    for s, (site, port, station) in enumerate(zip(sites, ports, equipment, strict=True)):
        by_gravity = any(row[s].flow_lps > 0 and not any(row[s].speeds) for row in settings)
        bypass: Bypass | None = "switched" if by_gravity or not station.groups else None
        pipework = add_pipework(
            text, namer, network, site, port, bypass=bypass, throttle_mm=station.header_mm
        )
        pumps = add_pumps(text, namer, network, site.id, station.groups, pipework.pump_ports)
        stations.append(Installed(pipework, pumps))
        add_prices(
            text, namer, network, [pump.id for pump in pumps], station.tariff, begin_s, duration_s
        )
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


def _states(station: Installed, equipment: Equipment, setting: Setting) -> list[LinkState]:
    """The states of a station's pumps, throttling meter and bypass that give this setting."""
    duty = [pump.id for pump in station.pumps if pump.role != "standby"]
    states = [
        LinkState(pump, speed > 0, round(speed, 8) or None)
        for pump, speed in zip(duty, setting.speeds, strict=True)
    ]
    loss = 0.0
    if setting.flow_lps > 0:
        flow_cfs, diameter_ft = (
            setting.flow_lps / 1000 / FOOT_M**3,
            equipment.header_mm / 1000 / FOOT_M,
        )
        loss = setting.throttle_m / FOOT_M * diameter_ft**4 / (_VALVE_LOSS * flow_cfs**2)
    states.append(LinkState(station.pipework.meter, True, round(max(loss, 0.0), 5)))
    if station.pipework.bypass:
        states.append(
            LinkState(station.pipework.bypass, setting.flow_lps > 0 and not any(setting.speeds))
        )
    return states
