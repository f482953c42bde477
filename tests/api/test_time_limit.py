"""What a job does about its time limit. scripts/bench_relations.py times it."""

import pytest
from click.testing import CliRunner
from random_jobs import random_job
from support import TWO_SOURCES, optimise, star, tower, write_study

import psdesign
from psdesign.cli.main import cli
from psdesign.design.direct.optimisers import bounds


def test_a_limit_too_short_for_the_maps_is_told_of_at_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("psdesign.design.direct.maps.build._SPLITS_PER_TASK", 8)
    monkeypatch.setattr(
        "psdesign.design.direct.maps.build.seconds_compiling", iter(range(0, -999, -9)).__next__
    )
    line = ["optimise", str(write_study(tmp_path, star(TWO_SOURCES))), "--no-report"]
    said = CliRunner().invoke(cli, [*line, "--time-limit", "0.001"]).stderr
    assert said.count("time limit is too short") == 1
    assert said.index("time limit is too short") < said.index("Improving")
    assert "too short" not in CliRunner().invoke(cli, [*line, "--maps", "again"]).stderr


@pytest.mark.parametrize("command", ["optimise", "schedule"])
def test_a_limit_too_short_for_a_run_with_tanks_is_told_of_at_once(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    study = write_study(tmp_path, tower(), "[schedule]\nevaluations = 50")
    line = [command, str(study), "--no-report", "--time-limit"]
    assert "too short" not in CliRunner().invoke(cli, [*line, "600"]).stderr
    monkeypatch.setattr("psdesign.work._LEAST_RUNS", 1e9)
    said = CliRunner().invoke(cli, [*line, "600"]).stderr
    assert said.index("time limit is too short") < said.index("Verifying")


@pytest.mark.parametrize("looks", [0, 3, 30, 300])
def test_a_long_computation_is_left_when_time_is_up_and_no_claim_is_false(
    tmp_path, monkeypatch, looks
):
    study = random_job(0, ["second source", "stages"], ["booster", "leaks", "trims"]).write(
        tmp_path
    )
    whole = optimise(study)
    monkeypatch.setattr(bounds, "_UNINTERRUPTED", 20_000)
    monkeypatch.setattr(bounds, "_MAX_UNCHECKED", 0)
    left = iter(range(looks))
    expired = property(lambda clock: clock.seconds_left is not None and next(left, None) is None)
    monkeypatch.setattr("psdesign.work.Clock.expired", expired)
    result = optimise(study, time_limit=1000)
    assert "stopped" in [notice.kind for notice in result.notices]
    assert result.verification.passed and result.annual_cost >= whole.annual_cost * 0.997
    assert (result.proof.lower_bound if result.proof else 0) <= whole.proof.grid_cost * (1 + 1e-6)


def test_a_well_that_cannot_carry_an_outage_is_refused_before_any_search(tmp_path):
    keys = (
        '[pumps]\nmax_models = 2\n[[station]]\nid = "A"\n[[station]]\nid = "B"\nkind = "well"\n'
        'specific_capacity = 9\n[[case]]\nname = "Out"\nout_of_service = ["A"]'
    )
    stages = []
    with pytest.raises(psdesign.InfeasibleError, match="Station B alone must give 30") as no:
        study = write_study(tmp_path, star(TWO_SOURCES, 30, (0.13, 1)), keys)
        optimise(study, progress=lambda stage, *_: stages.append(stage))
    assert no.value.status == "infeasible" and set(stages) == {"Reading", "Mapping"}
