"""A small part of a table, on which searches that need prove nothing run many times faster."""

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
from psdesign.station.options import Design

_CELLS = 4000  # spread evenly
_PER_PERIOD = 100
_FOR_A_DESIGN = 24  # in each slot


def _pumping(table: SplitTable) -> Flags:
    return (table.duties[:, :, 0] > 0) & (table.duties[:, :, 1] > 0)


def open_to(table: SplitTable, domain: Sequence[Ints]) -> SplitTable:
    """The cells that need no pumping at a site which the domain leaves unbuilt."""
    unbuilt = np.array([not options.any() for options in domain])
    if not unbuilt.any():
        return table
    return take_cells(table, np.flatnonzero(~_pumping(table)[unbuilt].any(axis=0)))


def thinned(arrays: OptionArrays, table: SplitTable, designs: Sequence[Design]) -> SplitTable:
    """An even spread of each slot's cells, and those that suit `designs` best.

    The spread is drawn from each set of pumping stations apart, so no set goes missing.
    """
    wanted, stations = max(_CELLS, _PER_PERIOD * (len(table.start) - 1)), len(table.duties)
    if len(table.rep_period) <= 2 * wanted:
        return table
    kinds = table.rep_period << stations | 2 ** np.arange(stations) @ _pumping(table)
    cells = np.argsort(kinds, kind="stable")
    _, first, counts = np.unique(kinds[cells], return_index=True, return_counts=True)
    # A step of the golden ratio spreads picks evenly, whatever the length of the grid's rows.
    place = np.arange(len(cells)) - np.repeat(first, counts)
    chance = np.repeat(
        np.maximum(wanted / len(cells), np.minimum(3 / np.sqrt(counts), 10 * wanted / len(cells))),
        counts,
    )
    ideal = ideal_costs(table)
    kept = [
        cells[place * 0.6180339887 % 1 < chance],
        cheapest_of_each_period(table, ideal, _FOR_A_DESIGN),
    ]
    kept += [
        cheapest_of_each_period(table, cell_costs(arrays, table, d), _FOR_A_DESIGN) for d in designs
    ]
    return take_cells(table, np.unique(np.concatenate(kept)))
