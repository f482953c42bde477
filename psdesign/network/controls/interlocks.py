"""Valves that a model opens and shuts together with its pumps.

Once the pumps' own controls are set aside, such a valve would go on blocking them. A pump that is
off passes no water in EPANET, so the valve can simply stay open.
"""

from collections.abc import Collection

import numpy as np

from psdesign.engine.library import en
from psdesign.inputs.inp.text import InpText
from psdesign.network.controls.reading import Action, Control, read_controls
from psdesign.network.graph import components
from psdesign.network.model import Network
from psdesign.network.sites import usable_links


def release_interlocks(text: InpText, network: Network, pumps: Collection[str]) -> set[str]:
    """Open each link that follows these pumps and can block one.

    Returns those links, whose controls the caller sets aside with the pumps'.
    """
    controls = read_controls(text)
    by_link: dict[str, list[tuple[Control, Action]]] = {}
    for control in controls:
        for action in control.actions:
            by_link.setdefault(action.link, []).append((control, action))
    triggers = {_trigger(control) for pump in pumps for control, _ in by_link.get(pump, ())}
    released: dict[str, Action] = {}
    for name, acting in by_link.items():
        if name in pumps or name not in network.link_index:
            continue
        link_type = network.link_types[network.link_index[name]]
        opening = [action for _, action in acting if not action.shuts(link_type)]
        follows = all(_trigger(c) in triggers or c.tests("link", pumps) for c, _ in acting)
        if follows and opening and _blocks(network, name, pumps):
            released[name] = opening[0]
    text.drop("STATUS", lambda tokens: tokens[0] in released)
    for name, action in released.items():
        is_valve = network.link_types[network.link_index[name]] > en.PUMP
        if not (is_valve and action.status == "ACTIVE"):  # with no status it works at its setting
            value = action.setting if is_valve and action.setting is not None else "Open"
            text.add("STATUS", name, value, comment="it followed the pumps, and now stays open")
    return set(released)


def _trigger(control: Control) -> tuple[tuple[str, ...], ...]:
    return tuple(condition.words for condition in control.conditions)


def _blocks(network: Network, name: str, pumps: Collection[str]) -> bool:
    """Whether, with this link shut, one of the pumps has nothing to draw from or to feed."""
    link, ends = network.link_index[name], network.link_nodes
    if network.link_types[link] == en.PUMP:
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
