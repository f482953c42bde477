"""Infeasible, none found and not assessed; and what the messages advise."""

import re

import by_hand
import numpy as np
import pytest
from support import (
    PUMPS,
    TWO_SOURCES,
    assert_holds,
    catalog_text,
    chosen,
    design,
    star,
    write_study,
)

import psdesign
from psdesign.design.direct import grid, search
from psdesign.design.direct.comparisons import compare
from psdesign.design.direct.maps import build, sampling
from psdesign.simulation.setpoint_solver import StateSolver

THREE = (*TWO_SOURCES, (96, 900, 150))
ONE_PUMP = "[pumps]\nmax_duty = 1\n"


def refusal(folder, network, keys="", catalog=None, **arguments):
    with pytest.raises(psdesign.InfeasibleError) as error:
        design(folder, network, keys, catalog, **arguments)
    return error.value.status, str(error.value)


def number_after(words, message):
    return float(re.search(rf"{words} (-?[\d.]+)", message)[1])


def limits(a, b):
    return f'[[station]]\nid = "A"\nmax_flow = {a}\n[[station]]\nid = "B"\nmax_flow = {b}\n'


def behind_valves(*valves):
    """Two sources for 40 L/s, each with one more link between its main and the consumer."""
    text = star(
        TWO_SOURCES, pattern=[1], extra="[JUNCTIONS]\nVA 110 0\nVB 110 0\n" + "\n".join(valves)
    )
    return text.replace("PA A J", "PA A VA").replace("PB B J", "PB B VB")


def fcvs(a, b):
    return behind_valves("[VALVES]", f"V1 VA J 200 FCV {a} 0", f"V2 VB J 200 FCV {b} 0")


def max_flow(source, pump):
    """What one pump at full speed delivers to J at 20 m."""
    flows = np.arange(1, 1.5 * pump[1], 0.001)
    return flows[pump[2] * (4 - (flows / pump[1]) ** 2) / 3 >= by_hand.lift(source, flows)].max()


@pytest.mark.parametrize("method", ["auto", "pga", "exact"])
def test_a_region_thinner_than_the_grid_is_found(tmp_path, method):
    most = [max_flow(source, PUMPS[3]) for source in THREE]
    network = star(THREE, round(0.995 * sum(most), 2), [1])
    result = design(
        tmp_path, network, ONE_PUMP, catalog_text(PUMPS[3:4]), method=method, flow_step=0.25
    )
    assert [s.periods[0].flow_lps for s in result.stations] == pytest.approx(most, abs=0.7)
    if method == "auto":
        assert not result.proof.is_for_grid and result.proof.lower_bound > 0.98 * result.annual_cost
    else:
        assert result.proof is None and "between" in result.claim
    assert_holds(result, tmp_path / "out/design.inp")


@pytest.mark.parametrize(
    ("network", "keys"),
    [(star(TWO_SOURCES, pattern=[1]), limits(15.1, 24.9)), (fcvs(15.1, 25), "")],
    ids=["flow limits", "valves"],
)
def test_limits_that_leave_almost_one_split_are_met(tmp_path, network, keys):
    result = design(tmp_path, network, keys)
    assert result.stations[0].periods[0].flow_lps == pytest.approx(15.05, abs=0.06)
    assert_holds(result, tmp_path / "out/design.inp")


def test_a_search_that_fails_says_none_found_and_what_it_tried(tmp_path):
    demand = 1.02 * sum(max_flow(source, PUMPS[3]) for source in TWO_SOURCES)
    network = star(TWO_SOURCES, demand, [1])
    status, said = refusal(tmp_path, network, ONE_PUMP, catalog_text(PUMPS[3:4]), flow_step=0.1)
    assert status == "none found"
    assert "steps of 10%" in said
    assert "No design is feasible" not in said


