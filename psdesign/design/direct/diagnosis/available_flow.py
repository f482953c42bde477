"""How much of a flow that cannot be met is available: at a hydrant, or at a booster's inlet."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from psdesign.jit import Flags, Floats, Ints
from psdesign.simulation.direct_system import DirectSystem
from psdesign.simulation.setpoint import Setpoints, setpoints, settle_heads
from psdesign.simulation.setpoint_solver import StateSolver

_BISECTIONS = 14  # to better than a ten-thousandth of the flow


def max_share(holds: Callable[[float], bool]) -> float | None:
    """The maximum share of a flow at which a criterion holds, by bisection; None if it fails at 0.

    >>> round(max_share(lambda share: share <= 0.3), 3)
    0.3
    """
    if not holds(0.0):
        return None
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def settled_heads_m(solver: StateSolver, shares: Floats) -> tuple[Floats, Ints] | None:
    """Every node's head at a split's setpoint, and each zone's critical junction."""
    columns, values = solver.columns, solver.solve(shares[None])[0][0]
    if np.isnan(values[0]):
        return None
    rise, critical = np.empty(columns.zones), np.empty(columns.zones, np.int64)
    settle_heads(values, shares, columns, 1.0, not solver.model.find_root, rise, critical)
    return values[: len(columns.node)] + np.append(rise, 0)[columns.zone], critical


def available_fire_flow_lps(
    system: DirectSystem, state: int, splits: Floats, feasible: Callable[[Setpoints], Flags]
) -> float | None:
    """The greatest fire flow at which one of `splits` is feasible; None if none is with no fire."""
    solver = system.solver(state)
    fire = solver.state.fire
    assert fire is not None
    zone = system.layout.node_zone[fire.junction]

    def holds(share: float) -> bool:
        reduced_state = replace(solver.state, fire=replace(fire, flow_lps=share * fire.flow_lps))
        saved = np.where(np.arange(system.layout.zones) == zone, (1 - share) * fire.flow_lps, 0)
        reduced_solver = replace(solver, state=reduced_state, supply_lps=solver.supply_lps - saved)
        values = reduced_solver.solve(splits)[0]
        shift = not solver.model.find_root
        return bool(feasible(setpoints(values, splits, solver.columns, shift=shift)).any())

    share = max_share(holds)
    return None if share is None else share * fire.flow_lps


def available_suction_share(
    solver: StateSolver, shares: Floats, boosters: list[int], junction: int
) -> float | None:
    """The greatest share of their flow that boosters can draw and leave a junction its pressure.

    A station's inlet draws its share of the zone's supply, while the zone's reference makes up
    whatever its consumers lack. So a smaller share lowers the flow in the suction main alone.
    """

    def holds(share: float) -> bool:
        reduced_shares = shares.copy()
        reduced_shares[boosters] *= share
        settled = settled_heads_m(solver, reduced_shares)
        return settled is not None and settled[0][junction] >= solver.columns.min_head_m[junction]

    return max_share(holds)
