"""The compiled loop that runs a model under its controls and a timetable, and records each step.

Indices are EPANET's, from 1, and values are in the network's units.
"""

from typing import NamedTuple

import numpy as np

from psdesign.engine.library import en
from psdesign.engine.project import CRAWL_WORK, MAX_EXTRA_STEPS, SPELL_OF_STEPS
from psdesign.jit import Floats, Ints, kernel
from psdesign.simulation.run_state import (
    HOPELESS,
    Scratch,
    SimulationInputs,
    Timetable,
    link_value,
    store_inflow,
)
from psdesign.simulation.stepping import move_on, row_at, solve

_FLOW, _SETTING, _ENERGY = en.FLOW, en.SETTING, en.ENERGY


class Recorded(NamedTuple):
    """What to record, beside the pumps and the stores."""

    settle_s: int  # the extremes of head are taken from this time on
    link: Ints  # whose flow is wanted
    node: Ints  # whose head is wanted
    junction: Ints  # whose extremes of head are wanted
    zone: Ints  # for each of those, the column of `margin` that it counts in, or -1


class Recording(NamedTuple):
    """A row for each step, but for the last two fields, which have a value for each junction."""

    time_s: Ints
    violation: Floats  # of that instant, as `solve` measures it
    tank_head: Floats
    inflow: Floats  # of each tank, and then of each delivery
    power: Floats  # of each pump, in kW
    speed: Floats
    flow: Floats  # of each gauged link
    head: Floats  # of each gauged node
    margin: Floats  # each zone's least head above its limit
    lowest_head: Floats
    highest_head: Floats

    @classmethod
    def blank(cls, inputs: SimulationInputs, gauges: Recorded, zones: int) -> "Recording":
        """Room for the most steps that a run may take. Memory is only taken as they are filled."""
        hours = max(inputs.end_s // 3600, 24)
        rows = SPELL_OF_STEPS + hours * (3600 // inputs.step_s + MAX_EXTRA_STEPS)
        gauged = inputs.tank, inputs.tank_heads, inputs.pump, inputs.pump, gauges.link, gauges.node
        tables = [np.empty((rows, width)) for width in (*map(len, gauged), zones)]
        extremes = np.outer([np.inf, -np.inf], np.ones(len(gauges.junction)))
        return cls._make([np.empty(rows, np.int64), np.empty(rows), *tables, *extremes])

    def rows(self, first: int, stop: int) -> "Recording":
        """These steps alone, with the extremes of head as they stand."""
        return Recording._make([*(table[first:stop] for table in self[:-2]), *self[-2:]])

    @property
    def hours(self) -> Floats:
        """Each step's length. The last is the closing solve, and has none."""
        hours = np.zeros(len(self.time_s))
        hours[:-1] = (self.time_s[1:] - self.time_s[:-1]) / 3600
        return hours


@kernel
def record(
    project: int,
    inputs: SimulationInputs,
    timetable: Timetable,
    gauges: Recorded,
    into: Recording,
    row: int,
    until_s: int,
    scratch: Scratch,
) -> tuple[int, bool]:
    """Go on from `row` until a step at or after `until_s` is solved.

    Returns the rows now filled, and whether the run got that far. It gives up where EPANET fails,
    or crawls as it does when a tank or a valve keeps opening and shutting.
    """
    value, spell = scratch.value, CRAWL_WORK // len(scratch.heads)
    hourly_steps = 3600 // inputs.step_s + MAX_EXTRA_STEPS // 2  # half of what the audit allows
    while row < len(into.time_s):
        now_s = 0
        if row:
            before_s = into.time_s[row - 1]
            change_s = row_at(timetable, before_s, inputs.end_s)[1]
            now_s = before_s + move_on(project, inputs, before_s, change_s, scratch)
            if now_s <= before_s:
                break
        speeds = timetable.speeds[row_at(timetable, now_s, now_s)[0]]
        into.violation[row] = solve(project, inputs, speeds, now_s, scratch)[2]
        if into.violation[row] >= HOPELESS:
            break
        into.time_s[row] = now_s
        _record_heads(inputs, gauges, into, row, scratch.heads)
        for i in range(len(inputs.tank_heads)):
            into.inflow[row, i] = store_inflow(project, inputs, i, value)
        for i in range(len(inputs.pump)):
            into.power[row, i] = link_value(project, inputs.pump[i], _ENERGY, value)
            into.speed[row, i] = link_value(project, inputs.pump[i], _SETTING, value)
        for i in range(len(gauges.link)):
            into.flow[row, i] = link_value(project, gauges.link[i], _FLOW, value)
        row += 1
        if now_s >= until_s:
            return row, True
        if row > SPELL_OF_STEPS + now_s // 3600 * hourly_steps:
            break
        if row > spell and spell > (now_s - into.time_s[row - 1 - spell]) / 3600 * hourly_steps:
            break
    return row, False


@kernel
def _record_heads(
    inputs: SimulationInputs, gauges: Recorded, into: Recording, row: int, heads: Floats
) -> None:
    for i in range(len(inputs.tank)):
        into.tank_head[row, i] = heads[inputs.tank[i] - 1]
    for i in range(len(gauges.node)):
        into.head[row, i] = heads[gauges.node[i] - 1]
    for zone in range(into.margin.shape[1]):
        into.margin[row, zone] = np.inf
    settled = into.time_s[row] >= gauges.settle_s
    for junction in range(len(gauges.zone)):
        node, zone = gauges.junction[junction] - 1, gauges.zone[junction]
        if settled:
            into.lowest_head[junction] = min(into.lowest_head[junction], heads[node])
            into.highest_head[junction] = max(into.highest_head[junction], heads[node])
        if zone >= 0:
            into.margin[row, zone] = min(
                into.margin[row, zone], heads[node] - inputs.min_head[node]
            )
