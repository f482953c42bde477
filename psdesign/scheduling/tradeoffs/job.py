"""The part of `schedule` that traces a front, once the least-cost schedule is known."""

import math
from collections.abc import Sequence

import numpy as np

from psdesign.errors import InfeasibleError
from psdesign.inputs.study.objectives import OBJECTIVES
from psdesign.results.common import Notice, notices_of
from psdesign.results.schedule import FrontPoint, TradeOffs
from psdesign.scheduling.describe import pump_runs
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.scheduling.tradeoffs.front import FrontSearch
from psdesign.scheduling.tradeoffs.objectives import (
    ObjectiveEvaluator,
    service_pressures,
    warm_up_days,
)
from psdesign.scheduling.tradeoffs.rank_front import rank_front
from psdesign.scheduling.tradeoffs.stored_front import limits_of
from psdesign.simulation.run_state import Timetable
from psdesign.work import Work

_USUAL_S = 60  # core-seconds, where neither a time nor a budget is given
_USEFUL = 30_000


def trace_front(
    model: ScheduleModel, starts: Sequence[Timetable], work: Work, notices: list[Notice]
) -> tuple[TradeOffs, Timetable, int]:
    """The ranked front, its first timetable, and the evaluations spent. It adds to `notices`."""
    keys, service_m, warm_up = model.study.keys, service_pressures(model), warm_up_days(model)
    names, day = keys.schedule.objectives, first_day(model)
    gauge = ObjectiveEvaluator.of(model, names, service_m, warm_up)
    usual = min(day.evaluations_in(_USUAL_S) / (1 + gauge.effort / 2), _USEFUL)
    budget = keys.schedule.evaluations or (math.inf if work.clock.seconds_left else max(usual, 300))
    search = FrontSearch(day, gauge, keys, work)
    members = search.run(starts, budget)
    work.tell("Verifying in EPANET")
    holds = work.map(
        lambda member: not SimulatedRun(model, member.timetable, "").audit.failures,
        [(m,) for m in members],
    )
    members = [member for member, held in zip(members, holds, strict=True) if held]
    if not members:
        raise InfeasibleError(
            "EPANET cannot repeat any feasible schedule for the days of the warm-up. Set "
            "warm_up_days = 0 under [schedule]."
        )
    columns = [
        *names,
        *(name for name in OBJECTIVES if name in members[0].values and name not in names),
    ]
    front = TradeOffs(
        objectives=list(names),
        encoding="speeds" if keys.schedule.method == "nchba" else keys.schedule.encoding,
        warm_up_days=warm_up,
        service_pressure_m=[None if np.isnan(p) else p for p in service_m.tolist()],
        limits=limits_of(model),
        front=[
            FrontPoint(
                id=number,
                values={OBJECTIVES[name].column: member.values[name] for name in columns},
                runs={
                    pump.id: pump_runs(member.timetable.edges_s, speeds * pump.top_speed)
                    for pump, speeds in zip(model.pumps, member.timetable.speeds.T, strict=True)
                },
            )
            for number, member in enumerate(members, 1)
        ],
        rankings=[],
    )
    if "pressure_deficit" in names and not any(m.values["pressure_deficit"] for m in members):
        notices.append(
            Notice(
                "input",
                "Every feasible schedule has its pressure, so the deficit is 0. To trade it off, "
                "set service_pressure above min_pressure under [schedule].",
            )
        )
    timetables = [member.timetable for member in members]
    rankings, doubts = rank_front(
        model, front, timetables, keys.rank, model.study.file.place("rank"), work
    )
    front = front.model_copy(update={"rankings": rankings, "ranking_warnings": doubts})
    notices += notices_of("ranking", doubts)
    return front, timetables[front.chosen - 1], search.evaluations
