"""Transfers, boosters, wells, old pipes and growth, checked by hand. All are synthetic."""

import itertools
import json
import math

import by_hand
import numpy as np
import pytest
from epanet_run import run_epanet
from scipy.optimize import brentq, linprog
from support import (
    NIGHT_TARIFF,
    PUMPS,
    TWO_SOURCES,
    assert_holds,
    assert_runs_in_epanet_22_and_wntr,
    catalog_text,
    chosen,
    coefficients,
    design,
    star,
    tower,
    write_study,
)

import psdesign
from psdesign.design.direct import staging

BRIEF = "[schedule]\nevaluations = 2000\n"
COUNTS = [(d - n, n) for d in (1, 2, 3) for n in range(d + 1)]
TRANSFER = (
    "[JUNCTIONS]\nD 100 0\n[RESERVOIRS]\nR 100\nTop 125\n[PIPES]\nIn R D 1 300 120\n"
    "Main D Top 2000 300 120\n[TIMES]\nDuration 24:00\n[OPTIONS]\nUnits LPS\n[END]\n"
)
HILL = (
    "[JUNCTIONS]\nLow 60 20 day\nFoot 70 0\nHigh 110 20 day\n[RESERVOIRS]\nR 110\n[PIPES]\n"
    "Trunk R Low 1000 300 120\nLane Low Foot 500 200 120\nClimb High Foot 800 200 120\n"
    "[PATTERNS]\nday 0.5 1\n[TIMES]\nDuration 24:00\nPattern Timestep 12:00\n[OPTIONS]\nUnits LPS\n"
    "[END]\n"
)


def delivery(volume):
    return f'[[delivery]]\nid = "Top"\nvolume = {json.dumps(volume)}\n'


def well(name="A", capacity=4, pump=80, more=""):
    return (
        f'[[station]]\nid = "{name}"\nkind = "well"\nspecific_capacity = {json.dumps(capacity)}\n'
        f"pump_elevation = {pump}\n{more}\n"
    )


def refusal(folder, network, keys, kind=psdesign.InputError):
    with pytest.raises(kind) as caught:
        design(folder, network, keys)
    return str(caught.value)


def transfer_by_hand(pump, count, volume_m3):
    """A linear programme over the hours for which so many pumps run, by night and by day."""
    h0, a, *_ = coefficients(*pump[1:4])
    points = []
    for n in range(1, count + 1):
        flow = brentq(
            lambda q, n=n: h0 - a * (q / n) ** 2 - 25 - by_hand.head_loss(q, 2001, 300), 0, 999
        )
        if (kw := n * by_hand.shaft_kw(pump, flow / n, 1) / 0.94) < math.inf:
            points.append((3.6 * flow, kw))
    if not points:
        return math.inf
    moved, kw = np.array(points).T
    rows = [*np.repeat(np.eye(2), len(kw), axis=1), -np.tile(moved, 2)]
    day = linprog(np.outer([0.05, 0.25], kw).ravel(), rows, [8, 16, -volume_m3])
    return (
        by_hand.ANNUITY * by_hand.capex(pump, count, 0) + 365 * day.fun if day.success else math.inf
    )


def test_a_transfer_is_pumped_at_night_by_the_cheapest_pumps(tmp_path):
    keys = f"{NIGHT_TARIFF}[pumps]\nmax_duty = 2\nmin_speed = 1\n{delivery('2 ML/d')}"
    result = design(tmp_path, TRANSFER, keys)
    cost, name, count = min((transfer_by_hand(p, n, 2000), p[0], n) for p in PUMPS for n in (1, 2))
    assert chosen(result) == [(name, count, 0)]
    assert result.annual_cost == pytest.approx(cost, rel=0.003)
    run = run_epanet(tmp_path / "out/design.inp")
    assert 2000 <= 3.6 * run.lengths_h @ run.flow["Main"] < 2005
    assert result.deliveries[0].delivered_m3 == pytest.approx(2000, abs=5)
    assert result.storage.lower_bound is None  # it leaves out friction, and is under 75% here
    assert_runs_in_epanet_22_and_wntr(tmp_path / "out/design.inp")


