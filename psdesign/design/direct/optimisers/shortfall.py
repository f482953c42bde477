"""How far a split is from being feasible: the measure that leads a search towards one that is.

A shortfall is the worst of the limits' violations, each as a share of the limit's size. It is
negative where every limit is met with room to spare. It takes running pumps to share the flow
equally, so it only guides: whether pumps can meet a duty is always left to `meet_duty`.
"""

import math

import numpy as np

from psdesign.design.direct.optimisers.shortlist import Domain
from psdesign.design.direct.problem import DirectProblem, RepresentativePeriod
from psdesign.design.direct.split_table import cells_of, duty_at
from psdesign.jit import Flags, Floats, Ints, kernel, loop
from psdesign.pumps.curve import PumpCurve, curve_at, head_m, npsh_required_m, speed_for_duty
from psdesign.simulation.setpoint import Setpoints
from psdesign.station.operation.duty import Duty, OperatingLimits, max_flow, min_flow, needs_pumping
from psdesign.station.operation.running import MODEL

_USUAL_HEAD_M = 50.0  # the size by which a violation in metres becomes a share
_BLOCKED = 1e6  # worse than any split that has a setpoint


@loop
def _pump_shortfall(curve: PumpCurve, rules: OperatingLimits, has_drive: bool, duty: Duty) -> float:
    """One running pump's worst relative violation of its head, flow range and NPSH."""
    flow, lift, speed = duty.flow_lps, duty.lift_m, 1.0
    overload = flow / (max_flow(curve, rules) * curve.bep_flow)
    least = min_flow(curve, rules)
    if has_drive:
        speed = speed_for_duty(curve, flow, lift)
        speed = min(max(speed, rules.min_speed, overload), 1.0)
    return max(
        (lift - head_m(curve, flow, 1.0)) / _USUAL_HEAD_M,
        overload - 1,
        least - flow / (curve.bep_flow * speed) if least else -math.inf,
        (npsh_required_m(curve, flow, speed) - duty.npsh_m) / _USUAL_HEAD_M,
    )


@kernel
def _station_shortfalls(
    curves: Floats,
    counts: Ints,
    drives: Flags,
    rules: OperatingLimits,
    duties: Floats,
    total_lps: float,
) -> Floats:
    """For each duty, a station's minimum shortfall over models and numbers of running pumps.

    `counts` and `drives` are by model: its maximum of duty pumps, and whether it may have a drive.
    """
    shortfalls = np.empty(len(duties))
    shortfalls.fill(-math.inf)
    for row in range(len(duties)):
        duty = duty_at(duties, row)
        if not needs_pumping(duty):
            continue
        min_shortfall = math.inf
        for model in range(len(curves)):
            for count in range(1, counts[model] + 1):
                pump_duty = Duty(duty.flow_lps / count, duty.lift_m, duty.npsh_m)
                curve = curve_at(curves, model)
                min_shortfall = min(
                    min_shortfall, _pump_shortfall(curve, rules, drives[model], pump_duty)
                )
        if min_shortfall == math.inf:  # the site is not built, so its flow or its lift must go
            min_shortfall = min(duty.flow_lps / total_lps, duty.lift_m / _USUAL_HEAD_M)
        shortfalls[row] = min_shortfall
    return shortfalls


def max_duty_pumps(problem: DirectProblem, options: Ints) -> Ints:
    """For each model, the most duty pumps, of all groups, in any of these options that has it."""
    table, counts = problem.options, np.zeros(len(problem.options.curves) + 1, np.int64)
    duty = table.fixed[options] + table.variable[options]
    np.maximum.at(counts, table.members[options, -1, :, MODEL], duty[:, None])
    return counts[:-1]  # the last is for the groups that are absent


def shortfalls(
    problem: DirectProblem, rep_period: RepresentativePeriod, points: Setpoints, domain: Domain
) -> Floats:
    """Each row's shortfall with the pumps of the domain that suit it best; infinite if unknown."""
    arrays, terms, flows = problem.arrays, rep_period.terms, points.flow_lps
    demand_lps = max(rep_period.period.demand_lps, 1e-9)
    flow_violation = np.where(
        flows > 0, np.maximum(flows - terms.max_flow, terms.min_flow - flows), -1
    )
    has_limit = (terms.min_flow > 0) | np.isfinite(terms.max_flow)
    parts = [points.violation_m / _USUAL_HEAD_M, *(flow_violation / demand_lps).T[has_limit]]
    for options, duties in zip(domain, cells_of(rep_period, points)[0], strict=True):
        drives = max_duty_pumps(problem, options[problem.options.variable[options] > 0]) > 0
        counts = max_duty_pumps(problem, options)
        duties = np.ascontiguousarray(duties)
        parts.append(
            _station_shortfalls(arrays.curves, counts, drives, terms.rules, duties, demand_lps)
        )
    return np.where(
        np.isnan(points.lift_m[:, 0]), _BLOCKED + points.violation_m, np.max(parts, axis=0)
    )
