"""The heads and flows of a full model at many moments, to which its reduced model is fitted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.inputs.inp.text import InpText
from psdesign.jit import Floats
from psdesign.units import Units

_MAX_SNAPSHOTS = 120  # of one run


class Snapshots(NamedTuple):
    """A row for each moment."""

    head_m: Floats  # at each node
    flow_lps: Floats  # in each pipe
    escaping_lps: Floats  # at each node, by its emitter and the leaks of its pipes


def take_snapshots(
    text: InpText, units: Units, nodes: Sequence[str], pipes: Sequence[str]
) -> Snapshots:
    """Run a model, and read these nodes and pipes at balanced steps that are spread over the run.

    The first step is always read, so that there is a row even where EPANET balances none.
    """
    metres, lps = units.size("length"), units.size("flow")
    rows: list[tuple[Floats, Floats, Floats]] = []
    with Project(text.without_drawing().to_bytes(), text.encoding) as project:
        at_nodes, at_pipes = (
            _places(project.names(kind, project.count(count)), names)
            for kind, count, names in (("node", en.NODECOUNT, nodes), ("link", en.LINKCOUNT, pipes))
        )
        due_s, every_s = 0.0, project.time(en.DURATION) / _MAX_SNAPSHOTS
        for time_s, balanced in project.steps():
            if not rows or (balanced and time_s >= due_s):
                due_s = time_s + every_s / 2
                escaping = project.nodes(en.DEMAND) - project.nodes(en.DEMANDFLOW)
                heads, flows = project.nodes(en.HEAD), project.links(en.FLOW)
                rows.append((heads[at_nodes], flows[at_pipes], escaping[at_nodes]))
    heads, flows, escaping = map(
        np.array, zip(*rows[:: -(-len(rows) // _MAX_SNAPSHOTS)], strict=True)
    )
    return Snapshots(heads * metres, flows * lps, escaping * lps)


def _places(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    index = {name: place for place, name in enumerate(names)}
    return [index[name] for name in wanted]


def joined(samples: Sequence[Snapshots]) -> Snapshots:
    return Snapshots(*map(np.vstack, zip(*samples, strict=True)))
