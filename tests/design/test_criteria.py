"""Each criterion moves the design or its cost as a hand calculation or EPANET says it should."""

import by_hand
import pytest
from epanet_run import run_epanet
from support import (
    PUMPS,
    TWO_SOURCES,
    assert_holds,
    catalog_text,
    chosen,
    design,
    optimise,
    star,
    write_study,
)

import psdesign

ONE = (100, 1500, 250)
BRANCH = "[JUNCTIONS]\nK 115 0\n[PIPES]\nPK J K 200 150 120\n"


@pytest.fixture(params=["auto", "pga", "exact"])
def run(request, tmp_path):
    def run(network, keys="", catalog=None):
        keys += "\n[search]\nevaluations = 5000\nflow_step = 0.05"
        return design(tmp_path, network, keys, catalog, method=request.param)

    return run


def flows(station):
    return [period.flow_lps for period in station.periods]


def test_demand_days_are_weighted_by_their_days_and_tariffs(run, tmp_path):
    result = run(
        star(pattern=[1]),
        '[[day]]\nname = "Summer"\ndays = 73\nfactor = 1.25\ntariff = 0.3\n'
        '[[day]]\nname = "Winter"\ndays = 292\npattern = [0.5]\ntariff = 0.1',
    )
    cost, best = by_hand.brute_force([ONE], [50] + [20] * 4, [0.3] + [0.1] * 4, PUMPS, 1, 6)
    assert (result.annual_cost, chosen(result)) == (pytest.approx(cost, rel=1e-4), best)
    assert run_epanet(tmp_path / "out/design-winter.inp").flow["PA"] == pytest.approx(20, rel=1e-3)


def test_a_peak_day_needs_pumps_but_costs_no_energy(run, tmp_path):
    result = run(star(), '[[case]]\nname = "Peak"\nfactor = 2.2')
    cost, best = by_hand.brute_force([ONE], [20, 40, 44, 88], [0.3, 0.3, 1e-12, 1e-12], PUMPS, 1, 6)
    assert (result.annual_cost, chosen(result)) == (pytest.approx(cost, rel=1e-4), best)
    assert best != chosen(run(star()))
    run(star(), '[[case]]\nname = "Peak"\nfactor = 2.2')
    peak = run_epanet(tmp_path / "out/design-peak.inp")
    assert (peak.flow["PA"].max(), peak.min_pressure) == pytest.approx((88, 20), abs=0.05)


def test_fire_flow_is_met_at_its_own_residual_pressure(run, tmp_path):
    keys = '[[case]]\nname = "Fire"\nfire_flow = 45\njunctions = ["K"]\nresidual_pressure = 10'
    plain, result = run(star(extra=BRANCH)), run(star(extra=BRANCH), keys)
    need = 115 + 10 + by_hand.head_loss(85, 1500, 250) + by_hand.head_loss(45, 200, 150) - 100
    assert result.cases[0].stations["A"][0].lift_m == pytest.approx(need, abs=0.01)
    assert result.capex > plain.capex
    fire = run_epanet(tmp_path / "out/design-fire-at-k.inp")
    assert (fire.flow["PK"][0], fire.pressure["K"][0]) == pytest.approx((45, 10), abs=0.05)


def test_an_outage_makes_the_other_station_carry_everything(run, tmp_path):
    assert None in [station.model for station in run(star(TWO_SOURCES, 20)).stations]
    result = run(star(TWO_SOURCES, 20), '[[case]]\nname = "Cut"\nout_of_service = "each"')
    assert all(station.model for station in result.stations)
    for out, other in ("AB", "BA"):
        cut = run_epanet(tmp_path / f"out/design-cut-{out.lower()}-out.inp")
        assert cut.flow[f"P{other}"].max() == pytest.approx(20, abs=0.01)
        assert cut.min_pressure > 19.9


