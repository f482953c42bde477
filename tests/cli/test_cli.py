import json
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner
from support import ROOT, TWO_SOURCES, assert_holds, optimise, star, write_study

import psdesign
from psdesign.cli.main import cli


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path, star(TWO_SOURCES))
    return lambda line: CliRunner().invoke(cli, line, catch_exceptions=False)


def test_help_loads_no_numerical_library():
    line = [sys.executable, "-X", "importtime", "-m", "psdesign", "--help"]
    shown = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "build-maps" in shown.stdout
    assert not [name for name in ("numba", "pandas", "numpy") if name in shown.stderr]


def test_compiled_code_is_cached_between_runs(tmp_path):
    study = write_study(tmp_path, star(TWO_SOURCES))
    optimise(study)
    script = (
        "import psdesign; from psdesign.design.direct.optimisers.pga import breed as kernel;"
        "psdesign.optimise('study.toml', report=False, sensitivity=False);"
        "print(len(kernel.stats.cache_hits), len(kernel.stats.cache_misses))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split() == [
        b"1",
        b"0",
    ]


def test_optimise_follows_build_maps_and_says_which_network(run, tmp_path):
    assert run("optimise --catalog pumps.csv").exit_code == 2
    assert run("build-maps net.inp --min-pressure 25").exit_code == 0
    done = run("optimize --catalog pumps.csv --no-report --json")
    result = psdesign.DesignResult.model_validate_json(done.stdout)
    assert "net.inp" in done.stderr
    assert json.loads(done.stdout) == json.loads((tmp_path / "results/result.json").read_bytes())
    assert not (tmp_path / "results/report.html").exists()
    assert_holds(result, tmp_path / "results/design.inp", 25)
    assert result.periods_table.groupby("start_s")["share"].sum().tolist() == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("optimise study.toml --min-pressure 200", 1, "No design is feasible"),
        ("optimise stdy.toml", 2, "Did you mean 'study.toml'"),
        ("optimise net.inp", 2, "--catalog"),
        ("optimise study.toml --flow-step 0.3", 2, "--flow-step"),
        ("optimise study.toml --jobs 0", 2, "--jobs"),
        ("optimise study.toml --out pumps.csv", 2, "a file has that name"),
        ("report .", 2, "result.json"),
        ("init net.inp", 2, "exists already"),
    ],
)
def test_exit_codes_and_messages(run, line, code, said):
    done = run(line)
    assert (done.exit_code, done.stdout) == (code, "")
    assert said in done.stderr


def test_an_input_is_never_overwritten(run, tmp_path):
    (tmp_path / "design.inp").write_text(star())
    assert run("optimise design.inp --catalog pumps.csv --out .").exit_code == 2
    assert (tmp_path / "design.inp").read_text() == star()


def test_init_writes_a_study_that_gives_the_bare_networks_design(run, tmp_path):
    assert run("init net.inp --catalog pumps.csv --out new/own.toml").exit_code == 0
    own, bare = (
        optimise(tmp_path / "new/own.toml"),
        optimise(tmp_path / "net.inp", catalog="pumps.csv"),
    )
    assert own.stations == bare.stations


def test_check_tells_every_problem_at_once(run, tmp_path):
    assert "suction level 104.0 m" in run("check study.toml").stdout
    write_study(
        tmp_path,
        star(),
        "min_presure = 1\n[pumps]\nstandby = -1",
        "model,H0,A,E,F,price\nX,1,1,1,1,",
    )
    done = run("check study.toml")
    assert done.exit_code == 2
    assert all(said in done.stderr for said in ("min_presure", "standby", "price is missing"))
    assert "junctions 1" in done.stdout


def test_ctrl_c_keeps_the_best_design_so_far(tmp_path):
    def interrupt(stage, done, total):
        if stage == "Genetic search" and done == 1:
            signal.raise_signal(signal.SIGINT)

    result = optimise(
        write_study(tmp_path, star(TWO_SOURCES), "[search]\nruns = 50"), progress=interrupt
    )
    assert result.interrupted
    assert len(result.convergence) == 1
    assert_holds(result, tmp_path / "out/design.inp")


def test_the_examples_are_what_their_scripts_make():
    from make_catalog import catalog
    from make_network import TOWER, TOWN, network

    assert (ROOT / "networks/town.inp").read_text() == network(TOWN)
    assert (ROOT / "networks/tower.inp").read_text() == network(TOWER)

    assert (ROOT / "catalogs/pumps.csv").read_text() == catalog()