def test_a_delivery_combines_with_a_tank_a_case_and_stages(tmp_path):
    network = tower().replace("R 100\n", "R 100\nS 100\nTop 125\n")
    network = network.replace("Feed T", "Send S Top 2000 300 120\nFeed T")
    keys = f"{NIGHT_TARIFF}{BRIEF}{delivery(900)}[[stage]]\nyear = 10\nfactor = 1.3\n"
    result = design(tmp_path, network, keys)
    for name, volume in (
        ("design-controls.inp", 1170),
        ("design-controls-design-day-from-year-0.inp", 900),
    ):
        if not (tmp_path / "out" / name).exists():
            name = name.replace("-controls", "")
        run = run_epanet(tmp_path / "out" / name).after(72)
        assert 3.6 * run.lengths_h @ run.flow["Send"] >= volume * run.lengths_h.sum() / 24
        assert run.min_pressure > 19.9
    assert sum(stage.present_value for stage in result.cash_flow) == pytest.approx(
        result.life_cycle_cost
    )


def test_existing_pumps_are_scheduled_to_make_a_delivery(tmp_path):
    network = TRANSFER.replace(
        "[PIPES]\nIn R D 1 300 120", "[PUMPS]\nP R D HEAD c\n[CURVES]\nc 50 30\n[PIPES]"
    )
    study = write_study(tmp_path, network, f"{NIGHT_TARIFF}{BRIEF}{delivery(1200)}")
    psdesign.schedule(study, out=tmp_path / "out", report=False)
    run = run_epanet(tmp_path / "out/schedule.inp")
    moved = 3.6 * run.lengths_h * run.flow["Main"]
    assert 1200 <= moved.sum() < 1400 and moved[run.hours >= 8].sum() < 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (delivery("90000 m3/d"), ["90,000 m³ a day to Top", "lower the volume"]),
        (delivery(2000) + '[[station]]\nid = "R"\nmax_flow = 20', ["23.1 L/s", "max_flow of 20.0"]),
    ],
)
def test_a_volume_that_cannot_be_moved_is_explained(tmp_path, keys, words):
    message = refusal(tmp_path, TRANSFER, keys, psdesign.InfeasibleError)
    assert all(word in message for word in words), message


def test_a_booster_pumps_towards_the_demand_and_matches_the_hand_calculation(tmp_path):
    result = design(tmp_path, HILL, '[[station]]\nid = "Climb"\n[pumps]\nmax_duty = 3\n')
    loss = by_hand.head_loss
    suction = {q: 110 - loss(2 * q, 1000, 300) - loss(q, 500, 200) for q in (10, 20)}
    costs = {
        (pump[0], *count): by_hand.ANNUITY * by_hand.capex(pump, *count)
        + sum(
            0.15 * 4380 * by_hand.electric_kw(pump, *count, q, 130 + loss(q, 800, 200) - head)
            for q, head in suction.items()
        )
        for pump in PUMPS
        for count in COUNTS
    }
    assert chosen(result) == [min(costs, key=costs.get)]
    assert result.annual_cost == pytest.approx(min(costs.values()), rel=1e-3)
    assert result.stations[0].min_suction_pressure_m == pytest.approx(suction[20] - 70, abs=0.02)
    assert result.proof and "suction" not in {notice.kind for notice in result.notices}
    assert_holds(result, tmp_path / "out/design.inp")


def test_gravity_takes_the_bypass_at_night_and_low_suction_gets_advice(tmp_path):
    network = HILL.replace("High 110 20", "High 84 40").replace("Foot 70", "Foot 93")
    result = design(tmp_path, network, '[[station]]\nid = "Climb"\n')
    night, day = result.stations[0].periods
    assert night.flow_lps == pytest.approx(20) and night.shaft_kw == 0 < day.shaft_kw
    assert_holds(result, tmp_path / "out/design.inp")
    (advice,) = (notice.message for notice in result.notices if notice.kind == "suction")
    assert "14.0 m is the usual least" in advice
    keys = '[[station]]\nid = "Climb"\nmin_suction_pressure = 14\n'
    assert "lack suction pressure" in refusal(tmp_path, network, keys, psdesign.InfeasibleError)


