"""The audit is shown to fail: each way of corrupting a good export, or a good result, is caught."""

import re
from dataclasses import replace

import numpy as np
import pytest
from epanet_run import run_epanet
from support import LEVEL_SWITCHES, TWO_SOURCES, design, schedule, star, stated_kwh, tower

import psdesign
from psdesign.audit.export_audit import Audit
from psdesign.audit.sense import sense_checks
from psdesign.audit.simulation import simulate
from psdesign.design.direct.output import verification
from psdesign.design.tanks.searches import Searches
from psdesign.inputs.inp.text import InpText

EXTRAS = """
[JUNCTIONS]
A 110 0
K 100 4 day
S 110 0
H 140 3 day
[VALVES]
V J A 100 FCV 1 0
[PIPES]
Side A K 300 100 120
Thin J K 800 80 120
Spare J K 800 80 120
Suck J S 200 100 120
[PUMPS]
B S H POWER 1.5
[STATUS]
Spare Closed
[CONTROLS]
LINK V 0 AT TIME 6
LINK Spare OPEN AT TIME 3 DISABLED
[RULES]
RULE low
IF TANK T LEVEL BELOW 0.2
THEN PIPE Spare STATUS IS OPEN
[END]
"""
QUICK = "[schedule]\nevaluations = 1500\n"


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    """A design with a tank: its result, the text of its export, and a way to audit any text."""
    folder, seen = tmp_path_factory.mktemp("good"), []
    compare = Audit.compared_with
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Audit, "compared_with", lambda *a: seen.append(a) or compare(*a))
        result = design(
            folder, tower().replace("[END]", EXTRAS), f'{QUICK}[search]\noperation = "timetable"'
        )
    first, user, intent = seen[0]

    def failures(text):
        trace = simulate(InpText.parse(text, folder / "corrupt.inp"))
        audit = Audit.of(trace, first.criteria).compared_with(user, intent)
        return {check.code: check.where for check in audit.failures}

    return result, (folder / "out/design.inp").read_text("utf-8"), failures


def test_a_good_export_passes_and_its_differences_are_listed(good):
    result, text, failures = good
    assert not failures(text)
    listed = " ".join(difference.description for difference in result.verification.differences)
    for words in ("R takes the place of P1 and P2", "B has a head curve of its 1.5 kW", "Disabled"):
        assert words in listed


def doubled(match):
    return f"{match[1]}{2 * float(match[2])}"


CORRUPTIONS = {
    "a valve at 0 is opened": (r"LINK V 0 AT", "LINK V OPEN AT", "equivalence", "link V"),
    "a control comes late": (r"V 0 AT TIME 6", "V 0 AT TIME 7", "equivalence", "link V"),
    "a control is lost": (r"\nLINK V 0 AT TIME 6", "", "equivalence", "link V"),
    "a disabled control acts": (r";(LINK Spare.*) DISABLED", r"\1", "equivalence", "link Spare"),
    "a rule is turned round": (r"LEVEL BELOW 0.2", "LEVEL ABOVE 0.2", "equivalence", "link Spare"),
    "a status is lost": (r"\nSpare Closed", "", "equivalence", "link Spare"),
    "a valve has another setting": (r"FCV 1 0", "FCV 2 0", "equivalence", "link V"),
    "a demand is lower": (r"K 100 4 day", "K 100 3.9 day", "equivalence", "junction K"),
    "a pattern is shifted": (r"\[TIMES\]", "[TIMES]\nPattern Start 4:00", "equivalence", "demand"),
    "a pipe is wider": (r"Feed T J 500 300", "Feed T J 500 350", "equivalence", "diameter"),
    "a pipe is moved": (r"Thin J K", "Thin D K", "equivalence", "joins D in place of J"),
    "a pipe is gone": (r"\nThin J K.*", "", "equivalence", "Thin is missing"),
    "a pipe is added": (r"\nThin ", "\nNew D K 9 80 120\nThin ", "equivalence", "no station"),
    "a junction is lower": (r"K 100 4", "K 95 4", "equivalence", "elevation"),
    "the source is higher": (r"\nR 100", "\nR 101", "equivalence", "reservoir R"),
    "the tank is fuller": (r"T +140 +[\d.]+ ", "T 140 5.9 ", "equivalence", "tank T"),
    "power is cheaper": (r"(R_\w1 +Price +)1", r"\g<1>0.5", "equivalence", "tariff"),
    "the water is light": (r"Units LPS", "Units LPS\nSpecific G 0.9", "equivalence", "gravity"),
    "a constant power is too great": (r"HEAD +B_power", "POWER 1.5", "pump_head", "B"),
    "the new pumps are stronger": (r"(R_head +[\d.]+ +)([\d.]+)", doubled, "pump_head", "R_"),
    "the new pumps lose nothing": (r"(R_eff +[\d.]+ +)[\d.]+", r"\g<1>99", "pump_power", "R_"),
    "trials run out": (r"Units LPS", "Units LPS\nTrials 2\nUnbalanced Continue 50", "balance", ""),
    "the pumps never start": (r"\n *LINK +R_\w+ .*", "", "closing_level", "T"),
    "the booster sucks": (r"Suck J S 200 100", "Suck J S 2000 40", "suction", "S"),
}  # fmt: skip


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_a_corrupted_export_is_caught(good, name):
    _, text, failures = good
    pattern, replacement, code, where = CORRUPTIONS[name]
    corrupted, changes = re.subn(pattern, replacement, text)
    assert changes and where in failures(corrupted)[code]


