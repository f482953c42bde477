"""A document as an Excel workbook that reprices. Text is never taken for a formula."""

import io
import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import Any

import xlsxwriter
from xlsxwriter.utility import xl_rowcol_to_cell

from psdesign.reports.content import Cell, Document, Headlines, Number, Table, Text

_MAX_SHEET_NAME_LENGTH = 31  # Excel's limit
_REFERENCE = re.compile(r"\{(\w+)(?::(\w+))?\}")
_HOW_TO_REPRICE = (
    "Change any blue figure, and the totals follow, here too. The pumps and their operation stay "
    "as they are, and the sentences, the options and the sensitivity are as first reported."
)


def xlsx(document: Document) -> bytes:
    """The workbook: a summary sheet, then a sheet for each of the document's tables."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"title": document.title, "created": datetime(2000, 1, 1)})
        writer = _Writer(book)
        writer.summary(document)
        for block in document.blocks():
            if isinstance(block, Table) and block.only_in != "pages" and block.rows:
                writer.table(block)
        writer.formulas()
    return buffer.getvalue()


class _Writer:
    """Adds sheets to an XlsxWriter workbook, sharing cell formats and keeping names unique."""

    def __init__(self, book: Any) -> None:
        self._book, self._names = book, {"history"}  # Excel keeps that name for itself
        self._style = cache(lambda **properties: book.add_format(properties))
        self._cells: dict[str, tuple[str, str]] = {}  # each named number's sheet and address
        self._waiting: list[tuple[Any, int, int, Number, Any]] = []

    def summary(self, document: Document) -> None:
        """Add the sheet with the title block, and the key figures and text of the summary."""
        sheet, blocks = self._add_sheet("Summary"), document.sections[0].blocks
        sheet.set_column(0, 0, 90)
        sheet.set_column(1, 2, 20)
        sheet.write_string(0, 0, document.title, self._style(bold=True, font_size=14))
        rows: list[Sequence[Cell]] = [
            [],
            *(f for row in document.title_block for f in row if f[1]),
            [],
        ]
        rows += [f for block in blocks if isinstance(block, Headlines) for f in block.figures]
        rows += [[], [_HOW_TO_REPRICE], []]
        rows += [[f"{b.label} {b.text}".strip()] for b in blocks if isinstance(b, Text)]
        for index, row in enumerate(rows, 1):
            self._write_row(sheet, index, row, bold=len(row) == 3)

    def table(self, table: Table) -> None:
        """Add a sheet that holds one table."""
        sheet = self._add_sheet(table.sheet or table.title)
        for column, (header, numeric) in enumerate(zip(table.headers, table.numeric, strict=True)):
            style = self._style(bold=True, bg_color="#eef4f9", align="right" if numeric else "left")
            sheet.write_string(0, column, header, style)
            longest = max(len(str(cell)) for cell in [header, *(row[column] for row in table.rows)])
            sheet.set_column(column, column, min(longest + 3, 80))
        for index, row in enumerate(table.rows, 1):
            self._write_row(sheet, index, row, bold=table.total and index == len(table.rows))
        sheet.freeze_panes(1, 0)

    def formulas(self) -> None:
        """Write the formulas, now that every cell has its address. Each keeps its value too."""
        for sheet, row, column, number, style in self._waiting:

            def address(reference: re.Match[str], here: str = sheet.name) -> str:
                name, cell = self._cells[reference[1]]
                last = f":{self._cells[reference[2]][1]}" if reference[2] else ""
                return (f"'{name}'!" if name != here else "") + cell + last

            formula = "=" + _REFERENCE.sub(address, number.formula)
            sheet.write_formula(row, column, formula, style, number.value)

    def _write_row(self, sheet: Any, row: int, cells: Sequence[Cell], *, bold: bool) -> None:
        """Write a row of cells, with numbers as values in the format that the report shows."""
        for column, cell in enumerate(cells):
            if isinstance(cell, Number):
                decimals = "." + "0" * cell.digits if cell.digits > 0 else ""
                form = "#,##0" + decimals + ("%" if cell.percent else "")
                colour = "#0000ff" if cell.name and not cell.formula else "#000000"
                style = self._style(num_format=form, bold=bold, font_color=colour)
                if cell.name:
                    self._cells[cell.name] = sheet.name, xl_rowcol_to_cell(row, column)
                if cell.formula:
                    self._waiting.append((sheet, row, column, cell, style))
                else:
                    sheet.write_number(row, column, cell.value, style)
            elif cell:
                wraps = "\n" in cell or len(cell) > 80
                sheet.write_string(row, column, cell, self._style(bold=bold, text_wrap=wraps))

    def _add_sheet(self, title: str) -> Any:
        """Add a sheet named after `title`, changed as needed to be valid and unique.

        Formulas quote these names, so they keep only letters, digits and harmless signs.
        """
        stem = re.sub(r"[^\w ,.()-]", "_", title)
        name, attempt = stem[:_MAX_SHEET_NAME_LENGTH], 1
        while name.lower() in self._names:
            attempt += 1
            name = f"{stem[: _MAX_SHEET_NAME_LENGTH - 5]} {attempt}"
        self._names.add(name.lower())
        return self._book.add_worksheet(name)
