"""The duties of a result's stations and pumps, which results of 0.1.0 hold only as periods."""

from collections.abc import Iterator

from psdesign.pumps.curve import efficiency, shaft_kw
from psdesign.pumps.model import PumpModel
from psdesign.results.design import DesignResult, PeriodInfo, Station, StationPeriod
from psdesign.results.duties import GroupDuties, PumpDuty, StationDuty
from psdesign.units import DAY_S


def all_periods(
    result: DesignResult, station: Station
) -> Iterator[tuple[PeriodInfo, StationPeriod]]:
    """Of the demand days, and then of the cases."""
    yield from zip(result.periods, station.periods, strict=True)
    for case in result.cases:
        yield from zip(case.periods, case.stations[station.id], strict=True)


def duties_of(result: DesignResult, station: Station) -> list[GroupDuties | None]:
    """Each group's. For a result of 0.1.0, which has none, they are taken from its periods."""
    if result.running_costs is not None or not station.pump:
        return [group.duties for group in station.groups]
    model = PumpModel.from_record(station.pump)
    duties = [
        PumpDuty(
            scenario=info.scenario,
            clock_s=info.clock_s % DAY_S,
            flow_lps=flow,
            head_m=period.pump_head_m,
            speed=speed,
            efficiency=efficiency(model.curve, flow, speed),
            shaft_kw=shaft_kw(model.curve, flow, speed, result.network.specific_gravity),
            npsh_required_m=None,
            inlet_head_m=period.discharge_head_m - period.lift_m,
            running=period.running,
            station_flow_lps=period.running_flow_lps,
            lift_m=period.lift_m,
        )
        for info, period in all_periods(result, station)
        for _, flow, speed in period.groups[0].loads
    ]
    if not duties:
        return [None]
    found = GroupDuties(
        rated=max(duties, key=lambda each: each.station_flow_lps * each.lift_m),
        heads=None,
        station_loss_m=0.0,
        least_flow=min(duties, key=lambda each: each.flow_lps),
        greatest_flow=max(duties, key=lambda each: each.flow_lps),
        greatest_head=max(duties, key=lambda each: each.head_m),
        greatest_power=max(duties, key=lambda each: each.shaft_kw),
        lowest_speed=min(duties, key=lambda each: each.speed),
        worst_suction=min(duties, key=lambda each: each.inlet_head_m),
    )
    return [found]


def station_duties(result: DesignResult, station: Station) -> list[StationDuty]:
    """Those that the result holds. For one of 0.1.0, they are its periods."""
    if result.running_costs is not None:
        return station.duties
    return [
        StationDuty(
            scenario=info.scenario,
            is_day=info.hours_per_year > 0,
            flow_lps=period.running_flow_lps,
            lift_m=period.lift_m,
            running=period.running,
            speed=period.speed or 1.0,
            efficiency=period.efficiency or 0.0,
            shaft_kw=period.shaft_kw * period.running_flow_lps / period.flow_lps,
            inlet_head_m=period.discharge_head_m - period.lift_m,
        )
        for info, period in all_periods(result, station)
        if period.shaft_kw > 0 and period.flow_lps > 0
    ]
