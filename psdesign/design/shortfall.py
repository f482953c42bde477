"""How far a split is from being feasible: the measure that leads a search towards one that is.

A shortfall is the worst of the limits' violations, each as a share of the limit's size. It is
negative where every limit is met with room to spare. It takes running pumps to share the flow
equally, so it only guides: whether pumps can meet a duty is always left to `meet_duty`.
"""

import math

import numpy as np

from psdesign.design.problem import Problem, Slot
from psdesign.design.shortlist import Domain
from psdesign.design.table import cells_of, duty_at
from psdesign.hydraulics.setpoint import Setpoints
from psdesign.jit import Flags, Floats, Ints, kernel
from psdesign.station.duty import Duty, Rules, needs_pumping
from psdesign.station.pump import Curve, curve_at, head_m, npsh_required_m

_USUAL_HEAD_M = 50.0  # the size by which a violation in metres becomes a share
_BLOCKED = 1e6  # worse than any split that has a setpoint


@kernel
def _pump_shortfall(curve: Curve, rules: Rules, has_drive: bool, each: Duty) -> float:
    """For one running pump, whose duty is `each`."""
    flow, lift, speed = each.flow_lps, each.lift_m, 1.0
    overload = flow / (rules.most_flow * curve.best_flow)
    if has_drive:
        speed = math.sqrt((lift + curve.a * flow * flow) / curve.h0)
        speed = min(max(speed, rules.min_speed, overload), 1.0)
    return max(
        (lift - head_m(curve, flow, 1.0)) / _USUAL_HEAD_M,
        overload - 1,
        rules.least_flow - flow / (curve.best_flow * speed) if rules.least_flow else -math.inf,
        (npsh_required_m(curve, flow, speed) - each.npsh_m) / _USUAL_HEAD_M,
    )


@kernel
def _station_shortfalls(
    curves: Floats, counts: Ints, drives: Flags, rules: Rules, duties: Floats, total_lps: float
) -> Floats:
    """The least over the models, each with up to `counts` pumps running, for each duty."""
    shortfalls = np.full(len(duties), -math.inf)
    for row in range(len(duties)):
        duty = duty_at(duties, row)
        if not needs_pumping(duty):
            continue
        least = math.inf
        for model in range(len(curves)):
            for count in range(1, counts[model] + 1):
                each = Duty(duty.flow_lps / count, duty.lift_m, duty.npsh_m)
                curve = curve_at(curves, model)
                least = min(least, _pump_shortfall(curve, rules, drives[model], each))
        if least == math.inf:  # the site is not built, so its flow or its lift must go
            least = min(duty.flow_lps / total_lps, duty.lift_m / _USUAL_HEAD_M)
        shortfalls[row] = least
    return shortfalls


def most_duty_pumps(problem: Problem, options: Ints) -> Ints:
    """For each model, the most duty pumps that any of these options has."""
    kit = problem.kit
    counts = np.zeros(len(kit.curves), np.int64)
    np.maximum.at(counts, kit.model[options], kit.fixed[options] + kit.variable[options])
    return counts


def shortfalls(problem: Problem, slot: Slot, points: Setpoints, domain: Domain) -> Floats:
    """Each row's shortfall with the pumps of the domain that suit it best; infinite if unknown."""
    kit, terms, flows = problem.kit, slot.terms, points.flow_lps
    total = max(slot.period.demand_lps, 1e-9)
    limited = np.where(flows > 0, np.maximum(flows - terms.most_flow, terms.least_flow - flows), -1)
    binding = (terms.least_flow > 0) | np.isfinite(terms.most_flow)
    parts = [points.breach_m / _USUAL_HEAD_M, *(limited / total).T[binding]]
    for options, duties in zip(domain, cells_of(slot, points)[0], strict=True):
        drives = np.isin(np.arange(len(kit.curves)), kit.model[options[kit.variable[options] > 0]])
        counts = most_duty_pumps(problem, options)
        duties = np.ascontiguousarray(duties)
        parts.append(_station_shortfalls(kit.curves, counts, drives, terms.rules, duties, total))
    return np.where(
        np.isnan(points.lift_m[:, 0]), _BLOCKED + points.breach_m, np.max(parts, axis=0)
    )
