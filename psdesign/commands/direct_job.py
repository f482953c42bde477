"""The whole design job for a directly supplied network, from maps to a verified result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from psdesign.commands.advice import system_warnings
from psdesign.design import describe
from psdesign.design.comparisons import compare
from psdesign.design.diagnosis import explain_design
from psdesign.design.operation import Operation
from psdesign.design.problem import Design, Problem, Solution
from psdesign.design.search import Designer, Outcome
from psdesign.design.verification import verify
from psdesign.hydraulics.scenarios import Scenario
from psdesign.hydraulics.system import System
from psdesign.maps.build import get_maps
from psdesign.maps.state_map import Maps
from psdesign.station.options import Options
from psdesign.work import Work


@dataclass(frozen=True)
class Request:
    maps: Path
    out: Path
    use_maps: bool
    sensitivity: bool
    design: Design | None  # the user's own, to evaluate


@dataclass(frozen=True)
class Designed:
    fields: dict[str, Any]  # of a DesignResult
    files: dict[str, bytes]
    warnings: list[str]


def design_direct(system: System, options: Options, request: Request, work: Work) -> Designed:
    return _Job(system, options, request, work).run()


class _Job:
    def __init__(self, system: System, options: Options, request: Request, work: Work) -> None:
        self._system, self._request, self._work = system, request, work
        self._problem = Problem(system, options, system.scenarios, system.study.keys.economics)
        self._solves: list[int] = []
        self._warnings = list(system_warnings(system))

    def run(self) -> Designed:
        problem, work = self._problem, self._work
        designer = Designer(problem, self._maps(problem.scenarios), work)
        with work.keeping_best():
            own = self._own(designer)
            outcome = designer.search(use_maps=self._request.use_maps, known=[own] if own else [])
            wanted = self._request.sensitivity and self._request.use_maps
            compared = compare(designer, outcome, own, self._maps if wanted else None, work)
            chosen = own or outcome.best
            cut_short = work.clock.expired
            operation = Operation(problem, chosen)
            verified = verify(operation, work)
        if cut_short:
            cause = "Ctrl-C" if work.clock.interrupted else "The time limit"
            self._warnings.append(
                f"{cause} stopped the search. This is the best design found by then, and the "
                "alternatives and the sensitivity may be incomplete."
            )
        self._warnings += compared.warnings
        fields = describe.describe_operation(operation, verified.pump_ids)
        fields |= self._comparisons(designer, outcome, chosen, compared.baseline)
        fields |= {
            "verification": verified.verification,
            "sensitivity": describe.sensitivity_rows(problem, compared.shifts),
            "regions": describe.regions(designer.grid, chosen),
            "hydraulic_solves": sum(self._solves) + compared.solves + designer.solves,
        }
        return Designed(fields, verified.files, self._warnings + verified.warnings)

    def _maps(self, scenarios: Sequence[Scenario], beside: Maps | None = None) -> Maps:
        work = replace(self._work, progress=None) if beside else self._work
        cached = get_maps(self._system, scenarios, self._request.maps, work, beside)
        self._solves.append(cached.maps.solves)
        return cached.maps

    def _own(self, designer: Designer) -> Solution | None:
        design = self._request.design
        if design is None:
            return None
        self._work.tell("Running your pumps")
        if found := designer.operate([design]) or designer.operate_between(design):
            return found[0]
        raise explain_design(designer.grid, design, self._work.clock)

    def _comparisons(
        self, designer: Designer, outcome: Outcome, chosen: Solution, baseline: Solution | None
    ) -> dict[str, Any]:
        problem, best = self._problem, outcome.best
        sentence = describe.claim(designer.grid, outcome.proof, best.cost)
        fields: dict[str, Any] = {
            "proof": outcome.proof,
            "claim": sentence,
            "alternatives": describe.alternatives(problem.options, outcome.solutions),
            "ruled_out": outcome.ruled_out,
            "convergence": describe.convergence(
                outcome.runs, self._system.study.keys.search.population
            ),
        }
        if baseline:
            name = "Constant discharge head, sized for the peak"
            fields["baseline"] = describe.alternative(problem.options, baseline, chosen, name)
        if self._request.design is not None:
            fields["optimum"] = describe.alternative(
                problem.options, best, chosen, "The least-cost design"
            )
            fields["claim"] = (
                f"These are your own pumps. For the least-cost design beside them: {sentence}"
            )
            fields["alternatives"], fields["proof"] = [], None
        return fields
