"""Why no design is feasible, or why none was found, in an engineer's words."""

import math
from dataclasses import replace

import numpy as np

from psdesign.design.direct.diagnosis.available_flow import available_fire_flow_lps, settled_heads_m
from psdesign.design.direct.diagnosis.bottleneck import explain_blockage, find_bottleneck
from psdesign.design.direct.diagnosis.impossibility import (
    capacity_lps,
    failing_periods,
    find_impossibility,
    fixed_duties,
    outage_reason,
    unservable_stations,
    worst_first,
)
from psdesign.design.direct.diagnosis.pressure_faults import advise_booster, explain_pressures
from psdesign.design.direct.grid import SplitGrid
from psdesign.design.direct.maps.build import grid_steps
from psdesign.design.direct.maps.state_map import highest_lift_m
from psdesign.design.direct.optimisers.shortfall import max_duty_pumps, shortfalls
from psdesign.design.direct.optimisers.shortlist import Domain, least_cell_costs, whole_domain
from psdesign.design.direct.output.claim import describe_grid
from psdesign.design.direct.problem import DirectProblem, RepresentativePeriod
from psdesign.design.direct.split_table import cells_of, cheapest
from psdesign.errors import InfeasibleError, some
from psdesign.jit import Flags, Floats
from psdesign.network.controls.refusals import refusal
from psdesign.simulation.direct_system import DirectSystem
from psdesign.simulation.setpoint import Setpoints
from psdesign.station.choices.options import Design
from psdesign.station.operation.duty import Duty
from psdesign.station.operation.running import MAX_GROUPS
from psdesign.work import OutOfTime

# The available fire flow is searched for on this many splits that are nearest to feasible, and as
# many again from all over the maps, since a smaller fire may be best shared in another way.
_FIRE_SPLITS = 24
_WORKING_HEAD = 0.75  # of its shut-off head, that a pump gives near its best efficiency


def out_of_time(grid: SplitGrid) -> InfeasibleError:
    """The error to raise where the search was stopped with no design, and no cause is known."""
    return InfeasibleError(
        f"No feasible design was found. {grid.work.clock.stopped_by} stopped the search, which "
        "does not show that there is none. Allow more time, or offer fewer models."
    )


def explain_infeasible(
    grid: SplitGrid, *, searched_all: bool, all_mixes: bool = True
) -> InfeasibleError:
    """The error to raise where there is no design.

    `searched_all` says that every design was ruled out on the mapped splits. `all_mixes` is false
    where stations may mix models, and only some of the mixes are among the options.
    """
    try:
        return _explain_infeasible(grid, searched_all, all_mixes)
    except OutOfTime:
        return out_of_time(grid)


def _explain_infeasible(grid: SplitGrid, searched_all: bool, all_mixes: bool) -> InfeasibleError:
    domain, clock = whole_domain(grid.problem), grid.work.clock
    if not all_mixes:
        why = _explain_no_common_design(grid)
        lead = "No feasible design was found, with one model in a station or in a search of mixes."
        return InfeasibleError(f"{lead} {why}", "none found")
    failing = failing_periods(grid, domain)
    if impossibility := find_impossibility(grid, domain, failing):
        why = (
            _explain_period(grid, impossibility.rep_period, failing, domain, impossibility.reason)
            if impossibility.rep_period
            else _explain_no_common_design(grid)
        )
        return refusal(
            grid.problem.system.network, grid.problem.system.layout, "No design is feasible.", why
        )
    if failing.any():
        why = _explain_period(grid, worst_first(grid.problem, failing)[0], failing, domain)
    elif searched_all:
        why = _explain_no_common_design(grid)
    else:
        cure = "Allow more time" if clock.expired else "Use --method exact"
        why = f"Every period can be met by some pumps, but not every design was tried. {cure}."
    return InfeasibleError(
        f"No feasible design was found. {why} {_describe_search(grid)}", "none found"
    )


def explain_design(grid: SplitGrid, design: Design) -> InfeasibleError:
    """The error to raise where no way was found to run the user's own pumps."""
    domain = [np.array([option]) for option in design]
    failing = failing_periods(grid, domain)
    if (impossibility := find_impossibility(grid, domain, failing)) and impossibility.rep_period:
        why = _explain_period(grid, impossibility.rep_period, failing, domain, impossibility.reason)
        return refusal(
            grid.problem.system.network,
            grid.problem.system.layout,
            "These pumps cannot do the job.",
            why,
        )
    parts = ["No way was found for these pumps to do the job."]
    parts += [
        _explain_period(grid, rep_period, failing, domain)
        for rep_period in worst_first(grid.problem, failing)[:1]
    ]
    return InfeasibleError(" ".join([*parts, _describe_search(grid)]), "none found")


