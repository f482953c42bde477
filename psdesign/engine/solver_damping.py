"""Solver options for a network whose valves keep EPANET from settling when pumps switch."""

from collections.abc import Mapping
from itertools import islice

from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.inputs.inp.text import InpText
from psdesign.units import Units

_MANY_LINKS = 200
_HEAD_ERROR_M = 0.1
_TRIAL_WORK = 1_000_000  # steps times links, for each set of options
# These change how EPANET gets to a solution, and not the solution.
_REMEDIES: tuple[dict[str, float], ...] = (
    {"CHECKFREQ": 10, "MAXCHECK": 100},
    {"DAMPLIMIT": 0.01},
    {"CHECKFREQ": 10, "MAXCHECK": 100, "DAMPLIMIT": 0.01},
    {"CHECKFREQ": 10, "MAXCHECK": 100, "TRIALS": 500},
)


def with_options(text: InpText, options: Mapping[str, float]) -> InpText:
    """A copy with these [OPTIONS] set."""
    changed = text.copy()
    for name, value in options.items():
        changed.set_option("OPTIONS", name, value)
    return changed


def damping_options(text: InpText, links: int, units: Units) -> Mapping[str, float]:
    """The options with which this model has the fewest steps that do not balance; often none.

    EPANET's accuracy is a share of all the flows together, so in a large network a small pump can
    be left far from its curve. A limit on the head error prevents that, where it can be met.
    """

    def trouble(options: Mapping[str, float]) -> tuple[int, float]:
        with Project(
            with_options(text, options).without_drawing().to_bytes(), text.encoding
        ) as project:
            tried = islice(project.steps(), _TRIAL_WORK // links + 1)
            steps = [(ok, project.get("getstatistic", "d", en.ITERATIONS)) for _, ok in tried]
        return sum(not ok for ok, _ in steps), sum(trials for _, trials in steps)

    bases: list[dict[str, float]] = [{}]
    if links > _MANY_LINKS:
        bases.insert(0, {"HEADERROR": round(_HEAD_ERROR_M / units.size("length"), 2)})
    tried = []
    for base in bases:
        if not (found := trouble(base))[0]:
            return base
        remedies = [(trouble(base | remedy), base | remedy) for remedy in _REMEDIES]
        tried += [(found, base), min(remedies, key=lambda pair: pair[0])]
        if not tried[-1][0][0]:
            break
    return min(tried, key=lambda pair: pair[0][0])[1]
