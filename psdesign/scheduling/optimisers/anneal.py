"""Simulated annealing, compiled whole.

A move is run only from the first hour that it changes, and only until it is sure to be refused.
"""

import math

import numpy as np

from psdesign.jit import Floats, kernel
from psdesign.scheduling.day import Evaluator, ScoredTimetable
from psdesign.scheduling.switching import SwitchingLimits, switching
from psdesign.simulation.stepping import (
    COST,
    SOLVES,
    VIOLATION,
    SimulationInputs,
    Timetable,
    run_hours,
    start,
)
from psdesign.work import Clock

_STAGES = 60
_LONGEST_STAGE_S = 0.3


@kernel
def _below(size: int, rng: np.random.Generator) -> int:
    return int(rng.random() * size)


@kernel
def _paint(speeds: Floats, pump: int, first: int, ticks: int, speed: float) -> None:
    for tick in range(first, first + ticks):
        speeds[tick % len(speeds), pump] = speed


@kernel
def _shift(speeds: Floats, pump: int, ticks: int, longer: bool, rng: np.random.Generator) -> None:
    """Make one of a pump's runs longer or shorter, at either end."""
    size, edges, pick = len(speeds), 0, -1
    for tick in range(size):
        if (speeds[tick, pump] > 0) != (speeds[tick - 1, pump] > 0):
            edges += 1
            pick = tick if rng.random() * edges < 1 else pick
    if pick < 0:
        _paint(speeds, pump, _below(size, rng), ticks, 1.0 if longer else 0.0)
    else:
        forward = (speeds[pick - 1, pump] > 0) == longer
        speed = speeds[pick - 1 if forward else pick, pump]
        _paint(speeds, pump, pick if forward else pick - ticks + size, ticks, speed)


@kernel
def _nudge(
    speeds: Floats, rules: SwitchingLimits, pump: int, hour: int, per_hour: int, change: float
) -> bool:
    """Change the speed of a pump's group for one hour. Returns whether any of them runs then."""
    runs = False
    for tick in range(hour * per_hour, (hour + 1) * per_hour):
        for p in range(len(rules.group)):
            if rules.group[p] == rules.group[pump] and rules.variable[p] and speeds[tick, p] > 0:
                speed = round(speeds[tick, p] + change, 4)
                speeds[tick, p], runs = min(max(speed, rules.min_speed), 1.0), True
    return runs


@kernel
def mutate(speeds: Floats, rules: SwitchingLimits, hours: int, rng: np.random.Generator) -> None:
    """Most moves come in pairs, one that pumps more and one less, which keeps the tanks level."""
    size, pumps = speeds.shape
    per_hour, pump, kind = size // hours, _below(pumps, rng), rng.random()
    other = pump if rng.random() < 0.5 else _below(pumps, rng)
    ticks = int(math.exp(rng.random() * math.log(2.5 * per_hour)))
    if rules.variable[pump] and rng.random() < 0.8:
        change = math.exp(-7.5 + 5 * rng.random()) * (1 if rng.random() < 0.5 else -1)
        for own in (pump, other):
            for _ in range(8):
                if _nudge(speeds, rules, own, _below(hours, rng), per_hour, change):
                    break
            change *= 0.0 if kind < 0.25 else -0.5 - rng.random()
    elif kind < 0.2:
        _shift(speeds, pump, ticks, rng.random() < 0.5, rng)
    elif kind < 0.7:
        _shift(speeds, pump, ticks, True, rng)
        _shift(speeds, other, max(1, round(ticks * (0.55 + 0.9 * rng.random()))), False, rng)
    elif kind < 0.8:
        first, is_on = _below(size, rng), rng.random() < 0.5
        speed = 1 - rng.random() ** 2 * (1 - rules.min_speed) * rules.variable[pump]
        _paint(speeds, pump, first, ticks, max(round(speed, 4), rules.min_speed) * is_on)
        _shift(speeds, other, ticks, not is_on, rng)
    elif kind < 0.95:  # two spans of time change places, for one pump or for all
        first, second, everyone = _below(size, rng), _below(size, rng), rng.random() < 0.4
        for tick in range(ticks):
            a, b = (first + tick) % size, (second + tick) % size
            for p in range(pumps):
                if everyone or p == pump:
                    speeds[a, p], speeds[b, p] = speeds[b, p], speeds[a, p]
    elif rules.variable[pump] == rules.variable[other]:  # two pumps change places for a while
        first = _below(size, rng)
        for tick in range(first, first + 1 + _below(size, rng)):
            a = tick % size
            speeds[a, pump], speeds[a, other] = speeds[a, other], speeds[a, pump]


