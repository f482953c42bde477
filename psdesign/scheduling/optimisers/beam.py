"""Dynamic programming over tank levels, with a beam.

The day is built block by block. Each partial timetable (a node) is extended by every entry of a
neighbourhood, and simulated through that block from its saved state. Tank levels are divided into a
grid, and only the cheapest node in each cell goes on. The cells grow until the survivors fit the
width of the beam.
"""

from typing import NamedTuple

import numpy as np

from psdesign.jit import Floats, Ints, kernel
from psdesign.scheduling.day import Evaluator, ScoredTimetable
from psdesign.scheduling.switching import UNLIMITED, SwitchingLimits
from psdesign.simulation.run_state import (
    COST,
    HIGHEST,
    LOWEST,
    SOLVES,
    TALLIES,
    VIOLATION,
    Scratch,
    SimulationInputs,
    Timetable,
    resume,
    start,
)
from psdesign.simulation.stepping import advance
from psdesign.work import Clock

KEEP = -1  # in a neighbourhood: the group runs as in the timetable that is being improved
_FINALISTS = 6  # timetables to simulate in full, since the best may break a limit at midnight
_MAX_WIDENING = 3  # of the beam, where switching limits forbid most extensions; it bounds memory
_CLOCK_CHECK_S = 0.1  # of compiled work between looks at the clock
# Each pass draws one of each, and keeps only nodes that near to the best timetable's levels (as
# a share of each tank's range) and to its cost (as a share of the day's).
_LEVEL_WINDOWS, _COST_WINDOWS = (0.2, 0.35, np.inf, np.inf), (0.015, 0.03, 0.06, np.inf)


class Neighbourhood(NamedTuple):
    """How many pumps run, and how fast, each [block, entry, group]. Entry 0 changes nothing."""

    running: Ints
    speed: Floats


class _Nodes(NamedTuple):
    """Partial timetables, one to a row. The first is the timetable that is being improved."""

    state: Floats
    speeds: Floats  # for each pump, in the last block
    switches_left: Ints  # for each pump; even while it is on or off as it began the day
    held_s: Ints  # for each pump, the time since its last switch
    parent: Ints  # its row in the block before; -1 if the switching limits forbid it


@kernel
def _switch_group(
    nodes: _Nodes,
    i: int,
    limits: SwitchingLimits,
    group: int,
    count: int,
    speed: float,
    uncounted: bool,
) -> bool:
    """Bring a group of node `i` to `count` running pumps. Returns whether the limits allow it.

    The pumps with the most switches left are switched first. With `uncounted`, as at the start of a
    repeating day, a switch is always allowed and uses up nothing.
    """
    speeds, switches_left, held_s = nodes.speeds[i], nodes.switches_left[i], nodes.held_s[i]
    running = 0
    for p in range(len(speeds)):
        running += limits.group[p] == group and speeds[p] > 0
    stopping = count < running
    for _ in range(abs(count - running)):
        chosen = -1
        for p in range(len(speeds)):
            ready = (
                held_s[p] >= (limits.min_run_s if stopping else limits.min_rest_s)
                and switches_left[p] > 0
            )
            eligible = (
                limits.group[p] == group and (speeds[p] > 0) == stopping and (ready or uncounted)
            )
            if eligible and (chosen < 0 or switches_left[p] > switches_left[chosen]):
                chosen = p
        if chosen < 0:
            return False
        speeds[chosen] = 0.0 if stopping else speed
        if not uncounted:
            nodes.state[i, COST] += limits.start_price * (switches_left[chosen] % 2 == 0)
            switches_left[chosen], held_s[chosen] = switches_left[chosen] - 1, 0
    for p in range(len(speeds)):
        if limits.group[p] == group and speeds[p] > 0:
            speeds[p] = speed
    return True


