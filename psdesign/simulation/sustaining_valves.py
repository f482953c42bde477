"""Pressure-sustaining valves, whose settings are more pressures that stations must give."""

from collections.abc import Iterable

import numpy as np

from psdesign.jit import Floats
from psdesign.network.controls.link_states import LinkState
from psdesign.network.graph import reached
from psdesign.network.model import Network
from psdesign.network.sites.layout import ONE_WAY, usable_links

_CLEAR_M = 0.1  # above its setting, so that the valve stays open in the exported model too


def sole_feeds(network: Network) -> list[int]:
    """The PSVs that some consumer's water must pass. Once one throttles, there is no solution."""
    usable, one_way = usable_links(network), np.isin(network.link_types, ONE_WAY)

    def supplied(without: int) -> int:
        links = usable & (np.arange(len(usable)) != without)
        edges = network.link_nodes[links]
        fed = reached(len(network.node_ids), edges, one_way[links], network.reservoirs)
        return int((fed & network.consumers).sum())

    whole = supplied(-1) if network.sustained_m else 0
    return [valve for valve in network.sustained_m if supplied(valve) < whole]


def opening_pressures_m(
    network: Network, valves: Iterable[int], states: Iterable[LinkState]
) -> Floats:
    """For each junction, the pressure that keeps these PSVs open, as the controls have set them."""
    least = np.full(network.junctions, -np.inf)
    controlled = {state.link: state.setting for state in states}
    for valve in valves:
        setting_m = network.sustained_m[valve]
        if (name := network.link_ids[valve]) in controlled:
            setting = controlled[name]
            setting_m = -np.inf if setting is None else setting * network.units.size("pressure")
        node = network.link_nodes[valve, 0]
        least[node] = max(least[node], setting_m + _CLEAR_M)
    return least
