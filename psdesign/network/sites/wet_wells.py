"""Recognising a wet well: a tank that fills by itself, and that a station must empty."""

import numpy as np

from psdesign.errors import InputError, some
from psdesign.inputs.study.reader import Study
from psdesign.network.graph import components, reached
from psdesign.network.model import Network
from psdesign.network.sites.layout import ONE_WAY, Layout, usable_links


def refuse_wet_wells(network: Network, layout: Layout, study: Study) -> None:
    """Raise an InputError for a station whose duty is to pass on an inflow, and no demand's.

    Only a rising level would call on its pumps, and designs start pumps on a falling one.
    """
    if not network.has_inflows:
        return
    nodes, usable, demands = len(network.node_ids), usable_links(network), network.demands
    means = np.array([pattern.mean() for pattern in network.patterns])
    drawn_lps = np.bincount(demands.node, demands.base_lps * means[demands.pattern], nodes)
    drawn_lps = drawn_lps * network.multiplier * study.keys.demand.factor
    for site in layout.sites:
        rest = usable.copy()
        rest[[*site.taken_links(network), *site.bypasses]] = False
        ends, one_way = network.link_nodes[rest], np.isin(network.link_types[rest], ONE_WAY)
        parts = components(nodes, ends)
        before = np.isin(parts, parts[list(site.inlets)])
        after = reached(nodes, ends, one_way, list(site.outlets))
        wells = [network.node_ids[tank] for tank in network.tanks if before[tank]]
        inflow_lps = -drawn_lps[before].sum()
        is_closed = not before[network.reservoirs].any() and not (before & after).any()
        if wells and is_closed and inflow_lps > max(drawn_lps[after].sum(), 0) * (1 + 1e-3):
            raise InputError(
                f"{network.text.path}: tank {some(wells)} is a wet well. It takes an inflow of "
                f"{study.units.show(inflow_lps, 'flow')} on average, which is more than consumers "
                f"draw, so station {site.id} needs pumps that start on a rising level. psdesign "
                "does not design those. To size the pumps, make the well a reservoir at its stop "
                "level, and give the receiving reservoir the peak inflow under [[delivery]].",
                file=network.text.path,
            )
