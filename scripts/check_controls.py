"""Checks a design's level controls on a separate run of their file."""

from pathlib import Path
from typing import NamedTuple

from epanet_run import run_epanet

import psdesign


class Found(NamedTuple):
    """What a run shows after settling. Places that the result holds to less get those limits."""

    pressure_margin_m: float  # the least of any consumer
    dry_tanks: list[str]
    energy_error: float  # a share of the stated energy

    @property
    def holds(self) -> bool:
        return (
            self.pressure_margin_m > -0.1 and not self.dry_tanks and abs(self.energy_error) < 0.02
        )


def check_controls(
    result: psdesign.DesignResult, folder: Path, version: float, least_m: dict | None = None
) -> Found:
    """For a design with one demand day. `least_m` has the study's limits that are not 20 m."""
    storage, controls = result.storage, result.storage.controls
    run = run_epanet(folder / controls.file, version).after(24 * controls.settling_days)
    limits = dict.fromkeys(run.consumers, 20.0) | (least_m or {})
    limits |= {held.id: held.min_pressure_m for held in storage.held if held.kind == "pressure"}
    excused = {held.id for held in storage.held if held.kind == "may run dry"}
    bottoms = {tank.id: tank.least_m for tank in storage.tanks if tank.id not in excused}
    daily_kwh = run.kwh / (controls.days - controls.settling_days)
    return Found(
        min(run.pressure[name].min() - limit for name, limit in limits.items()),
        [name for name, bottom in bottoms.items() if run.pressure[name].min() < bottom - 1e-3],
        365 * daily_kwh / controls.annual_shaft_kwh - 1 if controls.annual_shaft_kwh else daily_kwh,
    )
