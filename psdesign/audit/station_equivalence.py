"""Whether the links that an export adds are stations, and nothing more."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from psdesign.audit.definition import Definition
from psdesign.audit.drivers import CLOSED
from psdesign.audit.intent import Finding, Intent, StationSite, fault, intended
from psdesign.engine.library import en
from psdesign.errors import some


def station_findings(user: Definition, export: Definition, intent: Intent) -> Iterator[Finding]:
    """Whatever is new must lie between the nodes of one station, and be no short cut."""
    terminals = []
    for site in intent.sites:
        terminals.append({*site.reservoirs, *(n for k in site.replaced for n in user.ends_of(k))})
        terminals[-1].update(site.pipe[1:] if site.pipe else ())
        if site.specific_capacity:
            yield _drawdown(user, export, site, terminals[-1])
        for name in site.replaced:
            link = user.link_index[name]
            is_bypass = user.link_types[link] == en.CVPIPE or user.opening_states[link] == -np.inf
            if name in export.link_index or not (name in user.pumps or is_bypass):
                yield fault("station", f"link {name} is wrongly kept or taken out")
        place = some(site.replaced) if site.replaced else f"the outlet of {some(site.reservoirs)}"
        if site.pipe:
            yield intended("station", f"Station {site.id} goes into its pipe at {site.pipe[1]}.")
        else:
            yield intended("station", f"Station {site.id} takes the place of {place}.")

    clusters: list[set[str]] = []  # of nodes that new links join, other than through old nodes
    for name in export.link_ids:
        if name in user.link_index and user.ends_of(name) == export.ends_of(name):
            continue
        ends = set(export.ends_of(name))
        if name in user.link_index:  # its new end stands for the reservoir that it left
            ends ^= set(user.ends_of(name))
        new_nodes = ends - user.node_index.keys()
        joined = [cluster for cluster in clusters if cluster & new_nodes]
        clusters = [c for c in clusters if c not in joined] + [ends.union(*joined)]
    for cluster in clusters:
        touched = cluster & user.node_index.keys()
        if not any(touched <= nodes for nodes in terminals):
            yield fault("network", f"new links join {some(sorted(touched))}, which is no station")
        else:
            yield from _short_cuts(user, export, intent, cluster - touched)
    for name in intent.vessels:
        yield intended("station", f"Tank {name} stands for a pressure vessel.")
    if sources := ({*export.reservoirs, *export.tanks} - {*user.node_index, *intent.vessels}):
        yield fault("network", f"{some(sorted(sources))} is a new source")
    is_new = [name not in user.node_index for name in export.node_ids]
    if export.node_values["emitter"][is_new].any():
        yield fault("network", "a station's own junction has an emitter")


def _drawdown(user: Definition, export: Definition, site: StationSite, ends: set[str]) -> Finding:
    """A well must draw through a valve whose loss is its flow over the specific capacity."""
    assert site.specific_capacity
    slope = user.units.size("flow") / site.specific_capacity / user.units.size("length")
    for name, points in export.valve_curves.items():
        flows, losses = np.array(points).T
        is_new = name not in user.link_index and export.ends_of(name)[0] in ends
        if is_new and np.allclose(losses, slope * flows, rtol=1e-5):
            return intended("station", f"Valve {name} stands for the drawdown of well {site.id}.")
    return fault("station", f"well {site.id} does not have its drawdown")


def _short_cuts(
    user: Definition, export: Definition, intent: Intent, new_nodes: set[str]
) -> Iterator[Finding]:
    """One station's `new_nodes` must not let water from one old outlet to another, nor inlet."""
    onward: dict[str, set[str]] = defaultdict(set)
    for link, name in enumerate(export.link_ids):
        start, end = export.ends_of(name)
        if name in export.pumps or new_nodes.isdisjoint((start, end)):
            continue
        if export.opening_states[link] != CLOSED or name in export.drivers:
            onward[start].add(end)
            if export.link_types[link] != en.CVPIPE:
                onward[end].add(start)
    for site in intent.sites:
        pumps = [user.ends_of(name) for name in site.replaced if name in user.pumps]
        for side in map(set, zip(*pumps, strict=True)):
            for start in sorted(side):
                joined = (_reached(onward, start, new_nodes) & side) | {start}
                if len(joined) > 1 and _can_carry_water(export, joined, new_nodes):
                    others = some(sorted(joined - {start}))
                    yield fault("network", f"new links let water pass from {start} to {others}")
                    return


def _reached(onward: dict[str, set[str]], start: str, through: set[str]) -> set[str]:
    """The nodes that water gets to from `start`, if it may pass only `through` these."""
    found, waiting = set[str](), [start]
    while waiting:
        further = onward[waiting.pop()] - found
        found |= further
        waiting += further & through
    return found


def _can_carry_water(export: Definition, joined: set[str], new_nodes: set[str]) -> bool:
    """Whether joining these nodes gives the network a new path.

    It does not if, without the station, they are dead ends that all hang from one node.
    """
    neighbours: dict[str, set[str]] = defaultdict(set)
    for start, end in map(export.ends_of, export.link_ids):
        if new_nodes.isdisjoint((start, end)):
            neighbours[start].add(end)
            neighbours[end].add(start)
    in_use = (export.node_types != en.JUNCTION) | (export.node_values["emitter"] > 0)
    in_use[export.demand_nodes] = True
    hung_from, waiting = set(joined), list(neighbours)
    while waiting:
        node = waiting.pop()
        if len(neighbours[node]) == 1 and not in_use[export.node_index[node]]:
            waiting.append(parent := neighbours[node].pop())
            neighbours[parent].remove(node)
            if node in hung_from:
                hung_from = hung_from - {node} | {parent}
    return len(hung_from) > 1
