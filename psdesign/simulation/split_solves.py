"""The compiled loop that solves flow splits in EPANET, with root-finding where it is needed.

In each zone one station, the reference, is joined to a reservoir of adjustable head, and the others
inject their shares. Indices here are EPANET's, from 1, and values are in the network's units.
"""

from typing import NamedTuple

import numpy as np

from psdesign.engine.library import (
    C_LONG,
    en,
    get_link,
    get_nodes,
    get_statistic,
    init_hydraulics,
    run_hydraulics,
    set_link,
    set_node,
    set_time,
)
from psdesign.jit import Floats, Ints, kernel, loop
from psdesign.simulation.setpoint import BLOCKING_HEAD

_BASE_DEMAND, _LEVEL, _HEAD = en.BASEDEMAND, en.ELEVATION, en.HEAD
_STATUS, _SETTING, _FLOW, _ENERGY = en.STATUS, en.SETTING, en.FLOW, en.ENERGY
_TIME, _ERROR, _FRESH_FLOWS = en.HTIME, en.RELATIVEERROR, en.INITFLOW
_ITERATIONS = en.ITERATIONS
_LONG = np.dtype(C_LONG).type

_HEAD_TOLERANCE_M = 0.002
_FLOW_TOLERANCE = 3e-4  # as a share of the zone's supply
_BLOCKED_HEAD_M = 10_000.0  # water forced through a shut valve shows as a head far beyond this
_MAX_RISE_M = 1_000.0  # a junction still short after this rise is beyond any station
_JOINT_STEPS, _MAX_STEPS = 6, 80  # steps that move head and supply at once; and steps in all
_MIN_RESPONSE = 0.05  # m at a junction per m at the reference; under this, a valve holds it
_FIRST_MAX_STEP_M = 10.0  # the limit on a step of head, which grows each time that it is reached
_BISECT_EVERY = 8  # steps, so that a bracket shrinks even where secant steps stall
_MAX_WARM_RISE_M = 200  # a start from the last split is capped, as that one may have run away
# The attempts at a split, in order. The last is for root-finding alone: a PRV that is shut at a
# high trial head, and so blocks an inflow, may be open at the setpoint.
_FROM_LAST, _COLD, _OTHER_REFERENCE, _LOW_HEAD = range(4)


class SplitInputs(NamedTuple):
    """What the compiled loop needs to solve one demand state in one open EPANET project."""

    time_s: int
    accuracy: float
    trials: float
    metres: float  # in one unit of length
    multiplier: float  # the global demand multiplier
    find_root: bool  # some flow depends on pressure, so heads cannot simply be shifted
    reset_links: bool  # pressure switches must start each solve afresh
    warm: bool  # the flows of the project's last solve are a known start
    inlet: Ints  # for each station
    outlet: Ints
    anchor: Ints  # its adjustable reservoir
    anchor_link: Ints
    station_zone: Ints
    inlet_zone: Ints  # as in HeadColumns, as is the next
    feeding: Ints
    zone_order: Ints  # each zone after those that it feeds
    bypass: float
    reach: Ints  # how many nodes each station can feed, so greater further upstream
    start_head: Floats  # for each zone
    start_supply: Floats
    min_head: Floats  # for each node
    node_zone: Ints
    link: Ints  # those that the controls have set
    link_open: Floats
    link_setting: Floats  # NaN for none
    kept_pump: Ints


@loop
def restart(project: int, inputs: SplitInputs, flag: int) -> None:
    """Put the clock and every link as the demand state has them, before any solve."""
    init_hydraulics(project, flag)
    set_time(project, _TIME, inputs.time_s)
    for i in range(len(inputs.link)):
        if np.isnan(inputs.link_setting[i]):
            set_link(project, inputs.link[i], _STATUS, inputs.link_open[i])
        else:
            set_link(project, inputs.link[i], _SETTING, inputs.link_setting[i])


@loop
def _link_value(project: int, link: int, parameter: int, scratch: Floats) -> float:
    get_link(project, link, parameter, scratch.ctypes.data)
    return float(scratch[0])


