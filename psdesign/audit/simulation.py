"""Running a model's text in EPANET, as a user would, and keeping what each step gave."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from psdesign.audit.definition import Definition, read_definition
from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.inputs.inp.text import InpText
from psdesign.jit import Flags, Floats, Ints
from psdesign.units import HOUR_S

IDLE_LPS = 0.01  # a closed link leaks less than this


@dataclass(frozen=True)
class Trace:
    """Every table has a row for each of EPANET's steps, and is in SI units."""

    model: Definition
    time_s: Ints
    balanced: Flags  # solved within the model's accuracy and its trials
    solved: Flags  # false for a closing row that only repeats the one before
    _heads_m: Floats
    _flows_lps: dict[str, Floats]  # of pumps, valves, and the links of tanks and reservoirs
    _powers_kw: dict[str, Floats]
    _speeds: dict[str, Floats]
    _all_flows: NDArray[np.float32]  # of every link, in the model's unit
    unsettled: tuple[str, ...] = ()  # after a single instant, the links that rules would change

    @property
    def complete(self) -> bool:
        """Whether the run reached its duration."""
        return bool(self.time_s[-1] == self.model.timing.duration_s)

    @property
    def length_s(self) -> Ints:
        """Of each step; 0 for the last. EPANET charges a step at the power of its start."""
        return np.diff(self.time_s, append=self.time_s[-1])

    @property
    def hours(self) -> Floats:
        return self.length_s / HOUR_S

    def since(self, time_s: int) -> "Trace":
        """The steps from this time on; or the last alone, if the run ended sooner."""
        first = min(int(np.searchsorted(self.time_s, time_s)), len(self.time_s) - 1)
        flows, powers, speeds = (
            {name: values[first:] for name, values in series.items()}
            for series in (self._flows_lps, self._powers_kw, self._speeds)
        )
        steps = self.time_s[first:], self.balanced[first:], self.solved[first:]
        heads_m, all_flows = self._heads_m[first:], self._all_flows[first:]
        return Trace(self.model, *steps, heads_m, flows, powers, speeds, all_flows, self.unsettled)

    def snapshot(self, step: int) -> tuple[Floats, Floats]:
        """Every node's head and every link's flow at one step."""
        flows_lps = self._all_flows[step].astype(float) * self.model.units.size("flow")
        return self._heads_m[step], flows_lps

    def head_m(self, nodes: Iterable[str]) -> Floats:
        return self._heads_m[:, [self.model.node_index[name] for name in nodes]]

    def pressure_m(self, nodes: Iterable[str]) -> Floats:
        """Head less elevation, which for a tank is its level."""
        columns = [self.model.node_index[name] for name in nodes]
        ground = self.model.node_values["elevation"][columns]
        return self._heads_m[:, columns] - ground * self.model.units.size("length")

    def flow_lps(self, links: Iterable[str]) -> Floats:
        return np.array([self._flow_lps(name) for name in links]).reshape(-1, len(self.time_s)).T

    def _flow_lps(self, link: str) -> Floats:
        if link in self._flows_lps:
            return self._flows_lps[link]
        flows = self._all_flows[:, self.model.link_index[link]]
        return flows.astype(float) * self.model.units.size("flow")

    def power_kw(self, pumps: Iterable[str]) -> Floats:
        """Shaft power, as EPANET gives it."""
        return self._table(self._powers_kw, pumps)

    def speed(self, pumps: Iterable[str]) -> Floats:
        """What each pump is set to, or 0. One that cannot reach the head is still set to run."""
        return self._table(self._speeds, pumps)

    def inflow_lps(self, stores: Iterable[str]) -> Floats:
        """The net flow into each of these tanks or reservoirs, added up from its links."""
        model, inflows = self.model, {}
        for name in stores:
            signs = (model.link_ends == model.node_index[name]) @ np.array([-1, 1])
            links = np.flatnonzero(signs)
            inflows[name] = self.flow_lps(model.link_ids[k] for k in links) @ signs[links]
        return self._table(inflows, inflows)

    def outflow_litres(self, junctions: Iterable[str]) -> Floats:
        """What left the network at each of these over the run, from the flows in their links."""
        model = self.model
        carried = self.length_s @ self._all_flows.astype(float) * model.units.size("flow")
        sent, received = (np.bincount(e, carried, len(model.node_ids)) for e in model.link_ends.T)
        return np.asarray((received - sent)[[model.node_index[name] for name in junctions]])

    def _table(self, series: dict[str, Floats], names: Iterable[str]) -> Floats:
        return np.array([series[name] for name in names]).reshape(-1, len(self.time_s)).T


def simulate(text: InpText, step_s: int | None = None) -> Trace:
    """Run `text` as it stands, or at a shorter hydraulic step."""
    with Project(text.to_bytes(), text.encoding) as project:
        if step_s and step_s < project.time(en.HYDSTEP):
            project.set_time(en.HYDSTEP, step_s)
        model = read_definition(project, text)
        at_store = (model.node_types[model.link_ends] != en.JUNCTION).any(axis=1)
        links = np.flatnonzero(at_store | (model.link_types >= en.PUMP))
        pumps, duration_s = [model.link_index[p] for p in model.pumps], model.timing.duration_s
        steps: list[tuple[int, bool, bool]] = []
        rows: list[tuple[Floats, Floats, list[float], list[float], NDArray[np.float32]]] = []
        for time_s, balanced in project.steps():
            if time_s > duration_s:  # EPANET does not shorten its last step
                steps.append((duration_s, steps[-1][1], False))
                rows.append(rows[-1])
                break
            steps.append((time_s, balanced, True))
            powers = [project.link_value(pump, en.ENERGY) for pump in pumps]
            speeds = [project.link_value(pump, en.SETTING) for pump in pumps]
            flows = project.links(en.FLOW)
            rows.append(
                (project.nodes(en.HEAD), flows[links], powers, speeds, flows.astype(np.float32))
            )
        unsettled = () if duration_s else _changed_by_rules(project, model)
    times, balanced_steps, solved = np.array(steps, np.int64).T
    heads, flows, power, speed, all_flows = (np.array(table) for table in zip(*rows, strict=True))
    names = [model.link_ids[link] for link in links]
    return Trace(
        model,
        times,
        balanced_steps > 0,
        solved > 0,
        heads * model.units.size("length"),
        dict(zip(names, flows.T * model.units.size("flow"), strict=True)),
        dict(zip(model.pumps, power.T, strict=True)),
        dict(zip(model.pumps, speed.T, strict=True)),
        all_flows,
        unsettled,
    )


def _changed_by_rules(project: Project, model: Definition) -> tuple[str, ...]:
    """The links that rules change in reaction to a run of one instant, where EPANET tries none."""
    links = [name for name, drivers in model.drivers.items() if any(d.reacts for d in drivers)]

    def state(name: str) -> tuple[bool, float]:
        link = model.link_index[name]
        is_shut = project.link_value(link, en.PUMP_STATE) == en.PUMP_CLOSED  # of any link
        return is_shut, project.link_value(link, en.SETTING)

    before = {name: state(name) for name in links}
    if links:
        project.apply_rules(0)
    return tuple(name for name in links if state(name) != before[name])
