"""From a model to the days that the compiled evaluator takes."""

from dataclasses import replace

import numpy as np

from psdesign.audit.criteria import CUT_OFF_M
from psdesign.audit.simulation import IDLE_LPS
from psdesign.engine.library import en
from psdesign.engine.pool import borrowed
from psdesign.engine.project import Project
from psdesign.jit import Floats, Ints
from psdesign.network.controls.link_states import with_readable_settings
from psdesign.network.controls.reading import switched_links, timed_links
from psdesign.pumps.model import curve_table
from psdesign.scheduling.day import DayProblem, ScoredTimetable
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.switching import UNLIMITED, SwitchingLimits
from psdesign.scheduling.tank_bands import RECOVERY_S
from psdesign.simulation import stepping
from psdesign.simulation.stepping import PEAK_KW, TALLIES, SimulationInputs
from psdesign.units import DAY_S, HOUR_S

_ROUNDING_M = 5e-5


def first_day(model: ScheduleModel, *, restore: bool = True) -> DayProblem:
    """With `restore` the tanks end this day as the run must end; otherwise, with a reserve."""
    content, keys, network = (
        with_readable_settings(model.text).to_bytes(),
        model.study.keys,
        model.network,
    )
    metres, settings = network.units.size("length"), keys.schedule
    with borrowed(content, model.text.encoding) as project:
        inputs = _inputs(model, project)
        first = np.zeros(TALLIES + len(inputs.tank) + len(inputs.link))
        scratch = stepping.start(project.address, inputs)
        stepping.save(project.address, inputs, first, scratch)
        opening = inputs.tank_heads[:, stepping.FLOOR] + model.bands.initial_m / metres
        first[TALLIES : TALLIES + len(inputs.tank)] = opening
        stepping.resume(
            project.address, inputs, first, 0, scratch
        )  # it may hold another run's levels
        full_kw = stepping.solve(project.address, inputs, np.ones(len(model.pumps)), 0, scratch)[1]
    rough_cost = max(
        12 * full_kw * float(np.abs(inputs.price).mean() if inputs.price.size else 0), 1e-6
    )
    rules = SwitchingLimits(
        group=np.array([pump.group for pump in model.pumps], np.int64),
        variable=np.array([pump.variable for pump in model.pumps], bool),
        min_speed=float(keys.pumps.min_speed),
        max_starts=UNLIMITED if settings.max_starts is None else settings.max_starts,
        min_run_s=round(settings.min_run_hours * HOUR_S),
        min_rest_s=round(settings.min_rest_hours * HOUR_S),
        repeats=model.duration_s == DAY_S,
    )
    tank_m3 = inputs.tank_heads[:, stepping.AREA] * network.units.size("flow") / 1000
    tick_s = HOUR_S if settings.timing == "hourly" else 60
    day = DayProblem(
        content,
        model.text.encoding,
        inputs,
        rules,
        0,
        tick_s,
        first,
        tank_m3,
        max(model.supply_m3, 1.0),
        rough_cost,
    )
    return _from(model, day, 0, first, restore)


def next_day(
    model: ScheduleModel, day: DayProblem, done: ScoredTimetable, *, restore: bool
) -> DayProblem:
    first = done.states[-1].copy()
    first[:TALLIES], first[PEAK_KW] = 0.0, first[PEAK_KW]
    return _from(model, day, day.inputs.end_s, first, restore)


def _from(
    model: ScheduleModel, day: DayProblem, begin_s: int, first: Floats, restore: bool
) -> DayProblem:
    bands, metres, heads = model.bands, day.inputs.metres, day.inputs.tank_heads.copy()
    floor = heads[:, stepping.FLOOR]
    opening_m = (first[TALLIES : TALLIES + len(floor)] - floor) * metres
    end_m = bands.end_m if restore else bands.reserve_m
    if begin_s + DAY_S < model.duration_s:
        end_m = np.maximum(end_m, bands.reserve_m)
    levels = np.column_stack(
        [*bands.early(opening_m), bands.low_m, bands.high_m, end_m - _ROUNDING_M]
    )
    heads[:, stepping.EARLY_LOW :] = floor[:, None] + levels / metres
    end_s = min(begin_s + DAY_S, model.duration_s)
    inputs = day.inputs._replace(end_s=end_s, early_until_s=begin_s + RECOVERY_S, tank_heads=heads)
    return replace(day, inputs=inputs, begin_s=begin_s, first=first)


def _inputs(model: ScheduleModel, project: Project) -> SimulationInputs:
    network = model.network
    metres, lps = network.units.size("length"), network.units.size("flow")

    def links(names: list[str]) -> Ints:
        return np.array([project.link(name) + 1 for name in names], np.int64)

    ground, nodes = network.elevation_m[: network.junctions], project.count(en.NODECOUNT)
    connected_m = np.where(network.consumers[: len(ground)], -CUT_OFF_M, -np.inf)
    least_m = np.max([model.least_m, model.suction_m, connected_m], axis=0)
    least, most = np.full(nodes, -np.inf), np.full(nodes, np.inf)
    least[: len(ground)], most[: len(ground)] = (
        (ground + least_m) / metres,
        (ground + model.max_m) / metres,
    )
    tank_heads = np.zeros((len(network.tank_data), stepping.END + 1))
    for row, (node, tank) in zip(tank_heads, network.tank_data.items(), strict=True):
        row[:3] = (
            network.elevation_m[node] + np.array([0, tank.lowest_m, tank.highest_m])
        ) / metres
        row[stepping.AREA] = max(tank.capacity_m3, 1e-3) / tank.range_m * metres * 1000 / lps
    sizes = [1, lps, lps, lps, lps, metres]
    limits = [(p.top_speed, *p.scaled_lps, *p.flow_lps, p.npsh_datum_m) for p in model.pumps]
    meters = [
        (m.min_lps / lps, m.max_lps / lps, m.price * 3.6 * lps, IDLE_LPS / lps)
        for m in model.meters
    ]
    tanks = np.array([project.node(network.node_ids[n]) + 1 for n in network.tank_data], np.int64)
    pumps = links(list(model.tariffs))
    controlled = links(list(dict.fromkeys([*timed_links(model.text), *switched_links(model.text)])))
    kinds = np.array([project.get("getlinktype", "i", link) for link in controlled], np.int64)
    return SimulationInputs(
        end_s=0,
        early_until_s=0,
        step_s=project.time(en.HYDSTEP),
        report_s=project.time(en.REPORTSTEP),
        price_step_s=network.times.pattern_step_s,
        price_offset_s=model.price_offset_s,
        trials=project.option(en.TRIALS),
        accuracy=project.option(en.ACCURACY),
        metres=metres,
        lps=lps,
        demand_charge=float(model.demand_charge * model.days),
        pump=pumps,
        price=model.prices() * model.loss_factors(),
        pump_limits=np.array(limits).reshape(-1, len(sizes)) / sizes,
        pump_curves=curve_table([pump.model for pump in model.pumps]),
        inlet=np.array([project.get("getlinknodes", "ii", k)[0] for k in pumps], np.int64),
        meter=links([meter.link for meter in model.meters]),
        meter_limits=np.array(meters).reshape(-1, 4),
        min_head=least,
        max_head=most,
        tank=tanks,
        tank_heads=tank_heads,
        overflows=project.nodes(en.CANOVERFLOW)[tanks - 1] > 0,
        link=controlled,
        link_has_setting=(kinds == en.PUMP) + 2 * ((kinds > en.PUMP) & (kinds != en.GPV)),
    )
