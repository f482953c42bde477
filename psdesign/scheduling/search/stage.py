"""Searching on reduced models, with the full ones to confirm what is found and to correct them."""

import logging
import time
from collections.abc import Sequence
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
            self.searched = CandidatePool(self._reduced(), budget, work)
        self._owed, self._effort = 0.0, 0.0  # the full model's runs, for the effort on the reduced

    @property
    def slowness(self) -> float:
        """How many runs of the reduced model take as long as one of the full model."""
        full, small = (pool.problem.scenarios[0].model.nodes for pool in (self.pool, self.searched))
        return solve_s(full) / solve_s(small)

    @property
    def pools(self) -> set[CandidatePool[Problem]]:
        return {self.pool, self.searched}

    def _reduced(self) -> Problem:
        pairs = zip(self.pool.problem.scenarios, self.guides, strict=True)
        return self.pool.problem.with_models([s.model.reduced(g.reduction) for s, g in pairs])

    def restart(self, problem: Problem) -> None:
        """Go on with other limits, from nothing."""
        self.pool.restart(problem)
        self._asked.clear()
        if self.guides:
            self.searched.restart(self._reduced())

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
        is_fitted = all(guide.is_corrected for guide in self.guides)
        if agrees and is_fitted and not (found.violation or whole.violation):
            return
        if pool.budget.is_late and pool.confirmed:
            return
        self._correct(whole, bar, refit=not found.violation and (not agrees or whole.violation > 0))
        starts = [found, pool.best, *(c for c in small.ranked()[:_RIVALS] if not c.violation)]
        small.restart(self._reduced())
        small.begin_with([each.setup for each in starts])
        if whole.violation and not found.violation:  # a little tuning often mends it
            with small.budget.part(_FINISH * (small.effort - self._effort)):
                polish(small, small.seen[found.setup])

    def _correct(self, whole: Candidate, bar: Bar, *, refit: bool) -> None:
        """Make the reduced models give the extremes that the full ones gave for one setup."""
        prepared = self.pool.evaluator.prepared(whole.setup)
        for index in whole.observations if refit else ():
            model = with_controls(prepared[index].fitted.model, whole.plans[index])
            self.guides[index] = self.guides[index].refitted(model, whole.steps[index])
        small = SetupEvaluator(self._reduced()).evaluate(whole.setup, bar)
        for index in whole.observations.keys() & small.observations.keys():
            self.guides[index] = self.guides[index].corrected(
                small.steps[index], whole.steps[index]
            )


def _cost(candidate: Candidate) -> float:
    return candidate.cost
