"""Level controls as result.json gives them: the operator's table, and how they fare."""

from collections.abc import Iterator, Sequence

from psdesign.design.tanks.levels.problem import LevelCandidate
from psdesign.design.tanks.levels.stage import DEMAND_CHANGES, LevelStage
from psdesign.design.tanks.output.describe import ScenarioRun
from psdesign.design.tanks.scenario_models import yearly_weights
from psdesign.results.controls import Controls, DemandCheck, Switch
from psdesign.scheduling.describe import faults, serves
from psdesign.scheduling.levels.controls import LevelControl, switch_records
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
    first, capital_cost = runs[0], stage.problem.options.capital_cost(candidate.design)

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
        switches=list(_switches(stage, candidate, runs)),
        days=first.run.model.days,
        settling_days=SETTLE_DAYS,
        demand_checks=work.map(at_demand, [(change,) for change in changes]),
    )


def _switches(
    stage: LevelStage, candidate: LevelCandidate, runs: Sequence[ScenarioRun]
) -> Iterator[Switch]:
    """Each station's levels once, or its hours in each scenario."""
    metres = runs[0].run.model.network.units.size("length")
    rows = [candidate.setup.switches(each.fitted, index) for index, each in enumerate(runs)]
    for station, name in enumerate(stage.problem.options.stations):
        if isinstance(candidate.setup.controls[station], LevelControl) or len(runs) == 1:
            yield from switch_records(name, rows[0][station], metres)
            continue
        for each, switches in zip(runs, rows, strict=True):
            for record in switch_records(name, switches[station], metres):
                yield record.model_copy(update={"scenario": each.scenario.name})
