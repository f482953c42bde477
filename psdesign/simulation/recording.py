"""The compiled loop that lets a model run under its own controls, and records each step.

Indices are EPANET's, from 1, and values are in the network's units.
"""

from typing import NamedTuple

import numpy as np

from psdesign.engine.library import (
    C_LONG,
    en,
    get_node,
    get_nodes,
    get_statistic,
    next_hydraulics,
    run_hydraulics,
)
from psdesign.engine.project import FIRST_ERROR, MAX_EXTRA_STEPS, SPELL_OF_STEPS
from psdesign.jit import Flags, Floats, Ints, kernel
from psdesign.simulation.run_state import link_value

_HEAD, _INFLOW, _FLOW, _SETTING, _ENERGY = en.HEAD, en.DEMAND, en.FLOW, en.SETTING, en.ENERGY
_ERROR, _ITERATIONS = en.RELATIVEERROR, en.ITERATIONS
_LONG = np.dtype(C_LONG).type


class Recorded(NamedTuple):
    """What to record."""

    trials: float  # EPANET's max iterations in one solve
    accuracy: float
    step_s: int
    settle_s: int  # the extremes of head are taken from this time on
    tank: Ints
    pump: Ints
    link: Ints  # whose flow is wanted
    node: Ints  # whose head is wanted
    junction: Ints  # whose extremes of head are wanted
    zone: Ints  # for each of those, the column of `margin` that it counts in, or -1
    min_head: Floats  # likewise


class Recording(NamedTuple):
    """A row for each step, but for the last two fields, which have a value for each junction."""

    time_s: Ints
    balanced: Flags
    tank_head: Floats
    tank_inflow: Floats
    power: Floats  # of each pump, in kW
    speed: Floats
    flow: Floats  # of each gauged link
    head: Floats  # of each gauged node
    margin: Floats  # each zone's least head above `min_head`
    lowest_head: Floats
    highest_head: Floats

    @classmethod
    def blank(cls, gauges: Recorded, rows: int, zones: int) -> "Recording":
        """Room for `rows` steps. Memory is only taken as they are filled."""
        tanks, pumps, junctions = len(gauges.tank), len(gauges.pump), len(gauges.zone)
        widths = tanks, tanks, pumps, pumps, len(gauges.link), len(gauges.node), zones
        tables = [np.empty((rows, width)) for width in widths]
        extremes = np.full(junctions, np.inf), np.full(junctions, -np.inf)
        return cls._make([np.empty(rows, np.int64), np.empty(rows, bool), *tables, *extremes])

    def rows(self, first: int, stop: int) -> "Recording":
        """These steps alone, with the extremes of head as they stand."""
        tables = [table[first:stop] for table in self[:-2]]
        return Recording._make([*tables, self.lowest_head.copy(), self.highest_head.copy()])


@kernel
def record(
    project: int, gauges: Recorded, into: Recording, row: int, until_s: int, heads: Floats
) -> tuple[int, bool]:
    """Go on from `row` until a step at or after `until_s` is solved. `heads` is working space.

    Returns the rows now filled, and whether the run got that far. It gives up where EPANET fails,
    or crawls as it does when a tank or a valve keeps opening and shutting.
    """
    value, time = np.zeros(1), np.zeros(1, _LONG)
    hourly_steps = 3600 // gauges.step_s + MAX_EXTRA_STEPS // 2  # half of what the audit allows
    while row < len(into.time_s):
        if row and (next_hydraulics(project, time.ctypes.data) >= FIRST_ERROR or time[0] <= 0):
            break
        if run_hydraulics(project, time.ctypes.data) >= FIRST_ERROR:
            break
        now_s = int(time[0])
        into.time_s[row] = now_s
        get_statistic(project, _ERROR, value.ctypes.data)
        converged = value[0] <= gauges.accuracy
        get_statistic(project, _ITERATIONS, value.ctypes.data)
        into.balanced[row] = converged and value[0] <= gauges.trials
        get_nodes(project, _HEAD, heads.ctypes.data)
        _record_heads(gauges, into, row, heads)
        for i in range(len(gauges.tank)):
            get_node(project, gauges.tank[i], _INFLOW, value.ctypes.data)
            into.tank_inflow[row, i] = value[0]
        for i in range(len(gauges.pump)):
            into.power[row, i] = link_value(project, gauges.pump[i], _ENERGY, value)
            into.speed[row, i] = link_value(project, gauges.pump[i], _SETTING, value)
        for i in range(len(gauges.link)):
            into.flow[row, i] = link_value(project, gauges.link[i], _FLOW, value)
        row += 1
        if now_s >= until_s:
            return row, True
        if row > SPELL_OF_STEPS + now_s // 3600 * hourly_steps:
            break
    return row, False


@kernel
def _record_heads(gauges: Recorded, into: Recording, row: int, heads: Floats) -> None:
    for i in range(len(gauges.tank)):
        into.tank_head[row, i] = heads[gauges.tank[i] - 1]
    for i in range(len(gauges.node)):
        into.head[row, i] = heads[gauges.node[i] - 1]
    for zone in range(into.margin.shape[1]):
        into.margin[row, zone] = np.inf
    settled = into.time_s[row] >= gauges.settle_s
    for junction in range(len(gauges.zone)):
        head, zone = heads[gauges.junction[junction] - 1], gauges.zone[junction]
        if settled:
            into.lowest_head[junction] = min(into.lowest_head[junction], head)
            into.highest_head[junction] = max(into.highest_head[junction], head)
        if zone >= 0:
            into.margin[row, zone] = min(into.margin[row, zone], head - gauges.min_head[junction])
