"""What models of working systems contain: interlocks, speeds, overflows, PSVs and mixed prices."""

import numpy as np
import pytest
from epanet_run import run_epanet
from support import (
    LEVEL_SWITCHES,
    NIGHT_TARIFF,
    assert_holds,
    catalog_text,
    design,
    schedule,
    star,
    tower,
    write_study,
)

import psdesign

WITH_THE_PUMP = "LINK V OPEN IF NODE T BELOW 2.5\nLINK V CLOSED IF TANK T ABOVE 4.50"
INTERLOCK = (
    "[RULES]\nRULE lock\nIF PUMP P1 STATUS IS OPEN\nTHEN VALVE V STATUS IS OPEN\n"
    "ELSE VALVE V STATUS IS CLOSED"
)


def behind_a_valve(controls, status="Closed"):
    """The tower, with the valve V between the pumps and their main."""
    valve = f"[JUNCTIONS]\nE 100 0\n[VALVES]\nV D E 300 TCV 0 0\n[STATUS]\nV {status}\n[END]"
    text = tower(controls=f"{LEVEL_SWITCHES}\n{controls}")
    return text.replace("Main D", "Main E").replace("[END]", valve)


def said(result, words):
    return [warning for warning in result.warnings if words in warning]


@pytest.mark.parametrize("controls", [WITH_THE_PUMP, INTERLOCK])
def test_a_valve_that_follows_the_pumps_does_not_hinder_a_schedule(tmp_path, controls):
    free = schedule(tmp_path / "free", behind_a_valve("", "Open"))
    result = schedule(tmp_path, behind_a_valve(controls))
    assert run_epanet(tmp_path / "out/schedule.inp").cost == pytest.approx(
        free.daily_cost, rel=0.01
    )
    assert len(result.set_aside) > len(free.set_aside)


def test_a_valve_with_controls_of_its_own_keeps_them(tmp_path):
    schedule(tmp_path, behind_a_valve("LINK V CLOSED AT TIME 2\nLINK V OPEN AT TIME 4", "Open"))
    run = run_epanet(tmp_path / "out/schedule.inp")
    assert run.flow["V"][(run.hours >= 2) & (run.hours < 4)] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("tanks", ["open", "closed"])
def test_a_valve_that_followed_the_old_pumps_does_not_hinder_a_design(tmp_path, tanks):
    keys = f'tanks = "{tanks}"\n[schedule]\nevaluations = 1500'
    free = design(tmp_path / "free", behind_a_valve("", "Open"), keys)
    result = design(tmp_path, behind_a_valve(INTERLOCK), keys)
    assert result.annual_cost == pytest.approx(free.annual_cost, rel=0.01)


@pytest.mark.parametrize(
    ("driver", "controls"),
    [
        ("SPEED 0.95", LEVEL_SWITCHES.replace("OPEN", "0.95")),
        ("PATTERN turns", "[PATTERNS]\nturns 0.95 0"),
        ("", "LINK P1 0.95 AT TIME 1\nLINK P2 0.95 AT TIME 2\n[STATUS]\nP1 Closed"),
    ],
)
def test_fixed_speed_pumps_run_no_faster_than_the_model_runs_them(tmp_path, driver, controls):
    result = schedule(tmp_path, tower(controls=controls).replace("HEAD c", f"HEAD c {driver}"))
    assert {run.speed for pump in result.pumps for run in pump.runs} == {0.95}


def test_an_overflow_is_told_with_its_volume(tmp_path):
    spilling = tower(pumps=1, demand=20).replace("T 140 3 0 6 20 0", "T 140 3 0 6 20 0 * YES")
    result = schedule(tmp_path, spilling, "max_starts = 0")
    run = run_epanet(tmp_path / "out/schedule.inp")
    kept_m3 = np.pi * 10**2 * (run.pressure["T"][-1] - 3)
    lost_m3 = 3.6 * run.lengths_h @ (run.flow["Main"] - run.flow["Feed"]) - kept_m3
    (warning,) = said(result, "overflows")
    assert f"schedule.inp, tank T overflows by {lost_m3:,.0f} m³" in warning


@pytest.mark.parametrize(("least", "told"), [(20, 1), (30, 0)])
def test_pressure_driven_demand_that_goes_short_is_told(tmp_path, least, told):
    driven = star(extra="Demand Model PDA\nRequired Pressure 30")
    result = design(tmp_path, driven, f"min_pressure = {least}")
    share = run_epanet(tmp_path / "out/design.inp").flow["PA"].max() / 40
    assert len(said(result, f"gets {share:.0%} of it")) == len(said(result, "driven")) == told


