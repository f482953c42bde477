"""Judging a criterion on what a run in EPANET gave."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from psdesign.hydraulics.simulation import Trace
from psdesign.jit import Floats
from psdesign.results.common import Check

HEAD_TOLERANCE_M = 0.05
FLOW_TOLERANCE = 0.005
ENERGY_TOLERANCE = 0.01


@dataclass(frozen=True)
class Judge:
    scenario: str
    moment: Callable[[int], str]  # a step, in words

    def __call__(
        self, criterion: str, kind: Any, sense: Any, limit: Floats | float, values: Floats | float,
        tolerance: float | None, names: Sequence[str] = (),
    ) -> Iterator[Check]:  # fmt: skip
        """The worst of `values`, which has a row for each step and NaN where it does not apply.

        With no tolerance the criterion is only advice.
        """
        table = np.atleast_2d(values)
        limits = np.broadcast_to(limit, table.shape)
        with np.errstate(invalid="ignore"):
            spare = (table - limits) * (1 if sense == "at least" else -1)
        spare = np.where(np.isnan(spare), np.inf, spare)
        if spare.min(initial=np.inf) == np.inf:
            return
        step, column = np.unravel_index(spare.argmin(), spare.shape)
        where = names[int(column)] if names else "whole run"
        yield Check(
            scenario=self.scenario,
            criterion=criterion,
            kind=kind,
            sense=sense,
            limit=limits[step, column],
            value=table[step, column],
            where=f"{where}, {self.moment(int(step))}" if names and np.ndim(values) == 2 else where,
            passed=None if tolerance is None else bool(spare[step, column] >= -tolerance),
        )

    def within(
        self, criterion: str, kind: Any, ends: Sequence[Floats | float], values: Floats,
        tolerance: float | None, names: Sequence[str],
    ) -> Iterator[Check]:  # fmt: skip
        for sense, end in zip(("at least", "at most"), ends, strict=True):
            yield from self(criterion, kind, sense, end, values, tolerance, names)

    def balance(self, trace: Trace) -> Iterator[Check]:
        unsound = float((~trace.balanced).sum() + (not trace.complete))
        yield from self("Steps that do not balance", "count", "at most", 0, unsound, 0)

    def pressures(
        self, least_m: Floats, most_m: Floats, pressure_m: Floats, ids: Sequence[str]
    ) -> Iterator[Check]:
        yield from self(
            "Least pressure", "pressure", "at least", least_m, pressure_m, HEAD_TOLERANCE_M, ids
        )
        yield from self(
            "Greatest pressure", "pressure", "at most", most_m, pressure_m, HEAD_TOLERANCE_M, ids
        )

    def agreement(self, what: str, planned: float, found: float) -> Iterator[Check]:
        error = abs(found - planned) / max(abs(planned), 0.01)
        yield from self(f"{what} against the plan", "share", "at most", ENERGY_TOLERANCE, error, 0)
