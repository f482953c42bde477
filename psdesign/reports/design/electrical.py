"""The stations' electrical loads, supplies and standby generators."""

from psdesign.reports.content import Block, Number, Row, Table, Text
from psdesign.results.design import DesignResult, Station


def supply_blocks(result: DesignResult) -> list[Block]:
    """A line for each station; nothing for a result of an earlier release."""
    rows: list[Row] = [
        [station.id, *(Number(v, 1) for v in (each.input_kw, each.supply_kva, each.generator_kva))]
        for station in result.stations
        if (each := station.electrical)
    ]
    headers = ["Station", "Input power (kW)", "Supply (kVA)", "Standby generator (kVA)"]
    note = (
        "These are first sizes, with every duty motor at its rating. The generator runs at 80% "
        "load, and starts the largest fixed-speed motor last."
    )
    return [Table("Power supply", headers, rows), Text(note, "note")] if rows else []


def load_list(station: Station) -> Table:
    rows: list[Row] = [
        [
            load.item,
            Number(load.duty),
            Number(load.standby),
            load.starter or "",
            *(Number(each, 1) for each in (load.rated_kw, load.input_kw, load.kva)),
        ]
        for load in (station.electrical.loads if station.electrical else ())
    ]
    headers = [
        "Load", "Duty", "Standby", "Started by", "Rating (kW each)", "Input (kW each)", "kVA each",
    ]  # fmt: skip
    return Table(f"Electrical load list, {station.id}", headers, rows, f"Loads {station.id}")