def test_single_junctions_have_limits_of_their_own(run):
    consumer = star(extra=BRANCH.replace("115 0", "115 0.001"))
    for network, keys, extra in (
        (star(extra=BRANCH), '[node_min_pressure]\nK = "2.5 bar"', 5 + 25.5 - 20),
        (consumer, "", 5),
        (consumer, 'ignore_junctions = ["K"]', 0),
    ):
        lift = run(network, keys).stations[0].periods[1].lift_m
        assert lift == pytest.approx(by_hand.lift(ONE, 40) + extra, abs=0.03)


def test_a_greatest_pressure_limits_a_stations_share(run, tmp_path):
    text = (
        star(TWO_SOURCES)
        .replace("PA A J", "PA M J")
        .replace("[END]", "[JUNCTIONS]\nM 100 0\n[PIPES]\nPM A M 1 500 120")
    )
    keys = '[[station]]\nid = "A"\n[[station]]\nid = "B"\nwater_cost = 1'
    assert max(flows(run(text, keys).stations[0])) == pytest.approx(40)
    result = run(text, "[node_max_pressure]\nM = 36\n" + keys)
    assert 5.2 < by_hand.head_loss(max(flows(result.stations[0])), 1500, 200) < 6.01
    assert assert_holds(result, tmp_path / "out/design.inp").pressure["M"].max() < 36.05


def test_station_limits_and_costs(run):
    def two(own, other=""):
        return run(
            star(TWO_SOURCES), f'[[station]]\nid = "A"\n{own}\n[[station]]\nid = "B"\n{other}'
        )

    assert max(flows(two("max_flow = 12", "water_cost = 1").stations[0])) == pytest.approx(
        12, abs=0.02
    )
    assert all(q == 0 or q > 24.99 for q in flows(two("min_flow = 25").stations[0]))
    for deterrent in ("water_cost = 1", "tariff = 5", "site_cost = 1e6"):
        assert two(deterrent).stations[0].model is None
    forced = two('site_cost = 1e6\nmust_build = true\nmodels = ["U30"]').stations[0]
    assert forced.model == "U30"
    assert forced.capex == pytest.approx(
        1e6 + by_hand.capex(PUMPS[4], forced.fixed_speed, forced.variable_speed)
    )
    both = two("water_cost = 0.1", "water_cost = 0.1")
    assert both.annual_water_cost == pytest.approx(0.1 * 30 * 3.6 * 8760)


def test_the_preferred_region_is_reported_and_can_be_required(run):
    text = star(pattern=[0.35, 1])
    free, bound = run(text), run(text, "[pumps]\nrequire_preferred = true")
    assert free.stations[0].preferred_share < 1 == bound.stations[0].preferred_share
    assert bound.annual_cost > free.annual_cost
    for period in bound.stations[0].periods:
        each = period.variable_flow_lps / period.speed if period.speed else period.fixed_flow_lps
        assert 0.7 <= each / bound.stations[0].pump.best_flow_lps <= 1.2


def test_npsh_rules_out_a_pump_that_would_cavitate(run):
    best = chosen(run(star()))[0][0]
    header, *rows = catalog_text().splitlines()
    rows = [f"{row},{12 if row.startswith(best) else 2}" for row in rows]
    result = run(
        star(),
        '[[station]]\nid = "A"\npump_elevation = 105',
        "\n".join([header + ",NPSHr (m)", *rows]),
    )
    period = result.stations[0].periods[1]
    assert result.stations[0].model != best
    # The air gives 10.20 m at that height, vapour takes 0.24 m, and the suction lift is 5 m.
    speed = 1 if period.fixed_running else period.speed
    assert period.npsh_margin_m == pytest.approx(10.20 - 0.24 - 5 - 2 * speed**2, abs=0.01)


@pytest.mark.parametrize(("sizes", "motor_kw"), [("iec", 30), ("nema", 40 * 0.7457)])
def test_the_motor_covers_the_whole_range(tmp_path, sizes, motor_kw):
    result = design(tmp_path, star(), f'[pumps]\nmotor_sizes = "{sizes}"', catalog_text(PUMPS[3:4]))
    greatest = max(by_hand.shaft_kw(PUMPS[3], q / 10, 1) for q in range(100, 601))
    assert result.stations[0].pump.greatest_shaft_kw == pytest.approx(greatest, rel=1e-4)
    assert result.stations[0].pump.motor_kw == pytest.approx(motor_kw, rel=1e-4)


