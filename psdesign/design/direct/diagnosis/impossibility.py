"""Arguments that a job is infeasible at every split, on the grid or off it.

Only these let psdesign say "infeasible". A search that ends empty-handed shows nothing.
"""

from typing import NamedTuple

import numpy as np

from psdesign.design.direct.diagnosis.bottleneck import find_bottleneck
from psdesign.design.direct.grid import SplitGrid
from psdesign.design.direct.optimisers.energies import energy_matrix
from psdesign.design.direct.optimisers.shortfall import max_duty_pumps
from psdesign.design.direct.optimisers.shortlist import Domain, least_cell_costs
from psdesign.design.direct.problem import DirectProblem, RepresentativePeriod
from psdesign.design.direct.split_table import SplitTable, cheapest, take_cells
from psdesign.errors import some
from psdesign.jit import Flags, Floats, Ints

_TOLERANCE = 1e-6  # so that rounding never makes a limit that is just met look broken


class Impossibility(NamedTuple):
    """Why no split will do. `reason` is in sentences that follow a description of the period."""

    rep_period: RepresentativePeriod | None  # None where no one design meets all the periods
    reason: str | None  # None where there is only one split, whose violations explain it


def failing_periods(grid: SplitGrid, domain: Domain) -> Flags:
    """For each representative period, whether no mapped split suits any pumps of the domain.

    May raise OutOfTime.
    """
    grid.rebuild()
    costs = least_cell_costs(grid.problem, grid.table, domain, grid.work)
    return np.isinf(cheapest(costs, grid.table.start)[0])


def worst_first(problem: DirectProblem, failing: Flags) -> list[RepresentativePeriod]:
    """The failing periods, highest demand first, but fires last: a failing day matters more."""
    rep_periods = [
        rep_period for rep_period, fails in zip(problem.rep_periods, failing, strict=True) if fails
    ]
    return sorted(
        rep_periods,
        key=lambda rep_period: (
            rep_period.scenario.fire is not None,
            -rep_period.period.demand_lps,
        ),
    )


def find_impossibility(grid: SplitGrid, domain: Domain, failing: Flags) -> Impossibility | None:
    """An argument that no design of the domain is feasible, if there is one."""
    problem = grid.problem
    for rep_period in worst_first(problem, failing):
        if reason := find_bottleneck(
            problem.system, rep_period.state, rep_period.terms.max_flow > 0
        ):
            return Impossibility(rep_period, reason)
        if _has_one_known_split(grid, rep_period):
            return Impossibility(rep_period, None)
        for zone in range(problem.system.layout.zones):
            if reason := _zone_out_of_reach(problem, rep_period, domain, zone):
                return Impossibility(rep_period, reason)
    return Impossibility(None, None) if unservable_stations(grid, domain) else None


def fixed_duties(grid: SplitGrid) -> SplitTable:
    """The cells of the periods in which the split leaves no choice, as in an outage."""
    is_fixed = np.array([_has_one_known_split(grid, each) for each in grid.problem.rep_periods])
    return take_cells(grid.table, np.flatnonzero(is_fixed[grid.table.rep_period]))


def unservable_stations(grid: SplitGrid, domain: Domain) -> list[int]:
    """Those with no option that meets all of the `fixed_duties`."""
    problem, fixed = grid.problem, fixed_duties(grid)
    return [
        station
        for station, options in enumerate(domain if len(fixed.row) else [])
        if np.isinf(energy_matrix(problem.arrays, fixed, station, options)).any(axis=1).all()
    ]


def _has_one_known_split(grid: SplitGrid, rep_period: RepresentativePeriod) -> bool:
    """Whether each zone has one station in service, and that split's solve settles the matter.

    In series it does so only if no pumps could hold the pressures, since a higher head in one zone
    changes what the next one's pumps must do.
    """
    zones, in_service = grid.problem.system.layout.site_zone, rep_period.terms.max_flow > 0
    if (np.bincount(zones, in_service) != 1).any():
        return False
    state, splits = grid.maps.states[rep_period.state], grid.maps.splits
    only = ~splits[:, np.flatnonzero(~in_service)].any(axis=1)
    if len(grid.problem.system.feeding):
        only &= ~splits[:, len(zones) :: 2].any(axis=1) & (state.points.violation_m > 0)
    return bool((only & state.solved & ~state.points.unknown).any())


