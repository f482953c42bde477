"""The content of a design's report."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from psdesign.errors import some
from psdesign.inputs.inp.text import InpText
from psdesign.reports.common_sections import document, tank_table, warning_blocks
from psdesign.reports.content import (
    Block,
    Cell,
    Document,
    Headlines,
    Number,
    Scale,
    Section,
    Table,
    Text,
    share,
)
from psdesign.reports.controls_section import controls_section
from psdesign.reports.figures import design as figures
from psdesign.reports.figures.network import pressure_map
from psdesign.reports.figures.schedule import levels
from psdesign.reports.station_section import station_section
from psdesign.results.controls import ON_LEVELS
from psdesign.results.design import Choice, DesignResult

_STATUS_MEANINGS = {
    "infeasible": "Infeasible: it was shown that the criteria cannot be met.",
    "none found": "None found: a search found no way to meet the criteria, but there may be one.",
    "not assessed": "Not assessed: the run ended before this was worked out.",
}


def design_report(result: DesignResult, model: InpText) -> Document:
    """The report of a design. `model` is the network's text, from which the map is drawn."""
    scale = Scale(result.network.units)
    used = [s for s in result.stations if s.model or any(p.flow_lps for p in s.periods)]
    sections = [
        _recommendation_section(result, scale),
        controls_section(result, scale),
        _operation_section(result, model, scale),
        *(station_section(result, station, scale) for station in used),
        _alternatives_section(result),
        _search_section(result, scale),
    ]
    return document(result, "Pumping station design", [s for s in sections if s.blocks])


def _recommendation_section(result: DesignResult, scale: Scale) -> Section:
    """The opening section: what to build, the key figures, the warnings and the costs."""
    currency, built = result.currency, [station for station in result.stations if station.model]
    names = some(station.id for station in built)
    if result.optimum:
        extra = -result.optimum.extra_cost
        lead = (
            f"These pumps meet every criterion, and cost {extra:z,.0f} {currency} a year more than "
            "the least-cost design."
        )
    elif built:
        idle = [
            s.id for s in result.stations if not s.model and not any(p.flow_lps for p in s.periods)
        ]
        lead = f"Build {len(built)} pumping station{'s' if len(built) > 1 else ''}, at {names}."
        if idle:
            lead += f" Leave {some(idle)} unbuilt."
    else:
        lead = "Build no pumping station: gravity alone meets every criterion."
    headlines = [
        ("Capital cost", Number(result.capex), currency),
        ("Annual cost", Number(result.annual_cost), f"{currency} a year"),
    ]
    if (baseline := result.baseline) and baseline.annual_cost and baseline.meets_criteria:
        fraction = baseline.extra_cost / abs(baseline.annual_cost)
        headlines.append(
            (
                "Saving over the baseline",
                Number(baseline.extra_cost),
                f"{currency} a year, {fraction:z.1%}",
            )
        )
    rows: list[list[Cell]] = []
    for station in result.stations:
        peak = max(station.periods, key=lambda period: period.flow_lps)
        duty = (
            [scale(peak.flow_lps, "flow"), scale(peak.lift_m, "length")]
            if peak.flow_lps
            else ["", ""]
        )
        pumps = "by gravity" if peak.flow_lps and not station.model else station.pumps
        rows.append(
            [
                station.id,
                pumps,
                Number(sum(group.standby for group in station.groups)),
                *duty,
                Number(station.capex),
                Number(station.annual_energy_cost),
            ]
        )
    headers = [
        "Station", "Duty pumps", "Standby", scale.title("Peak flow", "flow"),
        scale.title("Lift then", "length"), f"Capital ({currency})", f"Energy ({currency}/year)",
    ]  # fmt: skip
    keeping = result.storage.keeping if result.storage else None
    blocks: list[Block] = [
        Text(lead, "lead"),
        Headlines(headlines),
        Table("Stations", headers, rows),
        Text(f"{result.claim} EPANET confirms every criterion on the exported model."),
        *([Text(keeping.summary(currency))] if keeping else []),
        *warning_blocks(result),
        _cost_table(result, scale),
    ]
    return Section("Evaluation" if result.optimum else "Recommendation", blocks)


def _cost_table(result: DesignResult, scale: Scale) -> Table:
    """The table of annual costs, life-cycle cost, energy and emissions."""
    currency = result.currency
    terms = f"{100 * result.interest_rate:g}% over {result.lifetime_years:g} years"
    levelised = f", levelised for prices that change by {result.energy_escalation:+.1%} a year"
    energy_label = f"Energy{levelised}" if result.energy_escalation else "Energy"
    parts = {
        f"Capital, at {terms}": result.annual_capital_cost,
        energy_label: result.annual_energy_cost,
        f"Demand charge, per kW of peak per day{levelised if result.energy_escalation else ''}": (
            result.annual_demand_charge
        ),
        "Maintenance": result.annual_maintenance_cost,
        "Charge for installed power": result.annual_capacity_charge,
        "Water": result.annual_water_cost,
    }
    rows: list[list[Cell]] = [
        [name, Number(cost), f"{currency}/year"] for name, cost in parts.items() if cost
    ]
    rows += [
        ["Life-cycle cost, as a present value", Number(result.life_cycle_cost), currency],
        ["Electricity", Number(result.annual_energy_kwh), "kWh/year"],
        ["Specific energy", Number(result.kwh_per_m3 or 0, 3), "kWh/m³"],
        ["Emissions", Number(result.annual_co2_t, 1), "t CO2/year"],
    ]
    return Table("Costs and energy", ["Item", "Value", "Unit"], rows)


