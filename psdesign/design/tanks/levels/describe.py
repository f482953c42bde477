"""Level controls as result.json gives them: the operator's table, and how they fare."""

from collections.abc import Sequence

from psdesign.design.tanks.describe import ScenarioRun
from psdesign.design.tanks.levels.problem import LevelCandidate
from psdesign.design.tanks.levels.stage import DEMAND_CHANGES, LevelStage
from psdesign.design.tanks.scenario_models import yearly_weights
from psdesign.results.controls import Controls, DemandCheck
from psdesign.scheduling.describe import faults, serves
from psdesign.scheduling.levels.controls import switch_records
from psdesign.scheduling.levels.settling import SETTLE_DAYS
from psdesign.work import Work

CONTROLS_FILE = "design-controls.inp"


def annual_cost(capital_cost: float, runs: Sequence[ScenarioRun]) -> float:
    """A design's, from its runs. `capital_cost` is what it costs a year before it pumps."""
    weights = yearly_weights([each.scenario for each in runs])
    return capital_cost + float(
        sum(w * each.daily_cost for w, each in zip(weights, runs, strict=True) if w)
    )


def controls_record(
    stage: LevelStage, candidate: LevelCandidate, runs: Sequence[ScenarioRun], work: Work
) -> Controls:
    """`runs` are the candidate's exported models."""
    first, capital_cost = runs[0], stage.problem.capital_cost(candidate.design)
    rows = candidate.setup.switches(first.fitted, 0)
    metres = first.run.model.network.units.size("length")

    def at_demand(change: float) -> DemandCheck:
        problem = stage.at_demand(1 + change, days_only=True)
        moved = stage.runs(candidate, problem=problem)
        failures = list(dict.fromkeys(fault for each in moved for fault in faults(each.run)))
        cost = annual_cost(capital_cost, moved) if all(serves(each.run) for each in moved) else None
        return DemandCheck(change=change, holds=not failures, annual_cost=cost, failures=failures)

    changes = () if work.clock.interrupted else DEMAND_CHANGES
    return Controls(
        file=CONTROLS_FILE,
        annual_cost=annual_cost(capital_cost, runs),
        annual_shaft_kwh=sum(each.annual_shaft_kwh for each in runs),
        switches=[
            record
            for station, switches in zip(stage.problem.options.stations, rows, strict=True)
            for record in switch_records(station, switches, metres)
        ],
        days=first.run.model.days,
        settling_days=SETTLE_DAYS,
        demand_checks=work.map(at_demand, [(change,) for change in changes]),
    )
