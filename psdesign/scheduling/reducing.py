"""What the searches on levels and on timetables share in using a reduced model."""

from collections.abc import Sequence

import numpy as np

from psdesign.inputs.inp.text import InpText
from psdesign.jit import Floats
from psdesign.scheduling.day import solve_s
from psdesign.scheduling.model import ScheduleModel
from psdesign.simulation.reduction.reduced import Reduction
from psdesign.simulation.reduction.reducer import Reducer
from psdesign.units import DAY_S

SAMPLED_S = 4 * DAY_S  # of a long run, for its snapshots
CONFIRMED_PLACES = (0, 1, 3, 7, 15)  # among a reduced model's best, that the full one may be asked
_MIN_GAIN = 2.0  # in the speed of a solve, at best
_CUT_OFF_M = -100.0  # a pressure under this is EPANET's for a junction that no water reaches


def is_worth_reducing(model: ScheduleModel, reducer: Reducer) -> bool:
    return solve_s(model.nodes) > _MIN_GAIN * solve_s(reducer.least_nodes)


def reduction_for(model: ScheduleModel, runs: Sequence[InpText]) -> Reduction | None:
    """One that fits these runs of a model whose pumps stay the same; None if it gains little."""
    reducer = Reducer(model.network, runs[0], ())
    if not is_worth_reducing(model, reducer):
        return None
    return reducer.fit([reducer.snapshots(run) for run in runs], model.head_limits_m()[0])


def head_errors_m(reduced: Sequence[Floats], full: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Each junction's lowest and highest pressure on the full model, less that on the reduced.

    It is 0 where either run cut the junction off, which says nothing of the fit.
    """
    is_fed = np.minimum(reduced[0], full[0]) > _CUT_OFF_M
    return np.where(is_fed, full[0] - reduced[0], 0.0), np.where(is_fed, full[1] - reduced[1], 0.0)
