"""From runs in EPANET to the records of result.json, and to words."""

import json
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from psdesign.errors import some
from psdesign.hydraulics.checks import HEAD_TOLERANCE_M
from psdesign.hydraulics.engine import epanet_version
from psdesign.hydraulics.stepping import Plan
from psdesign.jit import Floats, Ints
from psdesign.results.common import Check, TankLevels, Verification
from psdesign.results.schedule import OwnControls, PumpRun, PumpSchedule
from psdesign.schedule.bands import TOUCH_M
from psdesign.schedule.levelling import levelled_cost, starved_reservoirs, stored_m3
from psdesign.schedule.rigging import CUT_OFF_M
from psdesign.schedule.run import Run
from psdesign.schedule.switching import pump_switching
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


def speeds_seen(run: Run) -> Floats:
    """Every pump's speed in each step but the closing one."""
    pumps = len(run.model.tariffs)
    return np.where(run.power_kw > 0, run.trace.setting[:, :pumps], 0.0)[:-1]


def starts_seen(run: Run) -> list[int]:
    speeds, repeats = speeds_seen(run), run.model.duration_s == DAY_S
    return [
        pump_switching(run.trace.time_s, own, repeats)[0] if len(own) else 0 for own in speeds.T
    ]


def own_plan(run: Run, names: Sequence[str]) -> Plan | None:
    """When these pumps were on, as a start for the search."""
    columns = [list(run.model.tariffs).index(name) for name in names]
    return (
        Plan(run.trace.time_s, (speeds_seen(run)[:, columns] > 0).astype(float))
        if run.trace.complete
        else None
    )


def tank_levels(run: Run) -> list[TankLevels]:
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


def verification(
    runs: dict[str, Run], checks: list[Check], stated_kwh: float, days: Sequence[Run]
) -> Verification:
    """`runs` are by the names of their files."""
    first, lowest = next(iter(runs.values())), [run.lowest_pressures() for run in days]
    return Verification(
        epanet_version=epanet_version(),
        files={run.name: file for file, run in runs.items()},
        passed=all(check.passed is not False for check in checks),
        min_pressure_margin_m=min(
            (m for run in runs.values() if (m := run.margin_m) is not None), default=None
        ),
        stated_shaft_kwh=stated_kwh,
        epanet_shaft_kwh=float(first.trace.kwh()[: len(first.model.tariffs)].sum()),
        checks=checks,
        lowest_pressure_m={node: min(own[node] for own in lowest) for node in lowest[0]},
    )


def schedule_fields(run: Run) -> dict[str, Any]:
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


def serves(run: Run) -> bool:
    """Whether every consumer had water throughout, so that the run's cost means something."""
    consumers = run.model.network.consumers[: run.pressure_m.shape[1]]
    return run.trace.complete and bool((run.pressure_m[:, consumers] > -CUT_OFF_M).all())


def own_controls(own: Run, run: Run) -> OwnControls:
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


def faults(run: Run, checks: Sequence[Check] | None = None) -> list[str]:
    """Each criterion that a run breaks, as a clause that names the place and the hour."""
    model, units = run.model, run.model.network.units
    bottoms = {
        name: t.lowest_m
        for name, t in zip(run.tanks, model.network.tank_data.values(), strict=True)
    }
    failures = [check for check in checks or run.checks if check.passed is False]
    clauses = run.emptied() if failures else []

    for check in failures:
        name, _, moment = check.where.partition(", ")
        value, limit = check.show(check.value, units), check.show(check.limit, units)
        if check.criterion == "Steps that do not balance":
            bad = np.append(run.trace.time_s[~run.trace.balanced], run.trace.time_s[-1])[0]
            stuck = "gets stuck, as tanks or valves open and shut,"
            clauses.append(
                f"EPANET {'cannot balance it' if run.trace.complete else stuck} at "
                f"{model.when(int(bad))}"
            )
        elif check.criterion == "Cut off from supply":
            clauses.append(f"junction {name} is cut off from supply at {moment}")
        elif check.criterion == "Closing tank level":
            began = check.limit == model.bands.initial_m[run.tanks.index(name)]
            clauses.append(
                f"tank {name} ends {units.show(check.limit - check.value, 'length', 2)} lower than "
                f"{'it began' if began else f'its end level of {limit}'}, at "
                f"{moment.removesuffix(', the end')}"
            )
        elif check.criterion == "Water from an empty tank":
            clauses.append(f"EPANET draws {value} of the demand from tank {name} while it is empty")
        elif check.criterion == "Tank level" and check.value < bottoms.get(name, 0) + TOUCH_M / 2:
            continue  # it runs dry
        elif check.value > -CUT_OFF_M:
            place = (
                "junction "
                if check.kind == "pressure"
                else "tank "
                if check.criterion == "Tank level"
                else ""
            )
            what = (
                check.criterion.rpartition(": ")[2]
                .lower()
                .removeprefix("least ")
                .removeprefix("greatest ")
                .removeprefix("tank ")
            )
            clauses.append(
                f"{what} is {value} at {place}{check.where}, and must be {check.sense} {limit}"
            )
    return clauses


def fine_step_warnings(run: Run) -> list[str]:
    """Run it again in short steps, and say so if it then fails."""
    found = faults(Run(run.model, run.plan, run.name, step_s=_FINE_STEP_S))
    return [
        f"{FINE_STEP} {'; '.join(found[:3])}. The schedule leans on the model's longer step: set "
        "Hydraulic Timestep to 0:05 under [TIMES], and plan again."
    ] * bool(found)


def spill_warnings(runs: dict[str, Run]) -> list[str]:
    """`runs` are by the names of their files."""
    return [
        f"{SPILL}{file}, tank {tank} overflows by {volume:,.0f} m³ a day. To forbid that, "
        "give it a "
        "max_level under [[tank]]."
        for file, run in runs.items()
        for tank, volume in run.spilled_m3().items()
    ]


def explain(run: Run, checks: Sequence[Check] | None = None) -> str:
    """What is wrong with the nearest miss, and what might cure it."""
    found = "; ".join(faults(run, checks)[:5]) or "a limit is broken by a hair"
    return f"In the nearest miss, {found}. {_pressure_cure(run)}{_level_cure(run)}"


def _pressure_cure(run: Run) -> str:
    model = run.model
    short = np.flatnonzero(run.pressure_m.min(axis=0) < model.least_m - HEAD_TOLERANCE_M)
    if not (serves(run) and 0 < len(short) <= max(3, 0.05 * np.isfinite(model.least_m).sum())):
        return ""
    names = [model.network.node_ids[node] for node in short]
    listed = json.dumps([*model.study.keys.ignore_junctions, *names[:200]], ensure_ascii=False)
    return (
        f"Junction {some(names)} falls short of its pressure. If no pump can mend that, put this "
        f"line at the top of a study: ignore_junctions = {listed}. "
    )


def _level_cure(run: Run) -> str:
    """Where all that fails is the tanks' closing levels."""
    if {check.criterion for check in run.failures} != {"Closing tank level"}:
        return ""
    model, closing = run.model, run.level_m[-1]
    reached = np.floor(100 * closing / model.study.units.size("length")) / 100
    levels = [
        f"{reached[i]:g} for {run.tanks[i]}"
        for i in np.flatnonzero(closing < model.bands.end_m - TOUCH_M / 2)
    ]
    lack = -stored_m3(run).sum() / max(model.supply_m3 * model.days, 1)
    return f"The supply falls {lack:.0%} short of the demand. " * bool(lack >= 0.01) + (
        f"If the tanks may end lower, give end_level under [[tank]]: {some(levels, 8)}. "
    )
