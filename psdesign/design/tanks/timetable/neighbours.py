"""Neighbours: pumps much like a candidate's own, which are tried on a copy of its timetable.

The quick estimate can misjudge options that differ so little, so these are run whatever it says.
"""

import numpy as np

from psdesign.design.tanks.timetable.problem import Candidate, TimetableProblem, speeds_of_counts
from psdesign.jit import Floats, Ints
from psdesign.station.choices.options import NOT_BUILT

_PER_PUMP, _PER_DRIVE = 0.25, 0.1  # one more or fewer is as far as these shares of flow or head


def nearest_options(problem: TimetableProblem, station: int, option: int) -> Ints:
    """The other options that can serve there, the most alike first."""
    options = problem.options
    others = np.setdiff1d(
        np.flatnonzero(problem.serving[station] & options.is_plain), [NOT_BUILT, option]
    )
    duty = options.fixed + options.variable
    flow = options.summed(options.bep_flow_lps, np.arange(len(duty)))
    head = options.top_head_m
    distance = (
        np.abs(np.log(flow[others] / flow[option]))
        + np.abs(np.log(head[others] / head[option]))
        + _PER_PUMP * np.abs(duty[others] - duty[option])
        + _PER_DRIVE * np.abs(options.variable[others] - options.variable[option])
    )
    return others[np.argsort(distance, kind="stable")]


def copied_hours(
    problem: TimetableProblem, candidate: Candidate, station: int, option: int
) -> list[Floats]:
    """A station's timetable in each scenario, adapted from the candidate's to another option.

    In each hour the same share of the pumps runs, with the drives at the same shut-off head.
    """
    options, models, tables = problem.options, problem.options.catalog.models, []
    heads = [
        models[options.model[each]].shutoff_head_m for each in (candidate.design[station], option)
    ]
    for scored, columns in zip(candidate.scored, candidate.columns, strict=True):
        speeds = scored.timetable.speeds[:, columns[station]]
        on = (speeds > 0).sum(axis=1)
        duty = options.fixed[option] + options.variable[option]
        running = np.ceil(on * duty / max(speeds.shape[1], 1))
        variable = np.minimum(running, options.variable[option])
        speed = speeds.sum(axis=1) / on.clip(1) * np.sqrt(heads[0] / heads[1])
        counts = np.column_stack([running - variable, variable, speed])
        tables.append(speeds_of_counts(counts, options.groups(option)))
    return tables
