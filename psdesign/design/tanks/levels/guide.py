"""Searching on reduced models, with the full ones to confirm what is found and to correct them."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from operator import truediv

from psdesign.design.tanks.levels.pool import CandidatePool
from psdesign.design.tanks.levels.problem import (
    LevelCandidate,
    LevelEvaluator,
    LevelProblem,
    Setup,
)
from psdesign.design.tanks.scenario_models import ScenarioModel, fit
from psdesign.inputs.inp.text import InpText
from psdesign.jit import Floats
from psdesign.scheduling.day import solve_s
from psdesign.scheduling.levels.scoring import pressure_shortfall_m
from psdesign.scheduling.levels.simulator import with_controls
from psdesign.scheduling.reducing import (
    CONFIRMED_PLACES,
    SAMPLED_S,
    head_errors_m,
    is_worth_reducing,
)
from psdesign.simulation.reduction.reduced import Reduction
from psdesign.simulation.reduction.reducer import Reducer
from psdesign.station.choices.options import Design
from psdesign.work import Work

Search = Callable[[CandidatePool, float], None]
"""Improves on a pool's candidates, until this share of its effort is used."""

_ROUNDS = (0.2, 0.45, 0.7, 0.9, 1.0)  # the shares of the effort at which the full model is asked
_RIVALS = 4  # other designs that a corrected search begins with
_FINISH = 0.15  # of the effort, for tuning the best on the full model
_AGREEMENT = 0.005  # of the cost; where the two models differ by more, the fit is made again
_log = logging.getLogger(__name__)


