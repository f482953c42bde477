"""Which of a table's columns hold dates and times, and what each of them holds."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from psdesign.inputs.sheets import Row, text_of
from psdesign.inputs.text import split_words
from psdesign.inputs.timeseries.grid import ELAPSED, CellGrid, is_time, is_value, period_label
from psdesign.inputs.timeseries.timestamps import (
    Timestamp,
    is_weekday,
    is_zone,
    parse_range,
    parse_timestamp,
    zone_in,
)
from psdesign.inputs.timeseries.vocabulary import Edge, edge, names_values, time_word
from psdesign.units import DAY_S, HOUR_S

Kind = Literal[
    "range", "time", "date", "hour", "period", "minute", "day", "month", "year", "zone"
]  # fmt: skip
Parser = Callable[[str], Timestamp | None]

_SERIAL_DAYS = (20_000, 80_000)  # the years 1954 to 2119, as spreadsheets count days
_SERIAL_EPOCH = datetime.datetime(1899, 12, 30)
_UNIX_SECONDS = (5e8, 5e9)  # the years 1985 to 2128
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)
_OFFSETS_IN_A_YEAR = 2  # winter and summer time
_SHORTEST_DAY_H = 23
_ROUND_TIME_S = 300  # times in a table fall on whole five minutes, and prices seldom look so


@dataclass(frozen=True)
class TimeColumn:
    """A column of dates or times. The kind "time" is a time of day, with or without its date."""

    index: int
    kind: Kind
    edge: Edge | None = None
    zone: str = ""  # from its header
    is_local: bool = False  # its header says so
    parse: Parser = parse_timestamp


def find_time_columns(grid: CellGrid) -> list[TimeColumn]:
    """The columns that hold dates, times, period numbers or time zones."""
    columns = [c for c in range(len(grid.headers)) if c != grid.value_column and grid.sample(c)]
    time_columns = [column for c in columns if (column := _classify(grid, c))]
    numeric = [column for column in columns if mostly(is_value, grid.sample(column))]
    if grid.value_column is None and set(numeric) <= {column.index for column in time_columns}:
        # Some column must hold the values, even under a header such as "Data" or "Time of use".
        last = numeric[-1:] if numeric and not _counts_up(grid.texts(numeric[-1])) else []
        time_columns = [column for column in time_columns if column.index not in last]
    if any(column.kind in ("range", "time", "hour", "period") for column in time_columns):
        return time_columns
    # Whatever its header, a column that counts up beside another of numbers counts the periods.
    numeric = [c for c in numeric if c not in {column.index for column in time_columns}]
    for c in numeric if grid.value_column is not None else numeric[:-1]:
        if _counts_up(grid.texts(c)) and not names_values(grid.headers[c]):
            return [*time_columns, TimeColumn(c, "period")]
    return time_columns


def mostly(test: Callable[[str], object], texts: list[str]) -> bool:
    """Whether more than half of the texts pass the test."""
    return 2 * sum(bool(test(text)) for text in texts) > len(texts)


def _counts_up(texts: list[str]) -> bool:
    """Whether the texts are whole numbers that count from 0 or 1 without a gap."""
    if not all(re.fullmatch(r"[0-9]{1,6}", text) for text in texts):
        return False
    numbers = sorted(set(map(int, texts)))
    long_enough = len(numbers) >= (3 if len(numbers) == len(texts) else _SHORTEST_DAY_H)
    return long_enough and numbers == list(range(min(numbers[0], 1), numbers[-1] + 1))


def _classify(grid: CellGrid, index: int) -> TimeColumn | None:
    """Column `index` as a time column, by its header and cells; None if it is not one."""
    header, texts = grid.headers[index], grid.sample(index)
    word, side = time_word(header), edge(header)
    labels = [label for text in texts if (label := period_label(text))]
    parse: Parser = parse_timestamp
    kind: Kind | None
    if prefix := next((label[0] for label in labels if mostly(period_label, texts)), ""):
        kind, side = "period" if time_word(prefix) == "period" else "hour", edge(prefix) or side
    elif all(re.fullmatch(ELAPSED, text) for text in texts):
        kind, parse = "time", _parse_elapsed_clock
    elif mostly(is_time, texts):
        kind = _kind_of_times(texts)
    elif all(map(is_weekday, texts)):
        kind = "day"
    elif all(map(is_zone, texts)):
        kind = "zone"
    elif mostly(is_value, texts) and word and not names_values(header):
        kind, parse = _kind_of_numbers(grid, index)
        if not _could_be_times(texts, kind, parse):  # such as the prices of a zone called SP
            kind = None
    elif all(re.fullmatch(r"(19|20)\d{6}", text) and parse_timestamp(text) for text in texts):
        kind = "date"
    else:
        kind = None
    is_local = any(re.fullmatch(r"lo[ck]al\w*|ortszeit", w) for w in split_words(header))
    return TimeColumn(index, kind, side, zone_in(header), is_local, parse) if kind else None


def _could_be_times(texts: list[str], kind: Kind | None, parse: Parser) -> bool:
    """Whether numbers are not negative and, as times without dates, fall on round minutes."""
    if any(text.startswith("-") for text in texts):
        return False
    stamps = [stamp for stamp in map(parse, texts) if stamp and not stamp.date]
    return kind != "time" or all((stamp.seconds or 0) % _ROUND_TIME_S == 0 for stamp in stamps)


def _kind_of_times(texts: list[str]) -> Kind:
    """Whether cells that look like times are ranges, dates or times of day."""
    stamps = [stamp for text in texts if (stamp := parse_timestamp(text))]
    # In "2024-01-10 06:00-07:00" the last part looks like an offset, but it changes on every row.
    many_zones = len({stamp.zone for stamp in stamps}) > _OFFSETS_IN_A_YEAR
    if (many_zones or len(stamps) < len(texts)) and mostly(parse_range, texts):
        return "range"
    return "date" if stamps and all(stamp.seconds is None for stamp in stamps) else "time"


def _kind_of_numbers(grid: CellGrid, index: int) -> tuple[Kind | None, Parser]:
    """What plain numbers under a header such as 'Hour' or 'Date' stand for, and their parser."""
    word = time_word(grid.headers[index])
    texts = [text for text in grid.texts(index) if _parse_unsigned(text) is not None]
    numbers = [_parse_unsigned(text) or 0.0 for text in texts]
    if not numbers:
        return None, parse_timestamp
    low, high, whole = min(numbers), max(numbers), all(n.is_integer() for n in numbers)
    if all(re.fullmatch(r"(19|20)\d{6}", text) for text in texts):
        return "date", parse_timestamp
    if all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){0,2}", t) for t in texts):
        return "time", _parse_compact
    if word != "second" and _SERIAL_DAYS[0] < low and high < _SERIAL_DAYS[1]:
        return "date" if whole else "time", _epoch_parser(_SERIAL_EPOCH, DAY_S, "")
    for unit_s in (1, 0.001):
        if _UNIX_SECONDS[0] < low * unit_s and high * unit_s < _UNIX_SECONDS[1]:
            return "time", _epoch_parser(_UNIX_EPOCH, unit_s, "UTC")
    if word in ("day", "month", "year", "minute"):
        return word if whole else None, elapsed(60)
    if word == "second":
        return "time", elapsed(1)
    if whole:
        as_hhmm = high >= 1000 and all(n % 100 < 60 and n <= 2400 for n in numbers)
        if as_hhmm:
            return "time", lambda text: parse_timestamp(
                f"{text.zfill(4)[:-2]}:{text.zfill(2)[-2:]}"
            )
        is_period = word == "period" or (word == "time" and high > 25 and _counts_up(texts))
        return "period" if is_period else "hour", elapsed(HOUR_S)
    if high <= 1:
        return "time", elapsed(DAY_S)
    if all(round(n % 1 * 100) in (0, 15, 30, 45) for n in numbers):  # 7.30 is half past seven
        return "time", lambda text: parse_timestamp(f"{_parse_unsigned(text) or 0:z.2f}")
    return "time", elapsed(HOUR_S)


def _parse_unsigned(text: str) -> float | None:
    """An unsigned number with either decimal mark; None for any other text."""
    plain = re.fullmatch(r"[0-9]{1,14}([.,][0-9]+)?(e\+1[0-2])?", text)
    return float(text.replace(",", ".")) if plain else None


def _parse_elapsed_clock(text: str) -> Timestamp | None:
    """A clock time that may run on past 24:00, as in EPANET's reports."""
    match = re.fullmatch(ELAPSED, text)
    if stamp := parse_timestamp(text):
        return stamp
    return Timestamp(int(match[1]) * HOUR_S + int(match[2]) * 60) if match else None


