"""Why no design is feasible, in an engineer's words."""

import json
import math

import numpy as np

from psdesign.design.grid import Grid
from psdesign.design.problem import Design, Problem, Slot
from psdesign.design.shortlist import Domain, Shortlist, whole_domain
from psdesign.design.table import cell_costs, cells_of, cheapest
from psdesign.errors import some
from psdesign.hydraulics.setpoint import Setpoints, settle_heads
from psdesign.hydraulics.system import System
from psdesign.jit import Floats, Ints
from psdesign.maps.state_map import highest_lift_m
from psdesign.station.duty import Duty

_MOST_TRIED = 400


def explain_infeasible(grid: Grid, *, searched_all: bool) -> str:
    problem, table = grid.problem, grid.table
    domain = whole_domain(problem)
    floors = map(Shortlist(problem, table, domain, 1).floors, range(problem.stations))
    totals = sum(floors, table.side_cost)
    least, cells = cheapest(totals, table.start)
    if np.isinf(least).any():
        return "No design is feasible. " + _worst_slot(grid, np.isinf(least), domain)
    if not searched_all:
        return (
            "No feasible design was found before the search stopped, though every period can be "
            "met by some pumps. Allow more time, or use --method exact."
        )
    power = (table.duties[:, cells, 0] * table.duties[:, cells, 1].clip(0)).sum(axis=0)
    ends = [
        f"{problem.when(problem.slots[i])} needs {_duties(problem, table.duties[:, cells[i]])}"
        for i in (power.argmax(), np.where(power > 0, power, np.inf).argmin())
    ]
    return (
        f"No design is feasible{_on(grid)}. Each period can be met by some pumps, but no one set "
        f"covers them all: {ends[0]}, and {ends[1]}. Raise max_duty, widen flow_range, lower "
        "min_speed, or add models to the catalog."
    )


def explain_design(grid: Grid, design: Design) -> str:
    """Why the user's own pumps will not do."""
    least, _ = cheapest(cell_costs(grid.problem.kit, grid.table, design), grid.table.start)
    domain = [np.array([option]) for option in design]
    return "These pumps cannot do the job. " + _worst_slot(grid, np.isinf(least), domain)


def _on(grid: Grid) -> str:
    if len(grid.maps.splits) == 1:
        return ""
    if not grid.maps.complete:
        return " on the sampled splits"
    return f" with splits in steps of {100 / grid.maps.steps:.3g}%"


def _duties(problem: Problem, duties: Floats) -> str:
    units = problem.system.network.units
    return some(
        f"{units.show(flow, 'flow')} at {units.show(lift, 'length')} from {name}"
        for name, (flow, lift, _) in zip(problem.options.stations, duties, strict=True)
        if flow > 0
    )


def _worst_slot(grid: Grid, failing: np.ndarray, domain: Domain) -> str:
    problem = grid.problem
    slots = [slot for slot, fails in zip(problem.slots, failing, strict=True) if fails]
    slot = max(slots or problem.slots, key=lambda slot: slot.period.demand_lps)
    units, points = problem.system.network.units, grid.maps.states[slot.state].points
    others = f" (the worst of {len(slots)} such periods)" if len(slots) > 1 else ""
    head = (
        f"At {problem.when(slot)}{others}, with a demand of "
        f"{units.show(slot.period.demand_lps, 'flow')}, "
    )
    lifts = np.where(grid.maps.states[slot.state].solved, highest_lift_m(points), np.inf)
    if np.isinf(lifts).all():
        return head + (
            f"EPANET finds no solution for any split{_on(grid)}. Look for closed pipes, check "
            "valves or control valves that cut a source off, and run the model in EPANET."
        )
    if not (points.breach_m <= 0).any():
        row = np.lexsort((lifts, np.round(points.breach_m, 1), np.isinf(lifts)))[0]
        return head + explain_breach(problem.system, slot.state, grid.maps.shares[row])
    rows = np.flatnonzero(np.isfinite(cells_of(slot, points)[1]))
    if not len(rows):
        out, stations = slot.scenario.out_of_service, problem.options.stations

        limits = some(
            f"{name} {units.show(low, 'flow')} to "
            + (units.show(high, "flow") if high < math.inf else "any")
            for s, (name, low, high) in enumerate(
                zip(stations, slot.terms.least_flow, slot.terms.most_flow, strict=True)
            )
            if s != out and (low > 0 or high < math.inf)
        )
        if out is not None and not (points.flow_lps[points.breach_m <= 0, out] <= 0).any():
            return head + (
                f"the other stations cannot supply the demand without {stations[out]}. Leave it "
                "out of out_of_service, or add a source."
            )

        return head + (
            f"no split that holds the pressures{_on(grid)} keeps within the stations' flow limits "
            f"({limits}). Widen min_flow or max_flow, or add a source."
        )
    return head + _nearest_miss(problem, slot, points[rows], domain)


