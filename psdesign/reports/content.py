"""A report as plain blocks. The page, the PDF and the workbook are all drawn from these."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from psdesign.units import Kind, Units


@dataclass(frozen=True)
class Number:
    """A number with its format, kept apart so that the workbook can hold the value itself."""

    value: float
    digits: int = 0
    percent: bool = False
    signed: bool = False

    def __str__(self) -> str:
        sign, form = "+" if self.signed else "", "%" if self.percent else "f"
        return f"{self.value:{sign}z,.{self.digits}{form}}".replace("-", "−")


Cell = Number | str


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    text: str
    style: str = "body"  # or lead, note, warning, heading


@dataclass(frozen=True)
class Table:
    """A titled table. It also becomes a sheet of the workbook."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    sheet: str = ""  # its name in the workbook, where that is not the title
    total: bool = False  # whether the last row is a total

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds any number."""
        return [
            any(isinstance(row[i], Number) for row in self.rows) for i in range(len(self.headers))
        ]


@dataclass(frozen=True)
class Headlines:
    """The key figures, shown large at the top of a report."""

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
    new_page: bool = False


@dataclass(frozen=True)
class Document:
    """A whole report, in no particular file format."""

    title: str
    byline: str
    sections: Sequence[Section] = field(default_factory=list)

    @property
    def pictures(self) -> dict[str, Picture]:
        """The figures in order, by the stem of their file names, such as '01-operation'."""
        pictures = [
            b for section in self.sections for b in section.blocks if isinstance(b, Picture)
        ]
        return {
            f"{number:02d}-{picture.name}": picture for number, picture in enumerate(pictures, 1)
        }

    def as_text(self) -> dict[str, Any]:
        """The document as plain data for the templates, with every number already formatted."""
        stems = {id(picture): stem for stem, picture in self.pictures.items()}

        def plain(block: Block) -> dict[str, Any]:
            if isinstance(block, Text):
                return {"kind": "text", "style": block.style, "text": block.text}
            if isinstance(block, Headlines):
                return {"kind": "headlines", "figures": [list(map(str, f)) for f in block.figures]}
            if isinstance(block, Picture):
                stem = stems[id(block)]
                return {
                    "kind": "picture",
                    "stem": stem,
                    "caption": f"Figure {int(stem.partition('-')[0])}. {block.caption}",
                }
            rows = [list(map(str, row)) for row in block.rows]
            longest = [max(map(len, column), default=0) for column in zip(*rows, strict=True)]
            return {
                "kind": "table", "title": block.title, "headers": list(block.headers), "rows": rows,
                "numeric": block.numeric, "total": block.total, "longest": longest,
            }  # fmt: skip

        return {
            "title": self.title,
            "byline": self.byline,
            "sections": [
                {"title": s.title, "new_page": s.new_page, "blocks": [plain(b) for b in s.blocks]}
                for s in self.sections
            ],
        }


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

    def volume(self, volume_m3: float) -> tuple[Number, str]:
        """A volume and its unit: millions of US gallons for a network in US units, else m³."""
        return (
            (Number(volume_m3 / 3785.411784, 1), "Mgal")
            if self.units.us
            else (Number(volume_m3), "m³")
        )


def share(value: float | None, digits: int = 0, *, signed: bool = False) -> Cell:
    """A fraction as a cell in percent; empty for None."""
    return "" if value is None else Number(value, digits, percent=True, signed=signed)
