"""How the chosen design fares when the energy price, the demand or the interest rate moves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psdesign.design.direct.maps.build import AFFORDABLE
from psdesign.design.direct.maps.state_map import Maps
from psdesign.design.direct.optimisers.shortlist import Domain, whole_domain
from psdesign.design.direct.problem import DirectProblem, Solution
from psdesign.design.direct.search import DirectSearch, SearchResult
from psdesign.design.direct.split_table import annual_cost, fixed_table
from psdesign.network.scenarios import Scenario
from psdesign.results.design import Feasibility
from psdesign.station.options import Design
from psdesign.work import OutOfTime, Work

MapSource = Callable[[Sequence[Scenario], Maps], Maps]
_SIDE_EFFORT = AFFORDABLE / 8  # a row deserves fewer solves than the design itself


@dataclass(frozen=True)
class Shift:
    """One input moved. There is a cost, or a best design, only where its status is feasible."""

    parameter: str
    change: float
    chosen_cost: float | None = None
    best: Solution | None = None
    status: Feasibility = "not assessed"
    best_status: Feasibility = "not assessed"


def sensitivity(
    search: DirectSearch, known: Sequence[Solution], get_maps: MapSource, work: Work
) -> tuple[list[Shift], int]:
    """Every shift, assessed if there is time; and the solves. `known[0]` is the chosen design."""
    moves, domain = list(_problems(search.problem)), whole_domain(search.problem)
    shifts, solves = [Shift(name, change) for name, change, _ in moves], 0
    if work.clock.expired:
        return shifts, solves
    quiet = replace(work, progress=None)

    def search_moved(name: str, problem: DirectProblem) -> tuple[DirectSearch, list[Design]] | None:
        if name != "demand":
            other = DirectSearch(problem, search.grid.maps, quiet, shares_maps=True)
        else:
            try:
                other = DirectSearch(problem, get_maps(problem.scenarios, search.maps), quiet)
            except OutOfTime:
                return None
        return other, other.best_in(domain, [known[0].design])

    work.tell("Sensitivity")
    searches = work.map(search_moved, [(name, problem) for name, _, problem in moves])
    for index, searched in enumerate(searches):
        if searched is None or work.clock.expired:
            break
        shift = _assess(shifts[index], *searched, known)
        solves += searched[0].solves
        if not work.clock.expired:  # else a search may have been cut short
            shifts[index] = shift
    return shifts, solves


def _assess(
    shift: Shift, other: DirectSearch, designs: list[Design], known: Sequence[Solution]
) -> Shift:
    """`other` is for the moved input, and `designs` are the best on its maps."""
    chosen, outcome = known[0].design, SearchResult([])
    if shift.parameter == "demand":
        outcome.add(other.operate([chosen, *designs]))
        if chosen not in {solution.design for solution in outcome.solutions}:
            outcome.add(other.operate_between(chosen))
        if not outcome.solutions:
            other.search_harder(outcome, _SIDE_EFFORT)
    else:
        outcome.add([repriced(other.problem, solution) for solution in known])
        fresh = set(designs) - {solution.design for solution in known}
        # A change in the price of energy against that of water can move the splits too.
        if any(rep_period.terms.per_lps.any() for rep_period in other.problem.rep_periods):
            fresh |= {chosen, *designs}
        outcome.add(other.operate(sorted(fresh)))

    def status(found: object, domain: Domain) -> Feasibility:
        if found is not None:
            return "feasible"
        return "infeasible" if other.shown_infeasible(domain) else "none found"

    cost = next((s.cost for s in outcome.solutions if s.design == chosen), None)
    best = outcome.best if outcome.solutions else None
    return replace(
        shift,
        chosen_cost=cost,
        best=best,
        status=status(cost, [np.array([option]) for option in chosen]),
        best_status=status(best, whole_domain(other.problem)),
    )


def _problems(base: DirectProblem) -> Iterator[tuple[str, float, DirectProblem]]:
    system, options, economics = base.system, base.options, base.economics
    spans = system.study.keys.sensitivity
    for sign in (-1, 1) if spans.demand else ():
        change = sign * spans.demand
        yield (
            "demand",
            change,
            DirectProblem(system, options, system.library.of_study(1 + change), economics),
        )
    for sign in (-1, 1) if spans.energy_price else ():
        change = sign * spans.energy_price
        yield (
            "energy_price",
            change,
            DirectProblem(system, options, base.scenarios, economics, 1 + change),
        )
    for sign in (-1, 1) if spans.interest_rate else ():
        if change := max(sign * spans.interest_rate, -economics.interest_rate):
            moved = economics.model_copy(update={"interest_rate": economics.interest_rate + change})
            yield "interest_rate", change, DirectProblem(system, options, base.scenarios, moved)


def repriced(problem: DirectProblem, solution: Solution) -> Solution:
    """The same operation, at the prices of a problem with the same hydraulics."""
    cost = annual_cost(
        problem.arrays, fixed_table(problem.rep_periods, solution.points), solution.design
    )
    return Solution(solution.design, solution.shares, solution.points, cost)
