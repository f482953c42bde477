"""The compiled loop that runs a pump schedule through EPANET's own time steps.

It takes the steps that EPANET takes on the exported file, so the two agree. A run can also be
resumed from a saved *state*, which is a row of the tallies below, the tanks' heads, and the
settings of the links that the model's remaining controls act on.

Indices are EPANET's, from 1, and values are in the network's units.
"""

from typing import NamedTuple

import numpy as np

from psdesign.engine.library import (
    C_LONG,
    en,
    get_link,
    get_node,
    get_nodes,
    get_statistic,
    init_hydraulics,
    next_hydraulics,
    run_hydraulics,
    set_link,
    set_node,
    set_time,
)
from psdesign.engine.project import MAX_EXTRA_STEPS
from psdesign.jit import Flags, Floats, Ints, kernel
from psdesign.pumps.curve import curve_at, npsh_required_m

COST, VIOLATION, PEAK_KW, SOLVES, TALLIES = range(5)
HOPELESS = 1e6  # a violation from which a run cannot go on

_HEAD, _LEVEL, _STATUS, _SETTING = en.HEAD, en.TANKLEVEL, en.STATUS, en.SETTING
_FLOW, _ENERGY, _STATE, _SHUT = en.FLOW, en.ENERGY, en.PUMP_STATE, en.PUMP_CLOSED
_TIME, _STEP, _ERROR, _FRESH_FLOWS = en.HTIME, en.HYDSTEP, en.RELATIVEERROR, en.INITFLOW
_INFLOW, _ITERATIONS = en.DEMAND, en.ITERATIONS
_LONG = np.dtype(C_LONG).type
_OPEN, _CLOSED = -1e20, -2e20  # in a state, where a link has no setting
_HAIR, _HALVINGS = 1e-9, 26  # a head that is far more than rounding, and from it to the last bit
_INSTANT_H = 0.05  # a breach counts for this long, however short its step

# The columns of the rig's tables.
TOP_SPEED, MIN_SCALED, MAX_SCALED, MIN_FLOW, MAX_FLOW, NPSH_DATUM = range(6)
FLOOR, LOWEST, HIGHEST, AREA, EARLY_LOW, EARLY_HIGH, LOW, HIGH, END = range(9)
METER_MIN, METER_MAX, METER_PRICE, METER_IDLE = range(4)


class SimulationInputs(NamedTuple):
    """An open model, what its running costs, and the limits that it must keep."""

    end_s: int
    early_until_s: int  # till then, tanks are held to the EARLY limits
    step_s: int
    report_s: int
    price_step_s: int
    price_offset_s: int
    trials: float
    accuracy: float
    metres: float  # in one unit of length
    lps: float  # in one unit of flow
    demand_charge: float
    pump: Ints  # the scheduled ones first
    price: Floats  # [step, pump], for a kWh as EPANET counts it
    pump_limits: Floats  # a row for each scheduled pump; the scaled flows go with its speed
    pump_curves: Floats  # likewise, in L/s and m
    inlet: Ints
    meter: Ints  # links whose flow is limited or priced
    meter_limits: Floats
    min_head: Floats  # for each node
    max_head: Floats
    tank: Ints
    tank_heads: Floats  # an area is a flow times seconds, for one unit of head
    overflows: Flags
    link: Ints
    link_has_setting: Ints


class Timetable(NamedTuple):
    """Each scheduled pump's relative speed, or 0, from each edge to the next."""

    edges_s: Ints
    speeds: Floats


class Scratch(NamedTuple):
    heads: Floats
    applied: Floats  # the speeds that the project has now
    value: Floats
    time: np.ndarray


@kernel
def start(project: int, inputs: SimulationInputs) -> Scratch:
    """Forget whatever the project ran before."""
    init_hydraulics(project, _FRESH_FLOWS)
    applied = np.full(len(inputs.pump_limits), np.nan)
    return Scratch(np.empty(len(inputs.min_head)), applied, np.zeros(1), np.zeros(1, _LONG))


