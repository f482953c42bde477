"""The `schedule` command."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from threading import Event

from psdesign.api.provenance import provenance, schedule_assumptions
from psdesign.api.report import finish_run, preload_reports
from psdesign.api.run_folder import claim_folder
from psdesign.api.schedule_files import schedule_files
from psdesign.engine.pool import release_projects
from psdesign.errors import InputError
from psdesign.network.source import PathLike, Source, open_source
from psdesign.results.schedule import ScheduleResult
from psdesign.scheduling.job import ScheduleJob
from psdesign.work import Progress, start_work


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
    reduce: bool = True,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ScheduleResult:
    """Plan the running of a network's existing pumps, and write the run to `out`.

    An argument that is not None overrides the study.

    Args:
        source: An EPANET .inp file, or a study .toml file that names one.
        out: The folder for result.json, the exported models and the reports.
        method: "auto", "beam", "anneal", "smart-dls", "nchba" or "nsga2".
        days: The days to plan in turn.
        objectives: What to trade off, such as "cost,age". Their front is traced and ranked.
        encoding: The genes of "nsga2"; docs/trade-offs.md lists them.
        warm_up_days: The days to run before water age is measured.
        evaluations: A budget, in runs of a day. With it the result does not depend on the machine.
        min_pressure: The least pressure at consumers: in the network's units, or as "20 m".
        seed: The seed of the search.
        jobs: The cores to use; all of them by default.
        time_limit: Seconds after which the job ends with its best answer.
        scheduler: The address of a Dask scheduler to send the work to.
        report: Whether to write the HTML, PDF, Word and Excel reports.
        reduce: False makes the search run the full model throughout, for comparison.
        progress: Called in this thread with a stage's name, the steps done and the steps in all
            (0 where that is unknown).
        cancel: Set it from any thread to stop the search. The best answer so far is then audited
            and returned, marked `interrupted`. Ctrl-C does the same.

    Returns:
        The schedule, its cost and audit, and the front where there are several objectives.

    Raises:
        InputError: A file or an argument is wrong.
        InfeasibleError: No schedule was found that passes the audit.
        CancelledError: `cancel` was set before there was an answer.
    """
    started, folder = time.time(), Path(out)
    with start_work(jobs, scheduler, progress, cancel) as work:
        work.tell("Reading")
        opened = open_source(
            source, schedule_method=method, days=days, evaluations=evaluations,
            min_pressure=min_pressure, seed=seed, time_limit=time_limit,
            objectives=objectives, genes=encoding, warm_up_days=warm_up_days,
        )  # fmt: skip
        claim_folder(folder, opened.study.paths, "schedule")
        work.clock = work.clock.limited(
            opened.study.keys.search.time_limit, started, reports=report
        )
        if report:
            preload_reports()
        try:
            output = ScheduleJob(
                _with_consistent_settings(opened), work, folder, reduce=reduce
            ).run()
        finally:
            release_projects()
        assumptions = schedule_assumptions(output.model)
        result = ScheduleResult(**provenance(opened), **output.fields, assumptions=assumptions)
        files = {**schedule_files(output.runs, result.trade_offs), **opened.study.stationery}
        reports = report and not result.interrupted
        return finish_run(folder, result, files, opened.study.paths, work, reports=reports)


def _with_consistent_settings(source: Source) -> Source:
    """Refuse settings that do not go together. Smart-DLS implies its own timing."""
    study = source.study
    cure = "Change the flags, or the keys under [schedule]."
    if problems := [f"{study.file.path}: {fault}. {cure}" for fault in _conflicts(source)]:
        raise InputError(*problems)
    if study.keys.schedule.method == "smart-dls":
        return replace(source, study=study.scheduled_with(timing="continuous"))
    return source


def _conflicts(source: Source) -> Iterator[str]:
    """A clause for each pair of settings that do not go together."""
    keys, settings = source.study.keys, source.study.keys.schedule
    variable = "variable" in (settings.speeds, *(pump.speeds for pump in keys.pump))
    hourly = settings.timing == "hourly" and "timing" in settings.model_fields_set
    if settings.method == "smart-dls" and (hourly or variable):
        yield "smart-dls is for fixed speeds with continuous timing"
    if settings.trades_off and settings.method not in ("auto", "nsga2", "nchba"):
        yield "trade-offs are traced by nsga2 or nchba"
    if settings.trades_off and (settings.days > 1 or settings.timing != "hourly"):
        yield "trade-offs are for one day, with hourly timing"
    if settings.encoding != "moves" and (
        variable or settings.method == "nchba" or not settings.trades_off
    ):
        yield f"the encoding {settings.encoding} is for nsga2 at fixed speeds"
    if settings.encoding == "int" and len(settings.pumps or source.network.pumps) > 40:
        yield "the encoding int holds up to 40 pumps"
