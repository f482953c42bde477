"""What both searches with tanks start from: the scenarios, today's runs, and the envelopes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from psdesign.design.tanks.envelopes.envelope import get_envelopes
from psdesign.design.tanks.envelopes.reach import Reach, reaches
from psdesign.design.tanks.scenario_models import ScenarioFactory
from psdesign.design.tanks.today import TodayRun, run_today
from psdesign.inputs.study.reader import Study
from psdesign.network.model import Network
from psdesign.network.sites.deliveries import with_works
from psdesign.network.sites.layout import Layout
from psdesign.results.design import Envelope
from psdesign.scheduling.levels.do_no_harm import flaws_of
from psdesign.work import Work


@dataclass(frozen=True)
class Preparation:
    factory: ScenarioFactory
    today: list[TodayRun | None]  # by scenario; None for an emergency, and where there is no tank
    reach: list[Reach]
    envelopes: list[Envelope]
    path: Path  # of the cached envelopes
    envelope_solves: int  # made now


def prepare(
    study: Study, network: Network, layout: Layout, folder: Path, work: Work
) -> Preparation:
    """Envelopes come from the cache in `folder`, or are traced and stored there."""
    factory = ScenarioFactory(study, network, layout)
    scenarios = factory.models()
    today: list[TodayRun | None] = [None] * len(scenarios)
    if network.tanks:
        work.tell("Running the model as it stands")
        with work.first_run():
            today = work.map(
                lambda scenario: None if scenario.is_emergency else run_today(scenario, layout),
                [(scenario,) for scenario in factory.models(on_levels=True)],
            )
    # Junctions that may be let off their limits must not narrow the envelopes.
    flawed = [flaws_of(run.model, run.steps).junctions for run in today if run]
    limit_m = np.where(np.any(flawed, axis=0), -np.inf, np.inf)
    scenarios = [
        replace(
            s,
            model=replace(
                s.model,
                min_m=np.minimum(s.model.min_m, limit_m),
                suction_m=np.minimum(s.model.suction_m, limit_m),
            ),
        )
        for s in scenarios
    ]
    reach = reaches(scenarios[0].model.network, layout, with_works(network, study, layout))
    envelopes, path, solves = get_envelopes(scenarios, reach, layout.ids, folder, work)
    factory.gravity = [
        may and e.by_gravity for may, e in zip(factory.gravity, envelopes, strict=True)
    ]
    return Preparation(factory, today, reach, envelopes, path, solves)
