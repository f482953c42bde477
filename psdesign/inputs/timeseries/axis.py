"""The time of each row, put together from the columns that give it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from psdesign.inputs.timeseries.grid import CellGrid, period_label
from psdesign.inputs.timeseries.periods import period_length_s, period_starts
from psdesign.inputs.timeseries.time_columns import Kind, TimeColumn
from psdesign.inputs.timeseries.timestamps import Timestamp, make_date, parse_range, zone_in
from psdesign.inputs.timeseries.vocabulary import Edge, title_says_ending
from psdesign.units import DAY_S, HOUR_S

_UTC_NAMES = ("UTC", "GMT")
_PARTS_OF_AN_HOUR = (2, 4, 6, 12)
# A table with fewer hours than this lists when the value changes. One with more is hourly, and
# any hour that it lacks is a gap.
MIN_HOURLY_ROWS = 20


class Span(NamedTuple):
    """A row's time, and the end of its interval where the table gives that too."""

    time: Timestamp
    end: Timestamp | None = None


@dataclass(frozen=True)
class Axis:
    """The time axis of a table: a span for each row.

    `edge` says whether a time without an end starts or ends its interval, if the table says so.
    """

    spans: list[Span]
    edge: Edge | None = None
    numbered: bool = False  # the spans are only the rows' places in a list, a step apart


