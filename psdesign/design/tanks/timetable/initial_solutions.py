"""The designs that the search starts from, in a network with no tanks."""

from dataclasses import replace

import numpy as np

from psdesign.design.tanks.baseline import by_duty_point
from psdesign.design.tanks.timetable.problem import (
    CandidateEvaluator,
    InitialSolution,
    TimetableProblem,
)
from psdesign.design.tanks.today import as_today, flow_today_lps
from psdesign.jit import Floats
from psdesign.network.sites.layout import Layout
from psdesign.scheduling.describe import serves
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.station.choices.options import NOT_BUILT, Design, operating_limits
from psdesign.station.operation.duty import Duty
from psdesign.station.operation.running import pump_speeds
from psdesign.units import HOUR_S
from psdesign.work import Clock


def initial_solutions(
    problem: TimetableProblem, layout: Layout
) -> tuple[TimetableProblem, list[Design], list[InitialSolution]]:
    """Find the designs that the search starts from.

    Returns the problem with its duty points and solver options set, the duty-point rule's designs
    without drives and with them, and all the starts.

    The model as it stands shows what each source gives and at what head. That is the usual duty
    point, and pumps that copy it hour by hour make a start that works.
    """
    starts = []
    runs = [SimulatedRun(as_today(s, layout), None, s.name) for s in problem.scenarios]
    if all(map(serves, runs)):
        duties = [[_duties(run, layout, s) for run in runs] for s in range(len(layout.sites))]
        copies = [_copying(problem, s, by_day) for s, by_day in enumerate(duties)]
        starts.append(
            InitialSolution(
                tuple(option for option, _ in copies), dict(enumerate(hours for _, hours in copies))
            )
        )
        peaks = [by_day[0][by_day[0][:, 0].argmax()] for by_day in duties]
        envelopes = [
            envelope.model_copy(update={"duty_flow_lps": flow, "duty_lift_m": lift})
            if not reach.delivery_lps
            else envelope
            for envelope, reach, (flow, lift) in zip(
                problem.envelopes, problem.reach, np.array(peaks).tolist(), strict=True
            )
        ]
        problem = replace(problem, envelopes=envelopes)
    usual = [
        by_duty_point(
            problem.options, problem.serving, problem.envelopes, problem.scenarios[0], drives=drives
        )
        for drives in (False, True)
    ]
    designs = list(usual)
    if any(envelope.by_gravity for envelope in problem.envelopes):
        designs.append(
            tuple(
                NOT_BUILT if serves[NOT_BUILT] else option
                for serves, option in zip(problem.serving, usual[0], strict=True)
            )
        )
    starts += [InitialSolution(design) for design in dict.fromkeys(designs)]
    return damped(problem, starts[0]), usual, starts


def damped(problem: TimetableProblem, start: InitialSolution) -> TimetableProblem:
    """The problem with the solver options under which EPANET best balances this start."""
    evaluator = CandidateEvaluator(problem, np.random.default_rng(0), Clock())
    timetable = evaluator.start(start.design, None, start.hours).scored[0].timetable
    remedy = evaluator.fitted(start.design)[0][0].model.damping_for(timetable)
    return replace(problem, solver_options=remedy).with_scenarios(problem.scenarios)


def _duties(run: SimulatedRun, layout: Layout, station: int) -> Floats:
    """A station's flow and lift in each hour's busiest step, from its new suction level.

    Any pressure that is lacking then is added to the lift.
    """
    site, network = layout.sites[station], run.model.network
    inlet, outlet = run.trace.head_m(
        network.node_ids[n] for n in (site.inlets[0], site.outlets[0])
    ).T
    flow, outlet = flow_today_lps(run, site), outlet if site.pumps else inlet
    if (level_m := run.model.intent.sites[station].suction_level_m) is not None:
        inlet = inlet - network.elevation_m[site.reservoirs[0]] + level_m
    inlet = inlet - flow.clip(0) / (site.specific_capacity or np.inf)
    hour = run.trace.time_s // HOUR_S
    steps = [
        np.where(hour == h, flow, -np.inf).argmax() for h in range(run.model.duration_s // HOUR_S)
    ]
    lack = (run.model.min_m - run.pressure_m).max(axis=1).clip(0)
    more_m = [lack[hour == h].max() for h in range(len(steps))]
    return np.column_stack([flow.clip(0)[steps], (outlet - inlet)[steps] + more_m])


def _copying(
    problem: TimetableProblem, station: int, duties: list[Floats]
) -> tuple[int, list[Floats]]:
    """The cheapest option, all with drives, that misses the fewest of these hourly duties.

    Also returns its timetable in each scenario.
    """
    options = problem.options
    rules, rows = operating_limits(options.study, everyday=True), np.vstack(duties)
    price = np.mean(problem.scenarios[0].connections[station].tariff.prices) * 365 * 24 / len(rows)

    def tried(option: int) -> tuple[int, float, int, Floats]:

        runs = [options.meet(option, rules, Duty(q, lift, np.inf), -1) for q, lift in rows.tolist()]
        power = np.array([run.electric_kw for run in runs])
        missed = np.isinf(power) | (
            np.array([run.head_m for run in runs]) > rows[:, 1].clip(0) + 0.5
        )
        table = np.array([pump_speeds(options.pumps(option, -1), run) for run in runs]).reshape(
            len(runs), -1
        )
        return (
            int(missed.sum()),
            problem.options.yearly[station, option] + price * power[~missed].sum(),
            option,
            table,
        )

    offered = np.flatnonzero(problem.serving[station] & (options.fixed == 0))
    *_, option, table = min(
        map(tried, offered.tolist() or [int(np.argmax(problem.serving[station]))]),
        key=lambda entry: entry[:3],
    )
    return option, np.split(table, np.cumsum([len(day) for day in duties])[:-1])
