"""Reservoirs that must receive a volume each day, and the links by which it comes."""

from typing import NamedTuple

import numpy as np

from psdesign.errors import InputError, some, suggestion
from psdesign.inputs.study.reader import Study
from psdesign.jit import Floats
from psdesign.network.graph import reached
from psdesign.network.model import Network
from psdesign.network.sites.layout import ONE_WAY, Layout, usable_links, works_of
from psdesign.units import DAY_S


class Delivery(NamedTuple):
    """What counts is the net flow in `links`: not what the reservoir passes on by others."""

    id: str
    volume_m3: float  # each day
    links: tuple[str, ...]
    signs: tuple[int, ...]  # -1 for a link that points away from the reservoir
    is_implied: bool = False  # it is what a works gives out, and not the study's

    @property
    def mean_lps(self) -> float:
        return self.volume_m3 * 1000 / DAY_S


def deliveries_of(network: Network, study: Study, factor: float = 1.0) -> tuple[Delivery, ...]:
    """The study's, at `factor` times their volumes. Raises InputError where one is wrong."""
    reservoirs = {network.node_ids[node]: node for node in network.reservoirs}
    ends, one_way, deliveries = network.link_nodes, np.isin(network.link_types, ONE_WAY), []
    for index, keys in enumerate(study.keys.delivery):
        place, node = study.file.place("delivery", index, "id"), reservoirs.get(keys.id)
        if node is None:
            hint = suggestion(keys.id, reservoirs) or f" Its reservoirs are {some(reservoirs)}."
            if network.node_index.get(keys.id) in network.tanks:
                hint = " It is a tank: give a junction beside it the volume as a demand."
            raise InputError(
                f"{place}: '{keys.id}' is no reservoir of {network.text.path.name}.{hint}"
            )
        usable, touching = usable_links(network), (ends == node).any(axis=1)
        rest, sources = usable & ~touching, [r for r in network.reservoirs if r != node]
        supplied = reached(len(network.node_ids), ends[rest], one_way[rest], sources)
        inward = (ends[:, 1] == node) & supplied[ends[:, 0]]
        links = np.flatnonzero(usable & (inward | (touching & supplied[ends[:, 1]] & ~one_way)))
        if not len(links):
            raise InputError(
                f"{place}: no open link brings water to {keys.id} from another reservoir. Check "
                "the directions of pumps and check valves, and for closed pipes."
            )
        names, signs = (network.link_ids[k] for k in links), np.where(inward[links], 1, -1)
        deliveries.append(
            Delivery(keys.id, factor * keys.volume, tuple(names), tuple(signs.tolist()))
        )
    return tuple(deliveries)


def with_works(
    network: Network, study: Study, layout: Layout, factor: float = 1.0
) -> tuple[Delivery, ...]:
    """The study's deliveries, and what is drawn each day from each works that a station fills.

    That is known where the works alone feeds its zones, and no outflow depends on the pressure.
    """
    deliveries = {network.node_index[d.id]: d for d in deliveries_of(network, study, factor)}
    replaced, demands = {pump for site in layout.sites for pump in site.pumps}, network.demands
    means = np.array([pattern.mean() for pattern in network.patterns])
    mean_lps = demands.base_lps * means[demands.pattern] * network.multiplier
    drawn_m3 = np.bincount(
        demands.node, mean_lps * factor * DAY_S / 1000, len(network.node_ids)
    ).astype(float)
    drawn_m3[list(deliveries)] = [each.volume_m3 for each in deliveries.values()]
    known = [
        each
        for each in works_of(network)
        if each.is_sole_source and each.reservoir not in deliveries
    ]
    for works in known * len(known) * (not network.outflow_by_pressure):  # one may feed another
        drawn_m3[node := works.reservoir] = volume_m3 = drawn_m3[works.fed].sum()
        if volume_m3 > 0 and replaced.intersection(works.filled_by):
            taken = {link for site in layout.sites for link in site.bypasses}
            links = [link for link in works.inlets if link not in taken]
            signs = tuple(1 if network.link_nodes[link, 1] == node else -1 for link in links)
            names = tuple(network.link_ids[link] for link in links)
            deliveries[node] = Delivery(network.node_ids[node], volume_m3, names, signs, True)
    return tuple(deliveries.values())


def delivery_links(deliveries: tuple[Delivery, ...]) -> tuple[list[str], Floats]:
    """All their links, and the weights [delivery, link] that turn those flows into each inflow."""
    links = [link for delivery in deliveries for link in delivery.links]
    owners = np.repeat(np.arange(len(deliveries)), [len(each.links) for each in deliveries])
    signs = np.array([sign for delivery in deliveries for sign in delivery.signs], float)
    return links, (owners == np.arange(len(deliveries))[:, None]) * signs
