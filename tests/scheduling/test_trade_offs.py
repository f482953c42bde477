import csv
import shutil

import numpy as np
import pytest
import wntr
from epanet_run import run_epanet
from hypothesis import given
from hypothesis import strategies as st
from support import schedule, tower

import psdesign
from psdesign.api.rank import _exported_model
from psdesign.scheduling.tradeoffs import ranking_methods as ranking
from psdesign.scheduling.tradeoffs.encodings import encoding_of
from psdesign.scheduling.tradeoffs.leakage import leaking
from psdesign.scheduling.tradeoffs.stored_front import timetable_of

ENCODINGS = ["bin", "int", "int_r", "int_at", "int_rt"]
ALL = "cost,age,pressure,quality_risk,pressure_deficit,tank_deficit,switches,uniformity,resilience"


def front(folder, keys="", objectives="cost,age", **arguments):
    return schedule(
        folder, tower(), keys, objectives=objectives, **{"evaluations": 1500} | arguments
    )


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    folder = tmp_path_factory.mktemp("front")
    return front(folder, "warm_up_days = 3", ALL, report=True), folder / "out"


@pytest.fixture
def out(everything, tmp_path):
    return shutil.copytree(everything[1], tmp_path / "out")


def wntr_run(path, days):
    """WNTR's own run of the exported day, repeated."""
    model = wntr.network.WaterNetworkModel(str(path))
    for name in model.control_name_list:
        control = model.get_control(name)
        for day in range(1, days):
            condition = wntr.network.SimTimeCondition(
                model, "=", control.condition._threshold + 86400 * day
            )
            model.add_control(
                f"{name} {day}", wntr.network.Control(condition, control.actions()[0])
            )
    model.options.time.duration = days * 86400
    model.options.quality.parameter = "AGE"
    return model, wntr.sim.EpanetSimulator(model).run_sim(str(path.with_name("wntr")))


def steady(result):
    """A schedule that never fills the tank, so that EPANET's steps are WNTR's hourly rows."""
    return max(result.trade_offs.front, key=lambda point: point.values["tank_deficit_m"])


def test_water_age_and_its_risk_agree_with_wntr(everything, out):
    point = steady(everything[0])
    psdesign.rank(out, export=[point.id])
    _, results = wntr_run(out / f"schedule-{point.id}.inp", 4)
    age, demand = (results.node[name]["J"].to_numpy()[-25:-1] for name in ("quality", "demand"))
    assert point.values["water_age_h"] == pytest.approx(
        np.average(age / 3600, weights=demand), rel=0.002
    )
    fresh = np.interp(age / 3600, [6, 10], [1, 0.5], right=0)
    assert point.values["quality_risk"] == pytest.approx(
        1 - np.average(fresh, weights=demand), abs=0.002
    )


def test_todinis_index_and_the_pressure_measures_agree_with_wntr(everything, out):
    point = steady(everything[0])
    psdesign.rank(out, export=[point.id])
    model, results = wntr_run(out / f"schedule-{point.id}.inp", 1)
    head, pressure, demand = (results.node[name] for name in ("head", "pressure", "demand"))
    hourly = wntr.metrics.todini_index(head, pressure, demand, results.link["flowrate"], model, 20)
    surplus, above = (demand["J"] * (pressure["J"] - 20))[:-1], (pressure["J"] - 20)[:-1]
    expected = {
        "resilience": surplus.sum() / (surplus / hourly[:-1]).sum(),
        "excess_pressure_m": (above**2).mean() ** 0.5,
        "pressure_uniformity": above.mean() / 20,
        "tank_deficit_m": (3 - pressure["T"][:-1]).clip(lower=0).mean(),
        "pressure_deficit_m": 0,
        "switches": np.abs(
            np.diff(
                results.link["status"][["P1", "P2"]][:-1].to_numpy()[[*range(24), 0]].astype(float),
                axis=0,
            )
        ).sum(),
    }
    assert {name: point.values[name] for name in expected} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "arguments"),
    [("", {"encoding": name}) for name in ["moves", *ENCODINGS]]
    + [
        ("", {"method": "nchba"}),
        ('speeds = "variable"', {"method": "nchba"}),
        ('speeds = "variable"', {}),
    ],
)
def test_the_front_is_feasible_and_non_dominated(tmp_path, keys, arguments):
    front(tmp_path, keys, **arguments)
    with (tmp_path / "out/front.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    costs, ages = (
        np.array([row[name] for row in rows], float) for name in ("daily_cost", "water_age_h")
    )
    assert len(rows) >= 3 and (np.diff(costs) > 0).all() and (np.diff(ages) < 0).all()
    psdesign.rank(tmp_path / "out", export=[len(rows)])
    run = run_epanet(tmp_path / f"out/schedule-{len(rows)}.inp")
    assert run.cost == pytest.approx(costs[-1], rel=1e-5)
    assert run.pressure["T"][-1] > 2.999 and run.min_pressure > 20


