"""What a station takes the place of, and what becomes of the controls and rules around it."""

import re
from pathlib import Path

import numpy as np
import pytest
from epanet_run import run_epanet
from support import design, schedule, star, tower, write_study

import psdesign
from psdesign.audit.export_audit import Audit
from psdesign.audit.intent import Intent
from psdesign.audit.simulation import simulate
from psdesign.inputs.inp.network_file import read_network_file
from psdesign.inputs.inp.text import InpText
from psdesign.network.sites.layout import find_layout
from psdesign.network.source import open_source

QUICK = "[schedule]\nevaluations = 1000\n"
FIRE = '[[case]]\nname = "F"\nfire_flow = {}\njunctions = ["{}"]\n'


def with_sections(text, sections):
    return text.replace("[END]", f"{sections}\n[END]")


def pumped(extra, demand=20):
    """The old pump P lifts from A to D, whose main feeds the consumer J."""
    text = star(demand=demand, extra=f"[JUNCTIONS]\nD 100 0\n[PUMPS]\nP A D HEAD c\n{extra}")
    return with_sections(text.replace("PA A J", "PA D J"), "[CURVES]\nc 30 50")


@pytest.fixture
def faults_of(monkeypatch):
    """After a job, the audit's equivalence faults for any text in place of its fire or its day."""
    seen, compare = [], Audit.compared_with
    monkeypatch.setattr(Audit, "compared_with", lambda *a: seen.append(a) or compare(*a))

    def faults(text, intent=None):
        audit, user, last_intent = max(reversed(seen), key=lambda call: bool(call[2].fire))
        trace = simulate(InpText.parse(text, Path("changed.inp")))
        audit = compare(Audit.of(trace, audit.criteria), user, intent or last_intent)
        return [finding.description for finding in audit.differences if not finding.intended]

    return faults


def test_a_header_is_no_short_cut_between_old_outlets(tmp_path, faults_of):
    far = "[JUNCTIONS]\nK 105 2 day\n[PIPES]\nFar J K 3000 80 120\n[PUMPS]\nP9 R K HEAD c"
    keys = f'{QUICK}[search]\noperation = "levels"\n{FIRE.format(8, "K")}'
    design(tmp_path, with_sections(tower(pumps=1), far), keys)
    path = tmp_path / "out/design-f-at-k.inp"
    run = run_epanet(path)
    assert (run.flow["R_out_tie2"] <= run.flow["R_meter"] + 0.01).all()
    assert run.pressure["K"].min() > 13.9 and not faults_of(path.read_text())
    two_way = re.sub(r"(_tie.*) CV", r"\1 Open", path.read_text())
    assert faults_of(two_way) == ["new links let water pass from D to K"]


HIGH_ZONE = "[JUNCTIONS]\nK 150 15 day\n[PUMPS]\nP2 A K HEAD c\n[PIPES]\nLink J K 500 100 120 0 {}"


@pytest.mark.parametrize("link", ["CV", "Closed\n[CONTROLS]\nLINK Link OPEN IF NODE J BELOW 5"])
def test_pumps_to_a_low_and_a_high_zone_are_two_stations(tmp_path, link):
    apart = design(tmp_path / "apart", pumped(HIGH_ZONE.format("Closed")))
    result = design(tmp_path, pumped(HIGH_ZONE.format(link)))
    assert [station.id for station in result.stations] == ["A", "P2"]
    assert result.annual_cost == pytest.approx(apart.annual_cost, rel=1e-3)
    assert run_epanet(tmp_path / "out/design.inp").flow["Link"] == pytest.approx(0, abs=1e-3)


def pumps_by_site(folder, text, keys=""):
    source = open_source(write_study(folder, text, keys))
    sites = find_layout(source.network, source.study).sites
    return [[source.network.link_ids[pump] for pump in site.pumps] for site in sites]


def test_pumps_with_their_own_check_valves_are_one_station_unless_both_are_named(tmp_path):
    text = pumped("[JUNCTIONS]\nE 100 0\n[PUMPS]\nP2 A E HEAD c\n[PIPES]\nX E D 5 200 120 0 CV")
    assert pumps_by_site(tmp_path, text) == [["P", "P2"]]
    both = '[[station]]\nid = "P"\n[[station]]\nid = "P2"'
    assert pumps_by_site(tmp_path, text, both) == [["P"], ["P2"]]


FIRE_MAIN = "[PIPES]\nThin J K 900 80 120\nBig J K 900 200 120 0 Closed\n[JUNCTIONS]\nK 105 1 day\n"
OPENS_BIG = "[RULES]\nRULE 1\nIF {}\nTHEN PIPE Big STATUS IS OPEN\n"


@pytest.mark.parametrize("test", ["SYSTEM DEMAND > 40", "JUNCTION K PRESSURE < 15"])
def test_a_rule_opens_a_main_for_a_fire(tmp_path, test, faults_of):
    design(tmp_path, pumped(FIRE_MAIN + OPENS_BIG.format(test)), FIRE.format(30, "K"))
    path = tmp_path / "out/design-f-at-k.inp"
    run = run_epanet(path)
    assert run.flow["Big"][0] > 25 and run.min_pressure > 13.9
    assert run_epanet(tmp_path / "out/design.inp").flow["Big"] == pytest.approx(0, abs=1e-3)
    shut = re.sub(r"Big +OPEN", "Big CLOSED", path.read_text())
    assert faults_of(shut) == ["link Big is not as its rules would set it"]


