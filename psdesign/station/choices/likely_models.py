"""The part of a large catalog that a heuristic search looks at. Proofs look at all of it."""

from collections.abc import Sequence

import numpy as np

from psdesign.jit import Flags, Ints
from psdesign.station.choices.options import NOT_BUILT, Design, StationOptions
from psdesign.station.operation.running import MODEL

_SMALL_CATALOG = 300  # models; no more than this are all looked at
_SPREAD, _NEIGHBOURS = 70, 50  # models from all over the catalog, and near each of a design's


def spread(options: StationOptions, models: Ints, count: int) -> Ints:
    """At most so many models: the most efficient in each cell of a grid over flow and head."""
    points, (rank, is_owned) = options.size_chart[models], options.merit_order
    order = np.argsort(rank[models])
    kept, cell = order, 0.04
    while len(kept) > count:
        places = (points[order] / cell).round() @ [1e6, 1]
        kept = order[np.unique(places, return_index=True)[1]]
        cell *= 1.15
    return np.union1d(models[kept], models[is_owned[models]])


def is_large(options: StationOptions) -> bool:
    return len(options.curves) > _SMALL_CATALOG


def likely_options(
    options: StationOptions, domain: Sequence[Ints], designs: Sequence[Design]
) -> list[Ints]:
    """Each station's options with models from all over the catalog, or like those of `designs`."""
    if not is_large(options):
        return list(domain)
    narrowed, spreads = [], {}
    for station, offered in enumerate(domain):
        models = np.flatnonzero(options.offered[station])
        if models.tobytes() not in spreads:
            spreads[models.tobytes()] = spread(options, models, _SPREAD)
        likely: Flags = np.zeros(len(options.curves), bool)
        likely[spreads[models.tobytes()]] = True
        for model in {m for design in designs for m, _, _ in options.mix_of(design[station])}:
            apart = np.linalg.norm(options.size_chart[models] - options.size_chart[model], axis=1)
            likely[[model, *models[np.argsort(apart, kind="stable")[:_NEIGHBOURS]]]] = True
        is_mix = options.members[offered, -1, 1, MODEL] >= 0
        narrowed.append(offered[likely[options.model[offered]] | is_mix | (offered == NOT_BUILT)])
    return narrowed
