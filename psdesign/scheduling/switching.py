"""Starts, runs and rests: the limits on a plan that need no hydraulics."""

from typing import NamedTuple

import numpy as np

from psdesign.jit import Flags, Floats, Ints, kernel
from psdesign.simulation.stepping import Timetable

UNLIMITED = 1_000_000


class SwitchingLimits(NamedTuple):
    group: Ints  # for each scheduled pump; those of one group are alike and in parallel
    variable: Flags
    min_speed: float
    max_starts: int
    min_run_s: int
    min_rest_s: int
    repeats: bool  # the day follows itself, so a run across its end is one run
    start_price: float = 0.0


@kernel
def pump_switching(edges_s: Ints, speeds: Floats, repeats: bool) -> tuple[int, float, float]:
    """One pump's starts, shortest run and shortest rest, in seconds.

    >>> pump_switching(np.array([0, 10, 50, 60]), np.array([1.0, 0, 1]), True)
    (1, 20.0, 40.0)
    """
    shortest, starts = np.full(2, np.inf), 0
    since_s, first_s = edges_s[0], 0
    for row in range(1, len(speeds)):
        was_on = speeds[row - 1] > 0
        if (speeds[row] > 0) != was_on:
            starts += not was_on
            if first_s:
                shortest[int(was_on)] = min(shortest[int(was_on)], edges_s[row] - since_s)
            else:
                first_s = edges_s[row] - since_s
            since_s = edges_s[row]
    opens_on, closes_on, last_s = speeds[0] > 0, speeds[-1] > 0, edges_s[-1] - since_s
    joined = repeats and opens_on == closes_on
    starts += opens_on and not joined
    if first_s:
        for is_on, length_s in ((opens_on, first_s), (closes_on, last_s)):
            shortest[int(is_on)] = min(
                shortest[int(is_on)], first_s + last_s if joined else length_s
            )
    return starts, float(shortest[1]), float(shortest[0])


@kernel
def switching(timetable: Timetable, rules: SwitchingLimits) -> tuple[int, float]:
    """All the pumps' starts, and how far the limits on switching are broken."""
    total, violation = 0, 0.0
    for p in range(len(rules.group)):
        starts, run_s, rest_s = pump_switching(
            timetable.edges_s, timetable.speeds[:, p], rules.repeats
        )
        total += starts
        violation += max(starts - rules.max_starts, 0)
        violation += (
            max(rules.min_run_s - run_s, 0.0) + max(rules.min_rest_s - rest_s, 0.0)
        ) / 3600
    return total, violation
