"""A pattern search over the levels, speeds and lead pumps of level controls.

Each move changes one thing about one station, and is tried up and down. A move that gains is tried
again with a longer step, and one that does not has its step halved. The next move is always that
with the most to offer: the greatest weight times its step.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from psdesign.scheduling.levels.controls import Band, LevelControl

# For each kind of move: its weight, and its first step as a share of the range or of full speed.
_KINDS = {
    "levels": (1.0, 0.16),  # the start and the stop level together
    "speed": (1.0, 0.04),
    "reserve": (0.8, 0.12),  # all the lowest levels, which set the least pressures
    "top speed": (0.9, 0.06),
    "tank": (0.9, 1.0),
    "lead": (0.6, 1.0),
    "start": (0.45, 0.12),
    "stop": (0.45, 0.12),
    "assist": (0.4, 0.12),
    "joint": (0.5, 0.08),  # everything at once, in a direction that its number fixes
    "lift": (1.0, 3.0),  # in metres, of a station that runs by the clock
}
_ONE_BAND = 0.7  # the weight of a move in one band, against the same move in all
_NEAR_LOWEST = 0.06
_JOINT_MOVES = 4  # new ones at each station, each time that the search is reopened
_REOPENED_SIZE = 0.4
_FINEST = 0.12  # a move is retired once its weight times the share left of its step is under this


class Move(NamedTuple):
    station: int
    kind: str
    band: int | None = None  # None for all of them; for a joint move, its number


def moves_of(
    station: int, control: LevelControl, pumps: int, has_drive: bool, tanks: int
) -> Iterator[Move]:
    """The moves that mean something for a station with this many pumps and tanks to choose from."""
    kinds = ["levels", "start", "stop"]
    kinds += ["speed"] if has_drive else []
    kinds += ["lead"] if pumps > 1 else []
    several = len(control.bands) > 1
    for kind in kinds:
        if kind in ("levels", "speed") or not several:
            yield Move(station, kind)
        if several:
            yield from (Move(station, kind, band) for band in range(len(control.bands)))
    if several:
        yield Move(station, "reserve")
    if has_drive or pumps > 1:
        yield Move(station, "assist")
    if tanks > 1:
        yield Move(station, "tank")


def step_of(move: Move, size: float) -> float:
    return size * _KINDS[move.kind][1]


def moved(control: LevelControl, move: Move, size: float) -> LevelControl:
    """The control after a move of `size` first steps, up or down. Not for "tank" or "lift"."""
    step = step_of(move, size)
    if move.kind == "joint":
        return _moved_jointly(control, step, move.band or 0)
    if move.kind == "top speed":
        return control._replace(top_speed=control.top_speed + step)
    lowest = min(band.start for band in control.bands)

    def changed(band: Band) -> Band:
        match move.kind:
            case "speed":
                return band._replace(speed=band.speed + step)
            case "lead":
                return band._replace(lead=band.lead + (1 if size > 0 else -1))
            case "start":
                return band._replace(start=band.start + step)
            case "stop":
                return band._replace(stop=band.stop + step)
            case "reserve" if band.start > lowest + max(step, _NEAR_LOWEST):
                return band
            case "assist":
                return band
        return band._replace(start=band.start + step, stop=band.stop + step)

    bands = [changed(b) if move.band in (None, i) else b for i, b in enumerate(control.bands)]
    moves_assist = move.kind in ("assist", "reserve") or (move.kind, move.band) == ("levels", None)
    return control._replace(
        bands=tuple(bands), assist=control.assist + (step if moves_assist else 0)
    )


def _moved_jointly(control: LevelControl, step: float, direction: int) -> LevelControl:
    """Single moves stall where a limit ties two settings together, such as a speed and a level."""
    rng, bands = np.random.default_rng(direction), []
    common = rng.normal()
    for band in control.bands:
        both, start, stop, speed = (step * rng.normal(size=4)).tolist()
        shift = step * common / 2 + both / 2
        bands.append(
            band._replace(
                start=band.start + shift + start / 2,
                stop=band.stop + shift + stop / 2,
                speed=band.speed + speed / 4,
            )
        )
    return control._replace(bands=tuple(bands), assist=control.assist + step * rng.normal())


class PatternSearch:
    """Remembers each move's step, and says which to try next."""

    def __init__(self, moves: Sequence[Move]) -> None:
        self._sizes = dict.fromkeys(moves, 1.0)
        self._gaining: tuple[Move, float] | None = None

    def _priority(self, move: Move) -> float:
        return _KINDS[move.kind][0] * (1 if move.band is None else _ONE_BAND) * self._sizes[move]

    def next_move(self, station: int | None = None) -> tuple[Move, tuple[float, float]] | None:
        """A move, at one station or at any, and two sizes to try. None once all are retired."""
        if self._gaining and station in (None, self._gaining[0].station):
            move, size = self._gaining
            return move, (0.7 * size, 2 * size)
        offered = [move for move in self._sizes if station in (None, move.station)]
        if not offered or self._priority(move := max(offered, key=self._priority)) < _FINEST:
            return None
        return move, (self._sizes[move], -self._sizes[move])

    def tell(self, move: Move, gaining_size: float | None) -> None:
        """Report the size that gained, or None if neither did."""
        is_discrete = move.kind in ("tank", "lead")
        self._gaining = None if gaining_size is None or is_discrete else (move, gaining_size)
        if self._gaining is None:
            self._sizes[move] /= 4 if is_discrete else 2

    def reopen(self) -> None:
        """Give every move a fair step again, since the others have changed what it does."""
        tried = [move.band or 0 for move in self._sizes if move.kind == "joint"]
        singles = [move for move in self._sizes if move.kind != "joint"]
        self._sizes = {move: max(self._sizes[move], _REOPENED_SIZE) for move in singles}
        first, self._gaining = max(tried, default=0) + 1, None
        for station in dict.fromkeys(move.station for move in singles if move.kind == "levels"):
            self._sizes |= {Move(station, "joint", first + n): 1.0 for n in range(_JOINT_MOVES)}