def test_doubtful_prices_of_a_design_are_told(tmp_path):
    priced = tower().replace("[ENERGY]", "[ENERGY]\nDemand Charge 0.4\nPump P2 Price 2")
    result = psdesign.check(write_study(tmp_path, priced))
    assert said(result, "demand charge of 0.4") and said(result, "Not all the pumps that R")
    plain = psdesign.check(write_study(tmp_path, tower()))
    assert not said(plain, "demand charge") and not said(plain, "Not all")


def test_a_kept_pump_pays_the_study_s_tariff_in_the_export(tmp_path):
    boosted = star().replace(
        "[END]", "[JUNCTIONS]\nH 125 8 day\n[PUMPS]\nB J H HEAD b\n[CURVES]\nb 8 20\n[END]"
    )
    design(tmp_path, boosted, NIGHT_TARIFF + '[[pump]]\nid = "B"\ntariff = 0.4')
    assert run_epanet(tmp_path / "out/design.inp").price["B"] == pytest.approx(0.4)


BRANCH = (
    "[JUNCTIONS]\nM 85 0\nL 85 8 day\n[PIPES]\nPL M L 300 150 120\n[VALVES]\nV J M 150 PSV 28 0"
)


@pytest.mark.parametrize(
    ("controls", "late_m"), [("", 28), ("\n[CONTROLS]\nLINK V 24 AT TIME 12", 24)]
)
def test_a_psv_that_is_the_only_feed_gets_its_setting(tmp_path, controls, late_m):
    result = design(tmp_path, star(((100, 1500, 175),), extra=BRANCH + controls))
    run = assert_holds(result, tmp_path / "out/design.inp")
    assert run.pressure["J"] == pytest.approx(
        np.where(run.hours < 12, 28.1, late_m + 0.1), abs=0.06
    )


def test_a_fire_comes_on_the_heaviest_day(tmp_path):
    days = "".join(
        f'[[day]]\nname = "{name}"\ndays = {days}\nfactor = {factor}\n'
        for name, days, factor in (("Winter", 265, 1), ("Summer", 100, 1.6))
    )
    design(tmp_path, star(), days + '[[case]]\nname = "F"\nfire_flow = 10\njunctions = ["J"]')
    run = run_epanet(tmp_path / "out/design-f-at-j.inp")
    assert run.flow["PA"] == pytest.approx(1.6 * 40 + 10, abs=0.01)


@pytest.mark.parametrize("length", [25, 26, 31])
def test_the_longest_ids_work(tmp_path, length):
    name = "R" * length
    result = design(
        tmp_path, star().replace("\nA 100", f"\n{name} 100").replace(" A J", f" {name} J")
    )
    assert result.stations[0].id == name
    assert_holds(result, tmp_path / "out/design.inp")


def test_an_outage_that_nothing_can_cover_is_named(tmp_path):
    with pytest.raises(psdesign.InfeasibleError, match="cannot supply the demand without A"):
        design(tmp_path, star(), '[[case]]\nname = "Out"\nout_of_service = "each"')


def test_a_station_that_is_out_needs_no_npsh(tmp_path):
    header, *rows = catalog_text().splitlines()
    catalog = "\n".join([f"{header},NPSHr", *(f"{row},3" for row in rows)])
    keys = (
        '[[station]]\nid = "R"\npump_elevation = 100\n[schedule]\nevaluations = 1000\n'
        '[[case]]\nname = "Out"\nfactor = 0.2\nout_of_service = ["R"]'
    )
    checks = design(tmp_path, tower(), keys, catalog).verification.checks
    scenarios = {check.scenario for check in checks if "NPSH" in check.criterion}
    assert scenarios - {"Design day, on levels"} == {"Design day"}


def test_the_report_states_what_the_study_gave(tmp_path):
    keys = '[economics]\nenergy_escalation = 0.03\n[[case]]\nname = "F"\nfire_flow = "9 L/s"\n'
    design(tmp_path, star(), keys + 'junctions = ["J"]', report=True, min_pressure=21)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    for words in ("Fire flow: 9 L/s", "at least 21 m", "rise in the price of energy", "3.00%"):
        assert words in page
