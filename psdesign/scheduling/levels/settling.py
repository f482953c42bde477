"""How long a model runs on level controls, and the part of that run which counts."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from psdesign.inputs.series import Tariff
from psdesign.network.model import Network
from psdesign.scheduling.model import ScheduleModel, daily_demand_m3
from psdesign.units import DAY_S

SETTLE_DAYS, JUDGED_DAYS = 3, 7
MAX_CYCLE_DAYS = 28  # of a longer pattern, only so many days are run
_LONG_DAYS = 14  # that a search judges its best controls on, so that they are not just lucky


def pattern_cycle_days(network: Network, tariffs: Iterable[Tariff] = ()) -> int:
    """The days in the longest pattern or tariff that is not the same every day."""
    step_s, cycles_s = network.times.pattern_step_s, [DAY_S]
    used = {*network.demands.pattern.tolist(), *network.head_patterns.values()}
    for index in used | set(network.speed_patterns.values()):
        values = network.patterns[index]
        steps = np.arange(len(values))
        if (values[(steps * step_s + DAY_S) // step_s % len(values)] != values).any():
            cycles_s.append(len(values) * step_s)
    cycles_s += [tariff.edges_s[-1] for tariff in tariffs if len(set(tariff.prices)) > 1]
    return math.ceil(max(cycles_s) / DAY_S - 0.05)  # a week's pattern may have a value too many


def endings_s(cycle_days: int) -> list[int]:
    """When an exported run may end; the search runs until the last.

    After settling it covers a week at least, and two halves that are whole cycles of the demand.
    """
    stride = 1 if cycle_days == 1 else 2 * cycle_days
    days = range(stride * math.ceil(JUDGED_DAYS / stride), max(_LONG_DAYS, stride) + 1, stride)
    return [(SETTLE_DAYS + judged) * DAY_S for judged in days]


def settled(model: ScheduleModel, tariffs: Iterable[Tariff] = ()) -> ScheduleModel:
    """A day's model as a long run that is judged after settling. `tariffs` are its new stations'.

    Its tanks need not end as they began, unless the study gives them an `end_level`.
    """
    network = model.network
    cycle = min(pattern_cycle_days(network, [*tariffs, *model.tariffs.values()]), MAX_CYCLE_DAYS)
    days_m3 = [daily_demand_m3(network, day) for day in range(cycle)]
    given = {tank.id for tank in model.study.keys.tank if tank.end_level is not None}
    has_end_level = [network.node_ids[node] in given for node in network.tank_data]
    return replace(
        model.cut_to(endings_s(cycle)[-1]),
        settle_s=SETTLE_DAYS * DAY_S,
        cycle_days=cycle,
        supply_m3=float(np.mean(days_m3)) * model.intent.demand_factor,
        bands=replace(model.bands, end_m=np.where(has_end_level, model.bands.end_m, -np.inf)),
    )
