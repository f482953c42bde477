"""What a design is set beside: the duty-point rule on level switches, and the pumps of today."""

from dataclasses import replace

import numpy as np

from psdesign.design.tanks.envelope import STORED_SHARE
from psdesign.design.tanks.problem import Candidate, TankDesignProblem
from psdesign.design.tanks.scenario_models import ScenarioModel, fit
from psdesign.jit import Floats
from psdesign.network.sites import Layout, Site
from psdesign.pumps.curve import flow_at_head, shaft_kw
from psdesign.results.design import Envelope
from psdesign.scheduling.model import timed_text
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.simulation.run_state import Timetable
from psdesign.station.options import NOT_BUILT, Design
from psdesign.units import YEAR_H

_ON, _OFF, _STAGGER = 0.65, 0.92, 0.12  # shares of a tank's range; each lag pump is set lower


def by_duty_point(problem: TankDesignProblem, *, drives: bool) -> Design:
    """At each station, the pumps that cost least a year among those that give the duty point."""
    return tuple(
        _pumps_for(problem, s, envelope, drives) for s, envelope in enumerate(problem.envelopes)
    )


def _pumps_for(problem: TankDesignProblem, station: int, envelope: Envelope, drives: bool) -> int:
    options, serving = problem.options, problem.serving[station]
    needless = envelope.duty_flow_lps < 0.01 or envelope.duty_lift_m < 0.1
    offered = np.flatnonzero(
        serving & ((options.fixed == 0) if drives else (options.variable == 0))
    )
    offered = offered[offered != NOT_BUILT]
    if (needless and serving[NOT_BUILT]) or not len(offered):
        return int(np.argmax(serving))
    lifts, system = np.array(envelope.lift_m), np.array(envelope.typical_flow_lps)
    pumps, price = (
        options.study.keys.pumps,
        np.mean(problem.scenarios[0].connections[station].tariff.prices),
    )

    flows = options.flows_at_heads(lifts)

    def merit(option: int) -> tuple[float, bool, float]:
        curve, count = (
            options.curve(option),
            options.fixed[option] + options.variable[option],
        )
        lift = np.interp(0, system - count * flows[options.model[option]] + 1e-9 * lifts, lifts)
        each = flow_at_head(curve, min(lift, curve.shutoff_head - 1e-6))
        relative, flow = each / curve.bep_flow, count * each
        short = max(envelope.duty_lift_m - lift, 0) / 10 + max(
            1 - flow / max(envelope.duty_flow_lps, 1e-6) - 0.01, 0
        )
        short += max(pumps.flow_range[0] - relative, relative - pumps.flow_range[1], 0)
        kwh = (
            count
            * shaft_kw(curve, each, 1.0, 1.0)
            * min(envelope.duty_flow_lps / flow, 1)
            * YEAR_H
            * 20
            / 24
        )
        outside = not pumps.preferred_range[0] <= relative <= pumps.preferred_range[1]
        return short, outside, problem.yearly[station, option] + price * kwh

    return int(min(offered, key=merit))


def on_level_switches(problem: TankDesignProblem, candidate: Candidate, index: int) -> SimulatedRun:
    """One scene of a trial, with each station that fills a tank switched by that tank's level."""
    fitted = fit(problem.scenarios[index], problem.options, candidate.design)
    model, text = fitted.model, fitted.model.text.copy()
    network, switched = model.network, []
    for envelope, columns in zip(problem.envelopes, fitted.columns, strict=True):
        if max(envelope.tank_shares, default=0) <= STORED_SHARE:
            continue
        # The tank that the station would overfill, or let run dry, soonest.
        pace = [
            share / max(tank.capacity_m3, 1) if share > STORED_SHARE else 0
            for share, tank in zip(envelope.tank_shares, network.tank_data.values(), strict=True)
        ]
        at = int(np.argmax(pace))
        node, tank = list(network.tank_data.items())[at]
        low, high = (
            max(model.bands.low_m[at], tank.lowest_m),
            min(model.bands.high_m[at], tank.highest_m),
        )
        pumps = model.pumps[columns]
        for lag, pump in enumerate(pumps):
            drop = lag * min(_STAGGER, 0.4 / len(pumps))
            on, off = (
                (low + (share - drop) * (high - low)) / network.units.size("length")
                for share in (_ON, _OFF)
            )
            text.rewrite("STATUS", lambda t, name=pump.id: [name, "Open"] if t[0] == name else None)  # type: ignore[misc]
            text.add(
                "CONTROLS",
                "LINK",
                pump.id,
                "OPEN",
                "IF",
                "NODE",
                network.node_ids[node],
                "BELOW",
                on,
            )
            text.add(
                "CONTROLS",
                "LINK",
                pump.id,
                "CLOSED",
                "IF",
                "NODE",
                network.node_ids[node],
                "ABOVE",
                off,
            )
        switched += [pump.id for pump in pumps]
    timetable, timed = (
        candidate.scored[index].timetable,
        [pump.id not in switched for pump in model.pumps],
    )
    model = replace(model, text=text).scheduling(
        [p for p in model.pumps if p.id not in switched], model.tariffs
    )
    return SimulatedRun(
        model,
        Timetable(timetable.edges_s, timetable.speeds[:, timed]),
        problem.scenarios[index].name,
    )


def as_today(scenario: ScenarioModel, layout: Layout) -> SimulatedRun:
    """One scene with the model's own pumps and controls, at the study's prices."""
    model = scenario.model
    network = model.network
    study, text = model.study, timed_text(network, model.begin_s, model.duration_s, scenario.factor)
    tariffs = dict(model.tariffs)
    for site, connection in zip(layout.sites, scenario.connections, strict=True):
        tariffs |= dict.fromkeys((network.link_ids[pump] for pump in site.pumps), connection.tariff)
    losses = dict.fromkeys(tariffs, 1 / study.keys.pumps.motor_efficiency)
    today = replace(model, text=text, pumps=(), tariffs=tariffs, losses=losses, meters=())
    return SimulatedRun(today, None, scenario.name)


def flow_today_lps(run: SimulatedRun, site: Site) -> Floats:
    """What passes a site at each step of a run `as_today`."""
    network = run.model.network
    if site.pumps:
        columns = [list(run.model.tariffs).index(network.link_ids[k]) for k in site.pumps]
        return np.asarray(run.flow_lps[:, columns].sum(axis=1))
    return -run.trace.inflow_lps([network.node_ids[site.reservoirs[0]]])[:, 0]
