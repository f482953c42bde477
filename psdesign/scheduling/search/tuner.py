"""Improving the controls of given pumps: switches by a pattern search, timetables by the day."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from psdesign.scheduling.levels.controls import LevelControl, usable_range_m, within_limits
from psdesign.scheduling.levels.moves import Move, PatternSearch, moved, moves_of, step_of
from psdesign.scheduling.optimisers.search import improved_day
from psdesign.scheduling.search.pool import CandidatePool, Lineage, Problem, has_gained
from psdesign.scheduling.search.problem import Candidate, Setup

# A young search tunes briefly, so that its effort goes to other pumps; but not while none works.
_GROWN_CANDIDATES = 60  # for each station, from which level switches get every move asked for
_FIRST_RUNS, _EFFORT_A_MOVE = 10, 0.005  # a timetable's move: runs, or this share of those so far


def tune(pool: CandidatePool[Problem], line: Lineage, moves: float, station: int | None) -> None:
    """Make about so many moves at one station, or at any, while the budget lasts."""
    if pool.budget.is_spent:
        return
    if pool.problem.on_timetable:
        runs = moves * max(_FIRST_RUNS, _EFFORT_A_MOVE * pool.effort)
        return _reschedule(pool, line, min(runs, max(pool.budget.runs_left, _FIRST_RUNS)), station)
    if pool.confirmed or line.current is not pool.best:
        moves *= min(pool.runs / len(pool.problem.tanks) / _GROWN_CANDIDATES, 1.0)
    search = line.moves = line.moves or PatternSearch(list(_moves(pool, line.current.setup)))
    _advance(pool, line, [_aimed_at_limits(pool, line.current)])
    while moves > 0.2 and not pool.budget.is_spent and (offer := search.next_move(station)):
        move, sizes = offer
        setups = _moved(pool, line.current, move, sizes)
        moves -= any(setup not in pool.seen for setup in setups)
        # A move changes the suction of any booster on the clock, whose speeds must then follow.
        tried = pool.evaluate(setups, line.current)
        setups = [
            _aimed_at_limits(pool, each)
            if each.violation and each.cost < line.current.cost
            else each.setup
            for each in tried
        ]
        gained = _advance(pool, line, setups) and move.kind != "tank"
        search.tell(move, sizes[setups.index(line.current.setup)] if gained else None)


def polish(pool: CandidatePool[Problem], candidate: Candidate) -> Candidate:
    """Tune until twice in a row that gains nothing, or the budget ends. Returns the best."""
    line, idle = pool.lineage_of(candidate), 0
    while idle < 2 and not pool.budget.is_spent:
        before = line.current
        tune(pool, line, 50 if pool.problem.on_timetable else math.inf, None)
        if line.moves:
            line.moves.reopen()
        idle = 0 if has_gained(before, line.current) else idle + 1
    return line.current


def _advance(pool: CandidatePool[Problem], line: Lineage, setups: Sequence[Setup]) -> bool:
    """Run these, and move on to the best if it is better. Returns whether it was."""
    before = line.current
    line.current = min([before, *pool.evaluate(setups, before)], key=Candidate.rank)
    pool.lineages[line.current.setup] = line
    return line.current.setup != before.setup


def _reschedule(
    pool: CandidatePool[Problem], line: Lineage, runs: float, station: int | None
) -> None:
    """Improve each scenario's timetable, in the study's number of tasks with their own seeds."""
    setup, weights = line.current.setup, pool.problem.weights
    prepared, keys = pool.evaluator.prepared(setup), pool.problem.scenarios[0].model.study.keys
    pool.tunings += 1
    tasks = [
        (
            each.day,
            setup.timetable(each.fitted, index),
            runs / keys.search.runs,
            (keys.search.seed, pool.tunings, task),
            pool.budget.clock,
            None if station is None else each.day.rules.group[each.fitted.columns[station]],
            weights[index] > 0,
        )
        for index, each in enumerate(prepared)
        for task in range(keys.search.runs)
    ]
    found = list(pool.work.each(improved_day, tasks, remote=runs > 100 * _FIRST_RUNS))
    solves = sum(spent for _, spent in found)
    pool.spend(1 + solves / prepared[0].day.solves, solves)
    speeds = [scored.timetable.speeds for scored, _ in found]
    setups = [
        setup.with_timetables([each.fitted for each in prepared], speeds[task :: keys.search.runs])
        for task in range(keys.search.runs)
    ]
    best = [
        min(
            found[index * keys.search.runs :][: keys.search.runs], key=lambda f: each.day.rank(f[0])
        )
        for index, each in enumerate(prepared)
    ]
    joined = setup.with_timetables(
        [e.fitted for e in prepared], [s.timetable.speeds for s, _ in best]
    )
    _advance(pool, line, [joined, *setups])
    for task, each in enumerate(setups):
        if not (candidate := pool.seen[each]).violation:
            pool.reached[task] = min(pool.reached.get(task, math.inf), candidate.cost)


def _pumps(pool: CandidatePool[Problem], setup: Setup, station: int) -> tuple[int, bool]:
    """A station's duty pumps once all are bought, and whether any has a drive."""
    models = (each.fitted for each in pool.evaluator.prepared(setup))
    pumps = max((fitted.model.pumps[fitted.columns[station]] for fitted in models), key=len)
    return len(pumps), any(pump.variable for pump in pumps)


def _moves(pool: CandidatePool[Problem], setup: Setup) -> Iterator[Move]:
    model = pool.problem.scenarios[0].model
    for station in pool.problem.in_turn:
        if isinstance(control := setup.controls[station], LevelControl):
            count, has_drive = _pumps(pool, setup, station)
            yield from moves_of(
                station, control, count, has_drive, len(pool.problem.tanks[station])
            )
            limits = [*(meter.max_lps for meter in model.meters[station:][:1]), model.max_m.min()]
            if has_drive and np.isfinite(limits).any():  # then full speed may be too much
                yield Move(station, "top speed")
        elif control:
            yield Move(station, "lift")


def _moved(
    pool: CandidatePool[Problem], current: Candidate, move: Move, sizes: Sequence[float]
) -> list[Setup]:
    setup, station, problem = current.setup, move.station, pool.problem
    control, model = setup.controls[station], problem.scenarios[0].model
    if not isinstance(control, LevelControl):
        controls = [problem.aimed(current, station, step_of(move, size)) for size in sizes]
    elif move.kind == "tank":
        others = (tank for tank in problem.tanks[station] if tank != control.tank)
        controls = [control._replace(tank=t, range_m=usable_range_m(model, t)) for t in others]
    else:
        count, has_drive = _pumps(pool, setup, station)
        min_speed = model.study.keys.pumps.min_speed if has_drive else 1.0
        controls = [within_limits(moved(control, move, size), count, min_speed) for size in sizes]
    return [setup.with_station(station, setup.design[station], each) for each in controls]


def _aimed_at_limits(pool: CandidatePool[Problem], current: Candidate) -> Setup:
    """With each station that alone holds a zone's pressure set to the lifts needed there."""
    setup, problem = current.setup, pool.problem
    for station, option in enumerate(current.design):
        if setup.controls[station] and station in problem.zones:
            setup = setup.with_station(station, option, problem.aimed(current, station, None))
    return setup
