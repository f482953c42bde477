"""Relations between runs: on a quick share of the generated jobs, and on the known faults."""

import shutil

import pytest
import relations
from random_jobs import random_job
from support import SHARED, needs_shared


@pytest.mark.parametrize("seed", [1, 7, 10])
def test_a_generated_job_breaks_no_relation(tmp_path, seed):
    assert list(relations.broken_relations(random_job(seed), tmp_path)) == []
    assert (tmp_path / "job/own/result.json").exists()  # it had a design, so they all were tried


def test_a_generated_job_under_good_practice_breaks_no_relation(tmp_path):
    assert list(relations.broken_relations(random_job(21, ["good practice"]), tmp_path)) == []
    assert '"name": "good"' in (tmp_path / "job/own/result.json").read_text("utf-8")


def test_a_generated_job_with_a_tank_breaks_no_relation(tmp_path, monkeypatch):
    monkeypatch.setattr("random_jobs._EVALUATIONS", 1_500)
    job = random_job(3, ["tank"], ["booster", "second source", "stages", "days", "delivery"])
    assert list(relations.broken_relations(job, tmp_path)) == []
    assert (tmp_path / "job/own/result.json").exists()


def test_each_relation_can_be_broken(tmp_path):
    study = random_job(10).write(tmp_path)
    result = relations.run(study)
    cheaper = result.model_copy(update={"annual_cost": 0.98 * result.annual_cost})
    assert "looser" in next(relations.never_worse(cheaper, result))
    assert "twin" in next(relations.same_answer(result, cheaper))
    assert "own design" in next(relations.own_design_costs_the_same(study, cheaper))
    assert "annual cost" in next(relations.figures_follow(cheaper))
    proof = result.proof.model_copy(update={"all_splits_lower_bound": 2 * result.annual_cost})
    assert "rival" in next(
        relations.rivals_cost_more(study, result.model_copy(update={"proof": proof}))
    )


@pytest.fixture
def claims(tmp_path):
    shutil.copytree(SHARED / "catalogs", tmp_path / "catalogs")
    folder = shutil.copytree(SHARED / "faults/claims", tmp_path / "faults/claims")
    folder.chmod(0o755)
    return folder


@needs_shared
@pytest.mark.parametrize(
    ("name", "most"), [("booster_proven", 39_710), ("booster_infeasible", 66_278)]
)
def test_the_shared_boosters(claims, name, most):
    result = relations.run(claims / f"{name}.toml")
    assert relations.stated_bound(result) < result.annual_cost < most


@needs_shared
@pytest.mark.parametrize(("name", "cost"), [("evaluate_own", 32_918), ("evaluate_staged", 36_942)])
def test_the_shared_designs_evaluate_to_their_own_cost(claims, name, cost):
    result = relations.run(claims / f"{name}.toml")
    assert result.annual_cost == pytest.approx(cost, rel=1e-3)
    assert list(relations.own_design_costs_the_same(claims / f"{name}.toml", result)) == []
