"""What must hold between runs of psdesign, which the audit of one design cannot see.

Each check yields a sentence for each relation that is broken. They use only the public functions
and the stored fields, so they can be run on any release.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from random_jobs import Job

import psdesign

Outcome = psdesign.DesignResult | psdesign.InfeasibleError
SAME_RUN = 1e-4  # relative, as are the next three
PROVEN = 3e-3  # the closest that a bound for all splits comes
TWINS, TWINS_WITH_STORAGE = 3e-3, 2e-2  # a search with storage is not exact, and rounding steers it


def run(study: Path, design: Path | None = None, **arguments: Any) -> Outcome:
    """Optimise a study, or evaluate a design, into a folder beside it."""
    arguments = {"report": False, "sensitivity": False, "maps": study.parent / "maps"} | arguments
    try:
        if design:
            return psdesign.evaluate(study, design=design, out=study.parent / "own", **arguments)
        return psdesign.optimise(study, out=study.parent / "out", **arguments)
    except psdesign.InfeasibleError as error:
        return error


def broken_relations(job: Job, folder: Path, **arguments: Any) -> Iterator[str]:
    """Every relation, on one job."""
    study = job.write(folder / "job")
    first = run(study, **arguments)
    twin = run(job.twin().write(folder / "twin"), **arguments)
    yield from same_answer(first, twin)
    if isinstance(first, psdesign.InfeasibleError):
        return
    yield from never_worse(first, run(job.looser().write(folder / "looser"), **arguments))
    yield from own_design_costs_the_same(study, first, **arguments)
    yield from rivals_cost_more(study, first, **arguments)
    yield from figures_follow(first)


def stated_bound(result: psdesign.DesignResult) -> float:
    """The cost under which the result says that there is no design at all."""
    bound = result.storage.lower_bound if result.storage else None
    bound = result.proof.all_splits_lower_bound if result.proof else bound
    return -np.inf if bound is None else bound


def never_worse(strict: psdesign.DesignResult, loose: Outcome) -> Iterator[str]:
    """A looser limit or a larger catalog refuses nothing, and makes no proven optimum dearer."""
    if isinstance(loose, psdesign.InfeasibleError):
        yield f"looser: {loose.status}, where the stricter job has a design. {loose}"
        return
    if max(len(s.groups) for s in strict.stations) > (loose.proof.max_models if loose.proof else 3):
        return  # the stricter job was allowed more models, which the looser one's claim leaves out
    if _keeps_fewer_rules(strict, loose):
        return
    if stated_bound(loose) > strict.annual_cost * (1 + SAME_RUN):
        yield f"looser: its bound {stated_bound(loose):,.0f} is over {strict.annual_cost:,.0f}"
    elif "Proven" in loose.claim and loose.annual_cost > strict.annual_cost * (1 + PROVEN):
        yield f"looser: proven at {loose.annual_cost:,.0f}, over {strict.annual_cost:,.0f}"


def _keeps_fewer_rules(strict: psdesign.DesignResult, loose: psdesign.DesignResult) -> bool:
    """Whether the looser job's claim leaves the stricter one's design out, as it says it may."""
    if not hasattr(strict, "practice"):  # an earlier release
        return False
    has_vessel = any(s.pressure_vessel for each in (strict, loose) for s in each.stations)
    return bool(strict.practice.departures) or has_vessel


def same_answer(first: Outcome, twin: Outcome) -> Iterator[str]:
    """Units, IDs and the order of lines change nothing."""
    if isinstance(first, psdesign.InfeasibleError) or isinstance(twin, psdesign.InfeasibleError):
        statuses = [getattr(each, "status", "a design") for each in (first, twin)]
        if statuses[0] != statuses[1]:
            yield f"twin: {statuses[1]}, against {statuses[0]}"
    elif abs(twin.annual_cost / first.annual_cost - 1) > (
        TWINS_WITH_STORAGE if first.storage else TWINS
    ):
        yield f"twin: costs {twin.annual_cost:,.0f}, against {first.annual_cost:,.0f}"


def own_design_costs_the_same(
    study: Path, result: psdesign.DesignResult, **arguments: Any
) -> Iterator[str]:
    """`result` must be the last that was written for this study."""
    again = run(study, study.parent / "out/result.json", **arguments)
    if isinstance(again, psdesign.InfeasibleError):
        yield f"own design: refused. {again}"
    elif abs(again.annual_cost / result.annual_cost - 1) > SAME_RUN:
        yield f"own design: costs {again.annual_cost:,.0f}, against {result.annual_cost:,.0f}"


def rivals_cost_more(study: Path, result: psdesign.DesignResult, **arguments: Any) -> Iterator[str]:
    """`evaluate` accepts the next best design, and gives it no less than the stated bound."""
    for rival in result.alternatives[:1]:
        design = study.with_name("rival.json")
        design.write_text(rival.model_dump_json(), "utf-8")
        priced = run(study, design, **arguments)
        if isinstance(priced, psdesign.InfeasibleError):
            yield f"rival: '{rival.description}' is refused. {priced}"
        elif priced.annual_cost < stated_bound(result) * (1 - SAME_RUN):
            yield f"rival: costs {priced.annual_cost:,.0f}, under {stated_bound(result):,.0f}"


def figures_follow(result: psdesign.DesignResult) -> Iterator[str]:
    """Each figure that a client decides on, worked out again from others in the result."""
    for name, stated, expected in _figures(result):
        if not np.isclose(stated, expected, rtol=5e-3 if "capacity" in name else 1e-6, atol=1e-6):
            yield f"figures: {name} is {stated:,.6g}, and the result implies {expected:,.6g}"
    for station in result.stations:
        yield from _rated_point_faults(result, station)


def _figures(result: psdesign.DesignResult) -> Iterator[tuple[str, float, float]]:
    cost, capital = result.annual_cost, result.annual_capital_cost
    running = result.annual_energy_cost + result.annual_water_cost + result.annual_demand_charge
    running += result.annual_maintenance_cost + result.annual_capacity_charge
    yield "the annual cost", cost, capital + running
    yield "the capital cost", result.capex, sum(station.capex for station in result.stations)
    for other in filter(None, [*result.alternatives, result.baseline]):
        yield f"the saving on '{other.description}'", other.extra_cost, other.annual_cost - cost
    if keeping := result.storage and result.storage.keeping:
        on_levels = result.storage.controls.annual_cost if result.storage.controls else cost
        saving = keeping.annual_cost - (on_levels - capital)
        yield "the payback", keeping.payback_years or 0, result.capex / saving if saving > 0 else 0
    firm, boosters = result.firm_capacity, [s for s in result.stations if s.pipe]
    if not firm:
        return
    cases = [case.periods for case in result.cases if case.name == firm.scenario]
    periods = cases[0] if cases else [p for p in result.periods if p.scenario == firm.scenario]
    if not result.deliveries:
        mean_lps = np.average(
            [p.demand_lps for p in periods], weights=[p.duration_s for p in periods]
        )
        yield "the greatest day's demand, for the firm capacity", firm.greatest_day_lps, mean_lps
    whole, losses = 0.0, [0.0]
    for station in result.stations:
        duties = [d for d in station.duties if d.scenario.startswith(firm.scenario)]
        if station in boosters or not station.rated_duty:
            continue
        lift_m = getattr(firm, "lifts_m", {}).get(station.id, station.rated_duty.lift_m)
        if duties:
            nearest_m = min((d.lift_m for d in duties), key=lambda each: abs(each - lift_m))
            yield f"{station.id}'s lift, for the firm capacity", lift_m, nearest_m
        each = [_flow_lps(result, group, lift_m) for group in station.groups]
        duty_lps = np.dot(each, [g.fixed_speed + g.variable_speed for g in station.groups])
        whole += duty_lps
        losses.append(max(each) - np.dot(each, [group.standby for group in station.groups]))
    yield "the firm capacity", firm.flow_lps, whole - max(losses)


def _curve(result: psdesign.DesignResult, group: Any) -> tuple[np.ndarray, np.ndarray]:
    """One pump's allowed flows, and its heads beyond the station's pipework."""
    pump, duties = group.pump, group.duties
    flows = np.linspace(0, result.rules.flow_range[1] * pump.best_flow_lps, 400)
    heads = pump.h0 - pump.a * flows**2
    if pump.points:
        from scipy.interpolate import PchipInterpolator

        listed, head_m = np.array([(point.flow_lps, point.head_m) for point in pump.points]).T
        flows = flows[(flows >= listed[0]) & (flows <= listed[-1])]
        heads = PchipInterpolator(listed, head_m)(flows)
    return flows, heads - (
        duties.station_loss_m / duties.rated.flow_lps**2 if duties else 0
    ) * flows**2


def _flow_lps(result: psdesign.DesignResult, group: Any, lift_m: float) -> float:
    flows, heads = _curve(result, group)
    return float(np.interp(-lift_m, -heads, flows, left=0.0))


def _rated_point_faults(result: psdesign.DesignResult, station: Any) -> Iterator[str]:
    """It is a duty of the day or case that it names, and none leaves the pumps less head."""
    if not (rated := station.rated_duty):
        return
    duties = [(d.flow_lps, d.lift_m) for d in station.duties if d.scenario == rated.scenario]
    if not any(np.allclose(duty, (rated.flow_lps, rated.lift_m), atol=0.15) for duty in duties):
        yield f"figures: {station.id}'s rated point is no duty of '{rated.scenario}'"
    if result.storage or len(station.groups) > 1 or len(result.cash_flow) > 1:
        return  # what is to spare then depends on the tank, the groups that run, or the stage
    (group,) = station.groups
    flows, heads = _curve(result, group)

    def spare_m(flow_lps: float, lift_m: float) -> float:
        each_lps = flow_lps / (group.fixed_speed + group.variable_speed)
        return float(np.interp(each_lps, flows, heads)) - lift_m

    least = min(station.duties, key=lambda duty: spare_m(duty.flow_lps, duty.lift_m))
    if spare_m(rated.flow_lps, rated.lift_m) > spare_m(least.flow_lps, least.lift_m) + 0.1:
        yield f"figures: {station.id} has less head to spare in '{least.scenario}' than as rated"
