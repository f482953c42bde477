"""Catalog headers in six languages, shaft and motor figures, and the study's [columns]."""

import pytest
from support import star, write_study
from test_tables import EXPECTED, numbers, read

import psdesign
from psdesign import InputError
from psdesign.inputs.catalog.headers import parse_header
from psdesign.inputs.study.reader import load_study

# The pump gives 40 L/s at 45 m and 77%: 22.9246 kW or 31.1688 CV at the shaft. A motor of 90%
# then draws 25.4718 kW, for 69.3% overall.
FORMS = [
    "Modelo;Caudal (m³/h);Altura manométrica (m.c.a.);Rendimiento (%);Precio (€)\n"
    "T;144;45;77;5400,5",
    "Modelo;Vazão (l/min);Altura manométrica total (mca);"
    "Potência no eixo (cv);Preço (R$)\n"
    "T;2400;45;31,1688;R$ 5.400,50",
    "Modèle;Débit Q [m3/h];HMT [mCE];Puissance absorbée à l'arbre [ch];Prix HT\n"
    "T;144;45;31,1688;5400,5",
    "Pumpentyp;Förderstrom Q in m³/h;Förderhöhe H in m;Wellenleistung (PS);Listenpreis (T€)\n"
    "T;144;45;31,1688;5,4005",
    "Modello;Portata (l/1');Prevalenza totale (m);Rendimento della pompa %;Prezzo di listino\n"
    "T;2400;45;77;5400,5",
    "Tipo;Portata / Flow (mc/h);Prevalenza / Head (m);η [%];Prezzo / Price\nT;144;45;77;5400,5",
    "Product name,Q [l/s],H [m],P1 [kW],P2 [kW],Price\nT,40,45,25.4718,22.9246,5400.5",
    "Name,Q [l/s],H [m],Eta pump+motor [%],Eta pump [%],Price\nT,40,45,69.3,77,5400.5",
    "Typ,Q [l/s],H [m],Gesamtwirkungsgrad,Leistungsaufnahme P2 [kW],Preis\n"
    "T,40,45,69.3,22.9246,5400.5",
    "Model,Q [l/s],H [m],Motor power (kW),Power (kW),Power input (kW),Price\n"
    "T,40,45,30,22.9246,25.47,5400.5",
    "Model,Flow,Unit,Head,Unit,Efficiency,Price,Currency\nT,144,m3/h,147.638,ft,77,5400.5,EUR",
    "Model,Flow,Head,Efficiency,Price,Head unit,Flow unit\nT,144,45,77,5400.5,m,m3/h",
]  # fmt: skip


@pytest.mark.parametrize("content", FORMS)
def test_makers_headers_give_the_same_pump(tmp_path, content):
    catalog = read(tmp_path, content)
    assert numbers(catalog) == pytest.approx(EXPECTED, rel=1e-4)
    assert not catalog.warnings


HEADERS = {
    "power": "P2 (kW)|Potencia al eje (CV)|Pump power input kW|Leistungsbedarf|Potenza all'asse|"
    "BHP|Power (P2) [kW]|Potência absorvida",
    "input power": "P1|Power (P1) kW|Input power|Leistungsaufnahme|Potencia eléctrica|Motor input "
    "power|Potenza assorbita P1|Puissance électrique (kW)|Power consumption",
    "motor rating": "Motor power|Motorleistung (kW)|Potência do motor (cv)|Puissance moteur|Motor "
    "rated power P2",
    "efficiency": "Pumpenwirkungsgrad|Rendement hydraulique|ηp|Best efficiency (%)|Eficiência",
    "overall efficiency": "Total efficiency|Efficiency (overall) %|Rendimento global|Wire-to-water "
    "efficiency|η ges|Rendimiento del grupo|Eta pump + motor",
    "motor efficiency": "Motorwirkungsgrad|Efficiency (motor)|Rendimento do motor (%)",
    "H0": "Nullförderhöhe (m)|Hauteur à débit nul|Head at zero flow|Altura a caudal cero",
    "npsh": "NPSH requerido (mca)|NPSH erf. [m]|NPSH requis",
    None: "Max flow|Hmax|Power factor|NPSHa|Hydraulic power|Altura de aspiración|Efficiency class",
}


@pytest.mark.parametrize(
    ("field", "text"), [(field, text) for field in HEADERS for text in HEADERS[field].split("|")]
)
def test_what_a_header_names(field, text):
    assert getattr(parse_header(text), "field", None) == field


