"""The setpoint model of a network, and what solves it in one state."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from psdesign.engine.library import en
from psdesign.engine.pool import borrowed
from psdesign.engine.project import Project
from psdesign.inputs.inp.text import Namer
from psdesign.jit import Flags, Floats, Ints
from psdesign.network.controls.edits import set_aside
from psdesign.network.controls.link_states import LinkState, read_states, with_readable_settings
from psdesign.network.controls.reading import switched_links
from psdesign.network.edits import add_tie, clear_sites, set_accuracy
from psdesign.network.model import Network
from psdesign.network.scenarios import State
from psdesign.network.sites.layout import ONE_WAY, Layout
from psdesign.simulation.setpoint import HeadColumns
from psdesign.simulation.skeleton import Branches, Skeleton, skeleton_of, solve_pruned
from psdesign.simulation.split_solves import SplitInputs, restart, solve_splits
from psdesign.units import Units

_ACCURACY = 1e-4

_KINDS = {
    en.CVPIPE: "check valve", en.PIPE: "pipe", en.PUMP: "pump", en.PRV: "PRV", en.PSV: "PSV",
    en.FCV: "FCV",
}  # fmt: skip
_AT_SETTING = 2  # the status of a valve that is not fixed open or closed
_FAR_BELOW = -10_000  # an inlet at this elevation draws its full flow under pressure-driven demand


class _Names(NamedTuple):
    inlet: str
    outlet: str
    anchor: str
    anchor_link: str


@dataclass(frozen=True)
class SetpointModel:
    """The user's network with each station as an inflow and an adjustable reservoir.

    Its nodes are the user's junctions, each station's inlet and outlet, the user's reservoirs, and
    the adjustable ones. It holds all that a worker needs, so workers share no disk.
    """

    content: bytes
    encoding: str
    units: Units
    names: tuple[_Names, ...]
    steady_pattern: str
    kept_pumps: tuple[str, ...]
    switched: tuple[str, ...]
    open_psvs: tuple[str, ...]

    reach: Ints
    multiplier: float
    find_root: bool
    skeleton: Skeleton | None


def setpoint_model(
    network: Network, layout: Layout, find_root: bool, open_psvs: list[int]
) -> SetpointModel:
    """The model in which setpoints are solved: each site cleared, with a reservoir at its outlet.

    `open_psvs` are fixed open, so that a trial head under their setting still has a solution.
    """
    text = with_readable_settings(network.text)
    held = tuple(network.link_ids[k] for k in open_psvs)
    set_aside(text, set(held) - set(switched_links(text)))  # each state says how time has set them
    for valve, name in zip(open_psvs, held, strict=True):
        if np.isfinite(network.sustained_m[valve]):
            text.add("STATUS", name, "Open")

    set_accuracy(text, _ACCURACY)
    text.set_option("OPTIONS", "Unbalanced", "STOP")
    namer = Namer(text)
    ports, _ = clear_sites(text, network, layout.sites, namer, own_nodes=True)
    text.add_pattern(steady := namer("steady"), [1.0])
    levels = {port.inlet: float(_FAR_BELOW) for port in ports}
    ours = {node for port in ports for node in (port.inlet, port.outlet)}
    text.rewrite(
        "JUNCTIONS", lambda t: [t[0], levels.get(t[0], t[1]), 0, steady] if t[0] in ours else None
    )
    names = []
    for port in ports:
        anchor, link = namer("anchor"), namer("anchor_link")
        text.add("RESERVOIRS", anchor, 0)
        add_tie(text, network.units, link, anchor, port.outlet, "")
        names.append(_Names(port.inlet, port.outlet, anchor, link))
    in_use = ours | {network.link_ids[k] for k in np.flatnonzero(network.link_controlled)}
    return SetpointModel(
        content=text.to_bytes(),
        encoding=text.encoding,
        units=network.units,
        names=tuple(names),
        steady_pattern=steady,
        kept_pumps=tuple(network.link_ids[pump] for pump in layout.kept_pumps),
        switched=tuple(switched_links(text)),
        open_psvs=held,
        reach=layout.site_reach,
        multiplier=network.multiplier,
        find_root=find_root,
        skeleton=None if network.outflow_by_pressure else skeleton_of(text, in_use, steady),
    )


class Links(NamedTuple):
    """The links of a setpoint model in one state, without those to its adjustable reservoirs."""

    ids: tuple[str, ...]
    ends: Ints  # the columns of each link's start and end
    kinds: tuple[str, ...]  # "pipe", "check valve", "pump", "PRV", "FCV" and so on
    one_way: Flags
    closed: Flags  # by the model or by the clock, and so at any pressure
    max_flow_lps: Floats  # an FCV's setting; infinite for other links
    held_pressure_m: Floats  # a PRV's or PSV's setting; NaN for other links


class Session(ExitStack):
    """Projects held by one task, so that only its first solve in each starts cold."""

    def __init__(self) -> None:
        super().__init__()
        self._held: dict[bytes, Project] = {}

    def project(self, content: bytes, encoding: str) -> tuple[Project, bool]:
        """The open project of a model, and whether it has been solved here before."""
        warm = content in self._held
        if not warm:
            self._held[content] = self.enter_context(borrowed(content, encoding))
        return self._held[content], warm


@dataclass(frozen=True)
class StateSolver:
    """Solves splits in one state. It can be pickled, and called from any thread."""

    model: SetpointModel
    state: State
    columns: HeadColumns  # one for each node of the model
    supply_lps: Floats  # each zone's full demand
    session: Session | None = None
    _branches: dict[State, Branches | None] = field(default_factory=dict)  # shared by its copies

    def solve(self, shares: Floats) -> tuple[Floats, int]:
        """A row of values for each split, in SI units; and the number of EPANET solves."""
        model, skeleton, stations = self.model, self.model.skeleton, len(self.model.names)
        if shares.shape[1] > stations and not model.find_root:
            is_new = self.is_solved_anew(shares)
            values, solves = self.solve(shares[is_new, :stations])
            return values[is_new.cumsum() - 1], solves
        if skeleton and self.state not in self._branches:
            self._branches[self.state] = self._measure_branches(skeleton)
        branches = self._branches[self.state] if skeleton else None
        with Session() as own:
            content = skeleton.content if skeleton and branches else model.content
            project, warm = (self.session or own).project(content, model.encoding)
            return self._solve(shares, project, warm and not model.find_root, branches)

    def is_solved_anew(self, splits: Floats | Ints) -> Flags:
        """Which splits cannot take the solve of the one before: a surplus may only shift heads."""
        solved = splits if self.model.find_root else splits[:, : len(self.model.names)]
        return np.asarray(np.diff(solved, axis=0, prepend=np.nan).any(axis=1))

    def _measure_branches(self, skeleton: Skeleton) -> Branches | None:
        """From a cold solve of the whole model at an even split; None if that has no solution."""
        zones, at_trial_head = self.columns.station_zone, replace(self.model, find_root=False)
        with borrowed(self.model.content, self.model.encoding) as project:
            shares = 1 / np.bincount(zones)[zones]
            values, _ = replace(self, model=at_trial_head)._solve(shares[None], project)
            heads, demands = project.nodes(en.HEAD), project.nodes(en.DEMAND)
        return None if np.isnan(values[0, 0]) else skeleton.branches(heads, demands)

    def switched_states(self, shares: Floats) -> tuple[LinkState, ...]:
        """How the pressure switches stand at one split's setpoint."""
        with borrowed(self.model.content, self.model.encoding) as project:
            self._solve(shares[None], project)
            return read_states(project, self.model.switched)

    def ruled_states(self, shares: Floats, links: Sequence[str]) -> tuple[LinkState, ...]:
        """How the rules set these links, once they have seen one split's setpoint."""
        with Project(self.model.content, self.model.encoding) as project:  # its rules are changed
            project.call("openH")
            # Without root-finding the solve is at a trial head, and only its results are shifted.
            replace(self, model=replace(self.model, find_root=True))._solve(shares[None], project)
            # Each station's intake is a demand in this model alone, which the rules must not count.
            intakes = project.nodes(en.BASEDEMAND)[self.columns.inlet].clip(0).sum()
            _raise_demand_thresholds(project, float(intakes) * project.option(en.DEMANDMULT))
            project.apply_rules(self.state.time_s)
            return read_states(project, links)

    def links(self) -> Links:
        """What each link can pass in this state, whatever the split."""
        model, size = self.model, self.model.units.size
        with borrowed(model.content, model.encoding) as project:
            inputs = self._inputs(project, 1.0, False)
            restart(project.address, inputs, en.INITFLOW)
            count = project.count(en.LINKCOUNT)
            real = np.setdiff1d(np.arange(count), inputs.anchor_link - 1)
            ids = np.array(project.names("link", count))[real]
            types = project.integers("getlinktype", count)[real, 0]
            ends = project.integers("getlinknodes", count, 2)[real] - 1
            status, setting = (project.links(which)[real] for which in (en.STATUS, en.SETTING))
        settled = ~np.isin(ids, model.switched) & (types != en.PUMP)  # patterns can start pumps
        regulating = settled & (status == _AT_SETTING)
        return Links(
            ids=tuple(ids.tolist()),
            ends=ends,
            kinds=tuple(_KINDS.get(kind, "valve") for kind in types.tolist()),
            one_way=np.isin(types, (en.CVPIPE, en.PUMP)) | (regulating & np.isin(types, ONE_WAY)),
            closed=settled & (status == 0),
            max_flow_lps=np.where(regulating & (types == en.FCV), setting * size("flow"), np.inf),
            held_pressure_m=np.where(
                regulating & np.isin(types, (en.PRV, en.PSV)), setting * size("pressure"), np.nan
            ),
        )

    def last_heads_m(self, shares: Floats) -> Floats:
        """Solve one split, even a blocked one, and give each node's head at the last trial."""
        with borrowed(self.model.content, self.model.encoding) as project:
            self._solve(shares[None], project)
            return project.nodes(en.HEAD) * self.model.units.size("length")

    def _solve(
        self, shares: Floats, project: Project, warm: bool = False, branches: Branches | None = None
    ) -> tuple[Floats, int]:
        """A row for each split, and the count of EPANET's solves.

        A row has the nodes' heads in m, the zones' supplies in L/s, and each kept pump's power.
        With `branches`, the project is the skeleton's.
        """
        model, units, shares = self.model, self.model.units, np.ascontiguousarray(shares)
        nodes, zones = len(self.columns.node), self.columns.zones
        multiplier = model.multiplier * self.state.factor
        project.call("setoption", en.DEMANDMULT, multiplier)
        inputs = self._inputs(project, multiplier, warm)
        if model.skeleton and branches:
            values, solves = solve_pruned(project.address, model.skeleton, branches, inputs, shares)
        else:
            values = np.empty((len(shares), nodes + zones + len(model.kept_pumps)))
            with self._fire(project, multiplier):
                solves = solve_splits(project.address, inputs, shares, values)
        if units.us:
            values[:, :nodes] *= units.size("length")
        values[:, nodes : nodes + zones] *= units.size("flow")
        return values, solves

    def _inputs(self, project: Project, multiplier: float, warm: bool) -> SplitInputs:
        """This state as `solve_splits` takes it, in EPANET's indices and the model's units."""
        model, columns, links = self.model, self.columns, self.state.links
        metres = model.units.size("length")
        min_head_m = columns.min_head_m

        def indices(names: list[str]) -> Ints:
            return np.array([project.link(name) + 1 for name in names], np.int64)

        top = [
            min_head_m.max(where=columns.zone == z, initial=-np.inf) + 20
            for z in range(columns.zones)
        ]
        return SplitInputs(
            time_s=self.state.time_s,
            accuracy=_ACCURACY,
            trials=project.option(en.TRIALS),
            metres=metres,
            multiplier=multiplier,
            find_root=model.find_root,
            reset_links=bool(model.switched),
            warm=warm,
            inlet=columns.inlet + 1,
            outlet=columns.outlet + 1,
            anchor=np.array([project.node(names.anchor) + 1 for names in model.names], np.int64),
            anchor_link=indices([names.anchor_link for names in model.names]),
            station_zone=columns.station_zone,
            inlet_zone=columns.inlet_zone,
            feeding=columns.feeding,
            zone_order=np.append(
                np.setdiff1d(range(columns.zones), columns.feeding), columns.feeding
            ),
            bypass=columns.bypass_m / metres,
            reach=model.reach,
            start_head=np.array(top) / metres,
            start_supply=self.supply_lps / model.units.size("flow"),
            min_head=min_head_m / metres,
            node_zone=columns.zone,
            link=indices([link.link for link in links]),
            link_open=np.array([link.open for link in links], float),
            link_setting=np.array(
                [None if link.link in model.open_psvs else link.setting for link in links], float
            ),
            kept_pump=indices(list(model.kept_pumps)),
        )

    @contextmanager
    def _fire(self, project: Project, multiplier: float) -> Iterator[None]:
        """Within the block, the project has the state's fire flow, if any, and fixed demands."""
        fire = self.state.fire
        if fire is None:
            yield
            return
        node, demand_model = fire.junction + 1, project.get("getdemandmodel", "iddd")
        base = fire.flow_lps / self.model.units.size("flow") / multiplier
        project.call("adddemand", node, base, self.model.steady_pattern, "")
        project.call("setdemandmodel", en.DDA, *demand_model[1:])
        yield
        project.call("deletedemand", node, project.get("getnumdemands", "i", node))
        project.call("setdemandmodel", *demand_model)


def _raise_demand_thresholds(project: Project, flow: float) -> None:
    """Add a flow to the value in every rule's test of the system's demand."""
    for rule in range(1, project.count(en.RULECOUNT) + 1):
        for premise in range(1, project.get("getrule", "iiid", rule)[0] + 1):
            _, kind, _, variable, _, _, value = project.get("getpremise", "iiiiiid", rule, premise)
            if (kind, variable) == (en.R_SYSTEM, en.R_DEMAND):
                project.call("setpremisevalue", rule, premise, value + flow)
