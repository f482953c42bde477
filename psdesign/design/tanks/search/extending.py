"""Options beyond the plain ones that a station would gain from: mixes, and later purchases."""

from typing import NamedTuple

import numpy as np

from psdesign.design.tanks.problem import TankProblem
from psdesign.design.tanks.search.proposals import StationEstimator
from psdesign.jit import Floats, Ints
from psdesign.scheduling.search.problem import Candidate
from psdesign.station.choices.mixes import GLANCE, MixEffort, MixSearch
from psdesign.station.choices.options import NOT_BUILT
from psdesign.station.choices.purchases import plans_for
from psdesign.work import Clock

_OFFERED = 8  # mixes, or plans, at a station at one time
_LIKELY = 25  # sets of pumps whose plans are priced
_MAX_FLOW = 10  # times its mean flow; a pump that must give more is of no use at a station
_ON_CURVES = MixEffort(6, 60, 2)  # on system curves a mix takes a hundred times as long to price


class Mixed(NamedTuple):
    """A station's likeliest mixes, the best first."""

    members: list[Ints]
    saving: float  # a year, by the best of them over the best option on offer


def likely_mixes(
    problem: TankProblem, around: Candidate, station: int, max_models: int, effort: MixEffort,
    clock: Clock,
) -> Mixed:  # fmt: skip
    """None of them, unless the best is estimated to beat every option that is on offer."""
    options, option = problem.options, around.design[station]
    if option == NOT_BUILT:
        return Mixed([], 0.0)
    estimator = StationEstimator.around(problem, around, station)

    def price(members: Ints, yearly: Floats) -> Floats:
        return yearly + estimator.price(members)[0]

    if estimator.on_curves and effort != GLANCE:
        effort = _ON_CURVES
    seen = [each.hourly[station, :, 0].max() for each in around.observations.values()]
    max_flow_lps = max(_MAX_FLOW * estimator.mean_lps * estimator.on_curves, *seen, 0.0)
    finder = MixSearch(options, station, price, effort, max_flow_lps, 0.0)
    found = finder.run(options.mix_of(option), max_models, _OFFERED, clock)
    offered = estimator.ranking.costs.min(initial=np.inf)
    if not found or found[0][0] >= offered:
        return Mixed([], 0.0)
    return Mixed([members for _, members in found], float(offered - found[0][0]))


def likely_plans(problem: TankProblem, around: Candidate, station: int) -> Ints:
    """The members of the plans to buy pumps later that the estimate puts first."""
    options = problem.options
    if around.design[station] == NOT_BUILT:
        return options.members[:0]
    estimator = StationEstimator.around(problem, around, station)
    ranked = estimator.ranking.options
    several = ranked[(options.fixed + options.variable)[ranked] > 1]
    plans = plans_for(options, dict.fromkeys([around.design[station], *several[:_LIKELY].tolist()]))
    plans = plans[(plans != plans[:, -1:]).any(axis=(1, 2, 3))]
    costs = options.yearly_cost_of(station, plans, options.study.keys.economics)
    costs = costs + estimator.price(plans)[0]
    return plans[np.argsort(costs, kind="stable")[: min(_OFFERED, np.isfinite(costs).sum())]]