def catalog_of(folder, content, keys=""):
    return load_study(write_study(folder, star(), keys, content)).read_catalog()


@pytest.mark.parametrize(
    ("header", "values", "keys"),
    [
        ("P1 (kW)", "25.4718", "[pumps]\nmotor_efficiency = 0.9"),
        ("Overall efficiency", "69.3", "[pumps]\nmotor_efficiency = 0.9"),
        ("P1 (kW),Motor efficiency", "25.4718,90", ""),
    ],
)
def test_the_motor_s_losses_are_taken_out_with_a_warning(tmp_path, header, values, keys):
    content = f"model,Q (L/s),H (m),{header},price\nT,40,45,{values},5400.5"
    catalog = catalog_of(tmp_path, content, keys)
    assert numbers(catalog) == pytest.approx(EXPECTED, rel=1e-4)
    assert "includes the motor's losses" in catalog.warnings[0]


def test_a_motor_s_size_is_not_taken_for_shaft_power(tmp_path):
    content = "model,Q (L/s),H (m),{},price\nT,40,45,30,5400.5"
    with pytest.raises(InputError, match="size of the motor"):
        read(tmp_path, content.format("Motor power (kW)"))
    assert "size of the motor" in read(tmp_path, content.format("Potencia nominal kW")).warnings[0]


def test_units_and_currencies_that_were_not_used_are_named(tmp_path):
    content = "model,Q (L/s),H (m),eff,price (R$),Unit\nT,40,45,77,5400.5,pair"
    unit, currency = catalog_of(tmp_path, content).warnings
    assert "column 'Unit' may hold units (pair)" in unit
    assert "prices in BRL" in currency
    with pytest.raises(InputError, match="header says l/s, but the row says gpm"):
        read(tmp_path, "model,Q (L/s),unit,H (m),eff,price\nT,40,gpm,45,77,5400.5")


FINNISH = "Malli;Virtaama;Nostokorkeus (m);Hyötysuhde;Hinta\nT;144;45;77;5400,5"
REST = """[columns]
model = "Malli"
head = "nostokorkeus"
"Hyötysuhde" = "efficiency"
Hinta = "cost"
"""


@pytest.mark.parametrize(
    "line",
    [
        'flow = "Virtaama (m3/h)"',
        'flow = "Virtaama m³/h"',
        '"Virtaama" = "flow (m3/h)"',
        'flow = { header = "Virtaama", unit = "m3/h" }',
        'Virtaama = { field = "flow", unit = "m3/h" }',
        'flow = ["Virtaama", "m3/h"]',
        'flow = "Virtaama"\nflow_unit = "m3/h"',
    ],
)
def test_columns_name_the_user_s_headers(tmp_path, line):
    assert numbers(catalog_of(tmp_path, FINNISH, REST + line)) == pytest.approx(EXPECTED)


def test_columns_choose_between_headers(tmp_path):
    content = "model,Q (L/s),H (m),eff,P (kW),List price,Net price\nT,40,45,50,22.9246,9000,5400.5"
    catalog = catalog_of(tmp_path, content, '[columns]\nprice = "Net price"\npower = "P (kW)"')
    assert numbers(catalog) == pytest.approx(EXPECTED, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("", r"not understood: 'Malli', 'Virtaama', .* and 'Hinta'.*\[columns\]"),
        (REST, "no column for flow. These headers are not understood: 'Virtaama'"),
        (REST + 'flow = "Virtaama"', "'Virtaama' has no unit"),
        (REST + 'flow = "Virtama"', "no column is headed 'Virtama'.*Did you mean 'Virtaama'"),
        (REST + 'flwo = "Virtaama"', "line 3, columns: neither.*Did you mean 'flow'"),
        (REST + 'flow = ["Virtaama", "kW"]', "'kW' is no unit of flow"),
        (REST + 'flow = "Malli"', "two fields"),
        (REST + "flow = 3", "flow is not understood"),
    ],
)
def test_faults_of_headers_and_columns(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        catalog_of(tmp_path, FINNISH, keys)


@pytest.mark.parametrize("fault", ["", "min_presure = 3\n"])
def test_check_uses_the_columns_even_where_the_study_has_faults(tmp_path, fault):
    keys = f'{fault}{REST}flow = "Virtaama (m3/h)"'
    result = psdesign.check(write_study(tmp_path, star(), keys, FINNISH))
    assert "40.0 L/s" in result.facts["Catalog"]
    assert len(result.problems) == (1 if fault else 0)
