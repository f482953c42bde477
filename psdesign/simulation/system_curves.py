"""A station's system curve at one instant, traced by running a pilot pump at rising speeds."""

import numpy as np

from psdesign.engine.library import en, get_link
from psdesign.jit import Floats, Ints, kernel
from psdesign.simulation.run_state import HOPELESS, Scratch, SimulationInputs, resume, store_inflow
from psdesign.simulation.stepping import solve

FLOW, LIFT, SUCTION, VIOLATION, RATE, SPEED, INFLOWS = range(7)
"""The columns of a sweep. RATE is what an hour costs apart from the station's own power.

From INFLOWS on there is a column for each store's net inflow: see `run_state`.
"""

POINTS = 20
_BISECTIONS = 6  # to find the lowest speed that meets the limits, between two points
_FLOW = en.FLOW


@kernel
def _solve_point(
    project: int,
    inputs: SimulationInputs,
    speeds: Floats,
    indices: Ints,
    time_s: int,
    row: Floats,
    scratch: Scratch,
) -> None:
    """Solve the network with the pilot pump at `row[SPEED]`, and fill in the rest of `row`."""
    pilot, meter, outlet = indices
    speeds[pilot] = row[SPEED]
    row[RATE], _, row[VIOLATION] = solve(project, inputs, speeds, time_s, scratch)
    value = scratch.value
    get_link(project, inputs.meter[meter], _FLOW, value.ctypes.data)
    row[FLOW], row[SUCTION] = max(value[0], 0.0), scratch.heads[inputs.inlet[pilot] - 1]
    row[LIFT] = scratch.heads[outlet - 1] - row[SUCTION]
    for i in range(len(inputs.tank_heads)):
        row[INFLOWS + i] = store_inflow(project, inputs, i, value)


@kernel
def sweep(
    project: int,
    inputs: SimulationInputs,
    state: Floats,
    time_s: int,
    speeds: Floats,
    indices: Ints,
    shutoff_head: float,
    scratch: Scratch,
) -> Floats:
    """The system curve, [POINTS + 1, column], in the network's units.

    The rows run from the pilot at rest up to full speed. An extra last row lies at the lowest speed
    at which the violation is least. `indices` holds the pilot's place among the pumps, the
    station's among the meters, and its outlet node. `shutoff_head` is the pilot's at full speed.
    """
    rows = np.zeros((POINTS + 1, INFLOWS + len(inputs.tank_heads)))
    resume(project, inputs, state, time_s, scratch)
    _solve_point(project, inputs, speeds, indices, time_s, rows[0], scratch)
    static_share = (
        min(max(rows[0, LIFT] / shutoff_head, 0.0), 0.5) if rows[0, VIOLATION] < HOPELESS else 0.0
    )
    best_row = 0
    for j in range(1, POINTS):
        rows[j, SPEED] = np.sqrt(static_share + (1 - static_share) * (j / (POINTS - 1)) ** 2)
        _solve_point(project, inputs, speeds, indices, time_s, rows[j], scratch)
        best_row = j if rows[j, VIOLATION] < rows[best_row, VIOLATION] - 1e-4 else best_row
    low, high, extra = rows[max(best_row - 1, 0), SPEED], rows[best_row, SPEED], rows[POINTS]
    for _ in range(_BISECTIONS if best_row else 0):
        extra[SPEED] = (low + high) / 2
        _solve_point(project, inputs, speeds, indices, time_s, extra, scratch)
        met = extra[VIOLATION] <= rows[best_row, VIOLATION] + 1e-6
        low, high = (low, extra[SPEED]) if met else (extra[SPEED], high)
    extra[SPEED] = high
    _solve_point(project, inputs, speeds, indices, time_s, extra, scratch)
    return rows
