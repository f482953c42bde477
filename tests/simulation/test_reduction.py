"""The reduced model, against EPANET's runs of the full one."""

import numpy as np
import pytest
from epanet_run import run_epanet
from support import grid_town

from psdesign.network.source import open_source
from psdesign.simulation.reduction.equivalents import equivalents
from psdesign.simulation.reduction.reducer import Reducer
from psdesign.simulation.reduction.snapshots import Snapshots
from psdesign.work import Work


def test_two_pipes_in_series_become_the_one_that_a_hand_calculation_gives():
    flow = np.linspace(5, 50, 10)[:, None]
    losses = (flow / [20, 30]) ** (1 / 0.54)
    heads = 100 - np.column_stack([0 * flow, losses.cumsum(axis=1)])
    seen = Snapshots(heads, np.tile(flow, 2), 0 * heads)
    found = equivalents(np.array([[0, 1], [1, 2]]), np.array([True, False, True]), seen, 0.54)
    assert found.ends.tolist() == [[0, 1]]
    assert found.g == pytest.approx((20 ** (-1 / 0.54) + 30 ** (-1 / 0.54)) ** -0.54, rel=2e-3)
    assert found.shares[1] == pytest.approx(losses[0, ::-1] / losses[0].sum())


VARIANTS = {
    "plain": {},
    "US units": {"units": "GPM"},
    "Darcy-Weisbach": {"formula": "D-W"},
    "emitters": {"extra": "[EMITTERS]\n" + "".join(f"J{i}_4 0.15\n" for i in range(9))},
    "emitters in US units": {
        "units": "GPM",
        "extra": "[EMITTERS]\n" + "".join(f"J{i}_4 2\n" for i in range(9)),
    },
    "leaks": {"extra": "[LEAKAGE]\n" + "".join(f"a{i}_3 15 0\n" for i in range(8))},
    "pressure-driven": {"extra": "[OPTIONS]\nDemand Model PDA\nRequired Pressure 70\n"},
    "a rule on a junction": {
        "extra": "[RULES]\nRULE 1\nIF JUNCTION J3_3 PRESSURE BELOW 1\n"
        "THEN PIPE a5_5 STATUS IS CLOSED\n"
    },
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_week_with_other_switches_and_more_demand_agrees_with_the_full_model(tmp_path, variant):
    (tmp_path / "net.inp").write_text(grid_town(**VARIANTS[variant]))
    network = open_source(tmp_path / "net.inp").network
    reducer, ground_m = (
        Reducer(network, [network.text], ()),
        network.elevation_m[: network.junctions],
    )
    reduction = reducer.fit([], ground_m + 20, Work())
    assert reduction.nodes < len(network.node_ids) / 3

    other = network.text.copy()
    other.set_option("TIMES", "Duration", "168:00")
    other.set_option("OPTIONS", "Demand Multiplier", 1.1)
    other.rewrite("CONTROLS", lambda t: [*t[:-1], 0.8 * float(t[-1])])
    (tmp_path / "full.inp").write_bytes(other.to_bytes())
    (tmp_path / "small.inp").write_bytes(reduction.applied_to(other).to_bytes())
    full, small = (run_epanet(tmp_path / f"{name}.inp") for name in ("full", "small"))
    assert small.lengths_h @ small.flow["P1"] == pytest.approx(
        full.lengths_h @ full.flow["P1"], rel=0.02
    )
    per_litre = [run.kwh / (run.lengths_h @ run.flow["P1"]) for run in (small, full)]
    assert per_litre[0] == pytest.approx(per_litre[1], rel=0.005)
    for junction, name in enumerate(network.node_ids[: network.junctions]):
        proxy = reduction.gauged[reduction.proxy[junction]]
        head_m = small.pressure[proxy].min() + ground_m[network.node_index[proxy]]
        estimate_m = head_m + reduction.low_m[junction] - ground_m[junction]
        assert estimate_m == pytest.approx(full.pressure[name].min(), abs=1.0)
