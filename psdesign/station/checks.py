"""A built station's criteria, judged on a run in EPANET."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from psdesign.hydraulics.checks import FLOW_TOLERANCE, HEAD_TOLERANCE_M, Judge
from psdesign.inputs.pump_model import PumpModel
from psdesign.inputs.study import Study
from psdesign.jit import Flags, Floats
from psdesign.results.common import Check
from psdesign.station.motor import motor_kw, npsh_datum_m
from psdesign.station.pump import Curve, npsh_required_m


class Seen(NamedTuple):
    """A row for each step, and a column for each of the station's pumps."""

    pumps: Sequence[str]
    speed: Floats  # 0 where it is off
    flow_lps: Floats
    shaft_kw: Floats
    inlet_head_m: Floats  # one column
    everyday: Flags  # the steps of a demand day


def npsh_margin_m(study: Study, name: str, model: PumpModel, seen: Seen) -> Floats:
    """NaN where a pump is off, or where the catalog or the study lacks the data."""
    level = study.station(name).pump_elevation
    if not model.npsh or level is None:
        return np.full(seen.speed.shape, np.nan)
    required = np.vectorize(partial(npsh_required_m, Curve.of(model)), otypes=[float])
    available = seen.inlet_head_m - npsh_datum_m(level, study.units.specific_gravity)
    running = seen.speed > 0
    return np.where(
        running, available - required(seen.flow_lps, np.where(running, seen.speed, 1)), np.nan
    )


def flow_checks(
    judge: Judge, name: str, ends: tuple[float, float], flow_lps: Floats, slack_lps: float
) -> Iterator[Check]:
    """`flow_lps` is a column, and NaN where the station does not supply."""
    if ends[0] > 0:
        yield from judge(
            f"{name}: least flow", "flow", "at least", ends[0], flow_lps, slack_lps, [name]
        )
    yield from judge(
        f"{name}: greatest flow", "flow", "at most", ends[1], flow_lps, slack_lps, [name]
    )


def pump_checks(
    judge: Judge, study: Study, name: str, model: PumpModel, seen: Seen
) -> Iterator[Check]:
    rules, pumps = study.keys.pumps, seen.pumps
    speed = np.where(seen.speed > 0, seen.speed, np.nan)
    relative, label = (
        seen.flow_lps / speed / model.best_flow_lps,
        f"{name}: share of best-efficiency flow",
    )
    yield from judge.within(
        f"{label}, allowed", "share", rules.flow_range, relative, FLOW_TOLERANCE, pumps
    )
    daily = np.where(seen.everyday[:, None], relative, np.nan)
    tolerance = FLOW_TOLERANCE if rules.require_preferred else None
    yield from judge.within(
        f"{label}, preferred", "share", rules.preferred_range, daily, tolerance, pumps
    )
    if (speed < 1).any():
        yield from judge(f"{name}: speed", "share", "at least", rules.min_speed, speed, 1e-6, pumps)
    motor, power = (
        motor_kw(model, rules, study.units.specific_gravity),
        np.where(seen.speed > 0, seen.shaft_kw, np.nan),
    )
    yield from judge(
        f"{name}: shaft power for the motor", "power", "at most", motor, power, 0.01 * motor, pumps
    )
    margin = npsh_margin_m(study, name, model, seen)
    yield from judge(
        f"{name}: NPSH margin",
        "length",
        "at least",
        rules.npsh_margin,
        margin,
        HEAD_TOLERANCE_M,
        pumps,
    )
