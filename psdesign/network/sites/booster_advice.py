"""The pipes in which a booster would serve the junctions that lack pressure."""

import numpy as np
from scipy.sparse import coo_array, csgraph

from psdesign.engine.library import en
from psdesign.errors import some
from psdesign.jit import Flags, Floats
from psdesign.network.graph import reached
from psdesign.network.model import Network
from psdesign.network.sites.layout import ONE_WAY, usable_links

ADVISED_SUCTION_M = 14.0  # 20 psi, the least that is usually allowed in a main that feeds a booster
_MAX_PIPES = 4  # a zone that more pipes feed is no job for one booster
_SHORT_M = 0.05
_UNCUT = 1_000  # the capacity of a link that can take no booster


def booster_pipes(network: Network, pressure_m: Floats, short: Flags) -> list[tuple[int, int]]:
    """The fewest pipes that part the `short` junctions from every source, each with its inlet.

    Of such sets it is the nearest to those junctions whose inlets keep the advised pressure; or,
    failing that, any pressure. It is empty if there is none.
    """
    nodes, links = len(network.node_ids), np.flatnonzero(usable_links(network))
    back = links[~np.isin(network.link_types[links], ONE_WAY)]
    arcs = np.vstack([network.link_nodes[links], network.link_nodes[back, ::-1]])
    links = np.append(links, back)
    inlet_m = np.pad(np.where(short, -np.inf, pressure_m), (0, nodes - len(short)))
    is_pipe = network.link_types[links] < en.PUMP
    terminals = [(nodes, store) for store in range(network.junctions, nodes)]
    terminals += [(junction, nodes + 1) for junction in np.flatnonzero(short).tolist()]
    ends = tuple(np.vstack([arcs, terminals]).astype(np.int32).T)
    for least_m in (ADVISED_SUCTION_M, 0.0):
        capacity = np.where(is_pipe & (inlet_m[arcs[:, 0]] >= least_m), 1, _UNCUT)
        capacity = np.append(capacity, [_UNCUT] * len(terminals)).astype(np.int32)
        graph = coo_array((capacity, ends), (nodes + 2, nodes + 2)).tocsr()
        flow = csgraph.maximum_flow(graph, nodes, nodes + 1)
        if 0 < flow.flow_value <= _MAX_PIPES:
            spare = np.column_stack(((graph - flow.flow) > 0).nonzero())
            beyond = reached(nodes + 2, spare[:, ::-1], np.ones(len(spare), bool), [nodes + 1])
            cut = ~beyond[arcs[:, 0]] & beyond[arcs[:, 1]]
            return list(zip(links[cut].tolist(), arcs[cut, 0].tolist(), strict=True))
    return []


def booster_advice(network: Network, pressure_m: Floats, min_m: Floats) -> list[str]:
    """A sentence on where a booster would go, or none. `pressure_m` is [step, junction]."""
    lowest_m = pressure_m.min(axis=0)
    short = lowest_m < min_m - _SHORT_M
    is_local = 0 < short.sum() < np.isfinite(min_m).sum() and lowest_m.min() > -1e3
    if not is_local or not (found := booster_pipes(network, lowest_m, short)):
        return []
    junctions = some((network.node_ids[node] for node in np.flatnonzero(short)), 4)
    pipes = [network.link_ids[pipe] for pipe, _ in found]
    inlets = some(
        f"{network.units.show(lowest_m[node], 'pressure')} at {network.node_ids[node]}"
        if node < network.junctions
        else f"the water in {network.node_ids[node]}"
        for _, node in found
    )
    where = f"pipe {pipes[0]}" if len(pipes) == 1 else f"each of the pipes {some(pipes)}"
    return [
        f"A booster on {where} would reach {junctions}, and draw on {inlets}. To design it, add "
        f'a [[station]] with id = "{pipes[0]}"{", and so on" if pipes[1:] else ""}.'
    ]
