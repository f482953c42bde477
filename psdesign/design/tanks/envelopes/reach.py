"""Which demand and which tanks each station can feed, from the network's layout alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psdesign.jit import Flags
from psdesign.network.graph import reached
from psdesign.network.model import Network
from psdesign.network.sites.deliveries import Delivery
from psdesign.network.sites.layout import ONE_WAY, Layout, usable_links
from psdesign.units import DAY_S, HOUR_S


class Reach(NamedTuple):
    """The demand and the tanks that one station can feed. Flows are means over the first day."""

    all_lps: float  # all the demand that its water can get to
    alone_lps: float  # what nothing else can supply
    share_lps: float  # where sources meet, an equal part for each
    tanks: Flags  # for each of the network's tanks, whether its water can get there
    delivery_lps: float = 0.0  # the part of `share_lps` that goes to reservoirs


def reaches(network: Network, layout: Layout, deliveries: Sequence[Delivery]) -> list[Reach]:
    """Each site's reach, through the links that can be open and in the ways that they allow."""
    nodes, ends = len(network.node_ids), network.link_nodes
    demand = np.mean([network.demand_lps(time_s) for time_s in range(0, DAY_S, HOUR_S)], axis=0)
    drawn, inflow = demand.clip(0), -demand.clip(max=0).sum()
    one_way = np.isin(network.link_types, ONE_WAY)

    def fed(starts: list[int], without: tuple[int, ...] = ()) -> Flags:
        present = usable_links(network)
        present[list(without)] = False
        return reached(nodes, ends[present], one_way[present], starts, network.reservoirs)

    feeds = [
        fed(list(site.outlets), site.bypasses if site.pipe is None else (site.pipe,))
        for site in layout.sites
    ]
    sources = [is_fed for is_fed, site in zip(feeds, layout.sites, strict=True) if site.reservoirs]
    rivals = np.sum([*sources, *(fed([r]) for r in layout.other_reservoirs)], axis=0).clip(1)
    wanted = np.zeros(nodes)
    wanted[[network.node_index[each.id] for each in deliveries]] = [d.mean_lps for d in deliveries]
    givers = [r for r in network.reservoirs if not wanted[r]]
    found = []
    for site, is_fed in zip(layout.sites, feeds, strict=True):
        links = (*site.taken_links(network), *site.bypasses)
        alone = max(drawn[is_fed & ~fed(network.reservoirs, links)].sum() - inflow, 0.0)
        share = (
            (drawn / rivals)[is_fed].sum() if site.reservoirs else alone or drawn[is_fed].sum() / 2
        )
        sent = wanted * is_fed * ~np.isin(range(nodes), site.inlets)
        only = sent * ~fed(givers, links)
        shared = np.where(only > 0, only, sent / np.sum(feeds, axis=0).clip(1)).sum()
        totals = drawn[is_fed].sum() + sent.sum(), alone + only.sum(), max(share, alone) + shared
        found.append(Reach(*totals, is_fed[network.tanks], shared))
    return found