class AxisReader:
    """Builds a table's time axis. `used` collects the indices of the columns that it read."""

    def __init__(
        self, grid: CellGrid, columns: list[TimeColumn], time_zone: str | None, notes: list[str]
    ) -> None:
        self._grid, self._columns, self._time_zone, self._notes = grid, columns, time_zone, notes
        self.used = {column.index for column in columns if column.kind == "day"}

    def read(self) -> Axis | None:
        """The time of each row, or None where no column gives times or dates."""
        self._prefer_local_clock()
        dates = self._dates()
        ranges, times = self._columns_of("range"), self._columns_of("time")
        hours, periods = self._columns_of("hour"), self._columns_of("period")
        if ranges:
            axis = Axis([Span(*pair) for pair in self._ranges(ranges[0])])
        elif pair := self._start_end_columns(times + hours) or self._start_end_columns(
            periods, headed_only=True
        ):
            starts, ends = map(self._timestamps, pair)
            axis = Axis([Span(*both) for both in zip(starts, ends, strict=True)])
        elif times and self._gives_time_of_day(times[0], hours + periods):
            axis = Axis([Span(stamp) for stamp in self._timestamps(times[0])], self._edge(times[0]))
        elif hours or periods:
            dates = dates or (self._timestamps(times[0]) if times else None)
            return self._with_zones(self._numbered_axis(hours, periods, dates))
        elif self._columns_of("minute"):
            axis = Axis([Span(stamp) for stamp in self._timestamps(self._columns_of("minute")[0])])
        else:
            return Axis([Span(date._replace(seconds=None)) for date in dates]) if dates else None
        return self._with_zones(replace(axis, spans=_with_dates(axis.spans, dates)))

    def _columns_of(self, kind: Kind) -> list[TimeColumn]:
        """The columns of one kind, with near-constant ones such as 'published at' last."""
        columns = [column for column in self._columns if column.kind == kind]
        distinct = {column: len(set(self._grid.texts(column.index))) for column in columns}
        return sorted(columns, key=lambda column: 2 * distinct[column] <= max(distinct.values()))

    def _is_utc(self, column: TimeColumn) -> bool:
        """Whether all of a column's times are in UTC or GMT."""
        if column.kind == "range":
            stamps = [(parse_range(text) or [None])[0] for text in self._grid.sample(column.index)]
        else:
            stamps = [column.parse(text) for text in self._grid.sample(column.index)]
        zones = {stamp.zone or column.zone if stamp else column.zone for stamp in stamps}
        return zones <= set(_UTC_NAMES)

    def _prefer_local_clock(self) -> None:
        """Where times are given both in local time and on another clock, drop the other columns."""
        kinds = ("range", "time", "hour", "period")
        time_columns = [c for c in self._columns if c.kind in kinds and self._varies_within_day(c)]
        local = [c for c in time_columns if c.is_local]
        local = local or [c for c in time_columns if not self._is_utc(c)]
        others = [c for c in time_columns if c not in local and (self._is_utc(c) or not c.edge)]
        if local and others:
            others += [c for c in self._columns_of("date") if c.zone in _UTC_NAMES]
            self._columns = [column for column in self._columns if column not in others]
            self.used |= {column.index for column in others}
            self._notes.append(
                f"the times in column {self._grid.name(local[0].index)} were used, as the local "
                f"clock, and not those in {self._grid.name(others[0].index)}."
            )

    def _varies_within_day(self, column: TimeColumn) -> bool:
        """Whether a column's values can tell one time of day from another."""
        distinct = len(set(self._grid.texts(column.index)))
        if column.kind == "period":  # it may instead be a tariff band, or the row's number
            return period_length_s(distinct) is not None and bool(self._columns_of("date"))
        return distinct > 1

    def _gives_time_of_day(self, times: TimeColumn, numbered: list[TimeColumn]) -> bool:
        """False where `times` holds only midnights and a `numbered` column gives the hours."""
        stamps = map(times.parse, self._grid.sample(times.index))
        return not numbered or any(stamp and stamp.seconds for stamp in stamps)

    def _start_end_columns(
        self, columns: list[TimeColumn], headed_only: bool = False
    ) -> list[TimeColumn]:
        """The columns of interval starts and ends, or an empty list where there is no such pair.

        With `headed_only`, their headers must say which is which, as 'from' and 'to' do.
        """
        ends = [column for column in columns if column.edge == "end"]
        starts = [column for column in columns if column.edge == "start"]
        unmarked = [column for column in columns if column.edge is None]
        if starts and ends:
            return [starts[0], ends[0]]
        if headed_only or len(columns) != 2 or not unmarked or columns[0].kind != columns[1].kind:
            return []
        first, second = sorted(columns, key=lambda column: (column.edge == "end", column.index))
        from_times, to_times = self._grid.texts(first.index), self._grid.texts(second.index)
        if first.zone != second.zone or from_times == to_times:
            return []
        dated = any((stamp := first.parse(text)) and stamp.date for text in from_times[:3])
        stamps = [second.parse(text) for text in to_times[:3]]
        if dated != any(stamp and stamp.date for stamp in stamps):
            return []
        contiguous = 2 * len(set(from_times) & set(to_times)) >= len(set(from_times))
        return [first, second] if contiguous or not dated else []

    def _edge(self, column: TimeColumn) -> Edge | None:
        """Whether a column's times start or end their intervals, by its header or a title."""
        return column.edge or ("end" if any(map(title_says_ending, self._grid.titles)) else None)

    def _unreadable_error(self, index: int, column: TimeColumn) -> Exception:
        """The error for the cell in row `index` that could not be parsed."""
        what, form = {
            "date": ("a date", "2024-01-31"),
            "range": ("a range of times", "22:00-06:00"),
            "time": ("a time", "06:00 or 2024-01-31 06:00"),
        }.get(column.kind, ("a whole number", "7"))
        text = self._grid.texts(column.index)[index][:60]
        name = self._grid.name(column.index)
        return self._grid.error(
            index, f"'{text}' in column {name} is not {what}. Write it as {form}."
        )

    def _timestamps(self, column: TimeColumn) -> list[Timestamp]:
        """Each row's timestamp in a column, which is then marked as used."""
        self.used.add(column.index)
        stamps = []
        for index, text in enumerate(self._grid.texts(column.index)):
            if (stamp := column.parse(text)) is None or (column.kind == "date" and not stamp.date):
                raise self._unreadable_error(index, column)
            # A workbook shows midnight as a bare date.
            stamps.append(
                stamp._replace(seconds=stamp.seconds or 0, zone=stamp.zone or column.zone)
            )
        return stamps

    def _ranges(self, column: TimeColumn) -> list[list[Timestamp]]:
        """Each row's start and end in a column of ranges, which is then marked as used."""
        self.used.add(column.index)
        ranges = []
        for index, text in enumerate(self._grid.texts(column.index)):
            if (both := parse_range(text)) is None:
                raise self._unreadable_error(index, column)
            ranges.append([stamp._replace(zone=stamp.zone or column.zone) for stamp in both])
        return ranges

    def _numbers(self, column: TimeColumn) -> list[int]:
        """Each row's whole number in a column, such as 7 for HE07. Marks the column as used."""
        self.used.add(column.index)
        numbers = []
        for index, text in enumerate(self._grid.texts(column.index)):
            if (label := period_label(text.removesuffix(".0").removesuffix(",0"))) is None:
                raise self._unreadable_error(index, column)
            numbers.append(label[1])
        return numbers

    def _dates(self) -> list[Timestamp] | None:
        """Each row's date, from a date column or from year, month and day columns; or None."""
        if dates := self._columns_of("date"):
            return self._timestamps(min(dates, key=lambda column: column.edge == "end"))
        parts = [self._columns_of("year"), self._columns_of("month"), self._columns_of("day")]
        if not all(parts):
            return None
        days = [c for c in parts[2] if self._grid.sample(c.index)[0].isdigit()]
        if not days:
            return None
        stamps = []
        numbers = zip(*map(self._numbers, (parts[0][0], parts[1][0], days[0])), strict=True)
        for index, (year, month, day) in enumerate(numbers):
            if (date := make_date(year, month, day)) is None:
                raise self._grid.error(index, f"{year}-{month}-{day} is no date. Correct it.")
            stamps.append(Timestamp(0, date, date))
        return stamps

    def _with_zones(self, axis: Axis) -> Axis:
        """The axis, with missing time zones filled in from a column of zones or from a title."""
        title_zone = next(filter(None, map(zone_in, self._grid.titles)), "")
        zones = [title_zone] * len(axis.spans)
        for column in self._columns_of("zone")[:1]:
            self.used.add(column.index)
            zones = [zone_in(text) for text in self._grid.texts(column.index)]
        if not any(zones):
            return axis
        spans = [
            span._replace(time=span.time._replace(zone=span.time.zone or zone))
            for span, zone in zip(axis.spans, zones, strict=True)
        ]
        return replace(axis, spans=spans)

    def _numbered_axis(
        self, hours: list[TimeColumn], periods: list[TimeColumn], dates: list[Timestamp] | None
    ) -> Axis:
        """The axis of a table that numbers its hours or periods instead of giving clock times."""
        distinct = {c: len(set(self._grid.texts(c.index))) for c in (*hours, *periods)}
        sub_hourly = [
            c for c in periods if dates and (period_length_s(distinct[c]) or HOUR_S) < HOUR_S
        ]
        column = (sub_hourly or hours or periods)[0]
        numbers, edge = self._numbers(column), self._edge(column)
        low, high = min(numbers), max(numbers)
        if column.kind == "hour":
            # Hours 1 to 24 each name the hour that they end. A few, such as 6 and 22, are times.
            from_one = low > 0 and (high >= 24 or len(set(numbers)) == high)
            first_number = 1 if edge == "end" or (edge is None and from_one) else 0
        else:
            first_number = min(low, 1)
        counts = [number - first_number for number in numbers]
        step_s = HOUR_S if column.kind == "hour" else period_length_s(high + 1 - first_number)
        if column.kind == "hour" and (parts := self._parts_of_hours(counts, periods)):
            counts, step_s = parts
        elif not dates and sorted(counts) == list(range(len(counts))) and len(counts) != 24:
            spans = [Span(Timestamp(count * (step_s or HOUR_S))) for count in counts]
            return Axis(spans, "start" if column.kind == "hour" else None, numbered=True)
        if step_s is None:
            raise self._grid.error(
                numbers.index(high),
                f"column {self._grid.name(column.index)} counts to {high}, so the length of a "
                "period is not clear. Give 24, 48, 96 or 288 a day, or give clock times.",
            )
        starts = [count * step_s for count in counts]
        if dates and max(starts) > DAY_S + HOUR_S:  # the hours run on from day to day
            starts = [start % DAY_S for start in starts]
        elif dates:
            starts = period_starts(dates, counts, step_s, self._time_zone, self._notes)
        if column.kind == "hour" and step_s == HOUR_S and len(set(counts)) < MIN_HOURLY_ROWS:
            spans = [Span(Timestamp(number * HOUR_S, zone=column.zone)) for number in numbers]
            return Axis(_with_dates(spans, dates), edge or "start")
        spans = [Span(Timestamp(s, zone=column.zone), Timestamp(s + step_s)) for s in starts]
        return Axis(_with_dates(spans, dates))

    def _parts_of_hours(
        self, hours: list[int], periods: list[TimeColumn]
    ) -> tuple[list[int], int] | None:
        """Each row's step number since midnight, and the step in seconds, for divided hours.

        None where no column of minutes or periods divides the hours.
        """
        for column in (*self._columns_of("minute"), *periods):
            texts = self._grid.texts(column.index)
            count = len(set(texts))
            if (
                count in _PARTS_OF_AN_HOUR
                and len(set(zip(hours, texts, strict=True))) >= 23 * count
            ):
                parts = self._numbers(column)
                positions = {part: place for place, part in enumerate(sorted(set(parts)))}
                steps = [h * count + positions[part] for h, part in zip(hours, parts, strict=True)]
                return steps, HOUR_S // count
        return None


def _with_dates(spans: list[Span], dates: Sequence[Timestamp] | None) -> list[Span]:
    """The spans, with a date from another column where their own time has none."""
    if not dates:
        return spans
    return [
        span
        if span.time.date
        else span._replace(
            time=date._replace(seconds=span.time.seconds, zone=span.time.zone or date.zone)
        )
        for span, date in zip(spans, dates, strict=True)
    ]
