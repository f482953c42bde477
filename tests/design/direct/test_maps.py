from dataclasses import replace

import by_hand
import h5py
import numpy as np
import pytest
from make_catalog import catalog
from make_network import TOWN, network
from support import TWO_SOURCES, assert_holds, optimise, star, write_study

import psdesign
from psdesign.design.direct.maps import build
from psdesign.design.direct.maps.region import within_reach
from psdesign.network.sites.layout import find_layout
from psdesign.network.source import open_source
from psdesign.simulation.direct_system import DirectSystem
from psdesign.work import Work

THREE = (*TWO_SOURCES, (96, 900, 150))


def maps_of(study, folder, **flags):
    source = open_source(study, **flags)
    system = DirectSystem(source.study, source.network, find_layout(source.network, source.study))
    return system, build.get_maps(system, system.scenarios, folder, Work()).maps


@pytest.mark.parametrize("sampled", [False, True])
def test_no_feasible_split_is_cut_off(tmp_path, monkeypatch, sampled):
    if sampled:
        monkeypatch.setattr(build, "_CHEAP", 0)
    system, maps = maps_of(write_study(tmp_path, star(THREE, 90)), tmp_path, flow_step=0.02)
    for period in system.scenarios[0].periods:
        state, flows = maps.states[period.state], maps.shares * period.demand_lps
        lifts = np.column_stack([by_hand.lift(s, q) for s, q in zip(THREE, flows.T, strict=True)])
        feasible = ((lifts <= 48) | (flows == 0)).all(axis=1)
        kept = within_reach(state, np.full(3, 48), state.measured_error_m(48))
        assert state.solved.all() != sampled
        assert 0 < feasible.sum() < len(feasible)
        assert kept[feasible].all()
        assert kept.sum() <= 1.05 * feasible.sum()


def test_a_proof_on_interpolated_lifts_agrees_with_one_on_solved_lifts(tmp_path, monkeypatch):
    study = write_study(tmp_path, network(replace(TOWN, zones=3)), catalog=catalog())
    monkeypatch.setattr(build, "_CHEAP", 1e18)
    solved = optimise(study, tmp_path / "a", method="exact", flow_step=0.04)
    monkeypatch.setattr(build, "_CHEAP", 0)
    sampled = optimise(study, tmp_path / "b", method="exact", flow_step=0.04)
    assert solved.proof.interpolation_error_m is None
    assert 0 < sampled.proof.interpolation_error_m < 1
    assert sampled.annual_cost == pytest.approx(solved.annual_cost, rel=1e-4)
    assert sampled.hydraulic_solves < solved.hydraulic_solves / 2
    assert_holds(sampled, tmp_path / "b/out/design.inp")


@pytest.mark.parametrize(
    ("old", "new", "keys", "reused"),
    [
        ("", "", "[economics]\ntariff = 0.3\n[pumps]\nmax_duty = 2", True),
        (";the town", ";renamed", "", True),
        ("[END]", "[COORDINATES]\nJ 1 2\n[ENERGY]\nGlobal Price 3", "", True),
        ("1500 200", "1500 201", "", False),
        ("day 0.5", "day 0.6", "", False),
        ("A 100", "A 101", "", False),
        ("Units LPS", "Units LPS\nDemand Multiplier 1.1", "", False),
        ("", "", "min_pressure = 21", False),
        ("", "", "max_pressure = 60", False),
        ("", "", "[demand]\nfactor = 1.1", False),
    ],
)
def test_maps_are_keyed_by_the_hydraulics_alone(tmp_path, old, new, keys, reused):
    text = star(TWO_SOURCES)
    assert not psdesign.build_maps(write_study(tmp_path, text), maps=tmp_path).reused
    changed = write_study(tmp_path, text.replace(old, new), keys)
    assert psdesign.build_maps(changed, maps=tmp_path).reused == reused


@pytest.mark.parametrize("damage", [lambda b: b[:2000], lambda b: b[:-9] + b"x" * 9, lambda b: b""])
def test_a_damaged_file_is_rebuilt(tmp_path, damage):
    study = write_study(tmp_path, star(TWO_SOURCES))
    first = psdesign.build_maps(study, maps=tmp_path)
    first.path.write_bytes(damage(first.path.read_bytes()))
    second = psdesign.build_maps(study, maps=tmp_path)
    assert not second.reused
    assert second.setpoints == first.setpoints


def test_the_file_describes_itself(tmp_path):
    built = psdesign.build_maps(write_study(tmp_path, star()), maps=tmp_path)
    with h5py.File(built.path) as file:
        assert file.attrs["format_version"] == 1
        assert "lift" in file["lift_m"].attrs["description"]
        assert file["lift_m"][1, 0, 0] == pytest.approx(34.979, abs=0.005)
    assert built.setpoints_table["flow_lps"].tolist() == pytest.approx([20, 40])


def test_an_interrupted_build_resumes(tmp_path):
    study = write_study(tmp_path, star(THREE))
    whole = psdesign.build_maps(study, maps=tmp_path / "whole")

    def interrupt(stage, done, total):
        if done == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        psdesign.build_maps(study, maps=tmp_path / "cut", progress=interrupt)
    resumed = psdesign.build_maps(study, maps=tmp_path / "cut")
    assert 0 < resumed.hydraulic_solves < 0.6 * whole.hydraulic_solves
    assert resumed.path.read_bytes() == whole.path.read_bytes()
