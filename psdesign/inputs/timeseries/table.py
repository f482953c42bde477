"""A table of values in time, read as a record of days or as a plain list."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from psdesign.errors import InputError, some
from psdesign.inputs.timeseries.axis import Axis, AxisReader, Span
from psdesign.inputs.timeseries.grid import CellGrid, is_value, read_grid
from psdesign.inputs.timeseries.intervals import dated_intervals, undated_intervals
from psdesign.inputs.timeseries.mean_day import Record, average_days
from psdesign.inputs.timeseries.options import TableOptions
from psdesign.inputs.timeseries.periods import period_length_s
from psdesign.inputs.timeseries.time_columns import filled_down, find_time_columns, mostly
from psdesign.inputs.timeseries.timestamps import Timestamp
from psdesign.inputs.timeseries.values import ValueReader, Values, select_series
from psdesign.inputs.timeseries.vocabulary import UNIT, is_unit, says, time_word
from psdesign.units import DAY_S

# A repeated hour doubles one row in 24. Where many more share a time, there are several series.
_REPEATED_SHARE = 0.25
_SHORTEST_MONTH_DAYS = 28


@dataclass(frozen=True)
class TimeTable:
    """A table's values, with the time of each where it gives times."""

    grid: CellGrid
    values: Values
    axis: Axis | None
    options: TableOptions
    unused: tuple[int, ...]  # columns

    @property
    def dated(self) -> bool:
        return self.axis is not None and any(span.time.date for span in self.axis.spans)

    def listed(self) -> list[float]:
        """The values in order, where none may be missing."""
        numbers = self.values.numbers
        if None in numbers:
            raise self.grid.error(numbers.index(None), "the value is missing. Give a number.")
        order = list(range(len(numbers)))
        if (axis := self.axis) and axis.numbered:
            order.sort(key=lambda index: axis.spans[index].time.seconds or 0)
        return [numbers[index] or 0.0 for index in order]

    def record(self, notes: list[str]) -> Record:
        """The days, for a table with times."""
        assert self.axis is not None
        try:
            if self.dated:
                record = self._dated_record(self.axis, notes)
            else:
                self.listed()
                intervals = undated_intervals(self.grid, self.axis, self.values.numbers, notes)
                record = average_days(self.grid.place, intervals, False, notes)
        except InputError as error:
            if not self.unused:
                raise
            names = some(map(self.grid.name, self.unused))
            raise InputError(f"{error} Nothing was read from column {names}.") from None
        self._note_clock(self.axis, notes)
        return record

    def _dated_record(self, axis: Axis, notes: list[str]) -> Record:
        """Read the dates day first and month first, unless they or the study rule one out."""
        stamps = [stamp for span in axis.spans for stamp in span if stamp and stamp.date]
        order = self.options.date_order
        if order:
            orders = [order == "day first"]
        elif any(stamp.day_first is None for stamp in stamps):
            orders = [False]
        elif any(s.month_first is None for s in stamps) or all(
            s.day_first == s.month_first for s in stamps
        ):
            orders = [True]
        else:
            orders = [True, False]
        readings, errors = [], []
        for day_first in orders:
            said: list[str] = []
            try:
                intervals = dated_intervals(
                    self.grid, axis, self.values.numbers, day_first, self.options, said
                )
                record = average_days(self.grid.place, intervals, True, said)
            except InputError as error:
                errors.append(error)
            else:
                dates = [s.day_first if day_first else s.month_first for s in stamps]
                days = [date.toordinal() for date in dates if date]
                readings.append((max(days) - min(days), day_first, record, said))
        if not readings:
            raise errors[0]
        spread, day_first, record, said = min(readings, key=lambda reading: reading[0])
        other = "month first" if day_first else "day first"
        cure = self.options.example("date_order", other)
        if any(reading[2].mean != record.mean for reading in readings):
            # Days that follow one another by one reading lie a month apart by the other.
            if all(reading[0] == spread for reading in readings) or spread >= _SHORTEST_MONTH_DAYS:
                raise InputError(
                    f"{self.grid.place}: its dates may be day first or month first, and the result "
                    f"depends on it. Write them as 2024-01-31, or say which: {cure}."
                )
            said.append(
                f"its dates were read so that they follow one another. If not, give {cure}."
            )
        notes += said
        return record

    def _note_clock(self, axis: Axis, notes: list[str]) -> None:
        zones = sorted({span.time.zone for span in axis.spans} - {""})
        local = self.options.time_zone
        if local and zones and self.dated:
            notes.append(f"its times were changed from {some(zones)} to the clock of {local}.")
        elif local:
            notes.append(f"its times lack a zone or a date, so they were taken to be in {local}.")
        elif zones:
            example = self.options.example("time_zone", "Europe/London")
            cure = f"name its zone: {example}" if self.dated else "change them to that one"
            notes.append(
                f"its times were used as written, in {some(zones)}. If the network keeps another "
                f"clock, {cure}."
            )


