"""Cancelling, progress, the log, and warnings as records."""

import json
import threading

import pytest
from click.testing import CliRunner
from epanet_run import run_epanet
from support import TWO_SOURCES, assert_holds, optimise, schedule, star, tower, write_study

import psdesign
from psdesign.cli.main import cli
from psdesign.results.schedule import ScheduleResult


def cancelling_at(stage_wanted):
    cancel = threading.Event()

    def progress(stage, done, total):
        if stage == stage_wanted and done:
            cancel.set()

    return {"cancel": cancel, "progress": progress}


@pytest.mark.parametrize(
    ("network", "keys", "stage"),
    [
        (star(TWO_SOURCES), "[search]\nruns = 50", "Genetic search"),
        (tower(), "[schedule]\nevaluations = 6000", "Sizing and scheduling"),
    ],
    ids=["direct", "tanks"],
)
def test_a_cancelled_design_is_the_best_so_far_and_holds(tmp_path, network, keys, stage):
    result = optimise(write_study(tmp_path, network, keys), **cancelling_at(stage))
    assert result.interrupted
    assert "stopped" in [notice.kind for notice in result.notices]
    assert_holds(result, tmp_path / "out/design.inp")


def test_a_cancelled_schedule_is_the_best_so_far(tmp_path):
    result = schedule(tmp_path, tower(), **cancelling_at("Scheduling"))
    assert result.interrupted
    cost = run_epanet(tmp_path / "out/schedule.inp").cost
    assert cost == pytest.approx(result.daily_cost, rel=1e-3)


@pytest.mark.parametrize("function", [psdesign.optimise, psdesign.build_maps])
def test_cancelling_before_any_answer_raises_and_writes_no_result(tmp_path, function, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (cancel := threading.Event()).set()
    with pytest.raises(psdesign.CancelledError):
        function(write_study(tmp_path, star(TWO_SOURCES)), cancel=cancel)
    assert not list(tmp_path.rglob("result.json"))


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_long_search_reports_rising_progress_in_the_calling_thread(tmp_path, jobs, monkeypatch):
    monkeypatch.setattr("psdesign.work._POLL_S", 0.001)
    calls = []

    def progress(stage, done, total):
        calls.append((threading.current_thread(), stage, done, total))

    study = write_study(tmp_path, tower(), "[schedule]\nevaluations = 3000")
    optimise(study, jobs=jobs, progress=progress)
    assert {thread for thread, *_ in calls} == {threading.current_thread()}
    for name in ("Sizing on levels", "Sizing and scheduling"):
        shares = [done / total for _, stage, done, total in calls if stage == name and total]
        assert shares == sorted(shares)
        assert len({share for share in shares if 0 < share < 1}) > 3


def test_verbose_logs_each_stage_and_only_then(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = ["build-maps", str(write_study(tmp_path, star())), "--quiet"]
    assert "Mapping" in CliRunner().invoke(cli, [*line, "--verbose"]).stderr
    assert "Reusing" in CliRunner().invoke(cli, [*line, "--verbose"]).stderr
    assert "Reusing" not in CliRunner().invoke(cli, line).stderr


def test_warnings_are_the_messages_of_the_notices(tmp_path):
    result = schedule(tmp_path, tower())
    assert result.warnings == [notice.message for notice in result.notices]
    assert all(type(warning) is str for warning in result.warnings)
    assert "efficiency" in [notice.kind for notice in result.notices]

    stored = json.loads(result.to_json())
    del stored["notices"]  # as 0.1.0 wrote it
    stored["warnings"] = ["At a five-minute step tank T runs dry.", "No price was given."]
    migrated = ScheduleResult.model_validate(stored)
    assert [notice.kind for notice in migrated.notices] == ["time_step", "other"]
    assert migrated.warnings == stored["warnings"]
