"""Relations between runs, and time limits, on generated jobs and on the known faults.

python scripts/bench_relations.py jobs [FIRST [COUNT]]    the relations, on 300 jobs by default
python scripts/bench_relations.py good [FIRST [COUNT]]    the same under good practice
python scripts/bench_relations.py known                   two of them, on the shared faults
python scripts/bench_relations.py limits [FIRST [COUNT]]  a limit of 20 s, on 300 jobs by default
"""

import multiprocessing
import shutil
import subprocess
import sys
import traceback
from collections import Counter
from functools import partial
from pathlib import Path

import relations
from bench_common import header, row, scratch, shared, timed
from compile_kernels import compile_kernels
from random_jobs import ODDS, Job, random_job

LIMIT_S = 20


def _job(seed: int, is_good: bool) -> Job:
    """Under good practice, every fourth job draws next to nothing at night."""
    return random_job(seed, ["good practice", *["quiet night"] * (seed % 4 == 0)] * is_good)


def _check(seed: int, is_good: bool = False) -> tuple[int, bool, list[str], float]:
    with scratch() as folder:
        try:
            faults, seconds = timed(
                list, relations.broken_relations(_job(seed, is_good), folder, jobs=1)
            )
        except Exception:  # a crash is a fault too, and the other jobs go on
            faults, seconds = [f"crash: {traceback.format_exc(-3)}"], 0.0
        return seed, (folder / "job/out/result.json").exists(), faults, seconds


def jobs(seeds: range, is_good: bool = False) -> None:
    designed, broken = 0, Counter[str]()
    with multiprocessing.get_context("spawn").Pool() as pool:
        for seed, has_design, faults, seconds in pool.imap_unordered(
            partial(_check, is_good=is_good), seeds
        ):
            designed += has_design
            broken.update({fault.partition(":")[0] for fault in faults})
            for fault in faults:
                features = ", ".join(sorted(random_job(seed).features))
                print(f"Job {seed} ({features}; {seconds:.0f} s): {fault}", flush=True)
    header("jobs", "with a design", "that break each relation")
    row(len(seeds), designed, dict(broken) or "none")
    header(*ODDS)
    row(*(sum(random_job(seed).has(feature) for seed in seeds) for feature in ODDS))
    sys.exit(bool(broken))


def known(_: range) -> None:
    with scratch() as folder:
        claims = Path(shutil.copytree(shared("faults/claims"), folder / "faults/claims"))
        shutil.copytree(shared("catalogs"), folder / "catalogs")
        claims.chmod(0o755)
        header("study", "broken relations")
        for name in ("booster_proven", "booster_infeasible"):
            strict, loose = (relations.run(claims / f"{name}{end}.toml") for end in ("_tight", ""))
            row(name, " ".join(relations.never_worse(strict, loose))[:100] or "none")
        for name in ("evaluate_own", "evaluate_staged"):
            study = claims / f"{name}.toml"
            faults = relations.own_design_costs_the_same(study, relations.run(study))
            row(name, " ".join(faults)[:100] or "none")


def limits(seeds: range) -> None:
    """Whole commands, with their reports, on compiled kernels."""

    def seconds(study: Path, folder: Path) -> float:
        line = [sys.executable, "-m", "psdesign", "optimise", study, "--time-limit", LIMIT_S]
        done, taken = timed(subprocess.run, list(map(str, line)), cwd=folder, capture_output=True)
        assert done.returncode in (0, 1) and b"Traceback" not in done.stderr, done.stderr
        return taken

    with scratch() as folder:
        compile_kernels()
        header("study", f"seconds, with a limit of {LIMIT_S}")
        row("time_limit.toml", f"{seconds(shared('faults/claims/time_limit.toml'), folder):.1f}")
        taken = {}
        for seed in seeds:
            study = random_job(seed).write(folder / str(seed), with_budget=False)
            taken[seed] = seconds(study, study.parent)
        slowest = max(taken, key=taken.get)
        row(f"the slowest of {len(seeds)} generated jobs, job {slowest}", f"{taken[slowest]:.1f}")


if __name__ == "__main__":
    parts = {"jobs": jobs, "good": partial(jobs, is_good=True), "known": known, "limits": limits}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    first, count = [*map(int, sys.argv[2:]), *[0, 300][len(sys.argv) - 2 :]]
    parts[sys.argv[1]](range(first, first + count))
