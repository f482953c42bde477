"""Which other pumps are worth a run at a station, estimated from how a candidate runs."""

from dataclasses import dataclass

import numpy as np

from psdesign.design.tanks.envelopes.envelope import STORED_SHARE
from psdesign.design.tanks.envelopes.probe import Probe, tank_shares
from psdesign.design.tanks.timetable.estimate import Outlook, finer, plan_option, price_options
from psdesign.design.tanks.timetable.problem import Candidate, CandidateEvaluator, speeds_of_counts
from psdesign.jit import Floats, Ints
from psdesign.simulation import run_state
from psdesign.simulation import system_curves as sweeps
from psdesign.station.choices.options import operating_limits
from psdesign.station.motor import min_suction_datum_m
from psdesign.units import HOUR_S

_MAX_PRICED = 2500
_PRICING_S, _PRICING_DELIVERY_S = 3e-5, 1.5e-4  # for one option; a delivery reaches more volumes


@dataclass(frozen=True)
class OptionRanking:
    """One station's options with their estimated costs, and what the estimate was made from."""

    options: Ints  # the most promising first
    costs: Floats  # a year, with penalties
    outlooks: list[Outlook | None]  # None where the station is out of service


def rank_options(
    evaluator: CandidateEvaluator,
    candidate: Candidate,
    station: int,
    *,
    without: int | None = None,
    extra_m3: float = 0.0,
    also: int | None = None,
) -> OptionRanking:
    """Rank a station's options by estimated annual cost, with the rest run as in `candidate`.

    The station `without` is taken to be at rest, and this one to pump `extra_m3` more a day. The
    option `also`, or else the candidate's own, is always among those ranked.
    """
    problem, options = evaluator.problem, evaluator.problem.options
    outlooks = [
        _outlook(evaluator, candidate, index, station, without, extra_m3)
        for index in range(len(problem.scenarios))
    ]
    offered = np.flatnonzero(problem.serving[station] & options.is_plain)
    offered = offered[np.argsort(problem.options.yearly[station, offered], kind="stable")]
    if not candidate.violation:
        offered = offered[problem.options.yearly[station, offered] < candidate.cost]
    if len(offered) > _MAX_PRICED:
        offered = np.append(
            offered[: _MAX_PRICED // 2],
            evaluator.rng.choice(offered[_MAX_PRICED // 2 :], _MAX_PRICED // 2, replace=False),
        )
    offered = np.union1d(offered, [candidate.design[station] if also is None else also])
    costs = problem.options.yearly[station, offered]
    for outlook, weight in zip(outlooks, problem.weights, strict=True):
        if outlook:
            arrays = (array[offered] for array in (options.model, options.fixed, options.variable))
            costs = costs + (weight or 365) * price_options(outlook, options.curves, *arrays)
    evaluator.effort += evaluator.fitted(candidate.design)[0][1].evaluations_in(
        len(offered)
        * sum(_PRICING_DELIVERY_S if o and o.stops_early else _PRICING_S for o in outlooks)
    )
    order = np.argsort(costs, kind="stable")
    return OptionRanking(offered[order], costs[order], outlooks)


def first_hours(evaluator: CandidateEvaluator, ranking: OptionRanking, option: int) -> list[Floats]:
    """The estimate's timetable for one option in each scenario, as each duty pump's speeds."""
    options, tables = evaluator.problem.options, []
    for outlook, scenario in zip(ranking.outlooks, evaluator.problem.scenarios, strict=True):
        counts = np.zeros((len(outlook.curves) if outlook else 0, 3))
        groups = options.groups(option, scenario.stage)
        if outlook and groups:
            pumps = sum(g.fixed for g in groups), sum(g.variable for g in groups)
            plan_option(outlook, options.curve(option), *pumps, counts)
        tables.append(speeds_of_counts(counts, groups))
    return tables


def _outlook(
    evaluator: CandidateEvaluator,
    candidate: Candidate,
    index: int,
    station: int,
    without: int | None,
    extra_m3: float,
) -> Outlook | None:
    """Trace a station's hourly system curves in one scenario; None if it is out of service."""
    problem, scored = evaluator.problem, candidate.scored[index]
    scenario, study, (fitted, day) = (
        problem.scenarios[index],
        problem.options.study,
        evaluator.fitted(candidate.design)[index],
    )
    if station == scenario.out_of_service:
        return None
    probe = Probe(scenario, fitted.model, problem.reach)
    speeds = np.pad(scored.timetable.speeds, ((0, 0), (0, len(scenario.connections))))
    for s in {station, station if without is None else without}:
        speeds[:, fitted.columns[s]] = 0
    moments = []
    for hour, time_s in enumerate(probe.instants()[0].tolist()):
        # The levels of a timetable that fails badly say nothing of those of a sound one.
        before = scored.states[hour] if scored.violation < 5 else day.first
        state = probe.state(probe.filled(before))
        state[run_state.TALLIES + day.stores :] = before[run_state.TALLIES + day.stores :]
        moments.append((time_s, state, speeds[hour]))
    curves = probe.curves(station, moments, evaluator.clock)
    evaluator.count(probe.solves, day)

    own, heads = tank_shares(curves) > STORED_SHARE, day.inputs.tank_heads
    low = np.maximum(heads[:, run_state.LOW], heads[:, run_state.LOWEST])
    initial = day.first[run_state.TALLIES : run_state.TALLIES + len(heads)]
    top = np.minimum(heads[:, run_state.HIGH], heads[:, run_state.HIGHEST])
    # Tanks seldom fill and empty quite together, so some of their room is of no use.
    usable = evaluator.rng.uniform(0.6, 1.0)
    now, room, end = (
        float((head - low).clip(0) @ (day.tank_m3 * own))
        for head in (initial, top, heads[:, run_state.END])
    )
    spare = (1 - usable) * min(now, end)
    inflow = (curves[..., sweeps.INFLOWS :] @ own) * HOUR_S / 1000 - extra_m3 / 24
    scale = day.scale(scored)
    curves[..., sweeps.RATE] *= scenario.days > 0
    tariff, start_s = scenario.connections[station].tariff, fitted.model.clock_s
    prices = [
        tariff.mean(start_s + h * HOUR_S, start_s + (h + 1) * HOUR_S) for h in range(day.hours)
    ]
    return Outlook(
        curves=finer(curves, inflow),
        price=np.array(prices) * (1.0 if scenario.days else 1e-3),
        store_m3=(now - spare, max(room - spare - (1 - usable) * (room - now), 0.0), end - spare),
        npsh_datum_m=min_suction_datum_m(study, problem.options.stations[station]),
        penalty=10 * scale,
        shortage_price=10 * scale / day.supply_m3,
        rules=operating_limits(study, everyday=scenario.days > 0),
        stops_early=bool(own.any() and not own[: len(day.inputs.tank)].any()),
    )
