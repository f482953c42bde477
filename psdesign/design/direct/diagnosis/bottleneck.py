"""The valves and closed links that keep the demand from being delivered, at any head."""

import numpy as np
from scipy.sparse import coo_array, csgraph

from psdesign.errors import some
from psdesign.jit import Flags, Floats
from psdesign.network.graph import reached
from psdesign.simulation.direct_system import DirectSystem
from psdesign.simulation.setpoint_solver import Links

_DEMAND_UNITS = 2**28  # the total demand as an integer: SciPy's maximum flow works in 32 bits
_DEFICIT_TOLERANCE = 1e-4  # a deficit under this share of the demand is within EPANET's accuracy
_BLOCKING_LOSS_M = 500.0  # a link that loses this much is what holds the water back
_PARALLEL_TOLERANCE = 0.02  # blocked links in parallel lose the same huge head, to this share
_SHUT_M_PER_LPS = 1e8 * 0.3048 / 28.317  # EPANET lets 1 ft³/s through a shut link for 10⁸ ft


def find_bottleneck(system: DirectSystem, state: int, in_service: Flags) -> str | None:
    """Which links cannot pass the demand, whatever the split; None where all of it can pass.

    This is the minimum cut between the sources and the consumers. Pipes pass any flow, FCVs their
    settings, and closed links none. One-way links pass none backwards.
    """
    if system.network.driven:  # consumers then make do with less
        return None
    solver, network = system.solver(state), system.network
    links, columns = solver.links(), solver.columns
    demand = system.library.demand_lps(solver.state)[: network.junctions]
    total, nodes = demand.clip(0).sum(), len(columns.node)
    if total <= 0:
        return None
    forward = np.where(links.closed, 0.0, links.max_flow_lps)
    backward = np.where(links.closed | links.one_way, 0.0, np.inf)
    source, sink, junctions = nodes, nodes + 1, np.arange(network.junctions)
    reservoirs = np.arange(columns.outlet[-1] + 1, nodes)
    arcs = [
        (*links.ends.T, forward),
        (*links.ends.T[::-1], backward),
        (columns.inlet, columns.outlet, np.where(in_service, np.inf, 0.0)),
        (source, reservoirs, np.inf),
        (source, junctions, -demand),
        (junctions, sink, demand),
    ]
    starts, ends, capacity = np.hstack([np.broadcast_arrays(*arc) for arc in arcs])
    units = np.ceil(capacity.clip(0, 2 * total) / total * _DEMAND_UNITS)  # up: no false deficit
    where = starts.astype(np.int32), ends.astype(np.int32)
    graph = coo_array((units, where), (nodes + 2, nodes + 2)).tocsr()
    graph.data = graph.data.clip(max=2 * _DEMAND_UNITS)
    graph = graph.astype(np.int32)
    flow = csgraph.maximum_flow(graph, source, sink)
    if flow.flow_value >= _DEMAND_UNITS * (1 - _DEFICIT_TOLERANCE):
        return None
    # The starved nodes are those from which more water could still get to a consumer.
    spare = np.column_stack(((graph - flow.flow) > 0).nonzero())
    starved = reached(nodes + 2, spare[:, ::-1], np.ones(len(spare), bool), [sink])
    into, out_of = starved[links.ends[:, 1]], starved[links.ends[:, 0]]
    show = network.units.show
    causes = [
        _describe_limit(system, links, k, bool(out_of[k]))
        for k in np.flatnonzero(into != out_of).tolist()
    ]
    cut_off = [network.node_ids[n] for n in np.flatnonzero(starved[junctions] & (demand > 0))]
    if not causes:  # an outage alone, which is no fault of the model's
        return None
    out = np.flatnonzero(~in_service & starved[columns.outlet])
    causes += [f"station {system.layout.ids[s]} is out of service" for s in out]
    return (
        f"{show(demand[starved[junctions]].sum(), 'flow')} must reach {some(cut_off, 4)}, "
        f"but {some(causes)}. Change that in the model, or give those junctions another supply."
    )


def _link_name(links: Links, link: int) -> str:
    kind = links.kinds[link]
    return f"valve {links.ids[link]} ({kind})" if kind.isupper() else f"{kind} {links.ids[link]}"


def _describe_limit(system: DirectSystem, links: Links, link: int, backwards: bool) -> str:
    """What stops a link from passing more, as a clause."""
    name, show = _link_name(links, link), system.network.units.show
    if links.closed[link]:
        return f"{name} is closed"
    if backwards and links.one_way[link]:
        return f"{name} lets water pass only the other way"
    if np.isfinite(links.max_flow_lps[link]):
        return f"{name} passes at most {show(links.max_flow_lps[link], 'flow')}"
    if np.isfinite(pressure_m := links.held_pressure_m[link]):
        return f"{name} is set to {show(pressure_m, 'pressure')}"
    return f"{name} holds the water back"


def explain_blockage(system: DirectSystem, state: int, shares: Floats) -> str:
    """Which link takes up the absurd head of a blocked split, and the flow that it would need."""
    solver, show = system.solver(state), system.network.units.show
    links, heads = solver.links(), solver.last_heads_m(shares)
    drops = heads[links.ends[:, 0]] - heads[links.ends[:, 1]]
    link = int(np.abs(drops).argmax())
    if links.kinds[link] == "pipe" and not links.closed[link]:
        return (
            f"pipe {links.ids[link]} cannot carry its flow: it would lose more head than any pump "
            "gives. Check its diameter and its length."
        )
    parallel = np.flatnonzero(np.isclose(np.abs(drops), abs(drops[link]), rtol=_PARALLEL_TOLERANCE))
    passed = links.max_flow_lps[parallel[(drops[parallel] > 0) & ~links.closed[parallel]]]
    # The shut links to the stations' adjustable reservoirs, the last nodes, leak in the same way.
    leaks = np.abs(heads[solver.columns.outlet] - heads[-len(system.layout.sites) :])
    forced = len(parallel) + np.isclose(leaks, abs(drops[link]), rtol=_PARALLEL_TOLERANCE).sum()
    needed = passed[np.isfinite(passed)].sum() + forced * abs(drops[link]) / _SHUT_M_PER_LPS
    causes = some(_describe_limit(system, links, k, drops[k] < 0) for k in parallel.tolist())
    # A PRV or PSV passes some flow at a lower head, so what is forced is not all that it needs.
    regulated = np.isfinite(links.held_pressure_m[parallel[drops[parallel] > 0]]).any()
    against = "" if regulated else f", and {show(needed, 'flow')} must pass there"
    return f"the water cannot get through: {causes}{against}. Change that in the model."


def limiting_links(system: DirectSystem, state: int, heads_m: Floats, junction: int) -> str | None:
    """A clause naming the links that keep a junction short of pressure, or None.

    `heads_m` are from a solve with the zone's source head raised very high, so that a limiting link
    shows as a huge head loss.
    """
    links = system.solver(state).links()
    drops = heads_m[links.ends[:, 0]] - heads_m[links.ends[:, 1]]
    steep = np.abs(drops) > _BLOCKING_LOSS_M
    near = reached(len(heads_m), links.ends[~steep], np.zeros((~steep).sum(), bool), [junction])
    feeding = np.flatnonzero(steep & near[np.where(drops > 0, *links.ends.T[::-1])])
    return some(_describe_limit(system, links, k, drops[k] < 0) for k in feeding.tolist()) or None