@pytest.mark.parametrize("case", [FIRE.format(15, "J"), '[[case]]\nname = "Peak"\nfactor = 1.6'])
def test_a_rule_that_starves_a_consumer_at_high_demand_is_not_overlooked(tmp_path, case):
    valve = "[JUNCTIONS]\nK 100 1 day\n[VALVES]\nV J K 150 PRV 30 0\n[RULES]\nRULE 1\n"
    rule = "IF SYSTEM DEMAND > {}\nTHEN VALVE V SETTING IS 10\nELSE VALVE V SETTING IS 30"
    with pytest.raises(psdesign.InfeasibleError, match=r"set to 10\.0 m"):
        design(tmp_path, pumped(valve + rule.format(30)), case)
    design(tmp_path, pumped(valve + rule.format(37)), case)  # the demand is at most 36 L/s


def test_a_refusal_that_rests_on_a_pressure_rule_is_no_proof(tmp_path):
    text = pumped(FIRE_MAIN + OPENS_BIG.format("JUNCTION K PRESSURE < 5"))
    with pytest.raises(psdesign.InfeasibleError, match="RULE 1") as refusal:
        design(tmp_path, text, FIRE.format(30, "K"))
    assert refusal.value.status == "none found"


def test_a_valve_that_regulates_at_a_pumps_times_keeps_its_settings(tmp_path, faults_of):
    controls = "".join(
        f"LINK P1 {speed} AT CLOCKTIME {time}\nLINK V {flow} AT CLOCKTIME {time}\n"
        for speed, flow, time in ((1, 50, "6 AM"), (0.95, 15, "10 PM"))
    )
    valve = "[JUNCTIONS]\nE 100 0\n[VALVES]\nV D E 300 FCV 15 0"
    text = with_sections(tower(pumps=1, controls=controls).replace("Main D", "Main E"), valve)
    schedule(tmp_path, text, evaluations=1500)
    path = tmp_path / "out/schedule.inp"
    run = run_epanet(path)
    assert run.flow["V"][run.hours < 6].max() < 15.01 < run.flow["V"].max()
    frozen = with_sections(re.sub(r"LINK V .*", "", path.read_text()), "[STATUS]\nV 50")
    assert faults_of(frozen, Intent(scheduled=["P1"])) == ["link V is not set as the model sets it"]


@pytest.mark.parametrize(
    ("test", "settings"),
    [("STATUS IS OPEN", [25, 30]), ("FLOW ABOVE 1", [25, 30]), ("STATUS NOT OPEN", [25, 25])],
)
def test_a_rule_that_tests_a_replaced_pump_acts_as_if_it_ran(tmp_path, test, settings):
    valve = "[JUNCTIONS]\nK 95 1 day\n[VALVES]\nV J K 150 PRV 12 0\n"
    rule = (
        f"[RULES]\nRULE 1\nIF PUMP P {test}\nAND SYSTEM CLOCKTIME >= 6 AM\n"
        "THEN VALVE V SETTING IS 30\nELSE VALVE V SETTING IS 25"
    )
    result = design(tmp_path, pumped(valve + rule))
    run = run_epanet(tmp_path / "out/design.inp")
    assert run.at(run.pressure["K"], np.array([0, 12])) == pytest.approx(settings, abs=0.01)
    assert any("RULE 1" in warning for warning in result.warnings)


def test_a_fire_on_the_second_day_pays_that_days_price(tmp_path):
    text = star(pattern=(0.5, 0.8)).replace("Duration 24:00", "Duration 48:00")
    days = "[PATTERNS]\nday 0.5 1\nprice 1 2 3 4\n[ENERGY]\nGlobal Price 0.1\nGlobal Pattern price"
    design(tmp_path, with_sections(text, days), FIRE.format(5, "J"))
    prices = run_epanet(tmp_path / "out/design-f-at-j.inp").price
    assert [price[0] for price in prices.values()] == pytest.approx([0.4] * len(prices))


BRANCH = "[JUNCTIONS]\nK 100 1\n[VALVES]\nV J K 150 "
DEPENDENCES = {
    "nothing": "",
    "an emitter": "[EMITTERS]\nJ 0.5",
    "a PRV": f"{BRANCH}PRV 25 0",
    "demand": "[OPTIONS]\nDemand Model PDA\nRequired Pressure 500",
    "a switch": f"{BRANCH}TCV 0 0\n[CONTROLS]\nLINK V 9000 IF NODE J ABOVE 35",
}


@pytest.mark.parametrize("option", ["", "Pressure KPA", "Specific Gravity 1.2"])
@pytest.mark.parametrize("dependence", DEPENDENCES)
def test_a_warning_is_given_just_where_the_two_versions_disagree(tmp_path, option, dependence):
    path = tmp_path / "net.inp"
    path.write_text(
        with_sections(tower(pumps=1), f"[OPTIONS]\n{option}\n{DEPENDENCES[dependence]}")
    )
    old, new = (run_epanet(path, version).pressure for version in (2.2, 2.3))
    agree = all(old[node][0] == pytest.approx(new[node][0], abs=1e-3) for node in new)
    assert agree != any("EPANET 2.2" in warning for warning in read_network_file(path).warnings)
