"""Warnings about inputs and designs that are sound but may not be what the user meant."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from psdesign.errors import InputError, some
from psdesign.inputs.catalog.reader import POOR_EFFICIENCY_FIT, POOR_HEAD_FIT, Catalog
from psdesign.inputs.prices import price_doubts
from psdesign.inputs.series import Tariff
from psdesign.inputs.study.reader import Study
from psdesign.network.model import Network
from psdesign.network.pressures import pressure_limits
from psdesign.network.sites import Layout, ground_level_m
from psdesign.network.suction import excused_boosters
from psdesign.network.tariffs import DEFAULT_TARIFF, pump_tariff, station_tariff
from psdesign.results.design import Station
from psdesign.scheduling.levelling import stored_m3
from psdesign.scheduling.model import ScheduleModel, daily_demand_m3
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.simulation.direct_system import DirectSystem
from psdesign.units import DAY_S, HOUR_S, clock

_WELL_PREFERRED = 0.75
_IN_FULL = 0.995
_NOTICEABLE_DRAWDOWN = 0.02  # of a day's demand


def supply_warnings(study: Study, network: Network) -> Iterator[str]:
    """Boosters that draw a vacuum, and pressure-driven demand that goes short at the limit."""
    if excused := excused_boosters(network, study):
        yield (
            f"Booster {some(excused)} draws a vacuum in the model as it stands, so its suction "
            "pressure is not checked. Check the elevation of its inlet, and the main that feeds it."
        )
    if not (driven := network.driven):
        return
    limits = pressure_limits(network, study).least_m[network.consumers[: network.junctions]]
    least_m = float(limits[np.isfinite(limits)].min(initial=np.inf))
    if (share := driven.share(least_m)) < _IN_FULL:
        full, least = (study.units.show(p, "pressure") for p in (driven.full_m, least_m))
        yield (
            f"The model's demand is pressure-driven, and is met in full only from {full}. At the "
            f"least pressure of {least} a consumer gets {share:.0%} of it, and the costs are for "
            f"the water delivered. For full supply, set min_pressure to {full}."
        )


def site_warnings(study: Study, network: Network, layout: Layout) -> Iterator[str]:
    yield from supply_warnings(study, network)

    high = [
        site.id
        for site in layout.sites
        if site.reservoirs
        and not site.pumps
        and site.suction_level_m is None
        and network.elevation_m[site.reservoirs[0]]
        > ground_level_m(network, site) + study.keys.min_pressure
    ]
    if high:
        yield (
            f"The head of reservoir {some(high)} is already above the pressure required, so it "
            "seems to need little or no pumping. If that is the head which a station delivers, use "
            "--suction ground, or give suction_level in a study."
        )
    for site in layout.sites:
        if len(site.reservoirs) > 1:
            names = some(network.node_ids[r] for r in site.reservoirs)
            yield f"Reservoirs {names} feed the same pumps, and are one station, {site.id}."


def system_warnings(system: DirectSystem) -> Iterator[str]:
    study, network = system.study, system.network
    yield from study.warnings
    yield from site_warnings(study, network, system.layout)
    if any(timeline.constant for timeline in system.library.timelines):
        yield (
            "The model has no duration and no pattern, so it is taken as a day of constant demand. "
            "Give a pattern under [demand] in a study."
        )
    patterns = [study.keys.demand.pattern, *(day.pattern for day in study.keys.day)]
    if network.times.clock_start_s and any(p and not p.by_clock for p in patterns):
        yield (
            f"The model starts at {clock(network.times.clock_start_s)}, so the study's demand "
            "pattern does too. Tariffs count from midnight."
        )
    for scenario in system.scenarios:
        if scenario.is_day and scenario.closing and (length_s := scenario.closing.start_s) % DAY_S:
            yield (
                f"The run lasts {length_s / HOUR_S:g} h, which is no whole number of days, yet it "
                "stands for the year. Some hours of the day weigh more than others."
            )
            break


def tariff_warnings(study: Study, tariffs: Iterable[Tariff]) -> list[str]:
    """Prices that are far from the plausible, each told once."""
    currency = study.keys.economics.currency
    doubts = (
        doubt for tariff in dict.fromkeys(tariffs) for doubt in price_doubts(tariff, currency)
    )
    return list(dict.fromkeys(doubts))


def price_warnings(
    study: Study, network: Network, layout: Layout, catalog: Catalog
) -> Iterator[str]:
    keys = study.keys
    days = [day.tariff for day in keys.day] or [None]
    tariffs = [station_tariff(study, network, site, day) for site in layout.sites for day in days]
    if catalog.synthetic:
        yield "The catalog is synthetic: no maker sells these pumps at these prices."
    if any(tariff is DEFAULT_TARIFF for tariff in tariffs):
        yield f"No tariff was given, so a kWh costs {DEFAULT_TARIFF}. Set tariff under [economics]."
    kept = [pump_tariff(study, network, k, day) for k in layout.kept_pumps for day in days]
    yield from tariff_warnings(study, [*tariffs, *kept])
    yield from efficiency_warnings(network, layout.kept_pumps)
    for site in layout.sites:
        paid = station_tariff(study, network, site, None)
        others = {pump_tariff(study, network, pump, None) for pump in site.pumps} - {paid}
        if others and not study.station(site.id).tariff:
            yield (
                f"Not all the pumps that {site.id} replaces pay the tariff that it is given "
                f"({f'{paid}'[:80]}). Set tariff under its [[station]]."
            )
    charge = keys.schedule.demand_charge
    charge = network.demand_charge if charge is None else charge
    if charge and not keys.economics.capacity_charge:
        yield (
            f"A design and its payback leave out the demand charge of {charge:g} a kW. Give "
            "capacity_charge under [economics], for each kW of motor installed, each year."
        )
    costs = keys.costs

    left = [
        n for n in ("building", "control", "per_pump", "drive") if n not in costs.model_fields_set
    ]
    left += ["pipework"] * (costs.pipework_factor > 0 and not costs.pipework.model_fields_set)
    if left:
        yield (
            f"Indicative default prices, in euros, stand for {some(left)}. Set them under [costs]."
        )


def design_warnings(study: Study, catalog: Catalog, stations: Sequence[Station]) -> Iterator[str]:
    low, high = study.keys.pumps.preferred_range
    models = {model.name: model for model in catalog.models}
    if not any(station.model for station in stations):
        yield "No station is needed: gravity alone holds the pressure. Check the suction levels."
    outside = [
        f"{station.id} ({1 - station.preferred_share:.0%} of its running hours)"
        for station in stations
        if station.preferred_share is not None and station.preferred_share < _WELL_PREFERRED
    ]
    if outside:
        yield (
            f"Pumps run outside {low:.0%}–{high:.0%} of best-efficiency flow at {some(outside)}. "
            "Set require_preferred under [pumps] to rule that out."
        )
    for station in stations:
        if station.model is None:
            continue
        model = models[station.model]
        if study.station(station.id).pump_elevation is not None and not model.has_npsh:
            yield (
                f"The catalog has no NPSH for {model.name}, so {station.id} is not checked for it."
            )
        if fit := model.fit:
            flows = [p.fixed_flow_lps for p in station.periods if p.fixed_running]
            flows += [p.variable_flow_lps / p.speed for p in station.periods if p.speed]
            if fit.head_error > POOR_HEAD_FIT or fit.efficiency_error > POOR_EFFICIENCY_FIT:
                yield f"{station.id} uses {model.name}, whose curves fit poorly. Check its duties."
            if (
                flows
                and not fit.flow_range_lps[0]
                <= min(flows)
                <= max(flows)
                <= 1.001 * fit.flow_range_lps[1]
            ):
                yield (
                    f"{model.name} runs beyond its datasheet's points at {station.id}. Narrow "
                    "flow_range, or add points."
                )


def unscheduled_warnings(model: ScheduleModel) -> Iterator[str]:
    scheduled = {pump.id for pump in model.pumps}
    limited = (p.id for p in model.study.keys.pump if p.model_fields_set - {"id", "tariff"})
    if idle := [name for name in limited if name not in scheduled]:
        yield (
            f"Pump {some(idle)} is not scheduled, so its limits and speeds under [[pump]] play no "
            "part."
        )


def drawdown_warnings(days: Sequence[SimulatedRun]) -> Iterator[str]:
    """A design whose tanks end a demand day lower is priced on water that it never pumps."""
    for run in days:
        if (share := -stored_m3(run).sum() / max(run.model.supply_m3, 1)) > _NOTICEABLE_DRAWDOWN:
            yield (
                f"In '{run.name}', {share:.0%} of the demand comes from lowering the tanks, as "
                "end_level allows. That day cannot be repeated, so the pumps are too small for "
                "lasting use and the annual cost is too low. Remove end_level to design for that."
            )


def efficiency_warnings(network: Network, pumps: Iterable[int]) -> Iterator[str]:
    """For those of the model's own pumps whose energy is priced."""
    if bare := [network.link_ids[k] for k in pumps if not network.pump_data[k].efficiencies]:
        yield (
            f"Pump {some(bare)} has no efficiency curve, so its energy is priced at the model's "
            f"global efficiency of {network.global_efficiency:.0%}, at any flow and speed."
        )


