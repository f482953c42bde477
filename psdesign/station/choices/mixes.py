"""Stations of two or three models: all of them where they are few, or else the likeliest.

The likeliest are found by *scans*. A scan keeps some groups, and tries every model and count for
one more. The cheapest mixes so far are then scanned again, with each group left out in turn.
"""

import math
from collections.abc import Callable, Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from psdesign.jit import Floats, Ints
from psdesign.station.choices.likely_models import spread
from psdesign.station.choices.options import Mix, StationOptions, pump_counts
from psdesign.work import Clock

UNMET = 1e9  # the cost of a duty that is not met, so that pumps which meet them all come first
_SIZE_CLASSES = 8  # of BEP flow, each of which gives a start

Pricer = Callable[[Ints, Floats], Floats]
"""From members and their yearly capital cost to their whole annual cost, with any UNMET.

It may give infinity for those that are well above the cheapest.
"""


class MixEffort(NamedTuple):
    scans: int
    models: int  # that a scan tries
    max_added: int  # pumps in the group that a scan adds


THOROUGH, GLANCE = MixEffort(48, 240, 12), MixEffort(3, 40, 2)


def _count_sets(max_duty: int, groups: int) -> list[tuple[tuple[int, int], ...]]:
    each = product(pump_counts(max_duty - groups + 1), repeat=groups)
    return [counts for counts in each if sum(map(sum, counts)) <= max_duty]


def all_mixes(options: StationOptions, max_models: int, at_most: float) -> Ints | None:
    """The members of every mix that some station may have; None if there are over `at_most`."""
    models = np.flatnonzero(options.offered.any(axis=0)).tolist()
    counts = {
        n: _count_sets(options.study.keys.pumps.max_duty, n) for n in range(2, max_models + 1)
    }
    if sum(math.comb(len(models), n) * len(sets) for n, sets in counts.items()) > at_most:
        return None
    parts = [options.members[:0]]
    for n, sets in counts.items():
        pairs = product(combinations(models, n), sets)
        mixes = [[(m, *c) for m, c in zip(*pair, strict=True)] for pair in pairs]
        parts.append(options.members_of(np.array(mixes, np.int64).reshape(-1, n, 3)))
    return np.concatenate(parts)


def _one_fewer(mix: Mix) -> Iterator[Mix]:
    """The mix with one pump taken out, in each way that leaves every group a pump."""
    for place, (model, fixed, variable) in enumerate(mix):
        for counts in ((fixed - 1, variable), (fixed, variable - 1)):
            if min(counts) >= 0 and fixed + variable > 1:
                yield (*mix[:place], (model, *counts), *mix[place + 1 :])


class MixSearch:
    """Looks for the cheapest mixes at one station, whose duties lie within these flow and lift."""

    def __init__(
        self, options: StationOptions, station: int, price: Pricer, effort: MixEffort,
        max_flow_lps: float, min_lift_m: float,
    ) -> None:  # fmt: skip
        self._options, self._station, self._price, self._effort = options, station, price, effort
        pumps = options.study.keys.pumps
        may_run = options.allowed_flows_lps(pumps.flow_range)[0] * pumps.min_speed < max_flow_lps
        may_run &= options.offered[station] & (options.shutoff_head_m > min_lift_m)
        self._models = spread(options, np.flatnonzero(may_run), effort.models)
        self._costs: dict[Mix, float] = {}
        self._scanned: set[Mix] = set()

    def run(
        self, present: Mix, max_models: int, count: int, clock: Clock
    ) -> list[tuple[float, Ints]]:
        """The cheapest mixes found, each with its cost. `present` is what the station has now."""
        starts = [*_one_fewer(present), present] if present else []
        if self._effort.scans > len(starts):
            starts += self._single_starts()
        for start in starts[: max(self._effort.scans // 2, 2)]:
            if len(start) < max_models and not clock.expired:
                self._scan(start)
        while len(self._scanned) < self._effort.scans and not clock.expired:
            if not (start := self._next(max_models)):
                break
            self._scan(start)
        ranked = self._ranked()[:count]
        return [(self._costs[m], self._options.members_of(np.array([m]))[0]) for m in ranked]

    def _ranked(self) -> list[Mix]:
        return sorted(self._costs, key=self._costs.__getitem__)

    def _next(self, max_models: int) -> Mix:
        """The first part of the cheapest mixes that is not yet scanned; empty if none is."""
        for mix in self._ranked():
            for whole in (mix, *_one_fewer(mix)):
                parts = [whole[:g] + whole[g + 1 :] for g in range(len(whole))]
                for part in [whole] * (len(whole) < max_models) + parts:
                    if part not in self._scanned:
                        return part
        return ()

    def _priced(self, kept: Mix, max_added: int) -> tuple[list[Mix], Floats]:
        """`kept` with each further group, and the annual costs."""
        options = self._options
        room = options.study.keys.pumps.max_duty - sum(f + v for _, f, v in kept)
        counts = [(f, v) for f, v in pump_counts(min(room, max_added)) if not f or v <= 1]
        models = np.setdiff1d(self._models, [model for model, _, _ in kept]).tolist()
        mixes: list[Mix] = [(*kept, (model, *count)) for count in counts for model in models]
        if not mixes:
            return [], np.empty(0)
        members = options.members_of(np.array(mixes))
        yearly = options.yearly_cost_of(self._station, members, options.study.keys.economics)
        yearly[~options.allows(self._station, members)] = np.inf
        return mixes, self._price(members, yearly) if kept else self._price_apart(members, yearly)

    def _price_apart(self, members: Ints, yearly: Floats) -> Floats:
        """One size of pump at a time, so that no size is passed over for being dear."""
        sizes = np.log(self._options.bep_flow_lps[members[:, -1, 0, 0]])
        classes = np.digitize(sizes, np.linspace(sizes.min(), sizes.max(), _SIZE_CLASSES + 1)[1:-1])
        costs = np.full(len(members), np.inf)
        for rows in (np.flatnonzero(classes == size) for size in np.unique(classes)):
            found = self._price(members[rows], yearly[rows])
            costs[rows[found.argmin()]] = found.min()
        return costs

    def _single_starts(self) -> list[Mix]:
        """The best single group in each class of size, with few pumps and with many."""
        max_duty = self._options.study.keys.pumps.max_duty
        starts: dict[Mix, float] = {}
        for max_added in sorted({1, max_duty // 2, max_duty - 1} - {0}):
            mixes, costs = self._priced((), max_added)
            starts |= {mixes[i]: costs[i] for i in np.flatnonzero(np.isfinite(costs))}
        return sorted(starts, key=starts.__getitem__)

    def _scan(self, kept: Mix) -> None:
        self._scanned.add(kept)
        mixes, costs = self._priced(kept, self._effort.max_added)
        for place in np.argsort(costs, kind="stable")[:8]:
            if costs[place] < np.inf:
                self._costs[tuple(sorted(mixes[place]))] = float(costs[place])
