"""What a search for direct supply has found so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from psdesign.design.direct.optimisers.pga import GeneticRun
from psdesign.design.direct.problem import Solution
from psdesign.results.design import Proof


@dataclass
class SearchResult:
    """The feasible designs found so far, with the proof and the genetic runs if there are any."""

    solutions: list[Solution]  # the cheapest first
    proof: Proof | None = None
    runs: list[GeneticRun] = field(default_factory=list)
    ruled_out: list[str] = field(default_factory=list)  # kinds of design that none was found of

    @property
    def best(self) -> Solution:
        return self.solutions[0]

    def add(self, solutions: Sequence[Solution]) -> None:
        """Merge in these solutions, keeping the cheapest operation of each design."""
        ranked = sorted([*self.solutions, *solutions], key=lambda solution: solution.cost)
        self.solutions = list({s.design: s for s in reversed(ranked)}.values())
        self.solutions.sort(key=lambda solution: (solution.cost, solution.design))
