"""The effort that a job may spend on searching, and the parts of it that each step gets."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from psdesign.work import Clock


class Budget:
    """Effort is counted in runs of one day, on any model, so that a search repeats exactly.

    A clock only says when to stop.
    """

    def __init__(self, runs: float, clock: Clock) -> None:
        self.spent, self._limit, self.clock = 0.0, runs, clock
        self.solves = 0  # hydraulic solves, for the record
        self.confirming_s = 0.0  # the time of one run on the full model, which is always kept back
        self._report: Callable[[], None] = lambda: None

    @property
    def runs_left(self) -> float:
        return self._limit - self.spent

    @property
    def is_late(self) -> bool:
        """Whether the time is up, but for confirming what was found."""
        return self.clock.expired or (self.clock.seconds_left or math.inf) < self.confirming_s

    @property
    def is_spent(self) -> bool:
        return self.runs_left <= 0 or self.is_late

    def spend(self, runs: float, solves: int) -> None:
        self.spent, self.solves = self.spent + runs, self.solves + solves
        self._report()

    @contextmanager
    def part(self, runs: float) -> Iterator[None]:
        """Inside, at most so many more runs may be spent."""
        limit, self._limit = self._limit, min(self._limit, self.spent + runs)
        try:
            yield
        finally:
            self._limit = limit

    @contextmanager
    def share(
        self,
        share: float,
        progress: Callable[[float], None] | None = None,
        runs: float | None = None,
    ) -> Iterator[Callable[[], float]]:
        """Inside, this share of the time left may be spent; and of the runs left, or else `runs`.

        Yields a function that gives how much of that is used. `progress` is told the same.
        """
        outer, before, most = (
            (self.clock, self._report),
            self.spent,
            share * self.runs_left if runs is None else runs,
        )
        seconds = self.clock.seconds_left and share * self.clock.seconds_left
        self.clock = clock = self.clock.within(seconds)

        def used() -> float:
            by_time = 1 - (clock.seconds_left or 0) / seconds if seconds else 0.0
            return max((self.spent - before) / max(most, 1), by_time)

        self._report = (lambda: progress(used())) if progress else self._report
        try:
            with self.part(most):
                yield used
        finally:
            self.clock, self._report = outer
