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
from psdesign.network.sites.layout import usable_links


def release_interlocks(text: InpText, network: Network, pumps: Collection[str]) -> set[str]:
    """Open each link that opens and shuts with these pumps, and can block one.

    A valve that moves between settings regulates, and keeps its controls even where they share
    their times with a pump's. So does one that is shut at a moment when no pump is stopped.

    Returns those links, whose controls the caller sets aside with the pumps'.
    """
    controls = read_controls(text)
    by_link: dict[str, list[tuple[Control, Action]]] = {}
    for control in controls:
        for action in control.actions:
            by_link.setdefault(action.link, []).append((control, action))
    on_pumps = [pair for pump in pumps for pair in by_link.get(pump, ())]
    triggers = {_trigger(control) for control, _ in on_pumps}
    stops = {_trigger(control) for control, action in on_pumps if action.shuts(en.PUMP)}
    released: dict[str, Action] = {}
    for name, acting in by_link.items():
        if name in pumps or name not in network.link_index:
            continue
        link = network.link_index[name]
        link_type = network.link_types[link]
        opening = [action for _, action in acting if not action.shuts(link_type)]
        is_ever_shut = len(opening) < len(acting) or not network.link_open[link]
        has_one_open_state = len({(action.status, action.setting) for action in opening}) == 1
        follows = all(
            control.tests("link", pumps)
            or _trigger(control) in (stops if action.shuts(link_type) else triggers)
            for control, action in acting
        )
        if follows and is_ever_shut and has_one_open_state and _blocks(network, name, pumps):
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
    suctions, deliveries = labels[ends[[network.link_index[pump] for pump in pumps]]].T
    stranded = [*np.setdiff1d(suctions, labels[sources]), *np.setdiff1d(deliveries, labels[sinks])]
    return bool(np.isin(labels[ends[link]], stranded).any())
