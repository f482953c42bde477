"""The study's [columns]: the user's own headers for a catalog's fields."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from psdesign.errors import some, suggestion
from psdesign.inputs.catalog.headers import EFFICIENCIES, KINDS, Header, is_unit, parse_header
from psdesign.inputs.text import fold
from psdesign.units import EXAMPLES

FIELDS = (
    "model", "flow", "head", "efficiency", "power", "price", "npsh", "H0", "A", "E", "F",
    "input_power", "overall_efficiency", "motor_efficiency",
)  # fmt: skip
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_HEADER_KEYS = ("header", "column", "name")
_EXACT_RANK, _NEAR_RANK = -2, -1  # before any header that was recognised


class Column(NamedTuple):
    """A field's header, its unit, or both. What the study does not give is empty."""

    field: str
    header: str
    unit: str

    def read(self, cell: str) -> Header | None:
        """This field, if `cell` is its header. A unit on either side need not be on the other."""
        if not self.header:
            return None
        (given, given_unit), (found, found_unit) = map(self._split, (self.header, cell))
        if given != found or not found:
            return None
        if given_unit and found_unit and _key(given_unit) != _key(found_unit):
            return None
        rank = _EXACT_RANK if fold(self.header) == fold(cell) else _NEAR_RANK
        return Header(self.field, self.unit or found_unit or given_unit, rank)

    def _split(self, text: str) -> tuple[str, str]:
        """A header's words, for comparing, and its unit."""
        plain = fold(text)
        if units := [m for m in _BRACKETS.finditer(plain) if is_unit(m[1].strip(), self.field)]:
            return _key(plain.replace(units[0][0], "")), units[0][1].strip()
        for mark in re.finditer(r"[\s_,/]", plain):
            unit = plain[mark.end() :].strip()
            # Any three letters may be a currency, so a price's unit needs its brackets.
            if is_unit(unit, self.field) and not (self.field == "price" and unit.isalpha()):
                return _key(plain[: mark.start()]), unit
        last = re.search(r"[(\[]([^)\]]*)[)\]]\s*$", plain)
        if last and last.start():
            return _key(plain[: last.start()]), last[1].strip()
        return _key(plain), ""


def _key(text: str) -> str:
    return re.sub(r"[\s_.,:]", "", text)


def _field(text: str, exactly: bool) -> Header | None:
    """The field that one side of a line names: by its name in FIELDS, or by any known header."""
    name = _BRACKETS.sub("", text).strip().lower().replace(" ", "_")
    if name in (field.lower() for field in FIELDS):
        field = next(field for field in FIELDS if field.lower() == name).replace("_", " ")
        return Header(field, next(iter(_BRACKETS.findall(text)), "").strip())
    return None if exactly else parse_header(text)


def parse_columns(table: Any) -> tuple[Column, ...]:
    """Read [columns], whose lines may go either way.

    >>> parse_columns({"Virtaama": "flow (m3/h)"}) == parse_columns({"flow": ["Virtaama", "m3/h"]})
    True
    """
    if not isinstance(table, dict):
        raise ValueError('write [columns], and under it lines such as flow = "Virtaama"')
    columns: dict[str, Column] = {}
    for key, value in table.items():
        column = _column(key, value)
        earlier = columns.get(column.field, Column(column.field, "", ""))
        if earlier.header and column.header:
            raise ValueError(
                f"'{earlier.header}' and '{column.header}' are both given for {column.field}. "
                "Keep one"
            )
        header, unit = column.header or earlier.header, column.unit or earlier.unit
        columns[column.field] = Column(column.field, header, unit)
        _check_unit(column)
    headers = [column.header for column in columns.values() if column.header]
    if twice := [header for header in headers if headers.count(header) > 1]:
        raise ValueError(f"'{twice[0]}' is given for two fields. Keep one")
    return tuple(columns.values())


def _column(key: str, value: Any) -> Column:
    text, unit = _text_and_unit(key, value)
    stem = re.sub(r"(?i)[_ ]units?$", "", key)
    if stem != key and (named := _field(stem, exactly=False)):
        return Column(named.field, "", text)
    # One letter is likelier to be a maker's header than the name of a coefficient.
    sides = sorted([(key, text), (text, key)], key=lambda side: len(side[0]) == 1)
    for exactly in (True, False):
        for name, header in sides:
            if named := _field(name, exactly):
                if named.field in KINDS and is_unit(header, named.field) and not unit:
                    return Column(named.field, "", header)
                return Column(named.field, header, unit or named.unit)
    hint = suggestion(key, FIELDS) or suggestion(text, FIELDS)
    raise ValueError(
        f"neither '{key}' nor '{text}' is a field of a catalog.{hint} Write a line such as "
        f'flow = "Virtaama". The fields are {some(FIELDS, len(FIELDS))}'
    )


def _text_and_unit(key: str, value: Any) -> tuple[str, str]:
    parts = [value]
    if isinstance(value, Mapping) and set(value) <= {*_HEADER_KEYS, "field", "unit"}:
        named = [value[name] for name in (*_HEADER_KEYS, "field") if name in value]
        parts = [*(named or [""]), value.get("unit", "")]
    elif isinstance(value, list):
        parts = value
    if not (1 <= len(parts) <= 2 and all(isinstance(part, str) for part in parts) and any(parts)):
        raise ValueError(
            f'{key} is not understood. Write it as flow = "Virtaama", or with a unit as '
            'flow = { header = "Virtaama", unit = "m3/h" }'
        )
    return parts[0].strip(), parts[1].strip() if len(parts) == 2 else ""


def _check_unit(column: Column) -> None:
    if not column.unit or is_unit(column.unit, column.field):
        return
    if column.field in KINDS or column.field in EFFICIENCIES:
        examples = EXAMPLES[KINDS[column.field]] if column.field in KINDS else "% or fraction"
        raise ValueError(f"'{column.unit}' is no unit of {column.field}. Use {examples}")