def _parse_compact(text: str) -> Timestamp | None:
    """Parse a timestamp written without separators, such as 202401310630."""
    return parse_timestamp(f"{text[:8]} {text[8:10]}:{text[10:12] or '00'}")


def elapsed(unit_s: int) -> Parser:
    """A parser of numbers that count units of this length from midnight."""

    def parse(text: str) -> Timestamp | None:
        number = _parse_unsigned(text)
        return (
            parse_timestamp(text) if number is None else Timestamp(round(number * unit_s / 60) * 60)
        )

    return parse


def _epoch_parser(epoch: datetime.datetime, unit_s: float, zone: str) -> Parser:
    """A parser of numbers that count units of `unit_s` seconds from `epoch`."""

    def parse(text: str) -> Timestamp | None:
        if (number := _parse_unsigned(text)) is None:
            return None
        moment = epoch + datetime.timedelta(minutes=round(number * unit_s / 60))
        seconds = moment.hour * HOUR_S + moment.minute * 60
        return Timestamp(seconds, moment.date(), moment.date(), zone)

    return parse


def filled_down(grid: CellGrid, columns: list[TimeColumn]) -> tuple[Row, ...]:
    """The rows, with each empty date taken from the row above, as merged cells leave them."""
    dates = {c.index for c in columns if c.kind in ("date", "day", "month", "year")}
    rows = list(grid.rows)
    for index in range(1, len(rows)):
        row, above = rows[index], rows[index - 1]
        if any(text_of(row.at(column)) == "" for column in dates):
            cells = [
                above.at(c) if c in dates and row.at(c) == "" else row.at(c)
                for c in range(len(grid.headers))
            ]
            rows[index] = row._replace(cells=tuple(cells))
    return tuple(rows)
