"""Valid forms of a model that are easy to misread. Each is compared with a plain twin or EPANET."""

import numpy as np
import pytest
from epanet_run import run_epanet
from support import LEVEL_SWITCHES, assert_holds, design, schedule, star, tower, write_study

import psdesign

BRANCH = (
    "[JUNCTIONS]\nE 110 0\nK 106 12 day\n[VALVES]\nV J E 150 FCV 5 0\n"
    "[PIPES]\nSide E K 200 150 120\nThin J K 900 125 120\n"
)


def planned(folder, text, **arguments):
    result = schedule(folder, text, evaluations=1500, **arguments)
    return result, run_epanet(folder / "out/schedule.inp")


def with_sections(text, sections):
    return text.replace("[END]", f"{sections}\n[END]")


@pytest.fixture(scope="module")
def plain_cost(tmp_path_factory):
    return planned(tmp_path_factory.mktemp("plain"), tower(pumps=1))[0].daily_cost


@pytest.mark.parametrize(
    "shut",
    [
        "[CONTROLS]\nLINK V {} AT CLOCKTIME 12 PM",
        "[RULES]\nRULE 1\nIF SYSTEM TIME >= 12\nTHEN VALVE V SETTING IS {}",
    ],
)
def test_a_valve_set_to_zero_passes_nothing(tmp_path, shut):
    nearly = design(tmp_path / "nearly", star(extra=BRANCH + shut.format(0.0001)))
    result = design(tmp_path, star(extra=BRANCH + shut.format(0)))
    assert result.annual_cost == pytest.approx(nearly.annual_cost, rel=1e-4)
    run = assert_holds(result, tmp_path / "out/design.inp")
    assert run.flow["V"][run.hours >= 12] == pytest.approx(0, abs=1e-3)


def test_a_fire_finds_the_valves_as_the_clock_has_set_them(tmp_path):
    text = star(extra=BRANCH + "[CONTROLS]\nLINK V 0 AT TIME 6\nLINK V OPEN AT TIME 20")
    design(tmp_path, text, '[[case]]\nname = "F"\nfire_flow = 5\njunctions = ["K"]')
    run = run_epanet(tmp_path / "out/design-f-at-k.inp")
    assert run.flow["V"] == pytest.approx(0, abs=1e-3) and run.min_pressure > 13.9


def test_a_fire_with_tanks_keeps_the_controls_that_act_while_it_burns(tmp_path):
    timed = (
        "[CONTROLS]\nLINK V 0 AT TIME 2\nLINK V 3 AT TIME 8:30\n"
        "[RULES]\nRULE 1\nIF SYSTEM TIME >= 9:30\nTHEN VALVE V SETTING IS 1"
    )
    keys = '[schedule]\nevaluations = 1500\n[[case]]\nname = "F"\nfire_flow = 2\njunctions = ["K"]'
    design(tmp_path, with_sections(tower(), BRANCH.replace("900 125", "900 150") + timed), keys)
    run = run_epanet(tmp_path / "out/design-f-at-k.inp")  # the peak is at 08:00
    assert run.at(run.flow["V"], np.array([0.2, 1.0, 1.8])) == pytest.approx([0, 3, 1], abs=1e-3)


def test_a_constant_power_in_si_units_is_what_the_file_says_in_both_versions(tmp_path):
    result, _ = planned(tmp_path, tower(pumps=1).replace("HEAD c", "POWER 25"))
    for version in (2.2, 2.3):
        run = run_epanet(tmp_path / "out/schedule.inp", version)
        assert run.power["P1"][run.power["P1"] > 0] == pytest.approx(25 / 0.75, rel=2e-3)
        assert run.pressure["T"][-1] > 2.999 and run.cost == pytest.approx(result.daily_cost, 1e-4)


