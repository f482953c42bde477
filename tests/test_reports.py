import html
import re
import shutil
from xml.etree import ElementTree

import openpyxl
import pypdf
import pytest
from support import TWO_SOURCES, assert_holds, catalog_text, design, star

import psdesign
from psdesign.reports.tables import csv_bytes

NAME = "=1+1<i>#x$"


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    result = psdesign.optimise(
        psdesign.example(folder), out=folder / "out", maps=folder, flow_step=0.05
    )
    return result, folder / "out"


def pdf_text(folder):
    pages = pypdf.PdfReader(folder / "report.pdf").pages
    return [page.extract_text().replace("\u200b", "") for page in pages]


def sheets(folder):
    return {
        sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(folder / "report.xlsx")
    }


def test_the_example_holds_in_epanet(example):
    result, folder = example
    assert_holds(result, folder / "design.inp", 22)


def test_the_three_formats_agree_with_the_result(example):
    result, folder = example
    page, pdf, book = (folder / "report.html").read_text("utf-8"), pdf_text(folder), sheets(folder)
    summary = {row[0]: row[1] for row in book["Summary"]}
    headlines = {
        "Annual cost": result.annual_cost,
        "Capital cost": result.capex,
        "Saving over the baseline": result.baseline.extra_cost,
    }
    for label, value in headlines.items():
        assert summary[label] == pytest.approx(value)
        assert f"{value:,.0f}" in page and f"{value:,.0f}" in pdf[0]
    for station in result.stations:
        header, *rows = book[f"Control {station.id}"]
        assert header[1] == "Flow (L/s)"
        assert [row[1] for row in rows] == pytest.approx([p.flow_lps for p in station.periods])
        assert sum(row[-1] for row in book[f"Bill {station.id}"][1:-1]) == pytest.approx(
            station.capex
        )
        for shown in (
            station.model,
            f"{station.capex:,.0f}",
            *(f"{p.flow_lps:.1f}" for p in station.periods),
        ):
            assert shown in page and shown in "".join(pdf)
    assert all("synthetic" in text for text in (page, pdf[0]))


def test_report_writes_the_same_files_from_the_folder_alone(example, tmp_path):
    _, folder = example
    for name in ("result.json", "design.inp"):
        shutil.copy(folder / name, tmp_path)
    psdesign.report(tmp_path)
    figures = [f"figures/{path.name}" for path in (folder / "figures").iterdir()]
    assert sum(name.endswith(".png") for name in figures) == len(figures) / 2 >= 10
    for name in ("report.html", "report.pdf", "report.xlsx", *figures):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes(), name


def test_a_hostile_name_stays_text(tmp_path):
    text = star(TWO_SOURCES, 70).replace("\nA 100", f"\n{NAME} 100").replace("PA A", f"PA {NAME}")
    keys = f'[project]\nname = "{NAME}"\n[economics]\ncurrency = "$"'
    design(
        tmp_path, text, keys, re.sub("(?m)^([STU]..),", rf"{NAME}\1,", catalog_text()), report=True
    )
    folder = tmp_path / "out"
    page = (folder / "report.html").read_text("utf-8")
    assert html.escape(NAME) in page and "<i>" not in page
    assert pdf_text(folder)[0].startswith(NAME)
    cells = [
        c for sheet in openpyxl.load_workbook(folder / "report.xlsx") for row in sheet for c in row
    ]
    assert {cell.data_type for cell in cells if NAME in str(cell.value)} == {"s"}
    assert NAME in ElementTree.parse(folder / "figures/01-operation.svg").getroot().itertext()
    assert csv_bytes([NAME], [[-1.5]]).decode("utf-8-sig").split() == [f"'{NAME}", "-1.5"]


def test_us_networks_are_reported_in_their_units_even_with_no_coordinates(tmp_path):
    text = star([(10, 5000, 10)], 600).replace("LPS", "GPM")
    design(tmp_path, text, "min_pressure = 30", report=True)
    header, *rows = sheets(tmp_path / "out")["Control A"]
    assert (header[1], header[3]) == ("Flow (gpm)", "Lift (ft)")
    assert [row[1] for row in rows] == pytest.approx([300, 600])
    assert "no coordinates" in "".join(pdf_text(tmp_path / "out"))


def test_the_page_loads_in_a_browser_with_no_errors_and_no_requests(example):
    program = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if not program:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    url, errors, requests = (example[1] / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page()
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        overflows = page.evaluate("document.documentElement.scrollWidth > innerWidth")
    assert not errors and not overflows
    assert [request for request in requests if not request.startswith("data:")] == [url]
    assert len(widths) >= 10 and all(widths)
