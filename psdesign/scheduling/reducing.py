"""A scenario's reduced model as a search uses it: fitted, and then corrected by the full one."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from psdesign.inputs.inp.text import InpText
from psdesign.scheduling.day import solve_s
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.scoring import pressure_shortfall_m
from psdesign.scheduling.tank_bands import TOUCH_M
from psdesign.simulation.recording import Recording
from psdesign.simulation.reduction.reduced import Reduction
from psdesign.simulation.reduction.reducer import CUT_OFF_M, Reducer
from psdesign.units import DAY_S
from psdesign.work import Work

_SAMPLED_DAYS = 4  # at least, of a long run
_NOTABLE_M = 0.25  # of error in a head
_PARTED = 0.05  # of a tank's range: two runs whose swings differ by more have gone other ways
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

    def corrected(self, model: ScheduleModel, reduced: Recording, full: Recording) -> "Guide":
        """With the offsets that undo its errors, given the same run of `model` in both forms.

        Where a pump switches or a tank empties in only one of them, the runs part, and their
        extremes say little of the model's error. They then only nudge the offsets.
        """
        old, ours, theirs = self.reduction, reduced.tank_head, full.tank_head
        empty_m = np.array([tank.lowest_m + TOUCH_M for tank in model.network.tank_data.values()])
        have_parted = (ours.min(axis=0) < empty_m) != (theirs.min(axis=0) < empty_m)
        have_parted |= np.abs(np.ptp(ours, 0) - np.ptp(theirs, 0)) > _PARTED * model.tank_ranges_m
        most_m = _NOTABLE_M if have_parted.any() else np.inf
        is_fed = np.minimum(reduced.lowest_head - old.low_m, full.lowest_head) > CUT_OFF_M
        low_m, high_m = np.where(is_fed, np.subtract(full[-2:], reduced[-2:]), 0).clip(
            -most_m, most_m
        )
        end_error_m = (ours[-1] - theirs[-1]).clip(-most_m, most_m)
        doubt_m = np.abs(end_error_m - old.end_error_m) * self.is_corrected
        reduction = replace(
            old,
            low_m=old.low_m + low_m,
            high_m=old.high_m + high_m,
            level_error_m=(ours.min(axis=0) - theirs.min(axis=0)).clip(0),
            end_error_m=end_error_m + doubt_m / 2,
        )
        return Guide(reduction, self.reducer, is_corrected=True)

    def agrees_with(self, newer: "Guide") -> bool:
        """Whether it was corrected, and is not notably more wary than a later correction."""
        old, new = self.reduction, newer.reduction
        gains_m = np.append(new.low_m - old.low_m, old.level_error_m - new.level_error_m)
        return self.is_corrected and gains_m.max() < _NOTABLE_M


def sample(run: ScheduleModel) -> InpText:
    """A model with its controls, for long enough to fit to: every day of its demand's cycle."""
    return run.cut_to(min(max(_SAMPLED_DAYS, run.cycle_days + 1) * DAY_S, run.duration_s)).text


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
