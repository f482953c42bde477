"""System curves for direct supply: each station's lift as a scenario's whole demand is scaled."""

from dataclasses import replace

import numpy as np

from psdesign.design.direct.problem import DirectProblem, Solution
from psdesign.design.search import Traced
from psdesign.jit import Floats
from psdesign.simulation.setpoint import Setpoints, setpoints
from psdesign.simulation.setpoint_solver import Session, StateSolver

_SCALES = (1.5, 1.25, 1.0, 0.8, 0.6, 0.4, 0.2, 1e-3)  # of the demand at the peak
_MAX_SCENARIOS = 12  # of those that differ in more than the size of the demand


def trace_curves(problem: DirectProblem, solution: Solution) -> list[list[Traced]]:
    """By station: a curve through the peak of each kind of scenario, at the design's own split."""
    peaks: dict[object, int] = {}
    by_demand = np.argsort([-each.period.demand_lps for each in problem.rep_periods], kind="stable")
    for index in by_demand.tolist():
        scenario = problem.rep_periods[index].scenario
        kind = scenario.timeline, scenario.fire, scenario.out_of_service, scenario.min_pressure_m
        if not scenario.is_probe:
            peaks.setdefault(kind, index)
    curves: list[list[Traced]] = [[] for _ in range(problem.stations)]
    with Session() as session:
        for index in list(peaks.values())[:_MAX_SCENARIOS]:
            rep_period = problem.rep_periods[index]
            solver = replace(problem.system.solver(rep_period.state), session=session)
            points = Setpoints.join([_scaled(solver, solution.shares[index], s) for s in _SCALES])
            for station, traced in enumerate(curves):
                flows, lifts = points.flow_lps[::-1, station], points.lift_m[::-1, station]
                if (known := np.isfinite(lifts) & (flows > 0)).sum() > 1:
                    traced.append(Traced(rep_period.scenario.name, flows[known], lifts[known]))
    return curves


def _scaled(solver: StateSolver, shares: Floats, scale: float) -> Setpoints:
    state = solver.state
    fire = state.fire and replace(state.fire, flow_lps=scale * state.fire.flow_lps)
    state = replace(state, factor=scale * state.factor, fire=fire)
    solver = replace(solver, state=state, supply_lps=scale * solver.supply_lps)
    values = solver.solve(shares[None])[0]
    return setpoints(values, shares[None], solver.columns, shift=not solver.model.find_root)
