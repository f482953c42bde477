"""Ranking a front under the user's weights and leakage scenarios."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from psdesign.errors import InputError, some
from psdesign.inputs.study.objectives import OBJECTIVES
from psdesign.inputs.study.schedule_keys import RankKeys
from psdesign.jit import Floats
from psdesign.results.schedule import Ranked, Ranking, TradeOffs
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.scheduling.tradeoffs import ranking_methods as ranking
from psdesign.scheduling.tradeoffs.leakage import leaking, zone_nodes
from psdesign.scheduling.tradeoffs.objectives import ObjectiveEvaluator
from psdesign.simulation.run_state import Timetable
from psdesign.work import Work

MAX_CONSISTENCY_RATIO = 0.1  # Saaty's limit for pairwise judgements
_TIMETABLES_PER_TASK = 10


def weights_of(
    settings: RankKeys, objectives: Sequence[str], place: str
) -> tuple[dict[str, float], float | None]:
    """The criteria with weights that add up to 1; and the consistency ratio of any judgements."""
    if settings.judgements and settings.weights:
        raise InputError(f"{place}: both weights and judgements are given. Keep one.")
    if not settings.judgements:
        given = settings.weights or dict.fromkeys(objectives, 1.0)
        if not isinstance(given, dict) and len(given) != len(objectives):
            raise InputError(
                f"{place}: give a weight for each of {some(objectives)}, or name them, as in "
                "cost=2,age=1."
            )
        named = given if isinstance(given, dict) else dict(zip(objectives, given, strict=True))
        if not sum(named.values()):
            raise InputError(f"{place}: every weight is 0. Give one above that.")
        return {name: weight / sum(named.values()) for name, weight in named.items()}, None
    names = list(dict.fromkeys(name for pair in settings.judgements for name in pair))
    matrix = np.ones((len(names), len(names)))
    for (i, a), (j, b) in combinations(enumerate(names), 2):
        comparisons = [
            value**sign
            for pair, sign in (((a, b), 1), ((b, a), -1))
            if (value := settings.judgements.get(pair))
        ]
        if len(comparisons) != 1:
            raise InputError(
                f"{place}: {a} and {b} are compared {len(comparisons)} times. Give {a}/{b} once."
            )
        matrix[i, j], matrix[j, i] = comparisons[0], 1 / comparisons[0]
    weights, ratio = ranking.ahp_weights(matrix)
    return dict(zip(names, weights.tolist(), strict=True)), ratio


def rank_front(
    model: ScheduleModel,
    front: TradeOffs,
    timetables: Sequence[Timetable],
    settings: RankKeys,
    place: str,
    work: Work,
) -> tuple[list[Ranking], list[str]]:
    """A ranking for each leakage scenario, and warnings. The last ranking decides."""
    weights, ratio = weights_of(settings, front.objectives, place)
    names, service_m = list(weights), np.array(front.service_pressure_m, float)
    warnings = []
    if ratio and ratio > MAX_CONSISTENCY_RATIO:
        warnings.append(
            f"The judgements contradict each other: their consistency ratio is {ratio:z.2f}, over "
            f"{MAX_CONSISTENCY_RATIO}. Look at them again."
        )

    def measured(scenario_model: ScheduleModel) -> Floats:
        """Each timetable's objective values in this model, [timetable, objective]."""
        gauge = ObjectiveEvaluator.of(scenario_model, names, service_m, front.warm_up_days)
        tasks = [
            (gauge, timetables[i : i + _TIMETABLES_PER_TASK])
            for i in range(0, len(timetables), _TIMETABLES_PER_TASK)
        ]
        parts = work.each(
            ObjectiveEvaluator.measure, tasks, "Running each schedule again", remote=True
        )
        return np.array([[values[name] for name in names] for part in parts for values in part])

    tables: dict[str, Floats] = {}
    if settings.leakage:
        zones = [zone_nodes(model.network, leakage, place) for leakage in settings.leakage]
        without_leaks = SimulatedRun(model, timetables[0], "")
        pressure_m = without_leaks.hours @ without_leaks.pressure_m / without_leaks.hours.sum()
        for leakage, nodes in zip(settings.leakage, zones, strict=True):
            levels = [
                measured(leaking(model, nodes, level, pressure_m, service_m))
                for level in leakage.levels
            ]
            name = leakage.name or f"Leaks in {some(leakage.zone, 3)}"
            tables[f"{name} ({len(tables) + 1})" if name in tables else name] = np.stack(
                levels, axis=2
            )
        if len(tables) > 1:
            tables["All scenarios"] = np.dstack(list(tables.values()))
    elif all(OBJECTIVES[name].column in front.front[0].values for name in names):
        tables["As modelled"] = np.array(
            [[[p.values[OBJECTIVES[name].column]] for name in names] for p in front.front]
        )
    else:
        tables["As modelled"] = measured(model)[:, :, None]
    ids, rankings = np.array([point.id for point in front.front]), []
    for scenario, table in tables.items():
        finished = ~np.isnan(table).any(axis=(1, 2))
        if not finished.any():
            raise InputError(
                f"{place}: EPANET cannot run any schedule to the end under '{scenario}'. Give "
                "lower levels."
            )
        if not finished.all():
            warnings.append(
                f"Under '{scenario}', EPANET cannot run schedule {some(map(str, ids[~finished]))} "
                "to the end, so it is not ranked."
            )
        rankings.append(
            _rank_scenario(
                scenario,
                ids[finished].tolist(),
                table[finished],
                weights,
                ratio,
                bool(settings.leakage),
            )
        )
    return rankings, warnings


def _rank_scenario(
    scenario: str,
    ids: list[int],
    table: Floats,
    weights: dict[str, float],
    consistency: float | None,
    fuzzy: bool,
) -> Ranking:
    """One scenario's ranking, from values that are [schedule, criterion, leakage level].

    With `fuzzy`, each value's min, median and max over the levels go to fuzzy TOPSIS. Otherwise the
    fuzzy compromise ranks the medians.
    """
    triangles = np.quantile(table, [0, 0.5, 1], axis=2).transpose(1, 2, 0)
    criteria, shares = [OBJECTIVES[name] for name in weights], np.array(list(weights.values()))
    maximised = np.array([criterion.maximised for criterion in criteria])
    if fuzzy:
        scorer = ranking.fuzzy_topsis(
            triangles, maximised, np.array([criterion.negligible for criterion in criteria])
        )
    else:
        scorer = ranking.fuzzy_compromise(triangles[:, :, 1], maximised)
    scores, wins = scorer(shares), ranking.win_shares(scorer, shares)
    return Ranking(
        scenario=scenario,
        method="fuzzy TOPSIS" if fuzzy else "fuzzy compromise",
        weights=weights,
        consistency_ratio=consistency,
        order=[
            Ranked(
                id=ids[i],
                score=scores[i],
                values=dict(zip(weights, triangles[i].tolist(), strict=True)),
            )
            for i in np.argsort(-scores, kind="stable")
        ],
        wins={ids[i]: wins[i] for i in np.flatnonzero(wins)},
        firm_within={name: ranking.firm_range(scorer, shares, k) for k, name in enumerate(weights)},
    )
