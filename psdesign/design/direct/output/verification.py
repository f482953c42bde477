"""Exporting each scenario of a design for direct supply, and putting it to the audit."""

from dataclasses import replace
from itertools import chain

import numpy as np

from psdesign.audit.acceptance import Export, export_names
from psdesign.audit.criteria import Criteria, JunctionLimits
from psdesign.audit.export_audit import Audit, UserModel
from psdesign.audit.simulation import simulate
from psdesign.design.direct.output.describe import scenario_operations
from psdesign.design.direct.output.export import ACCURACIES, export_scenario
from psdesign.design.direct.output.operation import Operation
from psdesign.design.search import AuditedDesign
from psdesign.jit import Flags, Ints
from psdesign.network.controls.link_states import LinkState
from psdesign.network.controls.reading import reacting_links
from psdesign.network.scenarios import when
from psdesign.network.tariffs import pump_tariff
from psdesign.results.common import Notice
from psdesign.station.audit_terms import design_intent, station_limits
from psdesign.work import Work


def export_and_audit(
    operation: Operation, user: UserModel, work: Work
) -> tuple[AuditedDesign, list[Notice]]:
    """The design with a model for each scenario, and notices of what those models leave out."""
    scenarios = [operation.problem.scenarios[index] for index in operation.problem.stated]
    tasks = [(operation, user, index) for index in operation.problem.stated]
    runs = list(work.each(_best_export, tasks, "Verifying in EPANET"))
    notices = []
    if set_aside := dict.fromkeys(control for run in runs for control in run.exported.set_aside):
        message = f"The exported model does without these controls: {'; '.join(set_aside)}."
        notices.append(Notice("controls", message))
    if any(run.by_clock for run in runs):
        message = (
            "The model's controls that react to pressure or flow would upset the design as they "
            "stand, so the exported model switches those links by the clock instead."
        )
        notices.append(Notice("controls", message))
    if any(run.unsupplied(run.audit.trace.time_s).any() for run in runs):
        message = "Where there is no demand no pump runs, and pressure is not checked then."
        notices.append(Notice("demand", message))
    names = export_names("design", [scenario.name for scenario in scenarios])
    audited = AuditedDesign(
        options=operation.problem.options,
        design=operation.solution.design,
        exports={
            n: Export(run.exported.text, run.audit) for n, run in zip(names, runs, strict=True)
        },
        scenarios=scenario_operations(operation),
        pump_ids=[[pump.id for pump in station.pumps] for station in runs[0].exported.stations],
        stated_kwh=runs[0].stated_kwh,
        fills_tank=[False] * operation.problem.stations,
    )
    return audited, notices


def _best_export(operation: Operation, user: UserModel, index: int) -> "_ScenarioExport":
    """The first way of exporting a scenario that passes the audit; or else the first tried."""
    first = _ScenarioExport(operation, user, index, ACCURACIES[0], by_clock=[])
    reacting = reacting_links(first.exported.text)
    by_clock = [[], reacting] if reacting else [[]]
    ways = [(accuracy, links) for links in by_clock for accuracy in ACCURACIES]
    runs = chain(
        [first],
        (_ScenarioExport(operation, user, index, a, by_clock=links) for a, links in ways[1:]),
    )
    return next((run for run in runs if not run.audit.failures), first)


