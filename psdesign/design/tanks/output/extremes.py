"""A design with storage at its extremes: its system curves, and how long emergencies can last."""

from collections.abc import Iterator, Sequence

import numpy as np

from psdesign.audit.checks import HEAD_TOLERANCE_M
from psdesign.design.search import Endurance, Traced
from psdesign.design.tanks.envelopes.envelope import STORED_SHARE
from psdesign.design.tanks.envelopes.probe import Probe, tank_shares
from psdesign.design.tanks.envelopes.reach import Reach
from psdesign.design.tanks.output.describe import ScenarioRun
from psdesign.scheduling.levels.settling import MAX_CYCLE_DAYS
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.scheduling.simulator import Simulator
from psdesign.simulation.system_curves import FLOW, LIFT
from psdesign.units import DAY_S

_MAX_SCENARIOS = 8  # that are traced: those in which the station's lift is highest and lowest
_NOTICEABLE_FALL = 0.02  # of a tank's range
_MOVES = 0.01  # of its greatest flow, that a curve must span to be one


def trace_curves(runs: Sequence[ScenarioRun], reach: Sequence[Reach], station: int) -> list[Traced]:
    """At each scenario's steps of highest and lowest lift, with the station's tanks full and low.

    Where the demand alone sets its flow, the curve is that of its own duties.
    """
    lifts_m = [_pumping_lifts_m(each, station) for each in runs]
    pumping = [index for index, lifts in enumerate(lifts_m) if np.isfinite(lifts).any()]
    highest = sorted(pumping, key=lambda index: -np.nanmax(lifts_m[index]))
    lowest = sorted(pumping, key=lambda index: np.nanmin(lifts_m[index]))
    traced = dict.fromkeys([*highest[: _MAX_SCENARIOS // 2], *lowest[: _MAX_SCENARIOS // 2]])
    return [c for i in traced for c in _curves_of(runs[i], reach, station, lifts_m[i])]


def _pumping_lifts_m(each: ScenarioRun, station: int) -> np.ndarray:
    """At each step; NaN while the station rests."""
    trace, ports = each.run.trace, each.scenario.connections[station].ports
    runs = trace.speed(each.fitted.installed[station]).any(axis=1)
    return np.where(runs, np.diff(trace.head_m([ports.inlet, ports.outlet]))[:, 0], np.nan)


def _curves_of(
    each: ScenarioRun, reach: Sequence[Reach], station: int, lifts_m: np.ndarray
) -> Iterator[Traced]:
    run, model = each.run, each.fitted.model
    probe, moments = Probe(each.scenario, model, reach), []
    for step, level in ((np.nanargmax(lifts_m), 1.0), (np.nanargmin(lifts_m), 0.0)):
        speeds = run.trace.speed(pump.id for pump in model.pumps)[step]
        speeds /= [pump.top_speed for pump in model.pumps]
        speeds[each.fitted.columns[station]] = 0.0
        filled = np.where(reach[station].tanks, level, probe.filled(run.level_m[step]))
        time_s = int(run.trace.time_s[step]) % (model.cycle_days * DAY_S)
        moments.append((time_s, probe.state(filled), np.pad(speeds, (0, len(reach)))))
    for curve in probe.curves(station, moments):
        moving = curve[np.argsort(curve[:, FLOW], kind="stable")]
        has_outlet = (tank_shares(curve[None]) > STORED_SHARE).any()
        if not has_outlet and np.ptp(curve[1:, FLOW]) < _MOVES * curve[:, FLOW].max() + 1e-3:
            flows_lps, places = np.unique(
                run.metered_lps[np.isfinite(lifts_m), station].round(2), True
            )
            yield Traced(run.name, flows_lps, lifts_m[np.isfinite(lifts_m)][places])
            return
        flows_lps, places = np.unique(moving[:, FLOW].round(3), return_index=True)
        yield Traced(run.name, flows_lps, moving[places, LIFT])


def endurance(run: SimulatedRun) -> Endurance | None:
    """How long an emergency can go on before a tank is empty or a pressure is lost.

    On level controls it is run on, since lag pumps may yet hold a tank. A timetable has no such
    help, and its fall is carried on at the same rate. None where no tank keeps falling.
    """
    model, tanks = run.model, list(run.model.network.tank_data.values())
    lowest_m, range_m = np.array([(tank.lowest_m, tank.range_m) for tank in tanks]).T
    falling = (
        run.level_m[0] - run.level_m[-1] > _NOTICEABLE_FALL * range_m
    ) & ~model.bands.may_fall
    falling &= np.isfinite(model.bands.low_m)
    if not falling.any():
        return None
    if run.timetable:
        volumes_m3 = np.array(
            [
                t.volume_m3(np.append(m[[0, -1]], t.lowest_m))
                for t, m in zip(tanks, run.level_m.T, strict=True)
            ]
        )
        first, last, empty = volumes_m3.T
        runs = np.where(falling, (first - empty) / (first - last).clip(1e-9), np.inf)
        return Endurance(runs.min() * model.duration_s / DAY_S, run.tanks[runs.argmin()])
    longer = model.cut_to(MAX_CYCLE_DAYS * DAY_S)
    everywhere = np.zeros(model.network.junctions, np.int64)
    with Simulator(longer, zones=everywhere).running() as going:
        for day in range(1, MAX_CYCLE_DAYS + 1):
            steps = going.until(day * DAY_S)
            share = np.where(falling, (steps.tank_head - lowest_m) / range_m, np.inf)
            over = (share.min(axis=1) < 1e-3) | (steps.margin[:, 0] < -HEAD_TOLERANCE_M)
            if over.any() or not going.alive:
                step = int(over.argmax()) if over.any() else -1
                return Endurance(steps.time_s[step] / DAY_S, run.tanks[share[step].argmin()])
    return None
