"""The `optimise` and `evaluate` commands."""

import contextlib
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psdesign.api.advice import design_warnings, price_warnings, require_demand
from psdesign.api.build_maps import last_source, remember
from psdesign.api.provenance import design_assumptions, provenance
from psdesign.api.report import preload_reports, write_reports
from psdesign.api.run_folder import claim_folder, save_run
from psdesign.audit.sense import idle_stations, sense_checks
from psdesign.design.direct.job import Designed, Request, design_direct
from psdesign.design.tanks.job import design_with_storage
from psdesign.design.user_design import user_design
from psdesign.engine.pool import release_projects
from psdesign.errors import InfeasibleError, InputError, some
from psdesign.inputs.study.reader import Study
from psdesign.network.parted_zones import parted_layout
from psdesign.network.sites import Layout, find_layout
from psdesign.network.source import PathLike, Source, open_source, storage
from psdesign.results.design import DesignResult
from psdesign.simulation.direct_system import DirectSystem
from psdesign.station.options import StationOptions, station_options
from psdesign.work import Clock, Progress, Work, start_work


@dataclass(frozen=True)
class _Call:
    catalog: PathLike | None
    out: PathLike
    maps: PathLike
    jobs: int | None
    scheduler: str | None
    report: bool
    sensitivity: bool
    progress: Progress | None
    use_maps: bool = True
    design: Path | None = None


def optimise(
    source: PathLike | None = None,
    *,
    catalog: PathLike | None = None,
    out: PathLike = "results",
    maps: PathLike = "maps",
    method: str | None = None,
    use_maps: bool = True,
    flow_step: float | None = None,
    min_pressure: float | str | None = None,
    suction: str | None = None,
    tanks: str | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    report: bool = True,
    sensitivity: bool = True,
    progress: Progress | None = None,
) -> DesignResult:
    """Design the stations at the least annual cost, and write the run's files to `out`.

    `source` is a network or a study; without one, it is the one whose maps were last built in
    `maps`. An argument that is not None overrides the study. Raises InputError for bad input, and
    InfeasibleError where no design holds in EPANET. Ctrl-C during the search returns the best
    design so far, marked `interrupted`.
    """
    if not use_maps and method not in (None, "pga"):
        raise InputError("--no-maps is for the genetic search. Use it with --method pga.")
    shaping: dict[str, Any] = {
        "flow_step": flow_step,
        "min_pressure": min_pressure,
        "suction": suction,
        "tanks": tanks,
    }
    notes = []
    if source is None:
        source, earlier = last_source(Path(maps))
        shaping = {
            name: earlier[name] if value is None else value for name, value in shaping.items()
        }
        notes.append(
            f"No network was named, so this is for {source.name}, whose maps were built last."
        )
    searching = {"method": method if use_maps else "pga", "seed": seed, "time_limit": time_limit}
    call = _Call(catalog, out, maps, jobs, scheduler, report, sensitivity, progress, use_maps)
    return _design(Path(source), call, shaping, searching, notes)


def evaluate(
    source: PathLike,
    *,
    design: PathLike,
    catalog: PathLike | None = None,
    out: PathLike = "results",
    maps: PathLike = "maps",
    method: str | None = None,
    flow_step: float | None = None,
    min_pressure: float | str | None = None,
    suction: str | None = None,
    tanks: str | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    report: bool = True,
    sensitivity: bool = True,
    progress: Progress | None = None,
) -> DesignResult:
    """Price and check the pumps in the `design` file, run at their best, beside the optimum.

    The other arguments are those of `optimise`.
    """
    shaping = {
        "flow_step": flow_step,
        "min_pressure": min_pressure,
        "suction": suction,
        "tanks": tanks,
    }
    searching = {"method": method, "seed": seed, "time_limit": time_limit}
    call = _Call(
        catalog, out, maps, jobs, scheduler, report, sensitivity, progress, design=Path(design)
    )
    return _design(Path(source), call, shaping, searching, [])


