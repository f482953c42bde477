"""Trade-offs: the encodings compared, NCHBA on the ZDT problems, and the public networks.

python scripts/bench_trade_offs.py [encodings] [seeded] [zdt] [networks]
"""

from dataclasses import replace
from pathlib import Path

import moocore
import numpy as np
from bench_common import TIME_OF_USE, header, row, run_parts, shared, study_of, timed
from bench_schedule import opened
from joblib import Parallel, delayed
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.problems import get_problem
from scipy.stats import wilcoxon

import psdesign
from psdesign.scheduling.optimisers.search import Effort, search
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.scheduling.tradeoffs.encodings import Encoding
from psdesign.scheduling.tradeoffs.evolution import MultiNchba, generations
from psdesign.scheduling.tradeoffs.front import FrontSearch, minimised
from psdesign.scheduling.tradeoffs.objectives import ObjectiveEvaluator, service_pressures
from psdesign.simulation.run_state import Timetable
from psdesign.work import Work

ENCODINGS = ("bin", "int", "int_r", "int_at", "int_rt", "moves")
SEEDS, BUDGET = 10, 4000
ZDT_SEEDS, ZDT_BUDGET = 3, 25_000
# D-Town's source pumps, all running all day, give 8% less than its demand.
D_TOWN = "".join(f'[[tank]]\nid = "T{n}"\nend_level = 0.3\n' for n in range(1, 8))


def _front(study: Path, encoding: str, seed: int, starts: list[Timetable]) -> np.ndarray:
    """Water age is over a single day, as in the paper."""
    model = opened(study)[0]
    names, way = ("cost", "age"), {"method" if encoding == "nchba" else "encoding": encoding}
    keys = model.study.scheduled_with(objectives=names, **way).keys
    keys = keys.model_copy(update={"search": keys.search.model_copy(update={"seed": seed})})
    model = replace(model, study=replace(model.study, keys=keys))
    gauge = ObjectiveEvaluator.of(model, names, service_pressures(model), 0)
    return minimised(FrontSearch(first_day(model), gauge, keys, Work()).run(starts, BUDGET), names)


def encodings(folder: Path) -> None:
    study = study_of(
        folder,
        "anytown_modified",
        "min_pressure = 0\n[node_min_pressure]\n55 = 42\n90 = 51\n170 = 30",
    )
    _compare(study, ENCODINGS, "int_r", [])


def seeded(folder: Path) -> None:
    """As the product runs: from the least-cost schedule."""
    study = shared("cases/van_zyl_hourly.toml")
    cheapest = search(opened(study)[1], [], Effort("auto", (0,), 2, 40_000, None), Work(2), "").best
    _compare(study, ("moves", "int", "bin", "nchba"), "moves", [cheapest.timetable])


def _compare(study: Path, names: tuple[str, ...], against: str, starts: list[Timetable]) -> None:
    fronts = {
        name: Parallel(2)(delayed(_front)(study, name, seed, starts) for seed in range(SEEDS))
        for name in names
    }
    pooled = moocore.filter_dominated(
        np.vstack([front for own in fronts.values() for front in own])
    )
    low, span = pooled.min(axis=0), np.ptp(pooled, axis=0)
    reference = (pooled - low) / span

    def indicators(front: np.ndarray) -> tuple[float, float, float]:
        if not len(front):
            return 0.0, 1e3, 1e3
        own = (front - low) / span
        return (
            moocore.hypervolume(own, ref=[1.1, 1.1]),
            moocore.epsilon_additive(own, ref=reference),
            moocore.igd_plus(own, ref=reference),
        )

    scores = {name: np.array([indicators(front) for front in own]) for name, own in fronts.items()}
    header(
        "encoding",
        "runs with a front",
        "hypervolume",
        "epsilon",
        "IGD+",
        f"Wilcoxon p against {against}",
    )
    for name, own in scores.items():
        tests = (
            []
            if name == against
            else [wilcoxon(own[:, k], scores[against][:, k]).pvalue for k in range(3)]
        )
        found = sum(len(front) > 0 for front in fronts[name])
        row(
            name,
            found,
            *(f"{value:.3f}" for value in np.median(own, axis=0)),
            ", ".join(f"{p:.3f}" for p in tests),
        )


