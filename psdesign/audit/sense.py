"""Whether a finished design makes sense, judged on its result alone."""

from collections.abc import Collection, Iterator

from psdesign.audit.simulation import IDLE_LPS
from psdesign.results.common import Check
from psdesign.results.design import DesignResult

_COST_TOLERANCE = 1e-6


def sense_checks(result: DesignResult, ordered: Collection[str]) -> Iterator[Check]:
    """Stations do some work, bounds are under costs, and nothing that works is cheaper.

    `ordered` are the stations that the user wants built whatever they do. For them, having no work
    is only advice.
    """
    scenario = next(iter(result.verification.files))

    def check(code: str, criterion: str, value: float, where: str, advice: bool = False) -> Check:
        is_count = code == "idle_station"
        limit = 0 if is_count else _COST_TOLERANCE
        return Check(
            scenario=scenario,
            criterion=criterion,
            kind="count" if is_count else "share",
            sense="at most",
            limit=0,
            value=value,
            where=where,
            passed=None if advice else value <= limit,
            code=code,
        )

    idle = idle_stations(result)
    unwanted = [name for name in idle if name not in ordered]
    where = ", ".join(unwanted or idle) or "every day and case"
    advice = bool(idle) and not unwanted
    yield check(
        "idle_station", "Built stations that never pump", len(unwanted or idle), where, advice
    )

    best = result.optimum.annual_cost if result.optimum else result.annual_cost
    scale = max(abs(best), 1.0)
    rivals = {other.description: other.annual_cost for other in result.alternatives}
    if result.baseline and result.baseline.meets_criteria:
        rivals["the baseline"] = result.baseline.annual_cost
    if result.optimum:
        rivals["your pumps"] = result.annual_cost
    if rivals:
        name = min(rivals, key=rivals.__getitem__)
        excess = max(best - rivals[name], 0.0) / scale
        yield check("dearer", "Cost above another feasible design", excess, name)

    bounds = []
    if result.proof:  # its bound is for the grid, and finer splits may go under it
        bounds.append(result.proof.lower_bound - result.proof.grid_cost)
    if result.proof and result.proof.all_splits_lower_bound is not None:
        bounds.append(result.proof.all_splits_lower_bound - min([best, *rivals.values()]))
    if result.storage and result.storage.lower_bound is not None:
        bounds.append(result.storage.lower_bound - min([best, *rivals.values()]))
    if bounds:
        yield check("bound", "Lower bound above a cost", max(*bounds, 0.0) / scale, "whole result")


def idle_stations(result: DesignResult) -> list[str]:
    """Those that are built, and whose pumps deliver nothing in any day or case."""
    idle = []
    for station in result.stations:
        periods = [
            *station.periods,
            *(p for case in result.cases for p in case.stations[station.id]),
        ]
        if station.model and not any(p.shaft_kw > 0 and p.flow_lps > IDLE_LPS for p in periods):
            idle.append(station.id)
    return idle
