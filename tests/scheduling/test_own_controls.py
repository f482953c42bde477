"""Schedules for models whose own controls fall short, checked by separate EPANET runs."""

import numpy as np
import pytest
from epanet_run import run_epanet
from support import schedule, tower

import psdesign

# The booster B holds the pressure of a hill that draws water only from 08:00 to 16:00.
BOOSTER = (
    "[JUNCTIONS]\nHill 135 5 shift\n[PUMPS]\nB J Hill HEAD b\n[CURVES]\nb 5 30\n"
    "[PATTERNS]\nshift 0 0 1 1 0 0\n[END]"
)


def eased(result):
    return [notice.message for notice in result.notices if notice.kind == "eased_limit"]


def test_a_tank_that_the_controls_leave_lower_is_held_to_where_it_ends_today(tmp_path):
    result = schedule(tmp_path, tower(pumps=1, demand=56), evaluations=1500)
    today, run = run_epanet(tmp_path / "net.inp"), run_epanet(tmp_path / "out/schedule.inp")
    end_m = run.pressure["T"][-1]
    assert today.pressure["T"][-1] - 1e-3 < end_m < 2.5 and run.min_pressure > 20
    drawn = (3 - end_m) * np.pi * 10**2 / (56 * 86.4)
    assert result.levelled_daily_cost == pytest.approx(run.cost / (1 - drawn), rel=1e-3)
    (message,) = eased(result)
    assert f"{drawn:.0%} of the demand" in message
    assert f"{result.levelled_daily_cost:,.2f}" in message


def test_a_tank_that_can_be_restored_is_not_eased(tmp_path):
    late = "LINK P1 OPEN IF NODE T BELOW 1\nLINK P1 CLOSED IF NODE T ABOVE 2"
    result = schedule(tmp_path, tower(controls=late), evaluations=1500)
    assert run_epanet(tmp_path / "net.inp").pressure["T"][-1] < 2.1
    assert run_epanet(tmp_path / "out/schedule.inp").pressure["T"][-1] > 2.999 and not eased(result)


def test_a_booster_that_holds_an_idle_zone_is_left_alone_or_named(tmp_path):
    text = tower().replace("[END]", BOOSTER)
    result = schedule(tmp_path, text, "", evaluations=1500, min_pressure=20)
    assert {pump.id: pump.scheduled for pump in result.pumps} == {"P1": 1, "P2": 1, "B": 0}
    run = run_epanet(tmp_path / "out/schedule.inp")
    assert run.min_pressure > 20 and run.lengths_h @ (run.flow["B"] < 0.01) == pytest.approx(16)
    assert any("16.0 h a day" in warning for warning in result.warnings)
    with pytest.raises(psdesign.InfeasibleError, match=r"junction Hill.*Leave B out of pumps"):
        schedule(tmp_path, text, 'pumps = ["P1", "B"]', evaluations=300, min_pressure=20)
