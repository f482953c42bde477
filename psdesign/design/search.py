"""The methods: genetic search, proof and refinement, and the options that they reject."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from psdesign.design.decoder import make_code
from psdesign.design.diagnosis import explain_infeasible
from psdesign.design.exact import GAP, branch_and_bound
from psdesign.design.grid import Grid, nearest_splits
from psdesign.design.pga import Run, run_pga
from psdesign.design.problem import Design, Problem, Solution
from psdesign.design.refine import Refiner
from psdesign.design.shortlist import Domain, Shortlist, whole_domain
from psdesign.design.thinning import open_to, thinned
from psdesign.errors import InfeasibleError
from psdesign.maps.state_map import Maps
from psdesign.results.design import Proof
from psdesign.station.options import NOT_BUILT
from psdesign.work import Work

_DISTINCT = 4  # the best design, and three with other models
_FEWER_SITES = 3
_RIVALS = 8  # designs that one pass of the proof may put up for confirmation
# Limits on branch and bound, in table entries. A core handles about 10^9 a second.
_PROOF_EFFORT, _SIDE_EFFORT = 3e10, 2e8
_SAMPLED_RADIUS = 0.04
_ZOOMS = 6


@dataclass
class Outcome:
    solutions: list[Solution]  # the cheapest first
    proof: Proof | None = None
    runs: list[Run] = field(default_factory=list)
    ruled_out: list[str] = field(default_factory=list)  # kinds of design that none was found of

    @property
    def best(self) -> Solution:
        return self.solutions[0]

    def add(self, solutions: Sequence[Solution]) -> None:
        ranked = sorted([*self.solutions, *solutions], key=lambda solution: solution.cost)
        self.solutions = list({s.design: s for s in reversed(ranked)}.values())
        self.solutions.sort(key=lambda solution: (solution.cost, solution.design))


class Designer:
    """Searches one problem on its maps, by the study's method."""

    def __init__(self, problem: Problem, maps: Maps, work: Work) -> None:
        self.problem, self.maps, self._work = problem, maps, work
        self._settings = problem.system.study.keys.search
        radius = 1 / maps.steps if maps.complete else _SAMPLED_RADIUS
        self._refiner = Refiner(problem, work, radius)
        self.grid = Grid(problem, maps, work, cautious=False)
        self._proof_solves = 0

    @property
    def solves(self) -> int:
        return self.grid.solves + self._refiner.solves + self._proof_solves

    def search(self, *, use_maps: bool = True) -> Outcome:
        method, clock = self._settings.method, self._work.clock
        runs = [] if method == "exact" else self._genetic(use_maps)
        starts = [run.design for run in sorted(runs, key=lambda run: run.cost) if run.design]
        if not use_maps:
            return self._unaided(starts, runs)
        self._work.tell("Improving")
        designs = self.best_in(whole_domain(self.problem), starts, _DISTINCT)
        outcome = Outcome([], runs=runs)
        if method != "pga" and self.maps.complete:
            self._work.tell("Proving")
            settled = self._prove(
                outcome, designs, math.inf if method == "exact" else _PROOF_EFFORT
            )
        else:
            settled = self._confirm(outcome, designs)
        if not outcome.solutions:
            raise InfeasibleError(explain_infeasible(self.grid, searched_all=settled))
        if method == "auto":
            self._work.tell("Refining")
            outcome.add(self._refiner.improve(outcome.solutions))
            self._zoom(outcome)
        if not clock.expired:
            self._work.tell("Pricing alternatives")
            self._alternatives(outcome)
        return outcome

    def operate(self, designs: Sequence[Design]) -> list[Solution]:
        """Those of the designs that are feasible, each at its best; the cheapest first."""
        self.grid.refresh()
        solutions = self.grid.solutions(designs)
        return self._refiner.improve(solutions) if self._settings.method == "auto" else solutions

    def operate_between(self, design: Design) -> list[Solution]:
        """For a design that in some slots no split of the grid suits, but one between them may."""
        starts = nearest_splits(self.grid, design) if self._settings.method == "auto" else None
        found = None if starts is None else self._refiner.refine(design, starts)
        return [found] if found else []

    def best_in(self, domain: Domain, starts: Sequence[Design], size: int = 1) -> list[Design]:
        """The best designs in a domain, by a search of limited effort. Safe to call in threads.

        It works on a thinned table, and then on one that has the first answers' best cells too.
        """
        if not all(map(len, domain)):
            return []
        problem, whole, clock = self.problem, open_to(self.grid.table, domain), self._work.clock
        designs = list(starts)
        for last in (False, True):
            table = thinned(problem.kit, whole, designs[:2]) if designs or not last else whole
            shortlist = Shortlist(problem, table, domain, size)
            shortlist.improve(designs, clock)
            if not (last and shortlist.designs) and (guess := shortlist.first_guess()):
                shortlist.improve([guess], clock)
            if not shortlist.designs or ((last or size > 1) and self._settings.method != "pga"):
                branch_and_bound(shortlist, self._work, _SIDE_EFFORT)
            designs = shortlist.designs
        return designs

    def _genetic(self, use_maps: bool) -> list[Run]:
        table = self.grid.table
        if not np.diff(table.start).all():
            raise InfeasibleError(explain_infeasible(self.grid, searched_all=True))
        code = make_code(self.problem, self.maps, table, use_maps=use_maps)
        settings, clock = self._settings, self._work.clock
        tasks = [
            (code, self.problem.kit, table, settings, run, clock) for run in range(settings.runs)
        ]
        runs = []
        self._work.tell("Genetic search")
        for run in self._work.each(run_pga, tasks, "Genetic search", remote=True):
            runs.append(run)
            if clock.expired:
                break
        return runs

    def _unaided(self, starts: list[Design], runs: list[Run]) -> Outcome:
        if solutions := self.grid.solutions(starts):
            return Outcome(solutions, runs=runs)
        raise InfeasibleError(
            "The genetic search found no feasible design without maps. Leave out --no-maps."
        )

    def _confirm(self, outcome: Outcome, designs: list[Design]) -> bool:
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

    def _prove(self, outcome: Outcome, designs: list[Design], effort: float) -> bool:
        """Search on lifts that err low, and solve the splits chosen, until the two agree."""
        grid = Grid(self.problem, self.maps, self._work, cautious=True)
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
            closed = (listed_all or lower >= cost * (1 - GAP)) and grid.table is shortlist.table
            if closed or not ended or self._work.clock.expired:
                break
        self._proof_solves += grid.solves
        self.grid.refresh()
        if outcome.solutions:
            outcome.proof = Proof(
                flow_step=1 / self.maps.steps,
                grid_cost=cost,
                lower_bound=cost if closed else min(lower, cost),
                interpolation_error_m=grid.interpolation_error_m,
            )
        return closed

    def _zoom(self, outcome: Outcome) -> None:
        for _ in range(_ZOOMS):
            before = outcome.best
            if self._work.clock.expired:
                return
            outcome.add(self._refiner.zoom(before, {s.design for s in outcome.solutions}))
            if outcome.best is before:
                return

    def _alternatives(self, outcome: Outcome) -> None:
        """The best design without drives, and the best without each of the chosen sites."""
        whole, best = whole_domain(self.problem), outcome.best.design
        options = self.problem.options
        domains = {}
        if options.variable[list(best)].any():
            domains["without drives"] = [own[options.variable[own] == 0] for own in whole]
        for s, name in enumerate(options.stations):
            if best[s] != NOT_BUILT and options.allowed[s, NOT_BUILT] and len(best) > 1:
                domains[f"without {name}"] = [*whole[:s], whole[s][:1], *whole[s + 1 :]]
        found = dict(
            zip(
                domains,
                self._work.map(self.best_in, [(d, []) for d in domains.values()]),
                strict=True,
            )
        )
        if self._work.clock.expired:
            return
        outcome.ruled_out = [kind for kind, designs in found.items() if not designs]
        plain = found.pop("without drives", [])
        fewer = self.grid.solutions([design for designs in found.values() for design in designs])
        known = {solution.design for solution in outcome.solutions}
        wanted = plain + [solution.design for solution in fewer[:_FEWER_SITES]]
        outcome.add(self.operate([design for design in wanted if design not in known]))