def test_a_front_can_be_traced_against_the_clock(tmp_path):
    result = front(tmp_path, evaluations=None, time_limit=3)
    assert run_epanet(tmp_path / "out/schedule.inp").cost == pytest.approx(result.daily_cost)


def test_workers_do_not_change_the_front(tmp_path):
    assert front(tmp_path, jobs=1) == front(tmp_path, jobs=2)


@given(st.sampled_from(ENCODINGS), st.integers(0, 10**6))
def test_repaired_genes_are_legal_and_their_schedule_round_trips(name, seed):
    encoding, rng = encoding_of(name, 3, 2), np.random.default_rng(seed)
    genes = encoding.repair(rng.integers(*encoding.bounds, encoding.size, endpoint=True), rng)
    speeds = encoding.decode(genes)
    assert speeds.shape == (24, 3)
    assert (encoding.decode(encoding.encode(speeds)) == speeds).all()
    if name == "int_rt":
        assert genes.min() >= 0 and genes.reshape(3, -1).sum(axis=1).max() <= 24
    if name in ("int_at", "int_rt"):
        assert (np.diff(speeds, axis=0, prepend=0) > 0).sum(axis=0).max() <= 2


@pytest.mark.parametrize(
    ("name", "genes", "hours"),
    [
        ("int_r", [2, -1, 0, 0, 0, 4], [0, 1, 7, 20, 21, 22, 23]),
        ("int_at", [1, 3, 22, 24], [1, 2, 22, 23]),
        ("int_rt", [1, 2, 3, 1], [1, 2, 6]),
    ],
)
def test_genes_mean_what_the_paper_says(name, genes, hours):
    assert np.flatnonzero(encoding_of(name, 1, 2).decode(np.array(genes))).tolist() == hours


def test_ahp_agrees_with_examples_worked_by_hand():
    weights, ratio = ranking.ahp_weights(np.array([[1, 2, 6], [1 / 2, 1, 3], [1 / 6, 1 / 3, 1]]))
    assert (*weights, ratio) == pytest.approx((0.6, 0.3, 0.1, 0), abs=1e-9)
    # For three criteria the weights are the rows' geometric means, 15^⅓, 1 and 15^−⅓, and the
    # eigenvalue is 1 + t + 1/t with t = (3 × 3 / 5)^⅓, which is 3.03851.
    weights, ratio = ranking.ahp_weights(np.array([[1, 3, 5], [1 / 3, 1, 3], [1 / 5, 1 / 3, 1]]))
    assert (*weights, ratio) == pytest.approx(
        (0.6370, 0.2583, 0.1047, 0.03851 / 2 / 0.58), abs=1e-4
    )


def test_fuzzy_topsis_agrees_with_an_example_worked_by_hand():
    # Scaled and weighted, A is (0.125, 0.25, 0.5) and (0.25, 0.25, 0.25), and B is (0.125,) × 3 and
    # (0.25, 0.375, 0.5). A is 0.33072 + 0.25 from the worst, and 0.72529 + 0.75 from the ideal;
    # B is 0.125 + 0.38864 and 0.875 + 0.63328.
    table = np.array([[[1, 2, 4], [4, 4, 4]], [[4, 4, 4], [4, 6, 8]]], float)
    scores = ranking.fuzzy_topsis(table, np.array([False, True]), np.zeros(2))(np.full(2, 0.5))
    assert scores == pytest.approx([0.58072 / 2.05601, 0.51364 / 2.02192], abs=1e-5)


@pytest.mark.parametrize("other", [0, 7, -2])
def test_zero_and_constant_criteria_leave_the_order_alone(other):
    table, maximised = (
        np.array([[0, other], [5, other], [2, other]], float),
        np.array([False, True]),
    )
    triangles = np.repeat(table[:, :, None], 3, axis=2)
    for scorer in (
        ranking.fuzzy_compromise(table, maximised),
        ranking.fuzzy_topsis(triangles, maximised, np.zeros(2)),
    ):
        assert np.argsort(-scorer(np.full(2, 0.5))).tolist() == [0, 2, 1]


