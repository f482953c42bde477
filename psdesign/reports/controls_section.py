"""Level controls as a table for the operator, and the places held to what they get today."""

from collections.abc import Sequence

from psdesign.reports.content import Block, Cell, Number, Scale, Section, Table, Text, share
from psdesign.results.common import HeldLimit
from psdesign.results.controls import Switch, operator_rows
from psdesign.results.design import DesignResult

_MAX_HELD = 60  # rows; result.json has them all


def switch_blocks(switches: Sequence[Switch], scale: Scale) -> list[Block]:
    """The operator's table, and how to read it."""
    rows: list[list[Cell]] = [
        [
            switch.station,
            pumps,
            switch.role,
            switch.hours,
            switch.tank or "",
            *(
                "" if m is None else scale(m, "length", 1)
                for m in (switch.start_level_m, switch.stop_level_m)
            ),
            share(switch.speed, 1),
        ]
        for pumps, switch in operator_rows(switches)
    ]
    levels = scale.title("Start under", "length"), scale.title("Stop over", "length")
    headers = ["Station", "Pumps", "Role", "Hours", "Tank", *levels, "Speed (%)"]
    notes = ["Levels are above the tank's floor."]
    if any(switch.role == "full speed" for switch in switches):
        notes.append(
            "Under the start level of a full-speed row those pumps run at full speed, whatever the "
            "hour, until the tank is back over its stop level."
        )
    if any(switch.role == "clock" for switch in switches):
        notes.append("Pumps that no tank can switch run by the clock, in the hours given.")
    return [
        Table("Controls to program", headers, rows, sheet="Controls"),
        Text(" ".join(notes), "note"),
    ]


def controls_section(result: DesignResult, scale: Scale) -> Section:
    """How a design with tanks is run. It is empty for any other."""
    storage, currency = result.storage, result.currency
    blocks: list[Block] = []
    if storage and (controls := storage.controls):
        text = (
            f"{controls.file} runs these controls for {controls.days} days. The first "
            f"{controls.settling_days} are for settling. The rest meet every criterion and give "
            "the cost, levelled for the water left in the tanks."
        )
        costs: list[list[Cell]] = [
            ["On level controls", controls.file, Number(controls.annual_cost)]
        ]
        if storage.operation == "timetable":
            costs.append(
                [
                    "On a timetable",
                    next(iter(result.verification.files.values())),
                    Number(result.annual_cost),
                ]
            )
            text += (
                " The annual cost of this report is that of the timetable, which is cheaper but "
                "does not correct itself when the demand is not as forecast."
            )
        elif storage.timetable_cost is not None:
            costs.append(["On a timetable", "not exported", Number(storage.timetable_cost)])
        blocks += [
            Text(text),
            Table("Ways to run", ["Operation", "Model", f"Cost ({currency}/year)"], costs),
        ]
        if controls.switches:
            blocks += switch_blocks(controls.switches, scale)
        if controls.demand_checks:
            blocks.append(Text(controls.summary(currency)))
    if storage and storage.held:
        blocks.append(_held_table(storage.held, scale))
    return Section("Controls", blocks, new_page=True)


def _held_table(held: Sequence[HeldLimit], scale: Scale) -> Table:
    def limit(each: HeldLimit) -> str:
        if each.min_pressure_m is not None:
            return f"at least {scale.units.show(each.min_pressure_m, 'pressure')}"
        if each.mean_flow_lps is not None:
            return f"delivers at least {scale.units.show(each.mean_flow_lps, 'flow')} on average"
        return each.kind

    rows: list[list[Cell]] = [[each.id, each.scenario, limit(each)] for each in held[:_MAX_HELD]]
    title = "Places held to what they get today"
    if len(held) > _MAX_HELD:
        title += f" (the first {_MAX_HELD} of {len(held):,})"
    return Table(title, ["Place", "Scenario", "Limit"], rows, sheet="Held")
