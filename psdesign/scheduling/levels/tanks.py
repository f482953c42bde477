"""Which tanks a set of pumps in parallel can be switched by, from the network's layout."""

from collections.abc import Sequence

import numpy as np

from psdesign.engine.library import en
from psdesign.jit import Flags
from psdesign.network.controls.reading import read_controls
from psdesign.network.graph import reached
from psdesign.network.model import Network
from psdesign.network.sites.layout import ONE_WAY, Site, usable_links

MAX_TANKS = 4  # that are tried as the one that switches a station


def fed_nodes(network: Network, starts: Sequence[int], links: Flags) -> Flags:
    """The nodes that water can get to from `starts`, through these links alone."""
    one_way = np.isin(network.link_types[links], ONE_WAY)
    return reached(len(network.node_ids), network.link_nodes[links], one_way, list(starts))


def delivery_zone(network: Network, site: Site) -> Flags:
    """The nodes that a site feeds through pipes and valves, with no other pump on the way."""
    links = usable_links(network) & (network.link_types != en.PUMP)
    links[[] if site.pipe is None else [site.pipe]] = False
    return fed_nodes(network, site.outlets, links)


def may_rest(network: Network, site: Site) -> bool:
    """Whether every consumer in a site's zone has another supply while its pumps are stopped."""
    links = usable_links(network)
    links[site.taken_links(network)] = False
    supplied = fed_nodes(network, [*network.tanks, *network.reservoirs], links)
    return not (delivery_zone(network, site) & network.consumers & ~supplied).any()


def switched_today_by(network: Network, site: Site) -> list[str]:
    """The tanks that the model's own controls test to switch a site's pumps."""
    pumps = {network.link_ids[pump] for pump in site.pumps}
    tanks = {network.node_ids[tank] for tank in network.tank_data}
    return [
        test.subject
        for control in read_controls(network.text)
        if any(action.link in pumps for action in control.actions)
        for test in control.conditions
        if test.kind == "node" and test.subject in tanks
    ]
