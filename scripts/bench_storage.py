"""Designs for networks with storage, each checked by separate runs of its exported files.

python scripts/bench_storage.py [bare] [reduced] [studies] [seeds] [brute-force] [short] [tower]

Set NETWORKS to some names, with commas between, to run only those. For `tower`, set
PSDESIGN_RELEASED to a checkout of 0.1.0. It needs the `test` extra, for psutil and EPANET 2.2.
"""

import json
import math
import multiprocessing
import os
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from statistics import median
from unittest import mock

import psutil
from bench_city import job, median_job
from bench_common import (
    ROUNDS,
    TIME_OF_USE,
    header,
    in_format_1,
    row,
    run_parts,
    shared,
    study_of,
    timed,
)
from brute_force import against_brute_force
from check_controls import check_controls
from epanet_run import run_epanet
from make_catalog import catalog
from random_jobs import random_job

import psdesign
from psdesign.design.tanks.search.rounds import Rounds
from psdesign.scheduling.search.evaluator import Bar

ROOT = Path(__file__).parents[1]
BARE = (
    "uk_style", "cy_dbp", "florianopolis", "ky2", "ky4", "ky16", "ky17", "net3", "net6", "van_zyl",
    "c_town",
)  # fmt: skip


def _stations(*names: str) -> str:
    return "".join(f'[[station]]\nid = "{name}"\n' for name in names)


# The junctions left out or eased are those under 20 m in the published models as they stand.
C_TOWN_M = dict.fromkeys(["J201", "J221", "J297", "J332", "J494"], 4)
PACIFIC_M = dict.fromkeys(["J3793", "J8020", "J8162", "J8656"], -math.inf)
C_TOWN = "[node_min_pressure]\n" + "".join(f"{name} = {m}\n" for name, m in C_TOWN_M.items())
PACIFIC = f'ignore_junctions = {json.dumps(list(PACIFIC_M))}\nsuction = "ground"\n'
STUDIES = {  # the time limit, the study's keys, and its limits that are not 20 m
    "van_zyl": (120, "", {}),
    "net3": (120, TIME_OF_USE, {}),
    "c_town": (300, C_TOWN + TIME_OF_USE + _stations("R1", "PU4", "PU6", "PU8", "PU10"), C_TOWN_M),
    "wolf_cordera": (120, 'suction = "ground"\n' + TIME_OF_USE, {}),
    "pacific_city": (120, PACIFIC + TIME_OF_USE + _stations("R1", "R8"), PACIFIC_M),
}


def _chosen(names: Iterable[str]) -> list[str]:
    wanted = os.environ.get("NETWORKS")
    return [name for name in names if not wanted or name in wanted.split(",")]


def _bare(folder: Path, name: str, **arguments: object) -> psdesign.DesignResult:
    folder.mkdir(exist_ok=True)
    return psdesign.optimise(
        study_of(folder, name), catalog=shared("catalogs/wide_synthetic.csv"), out=folder,
        maps=folder, report=False, sensitivity=False, **{"time_limit": 120} | arguments,
    )  # fmt: skip


def _studied(folder: Path, name: str, time_limit: float, seed: int = 0) -> psdesign.DesignResult:
    keys = STUDIES[name][1]
    folder.mkdir(exist_ok=True)
    (folder / "synthetic.csv").write_text(catalog(240, (3, 1500), (10, 220)))
    return psdesign.optimise(
        study_of(folder, name, keys), catalog=folder / "synthetic.csv", out=folder, maps=folder,
        time_limit=time_limit, seed=seed, report=False, sensitivity=False,
    )  # fmt: skip


@contextmanager
def _memory_mb() -> Iterator[list[float]]:
    """Samples the resident memory of this process and its workers together."""
    sizes, done, process = [0.0], threading.Event(), psutil.Process()

    def watch() -> None:
        while not done.wait(0.25):
            try:
                family = [process, *process.children(recursive=True)]
                sizes.append(sum(each.memory_info().rss for each in family) / 1e6)
            except psutil.NoSuchProcess:
                continue

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield sizes
    finally:
        done.set()


