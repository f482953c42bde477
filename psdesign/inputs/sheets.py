"""Spreadsheets and delimited text as numbered rows of cells."""

import csv
import datetime
import hashlib
import io
import re
import zipfile
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from psdesign.errors import InputError
from psdesign.inputs import limits
from psdesign.inputs.text import decode, read_bytes
from psdesign.units import clock

Cell = str | float  # text is stripped, and an empty cell is ""
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A workbook holds the time 24:00 as the serial number 1, which programs show as one of these dates.
_SERIAL_ONE = (datetime.date(1899, 12, 31).toordinal(), datetime.date(1900, 1, 1).toordinal())


class Row(NamedTuple):
    number: int
    cells: tuple[Cell, ...]

    def at(self, column: int | None) -> Cell:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank. `place` names the file, and the sheet where it has several."""

    place: str
    rows: tuple[Row, ...]
    separator: str = ""  # of delimited text


@dataclass(frozen=True)
class Book:
    sheets: tuple[Sheet, ...]
    sha256: str
    doubtful_encoding: str | None


def read_book(path: Path) -> Book:
    """Read by content, not by suffix, since a CSV named .xls is common."""
    raw = read_bytes(path, limits.TABLE_BYTES)
    if raw.startswith(_WORKBOOK_MARKS):
        sheets, doubt = _workbook(raw, path), None
    else:
        text = decode(raw, path)
        sheets, doubt = [_delimited(text.content, path)], text.encoding if text.doubtful else None
    filled = tuple(sheet for sheet in sheets if sheet.rows)
    if not filled:
        raise InputError(f"{path}: this file is empty. Is it the right one?")
    return Book(filled, hashlib.sha256(raw).hexdigest(), doubt)


def _workbook(raw: bytes, path: Path) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    cure = "Copy the table to a workbook of its own."
    try:
        if raw.startswith(b"PK"):
            _check_archive(zipfile.ZipFile(io.BytesIO(raw)), path, cure)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        grids = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader is no Exception
        raise InputError(
            f"{path}: this workbook cannot be read ({error}). Remove any password, and save it "
            "again as .xlsx or .csv."
        ) from None
    return [
        _sheet(
            f"{path}, sheet '{name}'" if len(grids) > 1 else str(path),
            [Row(number, tuple(map(_cell, row))) for number, row in enumerate(grid, 1)],
        )
        for name, grid in grids.items()
    ]


def _check_archive(archive: zipfile.ZipFile, path: Path, cure: str) -> None:
    """The reader fills the whole rectangle up to the last cell, so measure that first."""
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.within(unpacked, limits.UNPACKED_TABLE_BYTES, "bytes unpacked", path, cure)
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            cells = re.findall(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>]*[^/>]>', archive.read(name))
            letters = max((column for column, _ in cells), key=lambda c: (len(c), c), default=b"")
            width = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
            height = max((int(row) for _, row in cells), default=0)
            limits.within(width * height, limits.TABLE_CELLS, "cells", path, cure)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.date) and value.toordinal() in _SERIAL_ONE:
        return "24:00"
    if isinstance(value, datetime.timedelta):
        return clock(value.total_seconds())
    return " ".join(str(value).split())


def _delimited(content: str, path: Path) -> Sheet:
    limits.within(content.count("\n"), 4 * limits.CATALOG_ROWS, "lines", path, "Shorten it.")
    if declared := re.match(r'"?sep=(.)"?\s*?\n', content, re.IGNORECASE):
        separator, content = declared[1], "\n" + content[declared.end() :]
    else:
        separator = _separator(content.split("\n", 200)[:200])
    reader = csv.reader(io.StringIO(content), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append(Row(line, tuple(map(_cell, cells))))
            if reader.line_num - line > 20:
                raise csv.Error("a quotation mark is never closed")
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}. Save the file again as CSV.") from None
    return replace(_sheet(str(path), rows), separator=separator)


def _separator(lines: list[str]) -> str:
    """The first mark that splits most lines alike. A comma comes late: it may be a decimal."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines if re.search(r"\d", line)]
    bare = [line for line in bare if not line.startswith("#")]
    header = any(re.search(r"[^\W\d],|,\s*[^\W\d]", line) for line in lines[:5])
    if not header and bare and all(re.fullmatch(r"-?\d+,\d+", line) for line in bare):
        firsts = [int(line.partition(",")[0]) for line in bare]
        if firsts != list(range(firsts[0], firsts[0] + len(firsts))):
            return "\t"  # one column with decimal commas, not hours beside whole numbers
    for mark in "\t;|, ":
        counts = Counter(line.count(mark) for line in bare)
        if sum(n for count, n in counts.items() if count) > len(bare) / 2:
            return mark
    return ","


def _sheet(place: str, rows: list[Row]) -> Sheet:
    return Sheet(place, tuple(row for row in rows if any(cell != "" for cell in row.cells)))


def text_of(cell: Cell) -> str:
    """A cell as it was typed: a model named 100 is not 100.0."""
    return cell if isinstance(cell, str) else f"{cell:.12g}"
