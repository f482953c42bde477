"""The stretch of clock time for which each row's value holds."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from psdesign.errors import InputError, some
from psdesign.inputs.series import from_bands
from psdesign.inputs.timeseries.axis import MIN_HOURLY_ROWS, Axis
from psdesign.inputs.timeseries.grid import CellGrid
from psdesign.inputs.timeseries.options import TableOptions
from psdesign.inputs.timeseries.timestamps import Timestamp, time_zone
from psdesign.units import DAY_S, HOUR_S, clock

_REGULAR_SHARE = 0.75  # of steps that equal the one before, in a record of readings
_REPEATED_HOURS = (0, 1, 2, 3, 23)  # those that some country repeats when its clocks go back
_MAX_INTERVAL_S = 366 * DAY_S  # an open-ended price is often "valid until 9999"
_PLAUSIBLE_YEARS = range(1900, 2200)
_MIN_DAYS_BETWEEN_CHANGES = 300  # clocks go back once a year, on a date that moves a little


class Interval(NamedTuple):
    """A value and the stretch of local clock time for which it holds.

    `start_s` counts from the first midnight or, in a dated table, from that of date ordinal 0.
    """

    start_s: int
    length_s: int
    value: float | None  # None where the cell is empty


def _times_end_intervals(axis: Axis, notes: list[str]) -> bool:
    """Whether each time marks the end of its interval, by the header or by a run to 24:00."""
    if axis.edge or axis.spans[0].end:
        return axis.edge == "end"
    seconds = {span.time.seconds for span in axis.spans}
    ending = DAY_S in seconds and 0 not in seconds
    if ending:
        notes.append("its times run to 24:00, so each was taken as the end of its interval.")
    return ending


def undated_intervals(
    grid: CellGrid, axis: Axis, values: Sequence[float | None], notes: list[str]
) -> list[Interval]:
    """The intervals of a table of clock times without dates. Times that recur are further days."""
    ending = _times_end_intervals(axis, notes)
    rows = [
        (s.time.seconds or 0, s.end, value) for s, value in zip(axis.spans, values, strict=True)
    ]
    seconds = [row[0] for row in rows]
    if seconds.count(0) == seconds.count(DAY_S) == 1 and max(seconds) == DAY_S:
        extra_midnight = seconds.index(0 if ending else DAY_S)
        notes.append(f"row {grid.rows[extra_midnight].number} is midnight again, and was left out.")
        del rows[extra_midnight]
    counts = Counter(row[0] % DAY_S for row in rows)
    repeated = [start for start, count in counts.items() if count == 2]
    if (
        len(counts) >= 24
        and len(repeated) + len(counts) == len(rows)
        and _is_repeated_hour(repeated, ending)
    ):
        means = {s: sum(v or 0 for t, _, v in rows if t == s) / 2 for s in repeated}
        rows = list({s: (s, end, means.get(s, value)) for s, end, value in rows}.values())
        notes.append(
            f"{clock(min(repeated))} comes twice, as when clocks go back. The mean was used."
        )
    elif len(set(counts.values())) > 1:
        start = counts.most_common(1)[0][0]
        raise InputError(f"{grid.place}: two rows cover {clock(start)}. Delete one, or add dates.")
    days: dict[int, list[tuple[int, Timestamp | None, float | None]]] = defaultdict(list)
    seen: Counter[int] = Counter()
    for row in rows:
        days[seen[row[0] % DAY_S]].append(row)
        seen[row[0] % DAY_S] += 1
    times = sorted(counts)
    if rows[0][1] is None:
        _check_steps(grid, times, ending, notes)
    following = dict(zip(times, [*times[1:], times[0]], strict=True))
    preceding = {after: before for before, after in following.items()}
    intervals = []
    for day, day_rows in days.items():
        bands = [
            (time, end.seconds or 0, value or 0) if end
            else (preceding[time % DAY_S], time, value or 0) if ending
            else (time, following[time % DAY_S], value or 0)
            for time, end, value in day_rows
        ]  # fmt: skip
        try:
            steps = from_bands(bands)
        except ValueError as error:
            raise InputError(f"{grid.place}: {error}.") from None
        intervals += [
            Interval(day * DAY_S + start, end - start, price)
            for (start, end), price in zip(pairwise(steps.edges_s), steps.prices, strict=True)
        ]
    return intervals


def _is_repeated_hour(times_s: Sequence[int], ending: bool) -> bool:
    """Whether these times all fall in one hour that is repeated when clocks go back."""
    hours = {(time - 1 if ending else time) // HOUR_S for time in times_s}
    return len(hours) == 1 and hours.pop() % 24 in _REPEATED_HOURS


def _check_steps(grid: CellGrid, times: list[int], ending: bool, notes: list[str]) -> None:
    """Refuse a missing row in an hourly table, and note one in other evenly stepped tables."""
    steps = [after - before for before, after in pairwise([*times, times[0] + DAY_S])]
    step_s, count = Counter(steps).most_common(1)[0]
    longest = steps.index(max(steps))
    if step_s == max(steps) or step_s > HOUR_S or count < _REGULAR_SHARE * len(steps):
        return
    missing_s = (times[longest] + (0 if ending else step_s)) % DAY_S
    if step_s == HOUR_S and len(times) >= MIN_HOURLY_ROWS:
        raise InputError(f"{grid.place}: the hour from {clock(missing_s)} is missing. Add its row.")
    notes.append(
        f"it has no row for the {clock(max(steps) - step_s)} h from {clock(missing_s)}, so the "
        f"value {'after' if ending else 'before'} was used."
    )


class _Reading(NamedTuple):
    """One row of a dated table. `length_s` is None where the row gives no end."""

    instant_s: int  # on a clock that never jumps, if the table gives offsets
    wall_s: int  # on the local clock
    length_s: int | None
    value: float | None
    row: int  # its index in the grid


def dated_intervals(
    grid: CellGrid, axis: Axis, values: Sequence[float | None], day_first: bool,
    options: TableOptions, notes: list[str],
) -> list[Interval]:  # fmt: skip
    """The intervals of dated rows, in any order. `day_first` settles dates such as 01/02/2024."""
    ending = _times_end_intervals(axis, notes)
    readings = sorted(
        (
            _reading(grid, axis, i, value, day_first, options.time_zone)
            for i, value in enumerate(values)
        ),
        key=lambda reading: reading.instant_s,
    )
    readings = _without_duplicates(grid, readings, ending, notes)
    instants = list(dict.fromkeys(reading.instant_s for reading in readings))
    if not (axis.edge or ending or axis.spans[0].end):
        ending = _starts_a_step_late(readings, instants, notes)
    if ending:  # the same rule, with time running backwards
        lengths = _interval_lengths_s([-instant for instant in reversed(instants)])[::-1]
    else:
        lengths = _interval_lengths_s(instants)
    length_at = dict(zip(instants, lengths, strict=True))
    wall_at = {reading.instant_s: reading.wall_s for reading in readings}
    commonest = Counter(r.length_s for r in readings if r.length_s).most_common(1)
    usual_s = commonest[0][0] if commonest else DAY_S
    intervals = []
    for reading in readings:
        length_s, start_s = reading.length_s, reading.wall_s
        if length_s is None:
            length_s = length_at[reading.instant_s]
        elif length_s <= 0 or (usual_s <= HOUR_S and DAY_S - HOUR_S <= length_s <= DAY_S):
            if length_s < -HOUR_S:
                raise grid.error(reading.row, "it ends before it starts. Correct its times.")
            length_s = usual_s  # such as 02:45 to 02:00, as the clocks go back
        elif length_s == usual_s + HOUR_S and start_s % DAY_S < 3 * HOUR_S and usual_s <= HOUR_S:
            length_s = usual_s  # such as 01:00 to 03:00, as they go forward
        if ending and reading.length_s is None:
            start_s = wall_at.get(reading.instant_s - length_s, start_s - length_s)
        intervals.append(Interval(start_s, min(length_s, _MAX_INTERVAL_S), reading.value))
    return intervals


def _reading(
    grid: CellGrid,
    axis: Axis,
    index: int,
    value: float | None,
    day_first: bool,
    local_zone: str | None,
) -> _Reading:
    """Row `index` as a reading, on the clock of `local_zone` if both it and the row have a zone."""
    time, end = axis.spans[index]

    def wall(stamp: Timestamp) -> int:
        date = stamp.day_first if day_first else stamp.month_first
        if date is None or (stamp is time and date.year not in _PLAUSIBLE_YEARS):
            raise grid.error(
                index, "its date is missing, or unlike the others. Write all dates as 2024-01-31."
            )
        return date.toordinal() * DAY_S + (stamp.seconds or 0)

    wall_s, length_s = wall(time), None
    instant_s = wall_s - _offset_s(wall_s, time.zone)
    if end:
        if end.date:
            end_s = min(wall(end), wall_s + _MAX_INTERVAL_S)
            zones_differ = end.zone != time.zone and end.zone and time.zone
            length_s = (
                end_s - _offset_s(end_s, end.zone) - instant_s if zones_differ else end_s - wall_s
            )
        else:
            length_s = ((end.seconds or 0) - wall_s - 1) % DAY_S + 1
        # An end such as 00:59 or 00:14 includes its last minute.
        length_s += 60 if (end.seconds or 0) % 300 == 240 and length_s % 300 == 240 else 0
    if local_zone and time.zone:
        moment = _moment(instant_s, datetime.UTC).astimezone(time_zone(local_zone))
        wall_s = instant_s + _seconds(moment.utcoffset())
    # A zone's name does not tell the two passes through a repeated hour apart; an offset does.
    has_offset = isinstance(time_zone(time.zone or "UTC"), datetime.timezone)
    return _Reading(instant_s if has_offset else wall(time), wall_s, length_s, value, index)


def _moment(seconds: int, zone: datetime.tzinfo) -> datetime.datetime:
    """The date and time in `zone` that is `seconds` after the midnight of date ordinal 0."""
    return datetime.datetime.min.replace(tzinfo=zone) + datetime.timedelta(seconds=seconds - DAY_S)


def _seconds(offset: datetime.timedelta | None) -> int:
    return round(offset.total_seconds()) if offset else 0


def _offset_s(wall_s: int, zone: str) -> int:
    """A zone's offset from UTC at a local clock time; 0 where there is no zone."""
    return _seconds(_moment(wall_s, time_zone(zone)).utcoffset()) if zone else 0


