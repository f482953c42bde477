"""Works between two lifts: a reservoir that pumps fill, and from which the water goes on."""

from typing import NamedTuple

import numpy as np

from psdesign.engine.library import en
from psdesign.jit import Flags
from psdesign.network.graph import reached
from psdesign.network.model import Network


class Works(NamedTuple):
    """Nodes and links are indices."""

    reservoir: int
    inlets: tuple[int, ...]  # the links by which it is filled
    filled_by: tuple[int, ...]  # pumps
    fed: Flags  # the nodes that its water gets to, as far as the next reservoirs
    is_sole_source: bool  # of those nodes


def find_works(network: Network, usable: Flags, one_way: Flags) -> list[Works]:
    """A reservoir that floats on a zone is none: its inlet is one-way, or serves no consumer."""
    ends, nodes, reservoirs = network.link_nodes, len(network.node_ids), network.reservoirs
    pumps = np.flatnonzero(network.link_types == en.PUMP).tolist()

    def fed(starts: list[int], links: Flags, stops: list[int]) -> Flags:
        return reached(nodes, ends[links], one_way[links], starts, stops)

    found = []
    for reservoir in reservoirs if len(reservoirs) > 1 and pumps else ():
        touching = usable & (ends == reservoir).any(axis=1)
        others, rest = [r for r in reservoirs if r != reservoir], usable & ~touching
        supplied, far = fed(others, rest, others), ends.sum(axis=1) - reservoir
        inlets = [
            link
            for link in np.flatnonzero(touching).tolist()
            if supplied[far[link]]
            and (
                ends[link, 1] == reservoir
                if one_way[link]
                else not (fed([far[link]], rest & ~one_way, others) & network.consumers).any()
            )
        ]
        rest[inlets] = True
        filled_by = [
            pump
            for pump in (pumps if inlets else ())
            if rest[pump]
            and supplied[ends[pump, 0]]
            and fed([ends[pump, 1]], rest, others)[reservoir]
            and ends[pump, 1] not in others
        ]
        onward = usable & ~np.isin(np.arange(len(ends)), inlets)
        beyond = fed([reservoir], onward, others)
        beyond[reservoir] = False
        if filled_by and (beyond & ~supplied).any():
            is_sole = not (beyond & supplied)[: network.junctions].any()
            found.append(Works(reservoir, tuple(inlets), tuple(filled_by), beyond, is_sole))
    return found
