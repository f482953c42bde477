"""Reading a pump catalog in any of its three forms."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psdesign.errors import InputError, some
from psdesign.inputs import limits
from psdesign.inputs.headers import KINDS, Header, parse_header
from psdesign.inputs.numbers import decimal_mark, is_numeric, parse_number
from psdesign.inputs.pump_model import PumpModel, npsh_curve, through_best_point, through_points
from psdesign.inputs.sheets import Row, Sheet, read_book, text_of
from psdesign.units import EXAMPLES, GRAVITY, unit_size

POOR_HEAD_FIT = 0.03
POOR_EFFICIENCY_FIT = 0.03
_LEAST_BEST_EFFICIENCY = 0.05
_COEFFICIENTS = ("H0", "A", "E", "F")
_COEFFICIENT_UNITS = "{} has other units, and H0, A, E and F must be in L/s and m. Convert them"
_OTHER_UNITS = re.compile(r"m\^?[356]|m³|gpm|gal|cfs|mgd|ft|psi|bar|min|\bh\b", re.IGNORECASE)
_FORMS = (
    "A catalog has the columns model, H0, A, E, F and price; or model, flow, head, efficiency (or "
    "power) and price, with units as in 'flow (L/s)'."
)


@dataclass(frozen=True)
class Catalog:
    path: Path
    models: tuple[PumpModel, ...]
    synthetic: bool  # the file says so itself
    sha256: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Entry:
    """One row in SI units. A value that the row does not give is NaN."""

    row: int
    name: str
    values: dict[str, float]


def read_catalog(path: Path) -> Catalog:
    book = read_book(path)
    models: list[PumpModel] = []
    warnings: list[str] = []
    problems: list[str] = []
    seen: dict[str, str] = {}
    found = [(sheet, _find_header(sheet)) for sheet in book.sheets]
    for sheet, header in found:
        if header is None:
            warnings.append(f"{sheet.place} has no catalog headers, and was left out.")
            continue
        table = _Table(sheet, *header, warnings, problems)
        for entries in table.by_model():
            place = f"{sheet.place}, row {entries[0].row}"
            name = entries[0].name
            if name.casefold() in seen:
                problems.append(
                    f"{place}: model '{name}' is already in {seen[name.casefold()]}. Rename or "
                    "delete one."
                )
            seen[name.casefold()] = place
            try:
                models.append(_model(entries, table.coefficients))
            except ValueError as error:
                problems.append(f"{place}, model '{name}': {error}.")
    if not any(header for _, header in found):
        raise InputError(f"{path}: no row of headers was found. {_FORMS}")
    if problems or not models:
        raise InputError(*problems or [f"{path}: there are no pumps under the headers. Add some."])
    limits.within(len(models), limits.MODELS, "models", path, "Keep those that might serve.")
    words = " ".join(text_of(c) for s in book.sheets for r in s.rows[:10] for c in r.cells)
    synthetic = "synthetic" in f"{words} {path.name}".lower()
    if book.doubtful_encoding and not all(model.name.isascii() for model in models):
        warnings.append(
            f"{path.name} was read as {book.doubtful_encoding}. If its names look wrong, save it "
            "as UTF-8."
        )
    warnings += _fit_warnings(path, models)
    return Catalog(path, tuple(models), synthetic, book.sha256, tuple(warnings))


def _find_header(sheet: Sheet) -> tuple[int, dict[int, Header]] | None:
    """The row, among the first, that names the most fields; and its columns."""
    best: tuple[int, dict[int, Header]] = (0, {})
    for index, row in enumerate(sheet.rows[:50]):
        parsed = {
            c: parse_header(cell) for c, cell in enumerate(row.cells) if isinstance(cell, str)
        }
        headers = {column: header for column, header in parsed.items() if header}
        if len({h.field for h in headers.values()}) > len({h.field for h in best[1].values()}):
            best = index, headers
    return best if len({header.field for header in best[1].values()}) >= 3 else None


class _Table:
    """The rows under one sheet's headers. Faults are added to `problems`, so all are told."""

    def __init__(
        self,
        sheet: Sheet,
        at: int,
        headers: dict[int, Header],
        warnings: list[str],
        problems: list[str],
    ) -> None:
        self.place, self.warnings, self.problems = sheet.place, warnings, problems
        self._faulty: dict[int, set[str]] = {}  # by row
        self.header, self.rows = sheet.rows[at], list(sheet.rows[at + 1 :])
        limits.within(len(self.rows), limits.CATALOG_ROWS, "rows", self.place, "Shorten it.")
        self.coefficients = set(_COEFFICIENTS) <= {header.field for header in headers.values()}
        self.columns = self._columns(headers)
        self.units = {field: headers[column].unit for field, column in self.columns.items()}
        self.fields = [field for field in self.columns if field != "model"]
        if self.rows and self._is_unit_row(self.rows[0]):
            below = self.rows.pop(0)
            for field, column in self.columns.items():
                self.units[field] = self.units[field] or text_of(below.at(column)).strip("()[]")
        cells = {f: [row.at(self.columns[f]) for row in self.rows] for f in self.fields}
        shared = decimal_mark(cell for column in cells.values() for cell in column)
        self.marks = {field: decimal_mark(cells[field]) or shared for field in self.fields}
        self.in_percent = self.units.get("efficiency") in ("%", "pct", "percent") or any(
            is_numeric(cell) and (n := parse_number(cell, ".")).value > 1.5 and not n.unit
            for cell in cells.get("efficiency", [])
        )

    def _columns(self, headers: dict[int, Header]) -> dict[str, int]:
        where = f"{self.place}, row {self.header.number}"
        fields = {header.field for header in headers.values()}
        if self.coefficients or (len(fields & set(_COEFFICIENTS)) > 1 and "flow" not in fields):
            needed, optional = ["model", *_COEFFICIENTS, "price"], ["npsh"]
        else:
            work = "power" if "power" in fields and "efficiency" not in fields else "efficiency"
            needed, optional = ["model", "flow", "head", work, "price"], ["H0", "npsh"]
        if missing := [field for field in needed if field not in fields]:
            raise InputError(f"{where}: there is no column for {some(missing)}. {_FORMS}")
        columns = {}
        for field in [*needed, *(field for field in optional if field in fields)]:
            rivals = sorted((h.rank, c) for c, h in headers.items() if h.field == field)
            columns[field] = rivals[0][1]
            tied = [column for rank, column in rivals if rank == rivals[0][0]]
            # One quantity in two units is no conflict, but two prices are.
            units = {headers[column].unit for column in tied} - {""}
            if len(tied) > 1 and not (field in KINDS and len(units) == len(tied)):
                names = some(f"'{self.header.cells[column]}'" for column in tied)
                raise InputError(f"{where}: {names} each give the {field}. Rename all but one.")
        return columns

    def _is_unit_row(self, row: Row) -> bool:
        cells = {field: text_of(row.at(self.columns[field])).strip("()[]") for field in self.fields}
        named = any(unit_size(cells[field], KINDS[field]) for field in cells if field in KINDS)
        return named and not any(map(is_numeric, cells.values()))

    def by_model(self) -> list[list[_Entry]]:
        """The entries, with the points of one curve together."""
        groups: dict[str, list[_Entry]] = {}
        singles: list[list[_Entry]] = []
        name = ""

        for row in self.rows:
            if self._is_remark(row):
                continue
            # A blank name continues a curve, as merged cells do.
            name = text_of(row.at(self.columns["model"])) or ("" if self.coefficients else name)
            if not name:
                self._fault(row, "the model has no name. Give it one")
            values = {field: self._value(row, field) for field in self.fields}
            self._check_width(row)
            entry = _Entry(row.number, name, values)
            singles.append([entry])
            groups.setdefault(name, []).append(entry)
        if self.header.number in self._faulty:
            return []
        bad = {entry.name for (entry,) in singles if entry.row in self._faulty}
        singles = [single for single in singles if single[0].name not in bad]
        groups = {key: group for key, group in groups.items() if key not in bad}
        return singles if self.coefficients else list(groups.values())

    def _is_remark(self, row: Row) -> bool:
        filled = [cell for cell in row.cells if cell != ""]
        if row.cells == self.header.cells:
            return True
        first = text_of(filled[0])
        lone = len(filled) == 1 and not is_numeric(filled[0])
        total = first.lower().rstrip(":") in ("total", "totals", "sum")
        if lone or total or (first.startswith("#") and not any(map(is_numeric, filled))):
            self.warnings.append(
                f"{self.place}, row {row.number}: '{first[:60]}' is no pump, and was read as a "
                "remark."
            )
            return True
        return False

    def _check_width(self, row: Row) -> None:
        extra = row.cells[len(self.header.cells) :]
        if any(map(is_numeric, extra)):
            self._fault(
                row,
                "it has more numbers than there are headers, so a comma may have split one. Put "
                "such numbers in quotation marks, or separate columns with semicolons",
            )

    def _value(self, row: Row, field: str) -> float:
        cell = row.at(self.columns[field])
        if text_of(cell).lower() in ("", "-", "–", "n/a", "na"):
            return math.nan
        try:
            number = parse_number(cell, self.marks[field])
            return number.value * self._size(field, number.unit)
        except ValueError as error:
            self._fault(row, f"{field}: {error}")
            return math.nan

    def _size(self, field: str, own_unit: str) -> float:
        """What a value is multiplied by, given the unit in its cell or else in its header."""
        unit = own_unit or self.units[field]
        if field == "efficiency" and own_unit in ("", "%"):
            return 0.01 if own_unit or self.in_percent else 1.0
        if field in ("A", "E", "F") and _OTHER_UNITS.search(unit):
            self._fault(self.header, _COEFFICIENT_UNITS.format(field))
        if field not in KINDS:
            if own_unit:
                raise ValueError(f"'{own_unit[:20]}' follows the number. Remove it")
            return 1000.0 if field == "price" and re.match(r"k([$€£]|eur|usd|gbp)", unit) else 1.0
        if self.coefficients and not unit:
            return 1.0
        size = unit_size(unit, KINDS[field])
        if size is None and own_unit:
            raise ValueError(f"'{own_unit[:20]}' is not one of {EXAMPLES[KINDS[field]]}")
        title = self.header.cells[self.columns[field]]
        if size is None:
            cause = f"has the unknown unit '{unit}'" if unit else "has no unit"
            cure = f"Give one of {EXAMPLES[KINDS[field]]} in brackets"
            self._fault(self.header, f"column '{title}' {cause}. {cure}")
        elif self.coefficients and field == "H0" and size != 1:
            self._fault(self.header, _COEFFICIENT_UNITS.format(field))
        return size or 1.0

    def _fault(self, row: Row, what: str) -> None:
        if what not in self._faulty.setdefault(row.number, set()):
            self._faulty[row.number].add(what)
            self.problems.append(f"{self.place}, row {row.number}: {what}.")


