"""Zones that each have a station, and that only a check valve or a shut link joins.

While that link passes nothing, each station supplies exactly its zone's demand, at its own head. A
grid of flow splits seldom holds that one split, so it is designed for as a separate layout.
"""

from dataclasses import replace

import numpy as np

from psdesign.engine.library import en
from psdesign.network.graph import components
from psdesign.network.model import Network
from psdesign.network.sites.layout import Layout, layout_of, parting_links, usable_links


def parted_layout(network: Network, layout: Layout) -> Layout | None:
    """The layout with such links taken to pass nothing; None where there are none."""
    usable, ends = usable_links(network), network.link_nodes
    present = usable.copy()
    present[[link for site in layout.sites for link in (*site.pumps, *site.bypasses)]] = False
    can_stop = (network.link_types == en.CVPIPE) | network.link_controlled
    between = present & can_stop & parting_links(network) & (network.link_types != en.PUMP)
    labels = components(len(network.node_ids), ends[present & ~between])
    supplied = np.zeros(len(labels), bool)
    for site in layout.sites:
        supplied[list(site.outlets if site.pumps else site.reservoirs)] = True
    # A part that has no consumers, or else no station, belongs with its neighbour.
    for needed in (network.consumers, supplied):
        for start, end in ends[between].tolist():
            if not all(needed[labels == labels[node]].any() for node in (start, end)):
                labels[labels == labels[start]] = labels[end]
    between &= labels[ends[:, 0]] != labels[ends[:, 1]]
    if not between.any():
        return None
    parted = layout_of(network, usable & ~between, list(layout.sites))
    if parted.zones == layout.zones:
        return None
    return replace(parted, parted_at=tuple(np.flatnonzero(between).tolist()))
