"""Tariffs and demand patterns: values over a day, given in the study or in a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from psdesign.errors import InputError
from psdesign.inputs.numbers import decimal_mark, is_numeric, parse_number
from psdesign.inputs.sheets import Cell, Row, read_book, text_of
from psdesign.units import DAY_S, HOUR_S, clock

_TIME = r"(\d{1,2})(?:[:.h](\d\d)?)?(?::00)?\s*(?:([ap])\.?m\.?)?"
_BAND = re.compile(rf"\s*{_TIME}\s*(?:[-–—−]|to)\s*{_TIME}\s*", re.IGNORECASE)
_TIME_HEADER = re.compile(r"(hours?|hr|h|time|from|to|start|end|until|period|hora|band)\b")
_VALUE_HEADER = re.compile(r"price|tariff|rate|cost|wh\b|factor|multipl|pattern|demand|value")

Band = tuple[int, int, float]  # from, until (seconds after midnight) and the value


@dataclass(frozen=True)
class Tariff:
    """The price of a kWh as steps that repeat. The last edge is the length of the cycle."""

    edges_s: tuple[int, ...]
    prices: tuple[float, ...]

    @classmethod
    def even(cls, prices: Sequence[float], step_s: int, start_s: int = 0) -> "Tariff":
        """Equal steps, of which the first begins `start_s` after midnight."""
        cycle = step_s * len(prices)
        edges = sorted({0, cycle, *((start_s + i * step_s) % cycle for i in range(len(prices)))})
        steps = [(edge - start_s) % cycle // step_s for edge in edges[:-1]]
        return cls(tuple(edges), tuple(float(prices[step]) for step in steps))

    def mean(self, start_s: float, end_s: float) -> float:
        """The mean price between two times, counted from the first midnight.

        >>> Tariff.even([0.1, 0.3], 12 * HOUR_S).mean(23 * HOUR_S, 25 * HOUR_S)
        0.2
        """
        end_s = max(end_s, start_s + 1)
        area = np.concatenate([[0], np.cumsum(np.diff(self.edges_s) * self.prices)])
        cycles, rests = np.divmod([start_s, end_s], self.edges_s[-1])
        totals = cycles * area[-1] + np.interp(rests, self.edges_s, area)
        return float(f"{(totals[1] - totals[0]) / (end_s - start_s):.10g}")

    def __str__(self) -> str:
        if len(set(self.prices)) == 1:
            return f"{self.prices[0]:g}"
        starts = [i for i, p in enumerate(self.prices) if i == 0 or p != self.prices[i - 1]]
        return ", ".join(f"{self.prices[i]:g} from {clock(self.edges_s[i])}" for i in starts)


def parse_time(text: str) -> int | None:
    """Seconds after midnight, for '7', '07:30' or '7 pm'."""
    match = re.fullmatch(_TIME, text.strip(), re.IGNORECASE)
    return _seconds(*match.groups()) if match else None


def _seconds(hour: str, minute: str | None, half: str | None) -> int | None:
    hours, minutes = int(hour), int(minute or 0)
    if minutes > 59 or hours * 60 + minutes > 1440 or (half and hours > 12):
        return None
    if half:
        hours = hours % 12 + (12 if half.lower() == "p" else 0)
    return hours * HOUR_S + minutes * 60


def parse_band(text: str) -> tuple[int, int] | None:
    """
    >>> parse_band("22:00–06:00")
    (79200, 21600)
    """
    match = _BAND.fullmatch(text)
    if not match:
        return None
    start, end = _seconds(*match.groups()[:3]), _seconds(*match.groups()[3:])
    return None if start is None or end is None else (start, end)


def from_bands(bands: Sequence[Band]) -> Tariff:
    """Bands that cover the day exactly once. One that ends at :59 runs to the full hour."""
    pieces = []
    for start, end, value in bands:
        end += 60 if end % 1800 == 1740 else 0
        start, end = start % DAY_S, end % DAY_S or DAY_S
        wraps = end <= start
        pieces += [(start, DAY_S, value), (0, end, value)] if wraps else [(start, end, value)]
    pieces.sort()
    for (_, end, _), (start, _, _) in pairwise([(0, 0, 0.0), *pieces, (DAY_S, DAY_S, 0.0)]):
        if start > end:
            raise ValueError(f"no band covers {clock(end)}–{clock(start)}. Add one")
        if start < end:
            raise ValueError(f"two bands cover {clock(start)}. Shorten one")
    return Tariff((*(piece[0] for piece in pieces), DAY_S), tuple(piece[2] for piece in pieces))


def from_values(values: Sequence[float]) -> Tariff:
    if len(values) not in (1, 24, 48, 96):
        raise ValueError(
            f"it has {len(values)} values. Give one, 24 from midnight (or 48, or 96), or clock "
            'bands such as { "22:00-06:00" = 0.09, "06:00-22:00" = 0.15 }'
        )
    return Tariff.even(values, DAY_S // len(values))


@dataclass(frozen=True)
class Series:
    """A table's values in order, with their clock times where it gives them."""

    values: tuple[float, ...]
    bands: tuple[Band, ...]


