"""Reading a TOML file into a pydantic model, with messages that give the line and the cure."""

import re
import tomllib
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from psdesign.errors import InputError, suggestion
from psdesign.inputs import limits
from psdesign.inputs.text import decode, read_bytes

_Model = TypeVar("_Model", bound=BaseModel)
Key = Sequence[str | int]
_PATH_KEY = re.compile(
    r'((?:^\s*(?:network|catalog|tariff|pattern)|\bfile)\s*=\s*")([^"\n]*)"', re.MULTILINE
)


@dataclass(frozen=True)
class TomlFile:
    path: Path
    content: str
    data: dict[str, Any]

    def place(self, *key: str | int) -> str:
        """The file, the line where it can be found, and the key."""
        name = "".join(f" {k + 1}" if isinstance(k, int) else f".{k}" for k in key).lstrip(".")
        line = self._line(key)
        return f"{self.path}{f', line {line}' if line else ''}{f', {name}' if name else ''}"

    def _line(self, key: Key) -> int:
        table: list[str | int] = []
        seen: dict[str, int] = {}
        best = (0, 0)
        for number, line in enumerate(self.content.split("\n"), 1):
            if header := re.match(r"\s*(\[\[?)\s*([A-Za-z_][\w.]*)\s*\]", line):
                table = list(header[2].split("."))
                if header[1] == "[[":
                    seen[header[2]] = seen.get(header[2], -1) + 1
                    table.append(seen[header[2]])
                here = table
            elif assignment := re.match(r"""\s*["']?([^"'=#]+?)["']?\s*=""", line):
                here = [*table, assignment[1]]
            else:
                continue
            if here == list(key[: len(here)]) and len(here) > best[0]:
                best = len(here), number
        return best[1]

    def validate(
        self, model: type[_Model], context: object = None, flags: Mapping[Any, str] | None = None
    ) -> _Model:
        """Check the data. `flags` names the keys whose values came from the command line."""
        try:
            return model.model_validate(self.data, context=context)
        except ValidationError as error:
            problems = [
                f"{(flags or {}).get(fault['loc'][:2]) or self.place(*fault['loc'])}: "
                + _explain(model, fault)
                for fault in error.errors()
            ]
            raise InputError(*problems) from None


def read_toml(path: Path) -> TomlFile:
    text = decode(read_bytes(path, limits.STUDY_BYTES), path)
    if text.doubtful:
        raise InputError(f"{path}: its code page cannot be told for sure. Save it as UTF-8.")
    # A Windows path in double quotes would have its \n and \t read as escapes.
    content = _PATH_KEY.sub(lambda m: m[1] + re.sub(r"\\\\?", "/", m[2]) + '"', text.content)
    try:
        return TomlFile(path, content, tomllib.loads(content))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Put text in straight quotation marks, and "
            "write numbers with a decimal point."
        ) from None


def _explain(model: type[BaseModel], fault: Mapping[str, Any]) -> str:
    kind, key, given = fault["type"], fault["loc"], repr(fault["input"])[:60]
    if kind == "extra_forbidden":
        known = list(_all_keys(model))
        table = [part for part in key[:-1] if isinstance(part, str)]
        beside = [k[-1] for k in known if list(k[:-1]) == table]
        homes = [".".join(k[:-1]) for k in known if k[-1] == key[-1]]
        if homes:
            home = f"under [{homes[0]}]" if homes[0] else "at the top, before any [table]"
            return f"this key does not belong here. Put it {home}."
        hint = suggestion(str(key[-1]), beside) or f" The keys here are {', '.join(beside)}."
        return f"this key is unknown.{hint}"
    if kind == "missing":
        return "this is missing. Add it."
    if kind == "value_error":
        return f"{str(fault['ctx']['error']).rstrip('.')}."
    if kind == "model_type":
        return f"this must be a table of keys, not {given}."
    if kind == "tuple_type" and isinstance(fault["input"], dict):
        return f"write [[{key[-1]}]], with double brackets, above each one."
    rule = fault["msg"].replace("Input should", "it must").replace("a valid tuple", "a list")
    percent = kind.startswith("less_than") and max(fault["ctx"].values()) <= 1
    return f"{given} will not do: {rule}." + (' Write 5% as 0.05 or "5%".' if percent else "")


def _all_keys(model: type[BaseModel], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, field in model.model_fields.items():
        yield (*above, name)
        for inner in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                yield from _all_keys(inner, (*above, name))
