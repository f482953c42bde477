"""Putting off purchases in a design with storage, where the demand grows in stages."""

from collections.abc import Callable

import numpy as np

from psdesign.design.tanks.levels.problem import LevelCandidate, LevelProblem
from psdesign.design.tanks.levels.proposals import StationEstimator
from psdesign.jit import Ints
from psdesign.station.choices.options import NOT_BUILT, Design, StationOptions
from psdesign.station.choices.purchases import one_later, plans_for

_LIKELY, _KEPT = 25, 8  # sets of pumps at a station; plans of theirs that are offered


def likely_plans(problem: LevelProblem, around: LevelCandidate, station: int) -> Ints:
    """The members of the plans that the estimate puts first, the best first."""
    options = problem.options
    if around.design[station] == NOT_BUILT:
        return options.members[:0]
    estimator = StationEstimator(problem, station, around.observations, to_limit=True)
    ranked = estimator.ranking().options
    several = ranked[(options.fixed + options.variable)[ranked] > 1]
    plans = plans_for(options, dict.fromkeys([around.design[station], *several[:_LIKELY].tolist()]))
    plans = plans[(plans != plans[:, -1:]).any(axis=(1, 2, 3))]
    costs = options.yearly_cost_of(station, plans, options.study.keys.economics)
    costs = costs + estimator.price(plans)[0]
    return plans[np.argsort(costs, kind="stable")[: min(_KEPT, np.isfinite(costs).sum())]]


def put_off(
    options: StationOptions, design: Design, cost_of: Callable[[StationOptions, Design], float]
) -> tuple[StationOptions, Design]:
    """The same pumps, bought a stage later one at a time, for as long as that costs less."""
    cost = cost_of(options, design)
    for station in range(len(design)):
        waiting = list(one_later(options, design[station]))
        while waiting:
            options, (option,) = options.extended([waiting.pop(0)])
            later = (*design[:station], option, *design[station + 1 :])
            if (later_cost := cost_of(options, later)) < cost:
                design, cost, waiting = later, later_cost, list(one_later(options, option))
    return options, design
