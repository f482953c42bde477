"""A plain search over pumps and level switches, to judge psdesign's own search by.

It tries every allowed count of every model, at full speed, on a grid of start and stop levels. With
several stations it takes each in turn, from ample pumps, until none gains. Its runs are psdesign's.
"""

import math
from pathlib import Path
from unittest import mock

import numpy as np

import psdesign
from psdesign.design.tanks.search.proposals import StationEstimator
from psdesign.design.tanks.searches import Searches
from psdesign.scheduling.levels.controls import LevelControl, at_levels
from psdesign.scheduling.search.evaluator import Bar, SetupEvaluator
from psdesign.scheduling.search.problem import Candidate

LEVELS = ((0.15, 0.35), (0.35, 0.6), (0.6, 0.8), (0.85, 0.97))
CONFIRMED = 8  # of the best on a reduced model are run on the full one


def against_brute_force(study: Path, **arguments: object) -> tuple[float, float]:
    """The annual costs that psdesign and the brute force find; infinite for no design."""
    made, run = [], Searches.run
    quick = {"report": False, "sensitivity": False, "maps": study.parent / "maps", "jobs": 1}
    with mock.patch.object(Searches, "run", lambda self: made.append(self) or run(self)):
        try:
            cost = psdesign.optimise(
                study, out=study.parent / "out", **quick | arguments
            ).annual_cost
        except psdesign.InfeasibleError:
            cost = math.inf
    return cost, _least_cost(made[-1]) if made else math.inf


def _least_cost(searches: Searches) -> float:
    """Under the limits that the search ended with."""
    stage = searches.all.stages[0]
    problem, evaluator = stage.searched.problem, SetupEvaluator(stage.searched.problem)
    best, before, tried = evaluator.evaluate(searches.starts[1], Bar()), None, []
    while best is not before:
        before = best
        for station in problem.in_turn:
            for setup in _setups(problem, best, station):
                if best.violation or problem.capital_cost(setup.design) < best.cost:
                    found = evaluator.evaluate(
                        setup, Bar(*best.rank(), math.inf if best.violation else best.cost)
                    )
                    if found.rank() < best.rank() and (found.violation or found.is_confirmed):
                        tried.append(best := found)
        if len(problem.tanks) == 1:
            break
    whole = (
        stage.pool.evaluator.evaluate(each.setup, Bar()) for each in [before, *tried][-CONFIRMED:]
    )
    return min((each.cost for each in whole if each.is_confirmed), default=math.inf)


def _setups(problem, around: Candidate, station: int):
    options, estimator = problem.options, StationEstimator.around(problem, around, station)
    offered = np.flatnonzero(problem.serving[station])
    offered = offered[(options.variable if problem.tanks[station] else options.fixed)[offered] == 0]
    for option in offered[np.argsort(options.yearly[station, offered])].tolist():
        control = estimator.control(option)
        if not isinstance(control, LevelControl):
            yield around.setup.with_station(station, option, control)
            continue
        for levels in LEVELS:
            bands = tuple(band._replace(speed=1.0, lead=1) for band in control.bands)
            usual = estimator.limited(at_levels(control._replace(bands=bands), *levels), option)
            yield around.setup.with_station(station, option, usual)
