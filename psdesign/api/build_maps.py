"""The `build-maps` command, and the memory of which network's maps were built last."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from psdesign.api.advice import site_warnings, system_warnings
from psdesign.api.provenance import network_info
from psdesign.design.direct.describe import period_info
from psdesign.design.direct.maps.build import get_maps
from psdesign.design.direct.maps.state_map import StateMap, highest_lift_m
from psdesign.design.tanks.envelope import get_envelopes
from psdesign.design.tanks.reach import reaches
from psdesign.design.tanks.scenario_models import scenario_models
from psdesign.engine.pool import release_projects
from psdesign.errors import InputError
from psdesign.files import write_file
from psdesign.network.sites import Layout, find_layout
from psdesign.network.source import PathLike, Source, open_source, storage
from psdesign.results.inspection import MapsResult
from psdesign.simulation.direct_system import DirectSystem
from psdesign.work import Progress, Work, start_work

_LAST = "last.json"
_LAST_FORMAT = 1
_USUAL_REACH_M = 30  # with no catalog, errors are stated for lifts up to this above the least


def build_maps(
    source: PathLike,
    *,
    maps: PathLike = "maps",
    flow_step: float | None = None,
    min_pressure: float | str | None = None,
    suction: str | None = None,
    tanks: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> MapsResult:
    """Build and cache the infeasibility maps of a network or study. No catalog is needed."""
    flags = {
        "flow_step": flow_step,
        "min_pressure": min_pressure,
        "suction": suction,
        "tanks": tanks,
    }
    opened = open_source(source, **flags)
    layout = find_layout(opened.network, opened.study)
    build = _envelopes if storage(opened.network, layout) else _splits
    with start_work(jobs, scheduler, progress) as work:
        try:
            result = build(opened, layout, Path(maps), work)
        finally:
            release_projects()
    remember(Path(maps), Path(source), flags)
    return result


def _envelopes(opened: Source, layout: Layout, folder: Path, work: Work) -> MapsResult:
    scenarios = scenario_models(opened.study, opened.network, layout)
    reach = reaches(scenarios[0].model.network, layout)
    envelopes, path, solves = get_envelopes(scenarios, reach, layout.ids, folder, work)
    return MapsResult(
        path=path,
        network=network_info(opened),
        reused=not solves,
        hydraulic_solves=solves,
        envelopes=envelopes,
        warnings=[
            *opened.study.warnings,
            *site_warnings(opened.study, opened.network, layout),
        ],
    )


def _splits(opened: Source, layout: Layout, folder: Path, work: Work) -> MapsResult:
    system = DirectSystem(opened.study, opened.network, layout)
    cached = get_maps(system, system.scenarios, folder, work)
    built = cached.maps
    periods = [(s, period) for s in system.scenarios if s.is_day for period in s.periods]
    rows = {index: _min_lift_row(state) for index, state in built.states.items()}
    errors = [
        state.measured_error_m(highest_lift_m(state.points).min() + _USUAL_REACH_M)
        for state in built.states.values()
        if not state.solved.all()
    ]

    def setpoint(state: int, station: int) -> tuple[float, float] | None:
        points, row = built.states[state].points, rows[state]
        return None if row is None else (points.flow_lps[row, station], points.lift_m[row, station])

    return MapsResult(
        path=cached.path,
        network=network_info(opened),
        reused=cached.reused,
        flow_step=1 / built.steps,
        sampled=not built.complete,
        splits=len(built.splits),
        states=len(built.states),
        hydraulic_solves=cached.solves,
        interpolation_error_m=max(errors, default=None),
        periods=[period_info(system.network, *pair) for pair in periods],
        setpoints={
            name: [setpoint(period.state, s) for _, period in periods]
            for s, name in enumerate(system.layout.ids)
        },
        warnings=[
            *system_warnings(system),
            *["In some periods no split holds the pressures. `optimise` will say why."]
            * (None in rows.values()),
        ],
    )


def _min_lift_row(state: StateMap) -> int | None:
    lifts = np.where(state.points.violation_m <= 0, highest_lift_m(state.points), np.inf)
    return int(lifts.argmin()) if lifts.min() < np.inf else None


def remember(folder: Path, source: Path, flags: dict[str, Any]) -> None:
    last = {"format_version": _LAST_FORMAT, "source": str(source.resolve()), "flags": flags}
    write_file(folder / _LAST, json.dumps(last, indent=1))


def last_source(folder: Path) -> tuple[Path, dict[str, Any]]:
    """The source whose maps were last built in `folder`, and the flags that shaped them."""
    try:
        last = json.loads((folder / _LAST).read_bytes())
        flags = {
            name: last["flags"].get(name)
            for name in ("flow_step", "min_pressure", "suction", "tanks")
        }
        return Path(last["source"]), flags
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"No network was given, and no maps have been built in {folder}. Name a network or a "
            "study, or run `psdesign build-maps network.inp` first."
        ) from None
