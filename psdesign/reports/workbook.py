"""A document as an Excel workbook. Text is never taken for a formula."""

import io
import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import Any

import xlsxwriter

from psdesign.reports.content import Cell, Document, Headlines, Number, Table, Text

_LONGEST_SHEET_NAME = 31


def xlsx(document: Document) -> bytes:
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
    def __init__(self, book: Any) -> None:
        self._book, self._names = book, {"history"}  # Excel keeps that name for itself
        self._style = cache(lambda **properties: book.add_format(properties))

    def summary(self, document: Document) -> None:
        sheet = self._sheet("Summary")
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
                    "Warning: " * (block.style == "warning") + block.text,
                    self._style(text_wrap=True),
                )
                row += 1
            for figure in block.figures if isinstance(block, Headlines) else ():
                self._row(sheet, row, figure, bold=True)
                row += 1

    def table(self, table: Table) -> None:
        sheet = self._sheet(table.sheet or table.title)
        for column, (header, numeric) in enumerate(zip(table.headers, table.numeric, strict=True)):
            style = self._style(bold=True, bg_color="#eef4f9", align="right" if numeric else "left")
            sheet.write_string(0, column, header, style)
            longest = max(len(str(cell)) for cell in [header, *(row[column] for row in table.rows)])
            sheet.set_column(column, column, min(longest + 3, 80))
        for index, row in enumerate(table.rows, 1):
            self._row(sheet, index, row, bold=table.total and index == len(table.rows))
        sheet.freeze_panes(1, 0)

    def _row(self, sheet: Any, row: int, cells: Sequence[Cell], *, bold: bool) -> None:
        for column, cell in enumerate(cells):
            if isinstance(cell, Number):
                form = "#,##0" + ("." + "0" * cell.digits) * (cell.digits > 0) + "%" * cell.percent
                sheet.write_number(row, column, cell.value, self._style(num_format=form, bold=bold))
            elif cell:
                sheet.write_string(
                    row, column, cell, self._style(bold=bold, text_wrap="\n" in cell)
                )

    def _sheet(self, title: str) -> Any:
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", title)
        name, attempt = stem[:_LONGEST_SHEET_NAME], 1
        while name.lower() in self._names:
            attempt += 1
            name = f"{stem[: _LONGEST_SHEET_NAME - 5]} {attempt}"
        self._names.add(name.lower())
        return self._book.add_worksheet(name)
