"""A station's pipework, motors and margins, against hand calculations. The pumps are synthetic."""

import math

import by_hand
import numpy as np
import pytest
from epanet_run import run_epanet
from support import assert_holds, catalog_text, design, optimise, star, tower, write_study

import psdesign

ONE = [("T40", 40, 45, 0.77, 5400)]
LIFT_M = by_hand.lift((100, 1500, 250), 40)
PART_LOAD = 'motor_efficiency = { "25%" = 0.8, "50%" = 0.9, "100%" = 0.95 }\n'


def test_pipework_is_sized_on_the_greatest_flow_and_its_loss_is_lifted(tmp_path):
    keys = "[pumps]\nmax_duty = 1\nflow_range = [0.25, 1.7]"
    result = optimise(write_study(tmp_path, star(), keys, catalog_text(ONE), costs=""))
    (station,) = result.stations
    assert station.header_dn == station.pump.branch_dn == 250  # 68 L/s is 2.2 m/s in DN 200
    peak, velocity = station.periods[1], 0.040 / (math.pi / 4 * 0.25**2)
    assert peak.station_loss_m == pytest.approx(6.5 * velocity**2 / 2 / 9.80665)
    assert peak.pump_head_m == pytest.approx(LIFT_M + peak.station_loss_m, abs=0.01)
    assert peak.speed == pytest.approx(math.sqrt((peak.pump_head_m + 15) / 60), rel=1e-4)
    run = assert_holds(result, tmp_path / "out/design.inp")
    assert run.pressure["J"][12] == pytest.approx(20, abs=0.01)
    assert run.pressure[f"{station.pump_ids[0]}_out"][12] == pytest.approx(
        peak.pump_head_m, abs=0.01
    )


def test_motor_and_drive_efficiency_follow_the_load(tmp_path):
    keys = f"[pumps]\nmax_duty = 1\n{PART_LOAD}drive_efficiency = [[0.3, 0.9], [1, 0.97]]"
    (station,) = design(tmp_path, star(), keys, catalog_text(ONE)).stations
    for period in station.periods:
        load = period.shaft_kw / station.pump.motor_kw
        motor = np.interp(load, [0.25, 0.5, 1], [0.8, 0.9, 0.95])
        drive = np.interp(load, [0.3, 1], [0.9, 0.97])
        assert 0.3 < load < 0.7
        assert period.electric_kw == pytest.approx(period.shaft_kw / motor / drive, rel=1e-4)


@pytest.mark.parametrize("operation", ["levels", "timetable"])
def test_with_a_tank_the_motor_follows_its_load_too(tmp_path, operation):
    keys = f"[pumps]\nmax_duty = 1\nmin_speed = 1\n{PART_LOAD}[search]\noperation = '{operation}'\n"
    result = design(tmp_path, tower(), keys + "[schedule]\nevaluations = 800", catalog_text(ONE))
    (station,) = result.stations
    full = max(station.periods, key=lambda period: period.shaft_kw)
    motor = np.interp(full.shaft_kw / station.pump.motor_kw, [0.5, 1], [0.9, 0.95])
    assert full.electric_kw == pytest.approx(full.shaft_kw / motor, rel=1e-3)


@pytest.mark.parametrize("value", ["94", "{ 50 = 0.9, 100 = 0.95 }", "[0.9, 0.95]", "{}"])
def test_a_wrong_efficiency_is_placed(tmp_path, value):
    with pytest.raises(psdesign.InputError, match=r"line 4.*motor_efficiency"):
        design(tmp_path, star(), f"[pumps]\nmotor_efficiency = {value}")


def test_a_head_margin_is_kept_in_hand_and_costs_no_energy(tmp_path):
    pumps = catalog_text([("Just", 40, 36, 0.8, 4000), *ONE])
    bare = design(tmp_path, star(), "[pumps]\nmax_duty = 1", pumps)
    result = design(tmp_path, star(), "[pumps]\nmax_duty = 1\nhead_margin = 4", pumps)
    assert 32 < LIFT_M < 36 and (bare.stations[0].model, result.stations[0].model) == (
        "Just",
        "T40",
    )
    assert result.stations[0].periods[1].lift_m == pytest.approx(LIFT_M, abs=0.01)
    run = run_epanet(tmp_path / "out/design-design-day-with-head-margin.inp")
    assert run.pressure["A_header"][12] - run.pressure["A_out"][12] == pytest.approx(4, abs=0.01)
    assert run.min_pressure > 19.95


def test_with_a_tank_the_margin_is_a_case(tmp_path):
    pumps = catalog_text([("Just", 45, 46, 0.8, 3000), ("Ample", 45, 58, 0.6, 19000)])
    keys = "[schedule]\nevaluations = 1500\n[pumps]\nmax_duty = 1\nmin_speed = 1\n"
    assert design(tmp_path, tower(), keys, pumps).stations[0].model == "Just"
    result = design(tmp_path, tower(), keys + "head_margin = 14", pumps)
    assert result.stations[0].model == "Ample" and len(result.cases) == 1


def test_the_lowest_curve_that_passes_an_acceptance_test(tmp_path):
    keys = "[pumps]\nmax_duty = 1\nacceptance_grade = '3B'"
    result = design(tmp_path, star(), keys, catalog_text([("Just", 40, 36, 0.8, 4000)]))
    check = result.stations[0].tolerance
    lowest_m = min(0.93 * 36, 48 - 12 / 0.91**2)
    assert check.spare_head_m == pytest.approx(lowest_m - LIFT_M, abs=0.01)
    pump = result.stations[0].pump
    assert check.motor_load == pytest.approx(1.09 * pump.greatest_shaft_kw / pump.motor_kw)
    assert any("grade 3B would fall" in warning for warning in result.warnings)