def _design(
    path: Path, call: _Call, shaping: dict[str, Any], searching: dict[str, Any], notes: list[str]
) -> DesignResult:
    started, out = time.time(), Path(call.out)
    with start_work(call.jobs, call.scheduler, call.progress) as work:
        work.tell("Reading")
        source = open_source(path, **shaping, **searching)
        study, catalog = source.study, source.study.read_catalog(call.catalog)
        require_demand(study, source.network)
        layout = find_layout(source.network, study)
        options = station_options(study, catalog, layout.ids)
        own = user_design(call.design, options) if call.design else None
        inputs = [*study.paths, catalog.path, *filter(None, [call.design])]
        claim_folder(out, inputs, "design")
        work.clock = Clock.for_search(study.keys.search.time_limit, started)
        if call.report:
            preload_reports()
        request = Request(Path(call.maps), out, call.use_maps, call.sensitivity, own)
        try:
            designed = _by_its_route(source, layout, options, request, work)
        finally:
            release_projects()
        remember(request.maps, path, shaping)

        result = DesignResult(
            **provenance(source, catalog),
            **designed.fields,
            kind="evaluation" if own else "design",
            method=study.keys.search.method,
            interrupted=work.clock.interrupted,
            assumptions=design_assumptions(source, layout, catalog),
            warnings=[
                *notes,
                *design_warnings(study, catalog, designed.fields["stations"]),
                *designed.warnings,
                *price_warnings(study, source.network, layout, catalog),
                *catalog.warnings,
            ],
        )
        result = _sensible(result, study)
        save_run(out, result, designed.files, inputs)
        if call.report and not result.interrupted:
            write_reports(out, result, work)
    return result


def _by_its_route(
    source: Source, layout: Layout, options: StationOptions, request: Request, work: Work
) -> Designed:
    if storage(source.network, layout):
        return design_with_storage(source, layout, options, request, work)
    designs = []
    if parted := parted_layout(source.network, layout):
        with contextlib.suppress(InfeasibleError, InputError):
            designs.append(_directly(source, parted, options, request, work))
            links = some(source.network.link_ids[link] for link in parted.parted_at)
            designs[0].warnings.append(
                f"The zones on either side of {links} each have their own stations and heads."
            )
    try:
        designs.append(_sharing_demand(source, layout, options, request, work))
    except InfeasibleError:
        if not designs:
            raise
    return min(designs, key=lambda designed: designed.fields["annual_cost"])


def _sharing_demand(
    source: Source, layout: Layout, options: StationOptions, request: Request, work: Work
) -> Designed:
    """Direct supply, with the stations that any link joins sharing their zone's demand."""
    try:
        designed = _directly(source, layout, options, request, work)

    except InfeasibleError as error:
        # Where one-way valves share the demand out, the splits that work may all lie off the grid.
        partitioned = any(
            np.ptp(layout.site_reach[layout.site_zone == z]) for z in range(layout.zones)
        )
        settled = error.status == "infeasible" or work.clock.expired
        if settled or not partitioned or source.study.keys.search.method != "auto":
            raise
        try:
            designed = design_with_storage(source, layout, options, request, work)
        except InfeasibleError:
            raise error from None
        designed.warnings.append(
            "Valves fix how the sources share the demand, so this design was found by simulation, "
            "as with storage."
        )
    return designed


def _directly(
    source: Source, layout: Layout, options: StationOptions, request: Request, work: Work
) -> Designed:
    def confirmed(system: DirectSystem) -> Designed:
        return design_direct(system, options, request, work)

    network, system = source.network, DirectSystem(source.study, source.network, layout)
    try:
        return confirmed(system)
    except InfeasibleError as error:
        throttling = [network.link_ids[k] for k in network.sustained_m if k not in system.held_open]
        if not throttling or error.status == "infeasible" or work.clock.expired:
            raise
        try:
            designed = confirmed(DirectSystem(source.study, network, layout, open_psvs=True))
        except InfeasibleError:
            raise error from None
    designed.warnings.append(
        f"EPANET confirmed no design in which PSV {some(throttling)} throttles. So this "
        "design, and "
        "any proof, keeps the pressure upstream above the setting."
    )
    return designed


def _sensible(result: DesignResult, study: Study) -> DesignResult:
    """The result with the audit's checks of its sense. No result that fails them is given."""
    ordered = [s.id for s in result.stations if result.optimum or study.station(s.id).must_build]
    checks, warnings = list(sense_checks(result, ordered)), list(result.warnings)
    for check in checks:
        if check.passed is False:
            raise InfeasibleError(
                f"The best design found fails the audit, so it is not given. {check.criterion}: "
                f"{check.show(check.value, study.units)} ({check.where}). Allow more time, or try "
                "another --seed."
            )
    if idle := idle_stations(result):
        warnings.insert(
            0,
            f"Station {some(idle)} is built as you asked, but never pumps in any day or case, so "
            "its pumps are sized for no duty. Add a [[case]] that needs it, such as another "
            "station out_of_service, or leave it unbuilt.",
        )
    verification = result.verification.model_copy(
        update={"checks": [*result.verification.checks, *checks]}
    )
    return result.model_copy(update={"verification": verification, "warnings": warnings})
