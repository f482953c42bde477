"""Catalogs of makers' points, with motor speeds, impellers and trims. The pumps are synthetic."""

import csv
import itertools

import by_hand
import numpy as np
import pytest
from epanet_run import run_epanet
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from support import SHARED, TWO_SOURCES, assert_holds, design, needs_shared, star, tower

import psdesign
from psdesign.inputs.catalog.reader import read_catalog
from psdesign.pumps import curve as compiled

# Shares of the best efficiency point's flow, head and efficiency. The head droops.
FLOWS = np.array([0, 0.3, 0.55, 0.8, 1, 1.15, 1.35])
HEADS = np.array([1.08, 1.125, 1.135, 1.085, 1, 0.905, 0.73])
EFFICIENCIES = np.array([0, 0.55, 0.82, 0.965, 1, 0.975, 0.87])
HEADER = "Model,Speed (rpm),Impeller (mm),Flow (L/s),Head (m),Efficiency (%),NPSHr (m),Price\n"


def points(flow, head, efficiency, share=1.0):
    return FLOWS * flow * share, HEADS * head * share**2, EFFICIENCIES * efficiency


def rows(name, mm, columns, price=5000, rpm=2900):
    npsh = ["", "", 2, 2.5, 3, 4, ""]
    lines = zip(*columns, npsh, strict=True)
    return "".join(f"{name},{rpm},{mm},{q},{h},{100 * e},{n},{price}\n" for q, h, e, n in lines)


TRIMMED = HEADER + rows("A", 200, points(40, 50, 0.8)) + rows("A", 170, points(40, 50, 0.77, 0.85))


def read(folder, content):
    (folder / "pumps.csv").write_text(content, "utf-8")
    return read_catalog(folder / "pumps.csv")


def test_compiled_curves_follow_the_cubics_and_the_affinity_laws(tmp_path):
    model = read(tmp_path, TRIMMED).models[0]
    flows, heads, efficiencies = points(40, 50, 0.8)
    head_at, efficiency_at = PchipInterpolator(flows, heads), PchipInterpolator(flows, efficiencies)
    assert model.allowed_range((0.25, 1.5)) == pytest.approx((0.55, 1.35))
    for flow, speed in itertools.product(np.linspace(22, 54, 17), (1.0, 0.7)):
        head = compiled.head_m(model.curve, flow * speed, speed)
        assert head == pytest.approx(speed**2 * head_at(flow), rel=1e-3)
        assert compiled.speed_for_duty(model.curve, flow * speed, head) == pytest.approx(speed)
        assert compiled.flow_at_head(model.curve, head / speed**2) == pytest.approx(flow)
        assert compiled.efficiency(model.curve, flow, 1.0) == pytest.approx(
            efficiency_at(flow), abs=1e-3
        )
    assert compiled.npsh_required_m(model.curve, 23.0, 0.5) == pytest.approx(4 / 4)
    assert compiled.npsh_required_m(model.curve, 52.0, 1.0) == pytest.approx(5)


def test_a_trim_lies_between_the_listed_impellers(tmp_path):
    catalog = read(tmp_path, TRIMMED)
    assert sorted(model.impeller_mm for model in catalog.models) == list(range(170, 201))
    (trim,) = (model for model in catalog.models if model.impeller_mm == 190)
    assert trim.title == "A (2900 rpm, 190 mm)"
    assert (trim.bep_flow_lps, trim.bep_head_m, trim.bep_efficiency) == pytest.approx(
        (38, 45.125, 0.79)
    )


@pytest.mark.parametrize(
    ("header", "cells", "titles"),
    [
        ("Rotor (mm)", ["190x5", "", "", "Ø200", "", ""], ["T (190x5)", "T (200 mm)"]),
        ("Impeller dia. [in]", ['"7,5"'] * 3 + ["8"] * 3, ["T (7.5 in)", "T (8 in)"]),
        ("Drehzahl (1/min)", ["1.450"] * 3 + ["2900"] * 3, ["T (1450 rpm)", "T (2900 rpm)"]),
        ("n", [1480, 1470, 1462, 2960, 2950, 2930], ["T (1480 rpm)", "T (2960 rpm)"]),
    ],
)
def test_speeds_and_impellers_tell_curves_apart(tmp_path, header, cells, titles):
    values = ["10,30,50,900", "20,26,70,", "30,18,60,", "12,40,50,", "24,35,70,", "36,24,60,"]
    lines = "".join(f"T,{cell},{row}\n" for cell, row in zip(cells, values, strict=True))
    catalog = read(tmp_path, f"Model,{header},Q (L/s),H (m),Efficiency (%),Price\n{lines}")
    assert [(model.title, model.price) for model in catalog.listed] == [(t, 900) for t in titles]


