"""Flow splits as whole steps: the full grid of them, and Sobol samples."""

import math
from itertools import combinations

import numpy as np

from psdesign.jit import Floats, Ints

_GRID_STEPS = (100, 50, 40, 25, 20, 10, 8, 5, 4, 2, 1)  # steps in a whole share, finest first
_MIN_USEFUL_STEPS = 20  # on a coarser grid, sampled splits serve better
_MAX_SPLITS = 12_500  # admits four stations in steps of 2.5%
_MAX_CELLS = 1_500_000  # splits × states
_MAX_COARSE_SPLITS = 25_000  # where a grid is required, however coarse
_MIN_HEAD_STEPS = 4  # in a zone's surplus, for which a grid of shares must leave room
_MIN_SAMPLED_HEADS = 2_048  # splits with a sample of surpluses, however few the shares
_IDLE_SHARE = 0.15  # of an equal share: a sample under this becomes 0, so that edges are covered


def grid_size(station_zone: Ints, steps: int) -> int:
    """How many splits there are. Each zone's stations share that zone's supply.

    >>> grid_size(np.array([0, 0, 0]), 100)
    5151
    """
    return math.prod(math.comb(steps + n - 1, steps) for n in np.bincount(station_zone).tolist())


def choose_steps(station_zone: Ints, feeding: int, states: int, *, any_grid: bool) -> int | None:
    """The steps in a whole share of the finest grid that is quick to search.

    None where only a very coarse grid would be, unless `any_grid` accepts that. `feeding` is the
    number of zones that feed boosters.
    """
    for steps in _GRID_STEPS:
        size = grid_size(station_zone, steps) * (min(steps, _MIN_HEAD_STEPS) + 1) ** feeding
        if steps < _MIN_USEFUL_STEPS:
            if any_grid and size <= _MAX_COARSE_SPLITS:
                return steps
        elif size <= _MAX_SPLITS and size * states <= _MAX_CELLS:
            return steps
    return 1 if any_grid else None


def full_grid(station_zone: Ints, steps: int) -> Ints:
    """Every split, in lexicographic order."""
    grid = np.zeros((1, len(station_zone)), np.int64)
    for zone, count in enumerate(np.bincount(station_zone).tolist()):
        cuts = np.array(list(combinations(range(steps + count - 1), count - 1)), np.int64)
        parts = np.diff(cuts, prepend=-1, append=steps + count - 1, axis=1) - 1
        grid = np.repeat(grid, len(parts), axis=0)
        grid[:, station_zone == zone] = np.tile(parts, (len(grid) // len(parts), 1))
    return np.unique(grid, axis=0)


def choose_head_steps(shares: int, feeding: int, states: int, steps: int) -> int:
    """The steps in each zone's surplus that a grid of so many `shares` leaves room for.

    >>> choose_head_steps(1, 1, 24, 100), choose_head_steps(1326, 1, 24, 50)
    (100, 8)
    """
    room = min(_MAX_SPLITS, _MAX_CELLS / states) / shares
    return min(max(int(room ** (1 / max(feeding, 1))) - 1, _MIN_HEAD_STEPS), steps)


def with_heads(shares: Ints, steps: int, feeding: int, head_steps: int) -> Ints:
    """Each of these splits of shares, with every surplus on a grid in each feeding zone.

    >>> with_heads(np.array([[4]]), 4, 1, 2).tolist()
    [[4, 0, 4], [4, 2, 2], [4, 4, 0]]
    """
    surplus = np.linspace(0, steps, head_steps + 1).round().astype(np.int64)
    for _ in range(feeding):
        pairs = np.tile(np.column_stack([surplus, steps - surplus]), (len(shares), 1))
        shares = np.hstack([shares.repeat(len(surplus), axis=0), pairs])
    return shares


def with_sampled_heads(shares: Ints, steps: int, feeding: int) -> Ints:
    """Each of these splits of shares at the least heads, and again with a sample of surpluses."""
    if not feeding:
        return shares
    pairs = np.arange(feeding).repeat(2)
    sampled = to_steps(sobol_shares(pairs, max(len(shares), _MIN_SAMPLED_HEADS)), pairs, steps)
    heads = np.vstack([np.tile([0, steps], (len(shares), feeding)), sampled])
    return np.unique(np.hstack([np.resize(shares, (len(heads), shares.shape[1])), heads]), axis=0)


def normalised(weights: Floats, station_zone: Ints) -> Floats:
    """Shares in proportion to `weights`, adding up to 1 in each zone."""
    weights = weights.clip(0)
    same_zone = (station_zone[:, None] == station_zone).astype(float)
    weights = np.where(weights @ same_zone > 0, weights, 1.0)
    return np.asarray(weights / (weights @ same_zone))


def to_steps(shares: Floats, station_zone: Ints, steps: int) -> Ints:
    """The nearest split on the grid. A share of 0 stays 0."""
    split = np.zeros(shares.shape, np.int64)
    for zone in np.unique(station_zone):
        cumulative = np.rint(shares[:, station_zone == zone].cumsum(axis=1) * steps)
        split[:, station_zone == zone] = np.diff(cumulative, prepend=0, axis=1)
    return split


def sobol_shares(station_zone: Ints, count: int) -> Floats:
    """Scrambled Sobol samples of the splits, stretched so that some have stations at rest."""
    from scipy.stats import qmc  # slow to import, and small networks never sample

    points = qmc.Sobol(len(station_zone), rng=0).random_base2(math.ceil(math.log2(count)))[:count]
    even = normalised(-np.log1p(-points), station_zone)
    return normalised(even - _IDLE_SHARE / np.bincount(station_zone)[station_zone], station_zone)
