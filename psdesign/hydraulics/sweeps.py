"""A station's system curve at one instant, traced by running a pilot pump at rising speeds."""

import numpy as np

from psdesign.hydraulics.library import en, get_link, get_node
from psdesign.hydraulics.stepping import HOPELESS, Rig, Scratch, resume, solve
from psdesign.jit import Floats, Ints, kernel

FLOW, LIFT, SUCTION, BREACH, RATE, SPEED, INFLOWS = range(7)
"""The columns of a sweep. RATE is what an hour costs apart from the station's own power."""

POINTS = 20
_BISECTIONS = 6
_FLOW, _INFLOW = en.FLOW, en.DEMAND


@kernel
def _point(
    project: int, rig: Rig, speeds: Floats, where: Ints, time_s: int, row: Floats, scratch: Scratch
) -> None:
    pilot, meter, outlet = where
    speeds[pilot] = row[SPEED]
    row[RATE], _, row[BREACH] = solve(project, rig, speeds, time_s, scratch)
    value = scratch.value
    get_link(project, rig.meter[meter], _FLOW, value.ctypes.data)
    row[FLOW], row[SUCTION] = max(value[0], 0.0), scratch.heads[rig.inlet[pilot] - 1]
    row[LIFT] = scratch.heads[outlet - 1] - row[SUCTION]
    for i in range(len(rig.tank)):
        get_node(project, rig.tank[i], _INFLOW, value.ctypes.data)
        row[INFLOWS + i] = value[0]


@kernel
def sweep(
    project: int, rig: Rig, state: Floats, time_s: int, speeds: Floats, where: Ints, shutoff: float,
    scratch: Scratch,
) -> Floats:  # fmt: skip
    """Rows from the pilot at rest up to full speed, in the network's units.

    `where` holds the pilot's place among the pumps, the station's among the meters, and its outlet
    node. One row lies where the limits are first met.
    """
    rows = np.zeros((POINTS + 1, INFLOWS + len(rig.tank)))
    resume(project, rig, state, time_s, scratch)
    _point(project, rig, speeds, where, time_s, rows[0], scratch)
    static = min(max(rows[0, LIFT] / shutoff, 0.0), 0.5) if rows[0, BREACH] < HOPELESS else 0.0
    best = 0
    for j in range(1, POINTS):
        rows[j, SPEED] = np.sqrt(static + (1 - static) * (j / (POINTS - 1)) ** 2)
        _point(project, rig, speeds, where, time_s, rows[j], scratch)
        best = j if rows[j, BREACH] < rows[best, BREACH] - 1e-4 else best
    low, high, extra = rows[max(best - 1, 0), SPEED], rows[best, SPEED], rows[POINTS]
    for _ in range(_BISECTIONS if best else 0):
        extra[SPEED] = (low + high) / 2
        _point(project, rig, speeds, where, time_s, extra, scratch)
        met = extra[BREACH] <= rows[best, BREACH] + 1e-6
        low, high = (low, extra[SPEED]) if met else (extra[SPEED], high)
    extra[SPEED] = high
    _point(project, rig, speeds, where, time_s, extra, scratch)
    return rows