def require_demand(study: Study, network: Network) -> None:
    """Refuse to design where nothing takes water, since the cheapest station then pumps none."""
    levels = {network.node_ids[node]: tank.initial_m for node, tank in network.tank_data.items()}
    fills_a_tank = any((t.end_level or 0) > levels.get(t.id, np.inf) for t in study.keys.tank)
    has_fire = any(case.fire_flow for case in study.keys.case)
    if not (network.consumers.any() or network.outflow_by_pressure or fills_a_tank or has_fire):
        raise InputError(
            f"{network.text.path}: nothing asks for water, so there is no duty to size a pump for. "
            "No junction has a demand, a reservoir never needs filling, and min_flow holds only "
            "while a station runs. Give the junction that takes the water a demand, or model the "
            "receiving reservoir as a tank and give its end_level under [[tank]]."
        )


def storage_warnings(study: Study, network: Network, layout: Layout) -> Iterator[str]:
    keys = study.keys
    yield from study.warnings
    yield from site_warnings(study, network, layout)
    days = [
        daily_demand_m3(network, day) for day in range(min(network.times.duration_s // DAY_S, 31))
    ]
    if len(days) > 1 and not keys.demand.pattern:
        more = max(days) / max(days[0], 1e-9)
        cure = (
            f" Day {np.argmax(days) + 1} draws {more - 1:.0%} more: add a [[case]] with factor = "
            f"{more:.2f}."
        )
        yield f"The design is for the first of the model's {len(days)} days." + cure * (
            more > 1.005
        )
    if keys.schedule.timing != "hourly":
        yield (
            "A design is scheduled by the hour. Run `psdesign schedule` on design.inp for finer "
            "timing."
        )
    if keys.search.method != "auto":
        yield (
            f"The method {keys.search.method} is for direct supply. With storage there is one "
            "search, and no proof."
        )
