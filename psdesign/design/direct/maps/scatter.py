"""Choosing splits where there are too many stations for a full grid.

A Sobol sample is evolved at the peak demand. The best split is kept for each set of supplying
stations, so that the design search is offered good splits for few sites as well as for many.
"""

import numpy as np

from psdesign.design.direct.maps.sampling import solve_all
from psdesign.design.direct.maps.splits import normalised, sobol_shares, to_steps
from psdesign.design.direct.maps.state_map import highest_lift_m
from psdesign.jit import Floats, Ints
from psdesign.simulation.direct_system import StateGroup
from psdesign.work import Work

STEPS = 100  # sampled shares are whole percentages
_GENERATIONS, _POPULATION = 14, 192  # about 2,700 splits, each of which every state must map
_SPLITS_PER_TASK = 48
_VIOLATION_WEIGHT = 10  # a metre of violation, which no pump can mend, in metres of lift
_MAX_PARENT_RANK = 30  # parents are drawn from the best few, with a strong bias to the first


def scattered_splits(peak: StateGroup, work: Work) -> tuple[Ints, int]:
    """The splits, in lexicographic order; and the number of solves that it took to find them."""
    zones = peak.solver.columns.station_zone
    peak_only = StateGroup(peak.solver, (max(peak.members, key=lambda member: member.scale),))
    rng = np.random.default_rng(0)
    even = normalised(np.vstack([np.ones(len(zones)), 1 - np.eye(len(zones))]), zones)
    shares = np.vstack(
        [even, normalised(np.eye(len(zones)), zones), sobol_shares(zones, _POPULATION)]
    )
    seen: set[tuple[int, ...]] = set()
    best: dict[bytes, tuple[float, Floats, Floats]] = {}
    solves = 0
    for generation in range(_GENERATIONS):
        work.tell("Choosing splits", generation, _GENERATIONS)
        unseen = sorted(set(map(tuple, to_steps(shares, zones, STEPS).tolist())) - seen)
        seen.update(unseen)
        tasks = [
            (peak_only, np.array(unseen[i : i + _SPLITS_PER_TASK]) / STEPS)
            for i in range(0, len(unseen), _SPLITS_PER_TASK)
        ]
        for (_, tried), part in zip(tasks, work.each(solve_all, tasks, remote=True), strict=True):
            points, solves = part.maps[0].points, solves + part.solves
            lifts = np.nan_to_num(points.lift_m).clip(0)
            scores = (tried * lifts).sum(axis=1) + highest_lift_m(points).clip(0)
            scores += _VIOLATION_WEIGHT * points.violation_m.clip(0)
            for score, split, lift in zip(scores, tried, lifts, strict=True):
                key = (split > 0).tobytes()
                if key not in best or score < best[key][0]:
                    best[key] = score, split, lift
        shares = _offspring(list(best.values()), zones, rng)
    return np.array(sorted(seen), np.int64), solves


def _offspring(
    elite: list[tuple[float, Floats, Floats]], zones: Ints, rng: np.random.Generator
) -> Floats:
    """The next generation of splits, from the (score, split, lifts) of the best so far.

    A child moves flow from stations with high lifts to those with low ones, adds noise, and may
    switch one or two stations on or off.
    """
    by_size: dict[int, list[tuple[float, Floats, Floats]]] = {}
    for entry in sorted(elite, key=lambda entry: entry[0]):
        by_size.setdefault(int((entry[1] > 0).sum()), []).append(entry)
    sizes, children = list(by_size.values()), []
    # Sizes whose best split needs far more lift than the best of all get fewer children.
    scores = np.array([min(size[0][0], 1e6) for size in sizes]) + 1
    odds = (scores.min() / scores) ** 2
    for _ in range(_POPULATION):
        ranked = sizes[rng.choice(len(sizes), p=odds / odds.sum())]
        _, split, lift = ranked[int(min(len(ranked), _MAX_PARENT_RANK) * rng.random() ** 3)]
        mean_lift = split @ lift / split.sum()
        balance = ((mean_lift - lift) / (mean_lift + 10)).clip(-1, 1) * rng.random()
        child = split * np.exp(balance + rng.normal(0, rng.choice([0.05, 0.25]), len(split)))
        for station in rng.choice(len(split), rng.choice(3, p=[0.6, 0.25, 0.15]), replace=False):
            child[station] = 0 if split[station] else split[split > 0].mean() * rng.uniform(0.4, 1)
        children.append(child)
    return normalised(np.array(children), zones)
