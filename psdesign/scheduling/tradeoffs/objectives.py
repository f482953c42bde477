"""Measuring a timetable by every objective. docs/trade-offs.md defines them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psdesign.engine.pool import borrowed
from psdesign.inputs.inp.text import InpText, starts_with
from psdesign.inputs.study.objectives import AGEING
from psdesign.jit import Floats
from psdesign.scheduling.day import DayProblem
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.simulation import measures as sums
from psdesign.simulation.measures import Gauges, measure
from psdesign.simulation.run_state import Timetable
from psdesign.units import Units

_TURNOVERS = 4  # of the stored water, after which under 2% of it is the initial water
_WARM_UP_DAYS_RANGE = (2, 14)


def service_pressures(model: ScheduleModel) -> Floats:
    """Each junction's service pressure in m; NaN where it has no min pressure.

    It is the min pressure, or the study's service pressure if that is higher.
    """
    wanted = model.study.keys.schedule.service_pressure or 0.0
    return np.where(np.isfinite(model.min_m), np.maximum(model.min_m, wanted), np.nan)


def warm_up_days(model: ScheduleModel) -> int:
    """The days to simulate before water age is measured: the study's, or enough to settle it."""
    if (days := model.study.keys.schedule.warm_up_days) is not None:
        return days
    stored = sum(float(tank.volume_m3(tank.highest_m)) for tank in model.network.tank_data.values())
    return int(
        np.clip(math.ceil(_TURNOVERS * stored / max(model.supply_m3, 1)), *_WARM_UP_DAYS_RANGE)
    )


def make_pressure_driven(text: InpText, units: Units, service_m: Floats) -> None:
    """Switch the input file to pressure-driven demand, unless it has that already.

    Demand then falls with the square root of pressure below the median service pressure.
    """
    if not starts_with(text.option("OPTIONS", "DEMAND", "MODEL"), "PDA"):
        required = max(float(np.nanmedian(service_m)) if np.isfinite(service_m).any() else 0, 1.0)
        options = {"Demand Model": "PDA", "Minimum Pressure": "0", "Pressure Exponent": "0.5"}
        for name, value in (
            options | {"Required Pressure": f"{required / units.size('pressure'):g}"}
        ).items():
            text.set_option("OPTIONS", name, value)


@dataclass(frozen=True)
class ObjectiveEvaluator:
    """Measures the objectives of one day's timetables. It can be sent to any worker."""

    day: DayProblem
    gauges: Gauges

    @classmethod
    def of(
        cls, model: ScheduleModel, names: Collection[str], service_m: Floats, warm_up: int
    ) -> "ObjectiveEvaluator":
        """A gauge for the objectives `names`, with `warm_up` days before age is measured."""
        text, network = model.text.copy(), model.network
        ageing = any(name in AGEING for name in names)
        if ageing and not starts_with(text.option("OPTIONS", "QUAL"), "AGE"):
            text.set_option("OPTIONS", "Quality", "Age")
            text.drop("QUALITY", lambda _: True)
        if {"pressure", "quality_risk"} & set(names):
            make_pressure_driven(text, network.units, service_m)
        day = first_day(replace(model, text=text))
        with borrowed(day.content, day.encoding) as project:
            outlets = [project.get("getlinknodes", "ii", pump)[1] for pump in day.inputs.pump]
        gauges = Gauges(
            ground=network.elevation_m[: network.junctions] / day.inputs.metres,
            service=service_m / day.inputs.metres,
            outlet=np.array(outlets, np.int64),
            reservoir=np.array(network.reservoirs, np.int64) + 1,
            warm_up_days=warm_up,
            quality_step_s=max(network.times.quality_step_s, 60) if ageing else 0,
        )
        return cls(day, gauges)

    @property
    def effort(self) -> float:
        """The time that one measurement takes, in evaluations of cost alone."""
        step_s = self.gauges.quality_step_s
        return (
            (1 + self.gauges.warm_up_days) * (1.5 + 0.1 * self.day.inputs.step_s / step_s)
            if step_s
            else 1.5
        )

    def measure(self, timetables: Sequence[Timetable]) -> list[dict[str, float]]:
        """Each timetable's objective values, by name. They are NaN where EPANET cannot finish."""
        day, measured = self.day, []
        with borrowed(day.content, day.encoding) as project:
            for timetable in timetables:
                if self.gauges.quality_step_s:
                    project.call("openQ")
                measured.append(
                    self._values(
                        measure(project.address, day.inputs, timetable, day.first, self.gauges),
                        timetable,
                    )
                )
                if self.gauges.quality_step_s:
                    project.call("closeQ")
        return measured

    def _values(self, total: Floats, timetable: Timetable) -> dict[str, float]:
        """The objectives in SI units, to six figures, from the day's sums."""
        hours, metres, on = self.day.hours, self.day.inputs.metres, timetable.speeds > 0
        values = {
            "cost": total[sums.COST],
            "pressure": np.sqrt(total[sums.EXCESS] / hours) * metres,
            "pressure_deficit": round(total[sums.DEFICIT] / hours * metres, 3),
            "tank_deficit": total[sums.TANK_DEFICIT] / hours * metres,
            "switches": (on != np.roll(on, 1, axis=0)).sum(),
            "uniformity": total[sums.UNIFORMITY] / hours,
            "resilience": total[sums.SURPLUS]
            / max(total[sums.AVAILABLE], abs(total[sums.SURPLUS]), 1e-9),
        }
        if self.gauges.quality_step_s:
            values["age"] = total[sums.AGED] / max(total[sums.SUPPLIED], 1e-9)
            values["quality_risk"] = max(1 - total[sums.FRESH] / max(total[sums.WANTED], 1e-9), 0.0)
        return {name: float(f"{value:.6g}") for name, value in values.items()}
