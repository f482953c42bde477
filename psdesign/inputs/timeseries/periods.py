"""Numbered hours and settlement periods as clock times, on days of 23, 24 and 25 hours."""

import datetime
import zoneinfo
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from psdesign.inputs.timeseries.timestamps import Timestamp
from psdesign.units import DAY_S, HOUR_S, clock

_STEPS_S = (HOUR_S, 1800, 900, 600, 300)
# Where no zone is given, the date of the clock change tells these apart. Half-hours are British.
_HOURLY_ZONES = ("Europe/Paris", "America/New_York", "Australia/Sydney", "Pacific/Auckland")
_HALF_HOURLY_ZONES = ("Europe/London", *_HOURLY_ZONES[1:])


class ClockChange(NamedTuple):
    """When in a day the clocks change for summer time, and by how much."""

    elapsed_s: int  # since midnight
    shift_s: int  # positive where the clocks go forward


_USUAL_CHANGE_BACK = ClockChange(3 * HOUR_S, -HOUR_S)


def period_length_s(count: int) -> int | None:
    """The period in seconds if a day of 23 to 25 hours has `count` of them; or None.

    >>> period_length_s(48), period_length_s(100), period_length_s(12)
    (1800, 900, None)
    """
    return next((step for step in _STEPS_S if abs(count * step - DAY_S) <= HOUR_S), None)


def clock_change(day: Timestamp, zones: Sequence[str]) -> ClockChange | None:
    """The clock change on a date, read day or month first, in the first zone that has one."""
    for zone in map(zoneinfo.ZoneInfo, zones):
        for date in filter(None, (day.day_first, day.month_first)):
            if not 1900 < date.year < 9000:
                continue
            midnight = datetime.datetime.combine(date, datetime.time(), zone)
            for hours in range(1, 25):
                later = midnight.astimezone(datetime.UTC) + datetime.timedelta(hours=hours)
                wall_s = (later.astimezone(zone) - midnight).total_seconds()
                if shift_s := round(wall_s) - hours * HOUR_S:
                    return ClockChange(hours * HOUR_S, shift_s)
    return None


def period_starts(
    days: Sequence[Timestamp], counts: Sequence[int], step_s: int, zone: str | None,
    notes: list[str],
) -> list[int]:  # fmt: skip
    """The clock time in seconds at which each period starts. `counts` numbers them from 0.

    A day numbered straight through 23 or 25 hours has its later periods moved by the clock change.
    """
    by_day: dict[Timestamp, list[int]] = defaultdict(list)
    for index, day in enumerate(days):
        by_day[day].append(index)
    zones = [zone] if zone else _HALF_HOURLY_ZONES if step_s == 1800 else _HOURLY_ZONES
    starts = [count * step_s for count in counts]
    for day, indices in by_day.items():
        length_s = max(starts[index] for index in indices) + step_s
        if abs(length_s - DAY_S) != HOUR_S:
            continue
        change = clock_change(day, zones) or (_USUAL_CHANGE_BACK if length_s > DAY_S else None)
        if change is None or change.shift_s != DAY_S - length_s:
            continue
        # Some markets number the repeated hour 25, and list it in its place in the night.
        order = list(dict.fromkeys(starts[index] for index in indices))
        extra_in_place = step_s == HOUR_S and DAY_S in order[2:4]
        for index in indices:
            if extra_in_place:
                starts[index] = (
                    order[order.index(DAY_S) - 1] if starts[index] == DAY_S else starts[index]
                )
            elif starts[index] >= change.elapsed_s:
                starts[index] += change.shift_s
        hour_s = change.elapsed_s + min(change.shift_s, 0)
        notes.append(
            f"a day has {length_s // HOUR_S} hours, so the clocks were taken to "
            f"{'repeat' if length_s > DAY_S else 'skip'} the hour from {clock(hour_s)}."
        )
    return starts
