"""One day from a record of any length: the mean at each time of the clock."""

import datetime
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from psdesign.errors import InputError, some
from psdesign.inputs.series import Tariff
from psdesign.inputs.timeseries.intervals import Interval
from psdesign.units import DAY_S, HOUR_S, clock

# The hour that clocks skip and one lost reading can be bridged. More would be making up the day.
_MAX_INTERPOLATED_S = 2 * HOUR_S


@dataclass(frozen=True)
class DailyRecord:
    """A table's days and their mean, on one set of clock times.

    Each day is a `Tariff`, even where its values are demands. The mean fills a day's gaps.
    """

    mean: Tariff
    days: dict[int, Tariff]  # by date ordinal, or from 0 where there are no dates
    covered_s: int  # the time for which the table has values
    dated: bool

    @property
    def has_several_days(self) -> bool:
        return self.covered_s > DAY_S + HOUR_S

    def day_name(self, day: int) -> str:
        return datetime.date.fromordinal(day).isoformat() if self.dated else f"day {day + 1}"

    def extent(self) -> str:
        """How much the table holds, for a message."""
        count = f"{round(self.covered_s / DAY_S, 1):g} days"
        if not self.dated:
            return count
        return f"{count}, from {self.day_name(min(self.days))} to {self.day_name(max(self.days))}"


def _split_at_midnight(interval: Interval) -> Iterator[tuple[int, int, int]]:
    """An interval cut at each midnight: the day, and the start and end within it."""
    start, end = interval.start_s, interval.start_s + interval.length_s
    for day in range(start // DAY_S, (end - 1) // DAY_S + 1):
        yield day, max(start - day * DAY_S, 0), min(end - day * DAY_S, DAY_S)


def average_days(
    place: str, intervals: Sequence[Interval], dated: bool, notes: list[str]
) -> DailyRecord:
    """Average the intervals by clock time into one day.

    A gap in some days is left out of the mean. A short gap in every day is interpolated.
    """
    pieces = [
        (*piece, i.value)
        for i in intervals
        if i.value is not None
        for piece in _split_at_midnight(i)
    ]
    edges = sorted({0, DAY_S, *(edge for _, start, end, _ in pieces for edge in (start, end))})
    by_day: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((2, len(edges) - 1)))
    for day, start, end, value in pieces:
        steps = slice(bisect_left(edges, start), bisect_left(edges, end))
        by_day[day][0, steps] += value
        by_day[day][1, steps] += 1
    totals, counts = sum(by_day.values(), np.zeros((2, len(edges) - 1)))
    widths, known = np.diff(edges), counts > 0
    mean = totals / np.maximum(counts, 1)
    if not known.all():
        gaps = some(_gaps(edges, known), 4)
        if widths[~known].sum() > _MAX_INTERPOLATED_S:
            raise InputError(f"{place}: it has no value for {gaps}. Give a whole day.")
        middles = np.array(edges[:-1]) + widths / 2
        mean[~known] = np.interp(middles[~known], middles[known], mean[known], period=DAY_S)
        notes.append(
            f"it has no value for {gaps}, as when clocks go forward or a reading is lost. One was "
            "interpolated from those on either side."
        )

    def steps_of(values: np.ndarray) -> Tariff:
        return Tariff(tuple(edges), tuple(float(f"{value:.12g}") for value in values))

    days = {
        day: steps_of(np.where(count > 0, total / np.maximum(count, 1), mean))
        for day, (total, count) in sorted(by_day.items())
    }
    record = DailyRecord(steps_of(mean), days, int(counts @ widths), dated)
    span_s = max(i.start_s + i.length_s for i in intervals) - min(i.start_s for i in intervals)
    if record.has_several_days and span_s > record.covered_s:
        missing_h = (span_s - record.covered_s) / HOUR_S
        notes.append(f"{missing_h:,.4g} h of it have no value, and were left out of the mean.")
    return record


def _gaps(edges: list[int], known: np.ndarray) -> Iterator[str]:
    """The clock range, such as 02:00–03:00, of each run of steps that has no value."""
    for is_known, run in groupby(range(len(known)), key=lambda step: known[step]):
        if not is_known:
            steps = list(run)
            yield f"{clock(edges[steps[0]])}–{clock(edges[steps[-1] + 1])}"
