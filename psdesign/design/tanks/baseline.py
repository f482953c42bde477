"""The pumps that the usual rule picks: the cheapest that give one duty point."""

from collections.abc import Sequence

import numpy as np

from psdesign.design.tanks.envelopes.envelope import PUMPING_HOURS
from psdesign.design.tanks.scenario_models import ScenarioModel
from psdesign.jit import Flags
from psdesign.pumps.curve import flow_at_head, shaft_kw
from psdesign.results.design import Envelope
from psdesign.station.choices.options import NOT_BUILT, Design, StationOptions
from psdesign.units import YEAR_H

_ENLARGEMENT = 1.15


def by_duty_point(
    options: StationOptions, serving: Sequence[Flags], envelopes: Sequence[Envelope],
    scenario: ScenarioModel, *, drives: bool,
) -> Design:  # fmt: skip
    """At each station, the option that costs least a year among those that give the duty point."""
    design = []
    for station, (may, envelope) in enumerate(zip(serving, envelopes, strict=True)):
        needless = envelope.duty_flow_lps < 0.01 or envelope.duty_lift_m < 0.1
        is_alike = (options.fixed if drives else options.variable)[options.is_plain] == 0
        offered = np.flatnonzero(may & is_alike)
        offered = offered[offered != NOT_BUILT]
        if (needless and may[NOT_BUILT]) or not len(offered):
            design.append(int(np.argmax(may)))
        else:
            price = float(np.mean(scenario.connections[station].tariff.prices))
            design.append(_cheapest_for_duty(options, station, offered.tolist(), envelope, price))
    return tuple(design)


def _cheapest_for_duty(
    options: StationOptions, station: int, offered: list[int], envelope: Envelope, price: float
) -> int:
    """Falling short of the duty counts most, then leaving the preferred region, then the cost."""
    lifts, system_lps = np.array(envelope.lift_m), np.array(envelope.typical_flow_lps)
    keys, flows = options.study.keys.pumps, options.flows_at_heads(lifts)
    yearly = options.yearly[station]

    def merit(option: int) -> tuple[float, bool, float]:
        curve, count = options.curve(option), options.fixed[option] + options.variable[option]
        lift = np.interp(0, system_lps - count * flows[options.model[option]] + 1e-9 * lifts, lifts)
        each_lps = flow_at_head(curve, min(lift, curve.shutoff_head - 1e-6))
        relative, flow = each_lps / curve.bep_flow, count * each_lps
        short = max(envelope.duty_lift_m - lift, 0) / 10
        short += max(1 - flow / max(envelope.duty_flow_lps, 1e-6) - 0.01, 0)
        low, high = options.catalog.models[options.model[option]].allowed_range(keys.flow_range)
        short += max(low - relative, relative - high, 0)
        hours = min(envelope.duty_flow_lps / flow, 1) * YEAR_H * PUMPING_HOURS / 24
        kwh = count * shaft_kw(curve, each_lps, 1.0, 1.0) * hours
        outside = not keys.preferred_range[0] <= relative <= keys.preferred_range[1]
        return short, outside, yearly[option] + price * kwh

    return min(offered, key=merit)


def enlarged(envelope: Envelope) -> Envelope:
    """With a duty point further up the system curve, as the rule's user would try if it failed."""
    flow = envelope.duty_flow_lps * _ENLARGEMENT
    lift = max(
        float(np.interp(flow, envelope.typical_flow_lps, envelope.lift_m)), envelope.duty_lift_m
    )
    return envelope.model_copy(update={"duty_flow_lps": flow, "duty_lift_m": lift})
