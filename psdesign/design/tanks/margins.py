"""How far a recorded run falls short of good practice's margins on head and on NPSH."""

import numpy as np

from psdesign.design.tanks.scenario_models import FittedDesign, ScenarioModel
from psdesign.simulation.recording import Recording


def margin_violation(
    scenario: ScenarioModel, fitted: FittedDesign, steps: Recording, fills_tank: list[bool]
) -> float:
    """One unit for a tenth of a station's flow that its pumps lack, or for a metre of NPSH.

    A station that fills a tank need only keep up with its mean flow, and in an emergency it has
    the tank to draw on.
    """
    study, violation = fitted.model.study, 0.0
    rules = study.rules
    if scenario.is_off_forecast or not (rules.head_margin or rules.npsh_share):
        return violation
    for station, columns in enumerate(fitted.columns):
        flows_lps, speeds = steps.flow[:, columns].clip(0), steps.speed[:, columns]
        if not (running := (speeds > 0).any(axis=1)).any():
            continue
        inlet_m, outlet_m = steps.head[running, 2 * station : 2 * station + 2].T
        pumps, needed_lps = fitted.model.pumps[columns], flows_lps.sum(axis=1)
        if fills_tank[station]:
            needed_lps = needed_lps.clip(max=steps.hours @ needed_lps / max(steps.hours.sum(), 1))
        if rules.head_margin and not (fills_tank[station] and scenario.is_emergency):
            head_m = (outlet_m - inlet_m) / (1 - rules.head_margin)
            able_lps = sum(g.duty * g.model.flow_at_head(head_m) for g in fitted.groups[station])
            short_lps = (needed_lps[running] - able_lps).max(initial=0)
            violation += 10 * short_lps / max(needed_lps.max(), 1e-9)
        for pump, flow_lps, speed in zip(pumps, flows_lps.T, speeds.T, strict=True):
            if rules.npsh_share and pump.model and pump.npsh_datum_m > -np.inf:
                on = speed > 0
                required_m = speed[on] ** 2 * pump.model.npsh_rising_m(flow_lps[on] / speed[on])
                extra_m = (rules.npsh_share * required_m - study.npsh_margin_m).clip(0)
                short_m = required_m + extra_m + pump.npsh_datum_m - inlet_m[on[running]]
                violation += np.nan_to_num(short_m).max(initial=0)
    return float(violation)
