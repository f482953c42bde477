"""The models and tables in a schedule's folder."""

from collections.abc import Mapping

from psdesign.report.tables import csv_bytes
from psdesign.results.schedule import ScheduleResult
from psdesign.schedule.describe import pump_runs, speeds_seen
from psdesign.schedule.run import Run
from psdesign.units import DAY_S, HOUR_S, clock


def schedule_files(result: ScheduleResult, runs: Mapping[str, Run]) -> dict[str, bytes]:
    files = {}
    for name, run in runs.items():
        files[name] = run.text.to_bytes()
        files[name.removesuffix(".inp") + ".csv"] = _switch_times(run)
    if result.trade_offs:
        front = result.trade_offs.front
        files["front.csv"] = csv_bytes(
            ["id", *front[0].values], [[p.id, *p.values.values()] for p in front]
        )
    return files


def _switch_times(run: Run) -> bytes:
    """A row for each run of a scheduled pump at one speed."""
    model = run.model
    rows: list[list[str | float]] = [
        [
            pump.id,
            own.start_s // DAY_S + 1,
            *(clock((model.clock_s + time_s) % DAY_S) for time_s in (own.start_s, own.end_s)),
            own.speed,
            own.start_s / HOUR_S,
            own.end_s / HOUR_S,
        ]
        for pump, speeds in zip(model.pumps, speeds_seen(run).T, strict=False)
        for own in pump_runs(run.trace.time_s, speeds)
    ]
    return csv_bytes(["pump", "day", "from", "until", "speed", "from_run_h", "until_run_h"], rows)
