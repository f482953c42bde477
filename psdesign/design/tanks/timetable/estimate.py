"""A quick price for every way to equip one station, from its system curve in each hour.

The station's own tanks are taken as one store. A small dynamic programme over its volume gives each
option a cost and a first timetable. Both are only estimates, which EPANET then puts to the test.
"""

import math
from typing import NamedTuple

import numpy as np

from psdesign.jit import Floats, Ints, kernel
from psdesign.pumps.curve import PumpCurve, curve_at, head_m
from psdesign.simulation.system_curves import FLOW, LIFT, RATE, SUCTION, VIOLATION
from psdesign.station.operation.duty import Duty, OperatingLimits, run_pumps

_LEVELS = 48
_INFLOW = 5  # the column of a curve that takes the place of the pilot's speed
_COST, _GAIN, _FIXED, _VARIABLE, _SPEED = range(5)


class Outlook(NamedTuple):
    """What one station faces in each hour of one scenario: system curves, prices and storage."""

    curves: Floats  # [hour, point]: FLOW to RATE of a system curve, then the store's inflow, m³/h
    price: Floats  # of a kWh in each hour
    store_m3: tuple[float, float, float]  # above its least: at the opening, at most, at the close
    npsh_datum_m: float
    penalty: float  # for an hour's breach
    shortage_price: float  # of a m³
    rules: OperatingLimits
    stops_early: bool  # the store is a delivery, whose last run ends once it has its volume


@kernel
def _offer(
    outlook: Outlook,
    hour: int,
    point: Floats,
    curve: PumpCurve,
    fixed: int,
    variable: int,
    row: Floats,
) -> bool:
    """Put these pumps at this point in `row`, if they can run there unthrottled and for less."""
    duty = Duty(point[FLOW], point[LIFT] - 1e-6, point[SUCTION] - outlook.npsh_datum_m)
    running = run_pumps(curve, outlook.rules, fixed, variable, duty)
    cost = (
        running.electric_kw * outlook.price[hour] + point[RATE] + outlook.penalty * point[VIOLATION]
    )
    if not (cost < row[_COST] and running.head_m < duty.lift_m + 0.5):
        return False
    row[_COST], row[_GAIN], row[_SPEED] = cost, point[_INFLOW], running.speed
    row[_FIXED], row[_VARIABLE] = fixed, variable
    return True


@kernel
def _choices(
    outlook: Outlook, hour: int, curve: PumpCurve, fixed: int, variable: int, rows: Floats
) -> int:
    """Fill `rows` with the ways in which the station can run in one hour. Returns how many."""
    points = outlook.curves[hour]
    rows[:] = 0.0
    rows[1:, _COST] = math.inf
    rows[0, _COST] = points[0, RATE] + outlook.penalty * points[0, VIOLATION]
    rows[0, _GAIN], count = points[0, _INFLOW], 1
    crossing = np.empty(points.shape[1])
    for running in range(1, fixed + variable + 1):  # at full speed, where the two curves cross
        before = head_m(curve, points[0, FLOW] / running, 1.0) - points[0, LIFT]
        for j in range(1, len(points)):
            spare = head_m(curve, points[j, FLOW] / running, 1.0) - points[j, LIFT]
            if before >= 0 > spare:
                for k in range(len(crossing)):
                    crossing[k] = points[j - 1, k] + (points[j, k] - points[j - 1, k]) * before / (
                        before - spare
                    )
                crossing[LIFT] = head_m(curve, crossing[FLOW] / running, 1.0)
                own = min(running, fixed)
                if min(crossing[FLOW], crossing[LIFT]) > 0:
                    count += _offer(outlook, hour, crossing, curve, own, running - own, rows[count])
                break
            before = spare
    for j in range(1, len(points) if variable else 0):
        if points[j, FLOW] > 0 and 0 < points[j, LIFT] < curve.shutoff_head:
            offered = False
            for k in range(fixed + 1):
                for n in range(1, variable + 1):
                    offered |= _offer(outlook, hour, points[j], curve, k, n, rows[count])
            count += offered
    return count


@kernel
def plan_option(
    outlook: Outlook, curve: PumpCurve, fixed: int, variable: int, timetable: Floats
) -> float:
    """The least estimated cost of a scenario with these pumps, penalties included.

    Each hour's row of `timetable` gets the numbers of fixed-speed and variable-speed pumps that
    run, and the speed of the latter.
    """
    hours, (initial, room, closing) = len(outlook.curves), outlook.store_m3
    levels = _LEVELS if room > 0 else 1
    rows = np.empty((hours, outlook.curves.shape[1] + fixed + variable + 2, 5))
    cost, volume = np.full((hours + 1, levels), math.inf), np.zeros((hours + 1, levels))
    came = np.zeros((hours + 1, levels, 2), np.int64)
    cost[0, 0], volume[0, 0] = 0.0, initial
    worth = outlook.shortage_price / 10
    for hour in range(hours):
        count = _choices(outlook, hour, curve, fixed, variable, rows[hour])
        for level in range(levels):
            for c in range(count if cost[hour, level] < math.inf else 0):
                held = volume[hour, level] + rows[hour, c, _GAIN] * (room > 0)
                short = max(-held, 0.0) + (max(closing - held, 0.0) if hour == hours - 1 else 0.0)
                total = cost[hour, level] + rows[hour, c, _COST] + outlook.shortage_price * short
                held = min(max(held, 0.0), room)
                at = int(held / (room + 1e-9) * (levels - 1))
                if total - worth * held < cost[hour + 1, at] - worth * volume[hour + 1, at]:
                    cost[hour + 1, at], volume[hour + 1, at] = total, held
                    came[hour + 1, at, 0], came[hour + 1, at, 1] = level, c
    at = int(np.argmin(cost[hours]))
    least = cost[hours, at]
    if outlook.stops_early and volume[hours, at] > closing:
        least *= closing / volume[hours, at]
    for hour in range(hours - 1, -1, -1):
        at, c = came[hour + 1, at, 0], came[hour + 1, at, 1]
        for k in range(3):
            timetable[hour, k] = rows[hour, c, _FIXED + k]
    return float(least)


@kernel
def price_options(
    outlook: Outlook, curves: Floats, model: Ints, fixed: Ints, variable: Ints
) -> Floats:
    """The cost that `plan_option` gives for each option: a model and its numbers of pumps."""
    costs, timetable = np.empty(len(model)), np.empty((len(outlook.curves), 3))
    for i in range(len(model)):
        costs[i] = plan_option(
            outlook, curve_at(curves, model[i]), fixed[i], variable[i], timetable
        )
    return costs


def finer(curves: Floats, inflow_m3h: Floats, times: int = 3) -> Floats:
    """System curves as `Outlook` holds them, with points put between those that were solved."""
    table = np.dstack([curves[..., :_INFLOW], inflow_m3h])
    table[..., LIFT] = table[..., LIFT].clip(-1e3, 1e3)
    steps = np.arange(times)[:, None] / times
    between = table[:, :-1, None] + steps * np.diff(table, axis=1)[:, :, None]
    return np.ascontiguousarray(between.reshape(len(table), -1, table.shape[2]))
