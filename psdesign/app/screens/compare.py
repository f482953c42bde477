"""The list of runs, and those that are ticked side by side."""

from collections.abc import Sequence
from datetime import datetime

from nicegui import ui

from psdesign.app.runs import Run
from psdesign.app.screens.parts import MUTED, card, problem_label, table, told_in
from psdesign.app.screens.run import TITLES
from psdesign.app.workspace import Workspace
from psdesign.errors import InputError
from psdesign.reports.wording import duty_pumps, money, setting
from psdesign.results.common import Result
from psdesign.results.design import DesignResult
from psdesign.results.schedule import ScheduleResult


def show(workspace: Workspace) -> None:
    ticks: dict[Run, ui.checkbox] = {}

    def compare() -> None:
        side_by_side.clear()
        with side_by_side, told_in(problem, workspace):
            if chosen := [run for run in reversed(ticks) if ticks[run].value]:
                headers = ["", *(f"Run {run.name}" for run in chosen)]
                table(headers, _rows([run.result() for run in chosen]))

    with card("Runs"):
        runs = Run.every(workspace)
        hint = "Tick those to compare." if runs else "There are none yet. Open a study under Files."
        ui.label(hint).classes(MUTED)
        for run in runs:
            with ui.row().classes("items-center"):
                try:
                    record = run.record()
                except InputError as error:
                    problem_label().set_text(workspace.shortened(str(error)))
                    continue
                is_done = record.state == "done"
                tick = ui.checkbox(value=is_done and len(ticks) < 2, on_change=compare)
                tick.props(f"dense aria-label='Compare run {run.name}'").set_enabled(is_done)
                ticks |= {run: tick} if is_done else {}
                ui.link(f"Run {run.name}", f"/runs/{run.name}")
                when = datetime.fromtimestamp(record.started).strftime("%Y-%m-%d %H:%M")
                state = "no answer" if record.state == "failed" else record.state
                ui.label(f"{TITLES[record.command]}, {record.study}, {when}: {state}")
    problem, side_by_side = problem_label(), ui.column().classes("w-full")
    compare()


def _rows(results: Sequence[Result]) -> list[list[str]]:
    """What each run gave, and then the inputs in which they differ."""
    rows = []
    for columns, missing in ((map(_outcome, results), ""), (map(_inputs, results), "not given")):
        each = list(columns)
        for title in dict.fromkeys(title for column in each for title in column):
            cells = [column.get(title, missing) for column in each]
            if not missing or len(set(cells)) > 1:
                rows.append([title, *cells])
    return rows


def _outcome(result: Result) -> dict[str, str]:
    units, shown = result.network.units, {"Network model": result.network.file}
    if isinstance(result, DesignResult):
        shown |= {
            "Annual cost": money(result.annual_cost, result),
            "Capital cost": money(result.capex, result),
            "Energy a year": money(result.annual_energy_cost, result),
            "Life-cycle cost": money(result.life_cycle_cost, result),
            "Electricity a year": f"{result.annual_energy_kwh:z,.0f} kWh",
        }
        for station in result.stations:
            shown[f"Duty pumps at {station.id}"] = duty_pumps(station, units) or "not built"
    elif isinstance(result, ScheduleResult):
        shown |= {"Daily cost": money(result.daily_cost, result, 2), "Starts": str(result.starts)}
    if (margin_m := result.verification.min_pressure_margin_m) is not None:
        shown["Least pressure to spare"] = units.show(margin_m, "pressure")
    return shown | {"Search": "stopped early" if result.interrupted else "ran to its end"}


def _inputs(result: Result) -> dict[str, str]:
    files = {
        f"Fingerprint of {name}": digest[:8]
        for name, digest in result.input_hashes.items()
        if not name.endswith(".toml")
    }
    given = (setting(key, value, result) for key, value in result.given.items())
    return {f"Input: {name}": value for name, value in given} | files
