"""The proof that no design is cheaper on a grid of splits, and its record."""

import math

from psdesign.design.direct.grid import SplitGrid
from psdesign.design.direct.optimisers.blocks import narrowed
from psdesign.design.direct.optimisers.exact import GAP, BranchAndBound
from psdesign.design.direct.optimisers.shortlist import Domain, whole_domain
from psdesign.design.direct.peaks import cheapest_pumps
from psdesign.design.direct.problem import reduced_by
from psdesign.design.direct.search_result import SearchResult
from psdesign.results.design import Proof
from psdesign.station.choices.options import Design
from psdesign.work import Work

_PROOF_CANDIDATES = 8  # designs that one pass of the proof may put up for confirmation


def prove(
    grid: SplitGrid, result: SearchResult, designs: list[Design], effort: float, work: Work
) -> bool:
    """Run branch and bound, and set `result.proof`. Returns whether the gap was closed.

    `grid` is cautious, so the search is on a relaxation. The splits that it chooses are then
    solved in EPANET, and it is repeated until the lower bound meets the cost of a solved design.
    The bound counts a demand charge only at the heaviest periods, so with one a gap may remain.
    """
    problem = grid.problem
    result.add(grid.solutions(designs))
    domain: Domain = whole_domain(problem)
    while True:
        cost = lower_bound = result.best.cost if result.solutions else math.inf
        table = grid.table  # it is made anew if the solves show a greater error
        shortlist, _ = narrowed(problem, table, domain, _PROOF_CANDIDATES, cost, work)
        if shortlist is None:
            proven = True
            break
        search = BranchAndBound(shortlist, effort)
        lower_bound = search.run("Proving")
        ended = lower_bound >= shortlist.min_cost
        result.add(grid.solutions(shortlist.designs))
        cost = result.best.cost if result.solutions else math.inf
        # The listed designs now have their true costs, so only the others can be cheaper.
        if not (problem.has_charge or work.clock.expired):
            lower_bound = search.unlisted_bound
        proven = lower_bound >= reduced_by(cost, GAP) and grid.table is table
        if result.solutions and grid.charged_at_one_split:
            best = cheapest_pumps(problem, grid.table, whole_domain(problem))
            result.add(grid.solutions([best]))
            cost, proven = result.best.cost, True
        elif result.solutions and problem.has_charge and grid.table is table:
            break  # a listed design's splits are only the best found, so another pass gains nothing
        if proven or not ended or work.clock.expired:
            break
        # Options that were ruled out stay so, unless the solves have shown a greater error.
        domain = search.domain if grid.table is table else whole_domain(problem)
    if result.solutions and lower_bound > -math.inf:
        result.proof = Proof(
            flow_step=1 / grid.maps.steps,
            head_steps=grid.maps.head_steps,
            grid_cost=cost,
            lower_bound=cost if proven else min(lower_bound, cost),
            interpolation_error_m=grid.interpolation_error_m,
        )
    return proven


def with_bound(grid: SplitGrid, result: SearchResult, bound: float | None) -> Proof | None:
    """The result's proof with a bound for all splits, which is one for any grid too.

    A bound above a true cost shows that its measured intervals failed, and so is not given.
    """
    proof, cost = result.proof, result.best.cost
    if bound is None or not 0 < bound <= reduced_by(cost, -GAP):
        return proof
    bound = min(bound, cost)
    if proof is None:
        proof = Proof(
            flow_step=1 / min(grid.maps.steps, 100),
            grid_cost=cost,
            lower_bound=0,
            is_for_grid=False,
        )
    bounds = {"all_splits_lower_bound": bound, "lower_bound": max(bound, proof.lower_bound)}
    return proof.model_copy(update=bounds)