def explain_breach(system: System, state: int, shares: Floats) -> str:
    """Which pressure limit this split breaks, whatever the pumps are."""
    solver, network = system.solver(state), system.network
    columns, values = solver.columns, solver.solve(shares[None])[0][0]
    if np.isnan(values[0]):
        return "EPANET does not settle on a solution. Look for valves that work against each other."
    rise, worst = np.empty(columns.zones), np.empty(columns.zones, np.int64)
    settle_heads(values, columns, 1.0, not solver.model.find_root, rise, worst)
    heads = (values[: len(columns.node)] + np.append(rise, 0)[columns.zone])[: network.junctions]
    lack = columns.least_head_m[: len(heads)] - heads
    excess = heads - columns.most_head_m[: len(heads)]

    def pressure(head_m: float, node: int) -> str:
        return network.units.show(head_m - network.elevation_m[node], "pressure")

    if len(short := np.flatnonzero(lack > 0.005)):
        node, names = int(lack.argmax()), [network.node_ids[n] for n in short]
        why = (
            "is on a suction side"
            if columns.zone[node] < 0
            else "lies behind a valve that limits it"
        )
        listed = json.dumps([*system.study.keys.ignore_junctions, *names[:200]], ensure_ascii=False)
        return (
            f"no station can bring junction {some(names)} to pressure: {network.node_ids[node]} "
            f"{why}, and gets {pressure(heads[node], node)} of the "
            f"{pressure(columns.least_head_m[node], node)} required. Mend the model, or put this "
            f"line at the top of the study: ignore_junctions = {listed}"
        )
    node = int(excess.argmax())
    critical = network.node_ids[worst[max(columns.zone[node], 0)]]
    return (
        f"giving junction {critical} its pressure puts {pressure(heads[node], node)} on junction "
        f"{network.node_ids[node]}, over its limit of {pressure(columns.most_head_m[node], node)}, "
        "at the best split. Raise that limit, or add a PRV or a booster to the model."
    )


def _capacity_lps(problem: Problem, slot: Slot, options: Ints, lift_m: Floats) -> Floats:
    """The most that any of these options delivers at each lift."""
    kit = problem.kit
    counts = np.zeros(len(kit.curves))
    np.maximum.at(counts, kit.model[options], kit.fixed[options] + kit.variable[options])
    h0, a, best_flow = kit.curves[:, [0, 1, 4]].T
    each = np.sqrt((h0 - lift_m[:, None]).clip(0) / a)
    each = np.where(each < slot.terms.rules.least_flow * best_flow, 0, each)
    return np.asarray(
        (counts * np.minimum(each, slot.terms.rules.most_flow * best_flow)).max(axis=1)
    )


def _nearest_miss(problem: Problem, slot: Slot, points: Setpoints, domain: Domain) -> str:
    pumped = (points.flow_lps > 0) & (points.lift_m > 0)
    unbuilt = np.array([not own.any() for own in domain])
    points = points[
        np.lexsort((highest_lift_m(points), (pumped & unbuilt).sum(axis=1)))[:_MOST_TRIED]
    ]
    pumped = (points.flow_lps > 0) & (points.lift_m > 0)
    capacity = np.array(
        [_capacity_lps(problem, slot, own, points.lift_m[:, s]) for s, own in enumerate(domain)]
    ).T
    row = int(np.argmin((pumped * (points.flow_lps - capacity).clip(0)).sum(axis=1).round(6)))
    units, kit = problem.system.network.units, problem.kit
    duties = cells_of(slot, points[row : row + 1])[0][:, 0]

    def can(station: int, duty: Duty) -> bool:
        runs = (problem.options.meet(o, slot.terms.rules, duty) for o in domain[station])
        return any(run.electric_kw < math.inf for run in runs)

    s = next((s for s in range(len(domain)) if not can(s, Duty(*duties[s]))), 0)
    duty, name = Duty(*duties[s]), problem.options.stations[s]
    models = [
        problem.options.catalog.models[m] for m in np.unique(kit.model[domain[s][domain[s] > 0]])
    ]
    strongest = max(models, key=lambda model: model.h0, default=None)
    if strongest is None:
        offer = "That site is not built. Give it pumps."
    elif duty.lift_m >= strongest.h0:
        offer = (
            f"The highest shut-off head on offer there is {units.show(strongest.h0, 'length')} "
            f"({strongest.name}). Add stronger models, lower min_pressure, or check the suction "
            "level."
        )
    elif duty.flow_lps > capacity[row, s]:
        offer = (
            f"At that lift the pumps on offer give at most {units.show(capacity[row, s], 'flow')} "
            "together. Add larger models, or more duty pumps (max_duty)."
        )
    elif can(s, duty._replace(npsh_m=math.inf)):
        offer = (
            "Every pump on offer that can do so needs more NPSH than the "
            f"{units.show(duty.npsh_m, 'length')} left after the margin. Lower pump_elevation, or "
            "add models that need less."
        )
    else:
        rules = slot.terms.rules
        offer = (
            f"No pump on offer runs there within {rules.least_flow:.0%} to {rules.most_flow:.0%} "
            "of its best-efficiency flow. Add smaller models, widen flow_range, or lower min_speed."
        )
    split = f" at the nearest split ({_duties(problem, duties)})" if pumped[row].sum() > 1 else ""
    return (
        f"station {name} must lift {units.show(duty.flow_lps, 'flow')} by "
        f"{units.show(duty.lift_m, 'length')} to hold the pressure at junction "
        f"{problem.system.network.node_ids[points.critical[row, s]]}{split}. {offer}"
    )
