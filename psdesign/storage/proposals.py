"""Which other pumps are worth a trial at a station, judged around the best design's own day."""

from dataclasses import dataclass

import numpy as np

from psdesign.hydraulics import stepping, sweeps
from psdesign.jit import Floats, Ints
from psdesign.station.motor import least_suction_datum_m
from psdesign.station.options import NOT_BUILT, pump_rules
from psdesign.storage.envelope import STORED_SHARE
from psdesign.storage.estimate import Outlook, finer, plan_option, price_options
from psdesign.storage.probe import Probe, tank_shares
from psdesign.storage.trials import Bench, Trial
from psdesign.units import HOUR_S

_MOST_PRICED = 2500
_PRICING_S = 3e-5  # for one option


@dataclass(frozen=True)
class Ranking:
    options: Ints  # the most promising first
    costs: Floats  # a year, with penalties
    outlooks: list[Outlook | None]  # None where the station is out of service


def rank_options(
    bench: Bench, trial: Trial, station: int, *, without: int | None = None, extra_m3: float = 0.0,
    also: int | None = None,
) -> Ranking:  # fmt: skip
    """With the station `without` at rest, and `extra_m3` a day to pump beyond today's need."""
    sizing, options = bench.sizing, bench.sizing.options
    outlooks = [
        _outlook(bench, trial, index, station, without, extra_m3)
        for index in range(len(sizing.scenes))
    ]
    offered = np.flatnonzero(sizing.serving[station])
    offered = offered[np.argsort(sizing.yearly[station, offered], kind="stable")]
    if not trial.violation:
        offered = offered[sizing.yearly[station, offered] < trial.cost]
    if len(offered) > _MOST_PRICED:
        offered = np.append(
            offered[: _MOST_PRICED // 2],
            bench.rng.choice(offered[_MOST_PRICED // 2 :], _MOST_PRICED // 2, replace=False),
        )
    offered = np.union1d(offered, [trial.design[station] if also is None else also])
    costs = sizing.yearly[station, offered]
    for outlook, weight in zip(outlooks, sizing.weights, strict=True):
        if outlook:
            arrays = (own[offered] for own in (options.model, options.fixed, options.variable))
            costs = costs + (weight or 365) * price_options(outlook, options.curves, *arrays)
    bench.effort += bench.fitted(trial.design)[0][1].evaluations_in(
        _PRICING_S * len(offered) * len(outlooks)
    )
    order = np.argsort(costs, kind="stable")
    return Ranking(offered[order], costs[order], outlooks)


def first_hours(bench: Bench, ranking: Ranking, option: int) -> list[Floats]:
    """The estimate's plan for one option, in each scene."""
    options, tables = bench.sizing.options, []
    for outlook in ranking.outlooks:
        tables.append(np.zeros((len(outlook.curves) if outlook else 0, 3)))
        if outlook and option != NOT_BUILT:
            curve = options.curve(option)
            plan_option(outlook, curve, options.fixed[option], options.variable[option], tables[-1])
    return tables


def _outlook(
    bench: Bench, trial: Trial, index: int, station: int, without: int | None, extra_m3: float
) -> Outlook | None:
    sizing, scored = bench.sizing, trial.scored[index]
    scene, study, (fitted, day) = (
        sizing.scenes[index],
        sizing.options.study,
        bench.fitted(trial.design)[index],
    )
    if station == scene.out_of_service:
        return None
    probe = Probe(scene, fitted.model, sizing.reach)
    speeds = np.pad(scored.plan.speeds, ((0, 0), (0, len(scene.sockets))))
    for s in {station, station if without is None else without}:
        speeds[:, fitted.columns[s]] = 0
    moments = []
    for hour, time_s in enumerate(probe.instants()[0].tolist()):
        # The levels of a plan that fails badly say nothing of those that a sound one will have.
        before = scored.states[hour] if scored.violation < 5 else day.first
        state = probe.state(probe.filled(before))
        state[stepping.TALLIES + len(day.rig.tank) :] = before[
            stepping.TALLIES + len(day.rig.tank) :
        ]
        moments.append((time_s, state, speeds[hour]))
    curves = probe.curves(station, moments, bench.clock)
    bench.count(probe.solves, day)

    own, heads = tank_shares(curves) > STORED_SHARE, day.rig.tank_heads
    low = np.maximum(heads[:, stepping.LOW], heads[:, stepping.LOWEST])
    opening = day.first[stepping.TALLIES : stepping.TALLIES + len(heads)]
    top = np.minimum(heads[:, stepping.HIGH], heads[:, stepping.HIGHEST])
    # Tanks seldom fill and empty quite together, so some of their room is of no use.
    usable = bench.rng.uniform(0.6, 1.0)
    now, room, end = (
        float((head - low).clip(0) @ (day.tank_m3 * own))
        for head in (opening, top, heads[:, stepping.END])
    )
    spare = (1 - usable) * min(now, end)
    inflow = (curves[..., sweeps.INFLOWS :] @ own) * HOUR_S / 1000 - extra_m3 / 24
    scale = day.scale(scored)
    curves[..., sweeps.RATE] *= scene.days > 0
    tariff, start_s = scene.sockets[station].tariff, fitted.model.clock_s
    prices = [
        tariff.mean(start_s + h * HOUR_S, start_s + (h + 1) * HOUR_S) for h in range(day.hours)
    ]
    return Outlook(
        curves=finer(curves, inflow),
        price=np.array(prices) * (1.0 if scene.days else 1e-3),
        store_m3=(now - spare, max(room - spare - (1 - usable) * (room - now), 0.0), end - spare),
        npsh_datum_m=least_suction_datum_m(study, sizing.options.stations[station]),
        penalty=10 * scale,
        shortage_price=10 * scale / day.supply_m3,
        rules=pump_rules(study, everyday=scene.days > 0),
    )