def read_table(
    path: Path, options: TableOptions, currency: str | None, notes: list[str]
) -> TimeTable:
    """Read prices, given the study's `currency`, or else demands. Remarks go to `notes`."""
    grid = read_grid(path, notes)
    grid = replace(grid, rows=filled_down(grid, find_time_columns(grid)))
    grid = select_series(grid, options)
    columns = find_time_columns(grid)
    reader = AxisReader(grid, columns, options.time_zone, notes)
    axis = reader.read()
    values = ValueReader(
        grid, {column.index for column in columns}, options, currency, notes
    ).read()
    used = reader.used | values.columns
    unused = tuple(c for c in range(len(grid.headers)) if c not in used and _may_matter(grid, c))
    if axis is None or axis.spans[0].time.seconds is None:
        _refuse_unread_times(grid, unused)
    if axis:
        _refuse_several_series(grid, axis, values, unused, options)
    if axis and axis.spans[0].time.seconds is None:
        axis = _times_within_dates(grid, axis, notes)
    if unused:
        taken = grid.name(min(values.columns, key=lambda c: not mostly(is_value, grid.sample(c))))
        notes.append(
            f"the values are from column {taken}. Nothing was read from column "
            f"{some(map(grid.name, unused), 20)}."
        )
    return TimeTable(grid, values, axis, options, unused)


def _may_matter(grid: CellGrid, column: int) -> bool:
    """False for an empty column, and for one that only repeats a name, such as the price zone's."""
    texts, header = set(grid.texts(column)) - {""}, grid.headers[column]
    if len(texts) != 1:
        return bool(texts)
    (text,) = texts
    flag = text.lower() in ("n", "no", "false")
    odd = re.search(r"^[\W\d]|[/%]", text) or is_unit(text)
    return not flag and bool(odd or says(UNIT, header) or time_word(header))


def _refuse_unread_times(grid: CellGrid, unused: tuple[int, ...]) -> None:
    """Values must not be taken in the order of their rows beside times that were not understood."""
    for column in unused:
        texts = grid.sample(column)
        pattern = r"\d" if time_word(grid.headers[column]) else r"\d[:h]\d\d|\d[-/.]\d+[-/.]\d"
        if len(set(texts)) > 1 and mostly(re.compile(pattern).search, texts):
            raise grid.error(
                0,
                f"'{texts[0][:60]}' in column {grid.name(column)} is not a time that can be read. "
                "Write it as 06:00, 22:00-06:00 or 2024-01-31 06:00.",
            )


def _refuse_several_series(
    grid: CellGrid, axis: Axis, values: Values, unused: tuple[int, ...], options: TableOptions
) -> None:
    """Prices of several zones, or of summer and winter, must not be averaged into one."""
    days = [c for c, header in enumerate(grid.headers) if time_word(header) == "day"]
    keys = [
        (span, *(row.at(column) for column in days if column not in unused))
        for span, row in zip(axis.spans, grid.rows, strict=True)
    ]
    distinct = len(set(keys))
    if len(set(zip(keys, values.numbers, strict=True))) <= distinct * (1 + _REPEATED_SHARE):
        return
    for column in sorted(unused, key=lambda column: mostly(is_value, grid.sample(column))):
        labels = grid.texts(column)
        names = list(dict.fromkeys(labels))
        tells_apart = len(set(zip(keys, labels, strict=True))) > distinct * (1 + _REPEATED_SHARE)
        is_label = 2 * len(names) <= len(labels) or not mostly(is_value, names)
        if tells_apart and is_label:
            raise InputError(
                f"{grid.place}: column {grid.name(column)} holds several series: {some(names)}. "
                f"Keep the rows of one, or name it: {options.example('series', names[0])}."
            )


def _times_within_dates(grid: CellGrid, axis: Axis, notes: list[str]) -> Axis:
    """Dates without times: each date's rows fill it in even steps from midnight."""
    counts = Counter(span.time for span in axis.spans)
    seen: dict[Timestamp, int] = defaultdict(int)
    spans = []
    for index, (date, _) in enumerate(axis.spans):
        count = counts[date]
        if count > 1 and count * (period_length_s(count) or 0) != DAY_S:
            raise grid.error(
                index, f"its date has {count} rows and no times. Add a column of times."
            )
        start_s = seen[date] * DAY_S // count
        seen[date] += 1
        spans.append(Span(date._replace(seconds=start_s), Timestamp(start_s + DAY_S // count)))
    notes.append(
        "it has dates but no times, so "
        + (
            "each value holds all day."
            if len(counts) == len(spans)
            else "each date's rows were taken in order from midnight."
        )
    )
    return Axis(spans)
