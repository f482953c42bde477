"""Fills numba's cache, by running a small generated job on each route."""

from bench_common import scratch
from random_jobs import ODDS, random_job

import psdesign


def compile_kernels() -> None:
    with scratch() as folder:
        quick = {"out": folder / "out", "report": False, "jobs": 1}
        for features in (["second source"], ["tank", "old pumps"]):
            study = random_job(0, features, set(ODDS) - set(features)).write(folder)
            psdesign.optimise(study, maps=folder, sensitivity=False, **quick)
        psdesign.schedule(study, evaluations=500, **quick | {"out": folder / "schedule"})


if __name__ == "__main__":
    compile_kernels()
