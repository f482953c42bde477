"""What a schedule can learn from the run under the model's own controls, which is called `today`.

That run gives a timetable to fall back on, the levels to which tanks can fairly be held, and the
pumps that no timetable suits.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psdesign.audit.checks import HEAD_TOLERANCE_M, LEVEL_TOLERANCE_M
from psdesign.errors import some
from psdesign.inputs.study.reader import Study
from psdesign.inputs.study.schedule_keys import TankKeys
from psdesign.jit import Floats, Ints
from psdesign.network.graph import reached
from psdesign.network.sites.layout import ONE_WAY, usable_links
from psdesign.results.common import Notice
from psdesign.scheduling.describe import serves
from psdesign.scheduling.levelling import levelled_cost, stored_m3
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.scheduling.tank_bands import TOUCH_M
from psdesign.simulation.run_state import Timetable
from psdesign.units import HOUR_S

_SHORTEST_SPELL_S = 600  # a run or rest shorter than this is not copied from the controls
_COPY_DRIFT = 0.01  # of a tank's range: how much lower than the controls their copy may leave it


def copy_of_controls(today: SimulatedRun, model: ScheduleModel) -> Timetable | None:
    """The scheduled pumps' switching under the controls, without its very short runs and rests.

    None if the controls do not supply every consumer.
    """
    if not serves(today):
        return None
    edges_s, pumps = today.trace.time_s, model.pumps
    speeds = today.trace.speed(p.id for p in pumps)[:-1] / [p.top_speed for p in pumps]
    return Timetable(edges_s, np.column_stack([steadied(edges_s, pump) for pump in speeds.T]))


def steadied(edges_s: Ints, speeds: Floats) -> Floats:
    """One pump's speeds, in which each short run or rest has joined its neighbours.

    The shortest goes first. The day repeats, so a spell across its end is one spell.

    >>> steadied(np.array([0, 2, 5000, 5100, 9000]), np.array([0.0, 1, 0, 1])).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    speeds, lengths_s = speeds.copy(), np.diff(edges_s)
    while len(firsts := np.flatnonzero((speeds > 0) != np.roll(speeds > 0, 1)).tolist()):
        ends = pairwise([*firsts, firsts[0] + len(speeds)])
        spells = (np.arange(first, stop) % len(speeds) for first, stop in ends)
        rows = min(spells, key=lambda spell: lengths_s[spell].sum())
        if lengths_s[rows].sum() >= _SHORTEST_SPELL_S:
            break
        speeds[rows] = speeds[rows[0] - 1]
    return speeds


def with_todays_end_levels(today: SimulatedRun, model: ScheduleModel, study: Study) -> Study | None:
    """`study` with each tank that the controls leave lower held only to where they leave it.

    A level that the user gave stays, and a tank that ends empty is no standard. None where no tank
    is eased. The level allows for the little by which a timed copy of the controls drifts.
    """
    if (copy := copy_of_controls(today, model)) is None:
        return None
    copied_m = SimulatedRun(model, copy, today.name).level_m[-1]
    by_user = {limits.id for limits in model.study.keys.tank if limits.end_level is not None}
    given, eased = {limits.id: limits for limits in study.keys.tank}, {}
    for i, (name, tank) in enumerate(
        zip(today.tanks, model.network.tank_data.values(), strict=True)
    ):
        limits, today_m = given.get(name, TankKeys(id=name)), today.level_m[-1, i]
        level = float(np.clip(copied_m[i], today_m - _COPY_DRIFT * tank.range_m, today_m))
        wanted = model.bands.end_m[i] if limits.end_level is None else limits.end_level
        if name not in by_user and tank.lowest_m + TOUCH_M < level < wanted - LEVEL_TOLERANCE_M / 2:
            eased[name] = limits.model_copy(update={"end_level": level})
    keys = study.keys.model_copy(update={"tank": tuple((given | eased).values())})
    return replace(study, keys=keys) if eased else None


