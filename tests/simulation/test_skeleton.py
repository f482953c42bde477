"""Solves without a model's dead-end branches give the heads of the whole model."""

from dataclasses import replace

import numpy as np
import pytest
from make_network import TOWN, network
from support import SHARED, assert_holds, design, needs_shared, star, write_study

from psdesign.network.sites.layout import find_layout
from psdesign.network.source import open_source
from psdesign.simulation import skeleton
from psdesign.simulation.direct_system import DirectSystem

SOURCES = ((100, 1500, 300), (104, 2500, 300))
# J - K - L, with a fork at K, twin pipes to L, and an inflow at N.
TREE = (
    "[JUNCTIONS]\nK 112 3 day\nL 118 4 other\nM 105 2\nN 104 -1\n[PATTERNS]\nother 1.5 0.3\n"
    "[PIPES]\nJK J K 900 150 110 4\nKL K L 700 80 100\nLK L K 900 80 100\nMK M K 400 80 120\n"
    "MN M N 100 80 120\n"
)
FIRE = '[[case]]\nname = "Fire"\nfire_flow = 9\njunctions = ["L"]\n'
VALVE = "[JUNCTIONS]\nP 80 0\nQ 80 5 day\n[VALVES]\nV M P 150 PRV 45 0\n[PIPES]\nPQ P Q 900 80 120"
MODELS = {  # more of the model, the study's keys, and the junctions that may be pruned
    "plain": ("", FIRE, 4),
    "categories": ("[DEMANDS]\nL 2 day\nL 3 other\n[OPTIONS]\nDemand Multiplier 1.3", "", 4),
    "quality": ("[QUALITY]\nL 1\n[OPTIONS]\nQuality Trace N\n[REACTIONS]\nBulk KL -1", "", 4),
    "control": ("[CONTROLS]\nLINK LK CLOSED AT TIME 12", "", 2),
    "switch": ("[PIPES]\nX A J 900 99 99\n[CONTROLS]\nLINK X CLOSED IF NODE N ABOVE 9", "", 1),
    "check valve": ("[JUNCTIONS]\nP 90 1\n[PIPES]\nKP K P 50 80 120 0 CV", "", 3),
    "prv": (VALVE, FIRE, 3),
    "at a station": ("[JUNCTIONS]\nP 90 6\nQ 90 6\n[PIPES]\nX A P 9 99 99\nY P Q 9 99 99", "", 5),
    "us units": ("[OPTIONS]\nUnits GPM", "", 4),
    "emitter": ("[EMITTERS]\nL 0.5", "", 0),
}


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(skeleton, "_MIN_PRUNED", 1)
    monkeypatch.setattr(skeleton, "_MIN_PRUNED_SHARE", 0)


def pruned_junctions(path, **keys):
    """How many are pruned, once the first states are seen to give the whole model's values."""
    source = open_source(path, **keys)
    layout = find_layout(source.network, source.study)
    system, zones = DirectSystem(source.study, source.network, layout), layout.site_zone
    weights = np.random.default_rng(0).uniform(0.3, 1, (3, len(zones)))
    shares = np.array([row / np.bincount(zones, row)[zones] for row in weights])
    for state in range(min(len(system.library.states), 6)):
        solver = system.solver(state)
        whole = replace(solver, model=replace(solver.model, skeleton=None)).solve(shares)[0]
        assert np.isfinite(whole).any()
        assert solver.solve(shares)[0] == pytest.approx(whole, abs=0.03, nan_ok=True)
    small = solver.model.skeleton
    return len(small.root) - len(small.kept) if small else 0


@pytest.mark.parametrize("name", MODELS)
def test_the_heads_are_those_of_the_whole_model(tmp_path, any_size, name):
    more, keys, count = MODELS[name]
    assert pruned_junctions(write_study(tmp_path, star(SOURCES, extra=TREE + more), keys)) == count


def test_a_design_from_the_skeleton_holds_in_epanet(tmp_path, any_size):
    result = design(tmp_path, star(SOURCES, extra=TREE + VALVE), FIRE, flow_step=0.1)
    assert assert_holds(result, tmp_path / "out/design.inp").min_pressure < 20.1


def test_only_large_models_are_pruned(tmp_path):
    large = replace(TOWN, junctions=1500, pipes=1640)
    assert pruned_junctions(write_study(tmp_path, network(TOWN))) == 0
    assert pruned_junctions(write_study(tmp_path, network(large))) > 500


@needs_shared
@pytest.mark.parametrize("name", ["pescara", "balerma", "wolf_cordera"])
def test_public_networks(any_size, name):
    assert pruned_junctions(SHARED / f"networks/{name}.inp")
