"""Exporting each scenario, running it in EPANET, and checking every criterion on what comes out."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from psdesign.design.operation import Operation
from psdesign.hydraulics.checks import FLOW_TOLERANCE, Judge
from psdesign.hydraulics.controls import LinkState, switched_links, timed_links
from psdesign.hydraulics.engine import epanet_version
from psdesign.hydraulics.export import ACCURACIES, export_scenario
from psdesign.hydraulics.scenarios import when
from psdesign.hydraulics.simulation import simulate
from psdesign.results.common import Check, Verification
from psdesign.station.checks import Seen, flow_checks, pump_checks
from psdesign.units import HOUR_S
from psdesign.work import Work


@dataclass(frozen=True)
class Verified:
    verification: Verification
    files: dict[str, bytes]  # by name
    pump_ids: list[list[str]]
    warnings: list[str]


def verify(operation: Operation, work: Work) -> Verified:
    scenarios, network = operation.problem.scenarios, operation.problem.system.network
    tasks = [(operation, index) for index in range(len(scenarios))]
    runs = list(work.each(_run, tasks, "Verifying in EPANET"))
    names = file_names("design", [scenario.name for scenario in scenarios])
    checks = [check for run in runs for check in run.checks]
    days = [run for run, scenario in zip(runs, scenarios, strict=True) if scenario.is_day]
    lowest = np.min([run.pressure_m.min(axis=0) for run in days], axis=0)
    judged = np.isfinite(operation.problem.system.limits.least_m) & np.isfinite(lowest)
    warnings = []
    if gone := list(dict.fromkeys(control for run in days for control in run.exported.set_aside)):
        warnings.append(f"The exported model does without these controls: {'; '.join(gone)}.")
    if any(run.pinned for run in runs):
        warnings.append(
            "The model's controls that react to pressure or flow would upset the design as they "
            "stand, so the exported model switches those links by the clock instead."
        )
    if any(run.idle.any() for run in runs):
        warnings.append("Where there is no demand no pump runs, and pressure is not checked then.")
    margin = min(run.margin_m for run in runs)
    verification = Verification(
        epanet_version=epanet_version(),
        files={scenario.name: name for scenario, name in zip(scenarios, names, strict=True)},
        passed=all(check.passed is not False for check in checks),
        min_pressure_margin_m=margin if np.isfinite(margin) else None,
        stated_shaft_kwh=runs[0].stated_kwh,
        epanet_shaft_kwh=runs[0].epanet_kwh,
        checks=checks,
        lowest_pressure_m={
            network.node_ids[n]: round(float(lowest[n]), 2) for n in np.flatnonzero(judged)
        },
    )
    files = {name: run.exported.text.to_bytes() for name, run in zip(names, runs, strict=True)}
    return Verified(verification, files, [own.pumps for own in runs[0].exported.stations], warnings)


def file_names(stem: str, scenarios: list[str]) -> list[str]:
    names = [f"{stem}.inp"]
    for number, scenario in enumerate(scenarios[1:], 2):
        name = f"{stem}-" + re.sub(r"[^a-z0-9]+", "-", scenario.lower()).strip("-")[:50]
        names.append(f"{name}-{number}.inp" if f"{name}.inp" in names else f"{name}.inp")
    return names


def _run(operation: Operation, index: int) -> "_Run":
    """The first way of exporting a scenario that EPANET confirms; or else the first tried."""
    first = _Run(operation, index, ACCURACIES[0], pinned=False)
    text, stations = first.exported.text, first.exported.stations
    ours = {link for own in stations for link in (*own.pumps, own.throttle, own.bypass)}
    reacts = bool({*switched_links(text), *timed_links(text)} - ours)
    ways = [(accuracy, pinned) for pinned in sorted({False, reacts}) for accuracy in ACCURACIES]
    runs = chain([first], (_Run(operation, index, a, pinned=pinned) for a, pinned in ways[1:]))
    return next((run for run in runs if all(c.passed is not False for c in run.checks)), first)


class _Run:
    """One scenario's exported model, and what EPANET made of it."""

    def __init__(self, operation: Operation, index: int, accuracy: float, *, pinned: bool) -> None:
        problem = operation.problem
        self._operation, self._system, self.pinned = operation, problem.system, pinned
        self._scenario, self._slots = problem.scenarios[index], problem.slots_of[index]
        scenario, network, layout = self._scenario, problem.system.network, problem.system.layout
        self._periods = [period for period in (*scenario.periods, scenario.closing) if period]
        self.exported = export_scenario(
            problem.system,
            scenario,
            operation.equipment(scenario),
            [operation.settings(slot) for slot in self._slots],
            accuracy,
            [self._link_states(slot) for slot in self._slots] if pinned else None,
        )
        stations, junctions = self.exported.stations, network.junctions
        self._links = [link for own in stations for link in (*own.pumps, own.throttle)]
        self._links += [network.link_ids[pump] for pump in layout.kept_pumps]
        nodes = [*network.node_ids[:junctions], *(own.ports.inlet for own in stations)]
        self._trace = trace = simulate(self.exported.text, network.units, nodes, self._links)
        starts = np.array([period.start_s - self._periods[0].start_s for period in self._periods])
        self._period_at = np.searchsorted(starts, trace.time_s, side="right") - 1
        self._slot_at = np.array(self._slots)[self._period_at]

        planned = operation.solution.points.flow_lps[self._slot_at]
        supply = planned @ (layout.site_zone[:, None] == np.arange(layout.zones))
        self.idle = np.pad(supply <= 0, ((0, 0), (0, 1)))[:, layout.node_zone[:junctions]]
        pressure = trace.head_m[:, :junctions] - network.elevation_m[:junctions]
        self.pressure_m = np.where(self.idle, np.inf, pressure)
        self._least_m = problem.system.least_pressure_m(
            problem.system.library.states[self._periods[0].state]
        )
        self.margin_m = float((self.pressure_m - self._least_m).min())

        shaft = np.array([[run.shaft_kw for run in row] for row in operation.running])
        stated_kw = np.hstack([shaft, operation.solution.points.kept_kw]).sum(axis=1)[self._slot_at]
        drawn_kw = trace.power_kw[
            :, [link not in {own.throttle for own in stations} for link in self._links]
        ]
        hours = trace.length_s / HOUR_S if scenario.closing else np.ones(1)
        self.stated_kwh, self.epanet_kwh = (
            float(hours @ stated_kw),
            float(hours @ drawn_kw.sum(axis=1)),
        )
        judge = Judge(scenario.name, self._moment)
        limits = self._least_m, problem.system.limits.most_m
        self.checks = [
            *judge.balance(trace),
            *judge.pressures(*limits, np.where(self.idle, np.nan, pressure), network.node_ids),
            *judge.agreement("Shaft energy", self.stated_kwh, self.epanet_kwh),
            *(check for s in range(len(stations)) for check in self._station_checks(judge, s)),
        ]

    def _link_states(self, slot: int) -> tuple[LinkState, ...]:
        solver = self._system.solver(self._operation.problem.slots[slot].state)
        switched = solver.switched_states(self._operation.solution.shares[slot])
        return tuple({state.link: state for state in (*solver.state.links, *switched)}.values())

    def _moment(self, step: int) -> str:
        period = self._periods[self._period_at[step]]
        return when(self._system.network, self._scenario, period, named=False)

    def _station_checks(self, judge: Judge, s: int) -> Iterator[Check]:
        operation, trace, installed = self._operation, self._trace, self.exported.stations[s]
        name, terms = (
            operation.problem.options.stations[s],
            operation.problem.slots[self._slots[0]].terms,
        )
        planned = operation.solution.points.flow_lps[self._slot_at]
        flow = trace.flow_lps[:, [self._links.index(installed.throttle)]]
        slack = FLOW_TOLERANCE * planned.sum(axis=1).max() + 1e-3
        supplying = np.where((planned[:, [s]] > 0) | (flow > slack), flow, np.nan)
        yield from flow_checks(
            judge, name, (terms.least_flow[s], terms.most_flow[s]), supplying, slack
        )
        if model := operation.models[s]:
            columns = [self._links.index(pump) for pump in installed.pumps]
            seen = Seen(
                installed.pumps,
                speed=trace.setting[:, columns],
                flow_lps=trace.flow_lps[:, columns],
                shaft_kw=trace.power_kw[:, columns],
                inlet_head_m=trace.head_m[:, [self._system.network.junctions + s]],
                everyday=(trace.length_s > 0) & self._scenario.is_day,
            )
            yield from pump_checks(judge, self._system.study, name, model, seen)
