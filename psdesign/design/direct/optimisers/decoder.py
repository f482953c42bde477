"""From integer genes to a design and its splits.

A genome has three genes for each station (model, duty pumps, and how many of those have drives),
then for each slot a flow gene for every station but the last. With maps, a flow gene is a position
within the flows that the bounded region leaves to that station, given the stations before it.
Without, it is the share itself, and shares that add up to more than the demand are infeasible.
"""

from typing import NamedTuple

import numpy as np

from psdesign.design.direct.maps.state_map import Maps
from psdesign.design.direct.problem import DirectProblem, OptionArrays
from psdesign.design.direct.split_table import SplitTable
from psdesign.jit import Flags, Ints, kernel
from psdesign.pumps.curve import shutoff_head_at

_DESIGN_GENES = 3


class GeneLayout(NamedTuple):
    """A tree with a root for each slot, a level for each flow gene, and a split at each leaf."""

    values: Ints  # how many each gene has
    first_child: Ints  # of each inner node, then the number of nodes
    leaf_cell: Ints  # -1 for a split outside the table
    literal: Flags  # for each level: the gene is the share, not a position
    models: Ints  # [station, place], by size and then by head
    must_build: Flags
    restrict_models: bool


def make_code(
    problem: DirectProblem, maps: Maps, table: SplitTable, *, use_maps: bool
) -> GeneLayout:
    rep_periods, stations, options = len(problem.rep_periods), problem.stations, problem.options
    rep_period, row, leaf_cell = table.rep_period, table.row, np.arange(len(table.row))
    if not use_maps:
        rep_period, row = np.divmod(np.arange(rep_periods * len(maps.splits)), len(maps.splits))
        leaf_cell = np.full(len(row), -1)
        leaf_cell[table.rep_period * len(maps.splits) + table.row] = np.arange(len(table.row))
    paths = np.column_stack([rep_period, maps.splits[row, :-1]])
    differs = np.logical_or.accumulate(np.diff(paths, axis=0, prepend=-1) != 0, axis=1)
    starts = [np.flatnonzero(level) for level in differs.T]
    offsets = np.cumsum([len(level) for level in starts])
    children = [offsets[i] + np.searchsorted(starts[i + 1], starts[i]) for i in range(stations - 1)]

    by_size = np.lexsort((options.shutoff_head_m, np.round(4 * np.log(options.bep_flow_lps))))
    offered = [by_size[np.isin(by_size, options.model[1:][own[1:]])] for own in options.allowed]
    counts = options.index.shape[1]
    zones = problem.system.layout.site_zone
    has_later = np.array([zone in zones[s + 1 :] for s, zone in enumerate(zones)], bool)
    return GeneLayout(
        values=np.array(
            [n for own in offered for n in (len(own), counts, counts)]
            + [maps.steps + 1] * (rep_periods * (stations - 1))
        ),
        first_child=np.concatenate([*children, offsets[-1:]]),
        leaf_cell=leaf_cell,
        literal=has_later & (maps.complete and not use_maps),
        models=np.array([np.resize(own, len(by_size)) for own in offered]),
        must_build=~options.allowed[:, 0],
        restrict_models=use_maps,
    )


@kernel
def _descend(code: GeneLayout, genes: Ints, rep_period: int, duty: Ints, steer: bool) -> int:
    """Follow a slot's flow genes to a cell, or to -1. `steer` keeps the flow off unbuilt sites."""
    stations, node = len(duty), rep_period
    at = _DESIGN_GENES * stations + rep_period * (stations - 1)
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
def decode(
    code: GeneLayout,
    arrays: OptionArrays,
    table: SplitTable,
    genes: Ints,
    design: Ints,
    cells: Ints,
) -> None:
    """Write the genome's option for each station, and its cell for each slot."""
    stations, duties = len(design), table.duties
    all_built = True
    for s in range(stations):  # `design` holds the numbers of duty pumps for now
        design[s] = max(genes[_DESIGN_GENES * s + 1], 1 if code.must_build[s] else 0)
        all_built &= design[s] > 0
    for rep_period in range(len(cells)):
        cells[rep_period] = cell = _descend(code, genes, rep_period, design, False)
        for s in range(0 if all_built else stations):
            if design[s] == 0 and (cell < 0 or min(duties[s, cell, 0], duties[s, cell, 1]) > 0):
                cells[rep_period] = _descend(code, genes, rep_period, design, True)
                break
    for s in range(stations):
        place, offered = genes[_DESIGN_GENES * s], code.values[_DESIGN_GENES * s]
        if code.restrict_models and design[s] > 0:
            lift = 0.0
            for cell in cells:
                if duties[s, cell, 0] > 0:
                    lift = max(lift, duties[s, cell, 1])
            for _ in range(offered):
                if shutoff_head_at(arrays.curves, code.models[s, place]) > lift:
                    break
                place = (place + 1) % offered
        variable = min(genes[_DESIGN_GENES * s + 2], design[s])
        design[s] = arrays.option[code.models[s, place], design[s] - variable, variable]