@kernel
def _solve(
    project: int, inputs: SplitInputs, shares: Floats, reference: Ints, state: Floats, heads: Floats
) -> float:
    """One solve at the head and supply in rows 0 and 1 of `state`. Row 2 gets the real supply.

    Returns 0 for a good solve, infinity for one that did not balance, and for a blocked one the
    absurd difference of head that it took to force the flows through.
    """
    if inputs.reset_links:
        restart(project, inputs, 0)
    for zone in range(len(reference)):
        state[2, zone] = 0.0
    for s in range(len(inputs.inlet)):
        zone = inputs.station_zone[s]
        flow, is_reference = shares[s] * state[1, zone], s == reference[zone]
        set_node(project, inputs.inlet[s], _BASE_DEMAND, flow / inputs.multiplier)
        set_node(
            project,
            inputs.outlet[s],
            _BASE_DEMAND,
            0.0 if is_reference else -flow / inputs.multiplier,
        )
        set_node(project, inputs.anchor[s], _LEVEL, state[0, zone])
        set_link(project, inputs.anchor_link[s], _STATUS, 1.0 if is_reference else 0.0)
        state[2, zone] += 0.0 if is_reference else flow
    time, scratch = np.empty(1, _LONG), np.empty(1)
    error_code = run_hydraulics(project, time.ctypes.data)
    get_nodes(project, _HEAD, heads.ctypes.data)
    for zone in range(len(reference)):
        state[2, zone] += _link_value(project, inputs.anchor_link[reference[zone]], _FLOW, scratch)
    get_statistic(project, _ERROR, scratch.ctypes.data)
    if error_code >= 100 or not scratch[0] <= inputs.accuracy:
        return np.inf
    get_statistic(project, _ITERATIONS, scratch.ctypes.data)
    if scratch[0] > inputs.trials:  # some link never settled open or shut
        return np.inf
    spread = 0.0
    for node in range(len(heads)):
        zone = inputs.node_zone[node]
        if np.isnan(heads[node]):
            return np.inf
        if inputs.min_head[node] > -np.inf and zone >= 0:
            spread = max(spread, abs(heads[node] - state[0, zone]))
    for s in range(len(inputs.inlet)):
        spread = max(spread, abs(heads[inputs.outlet[s] - 1] - heads[inputs.inlet[s] - 1]))
    return spread if spread * inputs.metres >= _BLOCKED_HEAD_M else 0.0


@loop
def _rise_for(margin: float, slope: float, metres: float) -> float:
    """The rise at the reference that should bring a margin to 0, at so much margin for each unit.

    A junction behind an active PRV does not follow the reference, and so asks for nothing while it
    has its pressure, and for an endless rise while it has not.
    """
    if slope > _MIN_RESPONSE:
        return -margin / slope
    return np.inf if margin * metres < -_HEAD_TOLERANCE_M else -np.inf