def _checked(result: psdesign.DesignResult, folder: Path, least_m: dict) -> str:
    """The larger error in energy, in EPANET 2.2 and 2.3, and anything that does not hold."""
    if result.storage.controls is None:
        run = run_epanet(folder / "design.inp")
        pumps = (*result.stations, *result.kept_pumps)
        stated = sum(period.shaft_kw for pump in pumps for period in pump.periods)
        margin_m = min(run.pressure[n].min() - least_m.get(n, 20) for n in run.consumers)
        return f"{run.kwh / stated - 1:+.1%}" + ("" if margin_m > -0.1 else f" FAILS {margin_m}")
    found = [check_controls(result, folder, version, least_m) for version in (2.2, 2.3)]
    worst = max((each.energy_error for each in found), key=abs)
    return f"{worst:+.1%}" + "".join(f" FAILS {each}" for each in found if not each.holds)


def _cells(result: psdesign.DesignResult) -> list[str]:
    baseline, storage = result.baseline, result.storage
    is_fair = baseline and baseline.meets_criteria
    return [
        f"{result.annual_cost:,.0f}",
        f"{storage.controls.annual_cost:,.0f}" if storage.controls else "–",
        f"{baseline.annual_cost:,.0f}" if is_fair else "–",
        f"{baseline.extra_cost / baseline.annual_cost:.1%}" if is_fair else "–",
        f"{1 - storage.lower_bound / result.annual_cost:.0%}" if storage.lower_bound else "–",
    ]


_TITLES = "design", "on levels", "baseline", "saving", "bound under cost", "energy error"


def bare(folder: Path) -> None:
    header("network", "stations", *_TITLES, "time (s)", "memory (MB)")
    for name in _chosen(BARE):
        try:
            with _memory_mb() as sizes:
                result, seconds = timed(
                    _bare, folder / name, name, time_limit=120 if name == "net6" else 30
                )
        except psdesign.InfeasibleError as error:
            row(name, error)
            continue
        cells = *_cells(result), _checked(result, folder / name, {})
        row(name, len(result.stations), *cells, f"{seconds:.0f}", f"{max(sizes):.0f}")


class _Measured(Exception):
    pass


def reduced(folder: Path) -> None:
    """Whole runs of the best design on levels after a short search, on each model and one core."""
    answers = Rounds.answers

    def measure(rounds: Rounds) -> object:
        stage = rounds.stages[0]
        if not (stage.pool.confirmed and stage.guides[0].is_corrected):
            return answers(rounds)
        setup, pools = stage.pool.best.setup, (stage.pool, stage.searched)
        runs = [partial(pool.evaluator.evaluate, setup, Bar()) for pool in pools]
        full, small = (run().cost for run in runs)
        rounds = [[timed(run)[1] for run in runs] for _ in range(ROUNDS)]
        nodes = " → ".join(f"{pool.problem.scenarios[0].model.nodes:,}" for pool in pools)
        row(name, nodes, f"{median(a / b for a, b in rounds):.0f}", f"{small / full - 1:+z.2%}")
        raise _Measured

    header("network", "nodes", "times as quick", "error in the annual cost")
    for name in _chosen(("c_town", "florianopolis", "ky2", "ky4", "ky16", "ky17", "net6")):
        with mock.patch.object(Rounds, "answers", measure), suppress(_Measured):
            _bare(folder / name, name)


def studies(folder: Path) -> None:
    header("network", *_TITLES, "time (s)")
    for name in _chosen(STUDIES):
        time_limit, _, least_m = STUDIES[name]
        result, seconds = timed(_studied, folder / name, name, time_limit)
        checked = _checked(result, folder / name, least_m)
        row(name, *_cells(result), checked, f"{seconds:.0f} of {time_limit}")


def seeds(folder: Path) -> None:
    header("network", "least of 5 seeds", "greatest", "spread")
    for name in _chosen(("van_zyl",)):
        costs = sorted(_studied(folder / name, name, 30, seed).annual_cost for seed in range(5))
        row(name, f"{costs[0]:,.0f}", f"{costs[-1]:,.0f}", f"{costs[-1] / costs[0] - 1:.2%}")