TWINS = {
    "a disabled control": lambda t: with_sections(t, "LINK P1 1.3 AT TIME 5 DISABLED"),
    "a disabled pressure switch": lambda t: t.replace(
        "[CONTROLS]", "[CONTROLS]\nLINK Feed CLOSED IF NODE D ABOVE 1 DISABLED"
    ),
    "a disabled rule": lambda t: with_sections(
        t, "[RULES]\nRULE 1\nIF SYSTEM TIME > 1\nTHEN PIPE Main STATUS IS CLOSED\nDISABLED"
    ),
    "OPEN after a SPEED": lambda t: t.replace("HEAD c", "HEAD c SPEED 0.8"),
    "a status range": lambda t: with_sections(
        t, "[PIPES]\nP2 J R 100 100 120\nP3 R J 50 50 120 0 CV\n[STATUS]\nP1 P3 Closed"
    ),
    "a range of numbers": lambda t: with_sections(
        t.replace("P1", "9"), "[PIPES]\n10x J R 100 100 120\n[STATUS]\n9 10 Closed"
    ),
    "a TCV at 0 that follows the pump": lambda t: with_sections(
        t.replace("Main D", "Main E"),
        "[JUNCTIONS]\nE 100 0\n[VALVES]\nV D E 300 TCV 0 0\n[STATUS]\nV Closed\n[CONTROLS]\n"
        + LEVEL_SWITCHES.replace("P1 OPEN", "V 0").replace("P1", "V"),
    ),
    "saved hydraulics": lambda t: t.replace("Units LPS", "Units LPS\nHydraulics Use old.hyd"),
    "quoted IDs": lambda t: t.replace("P1", '"Pump one"').replace(" T ", ' "The tank" ')
    .replace("\nT ", '\n"The tank" ').replace("day", '"week day"').replace("Feed", '"Feed"'),
}  # fmt: skip


@pytest.mark.parametrize("name", TWINS)
def test_a_form_that_changes_nothing_gives_the_plain_models_schedule(tmp_path, plain_cost, name):
    result, run = planned(tmp_path, TWINS[name](tower(pumps=1)))
    assert run.cost == pytest.approx(plain_cost, rel=2e-3)
    assert {each.speed for each in result.pumps[0].runs} == {1}
    assert run_epanet(tmp_path / "out/schedule.inp", 2.2).cost == pytest.approx(run.cost, rel=1e-3)


def test_a_rule_whose_test_and_its_opposite_are_both_false_keeps_its_else(tmp_path):
    rule = (
        "[PIPES]\nSpare T J 500 100 120 0 Closed\n[RULES]\nRULE 1\nIF TANK T DRAINTIME BELOW 0.1\n"
        "THEN PUMP P1 STATUS IS OPEN\nELSE PIPE Spare STATUS IS OPEN"
    )
    _, run = planned(tmp_path, with_sections(tower(pumps=1), rule))
    own = run_epanet(tmp_path / "net.inp")
    assert run.hours[run.flow["Spare"] > 0][0] == own.hours[own.flow["Spare"] > 0][0] == 0.1


@pytest.mark.parametrize("unbalanced", ["STOP", "CONTINUE", "CONTINUE 10"])
def test_a_step_at_which_a_relief_valve_never_settles_is_avoided(tmp_path, unbalanced):
    relief = (
        f"[OPTIONS]\nUnbalanced {unbalanced}\n[PIPES]\nRelief D R 100 100 120 0 Closed\n"
        "[CONTROLS]\nLINK Relief OPEN IF NODE D ABOVE 48.2\nLINK Relief CLOSED IF NODE D BELOW 48"
    )
    text = with_sections(tower(pumps=1), relief)
    costs = []
    for method in ("beam", "anneal"):
        result, run = planned(tmp_path, text, method=method)
        costs.append(result.daily_cost)
        assert run.balanced and run.hours[-1] == 24
    assert costs[0] < 1.02 * costs[1]
    (tmp_path / "free.inp").write_text(text.replace("4.5", "5.9").replace("2.5", "5"))
    assert not run_epanet(tmp_path / "free.inp").balanced  # so the trap is there to be avoided


