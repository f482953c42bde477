"""Searching direct supply with stations of several models.

Where the mixes are few, all become options, and the proof covers them. Otherwise the likeliest for
the best design's duties do, and the search goes on from there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from psdesign.design.direct.diagnosis.explain import explain_infeasible, out_of_time
from psdesign.design.direct.diagnosis.impossibility import unservable_stations
from psdesign.design.direct.optimisers.bounds import ideal_cost
from psdesign.design.direct.optimisers.shortlist import least_cell_costs, whole_domain
from psdesign.design.direct.peaks import operating_cost
from psdesign.design.direct.problem import DirectProblem, Solution, reduced_by
from psdesign.design.direct.search import DirectSearch
from psdesign.design.direct.search_result import SearchResult
from psdesign.design.direct.split_table import (
    SplitTable,
    cheapest,
    duty_at,
    energy_cost,
    fixed_table,
    rules_at,
    take_cells,
)
from psdesign.design.mixing import saving_notice
from psdesign.errors import InfeasibleError
from psdesign.jit import Floats, Ints, kernel
from psdesign.results.common import Notice
from psdesign.station.choices.mixes import GLANCE, THOROUGH, UNMET, MixEffort, MixSearch, all_mixes
from psdesign.station.choices.options import Design
from psdesign.station.operation.running import MAX_GROUPS, min_power_ratio, pumps_at
from psdesign.work import OutOfTime, Work

# All mixes are offered up to this many, and this many entries of the table. `exact` affords more.
_MAX_MIXES, _MAX_ENTRIES, _EXACT_FACTOR = 12_000, 2e7, 20
_MIXES_PER_ROUND, _ROUNDS = 12, 3  # at each station
_KEPT_WITHIN = 0.02  # of a scan's cheapest cost


@dataclass(frozen=True)
class Searched:
    """A search, what it found, and how many models it allowed in a station."""

    search: DirectSearch
    result: SearchResult
    max_models: int


def enumerable(search: DirectSearch, usual_max: int) -> float:
    """How many more options a search can take, and still prove its answer."""
    factor = _EXACT_FACTOR if search.problem.options.study.keys.search.method == "exact" else 1
    return factor * min(usual_max, _MAX_ENTRIES / max(len(search.grid.table.row), 1))


def search_with_mixes(
    search: DirectSearch, limits: Sequence[int], work: Work, *, use_maps: bool
) -> Searched:
    """The best designs at the first of these `limits` on models that has any.

    Raises InfeasibleError.
    """
    options, at_most = search.problem.options, enumerable(search, _MAX_MIXES)
    failure = None
    for max_models in limits:
        if failure and work.clock.expired:  # what was shown does not hold for more models
            raise out_of_time(search.grid) if failure.status == "infeasible" else failure
        mixes, result = all_mixes(options, max_models, at_most), SearchResult([])
        if mixes is not None and len(mixes):
            search = search.with_options(search.problem.options.extended(mixes)[0])
        try:
            if mixes is not None or not failure:
                result = search.run(use_maps=use_maps)
        except InfeasibleError as error:
            if not _mixes_may_help(search):
                raise
            failure = error
        if mixes is not None and result.proof:
            result.proof = result.proof.model_copy(update={"max_models": max_models})
        if mixes is None:
            try:
                if duties := _duties(search, result, work):
                    search = _with_likely_mixes(search, result, duties, max_models, work)
            except OutOfTime:
                raise out_of_time(search.grid) from None
            if duties and not result.solutions:
                failure = explain_infeasible(search.grid, searched_all=True, all_mixes=False)
        if result.solutions:
            return Searched(search, result, max_models)
    assert failure
    raise failure


def _mixes_may_help(search: DirectSearch) -> bool:
    """They cannot if some period has no split at all, or if a well cannot meet its duties."""
    problem = search.problem
    stuck = unservable_stations(search.grid, whole_domain(problem))
    is_well_stuck = any(problem.options.premises[s].riser_m is not None for s in stuck)
    return bool(np.diff(search.grid.table.start).all()) and not is_well_stuck


def _duties(search: DirectSearch, result: SearchResult, work: Work) -> SplitTable | None:
    """A split for each period: the best design's, or else the one that any pumps serve best."""
    problem, table = search.problem, search.grid.table
    if result.solutions:
        return fixed_table(problem.rep_periods, result.best.points)
    costs = least_cell_costs(problem, table, whole_domain(problem), work)
    cells = cheapest(costs, table.start)[1]
    return take_cells(table, cells) if cells.min() >= 0 else None