def test_a_point_that_breaks_the_fall_of_the_head_is_named(tmp_path):
    flows, heads, efficiencies = points(40, 50, 0.8)
    heads[5] = 54
    catalog = read(tmp_path, HEADER + rows("A", 200, (flows, heads, efficiencies)))
    assert "row 7" in catalog.warnings[0] and catalog.models[0].head_m(flows[5]) < 50


def day_cost(columns, count, duties):
    """A day's shaft energy for fixed-speed pumps with a throttle, in two periods of 12 hours."""
    flows, heads, efficiencies = columns
    head_at, efficiency_at = PchipInterpolator(flows, heads), PchipInterpolator(flows, efficiencies)
    kwh = 0.0
    for flow, lift in duties:
        each = [flow / n for n in range(1, count + 1)]
        allowed = [q for q in each if flows[2] <= q <= flows[-1] and head_at(q) >= lift]
        kwh += 12 * min(
            (9.80665e-3 * flow * head_at(q) / efficiency_at(q) for q in allowed), default=np.inf
        )
    return kwh


@pytest.mark.parametrize("seed", range(4))
def test_exact_matches_brute_force_over_every_trim(tmp_path, seed):
    rng, catalog, costs = np.random.default_rng(seed), HEADER, {}
    demand = round(rng.uniform(50, 70))
    duties = [(q, 30 + by_hand.head_loss(q, 1500, 250)) for q in (0.6 * demand, demand)]
    for name in "ABC":
        flow, head, best = rng.uniform([25, 42, 0.72], [60, 52, 0.82])
        price = round(rng.uniform(3000, 6000))
        for mm in range(170, 201):
            columns = points(flow, head, best - (200 - mm) / 1000, mm / 200)
            catalog += rows(name, mm, columns, price) if mm in (170, 200) else ""
            for count in (1, 2, 3):
                capital = by_hand.capex((name, flow, head, best, price), count, 0)
                energy = 365 * 0.15 * day_cost(columns, count, duties) / 0.94
                costs[name, mm, count] = by_hand.ANNUITY * capital + energy
    keys = "[pumps]\nmax_duty = 3\nmin_speed = 1\n[economics]\ntariff = 0.15"
    result = design(tmp_path, star(demand=demand, pattern=(0.6, 1)), keys, catalog, method="exact")
    (group,) = result.stations[0].groups
    assert result.annual_cost == pytest.approx(min(costs.values()), rel=1e-3)
    assert (group.model, group.impeller_mm, group.fixed_speed) == min(costs, key=costs.get)
    assert "steps of 1 mm" in result.claim
    others = [other.stations[0].model for other in result.alternatives]
    assert group.model not in others and len(set(others)) == len(others)
    assert_holds(result, tmp_path / "out/design.inp")


def test_a_design_with_drives_holds_and_is_evaluated_from_its_result(tmp_path):
    result = design(tmp_path, star(TWO_SOURCES, 70), "", TRIMMED, report=True)
    assert_holds(result, tmp_path / "out/design.inp")
    assert run_epanet(tmp_path / "out/design.inp", 2.2).min_pressure > 19.9
    quick = {
        "out": tmp_path / "same",
        "maps": tmp_path / "maps",
        "report": False,
        "sensitivity": False,
    }
    same = psdesign.evaluate(tmp_path / "study.toml", design=tmp_path / "out/result.json", **quick)
    assert same.annual_cost == pytest.approx(result.annual_cost, rel=1e-4)
    (tmp_path / "own.toml").write_text('[[station]]\nid = "A"\nmodel = "A"\nfixed_speed = 2')
    with pytest.raises(psdesign.InputError, match=r"31 curves of 'A' fit.*impeller_mm"):
        psdesign.evaluate(tmp_path / "study.toml", design=tmp_path / "own.toml", **quick)


def test_with_a_tank_a_pump_runs_where_its_points_meet_the_system(tmp_path):
    keys = "[pumps]\nmin_speed = 1\nmax_duty = 1\n[schedule]\nevaluations = 1500"
    result = design(tmp_path, tower(), keys, TRIMMED)
    run, (station,) = assert_holds(result, tmp_path / "out/design.inp"), result.stations
    head_at = PchipInterpolator(*points(40, 50, 0.8, station.groups[0].impeller_mm / 200)[:2])
    step = run.flow["Main"].argmax()
    static_m = 40 + run.pressure["T"][step]
    flow = brentq(lambda q: head_at(q) - static_m - by_hand.head_loss(q, 1500, 300), 22, 54)
    assert run.flow["Main"][step] == pytest.approx(flow, rel=0.005)