def read_series(path: Path) -> Series:
    """A column or a row of values, alone or beside hours, times, clock bands, or from and to."""
    book = read_book(path)
    usable = [s for s in book.sheets if any(is_numeric(c) for r in s.rows for c in r.cells)]
    if len(usable) != 1:
        cause = f"{len(usable)} sheets hold numbers" if usable else "it holds no numbers"
        raise InputError(f"{path}: {cause}. Give one table, with a value in each row.")
    place, rows = usable[0].place, list(usable[0].rows)
    numeric = [row for row in rows if any(map(is_numeric, row.cells))]
    if len(numeric) <= 2 and sum(map(is_numeric, numeric[-1].cells)) > 4:
        last = rows.index(numeric[-1])
        across = [row for row in rows[max(0, last - 1) : last + 1] if row.at(3) != ""]
        width = range(len(numeric[-1].cells))
        rows = [Row(numeric[-1].number, tuple(row.at(i) for row in across)) for i in width]
        rows = [row for row in rows if any(cell != "" for cell in row.cells)]
    first = next(i for i, row in enumerate(rows) if any(map(_is_data, row.cells)))
    titles = [text_of(cell).lower() for cell in rows[first - 1].cells] if first else []
    body = rows[first:]
    while not any(map(_is_data, body[-1].cells)):  # a footnote
        body.pop()
    times, column = _layout(place, body, titles)
    mark = decimal_mark(row.at(column) for row in body)
    title = text_of(Row(0, tuple(titles)).at(column))
    scale = 0.001 if "mwh" in title else 0.01 if re.search(r"\b(c|ct|p|cents?)/|¢|%", title) else 1
    values = []
    for row in body:
        try:
            if row.at(column) == "":
                raise ValueError("the value is missing")
            number = parse_number(row.at(column), mark)
            if number.unit.lower() not in ("", "%", "/kwh"):
                raise ValueError(f"'{row.at(column)}' is not a plain number")
        except ValueError as error:
            raise InputError(f"{place}, row {row.number}: {error}. Give a number.") from None
        values.append(number.value * (0.01 if number.unit == "%" else scale))
    return Series(tuple(values), _bands(place, body, times, values))


def _is_data(cell: Cell) -> bool:
    return is_numeric(cell) or _is_clock(cell)


def _is_clock(cell: Cell) -> bool:
    text = text_of(cell)
    return parse_band(text) is not None or (not is_numeric(cell) and parse_time(text) is not None)


def _layout(place: str, body: list[Row], titles: list[str]) -> tuple[list[int], int]:
    """The columns that give times, and the one that gives the values."""
    times: list[int] = []
    numbers: list[int] = []
    for column in range(max(len(row.cells) for row in body)):
        cells = [row.at(column) for row in body]
        title = titles[column] if column < len(titles) else ""
        texts = [text_of(cell) for cell in cells]
        counts = len(cells) > 2 and texts in (
            [str(i + first) for i in range(len(cells))] for first in (0, 1)
        )
        if 2 * sum(map(_is_clock, cells)) > len(cells):
            times.append(column)
        elif 2 * sum(map(is_numeric, cells)) > len(cells):
            timed = _TIME_HEADER.match(title) and not _VALUE_HEADER.search(title)
            (times if timed or (counts and not numbers and not times) else numbers).append(column)
    if len(numbers) > 1:
        numbers = [c for c in numbers if c < len(titles) and _VALUE_HEADER.search(titles[c])]
    if len(numbers) != 1:
        raise InputError(
            f"{place}, row {body[0].number}: it is not clear which column holds the values. Keep "
            "one column of times and one of values, headed 'price' or 'factor'."
        )
    return times[:2], numbers[0]


def _bands(place: str, body: list[Row], times: list[int], values: list[float]) -> tuple[Band, ...]:
    if not times:
        return ()
    texts = [[text_of(row.at(column)) for column in times] for row in body]
    counted = [text[0] for text in texts]
    if (
        len(times) == 1
        and len(body) != 24
        and counted in ([str(i + first) for i in range(len(body))] for first in (0, 1))
    ):
        return ()  # the rows are only numbered
    if counted == [str(hour) for hour in range(1, 25)]:
        return tuple((i * HOUR_S, (i + 1) * HOUR_S, v) for i, v in enumerate(values))
    spans: list[tuple[int, int | None]] = []
    for row, text in zip(body, texts, strict=True):
        band = parse_band(text[0]) or parse_band(text[-1]) or parse_band("-".join(text))
        start = parse_time(text[0])
        if band:
            spans.append(band)
        elif start is not None and len(text) == 1:
            spans.append((start, None))
        else:
            raise InputError(
                f"{place}, row {row.number}: '{' '.join(text)}' is not a time. Write it as 06:00 "
                "or 22:00-06:00."
            )
    starts = sorted(start % DAY_S for start, _ in spans)
    if len(body) == 24 and starts[-1] - starts[0] == 23 * HOUR_S:
        ends = {start: start + HOUR_S for start in starts}
    else:
        ends = dict(zip(starts, [*starts[1:], starts[0]], strict=True))
    if len(body) in range(20, 24) and all(s % HOUR_S == 0 and end is None for s, end in spans):
        lost = min(set(range(0, DAY_S, HOUR_S)) - set(starts))
        raise InputError(f"{place}: the hour from {clock(lost)} is missing. Add its row.")
    return tuple(
        (start, ends[start % DAY_S] if end is None else end, value)
        for (start, end), value in zip(spans, values, strict=True)
    )
