"""A station's electrical loads, and first sizes for its supply and its standby generator."""

from collections.abc import Iterator, Sequence

import numpy as np

from psdesign.results.duties import Electrical, Load
from psdesign.station.groups import PumpGroup

_POWER_FACTOR, _DRIVE_POWER_FACTOR = 0.85, 0.95
_ANCILLARY_KW = 2.0  # an allowance for controls, lights and frost heating
_STARTING = 3.0  # times its running kVA, for a motor on a soft starter
_GENERATOR_LOAD = 0.8  # of its rating, for long running


def electrical(groups: Sequence[PumpGroup]) -> Electrical:
    """With every duty motor at its rating.

    The generator carries that for long, and starts the largest fixed-speed motor last.
    """
    ancillaries = Load(
        item="Controls, lights and heating", duty=1, standby=0, rated_kw=_ANCILLARY_KW,
        input_kw=_ANCILLARY_KW, kva=_ANCILLARY_KW / _POWER_FACTOR,
    )  # fmt: skip
    loads = [*(load for group in groups for load in _motors(group)), ancillaries]
    supply_kva = sum(load.duty * load.kva for load in loads)
    largest_kva = max((load.kva for load in loads if load.starter == "soft starter"), default=0.0)
    return Electrical(
        loads=loads,
        input_kw=sum(load.duty * load.input_kw for load in loads),
        supply_kva=supply_kva,
        generator_kva=max(supply_kva / _GENERATOR_LOAD, supply_kva + (_STARTING - 1) * largest_kva),
    )


def _motors(group: PumpGroup) -> Iterator[Load]:
    """Its fixed-speed pumps, and its variable-speed ones. A standby has a drive if any pump has."""
    mounting, full = group.model.mounting, np.array(1.0)
    for has_drive, count in ((False, group.fixed), (True, group.variable)):
        if count:
            efficiency = mounting.motor.at(full) * (mounting.drive.at(full) if has_drive else 1.0)
            input_kw = mounting.motor_kw / float(efficiency)
            yield Load(
                item=group.model.title,
                duty=count,
                standby=group.standby if has_drive or not group.variable else 0,
                rated_kw=mounting.motor_kw,
                input_kw=input_kw,
                kva=input_kw / (_DRIVE_POWER_FACTOR if has_drive else _POWER_FACTOR),
                starter="drive" if has_drive else "soft starter",
            )