def test_water_that_does_not_add_up_is_caught(tmp_path, monkeypatch):
    seen, compare = [], Audit.compared_with
    monkeypatch.setattr(Audit, "compared_with", lambda *a: seen.append(a[0]) or compare(*a))
    schedule(tmp_path, tower(), evaluations=500)
    trace, criteria = seen[0].trace, seen[0].criteria
    for rise_m, code in ((0.1, "water_made_up"), (-0.1, "water_lost")):
        heads_m = trace._heads_m.copy()
        heads_m[12:, trace.model.node_index["T"]] += rise_m
        failed = Audit.of(replace(trace, _heads_m=heads_m), criteria).failures
        (check,) = (check for check in failed if check.code == code)
        assert check.value == pytest.approx(np.pi * 10**2 * 0.1 / (30 * 86.4), rel=0.02)


def test_a_result_that_makes_no_sense_is_caught(good):
    result = good[0]

    def failed(**changes):
        checks = sense_checks(result.model_copy(update=changes), ordered=())
        return [check.code for check in checks if check.passed is False]

    (station,) = result.stations
    resting = [
        period.model_copy(update={"flow_lps": 0, "shaft_kw": 0}) for period in station.periods
    ]
    cheaper = result.baseline.model_copy(
        update={"annual_cost": 0.99 * result.annual_cost, "meets_criteria": True}
    )
    too_high = result.storage.model_copy(update={"lower_bound": 1.01 * result.annual_cost})
    assert failed() == []
    assert failed(stations=[station.model_copy(update={"periods": resting})]) == ["idle_station"]
    assert failed(baseline=cheaper) == failed(alternatives=[cheaper]) == ["dearer"]
    assert failed(storage=too_high) == ["bound"]


def test_stated_and_simulated_energy_come_from_two_sources(good, tmp_path):
    result = good[0]
    stated, simulated = result.verification.stated_shaft_kwh, result.verification.epanet_shaft_kwh
    assert stated == pytest.approx(stated_kwh(result)) and 1e-5 < abs(stated / simulated - 1) < 0.01
    planned = schedule(tmp_path, tower(), evaluations=500).verification
    assert planned.epanet_shaft_kwh == pytest.approx(run_epanet(tmp_path / "out/schedule.inp").kwh)
    # EPANET's water weighs 62.4 lb/ft³, which is 0.044% under 1,000 kg/m³.
    assert planned.stated_shaft_kwh / planned.epanet_shaft_kwh == pytest.approx(1.00044, abs=5e-5)


def spoil_exports(monkeypatch, which):
    """Widen a pipe in each export whose text `which` picks."""
    export = verification.export_scenario

    def spoilt(*arguments):
        exported = export(*arguments)
        if which(exported.text.to_bytes().decode()):
            exported.text.rewrite("PIPES", lambda t: [*t[:4], 999, *t[5:]])
        return exported

    monkeypatch.setattr(verification, "export_scenario", spoilt)


def test_a_design_that_fails_is_replaced_and_the_user_is_told(tmp_path, monkeypatch):
    best = design(tmp_path, star())
    spoil_exports(monkeypatch, lambda text: f"PUMP: {best.stations[0].model}" in text)
    second = design(tmp_path, star())
    assert second.annual_cost > best.annual_cost and second.proof is None
    assert "Not proven" in second.claim and second.verification.passed
    assert any("failed the audit" in said and "link PA" in said for said in second.warnings)


def test_no_design_is_given_if_none_passes(tmp_path, monkeypatch):
    spoil_exports(monkeypatch, lambda text: True)
    with pytest.raises(psdesign.InfeasibleError, match="another diameter") as raised:
        design(tmp_path, star())
    assert raised.value.status == "none found" and (tmp_path / "out/unconfirmed.inp").exists()


