"""A form for every key of a study. An empty field shows the default that then holds."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from nicegui import ui

from psdesign.app import schema
from psdesign.app.draft import Draft, Key
from psdesign.app.schema import FormField
from psdesign.app.screens.parts import MUTED, problem_label
from psdesign.app.workspace import NETWORKS, STATIONERY, TABLES, Workspace
from psdesign.inputs.study.keys import CURRENCY
from psdesign.reports.wording import in_words
from psdesign.units import Units

# Each group's tables, and a hint. Any table that is not here gets a group of its own.
_GROUPS = {
    "Files and pressures": ([""], 'A bare number is in the unit shown. "30 psi" works too.'),
    "Sites": (["station"], ""),
    "Tariff and finance": (
        ["economics"],
        "A tariff is one price, a table's file, or bands: 22:00-06:00 = 0.09; 06:00-22:00 = 0.15",
    ),
    "Cases": (["case"], "A peak day, a fire or an outage must be met, but costs no energy."),
    "Prices": (["costs", "costs.pipework"], "The defaults are indicative, and in euros."),
    "Pumps": (["pumps"], ""),
    "Demand, growth and deliveries": (["demand", "day", "stage", "delivery"], ""),
    "Tanks and existing pumps": (["tank", "pump", "schedule", "rank"], ""),
    "Report": (["project"], ""),
    "Search": (["search", "sensitivity"], ""),
}
_FILES = {
    "network": NETWORKS, "catalog": TABLES, "project.logo": STATIONERY[:3],
    "project.template": STATIONERY[3:],
}  # fmt: skip
_LAST = (
    "columns",
    "encoding",
    "case.roughness",
    "case.suction_level",
    "day.roughness",
    "day.suction_level",
)
_NEW = {"case": "name", "day": "name"}  # a new entry is given a name


def in_page_words(message: str) -> str:
    """A message with the study's keys and tables named as the forms name them.

    >>> in_page_words("Raise max_duty under [pumps].")
    'Raise most duty pumps in a station under Pumps.'
    """
    groups = {name: title for title, (names, _) in _GROUPS.items() for name in names}
    return re.sub(
        r"\[+([a-z.]+)\]+", lambda table: groups.get(table[1], table[0]), in_words(message)
    )


class Forms:
    """`edit` changes one key of the study. A group's fields are made when it is first opened."""

    def __init__(
        self, workspace: Workspace, draft: Draft, units: Units, edit: Callable[[Key, object], None]
    ) -> None:
        self._workspace, self._draft, self._units, self._edit = workspace, draft, units, edit
        self._tables = schema.tables()
        grouped = {name for names, _ in _GROUPS.values() for name in names}
        self._groups = _GROUPS | {n: ([n], "") for n in self._tables if n not in grouped}
        self._fields: dict[Key, Any] = {}
        self._entries: dict[Key, ui.label] = {}
        self._problems: Mapping[Key, Sequence[str]] = {}
        self._panels: dict[str, ui.expansion] = {}
        self._filled: set[str] = set()
        for title in self._groups:
            panel = ui.expansion(title, on_value_change=partial(self._opened, title))
            self._panels[title] = panel.classes("w-full border-b border-slate-200")
            panel.props("dense header-class='font-semibold py-2'")
        self._panels[self._group_of(())].open()

    def _group_of(self, key: Key) -> str:
        table = key[0] if key and key[0] in self._tables else ""
        return next(title for title, (names, _) in self._groups.items() if table in names)

    def _opened(self, title: str) -> None:
        if title not in self._filled:
            self._fill(title)

    def redraw(self, key: Key) -> None:
        """Open the group of a key, and show what the study now has there."""
        self._fill(title := self._group_of(key))
        self._panels[title].open()

    def show_problems(self, problems: Mapping[Key, Sequence[str]]) -> None:
        """Open each group that has a problem, and put each problem beside its field."""
        is_new, self._problems = problems.keys() - self._problems.keys(), problems
        for key in filter(None, is_new):
            self._panels[self._group_of(key)].open()
        places = {k: v for k, v in (self._entries | self._fields).items() if not v.is_deleted}
        said: dict[Key, list[str]] = {key: [] for key in places}
        for key, messages in problems.items():
            nearest = (key[:length] for length in range(len(key), 0, -1))
            if place := next((each for each in nearest if each in places), None):
                said[place] += messages
        for key, messages in said.items():
            text = "\n".join(messages[:3])
            if key in self._fields:
                places[key].props["error"], places[key].props["error-message"] = bool(text), text
                places[key].update()
            else:
                places[key].set_text(text)

    def _fill(self, title: str) -> None:
        self._filled.add(title)
        (names, hint), panel = self._groups[title], self._panels[title]
        panel.clear()
        with panel:
            if hint:
                ui.label(hint).classes(MUTED)
            for name in names:
                if schema.is_list(name):
                    self._list(name)
                else:
                    self._grid(name, tuple(filter(None, name.split("."))))
        self.show_problems(self._problems)

    def _list(self, table: str) -> None:
        self._entries[table,] = problem_label()
        entries, noun = self._draft.entries(table), "site" if table == "station" else table
        for index in range(len(entries)):
            with ui.card().props("flat bordered").classes("w-full gap-1 p-3"):
                with ui.row().classes("w-full items-center justify-between"):
                    ui.label(f"{noun.capitalize()} {index + 1}").classes("font-semibold")
                    remove = partial(self._edit, (table, index), None)
                    ui.button("Remove", on_click=remove).props("flat dense")
                self._entries[table, index] = problem_label()
                self._grid(table, (table, index))
        named = {_NEW[table]: f"{table.capitalize()} {len(entries) + 1}"} if table in _NEW else {}
        add = partial(self._edit, (table, len(entries)), named)
        ui.button(f"Add a {noun}", on_click=add).props("outline dense padding='2px 12px'")

    def _grid(self, table: str, place: Key) -> None:
        with ui.element().classes("w-full grid grid-cols-2 gap-x-3 gap-y-2 items-start"):
            for field in sorted(self._tables[table], key=lambda each: each.dotted in _LAST):
                if field.dotted != "format_version":
                    self._field(field, (*place, field.name))

    def _field(self, field: FormField, key: Key) -> None:
        version = 2 if self._draft.get(("format_version",)) == 2 else 1
        value, default = self._draft.get(key), field.default_in(self._units, version)
        currency = str(self._draft.get(("economics", "currency")) or CURRENCY)
        unit = field.label.unit_in(self._units, currency)
        title = field.label.words + (f" ({unit})" if unit else "")
        choices = self._workspace.files(_FILES[field.dotted]) if field.dotted in _FILES else None
        element: Any
        if choices is not None or field.choices:
            listed = [*(choices or field.choices), *[value] * isinstance(value, str | bool)]
            values = [None] * bool(default) + list(dict.fromkeys(listed))
            words = {None: f"default: {default}", True: "yes", False: "no"}
            options = {n: words.get(each, str(each)) for n, each in enumerate(values)}
            chosen = values.index(value) if value in values else None
            element = ui.select(options, label=title, value=chosen)
            element.on_value_change(lambda event: self._edit(key, values[event.value]))
        else:
            shown = schema.to_text(value, field.shape)
            hint = f"default: {default}" if default else "needed"
            element = ui.input(title, value=shown, placeholder=hint).props("debounce=350")
            element.on_value_change(
                lambda event: self._edit(key, schema.from_text(event.value or "", field.shape))
            )
        element.props("dense outlined stack-label hide-bottom-space").classes("min-w-0")
        element.props["data-key"] = ".".join(map(str, key))
        self._fields[key] = element
