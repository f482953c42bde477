"""The `build-maps` command, and the memory of which network's maps were built last."""

import json
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from psdesign.api.provenance import network_info
from psdesign.design.direct.maps.build import get_maps
from psdesign.design.direct.maps.state_map import StateMap, highest_lift_m
from psdesign.design.direct.output.describe import period_info, system_notices
from psdesign.design.tanks.preparation import prepare
from psdesign.engine.pool import release_projects
from psdesign.errors import InputError
from psdesign.files import write_file
from psdesign.inputs.study.practice import Practice
from psdesign.network.advice import site_warnings
from psdesign.network.sites.layout import Layout, find_layout
from psdesign.network.source import PathLike, Source, open_source, storage
from psdesign.results.common import Notice, notices_of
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
    practice: str | None = None,
    flow_step: float | None = None,
    min_pressure: float | str | None = None,
    suction: str | None = None,
    tanks: str | None = None,
    stations: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> MapsResult:
    """Build and cache the infeasibility maps of a network or study. No catalog is needed.

    An argument that is not None overrides the study.

    Args:
        source: An EPANET .inp file, or a study .toml file that names one.
        maps: The folder that caches the maps.
        practice: "good" to keep the rules of good practice too, or "none".
        flow_step: The step of the grid of flow splits, as a share such as 0.01.
        min_pressure: The least pressure at consumers: in the network's units, or as "20 m".
        suction: "reservoir" to lift from each reservoir's head, or "ground".
        tanks: "closed" to study the network as direct supply, or "open".
        stations: "all" to design every pumping station in the model, boosters too, or "sources".
        jobs: The cores to use; all of them by default.
        scheduler: The address of a Dask scheduler to send the work to.
        progress: Called in this thread with a stage's name, the steps done and the steps in all
            (0 where that is unknown).
        cancel: Set it from any thread to stop. A later call resumes from the parts that were built.

    Returns:
        The maps' file, and each station's setpoint curve or, with storage, its envelope.

    Raises:
        InputError: A file or an argument is wrong.
        CancelledError: `cancel` was set.
    """
    flags = {
        "practice": practice,
        "flow_step": flow_step,
        "min_pressure": min_pressure,
        "suction": suction,
        "tanks": tanks,
        "stations": stations,
    }
    opened = open_source(source, **flags)
    layout = find_layout(opened.network, opened.study)
    build = _envelopes if storage(opened.network, layout) else _splits
    with start_work(jobs, scheduler, progress, cancel) as work:
        try:
            if opened.study.keys.practice == "good":  # its premium needs a design without it
                plain = replace(opened.study, kept_rules=Practice())
                build(replace(opened, study=plain), layout, Path(maps), work)
            result = build(opened, layout, Path(maps), work)
        finally:
            release_projects()
    remember(Path(maps), Path(source), flags)
    return result


def _envelopes(opened: Source, layout: Layout, folder: Path, work: Work) -> MapsResult:
    prepared = prepare(opened.study, opened.network, layout, folder, work)
    envelopes, path, solves = prepared.envelopes, prepared.path, prepared.envelope_solves
    return MapsResult(
        path=path,
        network=network_info(opened),
        reused=not solves,
        hydraulic_solves=solves,
        envelopes=envelopes,
        notices=[
            *notices_of("input", opened.study.warnings),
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

    notices = list(system_notices(system))
    if None in rows.values():
        message = "In some periods no split holds the pressures. `optimise` will say why."
        notices.append(Notice("supply", message))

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
        notices=notices,
    )


def _min_lift_row(state: StateMap) -> int | None:
    """The feasible split that needs the least lift; None where no split is feasible."""
    lifts = np.where(state.points.violation_m <= 0, highest_lift_m(state.points), np.inf)
    return int(lifts.argmin()) if lifts.min() < np.inf else None


def remember(folder: Path, source: Path, flags: dict[str, Any]) -> None:
    """Note the source and flags of the latest maps, for an `optimise` that names no source."""
    last = {"format_version": _LAST_FORMAT, "source": str(source.resolve()), "flags": flags}
    write_file(folder / _LAST, json.dumps(last, indent=1))


def last_source(folder: Path) -> tuple[Path, dict[str, Any]]:
    """The source whose maps were last built in `folder`, and the flags that shaped them."""
    try:
        last = json.loads((folder / _LAST).read_bytes())
        flags = {
            name: last["flags"].get(name)
            for name in ("practice", "flow_step", "min_pressure", "suction", "tanks", "stations")
        }
        return Path(last["source"]), flags
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"No network was given, and no maps have been built in {folder}. Name a network or a "
            "study, or run `psdesign build-maps network.inp` first."
        ) from None
