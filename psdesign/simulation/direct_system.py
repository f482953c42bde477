"""A directly supplied network, ready for setpoint solves: its sites, scenarios and states."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psdesign.engine.library import en
from psdesign.errors import InputError, some
from psdesign.inputs.inp.text import InpText, starts_with
from psdesign.inputs.study.reader import Study
from psdesign.jit import Floats
from psdesign.network.controls.reading import links_set_by, reacting_rules, switched_links
from psdesign.network.edits import remove_replaced
from psdesign.network.model import Network
from psdesign.network.pressures import pressure_limits
from psdesign.network.scenarios import Scenarios, State
from psdesign.network.sites.layout import Layout
from psdesign.simulation.series import BYPASS_HEAD_M, feeding_zones, inlet_zones, split_groups
from psdesign.simulation.setpoint import HeadColumns, Setpoints, setpoints
from psdesign.simulation.setpoint_solver import SetpointModel, StateSolver, setpoint_model
from psdesign.simulation.sustaining_valves import opening_pressures_m, sole_feeds
from psdesign.units import clock

_HYDRAULIC_SECTIONS = (
    "JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS",
    "LEAKAGE", "STATUS", "CONTROLS", "RULES",
)  # fmt: skip
_MAX_RULE_ROUNDS = 20  # rules that set one another off take a round each
_OTHER_OPTIONS = ("QUAL", "DIFF", "TOLER", "MAP", "REPO", "STAT")


@dataclass(frozen=True)
class GroupMember:
    """A state whose heads follow from its group's solves, at `scale` times their demand."""

    state: int
    scale: float
    columns: HeadColumns


@dataclass(frozen=True)
class StateGroup:
    """States that share their solves."""

    solver: StateSolver
    members: tuple[GroupMember, ...]

    def setpoints(self, values: Floats, shares: Floats) -> list[Setpoints]:
        """Each member's setpoints, from the solver's rows."""
        shift = not self.solver.model.find_root
        return [setpoints(values, shares, m.columns, m.scale, shift=shift) for m in self.members]