def test_firmness_finds_where_the_first_place_changes():
    scorer, weights = (
        ranking.fuzzy_compromise(np.array([[0.0, 1], [1, 0]]), np.zeros(2, bool)),
        np.array([0.7, 0.3]),
    )
    assert ranking.firm_range(scorer, weights, 0) == pytest.approx((0.5, 1), abs=0.005)
    assert ranking.win_shares(scorer, weights).tolist() == [1, 0]
    assert ranking.win_shares(scorer, np.full(2, 0.5)) == pytest.approx([0.5, 0.5], abs=0.05)


def test_weights_move_the_choice_and_the_exported_schedule(everything, out):
    table = everything[0].front_table.set_index("id")
    for arguments, column in (
        ({"weights": {"cost": 1}}, "daily_cost"),
        ({"weights": "cost=0,age=1"}, "water_age_h"),
    ):
        result = psdesign.rank(out, report=False, **arguments)
        assert result.trade_offs.chosen == table[column].idxmin()
        assert run_epanet(out / "schedule.inp").cost == pytest.approx(
            table["daily_cost"][result.trade_offs.chosen], rel=1e-5
        )
    muddled = psdesign.rank(
        out, judgements="cost/age=9,age/switches=9,cost/switches=1/9", report=False
    )
    assert any("contradict" in warning for warning in muddled.warnings)


def test_leakage_scenarios_give_triangles_and_reach_the_report(out):
    weights = "cost=12.61,deficit=8.94,uniformity=26.11,resilience=52.34"
    result = psdesign.rank(out, weights=weights, leakage=["day", "J"], leak_levels="0.02,0.05,0.1")
    *scenarios, overall = result.trade_offs.rankings
    assert (len(scenarios), overall.method, overall.weights["resilience"]) == (
        2,
        "fuzzy TOPSIS",
        pytest.approx(0.5234),
    )
    least, middle, most = overall.order[0].values["cost"]
    assert least < middle < most
    page = (out / "report.html").read_text("utf-8")
    assert "All scenarios, by fuzzy TOPSIS" in page and "Each line is a schedule" in page


@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_a_leak_level_is_a_share_of_the_demand(tmp_path, units):
    text = (
        tower()
        if units == "LPS"
        else tower(demand=500)
        .replace("LPS", "GPM")
        .replace("c 45 50", "c 800 50")
        .replace("6 20 0", "6 150 0")
        .replace(" 300 120", " 12 120")
    )
    result = schedule(tmp_path, text, objectives="cost,switches", evaluations=300, min_pressure=5)
    model = _exported_model(tmp_path / "out", result, result.trade_offs)
    pressure = run_epanet(tmp_path / "out/schedule.inp").pressure["J"][0]
    leaky = leaking(model, np.array([0]), 0.1, np.full(2, pressure), np.full(2, 3.0))
    (tmp_path / "leaky.inp").write_bytes(
        leaky.with_timetable(timetable_of(model, result.trade_offs.front[0])).to_bytes()
    )
    run = run_epanet(tmp_path / "leaky.inp")
    assert run.flow["Feed"][0] == pytest.approx(
        (0.5 + 0.1) * (30 if units == "LPS" else 500), rel=0.005
    )


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"weights": "cots=1"}, "--weights.*Did you mean 'cost'"),
        ({"weights": "1,2"}, "give a weight for each"),
        ({"judgements": "cost/age=3,age/switches=2"}, "cost and switches are compared 0 times"),
        ({"leakage": ["nowhere"]}, "no demand pattern, tag or junction"),
        ({"export": [999]}, "no schedule 999"),
    ],
)
def test_faults_in_a_ranking_are_named(out, arguments, said):
    with pytest.raises(psdesign.InputError, match=said):
        psdesign.rank(out, **arguments)


def test_a_front_has_no_twins_from_swapping_like_pumps(tmp_path):
    result = schedule(tmp_path, tower(), objectives="cost,age", warm_up_days=1, evaluations=2500)
    values = result.front_table[["daily_cost", "water_age_h"]].to_numpy()
    no_worse = (values[:, None] <= values * (1 + 1e-4)).all(axis=2)
    assert len(values) > 3 and no_worse.sum() == len(values)  # each only against itself