@pytest.mark.parametrize("demand", ["factor = 1.5", "pattern = [0.75, 1.5]"])
def test_factors_and_patterns_move_consumers_and_not_inflows(tmp_path, demand):
    text = star(extra="[JUNCTIONS]\nW 110 -8\n[PIPES]\nWell W J 100 150 120")
    result = design(tmp_path, text, f'[[case]]\nname = "Peak"\n{demand}')
    run = run_epanet(tmp_path / "out/design-peak.inp")
    assert run.flow["Well"] == pytest.approx(8, abs=1e-3)
    assert max(p.demand_lps for p in result.cases[0].periods) == pytest.approx(1.5 * 40 - 8)
    assert run.flow["PA"].max() == pytest.approx(52, abs=0.01)


def test_a_tank_of_no_diameter_is_named_and_has_epanets_head(tmp_path):
    text = tower().replace("T 140 3 0 6 20 0", "T 140 3 0 6 0 0")
    result = design(tmp_path, text, "[schedule]\nevaluations = 500")
    assert any("tank T has a diameter of 0" in w and "143 m" in w for w in result.warnings)
    assert result.proof is None and [station.id for station in result.stations] == ["R"]
    named = psdesign.check(write_study(tmp_path, text, '[[station]]\nid = "T"'))
    assert "143.0 m" in named.facts["Station T"]


def shaped(points):
    return with_sections(tower().replace("6 20 0", "6 20 0 shape"), f"[CURVES]\n{points}")


def test_a_volume_curve_that_falls_is_named(tmp_path):
    with pytest.raises(psdesign.InputError, match=r"line \d+: the volume in curve shape.*tank T"):
        psdesign.check(write_study(tmp_path, shaped("shape 0 0\nshape 3 900\nshape 6 800")))


def test_a_volume_curve_with_its_columns_swapped_is_mended(tmp_path):
    right, _ = planned(tmp_path, shaped("shape 0 0\nshape 3 700\nshape 6 1900"))
    swapped, _ = planned(tmp_path, shaped("shape 0 0\nshape 700 3\nshape 1900 6"))
    assert swapped.daily_cost == right.daily_cost and "were swapped" in swapped.warnings[0]


BOOSTER = (
    "[JUNCTIONS]\nS 128 0\nH 150 10 day\n[PIPES]\nSuck J S 400 125 120\n"
    "[PUMPS]\nB S H HEAD b\n[CURVES]\nb 10 50\n"
)


def test_lowering_a_zones_head_never_starves_a_kept_booster(tmp_path):
    result = design(tmp_path, star(extra=BOOSTER))
    run = assert_holds(result, tmp_path / "out/design.inp")
    assert run.pressure["S"].min() == pytest.approx(0, abs=0.05) and run.pressure["J"].max() > 20.5


def test_a_study_may_allow_a_boosters_suction_to_fall_or_ask_for_more(tmp_path):
    for limit_m in (-0.5, 3):
        keys = f'[[station]]\nid = "A"\n[[station]]\nid = "B"\nmin_suction_pressure = {limit_m}'
        design(tmp_path, star(extra=BOOSTER), keys)
        lowest_m = run_epanet(tmp_path / "out/design.inp").pressure["S"].min()
        assert lowest_m == pytest.approx(limit_m, abs=0.05)


def test_a_schedule_pumps_when_it_is_paid_to(tmp_path):
    text = tower(pumps=1).replace("price 0.05 0.05 0.2 0.2 0.3 0.1", "price 0.1 0.1 0.1 0.1 0.1 -2")
    result, run = planned(tmp_path, text)
    assert (run.power["P1"][(run.hours >= 20) & (run.hours < 24)] > 0).all()
    assert result.daily_cost == pytest.approx(run.cost) and run.cost < 0