@loop
def _needed_rise(
    inputs: SplitInputs, split: Floats, zone: int, heads: Floats, slopes: Floats
) -> tuple[float, float]:
    """A zone's least margin, and the rise at its reference that should make that 0.

    With a surplus u, the spare pressure must be u of the way to where the boosters need no lift:
    (1 − u) · spare = u · lift. Each booster's margin is the first less the second.
    """
    spare, spare_slope, rise = np.inf, 1.0, -np.inf
    for node in range(len(heads)):
        if inputs.node_zone[node] == zone and inputs.min_head[node] > -np.inf:
            node_margin = heads[node] - inputs.min_head[node]
            if node_margin < spare:
                spare, spare_slope = node_margin, slopes[node]
            rise = max(rise, _rise_for(node_margin, slopes[node], inputs.metres))
    margin, surplus, stations = spare, 0.0, len(inputs.inlet)
    for k in range((len(split) - stations) // 2):
        if inputs.feeding[k] == zone:
            surplus = split[stations + 2 * k]
    for s in range(stations if surplus > 0 else 0):
        if inputs.inlet_zone[s] == zone:
            lift = heads[inputs.outlet[s] - 1] - heads[inputs.inlet[s] - 1] + inputs.bypass
            booster_margin = (1 - surplus) * spare - surplus * lift
            slope = (1 - surplus) * spare_slope + surplus * slopes[inputs.inlet[s] - 1]
            margin = min(margin, booster_margin)
            rise = max(rise, _rise_for(booster_margin, slope, inputs.metres))
    return margin, rise


@kernel
def _filled(size: int, value: float) -> Floats:
    array = np.empty(size)
    array.fill(value)
    return array


@kernel
def _find_setpoint(
    project: int, inputs: SplitInputs, shares: Floats, reference: Ints, state: Floats, heads: Floats
) -> tuple[float, int]:
    """Iterate on each zone's supply, and with `find_root` its head, until both converge.

    Returns the failure as `_solve` gives it, which is 0 for none, and the number of solves.
    The first steps move both at once. If those do not settle, the head moves only once the supply
    has, by secant steps inside a bracket.
    """
    zones, tolerance = len(reference), _HEAD_TOLERANCE_M / inputs.metres
    size = len(heads) if inputs.find_root else 0
    slopes, previous_heads = _filled(size, 1.0), np.empty(size)
    last = np.empty((3, zones))  # the last head with a settled supply; supply; its error
    last.fill(np.nan)
    low, high, is_stale = _filled(zones, -np.inf), _filled(zones, np.inf), _filled(zones, 0.0)
    max_step, largest = _filled(zones, _FIRST_MAX_STEP_M / inputs.metres), 0.0
    for supply in inputs.start_supply:
        largest = max(largest, supply)
    for step in range(1, _MAX_STEPS + 1):
        failure = _solve(project, inputs, shares, reference, state, heads)
        if failure:
            return failure, step
        done = True
        for zone in inputs.zone_order:
            head, error = state[0, zone], state[2, zone] - state[1, zone]
            scale = abs(state[1, zone]) + 1e-3 * largest
            settled = abs(error) <= _FLOW_TOLERANCE * scale + 1e-7
            new_supply = state[2, zone]
            if step > _JOINT_STEPS and not settled and np.isfinite(last[1, zone]):
                gain = (last[2, zone] - error) / (state[1, zone] - last[1, zone])
                new_supply = state[1, zone] + error / min(max(gain, 0.1), 10.0)
            last[1, zone], last[2, zone] = state[1, zone], error
            if not settled:
                done, state[1, zone] = False, new_supply
            if not inputs.find_root or (step > _JOINT_STEPS and not settled):
                continue
            if settled:
                moved = head - last[0, zone]
                for node in range(size):
                    if inputs.node_zone[node] == zone:
                        if abs(moved) > 5 * tolerance:
                            slopes[node] = min((heads[node] - previous_heads[node]) / moved, 1.5)
                        previous_heads[node] = heads[node]
                last[0, zone] = head
            margin, rise = _needed_rise(inputs, shares, zone, heads, slopes)
            enough = margin >= -tolerance
            if is_stale[zone]:
                low[zone], high[zone], is_stale[zone] = -np.inf, np.inf, 0.0
            elif settled:
                high[zone] = head if enough else high[zone]
                low[zone] = low[zone] if enough else head
            if enough and (abs(rise) <= tolerance or high[zone] - low[zone] <= 2 * tolerance):
                continue
            if not enough and (head - inputs.start_head[zone]) * inputs.metres > _MAX_RISE_M:
                continue  # no head will do; the heads show which junction is short
            if not enough and high[zone] - low[zone] <= 2 * tolerance:
                target = high[zone]
            else:
                if abs(rise) > max(max_step[zone], abs(margin)):
                    rise = np.sign(rise) * max(max_step[zone], abs(margin))
                    max_step[zone] = 4 * max_step[zone]
                target = head + rise
                bracketed = np.isfinite(high[zone] - low[zone])
                if bracketed and (not low[zone] < target < high[zone] or step % _BISECT_EVERY == 0):
                    target = (low[zone] + high[zone]) / 2
            done, state[0, zone], state[1, zone], last[1, zone] = False, target, new_supply, np.nan
            for s in range(len(inputs.inlet)):  # what a zone needs moves with those that it feeds
                if inputs.station_zone[s] == zone and inputs.inlet_zone[s] >= 0:
                    is_stale[inputs.inlet_zone[s]] = 1.0
        if done:
            return 0.0, step
    return np.inf, _MAX_STEPS


@loop
def _choose_references(inputs: SplitInputs, shares: Floats, attempt: int, reference: Ints) -> None:
    """Write each zone's reference station to `reference`.

    It is the supplying station furthest upstream, since a PRV's flow cannot be forced from above
    it. The attempt `_OTHER_REFERENCE` takes the next in line.
    """
    for zone in range(len(reference)):
        first = second = -2.0
        runner_up = 0
        for s in range(len(inputs.inlet)):
            rank = inputs.reach[s] + shares[s] if shares[s] > 0 else -1.0
            if inputs.station_zone[s] == zone and rank > first:
                first, second, reference[zone], runner_up = rank, first, s, reference[zone]
            elif inputs.station_zone[s] == zone and rank > second:
                second, runner_up = rank, s
        if attempt == _OTHER_REFERENCE and second > 0:
            reference[zone] = runner_up


@loop
def _start_afresh(inputs: SplitInputs, attempt: int, state: Floats) -> None:
    """Set each zone's first head and supply. A low head is the least that a junction requires."""
    for zone in range(len(inputs.start_head)):
        state[0, zone], state[1, zone] = inputs.start_head[zone], inputs.start_supply[zone]
    for node in range(len(inputs.min_head) if attempt == _LOW_HEAD else 0):
        zone = inputs.node_zone[node]
        if zone >= 0 and inputs.min_head[node] > -np.inf:
            state[0, zone] = min(state[0, zone], inputs.min_head[node])


@kernel
def solve_splits(project: int, inputs: SplitInputs, shares: Floats, values: Floats) -> int:
    """Fill a row of `values` for each split. Returns the number of EPANET solves.

    A split with no setpoint gets a row of NaN, but for the column BLOCKING_HEAD if it is blocked.
    Unless `inputs.warm`, the first split starts cold. Each later one starts from the last, so
    the results do not depend on what another task left in the project.
    """
    nodes, zones = len(inputs.min_head), len(inputs.start_head)
    state, reference = np.empty((3, zones)), np.empty(zones, np.int64)
    scratch = np.empty(1)
    solves, found = 0, False
    for row in range(len(shares)):
        heads = values[row, :nodes]
        blocking = np.inf
        for attempt in range(_FROM_LAST if found else _COLD, _LOW_HEAD + inputs.find_root):
            _choose_references(inputs, shares[row], attempt, reference)
            if attempt != _FROM_LAST:
                restart(project, inputs, 0 if inputs.warm and not solves else _FRESH_FLOWS)
                _start_afresh(inputs, attempt, state)
            elif inputs.find_root:
                for zone in range(zones):
                    head = values[row - 1, inputs.outlet[reference[zone]] - 1]
                    state[0, zone] = min(
                        head, inputs.start_head[zone] + _MAX_WARM_RISE_M / inputs.metres
                    )
            failure, used = _find_setpoint(project, inputs, shares[row], reference, state, heads)
            found, solves = failure == 0, solves + used
            if found:
                break
            if attempt in (_COLD, _OTHER_REFERENCE):
                blocking = min(blocking, failure)
            elif attempt == _LOW_HEAD and failure == np.inf:
                blocking = np.inf  # what happens at a lower head is not known
        for zone in range(zones):
            values[row, nodes + zone] = state[1, zone]
        for k in range(len(inputs.kept_pump)):
            values[row, nodes + zones + k] = _link_value(
                project, inputs.kept_pump[k], _ENERGY, scratch
            )
        if not found:
            values[row].fill(np.nan)
            values[row, BLOCKING_HEAD] = blocking if blocking < np.inf else np.nan
    return solves