class DirectSystem:
    """With `open_psvs`, no PSV may throttle. Otherwise that holds only of those that must not."""

    def __init__(
        self, study: Study, network: Network, layout: Layout, *, open_psvs: bool = False
    ) -> None:
        self.held_open = list(network.sustained_m) if open_psvs else sole_feeds(network)

        self.study, self.network, self.layout = study, network, layout
        self.limits = pressure_limits(network, study)
        self.feeding, self.split_group = feeding_zones(layout), split_groups(layout)
        self._bypass_m = BYPASS_HEAD_M + study.keys.pumps.head_margin
        self._models: dict[int, SetpointModel] = {}
        self._solvers: dict[int, StateSolver] = {}
        self._columns: dict[object, HeadColumns] = {}
        self.library = Scenarios(network, layout, study, self._settled)
        self.scenarios = self.library.of_study()
        self._check_zones()

    @cached_property
    def pressure_dependence(self) -> tuple[str, ...]:
        """What, if anything, makes the flows depend on the level of the heads."""
        text = self.network.text.copy()
        remove_replaced(text, self.network, self.layout.sites)
        causes = {
            "PRVs": bool((self.network.link_types == en.PRV).any()),
            "PSVs": bool((self.network.link_types == en.PSV).any()),
            "pressure switches": bool(switched_links(text)),
            "links between zones": bool(self.layout.parted_at),
        }
        return (*(cause for cause in causes if causes[cause]), *self.network.outflow_by_pressure)

    @cached_property
    def scales(self) -> bool:
        """Whether every head loss goes as demand to the power 1.852."""
        network, layout = self.network, self.layout
        return (
            network.headloss == "H-W"
            and not (network.minor_losses or self.pressure_dependence or layout.kept_pumps)
            and bool((network.link_types <= en.PUMP).all())
            and not any(site.specific_capacity for site in layout.sites)
            and bool((layout.node_reservoir[layout.node_zone < 0] >= 0).all())
        )

    def solver(self, index: int) -> StateSolver:
        if index not in self._solvers:
            self._solvers[index] = self._solver_of(self.library.states[index])
        return self._solvers[index]

    def _solver_of(self, state: State) -> StateSolver:
        """A new solver for a state, with a first estimate of each zone's supply."""
        zones, demand = self.layout.node_zone, self.library.demand_lps(state)
        supply = np.bincount(zones[zones >= 0], demand[zones >= 0], self.layout.zones)
        site_zone, upstream = self.layout.site_zone, inlet_zones(self.layout)
        for zone in self.feeding:  # a booster's zone is fed through it
            fed = site_zone[upstream == zone]
            supply[zone] += (supply[fed] / np.bincount(site_zone)[fed]).sum()
        model, columns = self._model(state.timeline), self._columns_of(state)
        return StateSolver(model, state, columns, supply.astype(float))

    def _settled(self, state: State) -> State:
        """A fire's state once the rules have reacted to it, at the setpoint of an even split.

        Rules that never settle leave it in the first state that they come back to. The audit
        finds those, and any that act otherwise at the design's own split.
        """
        reacting = links_set_by(reacting_rules(self.network.text))
        links = [known.link for known in state.links if known.link in reacting]
        if not links:
            return state
        shares = 1 / np.bincount(self.layout.site_zone)[self.layout.site_zone]
        seen: list[State] = []
        while state not in seen and len(seen) < _MAX_RULE_ROUNDS:
            seen.append(state)
            solver = self._solver_of(state)
            free = [link for link in links if link not in solver.model.open_psvs]
            ruled = {new.link: new for new in solver.ruled_states(shares, free)}
            state = replace(state, links=tuple(ruled.get(old.link, old) for old in state.links))
        return state

    def groups(self, states: Iterable[int]) -> list[StateGroup]:
        """Group the states that differ only in the size of demand, so that they share solves.

        The largest of a group is the one solved. Where the scaling law does not hold, and in a
        fire, a state is a group of its own.
        """
        shared: dict[object, dict[int, float]] = {}
        for index in states:
            state = self.library.states[index]
            size, shape, rest = self.library.signature(state)
            scalable = self.scales and state.fire is None
            shared.setdefault((shape, rest) if scalable else index, {})[index] = size
        groups = []
        for sizes in shared.values():
            base = max(sizes, key=sizes.__getitem__)
            members = (
                GroupMember(
                    index, size / sizes[base] if sizes[base] else 1.0, self.solver(index).columns
                )
                for index, size in sizes.items()
            )
            groups.append(StateGroup(self.solver(base), tuple(members)))
        return groups

    def least_pressure_m(self, state: State) -> Floats:
        hydrant = (state.fire.junction, state.fire.residual_m) if state.fire else None
        return self.limits.in_case(state.min_pressure_m, hydrant)

    def fingerprint(self, states: list[int]) -> str:
        """A digest of all that the setpoints of these states depend on, and of nothing else."""
        digest = hashlib.sha256()
        used = [self.library.states[index] for index in states]
        for timeline in sorted({state.timeline for state in used}):
            digest.update(self._timeline_digest(timeline))
        sites = [(s.inlets, s.outlets, s.pumps, s.suction_level_m) for s in self.layout.sites]
        digest.update(repr((sites, used, *self.held_open)).encode())
        if any(apart := [s.inlets_apart + 2 * s.outlets_apart for s in self.layout.sites]):
            digest.update(repr(apart).encode())
        for site in self.layout.sites:
            if site.pipe is not None or site.specific_capacity:
                digest.update(repr((site.inlets, site.pipe, site.specific_capacity)).encode())
        if self.layout.parted_at:
            digest.update(repr(("parted", self.layout.parted_at)).encode())
        if len(self.feeding):
            digest.update(repr(("series", self._bypass_m)).encode())
        digest.update(self.limits.min_m.tobytes() + self.limits.max_m.tobytes())
        if np.isfinite(self.limits.suction_m).any():
            digest.update(self.limits.suction_m.tobytes())
        return digest.hexdigest()

    def _timeline_digest(self, index: int) -> bytes:
        timeline = self.library.timelines[index]
        kept = {timeline.network.link_ids[pump] for pump in self.layout.kept_pumps}
        text = hydraulic_text(timeline.network.text, kept)
        text += "".join(f"\n{name} {level}" for name, level in timeline.conditions.suction_m)
        return hashlib.sha256(text.encode()).digest()

    def _model(self, timeline: int) -> SetpointModel:
        """The model in which a timeline's setpoints are solved, built once."""
        if timeline not in self._models:
            line = self.library.timelines[timeline]
            self._models[timeline] = setpoint_model(
                line.network, line.layout, bool(self.pressure_dependence), self.held_open
            )
        return self._models[timeline]

    def _columns_of(self, state: State) -> HeadColumns:
        """The head limits, zone and datum of each node of the setpoint model, in this state.

        States with the same limits and reservoir levels share one object.
        """
        timeline = self.library.timelines[state.timeline]
        network, layout = timeline.network, timeline.layout
        level = network.elevation_m.copy()
        for reservoir, pattern in network.head_patterns.items():
            level[reservoir] *= network.factors(state.time_s)[pattern]
        for site in layout.sites:
            if site.suction_level_m is not None:
                level[list(site.reservoirs)] = site.suction_level_m
        junctions, stations = network.junctions, len(layout.sites)
        links = state.links if self.held_open else ()
        key = (state.fire, state.min_pressure_m, level[junctions:].tobytes(), links)
        if key in self._columns:
            return self._columns[key]

        def in_model(
            values: np.ndarray, inlets: object, outlets: object, rest: float
        ) -> np.ndarray:
            ports = np.empty((stations, 2), values.dtype)
            ports[:, 0], ports[:, 1] = inlets, outlets
            stores = np.full(len(network.node_ids) - junctions + stations, rest, values.dtype)
            return np.concatenate([values[:junctions], ports.ravel(), stores])

        inlets = [site.inlets[0] for site in layout.sites]
        datum = np.where(layout.node_reservoir >= 0, level[layout.node_reservoir], 0.0)
        ground = network.elevation_m[:junctions]
        opening_m = opening_pressures_m(network, self.held_open, links)
        min_m = np.max([self.least_pressure_m(state), opening_m, self.limits.suction_m], axis=0)
        zone = in_model(layout.node_zone, layout.node_zone[inlets], layout.site_zone, -1)
        self._columns[key] = HeadColumns(
            node=np.arange(len(zone)),
            min_head_m=in_model(ground + min_m, -np.inf, -np.inf, -np.inf),
            max_head_m=in_model(ground + self.limits.max_m, np.inf, np.inf, np.inf),
            zone=zone,
            datum_m=in_model(datum, datum[inlets], 0.0, 0.0),
            inlet=junctions + 2 * np.arange(stations),
            outlet=junctions + 2 * np.arange(stations) + 1,
            station_zone=layout.site_zone,
            zones=layout.zones,
            inlet_zone=inlet_zones(layout),
            feeding=self.feeding,
            split_group=self.split_group,
            bypass_m=self._bypass_m,
        )
        return self._columns[key]

    def _check_zones(self) -> None:
        """Refuse a zone that has no pressure to meet, or whose inflows exceed its demand."""
        layout, path = self.layout, self.network.text.path
        has_limit = np.isfinite(self.limits.min_m) | np.isfinite(self.limits.suction_m)
        judged = layout.node_zone[: self.network.junctions][has_limit]
        for zone in range(layout.zones):
            names = some(
                s.id for s, z in zip(layout.sites, layout.site_zone, strict=True) if z == zone
            )
            if zone not in judged:
                raise InputError(
                    f"{path}: {names} feeds no junction with a pressure to meet. Give a junction "
                    "there a demand or a node_min_pressure, or list only the other stations."
                )
            for index, state in enumerate(self.library.states):
                total = self.library.demand_lps(state)[layout.node_zone == zone].sum()
                if total < -1e-9 and self.solver(index).supply_lps[zone] < -1e-9:
                    raise InputError(
                        f"{path}: {clock(state.time_s)} into the run, inflows exceed the demand "
                        f"fed by {names} by {self.network.units.show(-total, 'flow')}, and with no "
                        "tank that water has nowhere to go. Lower the negative demands."
                    )


