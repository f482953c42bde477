"""Running a model in EPANET on switches or on a timetable, exactly as its exported file would."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from queue import Empty, SimpleQueue

import numpy as np

from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.inputs.inp.text import InpText
from psdesign.jit import Floats, Ints
from psdesign.scheduling.levels.controls import SwitchRow, add_controls
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.simulation_inputs import simulation_inputs
from psdesign.simulation import run_state
from psdesign.simulation.added_controls import added_controls
from psdesign.simulation.recording import Recorded, Recording, record
from psdesign.simulation.run_state import SimulationInputs, Timetable

Plan = Sequence[Sequence[SwitchRow]] | Timetable
"""How a model's controlled pumps are run: by each station's switches, or on a timetable."""


def with_controls(model: ScheduleModel, plan: Plan) -> ScheduleModel:
    """The model as it is exported, with the plan written into its text."""
    if isinstance(plan, Timetable):
        return replace(model, text=model.with_timetable(plan))
    text = model.text.copy()
    for rows in plan:
        add_controls(text, model, rows)
    return replace(model, text=text)


class Simulator:
    """A model whose pumps wait for their controls, ready to be run with one plan after another.

    It records the flow of each of `model.pumps`, each meter and each of `links`; the head at each
    of `nodes`; and the pressure to spare in `zones`, a label or -1 for each junction.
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
        self._zones = np.full(model.network.junctions, -1) if zones is None else zones
        self._zone_count = int(self._zones.max()) + 1
        self._content = model.text.without_drawing().to_bytes()
        self._idle: SimpleQueue[Project] = SimpleQueue()  # those that are open, and not in use
        self._wiring: tuple[SimulationInputs, Recorded] | None = None

    def run(self, plan: Plan = ()) -> tuple[Recording, bool]:
        """The whole run's steps, as `Run.until` gives them, and whether it got to the end."""
        with self.running(plan) as run:
            return run.until(self.model.duration_s), run.alive

    @contextmanager
    def running(self, plan: Plan = (), opening_m: Floats | None = None) -> Iterator["Run"]:
        """A run from the start on this plan. Any other tank levels must be given in every run."""
        model, text = self.model, self.model.text
        extra = replace(InpText.parse("", text.path), encoding=text.encoding)
        if opening_m is not None:  # the levels say which pumps are running at the start
            model = replace(model, bands=replace(model.bands, initial_m=opening_m))
        if not isinstance(plan, Timetable):
            for rows in plan:
                add_controls(extra, model, rows)
            plan = Timetable(np.array([0, model.duration_s]), np.zeros((1, 0)))
        try:
            project = self._idle.get_nowait()
        except Empty:
            project = Project(self._content, text.encoding)
            project.set_time(en.RULESTEP, model.rule_step_s)
        inputs, gauges = self._wiring = self._wiring or self._wired(project)
        if opening_m is not None:
            tanks = zip(inputs.tank, model.network.tank_data.values(), opening_m, strict=True)
            for node, tank, level_m in tanks:
                level_m = min(max(level_m, tank.lowest_m + 1e-6), tank.highest_m - 1e-6)
                project.call(
                    "setnodevalue", int(node), en.TANKLEVEL, float(level_m) / inputs.metres
                )
        with added_controls(project, extra):
            project.call("openH")
            yield Run(model, project, inputs, gauges, plan, self._zone_count)
            project.call("closeH")
        self._idle.put(project)

    def _wired(self, project: Project) -> tuple[SimulationInputs, Recorded]:
        """The model's limits and the gauges, in EPANET's indices."""

        def nodes(names: Sequence[str]) -> Ints:
            return np.array([project.node(name) + 1 for name in names], np.int64)

        model = self.model
        junctions, zones = np.arange(1, model.network.junctions + 1), self._zones.astype(np.int64)
        if reduction := model.reduction:
            junctions, zones = nodes(reduction.gauged), np.full(len(reduction.gauged), -1)
            np.maximum.at(zones, reduction.proxy, self._zones)
        links = np.array([project.link(name) + 1 for name in self._links], np.int64)
        gauges = Recorded(model.settle_s, links, nodes(self._nodes), junctions, zones)
        return simulation_inputs(model, project), gauges


class Run:
    """A run that is under way. It is taken further only while it promises something."""

    def __init__(
        self, model: ScheduleModel, project: Project, inputs: SimulationInputs, gauges: Recorded,
        timetable: Timetable, zones: int,
    ) -> None:  # fmt: skip
        self.model, self._recording = model, Recording.blank(inputs, gauges, zones)
        self._arguments = project.address, inputs, timetable, gauges, self._recording
        self._scratch = run_state.start(project.address, inputs)
        self.solves, self.alive, self._reached_s = 0, True, 0

    def until(self, time_s: int) -> Recording:
        """Run on to this time or to the end. Returns the steps after settling, in L/s and m.

        Heads of tanks are given as levels, and the extremes of head as pressures. If the run gave
        up, `alive` is false and the last step solved is the last row.
        """
        model, network, inputs = self.model, self.model.network, self._arguments[1]
        if self.alive and self._reached_s < (time_s := min(time_s, model.duration_s)):
            self.solves, self.alive = record(*self._arguments, self.solves, time_s, self._scratch)
            self._reached_s = time_s
        first = np.searchsorted(self._recording.time_s[: self.solves], model.settle_s)
        steps = self._recording.rows(max(min(int(first), self.solves - 1), 0), self.solves)
        metres, ground_m = inputs.metres, network.elevation_m[: network.junctions]
        lowest_m, highest_m = steps.lowest_head * metres, steps.highest_head * metres
        if reduction := model.reduction:
            lowest_m = lowest_m[reduction.proxy] + reduction.low_m
            highest_m = highest_m[reduction.proxy] + reduction.high_m
        return steps._replace(
            tank_head=steps.tank_head * metres - network.elevation_m[list(network.tank_data)],
            inflow=steps.inflow * inputs.lps,
            flow=steps.flow * inputs.lps,
            head=steps.head * metres,
            margin=steps.margin * metres,
            lowest_head=lowest_m - ground_m,
            highest_head=highest_m - ground_m,
        )
