"""Level controls as result.json gives them: the operator's table, and how they fare."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from psdesign.design.tanks.output.describe import ScenarioRun, annual_cost, exported_runs
from psdesign.design.tanks.searches import Searches
from psdesign.inputs.study.practice import DEMAND_CHANGES
from psdesign.results.controls import Controls, DemandCheck, Switch
from psdesign.scheduling.describe import faults, serves
from psdesign.scheduling.levels.controls import LevelControl, switch_records
from psdesign.scheduling.levels.settling import SETTLE_DAYS
from psdesign.scheduling.search.problem import Candidate
from psdesign.work import Work

CONTROLS_FILE = "design-controls.inp"


def controls_record(
    searches: Searches, candidate: Candidate, runs: Sequence[ScenarioRun], work: Work
) -> Controls:
    """`runs` are the candidate's exported models."""
    options = searches.options
    first, capital_cost = runs[0], options.capital_cost(candidate.design)

    def at_demand(change: float) -> DemandCheck:
        problem = searches.problem(on_timetable=False, factor=1 + change)
        problem = replace(problem, scenarios=[day for day in problem.scenarios if day.days])
        moved = exported_runs(problem, replace(candidate, daily_costs={}), work)
        failures = list(dict.fromkeys(fault for each in moved for fault in faults(each.run)))
        cost = annual_cost(capital_cost, moved) if all(serves(each.run) for each in moved) else None
        return DemandCheck(change=change, holds=not failures, annual_cost=cost, failures=failures)

    changes = () if work.clock.interrupted else DEMAND_CHANGES
    return Controls(
        file=CONTROLS_FILE,
        annual_cost=annual_cost(capital_cost, runs),
        annual_shaft_kwh=sum(each.annual_shaft_kwh for each in runs),
        switches=list(_switches(options.stations, candidate, runs)),
        days=first.run.model.days,
        settling_days=SETTLE_DAYS,
        demand_checks=work.map(at_demand, [(change,) for change in changes]),
    )


def _switches(
    stations: Sequence[str], candidate: Candidate, runs: Sequence[ScenarioRun]
) -> Iterator[Switch]:
    """Each station's levels once, or its hours in each scenario."""
    metres = runs[0].run.model.network.units.size("length")
    rows = [candidate.setup.switches(each.fitted, index) for index, each in enumerate(runs)]
    for station, name in enumerate(stations):
        if isinstance(candidate.setup.controls[station], LevelControl) or len(runs) == 1:
            yield from switch_records(name, rows[0][station], metres)
            continue
        for each, switches in zip(runs, rows, strict=True):
            for record in switch_records(name, switches[station], metres):
                yield record.model_copy(update={"scenario": each.scenario.name})
