"""Tables as CSV files."""

import csv
import io
from collections.abc import Iterable, Sequence


def csv_bytes(headers: Sequence[str], rows: Iterable[Sequence[str | float]]) -> bytes:
    """A CSV file in UTF-8 with a byte order mark, as Excel needs.

    An apostrophe goes before any text that Excel would evaluate as a formula.
    """

    def safe(cell: str | float) -> str:
        if not isinstance(cell, str):
            return f"{cell:.10g}"
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(safe, row) for row in [headers, *rows])
    return buffer.getvalue().encode("utf-8-sig")
