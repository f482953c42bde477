"""A study that is being edited. Each change goes straight to its file, whose comments are kept."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomlkit

from psdesign.errors import InputError
from psdesign.files import write_file
from psdesign.inputs.study.fields import names_file
from psdesign.inputs.study.toml_file import read_toml

Key = tuple[str | int, ...]
"""The way to a value, such as ("case", 0, "fire_flow")."""

_ALWAYS_FILES = {("network",), ("catalog",), ("project", "logo"), ("project", "template")}


class Draft:
    """The file is read again for each change, so edits made in a text editor are not lost."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.reload()

    def reload(self) -> None:
        file = read_toml(self.path)
        self.text, self.data = file.content, file.data

    def get(self, key: Key) -> Any:
        value: Any = self.data
        for part in key:
            try:
                value = value[part]
            except (KeyError, IndexError, TypeError):
                return None
        return value

    def entries(self, table: str) -> list[dict[str, Any]]:
        """The tables of a list such as [[station]]."""
        listed = self.data.get(table)
        is_sound = isinstance(listed, list) and all(isinstance(each, dict) for each in listed)
        return list(listed or []) if is_sound else []

    def set(self, key: Key, value: Any) -> None:
        """Change a value, or add an entry at the end of a list of tables. None removes either."""
        self.reload()
        if self.get(key) == value:
            return
        document = tomlkit.parse(self.text)
        try:
            _put(document, key, value)
        except (IndexError, TypeError, AttributeError, ValueError):
            raise InputError(
                f"{self.path}, {key[0]}: the file has this in another form than the page shows. "
                "Reload the page, or mend the study in a text editor."
            ) from None
        text = document.as_string()
        lost = _comment_lines(self.text) - _comment_lines(text)  # inside a table that went
        write_file(self.path, "\n".join([text.rstrip(), *lost.elements(), ""]))
        self.reload()

    def files(self) -> dict[Key, str]:
        """The files that the study names, by their keys."""
        return dict(_files(self.data, ()))


def _put(table: Any, key: Key, value: Any) -> None:
    name, *rest = key
    if rest:
        if isinstance(name, str) and name not in table:
            table[name] = tomlkit.aot() if isinstance(rest[0], int) else {}
        _put(table[name], tuple(rest), value)
        if isinstance(rest[0], int) and not table[name]:
            del table[name]
    elif value is None:
        del table[name]
    elif isinstance(name, int):
        table.append(value)
    elif isinstance(value, dict) and not isinstance(table.get(name), tomlkit.items.Table):
        inline = tomlkit.inline_table()
        inline.update(value)
        table[name] = inline
    else:
        table[name] = value


def _comment_lines(text: str) -> Counter[str]:
    return Counter(line.strip() for line in text.splitlines() if line.lstrip().startswith("#"))


def _files(value: Any, key: Key) -> Iterator[tuple[Key, str]]:
    if isinstance(value, dict | list):
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _files(inner, (*key, part))
    elif isinstance(value, str) and value:
        is_table = key[-1] == "pattern" or key[-2:] in (("pattern", "file"), ("tariff", "file"))
        if key in _ALWAYS_FILES or is_table or (key[-1] == "tariff" and names_file(value)):
            yield key, value
