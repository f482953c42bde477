"""A study's screen: the map, what `check` says, the forms, and the buttons that run it."""

import asyncio
import contextlib
from functools import partial

from nicegui import run, ui

from psdesign.app.draft import Key
from psdesign.app.drawing import Drawing, drawing_of
from psdesign.app.findings import StudyCheck, examine
from psdesign.app.run_record import Command
from psdesign.app.runs import Run
from psdesign.app.screens.forms import Forms, in_page_words
from psdesign.app.screens.network_map import NetworkMap
from psdesign.app.screens.parts import (
    MUTED,
    PROBLEM,
    card,
    heading,
    problem_label,
    study_address,
    table,
    told_in,
)
from psdesign.app.screens.start import drop_zone
from psdesign.app.workspace import TABLES, Workspace
from psdesign.errors import MAX_LISTED, InputError
from psdesign.units import Units

_NO_CATALOG = "A design needs a pump catalog. Choose one, or drop one in."
_DEBOUNCE_S = 0.4  # a field sends what was typed after a pause of 0.35 s


class StudyScreen:
    """Each edit is saved at once, and the study is checked again whenever its files change."""

    def __init__(self, workspace: Workspace, name: str) -> None:
        self._workspace, self._name, self._draft = workspace, name, workspace.study(name)
        self._findings, self._checked, self._checking = StudyCheck(), object(), asyncio.Lock()
        self._map: NetworkMap | None = None
        self._text_shown = self._draft.text
        drawing = self._drawing()
        with ui.row().classes("w-full items-center"):
            heading(name)
            self._status = ui.label("Checking…").classes(f"{MUTED} grow").props("role=status")
            if drawing and drawing.has_pumps:
                plan = partial(self._start, "schedule")
                ui.button("Schedule today's pumps", on_click=plan).props("outline")
            ui.button("Design the stations", on_click=partial(self._start, "optimise"))
        self._problem = problem_label()
        with ui.element().classes("w-full grid gap-4 lg:grid-cols-2 items-start"):
            with ui.column().classes("min-w-0"):
                with card():
                    if drawing and drawing.points:
                        self._map = NetworkMap(drawing, self._draft, self._edit_and_show)
                        self._map.mark([])
                    else:
                        why = "has no coordinates" if drawing else "cannot be read"
                        ui.label(f"There is no map, since the model {why}.").classes(MUTED)
                with card("How it is understood"):
                    self._facts = ui.column().classes("w-full gap-1")
            with card().classes("gap-0 p-2 min-w-0"):
                units = drawing.units if drawing else Units()
                self._forms = Forms(workspace, self._draft, units, self._edit)
                self._more_files()
        ui.timer(0.4, self._check)

    def _drawing(self) -> Drawing | None:
        name, encoding = (self._draft.get((key,)) for key in ("network", "encoding"))
        try:
            return drawing_of(self._workspace.inside(str(name)), encoding and str(encoding))
        except InputError:
            return None  # the check says why, beside the field

    def _more_files(self) -> None:
        async def take(files: dict[str, bytes]) -> None:
            with told_in(problem, self._workspace):
                names = [self._workspace.add(name, content) for name, content in files.items()]
                if (tables := [n for n in names if n.endswith(TABLES)]) and not self._has_catalog:
                    self._edit(("catalog",), tables[0])
                kept.set_text(f"Kept as {', '.join(names)}. Choose or name each in its field.")
                self._forms.redraw(())

        def use_sample() -> None:
            self._edit_and_show(("catalog",), self._workspace.sample_catalog())

        with ui.column().classes("w-full p-3 gap-1"):
            problem, kept = problem_label(), ui.label().classes(f"{MUTED} empty:hidden")
            drop_zone("Drop a catalog, a tariff, a logo or a template", take, problem)
            if not self._has_catalog:
                ui.button("Use the synthetic catalog", on_click=use_sample).props("flat dense")

    @property
    def _has_catalog(self) -> bool:
        return bool(self._draft.get(("catalog",)))

    def _edit(self, key: Key, value: object) -> None:
        with told_in(self._problem, self._workspace):
            if self._is_outdated():
                return
            self._draft.set(key, value)
            self._text_shown = self._draft.text
        self._status.set_text("Checking…")
        self._checked = object()
        if key == ("network",):
            ui.navigate.to(study_address(self._name))
        elif self._map:
            self._map.mark([])
        if isinstance(key[-1], int):
            self._forms.redraw(key)

    def _is_outdated(self) -> bool:
        """Whether the study was changed elsewhere. The screen is then drawn again."""
        self._draft.reload()
        if is_changed := self._draft.text != self._text_shown:
            ui.navigate.to(study_address(self._name))
        return is_changed

    def _edit_and_show(self, key: Key, value: object) -> None:
        """For a change that was not typed into its own field."""
        self._edit(key, value)
        if not isinstance(key[-1], int):
            self._forms.redraw(key)

    def _stamp(self) -> object:
        """What changes whenever the study or one of its files does."""
        stamps = []
        for name in (self._name, *self._draft.files().values()):
            try:
                stamps.append(self._workspace.inside(name).stat().st_mtime_ns)
            except (InputError, OSError):
                stamps.append(0)
        return stamps

    async def _check(self) -> None:
        async with self._checking:
            while (stamp := self._stamp()) != self._checked:
                self._checked = stamp
                with contextlib.suppress(InputError):  # the check says what is wrong
                    self._is_outdated()
                if not (found := await run.io_bound(examine, self._workspace, self._name)):
                    return  # the server is closing
                if stamp == self._checked and not self._status.is_deleted:
                    self._show(found)

    def _show(self, found: StudyCheck) -> None:
        self._findings, result = found, found.result
        problems = [message for messages in found.problems.values() for message in messages]
        warnings = result.warnings if result else []
        self._status.set_text(f"Saved. Problems: {len(problems)}. Warnings: {len(warnings)}.")
        self._forms.show_problems(found.problems)
        if self._map:
            self._map.mark(result.stations if result and not problems else [])
        self._facts.clear()
        with self._facts:
            for message in problems[:MAX_LISTED]:
                ui.label(message).classes(PROBLEM)
            for message in warnings:
                said = in_page_words(self._workspace.shortened(message))
                ui.label(said).classes("text-sm text-amber-800")
            if result:
                facts = [pair for pair in result.facts.items() if pair[0] != "Drawn"]
                table(["", ""], facts).props("hide-header")

    async def _start(self, command: Command) -> None:
        await asyncio.sleep(_DEBOUNCE_S)
        await self._check()
        problems = dict(self._findings.problems)
        if command == "schedule":
            problems.pop(("catalog",), None)
        elif not self._has_catalog:
            problems["catalog",] = [_NO_CATALOG]
        with told_in(self._problem, self._workspace):
            if problems:
                self._forms.show_problems(problems)
                raise InputError("It cannot run yet. Mend what is shown in red.")
            ui.navigate.to(f"/runs/{Run.start(self._workspace, self._draft, command).name}")
