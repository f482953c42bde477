"""The heads and flows of a full model at many moments, to which its reduced model is fitted."""

from collections import deque
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.inputs.inp.text import InpText
from psdesign.jit import Floats
from psdesign.units import Units

_SPREAD, _LOWS = 120, 30  # the most snapshots of one run: evenly spread, and of new low heads
_NEW_LOW_M = 0.5
_WORK = 4_000_000  # steps times nodes, after which a run is left


class Snapshots(NamedTuple):
    """A row for each moment."""

    head_m: Floats  # at each node
    flow_lps: Floats  # in each pipe
    escaping_lps: Floats  # at each node, by its emitter and the leaks of its pipes


def take_snapshots(
    text: InpText, units: Units, nodes: Sequence[str], pipes: Sequence[str]
) -> Snapshots:
    """Run a model, and read these nodes and pipes at balanced steps that are spread over the run.

    So are the steps at which some head is the lowest yet, since limits bind there. The first step
    is always read, so that there is a row even where EPANET balances none.
    """
    metres, lps = units.size("length"), units.size("flow")
    spread: list[tuple[Floats, ...]] = []
    lows = deque[tuple[Floats, ...]](maxlen=_LOWS)
    with Project(text.without_drawing().to_bytes(), text.encoding) as project:
        at_nodes, at_pipes = (
            _places(project.names(kind, project.count(count)), names)
            for kind, count, names in (("node", en.NODECOUNT, nodes), ("link", en.LINKCOUNT, pipes))
        )
        due_s, every_s = 0.0, project.time(en.DURATION) / _SPREAD
        lowest = np.full(len(nodes), np.inf)
        for time_s, balanced in islice(project.steps(), _WORK // len(nodes) + 1):
            heads = project.nodes(en.HEAD)[at_nodes]
            is_low = balanced and (heads < lowest - _NEW_LOW_M / metres).any()
            if is_low or not spread or (balanced and time_s >= due_s):
                escaping = project.nodes(en.DEMAND) - project.nodes(en.DEMANDFLOW)
                row = heads, project.links(en.FLOW)[at_pipes], escaping[at_nodes]
                (lows if is_low and spread else spread).append(row)
                due_s, lowest = time_s + every_s, np.minimum(lowest, heads)
    heads, flows, escaping = map(np.array, zip(*spread, *lows, strict=True))
    return Snapshots(heads * metres, flows * lps, escaping * lps)


def _places(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    index = {name: place for place, name in enumerate(names)}
    return [index[name] for name in wanted]


def joined(samples: Sequence[Snapshots]) -> Snapshots:
    return Snapshots(*map(np.vstack, zip(*samples, strict=True)))
