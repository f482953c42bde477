"""From integer genes to a design and its splits.

A genome has three genes for each station (model, duty pumps, and how many of those have drives),
then for each representative period a flow gene for every station but the last. With maps, a flow
gene is a position within the flows that the bounded region leaves to that station, given the
stations before it. The surplus of a zone that feeds a booster has genes like a station's. Without
maps, a gene is the share itself, and shares that add up to more than the demand are infeasible.
"""

from typing import NamedTuple

import numpy as np

from psdesign.design.direct.maps.state_map import Maps
from psdesign.design.direct.problem import DirectProblem, OptionArrays
from psdesign.design.direct.split_table import SplitTable
from psdesign.jit import Flags, Ints, loop
from psdesign.pumps.curve import shutoff_head_at

_DESIGN_GENES = 3  # for each station
_SIZE_CLASSES = 4  # for each factor of e in BEP flow, so that neighbouring genes are similar pumps


class GeneLayout(NamedTuple):
    """What each gene means.

    The splits form a tree, with a root for each representative period, a level for each flow gene,
    and a split at each leaf.
    """

    values: Ints  # how many values each gene can take
    first_child: Ints  # of each inner node, then the number of nodes
    leaf_cell: Ints  # -1 for a split outside the table
    literal: Flags  # for each level: the gene is the share, not a position
    models: Ints  # [station, place], by size and then by head
    must_build: Flags  # by station
    restrict_models: bool  # skip the models whose shut-off head is under the lift


def make_gene_layout(
    problem: DirectProblem, maps: Maps, table: SplitTable, *, use_maps: bool
) -> GeneLayout:
    """The genes for a problem. With `use_maps`, they can reach only the splits in `table`."""
    rep_periods, options, zones = (
        len(problem.rep_periods),
        problem.options,
        problem.system.split_group,
    )
    levels = len(zones) - 1
    rep_period, row, leaf_cell = table.rep_period, table.row, np.arange(len(table.row))
    if not use_maps:
        rep_period, row = np.divmod(np.arange(rep_periods * len(maps.splits)), len(maps.splits))
        leaf_cell = np.full(len(row), -1)
        leaf_cell[table.rep_period * len(maps.splits) + table.row] = np.arange(len(table.row))
    paths = np.column_stack([rep_period, maps.splits[row, :-1]])
    differs = np.logical_or.accumulate(np.diff(paths, axis=0, prepend=-1) != 0, axis=1)
    starts = [np.flatnonzero(level) for level in differs.T]
    offsets = np.cumsum([len(level) for level in starts])
    children = [offsets[i] + np.searchsorted(starts[i + 1], starts[i]) for i in range(levels)]

    by_size = np.lexsort(
        (options.shutoff_head_m, np.round(_SIZE_CLASSES * np.log(options.bep_flow_lps)))
    )
    offered = [by_size[np.isin(by_size, options.model[1:][mask[1:]])] for mask in options.allowed]
    counts = options.index.shape[1]
    has_later = np.array([zone in zones[s + 1 :] for s, zone in enumerate(zones)], bool)
    return GeneLayout(
        values=np.array(
            [n for models in offered for n in (len(models), counts, counts)]
            + [maps.steps + 1] * (rep_periods * levels)
        ),
        first_child=np.concatenate([*children, offsets[-1:]]),
        leaf_cell=leaf_cell,
        literal=has_later & (maps.complete and not use_maps),
        models=np.array([np.resize(models, len(by_size)) for models in offered]),
        must_build=~options.allowed[:, 0],
        restrict_models=use_maps,
    )


@loop
def _find_cell(
    layout: GeneLayout, genes: Ints, rep_period: int, duty_pumps: Ints, avoid_unbuilt: bool
) -> int:
    """The cell that a period's flow genes select, or -1 for a split outside the table.

    With `avoid_unbuilt`, the genes are overridden to keep flow off stations with no `duty_pumps`.
    Where the last is one of those, they also raise the heads until boosters' bypasses serve.
    """
    stations, levels, node = len(duty_pumps), len(layout.literal) - 1, rep_period
    first_gene = _DESIGN_GENES * stations + rep_period * levels
    last_built = stations - 1
    while last_built > 0 and duty_pumps[last_built] == 0:
        last_built -= 1
    for level in range(levels):
        first, gene = layout.first_child[node], genes[first_gene + level]
        count = layout.first_child[node + 1] - first
        if avoid_unbuilt and level < stations and duty_pumps[level] == 0:
            node = first
        elif avoid_unbuilt and level >= last_built and last_built < stations - 1:
            node = first + count - 1
        elif not layout.literal[level]:
            node = first + gene * count // layout.values[first_gene]
        elif gene < count:
            node = first + gene
        else:
            return -1
    return int(layout.leaf_cell[node - len(layout.first_child) + 1])


@loop
def decode(
    layout: GeneLayout,
    arrays: OptionArrays,
    table: SplitTable,
    genes: Ints,
    design: Ints,
    cells: Ints,
) -> None:
    """Write each station's option to `design`, and each period's cell to `cells`."""
    stations, duties = len(design), table.duties
    all_built = True
    for s in range(stations):  # `design` holds the numbers of duty pumps for now
        design[s] = max(genes[_DESIGN_GENES * s + 1], 1 if layout.must_build[s] else 0)
        all_built &= design[s] > 0
    for rep_period in range(len(cells)):
        cells[rep_period] = cell = _find_cell(layout, genes, rep_period, design, False)
        for s in range(0 if all_built else stations):
            if design[s] == 0 and (cell < 0 or min(duties[s, cell, 0], duties[s, cell, 1]) > 0):
                cells[rep_period] = _find_cell(layout, genes, rep_period, design, True)
                break
    for s in range(stations):
        place, offered = genes[_DESIGN_GENES * s], layout.values[_DESIGN_GENES * s]
        if layout.restrict_models and design[s] > 0:
            lift = 0.0
            for cell in cells:
                if duties[s, cell, 0] > 0:
                    lift = max(lift, duties[s, cell, 1])
            for _ in range(offered):
                if shutoff_head_at(arrays.curves, layout.models[s, place]) > lift:
                    break
                place = (place + 1) % offered
        variable = min(genes[_DESIGN_GENES * s + 2], design[s])
        design[s] = arrays.option[layout.models[s, place], design[s] - variable, variable]