@kernel
def _extend_batch(
    project: int,
    inputs: SimulationInputs,
    limits: SwitchingLimits,
    nodes: _Nodes,
    block: Timetable,
    neighbourhood: Neighbourhood,
    is_first_block: bool,
    children: _Nodes,
    first_row: int,
    max_solves: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Fill `children` from `first_row`, until it is full or `max_solves` are spent.

    Each row is one node simulated through `block` with one entry of the neighbourhood. Returns the
    next row to fill, and the solves spent.
    """
    counts, speeds, solves = neighbourhood.running[0], neighbourhood.speed[0], 0.0
    timetable = Timetable(block.edges_s, block.speeds.copy())
    time_s, until_s, uncounted = (
        block.edges_s[0],
        block.edges_s[-1],
        is_first_block and limits.repeats,
    )
    for i in range(first_row, len(children.parent)):
        if solves > max_solves:
            return i, solves
        # Rows with the same entry are adjacent, so each solve starts from similar flows.
        entry, parent = divmod(i, len(nodes.parent))
        state, allowed = children.state[i], True
        for k in range(len(state)):
            state[k] = nodes.state[parent, k]
        for p in range(len(limits.group)):
            children.speeds[i, p], children.switches_left[i, p] = (
                nodes.speeds[parent, p],
                nodes.switches_left[parent, p],
            )
            children.held_s[i, p] = nodes.held_s[parent, p]
        for g in range(counts.shape[1]):
            if counts[entry, g] != KEEP:
                allowed &= _switch_group(
                    children, i, limits, g, counts[entry, g], speeds[entry, g], uncounted
                )
        children.parent[i] = parent if allowed else -1
        if not allowed:
            continue
        for p in range(len(limits.group)):
            children.held_s[i, p] += until_s - time_s
            if counts[entry, limits.group[p]] != KEEP:
                timetable.speeds[:, p] = children.speeds[i, p]
        resume(project, inputs, state, time_s, scratch)
        advance(project, inputs, timetable, time_s, until_s, state, scratch)
        solves += state[SOLVES] - nodes.state[parent, SOLVES]
    return len(children.parent), solves


def _extend_all(
    evaluator: Evaluator,
    nodes: _Nodes,
    block: Timetable,
    neighbourhood: Neighbourhood,
    scratch: Scratch,
    clock: Clock,
) -> _Nodes | None:
    """Every node extended by every entry of the neighbourhood; None if the time runs out."""
    day, size, done = evaluator.day, len(nodes.parent) * neighbourhood.running.shape[1], 0
    children = _Nodes._make(np.empty((size, *column.shape[1:]), column.dtype) for column in nodes)
    is_first_block, batch_solves = (
        block.edges_s[0] == day.begin_s,
        day.solves * day.evaluations_in(_CLOCK_CHECK_S),
    )
    while done < size:
        if clock.expired:
            return None
        done, solves = _extend_batch(
            evaluator.project,
            day.inputs,
            day.rules,
            nodes,
            block,
            neighbourhood,
            is_first_block,
            children,
            done,
            batch_solves,
            scratch,
        )
        evaluator.solves += solves
    return children


@kernel
def _survivors(
    nodes: _Nodes,
    order: Ints,
    levels: Floats,
    cell_size: float,
    limits: SwitchingLimits,
    width: int,
) -> Ints:
    """The rows to keep: down `order`, the first in each cell, and any with more switches left.

    `levels` is [node, tank], in shares of each tank's range, and `cell_size` is in the same unit.
    Where switching is limited or priced, the pumps' states are part of the cell. It stops at
    `width` + 1 rows, which tells the caller that the cells are too small.
    """
    buckets = 4 * width + 7
    keys, most_left = np.zeros(buckets, np.int64), np.full(buckets, -1)
    kept, count = np.empty(width + 1, np.int64), 0
    wait_s = max(limits.min_run_s, limits.min_rest_s)
    limited = limits.max_starts < UNLIMITED
    for i in order:
        key, switches_left = 0, 0
        for k in range(levels.shape[1]):
            key = key * 1_000_003 + int(np.floor(levels[i, k] / cell_size))
        key *= 2_654_435_761
        for p in range(len(limits.group)):
            switches_left += nodes.switches_left[i, p] * limited
            if limited or wait_s or limits.start_price:
                pump_state = (nodes.speeds[i, p] > 0) + 2 * (nodes.held_s[i, p] < wait_s)
                key += pump_state * (40_503 * limits.group[p] + 17) ** 3
        bucket = key % buckets
        while most_left[bucket] >= 0 and keys[bucket] != key:
            bucket = (bucket + 1) % buckets
        if switches_left > most_left[bucket]:
            keys[bucket], most_left[bucket], kept[count] = key, switches_left, i
            count += 1
            if count > width:
                break
    return kept[:count]


def improve(
    evaluator: Evaluator,
    best: ScoredTimetable,
    neighbourhood: Neighbourhood,
    width: int,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    """The best timetable that a beam of `width` nodes finds in the neighbourhood, or `best`.

    An extension that the switching limits forbid is not simulated, so the beam widens to match.
    """
    day, timetable = evaluator.day, best.timetable
    inputs, limits, blocks = day.inputs, day.rules, len(neighbourhood.running)
    ticks, tanks = len(timetable.speeds) // blocks, slice(TALLIES, TALLIES + day.stores)
    scale = day.scale(best) + limits.start_price
    # Stored water is credited at about its cost to pump. The random factor varies the passes.
    head_value = day.tank_m3 * day.scale(best) / day.supply_m3 * rng.uniform(0.6, 1.8)
    ranges = inputs.tank_heads[:, HIGHEST] - inputs.tank_heads[:, LOWEST] + 1e-3
    offsets, cell_size = rng.random(len(ranges)) - inputs.tank_heads[:, LOWEST] / ranges, 1e-4
    max_cost = np.inf if (inputs.price < 0).any() else day.rank(best)[1] * 1.001
    bounds = (max_cost, 0.0) if best.feasible else (np.inf, best.violation)
    shape, tolerance = (1, day.pumps), rng.choice([0, 0.3])
    nodes = _Nodes(
        day.first[None].copy(),
        np.zeros(shape),
        np.full(shape, 2 * limits.max_starts),
        np.full(shape, UNLIMITED),
        np.zeros(1, np.int64),
    )
    level_window, cost_window = rng.choice(_LEVEL_WINDOWS), rng.choice(_COST_WINDOWS)
    scratch, history = start(evaluator.project, inputs), []
    for b in range(blocks):
        block = Timetable(
            timetable.edges_s[b * ticks : (b + 1) * ticks + 1],
            timetable.speeds[b * ticks : (b + 1) * ticks],
        )
        block_neighbourhood = Neighbourhood(
            neighbourhood.running[b : b + 1], neighbourhood.speed[b : b + 1]
        )
        if not (
            children := _extend_all(evaluator, nodes, block, block_neighbourhood, scratch, clock)
        ):
            return best
        nodes = children
        within = (children.state[:, COST] <= bounds[0]) & (
            children.state[:, VIOLATION] <= bounds[1]
        )
        within[0] = True
        if not len(viable := np.flatnonzero(within & (children.parent >= 0))):
            return best
        violation = nodes.state[viable, VIOLATION]
        viable = viable[(violation <= 1.5 * violation.min() + tolerance) | (viable == 0)]
        merit = nodes.state[viable, COST] + 10 * scale * nodes.state[viable, VIOLATION]
        if b < blocks - 1:
            merit = merit - nodes.state[viable, tanks] @ head_value
            levels, cell_size = nodes.state[:, tanks] / ranges + offsets, cell_size / 1.6
            near = np.ones(len(viable), bool)
            if best.feasible and viable[0] == 0:
                near = (
                    np.abs(levels[viable] - levels[0]).max(axis=1, initial=0) <= level_window
                ) & (merit <= merit[0] + cost_window * scale)
            order = viable[near][np.argsort(merit[near], kind="stable")]
            room = round(width / max((nodes.parent >= 0).mean(), 1 / _MAX_WIDENING))
            while (
                len(kept := _survivors(nodes, order, levels, cell_size, limits, room)) > room
                and cell_size < 2
            ):
                cell_size *= 1.25
            kept = np.union1d(kept, viable[:1] if viable[0] == 0 else kept)
        else:
            kept = viable[np.argsort(merit, kind="stable")]
        nodes = _Nodes._make(array[kept] for array in nodes)
        history.append((nodes.parent, nodes.speeds))
    return _best_finalist(
        evaluator, best, history, neighbourhood.running[0, 0, limits.group] != KEEP
    )


def _best_finalist(
    evaluator: Evaluator,
    best: ScoredTimetable,
    history: list[tuple[Ints, Floats]],
    free: np.ndarray,
) -> ScoredTimetable:
    """Trace back the best few timetables, simulate each in full, and return the best or `best`.

    Only here are runs and rests across the day's end checked. `history` holds each block's parents
    and speeds, and `free` flags the pumps that the pass could change.
    """
    before, node_rows = best.timetable, np.arange(min(len(history[-1][0]), _FINALISTS))
    rows = []
    for parents, speeds in reversed(history):
        rows.append(speeds[node_rows])
        node_rows = parents[node_rows]
    for speeds in np.stack(rows[::-1], axis=1):
        candidate = evaluator.score(
            Timetable(
                before.edges_s,
                np.where(free, evaluator.day.timetable(speeds).speeds, before.speeds),
            )
        )
        best = min(best, candidate, key=evaluator.day.rank)
        if candidate.feasible:
            break
    return best
