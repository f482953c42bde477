"""On random models, an export is the user's own model with other pumping, in EPANET 2.2 and 2.3.

The reference is the user's file as it stands, with the new pumping forced on it step by step.
"""

import os

import numpy as np
import pytest
from epanet import toolkit as en
from epanet_run import run_epanet
from random_models import RandomModel
from support import design, schedule, stated_kwh

SEEDS = range(int(os.environ.get("PSDESIGN_RANDOM_MODELS", 16)))
HOURS = np.arange(24) + 0.45  # clear of the hour, and of the rule steps that follow it


def assert_same_away_from_the_station(model, reference, export):
    for link in ("21", "22", "thin", "w"):
        flows = [model.lps * run.at(run.flow[link], HOURS) for run in (reference, export)]
        assert flows[1] == pytest.approx(flows[0], abs=0.05), link
    for node in "JK":
        pressures = [run.at(run.pressure[node], HOURS) for run in (reference, export)]
        assert pressures[1] == pytest.approx(pressures[0], abs=0.05), node


@pytest.mark.parametrize("seed", SEEDS)
def test_a_design_keeps_the_rest_of_the_model(tmp_path, seed):
    model = RandomModel(seed, tank=False)
    result = design(tmp_path, model.text, 'min_pressure = "20 m"', method="exact")
    periods = list(zip(result.periods, result.stations[0].periods, strict=True))

    def deliver_the_setpoint(toolkit, time_s):
        head_m = [p.discharge_head_m for info, p in periods if info.start_s <= time_s][-1]
        toolkit.setnodevalue(toolkit.getnodeindex("R"), en.ELEVATION, head_m / model.metres)

    reference = run_epanet(tmp_path / "net.inp", before_step=deliver_the_setpoint)
    assert reference.at(reference.pressure["K"], HOURS).min() > 19.9
    for version in (2.2, 2.3):
        export = run_epanet(tmp_path / "out/design.inp", version)
        assert_same_away_from_the_station(model, reference, export)
        assert export.balanced and export.min_pressure > 19.9
        assert export.kwh == pytest.approx(stated_kwh(result), rel=0.01)


def free_the_pump(toolkit, pump):
    """Delete the pump's controls, and make the rules' actions on it do nothing."""
    for index in range(toolkit.getcount(en.CONTROLCOUNT), 0, -1):
        if toolkit.getcontrol(index)[1] == pump:
            toolkit.deletecontrol(index)
    for rule in range(1, toolkit.getcount(en.RULECOUNT) + 1):
        if toolkit.getthenaction(rule, 1)[0] == pump:
            toolkit.setthenaction(rule, 1, pump, en.R_IS_ACTIVE, en.MISSING)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_schedule_keeps_the_rest_of_the_model(tmp_path, seed):
    model = RandomModel(seed, tank=True)
    result = schedule(tmp_path, model.text, evaluations=300)
    runs = result.pumps[0].runs
    if (
        model.power_kw and not model.us
    ):  # EPANET 2.3.5 takes these kilowatts for 1.341 times as many
        text = model.text.replace(f"POWER {model.power_kw}", f"POWER {model.power_kw * 0.7457}")
        (tmp_path / "net.inp").write_text(text)

    def follow_the_schedule(toolkit, time_s):
        if time_s == 0:
            free_the_pump(toolkit, pump := toolkit.getlinkindex("20"))
            switches = {0: 0.0} | {run.end_s: 0.0 for run in runs if run.end_s < 86400}
            for at_s, speed in (switches | {run.start_s: run.speed for run in runs}).items():
                toolkit.addcontrol(en.TIMER, pump, speed, 0, at_s)

    reference = run_epanet(tmp_path / "net.inp", before_step=follow_the_schedule)
    assert max(run.speed for run in runs) < 1.1  # and never that of the disabled control
    for version in (2.2, 2.3):
        export = run_epanet(tmp_path / "out/schedule.inp", version)
        assert_same_away_from_the_station(model, reference, export)
        assert export.balanced and export.min_pressure > 19.9
        assert export.pressure["T"][-1] > 2.99
        assert export.cost == pytest.approx(result.daily_cost, rel=0.002)
        assert reference.cost == pytest.approx(result.daily_cost, rel=0.01)