_NIGHT = '[economics]\ntariff = { "23:00-07:00" = 0.06, "07:00-23:00" = 0.2 }\n'
ALTERED = [
    ("van_zyl", "[demand]\nfactor = 0.7"),
    ("van_zyl", '[[tank]]\nid = "t5"\nmin_level = 2\n' + TIME_OF_USE),
    ("uk_style", "[demand]\nfactor = 1.3"),
    ("uk_style", _NIGHT),
    ("ky2", "[demand]\nfactor = 1.2"),
    ("ky2", TIME_OF_USE),
    ("ky4", "[demand]\nfactor = 0.8\n" + _NIGHT),
    ("net3", "[demand]\nfactor = 1.15"),
    ("net3", '[[tank]]\nid = "3"\nmin_level = 22\n' + TIME_OF_USE),
    ("anytown_modified", "[demand]\nfactor = 0.85"),
]


def _compared(folder: Path, job: int | tuple[str, str]) -> tuple[float, float]:
    folder.mkdir()
    if isinstance(job, int):
        return against_brute_force(random_job(job, ["tank"]).write(folder))
    (folder / "synthetic.csv").write_text(catalog(60, (5, 600), (10, 160)))
    keys = f'catalog = "synthetic.csv"\n{job[1]}\n[schedule]\nevaluations = 6000'
    return against_brute_force(study_of(folder, job[0], keys))


def brute_force(folder: Path) -> None:
    header("jobs", "brute force finds a design", "psdesign too", "its worst", "its median")
    for name, jobs in (("altered public networks", ALTERED), ("generated", range(60))):
        with multiprocessing.get_context("spawn").Pool() as pool:
            tasks = [(folder / f"{name}{n}", job) for n, job in enumerate(jobs)]
            found = dict(zip(jobs, pool.starmap(_compared, tasks, 1), strict=True))
        excess = {
            job: ours / theirs - 1 for job, (ours, theirs) in found.items() if theirs < math.inf
        }
        designed = sum(each < math.inf for each in excess.values())
        worst, middle = max(excess.values()), median(excess.values())
        row(f"{len(found)} {name}", len(excess), designed, f"{worst:+z.1%}", f"{middle:+z.1%}")
        print(*(f"Job {job}: {over:+.1%}\n" for job, over in excess.items() if over > 0.01), end="")


def short(folder: Path) -> None:
    """Networks whose own pumps do not supply them."""
    for name in _chosen(("ky9", "dmas")):
        started = time.perf_counter()
        try:
            with _memory_mb() as sizes:
                result = _bare(folder / name, name, stations="all")
            said = f"{result.annual_cost:,.0f} a year; {_checked(result, folder / name, {})}."
        except psdesign.InfeasibleError as error:
            said = str(error)
        print(f"\n{name}: {time.perf_counter() - started:.0f} s, {max(sizes):.0f} MB. {said}")


def tower(folder: Path) -> None:
    """The example with default flags, in this checkout and in a released one."""
    if "PSDESIGN_RELEASED" not in os.environ:
        return print("Skipped: set PSDESIGN_RELEASED to a checkout of 0.1.0.")
    roots = {"0.1.0": Path(os.environ["PSDESIGN_RELEASED"]), "this": ROOT}
    study = in_format_1(psdesign.example(folder).with_name("tower.toml"))
    rounds = [
        [job(study, root=str(root)) for root in roots.values()]
        for _ in range(1 + ROUNDS)  # the first compiles, and is not counted
    ]
    jobs = [median_job(turns) for turns in zip(*rounds[1:], strict=True)]
    header("version", "annual cost", "time (s)", "share of the released time")
    for name, each in zip(roots, jobs, strict=True):
        cost, share = each.result["annual_cost"], each.seconds / jobs[0].seconds
        row(name, f"{cost:,.0f}", f"{each.seconds:.1f}", f"{share:.2f}")


if __name__ == "__main__":
    run_parts(
        {
            "bare": bare,
            "reduced": reduced,
            "studies": studies,
            "seeds": seeds,
            "brute-force": brute_force,
            "short": short,
            "tower": tower,
        }
    )
