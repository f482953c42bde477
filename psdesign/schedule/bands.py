"""The levels that each tank must keep, and end a day with."""

from dataclasses import dataclass

import numpy as np

from psdesign.errors import InputError, suggestion
from psdesign.hydraulics.network import Network
from psdesign.inputs.study import Study
from psdesign.jit import Floats
from psdesign.units import HOUR_S

TOUCH_M = 0.002  # a level this near its top or bottom touches it
RECOVERY_S = 12 * HOUR_S  # for a tank that begins a day outside its band
_RESERVE = 0.1


@dataclass(frozen=True)
class Bands:
    """Levels in metres, for each tank. An infinite limit is none."""

    initial_m: Floats
    low_m: Floats
    high_m: Floats
    end_m: Floats  # at the end of the run
    reserve_m: Floats  # at the end of a day that another follows

    def early(self, opening_m: Floats) -> tuple[Floats, Floats]:
        """Until it has had time to recover, a tank need only get no worse than it began."""
        return np.minimum(self.low_m, opening_m - 1e-4), np.maximum(self.high_m, opening_m + 1e-4)


def tank_bands(
    network: Network, study: Study, *, may_empty: bool = False, restored: bool = True
) -> Bands:
    """`restored` is false in an emergency, from which the tanks need not recover that day."""
    names = [network.node_ids[node] for node in network.tank_data]
    initial, lowest, highest = (
        np.array([t[:3] for t in network.tank_data.values()]).reshape(-1, 3).T
    )
    low = np.where(may_empty, -np.inf, lowest + TOUCH_M)
    high = np.full(len(names), np.inf) if study.keys.schedule.tanks_may_fill else highest - TOUCH_M
    problems = []
    for index, own in enumerate(study.keys.tank):
        place = study.file.place("tank", index)
        if own.id not in names:
            hint = suggestion(own.id, names) or " Check its ID."
            problems.append(f"{place}: '{own.id}' is no tank of {network.text.path.name}.{hint}")
            continue
        i = names.index(own.id)
        low[i] = max(low[i], -np.inf if own.min_level is None else own.min_level)
        high[i] = min(high[i], np.inf if own.max_level is None else own.max_level)
        if max(low[i], lowest[i]) >= min(high[i], highest[i]):
            ends = (study.units.show(level, "length") for level in (lowest[i], highest[i]))
            problems.append(
                f"{place}: this leaves no room. Give levels above the tank's floor, between "
                f"{' and '.join(ends)}."
            )
    if problems:
        raise InputError(*problems)
    low[highest - lowest < 2 * TOUCH_M] = -np.inf  # such a tank is a fixed head
    floor = np.maximum(low, lowest)
    reserve = floor + _RESERVE * (np.minimum(high, highest) - floor)
    end = np.minimum(initial, high) if restored else np.full(len(names), -np.inf)
    return Bands(initial, low, high, end, reserve)