@kernel
def _link(project: int, link: int, which: int, value: Floats) -> float:
    get_link(project, link, which, value.ctypes.data)
    return float(value[0])


@kernel
def _link_state(project: int, link: int, has_setting: int, value: Floats) -> float:
    """What the controls have set, leaving out closures that the hydraulics caused."""
    shut = _link(project, link, _STATE, value) == _SHUT
    setting = _link(project, link, _SETTING, value) if has_setting else 0.0
    if setting != 0 and not (shut and has_setting == 1):  # 1 is a pump, and 2 a valve
        return setting
    return _CLOSED if shut else _OPEN


@kernel
def save(project: int, inputs: SimulationInputs, state: Floats, scratch: Scratch) -> None:
    tanks, value = len(inputs.tank), scratch.value
    for i in range(tanks):
        get_node(project, inputs.tank[i], _HEAD, value.ctypes.data)
        state[TALLIES + i] = value[0]
    for i in range(len(inputs.link)):
        state[TALLIES + tanks + i] = _link_state(
            project, inputs.link[i], inputs.link_has_setting[i], value
        )


@kernel
def _fill(project: int, tank: int, heads: Floats, head: float) -> None:
    """Set a tank's level.

    EPANET shuts a tank only at its very end, to the last bit, and refuses a level past that. So an
    end is found by halving the gap between a level that it takes and one that it refuses.
    """
    low, high = heads[LOWEST] + _HAIR, heads[HIGHEST] - _HAIR
    taken = min(max(head, low), high) - heads[FLOOR]
    set_node(project, tank, _LEVEL, taken)
    if low < head < high:
        return
    step = 2 * _HAIR if head >= high else -2 * _HAIR
    for _ in range(_HALVINGS):
        step /= 2
        if set_node(project, tank, _LEVEL, taken + step) == 0:
            taken += step


@kernel
def resume(
    project: int, inputs: SimulationInputs, state: Floats, time_s: int, scratch: Scratch
) -> None:
    set_time(project, _TIME, time_s)
    tanks = len(inputs.tank)
    for i in range(tanks):
        _fill(project, inputs.tank[i], inputs.tank_heads[i], state[TALLIES + i])
    for i in range(len(inputs.link)):
        link, wanted = inputs.link[i], state[TALLIES + tanks + i]
        if wanted != _link_state(project, link, inputs.link_has_setting[i], scratch.value):
            if wanted > _OPEN:
                set_link(project, link, _SETTING, wanted)
            else:
                set_link(project, link, _STATUS, 1.0 if wanted == _OPEN else 0.0)