def _without_duplicates(
    grid: CellGrid, readings: list[_Reading], ending: bool, notes: list[str]
) -> list[_Reading]:
    """The readings without duplicates. Only a repeated hour may have two values for one time."""
    by_time: dict[int, dict[float | None, _Reading]] = defaultdict(dict)
    for reading in readings:
        by_time[reading.instant_s].setdefault(reading.value, reading)
    clashes: dict[int, list[list[_Reading]]] = defaultdict(list)  # by day
    for same_time in by_time.values():
        if len(filled := [r for r in same_time.values() if r.value is not None]) > 1:
            clashes[filled[0].wall_s // DAY_S].append(filled)
    for on_one_day in clashes.values():
        times = [clash[0].wall_s for clash in on_one_day]
        once_a_year = len(clashes) <= 1 + (max(clashes) - min(clashes)) // _MIN_DAYS_BETWEEN_CHANGES
        in_pairs = all(len(clash) == 2 for clash in on_one_day)
        if not (once_a_year and in_pairs and _is_repeated_hour(times, ending)):
            rows = some(str(grid.rows[reading.row].number) for reading in on_one_day[0])
            raise InputError(
                f"{grid.place}: rows {rows} give different values for the same time. Keep one."
            )
    kept = [reading for same_time in by_time.values() for reading in same_time.values()]
    if len({reading.wall_s for reading in kept if reading.value is not None}) < sum(
        reading.value is not None for reading in kept
    ):
        notes.append("an hour comes twice, as when clocks go back. Both count towards its mean.")
    return kept


def _starts_a_step_late(readings: list[_Reading], instants: list[int], notes: list[str]) -> bool:
    """Whether unmarked times end their intervals, as a record from 00:15 to midnight shows.

    Hours from 01:00 to midnight may as well be a day that starts at 01:00, so they only get a note.
    """
    first_s = readings[0].wall_s % DAY_S
    if len(instants) < 2 or readings[-1].wall_s % DAY_S or first_s != instants[1] - instants[0]:
        return False
    ending = first_s < HOUR_S
    assumed, other = ("end", "start") if ending else ("start", "end")
    notes.append(
        f"its times run from {clock(first_s)} to midnight, and each was taken as the {assumed} of "
        f"its interval. If it is the {other}, head the column 'interval {other}'."
    )
    return ending


def _interval_lengths_s(instants: list[int]) -> list[int]:
    """The seconds for which each value holds, given only the times, in rising order.

    In a record of regular readings that is one step, and a longer wait is a gap. In a list of
    changes a value holds until the next, and the last completes a day.
    """
    waits = [after - before for before, after in pairwise(instants)]
    short = [wait for wait in waits if wait <= HOUR_S]
    if not waits or len(short) < _REGULAR_SHARE * len(waits):
        daily = all(wait % DAY_S == 0 for wait in waits)
        held = [wait if daily else (wait - 1) % DAY_S + 1 for wait in waits]
        return [*held, (instants[0] - instants[-1] - 1) % DAY_S + 1]
    step_s, lengths = Counter(short).most_common(1)[0][0], []
    for index, wait in enumerate(waits):
        if wait <= HOUR_S and waits[max(index - 1, 0) : index + 2].count(wait) > 1:
            step_s = wait  # a record may change its step part of the way through
        lengths.append(wait if wait < 2 * step_s else step_s)
    return [*lengths, step_s]
