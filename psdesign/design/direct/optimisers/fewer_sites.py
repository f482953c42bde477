"""Designs that leave sites unbuilt.

Changing one station at a time cannot find them, since a site can be closed only if another station
grows. So each set of closed sites gets a search to itself.
"""

import math
from collections.abc import Callable, Sequence

from psdesign.design.direct.optimisers.shortlist import Domain, whole_domain
from psdesign.design.direct.problem import DirectProblem
from psdesign.design.direct.split_table import SplitTable, annual_cost
from psdesign.station.choices.options import NOT_BUILT, Design
from psdesign.work import Work

DomainSearch = Callable[[Domain, Sequence[Design]], list[Design]]
"""Gives the best designs that it finds in a domain, from these starts."""


class FewerSites:
    """Searches with sites closed, and remembers the answers."""

    def __init__(self, problem: DirectProblem, search: DomainSearch, work: Work) -> None:
        self._problem, self._search, self._work = problem, search, work
        self._found: dict[frozenset[int], list[Design]] = {}

    def best_without(self, sets: Sequence[frozenset[int]]) -> list[list[Design]]:
        """For each set of sites, the best design found that leaves them unbuilt, if any."""
        unsearched = [sites for sites in sets if sites not in self._found]
        found = self._work.map(self._search, [(self._domain(sites), []) for sites in unsearched])
        self._found |= dict(zip(unsearched, found, strict=True))
        return [self._found[sites] for sites in sets]

    def cheaper_than(self, design: Design | None, table: SplitTable) -> Design | None:
        """Close one more site for as long as that lowers the cost. None if it never does."""
        arrays, best = self._problem.arrays, design
        min_cost = annual_cost(arrays, table, design) if design else math.inf
        while not self._work.clock.expired:
            closed = frozenset(s for s, option in enumerate(best or ()) if option == NOT_BUILT)
            sets = [closed | {s} for s in range(self._problem.stations) if s not in closed]
            found = [other for designs in self.best_without(sets) for other in designs]
            priced = [(annual_cost(arrays, table, other), other) for other in found]
            if not priced or min(priced)[0] >= min_cost:
                break
            min_cost, best = min(priced)
        return None if best == design else best

    def _domain(self, closed: frozenset[int]) -> Domain:
        """The options left to each station when these sites must stay unbuilt."""
        return [
            options[options == NOT_BUILT] if s in closed else options
            for s, options in enumerate(whole_domain(self._problem))
        ]
