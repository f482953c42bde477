"""The `schedule` command."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from psdesign.api.report import preload_reports, write_reports
from psdesign.api.run_folder import claim_folder, save_run
from psdesign.engine.pool import release_projects
from psdesign.errors import InputError
from psdesign.network.source import PathLike, Source, open_source
from psdesign.results.schedule import ScheduleResult
from psdesign.scheduling.job import ScheduleJob
from psdesign.work import Clock, Progress, start_work


def schedule(
    source: PathLike,
    *,
    out: PathLike = "results",
    method: str | None = None,
    days: int | None = None,
    objectives: str | Sequence[str] | None = None,
    encoding: str | None = None,
    warm_up_days: int | None = None,
    evaluations: int | None = None,
    min_pressure: float | str | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> ScheduleResult:
    """Plan the running of a network's existing pumps, and write the run's files to `out`.

    With other `objectives` than cost it traces their front, and ranks it. An argument that is not
    None overrides the study. Raises InputError for bad input, and InfeasibleError where no schedule
    was found that holds in EPANET. Ctrl-C during the search returns the best schedule so far,
    marked `interrupted`.
    """
    started, folder = time.time(), Path(out)
    with start_work(jobs, scheduler, progress) as work:
        work.tell("Reading")
        opened = open_source(
            source, schedule_method=method, days=days, evaluations=evaluations,
            min_pressure=min_pressure, seed=seed, time_limit=time_limit,
            objectives=objectives, genes=encoding, warm_up_days=warm_up_days,

        )  # fmt: skip
        claim_folder(folder, opened.study.paths, "schedule")
        work.clock = Clock.for_search(opened.study.keys.search.time_limit, started)
        if report:
            preload_reports()
        try:
            result, files = ScheduleJob(_implied(opened), work, folder).run()
        finally:
            release_projects()
        save_run(folder, result, files, opened.study.paths)
        if report and not result.interrupted:
            write_reports(folder, result, work)
    return result


def _implied(source: Source) -> Source:
    """Refuse settings that do not go together. Smart-DLS implies its own timing."""
    study = source.study
    cure = "Change the flags, or the keys under [schedule]."
    if problems := [f"{study.file.path}: {fault}. {cure}" for fault in _conflicts(source)]:
        raise InputError(*problems)
    if study.keys.schedule.method == "smart-dls":
        return replace(source, study=study.scheduled_with(timing="continuous"))
    return source


def _conflicts(source: Source) -> Iterator[str]:
    keys, own = source.study.keys, source.study.keys.schedule
    variable = "variable" in (own.speeds, *(pump.speeds for pump in keys.pump))
    hourly = own.timing == "hourly" and "timing" in own.model_fields_set
    if own.method == "smart-dls" and (hourly or variable):
        yield "smart-dls is for fixed speeds with continuous timing"
    if own.trades_off and own.method not in ("auto", "nsga2", "nchba"):
        yield "trade-offs are traced by nsga2 or nchba"
    if own.trades_off and (own.days > 1 or own.timing != "hourly"):
        yield "trade-offs are for one day, with hourly timing"
    if own.encoding != "moves" and (variable or own.method == "nchba" or not own.trades_off):
        yield f"the encoding {own.encoding} is for nsga2 at fixed speeds"
    if own.encoding == "int" and len(own.pumps or source.network.pumps) > 40:
        yield "the encoding int holds up to 40 pumps"