@kernel
def _copy(source: Floats, target: Floats, rows: int) -> None:
    for row in range(rows):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@kernel
def _first_change(speeds: Floats, others: Floats) -> int:
    for row in range(len(speeds)):
        for p in range(speeds.shape[1]):
            if speeds[row, p] != others[row, p]:
                return row
    return -1


@kernel
def _walk(
    project: int,
    inputs: SimulationInputs,
    rules: SwitchingLimits,
    timetable: Timetable,
    states: Floats,
    best: Floats,
    prices: tuple[float, float, float],
    budget: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Move `timetable` about at one temperature, and keep any new best one in `best`.

    Returns the solves that it took, and the share of the walk that was feasible.
    """
    temperature, penalty, record = prices
    hours, rows, scratch = len(states) - 1, len(timetable.speeds), start(project, inputs)
    trial, tried = Timetable(timetable.edges_s, timetable.speeds.copy()), states.copy()
    merit, violation, known = math.inf, 1.0, 0
    solves, moves, feasible = 0.0, 0, 0
    least_cost = -math.inf if (inputs.price < 0).any() else 0.0
    while solves < budget:
        hour, solves = 0, solves + 0.2
        if merit < math.inf:
            _copy(timetable.speeds, trial.speeds, rows)
            mutate(trial.speeds, rules, hours, rng)
            hour = min(_first_change(timetable.speeds, trial.speeds) * hours // rows, known)
        starts, switch_violation = switching(trial, rules)
        fee = rules.start_price * starts + penalty * switch_violation
        ceiling = merit - temperature * math.log(1 - rng.random()) - fee
        if hour < 0 or (switch_violation > 0 and violation == 0) or ceiling < least_cost:
            continue
        _copy(states, tried, hour + 1)
        last = run_hours(project, inputs, trial, hour, tried, penalty, ceiling, scratch)
        solves += tried[last, SOLVES] - tried[hour, SOLVES]
        own = tried[last, COST] + penalty * tried[last, VIOLATION]
        if own <= ceiling:
            merit, violation, known = own + fee, tried[last, VIOLATION] + switch_violation, last - 1
            _copy(trial.speeds, timetable.speeds, rows)
            _copy(tried, states, last + 1)
            if violation == 0 and merit < record:
                record = merit
                _copy(timetable.speeds, best, rows)
        moves, feasible = moves + 1, feasible + (violation == 0)
    return solves, feasible / max(moves, 1)


def anneal(
    evaluator: Evaluator,
    best: ScoredTimetable,
    effort: float,
    heat: float,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    """Cool from `heat`, a share of the cost, for about `effort` runs."""
    day = evaluator.day
    if not day.pumps:
        return best
    timetable = Timetable(best.timetable.edges_s, best.timetable.speeds.copy())
    states = np.tile(day.first, (day.hours + 1, 1))
    scale = day.scale(best) + day.rules.start_price
    penalty = 0.1 * scale
    stages = max(
        min(_STAGES, effort // 40), effort / max(day.evaluations_in(_LONGEST_STAGE_S), 8), 1
    )
    for temperature in scale * np.geomspace(heat, heat / 100, int(stages)):
        if clock.expired:
            break
        found = best.timetable.speeds.copy()
        prices = temperature, penalty, day.rank(best)[1] if best.feasible else math.inf
        solves, feasible = _walk(
            evaluator.project,
            day.inputs,
            day.rules,
            timetable,
            states,
            found,
            prices,
            effort * day.solves / int(stages),
            rng,
        )
        evaluator.solves += solves
        # The price of a violation follows the walk, so that it stays near the limits.
        penalty = float(
            np.clip(penalty * (1.6 if feasible < 0.2 else 0.7), 1e-3 * scale, 100 * scale)
        )
        if (found != best.timetable.speeds).any():
            best = evaluator.better(best, Timetable(timetable.edges_s, found))
        elif not best.feasible:
            best = evaluator.better(best, Timetable(timetable.edges_s, timetable.speeds.copy()))
    return best
