"""Solver options for a network whose valves keep EPANET from settling when pumps switch."""

from collections.abc import Mapping
from dataclasses import replace

from psdesign.hydraulics.engine import Project
from psdesign.hydraulics.library import en
from psdesign.hydraulics.stepping import Plan
from psdesign.schedule.model import Model

_MANY_LINKS = 200
_HEAD_ERROR_M = 0.1
# These change how EPANET gets to a solution, and not the solution.
_REMEDIES: tuple[dict[str, float], ...] = (
    {"CHECKFREQ": 10, "MAXCHECK": 100},
    {"DAMPLIMIT": 0.01},
    {"CHECKFREQ": 10, "MAXCHECK": 100, "DAMPLIMIT": 0.01},
    {"CHECKFREQ": 10, "MAXCHECK": 100, "TRIALS": 500},
)


def with_options(model: Model, options: Mapping[str, float]) -> Model:
    text = model.text.copy()
    for name, value in options.items():
        text.set_option("OPTIONS", name, value)
    return replace(model, text=text)


def steadying_options(model: Model, plan: Plan) -> Mapping[str, float]:
    """The options with which this plan has the fewest steps that do not balance; often none.

    EPANET's accuracy is a share of all the flows together, so in a large network a small pump can
    be left far from its curve. A limit on the head error prevents that, where it can be met.
    """

    def trouble(options: Mapping[str, float]) -> tuple[int, float]:
        text = with_options(model, options).with_plan(plan).undrawn()
        with Project(text.to_bytes(), text.encoding) as project:
            steps = [
                (ok, project.get("getstatistic", "d", en.ITERATIONS)) for _, ok in project.steps()
            ]
        return sum(not ok for ok, _ in steps), sum(trials for _, trials in steps)

    bases: list[dict[str, float]] = [{}]
    if len(model.network.link_ids) > _MANY_LINKS:
        bases.insert(0, {"HEADERROR": round(_HEAD_ERROR_M / model.network.units.size("length"), 2)})
    tried = []
    for base in bases:
        if not (found := trouble(base))[0]:
            return base
        remedies = [(trouble(base | remedy), base | remedy) for remedy in _REMEDIES]
        tried += [(found, base), min(remedies, key=lambda pair: pair[0])]
        if not tried[-1][0][0]:
            break
    return min(tried, key=lambda pair: pair[0][0])[1]
