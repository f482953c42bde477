"""One station's pages: datasheet, layout, curves, bill of quantities and controller table."""

from psdesign.pumps.model import PumpModel
from psdesign.reports.content import Block, Cell, Number, Scale, Section, Table, Text, share
from psdesign.reports.figures.station import pump_curves, schematic
from psdesign.results.design import DesignResult, PeriodInfo, Station, StationPeriod
from psdesign.units import DAY_S, clock


def station_section(result: DesignResult, station: Station, scale: Scale) -> Section:
    """The section on one station. A source that supplies by gravity has only controller tables."""
    blocks: list[Block]
    if station.pump:
        blocks = [
            _datasheet(result, station, scale),
            schematic(station),
            *(pump_curves(result, station, g, scale) for g in range(len(station.groups))),
            _bill_table(result, station, scale),
        ]
    else:
        valve = "check" if result.storage else "throttle"
        blocks = [
            Text(f"This source needs no pumps. It supplies by gravity, through a {valve} valve.")
        ]
    days = list(dict.fromkeys(period.scenario for period in result.periods))
    if result.storage and result.storage.operation == "levels":
        days = []  # the table of controls says how it runs
    blocks += [
        _controller_table(result, station, day, scale, day_in_title=len(days) > 1) for day in days
    ]
    return Section(f"Station {station.id}", blocks, new_page=station.pump is not None)


def _datasheet(result: DesignResult, station: Station, scale: Scale) -> Table:
    """The table of a station's pumps, and their extremes over all days and cases."""
    label = scale.units.label
    periods = station.periods + [p for case in result.cases for p in case.stations[station.id]]
    pumping = [period for period in periods if period.shaft_kw > 0]
    low, high = result.rules.preferred_range
    rows = [
        row for g in range(len(station.groups)) for row in _group_rows(station, g, pumping, scale)
    ]
    rows += [
        [
            "Greatest station flow, cases included",
            scale(max((p.flow_lps for p in pumping), default=None), "flow"),
            label("flow"),
        ],
        [
            "Greatest lift, cases included",
            scale(max((p.lift_m for p in pumping), default=None), "length"),
            label("length"),
        ],
        [
            "Greatest loss in the station's pipework",
            scale(max((p.station_loss_m for p in pumping), default=None) or None, "length", 1),
            label("length"),
        ],
        [
            f"Running hours within {low:.0%}–{high:.0%} of best-efficiency flow",
            share(station.preferred_share),
            "",
        ],
        ["Water a year", *scale.volume(station.annual_volume_m3)],
        ["Energy a year", Number(station.annual_energy_kwh), "kWh"],
    ]
    if check := station.tolerance:
        at = f"at the tolerance of ISO 9906 grade {check.grade}"
        rows.append([f"Head to spare {at}", scale(check.spare_head_m, "length"), label("length")])
        rows.append([f"Greatest motor load {at}", share(check.motor_load), ""])
    known = [row for row in rows if row[1] != ""]
    return Table("Datasheet", ["Item", "Value", "Unit"], known, sheet=f"Datasheet {station.id}")


def _group_rows(
    station: Station, place: int, pumping: list[StationPeriod], scale: Scale
) -> list[list[Cell]]:
    group, label = station.groups[place], scale.units.label
    pump = group.pump
    assert pump
    runs = [period.groups[place] for period in pumping]
    margins = [run.npsh_margin_m for run in runs if run.npsh_margin_m is not None]
    sheet = PumpModel.from_record(pump).datasheet
    shutoff_m = sheet.shutoff_head_m if sheet else pump.h0
    return [
        ["Pump model" + (f" {'ABC'[place]}" if len(station.groups) > 1 else ""), group.title, ""],
        ["Duty pumps, fixed speed", Number(group.fixed_speed), ""],
        ["Duty pumps, variable speed", Number(group.variable_speed), ""],
        ["Standby pumps", Number(group.standby), ""],
        ["Best-efficiency flow", scale(pump.best_flow_lps, "flow"), label("flow")],
        ["Head at that flow", scale(pump.best_head_m, "length"), label("length")],
        ["Best efficiency", share(pump.best_efficiency, 1), ""],
        [
            "Shut-off head",
            "not given" if shutoff_m is None else scale(shutoff_m, "length"),
            label("length"),
        ],
        ["Greatest shaft power in the allowed range", Number(pump.greatest_shaft_kw, 1), "kW"],
        ["Motor, each pump", Number(pump.motor_kw, 1), "kW"],
        ["Lowest speed", share(min((run.speed for run in runs if run.speed), default=None), 1), ""],
        [
            "Least NPSH margin",
            *((scale(min(margins), "length"), label("length")) if margins else ("not checked", "")),
        ],
    ]