def test_a_station_that_must_be_built_but_never_pumps_is_told_of(tmp_path):
    keys = '[[station]]\nid = "A"\n[[station]]\nid = "B"\nmust_build = true\nwater_cost = 9'
    result = design(tmp_path, star(TWO_SOURCES), keys)
    assert "Station B is built as you asked, but never pumps" in result.warnings[0]


def test_nothing_is_designed_where_nothing_asks_for_water(tmp_path):
    transfer = star(demand=0).replace(
        "[END]", "[RESERVOIRS]\nTop 150\n[PIPES]\nUp J Top 900 300 120"
    )
    with pytest.raises(psdesign.InputError, match=r"nothing asks for water.*delivery"):
        design(tmp_path, transfer, '[[station]]\nid = "A"\nmin_flow = 30\nmust_build = true')


def test_a_tank_that_may_fall_does_not_flatter_the_cost(tmp_path):
    wide = tower().replace("T 140 3 0 6 20 0", "T 140 3 0 6 40 0")
    result = design(tmp_path, wide, QUICK + '[[tank]]\nid = "T"\nend_level = 0.5')
    # All 30 L/s must be lifted 40 m, and no pump on offer is 80% efficient.
    assert result.annual_energy_kwh > 9.81 * 0.030 * 40 / 0.8 * 8760


def test_a_payback_states_the_efficiency_that_it_assumes(good, tmp_path):
    assert "75% efficient" in good[0].storage.keeping.summary("EUR")
    curves = (
        "[CURVES]\ne 20 60\ne 45 80\n[ENERGY]\nPump P1 Efficiency e\nPump P2 Efficiency e\n[END]"
    )
    known = design(tmp_path, tower().replace("[END]", curves), QUICK)
    assert "efficient" not in known.storage.keeping.summary("EUR")


def test_a_schedule_is_never_dearer_than_controls_that_work(tmp_path):
    """Power is cheap for only half an hour in each two, which no hourly plan can use."""
    times = [
        (h, f"LINK P1 OPEN AT TIME {h}\nLINK P1 CLOSED AT TIME {h}:30") for h in range(0, 24, 2)
    ]
    text = tower(pumps=1, demand=11, controls="\n".join(lines for _, lines in times))
    tariff = f"[economics]\ntariff = {[0.01, 1, 1, 1] * 12}"
    result = schedule(tmp_path, text, tariff, evaluations=500)
    run = run_epanet(tmp_path / "out/schedule.inp")
    assert run.cost == pytest.approx(0.01 * run.kwh) == result.daily_cost
    assert result.own_controls.saving == pytest.approx(0, abs=1e-3)
    assert any("nothing better than the model's own controls" in said for said in result.warnings)


@pytest.mark.parametrize("operation", ["levels", "timetable"])
def test_demand_rows_that_there_was_no_time_for_are_not_assessed(tmp_path, monkeypatch, operation):
    assess = Searches.assess

    def out_of_time(*arguments):
        arguments[0].budget.clock.deadline = 0
        return assess(*arguments)

    monkeypatch.setattr(Searches, "assess", out_of_time)
    keys = QUICK + f'[search]\noperation = "{operation}"'
    rows = design(tmp_path, tower(controls=LEVEL_SWITCHES), keys, sensitivity=True).sensitivity
    statuses = {(row.parameter == "demand", row.status) for row in rows}
    assert statuses == {(True, "not assessed"), (False, "feasible")}


def test_a_fire_that_cannot_be_met_gets_the_flow_that_is_available(tmp_path):
    thin = tower().replace("Feed T J 500 300", "Feed T J 500 200")
    keys = QUICK + '[[case]]\nname = "F"\nfire_flow = 200\njunctions = ["J"]'
    with pytest.raises(psdesign.InfeasibleError) as raised:
        design(tmp_path, thin, keys)
    assert "ignore_junctions" not in str(raised.value) and raised.value.status == "none found"
    available = float(re.search(r"available at J is ([\d.]+) L/s", str(raised.value))[1])
    # The head in the tank, less 124 m, is left to lose in the feed, whose peak demand is 42 L/s.
    spare_m = 16 + run_epanet(tmp_path / "out/unconfirmed.inp").pressure["T"][0]
    by_hand = (spare_m * 120**1.852 * 0.2**4.871 / (10.667 * 500)) ** (1 / 1.852) * 1000 - 42
    assert available == pytest.approx(by_hand, rel=0.06)