@kernel
def solve(
    project: int, inputs: SimulationInputs, speeds: Floats, time_s: int, scratch: Scratch
) -> tuple[float, float, float]:
    """Solve one instant. Returns the cost of an hour, the power, and how far limits are broken.

    One unit of breach is 10 m of pressure, a tenth of a tank, or a pump that does not deliver.
    """
    heads, value, applied = scratch.heads, scratch.value, scratch.applied
    for p in range(len(speeds)):
        if speeds[p] != applied[p]:
            set_link(
                project, inputs.pump[p], _SETTING, speeds[p] * inputs.pump_limits[p, TOP_SPEED]
            )
            applied[p] = speeds[p]
    code = run_hydraulics(project, scratch.time.ctypes.data)
    get_statistic(project, _ERROR, value.ctypes.data)
    if code >= 100:
        return 0.0, 0.0, HOPELESS
    converged = value[0] <= inputs.accuracy
    get_statistic(project, _ITERATIONS, value.ctypes.data)
    violation = 0.0 if converged and value[0] <= inputs.trials else 5.0
    get_nodes(project, _HEAD, heads.ctypes.data)
    lack, least, most = 0.0, inputs.min_head, inputs.max_head
    for node in range(len(heads)):
        lack = max(lack, least[node] - heads[node], heads[node] - most[node])
    violation += min(lack * inputs.metres / 10, 10.0)
    bands = inputs.tank_heads
    for i in range(len(inputs.tank)):
        head, at = heads[inputs.tank[i] - 1], EARLY_LOW if time_s < inputs.early_until_s else LOW
        beyond = max(bands[i, at] - head, head - bands[i, at + 1], 0.0)
        violation += 10 * beyond / (bands[i, HIGHEST] - bands[i, LOWEST] + 1e-3)
        if beyond > 0 and not bands[i, LOWEST] + 1e-3 < head < bands[i, HIGHEST] - 1e-3:
            violation += 1.0  # EPANET stops the level there, which hides how far it would go

    rate, total_kw, limits = 0.0, 0.0, inputs.pump_limits
    step = (time_s + inputs.price_offset_s) // inputs.price_step_s
    for p in range(len(inputs.pump)):
        if p < len(speeds) and speeds[p] == 0:
            continue
        power = _link(project, inputs.pump[p], _ENERGY, value)
        rate, total_kw = rate + power * inputs.price[step, p], total_kw + power
        if p < len(speeds):
            speed, flow = speeds[p], _link(project, inputs.pump[p], _FLOW, value)
            low = max(speed * limits[p, MIN_SCALED], limits[p, MIN_FLOW])
            high = min(speed * limits[p, MAX_SCALED], limits[p, MAX_FLOW])
            violation += min(max((low - flow) / abs(low), flow / high - 1, 0.0), 1.0)
            required_m = npsh_required_m(curve_at(inputs.pump_curves, p), flow * inputs.lps, speed)
            available_m = (heads[inputs.inlet[p] - 1] - limits[p, NPSH_DATUM]) * inputs.metres
            violation += min(max((required_m - available_m) / 10, 0.0), 1.0)
    limits = inputs.meter_limits
    for m in range(len(inputs.meter)):
        flow = _link(project, inputs.meter[m], _FLOW, value)
        if flow > limits[m, METER_IDLE]:
            rate += flow * limits[m, METER_PRICE]
            violation += max(limits[m, METER_MIN] / flow - 1, 1 - limits[m, METER_MAX] / flow, 0.0)
    return rate, total_kw, violation


