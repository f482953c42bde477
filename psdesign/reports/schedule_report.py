"""The content of a schedule's report."""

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
from psdesign.reports.controls_section import switch_blocks
from psdesign.reports.figures import schedule as figures
from psdesign.reports.figures.network import pressure_map
from psdesign.reports.front_section import front_sections
from psdesign.results.schedule import ScheduleResult
from psdesign.units import DAY_S, clock


def schedule_report(result: ScheduleResult, model: InpText) -> Document:
    """The report of a schedule. `model` is the network's text, from which the map is drawn."""
    scale = Scale(result.network.units)
    front = front_sections(result, result.trade_offs) if result.trade_offs else []
    sections = [
        _summary_section(result),
        *front,
        _hydraulics_section(result, model, scale),
        _timetable_section(result),
    ]
    if controls := result.controls:
        blocks = [Text(controls.summary(result.currency)), *switch_blocks(controls.switches, scale)]
        sections.append(Section("Level controls", blocks))
    return document(result, "Pump schedule", sections)


def _money_cell(value: float | None) -> Cell:
    return "" if value is None else Number(value, 2)


def _summary_section(result: ScheduleResult) -> Section:
    """The opening section: the daily cost, the timetable's figure and the comparisons."""
    currency, model_controls = result.currency, result.own_controls
    headlines = [
        ("Daily cost", Number(result.daily_cost, 2), f"{currency} a day"),
        ("Energy", Number(result.daily_kwh), "kWh a day"),
    ]
    rows: list[list[Cell]] = [
        [
            "This schedule",
            Number(result.daily_cost, 2),
            _money_cell(result.levelled_daily_cost),
            Number(result.starts),
        ]
    ]
    if fewest := result.fewest_starts:
        rows.append(
            [
                f"Fewest starts found ({fewest.file})",
                Number(fewest.daily_cost, 2),
                "",
                Number(fewest.starts),
            ]
        )
    if model_controls and model_controls.saving is not None:
        fraction = model_controls.saving / (model_controls.levelled_daily_cost or 1)
        headlines.append(
            (
                "Saving over own controls",
                Number(model_controls.saving, 2),
                f"{currency} a day, {fraction:z.1%}",
            )
        )
        rows.append(
            [
                "The model's own controls",
                Number(model_controls.daily_cost, 2),
                _money_cell(model_controls.levelled_daily_cost),
                Number(model_controls.starts),
            ]
        )
    blocks: list[Block] = [
        Headlines(headlines),
        Text(f"{result.claim} EPANET confirms every criterion on the exported model."),
        *warning_blocks(result),
        figures.timetable(result),
        Table(
            "Schedules",
            ["Schedule", f"Cost ({currency}/day)", f"Levelled ({currency}/day)", "Starts"],
            rows,
        ),
        Text(
            "A levelled cost counts the water taken from the tanks, or left in them, at what that "
            "run paid to pump it. The saving compares those.",
            "note",
        ),
    ]
    if model_controls and model_controls.failures:
        outcome = " So no saving is given." if model_controls.saving is None else ""
        failures = "; ".join(model_controls.failures)
        blocks.append(Text(f"Under the model's own controls, {failures}.{outcome}"))
    return Section(
        f"Schedule {result.trade_offs.chosen}, the choice" if result.trade_offs else "The schedule",
        blocks,
    )


def _hydraulics_section(result: ScheduleResult, model: InpText, scale: Scale) -> Section:
    """The section on tank levels and the lowest pressures."""
    blocks: list[Block] = [*figures.levels(result.tanks, result.clock_start_s, scale)]
    if result.tanks:
        blocks.append(
            tank_table(
                result.tanks,
                scale,
                result.own_controls.end_level_m if result.own_controls else None,
            )
        )
    if lowest := result.verification.lowest_pressure_m:
        blocks += [
            figures.pressures(result, scale),
            pressure_map(model, lowest, {}, [min(lowest, key=lowest.__getitem__)], scale),
        ]
    return Section("Tanks and pressures", blocks, new_page=True)


def _timetable_section(result: ScheduleResult) -> Section:
    """The section with each pump's totals and switch times."""
    totals: list[list[Cell]] = [
        [
            pump.id,
            "scheduled" if pump.scheduled else "own controls",
            Number(pump.starts),
            Number(pump.hours, 2),
            Number(pump.kwh),
            Number(pump.cost, 2),
        ]
        for pump in result.pumps
    ]

    def clock_time(time_s: int) -> str:
        return clock((result.clock_start_s + time_s) % DAY_S)

    runs: list[list[Cell]] = [
        [
            pump.id,
            Number(run.start_s // DAY_S + 1),
            clock_time(run.start_s),
            clock_time(run.end_s),
            share(run.speed, 1),
        ]
        for pump in result.pumps
        if pump.scheduled
        for run in pump.runs
    ]
    blocks: list[Block] = [
        Table(
            "Pumps",
            [
                "Pump",
                "Run by",
                "Starts",
                "Running (h)",
                "Energy (kWh)",
                f"Cost ({result.currency})",
            ],
            totals,
        )
    ]
    if result.demand_charge:
        blocks.append(
            Text(
                f"The peak of {result.peak_kw:,.1f} kW adds a demand charge of "
                f"{result.demand_charge:,.2f} {result.currency} a day."
            )
        )
    if runs:
        blocks.append(Table("Switch times", ["Pump", "Day", "From", "Until", "Speed (%)"], runs))
    if result.set_aside:
        blocks.append(
            Text(f"The schedule takes the place of: {some(result.set_aside, 200)}.", "note")
        )
    return Section("Switch times", blocks, new_page=True)
