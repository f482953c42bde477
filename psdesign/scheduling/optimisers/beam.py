"""Dynamic programming over tank levels, with a beam.

The day is built block by block. Each partial plan is extended by every entry of a *menu*, and run
through that block from its saved state. Of the plans that leave the tanks at about the same levels,
only the cheapest goes on. The cells of "about the same" grow until the survivors fit the beam.
"""

from typing import NamedTuple

import numpy as np

from psdesign.jit import Floats, Ints, kernel
from psdesign.scheduling.day import Evaluator, ScoredTimetable
from psdesign.scheduling.switching import UNLIMITED, SwitchingLimits
from psdesign.simulation.stepping import (
    COST,
    HIGHEST,
    LOWEST,
    SOLVES,
    TALLIES,
    VIOLATION,
    Scratch,
    SimulationInputs,
    Timetable,
    advance,
    resume,
    start,
)
from psdesign.work import Clock

KEEP = -1  # in a menu: the group runs as in the plan that is being improved
_FINALISTS = 6
_SPELL_S = 0.1  # of compiled work between looks at the clock
# A pass keeps within this much of the best plan's levels, as shares of the tanks, and of its cost.
_REACHES, _SLACKS = (0.2, 0.35, np.inf, np.inf), (0.015, 0.03, 0.06, np.inf)


class Neighbourhood(NamedTuple):
    """For each block, entry and group: how many pumps run, and how fast. Entry 0 keeps the plan."""

    running: Ints
    speed: Floats


class _Nodes(NamedTuple):
    """Partial plans. The first is the plan that is being improved."""

    state: Floats
    speeds: Floats  # for each pump, in the last block
    left: Ints  # the switches that it may still make; even while it stands as the day began
    held_s: Ints  # since its last switch
    parent: Ints


@kernel
def _switch(
    nodes: _Nodes, i: int, rules: SwitchingLimits, group: int, count: int, speed: float, free: bool
) -> bool:
    """Bring a group to `count` pumps, by switching those with the most switches left."""
    speeds, left, held_s = nodes.speeds[i], nodes.left[i], nodes.held_s[i]
    running = 0
    for p in range(len(speeds)):
        running += rules.group[p] == group and speeds[p] > 0
    stopping = count < running
    for _ in range(abs(count - running)):
        pick = -1
        for p in range(len(speeds)):
            ready = held_s[p] >= (rules.min_run_s if stopping else rules.min_rest_s) and left[p] > 0
            fits = rules.group[p] == group and (speeds[p] > 0) == stopping and (ready or free)
            if fits and (pick < 0 or left[p] > left[pick]):
                pick = p
        if pick < 0:
            return False
        speeds[pick] = 0.0 if stopping else speed
        if not free:
            nodes.state[i, COST] += rules.start_price * (left[pick] % 2 == 0)
            left[pick], held_s[pick] = left[pick] - 1, 0
    for p in range(len(speeds)):
        if rules.group[p] == group and speeds[p] > 0:
            speeds[p] = speed
    return True