def capacity_lps(
    problem: DirectProblem, rep_period: RepresentativePeriod, options: Ints, lift_m: Floats
) -> Floats:
    """The maximum flow that any of these options delivers at each lift."""
    max_lps = problem.options.allowed_flows_lps(rep_period.terms.rules[:2])[1]
    per_pump_lps = np.minimum(problem.options.flows_at_heads(lift_m), max_lps[:, None])
    return np.asarray(problem.options.summed(per_pump_lps, options).max(axis=0))


def _zone_out_of_reach(
    problem: DirectProblem, rep_period: RepresentativePeriod, domain: Domain, zone: int
) -> str | None:
    """Why a zone's stations could not supply it even with no head loss; None if they might."""
    system, show = problem.system, problem.system.network.units.show
    solver, network, layout = system.solver(rep_period.state), system.network, system.layout
    columns, inside = solver.columns, layout.node_zone == zone
    demand = system.library.demand_lps(solver.state)[inside]
    stations = np.flatnonzero((layout.site_zone == zone) & (rep_period.terms.max_flow > 0))
    names = [problem.options.stations[s] for s in stations]
    if network.driven or demand.sum() <= 0:
        return None
    if not names:
        out = [name for name, z in zip(layout.ids, layout.site_zone, strict=True) if z == zone]
        return outage_reason(some(out))
    limits = rep_period.terms.max_flow[stations]
    if limits.sum() < demand.sum() * (1 - _TOLERANCE):
        listed = some(f"{n} {show(q, 'flow')}" for n, q in zip(names, limits, strict=True))
        return (
            f"the stations' flow limits ({listed}) add up to less than the "
            f"{show(demand.sum(), 'flow')} that they must supply. Raise max_flow, or add a source."
        )
    if not _heads_only_fall(problem, stations, inside) or (demand < 0).any():
        return None
    suction_m = columns.datum_m[columns.inlet[stations]]
    shutoff_m = problem.options.shutoff_head_m
    max_lift_m = [
        shutoff_m[max_duty_pumps(problem, domain[s]) > 0].max(initial=0) for s in stations.tolist()
    ]
    needed_m = np.where(columns.zone == zone, columns.min_head_m, -np.inf)
    highest = int(needed_m.argmax())
    if needed_m[highest] > (suction_m + max_lift_m).max() + _TOLERANCE:
        best = int(np.argmax(suction_m + max_lift_m))
        return (
            f"junction {network.node_ids[highest]} needs a lift of at least "
            f"{show(needed_m[highest] - suction_m[best], 'length')} from {names[best]}, even with "
            f"no head loss, and the highest shut-off head on offer there is "
            f"{show(max_lift_m[best], 'length')}. No other station reaches it either. Add stronger "
            "models, lower min_pressure, or check the suction levels."
        )
    # A station's water ends at some outflow, so its head is at least the lowest that those need.
    feeds_booster = (columns.zone[columns.inlet] == zone).any()
    if feeds_booster or network.outflow_by_pressure:
        return None
    min_lift_m = needed_m[np.flatnonzero(inside)[demand > 0]].min() - suction_m
    pumped = [
        capacity_lps(problem, rep_period, domain[s], np.array([lift]))[0] if lift > 0 else np.inf
        for s, lift in zip(stations.tolist(), min_lift_m, strict=True)
    ]
    if (max_lps := np.minimum(pumped, limits).sum()) < demand.sum() * (1 - _TOLERANCE):
        return (
            f"the pumps on offer at {some(names)} give at most {show(max_lps, 'flow')} of the "
            f"{show(demand.sum(), 'flow')} needed, even with no head loss. Add larger models, or "
            "more duty pumps (max_duty)."
        )
    return None


def outage_reason(station: str) -> str:
    """The reason to give where the demand cannot be met with this station out of service."""
    return (
        f"the other stations cannot supply the demand without {station}. Leave it out of "
        "out_of_service, or add a source."
    )


def _heads_only_fall(problem: DirectProblem, stations: Ints, inside: Flags) -> bool:
    """Whether each of these stations draws on one reservoir, and no other pump adds head."""
    network, layout = problem.system.network, problem.system.layout
    inlets = [layout.sites[s].inlets[0] for s in stations]
    sources = layout.node_reservoir[inlets]
    fed = inside | np.isin(layout.node_reservoir, sources)
    boosted = fed[network.link_nodes[list(layout.kept_pumps)]].any()
    inflows = fed[network.demands.node[network.demands.base_lps < 0]].any()
    return bool((sources >= 0).all() and not boosted and not inflows)