@pytest.mark.parametrize(
    ("network", "keys", "facts"),
    [
        (star([(0, 1500, 250)]), "", ["135.0 m"]),
        (star([(0, 1500, 250), (5, 900, 200)]), "", ["125.0 m from B", "93.3 m"]),
        (star(TWO_SOURCES), limits(15, 20), ["A 15.0 L/s and B 20.0 L/s", "40.0 L/s"]),
        # A T40 gives 56.6 L/s at A's 30 m, and reaches its greatest flow, 60 L/s, at B's 26 m.
        (star(TWO_SOURCES, 400), ONE_PUMP, ["at most 116.6 L/s of the 400.0 L/s"]),
        (star(pattern=[0.01, 1]), "", ["0.4 L/s", "Add smaller models"]),
        (star(demand=47, pattern=[0.1, 1]), ONE_PUMP, ["no one set covers them all"]),
        (
            fcvs(15, 20),
            "",
            ["V1 (FCV) passes at most 15.0", "V2 (FCV) passes at most 20.0", "40.0"],
        ),
        (
            behind_valves("[VALVES]\nV1 VA J 200 FCV 30 0", "[PIPES]\nBack J VB 10 200 120 0 CV"),
            "",
            ["V1 (FCV) passes at most 30.0", "check valve Back lets water pass only the other way"],
        ),
        (
            star(extra="[CONTROLS]\nLINK PA CLOSED AT TIME 12"),
            "",
            ["12:00", "40.0 L/s must reach J", "pipe PA is closed"],
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_infeasible_is_said_where_an_argument_covers_every_split(tmp_path, network, keys, facts):
    status, said = refusal(tmp_path, network, keys, method="exact")
    assert status == "infeasible"
    assert said.startswith("No design is feasible.")
    assert [fact for fact in facts if fact not in said] == []


def test_check_names_the_valve_too(tmp_path):
    warnings = psdesign.check(write_study(tmp_path, fcvs(15, 20))).warnings
    assert any("valve V1 (FCV) passes at most 15.0 L/s" in warning for warning in warnings)
    # These valves pass the demand, but at none of the few splits that `check` tries.
    warnings = psdesign.check(write_study(tmp_path, fcvs(17, 30))).warnings
    assert any("at most 17.0 L/s, and 20.0 L/s must pass" in warning for warning in warnings)


def test_the_users_pumps_are_tried_between_the_splits_and_not_condemned_unshown(tmp_path):
    (tmp_path / "mine.toml").write_text(
        "".join(f'[[station]]\nid = "{n}"\nmodel = "T40"\nfixed_speed = 1\n' for n in "AB")
    )
    most = sum(max_flow(source, PUMPS[3]) for source in TWO_SOURCES)

    def evaluate(share):
        study = write_study(tmp_path, star(TWO_SOURCES, share * most, [1]))
        quick = {"out": tmp_path / "out", "maps": tmp_path, "report": False, "sensitivity": False}
        mine = tmp_path / "mine.toml"
        return psdesign.evaluate(study, design=mine, method="exact", flow_step=0.2, **quick)

    assert_holds(evaluate(0.995), tmp_path / "out/design.inp")
    for share, status in ((1.01, "none found"), (2, "infeasible")):
        with pytest.raises(psdesign.InfeasibleError) as error:
            evaluate(share)
        assert error.value.status == status
        assert ("cannot do the job" in str(error.value)) == (status == "infeasible")


@pytest.fixture
def rough_maps(monkeypatch):
    """Interpolated heads that are out by tens of metres, in maps that were stored that way."""
    interpolate = sampling.interpolate
    monkeypatch.setattr(build, "_CHEAP", 0)
    monkeypatch.setattr(build, "MAX_SOLVE_EFFORT", 0)

    def roughly(centres, values, points):
        estimates = interpolate(centres, values, points)
        estimates[:, 0] -= 80  # the consumer's head
        return estimates

    monkeypatch.setattr(sampling, "interpolate", roughly)


@pytest.mark.parametrize("method", ["pga", "exact"])
def test_rough_maps_are_solved_and_lose_no_design(tmp_path, rough_maps, method):
    result = design(tmp_path, star(THREE, 90), ONE_PUMP, method=method, flow_step=0.025)
    cost, _ = by_hand.brute_force(THREE, [45, 90], [0.15] * 2, PUMPS, 40, 1)
    assert result.annual_cost == pytest.approx(cost, rel=1e-4)
    assert "interpolation" not in result.claim
    assert result.claim.startswith("Proven") == (method == "exact")


def test_rough_maps_that_are_too_dear_to_solve_prove_nothing(tmp_path, rough_maps, monkeypatch):
    for module in (grid, search):
        monkeypatch.setattr(module, "MAX_SOLVE_EFFORT", 100)
    monkeypatch.setattr(search.DirectSearch, "bound_all_splits", lambda *_: None)
    result = design(tmp_path, star(THREE, 90), flow_step=0.025)
    assert result.proof is None
    assert "could not be interpolated" in result.claim


def test_splits_that_do_not_balance_are_unknown(tmp_path, monkeypatch):
    solve = StateSolver.solve

    def failing(unbalanced):
        def solve_some(solver, shares):
            values, solves = solve(solver, shares)
            values[unbalanced(shares)] = np.nan
            return values, solves

        monkeypatch.setattr(StateSolver, "solve", solve_some)

    failing(lambda shares: shares[:, 0] > 0.85)
    result = design(tmp_path / "some", star(TWO_SOURCES), method="exact", flow_step=0.1)
    assert result.proof is None
    assert "could not balance 4 of the 22" in result.claim
    failing(lambda shares: shares[:, 0] >= 0)
    assert refusal(tmp_path / "all", star())[0] == "none found"


def test_a_split_that_is_absurd_at_the_peak_is_still_offered_at_night(tmp_path):
    # B's thin main loses over 10,000 m at the whole peak, and 2.5 m at the whole night flow.
    sources = ((100, 1500, 250), (135, 1500, 50))
    result = design(tmp_path, star(sources, 40, [0.01, 1]), method="exact", flow_step=0.5)
    cost, _ = by_hand.brute_force(sources, [0.4, 40], [0.15] * 2, PUMPS, 2, 6)
    assert result.annual_cost == result.proof.lower_bound == pytest.approx(cost, rel=1e-4)


def test_sensitivity_rows_say_what_is_known(tmp_path, monkeypatch):
    def statuses(sources, share, **arguments):
        demand = share * sum(max_flow(source, PUMPS[3]) for source in sources)
        result = design(
            tmp_path, star(sources, demand, [1]), ONE_PUMP, catalog_text(PUMPS[3:4]),
            sensitivity=True, **arguments,
        )  # fmt: skip
        return [(row.status, row.best_status) for row in result.sensitivity]

    assert statuses(TWO_SOURCES[:1], 0.95)[:2] == [("feasible",) * 2, ("infeasible",) * 2]
    assert statuses(TWO_SOURCES, 0.92)[:2] == [("feasible",) * 2, ("none found",) * 2]
    late = statuses(TWO_SOURCES, 0.9, time_limit=0.001, report=True)
    assert late == [("not assessed",) * 2] * 6
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert "not assessed" in report
    assert "does not work" not in report


SAME_SITES = [(100, 100, 300)] * 3
JOCKEY = [("J2", 2, 32, 0.5, 1000), *PUMPS[:2]]


@pytest.mark.parametrize("method", ["auto", "pga", "exact"])
def test_sites_that_are_alike_get_the_brute_force_optimum(tmp_path, method):
    network = star(SAME_SITES, 70, [0.02, 0.3, 1])
    keys, catalog = "[pumps]\nmax_duty = 2\n[search]\nevaluations = 200", catalog_text(JOCKEY)
    result = design(tmp_path, network, keys, catalog, method=method, flow_step=0.1)
    cost, _ = by_hand.brute_force(SAME_SITES, [1.4, 21, 70], [0.15] * 3, JOCKEY, 10, 2)
    assert result.annual_cost <= cost * (1 + 1e-4)
    assert all(other.extra_cost >= 0 for other in [*result.alternatives, result.baseline])


def test_a_range_of_demand_that_takes_two_sizes_of_pump_is_met_even_with_no_time(tmp_path):
    network, catalog = star(SAME_SITES, 70, [0.02, 0.3, 1]), catalog_text(JOCKEY)
    result = design(tmp_path, network, "[pumps]\nmax_duty = 2", catalog, time_limit=0.001)
    assert {"J2"} < {station.model for station in result.stations if station.model}
    assert_holds(result, tmp_path / "out/design.inp")


@pytest.mark.parametrize("rival", ["baseline", "sensitivity"])
def test_a_cheaper_design_among_the_comparisons_is_recommended(tmp_path, monkeypatch, rival):
    def poor_search(self, **_):
        return search.SearchResult(self.operate([(self.problem.options.index[4, 3, 0],)]))

    monkeypatch.setattr(search.DirectSearch, "run", poor_search)
    if rival == "sensitivity":
        monkeypatch.setattr(compare, "conventional", lambda *_: (None, 0))
    result = design(tmp_path, star(), sensitivity=rival == "sensitivity")
    cost, best = by_hand.brute_force([(100, 1500, 250)], [20, 40], [0.15] * 2, PUMPS, 1, 6)
    assert (result.annual_cost, chosen(result)) == (pytest.approx(cost, rel=1e-4), best)
    prices = [row.annual_cost for row in result.sensitivity if row.parameter == "energy_price"]
    assert sum(prices) == pytest.approx(2 * cost * (rival == "sensitivity"), rel=1e-4)


def fire(flow, junction="J"):
    return f'[[case]]\nname = "Fire"\nfire_flow = {flow}\njunctions = ["{junction}"]\n'


def test_a_fire_that_pumps_cannot_meet_gets_the_flow_that_is_available(tmp_path):
    keys = f"{fire(200)}residual_pressure = 20\n[pumps]\nmax_duty = 2"
    _, said = refusal(tmp_path, star(), keys, catalog_text(PUMPS[3:4]))
    total = np.arange(40, 120, 0.01)
    most = total[60 - 15 * (total / 80) ** 2 >= by_hand.lift((100, 1500, 250), total)].max()
    assert number_after("available at J is", said) == pytest.approx(most - 40, abs=0.1)


def low_zone(demand, setting):
    return star(
        extra=f"[JUNCTIONS]\nM 85 0\nL 85 {demand} day\n[PIPES]\nPL M L 300 100 120\n"
        f"[VALVES]\nV J M 150 PRV {setting} 0"
    )


def test_a_junction_on_fire_or_with_much_of_the_demand_is_never_to_be_ignored(tmp_path):
    _, said = refusal(tmp_path, low_zone(2, 30), fire(40, "L"))
    available = number_after("available at L is", said)
    assert by_hand.head_loss(2 + available, 300, 100) == pytest.approx(30 - 14, abs=0.15)
    messages = [said, *psdesign.check(tmp_path / "study.toml").warnings]
    assert sum("fire flow available at L" in message for message in messages) == 2
    messages += [refusal(tmp_path, low_zone(2, 12), fire(1, "L"))[1]]
    messages += [refusal(tmp_path, low_zone(30, 12))[1]]
    assert "valve V (PRV) is set to 12.0 m" in messages[-1]
    assert not any("ignore_junctions" in message for message in messages)


def test_a_booster_that_would_draw_a_vacuum_is_told_what_its_main_can_give(tmp_path):
    network = (
        "[JUNCTIONS]\nLow 50 10\nIn 80 0\nOut 80 0\nHigh 100 20\n[RESERVOIRS]\nR 95\n[PIPES]\n"
        "Trunk R Low 1000 300 120\nMain Low In 1500 125 120\nUp Out High 500 200 120\n"
        "[PUMPS]\nBoost In Out HEAD c\n[CURVES]\nc 15 45\n[OPTIONS]\nUnits LPS\n[END]\n"
    )
    status, said = refusal(tmp_path, network, '[[station]]\nid = "Boost"')
    flow = number_after("can give it", said)
    lost = by_hand.head_loss(10 + flow, 1000, 300) + by_hand.head_loss(flow, 1500, 125)
    assert lost == pytest.approx(95 - 80, abs=0.15)
    assert status == "infeasible"
    assert "booster Boost would draw a vacuum" in said
    assert "20.0 L/s is needed" in said
    assert "ignore_junctions" not in said
