"""The baseline and the sensitivity, whose designs must compete with the one that is recommended."""

from dataclasses import dataclass, field

from psdesign.design.direct.baseline import conventional
from psdesign.design.direct.problem import Solution
from psdesign.design.direct.search import DirectSearch, SearchResult
from psdesign.design.direct.sensitivity import MapSource, Shift, repriced, sensitivity
from psdesign.work import Work

_ROUNDING = 1e-6  # a share of a cost that is within EPANET's accuracy


@dataclass
class Comparisons:
    baseline: Solution | None = None
    shifts: list[Shift] = field(default_factory=list)
    solves: int = 0
    warnings: list[str] = field(default_factory=list)


def compare(
    search: DirectSearch,
    outcome: SearchResult,
    users: Solution | None,
    get_maps: MapSource | None,
    work: Work,
) -> Comparisons:
    """Compare the best design, and replace it in `outcome` by any cheaper one that turns up.

    Both comparisons are then made again, for the new best. The sensitivity is of `users`, the
    user's own pumps, where there are any. Without `get_maps` there is no sensitivity.
    """
    found = Comparisons()
    while True:
        best = outcome.best
        found.baseline, solves = conventional(search.problem, best, work)
        found.solves += solves
        if found.baseline:
            search.challenge(outcome, _baseline_rivals(search, outcome, found.baseline))
        if outcome.best is best and get_maps:
            known = [users or best, *outcome.solutions]
            found.shifts, solves = sensitivity(search, known, get_maps, work)
            found.solves += solves
            search.challenge(outcome, _shift_rivals(search, outcome, found.shifts))
        if outcome.best is best:
            break
    if found.baseline is None:
        found.warnings.append("There is no baseline: no pumps can hold a constant head all day.")
    elif best.cost - found.baseline.cost > _ROUNDING * abs(best.cost):
        found.warnings.append(
            "There is no baseline. Pumping to a constant head, higher than the consumers need, is "
            f"estimated to cost {best.cost - found.baseline.cost:,.0f} a year less, as it can with "
            "negative prices. That was not checked in EPANET: designs keep to the least head."
        )
        found.baseline = None
    return found


def _baseline_rivals(
    search: DirectSearch, outcome: SearchResult, baseline: Solution
) -> list[Solution]:
    """The baseline's pumps, run at the least head: on the best splits, and on the baseline's."""
    rivals = search.rivals(outcome, [baseline.design])
    if baseline.cost < outcome.best.cost:
        rivals += search.operate_near(baseline) or search.operate([baseline.design])
    return rivals


def _shift_rivals(
    search: DirectSearch, outcome: SearchResult, shifts: list[Shift]
) -> list[Solution]:
    """The best design for each moved input, at the study's own inputs."""
    bests = [(shift.parameter, shift.best) for shift in shifts if shift.best]
    same_flows = [repriced(search.problem, best) for name, best in bests if name != "demand"]
    others = [best.design for name, best in bests if name == "demand"]
    gain = _ROUNDING * abs(outcome.best.cost)  # repricing the best itself must not displace it
    cheaper = [rival for rival in same_flows if rival.cost < outcome.best.cost - gain]
    return cheaper + search.rivals(outcome, others)