@needs_shared
@pytest.mark.parametrize(
    ("name", "separator", "sizes", "curves"),
    [("higra", ";", (1 / 3.6, 1), 42), ("trims_us_synthetic", ",", (0.0630902, 0.3048), 28)],
)
def test_exported_curves_pass_through_a_makers_points(name, separator, sizes, curves):
    path = SHARED / f"catalogs/{name}.csv"
    first = 2 if name == "higra" else 3  # the column of the flow
    lines = list(csv.reader(path.read_text("utf-8").splitlines(), delimiter=separator))[4 - first :]
    grouped = [list(group) for _, group in itertools.groupby(lines, lambda line: line[:first])]
    listed = read_catalog(path).listed
    assert len(listed) == len(grouped) == curves
    for model, group in zip(listed, grouped, strict=True):
        given = [
            [float(cell.replace(",", ".")) for cell in line[first : first + 2]] for line in group
        ]
        flows, heads = (np.array(given) * sizes).T
        exported = np.interp(flows, *np.transpose(model.epanet_head_points()))
        assert exported[heads.argmax() :] == pytest.approx(heads[heads.argmax() :], rel=0.005)


STAGE = ["0,13,0", "10,12,60", "20,10,75", "28,7,65"]


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Stages,Price per stage,Q (L/s),H (m)", "2 to 9,300"),
        ("Min stages,Max stages,Stage price (EUR),Q (L/s),Head per stage (m)", "2,9,300"),
        ("Stufenzahl,Preis je Stufe,Q (L/s),Förderhöhe/Stufe [m]", "2-9,300"),
    ],
)
def test_a_range_of_stages_gives_a_pump_for_each_count(tmp_path, headers, cells):
    text = f"Model,{headers},Efficiency (%),Price\n" + "".join(
        f"V,{cells},{r},1000\n" for r in STAGE
    )
    models = read(tmp_path, text).models
    assert [(m.stages, m.bep_head_m, m.price) for m in models] == [
        (n, pytest.approx(10 * n), 1000 + 300 * n) for n in range(2, 10)
    ]
    result = design(tmp_path, star(demand=20, pattern=(1,)), "[pumps]\nmin_speed = 1", text)
    assert result.stations[0].pumps == "1 fixed × V (4 stages)"  # the lift is 31 m
    assert_holds(result, tmp_path / "out/design.inp")


def test_one_count_of_stages_describes_the_whole_pump(tmp_path):
    text = "Model,Stages,Q (L/s),H (m),Efficiency (%),Price\n"
    (model,) = read(tmp_path, text + "".join(f"V,5,{row},1000\n" for row in STAGE)).models
    assert (model.title, model.bep_head_m) == ("V (5 stages)", pytest.approx(10))
    with pytest.raises(psdesign.InputError, match=r"row 2.*no range of stages"):
        read(tmp_path, text + "".join(f"V,2024-02-09,{row},1000\n" for row in STAGE))


@pytest.mark.parametrize("point", range(1, 6))
@pytest.mark.parametrize(("column", "factor"), [(1, 0.1), (1, 10), (2, 0.1)])
def test_a_misplaced_decimal_point_is_named_by_its_row(tmp_path, point, column, factor):
    columns = points(40, 50, 0.8)
    columns[column][point] *= factor
    catalog = read(tmp_path, HEADER + rows("A", 200, columns))
    if (column, point) != (2, 1):  # a low first efficiency breaks no trend
        (warning,) = catalog.warnings
        assert f"row {point + 2}," in warning
    assert catalog.models[0].max_flow_lps == 54


def test_a_smaller_impeller_that_gives_more_head_is_named(tmp_path):
    swapped = rows("A", 170, points(40, 50, 0.8)) + rows("A", 200, points(40, 50, 0.77, 0.85))
    assert (
        "row 9: A (2900 rpm, 200 mm) gives less head"
        in read(tmp_path, HEADER + swapped).warnings[0]
    )


def test_check_draws_the_bundled_datasheets(tmp_path):
    study, catalog = psdesign.example(tmp_path), tmp_path / "datasheets.csv"
    assert read_catalog(catalog).synthetic and not read_catalog(catalog).warnings
    catalog.write_text("".join(catalog.read_text().splitlines(True)[:58]))  # two casings
    assert "add --out" in psdesign.check(study, catalog=catalog).facts["Drawn"]
    psdesign.check(study, catalog=catalog, out=tmp_path / "drawn")
    assert (tmp_path / "drawn/catalog.html").read_text().count("<figure>") == 2
    assert (tmp_path / "drawn/catalog.pdf").read_bytes().startswith(b"%PDF")
