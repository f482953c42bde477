"""The scenarios as a design is judged on them, with the limits eased that no station can mend."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from psdesign.design.tanks.preparation import Preparation
from psdesign.design.tanks.scenario_models import ScenarioModel
from psdesign.results.common import HeldLimit
from psdesign.scheduling.easing import eased, eased_like, flaws_of, held_limits
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.search.problem import Candidate
from psdesign.scheduling.tank_bands import MAX_REGULATED_FALL

_MOVED_DEMAND_M = 1.0  # a junction that is held to today's pressure may lose this at other demands


class Limits:
    """Makes the scenarios for either way of running and for any demand, all eased alike."""

    def __init__(
        self, prepared: Preparation, delivered_lps: Mapping[int, float], typical: ScheduleModel
    ) -> None:
        """`delivered_lps` is the mean flow owed by each station that only feeds a reservoir.

        The solver gets the options with which it best balances the run `typical`.
        """
        self._prepared, self._delivered_lps = prepared, delivered_lps
        self._solver_options = typical.damping_for(None)
        self._strict = self._lowered = [scenario.model for scenario in prepared.scenarios]

    @property
    def are_broken_today(self) -> bool:
        """Whether the model as it stands breaks a default limit in settled operation."""
        runs = (run for run in self._prepared.today.values() if run.model.settle_s)
        return any(flags.any() for run in runs for flags in flaws_of(run.model, run.steps))

    def scenarios(self, factor: float = 1.0, *, on_levels: bool) -> list[ScenarioModel]:
        """The days and then the cases, with every demand moved by a factor, and so no probes."""
        made, slack_m = [], _MOVED_DEMAND_M * (factor != 1)
        fresh = self._prepared.factory.models(factor, on_levels=on_levels)
        for scenario, strict, lowered in zip(fresh, self._strict, self._lowered, strict=False):
            model = eased_like(self._for_runs(scenario), strict, lowered, slack_m)
            made.append(replace(scenario, model=model))
        return made

    def _for_runs(self, scenario: ScenarioModel) -> ScheduleModel:
        """With the solver options, each tank's allowed fall, and today's deliveries."""
        model = scenario.model.with_solver_options(self._solver_options)
        max_fall = np.where(self._prepared.is_filled, model.bands.max_fall, MAX_REGULATED_FALL)
        owed_lps = {} if scenario.is_emergency else self._delivered_lps
        meters = (m._replace(min_mean_lps=owed_lps.get(s, 0.0)) for s, m in enumerate(model.meters))
        return replace(model, bands=replace(model.bands, max_fall=max_fall), meters=tuple(meters))

    def ease(self, ample: Sequence[Candidate], *, leniently: bool) -> None:
        """Hold the flawed places to what they get today, unless these ample pumps mend them."""
        self._lowered = lowered = list[ScheduleModel]()
        for index, scenario in enumerate(self._prepared.scenarios):
            pressures, model = not scenario.has_own_pressure, self._for_runs(scenario)
            if scenario.is_emergency:
                lowered.append(eased_like(model, self._strict[0], lowered[0], pressures=pressures))
                continue
            runs = [each.steps[index] for each in ample if index in each.observations]
            today = self._prepared.today[index].steps
            lowered.append(eased(model, today, runs, leniently=leniently, pressures=pressures))

    @property
    def held(self) -> list[HeldLimit]:
        """The places that are held to what they get today."""
        scenarios, envelopes = self._prepared.scenarios, self._prepared.envelopes
        held = [
            HeldLimit(
                id=envelopes[s].station,
                scenario=scenarios[0].name,
                kind="delivery",
                mean_flow_lps=lps,
            )
            for s, lps in self._delivered_lps.items()
        ]
        for scenario, strict, lowered in zip(scenarios, self._strict, self._lowered, strict=True):
            held += [] if scenario.is_probe else held_limits(scenario.name, strict, lowered)
        return held