@pytest.mark.parametrize("sources", ["", '[[station]]\nid = "R"\n'])
def test_a_booster_in_a_loop_holds_the_pressures(tmp_path, sources):
    network = HILL.replace("[PATTERNS]", "Ring Low High 3000 80 120\n[PATTERNS]")
    result = design(tmp_path, network, f'{BRIEF}[[station]]\nid = "Climb"\n{sources}')
    run = assert_holds(result, tmp_path / "out/design.inp")
    assert result.stations[0].model and run.flow["Ring"].max() < 0  # some water goes round again


def test_a_booster_on_a_pipe_fills_a_tank(tmp_path):
    network = HILL.replace("[PIPES]", "[TANKS]\nT 133 2 0 5 14 0\n[PIPES]\nUp High T 100 200 120")
    assert "flows both ways" in refusal(
        tmp_path, network.replace("T 133 2", "T 106 2"), '[[station]]\nid = "Up"\n'
    )
    network = network.replace("Climb High Foot 800 200 120", "Climb Foot High 800 200 120 0 CV")
    result = design(tmp_path, network, f'{BRIEF}[[station]]\nid = "Climb"\n')
    assert run_epanet(tmp_path / "out/design-controls.inp").after(72).min_pressure > 19.9
    assert result.storage.controls.switches[0].tank == "T"


def test_a_zone_that_the_stations_cannot_serve_gets_a_pipe_that_does_it(tmp_path):
    keys = "max_pressure = 60\n"
    assert 'id = "Climb"' in refusal(tmp_path, HILL, keys, psdesign.InfeasibleError)
    result = design(tmp_path, HILL, f'{keys}[[station]]\nid = "R"\n[[station]]\nid = "Climb"\n')
    assert assert_holds(result, tmp_path / "out/design.inp").pressure["Low"].max() < 60


def test_a_well_lifts_from_its_pumping_level_with_one_pump(tmp_path):
    source = (105, 1500, 250)
    result = design(tmp_path, star([source], 30), well(capacity="14.4 m3/h/m"))
    station, costs = result.stations[0], {}
    for pump, count in itertools.product(PUMPS, [(1, 0), (0, 1)]):
        kw = sum(
            by_hand.electric_kw(pump, *count, q, by_hand.lift(source, q) + q / 4) for q in (15, 30)
        )
        drive = count[1] * (500 + 100 * 9.80665e-3 * pump[1] * pump[2] / pump[3])
        capex = 15000 + pump[4] + 1000 + drive + 25 * 30  # 30 m of cable, from the ground at 110
        costs[pump[0], *count] = by_hand.ANNUITY * capex + 0.15 * 4380 * kw
    assert chosen(result) == [min(costs, key=costs.get)] and station.standby == 0
    assert result.annual_cost == pytest.approx(min(costs.values()), rel=1e-3)
    assert (station.well.lowest_pumping_level_m, station.well.min_submergence_m) == pytest.approx(
        (97.5, 17.5), abs=0.01
    )
    assert "Building" not in [item.item for item in station.bill]
    assert station.firm_capacity_lps == 0 and "capacity" in {n.kind for n in result.notices}
    assert_holds(result, tmp_path / "out/design.inp")
    assert_runs_in_epanet_22_and_wntr(tmp_path / "out/design.inp")


def test_wells_share_the_demand_within_their_yields(tmp_path):
    keys = well("A", 2, 88) + well("B", 2, 91)  # 22 and 24 L/s
    result = design(tmp_path, star(TWO_SOURCES), keys)
    peaks = [max(period.flow_lps for period in station.periods) for station in result.stations]
    assert peaks[0] <= 22.001 and peaks[1] <= 24.001 and result.proof
    message = refusal(tmp_path, star(TWO_SOURCES, 50), keys, psdesign.InfeasibleError)
    assert "at most 46.0 L/s" in message and "Well A yields 22.0 L/s" in message
    assert "pump_elevation" in message