def _describe_search(grid: SplitGrid) -> str:
    """What was searched, where that does not show that nothing is feasible."""
    if len(grid.maps.splits) == 1:
        return "That does not show that there is no solution."
    steps = grid_steps(grid.problem.system)
    tried = describe_grid(grid.problem.system, steps) if steps else "a sample of the flow splits"
    if grid.work.clock.expired:
        return f"The search, on {tried}, was stopped before it ended."
    unbalanced = grid.unknown_splits()[0]
    return (
        f"The search tried {tried}, and others between them. That does not rule out all others."
        + (f" EPANET could not balance {unbalanced:,} of those tried." if unbalanced else "")
    )


def _explain_no_common_design(grid: SplitGrid) -> str:
    """Say that no one design meets every period, naming the heaviest and lightest duties."""
    problem, table = grid.problem, grid.table
    if len(grid.maps.splits) > 1 and (stuck := unservable_stations(grid, whole_domain(problem))):
        return _explain_unservable(grid, stuck[0])
    costs = least_cell_costs(problem, table, whole_domain(problem), grid.work)
    cells = cheapest(costs, table.start)[1]
    power = (table.duties[:, cells, 0] * table.duties[:, cells, 1].clip(0)).sum(axis=0)
    extremes = [
        f"{problem.when(problem.rep_periods[i])} needs "
        f"{_describe_duties(problem, table.duties[:, cells[i]])}"
        for i in (power.argmax(), np.where(power > 0, power, np.inf).argmin())
    ]
    among = "" if len(grid.maps.splits) == 1 else " at the splits tried"
    limit = problem.options.study.keys.pumps.max_models
    counts = "max_models or max_duty" if limit and limit < MAX_GROUPS else "max_duty"
    return (
        f"Each period can be met by some pumps, but{among} no one set covers them all: "
        f"{extremes[0]}, and {extremes[1]}. Raise {counts}, widen flow_range, lower min_speed, or "
        "add models to the catalog."
    )


def _explain_unservable(grid: SplitGrid, station: int) -> str:
    """Name the heaviest and the lightest of the duties that no split can take off a station."""
    problem, fixed, show = grid.problem, fixed_duties(grid), grid.problem.system.network.units.show
    flow, lift = fixed.duties[station, :, :2].T
    power = flow * lift.clip(0)
    extremes = (
        f"{show(flow[i], 'flow')} at {show(lift[i], 'length')} at "
        f"{problem.when(problem.rep_periods[fixed.rep_period[i]])}"
        for i in dict.fromkeys([power.argmax(), np.where(power > 0, power, np.inf).argmin()])
    )
    is_well = problem.options.premises[station].riser_m is not None
    return (
        f"Station {problem.options.stations[station]} alone must give {', and '.join(extremes)}, "
        "and no one set of its pumps covers all such duties. "
        + ("A well has room for one pump: add another source" if is_well else "Raise max_duty")
        + ", widen flow_range, lower min_speed, or add models to the catalog."
    )


def _describe_duties(problem: DirectProblem, duties: Floats) -> str:
    """The supplying stations' flows and lifts, in words. `duties` is [station, 3]."""
    units = problem.system.network.units
    return some(
        f"{units.show(flow, 'flow')} at {units.show(lift, 'length')} from {name}"
        for name, (flow, lift, _) in zip(problem.options.stations, duties, strict=True)
        if flow > 0
    )


def _explain_period(
    grid: SplitGrid,
    rep_period: RepresentativePeriod,
    failing: Flags,
    domain: Domain,
    reason: str | None = None,
) -> str:
    """Name a failing period and say why it fails: for `reason`, or as its best split shows."""
    problem, count = grid.problem, int(failing.sum())
    others = f" (the worst of {count} such periods)" if count > 1 else ""
    demand = problem.system.network.units.show(rep_period.period.demand_lps, "flow")
    why = reason or _explain_nearest_split(grid, rep_period, domain)
    if rep_period.scenario.fire:
        why += _fire_flow_with_pumps(grid, rep_period, domain)
    else:
        why += _booster_for_lack_of_head(grid, rep_period)
    return f"At {problem.when(rep_period)}{others}, with a demand of {demand}, {why}"


