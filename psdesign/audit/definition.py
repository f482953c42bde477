"""A model as EPANET holds it after reading the file, in the file's own units."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psdesign.audit.drivers import CLOSED, OPEN, Driver, read_drivers
from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.inputs.inp.text import InpText, starts_with
from psdesign.jit import Floats, Ints
from psdesign.units import FLOW_UNITS, HORSEPOWER_KW, Units

Points = tuple[tuple[float, float], ...]

_NODE_VALUES = {"elevation": en.ELEVATION, "emitter": en.EMITTER}
_LINK_VALUES = {
    "diameter": en.DIAMETER, "length": en.LENGTH, "roughness": en.ROUGHNESS,
    "minor loss": en.MINORLOSS, "leak area": en.LEAK_AREA, "leak expansion": en.LEAK_EXPAN,
}  # fmt: skip
_PHYSICAL_OPTIONS = {
    "head-loss formula": en.HEADLOSSFORM, "specific gravity": en.SP_GRAVITY,
    "viscosity": en.SP_VISCOS, "emitter exponent": en.EMITEXPON, "backflow": en.EMITBACKFLOW,
    "pressure unit": en.PRESS_UNITS, "global efficiency": en.GLOBALEFFIC,
}  # fmt: skip
_SOLVER_OPTIONS = {
    "Accuracy": en.ACCURACY, "Trials": en.TRIALS, "CHECKFREQ": en.CHECKFREQ,
    "MAXCHECK": en.MAXCHECK, "DAMPLIMIT": en.DAMPLIMIT, "HEADERROR": en.HEADERROR,
}  # fmt: skip
_ACTIVE = 2  # the opening status of a valve that works at its setting


class TankShape(NamedTuple):
    """Levels are above the tank's floor."""

    opening: float
    lowest: float
    highest: float
    volumes: Points  # against level
    overflows: bool


class PumpData(NamedTuple):
    """A pump's curves and price. Patterns are EPANET's indices, with 0 for none."""

    heads: Points
    efficiencies: Points  # in per cent
    power_kw: float  # given to the water, where there is no head curve
    speed_pattern: int
    price: float
    price_pattern: int


class Timing(NamedTuple):
    """The model's [TIMES], as EPANET has read them."""

    duration_s: int
    hydraulic_step_s: int
    rule_step_s: int
    pattern_step_s: int
    pattern_start_s: int
    clock_start_s: int


