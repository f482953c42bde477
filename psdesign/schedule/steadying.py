"""Solver options for a network whose valves keep EPANET from settling when pumps switch."""

from collections.abc import Mapping
from dataclasses import replace

from psdesign.hydraulics.engine import Project
from psdesign.hydraulics.library import en
from psdesign.hydraulics.stepping import Plan
from psdesign.schedule.model import Model

# These change how EPANET gets to a solution, and not the solution.
_REMEDIES: tuple[Mapping[str, float], ...] = (
    {"CHECKFREQ": 10, "MAXCHECK": 100},
    {"DAMPLIMIT": 0.01},
    {"CHECKFREQ": 10, "MAXCHECK": 100, "DAMPLIMIT": 0.01},
)


def with_options(model: Model, options: Mapping[str, float]) -> Model:
    text = model.text.copy()
    for name, value in options.items():
        text.set_option("OPTIONS", name, value)
    return replace(model, text=text)


def steadying_options(model: Model, plan: Plan) -> Mapping[str, float]:
    """None, unless with this plan some step does not balance and a remedy does better."""

    def trouble(options: Mapping[str, float]) -> tuple[int, float]:
        text = with_options(model, options).with_plan(plan).undrawn()
        with Project(text.to_bytes(), text.encoding) as project:
            steps = [
                (ok, project.get("getstatistic", "d", en.ITERATIONS)) for _, ok in project.steps()
            ]
        return sum(not ok for ok, _ in steps), sum(trials for _, trials in steps)

    if not (own := trouble({})[0]):
        return {}
    found, remedy = min(
        ((trouble(options), options) for options in _REMEDIES), key=lambda pair: pair[0]
    )
    return remedy if found[0] < own else {}
