"""The cost and the violation of a recorded run under level controls.

The limits are those that the audit will check, a little tightened: level controls never repeat
exactly, so a run that only just keeps a limit would break it on another day, or in EPANET 2.2.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psdesign.audit.criteria import CUT_OFF_M, MAX_STARTS_AN_HOUR
from psdesign.audit.physics import WATER_TOLERANCE
from psdesign.audit.simulation import IDLE_LPS
from psdesign.jit import Flags, Floats, Ints
from psdesign.network.sites.deliveries import delivery_links
from psdesign.scheduling.levelling import Leveller
from psdesign.scheduling.model import DEFAULT_MAX_STARTS, ScheduleModel
from psdesign.simulation.recording import Recording
from psdesign.simulation.run_state import HOPELESS
from psdesign.units import DAY_S, HOUR_S

PRESSURE_MARGIN_M = 0.05
_LEVEL_MARGIN = 0.02  # of a tank's range, above the level that it must keep
_TIGHTENING = 0.5  # of what the audit allows a tank to fall, or EPANET to make up
_USUAL_MAX_STARTS = DEFAULT_MAX_STARTS - 3  # which leaves room for other demands
_CLOSED_BALANCE = 0.004  # a run whose cost needs less levelling than this may end there


class Score(NamedTuple):
    """One unit of violation is 10 m of pressure, a tenth of a tank, or a pump that is far off."""

    violation: float
    daily_cost: float  # levelled
    water_cost: float = 0.0  # the part of that which is not for electricity
    levelling: float = 0.0  # the share of the cost that levelling added
    demand_charge: float = 0.0  # a part of the daily cost


def score(model: ScheduleModel, steps: Recording, leveller: Leveller, alive: bool) -> Score:
    """Judge the steps after settling. `alive` is false where the run gave up early."""
    if not alive:
        return Score(HOPELESS * (2 - steps.time_s[-1:].sum() / model.duration_s), np.inf)
    violation = (
        min(float((~steps.balanced).sum()), 5.0)
        + _pressure_violation(model, steps)
        + _tank_violation(model, steps)
        + _pump_violation(model, steps)
        + _delivery_violation(model, steps)
    )
    return _priced(model, steps, leveller)._replace(violation=violation)


def _priced(model: ScheduleModel, steps: Recording, leveller: Leveller) -> Score:
    hours = np.diff(steps.time_s, append=steps.time_s[-1]) / HOUR_S
    span_s = int(steps.time_s[0]), int(steps.time_s[-1])
    electric_kw, days = model.electric_kw(steps.power), max(hours.sum() / 24, 1e-9)
    energy_costs = hours @ (electric_kw * model.prices_at(steps.time_s))
    meters = steps.flow[:, len(model.pumps) : len(model.pumps) + len(model.meters)]
    water_costs = hours @ meters.clip(0) * [m.price for m in model.meters] * HOUR_S / 1000
    gained_m3 = leveller.gained_m3(steps.tank_head)
    outlets = [*model.outlet_nodes(), *(meter.outlet for meter in model.meters)]
    factors = leveller.factors(outlets, gained_m3, *span_s)
    costs = np.append(energy_costs, water_costs)
    levelled = costs * np.nan_to_num(factors, nan=2.0) / days
    levelling = np.abs(levelled - costs / days).sum() / max(np.abs(levelled).sum(), 1e-9)
    charge = model.demand_charge * model.peaks_kw(electric_kw[hours > 0]).sum()
    return Score(
        0.0, levelled.sum() + charge, levelled[len(energy_costs) :].sum(), levelling, charge
    )


def best_ending(
    model: ScheduleModel, steps: Recording, leveller: Leveller, ends_s: Sequence[int]
) -> tuple[int, Score]:
    """Where to end the exported run, among `ends_s`, and its score over that run.

    `steps` must keep every limit. The end is the first at which the tanks hold about what they
    held after settling, so that the cost needs little levelling; or else the nearest to that.
    """
    endings = []
    for end_s in ends_s:
        part = steps.rows(0, int(np.searchsorted(steps.time_s, end_s, side="right")))
        if not falling_tanks(model, part).any():
            endings.append((end_s, _priced(model, part, leveller)))
            if endings[-1][1].levelling < _CLOSED_BALANCE:
                break
    return min(endings, key=lambda ending: ending[1].levelling)


def pressure_shortfall_m(model: ScheduleModel, steps: Recording) -> Floats:
    """How far each junction fell under its limit, or under the search's margin above that."""
    consumers = model.network.consumers[: len(model.min_m)]
    limit_m = np.max([model.min_m, model.suction_m, np.where(consumers, -CUT_OFF_M, -np.inf)], 0)
    return np.asarray((limit_m + PRESSURE_MARGIN_M - steps.lowest_head).clip(0))


