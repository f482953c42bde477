"""A report as plain blocks. Each file format is drawn from these."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from string import ascii_uppercase
from typing import Any, Literal

from psdesign.units import Kind, Units

_SHORT_TABLE = 10  # rows
_LAST_PAGE_LINES = 44
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Number:
    """A number with its format, kept apart so that the workbook can hold the value itself.

    In the workbook, a `formula` takes the place of the value. It refers to other numbers as
    {their name}, and to a run of them as {first:last}. Neither may hold any of the user's text.
    """

    value: float
    digits: int = 0
    percent: bool = False
    signed: bool = False
    name: str = ""
    formula: str = ""

    def __str__(self) -> str:
        sign, form = "+" if self.signed else "", "%" if self.percent else "f"
        return f"{self.value:{sign}z,.{self.digits}{form}}".replace("-", "−")


Cell = Number | str
Row = list[Cell]


@dataclass(frozen=True)
class Text:
    """A paragraph. A `label` opens it in bold."""

    text: str
    style: Literal["body", "note", "warning", "heading", "bullet"] = "body"
    label: str = ""


@dataclass(frozen=True)
class Table:
    """A titled table, which is also a sheet of the workbook."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    sheet: str = ""  # its name in the workbook, where that is not the title
    total: bool = False  # whether the last row is a total
    only_in: Literal["pages", "workbook", None] = None
    on_one_page: bool = False  # a short table always is

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds any number."""
        return [
            any(isinstance(row[i], Number) for row in self.rows) for i in range(len(self.headers))
        ]

    def without_blank_columns(self) -> "Table":
        kept = [i for i in range(len(self.headers)) if any(row[i] != "" for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return replace(self, headers=[self.headers[i] for i in kept], rows=rows)

    def abridged(self, max_rows: int) -> list["Table"]:
        """Itself; or its first rows for the pages, and all of it for the workbook."""
        if len(self.rows) <= max_rows:
            return [self]
        title = f"{self.title} (the first {max_rows} of {len(self.rows):,}; the workbook has all)"
        short = replace(self, title=title, rows=self.rows[:max_rows], total=False, only_in="pages")
        return [short, replace(self, only_in="workbook")]


@dataclass(frozen=True)
class Headlines:
    """The key figures, shown large."""

    figures: Sequence[tuple[str, Number, str]]  # label, value, unit


@dataclass(frozen=True)
class Picture:
    """A figure, as SVG, with its caption."""

    name: str  # part of the names of its SVG and PNG files
    caption: str
    svg: bytes


Block = Text | Table | Headlines | Picture


@dataclass(frozen=True)
class Section:
    """A titled run of blocks."""

    title: str
    blocks: Sequence[Block]
    is_appendix: bool = False


@dataclass(frozen=True)
class Document:
    """A whole report, in no particular file format. Its first section is the summary."""

    title: str
    subject: str
    sections: Sequence[Section]
    title_block: Sequence[Sequence[tuple[str, str]]] = field(default_factory=list)  # rows of fields
    is_letter: bool = False  # its paper; otherwise A4
    logo: bytes | None = None  # a PNG

    def blocks(self) -> Iterator[Block]:
        return (block for section in self.sections for block in section.blocks)

    @property
    def pictures(self) -> dict[str, Picture]:
        """The figures in order, by the stem of their file names, such as '01-operation'."""
        pictures = (block for block in self.blocks() if isinstance(block, Picture))
        return {f"{number:02d}-{each.name}": each for number, each in enumerate(pictures, 1)}

    def as_text(self) -> dict[str, Any]:
        """What the pages show, as plain data, with every number already formatted."""
        stems = {id(picture): stem for stem, picture in self.pictures.items()}
        tables, letters = count(1), iter(ascii_uppercase)

        def plain(block: Block) -> dict[str, Any]:
            if isinstance(block, Text):
                return {"kind": "text", **vars(block)}
            if isinstance(block, Headlines):
                return {"kind": "headlines", "figures": [list(map(str, f)) for f in block.figures]}
            if isinstance(block, Picture):
                number = int(stems[id(block)].partition("-")[0])
                figure = {"stem": stems[id(block)], "number": number, "caption": block.caption}
                return {"kind": "picture", **figure}
            table = block.without_blank_columns()
            rows = [list(map(str, row)) for row in table.rows]
            return {
                "kind": "table", "number": next(tables), "title": table.title,
                "headers": list(table.headers), "rows": rows, "numeric": table.numeric,
                "total": table.total,
                "on_one_page": table.on_one_page or len(rows) <= _SHORT_TABLE,
                "widths": _widths(table.headers, rows),
            }  # fmt: skip

        sections: list[dict[str, Any]] = [
            {
                "title": f"Appendix {next(letters)}. {section.title}"
                if section.is_appendix
                else section.title,
                "blocks": _tied([plain(block) for block in section.blocks if _is_on_pages(block)]),
            }
            for section in self.sections
        ]
        _fill_last_page([block for section in sections for block in section["blocks"]])
        head = {"title": self.title, "subject": self.subject, "title_block": self.title_block}
        return dict(_printable(head | {"sections": sections}))


def _tied(blocks: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A section's blocks, with `leads` set on an opening paragraph that stays with the next."""
    leads = any(each["kind"] == "picture" or each.get("on_one_page") for each in blocks[1:2])
    return [block | {"leads": leads and n == 0} for n, block in enumerate(blocks)]


