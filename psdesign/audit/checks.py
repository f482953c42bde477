"""Turning a table of values and a limit into the record of one check."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from psdesign.jit import Floats, Ints
from psdesign.results.common import Check

# What a value may fall short by, for the solver's own tolerance.
HEAD_TOLERANCE_M = 0.05
LEVEL_TOLERANCE_M = 0.001
FLOW_TOLERANCE = 0.005
ENERGY_TOLERANCE = 0.01


class Criterion(NamedTuple):
    """What is checked, as in `Check`."""

    code: str
    name: str
    kind: Any
    sense: Any
    is_practice: bool = False  # a rule of good practice, which is only advice where it is not kept

    def at(self, station: str) -> "Criterion":
        return self._replace(name=f"{station}: {self.name}")


@dataclass(frozen=True)
class Checker:
    """Makes the checks of one run."""

    scenario: str
    time_s: Ints  # of each step
    moment: Callable[[int], str]  # a time in the run, in words

    def worst(
        self,
        criterion: Criterion,
        limit: Floats | float,
        values: Floats | float,
        tolerance: float | None,
        names: Sequence[str] = (),
    ) -> Iterator[Check]:
        """The check of the value with least to spare; none if no value applies.

        `values` has a column for each of `names`, and may have a row for each step. It is NaN
        where the criterion does not apply. With no tolerance the criterion is only advice.
        """
        table = np.atleast_2d(values)
        limits = np.broadcast_to(limit, table.shape)
        with np.errstate(invalid="ignore"):
            spare = (table - limits) * (1 if criterion.sense == "at least" else -1)
        spare = np.where(np.isnan(spare), np.inf, spare)
        if spare.min(initial=np.inf) == np.inf:
            return
        step, column = np.unravel_index(spare.argmin(), spare.shape)
        subject = names[int(column)] if names else ""
        time_s = int(self.time_s[step]) if np.ndim(values) == 2 else None
        where = subject or "whole run"
        is_met = tolerance is not None and bool(spare[step, column] >= -tolerance)
        is_advice = tolerance is None or (criterion.is_practice and not is_met)
        yield Check(
            scenario=self.scenario,
            criterion=criterion.name,
            kind=criterion.kind,
            sense=criterion.sense,
            limit=limits[step, column],
            value=table[step, column],
            where=where if time_s is None else f"{where}, {self.moment(time_s)}",
            passed=None if is_advice else is_met,
            code=criterion.code,
            subject=subject,
            time_s=time_s,
        )

    def within(
        self,
        criterion: Criterion,
        ends: Sequence[Floats | float],
        values: Floats,
        tolerance: float | None,
        names: Sequence[str],
    ) -> Iterator[Check]:
        """The worst value against the lower of `ends`, and the worst against the upper."""
        for sense, end in zip(("at least", "at most"), ends, strict=True):
            yield from self.worst(criterion._replace(sense=sense), end, values, tolerance, names)

    def agreement(self, what: str, planned: float, found: float) -> Iterator[Check]:
        """Whether a total that the search worked out is what the exported model gives."""
        error = abs(found - planned) / max(abs(planned), 0.01)
        criterion = Criterion("agreement", f"{what} against the plan", "share", "at most")
        yield from self.worst(criterion, ENERGY_TOLERANCE, error, 0)
