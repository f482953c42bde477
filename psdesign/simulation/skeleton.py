"""A model without its dead-end branches, which EPANET solves faster and with the same heads.

Where demands do not depend on pressure, a branch's flows are the same whatever feeds it. So its
demand can be drawn at its *root*, where it joins the rest, and each of its heads stays a fixed
distance under the root's. One solve of the whole model gives both.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from psdesign.engine.library import en, set_node
from psdesign.inputs.inp.text import LINK_SECTIONS, NODE_SECTIONS, InpText, Line, Section
from psdesign.jit import Floats, Ints, loop
from psdesign.network.graph import branch_roots
from psdesign.simulation.setpoint import BLOCKING_HEAD
from psdesign.simulation.split_solves import SplitInputs, solve_splits

_MIN_PRUNED, _MIN_PRUNED_SHARE = 500, 0.15  # of junctions; fewer do not repay a second model
_HYDRAULIC = (
    *NODE_SECTIONS, *LINK_SECTIONS, "STATUS", "CONTROLS", "RULES", "PATTERNS", "CURVES", "ENERGY",
    "TIMES", "OPTIONS", "END",
)  # fmt: skip
_BASE_DEMAND = en.BASEDEMAND


class Branches(NamedTuple):
    """What the branches do in one demand state, in the model's units."""

    demand: Floats  # at each node of the skeleton, with that of its branches
    rise: Floats  # of each node's head over its root's


@dataclass(frozen=True)
class Skeleton:
    """The pruned model. Its junctions get their demands when it is solved."""

    content: bytes
    junctions: int
    kept: Ints  # the whole model's number for each of its nodes
    root: Ints  # for each node of the whole model, its root's number here

    def branches(self, heads: Floats, demands: Floats) -> Branches:
        """From a solve of the whole model."""
        at_roots = np.bincount(self.root, demands).astype(float)
        return Branches(at_roots, heads - heads[self.kept[self.root]])


@loop
def _set_base_demands(project: int, demands: Floats) -> None:
    for junction in range(len(demands)):
        set_node(project, junction + 1, _BASE_DEMAND, demands[junction])


def solve_pruned(
    project: int, skeleton: Skeleton, branches: Branches, inputs: SplitInputs, shares: Floats
) -> tuple[Floats, int]:
    """The rows that `solve_splits` gives for the whole model, and the number of solves.

    `project` is the skeleton's, and `inputs` has the whole model's numbers for its stations' ports.
    """
    kept, root = skeleton.kept, skeleton.root
    min_head = np.full(len(kept), -np.inf)  # at each root, what its neediest junction asks for
    np.maximum.at(min_head, root, inputs.min_head - branches.rise)
    inputs = inputs._replace(
        inlet=root[inputs.inlet - 1] + 1,
        outlet=root[inputs.outlet - 1] + 1,
        min_head=min_head,
        node_zone=inputs.node_zone[kept],
    )
    _set_base_demands(project, branches.demand[: skeleton.junctions] / inputs.multiplier)
    rest = np.arange(len(inputs.start_head) + len(inputs.kept_pump))
    pruned = np.empty((len(shares), len(kept) + len(rest)))
    solves = solve_splits(project, inputs, shares, pruned)
    values = pruned.take(np.append(root, len(kept) + rest), axis=1)
    values[:, : len(root)] += branches.rise
    failed = np.isnan(pruned[:, 0])
    values[failed] = np.nan
    values[failed, BLOCKING_HEAD] = pruned[failed, BLOCKING_HEAD]
    return values, solves


def skeleton_of(text: InpText, in_use: set[str], steady_pattern: str) -> Skeleton | None:
    """The skeleton of a model whose demands do not depend on pressure; None if little is pruned.

    Only open pipes that nothing refers to are pruned. `in_use` are more nodes and links to keep.
    """
    rows = list(text.rows("JUNCTIONS"))
    if (junctions := len(rows)) < _MIN_PRUNED:
        return None
    number = {row.tokens[0]: index for index, row in enumerate(rows)}
    in_use = in_use | {t for row in text.rows("STATUS", "CONTROLS", "RULES") for t in row.tokens}
    links = [row.tokens for row in text.rows(*LINK_SECTIONS)]
    # One more node stands for all the reservoirs and tanks.
    ends = np.array([[number.get(name, junctions) for name in link[1:3]] for link in links])
    plain = {row.tokens[0] for row in text.rows("PIPES") if _is_open(row)} - in_use
    anchored = np.array([*(name in in_use for name in number), True])
    # A station's ports have their demands set for each split, so no branch may be drawn there.
    anchored[ends[anchored[ends].any(axis=1)]] = True
    anchored[ends[[link[0] not in plain for link in links]]] = True
    anchored[ends[ends[:, 0] == ends[:, 1]]] = True
    roots, numbers = branch_roots(ends, anchored), np.arange(junctions + 1)
    # A tree that no source feeds would be pruned to one node with no link, which EPANET refuses.
    is_linked = np.isin(roots, ends[(roots[ends] == ends).all(axis=1)])
    roots = np.where(is_linked, roots, numbers)[:junctions]
    is_kept = roots == numbers[:junctions]
    if junctions - is_kept.sum() < max(_MIN_PRUNED, _MIN_PRUNED_SHARE * junctions):
        return None

    pruned = {name for name, index in number.items() if not is_kept[index]}
    sections = [_without(s, pruned) for s in text.sections if s.name in _HYDRAULIC]
    skeleton = replace(text, sections=sections)
    skeleton.rewrite("JUNCTIONS", lambda t: [t[0], t[1] if t[1:] else 0, 0, steady_pattern])
    skeleton.set_option("OPTIONS", "Quality", "NONE")  # it may name a pruned node
    stores = junctions + np.arange(len(text.ids("RESERVOIRS", "TANKS")))
    kept = np.append(np.flatnonzero(is_kept), stores)
    root = np.searchsorted(kept, np.append(roots, stores))
    return Skeleton(skeleton.to_bytes(), int(is_kept.sum()), kept, root)


def _is_open(pipe: Line) -> bool:
    return not any(word.upper().startswith(("CV", "CLOSED")) for word in pipe.tokens[6:])


def _without(section: Section, nodes: set[str]) -> Section:
    """A section's rows, less these junctions and their pipes."""
    columns = {"JUNCTIONS": slice(1), "PIPES": slice(1, 3)}.get(section.name, slice(0))
    rows = [row for row in section.lines if row.tokens and nodes.isdisjoint(row.tokens[columns])]
    return replace(section, lines=rows)
