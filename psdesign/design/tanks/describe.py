"""From a design's runs in EPANET to the records of result.json. Periods are hours."""

import numpy as np

from psdesign.audit.criteria import npsh_margin_m
from psdesign.audit.export_audit import Audit, UserModel
from psdesign.audit.simulation import IDLE_LPS
from psdesign.design.search import ScenarioOperation
from psdesign.design.tanks.problem import Candidate, TankDesignProblem
from psdesign.design.tanks.scenario_models import fit
from psdesign.jit import Floats
from psdesign.network.sites import Layout
from psdesign.pumps.curve import water_kw
from psdesign.results.design import PeriodInfo, StationPeriod
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.units import HOUR_S


class Operated:
    """One scene of a trial, as EPANET runs its exported model.

    The pumps follow the trial's plan, unless another `run` of the same pumps is given.
    """

    def __init__(
        self,
        problem: TankDesignProblem,
        candidate: Candidate,
        index: int,
        run: SimulatedRun | None = None,
    ) -> None:
        self.scenario, self._options = problem.scenarios[index], problem.options
        self.fitted, scored = (
            fit(self.scenario, problem.options, candidate.design),
            candidate.scored[index],
        )
        self._planned_cost = None if run else scored.cost
        self.run = run = run or SimulatedRun(
            self.fitted.model, scored.timetable, self.scenario.name
        )
        hours = np.arange(run.model.duration_s // HOUR_S)
        self._weights = (run.trace.time_s // HOUR_S == hours[:, None]) * run.hours

    def audit(self, user: UserModel) -> Audit:
        audit = self.run.full_audit(user, self._planned_cost)
        return audit.against_plan("Shaft energy", self.run.kwh_by_curves, audit.epanet_kwh)

    def hourly(self, values: Floats) -> Floats:
        return np.asarray(self._weights @ values)

    def operation(self, layout: Layout) -> ScenarioOperation:
        run = self.run
        kept = [
            list(run.model.tariffs).index(run.model.network.link_ids[k]) for k in layout.kept_pumps
        ]
        return ScenarioOperation(
            name=self.scenario.name,
            is_day=self.scenario.days > 0,
            periods=self.periods(),
            stations=[self.station_periods(s) for s in range(len(layout.sites))],
            kept_shaft_kw=self.hourly(run.power_kw[:, kept]),
            kept_electric_kw=self.hourly(run.electric_kw[:, kept]),
            kept_hourly_cost=self.hourly((run.electric_kw * run.price)[:, kept]),
        )

    def periods(self) -> list[PeriodInfo]:
        model = self.run.model
        demand = [
            model.network.demand_lps(model.begin_s + t).sum()
            for t in self.run.trace.time_s.tolist()
        ]
        return [
            PeriodInfo(
                scenario=self.scenario.name,
                start_s=model.begin_s + hour * HOUR_S,
                clock_s=model.clock_s + hour * HOUR_S,
                duration_s=HOUR_S,
                hours_per_year=self.scenario.days,
                demand_lps=flow,
            )
            for hour, flow in enumerate(self.hourly(np.array(demand) * self.scenario.factor))
        ]

    def station_periods(self, s: int) -> list[StationPeriod]:
        run, study, ports = self.run, self._options.study, self.scenario.connections[s].ports
        duty_pumps = self.fitted.model.pumps[self.fitted.columns[s]]
        ids, driven = [p.id for p in duty_pumps], np.array([p.variable for p in duty_pumps], bool)
        columns = [list(run.model.tariffs).index(name) for name in ids]
        supplied = self.hourly(np.where(run.metered_lps > IDLE_LPS, run.metered_lps, 0))
        inlet, outlet = self.hourly(run.trace.head_m([ports.inlet, ports.outlet])).T
        speed = run.trace.speed(ids)
        speeds = (self.hourly(speed) / self.hourly(np.sign(speed)).clip(1e-9)).round(
            8
        )  # while it runs
        flows = self.hourly(run.trace.flow_lps(ids) * (speed > 0))
        shaft, electric, paid = (
            self.hourly(kw[:, columns].sum(axis=1))
            for kw in (run.power_kw, run.electric_kw, run.electric_kw * run.price)
        )
        margins = np.fmin.reduce(
            npsh_margin_m(run.trace, run.model.stations[s]), axis=1, initial=np.inf
        )
        spare, periods = run.pressure_m - run.model.min_m, []
        for hour, steps in enumerate(self._weights > 0):
            fixed, variable, lift = (
                (speeds[hour] > 0) & ~driven,
                (speeds[hour] > 0) & driven,
                outlet[hour] - inlet[hour],
            )
            start_s, total, margin = (
                run.model.clock_s + hour * HOUR_S,
                supplied[hour].sum(),
                margins[steps].min(),
            )
            periods.append(
                StationPeriod(
                    share=supplied[hour, s] / total if total else 0.0,
                    flow_lps=supplied[hour, s],
                    lift_m=lift,
                    shaft_kw=shaft[hour],
                    electric_kw=electric[hour],
                    price=paid[hour] / electric[hour]
                    if electric[hour]
                    else self.scenario.connections[s].tariff.mean(start_s, start_s + HOUR_S),
                    discharge_head_m=outlet[hour],
                    pump_head_m=lift,
                    fixed_running=fixed.sum(),
                    variable_running=variable.sum(),
                    speed=speeds[hour, variable].mean() if variable.any() else None,
                    fixed_flow_lps=flows[hour, fixed].sum() / max(fixed.sum(), 1),
                    variable_flow_lps=flows[hour, variable].sum() / max(variable.sum(), 1),
                    efficiency=water_kw(flows[hour].sum(), lift, study.units.specific_gravity)
                    / shaft[hour]
                    if shaft[hour]
                    else None,
                    npsh_margin_m=margin if np.isfinite(margin) else None,
                    critical_junction=run.model.network.node_ids[
                        int(spare[steps].min(axis=0).argmin())
                    ],
                )
            )
        return periods
