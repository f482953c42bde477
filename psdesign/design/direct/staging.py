"""Searching direct supply for when to buy each pump, where the demand grows in stages.

Where the purchase plans are few, all become options, and the proof covers them. Otherwise the plans
of the likeliest pumps for the best design's duties do, and the search goes on from there.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psdesign.design.direct.mixing import Searched, enumerable
from psdesign.design.direct.optimisers.energies import energy_matrix
from psdesign.design.direct.optimisers.shortlist import whole_domain
from psdesign.design.direct.peaks import cheapest_pumps, operating_cost, option_costs
from psdesign.design.direct.problem import Solution, reduced_by
from psdesign.design.direct.search import DirectSearch
from psdesign.design.direct.split_table import fixed_table, take_cells
from psdesign.jit import Ints
from psdesign.station.choices.purchases import all_plans, plans_for
from psdesign.work import Work

_MAX_PLANS = 150_000
_LIKELY, _KEPT, _ROUNDS = 30, 60, 3  # sets of pumps at a station; plans of theirs that are offered


def offering_plans(search: DirectSearch) -> tuple[DirectSearch, bool]:
    """The search with every plan of one model as an option, if they are few; and whether it has."""
    options = search.problem.options
    if options.members.shape[1] == 1:
        return search, True
    plans = all_plans(options, _serving_last_stage(search), enumerable(search, _MAX_PLANS))
    return (
        (search, False)
        if plans is None
        else (search.with_options(options.extended(plans)[0]), True)
    )


def _serving_last_stage(search: DirectSearch) -> Ints:
    """The plain options that some station may have, less any that its one split rules out."""
    problem, table = search.problem, search.grid.table
    domain = [offered[problem.options.is_plain[offered]] for offered in whole_domain(problem)]
    if len(search.maps.splits) == 1:
        last = take_cells(table, np.flatnonzero(table.stage[table.rep_period] == table.stage.max()))
        domain = [
            offered[np.isfinite(energy_matrix(problem.arrays, last, s, offered)).all(axis=1)]
            for s, offered in enumerate(domain)
        ]
    return np.unique(np.concatenate(domain))


def _cheapest_plans(
    search: DirectSearch, solution: Solution, chosen: Sequence[Sequence[int]]
) -> tuple[DirectSearch, Solution]:
    """The search with the best plans for each station's `chosen` options; and the best design."""
    problem = search.problem
    duties, options = fixed_table(problem.rep_periods, solution.points), problem.options
    domain: list[Ints] = []
    for station, listed in enumerate(chosen):
        trial, numbers = problem.options.extended(plans_for(problem.options, listed))
        costs = option_costs(problem.with_options(trial), duties, station, np.array(numbers, int))
        best = np.array(numbers, int)[np.argsort(costs, kind="stable")[:_KEPT]]
        options, numbers = options.extended(trial.members[best])
        domain.append(np.array([solution.design[station], *numbers]))
    search = search.with_options(options)
    design = cheapest_pumps(search.problem, duties, domain)
    cost = operating_cost(search.problem, design, solution.points)
    return search, replace(solution, design=design, cost=cost)


def put_off_for(search: DirectSearch, users: Solution) -> tuple[DirectSearch, Solution]:
    """The user's own pumps, each bought when that costs least.

    A purchase may wait only if other stations take more of the flow meanwhile, so plans and splits
    are searched together.
    """
    options = search.problem.options
    if options.members.shape[1] == 1:
        return search, users
    domain = []
    for option in users.design:
        options, plans = options.extended(plans_for(options, [option]))
        domain.append(np.unique([option, *plans]))
    search = search.with_options(options)
    found = search.operate(search.best_in(domain, [users.design]))
    for solution in [users, *found]:
        table = fixed_table(search.problem.rep_periods, solution.points)
        design = cheapest_pumps(search.problem, table, domain)
        cost = operating_cost(search.problem, design, solution.points)
        found.append(replace(solution, design=design, cost=cost))
        found += search.operate_near(found[-1])
    return search, min(found, key=lambda solution: solution.cost)


def with_purchases_put_off(searched: Searched, work: Work, *, has_all_plans: bool) -> Searched:
    """Add the designs that plans give, where the search did not have them all."""
    search, result = searched.search, searched.result
    if search.problem.options.members.shape[1] == 1 or (has_all_plans and searched.max_models == 1):
        return searched
    work.tell("Planning purchases")
    for _ in range(0 if work.clock.expired else _ROUNDS):
        before, problem, likely = result.best, search.problem, []
        duties = fixed_table(problem.rep_periods, before.points)
        for station, offered in enumerate(whole_domain(problem)):
            members = problem.options.members[offered]
            at_once = offered[(members == members[:, -1:]).all(axis=(1, 2, 3))]
            ranked = at_once[np.argsort(option_costs(problem, duties, station, at_once))]
            likely.append([before.design[station], *ranked[:_LIKELY].tolist()])
        search, planned = _cheapest_plans(search, before, likely)
        result.add([planned])
        search.search_from(result, [planned.design])
        if work.clock.expired or result.best.cost >= reduced_by(before.cost, 1e-3):
            break
    result.proof = None
    return replace(searched, search=search)
