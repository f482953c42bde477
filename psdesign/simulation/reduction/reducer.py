"""Choosing what a reduced model keeps, and fitting the rest to runs of the full model.

It keeps every tank, reservoir, pump, valve, check valve and link that a control names, the pipes at
tanks and reservoirs, and the ends of all those. The other pipes are plain, and a zone is what plain
pipes join. Each zone also keeps its critical junctions, and those where its heaviest flows branch.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from psdesign.engine.library import en
from psdesign.inputs.inp.text import InpText, Namer
from psdesign.jit import Flags, Floats, Ints
from psdesign.network.edits import SMOOTH, TIE_DIAMETER_MM
from psdesign.network.graph import components
from psdesign.network.model import Network, read_network
from psdesign.simulation.reduction.equivalents import Equivalents, branchings, equivalents
from psdesign.simulation.reduction.reduced import Reduction, Row
from psdesign.simulation.reduction.snapshots import Snapshots, joined, take_snapshots
from psdesign.work import Work

CUT_OFF_M = -100.0  # a pressure under this is EPANET's for a junction that no water reaches
_CRITICAL, _BRANCHINGS = 3, 4  # the most junctions of each kind that a zone keeps
_JUNCTIONS_EACH = 12  # a zone keeps one of each kind for so many of its junctions
_NEGLIGIBLE = 1e-4  # a share of a pattern's demand
# Every new pipe has this length, and this roughness or minor loss. Its diameter is what is fitted.
_PIPE_M, _PIPE_C, _PIPE_K = 1000.0, 100.0, 100.0


class Reducer:
    """Reduces one model, whose stations may get any pumps, as runs of it become known."""

    def __init__(self, user: Network, runs: Sequence[InpText], keep: Collection[str]) -> None:
        """`runs` are the model with some pumps and controls, and begin with `user`'s junctions.

        `keep` names nodes that must stay, beside those that its equipment needs.
        """
        self._waiting, example = list(runs), runs[0]
        self._network = network = read_network(example.without_drawing(), user.units)
        self._users = user.junctions
        named = {name for row in example.rows("CONTROLS") for name in row.tokens[1:6:4]}
        named |= {name for row in example.rows("RULES") for name in row.tokens[2:3]}
        is_plain = (network.link_types == en.PIPE) & (network.link_nodes < user.junctions).all(
            axis=1
        )
        is_plain &= [name in user.link_index and name not in named for name in network.link_ids]
        carries = is_plain & network.link_open
        self._pipes, self._ends = np.flatnonzero(carries), network.link_nodes[carries]
        self._zones = components(user.junctions, self._ends)
        # A closed pipe between two zones may be all that ties one of them to the network.
        zones = self._zones[network.link_nodes.clip(max=user.junctions - 1)]
        self._gone = is_plain & (zones[:, 0] == zones[:, 1])
        self._needed = np.isin(np.arange(user.junctions), network.link_nodes[~self._gone])
        self._needed |= [name in named or name in keep for name in user.node_ids[: user.junctions]]
        self._samples: list[Snapshots] = []

    @property
    def least_nodes(self) -> int:
        """How many nodes its equipment needs, whatever the fit."""
        return int(self._needed.sum()) + len(self._network.node_ids) - self._users

    def keep(self, junction: int) -> None:
        """Keep this junction in every later fit."""
        self._needed[junction] = True

    def fit(self, runs: Sequence[InpText], min_head_m: Floats, work: Work) -> Reduction:
        """The reduction that fits these runs and all before. `min_head_m` is by junction."""
        network, waiting, self._waiting = self._network, [*self._waiting, *runs], []
        ids = network.node_ids[: self._users], [network.link_ids[pipe] for pipe in self._pipes]
        self._samples += work.map(take_snapshots, [(run, network.units, *ids) for run in waiting])
        seen = joined(self._samples)
        cut_off = (seen.head_m < network.elevation_m[: self._users] + CUT_OFF_M).sum(axis=1)
        seen = Snapshots(*(table[cut_off == cut_off.min()] for table in seen))
        kept = self._needed | self._chosen(seen, min_head_m)
        exponent = 0.54 if network.headloss == "H-W" else 0.5
        found = equivalents(self._ends, kept, seen, exponent)
        names, namer = (
            [network.node_ids[node] for node in np.flatnonzero(kept)],
            Namer(network.text),
        )
        pipes = [
            (namer("r", str(number)), names[start], names[end], *self._pipe(g))
            for number, ((start, end), g) in enumerate(
                zip(found.ends.tolist(), found.g.tolist(), strict=True)
            )
        ]
        outlets, junctions, emitters = list(names), [], []
        for place, ground, coefficient in self._outflows(found, kept, seen):
            outlets[place] = outlet = namer("out", str(place))
            junctions.append((outlet, ground))
            pipes.append((namer("to", str(place)), names[place], outlet, *self._tie(0.0)))
            emitters += [(outlet, coefficient)] if coefficient > 0 else []
        proxy = found.shares.argmax(axis=1)
        above_m = seen.head_m - seen.head_m[:, kept][:, proxy]
        low_m, high_m = (
            above_m[moment, np.arange(self._users)]
            for moment in (seen.head_m.argmin(axis=0), seen.head_m.argmax(axis=0))
        )
        return Reduction(
            junctions_gone=frozenset(network.node_ids[node] for node in np.flatnonzero(~kept)),
            pipes_gone=frozenset(network.link_ids[link] for link in np.flatnonzero(self._gone)),
            junctions=tuple(junctions),
            pipes=tuple(pipes),
            demands=tuple(self._demands(found.shares, kept, outlets)),
            emitters=tuple(emitters),
            nodes=len(network.node_ids) - int((~kept).sum()) + len(junctions),
            gauged=tuple(names),
            proxy=proxy,
            low_m=low_m,
            high_m=high_m,
            level_error_m=np.zeros(len(network.tanks)),
            end_error_m=np.zeros(len(network.tanks)),
        )

    def _chosen(self, seen: Snapshots, min_head_m: Floats) -> Flags:
        """Each zone's critical junctions and branchings; and one at least, where it has none."""
        chosen, third_lps = np.zeros(self._users, bool), branchings(self._ends, seen)
        for zone in np.unique(self._zones):
            nodes = np.flatnonzero(self._zones == zone)
            count = max(len(nodes) // _JUNCTIONS_EACH, not self._needed[nodes].any())
            spare_m = seen.head_m[:, nodes] - min_head_m[nodes]
            times_least = np.bincount(spare_m.argmin(axis=1), minlength=len(nodes))
            chosen[nodes[_greatest(times_least, min(count, _CRITICAL))]] = True
            chosen[nodes[_greatest(third_lps[nodes], min(count, _BRANCHINGS))]] = True
        return chosen

    def _pipe(self, g: float) -> Row:
        """The length, diameter, roughness and minor loss of a pipe that carries g L/s at 1 m."""
        units, g_m3s = self._network.units, g / 1000
        if self._network.headloss == "H-W":
            diameter_m = (10.667 * _PIPE_M * (g_m3s / _PIPE_C) ** 1.852) ** (1 / 4.871)
            return (
                _PIPE_M / units.size("length"),
                1000 * diameter_m / units.diameter_mm,
                _PIPE_C,
                0.0,
            )
        return self._tie(_PIPE_K, 1000 * (0.0826 * _PIPE_K * g_m3s**2) ** 0.25)

    def _tie(self, minor_loss: float, diameter_mm: float = TIE_DIAMETER_MM / 4) -> Row:
        """Likewise, of a pipe that has next to no friction."""
        network = self._network
        return (
            0.01,
            diameter_mm / network.units.diameter_mm,
            float(SMOOTH[network.headloss]),
            minor_loss,
        )

    def _demands(
        self, shares: Floats, kept: Flags, outlets: Sequence[str]
    ) -> Iterator[tuple[str, float, str | None]]:
        """The demands of the junctions that go, shared out pattern by pattern."""
        network, demands = self._network, self._network.demands
        goes = np.isin(demands.node, np.flatnonzero(~kept))
        for pattern in np.unique(demands.pattern[goes]).tolist():
            own = goes & (demands.pattern == pattern)
            bases = demands.base_lps[own] @ shares[demands.node[own]] / network.units.size("flow")
            for place in np.flatnonzero(np.abs(bases) > _NEGLIGIBLE * np.abs(bases).sum()).tolist():
                yield (
                    outlets[place],
                    float(bases[place]),
                    network.pattern_ids[pattern - 1] if pattern else None,
                )

    def _outflows(
        self, found: Equivalents, kept: Flags, seen: Snapshots
    ) -> Iterator[tuple[int, float, float]]:
        """Where outflow depends on pressure, each kept junction's share leaves by one of its own.

        That one has the mean pressure of those that it stands for. Yields the kept junction's
        place, the new one's elevation and its emitter's coefficient.
        """
        network, units = self._network, self._network.units
        if not network.outflow_by_pressure:
            return
        escaping_lps, head_m = (
            np.median(each, axis=0) for each in (seen.escaping_lps, seen.head_m)
        )
        pressure_m = head_m - network.elevation_m[: self._users]
        drawn_lps = np.bincount(
            network.demands.node, network.demands.base_lps.clip(0), len(network.node_ids)
        )
        weights = escaping_lps.clip(0) + drawn_lps[: self._users] * ~kept
        exponent = float(next(iter(network.text.option("OPTIONS", "EMIT", "EXPO")), 0.5))
        per_m = 0.4333 / 0.3048 * units.specific_gravity if units.us else 1.0  # psi, or metres
        for place, (share, own_m) in enumerate(zip(found.shares.T, head_m[kept], strict=True)):
            if (total := share @ weights) > 0:
                mean_m = share @ (weights * pressure_m) / total
                flow = share @ escaping_lps / units.size("flow")
                coefficient = flow / (max(mean_m, 1.0) * per_m) ** exponent
                yield place, float(own_m - mean_m) / units.size("length"), float(coefficient)


def _greatest(values: Floats | Ints, count: int) -> Ints:
    """The places of the greatest values, but of none that is zero."""
    order = np.argsort(-values, kind="stable")[:count]
    return np.asarray(order[values[order] > 0], np.int64)
