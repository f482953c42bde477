"""A station's system curve at one instant, traced by running a pilot pump at rising speeds."""

import numpy as np

from psdesign.engine.library import en, get_link, get_node
from psdesign.jit import Floats, Ints, kernel
from psdesign.simulation.stepping import HOPELESS, Scratch, SimulationInputs, resume, solve

FLOW, LIFT, SUCTION, VIOLATION, RATE, SPEED, INFLOWS = range(7)
"""The columns of a sweep. RATE is what an hour costs apart from the station's own power."""

POINTS = 20
_BISECTIONS = 6
_FLOW, _INFLOW = en.FLOW, en.DEMAND


@kernel
def _point(
    project: int,
    inputs: SimulationInputs,
    speeds: Floats,
    where: Ints,
    time_s: int,
    row: Floats,
    scratch: Scratch,
) -> None:
    pilot, meter, outlet = where
    speeds[pilot] = row[SPEED]
    row[RATE], _, row[VIOLATION] = solve(project, inputs, speeds, time_s, scratch)
    value = scratch.value
    get_link(project, inputs.meter[meter], _FLOW, value.ctypes.data)
    row[FLOW], row[SUCTION] = max(value[0], 0.0), scratch.heads[inputs.inlet[pilot] - 1]
    row[LIFT] = scratch.heads[outlet - 1] - row[SUCTION]
    for i in range(len(inputs.tank)):
        get_node(project, inputs.tank[i], _INFLOW, value.ctypes.data)
        row[INFLOWS + i] = value[0]


@kernel
def sweep(
    project: int,
    inputs: SimulationInputs,
    state: Floats,
    time_s: int,
    speeds: Floats,
    where: Ints,
    shutoff: float,
    scratch: Scratch,
) -> Floats:
    """Rows from the pilot at rest up to full speed, in the network's units.

    `where` holds the pilot's place among the pumps, the station's among the meters, and its outlet
    node. One row lies where the limits are first met.
    """
    rows = np.zeros((POINTS + 1, INFLOWS + len(inputs.tank)))
    resume(project, inputs, state, time_s, scratch)
    _point(project, inputs, speeds, where, time_s, rows[0], scratch)
    static = min(max(rows[0, LIFT] / shutoff, 0.0), 0.5) if rows[0, VIOLATION] < HOPELESS else 0.0
    best = 0
    for j in range(1, POINTS):
        rows[j, SPEED] = np.sqrt(static + (1 - static) * (j / (POINTS - 1)) ** 2)
        _point(project, inputs, speeds, where, time_s, rows[j], scratch)
        best = j if rows[j, VIOLATION] < rows[best, VIOLATION] - 1e-4 else best
    low, high, extra = rows[max(best - 1, 0), SPEED], rows[best, SPEED], rows[POINTS]
    for _ in range(_BISECTIONS if best else 0):
        extra[SPEED] = (low + high) / 2
        _point(project, inputs, speeds, where, time_s, extra, scratch)
        met = extra[VIOLATION] <= rows[best, VIOLATION] + 1e-6
        low, high = (low, extra[SPEED]) if met else (extra[SPEED], high)
    extra[SPEED] = high
    _point(project, inputs, speeds, where, time_s, extra, scratch)
    return rows
