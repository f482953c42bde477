"""A small part of a table, on which heuristic searches run many times faster."""

from collections.abc import Sequence

import numpy as np

from psdesign.design.direct.optimisers.bounds import ideal_costs
from psdesign.design.direct.problem import OptionArrays
from psdesign.design.direct.split_table import (
    SplitTable,
    cell_costs,
    cheapest_of_each_period,
    take_cells,
)
from psdesign.jit import Flags, Ints
from psdesign.station.choices.options import Design

_TARGET_CELLS = 4000  # in the even spread: few enough for a quick search
_MIN_CELLS_PER_PERIOD = 100  # on average, so that a long study is not spread too thin
_BEST_CELLS_PER_PERIOD = 24  # kept for each design, so that similar designs are priced well too
_GOLDEN_RATIO = 0.6180339887


def _pumping(table: SplitTable) -> Flags:
    """[station, cell]: whether the station has both a flow and a lift."""
    return (table.duties[:, :, 0] > 0) & (table.duties[:, :, 1] > 0)


def cells_for_domain(table: SplitTable, domain: Sequence[Ints]) -> SplitTable:
    """The cells that need no pumping at a site which the domain leaves unbuilt."""
    unbuilt = np.array([not options.any() for options in domain])
    if not unbuilt.any():
        return table
    return take_cells(table, np.flatnonzero(~_pumping(table)[unbuilt].any(axis=0)))


def thinned(arrays: OptionArrays, table: SplitTable, designs: Sequence[Design]) -> SplitTable:
    """A table with an even spread of each period's cells, and those that suit `designs` best.

    The spread is stratified by the set of stations that pump, so that no set goes missing.
    """
    wanted = max(_TARGET_CELLS, _MIN_CELLS_PER_PERIOD * (len(table.start) - 1))
    stations = len(table.duties)
    if len(table.rep_period) <= 2 * wanted:
        return table
    strata = table.rep_period << stations | 2 ** np.arange(stations) @ _pumping(table)
    cells = np.argsort(strata, kind="stable")
    _, first, counts = np.unique(strata[cells], return_index=True, return_counts=True)
    # A step of the golden ratio spreads picks evenly, whatever the length of the grid's rows.
    place = np.arange(len(cells)) - np.repeat(first, counts)
    # Small strata are sampled more densely, up to ten times the overall rate.
    chance = np.repeat(
        np.maximum(wanted / len(cells), np.minimum(3 / np.sqrt(counts), 10 * wanted / len(cells))),
        counts,
    )
    ideal = ideal_costs(table)
    kept = [
        cells[place * _GOLDEN_RATIO % 1 < chance],
        cheapest_of_each_period(table, ideal, _BEST_CELLS_PER_PERIOD),
    ]
    kept += [
        cheapest_of_each_period(table, cell_costs(arrays, table, d), _BEST_CELLS_PER_PERIOD)
        for d in designs
    ]
    return take_cells(table, np.unique(np.concatenate(kept)))
