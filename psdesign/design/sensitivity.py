"""How the chosen design fares when the energy price, the demand or the interest rate moves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from psdesign.design.problem import Design, Problem, Solution
from psdesign.design.search import Designer
from psdesign.design.shortlist import whole_domain
from psdesign.design.table import annual_cost, fixed_table
from psdesign.hydraulics.scenarios import Scenario
from psdesign.maps.state_map import Maps
from psdesign.work import Work

MapSource = Callable[[Sequence[Scenario], Maps], Maps]


@dataclass(frozen=True)
class Shift:
    """One input moved. Costs are None where the design, or any design, is not feasible."""

    parameter: str
    change: float
    chosen_cost: float | None
    best: Solution | None


def sensitivity(
    designer: Designer, known: Sequence[Solution], get_maps: MapSource, work: Work
) -> tuple[list[Shift], int]:
    """The shifts that there was time for, and their solves. `known[0]` is the chosen design."""
    chosen, shifts, solves = known[0], [], 0
    moves = [] if work.clock.expired else list(_problems(designer.problem))
    domain = whole_domain(designer.problem)

    def search(name: str, problem: Problem) -> tuple[Designer, list[Design]]:
        maps = get_maps(problem.scenarios, designer.maps) if name == "demand" else designer.maps
        other = Designer(problem, maps, work)
        return other, other.best_in(domain, [chosen.design])

    work.tell("Sensitivity")
    searches = work.map(search, [(name, problem) for name, _, problem in moves])
    for (name, change, _), (other, designs) in zip(moves, searches, strict=True):
        if name == "demand":
            solutions = other.operate([chosen.design, *designs])
            if chosen.design not in {solution.design for solution in solutions}:
                solutions += other.operate_between(chosen.design)
        else:
            solutions = [_repriced(other.problem, solution) for solution in known]
            fresh = set(designs) - {solution.design for solution in known}
            # A change in the price of energy against that of water can move the splits too.
            if any(slot.terms.per_lps.any() for slot in other.problem.slots):
                fresh |= {chosen.design, *designs}
            solutions += other.operate(sorted(fresh))
        if work.clock.expired:
            break
        own = [solution.cost for solution in solutions if solution.design == chosen.design]
        best = min(solutions, key=lambda solution: solution.cost, default=None)
        shifts.append(Shift(name, change, min(own, default=None), best))
        solves += other.solves
    return shifts, solves


def _problems(base: Problem) -> Iterator[tuple[str, float, Problem]]:
    system, options, economics = base.system, base.options, base.economics
    spans = system.study.keys.sensitivity
    for sign in (-1, 1) if spans.demand else ():
        change = sign * spans.demand
        yield (
            "demand",
            change,
            Problem(system, options, system.library.of_study(1 + change), economics),
        )
    for sign in (-1, 1) if spans.energy_price else ():
        change = sign * spans.energy_price
        yield (
            "energy_price",
            change,
            Problem(system, options, base.scenarios, economics, 1 + change),
        )
    for sign in (-1, 1) if spans.interest_rate else ():
        if change := max(sign * spans.interest_rate, -economics.interest_rate):
            moved = economics.model_copy(update={"interest_rate": economics.interest_rate + change})
            yield "interest_rate", change, Problem(system, options, base.scenarios, moved)


def _repriced(problem: Problem, solution: Solution) -> Solution:
    cost = annual_cost(problem.kit, fixed_table(problem.slots, solution.points), solution.design)
    return Solution(solution.design, solution.shares, solution.points, cost)
