"""A scenario's reduced model as a search uses it: fitted, and then corrected by the full one."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from psdesign.inputs.inp.text import InpText
from psdesign.scheduling.day import solve_s
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.scoring import pressure_shortfall_m
from psdesign.simulation.recording import Recording
from psdesign.simulation.reduction.reduced import Reduction
from psdesign.simulation.reduction.reducer import CUT_OFF_M, Reducer
from psdesign.units import DAY_S
from psdesign.work import Work

_SAMPLED_S = 4 * DAY_S  # of a long run, for its snapshots
_MIN_GAIN = 2.0  # in the speed of a solve, at best


@dataclass(frozen=True)
class Guide:
    """A reduced model. One with no `reducer` is corrected, but never fitted again."""

    reduction: Reduction
    reducer: Callable[[], Reducer] | None = None
    is_corrected: bool = False

    def refitted(self, run: ScheduleModel, steps: Recording) -> "Guide":
        """Fitted to this full run too, keeping the junction that lacks most there."""
        if self.reducer is None:
            return self
        if (short_m := pressure_shortfall_m(run, steps)).any():
            self.reducer().keep(int(short_m.argmax()))
        return Guide(
            self.reducer().fit([sample(run)], run.head_limits_m()[0], Work()), self.reducer
        )

    def corrected(self, reduced: Recording, full: Recording) -> "Guide":
        """With the offsets that undo its errors, given the same run on both models."""
        old = self.reduction
        is_fed = np.minimum(reduced.lowest_head - old.low_m, full.lowest_head) > CUT_OFF_M
        low_m, high_m = np.where(is_fed, np.subtract(full[-2:], reduced[-2:]), 0.0)
        ours, theirs = reduced.tank_head, full.tank_head
        end_error_m = ours[-1] - theirs[-1]
        doubt_m = np.abs(end_error_m - old.end_error_m) * self.is_corrected
        reduction = replace(
            old,
            low_m=old.low_m + low_m,
            high_m=old.high_m + high_m,
            level_error_m=(ours.min(axis=0) - theirs.min(axis=0)).clip(0),
            end_error_m=end_error_m + doubt_m / 2,
        )
        return Guide(reduction, self.reducer, is_corrected=True)


def sample(run: ScheduleModel) -> InpText:
    """The first days of a model with its controls, which are enough to fit to."""
    return run.cut_to(min(_SAMPLED_S, run.duration_s)).text


def reducer_of(runs: Sequence[ScheduleModel], keep: Collection[str] = ()) -> Callable[[], Reducer]:
    """What fits a reduced model to these runs of one scenario. It is made when first needed."""
    return cache(lambda: Reducer(runs[0].network, [sample(run) for run in runs], keep))


def first_fit(model: ScheduleModel, reducer: Reducer, work: Work) -> Reduction | None:
    """None where the model's equipment leaves too little to reduce."""
    if solve_s(model.nodes) < _MIN_GAIN * solve_s(reducer.least_nodes):
        return None
    return reducer.fit([], model.head_limits_m()[0], work)


def guide_for(runs: Sequence[ScheduleModel], work: Work) -> Guide | None:
    """One that is fitted to these runs of a model whose pumps stay the same."""
    reduction = first_fit(runs[0], (reducer := reducer_of(runs))(), work)
    return Guide(reduction, reducer) if reduction else None
