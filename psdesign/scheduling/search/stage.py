"""Searching on reduced models, with the full ones to confirm what is found and to correct them."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Generic

from psdesign.scheduling.day import solve_s
from psdesign.scheduling.reducing import Guide
from psdesign.scheduling.search.budget import Budget
from psdesign.scheduling.search.evaluator import GLANCE_S, WHOLE_S, Bar, SetupEvaluator
from psdesign.scheduling.search.pool import CandidatePool, Problem
from psdesign.scheduling.search.problem import Candidate, Setup
from psdesign.scheduling.search.tuner import polish
from psdesign.scheduling.simulator import with_controls
from psdesign.station.choices.options import Design
from psdesign.work import Work

_RIVALS = 4  # other designs that a corrected search begins with
_FINISH = 0.15  # of the time that a search took, for tuning its best on the full model
_NEAR = 0.05  # a violation that may be the reduced model's error alone
_AGREEMENT = 0.005  # of the cost; where the two models differ by more, the fit is made again
_log = logging.getLogger(__name__)


class Stage(Generic[Problem]):
    """One problem's candidates: `searched` on the reduced models, and `pool` on the full ones.

    With no guides the two are one.
    """

    def __init__(
        self, problem: Problem, guides: Sequence[Guide], budget: Budget, work: Work
    ) -> None:
        self.guides, self._asked = list(guides), set[Setup]()
        self.pool = self.searched = CandidatePool(problem, budget, work)
        if guides:
            self.searched = CandidatePool(self._reduced(self.guides), budget, work)
        self._owed, self._effort = 0.0, 0.0  # the full model's runs, for the effort on the reduced

    @property
    def slowness(self) -> float:
        """How many runs of the reduced model take as long as one of the full model."""
        full, small = (pool.problem.scenarios[0].model.nodes for pool in (self.pool, self.searched))
        return solve_s(full) / solve_s(small)

    @property
    def pools(self) -> set[CandidatePool[Problem]]:
        return {self.pool, self.searched}

    def _reduced(self, guides: Sequence[Guide]) -> Problem:
        pairs = zip(self.pool.problem.scenarios, guides, strict=True)
        return self.pool.problem.with_models([s.model.reduced(g.reduction) for s, g in pairs])

    def confirm(self, design: Design | None = None) -> Candidate:
        """Put the best that was searched, of one design or of any, to the full models.

        The reduced ones are corrected by what that shows. Returns the best on the full ones.
        """
        small, pool = self.searched, self.pool
        found = small.confirm(design) if design else small.best
        if small is pool:
            return found
        if found.setup not in self._asked:
            self._promote(found, design)
        self._owed += _FINISH * (small.effort - self._effort) / self.slowness
        self._effort, before = small.effort, pool.effort
        if self._owed > 2 * before / pool.runs and not found.violation:
            # The last fraction of a per cent is the full model's to give. A little tuning also
            # mends the cheapest, where that only just fails there.
            with pool.budget.part(self._owed):
                polish(pool, min(pool.seen[found.setup], self._best(design), key=_cost))
            self._owed -= pool.effort - before
        return self._best(design)

    def check(self, found: Candidate) -> None:
        """Put one more that holds on the reduced models to the full ones, and mend it there."""
        if found.is_confirmed and self.searched is not self.pool:
            (whole,) = self.pool.run([found.setup], Bar())
            if whole.violation:
                with self.pool.budget.part(self.pool.budget.runs_left / self.slowness):
                    polish(self.pool, whole)

    def _best(self, design: Design | None) -> Candidate:
        return self.pool.confirm(design) if design else self.pool.best

    def _promote(self, found: Candidate, design: Design | None) -> None:
        """Run it on the full models, beside an earlier best that has more to spare.

        One that clearly fails is run only for long enough to correct the reduced models by.
        """
        small, pool, started = self.searched, self.pool, time.monotonic()
        earlier = [c.setup for c in small.confirmed[1:] if design in (None, c.design)]
        earlier = [setup for setup in earlier[:4] if setup not in self._asked][-1:]
        self._asked.update(setups := list(dict.fromkeys([found.setup, *earlier])))
        bar = Bar(steps_until_s=WHOLE_S if found.judged and found.violation < _NEAR else GLANCE_S)
        whole = pool.run(setups, bar)[0]
        pool.budget.confirming_s = time.monotonic() - started
        _log.debug("The reduced model gives %s, and the full %s", found.rank(), whole.rank())
        agrees = abs(found.cost - whole.cost) <= _AGREEMENT * abs(whole.cost)
        if pool.budget.is_late and pool.confirmed:
            return
        refit = not found.violation and (not agrees or whole.violation > 0)
        guides = self._corrected(whole, bar, refit=refit)
        is_right = all(map(Guide.agrees_with, self.guides, guides))
        if agrees and is_right and not (found.violation or whole.violation):
            return
        self.guides = guides
        starts = [found, pool.best, *(c for c in small.ranked()[:_RIVALS] if not c.violation)]
        small.restart(self._reduced(self.guides))
        small.begin_with([each.setup for each in starts])
        if whole.violation and not found.violation:  # a little tuning often mends it
            if not (again := small.seen[found.setup]).violation:  # the full model knows better
                small.keep(replace(again, violation=whole.violation))
            with small.budget.part(_FINISH * (small.effort - self._effort)):
                polish(small, small.seen[found.setup])

    def _corrected(self, whole: Candidate, bar: Bar, *, refit: bool) -> list[Guide]:
        """Reduced models that give the extremes which the full ones gave for one setup."""
        models = [each.fitted.model for each in self.pool.evaluator.prepared(whole.setup)]
        guides, evaluator = list(self.guides), self.searched.evaluator
        if refit:
            for i in whole.observations:
                guides[i] = guides[i].refitted(
                    with_controls(models[i], whole.plans[i]), whole.steps[i]
                )
            evaluator = SetupEvaluator(self._reduced(guides))
        small = evaluator.evaluate(whole.setup, bar)
        for i in whole.observations.keys() & small.observations.keys():
            guides[i] = guides[i].corrected(models[i], small.steps[i], whole.steps[i])
        return guides


def _cost(candidate: Candidate) -> float:
    return candidate.cost
