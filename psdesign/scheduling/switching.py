"""Starts, runs and rests: the limits on a timetable that need no hydraulics."""

from typing import NamedTuple

import numpy as np

from psdesign.jit import Flags, Floats, Ints, kernel
from psdesign.simulation.run_state import Timetable

UNLIMITED = 1_000_000


class SwitchingLimits(NamedTuple):
    """How the scheduled pumps may be switched, and at what speeds they may run."""

    group: Ints  # for each scheduled pump; those of one group are alike and in parallel
    variable: Flags  # for each scheduled pump: it has a variable-speed drive
    min_speed: float
    max_starts: int  # for one pump in a day, or UNLIMITED
    min_run_s: int
    min_rest_s: int
    repeats: bool  # the day follows itself, so a run across its end is one run
    start_price: float = 0.0  # added to the objective for each start


@kernel
def pump_switching(edges_s: Ints, speeds: Floats, repeats: bool) -> tuple[int, float, float]:
    """One pump's starts, shortest run and shortest rest, in seconds.

    >>> pump_switching(np.array([0, 10, 50, 60]), np.array([1.0, 0, 1]), True)
    (1, 20.0, 40.0)
    """
    shortest, starts = np.full(2, np.inf), 0  # the shortest rest, then the shortest run
    last_switch_s, first_length_s = edges_s[0], 0
    for row in range(1, len(speeds)):
        was_on = speeds[row - 1] > 0
        if (speeds[row] > 0) != was_on:
            starts += not was_on
            if first_length_s:
                shortest[int(was_on)] = min(shortest[int(was_on)], edges_s[row] - last_switch_s)
            else:
                first_length_s = edges_s[row] - last_switch_s
            last_switch_s = edges_s[row]
    begins_on, ends_on, last_length_s = speeds[0] > 0, speeds[-1] > 0, edges_s[-1] - last_switch_s
    joined = repeats and begins_on == ends_on
    starts += begins_on and not joined
    if first_length_s:
        for is_on, length_s in ((begins_on, first_length_s), (ends_on, last_length_s)):
            shortest[int(is_on)] = min(
                shortest[int(is_on)], first_length_s + last_length_s if joined else length_s
            )
    return starts, float(shortest[1]), float(shortest[0])


@kernel
def switching(timetable: Timetable, limits: SwitchingLimits) -> tuple[int, float]:
    """All the pumps' starts, and the violation: excess starts plus hours of run or rest lacking."""
    total_starts, violation = 0, 0.0
    for p in range(len(limits.group)):
        starts, run_s, rest_s = pump_switching(
            timetable.edges_s, timetable.speeds[:, p], limits.repeats
        )
        total_starts += starts
        violation += max(starts - limits.max_starts, 0)
        violation += (
            max(limits.min_run_s - run_s, 0.0) + max(limits.min_rest_s - rest_s, 0.0)
        ) / 3600
    return total_starts, violation
