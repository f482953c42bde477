"""The paper's experiment: the genetic search with infeasibility maps and without.

python scripts/bench_maps.py [experiment] [methods] [bound] [savings] [interpolation]

`experiment` writes convergence.png to the current folder.
"""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
from bench_city import LEAN, job, study_for
from bench_common import SHARED, header, in_format_1, row, run_parts, shared, timed
from make_network import CITY
from matplotlib.figure import Figure
from paper_way import Genetic
from scipy.interpolate import RBFInterpolator
from threadpoolctl import threadpool_limits

import psdesign
from psdesign.design.direct.maps.surface import interpolate
from psdesign.design.direct.optimisers.pga import PENALTY
from psdesign.work import Work

OPTIMA = {"pescara": 238_117, "modena": 221_319, "balerma": 648_403}
SEEDS = 30
# Free shares, samples, splits and value columns, as sampling meets them with 3, 4 and 8 stations.
MAP_SIZES = ((2, 112, 5151, 20), (3, 168, 12_341, 30), (3, 900, 12_341, 30), (7, 392, 2500, 60))


def experiment(folder: Path) -> None:
    figure = Figure((12, 3.4), layout="constrained")
    header(
        "study",
        "maps",
        "feasible runs",
        "best",
        "median",
        "periods a run",
        "EPANET solves, all runs",
    )
    for axes, (name, optimum) in zip(figure.subplots(1, len(OPTIMA)), OPTIMA.items(), strict=True):
        genetic = Genetic.of(shared(f"cases/{name}.toml"), folder)
        for use_maps, colour in ((True, "#0072b2"), (False, "#e69f00")):
            layout = genetic.layout(use_maps)
            runs = Work(2).map(genetic.run, [(layout, seed) for seed in range(SEEDS)])
            costs = [run.cost for run in runs if run.design]
            above = [
                f"{pick(costs) / optimum - 1:+.1%}" if costs else "–" for pick in (min, np.median)
            ]
            periods = sum(run.periods_evaluated for run in runs)
            solves = f"{genetic.grid.maps.solves:,}" if use_maps else f"{periods:,} with no table"
            row(
                name,
                "yes" if use_maps else "no",
                f"{len(costs)} of {SEEDS}",
                *above,
                f"{periods // SEEDS:,}",
                solves,
            )
            for seed, run in enumerate(runs):
                excess = np.where(run.history < PENALTY, 100 * (run.history / optimum - 1), np.nan)
                label = f"{'With' if use_maps else 'Without'} maps" if not seed else None
                axes.plot(
                    100 * np.arange(1, len(excess) + 1),
                    excess,
                    color=colour,
                    linewidth=0.7,
                    alpha=0.6,
                    label=label,
                )
        axes.set(
            title=name.title(),
            xlabel="Evaluations (number)",
            ylabel="Above the optimum (%)",
            yscale="log",
            ylim=(0.05, 200),
        )
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    figure.savefig("convergence.png", dpi=100)
    genetic = Genetic.of(shared("cases/modena.toml"), folder)
    compiled = min(timed(genetic.run, genetic.layout(True), seed)[1] for seed in range(3)) / 100_000
    slow = genetic.seconds_each(folder, 500)
    header("Modena, evaluations a second, compiled", "calling EPANET", "ratio")
    row(f"{1 / compiled:,.0f}", f"{1 / slow:,.0f}", f"{slow / compiled:,.0f}")


def methods(folder: Path) -> None:
    header("study", "known optimum", "exact", "pga, worst of 10 seeds", "auto")
    for name, optimum in OPTIMA.items():

        def cost(name: str = name, **arguments: object) -> float:
            quick = {"out": folder, "maps": folder, "report": False, "sensitivity": False}
            return psdesign.optimise(shared(f"cases/{name}.toml"), **quick, **arguments).annual_cost

        worst = max(cost(method="pga", seed=seed) for seed in range(10))
        row(
            name,
            f"{optimum:,}",
            f"{cost(method='exact'):,.0f}",
            f"{worst / optimum - 1:+.2%}",
            f"{cost():,.0f}",
        )


def bound(folder: Path) -> None:
    """How far under the design's cost the bound for all splits is, by default and with 120 s."""
    studies = {name.title(): shared(f"cases/{name}.toml") for name in OPTIMA}
    studies |= {
        "The example": in_format_1(psdesign.example(folder)),
        "The city": study_for(folder, CITY),
    }
    header("study", "cost", "gap", "time (s)", "cost, in 120 s", "gap", "time (s)", "memory (MB)")
    for name, study in studies.items():
        cells = []
        for flags in ((), ("--time-limit", "120")):
            own = job(study, *LEAN, *flags, within=folder)
            cost = own.result["annual_cost"]
            gap = 1 - own.result["proof"]["all_splits_lower_bound"] / cost
            cells += [f"{cost:,.0f}", f"{gap:.2%}", f"{own.seconds:.0f}"]
        row(name, *cells, f"{own.megabytes:.0f}")


def interpolation(_: Path) -> None:
    """Time the maps' interpolation against SciPy's, on one thread as in a job."""

    def with_scipy(centres: np.ndarray, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        return RBFInterpolator(centres, values, kernel="cubic", degree=2)(points)

    header("samples", "splits", "ours (ms)", "RBFInterpolator (ms)", "ratio", "difference")
    rng = np.random.default_rng(0)
    for dimensions, samples, splits, columns in MAP_SIZES:
        shapes = (samples, dimensions), (samples, columns), (splits, dimensions)
        arrays = [rng.random(shape) for shape in shapes]
        with threadpool_limits(1, "blas"):
            ours_ms, scipy_ms = (
                1000 * min(timed(function, *arrays)[1] for _ in range(9))
                for function in (interpolate, with_scipy)
            )
        difference = np.abs(interpolate(*arrays) - with_scipy(*arrays)).max()
        times = f"{ours_ms:.1f}", f"{scipy_ms:.1f}", f"{scipy_ms / ours_ms:.2f}"
        row(samples, f"{splits:,}", *times, f"{difference:.0e}")


def savings(folder: Path) -> None:
    """What trims and a second size save, on the bundled datasheets and with `auto`."""
    trimmed = Path(__file__).parents[1] / "catalogs/datasheets.csv"
    listed = folder / "listed.csv"  # an impeller with a label, and no diameter, has no trims
    listed.write_text(re.sub(r"(?m)^(SYN[^,]*,\d+,\d+)", r"\1-A", trimmed.read_text()))
    header("study", "listed impellers", "with trims", "saving", "and two models", "further saving")
    for name in ("pescara", "modena"):
        text = shared(f"cases/{name}.toml").read_text().replace("../", f"{SHARED.as_posix()}/")
        costs = []
        for catalog, max_models in ((listed, 1), (trimmed, 1), (trimmed, 2)):
            study = folder / "study.toml"
            study.write_text(text.replace("[pumps]", f"[pumps]\nmax_models = {max_models}"))
            lean = {"out": folder, "maps": folder, "report": False, "sensitivity": False}
            costs.append(psdesign.optimise(study, catalog=catalog, **lean).annual_cost)
        steps = [(f"{new:,.0f}", f"{1 - new / old:.1%}") for old, new in pairwise(costs)]
        row(name.title(), f"{costs[0]:,.0f}", *steps[0], *steps[1])


if __name__ == "__main__":
    run_parts(
        {
            "experiment": experiment,
            "methods": methods,
            "bound": bound,
            "savings": savings,
            "interpolation": interpolation,
        }
    )