def _fill_last_page(blocks: list[dict[str, Any]]) -> None:
    """Tie the closing blocks together, so that the last page is never nearly empty."""
    lines = 0
    for block in reversed(blocks):
        is_last = not lines
        lines += (
            len(block["rows"]) + 3 if "rows" in block else len(block.get("text", "")) // 100 + 2
        )
        if lines > _LAST_PAGE_LINES or block["kind"] not in ("table", "text"):
            return
        block |= {"leads": not is_last, "on_one_page": True}


def _is_on_pages(block: Block) -> bool:
    return not isinstance(block, Table) or (block.only_in != "workbook" and bool(block.rows))


def _printable(data: Any) -> Any:
    """The same data, without the characters that XML cannot hold."""
    if isinstance(data, dict):
        return {key: _printable(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_printable(value) for value in data]
    return _UNPRINTABLE.sub("\ufffd", data) if isinstance(data, str) else data


def _widths(headers: Sequence[str], rows: Sequence[Sequence[str]], line: int = 120) -> list[float]:
    """Each column's share of a line of so many characters: its longest word, then its lines."""
    least, wanted = [], []
    for header, cells in zip(headers, zip(*rows, strict=True), strict=True):
        lines = [len(part) for cell in cells for part in cell.split("\n")]
        words = [len(word) for cell in cells for word in cell.split(" ") if "\n" not in word]
        bold = [1.15 * len(word) + 0.4 * sum(map(str.isupper, word)) for word in header.split()]
        title = max(bold, default=0)
        least.append(2 + max(title, min(max(words, default=0), 22), min(max(lines), 13)))
        wanted.append(max(least[-1], 2 + max(lines)))
    spare = [(want - need) ** 0.8 for want, need in zip(wanted, least, strict=True)]
    if sum(wanted) <= line or sum(least) >= line:
        sizes = wanted if sum(wanted) <= line else least
    else:
        sizes = [
            n + s * (line - sum(least)) / sum(spare) for n, s in zip(least, spare, strict=True)
        ]
    return [round(size / sum(sizes), 4) for size in sizes]


@dataclass(frozen=True)
class Scale:
    """Converts SI values to table cells in the network's own units. None gives an empty cell."""

    units: Units

    def __call__(self, value: float | None, kind: Kind, more_digits: int = 0) -> Cell:
        return (
            ""
            if value is None
            else Number(value / self.units.size(kind), self.units.digits(kind) + more_digits)
        )

    def title(self, name: str, kind: Kind) -> str:
        """A column or axis title with its unit, such as 'Flow (L/s)'."""
        return f"{name} ({self.units.label(kind)})"

    def row(self, name: str, value: float | None, kind: Kind, note: str = "", more: int = 0) -> Row:
        """A line of a datasheet: what, how much, its unit, and a remark."""
        return [name, self(value, kind, more), self.units.label(kind), note]

    def volume(self, volume_m3: float, digits: int = 1) -> tuple[Number, str]:
        """A volume and its unit: m³, or millions of US gallons to so many digits."""
        label, size_m3 = self.units.volume
        return Number(volume_m3 / size_m3, digits * self.units.us), label


def share(value: float | None, digits: int = 0, *, signed: bool = False) -> Cell:
    """A fraction as a cell in percent; empty for None."""
    return "" if value is None else Number(value, digits, percent=True, signed=signed)