@kernel
def _extend(
    project: int,
    inputs: SimulationInputs,
    rules: SwitchingLimits,
    nodes: _Nodes,
    block: Timetable,
    neighbourhood: Neighbourhood,
    opening: bool,
    new: _Nodes,
    first: int,
    max_solves: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Fill `new` from row `first`, until it is full or the solves are spent.

    Returns the next row, and the solves. An extension that the rules forbid has no parent.
    """
    counts, speeds, solves = neighbourhood.running[0], neighbourhood.speed[0], 0.0
    timetable = Timetable(block.edges_s, block.speeds.copy())
    time_s, until_s, free = block.edges_s[0], block.edges_s[-1], opening and rules.repeats
    for i in range(first, len(new.parent)):
        if solves > max_solves:
            return i, solves
        # Alike solves follow each other, and so start warm.
        entry, parent = divmod(i, len(nodes.parent))
        state, allowed = new.state[i], True
        for k in range(len(state)):
            state[k] = nodes.state[parent, k]
        for p in range(len(rules.group)):
            new.speeds[i, p], new.left[i, p] = nodes.speeds[parent, p], nodes.left[parent, p]
            new.held_s[i, p] = nodes.held_s[parent, p]
        for g in range(counts.shape[1]):
            if counts[entry, g] != KEEP:
                allowed &= _switch(new, i, rules, g, counts[entry, g], speeds[entry, g], free)
        new.parent[i] = parent if allowed else -1
        if not allowed:
            continue
        for p in range(len(rules.group)):
            new.held_s[i, p] += until_s - time_s
            if counts[entry, rules.group[p]] != KEEP:
                timetable.speeds[:, p] = new.speeds[i, p]
        resume(project, inputs, state, time_s, scratch)
        advance(project, inputs, timetable, time_s, until_s, state, scratch)
        solves += state[SOLVES] - nodes.state[parent, SOLVES]
    return len(new.parent), solves


def _extended(
    evaluator: Evaluator,
    nodes: _Nodes,
    block: Timetable,
    neighbourhood: Neighbourhood,
    scratch: Scratch,
    clock: Clock,
) -> _Nodes | None:
    """Every node with every entry of the menu, or None if the clock runs out first."""
    day, size, done = evaluator.day, len(nodes.parent) * neighbourhood.running.shape[1], 0
    new = _Nodes._make(np.empty((size, *own.shape[1:]), own.dtype) for own in nodes)
    opening, spell = block.edges_s[0] == day.begin_s, day.solves * day.evaluations_in(_SPELL_S)
    while done < size:
        if clock.expired:
            return None
        done, solves = _extend(
            evaluator.project,
            day.inputs,
            day.rules,
            nodes,
            block,
            neighbourhood,
            opening,
            new,
            done,
            spell,
            scratch,
        )
        evaluator.solves += solves
    return new


@kernel
def _survivors(
    nodes: _Nodes, order: Ints, places: Floats, cell: float, rules: SwitchingLimits, most: int
) -> Ints:
    """Down `order`, the first node in each cell, and any later one with more switches left."""
    size = 4 * most + 7
    keys, lefts = np.zeros(size, np.int64), np.full(size, -1)
    kept, count = np.empty(most + 1, np.int64), 0
    wait_s = max(rules.min_run_s, rules.min_rest_s)
    limited = rules.max_starts < UNLIMITED
    for i in order:
        key, left = 0, 0
        for k in range(places.shape[1]):
            key = key * 1_000_003 + int(np.floor(places[i, k] / cell))
        key *= 2_654_435_761
        for p in range(len(rules.group)):
            left += nodes.left[i, p] * limited
            if limited or wait_s or rules.start_price:
                own = (nodes.speeds[i, p] > 0) + 2 * (nodes.held_s[i, p] < wait_s)
                key += own * (40_503 * rules.group[p] + 17) ** 3
        at = key % size
        while lefts[at] >= 0 and keys[at] != key:
            at = (at + 1) % size
        if left > lefts[at]:
            keys[at], lefts[at], kept[count] = key, left, i
            count += 1
            if count > most:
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
    """The best plan that a beam of this width finds, or else `best`."""
    day, timetable = evaluator.day, best.timetable
    inputs, rules, blocks = day.inputs, day.rules, len(neighbourhood.running)
    ticks, tanks = len(timetable.speeds) // blocks, slice(TALLIES, TALLIES + len(inputs.tank))
    scale = day.scale(best) + rules.start_price
    # Within a cell, water in store is worth what it may cost to pump. Chance varies the search.
    worth = day.tank_m3 * day.scale(best) / day.supply_m3 * rng.uniform(0.6, 1.8)
    ranges = inputs.tank_heads[:, HIGHEST] - inputs.tank_heads[:, LOWEST] + 1e-3
    offsets, cell = rng.random(len(ranges)) - inputs.tank_heads[:, LOWEST] / ranges, 1e-4
    ceiling = np.inf if (inputs.price < 0).any() else day.rank(best)[1] * 1.001
    bounds = (ceiling, 0.0) if best.feasible else (np.inf, best.violation)
    shape, tolerance = (1, day.pumps), rng.choice([0, 0.3])
    nodes = _Nodes(
        day.first[None].copy(),
        np.zeros(shape),
        np.full(shape, 2 * rules.max_starts),
        np.full(shape, UNLIMITED),
        np.zeros(1, np.int64),
    )
    reach, slack = rng.choice(_REACHES), rng.choice(_SLACKS)
    scratch, trail = start(evaluator.project, inputs), []
    for b in range(blocks):
        block = Timetable(
            timetable.edges_s[b * ticks : (b + 1) * ticks + 1],
            timetable.speeds[b * ticks : (b + 1) * ticks],
        )
        own = Neighbourhood(neighbourhood.running[b : b + 1], neighbourhood.speed[b : b + 1])
        if not (new := _extended(evaluator, nodes, block, own, scratch, clock)):
            return best
        nodes = new
        within = (new.state[:, COST] <= bounds[0]) & (new.state[:, VIOLATION] <= bounds[1])
        within[0] = True
        if not len(sound := np.flatnonzero(within & (new.parent >= 0))):
            return best
        violation = nodes.state[sound, VIOLATION]
        sound = sound[(violation <= 1.5 * violation.min() + tolerance) | (sound == 0)]
        merit = nodes.state[sound, COST] + 10 * scale * nodes.state[sound, VIOLATION]
        if b < blocks - 1:
            merit = merit - nodes.state[sound, tanks] @ worth
            places, cell = nodes.state[:, tanks] / ranges + offsets, cell / 1.6
            near = np.ones(len(sound), bool)
            if best.feasible and sound[0] == 0:
                near = (np.abs(places[sound] - places[0]).max(axis=1, initial=0) <= reach) & (
                    merit <= merit[0] + slack * scale
                )
            order = sound[near][np.argsort(merit[near], kind="stable")]
            while (
                len(kept := _survivors(nodes, order, places, cell, rules, width)) > width
                and cell < 2
            ):
                cell *= 1.25
            kept = np.union1d(kept, sound[:1] if sound[0] == 0 else kept)
        else:
            kept = sound[np.argsort(merit, kind="stable")]
        nodes = _Nodes._make(array[kept] for array in nodes)
        trail.append((nodes.parent, nodes.speeds))
    return _finish(evaluator, best, trail, neighbourhood.running[0, 0, rules.group] != KEEP)


def _finish(
    evaluator: Evaluator, best: ScoredTimetable, trail: list[tuple[Ints, Floats]], free: np.ndarray
) -> ScoredTimetable:
    """Run the best few from cold. Only then are runs and rests across the day's end judged."""
    before, at = best.timetable, np.arange(min(len(trail[-1][0]), _FINALISTS))
    rows = []
    for parents, speeds in reversed(trail):
        rows.append(speeds[at])
        at = parents[at]
    for speeds in np.stack(rows[::-1], axis=1):
        found = evaluator.score(
            Timetable(
                before.edges_s,
                np.where(free, evaluator.day.timetable(speeds).speeds, before.speeds),
            )
        )
        best = min(best, found, key=evaluator.day.rank)
        if found.feasible:
            break
    return best
