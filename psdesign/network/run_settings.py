"""Edits that set up a model's run: its start and length, a fire, and the pumps' prices."""

import math
from collections.abc import Mapping, Sequence

from psdesign.inputs.inp.text import InpText, Namer, starts_with
from psdesign.inputs.series import Tariff
from psdesign.network.controls.edits import start_later
from psdesign.network.edits import add_fire_flow, add_timed_pattern, set_accuracy
from psdesign.network.model import Network
from psdesign.network.scenarios import Scenario, Scenarios
from psdesign.units import DAY_S, clock


def set_run(
    text: InpText, network: Network, begin_s: int, duration_s: int, accuracy: float
) -> None:
    """Make the model run from `begin_s` of its own run, and solve closely."""
    times = network.times
    if duration_s != times.duration_s:
        text.set_option("TIMES", "Duration", clock(duration_s))
        text.drop("TIMES", lambda t: starts_with(t, "REPO", "STAR"))
    if begin_s:
        text.set_option("TIMES", "Pattern Start", clock(times.pattern_start_s + begin_s))
        text.set_option("TIMES", "Start ClockTime", clock((times.clock_start_s + begin_s) % DAY_S))
    set_accuracy(text, accuracy)


def add_fire(
    text: InpText, namer: Namer, network: Network, scenario: Scenario, library: Scenarios
) -> None:
    """Add the scenario's fire flow, if it has one, and set the links as they are at that hour."""
    if not (fire := scenario.fire):
        return
    multiplier, first = network.multiplier * scenario.factor, scenario.periods[0]
    base_demand = fire.flow_lps / network.units.size("flow") / multiplier
    add_fire_flow(text, namer, network.node_ids[fire.junction], base_demand)
    start_later(text, first.start_s, library.states[first.state].links)


def add_prices(
    text: InpText, namer: Namer, network: Network, pumps: Sequence[str], tariff: Tariff,
    begin_s: int, duration_s: int,
) -> None:  # fmt: skip
    """Give these pumps a tariff in [ENERGY], in place of any that they have."""
    if not pumps:
        return
    step_s, offset_s = network.times.pattern_step_s, network.times.pattern_start_s + begin_s
    first_s = network.times.clock_start_s + begin_s - offset_s % step_s
    steps = max(1, math.ceil((duration_s + offset_s % step_s) / step_s))
    prices = tariff.means(first_s, step_s, min(steps, tariff.steps_to_repeat(step_s))).tolist()
    add_timed_pattern(text, name := namer("price"), prices, step_s, offset_s)
    text.drop("ENERGY", lambda t: starts_with(t, "PUMP", "", "P") and t[1] in pumps)
    for pump in pumps:
        text.add("ENERGY", "Pump", pump, "Price", 1)
        text.add("ENERGY", "Pump", pump, "Pattern", name)


def add_tariffs(
    text: InpText,
    namer: Namer,
    network: Network,
    tariffs: Mapping[str, Tariff],
    begin_s: int,
    duration_s: int,
) -> None:
    """Give each of these pumps its own tariff."""
    for tariff in dict.fromkeys(tariffs.values()):
        pumps = [pump for pump in tariffs if tariffs[pump] == tariff]
        add_prices(text, namer, network, pumps, tariff, begin_s, duration_s)
