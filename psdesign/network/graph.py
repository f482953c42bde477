"""Which nodes a network's links join."""

import numpy as np
from scipy.sparse import coo_array, csgraph

from psdesign.jit import Flags, Ints


def _matrix(nodes: int, edges: Ints) -> coo_array:
    return coo_array((np.ones(len(edges)), tuple(edges.astype(np.int32).T)), (nodes, nodes))


def components(nodes: int, edges: Ints) -> Ints:
    """A label for each node, shared by those that the edges join."""
    labels = csgraph.connected_components(_matrix(nodes, edges), directed=False)[1]
    return np.asarray(labels, np.int64)


def reached(nodes: int, edges: Ints, one_way: Flags, starts: list[int]) -> Flags:
    """The nodes that water can get to from `starts`."""
    sources = np.array([(nodes, start) for start in starts], np.int64).reshape(-1, 2)
    directed = np.vstack([edges, edges[~one_way, ::-1], sources])
    order = csgraph.breadth_first_order(_matrix(nodes + 1, directed).tocsr(), nodes)[0]
    found = np.zeros(nodes + 1, bool)
    found[order] = True
    return found[:nodes]
