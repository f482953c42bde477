"""The search's runs, whose controls are put into an open project, against the exported file's."""

import numpy as np
import pytest
from epanet_run import run_epanet
from support import NIGHT_TARIFF, tower, write_study

from psdesign.network.source import open_source
from psdesign.scheduling.existing_pumps import existing_pumps_model, with_pumps_freed
from psdesign.scheduling.levels.controls import Band, ClockControl, LevelControl, switches
from psdesign.scheduling.levels.settling import settled
from psdesign.scheduling.simulator import Simulator, with_controls

ALL_DAY = (Band(0, 0, 0.6, 0.8),)
BY_TARIFF = Band(0, 8 * 3600, 0.8, 0.95, 1.0, 2), Band(8 * 3600, 0, 0.3, 0.5, 0.95)
CONTROLS = [
    LevelControl("T", (0, 6), BY_TARIFF, 0.2),
    LevelControl("T", (0, 6), ALL_DAY, 0.4),
    ClockControl.of(np.array([[0.97 * (3 <= hour < 20), hour == 9] for hour in range(24)])),
    LevelControl("T", (0, 6), (Band(0, 0, 0.2, 0.4),), 0.1),
]


@pytest.mark.parametrize("order", [1, -1])
def test_one_project_runs_plan_after_plan_as_their_files_do(tmp_path, order):
    source = open_source(
        write_study(tmp_path, tower(), f'[schedule]\nspeeds = "variable"\n{NIGHT_TARIFF}')
    )
    model = settled(existing_pumps_model(source.study, source.network))
    model = with_pumps_freed(model, ["P1", "P2"])[0]
    simulator = Simulator(model)
    for control in CONTROLS[::order]:
        plan = [switches(control, model.pumps, model)]
        steps, is_complete = simulator.run(plan)
        (tmp_path / "run.inp").write_bytes(with_controls(model, plan).text.to_bytes())
        run = run_epanet(tmp_path / "run.inp").after(72)
        assert is_complete and steps.time_s.tolist() == np.round(3600 * run.hours).tolist()
        assert steps.tank_head[:, 0] == pytest.approx(run.pressure["T"], abs=1e-9)
