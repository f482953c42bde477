"""Demand charges in designs for direct supply, against brute force and EPANET."""

import itertools

import by_hand
import numpy as np
import pytest
from epanet_run import run_epanet
from support import PUMPS, TWO_SOURCES, catalog_text, chosen, design, star

from psdesign.cli.summary import show

ONE_SOURCE = ((100, 1500, 250),)


def options(pumps, max_duty):
    counts = [(d - n, n) for d in range(1, max_duty + 1) for n in range(d + 1)]
    return [(pump, *count) for pump in pumps for count in counts]


def powers(option, source, flows):
    return np.array([by_hand.electric_kw(*option, q, by_hand.lift(source, q)) for q in flows])


def one_station_costs(days, rate, price=0.02):
    """Every option's annual cost. `days` are pairs of the days a year and the periods' flows."""
    costs = {}
    for option in options(PUMPS, 3):
        kw = [(count, powers(option, ONE_SOURCE[0], flows)) for count, flows in days]
        running = sum(n * (24 * price * p.mean() + (rate and rate * p.max())) for n, p in kw)
        costs[option[0][0], *option[1:]] = by_hand.ANNUITY * by_hand.capex(*option) + running
    return costs


def test_one_station_matches_brute_force_and_the_charge_changes_the_pumps(tmp_path):
    keys = (
        "[economics]\ntariff = 0.02\n[pumps]\nmax_duty = 3\n[schedule]\ndemand_charge = 3\n"
        '[[day]]\nname = "Winter"\ndays = 265\nfactor = 0.7\n[[day]]\nname = "Summer"\ndays = 100'
    )
    flows = 60 * np.array([0.5, 1.0])
    days = [(265, 0.7 * flows), (100, flows)]
    costs, plain = one_station_costs(days, 3), one_station_costs(days, 0)
    best = min(costs, key=costs.get)
    assert best != min(plain, key=plain.get)
    result = design(tmp_path, star(demand=60), keys, sensitivity=True)
    assert chosen(result) == [best] and result.claim.startswith("Proven")
    assert result.annual_cost == pytest.approx(costs[best], rel=1e-4)
    assert result.proof.lower_bound == pytest.approx(result.annual_cost)
    assert result.annual_demand_charge == pytest.approx(costs[best] - plain[best], rel=1e-4)
    assert result.alternatives and result.baseline.extra_cost >= 0
    for other in result.alternatives:
        assert other.annual_cost == pytest.approx(costs[chosen(other)[0]], rel=1e-4)
    for row in result.sensitivity:
        factor = 1 + row.change
        if row.parameter == "energy_price":
            moved = one_station_costs(days, 3, 0.02 * factor)
        elif row.parameter == "demand":
            moved = one_station_costs([(count, q * factor) for count, q in days], 3)
        else:
            continue
        assert row.best_cost == pytest.approx(min(moved.values()), rel=1e-4)
        assert (row.annual_cost or np.inf) == pytest.approx(moved[best], rel=1e-4)
    assert not any("demand charge" in warning for warning in result.warnings)


@pytest.mark.parametrize("rate", [0.3, 3])
def test_two_stations_match_a_brute_force_over_all_periods_at_once(tmp_path, rate):
    # Each station's power is cheap when the other's is dear, so energy alone would swing the split.
    pattern, prices = np.array([0.6, 1, 0.9]), np.array([[0.05, 0.3, 0.05], [0.3, 0.05, 0.3]])
    pumps, shares = PUMPS[2:4], np.arange(11) / 10
    picks = np.array(list(itertools.product(range(11), repeat=3)))
    least = []
    for source, price, own in zip(TWO_SOURCES, prices, (picks, 10 - picks), strict=True):
        costs = [np.where(own.any(axis=1), np.inf, 0)]  # not built
        for option in options(pumps, 2):
            table = np.array([powers(option, source, 70 * f * shares) for f in pattern])
            kw = table[range(3), own]
            capital = by_hand.ANNUITY * by_hand.capex(*option)
            costs.append(capital + 2920 * kw @ price + 365 * rate * kw.max(axis=1))
        least.append(np.min(costs, axis=0))
    optimum = sum(least).min()
    keys = f"[pumps]\nmax_duty = 2\n[schedule]\ndemand_charge = {rate}\n" + "".join(
        f'[[station]]\nid = "{name}"\ntariff = {np.repeat(price, 8).tolist()}\n'
        for name, price in zip("AB", prices, strict=True)
    )
    model = star(TWO_SOURCES, 70, pattern)
    result = design(tmp_path, model, keys, catalog_text(pumps), flow_step=0.1, method="exact")
    assert result.annual_cost == pytest.approx(optimum, rel=1e-4)
    assert result.proof.grid_cost == pytest.approx(result.annual_cost)
    assert result.proof.lower_bound < optimum and result.claim.startswith("Not proven")
    assert "demand charge" in result.claim
    refined = design(tmp_path / "auto", model, keys, catalog_text(pumps), flow_step=0.1)
    assert refined.annual_cost <= result.annual_cost + 1e-6
    for other in (*refined.alternatives, refined.baseline):
        assert other.annual_cost - other.extra_cost == pytest.approx(refined.annual_cost)


def test_kept_pumps_pay_on_their_joint_peak_and_the_models_rate_is_explained(tmp_path, capsys):
    boosted = star(
        extra="[JUNCTIONS]\nHill 140 10 late\n[PUMPS]\nK1 J Hill HEAD k\nK2 J Hill HEAD k\n"
        "[CURVES]\nk 5 45\n[PATTERNS]\nlate 1 0.4\n[ENERGY]\nDemand Charge 0.5"
    )
    result = design(tmp_path, boosted, "[economics]\nenergy_escalation = 0.02")
    run = run_epanet(tmp_path / "out/design.inp")
    lift = run.pressure["Hill"] + 140 - run.pressure["J"] - 110
    kept_kw = (9.80665 * (run.flow["K1"] + run.flow["K2"]) / 1000 * lift / 0.75).max()
    station_kw = max(period.electric_kw for period in result.stations[0].periods)
    levelising = by_hand.ANNUITY * sum(1.02**year / 1.05 ** (year + 1) for year in range(20))
    expected = 0.5 * 365 * levelising * (kept_kw + station_kw)
    assert result.annual_demand_charge == pytest.approx(expected, rel=2e-3)
    assert result.proof.grid_cost == pytest.approx(result.annual_cost)
    assert sum("per month" in warning for warning in result.warnings) == 1
    show(result, None)
    assert f"{result.annual_demand_charge:,.0f}" in capsys.readouterr().out
