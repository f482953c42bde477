"""The problem of a network with storage, and a design put to the test in every scene."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psdesign.design.problem import Design
from psdesign.jit import Flags, Floats
from psdesign.results.design import Envelope
from psdesign.schedule.day import Day, Scored
from psdesign.schedule.menus import descend
from psdesign.schedule.rigging import first_day
from psdesign.schedule.search import improve, simple_plans
from psdesign.schedule.steadying import with_options
from psdesign.station.options import Options
from psdesign.storage.reach import Reach
from psdesign.storage.scenes import Fitted, Scene, fit, levelising
from psdesign.work import Clock


class Opening(NamedTuple):
    """A design to start from, with any plan that is known for it: tables as `Bench.start` takes."""

    design: Design
    hours: Mapping[int, list[Floats]] | None = None


@dataclass(frozen=True)
class Sizing:
    options: Options
    scenes: list[Scene]
    reach: list[Reach]
    envelopes: list[Envelope]
    serving: list[Flags]  # each station's options that its envelope leaves
    solver_options: Mapping[str, float] = field(default_factory=dict)

    def with_scenes(self, scenes: list[Scene]) -> "Sizing":
        steadied = [
            replace(own, model=with_options(own.model, self.solver_options)) for own in scenes
        ]
        return replace(self, scenes=steadied)

    @cached_property
    def yearly(self) -> Floats:
        return self.options.yearly_cost(self.options.study.keys.economics)

    @cached_property
    def weights(self) -> Floats:
        """From each scene's daily cost to a year's."""
        return levelising(self.options.study) * np.array([scene.days for scene in self.scenes])

    def capital_cost(self, design: Design) -> float:
        return float(self.yearly[range(len(design)), design].sum())


@dataclass
class Trial:
    """A design with the best plan so far for each scene."""

    design: Design
    scored: list[Scored]
    columns: list[list[slice]]  # for each scene, each station's pumps in its plan
    cost: float  # a year
    effort: float = 0.0

    @property
    def violation(self) -> float:
        return sum(own.violation for own in self.scored)

    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost

    def promise(self, scale: float) -> float:
        """What it might cost with more effort: a small violation is usually mended for little."""
        return self.cost + scale * (
            0.004 * (self.violation > 0) + 0.01 * self.violation - 0.3 / math.sqrt(self.effort + 30)
        )


class Bench:
    """Makes and improves trials, and counts the effort in runs of a day."""

    def __init__(self, sizing: Sizing, rng: np.random.Generator, clock: Clock) -> None:
        self.sizing, self.rng, self.clock = sizing, rng, clock
        self.trials: dict[Design, Trial] = {}
        self.effort = 0.0
        self.solves = 0.0
        self._fitted: dict[Design, list[tuple[Fitted, Day]]] = {}

    @property
    def best(self) -> Trial:
        return min(self.trials.values(), key=Trial.rank)

    def fitted(self, design: Design) -> list[tuple[Fitted, Day]]:
        if design not in self._fitted:
            while len(self._fitted) > 8:
                del self._fitted[next(iter(self._fitted))]
            models = [fit(scene, self.sizing.options, design) for scene in self.sizing.scenes]
            self._fitted[design] = [(own, first_day(own.model)) for own in models]
            self.effort += 3 * len(models)
        return self._fitted[design]

    def start(
        self,
        design: Design,
        like: Trial | None = None,
        hours: Mapping[int, list[Floats]] | None = None,
    ) -> Trial:
        """Run a design as `like` is run, but with the stations in `hours` as those tables say.

        Such a table has, for each scene and hour, the fixed and variable pumps and the speed.
        """
        options, scored = self.sizing.options, []
        for index, (fitted, day) in enumerate(self.fitted(design)):
            speeds, kept = np.ones((day.hours, day.pumps)), fitted.columns[0].start
            if like:
                speeds[:, :kept] = like.scored[index].plan.speeds[:, :kept]
            for s, own in enumerate(fitted.columns):
                if hours and s in hours and own.stop > own.start:
                    speeds[:, own] = _speeds(hours[s][index], options, design[s])
                elif like and design[s] == like.design[s]:
                    speeds[:, own] = like.scored[index].plan.speeds[:, like.columns[index][s]]
            plans = [day.plan(speeds)] if like or hours else simple_plans(day)[:2]
            with day.opened() as evaluator:
                scored.append(min(map(evaluator.score, plans), key=day.rank))
            self.count(evaluator.solves, day)
        trial = Trial(design, scored, [fitted.columns for fitted, _ in self.fitted(design)], 0.0)
        self._price(trial)
        return trial

    def improve(self, trial: Trial, effort: float, stations: list[int] | None = None) -> None:
        """Schedule it further, at these stations or at all. A case is left once it is met."""
        for index, (fitted, day) in enumerate(self.fitted(trial.design)):
            best, groups = trial.scored[index], day.rules.group
            focus = (
                sorted({int(g) for s in stations or () for g in groups[fitted.columns[s]]}) or None
            )
            with day.opened() as evaluator:
                if not self.sizing.weights[index]:
                    for _ in range(4):
                        if not best.feasible:
                            best = descend(evaluator, best, effort / 3, self.rng, self.clock)
                elif focus or not len(day.rig.tank) or effort < 100:
                    best = descend(evaluator, best, effort, self.rng, self.clock, focus)
                else:
                    best = improve(evaluator, best, effort, self.rng, self.clock)
            trial.scored[index] = best
            self.count(evaluator.solves, day)
        trial.effort += effort
        self.effort += 1
        self._price(trial)

    def count(self, solves: float, day: Day) -> None:
        self.solves += solves
        self.effort += solves / day.solves * day.hours / 24

    def _price(self, trial: Trial) -> None:
        running = self.sizing.weights @ [own.cost for own in trial.scored]
        trial.cost = self.sizing.capital_cost(trial.design) + float(running)
        known = self.trials.get(trial.design)
        if known is None or trial.rank() <= known.rank():
            self.trials[trial.design] = trial


def _speeds(table: Floats, options: Options, option: int) -> Floats:
    fixed = np.arange(options.fixed[option]) < table[:, [0]]
    speed = (np.ceil(table[:, [2]] * 1e4) / 1e4).clip(options.study.keys.pumps.min_speed, 1)
    return np.hstack([fixed, (np.arange(options.variable[option]) < table[:, [1]]) * speed])
