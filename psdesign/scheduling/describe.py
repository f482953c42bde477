"""From runs in EPANET to the records of result.json, and to words."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from psdesign.audit.criteria import CUT_OFF_M
from psdesign.audit.failures import daily_overflows_m3, describe_failures
from psdesign.jit import Floats, Ints
from psdesign.results.common import TankLevels
from psdesign.results.schedule import OwnControls, PumpRun, PumpSchedule
from psdesign.scheduling.levelling import levelled_cost, starved_reservoirs
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.scheduling.switching import pump_switching
from psdesign.simulation.stepping import Timetable
from psdesign.units import DAY_S

FINE_STEP, SPILL = "At a five-minute step", "Water is lost: in "
_FINE_STEP_S = 300


def pump_runs(edges_s: Ints, speeds: Floats) -> list[PumpRun]:
    runs, row = [], 0
    for speed, alike in groupby(speeds.round(8).tolist()):
        first, row = row, row + len(list(alike))
        if speed > 0:
            runs.append(PumpRun(start_s=edges_s[first], end_s=edges_s[row], speed=speed))
    return runs


def speeds_seen(run: SimulatedRun) -> Floats:
    """Every pump's speed in each step but the closing one."""
    return np.where(run.power_kw > 0, run.trace.speed(run.model.tariffs), 0.0)[:-1]


def starts_seen(run: SimulatedRun) -> list[int]:
    speeds, repeats = speeds_seen(run), run.model.duration_s == DAY_S
    return [
        pump_switching(run.trace.time_s, own, repeats)[0] if len(own) else 0 for own in speeds.T
    ]


def timetable_of_controls(run: SimulatedRun, names: Sequence[str]) -> Timetable | None:
    """When these pumps were on, as a start for the search."""
    columns = [list(run.model.tariffs).index(name) for name in names]
    return (
        Timetable(run.trace.time_s, (speeds_seen(run)[:, columns] > 0).astype(float))
        if run.trace.complete
        else None
    )


def tank_levels(run: SimulatedRun) -> list[TankLevels]:
    bands, tanks = run.model.bands, run.model.network.tank_data.values()
    return [
        TankLevels(
            id=name,
            scenario=run.name,
            least_m=max(bands.low_m[i], tank.lowest_m),
            greatest_m=min(bands.high_m[i], tank.highest_m),
            time_s=run.trace.time_s.tolist(),
            level_m=run.level_m[:, i].round(4).tolist(),
        )
        for i, (name, tank) in enumerate(zip(run.tanks, tanks, strict=True))
    ]


def schedule_fields(run: SimulatedRun) -> dict[str, Any]:
    """The fields of a ScheduleResult that follow from one run."""
    model, speeds, starts = run.model, speeds_seen(run), starts_seen(run)
    groups, kwh = {pump.id: pump.group for pump in model.pumps}, run.hours @ run.power_kw
    lowest = run.pressure_m[:, np.isfinite(model.least_m)].min(axis=1, initial=np.inf)
    return {
        "daily_cost": run.daily_cost,
        "daily_energy_cost": run.energy_costs.sum() / model.days,
        "demand_charge": model.demand_charge * run.peak_kw,
        "levelled_daily_cost": levelled_cost(run),
        "daily_kwh": kwh.sum() / model.days,
        "peak_kw": run.peak_kw,
        "starts": sum(starts),
        "days": model.days,
        "clock_start_s": model.clock_s,
        "pumps": [
            PumpSchedule(
                id=name,
                scheduled=name in groups,
                group=groups.get(name),
                starts=starts[p],
                hours=run.hours[:-1] @ (speeds[:, p] > 0),
                kwh=kwh[p],
                cost=run.energy_costs[p],
                runs=pump_runs(run.trace.time_s, speeds[:, p]),
                prices=run.price[:, p].tolist(),
                power_kw=run.power_kw[:, p].round(4).tolist(),
            )
            for p, name in enumerate(model.tariffs)
        ],
        "tanks": tank_levels(run),
        "time_s": run.trace.time_s.tolist(),
        "lowest_pressure_m": [round(p, 3) if np.isfinite(p) else None for p in lowest.tolist()],
    }


def serves(run: SimulatedRun) -> bool:
    """Whether every consumer had water throughout, so that the run's cost means something."""
    consumers = run.model.network.consumers[: run.pressure_m.shape[1]]
    return run.trace.complete and bool((run.pressure_m[:, consumers] > -CUT_OFF_M).all())


def own_controls(own: SimulatedRun, run: SimulatedRun) -> OwnControls:
    theirs, ours = levelled_cost(own) if serves(own) else None, levelled_cost(run)
    alike = theirs is not None and ours is not None and not starved_reservoirs(own, run)
    return OwnControls(
        daily_cost=own.daily_cost,
        levelled_daily_cost=theirs,
        saving=(theirs or 0) - (ours or 0) if alike else None,
        starts=sum(starts_seen(own)),
        end_level_m=dict(zip(own.tanks, own.level_m[-1].round(4).tolist(), strict=True)),
        failures=faults(own),
    )


def faults(run: SimulatedRun, ignoring: Sequence[str] = ()) -> list[str]:
    """Each criterion that a run breaks, but those whose codes are in `ignoring`."""
    return describe_failures(run.audit, run.model.network.units, ignoring)


def fine_step_warnings(run: SimulatedRun) -> list[str]:
    """Run it again in short steps, and say so if it then fails."""
    found = faults(SimulatedRun(run.model, run.timetable, run.name, step_s=_FINE_STEP_S))
    return [
        f"{FINE_STEP} {'; '.join(found[:3])}. The schedule leans on the model's longer step: set "
        "Hydraulic Timestep to 0:05 under [TIMES], and plan again."
    ] * bool(found)


def spill_warnings(runs: dict[str, SimulatedRun]) -> list[str]:
    """`runs` are by the names of their files."""
    return [
        f"{SPILL}{file}, tank {tank} overflows by {volume:,.0f} m³ a day. To forbid that, "
        "give it a "
        "max_level under [[tank]]."
        for file, run in runs.items()
        for tank, volume in daily_overflows_m3(run.audit).items()
    ]
