"""Tanks that stand full or empty, where EPANET's rounding decides what happens."""

import numpy as np
import pytest
from epanet_run import run_epanet
from support import freed, tower

from psdesign.network.source import open_source
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.simulation import run_state, stepping


def floating(tank):
    """The consumer is fed past the tank, and from the reservoir S if all else fails."""
    text = tower(controls="").replace("T 140 3 0 6 20 0", tank).replace("Feed T J", "Feed D J")
    backup = "B S J 900 200 120 0 CV\n[PUMPS]"
    return text.replace("R 100", "R 100\nS 125").replace("[PUMPS]", backup)


@pytest.mark.parametrize("tank", ["T 140 3 0 6 10", "T 139.37 3 0.71 5.83 10"])
def test_a_run_resumed_at_a_full_or_empty_tank_goes_on_as_the_whole_run(tmp_path, tank):
    model = freed(tmp_path, floating(tank))
    day = first_day(model)
    whole = day.score(day.timetable(np.array([[1, 1], [0, 0], [1, 0]])))
    (tmp_path / "plan.inp").write_bytes(model.with_timetable(whole.timetable).to_bytes())
    assert whole.cost == pytest.approx(run_epanet(tmp_path / "plan.inp").cost, rel=1e-6)
    for end in day.inputs.tank_heads[0, [run_state.LOWEST, run_state.HIGHEST]]:
        assert np.isclose(whole.states[:, run_state.TALLIES], end, rtol=0).any()
    with day.opened() as own:
        for hour in range(24):
            states, scratch = whole.states.copy(), run_state.start(own.project, day.inputs)
            stepping.run_hours(
                own.project, day.inputs, whole.timetable, hour, states, 0.0, np.inf, scratch
            )
            assert states == pytest.approx(whole.states, abs=0.01)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize("curved", [False, True])
def test_every_full_tank_shuts_and_its_top_barely_moves(tmp_path, units, curved):
    rng, path, count = np.random.default_rng(0), tmp_path / "net.inp", 150
    tops, lines = rng.uniform(4, 6, count).round(2), []
    for n, top in enumerate(tops):
        shape = f"{rng.uniform(8, 14):.1f} 0" + f" V{n}" * curved
        lines += [
            f"[TANKS]\nT{n} {rng.uniform(10, 90) * (n % 2):.2f} 3.9 0.71 {top} {shape}",
            f"[PIPES]\nP{n} R T{n} 100 {12 if units == 'GPM' else 300} 120",
            f"[CURVES]\nV{n} 0 33\nV{n} 2.3 {rng.uniform(90, 200):.1f}",
            f"V{n} {rng.choice([top, 9.7])} {rng.uniform(400, 4000):.1f}",
        ]
    head = "[JUNCTIONS]\nJ 0 1\n[RESERVOIRS]\nR 120\n"
    tail = f"\n[PIPES]\nP R J 9 99 120\n[OPTIONS]\nUnits {units}\n[TIMES]\nDuration 9:00\n"
    path.write_text(head + "\n".join(lines) + tail)

    def still_filling(path):
        flow = run_epanet(path).flow
        return [n for n in range(count) if flow[f"P{n}"][-1] > 1]

    text = open_source(path).network.text
    (tmp_path / "mended.inp").write_bytes(text.to_bytes())
    assert still_filling(path)
    assert not still_filling(tmp_path / "mended.inp")
    assert [float(row.tokens[4]) for row in text.rows("TANKS")] == pytest.approx(tops, abs=2e-5)
