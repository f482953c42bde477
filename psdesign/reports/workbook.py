"""A document as an Excel workbook. Text is never taken for a formula."""

import io
import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import Any

import xlsxwriter

from psdesign.reports.content import Cell, Document, Headlines, Number, Table, Text

_MAX_SHEET_NAME_LENGTH = 31  # Excel's limit


def xlsx(document: Document) -> bytes:
    """The workbook: a summary sheet, then a sheet for each of the document's tables."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"title": document.title, "created": datetime(2000, 1, 1)})
        writer = _Writer(book)
        writer.summary(document)
        for section in document.sections:
            for block in section.blocks:
                if isinstance(block, Table):
                    writer.table(block)
    return buffer.getvalue()


class _Writer:
    """Adds sheets to an XlsxWriter workbook, sharing cell formats and keeping names unique."""

    def __init__(self, book: Any) -> None:
        self._book, self._names = book, {"history"}  # Excel keeps that name for itself
        self._style = cache(lambda **properties: book.add_format(properties))

    def summary(self, document: Document) -> None:
        """Add the sheet with the title, and the text and key figures of the first section."""
        sheet = self._add_sheet("Summary")
        sheet.set_column(0, 0, 90)
        sheet.set_column(1, 2, 20)
        sheet.write_string(0, 0, document.title, self._style(bold=True, font_size=14))
        sheet.write_string(1, 0, document.byline)
        row = 3
        for block in document.sections[0].blocks:
            if isinstance(block, Text):
                sheet.write_string(
                    row,
                    0,
                    f"Warning: {block.text}" if block.style == "warning" else block.text,
                    self._style(text_wrap=True),
                )
                row += 1
            for figure in block.figures if isinstance(block, Headlines) else ():
                self._write_row(sheet, row, figure, bold=True)
                row += 1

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

    def _write_row(self, sheet: Any, row: int, cells: Sequence[Cell], *, bold: bool) -> None:
        """Write a row of cells, with numbers as values in the format that the report shows."""
        for column, cell in enumerate(cells):
            if isinstance(cell, Number):
                decimals = "." + "0" * cell.digits if cell.digits > 0 else ""
                form = "#,##0" + decimals + ("%" if cell.percent else "")
                sheet.write_number(row, column, cell.value, self._style(num_format=form, bold=bold))
            elif cell:
                sheet.write_string(
                    row, column, cell, self._style(bold=bold, text_wrap="\n" in cell)
                )

    def _add_sheet(self, title: str) -> Any:
        """Add a sheet named after `title`, changed as needed to be valid and unique."""
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", title)
        name, attempt = stem[:_MAX_SHEET_NAME_LENGTH], 1
        while name.lower() in self._names:
            attempt += 1
            name = f"{stem[: _MAX_SHEET_NAME_LENGTH - 5]} {attempt}"
        self._names.add(name.lower())
        return self._book.add_worksheet(name)
