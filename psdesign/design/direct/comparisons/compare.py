"""The baseline and the sensitivity, whose designs must compete with the one that is recommended."""

from dataclasses import dataclass, field

from psdesign.design.direct.comparisons.baseline import conventional
from psdesign.design.direct.comparisons.sensitivity import MapSource, repriced, sensitivity
from psdesign.design.direct.problem import Solution
from psdesign.design.direct.search import DirectSearch
from psdesign.design.direct.search_result import SearchResult
from psdesign.design.sensitivity import Assessment
from psdesign.results.common import Notice
from psdesign.work import Work

_ROUNDING = 1e-6  # a share of a cost that is within EPANET's accuracy


@dataclass
class Comparisons:
    """The baseline, if there is one, and the sensitivity rows."""

    baseline: Solution | None = None
    assessments: list[Assessment] = field(default_factory=list)
    solves: int = 0
    notices: list[Notice] = field(default_factory=list)


def compare(
    search: DirectSearch,
    result: SearchResult,
    users: Solution | None,
    get_maps: MapSource | None,
    work: Work,
) -> Comparisons:
    """Compare the best design, and replace it in `result` by any cheaper one that turns up.

    Both comparisons are then made again, for the new best. The sensitivity is of `users`, the
    user's own pumps, where there are any. Without `get_maps` there is no sensitivity.
    """
    comparisons = Comparisons()
    while True:
        best = result.best
        comparisons.baseline, solves = conventional(search.problem, best, work)
        comparisons.solves += solves
        if comparisons.baseline:
            search.add_if_cheaper(result, _baseline_rivals(search, result, comparisons.baseline))
        if result.best is best and get_maps:
            known = [users or best, *result.solutions]
            comparisons.assessments, solves = sensitivity(search, known, get_maps, work)
            comparisons.solves += solves
            search.add_if_cheaper(
                result, _sensitivity_rivals(search, result, comparisons.assessments)
            )
        if result.best is best:
            break
    if comparisons.baseline is None:
        message = "There is no baseline: no pumps can hold a constant head all day."
        comparisons.notices.append(Notice("baseline", message))
    elif best.cost - comparisons.baseline.cost > _ROUNDING * abs(best.cost):
        message = (
            "There is no baseline. Pumping to a constant head, higher than the consumers need, is "
            f"estimated to cost {best.cost - comparisons.baseline.cost:z,.0f} a year less, as it "
            "can with negative prices. That was not checked in EPANET: designs keep to the least "
            "head."
        )
        comparisons.notices.append(Notice("baseline", message))
        comparisons.baseline = None
    return comparisons


def _baseline_rivals(
    search: DirectSearch, result: SearchResult, baseline: Solution
) -> list[Solution]:
    """The baseline's pumps, run at the least head: on the best splits, and on the baseline's."""
    rivals = search.rivals(result, [baseline.design])
    if baseline.cost < result.best.cost:
        rivals += search.operate_near(baseline) or search.operate([baseline.design])
    return rivals


def _sensitivity_rivals(
    search: DirectSearch, result: SearchResult, assessments: list[Assessment]
) -> list[Solution]:
    """The best design for each moved input, at the study's own inputs."""
    bests = [(a.change.parameter, a.best) for a in assessments if isinstance(a.best, Solution)]
    same_flows = [repriced(search.problem, best) for name, best in bests if name != "demand"]
    others = [best.design for name, best in bests if name == "demand"]
    gain = _ROUNDING * abs(result.best.cost)  # repricing the best itself must not displace it
    cheaper = [rival for rival in same_flows if rival.cost < result.best.cost - gain]
    return cheaper + search.rivals(result, others)
