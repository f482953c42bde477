"""Running a model under level controls in EPANET, exactly as its exported file would run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from psdesign.engine.library import en
from psdesign.engine.project import MAX_EXTRA_STEPS, SPELL_OF_STEPS, Project
from psdesign.inputs.inp.text import InpText
from psdesign.jit import Floats, Ints
from psdesign.network.sites.deliveries import delivery_links
from psdesign.scheduling.levels.controls import SwitchRow, add_controls
from psdesign.scheduling.model import ScheduleModel
from psdesign.simulation.recording import Recorded, Recording, record
from psdesign.units import DAY_S, HOUR_S


def with_controls(model: ScheduleModel, stations: Sequence[Sequence[SwitchRow]]) -> ScheduleModel:
    """The model as it is exported, with each station's switches written into its text."""
    text = model.text.copy()
    for rows in stations:
        add_controls(text, model, rows)
    return replace(model, text=text)


class LevelSimulator:
    """A model whose pumps wait for their controls, ready to be run with one set after another.

    It records the flow of each of `model.pumps`, each meter, each of `links` and each delivery's
    links; the head at each of `nodes`; and the pressure to spare in `zones`, a label or -1 for each
    junction.
    """

    def __init__(
        self,
        model: ScheduleModel,
        nodes: Sequence[str] = (),
        links: Sequence[str] = (),
        zones: Ints | None = None,
    ) -> None:
        self.model, self._nodes = model, nodes
        self._links = [*(p.id for p in model.pumps), *(m.link for m in model.meters), *links]
        self._links += delivery_links(model.deliveries)[0]
        self._zones = np.full(model.network.junctions, -1) if zones is None else zones
        text = model.text.without_drawing()
        sections = [section for section in text.sections if section.name != "END"]
        self._content = replace(text, sections=sections).to_bytes()
        self._gauges: Recorded | None = None

    @cached_property
    def inlets(self) -> list[str]:
        """Each of the model's controlled pumps' suction node."""
        ends = {row.tokens[0]: row.tokens[1] for row in self.model.text.rows("PUMPS")}
        return [ends[pump.id] for pump in self.model.pumps]

    @contextmanager
    def running(
        self, stations: Sequence[Sequence[SwitchRow]], opening_m: Floats | None = None
    ) -> Iterator["ControlledRun"]:
        """A run from the start with these switches at each station, and any other tank levels."""
        text = self.model.text
        extra = replace(InpText.parse("", text.path), encoding=text.encoding)
        opened = self.model  # its levels say which pumps are running at the start
        if opening_m is not None:
            opened = replace(opened, bands=replace(opened.bands, initial_m=opening_m))
        for rows in stations:
            add_controls(extra, opened, rows)
        with Project(self._content + extra.to_bytes(), text.encoding) as project:
            self._gauges = self._gauges or self._gauges_of(project)
            if opening_m is not None:
                network = self.model.network
                tanks = zip(self._gauges.tank, network.tank_data.values(), opening_m, strict=True)
                for node, tank, level_m in tanks:
                    level_m = min(max(level_m, tank.lowest_m + 1e-6), tank.highest_m - 1e-6)
                    level = float(level_m) / network.units.size("length")
                    project.call("setnodevalue", int(node), en.TANKLEVEL, level)
            project.call("openH")
            project.call("initH", en.INITFLOW)
            yield ControlledRun(self.model, project, self._gauges, int(self._zones.max()) + 1)

    def _gauges_of(self, project: Project) -> Recorded:
        model, network = self.model, self.model.network

        def nodes(names: Sequence[str]) -> Ints:
            return np.array([project.node(name) + 1 for name in names], np.int64)

        def links(names: Sequence[str]) -> Ints:
            return np.array([project.link(name) + 1 for name in names], np.int64)

        min_head_m = network.elevation_m[: network.junctions] + np.maximum(
            model.min_m, model.suction_m
        )
        junctions, zones = np.arange(1, network.junctions + 1), self._zones.astype(np.int64)
        if reduction := model.reduction:
            junctions, zones = nodes(reduction.gauged), np.full(len(reduction.gauged), -1)
            np.maximum.at(zones, reduction.proxy, self._zones)
            min_head_m = reduction.limits_at_proxies(min_head_m, min_head_m)[0]
        return Recorded(
            trials=project.option(en.TRIALS),
            accuracy=project.option(en.ACCURACY),
            step_s=project.time(en.HYDSTEP),
            settle_s=model.settle_s,
            tank=nodes([network.node_ids[node] for node in network.tank_data]),
            pump=links(list(model.tariffs)),
            link=links(self._links),
            node=nodes([*self.inlets, *self._nodes]),
            junction=junctions,
            zone=zones,
            min_head=min_head_m / network.units.size("length"),
        )


class ControlledRun:
    """A run that is under way. It is taken further only while it promises something."""

    def __init__(
        self, model: ScheduleModel, project: Project, gauges: Recorded, zones: int
    ) -> None:
        self._model, self._project, self._gauges = model, project, gauges
        hours = max(model.duration_s, DAY_S) // HOUR_S
        self._recording = Recording.blank(
            gauges, SPELL_OF_STEPS + hours * (HOUR_S // gauges.step_s + MAX_EXTRA_STEPS), zones
        )
        self._heads: Floats = np.empty(project.count(en.NODECOUNT))
        self.solves, self.alive = 0, True

    def until(self, time_s: int) -> Recording:
        """Run on to this time. Returns the steps from the end of settling, in L/s and m.

        Heads of tanks are given as levels, and the extremes of head as pressures. If the run gave
        up, `alive` is false and the last step solved is the last row.
        """
        if self.alive:
            self.solves, self.alive = record(
                self._project.address,
                self._gauges,
                self._recording,
                self.solves,
                time_s,
                self._heads,
            )
        network = self._model.network
        first = np.searchsorted(self._recording.time_s[: self.solves], self._model.settle_s)
        steps = self._recording.rows(max(min(int(first), self.solves - 1), 0), self.solves)
        metres, lps = network.units.size("length"), network.units.size("flow")
        ground_m = network.elevation_m[: network.junctions]
        lowest_m, highest_m = steps.lowest_head * metres, steps.highest_head * metres
        if reduction := self._model.reduction:
            lowest_m = lowest_m[reduction.proxy] + reduction.low_m
            highest_m = highest_m[reduction.proxy] + reduction.high_m
        return steps._replace(
            time_s=steps.time_s.copy(),
            tank_head=steps.tank_head * metres - network.elevation_m[list(network.tank_data)],
            tank_inflow=steps.tank_inflow * lps,
            flow=steps.flow * lps,
            head=steps.head * metres,
            margin=steps.margin * metres,
            lowest_head=lowest_m - ground_m,
            highest_head=highest_m - ground_m,
        )