def _bill_table(result: DesignResult, station: Station, scale: Scale) -> Table:
    """A station's bill of quantities, with lengths in the network's own unit."""
    rows: list[list[Cell]] = []
    for item in station.bill:
        size = scale.units.size("length") if item.unit else 1.0
        rows.append(
            [
                f"{item.item}, {station.groups[item.group].title}"
                if item.group is not None and len(station.groups) > 1
                else item.item,
                Number(item.dn) if item.dn else "",
                Number(item.quantity / size, 2 if item.unit else 0),
                scale.units.label("length") if item.unit else "no.",
                Number(item.unit_price * size),
                Number(item.cost),
            ]
        )
    money = result.currency
    headers = ["Item", "DN (mm)", "Quantity", "Unit", f"Unit price ({money})", f"Cost ({money})"]
    rows.append(["Capital cost", "", "", "", "", Number(station.capex)])
    return Table("Bill of quantities", headers, rows, sheet=f"Bill {station.id}", total=True)


def period_name(period: PeriodInfo, *, with_day: bool) -> str:
    """The clock time at which a period starts, after the day's number if `with_day`."""
    day, time_s = divmod(period.clock_s, DAY_S)
    return f"Day\xa0{day + 1},\xa0{clock(time_s)}" if with_day else clock(time_s)


def _running(station: Station, operation: StationPeriod) -> list[Cell]:
    """The fixed-speed and variable-speed pumps that run, and their speed; a line for each group."""
    if len(station.groups) < 2:
        counts = operation.fixed_running, operation.variable_running
        return [*map(Number, counts), share(operation.speed, 1)]
    runs = list(zip("ABC", operation.groups, strict=False))
    return [
        "\n".join(f"{run.fixed_running} × {name}" for name, run in runs if run.fixed_running),
        "\n".join(f"{run.variable_running} × {name}" for name, run in runs if run.variable_running),
        "\n".join(str(share(run.speed, 1)) for _, run in runs if run.speed),
    ]


def _controller_table(
    result: DesignResult, station: Station, day: str, scale: Scale, *, day_in_title: bool
) -> Table:
    """A station's setpoints and running pumps in each period of the scenario `day`.

    `day_in_title` adds the scenario's name to the title, for a study that has several.
    """
    pairs = [
        pair
        for pair in zip(result.periods, station.periods, strict=True)
        if pair[0].scenario == day
    ]
    rows: list[list[Cell]] = []
    for period, operation in pairs:
        row: list[Cell] = [
            period_name(period, with_day=pairs[-1][0].start_s >= DAY_S),
            scale(operation.flow_lps, "flow"),
        ]
        if operation.flow_lps > 0:
            row += [
                scale(operation.discharge_head_m, "length"),
                scale(operation.lift_m, "length"),
                *_running(station, operation),
                scale(
                    operation.pump_head_m - operation.station_loss_m - operation.lift_m, "length"
                ),
                share(operation.efficiency, 1),
                Number(operation.electric_kw, 1),
            ]
        rows.append(row + [""] * (10 - len(row)))
    headers = [
        "From",
        scale.title("Flow", "flow"),
        scale.title("Discharge head", "length"),
        scale.title("Lift", "length"),
        "Fixed running",
        "Variable running",
        "Speed (%)",
        scale.title("Throttled", "length"),
        "Efficiency (%)",
        "Electric (kW)",
    ]
    suffix = f", {day}" if day_in_title else ""
    return Table(f"Controller table{suffix}", headers, rows, sheet=f"Control {station.id}{suffix}")