@dataclass
class Guide:
    """Each scenario's reduced model. One with no `reducers` is corrected, but not fitted again."""

    names: list[str]
    reducers: list[Reducer]
    reductions: list[Reduction] = field(default_factory=list)
    too_high_m: dict[int, Floats] = field(default_factory=dict)  # its tanks' lowest levels are
    fitted_to: set[Setup] = field(default_factory=set)
    searched: CandidatePool | None = None  # the reduced models' pool in the last search of designs
    full_run_s: float = 0.0  # that one setup takes on the full models

    @classmethod
    def of(cls, problem: LevelProblem, setups: Sequence[Setup], work: Work) -> "Guide | None":
        """Fitted to the runs of these setups; None where a reduction would gain too little."""
        guide = cls([scenario.name for scenario in problem.scenarios], [])
        for index, scenario in enumerate(problem.scenarios):
            model = scenario.model
            keep = [
                node
                for each in scenario.connections
                for node in (each.ports.inlet, each.ports.outlet)
            ]
            keep += (model.intent.fire or ())[:1]
            guide.reducers.append(Reducer(model.network, _sample(problem, index, setups[0]), keep))
            if not index and not is_worth_reducing(model, guide.reducers[0]):
                return None
        work.tell("Reducing the model")
        guide._fit(problem, setups, work)
        return guide

    def _fit(self, problem: LevelProblem, setups: Sequence[Setup], work: Work) -> None:
        self.fitted_to.update(setups)
        tasks = [
            (reducer, _sample(problem, index, setup))
            for index, reducer in enumerate(self.reducers)
            for setup in setups
        ]
        started, snapshots = time.monotonic(), iter(work.map(Reducer.snapshots, tasks))
        sampled_s = time.monotonic() - started
        self.full_run_s = (
            self.full_run_s or sampled_s * problem.scenarios[0].model.duration_s / SAMPLED_S
        )
        self.reductions = [
            reducer.fit([next(snapshots) for _ in setups], scenario.model.head_limits_m()[0])
            for reducer, scenario in zip(self.reducers, problem.scenarios, strict=True)
        ]

    def like(self, scenarios: Sequence[ScenarioModel]) -> "Guide":
        """A guide of its own for some of the same scenarios, such as at another demand."""
        names = [scenario.name for scenario in scenarios]
        reductions = [self.reductions[self.names.index(name)] for name in names]
        return Guide(names, [], reductions, full_run_s=self.full_run_s)

    def reduced(self, problem: LevelProblem) -> LevelProblem:
        """The same problem on the reduced models."""

        def reduced(index: int, scenario: ScenarioModel) -> ScenarioModel:
            model = scenario.model.reduced(self.reductions[index])
            low_m = model.bands.low_m + self.too_high_m.get(index, 0.0)
            return replace(scenario, model=replace(model, bands=replace(model.bands, low_m=low_m)))

        return replace(problem, scenarios=[reduced(*each) for each in enumerate(problem.scenarios)])

    def search(
        self, pool: CandidatePool, search: Search, starts: Sequence[Setup], until_share: float,
        design: Design | None = None,
    ) -> None:  # fmt: skip
        """Search from `starts` on the reduced models, and put what holds into the full ones' pool.

        With `design`, the search is for that one's controls alone.
        """
        share_left = until_share - pool.share_used
        small = pool.branch(self.reduced(pool.problem), (1 - _FINISH) * share_left, self.full_run_s)
        small.begin_with(starts)
        asked: set[Setup] = set()
        for share in _ROUNDS:
            search(small, share)
            if (found := small.confirm(design) if design else small.best).setup not in asked:
                asked.add(found.setup)
                whole = self._promote(found, small, pool, design)
                _log.debug("The reduced model gives %s, the full %s", found.rank(), whole.rank())
                if share == _ROUNDS[-1] or small.share_used >= 1:
                    break
                if self._is_corrected(pool, found, whole):
                    starts = [
                        c.setup for c in (found, pool.best_of(design), *small.ranked()[:_RIVALS])
                    ]
                    small.correct(self.reduced(pool.problem))
                    small.begin_with(starts)
                    if whole.violation:  # a little tuning often mends it, and it was the cheapest
                        small.polish(
                            small.lineage_of(*small.evaluate([found.setup])),
                            small.share_used + _FINISH,
                        )
        pool.absorb(small)
        self.searched = self.searched if design else small
        # Level switches are chaotic, so the last fraction of a per cent is the full model's to
        # give.
        best, sizes = (
            pool.best_of(design),
            (p.problem.scenarios[0].model.nodes for p in (pool, small)),
        )
        if not small.best.violation or not best.violation:
            with pool.weighted(truediv(*map(solve_s, sizes))):
                limit = min(pool.share_used + _FINISH * share_left, until_share)
                pool.polish(pool.lineage_of(best), limit if pool.confirmed else until_share)

    def _promote(
        self,
        found: LevelCandidate,
        small: CandidatePool,
        pool: CandidatePool,
        design: Design | None,
    ) -> LevelCandidate:
        """Run `found` on the full models, and return that whole run.

        If it fails there, earlier bests are run until one holds.
        """
        started, whole = time.monotonic(), pool.evaluate_whole(found.setup)
        self.full_run_s = time.monotonic() - started
        earlier = [c for c in small.confirmed if design in (None, c.design)]
        earlier = [earlier[place] for place in CONFIRMED_PLACES[1:] if place < len(earlier)]
        for at in range(0, len(earlier) if whole.violation else 0, 2):
            held = [c for c in pool.confirmed if design in (None, c.design)]
            if held and (pool.work.clock.expired or held[0].cost <= earlier[at].cost):
                break
            pool.evaluate([each.setup for each in earlier[at : at + 2]])
        return whole

    def _is_corrected(
        self, pool: CandidatePool, found: LevelCandidate, whole: LevelCandidate
    ) -> bool:
        """Make the reduced models give the extremes that the full ones gave for one setup.

        Returns False, and changes nothing, where the two agree already.
        """
        costs_agree = abs(found.cost - whole.cost) <= _AGREEMENT * abs(whole.cost)
        if costs_agree and self.too_high_m and not (found.violation or whole.violation):
            return False
        is_missed = False  # whether a junction that the reduced models lack was short of pressure
        for index, reducer in enumerate(self.reducers):
            if whole.observations[index]:
                short_m = pressure_shortfall_m(
                    pool.problem.scenarios[index].model, whole.steps[index]
                )
                is_missed |= bool(short_m.any()) and reducer.keep(int(short_m.argmax()))
        if is_missed or (self.reducers and not costs_agree and whole.setup not in self.fitted_to):
            self._fit(pool.problem, [whole.setup], pool.work)
        small = LevelEvaluator(self.reduced(pool.problem)).evaluate_whole(whole.setup)
        for index in whole.steps.keys() & small.steps.keys():
            if whole.observations[index] and small.observations[index]:
                ours, theirs = small.steps[index], whole.steps[index]
                errors_m = head_errors_m(ours[-2:], theirs[-2:])
                self.reductions[index] = self.reductions[index].corrected(*errors_m)
                gap_m = ours.tank_head.min(axis=0) - theirs.tank_head.min(axis=0)
                self.too_high_m[index] = gap_m.clip(0)
        return True


def _sample(problem: LevelProblem, index: int, setup: Setup) -> InpText:
    """The first days of a scenario with a setup's pumps and controls."""
    fitted = fit(problem.scenarios[index], problem.options, setup.design)
    model = fitted.model.cut_to(min(SAMPLED_S, fitted.model.duration_s))
    return with_controls(model, setup.switches(fitted, index)).text
