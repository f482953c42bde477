"""Choosing a pressure vessel for each station whose lowest demand is under every pump's range.

Such a station is alone in its zone, so its duties are known before the search, and its vessel can
be chosen by itself.
"""

import math
from dataclasses import replace

import numpy as np

from psdesign.design.direct.maps.state_map import Maps
from psdesign.design.direct.optimisers.energies import Energies, energy_matrix
from psdesign.design.direct.problem import DirectProblem
from psdesign.design.direct.split_table import cells_of, make_table
from psdesign.errors import InputError
from psdesign.inputs.study.practice import motor_starts
from psdesign.jit import Ints
from psdesign.network.edits import floor_level_m
from psdesign.simulation.direct_system import DirectSystem
from psdesign.simulation.series import inlet_zones
from psdesign.simulation.setpoint import Setpoints
from psdesign.station.choices.options import Design
from psdesign.station.motor import air_head_m
from psdesign.station.vessel import Vessel

_FLOWS = np.geomspace(0.1, 0.95, 12)  # of the peak, at which the vessel might be filled
_BAND_M, _LEAST_BAND_M = 10.0, 2.0  # from cut-in to cut-out; less where the pressure is limited
_SWITCH_ERROR_M = 0.25  # by which the pressure may pass a switch


def with_vessels(problem: DirectProblem, maps: Maps, users: Design | None) -> DirectProblem:
    """The problem with a vessel wherever the study asks for one, or by default needs one.

    Where the user gives pumps, the vessel is for those.
    """
    study = problem.system.study
    by_default = study.keys.format_version > 1 or study.keys.practice == "good"
    for station, name in enumerate(problem.options.stations):
        asked, obstacle = study.station(name).pressure_vessel, _obstacle(problem.system, station)
        if asked and obstacle:
            place = study.file.place(
                "station", study.keys.station.index(study.station(name)), "pressure_vessel"
            )
            raise InputError(f"{place}: no vessel can be designed, since {obstacle}. Remove it.")
        if obstacle or not (by_default if asked is None else asked):
            continue
        points = _setpoints(problem, maps, station)
        offered = np.flatnonzero(problem.options.allowed[station, 1:]) + 1
        offered = np.array([users[station]]) if users and users[station] else offered
        if points and len(offered) and (asked or _needs_vessel(problem, points, station, offered)):
            problem = _with_best_vessel(problem, points, station, offered)
    return problem


def _obstacle(system: DirectSystem, station: int) -> str | None:
    """What would make a station's cycling upset more than its own zone's pressure."""
    layout, zone = system.layout, system.layout.site_zone[station]
    obstacles = {
        "other stations share its zone": (layout.site_zone == zone).sum() > 1,
        "it is in series with another station": inlet_zones(layout)[station] >= 0
        or zone in system.feeding,
        "the network has pumps that are kept": bool(layout.kept_pumps),
        "the network's outflow depends on its pressure": bool(system.network.outflow_by_pressure),
    }
    return next((words for words, holds in obstacles.items() if holds), None)


def _setpoints(problem: DirectProblem, maps: Maps, station: int) -> Setpoints | None:
    """A solved row for each representative period; None if some period has none."""
    rows = []
    for period in problem.rep_periods:
        state = maps.states[period.state]
        known = state.solved & np.isfinite(state.points.lift_m[:, station])
        if not known.any():
            return None
        rows.append(state.points[np.where(known, state.points.violation_m, np.inf).argsort()[:1]])
    return Setpoints.join(rows)


def _energies(problem: DirectProblem, points: Setpoints, station: int, offered: Ints) -> Energies:
    """[offered option, period], whatever the other stations' limits."""
    periods = problem.rep_periods
    cells = [(cells_of(each, points[i : i + 1])[0], np.zeros(1)) for i, each in enumerate(periods)]
    table = make_table(periods, [np.zeros(1, np.int64)] * len(periods), cells)
    return energy_matrix(problem.arrays, table, station, offered)


def _needs_vessel(problem: DirectProblem, points: Setpoints, station: int, offered: Ints) -> bool:
    """Whether no pumps that can meet the greatest demand can also run at the least."""
    flow_lps = points.flow_lps[:, station]
    is_met = np.isfinite(_energies(problem, points, station, offered))
    drawn = np.where(flow_lps > 0, flow_lps, np.inf)
    on_days = np.where([each.hours > 0 for each in problem.rep_periods], drawn, np.inf)
    return not is_met[:, [flow_lps.argmax(), drawn.argmin(), on_days.argmin()]].all(axis=1).any()


def _with_best_vessel(
    problem: DirectProblem, points: Setpoints, station: int, offered: Ints
) -> DirectProblem:
    """With the flow that is cheapest together with its best pumps; unchanged if none serves."""
    flow_lps, options = points.flow_lps[:, station], problem.options
    peak_lps = flow_lps[[each.hours > 0 for each in problem.rep_periods]].max()

    def equipped(vessel: Vessel) -> DirectProblem:
        premises = list(options.premises)
        premises[station] = premises[station]._replace(vessel=vessel)
        return problem.with_options(replace(options, premises=tuple(premises)))

    best, least = problem, math.inf
    for filling_lps in (peak_lps * _FLOWS).tolist():
        if vessel := _vessel(problem, points, station, filling_lps):
            trial = equipped(vessel)
            energy = _energies(trial, points, station, offered).sum(axis=1)
            option = offered[place := (energy + trial.arrays.yearly[station, offered]).argmin()]
            motor_kw = max(group.model.mounting.motor_kw for group in options.groups(option))
            trial = equipped(vessel._replace(starts_per_hour=motor_starts(motor_kw)))
            if (cost := energy[place] + trial.arrays.yearly[station, option]) < least:
                best, least = trial, cost
    return best


def _vessel(
    problem: DirectProblem, points: Setpoints, station: int, filling_lps: float
) -> Vessel | None:
    """For one start an hour. None where no demand is so low, or the pressure has no room."""
    system, cycling = problem.system, points.flow_lps[:, station] < filling_lps
    if not cycling.any():
        return None
    floor_m = floor_level_m(system.network, system.layout.sites[station])
    needed_m = (points.lift_m + points.suction_m)[cycling, station] - floor_m
    cut_in_m = math.ceil(needed_m.max() + _SWITCH_ERROR_M)
    allowed_m = (needed_m - points.violation_m[cycling]).min() - _SWITCH_ERROR_M
    cut_out_m = math.floor(min(cut_in_m + _BAND_M, allowed_m))
    lift_m = floor_m + cut_out_m - points.suction_m[:, station].min()
    if cut_out_m - cut_in_m < _LEAST_BAND_M or min(cut_in_m, lift_m) <= 0:
        return None
    air_m = air_head_m(floor_m, system.study.units.specific_gravity)
    return Vessel(filling_lps, cut_in_m, cut_out_m, 1, air_m, lift_m)
