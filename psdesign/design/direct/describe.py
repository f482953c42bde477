"""From solutions to the records of result.json."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from psdesign.design.direct.grid import SplitGrid
from psdesign.design.direct.maps.build import grid_steps
from psdesign.design.direct.maps.region import flow_bounds
from psdesign.design.direct.operation import Operation
from psdesign.design.direct.optimisers.pga import PENALTY, GeneticRun
from psdesign.design.direct.problem import DirectProblem, Solution, less_by
from psdesign.design.direct.sensitivity import Shift
from psdesign.errors import some
from psdesign.network.edits import floor_level_m
from psdesign.network.model import Network
from psdesign.network.scenarios import Period, Scenario
from psdesign.network.sites import Site
from psdesign.pumps.curve import npsh_required_m, water_kw
from psdesign.results.design import (
    Alternative,
    CaseResult,
    Convergence,
    KeptPeriod,
    KeptPump,
    PeriodInfo,
    Proof,
    Region,
    SensitivityRow,
    Station,
    StationPeriod,
)
from psdesign.station.options import NOT_BUILT, StationOptions
from psdesign.station.summary import Usage, describe_station, totals


class Priced(Protocol):
    """A design and its annual cost."""

    @property
    def design(self) -> tuple[int, ...]: ...

    @property
    def cost(self) -> float: ...


def station_place(network: Network, site: Site, pump_ids: list[str]) -> dict[str, Any]:
    return {
        "outlet_elevation_m": floor_level_m(network, site),
        "node": network.node_ids[site.inlets[0]],
        "pump_ids": pump_ids,
    }


def period_info(network: Network, scenario: Scenario, period: Period) -> PeriodInfo:
    return PeriodInfo(
        scenario=scenario.name,
        start_s=period.start_s,
        clock_s=network.times.clock_start_s + period.start_s,
        duration_s=period.duration_s,
        hours_per_year=period.hours_per_year,
        demand_lps=period.demand_lps,
    )


def _station_period(operation: Operation, s: int, rep_period: int, price: float) -> StationPeriod:
    system, points = operation.problem.system, operation.solution.points
    duty, run, model = (
        operation.duties[rep_period][s],
        operation.running[rep_period][s],
        operation.models[s],
    )
    pumping, gravity = run.shaft_kw > 0, system.study.units.specific_gravity
    margin = None
    if pumping and model and model.has_npsh and np.isfinite(duty.npsh_m):
        loads = ((run.fixed_flow_lps, 1.0), (run.variable_flow_lps, run.speed))
        required = max(npsh_required_m(model.curve, q, speed) for q, speed in loads if q)
        margin = duty.npsh_m + system.study.keys.pumps.npsh_margin - required
    total = points.flow_lps[rep_period].sum()
    return StationPeriod(
        share=duty.flow_lps / total if total else 0.0,
        flow_lps=duty.flow_lps,
        lift_m=duty.lift_m,
        shaft_kw=run.shaft_kw,
        electric_kw=run.electric_kw,
        price=price,
        discharge_head_m=duty.lift_m + points.suction_m[rep_period, s],
        pump_head_m=run.head_m,
        fixed_running=run.fixed,
        variable_running=run.variable,
        speed=min(run.speed, 1.0) if run.variable else None,
        fixed_flow_lps=run.fixed_flow_lps,
        variable_flow_lps=run.variable_flow_lps,
        efficiency=water_kw(duty.flow_lps, run.head_m, gravity) / run.shaft_kw if pumping else None,
        npsh_margin_m=margin,
        critical_junction=system.network.node_ids[points.critical[rep_period, s]],
    )


def describe_operation(operation: Operation, pump_ids: list[list[str]]) -> dict[str, Any]:
    """The fields of a DesignResult that follow from how its stations run."""
    problem, solution = operation.problem, operation.solution
    system, options = problem.system, problem.options
    network, motor = system.network, system.study.keys.pumps.motor_efficiency
    periods: list[PeriodInfo] = []
    by_station: list[list[StationPeriod]] = [[] for _ in options.stations]
    kept_kw, kept_prices, cases = [], [], []
    for scenario, rep_periods in zip(problem.scenarios, problem.rep_periods_of, strict=True):
        infos = [period_info(network, scenario, period) for period in scenario.periods]
        prices = [problem.prices(scenario, period) for period in scenario.periods]
        rows = [
            [
                _station_period(operation, s, rep_period, own[0][s])
                for rep_period, own in zip(rep_periods, prices, strict=False)
            ]
            for s in range(problem.stations)
        ]
        if scenario.is_day:
            periods += infos
            by_station = [before + more for before, more in zip(by_station, rows, strict=True)]
            kept_kw += solution.points.kept_kw[rep_periods[: len(infos)]].tolist()
            kept_prices += [own[1] for own in prices]
        else:
            by_name = dict(zip(options.stations, rows, strict=True))
            cases.append(CaseResult(name=scenario.name, periods=infos, stations=by_name))

    hours = np.array([period.hours_per_year for period in periods])
    stations: list[Station] = []
    for s, (site, choice) in enumerate(
        zip(system.layout.sites, options.choices(solution.design), strict=True)
    ):
        place = station_place(network, site, pump_ids[s])
        stations.append(
            describe_station(
                options,
                s,
                solution.design[s],
                choice,
                by_station[s],
                hours,
                problem.levelising,
                place,
            )
        )
    kept = [
        KeptPump(
            id=network.link_ids[pump],
            periods=[KeptPeriod(shaft_kw=row[k], electric_kw=row[k] / motor) for row in kept_kw],
        )
        for k, pump in enumerate(system.layout.kept_pumps)
    ]
    kept_kwh = hours[:, None] * np.array(kept_kw) / motor
    sources = [bool(site.reservoirs) for site in system.layout.sites]
    usage = Usage(
        float(kept_kwh.sum()), float((kept_kwh * kept_prices).sum()) * problem.levelising, sources
    )
    fields = {"periods": periods, "stations": stations, "kept_pumps": kept, "cases": cases}
    return fields | totals(options, solution.design, stations, usage)


def alternative(
    options: StationOptions, solution: Priced, against: Priced, description: str = ""
) -> Alternative:
    design = solution.design
    return Alternative(
        description=description or _difference(options, design, against.design),
        annual_cost=solution.cost,
        capex=options.capex[range(len(design)), design].sum(),
        extra_cost=solution.cost - against.cost,
        stations=options.choices(design),
    )


def alternatives(options: StationOptions, solutions: Sequence[Priced]) -> list[Alternative]:
    """The cheapest three with other models, and the cheapest of each other kind."""
    best = solutions[0]
    by_models: dict[object, Priced] = {}
    for solution in solutions:
        has_drives = options.variable[list(solution.design)].any()
        by_models.setdefault((options.models_of(solution.design), has_drives), solution)
    kinds: dict[str, list[Alternative]] = {}
    for solution in list(by_models.values())[1:]:
        found = alternative(options, solution, best)
        kinds.setdefault(
            "models" if found.description.startswith("Other") else found.description, []
        ).append(found)
    chosen = [found for kind, own in kinds.items() for found in own[: 3 if kind == "models" else 1]]
    return sorted(chosen, key=lambda found: found.annual_cost)


def _difference(options: StationOptions, design: tuple[int, ...], best: tuple[int, ...]) -> str:
    rows = list(zip(options.stations, design, best, strict=True))
    if options.variable[list(best)].any() and not options.variable[list(design)].any():
        return "No drives"
    closed = [name for name, own, theirs in rows if own == NOT_BUILT != theirs]
    opened = [name for name, own, theirs in rows if theirs == NOT_BUILT != own]
    if closed:
        return f"Without {some(closed)}" + (f", with {some(opened)}" if opened else "")
    if opened:
        return f"With {some(opened)}"
    return f"Other pumps at {some(name for name, own, theirs in rows if own != theirs)}"


def sensitivity_rows(problem: DirectProblem, shifts: Sequence[Shift]) -> list[SensitivityRow]:
    return [
        SensitivityRow(
            parameter=shift.parameter,
            change=shift.change,
            annual_cost=shift.chosen_cost,
            best_cost=shift.best.cost if shift.best else None,
            best_stations=problem.options.choices(shift.best.design) if shift.best else [],
            status=shift.status,
            best_status=shift.best_status,
        )
        for shift in shifts
    ]


def regions(grid: SplitGrid, solution: Solution) -> list[Region]:
    """The infeasibility maps of the peak period, against each zone's largest station."""
    problem, table = grid.problem, grid.table
    zones, names = problem.system.layout.site_zone, problem.options.stations
    peak = int(
        np.argmax(
            [
                rep_period.period.demand_lps * (rep_period.hours > 0)
                for rep_period in problem.rep_periods
            ]
        )
    )
    cells = np.arange(table.start[peak], table.start[peak + 1])
    mapped = grid.maps.states[problem.rep_periods[peak].state].points[
        table.row[cells[np.isfinite(table.side_cost[cells])]]
    ]
    chosen = solution.points[peak : peak + 1]
    found = []
    for s, zone in enumerate(zones):
        reference = int(np.argmax(np.where(zones == zone, chosen.flow_lps[0], -1)))
        if s != reference and len(mapped.violation_m):
            edges, least, most = flow_bounds(
                (mapped.lift_m + mapped.suction_m)[:, reference], mapped.flow_lps[:, s]
            )
            found.append(
                Region(
                    station=names[s],
                    reference=names[reference],
                    when=problem.when(problem.rep_periods[peak]),
                    head_edges_m=edges.tolist(),
                    least_flow_lps=[None if np.isnan(q) else q for q in least.tolist()],
                    most_flow_lps=[None if np.isnan(q) else q for q in most.tolist()],
                    total_flow_lps=chosen.flow_lps[0, zones == zone].sum(),
                    chosen_flow_lps=chosen.flow_lps[0, s],
                    chosen_head_m=(chosen.lift_m + chosen.suction_m)[0, reference],
                )
            )
    return found


