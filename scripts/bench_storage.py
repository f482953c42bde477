"""Designs for networks with storage, each checked by a separate run of its exported file.

python scripts/bench_storage.py [seeds] [large] [dmas]

It needs the `test` extra, for psutil.
"""

import threading
import time
from pathlib import Path

import numpy as np
import psutil
from bench_common import TIME_OF_USE, header, row, run_parts, study_of, timed
from epanet_run import run_epanet
from make_catalog import catalog

import psdesign


def _stations(*names: str) -> str:
    return "".join(f'[[station]]\nid = "{name}"\n' for name in names)


# The junctions left out or eased are those under 20 m in the published models as they stand.
C_TOWN = "[node_min_pressure]\n" + "".join(f"J{n} = 4\n" for n in (201, 221, 297, 332, 494))
PACIFIC = 'ignore_junctions = ["J3793", "J8020", "J8162", "J8656"]\nsuction = "ground"\n'
LARGE = {
    "c_town": (300, C_TOWN + TIME_OF_USE + _stations("R1", "PU4", "PU6", "PU8", "PU10")),
    "wolf_cordera": (120, 'suction = "ground"\n' + TIME_OF_USE),
    "pacific_city": (400, PACIFIC + TIME_OF_USE + _stations("R1", "R8")),
}


def designed(
    folder: Path, name: str, keys: str, time_limit: float, seed: int = 0
) -> psdesign.DesignResult:
    (folder / "synthetic.csv").write_text(catalog(240, (3, 1500), (10, 220)))
    return psdesign.optimise(
        study_of(folder, name, keys), catalog=folder / "synthetic.csv", out=folder, maps=folder,
        time_limit=time_limit, seed=seed, report=False, sensitivity=False,
    )  # fmt: skip


def confirm(result: psdesign.DesignResult, folder: Path) -> None:
    run = run_epanet(folder / "design.inp")
    limited = [
        name for name in result.verification.lowest_pressure_m if f"\n{name} = " not in C_TOWN
    ]
    stated = sum(p.shaft_kw for own in (*result.stations, *result.kept_pumps) for p in own.periods)
    assert min(run.pressure[name].min() for name in limited) > 19.9
    assert abs(run.kwh / stated - 1) < 0.01
    for tank in result.storage.tanks:
        level = run.pressure[tank.id]
        assert tank.least_m - 1e-3 < level.min() and level[-1] > level[0] - 1e-3


def _cells(result: psdesign.DesignResult) -> list[str]:
    baseline, keeping = result.baseline, result.storage.keeping
    return [
        f"{result.annual_cost:,.0f}",
        f"{baseline.annual_cost:,.0f}" if baseline else "–",
        f"{baseline.extra_cost / baseline.annual_cost:.1%}" if baseline else "–",
        f"{keeping.annual_cost:,.0f}" if keeping else "–",
    ]


def seeds(folder: Path) -> None:
    header(
        "network",
        "median of 5 seeds",
        "baseline",
        "saving",
        "today's pumps",
        "spread",
        "median time (s)",
    )
    for name, keys in (("van_zyl", ""), ("net3", TIME_OF_USE)):
        runs = []
        for seed in range(5):
            runs.append(timed(designed, folder, name, keys, 120, seed))
            confirm(runs[-1][0], folder)
        results = sorted((result for result, _ in runs), key=lambda result: result.annual_cost)
        spread = results[-1].annual_cost / results[0].annual_cost - 1
        row(name, *_cells(results[2]), f"{spread:.2%}", f"{np.median([s for _, s in runs]):.0f}")


def large(folder: Path) -> None:
    header(
        "network", "annual cost", "baseline", "saving", "today's pumps", "the two runs", "time (s)"
    )
    for name, (time_limit, keys) in LARGE.items():
        result, seconds = timed(designed, folder, name, keys, time_limit)
        confirm(result, folder)
        costs = " and ".join(
            f"{cost:,.0f}" if cost else "none" for cost in result.storage.run_costs
        )
        row(name, *_cells(result), costs, f"{seconds:.0f} of {time_limit}")


def dmas(folder: Path) -> None:
    sizes, started = [], time.perf_counter()

    def watch() -> None:
        while True:
            sizes.append(psutil.Process().memory_info().rss)
            time.sleep(0.1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        said = f"A verified design at {designed(folder, 'dmas', '', 120).annual_cost:,.0f} a year."
    except psdesign.InfeasibleError as error:
        said = str(error)
    print(
        f"\ndmas: {time.perf_counter() - started:.0f} s of 120, {max(sizes) / 1e6:.0f} MB. {said}"
    )


if __name__ == "__main__":
    run_parts({"seeds": seeds, "large": large, "dmas": dmas})