def hydraulic_text(text: InpText, kept_pumps: set[str]) -> str:
    """The rows that bear on flows and heads, without comments, drawing, quality or prices."""
    rows = [(name, row.tokens) for name in _HYDRAULIC_SECTIONS for row in text.rows(name)]
    rows += [
        (name, row.tokens)
        for name in ("OPTIONS", "TIMES")
        for row in text.rows(name)
        if not row.tokens[0].upper().startswith(_OTHER_OPTIONS)
    ]
    rows += [
        ("ENERGY", tokens)
        for _, _, tokens in text.rows("ENERGY")
        if (kept_pumps and starts_with(tokens, "GLOB", "EFF"))
        or (starts_with(tokens, "PUMP", "", "EFF") and tokens[1] in kept_pumps)
    ]
    named_from = {"JUNCTIONS": 3, "RESERVOIRS": 2, "DEMANDS": 2, "PUMPS": 4, "TANKS": 7}
    named_from |= {"VALVES": 5, "OPTIONS": 1, "ENERGY": 3}
    named = {token for name, t in rows if name in named_from for token in t[named_from[name] :]}
    named.add("1")  # the default pattern, where no option names another
    rows += [
        (n, r.tokens) for n in ("PATTERNS", "CURVES") for r in text.rows(n) if r.tokens[0] in named
    ]
    return "\n".join(f"{name} {' '.join(tokens)}" for name, tokens in rows)
