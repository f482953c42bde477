"""The whole design job for a directly supplied network, from maps to a verified result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from psdesign.api.advice import system_warnings
from psdesign.api.run_folder import UNCONFIRMED_FILE
from psdesign.audit.export_audit import Audit, UserModel
from psdesign.audit.failures import describe_failures, replaced_warning
from psdesign.design.direct import describe
from psdesign.design.direct.comparisons import compare
from psdesign.design.direct.diagnosis.explain import explain_design
from psdesign.design.direct.maps.build import get_maps
from psdesign.design.direct.maps.state_map import Maps
from psdesign.design.direct.operation import Operation
from psdesign.design.direct.problem import DirectProblem, Solution
from psdesign.design.direct.search import DirectSearch, SearchResult
from psdesign.design.direct.sensitivity import Shift
from psdesign.design.direct.verification import Verified, verify
from psdesign.errors import InfeasibleError
from psdesign.files import write_file
from psdesign.network.scenarios import Scenario
from psdesign.simulation.direct_system import DirectSystem
from psdesign.station.options import NOT_BUILT, Design, StationOptions
from psdesign.work import Work

_MAX_AUDITED = 4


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


def design_direct(
    system: DirectSystem, options: StationOptions, request: Request, work: Work
) -> Designed:
    return _Job(system, options, request, work).run()


class _Job:
    def __init__(
        self, system: DirectSystem, options: StationOptions, request: Request, work: Work
    ) -> None:
        self._system, self._request, self._work = system, request, work
        self._problem = DirectProblem(
            system, options, system.scenarios, system.study.keys.economics
        )
        self._solves: list[int] = []
        self._replaced = False  # the best design failed the audit
        self._warnings = list(system_warnings(system))

    def run(self) -> Designed:
        problem, work = self._problem, self._work
        search = DirectSearch(problem, self._maps(problem.scenarios), work)
        with work.keeping_best():
            own = self._own(search)
            outcome = search.run(use_maps=self._request.use_maps, known=[own] if own else [])
            self._drop_idle_stations(outcome)
            wanted = self._request.sensitivity and self._request.use_maps
            compared = compare(search, outcome, own, self._maps if wanted else None, work)
            cut_short = work.clock.expired
            operation, verified = self._confirmed(outcome, own)
        chosen, baseline, shifts = operation.solution, compared.baseline, compared.shifts
        self._solves.append(compared.solves)
        self._warnings += compared.warnings
        if self._replaced:  # both were worked out for the design that failed
            baseline, shifts = None, [Shift(shift.parameter, shift.change) for shift in shifts]
        if cut_short:
            cause = "Ctrl-C" if work.clock.interrupted else "The time limit"
            self._warnings.append(
                f"{cause} stopped the search. This is the best design found by then, and the "
                "alternatives and the sensitivity may be incomplete."
            )
        fields = describe.describe_operation(operation, verified.pump_ids)
        fields |= self._comparisons(search, outcome, chosen, baseline)
        fields |= {
            "verification": verified.verification,
            "sensitivity": describe.sensitivity_rows(problem, shifts),
            "regions": describe.regions(search.grid, chosen),
            "hydraulic_solves": sum(self._solves) + search.solves,
        }
        return Designed(fields, verified.files, self._warnings + verified.warnings)

    def _maps(self, scenarios: Sequence[Scenario], beside: Maps | None = None) -> Maps:
        work = replace(self._work, progress=None) if beside else self._work
        cached = get_maps(self._system, scenarios, self._request.maps, work, beside)
        self._solves.append(cached.maps.solves)
        return cached.maps

    def _own(self, search: DirectSearch) -> Solution | None:
        design = self._request.design
        if design is None:
            return None
        self._work.tell("Running your pumps")
        if found := search.operate([design]) or search.operate_between(design):
            return found[0]
        raise explain_design(search.grid, design, self._work.clock)

    def _drop_idle_stations(self, outcome: SearchResult) -> None:
        """A search that was cut short may have built a station that it never uses."""
        best, optional = outcome.best, self._problem.options.allowed[:, NOT_BUILT]
        pumps = ((best.points.flow_lps > 0) & (best.points.lift_m > 0)).any(axis=0)
        design = tuple(np.where(optional & ~pumps, NOT_BUILT, best.design).tolist())
        if design != best.design:
            saving = self._problem.capital_cost(best.design) - self._problem.capital_cost(design)
            outcome.add([replace(best, design=design, cost=best.cost - saving)])

    def _confirmed(self, outcome: SearchResult, own: Solution | None) -> tuple[Operation, Verified]:
        """The user's design, or the cheapest that passes the audit. Those that fail are dropped."""
        user, units = UserModel(self._system.study.network.original), self._system.study.units
        first: tuple[Audit, bytes] | None = None
        for place, solution in enumerate([own] if own else outcome.solutions[:_MAX_AUDITED]):
            operation = Operation(self._problem, solution)
            verified = verify(operation, user, self._work)
            failed = [
                (a, verified.files[name]) for name, a in verified.audits.items() if a.failures
            ]
            if not failed:
                if first:
                    self._warnings.append(replaced_warning("design", first[0], units))
                    outcome.solutions, outcome.proof = outcome.solutions[place:], None
                    self._replaced = True
                return operation, verified
            first = first or failed[0]
        assert first
        (audit, content), path = first, self._request.out / UNCONFIRMED_FILE
        write_file(path, content)
        raise InfeasibleError(
            "No design was found that passes the audit. For the best one, in "
            f"'{audit.criteria.scenario}', {'; '.join(describe_failures(audit, units)[:3])}. The "
            f"model is in {path}. Control valves that work against each other are the usual cause."
        )

    def _comparisons(
        self,
        search: DirectSearch,
        outcome: SearchResult,
        chosen: Solution,
        baseline: Solution | None,
    ) -> dict[str, Any]:
        problem, best = self._problem, outcome.best
        sentence = describe.claim(search.grid, outcome.proof, best.cost)
        if self._replaced:
            sentence = (
                "Not proven optimal: this is the cheapest design found that passes the audit."
            )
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
