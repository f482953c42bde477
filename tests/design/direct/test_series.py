"""A source and a booster in series, against brute force on the head between them."""

import itertools

import by_hand
import numpy as np
import pytest
from epanet_run import run_epanet
from support import PUMPS, assert_holds, catalog_text, chosen, design

import psdesign

SMALL = [("B8", 8, 25, 0.55, 1500), ("C8", 8, 12, 0.5, 1300)]
OFFER = [*PUMPS[:4], *SMALL]
PATTERN = np.array([0.6, 1.0])


def series(hill_m, extra=""):
    """A feeds the town J, from which the booster Up feeds H."""
    return (
        f"[TITLE]\nSynthetic\n[JUNCTIONS]\nJ 110 30 day\nH {hill_m} 8 day\n[RESERVOIRS]\nA 100\n"
        "[PIPES]\nPA A J 1500 250 120\nUp J H 500 150 120\n[PATTERNS]\nday 0.6 1\n[TIMES]\n"
        f"Duration 24:00\nPattern Timestep 12:00\n[OPTIONS]\nUnits LPS\n{extra}\n[END]\n"
    )


def keys(suction_m=14, more=""):
    return (
        f'{more}\n[pumps]\nmax_duty = 2\nmax_models = 1\n[[station]]\nid = "A"\n[[station]]\n'
        f'id = "Up"\nmin_suction_pressure = {suction_m}\n'
    )


def brute_force(hill_m, pumps=OFFER):
    """The least cost with the head at J chosen freely, and with it held at the town's need."""
    counts = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    options = [(pump, *count) for pump in pumps for count in counts]
    tables = [], []
    for factor in PATTERN:
        needed_m = hill_m + 20 + by_hand.head_loss(8 * factor, 500, 150)
        heads_m = np.linspace(130, needed_m, 400)
        lifts_m = heads_m + by_hand.head_loss(38 * factor, 1500, 250) - 100, needed_m - heads_m
        for table, flow, lifts in zip(tables, (38, 8), lifts_m, strict=True):
            table.append(
                [[by_hand.electric_kw(*o, flow * factor, m) for m in lifts] for o in options]
            )
    source, booster = (np.array(table).transpose(1, 0, 2) for table in tables)
    booster = np.vstack([booster, [np.where(booster[0] == 0, 0, np.inf)]])
    capital = [by_hand.ANNUITY * by_hand.capex(*option) for option in options] + [0]
    free = held = np.inf
    for a, b in itertools.product(range(len(source)), range(len(booster))):
        cost = 0.15 * 4380 * (source[a] + booster[b])
        free = min(free, capital[a] + capital[b] + cost.min(axis=1).sum())
        held = min(held, capital[a] + capital[b] + cost[:, 0].sum())
    return free, held


@pytest.mark.parametrize(("hill_m", "is_built"), [(110.6, False), (140, True)])
def test_the_source_lifts_higher_to_spare_or_ease_the_booster(tmp_path, hill_m, is_built):
    result = design(tmp_path, series(hill_m), keys(), catalog_text(OFFER))
    free, held = brute_force(hill_m)
    assert free < 0.995 * held
    assert result.annual_cost == pytest.approx(free, rel=1e-3)
    assert 0.99 * free < result.proof.all_splits_lower_bound <= free
    assert bool(result.stations[1].model) == is_built and result.proof.head_steps == 100
    assert "to ease or spare booster Up" in " ".join(result.warnings)
    assert_holds(result, tmp_path / "out/design.inp")


def test_a_booster_too_weak_at_the_least_head_makes_no_job_infeasible(tmp_path):
    pumps = [PUMPS[3], SMALL[1]]
    free, held = brute_force(124, pumps)
    assert free < held == np.inf
    result = design(tmp_path, series(124), keys(), catalog_text(pumps), method="exact")
    assert result.annual_cost == pytest.approx(free, rel=2e-3)
    with pytest.raises(psdesign.InfeasibleError) as caught:
        design(tmp_path, series(160), keys(), catalog_text(pumps))
    assert caught.value.status == "none found"  # a search of heads shows nothing


def test_a_pressure_limit_that_no_head_can_mend_is_still_infeasible(tmp_path):
    study = keys(suction_m=45, more="[node_max_pressure]\nJ = 40")
    with pytest.raises(psdesign.InfeasibleError) as caught:
        design(tmp_path, series(140), study, catalog_text(OFFER))
    assert caught.value.status == "infeasible"


def test_with_leaks_the_bypass_is_reached_by_root_finding(tmp_path):
    leaky = series(110.3, "[EMITTERS]\nJ 0.8\nH 0.3")
    result = design(tmp_path / "booster", leaky, keys(), catalog_text(OFFER))
    plain = design(tmp_path / "none", leaky, "[pumps]\nmax_duty = 2", catalog_text(OFFER))
    assert chosen(result) == [*chosen(plain), (None, 0, 0)]
    assert result.annual_cost == pytest.approx(plain.annual_cost, rel=1e-3)
    run = run_epanet(tmp_path / "booster/out/design.inp")
    assert run.pressure["H"] == pytest.approx(20, abs=0.05)


def test_a_main_with_no_consumers_may_lie_between_two_stations(tmp_path):
    text = series(140).replace("J 110 30", "J 110 0")
    result = design(tmp_path, text, keys(), catalog_text(OFFER))
    assert assert_holds(result, tmp_path / "out/design.inp").pressure["J"].min() > 13.95
