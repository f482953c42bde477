"""From integer genes to a design and its splits.

A genome has three genes for each station (model, duty pumps, and how many of those have drives),
then for each slot a flow gene for every station but the last. With maps, a flow gene is a position
within the flows that the bounded region leaves to that station, given the stations before it.
Without, it is the share itself, and shares that add up to more than the demand are infeasible.
"""

from typing import NamedTuple

import numpy as np

from psdesign.design.problem import Kit, Problem
from psdesign.design.table import Table
from psdesign.jit import Flags, Ints, kernel
from psdesign.maps.state_map import Maps

_DESIGN_GENES = 3


class Code(NamedTuple):
    """A tree with a root for each slot, a level for each flow gene, and a split at each leaf."""

    values: Ints  # how many each gene has
    first_child: Ints  # of each inner node, then the number of nodes
    leaf_cell: Ints  # -1 for a split outside the table
    literal: Flags  # for each level: the gene is the share, not a position
    models: Ints  # [station, place], by size and then by head
    must_build: Flags
    restrict_models: bool


def make_code(problem: Problem, maps: Maps, table: Table, *, use_maps: bool) -> Code:
    slots, stations, options = len(problem.slots), problem.stations, problem.options
    slot, row, leaf_cell = table.slot, table.row, np.arange(len(table.row))
    if not use_maps:
        slot, row = np.divmod(np.arange(slots * len(maps.splits)), len(maps.splits))
        leaf_cell = np.full(len(row), -1)
        leaf_cell[table.slot * len(maps.splits) + table.row] = np.arange(len(table.row))
    paths = np.column_stack([slot, maps.splits[row, :-1]])
    differs = np.logical_or.accumulate(np.diff(paths, axis=0, prepend=-1) != 0, axis=1)
    starts = [np.flatnonzero(level) for level in differs.T]
    offsets = np.cumsum([len(level) for level in starts])
    children = [offsets[i] + np.searchsorted(starts[i + 1], starts[i]) for i in range(stations - 1)]

    by_size = np.lexsort((options.curves[:, 0], np.round(4 * np.log(options.curves[:, 4]))))
    offered = [by_size[np.isin(by_size, options.model[1:][own[1:]])] for own in options.allowed]
    counts = options.index.shape[1]
    zones = problem.system.layout.site_zone
    has_later = np.array([zone in zones[s + 1 :] for s, zone in enumerate(zones)], bool)
    return Code(
        values=np.array(
            [n for own in offered for n in (len(own), counts, counts)]
            + [maps.steps + 1] * (slots * (stations - 1))
        ),
        first_child=np.concatenate([*children, offsets[-1:]]),
        leaf_cell=leaf_cell,
        literal=has_later & (maps.complete and not use_maps),
        models=np.array([np.resize(own, len(by_size)) for own in offered]),
        must_build=~options.allowed[:, 0],
        restrict_models=use_maps,
    )


@kernel
def _descend(code: Code, genes: Ints, slot: int, duty: Ints, steer: bool) -> int:
    """Follow a slot's flow genes to a cell, or to -1. `steer` keeps the flow off unbuilt sites."""
    stations, node = len(duty), slot
    at = _DESIGN_GENES * stations + slot * (stations - 1)
    for level in range(stations - 1):
        first, gene = code.first_child[node], genes[at + level]
        count = code.first_child[node + 1] - first
        if steer and duty[level] == 0:
            node = first
        elif steer and duty[level + 1 :].sum() == 0:
            node = first + count - 1
        elif not code.literal[level]:
            node = first + gene * count // code.values[at]
        elif gene < count:
            node = first + gene
        else:
            return -1
    return int(code.leaf_cell[node - len(code.first_child) + 1])


@kernel
def decode(code: Code, kit: Kit, table: Table, genes: Ints, design: Ints, cells: Ints) -> None:
    """Write the genome's option for each station, and its cell for each slot."""
    stations, duties = len(design), table.duties
    all_built = True
    for s in range(stations):  # `design` holds the numbers of duty pumps for now
        design[s] = max(genes[_DESIGN_GENES * s + 1], 1 if code.must_build[s] else 0)
        all_built &= design[s] > 0
    for slot in range(len(cells)):
        cells[slot] = cell = _descend(code, genes, slot, design, False)
        for s in range(0 if all_built else stations):
            if design[s] == 0 and (cell < 0 or min(duties[s, cell, 0], duties[s, cell, 1]) > 0):
                cells[slot] = _descend(code, genes, slot, design, True)
                break
    for s in range(stations):
        place, offered = genes[_DESIGN_GENES * s], code.values[_DESIGN_GENES * s]
        if code.restrict_models and design[s] > 0:
            lift = 0.0
            for cell in cells:
                if duties[s, cell, 0] > 0:
                    lift = max(lift, duties[s, cell, 1])
            for _ in range(offered):
                if kit.curves[code.models[s, place], 0] > lift:
                    break
                place = (place + 1) % offered
        variable = min(genes[_DESIGN_GENES * s + 2], design[s])
        design[s] = kit.option[code.models[s, place], design[s] - variable, variable]