def _model(entries: list[_Entry], coefficients: bool) -> PumpModel:
    columns = {f: np.array([e.values[f] for e in entries]) for f in entries[0].values}
    absent = np.full(len(entries), math.nan)
    prices = set(columns["price"][~np.isnan(columns["price"])].tolist())
    if not prices:
        raise ValueError("the price is missing. Give one, or delete the model")
    if len(prices) > 1:
        rows = some(str(entry.row) for entry in entries)
        raise ValueError(f"it has different prices in rows {rows}. Give each model its own name")
    for field, values in columns.items():
        needed = field in (_COEFFICIENTS if coefficients else ("flow", "head"))
        for entry, value in zip(entries, values, strict=True):
            if value < 0 or (needed and math.isnan(value)):
                cause = "is negative" if value < 0 else "is missing"
                raise ValueError(f"{field} in row {entry.row} {cause}. Give a positive number")
    fit = None
    if coefficients:
        h0, a, e, f = (float(columns[field][0]) for field in _COEFFICIENTS)
        flows = np.zeros(1)
    else:
        flows, heads = columns["flow"], columns["head"]
        efficiency = _efficiencies(entries, columns)
        if len(entries) == 1:
            if not min(flows[0], heads[0]) > 1e-6 or not efficiency[0] > 0:
                raise ValueError("its flow, head and efficiency must all be above zero")
            shutoff = entries[0].values.get("H0", math.nan)
            point = float(flows[0]), float(heads[0]), float(efficiency[0])
            h0, a, e, f = through_best_point(*point, None if math.isnan(shutoff) else shutoff)
        elif len(set(flows)) < max(3, len(flows)) or not heads.max() > 0:
            rows = some(str(entry.row) for entry in entries)
            raise ValueError(
                f"it is in rows {rows}, which is a duplicate and no curve. Give one "
                "best-efficiency point, or three or more points at different flows"
            )
        else:
            (h0, a, e, f), fit = through_points(flows, heads, efficiency)
    npsh = npsh_curve(flows, columns.get("npsh", absent))
    return _checked(PumpModel(entries[0].name, h0, a, e, f, prices.pop(), npsh, fit))


