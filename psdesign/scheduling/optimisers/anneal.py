"""Simulated annealing of a timetable, with its inner loop compiled.

A candidate is simulated only from the first hour that its move changes, and only until it is sure
to be rejected. `speeds` is always [tick, pump], a tick being the shortest switching period.
"""

import math

import numpy as np

from psdesign.jit import Floats, kernel
from psdesign.scheduling.day import Evaluator, ScoredTimetable
from psdesign.scheduling.switching import SwitchingLimits, switching
from psdesign.simulation.run_state import (
    COST,
    SOLVES,
    VIOLATION,
    SimulationInputs,
    Timetable,
    start,
)
from psdesign.simulation.stepping import run_hours
from psdesign.work import Clock

_TEMPERATURE_STAGES = 60  # fewer on a small budget, and more if each would pass _MAX_STAGE_S
_MAX_STAGE_S = 0.3  # the clock is checked only between stages
_MOVE_OVERHEAD_SOLVES = 0.2  # charged for each move, so that a walk of skipped moves still ends
# The penalty on violation adapts, so that the walk stays near the edge of the feasible region.
_TARGET_FEASIBLE_SHARE, _PENALTY_RISE, _PENALTY_FALL = 0.2, 1.6, 0.7


@kernel
def _random_index(size: int, rng: np.random.Generator) -> int:
    return int(rng.random() * size)


@kernel
def _set_speed(speeds: Floats, pump: int, first: int, ticks: int, speed: float) -> None:
    """Set a pump's speed for `ticks` ticks from `first`, wrapping round the end of the day."""
    for tick in range(first, first + ticks):
        speeds[tick % len(speeds), pump] = speed


@kernel
def _resize_run(
    speeds: Floats, pump: int, ticks: int, longer: bool, rng: np.random.Generator
) -> None:
    """Make one of a pump's runs longer or shorter by `ticks`, at a randomly chosen end."""
    size, switches, chosen = len(speeds), 0, -1
    for tick in range(size):
        if (speeds[tick, pump] > 0) != (speeds[tick - 1, pump] > 0):
            switches += 1
            chosen = tick if rng.random() * switches < 1 else chosen
    if chosen < 0:
        _set_speed(speeds, pump, _random_index(size, rng), ticks, 1.0 if longer else 0.0)
    else:
        forward = (speeds[chosen - 1, pump] > 0) == longer
        speed = speeds[chosen - 1 if forward else chosen, pump]
        _set_speed(speeds, pump, chosen if forward else chosen - ticks + size, ticks, speed)


@kernel
def _change_group_speed(
    speeds: Floats,
    limits: SwitchingLimits,
    pump: int,
    hour: int,
    ticks_per_hour: int,
    change: float,
) -> bool:
    """Change the speed of a pump's group for one hour. Returns whether any of them runs then."""
    running = False
    for tick in range(hour * ticks_per_hour, (hour + 1) * ticks_per_hour):
        for p in range(len(limits.group)):
            if limits.group[p] == limits.group[pump] and limits.variable[p] and speeds[tick, p] > 0:
                speed = round(speeds[tick, p] + change, 4)
                speeds[tick, p], running = min(max(speed, limits.min_speed), 1.0), True
    return running


@kernel
def mutate(speeds: Floats, limits: SwitchingLimits, hours: int, rng: np.random.Generator) -> None:
    """Apply one random move to `speeds`, in place.

    Most moves pump more at one time and less at another, which keeps the tanks in balance.
    """
    size, pumps = speeds.shape
    ticks_per_hour, pump, move = size // hours, _random_index(pumps, rng), rng.random()
    other = pump if rng.random() < 0.5 else _random_index(pumps, rng)
    ticks = int(math.exp(rng.random() * math.log(2.5 * ticks_per_hour)))
    if limits.variable[pump] and rng.random() < 0.8:  # a speed change, usually with an offset
        change = math.exp(-7.5 + 5 * rng.random()) * (1 if rng.random() < 0.5 else -1)
        for changed_pump in (pump, other):
            for _ in range(8):
                if _change_group_speed(
                    speeds, limits, changed_pump, _random_index(hours, rng), ticks_per_hour, change
                ):
                    break
            change *= 0.0 if move < 0.25 else -0.5 - rng.random()
    elif move < 0.2:  # one run grows or shrinks
        _resize_run(speeds, pump, ticks, rng.random() < 0.5, rng)
    elif move < 0.7:  # one run grows and another shrinks
        _resize_run(speeds, pump, ticks, True, rng)
        _resize_run(speeds, other, max(1, round(ticks * (0.55 + 0.9 * rng.random()))), False, rng)
    elif move < 0.8:  # a new run or rest, offset by resizing another run
        first, is_on = _random_index(size, rng), rng.random() < 0.5
        speed = 1 - rng.random() ** 2 * (1 - limits.min_speed) * limits.variable[pump]
        _set_speed(speeds, pump, first, ticks, max(round(speed, 4), limits.min_speed) * is_on)
        _resize_run(speeds, other, ticks, not is_on, rng)
    elif move < 0.95:  # two spans of time change places, for one pump or for all
        first, second, all_pumps = (
            _random_index(size, rng),
            _random_index(size, rng),
            rng.random() < 0.4,
        )
        for tick in range(ticks):
            a, b = (first + tick) % size, (second + tick) % size
            for p in range(pumps):
                if all_pumps or p == pump:
                    speeds[a, p], speeds[b, p] = speeds[b, p], speeds[a, p]
    elif limits.variable[pump] == limits.variable[other]:  # two pumps change places for a while
        first = _random_index(size, rng)
        for tick in range(first, first + 1 + _random_index(size, rng)):
            a = tick % size
            speeds[a, pump], speeds[a, other] = speeds[a, other], speeds[a, pump]


