"""Valves that a model opens and shuts together with its pumps.

Once the pumps' own controls are set aside, such a valve would go on blocking them. A pump that is
off passes no water in EPANET, so the valve can simply stay open.
"""

from collections.abc import Collection

import numpy as np

from psdesign.hydraulics.controls import Action, actions
from psdesign.hydraulics.graph import components
from psdesign.hydraulics.library import en
from psdesign.hydraulics.network import Network
from psdesign.hydraulics.sites import usable_links
from psdesign.inputs.inp import InpText


def release_interlocks(text: InpText, network: Network, pumps: Collection[str]) -> set[str]:
    """Open each link that follows these pumps and can block one.

    Returns those links, whose controls the caller sets aside with the pumps'.
    """
    by_link: dict[str, list[Action]] = {}
    for action in actions(text):
        by_link.setdefault(action.link, []).append(action)
    causes = {action.cause for pump in pumps for action in by_link.get(pump, ())}
    released = {}
    for name, own in by_link.items():
        opening = [action.value for action in own if not action.shuts]
        follows = all(action.cause in causes or action.tests & set(pumps) for action in own)
        if follows and opening and name not in pumps and _blocks(network, name, pumps):
            released[name] = opening[0]

    text.drop("STATUS", lambda tokens: tokens[0] in released)
    for name, value in released.items():
        if value.upper() != "ACTIVE":  # a valve with no status works at its own setting
            text.add("STATUS", name, value, comment="it followed the pumps, and now stays open")
    return set(released)


def _blocks(network: Network, name: str, pumps: Collection[str]) -> bool:
    """Whether, with this link shut, one of the pumps has nothing to draw from or to feed."""
    link, ends = network.link_index.get(name), network.link_nodes
    if link is None or network.link_types[link] == en.PUMP:
        return False
    joining = usable_links(network) & (network.link_types != en.PUMP)
    joining[link] = False
    labels = components(len(network.node_ids), ends[joining])
    stores = [*network.reservoirs, *network.tanks]
    inlets, outlets = ends[network.pumps].T
    sources, sinks = [*stores, *outlets], [*stores, *inlets, *np.flatnonzero(network.consumers)]
    own = labels[ends[[network.link_index[pump] for pump in pumps]]]
    stranded = [*np.setdiff1d(own[:, 0], labels[sources]), *np.setdiff1d(own[:, 1], labels[sinks])]
    return bool(np.isin(labels[ends[link]], stranded).any())
