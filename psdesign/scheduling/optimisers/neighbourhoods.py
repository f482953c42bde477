"""What the beam may try: which groups of pumps are free in a pass, and their choices."""

import math

import numpy as np

from psdesign.scheduling.day import DayProblem, Evaluator, ScoredTimetable
from psdesign.scheduling.optimisers import beam
from psdesign.units import HOUR_S
from psdesign.work import Clock

_MIN_WIDTH, _MAX_WIDTH = 12, 20_000
_MAX_NODES = 400_000
_SPEED_CHOICES = 5


def choices(day: DayProblem) -> list[int]:
    """How many entries each group has in a menu."""
    group, variable = day.rules.group, day.rules.variable
    sizes = np.bincount(group).tolist()
    return [
        _SPEED_CHOICES + (n > 1) if variable[group == g][0] else n + 1 for g, n in enumerate(sizes)
    ]


def neighbourhood_for(
    day: DayProblem, best: ScoredTimetable, free: list[int], blocks: int, rng: np.random.Generator
) -> beam.Neighbourhood:
    """Every combination of the free groups' choices, the first being the plan as it stands."""
    rules, groups = day.rules, len(choices(day))
    ticks = len(best.timetable.speeds) // blocks
    picks = np.indices([choices(day)[g] for g in free]).reshape(len(free), -1)
    count = np.full((blocks, picks.shape[1], groups), beam.KEEP)
    speed = np.ones(count.shape)
    stride = math.exp(rng.uniform(math.log(0.002), math.log(0.08)))
    for g, pick in zip(free, picks, strict=True):
        own = best.timetable.speeds[ticks // 2 :: ticks, rules.group == g]
        running, size = (own > 0).sum(axis=1, keepdims=True), own.shape[1]
        if not rules.variable[rules.group == g][0]:
            count[:, :, g] = (running + pick) % (size + 1)
            continue
        usual = np.median(own[own > 0]) if own.any() else 1.0
        now = np.where(running > 0, own.max(axis=1, keepdims=True), usual)
        steps = stride * rng.uniform(0.5, 1.5, (blocks, 2)) * [1, -1]
        near, far = (
            now + rng.normal(0, 0.05, (blocks, 2)),
            rng.uniform(rules.min_speed, 1.1, (blocks, 1)),
        )
        lit = np.maximum(running, 1)
        counts = np.hstack(
            [
                running,
                lit,
                lit,
                (running - 1) % (size + 1),
                rng.integers(1, size + 1, (blocks, 1)),
                (running + 1) % (size + 1),
            ]
        )
        speeds = np.hstack([now, now + steps, near[:, :1], far, near[:, 1:]]).clip(
            rules.min_speed, 1
        )
        count[:, :, g], speed[:, :, g] = (
            counts[:, pick],
            speeds.round(4)[:, pick].clip(rules.min_speed),
        )
    return beam.Neighbourhood(count, speed)


def descend(
    evaluator: Evaluator,
    best: ScoredTimetable,
    effort: float,
    rng: np.random.Generator,
    clock: Clock,
    focus: list[int] | None = None,
) -> ScoredTimetable:
    """Passes of the beam that take about `effort` runs in all, with every group free if it allows.

    Otherwise the groups take turns, those in `focus` first and most often.
    """
    day, stop = evaluator.day, evaluator.evaluations + effort
    sizes, stores = choices(day), len(day.inputs.tank) > 0
    if not sizes:
        return best
    varied = day.rules.variable.any()
    whole = not varied and math.prod(sizes) * (8 * _MIN_WIDTH if stores else 1) <= effort
    share = effort if whole else effort / (len(focus or sizes) * (4 if varied else 1.5))
    turns: list[int] = []
    while evaluator.evaluations < stop and not clock.expired:
        turns = turns or [*rng.permutation(focus or len(sizes)).tolist()]
        free = list(range(len(sizes))) if whole else [turns.pop()]
        for g in rng.permutation(len(sizes)).tolist():
            room = share / math.prod(sizes[own] for own in [*free, g])
            if g not in free and room >= (2 * _MIN_WIDTH if stores else 1) and rng.random() < 0.7:
                free.append(g)
        split = 1 if day.tick_s == HOUR_S else int(rng.choice([1, 2, 3]))
        entries = math.prod(sizes[g] for g in free)
        width = int(np.clip(share / entries / split, 4, min(_MAX_WIDTH, _MAX_NODES // entries + 4)))
        neighbourhood = neighbourhood_for(day, best, free, day.hours * split, rng)
        best = beam.improve(evaluator, best, neighbourhood, width, rng, clock)
        evaluator.solves += day.solves  # so that a pass which ends at once still uses effort
        if whole:
            break
    return best
