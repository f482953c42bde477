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

_UNIVERSAL = ("UTC", "GMT")
_PARTS_OF_AN_HOUR = (2, 4, 6, 12)
# With fewer hours than this, a table lists when the value changes. With more, it has gaps.
MIN_HOURLY_ROWS = 20


class Span(NamedTuple):
    """A row's time, and the end of its interval where the table gives that too."""

    time: Timestamp
    end: Timestamp | None = None


@dataclass(frozen=True)
class Axis:
    """A span for each row. `edge` is what the table says of times that have no end beside them."""

    spans: list[Span]
    edge: Edge | None = None
    numbered: bool = False  # the spans are only the rows' places in a list, a step apart


class AxisReader:
    """Reads the times. `used` collects the columns that it took them from."""

    def __init__(
        self, grid: CellGrid, columns: list[TimeColumn], time_zone: str | None, notes: list[str]
    ) -> None:
        self._grid, self._columns, self._time_zone, self._notes = grid, columns, time_zone, notes
        self.used = {column.index for column in columns if column.kind == "day"}

    def read(self) -> Axis | None:
        """None where no column tells when."""
        self._prefer_local_clock()
        dates = self._dates()
        ranges, times = self._of("range"), self._of("time")
        hours, periods = self._of("hour"), self._of("period")
        if ranges:
            axis = Axis([Span(*pair) for pair in self._ranges(ranges[0])])
        elif pair := self._pair(times + hours) or self._pair(periods, marked=True):
            starts, ends = map(self._stamps, pair)
            axis = Axis([Span(*both) for both in zip(starts, ends, strict=True)])
        elif times and self._gives_time_of_day(times[0], hours + periods):
            axis = Axis([Span(stamp) for stamp in self._stamps(times[0])], self._edge(times[0]))
        elif hours or periods:
            dates = dates or (self._stamps(times[0]) if times else None)
            return self._zoned(self._numbered(hours, periods, dates))
        elif self._of("minute"):
            axis = Axis([Span(stamp) for stamp in self._stamps(self._of("minute")[0])])
        else:
            return Axis([Span(date._replace(seconds=None)) for date in dates]) if dates else None
        return self._zoned(replace(axis, spans=_on_dates(axis.spans, dates)))

    def _of(self, kind: Kind) -> list[TimeColumn]:
        """The columns of a kind. One that varies comes before one such as 'published at'."""
        found = [column for column in self._columns if column.kind == kind]
        variety = {column: len(set(self._grid.texts(column.index))) for column in found}
        return sorted(found, key=lambda column: 2 * variety[column] <= max(variety.values()))

    def _is_universal(self, column: TimeColumn) -> bool:
        if column.kind == "range":
            stamps = [(parse_range(text) or [None])[0] for text in self._grid.sample(column.index)]
        else:
            stamps = [column.parse(text) for text in self._grid.sample(column.index)]
        zones = {stamp.zone or column.zone if stamp else column.zone for stamp in stamps}
        return zones <= set(_UNIVERSAL)

    def _prefer_local_clock(self) -> None:
        """Of the same times on two clocks, keep the local ones, which the model follows."""
        kinds = ("range", "time", "hour", "period")
        clocks = [c for c in self._columns if c.kind in kinds and self._tells_hours_apart(c)]
        local = [c for c in clocks if c.is_local]
        local = local or [c for c in clocks if not self._is_universal(c)]
        others = [c for c in clocks if c not in local and (self._is_universal(c) or not c.edge)]
        if local and others:
            others += [c for c in self._of("date") if c.zone in _UNIVERSAL]
            self._columns = [column for column in self._columns if column not in others]
            self.used |= {column.index for column in others}
            self._notes.append(
                f"the times in column {self._grid.name(local[0].index)} were used, as the local "
                f"clock, and not those in {self._grid.name(others[0].index)}."
            )

    def _tells_hours_apart(self, column: TimeColumn) -> bool:
        distinct = len(set(self._grid.texts(column.index)))
        if column.kind == "period":  # and is no tariff band, nor the number of the row
            return period_length_s(distinct) is not None and bool(self._of("date"))
        return distinct > 1

    def _gives_time_of_day(self, times: TimeColumn, numbered: list[TimeColumn]) -> bool:
        """False for dates that are written with a midnight after them, beside the hours."""
        stamps = map(times.parse, self._grid.sample(times.index))
        return not numbered or any(stamp and stamp.seconds for stamp in stamps)

    def _pair(self, columns: list[TimeColumn], marked: bool = False) -> list[TimeColumn]:
        """The columns 'from' and 'to'. Unless `marked`, they need not be headed so."""
        ends = [column for column in columns if column.edge == "end"]
        starts = [column for column in columns if column.edge == "start"]
        plain = [column for column in columns if column.edge is None]
        if starts and ends:
            return [starts[0], ends[0]]
        if marked or len(columns) != 2 or not plain or columns[0].kind != columns[1].kind:
            return []
        first, second = sorted(columns, key=lambda column: (column.edge == "end", column.index))
        from_times, to_times = self._grid.texts(first.index), self._grid.texts(second.index)
        if first.zone != second.zone or from_times == to_times:
            return []
        dated = any((stamp := first.parse(text)) and stamp.date for text in from_times[:3])
        stamps = [second.parse(text) for text in to_times[:3]]
        if dated != any(stamp and stamp.date for stamp in stamps):
            return []
        follow_on = 2 * len(set(from_times) & set(to_times)) >= len(set(from_times))
        return [first, second] if follow_on or not dated else []

    def _edge(self, column: TimeColumn) -> Edge | None:
        return column.edge or ("end" if any(map(title_says_ending, self._grid.titles)) else None)

    def _unreadable(self, index: int, column: TimeColumn) -> Exception:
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

    def _stamps(self, column: TimeColumn) -> list[Timestamp]:
        self.used.add(column.index)
        stamps = []
        for index, text in enumerate(self._grid.texts(column.index)):
            if (stamp := column.parse(text)) is None or (column.kind == "date" and not stamp.date):
                raise self._unreadable(index, column)
            # A workbook shows midnight as a bare date.
            stamps.append(
                stamp._replace(seconds=stamp.seconds or 0, zone=stamp.zone or column.zone)
            )
        return stamps

    def _ranges(self, column: TimeColumn) -> list[list[Timestamp]]:
        self.used.add(column.index)
        ranges = []
        for index, text in enumerate(self._grid.texts(column.index)):
            if (both := parse_range(text)) is None:
                raise self._unreadable(index, column)
            ranges.append([stamp._replace(zone=stamp.zone or column.zone) for stamp in both])
        return ranges

    def _numbers(self, column: TimeColumn) -> list[int]:
        self.used.add(column.index)
        numbers = []
        for index, text in enumerate(self._grid.texts(column.index)):
            if (label := period_label(text.removesuffix(".0").removesuffix(",0"))) is None:
                raise self._unreadable(index, column)
            numbers.append(label[1])
        return numbers

    def _dates(self) -> list[Timestamp] | None:
        if dates := self._of("date"):
            return self._stamps(min(dates, key=lambda column: column.edge == "end"))
        parts = [self._of("year"), self._of("month"), self._of("day")]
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

    def _zoned(self, axis: Axis) -> Axis:
        """With the zone from a column of zones, or from a title, where a time has none."""
        titled = next(filter(None, map(zone_in, self._grid.titles)), "")
        zones = [titled] * len(axis.spans)
        for column in self._of("zone")[:1]:
            self.used.add(column.index)
            zones = [zone_in(text) for text in self._grid.texts(column.index)]
        if not any(zones):
            return axis
        spans = [
            span._replace(time=span.time._replace(zone=span.time.zone or zone))
            for span, zone in zip(axis.spans, zones, strict=True)
        ]
        return replace(axis, spans=spans)

    def _numbered(
        self, hours: list[TimeColumn], periods: list[TimeColumn], dates: list[Timestamp] | None
    ) -> Axis:
        """Hours or periods by their numbers, with any minutes or parts of the hour beside them."""
        variety = {c: len(set(self._grid.texts(c.index))) for c in (*hours, *periods)}
        finer = [c for c in periods if dates and (period_length_s(variety[c]) or HOUR_S) < HOUR_S]
        column = (finer or hours or periods)[0]
        numbers, side = self._numbers(column), self._edge(column)
        low, high = min(numbers), max(numbers)
        if column.kind == "hour":
            # Hours 1 to 24 each name the hour that they end. A few, such as 6 and 22, are times.
            counted = low > 0 and (high >= 24 or len(set(numbers)) == high)
            first = 1 if side == "end" or (side is None and counted) else 0
        else:
            first = min(low, 1)
        counts = [number - first for number in numbers]
        step_s = HOUR_S if column.kind == "hour" else period_length_s(high + 1 - first)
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
            return Axis(_on_dates(spans, dates), side or "start")
        spans = [Span(Timestamp(s, zone=column.zone), Timestamp(s + step_s)) for s in starts]
        return Axis(_on_dates(spans, dates))

    def _parts_of_hours(
        self, hours: list[int], periods: list[TimeColumn]
    ) -> tuple[list[int], int] | None:
        """Each row's count of steps since midnight, and the step, where hours are divided."""
        for column in (*self._of("minute"), *periods):
            texts = self._grid.texts(column.index)
            count = len(set(texts))
            if (
                count in _PARTS_OF_AN_HOUR
                and len(set(zip(hours, texts, strict=True))) >= 23 * count
            ):
                parts = self._numbers(column)
                places = {part: place for place, part in enumerate(sorted(set(parts)))}
                steps = [h * count + places[part] for h, part in zip(hours, parts, strict=True)]
                return steps, HOUR_S // count
        return None


def _on_dates(spans: list[Span], dates: Sequence[Timestamp] | None) -> list[Span]:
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
