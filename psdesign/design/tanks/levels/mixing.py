"""Which stations would gain from several models, by the estimate around a candidate."""

from typing import NamedTuple

import numpy as np

from psdesign.design.tanks.levels.problem import LevelCandidate, LevelProblem
from psdesign.design.tanks.levels.proposals import StationEstimator
from psdesign.jit import Floats, Ints
from psdesign.station.choices.mixes import GLANCE, MixEffort, MixSearch
from psdesign.station.choices.options import NOT_BUILT
from psdesign.work import Clock

_MIXES = 6  # offered at a station
_MAX_FLOW = 10  # times its mean flow; a pump that must give more is of no use at a station
_FILLING = MixEffort(6, 60, 2)  # a station that fills a tank takes a hundred times as long to price


class Mixed(NamedTuple):
    """A station's likeliest mixes, the best first."""

    members: list[Ints]
    saving: float  # a year, by the best of them over the best plain option


def likely_mixes(
    problem: LevelProblem,
    around: LevelCandidate,
    station: int,
    max_models: int,
    effort: MixEffort,
    clock: Clock,
) -> Mixed:
    """None of them, unless the best is estimated to beat every option that is on offer."""
    options, option = problem.options, around.design[station]
    if option == NOT_BUILT:
        return Mixed([], 0.0)
    estimator = StationEstimator(problem, station, around.observations, to_limit=True)

    def price(members: Ints, yearly: Floats) -> Floats:
        return yearly + estimator.price(members)[0]

    if estimator.fills_tank and effort != GLANCE:
        effort = _FILLING
    seen = [each.hourly[station, :, 0].max() for each in around.observations if each]
    max_flow_lps = max(_MAX_FLOW * estimator.mean_lps * estimator.fills_tank, *seen, 0.0)
    finder = MixSearch(options, station, price, effort, max_flow_lps, 0.0)
    found = finder.run(options.mix_of(option), max_models, _MIXES, clock)
    offered = estimator.ranking().costs.min(initial=np.inf)
    if not found or found[0][0] >= offered:
        return Mixed([], 0.0)
    return Mixed([members for _, members in found], float(offered - found[0][0]))
