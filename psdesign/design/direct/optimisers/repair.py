"""Making a design feasible, where each period can be met but the design does not meet them all.

A wide range of demand, such as a night flow and a fire, may need a different size of pump at each
site. Cost gives no lead towards such a design, so this search counts the representative periods
that are met.
"""

import math

import numpy as np

from psdesign.design.direct.optimisers.bounds import in_portions
from psdesign.design.direct.problem import OptionArrays
from psdesign.design.direct.split_table import (
    SplitTable,
    cell_costs,
    duty_at,
    energy_cost,
    rules_at,
)
from psdesign.jit import Flags, Floats, Ints, kernel
from psdesign.station.choices.options import Design
from psdesign.station.operation.duty import needs_pumping
from psdesign.station.operation.running import pumps_at, working_range
from psdesign.work import Clock

_MAX_SWEEPS = 6  # over all stations; a repair that works seldom takes more than two


@kernel
def _rep_periods_met(
    arrays: OptionArrays, table: SplitTable, station: int, options: Ints, other_costs: Floats
) -> Flags:
    """[option, rep_period]: whether it meets the duty in a cell where `other_costs` is finite."""
    met = np.zeros((len(options), len(table.start) - 1), np.bool_)
    duties = table.duties[station]
    for rep_period in range(met.shape[1]):
        first, rules = table.start[rep_period], rules_at(table.rules, rep_period)
        cells = first + np.nonzero(other_costs[first : table.start[rep_period + 1]] < math.inf)[0]
        for i in range(len(options)):
            pumps = pumps_at(arrays.curves, arrays.members, options[i], table.stage[rep_period])
            least_lps, most_lps, top_m = working_range(pumps, rules)
            for cell in cells:
                duty = duty_at(duties, cell)
                is_near = least_lps <= duty.flow_lps <= most_lps and duty.lift_m <= top_m
                if (is_near or not needs_pumping(duty)) and (
                    energy_cost(pumps, rules, duty, 1.0) < math.inf
                ):
                    met[i, rep_period] = True
                    break
    return met


def repaired(
    arrays: OptionArrays, table: SplitTable, domain: list[Ints], start: Design, clock: Clock
) -> Design | None:
    """A feasible design reached from `start`, or None. May raise OutOfTime.

    Each station in turn gets the cheapest of its options that meet the most periods. A period's
    weight doubles each time that it is left unmet, which leads the search out of dead ends.
    """
    design, weights = list(start), np.ones(len(table.start) - 1)
    for _ in range(_MAX_SWEEPS):
        for station, options in enumerate(domain):
            other_costs = cell_costs(arrays, table, tuple(design), without=station)
            met = np.vstack(
                [
                    _rep_periods_met(arrays, table, station, options[part], other_costs)
                    for part in in_portions(table, options, clock)
                ]
            )
            best = np.lexsort((arrays.yearly[station, options], -(met @ weights)))[0]
            design[station] = int(options[best])
            if met[best].all():
                return tuple(design)
            weights[~met[best]] *= 2
    return None
