"""Ways to write an hourly schedule as genes: those of Silva-Rubio et al. (2024), and speeds.

Each decodes to a table of speeds, with a row for each hour and a column for each pump.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from psdesign.jit import Floats

HOURS = 24
_BLOCK_H = 4
_DEFAULT_STARTS = 3  # for each pump, in a trigger encoding, where the study sets no limit


def _unchanged(genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return genes


@dataclass(frozen=True)
class Encoding:
    """How `size` genes, each within `bounds`, map to and from a table of speeds."""

    size: int
    bounds: tuple[int, int]
    decode: Callable[[np.ndarray], Floats]
    encode: Callable[[Floats], np.ndarray]  # the nearest genes, where there are none exact
    repair: Callable[[np.ndarray, np.random.Generator], np.ndarray] = _unchanged


def table(pumps: int, starts: int) -> Encoding:
    """bin, or with speeds the schedule itself: a gene for each hour and pump."""
    return Encoding(
        HOURS * pumps, (0, 1), lambda genes: genes.reshape(HOURS, pumps).astype(float), np.ravel
    )


def integers(pumps: int, starts: int) -> Encoding:
    """int: a gene for each hour, whose binary digits are the pumps.

    >>> integers(3, 0).decode(np.full(24, 6))[0].tolist()
    [0.0, 1.0, 1.0]
    """
    places = 2 ** np.arange(pumps)
    return Encoding(
        HOURS, (0, 2**pumps - 1),
        lambda genes: (genes.astype(np.int64)[:, None] & places > 0).astype(float),
        lambda speeds: (speeds > 0) @ places,
    )  # fmt: skip


def restricted(pumps: int, starts: int) -> Encoding:
    """int_r: a gene for each pump and block of four hours.

    A gene of 3 runs the pump for the first three hours of the block, and −3 for the last three.
    """
    hour, values = np.arange(_BLOCK_H), np.arange(-_BLOCK_H, _BLOCK_H + 1)[:, None]
    shapes = np.where(values >= 0, hour < values, hour >= _BLOCK_H + values).astype(float)

    def encode(speeds: Floats) -> np.ndarray:
        blocks = (speeds.T > 0).reshape(-1, 1, _BLOCK_H)
        mismatch = (blocks != shapes).sum(axis=2) + 2 * np.abs(
            blocks.sum(axis=2) - shapes.sum(axis=1)
        )
        return np.asarray(mismatch.argmin(axis=1) - _BLOCK_H)

    return Encoding(
        pumps * HOURS // _BLOCK_H, (-_BLOCK_H, _BLOCK_H),
        lambda genes: shapes[genes.astype(int) + _BLOCK_H].reshape(pumps, HOURS).T.copy(), encode,
    )  # fmt: skip


def _speeds_from_triggers(times: np.ndarray) -> Floats:
    """On or off, [hour, pump], from the hours at which pumps switch, [pump, trigger]."""
    return ((times[:, :, None] <= np.arange(HOURS)).sum(axis=1) % 2).T.astype(float)


def _trigger_hours(starts: int, speeds: Floats) -> np.ndarray:
    """Each pump's on and off times, with its shortest runs or rests left out until they fit."""
    rows = []
    for is_on in (speeds > 0).T:
        times = np.flatnonzero(np.diff(is_on, prepend=False, append=False))
        while len(times) > 2 * starts:
            shortest = np.diff(times).argmin()
            times = np.delete(times, [shortest, shortest + 1])
        rows.append(
            np.pad(times, (0, 2 * starts - len(times)), constant_values=times.max(initial=0))
        )
    return np.array(rows)


def absolute_triggers(pumps: int, starts: int) -> Encoding:
    """int_at: the hours at which each pump goes on and off. Repair sorts them."""
    return Encoding(
        2 * starts * pumps, (0, HOURS),
        lambda genes: _speeds_from_triggers(genes.reshape(pumps, -1)),
        lambda speeds: _trigger_hours(starts, speeds).ravel(),
        lambda genes, _: np.sort(genes.reshape(pumps, -1)).ravel(),
    )  # fmt: skip


def _trim_to_day(pumps: int, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Take hours off each pump's runs and rests at random, until they fit in a day."""
    spans = genes.reshape(pumps, -1).copy()
    for pump_spans in spans:
        while (excess := int(pump_spans.sum()) - HOURS) > 0:
            np.subtract.at(pump_spans, rng.choice(np.flatnonzero(pump_spans), excess), 1)
            pump_spans[pump_spans < 0] = 0
    return spans.ravel()


def relative_triggers(pumps: int, starts: int) -> Encoding:
    """int_rt: each pump's hours at rest and running, in turn. Repair takes hours off at random."""
    return Encoding(
        2 * starts * pumps, (0, HOURS),
        lambda genes: _speeds_from_triggers(genes.reshape(pumps, -1).cumsum(axis=1)),
        lambda speeds: np.diff(_trigger_hours(starts, speeds), prepend=0).ravel(),
        partial(_trim_to_day, pumps),
    )  # fmt: skip


_ENCODINGS = {
    "moves": table, "bin": table, "int": integers, "int_r": restricted,
    "int_at": absolute_triggers, "int_rt": relative_triggers,
}  # fmt: skip


def encoding_of(name: str, pumps: int, max_starts: int | None) -> Encoding:
    """The encoding that a study names. Trigger encodings hold from 1 to 12 starts a pump."""
    return _ENCODINGS[name](
        pumps, min(max(_DEFAULT_STARTS if max_starts is None else max_starts, 1), 12)
    )