def _efficiencies(entries: list[_Entry], columns: dict[str, np.ndarray]) -> np.ndarray:
    efficiency = columns.get("efficiency")
    if efficiency is None:
        power = np.where(columns["power"] > 0, columns["power"], math.nan)
        efficiency = GRAVITY * columns["flow"] / 1000 * columns["head"] / power
    for entry, value in zip(entries, efficiency, strict=True):
        if value > 1:
            raise ValueError(
                f"row {entry.row} gives an efficiency of {value:.0%}, which is over 100%. Check "
                "the value and its unit"
            )
    return efficiency


def _checked(model: PumpModel) -> PumpModel:
    if not (model.h0 > 0 and model.a > 1e-15):
        raise ValueError("its head does not fall as its flow rises. Check the heads, or H0 and A")
    if not (model.e > 0 and model.f > 1e-15):
        raise ValueError("its efficiency has no peak. Give points on both sides of it, or E and F")
    if not _LEAST_BEST_EFFICIENCY <= model.best_efficiency <= 1:
        raise ValueError(
            f"its best efficiency comes to {model.best_efficiency:.1%}, which no pump has. Check "
            "that efficiencies are all fractions or all percentages"
        )
    if model.a * model.best_flow_lps**2 >= model.h0:
        raise ValueError("it has no head left at its best-efficiency flow. Check the units")
    return model


def _fit_warnings(path: Path, models: list[PumpModel]) -> list[str]:
    poor = [
        f"{m.name} (head {m.fit.head_error:.1%}, efficiency {100 * m.fit.efficiency_error:.1f} "
        "points)"
        for m in models
        if m.fit
        and (m.fit.head_error > POOR_HEAD_FIT or m.fit.efficiency_error > POOR_EFFICIENCY_FIT)
    ]
    if not poor:
        return []
    return [
        f"{path.name}: the fitted curves follow the points poorly for {some(poor)}. Keep only the "
        "points in the working range."
    ]
