"""The methods: genetic search, proof and refinement, and the options that they reject."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from psdesign.design.direct.diagnosis.explain import explain_infeasible
from psdesign.design.direct.diagnosis.impossibility import failing_periods, find_impossibility
from psdesign.design.direct.grid import SplitGrid
from psdesign.design.direct.maps.build import AFFORDABLE
from psdesign.design.direct.maps.state_map import MAX_TRUSTED_ERROR_M, Maps
from psdesign.design.direct.optimisers.decoder import make_code
from psdesign.design.direct.optimisers.exact import GAP, branch_and_bound
from psdesign.design.direct.optimisers.fewer_sites import FewerSites
from psdesign.design.direct.optimisers.off_grid import finer_maps, operate_off_grid
from psdesign.design.direct.optimisers.pga import GeneticRun, run_pga
from psdesign.design.direct.optimisers.refine import Refiner
from psdesign.design.direct.optimisers.shortlist import Domain, Shortlist, whole_domain
from psdesign.design.direct.optimisers.thinning import open_to, thinned
from psdesign.design.direct.problem import DirectProblem, Solution, less_by
from psdesign.design.direct.split_table import annual_cost
from psdesign.errors import InfeasibleError
from psdesign.results.design import Proof
from psdesign.station.options import NOT_BUILT, Design
from psdesign.work import Clock, Work

_DISTINCT = 4  # the best design, and three with other models
_FEWER_SITES = 3
_RIVALS = 8  # designs that one pass of the proof may put up for confirmation
# Limits on branch and bound, in table entries. A core handles about 10^9 a second.
_PROOF_EFFORT, _SIDE_EFFORT = 3e10, 2e8
_SAMPLED_RADIUS = 0.04
_ZOOMS = 6
_NEAR_ON_GRID = 0.01  # a design this much dearer on the grid may still be cheaper once refined


@dataclass
class SearchResult:
    solutions: list[Solution]  # the cheapest first
    proof: Proof | None = None
    runs: list[GeneticRun] = field(default_factory=list)
    ruled_out: list[str] = field(default_factory=list)  # kinds of design that none was found of

    @property
    def best(self) -> Solution:
        return self.solutions[0]

    def add(self, solutions: Sequence[Solution]) -> None:
        ranked = sorted([*self.solutions, *solutions], key=lambda solution: solution.cost)
        self.solutions = list({s.design: s for s in reversed(ranked)}.values())
        self.solutions.sort(key=lambda solution: (solution.cost, solution.design))


class DirectSearch:
    """Searches one problem on its maps, by the study's method.

    With `shares_maps`, another Designer has already solved what these maps left too rough.
    """

    def __init__(
        self, problem: DirectProblem, maps: Maps, work: Work, *, shares_maps: bool = False
    ) -> None:
        self.problem, self.maps, self._work = problem, maps, work
        self._settings = problem.system.study.keys.search
        radius = 1 / maps.steps if maps.complete else _SAMPLED_RADIUS
        self._refiner = Refiner(problem, work, radius)
        self._refines = self._settings.method == "auto"
        self.grid = SplitGrid(problem, maps, work, cautious=False)
        if not shares_maps:
            self.grid.solve_promising()
        self._other_solves = 0
        self._fewer_sites = FewerSites(problem, self.best_in, work)
        self._bare = False  # the genetic search ran without maps, and nothing may polish its answer

    @property
    def solves(self) -> int:
        return self.grid.solves + self._refiner.solves + self._other_solves

    def run(self, *, use_maps: bool = True, known: Sequence[Solution] = ()) -> SearchResult:
        """The best designs, `known` ones included. Raises InfeasibleError where there is none."""
        method, clock = self._settings.method, self._work.clock
        proving = method != "pga" and self.maps.complete
        if proving:
            self.grid.solve_doubtful(math.inf if method == "exact" else AFFORDABLE)
        runs = [] if method == "exact" else self._genetic(use_maps)
        starts = [run.design for run in sorted(runs, key=lambda run: run.cost) if run.design]
        outcome = SearchResult([], runs=runs)
        self._bare = bool(runs) and not use_maps
        if self._bare:
            outcome.add([*self._unaided(starts), *known])
            return outcome
        settled = self._search_maps(outcome, starts, proving)
        if not outcome.solutions:
            settled = self.search_harder(outcome, AFFORDABLE, proving) or settled
        outcome.add(known)
        if not outcome.solutions:
            raise explain_infeasible(self.grid, clock, searched_all=settled)
        if self._refines:
            self._work.tell("Refining")
            outcome.add(self._refiner.improve(outcome.solutions))
            self._zoom(outcome)
        if not clock.expired:
            self._work.tell("Pricing alternatives")
            self._alternatives(outcome)
        self._update_proof(outcome)
        return outcome

    def search_harder(self, outcome: SearchResult, effort: float, proving: bool = False) -> bool:
        """Where the maps gave no design: solve what they interpolate, and then look between them.

        `effort` is in nodes × solves. Returns whether the splits tried surely have no design.
        """
        domain, settled = whole_domain(self.problem), False
        if self.shown_infeasible(domain):
            return True
        if self.grid.solve_doubtful(effort, max_error_m=-math.inf):
            settled = self._search_maps(outcome, [], proving)
        if outcome.solutions or len(self.maps.splits) == 1:
            return settled
        finer, solves = finer_maps(
            self.grid, failing_periods(self.grid, domain), domain, self._work
        )
        self._other_solves += solves
        if finer is None:
            return settled
        self._other_solves += self.grid.solves
        self.grid, self._refines = SplitGrid(self.problem, finer, self._work, cautious=False), True
        return self._search_maps(outcome, [], False)

    def shown_infeasible(self, domain: Domain) -> bool:
        """Whether an argument that covers every split rules out all designs of the domain."""
        return find_impossibility(self.grid, domain, failing_periods(self.grid, domain)) is not None

    def operate(self, designs: Sequence[Design]) -> list[Solution]:
        """Those of the designs that are feasible, each at its best; the cheapest first."""
        self.grid.refresh()
        solutions = self.grid.solutions(designs)
        return self._refiner.improve(solutions) if self._refines else solutions

    def operate_between(self, design: Design) -> list[Solution]:
        """For a design that in some slots no split of the grid suits, but one between them may."""
        found, solves = operate_off_grid(self.grid, design, self._work)
        self._other_solves += solves
        if found is None:
            return []
        return self._refiner.improve([found]) if self._refines else [found]

    def operate_near(self, solution: Solution) -> list[Solution]:
        """A design at its best near these splits, if the method may leave the grid."""
        found = self._refiner.refine(solution.design, solution.shares) if self._refines else None
        return [found] if found else []

    def challenge(self, outcome: SearchResult, rivals: Sequence[Solution]) -> None:
        """Let designs that were come upon elsewhere compete. Each is a feasible way to run one."""
        if cheaper := [rival for rival in rivals if rival.cost < outcome.best.cost]:
            outcome.add(cheaper)
            if self._bare:
                return
            nearby = self.best_in(whole_domain(self.problem), [outcome.best.design])
            outcome.add(self.operate([outcome.best.design, *nearby]))
            if self._refines:
                outcome.add(self._refiner.improve([outcome.best]))
                self._zoom(outcome)
            self._update_proof(outcome)

    def rivals(self, outcome: SearchResult, designs: Sequence[Design]) -> list[Solution]:
        """Those of these designs that are new and might beat the best, each at its best."""
        arrays, table = self.problem.arrays, self.grid.table
        fresh = sorted(set(designs) - {solution.design for solution in outcome.solutions})
        limit = less_by(annual_cost(arrays, table, outcome.best.design), -_NEAR_ON_GRID)
        return self.operate([d for d in fresh if annual_cost(arrays, table, d) < limit])

    def best_in(
        self, domain: Domain, starts: Sequence[Design], size: int = 1, clock: Clock | None = None
    ) -> list[Design]:
        """The best designs in a domain, by a search of limited effort. Safe to call in threads.

        It works on a thinned table, and then on one that has the first answers' best cells too.
        `clock` takes the place of the job's.
        """
        if not all(map(len, domain)):
            return []
        work = replace(self._work, clock=clock or self._work.clock)
        problem, whole, clock = self.problem, open_to(self.grid.table, domain), work.clock
        designs = list(starts)
        for last in (False, True):
            table = thinned(problem.arrays, whole, designs[:2]) if designs or not last else whole
            shortlist = Shortlist(problem, table, domain, size)
            shortlist.improve(designs, clock)
            if not (last and shortlist.designs) and (guess := shortlist.first_guess()):
                shortlist.improve([guess], clock)
            if not shortlist.designs or ((last or size > 1) and self._settings.method != "pga"):
                branch_and_bound(shortlist, work, _SIDE_EFFORT)
            designs = shortlist.designs
        return designs

    def _search_maps(self, outcome: SearchResult, starts: list[Design], proving: bool) -> bool:
        """Add the best designs on the maps. Returns whether every design was accounted for."""
        self._work.tell("Improving")
        clock = self._work.clock
        designs = self._local_search(starts, clock)
        if not designs and clock.expired and not clock.interrupted:
            designs = self._local_search([], Clock())  # its effort is limited, and late beats never
        if not proving:
            return self._confirm(outcome, designs)
        self._work.tell("Proving")
        exact = self._settings.method == "exact"
        while True:
            closed = self._prove(outcome, designs, math.inf if exact else _PROOF_EFFORT)
            # The proof's own solves may have shown the maps to be rougher than was measured.
            rough = (self.grid.interpolation_error_m or 0) > MAX_TRUSTED_ERROR_M
            if not (rough and exact and self.grid.solve_doubtful(math.inf)):
                break
        if rough or any(self.grid.unknown_splits()):
            outcome.proof = None
        return closed

    def _local_search(self, starts: list[Design], clock: Clock) -> list[Design]:
        domain, search = whole_domain(self.problem), partial(self.best_in, clock=clock)
        designs = search(domain, starts, _DISTINCT)
        self._fewer_sites = FewerSites(self.problem, search, replace(self._work, clock=clock))
        fewer = self._fewer_sites.cheaper_than(next(iter(designs), None), self.grid.table)
        return search(domain, [fewer, *designs], _DISTINCT) if fewer else designs

    def _genetic(self, use_maps: bool) -> list[GeneticRun]:
        table = self.grid.table
        if not np.diff(table.start).all():  # some slot has no split for a gene to choose
            return []
        code = make_code(self.problem, self.maps, table, use_maps=use_maps)
        settings, clock = self._settings, self._work.clock
        tasks = [
            (code, self.problem.arrays, table, settings, run, clock) for run in range(settings.runs)
        ]
        runs = []
        self._work.tell("Genetic search")
        for run in self._work.each(run_pga, tasks, "Genetic search", remote=True):
            runs.append(run)
            if clock.expired:
                break
        return runs

    def _unaided(self, starts: list[Design]) -> list[Solution]:
        if solutions := self.grid.solutions(starts):
            return solutions
        raise InfeasibleError(
            "The genetic search found no feasible design without maps. Leave out --no-maps.",
            "none found",
        )

    def _confirm(self, outcome: SearchResult, designs: list[Design]) -> bool:
        """Go on until a design stands up to true solves. Returns whether there is surely none."""
        domain = whole_domain(self.problem)
        while designs:
            outcome.add(self.grid.solutions(designs))
            if outcome.solutions or self._work.clock.expired:
                return False
            designs = self.best_in(domain, designs, _DISTINCT)
        shortlist = Shortlist(self.problem, self.grid.table, domain, 1)
        lower = branch_and_bound(shortlist, self._work, _PROOF_EFFORT / 10)
        outcome.add(self.grid.solutions(shortlist.designs))
        return lower == math.inf

    def _prove(self, outcome: SearchResult, designs: list[Design], effort: float) -> bool:
        """Search on lifts that err low, and solve the splits chosen, until the two agree."""
        grid = SplitGrid(self.problem, self.maps, self._work, cautious=True)
        outcome.add(grid.solutions(designs))
        while True:
            ceiling = outcome.best.cost if outcome.solutions else math.inf
            shortlist = Shortlist(
                self.problem, grid.table, whole_domain(self.problem), _RIVALS, ceiling
            )
            lower = branch_and_bound(shortlist, self._work, effort)
            ended = lower >= shortlist.least_cost
            outcome.add(grid.solutions(shortlist.designs))
            cost = outcome.best.cost if outcome.solutions else math.inf
            # A list with room to spare holds every design that might have been cheaper.
            listed_all = ended and len(shortlist.designs) < _RIVALS and not self._work.clock.expired
            closed = (listed_all or lower >= less_by(cost, GAP)) and grid.table is shortlist.table
            if closed or not ended or self._work.clock.expired:
                break
        self._other_solves += grid.solves
        self.grid.refresh()
        if outcome.solutions:
            outcome.proof = Proof(
                flow_step=1 / self.maps.steps,
                grid_cost=cost,
                lower_bound=cost if closed else min(lower, cost),
                interpolation_error_m=grid.interpolation_error_m,
            )
        return closed

    def _update_proof(self, outcome: SearchResult) -> None:
        """A design found after an unfinished proof may be cheaper on the grid than the proof's."""
        proof = outcome.proof
        if proof and outcome.best.cost < proof.grid_cost:
            for found in self.grid.solutions([outcome.best.design]):
                cost = min(found.cost, proof.grid_cost)
                costs = {"grid_cost": cost, "lower_bound": min(cost, proof.lower_bound)}
                outcome.proof = proof.model_copy(update=costs)

    def _zoom(self, outcome: SearchResult) -> None:
        for _ in range(_ZOOMS):
            before = outcome.best
            if self._work.clock.expired:
                return
            outcome.add(self._refiner.zoom(before, {s.design for s in outcome.solutions}))
            if outcome.best is before:
                return

    def _alternatives(self, outcome: SearchResult) -> None:
        """The best design without drives, and the best without each of the chosen sites."""
        whole, best = whole_domain(self.problem), outcome.best.design
        options = self.problem.options
        built = [s for s, option in enumerate(best) if option and options.allowed[s, NOT_BUILT]]
        sites = built if len(best) > 1 else []
        found = {}
        if options.variable[list(best)].any():
            fixed_only = [offered[options.variable[offered] == 0] for offered in whole]
            found["without drives"] = self.best_in(fixed_only, [])
        without = self._fewer_sites.best_without([frozenset([s]) for s in sites])
        for s, designs in zip(sites, without, strict=True):
            found[f"without {options.stations[s]}"] = designs
        if self._work.clock.expired:
            return
        outcome.ruled_out = [kind for kind, designs in found.items() if not designs]
        plain = found.pop("without drives", [])
        fewer = self.grid.solutions([design for designs in found.values() for design in designs])
        known = {solution.design for solution in outcome.solutions}
        wanted = plain + [solution.design for solution in fewer[:_FEWER_SITES]]
        outcome.add(self.operate([design for design in wanted if design not in known]))
