"""A pump's motor and branch, and the suction head that it has."""

import math
from dataclasses import replace

from psdesign.inputs.study.keys import PumpsKeys
from psdesign.inputs.study.reader import Study
from psdesign.pumps.model import PumpModel
from psdesign.pumps.mounting import LoadCurve, Mounting
from psdesign.station.bill import nominal_diameter
from psdesign.units import HORSEPOWER_KW

_IEC_KW = (
    0.37, 0.55, 0.75, 1.1, 1.5, 2.2, 3, 4, 5.5, 7.5, 11, 15, 18.5, 22, 30, 37, 45, 55, 75, 90, 110,
    132, 160, 200, 250, 315, 355, 400, 450, 500, 560, 630, 710, 800, 900, 1000,
)  # fmt: skip
_NEMA_HP = (
    0.5, 0.75, 1, 1.5, 2, 3, 5, 7.5, 10, 15, 20, 25, 30, 40, 50, 60, 75, 100, 125, 150, 200, 250,
    300, 350, 400, 450, 500, 600, 700, 800, 900, 1000, 1250, 1500,
)  # fmt: skip
_SIZES_KW = {"iec": _IEC_KW, "nema": tuple(hp * HORSEPOWER_KW for hp in _NEMA_HP)}
_RISER_FRICTION = 0.02  # the Darcy factor of a steel riser in service
_VAPOUR_HEAD_M = 0.24  # water at 20 °C


def motor_kw(model: PumpModel, pumps: PumpsKeys, specific_gravity: float) -> float:
    """The smallest standard motor that covers the flow range with the margin.

    Above the standard sizes, the power is rounded up to 100 kW.
    """
    needed = model.max_shaft_kw(pumps.flow_range, specific_gravity) * (1 + pumps.motor_margin)
    standard = (size for size in _SIZES_KW[pumps.motor_sizes] if size >= needed)
    return float(next(standard, 100 * math.ceil(needed / 100)))


def mounted(model: PumpModel, study: Study, riser_m: float | None = None) -> PumpModel:
    """The model with its motor, and a branch that is sized for its greatest allowed flow.

    Today's pumps get no loss of ours, since their pipework is in the user's model or its curves.
    A pump in a well also loses the friction of its riser.
    """
    pumps, costs = study.keys.pumps, study.keys.costs
    has_losses = costs.pipework_factor > 0 and not model.owned
    branch_mm = nominal_diameter(model.top_flow_lps(pumps.flow_range), costs.pipework.max_velocity)
    riser_loss = _RISER_FRICTION * 1000 * (riser_m or 0.0) / branch_mm
    rating_kw, motors = motor_kw(model, pumps, study.units.specific_gravity), pumps.motor_efficiency
    mounting = Mounting(
        rating_kw,
        LoadCurve.constant(motors.best) if model.owned else motors.of_size(rating_kw),
        pumps.drive_efficiency,
        branch_mm,
        costs.pipework.loss_coefficient + riser_loss if has_losses else 0.0,
        riser_m,
        motors.best,
    )
    return replace(model, mounting=mounting)


def air_head_m(elevation_m: float, specific_gravity: float) -> float:
    """The pressure of the standard atmosphere, as a head of the liquid."""
    return float(10.332 * max(0.0, 1 - 2.25577e-5 * elevation_m) ** 5.25588 / specific_gravity)


def vapour_head_m(specific_gravity: float) -> float:
    return _VAPOUR_HEAD_M / specific_gravity


def npsh_datum_m(pump_elevation_m: float, specific_gravity: float) -> float:
    """Available NPSH is the head at the inlet less this level.

    >>> round(npsh_datum_m(0, 1), 2)
    -10.09
    """
    air_m = air_head_m(pump_elevation_m, specific_gravity)
    return pump_elevation_m - air_m + vapour_head_m(specific_gravity)


def min_suction_datum_m(study: Study, station: str) -> float:
    """A station's NPSH datum plus the margin; −∞ if the study gives no pump elevation."""
    level = study.station(station).pump_elevation
    if level is None:
        return -math.inf
    return npsh_datum_m(level, study.units.specific_gravity) + study.npsh_margin_m