def _with_likely_mixes(
    search: DirectSearch, result: SearchResult, duties: SplitTable, max_models: int, work: Work
) -> DirectSearch:
    """Add the designs that mixes give to `result`. Returns the search that offers those mixes."""
    work.tell("Mixing models")
    for _ in range(0 if work.clock.expired else _ROUNDS):
        before = result.best if result.solutions else None
        present = before.design if before else (0,) * search.problem.stations
        problem, mixed = _offering(search.problem, duties, present, max_models, THOROUGH, work)
        search = search.with_options(problem.options)
        cost = operating_cost(problem, mixed, before.points) if before else math.inf
        if before and cost < math.inf:
            result.add([Solution(mixed, before.shares, before.points, cost)])
        search.search_from(result, [mixed, present] if before else [mixed])
        gained = result.solutions and (
            not before or result.best.cost < reduced_by(before.cost, 1e-3)
        )
        if not gained or work.clock.expired or len(search.maps.splits) == 1:
            break
        duties = fixed_table(problem.rep_periods, result.best.points)
    return search


def _offering(
    problem: DirectProblem, duties: SplitTable, present: Design, max_models: int, effort: MixEffort,
    work: Work,
) -> tuple[DirectProblem, Design]:  # fmt: skip
    """The problem with the likeliest mixes as options, and the cheapest design for `duties`."""
    options = problem.options

    def at_station(station: int) -> list[tuple[float, Ints]]:
        flow, lift = duties.duties[station, :, :2].T
        if not (pumps := (flow > 0) & (lift > 0)).any():
            return []
        price = partial(_price_mixes, options.curves, duties, station)
        finder = MixSearch(options, station, price, effort, flow.max(), lift[pumps].min())
        found = finder.run(
            options.mix_of(present[station]), max_models, _MIXES_PER_ROUND, work.clock
        )
        own = options.members[present[station] : present[station] + 1]
        own_cost = price(own, problem.arrays.yearly[station, present[station : station + 1]])
        return sorted([(float(own_cost[0]), own[0]), *found], key=lambda pair: pair[0])

    design, more = list(present), options
    for station, ranked in enumerate(work.map(at_station, [(s,) for s in range(len(present))])):
        more, numbers = more.extended(members for _, members in ranked)
        design[station] = next(iter(numbers), design[station])
    return problem.with_options(more), tuple(design)


@kernel
def _price_mixes(
    curves: Floats, duties: SplitTable, station: int, members: Ints, yearly: Floats
) -> Floats:
    """A `Pricer`, for a table with one cell in each period."""
    periods = len(duties.stage)
    ideal, per_kw = np.empty(periods), duties.per_kw[station]
    all_ideal, prunes = 0.0, True
    for p in range(periods):
        ideal[p] = ideal_cost(
            duty_at(duties.duties[station], p), rules_at(duties.rules, p), per_kw[p]
        )
        all_ideal, prunes = all_ideal + ideal[p], prunes and per_kw[p] >= 0
    costs, cutoff = np.empty(len(members)), math.inf
    costs.fill(math.inf)
    for i in range(len(members)):
        last = pumps_at(curves, members, i, members.shape[1] - 1)
        ratio = min_power_ratio(last, rules_at(duties.rules, 0))
        cost = yearly[i] + ratio * all_ideal
        for p in range(periods):
            if cost == math.inf or (prunes and cost > cutoff):
                break
            pumps, rules = pumps_at(curves, members, i, duties.stage[p]), rules_at(duties.rules, p)
            energy = energy_cost(pumps, rules, duty_at(duties.duties[station], p), per_kw[p])
            cost += min(energy - ratio * ideal[p], UNMET)
        else:
            costs[i], cutoff = cost, min(cutoff, cost + _KEPT_WITHIN * abs(cost))
    return costs


def one_more_model(searched: Searched, work: Work) -> Sequence[Notice]:
    """What one more model in a station saves at the best design's own splits, if that is much."""
    problem, best = searched.search.problem, searched.result.best
    if searched.max_models == MAX_GROUPS or work.clock.expired:
        return []
    duties = fixed_table(problem.rep_periods, best.points)
    problem, mixed = _offering(problem, duties, best.design, searched.max_models + 1, GLANCE, work)
    sites = zip(problem.options.stations, mixed, best.design, strict=True)
    changed = [name for name, new, old in sites if new != old]
    saving = best.cost - operating_cost(problem, mixed, best.points)
    return saving_notice(changed, saving, best.cost, searched.max_models, "at least")