@dataclass(frozen=True)
class Definition:
    """Arrays are in EPANET's order of nodes and links. Pattern 0 is the constant 1."""

    units: Units  # of flow and length
    node_ids: tuple[str, ...]
    node_types: Ints
    node_values: dict[str, Floats]
    reservoirs: dict[str, tuple[float, int]]  # head and pattern
    tanks: dict[str, TankShape]
    demand_nodes: Ints  # these three have an entry for each demand category
    demand_patterns: Ints
    base_demands: Floats  # times the demand multiplier
    demand_model: tuple[float, ...]
    link_ids: tuple[str, ...]
    link_types: Ints
    link_ends: Ints
    link_values: dict[str, Floats]
    opening_states: Floats  # as in `Driver`
    valve_curves: dict[str, Points]
    pumps: dict[str, PumpData]
    drivers: dict[str, list[Driver]]
    patterns: tuple[Floats, ...]
    options: dict[str, float]
    solver_options: dict[str, float]
    timing: Timing

    @cached_property
    def node_index(self) -> dict[str, int]:
        """Each node's place in the arrays, by its ID."""
        return {name: index for index, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        """Each link's place in the arrays, by its ID."""
        return {name: index for index, name in enumerate(self.link_ids)}

    def ends_of(self, link: str) -> tuple[str, str]:
        """The IDs of a link's start and end nodes."""
        start, end = self.link_ends[self.link_index[link]]
        return self.node_ids[start], self.node_ids[end]

    def factors(self, time_s: int) -> Floats:
        """Every pattern's value at a time from the start of the run."""
        step = (time_s + self.timing.pattern_start_s) // self.timing.pattern_step_s
        return np.array([pattern[step % len(pattern)] for pattern in self.patterns])

    def demands(self, time_s: int) -> Floats:
        """The full demand of each category."""
        return np.asarray(self.base_demands * self.factors(time_s)[self.demand_patterns])


def read_definition(project: Project, text: InpText) -> Definition:
    """Read a model's network, demands, controls and options back from EPANET.

    `project` must have just opened `text`, and not yet have run it.
    """
    nodes, links = project.count(en.NODECOUNT), project.count(en.LINKCOUNT)
    junctions = nodes - project.count(en.TANKCOUNT)
    node_ids, link_ids = project.names("node", nodes), project.names("link", links)
    node_types = project.integers("getnodetype", nodes)[:, 0]
    link_types = project.integers("getlinktype", links)[:, 0]
    flow_unit = list(FLOW_UNITS)[project.get("getflowunits", "i")]
    units = Units(flow_unit, specific_gravity=project.option(en.SP_GRAVITY))
    powers_kw = _stated_powers_kw(text, units)
    demands = project.demand_categories(junctions)
    steps = en.HYDSTEP, en.RULESTEP, en.PATTERNSTEP
    return Definition(
        units=units,
        node_ids=node_ids,
        node_types=node_types,
        node_values={name: project.nodes(which) for name, which in _NODE_VALUES.items()},
        reservoirs={
            node_ids[node]: _reservoir(project, node)
            for node in np.flatnonzero(node_types == en.RESERVOIR).tolist()
        },
        tanks={
            node_ids[node]: _tank(project, node)
            for node in np.flatnonzero(node_types == en.TANK).tolist()
        },
        demand_nodes=demands[0],
        demand_patterns=demands[1],
        base_demands=demands[2] * project.option(en.DEMANDMULT),
        demand_model=project.get("getdemandmodel", "iddd"),
        link_ids=link_ids,
        link_types=link_types,
        link_ends=project.integers("getlinknodes", links, 2) - 1,
        link_values={name: project.links(which) for name, which in _LINK_VALUES.items()},
        opening_states=_opening_states(project, link_types),
        valve_curves={
            link_ids[link]: project.curve(project.link_value(link, which))
            for kind, which in ((en.GPV, en.GPV_CURVE), (en.PCV, en.PCV_CURVE))
            for link in np.flatnonzero(link_types == kind).tolist()
        },
        pumps={
            link_ids[link]: _pump(project, link, powers_kw.get(link_ids[link], 0.0))
            for link in np.flatnonzero(link_types == en.PUMP).tolist()
        },
        drivers=read_drivers(project, node_ids, link_ids, link_types),
        patterns=project.patterns(),
        options={name: project.option(which) for name, which in _PHYSICAL_OPTIONS.items()},
        solver_options={name: project.option(which) for name, which in _SOLVER_OPTIONS.items()},
        timing=Timing(*map(project.time, (en.DURATION, *steps, en.PATTERNSTART, en.STARTTIME))),
    )


def _reservoir(project: Project, node: int) -> tuple[float, int]:
    head = project.node_value(node, en.ELEVATION) + project.node_value(node, en.TANKLEVEL)
    return head, int(project.node_value(node, en.PATTERN))


def _tank(project: Project, node: int) -> TankShape:
    opening, lowest, highest, diameter, curve, overflows = (
        project.node_value(node, which)
        for which in (
            en.TANKLEVEL, en.MINLEVEL, en.MAXLEVEL, en.TANKDIAM, en.VOLCURVE, en.CANOVERFLOW,
        )
    )  # fmt: skip
    cylinder = (0.0, 0.0), (1.0, math.pi / 4 * diameter**2)
    return TankShape(opening, lowest, highest, project.curve(curve) or cylinder, overflows > 0)


def _pump(project: Project, link: int, power_kw: float) -> PumpData:
    heads, efficiencies, speeds, price, prices = (
        project.link_value(link, which)
        for which in (en.PUMP_HCURVE, en.PUMP_ECURVE, en.LINKPATTERN, en.PUMP_ECOST, en.PUMP_EPAT)
    )
    return PumpData(
        heads=project.curve(heads),
        efficiencies=project.curve(efficiencies),
        power_kw=0.0 if heads else power_kw,
        speed_pattern=int(speeds),
        price=price or project.option(en.GLOBALPRICE),
        price_pattern=int(prices or project.option(en.GLOBALPATTERN)),
    )


def _stated_powers_kw(text: InpText, units: Units) -> dict[str, float]:
    """From the text, since EPANET 2.3.5 converts a power in kW wrongly."""
    return {
        row.tokens[0]: float(value) * (HORSEPOWER_KW if units.us else 1.0)
        for row in text.rows("PUMPS")
        for word, value in zip(row.tokens[3::2], row.tokens[4::2], strict=False)
        if starts_with([word], "POWER")
    }


def _opening_states(project: Project, link_types: Ints) -> Floats:
    status, setting = project.links(en.INITSTATUS), project.links(en.INITSETTING)
    states = np.where(status == _ACTIVE, setting, np.where(status > 0, OPEN, CLOSED))
    return np.where(link_types == en.PUMP, setting * (status > 0), states)


def interpolate(points: Points, x: Floats) -> Floats:
    """Straight lines through the points, the first and the last carried on beyond them."""
    xs, ys = np.array(points).T
    if len(xs) == 1:
        return np.full(np.shape(x), ys[0])
    right = np.searchsorted(xs, x).clip(1, len(xs) - 1)
    slope = (ys[right] - ys[right - 1]) / (xs[right] - xs[right - 1])
    return np.asarray(ys[right] + slope * (x - xs[right]))