@kernel
def move_on(
    project: int, inputs: SimulationInputs, time_s: int, until_s: int, scratch: Scratch
) -> int:
    """Let EPANET take its next step, but not past `until_s`. Returns the step's length."""
    # After a resume EPANET's own note of the next report time is stale, so that is cut at too.
    max_s = min(until_s, (time_s // inputs.report_s + 1) * inputs.report_s) - time_s
    if max_s < inputs.step_s:
        set_time(project, _STEP, max_s)
    next_hydraulics(project, scratch.time.ctypes.data)
    if max_s < inputs.step_s:
        set_time(project, _STEP, inputs.step_s)
    return int(scratch.time[0])


@kernel
def _unaccounted_water(
    project: int, inputs: SimulationInputs, length_s: int, scratch: Scratch
) -> float:
    """The breach of a step that drew more than a tank held, or put in more than it had room for.

    Where a tank is under half a second from empty or full, EPANET rounds the time to nothing,
    ignores it, and lets the flow go on for a whole step. A search soon finds that free water.
    """
    violation, bands = 0.0, inputs.tank_heads
    for i in range(len(inputs.tank)):
        head = scratch.heads[inputs.tank[i] - 1]
        depth, room = head - bands[i, LOWEST], bands[i, HIGHEST] - head
        if min(depth, room) < 0.1:
            get_node(project, inputs.tank[i], _INFLOW, scratch.value.ctypes.data)
            rise = scratch.value[0] * (length_s - 1) / bands[i, AREA]
            beyond = -rise - depth if depth < 0.1 else 0.0
            if room < 0.1 and not inputs.overflows[i]:
                beyond = max(beyond, rise - room)
            violation += (
                10 * max(beyond - 1e-4, 0.0) / (bands[i, HIGHEST] - bands[i, LOWEST] + 1e-3)
            )
    return violation


@kernel
def row_at(timetable: Timetable, time_s: int, until_s: int) -> tuple[int, int]:
    """The plan's row at a time, and when, up to `until_s`, the speeds next change."""
    edges, speeds = timetable.edges_s, timetable.speeds
    row = min(int(np.searchsorted(edges, time_s, side="right")), len(speeds)) - 1
    for later in range(row + 1, len(speeds)):
        if edges[later] >= until_s:
            break
        for p in range(speeds.shape[1]):
            if speeds[later, p] != speeds[row, p]:
                return row, edges[later]
    return row, until_s


@kernel
def advance(
    project: int,
    inputs: SimulationInputs,
    timetable: Timetable,
    time_s: int,
    until_s: int,
    state: Floats,
    scratch: Scratch,
) -> None:
    """Run for up to an hour from where the project stands, and bring `state` up to date.

    At the end of the run that includes EPANET's closing solve, and the tanks' closing levels.
    """
    steps_left = 3600 // inputs.step_s + MAX_EXTRA_STEPS
    while True:
        row, change_s = row_at(timetable, time_s, until_s)
        rate, power, violation = solve(project, inputs, timetable.speeds[row], time_s, scratch)
        state[SOLVES] += 1
        closing = time_s >= inputs.end_s
        length_s = 0 if closing else move_on(project, inputs, time_s, change_s, scratch)
        state[VIOLATION] += violation * (length_s / 3600 + _INSTANT_H)
        state[VIOLATION] += (
            _unaccounted_water(project, inputs, length_s, scratch) if length_s else 0.0
        )
        steps_left -= 1
        if violation >= HOPELESS or steps_left < 0 or (length_s <= 0 and not closing):
            state[VIOLATION] += HOPELESS * (2 - time_s / inputs.end_s)
            return
        if closing:
            bands = inputs.tank_heads
            for i in range(len(inputs.tank)):
                lack = max(bands[i, END] - scratch.heads[inputs.tank[i] - 1], 0.0)
                state[VIOLATION] += 10 * lack / (bands[i, HIGHEST] - bands[i, LOWEST] + 1e-3)
            break
        state[COST] += rate * length_s / 3600 + inputs.demand_charge * max(
            power - state[PEAK_KW], 0.0
        )
        state[PEAK_KW] = max(state[PEAK_KW], power)
        time_s += length_s
        if until_s <= time_s < inputs.end_s:
            break
    save(project, inputs, state, scratch)


@kernel
def run_hours(
    project: int,
    inputs: SimulationInputs,
    timetable: Timetable,
    hour: int,
    states: Floats,
    penalty: float,
    ceiling: float,
    scratch: Scratch,
) -> int:
    """Run from `states[hour]`, and fill in each later hour's state. Returns the last one filled.

    It stops early once the cost, with the violation at the price `penalty`, passes `ceiling`;
    unless some price is negative, so that the cost may yet fall.
    """
    ceiling = np.inf if (inputs.price < 0).any() else ceiling
    begin_s = timetable.edges_s[0]
    resume(project, inputs, states[hour], begin_s + 3600 * hour, scratch)
    while hour < len(states) - 1:
        time_s, hour = begin_s + 3600 * hour, hour + 1
        state = states[hour]
        for i in range(len(state)):
            state[i] = states[hour - 1, i]
        advance(
            project, inputs, timetable, time_s, min(time_s + 3600, inputs.end_s), state, scratch
        )
        if state[VIOLATION] >= HOPELESS or state[COST] + penalty * state[VIOLATION] > ceiling:
            break
    return hour


@kernel
def run_timetable(
    project: int, inputs: SimulationInputs, timetable: Timetable, first: Floats
) -> Floats:
    """The state at each hour of a run that starts cold, as a run of the exported file does."""
    states = np.empty((-((timetable.edges_s[0] - inputs.end_s) // 3600) + 1, len(first)))
    for i in range(len(first)):
        states[0, i] = first[i]
    return states[
        : run_hours(project, inputs, timetable, 0, states, 0.0, np.inf, start(project, inputs)) + 1
    ]