def _booster_for_lack_of_head(grid: SplitGrid, rep_period: RepresentativePeriod) -> str:
    """Where no pump on offer gives the lift of any split: where a booster would give the rest."""
    system, points = grid.problem.system, grid.maps.states[rep_period.state].points
    lifts_m = np.where(points.violation_m <= 0, highest_lift_m(points), np.inf)
    lack_m = lifts_m.min() - _WORKING_HEAD * grid.max_lift_m.max()
    if not grid.max_lift_m.max() < lifts_m.min() < np.inf:
        return ""
    solver = system.solver(rep_period.state)
    settled = settled_heads_m(solver, grid.maps.shares[lifts_m.argmin()])
    lowered_m = settled and settled[0] - lack_m * (solver.columns.zone >= 0)
    return "" if lowered_m is None else advise_booster(system, rep_period.state, lowered_m)


def _explain_nearest_split(
    grid: SplitGrid, rep_period: RepresentativePeriod, domain: Domain
) -> str:
    """What stops a period's best split: an outage, the hydraulics, the pumps or a flow limit."""
    problem, state = grid.problem, grid.maps.states[rep_period.state]
    points, out = state.points, rep_period.scenario.out_of_service
    possible = ~points.unknown
    if out is not None:
        if (points.violation_m <= 0).any() and not (
            points.violation_m[grid.maps.splits[:, out] == 0] <= 0
        ).any():
            return outage_reason(problem.options.stations[out])
        possible &= grid.maps.splits[:, out] == 0
    if not possible.any():
        return (
            "EPANET does not settle on a solution. Look for control valves or pressure switches "
            "that work against each other, and run the model in EPANET."
        )
    if not (points.violation_m[possible] <= 0).any():
        lifts = highest_lift_m(points)
        row = np.lexsort((lifts, np.round(points.violation_m, 1), ~state.solved, ~possible))[0]
        return _explain_split(problem.system, rep_period.state, grid.maps.shares[row])
    rows = np.flatnonzero(np.isfinite(cells_of(rep_period, points)[1]))
    if len(rows):
        return _explain_unmet_duty(problem, rep_period, points[rows], domain)
    units, terms = problem.system.network.units, rep_period.terms
    limits = some(
        f"{name} {units.show(low, 'flow')} to "
        + (units.show(high, "flow") if high < math.inf else "any")
        for s, (name, low, high) in enumerate(
            zip(problem.options.stations, terms.min_flow, terms.max_flow, strict=True)
        )
        if s != out and (low > 0 or high < math.inf)
    )
    return (
        f"no split that was found to hold the pressures keeps within the stations' flow limits "
        f"({limits}). Widen min_flow or max_flow, or add a source."
    )


def explain_violation(system: DirectSystem, state: int, shares: Floats) -> str:
    """Which link or pressure limit stops this split, whatever the pumps are."""
    everywhere = np.ones(len(shares), bool)
    why = find_bottleneck(system, state, everywhere) or _explain_split(system, state, shares)
    if system.library.states[state].fire:
        flow = available_fire_flow_lps(system, state, shares[None], lambda p: p.violation_m <= 0)
        why += _describe_fire_flow(system, state, flow, "with pumps strong enough")
    return why


def _explain_split(system: DirectSystem, state: int, shares: Floats) -> str:
    """Why a split cannot hold the pressures: a pressure limit, no convergence, or a blockage."""
    if settled := settled_heads_m(system.solver(state), shares):
        return explain_pressures(system, state, shares, *settled)
    (group,) = system.groups([state])
    if group.setpoints(group.solver.solve(shares[None])[0], shares[None])[0].unknown[0]:
        return "EPANET does not settle on a solution. Look for valves that work against each other."
    return explain_blockage(system, state, shares)


