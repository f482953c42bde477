"""The conventional design, to set beside the optimum: constant head, sized for the peak."""

import math
from dataclasses import replace

import numpy as np

from psdesign.design.bounds import energy_matrix
from psdesign.design.problem import Problem, Solution
from psdesign.design.shortlist import whole_domain
from psdesign.design.table import annual_cost, cells_of, fixed_table
from psdesign.hydraulics.setpoint import Setpoints
from psdesign.maps.sampling import solve_all
from psdesign.work import Work


def conventional(problem: Problem, best: Solution, work: Work) -> tuple[Solution | None, int]:
    """The baseline, if any pumps can run that way; and the solves that it took.

    Each station keeps its share of the peak all day, and holds the discharge head that its hardest
    period needs. It gets the cheapest pumps for that way of running, so the saving is not
    flattered.
    """
    slots = problem.slots
    daily = np.array([slot.hours > 0 for slot in slots])
    peak = int(np.argmax(daily * [slot.period.demand_lps for slot in slots]))
    groups = problem.system.groups({slot.state: 0 for slot in slots if slot.hours > 0})
    parts = work.map(solve_all, [(group, best.shares[peak : peak + 1]) for group in groups])
    by_state = {
        member.state: found.points
        for group, part in zip(groups, parts, strict=True)
        for member, found in zip(group.members, part.maps, strict=True)
    }
    shares, points = best.shares.copy(), best.points[np.arange(len(slots))]
    for index in np.flatnonzero(daily):
        steady = by_state[slots[index].state]
        if np.isfinite(cells_of(slots[index], steady)[1][0]):  # else that split breaks a limit
            shares[index], points[index : index + 1] = best.shares[peak], steady
    solves = sum(part.solves for part in parts)
    held = _held(problem, daily, shares, points) or _held(problem, daily, best.shares, best.points)
    return held, solves


def _held(
    problem: Problem, daily: np.ndarray, shares: np.ndarray, points: Setpoints
) -> Solution | None:
    slots, kit = problem.slots, problem.kit
    supplying = daily[:, None] & (points.flow_lps > 0)
    head_m = np.where(supplying, points.lift_m + points.suction_m, -np.inf).max(axis=0)
    points = replace(points, lift_m=np.where(supplying, head_m - points.suction_m, points.lift_m))
    table = fixed_table(slots, points)
    design = tuple(
        int(own[np.argmin(energy_matrix(kit, table, s, own).sum(axis=1) + kit.yearly[s, own])])
        for s, own in enumerate(whole_domain(problem))
    )
    cost = annual_cost(kit, table, design)
    return Solution(design, shares, points, cost) if cost < math.inf else None
