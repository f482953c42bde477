"""Successive linearisation: many pump-hours are changed at once, on a linear model of the day.

Each change to one group in one hour is simulated through that hour alone, as is a small change in
each tank's level. That gives every change's effect on the cost and on all later levels. Annealing
then picks a set of changes on that model, and EPANET judges it. The work grows with the number of
groups and tanks, where a beam's grows with their combinations.
"""

import math
from typing import NamedTuple

import numpy as np

from psdesign.jit import Flags, Floats, Ints, kernel
from psdesign.scheduling.day import DayProblem, Evaluator, ScoredTimetable, solve_s
from psdesign.scheduling.switching import switching
from psdesign.simulation import run_state as columns
from psdesign.simulation.run_state import (
    COST,
    HOPELESS,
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

_PROBE = 0.01  # of a tank's range: the change in level whose effect is measured
_SPARE = 0.002  # likewise: aimed at above a least level, for the model's error
_FIRST_PENALTY = (-2.5, -1.3)  # for a unit of violation: the logarithm of a share of the day's cost
_TRIES, _FEWEST = 6, 3  # sets that are tried on one linear model, and the least limit on their size
_SWEEPS = 30  # moves of the annealing, for each change on offer
_MOVE_S = 1e-9  # the rough time of a move, for each hour and tank
_SPEED_STEPS = (0.003, 0.08)  # each linear model takes one between these


class _Model(NamedTuple):
    """Changes to a timetable, in order of group and hour. Levels are shares of a tank's range."""

    speeds: Floats  # [change, pump]: the row of the timetable that it makes
    hour: Ints
    group: Ints
    cost: Floats  # that it adds
    violation: Floats  # likewise, but for that of the tanks' limits
    rise: Floats  # [change, hour, tank]: of the level at the end of that hour
    room: Floats  # [2, hour, tank]: the least and the greatest rise that keep the limits
    breach: float  # the violation that there is now, but for that of the tanks' limits


def linearised_search(
    evaluator: Evaluator, best: ScoredTimetable, budget: float, rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:  # fmt: skip
    """Improve an hourly timetable, in about `budget` evaluations.

    Each descent begins with violations priced low, so it passes through timetables that fail. The
    price then rises, and each linear model mends the errors of the last. The number of changes in
    a set is the trust region, which halves where the model misleads.
    """
    day, stop = evaluator.day, evaluator.evaluations + budget
    scale, groups = max(abs(best.cost), 0.01 * day.rough_cost), day.rules.group.max() + 1
    while evaluator.evaluations < stop and not clock.expired and best.violation < HOPELESS:
        exponent = rng.uniform(*_FIRST_PENALTY) if best.feasible else max(_FIRST_PENALTY)
        current, penalty = best, scale * 10**exponent
        most = float(day.hours) if best.feasible else _FEWEST  # mend it before making it cheaper
        is_held = rng.random(groups) < rng.uniform(0, 0.8) * best.feasible  # at the first step
        while penalty < scale and evaluator.evaluations < stop and not clock.expired:
            model, before = _linear_model(evaluator, current, rng), current
            heat, model.cost[is_held[model.group]] = 0.1 * np.median(np.abs(model.cost)), np.inf
            for _ in range(_TRIES):
                draws = rng.random((_SWEEPS * len(model.cost), 4))
                taken = _chosen(model, round(most), penalty, heat, draws) > 0
                evaluator.solves += len(draws) * model.rise[0].size * _MOVE_S / solve_s(day.nodes)
                tried = evaluator.score(_changed(day, before.timetable, model, taken))
                best = min(best, tried, key=day.rank)
                if day.rank(tried)[1] - day.rank(before)[1] < penalty * (
                    before.violation - tried.violation
                ):
                    current, most = tried, max(2.0 * taken.sum(), most)
                    break
                most = max(taken.sum() / 2, _FEWEST)
                model.cost[taken & (rng.random(len(taken)) < 1 / 3)] = np.inf  # one of them misled
            if current is before and current.feasible:
                break
            is_held[:] = False
            penalty *= 1.0 if current.feasible else 4.0 if current is before else 1.5
    return best


def _changed(day: DayProblem, timetable: Timetable, model: _Model, taken: Flags) -> Timetable:
    speeds = timetable.speeds.copy()
    for row, hour, group in zip(*(table[taken] for table in model[:3]), strict=True):
        speeds[hour] = np.where(day.rules.group == group, row, speeds[hour])
    return timetable._replace(speeds=speeds)


def _changes(day: DayProblem, row: Floats, step: float) -> list[tuple[int, Floats]]:
    """For one hour, each group with a pump more or fewer, and with its drives faster or slower."""
    found = []
    for group in np.unique(day.rules.group).tolist():
        pumps = np.flatnonzero(day.rules.group == group)
        on, off = pumps[row[pumps] > 0], pumps[row[pumps] == 0]
        speed = row[on].max() if len(on) else 1.0
        offers = [(on[-1:], 0.0), (off[:1], speed)]
        if day.rules.variable[pumps[0]]:
            others = (round(speed + way * step, 4) for way in (-1, 1))
            offers += [(on, min(max(each, day.rules.min_speed), 1.0)) for each in others]
        for changed, to in offers:
            if (row[changed] != to).any():
                found.append((group, row.copy()))
                found[-1][1][changed] = to
    return found


def _linear_model(evaluator: Evaluator, at: ScoredTimetable, rng: np.random.Generator) -> _Model:
    day, (edges_s, table) = evaluator.day, at.timetable
    bands, stores = day.inputs.tank_heads, slice(TALLIES, TALLIES + day.stores)
    span = bands[:, columns.HIGHEST] - bands[:, columns.LOWEST] + 1e-3
    unlimited = bands.copy()
    unlimited[:, columns.EARLY_LOW :] = -np.inf, np.inf, -np.inf, np.inf, -np.inf
    inputs, step = (
        day.inputs._replace(tank_heads=unlimited),
        np.exp(rng.uniform(*np.log(_SPEED_STEPS))),
    )
    scratch, changes = start(evaluator.project, inputs), list[tuple[int, int, Floats]]()
    totals, rises, breach = np.zeros((0, 2)), np.zeros((0, day.hours, day.stores)), 0.0
    for hour, state in enumerate(at.states[:-1]):
        offered = _changes(day, table[hour], step)
        rows = np.array([*[table[hour]] * (1 + day.stores), *(row for _, row in offered)])
        probes = np.where(state[stores] < bands[:, columns.LOWEST] + span / 2, _PROBE, -_PROBE)
        ends = np.tile(state, (len(rows), 1))
        ends[1 : 1 + day.stores, stores] += np.diag(probes * span)
        _through_hour(evaluator.project, inputs, edges_s[hour : hour + 2], rows, ends, scratch)
        evaluator.solves += (ends[:, SOLVES] - state[SOLVES]).sum()
        breach += ends[0, VIOLATION] - state[VIOLATION]
        effects = np.column_stack([ends[:, [COST, VIOLATION]], ends[:, stores] / span])
        by_level, by_change = np.split(effects[1:] - effects[0], [day.stores])
        by_level = (by_level / probes[:, None]).clip([-np.inf, -1, *[-1] * day.stores], None)
        carried = rises[:, hour - 1] @ by_level.clip(None, [np.inf, 1, *[1] * day.stores])
        totals, rises[:, hour] = totals + carried[:, :2], carried[:, 2:]
        fresh = np.zeros((len(offered), day.hours, day.stores))
        fresh[:, hour] = by_change[:, 2:]
        totals, rises = np.vstack([totals, by_change[:, :2]]), np.vstack([rises, fresh])
        changes += [(group, hour, row) for group, row in offered]
    groups, hours, rows = (np.array(column) for column in zip(*changes, strict=True))
    starts, broken = switching(at.timetable, day.rules)
    for total, hour, row in zip(totals, hours, rows, strict=True):
        speeds = table.copy()
        speeds[hour] = row
        new_starts, newly_broken = switching(Timetable(edges_s, speeds), day.rules)
        total += day.rules.start_price * (new_starts - starts), newly_broken - broken
    totals[:, 0] -= rises[:, -1] @ (day.worth * span)
    order = np.lexsort((hours, groups))
    room = _room(day, at) / span + [[[_SPARE]], [[0]]]
    tables = (each[order] for each in (rows, hours, groups, *totals.T, rises))
    return _Model._make([*tables, room, float(breach + broken)])


def _room(day: DayProblem, at: ScoredTimetable) -> Floats:
    """By how much each hour's closing heads may fall and rise. A fall is negative."""
    bands, heads = day.inputs.tank_heads, at.states[1:, TALLIES : TALLIES + day.stores]
    is_early = (at.timetable.edges_s[1:] < day.inputs.early_until_s)[:, None]
    low = np.where(is_early, bands[:, columns.EARLY_LOW], bands[:, columns.LOW])
    high = np.where(is_early, bands[:, columns.EARLY_HIGH], bands[:, columns.HIGH])
    low[-1] = np.maximum(low[-1], bands[:, columns.END])
    high = np.minimum(high, np.maximum(bands[:, columns.HIGHEST], heads))
    return np.array([low - heads, high - heads])


@kernel
def _through_hour(
    project: int, inputs: SimulationInputs, edges_s: Ints, rows: Floats, states: Floats,
    scratch: Scratch,
) -> None:  # fmt: skip
    """Take each of `states` to the end of the hour, at its own row of speeds."""
    for i in range(len(rows)):
        resume(project, inputs, states[i], edges_s[0], scratch)
        hourly = Timetable(edges_s, rows[i : i + 1])
        advance(project, inputs, hourly, edges_s[0], edges_s[1], states[i], scratch)


@kernel
def _flip(model: _Model, taken: Ints, risen: Floats, change: int) -> float:
    """Take a change or give it up. Returns how much further the tanks then break their limits."""
    way, further = 1 - 2 * taken[change], 0.0
    taken[change] += way
    for hour in range(model.hour[change], len(risen)):
        for tank in range(risen.shape[1]):
            low, high, old = model.room[0, hour, tank], model.room[1, hour, tank], risen[hour, tank]
            new = risen[hour, tank] = old + way * model.rise[change, hour, tank]
            further += max(low - new, new - high, 0.0) - max(low - old, old - high, 0.0)
    return further


@kernel
def _chosen(model: _Model, most: int, penalty: float, heat: float, draws: Floats) -> Ints:
    """1 for each change in the cheapest set found of at most `most`, one to a group and hour.

    Most moves take two changes together, usually in one group, so that they can cancel in a tank.
    """
    count, risen = len(model.cost), np.zeros(model.rise.shape[1:])
    taken, kept, total, least = np.zeros(count, np.int64), np.zeros(count, np.int64), 0.0, 0.0
    reach, size, breach = count // (model.group[-1] + 1), 0, model.breach
    for move in range(len(draws)):
        first = int(draws[move, 0] * count)
        while size >= most - 1 and size and not taken[first]:  # only an exchange can then gain
            first = (first + 1) % count
        near = (first + int((2 * draws[move, 1] - 1) * reach)) % count
        second = near if draws[move, 2] < 0.7 else int(draws[move, 1] * count)
        second = -1 if draws[move, 2] < 0.2 or second == first else second
        added, grown, broken = 0.0, size, breach
        for change in (first, second):
            if change >= 0:
                way = 1 - 2 * taken[change]
                grown, broken = grown + way, broken + way * model.violation[change]
                added += way * model.cost[change] + 10 * penalty * _flip(
                    model, taken, risen, change
                )
        added += penalty * (max(broken, 0.0) - max(breach, 0.0))
        for change in (first, second):
            for other in range(max(change - 3, 0), min(change + 4, count) * (change >= 0)):
                is_rival = model.hour[other] == model.hour[change] and other != change
                if is_rival and model.group[other] == model.group[change]:
                    added += math.inf if taken[other] and taken[change] else 0.0
        if added < -heat * (1 - move / len(draws)) ** 2 * math.log(draws[move, 3] + 1e-300):
            total, size, breach = total + added, grown, broken
            if total < least:
                least = total
                for change in range(count):
                    kept[change] = taken[change]
        else:
            for change in (first, second):
                if change >= 0:
                    _flip(model, taken, risen, change)
    return kept