def _igd(name: str, method: str, seed: int, mirrored: bool) -> float:
    """`mirrored` turns every variable round, which moves the optimum away from the origin."""
    problem = get_problem(name)
    first = np.random.default_rng(seed).random((100, problem.n_var))
    algorithm = (
        NSGA2(100) if method == "NSGA-II" else MultiNchba(first, as_published="published" in method)
    )

    def evaluate(genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = 1 - genes if mirrored else genes
        return problem.evaluate(problem.xl + shares * (problem.xu - problem.xl)), np.zeros(
            len(genes)
        )

    box = Encoding(problem.n_var, (0, 1), np.asarray, np.asarray)
    for done in generations(algorithm, box, 2, seed, evaluate):
        algorithm.progress = done / ZDT_BUDGET
        if done >= ZDT_BUDGET:
            break
    return moocore.igd(algorithm.opt.get("F"), ref=problem.pareto_front())


def zdt(folder: Path) -> None:
    columns = [
        ("NSGA-II", False),
        ("NCHBA", False),
        ("NCHBA as published", False),
        ("NCHBA as published", True),
    ]
    header("problem", *(method + ", mirrored" * mirrored for method, mirrored in columns))
    for name in ("zdt1", "zdt2", "zdt3", "zdt4", "zdt6"):
        found = Parallel(2)(
            delayed(_igd)(name, method, seed, mirrored)
            for method, mirrored in columns
            for seed in range(ZDT_SEEDS)
        )
        row(
            name.upper(),
            *(f"{value:.4f}" for value in np.median(np.reshape(found, (-1, ZDT_SEEDS)), axis=1)),
        )


def networks(folder: Path) -> None:
    header("study", "objectives", "schedules", "cheapest", "dearest", "time (s)")
    quality, variable = (
        "cost,pressure,quality_risk",
        '[schedule]\nspeeds = "variable"\nwarm_up_days = 0\n',
    )
    for label, keys, objectives, time_limit in (
        ("van_zyl_hourly", None, "cost,age", 120),
        ("c_town", variable.replace("variable", "fixed"), quality, 90),
        ("c_town, variable speed", variable, quality, 90),
        ("d_town", D_TOWN, "cost,uniformity,resilience,switches", 90),
    ):
        study = (
            shared(f"cases/{label}.toml")
            if keys is None
            else study_of(folder, label[:6], TIME_OF_USE + keys)
        )
        result, seconds = timed(
            psdesign.schedule,
            study,
            objectives=objectives,
            out=folder,
            time_limit=time_limit,
            report=False,
        )
        costs = result.front_table["daily_cost"]
        row(
            label,
            objectives,
            len(costs),
            f"{costs.min():.2f}",
            f"{costs.max():.2f}",
            f"{seconds:.0f} of {time_limit}",
        )
    weights = "cost=12.61,pressure_deficit=8.94,uniformity=26.11,resilience=52.34"
    ranked = psdesign.rank(folder, weights=weights, leakage=["DMA5_pat", "DMA2_pat"], report=False)
    header("D-Town", "first three", "closeness of the first", "first when weights move")
    for ranking in ranked.trade_offs.rankings:
        first = ranking.order[0]
        row(
            ranking.scenario,
            ", ".join(str(own.id) for own in ranking.order[:3]),
            f"{first.score:.4f}",
            f"{ranking.wins.get(first.id, 0):.0%}",
        )


if __name__ == "__main__":
    run_parts({"encodings": encodings, "seeded": seeded, "zdt": zdt, "networks": networks})