def convergence(runs: Sequence[GeneticRun], population: int) -> list[Convergence]:
    curves = []
    for run in runs[:20]:
        feasible = np.flatnonzero(run.history < PENALTY)
        steps = np.unique(np.geomspace(1, len(run.history), 60).astype(int) - 1)
        steps = np.union1d(np.intersect1d(steps, feasible), [*feasible[:1], *feasible[-1:]]).astype(
            int
        )
        curves.append(
            Convergence(
                evaluations=((steps + 1) * population).tolist(), costs=run.history[steps].tolist()
            )
        )
    return curves


def _why_unproven(grid: SplitGrid) -> str:
    system, (unbalanced, untried) = grid.problem.system, grid.unknown_splits()
    if (steps := grid_steps(system)) and not grid.maps.complete:
        return (
            f"no design was found with flow splits in steps of {100 / steps:.3g}%, so this is the "
            "best found on splits between those"
        )
    if system.study.keys.search.method == "pga":
        return "this is the best design that the genetic search found"
    if not grid.maps.complete:
        return (
            f"{grid.problem.stations} stations have too many flow splits to try, so this is the "
            "best design found on a sample of them"
        )
    if unbalanced:
        return (
            f"EPANET could not balance {unbalanced:,} of the "
            f"{len(grid.maps.splits) * len(grid.maps.states):,} pairs of a demand and a flow "
            "split, so this is the best design found on the others"
        )
    if untried or grid.interpolation_error_m is not None:
        return (
            "some flow splits could not be interpolated well, and there were too many to solve, so "
            "this is the best design found on the others"
        )
    return "this is the best design that was found"


