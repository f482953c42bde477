"""Which nodes a network's links join."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csgraph

from psdesign.jit import Flags, Ints


def _matrix(nodes: int, edges: Ints) -> coo_array:
    return coo_array((np.ones(len(edges)), tuple(edges.astype(np.int32).T)), (nodes, nodes))


def components(nodes: int, edges: Ints) -> Ints:
    """A label for each node, shared by those that the edges join."""
    labels = csgraph.connected_components(_matrix(nodes, edges), directed=False)[1]
    return np.asarray(labels, np.int64)


def reached(
    nodes: int, edges: Ints, one_way: Flags, starts: Sequence[int], stops: Sequence[int] = ()
) -> Flags:
    """The nodes that water can get to from `starts`. It passes no other node of `stops`."""
    sources = np.array([(nodes, start) for start in starts], np.int64).reshape(-1, 2)
    directed = np.vstack([edges, edges[~one_way, ::-1], sources])
    directed = directed[~np.isin(directed[:, 0], np.setdiff1d(stops, starts))]
    order = csgraph.breadth_first_order(_matrix(nodes + 1, directed).tocsr(), nodes)[0]
    found = np.zeros(nodes + 1, bool)
    found[order] = True
    return found[:nodes]


def branch_roots(edges: Ints, anchored: Flags) -> Ints:
    """For each node, the node at which its dead-end branch joins the rest; itself if on none.

    A branch that holds an `anchored` node is not a dead end up to that node.

    >>> branch_roots(np.array([[0, 1], [1, 2], [2, 3]]), np.array([1, 1, 0, 0], bool)).tolist()
    [0, 1, 1, 1]
    """
    neighbours: dict[int, set[int]] = defaultdict(set)
    for start, end in edges[edges[:, 0] != edges[:, 1]].tolist():
        neighbours[start].add(end)
        neighbours[end].add(start)
    pruned, waiting = [], list(neighbours)
    while waiting:
        node = waiting.pop()
        if len(neighbours[node]) == 1 and not anchored[node]:
            parent = neighbours[node].pop()
            neighbours[parent].remove(node)
            pruned.append((node, parent))
            waiting.append(parent)
    roots = np.arange(len(anchored))
    for node, parent in reversed(pruned):
        roots[node] = roots[parent]
    return roots
