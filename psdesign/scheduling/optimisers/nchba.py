"""The nonlinear chaotic honey badger algorithm (Water 16, 874), on variables from 0 to 1."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from psdesign.jit import Floats
from psdesign.scheduling.day import DayProblem, Evaluator, ScoredTimetable
from psdesign.simulation.run_state import MIN_FLOW, MIN_SCALED, Timetable
from psdesign.work import Clock

POPULATION = 50
_ABILITY, _DENSITY = 6.0, 2.0  # the paper's β and C
_MIN_REACH = 0.8  # scales a random min step, so that badgers on the prey still move
_RELAXED_SHARE = 0.5  # of the iterations, in which variable-speed pumps have no min flow


def _sinusoidal_map() -> Iterator[float]:
    """The chaotic sequence that stands in for uniform random numbers."""
    value = 0.7
    while True:
        value = 2.3 * value**2 * np.sin(np.pi * value)
        yield value


@dataclass
class Badgers:
    """The position update. The prey is the best position so far, and w a weight that decays.

    The published update multiplies the prey's position by w, which soon falls to 0. That draws
    every badger to the origin, where every pump is off. So unless `as_published`, w scales the long
    jump instead, a move changes only a few variables, and its reach does not vanish when the
    badgers gather on the prey.
    """

    rng: np.random.Generator
    as_published: bool = False
    chaos: Iterator[float] = field(default_factory=_sinusoidal_map)

    def move(self, positions: Floats, prey: Floats, progress: float) -> Floats:
        """New positions, [badger, variable]: each badger digs, or follows the honeyguide.

        `progress` runs from 0 to 1 over the search.
        """
        rng, size = self.rng, len(positions)
        weight, density = 2 * np.exp(-((8 * progress) ** 2)), _DENSITY * np.exp(-progress)
        distance = prey - positions
        strength = ((positions - np.roll(positions, -1, axis=0)) ** 2).sum(axis=1)
        smell = rng.random(size) * strength / (4 * np.pi * (distance**2).sum(axis=1) + 1e-12)
        if not self.as_published:
            distance = np.maximum(
                np.abs(distance), _MIN_REACH * rng.random(distance.shape) ** (1 + 4 * progress)
            )
        sequence = np.fromiter(self.chaos, float, 64)
        a, b, c, d = rng.choice(sequence, (4, *positions.shape))
        direction = rng.choice([-1.0, 1.0], positions.shape)
        jump = direction * _ABILITY * smell[:, None] * prey
        dig = (
            direction
            * a
            * density
            * distance
            * np.abs(np.cos(2 * np.pi * b) * (1 - np.cos(2 * np.pi * c)))
        )
        digs, honey = rng.random((size, 1)) < 0.5, direction * d * density * distance
        if self.as_published:
            return np.asarray((weight * prey + np.where(digs, jump + dig, honey)).clip(0, 1))
        moves = rng.random(positions.shape) < (1 + 3 * rng.random((size, 1))) / positions.shape[1]
        return np.asarray((prey + moves * np.where(digs, weight * jump + dig, honey)).clip(0, 1))


def timetable_at(day: DayProblem, position: Floats) -> Timetable:
    """Decode a position, which has a variable for each hour and pump.

    A pump is off where its value is under a half. Above that its speed rises from the min to 1.
    """
    values, limits = position.reshape(day.hours, day.pumps), day.rules
    speeds = (
        (limits.min_speed + (1 - limits.min_speed) * (2 * values - 1))
        .round(4)
        .clip(limits.min_speed, 1)
    )
    return day.timetable(np.where(values < 0.5, 0.0, np.where(limits.variable, speeds, 1.0)))


def position_of(day: DayProblem, timetable: Timetable) -> Floats:
    """A position that `timetable_at` decodes to this hourly timetable."""
    rise = (timetable.speeds - day.rules.min_speed) / max(1 - day.rules.min_speed, 1e-9)
    return np.where(
        timetable.speeds > 0, 0.5 + np.where(day.rules.variable, rise, 0.5) / 2, 0.25
    ).ravel()


def honey_badgers(
    evaluator: Evaluator,
    best: ScoredTimetable,
    budget: float,
    rng: np.random.Generator,
    clock: Clock,
    *,
    as_published: bool = False,
) -> ScoredTimetable:
    """The best timetable that the badgers find in about `budget` evaluations, or else `best`.

    At first a pump too slow to deliver is no violation, so that speeds can pass through that range.
    """
    day, limits = evaluator.day, evaluator.day.inputs.pump_limits.copy()
    limits[day.rules.variable, MIN_SCALED] = limits[day.rules.variable, MIN_FLOW] = -1e6
    scorer = Evaluator(
        replace(day, inputs=day.inputs._replace(pump_limits=limits)), evaluator.project
    )
    penalty, badgers = 0.1 * day.scale(best) + day.rules.start_price, Badgers(rng, as_published)

    def merit(position: Floats) -> float:
        """A position's cost with its penalties. Also keeps `best` up to date."""
        nonlocal best
        scored = scorer.score(timetable_at(day, position))
        if day.rank(scored) < day.rank(best):
            best = evaluator.better(best, scored.timetable)
        return day.rank(scored)[1] + penalty * (scored.violation + 0.1 * (not scored.feasible))

    positions = rng.random((POPULATION, day.hours * day.pumps)) ** rng.uniform(
        0.1, 1, (POPULATION, 1)
    )
    merits, iterations = np.full(POPULATION, np.inf), max(int(budget / POPULATION), 1)
    for iteration in range(iterations):
        if iteration == int(_RELAXED_SHARE * iterations):
            evaluator.solves, scorer = evaluator.solves + scorer.solves, evaluator
            merits = np.array([merit(position) for position in positions])
        prey = positions[merits.argmin()]
        moved = badgers.move(positions, prey, iteration / iterations) if iteration else positions
        for i, position in enumerate(moved):
            if clock.expired:
                return best
            if (new_merit := merit(position)) <= merits[i]:
                positions[i], merits[i] = position, new_merit
    return best