def _pressure_violation(model: ScheduleModel, steps: Recording) -> float:
    excess_m = (steps.highest_head + PRESSURE_MARGIN_M - model.max_m).clip(0)
    wrong_m = np.maximum(pressure_shortfall_m(model, steps), excess_m)
    # The worst junction leads, and the others show which of two such runs is nearer.
    return float(np.log1p(wrong_m.max(initial=0) / 10) + np.log1p(wrong_m.clip(max=10).sum() / 100))


def _ranges_m(model: ScheduleModel) -> Floats:
    return np.array([tank.range_m for tank in model.network.tank_data.values()])


def falls(model: ScheduleModel, steps: Recording) -> Floats:
    """By what share of its range each tank lies lower in the run's second half than in its first.

    Both its lowest and its highest level must have dropped. It is 0 for a run too short to tell.
    """
    time_s, level_m = steps.time_s, steps.tank_head
    days = (time_s[-1] - time_s[0]) // DAY_S
    if not model.settle_s or days < max(7, 2 * model.cycle_days):
        return np.zeros(level_m.shape[1])
    middle_s = time_s[0] + (days + 1) // 2 * DAY_S
    early, late = level_m[time_s <= middle_s], level_m[time_s >= middle_s]
    drop_m = np.minimum(early.min(axis=0) - late.min(axis=0), early.max(axis=0) - late.max(axis=0))
    return np.asarray(drop_m / _ranges_m(model))


def falling_tanks(model: ScheduleModel, steps: Recording) -> Flags:
    """The tanks that are still falling, and are not allowed to."""
    return falls(model, steps) > _TIGHTENING * model.bands.max_fall


def level_shortfall(model: ScheduleModel, steps: Recording) -> Floats:
    """How far each tank is under its least level or the margin, [step, tank], in its range."""
    range_m, bands = _ranges_m(model), model.bands
    low_m = bands.low_m + _LEVEL_MARGIN * range_m if model.settle_s else bands.low_m
    return np.asarray((low_m - steps.tank_head).clip(0) / range_m)


def _tank_violation(model: ScheduleModel, steps: Recording) -> float:
    range_m, bands, level_m = _ranges_m(model), model.bands, steps.tank_head
    lengths_s = np.diff(steps.time_s, append=steps.time_s[-1])
    outside = level_shortfall(model, steps) + (level_m - bands.high_m).clip(0) / range_m
    # An empty tank hides how far it would have fallen, so the time that it spends there counts.
    share_of_time = lengths_s @ (outside > 0) / max(lengths_s.sum(), 1)
    day_ends = level_m[steps.time_s % DAY_S == 0] if model.settle_s else level_m[-1:]
    short = ((bands.end_m - day_ends).clip(0) / range_m).max(axis=0, initial=0)
    fallen = falls(model, steps) * falling_tanks(model, steps)
    wrong = 10 * (outside.max(axis=0) + share_of_time + short + fallen).sum()
    return float(wrong + _water_violation(model, steps, lengths_s))