def claim(grid: SplitGrid, proof: Proof | None, cost: float) -> str:
    """One sentence on what was proven, and what was not."""
    study, maps = grid.problem.system.study, grid.maps
    if proof is None:
        return f"Not proven optimal: {_why_unproven(grid)}."
    on_grid = (
        f" with flow splits in steps of {100 * proof.flow_step:.3g}%"
        if len(maps.splits) > 1
        else ""
    )
    if proof.interpolation_error_m is not None:
        error = study.units.show(max(proof.interpolation_error_m, 0.01), "length", more_digits=1)
        on_grid += f" (allowing for a measured interpolation error of {error})"
    if proof.lower_bound < proof.grid_cost:
        gap = (proof.grid_cost - proof.lower_bound) / (abs(proof.grid_cost) or 1)
        return (
            f"Not proven optimal: the proof stopped early, having shown that no design{on_grid} "
            f"costs less than {proof.lower_bound:,.0f}, {gap:.2%} under the best found on that "
            "grid."
        )
    proven = (
        f"Proven: no design from this catalog{on_grid} costs less than {proof.grid_cost:,.0f} a "
        "year"
    )
    if len(maps.splits) == 1 or cost == 0:
        return proven + "."
    if cost < less_by(proof.grid_cost, 1e-6):
        saving = (proof.grid_cost - cost) / (abs(proof.grid_cost) or 1)
        return (
            f"{proven}; finer splits then saved a further {saving:.2%}, and that step is not "
            "proven."
        )
    return f"{proven}; finer splits might cost less."
