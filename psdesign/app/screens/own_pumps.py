"""The form in which a user changes a design's pumps, and has them priced beside the optimum."""

from typing import Any

from nicegui import run as threads
from nicegui import ui

from psdesign.app.draft import Draft
from psdesign.app.findings import outside_files
from psdesign.app.run_record import STUDY_FILE
from psdesign.app.runs import Run
from psdesign.app.screens.parts import MUTED, problem_label, told_in
from psdesign.errors import InputError
from psdesign.inputs.study.reader import load_study
from psdesign.results.design import DesignResult
from psdesign.station.operation.running import MAX_GROUPS

_COUNTS = {"fixed_speed": "Duty at fixed speed", "variable_speed": "Duty at variable speed"}
_Group = dict[str, Any]


def show(run: Run, result: DesignResult) -> None:
    ui.label(
        "Choose any pump of this run's catalog. Yours are run at their best, checked, and set "
        "beside the optimum. Standby pumps are added as the study says, and a station with no "
        "model is not built."
    ).classes(MUTED)
    stations: dict[str, list[_Group]] = {
        station.id: [{"model": g.title, **g.model_dump(include={*_COUNTS})} for g in station.groups]
        for station in result.stations
    }
    form, problem = ui.column().classes("gap-2"), problem_label()
    chosen = [group["model"] for groups in stations.values() for group in groups]

    async def fill() -> None:
        with told_in(problem, run.workspace):
            titles = list(dict.fromkeys([*chosen, *(await threads.io_bound(_titles, run) or [])]))
            with form:
                for name, groups in stations.items():
                    _station(name, groups, titles)

    def start() -> None:
        with told_in(problem, run.workspace):
            own = [{"id": name, "group": _given(name, groups)} for name, groups in stations.items()]
            study, title = Draft(run.file(STUDY_FILE)), run.record().study
            ui.navigate.to(f"/runs/{Run.start(run.workspace, study, 'evaluate', own, title).name}")

    ui.button("Price these pumps", on_click=start)
    ui.timer(0.1, fill, once=True)


def _titles(run: Run) -> list[str]:
    path = run.file(STUDY_FILE)
    if outside_files(run.workspace, Draft(path)):
        raise InputError(f"{path}: it names a file outside the page's folder. Run the study again.")
    return [model.title for model in load_study(path).read_catalog().listed]


def _given(name: str, groups: list[_Group]) -> list[_Group]:
    given = [group for group in groups if group["model"]]
    counts = [[group[key] or 0 for key in _COUNTS] for group in given]
    if not all(sum(pair) > 0 and all(n >= 0 and n == int(n) for n in pair) for pair in counts):
        raise InputError(f"{name}: give each model a whole number of duty pumps, or clear it.")
    return [
        group | dict(zip(_COUNTS, map(int, pair), strict=True))
        for group, pair in zip(given, counts, strict=True)
    ]


def _station(name: str, groups: list[_Group], titles: list[str]) -> None:
    def draw(group: _Group) -> None:
        with rows, ui.row().classes("items-center"):
            model = ui.select(titles, label=f"Model at {name}", with_input=True, clearable=True)
            model.bind_value(group, "model").props("dense outlined").classes("w-96")
            for key, title in _COUNTS.items():
                count = ui.number(title, min=0, format="%d").bind_value(group, key)
                count.props("dense outlined").classes("w-48")
        more.set_visibility(len(groups) < MAX_GROUPS)

    def add() -> None:
        groups.append({"model": None, "fixed_speed": 0, "variable_speed": 1})
        draw(groups[-1])

    with ui.row().classes("items-end"):
        rows = ui.column().classes("gap-2")
        more = ui.button("Add a model", on_click=add).props("flat dense")
    for group in groups:
        draw(group)
    if not groups:
        add()