def test_ownership_costs_escalation_and_emissions(run):
    keys = (
        "[economics]\nmaintenance = 0.02\ncapacity_charge = 40\nenergy_escalation = "
        "0.03\nemission_factor = 0.5"
    )
    result = run(
        star(pattern=[1]), keys + "\n[pumps]\nmax_duty = 1\nmin_speed = 1", catalog_text(PUMPS[3:4])
    )
    kwh = 24.388 * 8760
    energy = sum(0.15 * kwh * 1.03**year / 1.05 ** (year + 1) for year in range(20))
    life = 22800 + energy + (0.02 * 22800 + 40 * 2 * 30) / by_hand.ANNUITY
    assert result.life_cycle_cost == pytest.approx(life, rel=1e-4)
    assert result.annual_cost == pytest.approx(life * by_hand.ANNUITY, rel=1e-4)
    assert result.kwh_per_m3 == pytest.approx(24.388 / 144, rel=1e-4)
    assert result.annual_co2_t == pytest.approx(kwh * 0.5 / 1000, rel=1e-4)


def evaluate(folder, pumps):
    (folder / "own.toml").write_text(f'[[station]]\nid = "A"\n{pumps}')
    study = write_study(folder, star())
    return psdesign.evaluate(
        study, design=folder / "own.toml", out=folder / "out", maps=folder, sensitivity=False
    )


def test_evaluate_prices_the_users_pumps_beside_the_optimum(tmp_path):
    result = evaluate(tmp_path, 'model = "U30"\nfixed_speed = 2')
    energy = sum(by_hand.electric_kw(PUMPS[4], 2, 0, q, by_hand.lift(ONE, q)) for q in (20, 40))
    own = by_hand.ANNUITY * by_hand.capex(PUMPS[4], 2, 0) + energy * 4380 * 0.15
    best, _ = by_hand.brute_force([ONE], [20, 40], [0.15] * 2, PUMPS, 1, 6)
    assert (result.annual_cost, result.optimum.annual_cost) == pytest.approx((own, best), rel=1e-4)
    assert_holds(result, tmp_path / "out/design.inp")
    with pytest.raises(psdesign.InfeasibleError, match=r"cannot do the job.*40\.0 L/s"):
        evaluate(tmp_path, 'model = "S20"\nfixed_speed = 1')


def test_the_baseline_holds_the_peak_head_all_day(tmp_path):
    baseline = design(tmp_path, star()).baseline
    (choice,) = baseline.stations
    pumps = (
        next(p for p in PUMPS if p[0] == choice.model),
        choice.fixed_speed,
        choice.variable_speed,
    )
    energy = sum(by_hand.electric_kw(*pumps, q, by_hand.lift(ONE, 40)) for q in (20, 40))
    assert baseline.annual_cost == pytest.approx(
        by_hand.ANNUITY * by_hand.capex(*pumps) + energy * 657, rel=1e-4
    )


def test_sensitivity_finds_the_best_design_for_each_moved_input(tmp_path):
    result = optimise(
        write_study(tmp_path, star(), "[sensitivity]\ndemand = 0.6"), sensitivity=True
    )
    rows = {(row.parameter, row.change): row for row in result.sensitivity}
    assert len(rows) == 6
    for key, demand, price in ((("demand", 0.6), 64, 0.15), (("energy_price", -0.25), 40, 0.1125)):
        best, _ = by_hand.brute_force([ONE], [demand / 2, demand], [price] * 2, PUMPS, 1, 6)
        assert rows[key].best_cost == pytest.approx(best, rel=1e-4)
    assert rows["demand", 0.6].annual_cost is None
    dearer = result.annual_energy_cost + result.capex * 0.07 / (1 - 1.07**-20)
    assert rows["interest_rate", 0.02].annual_cost == pytest.approx(dearer)