def _fire_flow_with_pumps(grid: SplitGrid, rep_period: RepresentativePeriod, domain: Domain) -> str:
    """A sentence on the fire flow that the domain's pumps can give; empty if that is all of it."""
    problem = grid.problem
    if not all(problem.options.is_plain[options].any() for options in domain):
        return ""  # a shortfall only guides where a station mixes models
    # A smaller fire is no reason for a pump to run under its minimum flow, so only capacity counts.
    rules = rep_period.terms.rules._replace(min_flow=0.0)
    terms = rep_period.terms._replace(rules=rules, min_flow=np.zeros(problem.stations))
    relaxed = replace(rep_period, terms=terms)
    split_shortfalls = shortfalls(
        problem, relaxed, grid.maps.states[rep_period.state].points, domain
    )
    if split_shortfalls.min() <= 0:
        return ""
    ranked = np.argsort(split_shortfalls, kind="stable")
    splits = grid.maps.shares[
        np.union1d(ranked[:_FIRE_SPLITS], ranked[:: len(split_shortfalls) // _FIRE_SPLITS + 1])
    ]
    flow = available_fire_flow_lps(
        problem.system,
        rep_period.state,
        splits,
        lambda p: shortfalls(problem, relaxed, p, domain) <= 0,
    )
    at_splits = ", at the splits tried" if len(splits) > 1 else ""
    return _describe_fire_flow(
        problem.system, rep_period.state, flow, f"from the pumps on offer{at_splits}"
    )


def _describe_fire_flow(
    system: DirectSystem, state: int, flow_lps: float | None, given: str
) -> str:
    """A sentence on the available and the required fire flow. `given` is its last clause."""
    fire, show = system.library.states[state].fire, system.network.units.show
    assert fire is not None
    name = system.network.node_ids[fire.junction]
    if flow_lps is None:
        return f" This case fails even with no fire flow at {name}."
    return (
        f" The fire flow available at {name} is {show(flow_lps, 'flow')} of the "
        f"{show(fire.flow_lps, 'flow')} required, with {show(fire.residual_m, 'pressure')} left "
        f"there, {given}."
    )


def _explain_unmet_duty(
    problem: DirectProblem, rep_period: RepresentativePeriod, points: Setpoints, domain: Domain
) -> str:
    """Say which station cannot meet its duty at the most nearly feasible of `points`, and why."""
    row = int(shortfalls(problem, rep_period, points, domain).argmin())
    pumped = (points.flow_lps[row] > 0) & (points.lift_m[row] > 0)
    units = problem.system.network.units
    duties = cells_of(rep_period, points[row : row + 1])[0][:, 0]

    def can_meet(station: int, duty: Duty) -> bool:
        runs = (
            problem.options.meet(o, rep_period.terms.rules, duty, rep_period.terms.stage)
            for o in domain[station]
        )
        return any(run.electric_kw < math.inf for run in runs)

    s = next((s for s in range(len(domain)) if not can_meet(s, Duty(*duties[s]))), 0)
    duty, name = Duty(*duties[s]), problem.options.stations[s]
    (capacity,) = capacity_lps(problem, rep_period, domain[s], np.array([duty.lift_m]))
    models = [
        problem.options.catalog.models[m]
        for m in np.flatnonzero(max_duty_pumps(problem, domain[s]))
    ]
    strongest = max(models, key=lambda model: model.shutoff_head_m, default=None)
    if strongest is None:
        offer = "That site is not built. Give it pumps."
    elif duty.lift_m >= strongest.shutoff_head_m:
        offer = (
            "The highest shut-off head on offer there is "
            f"{units.show(strongest.shutoff_head_m, 'length')} "
            f"({strongest.title}). Add stronger models, lower min_pressure, or check the suction "
            "level."
        )
    elif duty.flow_lps > capacity:
        offer = (
            f"At that lift the pumps on offer give at most {units.show(capacity, 'flow')} "
            "together. Add larger models, or more duty pumps (max_duty)."
        )
    elif can_meet(s, duty._replace(npsh_m=math.inf)):
        offer = (
            "Every pump on offer that can do so needs more NPSH than the "
            f"{units.show(duty.npsh_m, 'length')} left after the margin. Lower pump_elevation, or "
            "add models that need less."
        )
    else:
        rules = rep_period.terms.rules
        offer = (
            f"No pump on offer runs there within {rules.min_flow:z.0%} to {rules.max_flow:z.0%} "
            "of its best-efficiency flow. Add smaller models, widen flow_range, or lower min_speed."
        )
    split = (
        f" at the nearest split ({_describe_duties(problem, duties)})" if pumped.sum() > 1 else ""
    )
    return (
        f"station {name} must lift {units.show(duty.flow_lps, 'flow')} by "
        f"{units.show(duty.lift_m, 'length')} to hold the pressure at junction "
        f"{problem.system.network.node_ids[points.critical[row, s]]}{split}. {offer}"
    )