def test_cases_have_their_own_roughness_and_suction_level(tmp_path):
    network = star(extra="[TAGS]\nLINK PA iron")
    keys = (
        '[[case]]\nname = "Old"\nroughness = { iron = 80 }\nsuction_level = { A = 97 }\n'
        '[[case]]\nname = "New"\nroughness = 150\nsuction_level = 103\n'
    )
    result = design(tmp_path, network, keys)

    def lift(flow, roughness, level):
        return 130 - level + by_hand.head_loss(flow, 1500, 250) * (120 / roughness) ** 1.852

    station, expected = result.stations[0], {"Old": (80, 97), "New": (150, 103)}
    for case in result.cases:
        assert case.stations["A"][1].lift_m == pytest.approx(
            lift(40, *expected[case.name]), abs=0.01
        )
    assert [(c.extreme, c.scenario) for c in station.system_curves] == [
        ("highest", "Old"),
        ("lowest", "New"),
    ]
    for curve in station.system_curves:
        by_formula = lift(np.array(curve.flow_lps), *expected[curve.scenario])
        assert curve.lift_m == pytest.approx(by_formula, abs=0.02)
    assert run_epanet(tmp_path / "out/design-old.inp").min_pressure == pytest.approx(20, abs=0.05)
    pump = next(pump for pump in PUMPS if pump[0] == station.model)
    h0, a, *_ = coefficients(*pump[1:4])
    each = math.sqrt((h0 - lift(40, 80, 97)) / a)
    assert station.firm_capacity_lps == pytest.approx(
        (station.fixed_speed + station.variable_speed) * each, rel=1e-3
    )
    assert result.firm_capacity.greatest_day_lps == pytest.approx(30)


def test_with_a_tank_the_curves_span_its_levels_and_an_outage_says_how_long_it_lasts(tmp_path):
    keys = f'{BRIEF}[[case]]\nname = "Old"\nroughness = 90\n'
    keys += '[[case]]\nname = "Cut"\nout_of_service = "R"\n'
    result = design(tmp_path, tower(demand=10), keys)
    highest, lowest = result.stations[0].system_curves
    for curve, static, roughness in ((highest, 46, 90), (lowest, 40, 120)):
        loss = (
            by_hand.head_loss(np.array(curve.flow_lps[1:]), 1500, 300) * (120 / roughness) ** 1.852
        )
        assert curve.lift_m[1:] == pytest.approx(static + loss, abs=0.1)
    outage = result.cases[1]
    opening_m = next(t for t in result.storage.tanks if t.scenario.startswith("Cut")).level_m[0]
    assert outage.lasts_days == pytest.approx(opening_m * math.pi * 100 / 864, abs=0.15)
    assert any("met only by draining tank T" in warning for warning in result.warnings)
    assert result.cases[0].lasts_days is None


def staged_by_hand(escalation=0.0):
    """Every model with every plan for years 0 to 8, and 8 to 20 at 2.6 times the demand."""
    source, years = (100, 1500, 300), (range(1, 9), range(9, 21))
    worth = [sum((1 + escalation) ** (y - 1) / 1.05**y for y in span) for span in years]
    costs = {}
    for pump, first, last in itertools.product(PUMPS, COUNTS, COUNTS):
        if first[0] <= last[0] and first[1] <= last[1]:
            now, later = by_hand.capex(pump, *first), by_hand.capex(pump, *last)
            value = now + (later - now) / 1.05**8
            for count, factor, weight in zip((first, last), (1, 2.6), worth, strict=True):
                flows = factor * np.array([15, 30])
                kw = sum(
                    by_hand.electric_kw(pump, *count, q, by_hand.lift(source, q)) for q in flows
                )
                value += weight * 0.15 * 4380 * kw
            costs[pump[0], first, last] = by_hand.ANNUITY * value
    return costs