def _operation_section(result: DesignResult, model: InpText, scale: Scale) -> Section:
    """The section on how the design runs: daily flows, tank levels, pressures and kept pumps."""
    days = dict.fromkeys(period.scenario for period in result.periods)
    critical = Counter(
        p.critical_junction for s in result.stations for p in s.periods if p.flow_lps
    )
    stations = {
        station.id: (station.node, station.model is not None) for station in result.stations
    }
    blocks: list[Block] = [figures.operation(result, day, scale) for day in days]
    if (
        sum(bool(station.annual_volume_m3) for station in result.stations) > 1
        and not result.storage
    ):
        blocks.append(
            Text(
                "In each zone, let the station with the greatest flow hold its discharge head, and "
                "the others their flows. Each station's controller table gives both."
            )
        )
    for scenario, scenario_tanks in groupby(
        result.storage.tanks if result.storage else (), lambda tank: tank.scenario
    ):
        tanks = list(scenario_tanks)
        if scenario.removesuffix(ON_LEVELS) in days:
            blocks += levels(tanks, result.periods[0].clock_s - result.periods[0].start_s, scale)
        blocks.append(tank_table(tanks, scale))
    ranked = [name for name, _ in critical.most_common() if name]
    blocks.append(
        pressure_map(model, result.verification.lowest_pressure_m, stations, ranked, scale)
    )
    if result.kept_pumps:
        hours = [period.hours_per_year for period in result.periods]
        rows: list[list[Cell]] = [
            [
                pump.id,
                Number(max(period.shaft_kw for period in pump.periods), 1),
                Number(sum(p.electric_kw * h for p, h in zip(pump.periods, hours, strict=True))),
            ]
            for pump in result.kept_pumps
        ]
        blocks.append(
            Table(
                "Pumps that are kept",
                ["Pump", "Greatest shaft power (kW)", "Energy (kWh/year)"],
                rows,
            )
        )
    return Section("Operation", blocks, new_page=True)


def _describe_pumps(stations: Sequence[Choice]) -> str:
    """A line for each built station that describes its pumps; or 'none'."""
    return (
        "\n".join(f"{station.id}: {station.pumps}" for station in stations if station.model)
        or "none"
    )


def _describe_pumps_if_different(stations: Sequence[Choice], chosen: Sequence[Choice]) -> str:
    """The pumps of `stations`, or 'the same' where they are those of `chosen`."""
    return (
        "the same"
        if _describe_pumps(stations) == _describe_pumps(chosen)
        else _describe_pumps(stations)
    )


def _alternatives_section(result: DesignResult) -> Section:
    """The section on other designs and on sensitivity to the inputs."""
    currency = result.currency
    others = [
        *filter(None, [result.optimum]),
        *result.alternatives,
        *filter(None, [result.baseline]),
    ]
    blocks: list[Block] = []
    if others:
        rows: list[list[Cell]] = [
            [
                f"{chr(65 + index)}. "
                + ("Baseline: " if other is result.baseline else "")
                + other.description
                + ("" if other.meets_criteria else " (fails the criteria)"),
                _describe_pumps(other.stations),
                Number(other.capex),
                Number(other.annual_cost),
                Number(other.extra_cost, signed=True),
            ]
            for index, other in enumerate(others)
        ]
        headers = [
            "Option",
            "Duty pumps",
            f"Capital ({currency})",
            f"Cost ({currency}/year)",
            f"Extra ({currency}/year)",
        ]
        blocks += [Table("Other options", headers, rows), figures.alternatives(result, others)]
        blocks.append(
            Text(
                "These are the best found of each kind. They are priced, but not exported.", "note"
            )
        )
    if result.ruled_out:
        blocks.append(Text(f"No feasible design was found {some(result.ruled_out)}."))
    if result.sensitivity:
        rows = [
            [
                figures.shift_name(row),
                row.status if row.annual_cost is None else Number(row.annual_cost),
                row.best_status if row.best_cost is None else Number(row.best_cost),
                share((row.annual_cost - row.best_cost) / abs(row.best_cost), 1, signed=True)
                if row.annual_cost and row.best_cost
                else "",
                ""
                if row.best_cost is None
                else _describe_pumps_if_different(row.best_stations, result.stations),
            ]
            for row in result.sensitivity
        ]
        headers = [
            "Change",
            f"This design ({currency}/year)",
            f"Best found ({currency}/year)",
            "Above the best (%)",
            "Pumps of the best",
        ]
        blocks += [Table("Sensitivity", headers, rows), figures.sensitivity(result)]
        shown = {status for row in result.sensitivity for status in (row.status, row.best_status)}
        if meanings := [text for status, text in _STATUS_MEANINGS.items() if status in shown]:
            blocks.append(Text(" ".join(meanings), "note"))
    return Section("Alternatives and sensitivity", blocks, new_page=True)


def _search_section(result: DesignResult, scale: Scale) -> Section:
    """The section on the search: its maps, its convergence and what it can claim."""
    blocks: list[Block] = []
    claim = result.claim
    if storage := result.storage:
        claim += (
            f" The envelopes left {storage.options_kept:,} of the {storage.options_offered:,} ways "
            "to equip the stations."
        )
        blocks.append(figures.envelopes(result, storage.envelopes, scale))
    if result.regions:
        blocks.append(figures.regions(result, scale))
    if any(run.costs for run in result.convergence):
        blocks.append(figures.convergence(result))
    return Section("The search", [*blocks, Text(claim)])
