"""The nonlinear chaotic honey badger algorithm (Water 16, 874), on variables from 0 to 1."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from psdesign.jit import Floats

POPULATION = 50
_ABILITY, _DENSITY = 6.0, 2.0  # β and C


def _sinusoidal_map() -> Iterator[float]:
    value = 0.7
    while True:
        value = 2.3 * value**2 * np.sin(np.pi * value)
        yield value


@dataclass
class Badgers:
    """The published update scales the prey's own position by w, which soon falls to 0.

    That draws every badger to the origin, where every pump is off. So unless `as_published`, w
    scales the long jump instead, and the search closes on the prey.
    """

    rng: np.random.Generator
    as_published: bool = False
    chaos: Iterator[float] = field(default_factory=_sinusoidal_map)

    def move(self, positions: Floats, prey: Floats, progress: float) -> Floats:
        """Each badger digs, or follows the honeyguide. `progress` runs from 0 to 1."""
        rng, size = self.rng, len(positions)
        weight, density = 2 * np.exp(-((8 * progress) ** 2)), _DENSITY * np.exp(-progress)
        distance = prey - positions
        strength = ((positions - np.roll(positions, -1, axis=0)) ** 2).sum(axis=1)
        smell = rng.random(size) * strength / (4 * np.pi * (distance**2).sum(axis=1) + 1e-12)
        sequence = np.fromiter(self.chaos, float, 64)
        a, b, c, d = rng.choice(sequence, (4, *positions.shape))
        flag = rng.choice([-1.0, 1.0], positions.shape)
        jump = flag * _ABILITY * smell[:, None] * prey
        dig = (
            flag
            * a
            * density
            * distance
            * np.abs(np.cos(2 * np.pi * b) * (1 - np.cos(2 * np.pi * c)))
        )
        digs, honey = rng.random((size, 1)) < 0.5, flag * d * density * distance
        if self.as_published:
            return np.asarray((weight * prey + np.where(digs, jump + dig, honey)).clip(0, 1))
        moves = rng.random(positions.shape) < rng.random((size, 1)) ** 2
        return np.asarray((prey + moves * np.where(digs, weight * jump + dig, honey)).clip(0, 1))


def minimise(
    merit: Callable[[Floats], float], positions: Floats, iterations: int, badgers: Badgers,
    stop: Callable[[], bool],
) -> None:  # fmt: skip
    """Search from these positions. The caller's `merit` keeps whatever it wants to."""
    merits = np.array([merit(own) for own in positions])
    for iteration in range(iterations):
        moved = badgers.move(positions, positions[merits.argmin()], iteration / iterations)
        for i, own in enumerate(moved):
            if stop():
                return
            if (found := merit(own)) < merits[i]:
                positions[i], merits[i] = own, found