@kernel
def _copy_rows(source: Floats, target: Floats, rows: int) -> None:
    for row in range(rows):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@kernel
def _first_changed_row(speeds: Floats, others: Floats) -> int:
    """The first row in which two tables differ, or -1."""
    for row in range(len(speeds)):
        for p in range(speeds.shape[1]):
            if speeds[row, p] != others[row, p]:
                return row
    return -1


@kernel
def _metropolis_walk(
    project: int,
    inputs: SimulationInputs,
    limits: SwitchingLimits,
    timetable: Timetable,
    states: Floats,
    best_speeds: Floats,
    settings: tuple[float, float, float],
    max_solves: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Anneal `timetable` and its hourly `states` in place, at one temperature.

    `settings` holds the temperature, the penalty on a unit of violation, and the best feasible
    objective so far. The speeds of any timetable that beats it are copied to `best_speeds`. Returns
    the solves spent, and the share of the moves after which the walk was feasible.
    """
    temperature, penalty, best_merit = settings
    hours, rows, scratch = len(states) - 1, len(timetable.speeds), start(project, inputs)
    candidate, candidate_states = (
        Timetable(timetable.edges_s, timetable.speeds.copy()),
        states.copy(),
    )
    merit, violation, last_valid_hour = math.inf, 1.0, 0
    solves, moves, feasible_moves = 0.0, 0, 0
    min_cost = -math.inf if (inputs.price < 0).any() else 0.0
    while solves < max_solves:
        hour, solves = 0, solves + _MOVE_OVERHEAD_SOLVES
        if merit < math.inf:
            _copy_rows(timetable.speeds, candidate.speeds, rows)
            mutate(candidate.speeds, limits, hours, rng)
            hour = min(
                _first_changed_row(timetable.speeds, candidate.speeds) * hours // rows,
                last_valid_hour,
            )
        starts, switch_violation = switching(candidate, limits)
        switching_cost = limits.start_price * starts + penalty * switch_violation
        threshold = merit - temperature * math.log(1 - rng.random()) - switching_cost
        if hour < 0 or (switch_violation > 0 and violation == 0) or threshold < min_cost:
            continue
        _copy_rows(states, candidate_states, hour + 1)
        last = run_hours(
            project, inputs, candidate, hour, candidate_states, penalty, threshold, scratch
        )
        solves += candidate_states[last, SOLVES] - candidate_states[hour, SOLVES]
        simulated_merit = candidate_states[last, COST] + penalty * candidate_states[last, VIOLATION]
        if simulated_merit <= threshold:
            merit, violation, last_valid_hour = (
                simulated_merit + switching_cost,
                candidate_states[last, VIOLATION] + switch_violation,
                last - 1,
            )
            _copy_rows(candidate.speeds, timetable.speeds, rows)
            _copy_rows(candidate_states, states, last + 1)
            if violation == 0 and merit < best_merit:
                best_merit = merit
                _copy_rows(timetable.speeds, best_speeds, rows)
        moves, feasible_moves = moves + 1, feasible_moves + (violation == 0)
    return solves, feasible_moves / max(moves, 1)


def anneal(
    evaluator: Evaluator,
    best: ScoredTimetable,
    budget: float,
    initial_temperature: float,
    rng: np.random.Generator,
    clock: Clock,
) -> ScoredTimetable:
    """The best timetable found by annealing from `best`, in about `budget` evaluations.

    `initial_temperature` is a fraction of the day's cost. It cools geometrically to a hundredth.
    """
    day = evaluator.day
    if not day.pumps:
        return best
    timetable = Timetable(best.timetable.edges_s, best.timetable.speeds.copy())
    states = np.tile(day.first, (day.hours + 1, 1))
    scale = day.scale(best) + day.rules.start_price
    penalty = 0.1 * scale
    stages = max(
        min(_TEMPERATURE_STAGES, budget // 40), budget / max(day.evaluations_in(_MAX_STAGE_S), 8), 1
    )
    for temperature in scale * np.geomspace(
        initial_temperature, initial_temperature / 100, int(stages)
    ):
        if clock.expired:
            break
        best_speeds = best.timetable.speeds.copy()
        settings = temperature, penalty, day.rank(best)[1] if best.feasible else math.inf
        solves, feasible_share = _metropolis_walk(
            evaluator.project,
            day.inputs,
            day.rules,
            timetable,
            states,
            best_speeds,
            settings,
            budget * day.solves / int(stages),
            rng,
        )
        evaluator.solves += solves
        factor = _PENALTY_RISE if feasible_share < _TARGET_FEASIBLE_SHARE else _PENALTY_FALL
        penalty = float(np.clip(penalty * factor, 1e-3 * scale, 100 * scale))
        if (best_speeds != best.timetable.speeds).any():
            best = evaluator.better(best, Timetable(timetable.edges_s, best_speeds))
        elif not best.feasible:
            best = evaluator.better(best, Timetable(timetable.edges_s, timetable.speeds.copy()))
    return best