def _water_violation(model: ScheduleModel, steps: Recording, lengths_s: Ints) -> float:
    """For water that EPANET makes up in an empty tank, or loses in a full one."""
    violation, allowed_m3 = 0.0, _TIGHTENING * WATER_TOLERANCE * max(model.supply_m3, 1.0)
    for i, tank in enumerate(model.network.tank_data.values()):
        level_m, inflow_m3s = steps.tank_head[:, i], steps.tank_inflow[:-1, i] / 1000
        if tank.lowest_m + 0.01 < level_m.min() and level_m.max() < tank.highest_m - 0.01:
            continue
        gap_m3 = np.diff(tank.volume_m3(level_m)) - inflow_m3s * lengths_s[:-1]
        gap_m3 = gap_m3.clip(0) if tank.overflows else np.abs(gap_m3)
        rounding_m3 = np.abs(inflow_m3s) * (1.5 + 3e-4 * lengths_s[:-1])
        daily_m3 = np.bincount(steps.time_s[:-1] // DAY_S, (gap_m3 - rounding_m3).clip(0))
        violation += 0.1 * np.log(max(daily_m3.max(initial=0) / allowed_m3, 1.0))
    return violation


def _pump_violation(model: ScheduleModel, steps: Recording) -> float:
    violation, count = 0.0, len(model.pumps)
    for p, pump in enumerate(model.pumps):
        on = steps.speed[:, p] > 0
        if not on.any():
            continue
        speed, flow_lps = steps.speed[on, p] / pump.top_speed, steps.flow[on, p]
        min_lps = np.maximum(speed * pump.scaled_lps[0], pump.flow_lps[0])
        max_lps = np.minimum(speed * pump.scaled_lps[1], pump.flow_lps[1])
        off_range = np.maximum(1 - flow_lps / min_lps, flow_lps / max_lps - 1).clip(0, 1)
        violation += off_range.max() + off_range.mean()
        if pump.model and pump.model.has_npsh:
            required_m = speed**2 * pump.model.npsh_required_m(flow_lps / speed)
            lack_m = required_m - (steps.head[on, p] - pump.npsh_datum_m)
            violation += np.clip(lack_m.max() / 10, 0, 1)
        violation += _switching_violation(model, steps.time_s, on)
    lengths_s = np.diff(steps.time_s, append=steps.time_s[-1])
    for m, meter in enumerate(model.meters, count):
        if meter.min_mean_lps:
            mean_lps = lengths_s @ steps.flow[:, m] / lengths_s.sum()
            violation += 10 * max(1 - mean_lps / meter.min_mean_lps, 0)
        if len(flow_lps := steps.flow[steps.flow[:, m] > IDLE_LPS, m]):
            violation += max(
                meter.min_lps / flow_lps.min() - 1, 1 - meter.max_lps / flow_lps.max(), 0
            )
    return float(violation)


def _delivery_violation(model: ScheduleModel, steps: Recording) -> float:
    """For each delivery, by the day on which it got least."""
    links, weights = delivery_links(model.deliveries)
    inflows_lps = weights @ steps.flow[:-1, steps.flow.shape[1] - len(links) :].T
    days, violation = (steps.time_s[:-1] - steps.time_s[0]) // DAY_S, 0.0
    for delivery, inflow_lps in zip(model.deliveries, inflows_lps, strict=True):
        least_m3 = np.bincount(days, inflow_lps * np.diff(steps.time_s), 1).min() / 1000
        violation += 10 * max(1 - least_m3 / delivery.volume_m3, 0.0)
    return violation


def _switching_violation(model: ScheduleModel, time_s: Ints, on: Flags) -> float:
    """For too many starts in a day or an hour, and runs or rests that are too short."""
    changes = 1 + np.flatnonzero(on[1:] != on[:-1])
    starts_s, limits = time_s[changes[on[changes]]], model.switching
    if not len(starts_s):
        return 0.0
    max_starts = model.study.keys.schedule.max_starts
    max_starts = _USUAL_MAX_STARTS if max_starts is None else max_starts
    excess = max(np.bincount(starts_s // DAY_S).max() - max_starts, 0)
    excess += (starts_s[MAX_STARTS_AN_HOUR:] - starts_s[:-MAX_STARTS_AN_HOUR] < HOUR_S).any()
    hours, is_run = np.diff(time_s[changes]) / HOUR_S, on[changes[:-1]]
    lack_h = np.where(is_run, limits.min_run_hours, limits.min_rest_hours) - hours
    return float(0.1 * min(excess, 20) + lack_h.max(initial=0))