class _ScenarioExport:
    """One scenario's exported model, and its audit.

    The links in `by_clock` lose their controls, and are set by the clock as the design expects.
    """

    def __init__(
        self, operation: Operation, user: UserModel, index: int, accuracy: float, *,
        by_clock: list[str],
    ) -> None:  # fmt: skip
        problem = operation.problem
        self._operation, self._system, self.by_clock = operation, problem.system, by_clock
        self._scenario, self._rep_periods = problem.scenarios[index], problem.rep_periods_of[index]
        scenario, network, layout = self._scenario, problem.system.network, problem.system.layout
        self._periods = [period for period in (*scenario.periods, scenario.closing) if period]
        equipment = operation.equipment(scenario)
        self.exported = export_scenario(
            problem.system,
            scenario,
            equipment,
            [operation.settings(rep_period) for rep_period in self._rep_periods],
            accuracy,
            [self._link_states(rep_period) for rep_period in self._rep_periods]
            if by_clock
            else None,
        )
        study = problem.system.study
        tariffs = {
            network.link_ids[pump]: pump_tariff(study, network, pump, scenario.tariff)
            for pump in layout.kept_pumps
        }
        for station, installed in zip(equipment, self.exported.stations, strict=True):
            tariffs |= dict.fromkeys((pump.id for pump in installed.pumps), station.tariff)
        intent = design_intent(study, problem.system.library.timelines[scenario.timeline], scenario)
        audit = Audit.of(simulate(self.exported.text), self._criteria())
        vessels = [each.vessel.tank for each in self.exported.stations if each.vessel]
        intent = replace(intent, by_clock=by_clock, tariffs=tariffs, vessels=vessels)
        audit = audit.compared_with(user, intent)

        shaft_kw = np.array([[run.shaft_kw for run in row] for row in operation.running])
        shaft_kw = shaft_kw * [rep_period.running for rep_period in problem.rep_periods]
        stated_kw = np.hstack([shaft_kw, operation.solution.points.kept_kw]).sum(axis=1)
        self.stated_kwh = float(audit.hours @ stated_kw[self._rep_periods_at(audit.trace.time_s)])
        self.audit = audit.against_plan("Shaft energy", self.stated_kwh, audit.epanet_kwh)

    def unsupplied(self, time_s: Ints) -> Flags:
        """For each time and junction, whether its zone has no demand, so that no pump runs."""
        layout = self._system.layout
        planned = self._operation.solution.points.flow_lps[self._rep_periods_at(time_s)]
        supply = planned @ (layout.site_zone[:, None] == np.arange(layout.zones))
        zones = layout.node_zone[: self._system.network.junctions]
        return np.pad(supply <= 0, ((0, 0), (0, 1)))[:, zones]

    def _criteria(self) -> Criteria:
        """This scenario's limits in the form that the audit checks."""
        system, scenario, options = self._system, self._scenario, self._operation.problem.options
        network, state = system.network, system.library.states[self._periods[0].state]
        junctions = JunctionLimits(
            network.node_ids[: network.junctions],
            system.least_pressure_m(state),
            system.limits.max_m,
            system.limits.suction_m,
            network.consumers[: network.junctions],
            self.unsupplied,
        )
        stations = [
            station_limits(
                options,
                s,
                self._operation.solution.design[s],
                meter=installed.pipework.meter,
                inlet=installed.pipework.pump_ports.inlet,
                pumps=installed.pumps,
                out_of_service=s == scenario.out_of_service,
            )
            for s, installed in enumerate(self.exported.stations)
        ]
        return Criteria(
            scenario.name, self._moment, junctions, system.study.keys.pumps, scenario.is_day,
            stations=stations, practice=system.study.practice,
        )  # fmt: skip

    def _periods_at(self, time_s: Ints) -> Ints:
        starts_s = [period.start_s - self._periods[0].start_s for period in self._periods]
        return np.searchsorted(starts_s, time_s, side="right") - 1

    def _rep_periods_at(self, time_s: Ints) -> Ints:
        return np.array(self._rep_periods)[self._periods_at(time_s)]

    def _moment(self, time_s: int) -> str:
        period = self._periods[self._periods_at(np.array([time_s]))[0]]
        return when(self._system.network, self._scenario, period, named=False)

    def _link_states(self, rep_period: int) -> tuple[LinkState, ...]:
        solver = self._system.solver(self._operation.problem.rep_periods[rep_period].state)
        switched = solver.switched_states(self._operation.solution.shares[rep_period])
        states = {state.link: state for state in (*solver.state.links, *switched)}
        return tuple(state for link, state in states.items() if link in self.by_clock)