def lower_tanks_warning(run: SimulatedRun, end_m: Floats) -> Notice | None:
    """For a schedule held to today's levels: the tanks that it leaves under the usual `end_m`."""
    fall_m, lost_m3 = run.level_m[0] - run.level_m[-1], -stored_m3(run)
    low = np.flatnonzero(run.level_m[-1] < end_m - LEVEL_TOLERANCE_M)
    if not len(low):
        return None
    model, levelled = run.model, levelled_cost(run)
    tanks = some(
        f"{run.tanks[i]} ({model.study.units.show(fall_m[i], 'length', 1)})"
        for i in low[np.argsort(-lost_m3[low])]
    )
    sentences = [
        "No schedule was found that restores every tank, and the model's own controls do not "
        f"either. These end lower than they began: {tanks}. Each is held to where those controls "
        f"leave it, within {_COPY_DRIFT:z.0%} of its range, or else to near its top if it begins "
        "full."
    ]
    if (share := lost_m3.sum() / max(model.supply_m3 * model.days, 1)) >= 0.01:
        sentences.append(
            f"In all, {share:z.0%} of the demand comes out of storage, which cannot go on every "
            "day."
        )
    if levelled is not None:
        sentences.append(f"Levelled for the change in storage, a day costs {levelled:z,.2f}.")
    return Notice("eased_limit", " ".join([*sentences, "Give end_level under [[tank]] to choose."]))


class StandingPumps(NamedTuple):
    """Pumps that keep up the pressure of a zone with no storage, even while it draws nothing."""

    ids: list[str]
    reason: str  # in sentences, why no timetable suits them


def standing_pumps(today: SimulatedRun, model: ScheduleModel) -> list[StandingPumps]:
    """The scheduled pumps that at some time are dead-headed if on, and needed if off.

    "Some time" is an hour where the timing is hourly. The other pumps run as they do today.
    """
    if (copy := copy_of_controls(today, model)) is None:
        return []
    network, found = model.network, []
    usable = usable_links(network)
    edges, one_way = network.link_nodes[usable], np.isin(network.link_types[usable], ONE_WAY)
    tick_s = HOUR_S if model.study.keys.schedule.timing == "hourly" else 60
    zones: dict[tuple[int, ...], list[int]] = {}
    for column, pump in enumerate(model.pumps):
        outlet = network.link_nodes[network.link_index[pump.id], 1]
        nodes = np.flatnonzero(reached(len(network.node_ids), edges, one_way, [outlet]))
        if nodes.max() < network.junctions:  # no tank or reservoir lies downstream
            zones.setdefault(tuple(nodes.tolist()), []).append(column)
    for zone, columns in zones.items():
        pumps, nodes = [model.pumps[column] for column in columns], np.array(zone)
        ids, least_lps = [pump.id for pump in pumps], min(pump.scaled_lps[0] for pump in pumps)
        running = (today.trace.speed(ids) > 0).any(axis=1)
        idle = running & (today.trace.flow_lps(ids).sum(axis=1) < least_lps)
        if not idle.any():
            continue
        speeds = copy.speeds.copy()
        speeds[:, columns] = 0.0
        off = SimulatedRun(model, Timetable(copy.edges_s, speeds), today.name)
        short = off.pressure_m[:, nodes] < model.min_m[nodes] - HEAD_TOLERANCE_M
        short &= np.isin(off.trace.time_s // tick_s, today.trace.time_s[idle] // tick_s)[:, None]
        if short.any():
            step, place = np.argwhere(short)[0]
            reason = (
                f"Pump {some(ids)} feeds a zone with no tank, which for "
                f"{today.hours @ idle / model.days:z.1f} h a day draws less than the "
                f"{model.study.units.show(least_lps, 'flow')} that a running pump must deliver. "
                f"Yet with no pump on, junction {network.node_ids[nodes[place]]} loses its "
                f"pressure at {model.when(int(off.trace.time_s[step]))}. Such a booster needs "
                "pressure control with a vessel, and not a timetable."
            )
            found.append(StandingPumps(ids, reason))
    return found