@pytest.mark.parametrize(("escalation", "enumerated"), [(0, True), (0.03, True), (0, False)])
def test_two_stages_match_brute_force(tmp_path, monkeypatch, escalation, enumerated):
    if not enumerated:
        monkeypatch.setattr(staging, "_MAX_PLANS", 0)
    keys = f"[economics]\nenergy_escalation = {escalation}\n[pumps]\nmax_duty = 3\nmax_models = 1\n"
    keys += "[[stage]]\nyear = 8\nfactor = 2.6\n"
    result = design(tmp_path, star([(100, 1500, 300)], 30), keys)
    costs, (station,) = staged_by_hand(escalation), result.stations
    model, first, last = min(costs, key=costs.get)
    assert first != last and station.model == model
    assert [(s.year, s.fixed_speed, s.variable_speed) for s in station.stages] == [
        (0, *first),
        (8, *last),
    ]
    assert result.annual_cost == pytest.approx(min(costs.values()), rel=1e-4)
    assert bool(result.proof) == enumerated
    assert sum(stage.capex for stage in station.stages) == pytest.approx(result.capex)
    assert sum(s.present_value for s in result.cash_flow) * by_hand.ANNUITY == pytest.approx(
        result.annual_cost
    )
    early = run_epanet(tmp_path / "out/design-design-day-from-year-0.inp")
    assert len(early.power) == sum(first) + 1 and early.min_pressure > 19.9
    own = psdesign.evaluate(
        tmp_path / "study.toml", design=tmp_path / "out/result.json", out=tmp_path / "own",
        maps=tmp_path / "maps", report=False, sensitivity=False,
    )  # fmt: skip
    assert own.annual_cost == pytest.approx(result.annual_cost)


@pytest.mark.parametrize("network", [tower(demand=20), TRANSFER])
def test_with_storage_a_pump_is_bought_when_it_is_needed(tmp_path, network):
    keys = f"{BRIEF}[[stage]]\nyear = 12\nfactor = 3\n" + delivery(1500) * (network == TRANSFER)
    result = design(tmp_path, network, keys, catalog_text(PUMPS[2:4]))
    now, later = result.stations[0].stages
    assert 0 < now.fixed_speed + now.variable_speed < later.fixed_speed + later.variable_speed
    spent = now.capex + later.capex / 1.05**12
    assert result.annual_capital_cost == pytest.approx(by_hand.ANNUITY * spent)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("[[stage]]\nyear = 9\nfactor = 2\n[[stage]]\nyear = 4\nfactor = 1.5", "out of order"),
        ("[[stage]]\nyear = 2035\nfactor = 2", "Count the years from the start"),
        ('[[station]]\nid = "A"\nkind = "well"', "needs its specific_capacity"),
        (well(capacity="3 L/s"), "Use L/s/m or gpm/ft"),
        ('[[case]]\nname = "x"\nroughness = { PX = 90 }', "is no pipe"),
        ('[[case]]\nname = "x"\nroughness = 0.5', "Hazen-Williams C"),
        ('[[case]]\nname = "x"\nsuction_level = { J = 90 }', "is no station"),
        ('[[delivery]]\nid = "J"\nvolume = 100', "is no reservoir"),
        ('[[delivery]]\nid = "A"\nvolume = "100 psi"', "no unit of volume"),
    ],
)
def test_bad_keys_name_the_place_and_the_cure(tmp_path, keys, words):
    message = refusal(tmp_path, star(), keys)
    assert words in message and "study.toml" in message


def test_a_timetable_is_sought_with_a_station_out_of_service(tmp_path):
    network = (
        tower()
        .replace("R 100\n", "R 100\nS 102\n")
        .replace("Feed T", "Second S T 900 250 120\nFeed T")
    )
    keys = f'{NIGHT_TARIFF}{BRIEF}[[case]]\nname = "Outage"\nout_of_service = "each"\n'
    result = design(tmp_path, network, keys)
    assert result.storage.timetable_cost >= result.annual_cost * 0.999
    assert run_epanet(tmp_path / "out/design-outage-r-out.inp").min_pressure > 19.9
