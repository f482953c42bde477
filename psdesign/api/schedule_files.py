"""The models and tables in a schedule's folder."""

from collections.abc import Mapping

from psdesign.inputs.study.objectives import OBJECTIVES
from psdesign.reports.tables import csv_bytes
from psdesign.results.schedule import TradeOffs
from psdesign.scheduling.describe import pump_runs, speeds_seen
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.units import DAY_S, HOUR_S, clock


def schedule_files(runs: Mapping[str, SimulatedRun], front: TradeOffs | None) -> dict[str, bytes]:
    """Each run's model and its table of switch times, and the front's two tables, by file name."""
    files = {}
    for name, run in runs.items():
        files[name] = run.text.to_bytes()
        if run.timetable:
            files[name.removesuffix(".inp") + ".csv"] = _switch_times(run)
    if front:
        points = front.front
        files["front.csv"] = csv_bytes(
            ["id", *points[0].values], [[p.id, *p.values.values()] for p in points]
        )
        files["ranking.csv"] = _rankings(front)
    return files


def _rankings(front: TradeOffs) -> bytes:
    columns = [
        OBJECTIVES[name].column + end
        for name in front.rankings[0].weights
        for end in ("_least", "", "_greatest")
    ]
    rows: list[list[str | float]] = [
        [
            ranking.scenario,
            place,
            ranked.id,
            ranked.score,
            ranking.wins.get(ranked.id, 0),
            *(x for three in ranked.values.values() for x in three),
        ]
        for ranking in front.rankings
        for place, ranked in enumerate(ranking.order, 1)
    ]
    return csv_bytes(["scenario", "rank", "id", "score", "share_first", *columns], rows)


def _switch_times(run: SimulatedRun) -> bytes:
    """A row for each run of a scheduled pump at one speed."""
    model = run.model
    rows: list[list[str | float]] = [
        [
            pump.id,
            spell.start_s // DAY_S + 1,
            *(clock((model.clock_s + time_s) % DAY_S) for time_s in (spell.start_s, spell.end_s)),
            spell.speed,
            spell.start_s / HOUR_S,
            spell.end_s / HOUR_S,
        ]
        for pump, speeds in zip(model.pumps, speeds_seen(run).T, strict=False)
        for spell in pump_runs(run.trace.time_s, speeds)
    ]
    return csv_bytes(["pump", "day", "from", "until", "speed", "from_run_h", "until_run_h"], rows)
