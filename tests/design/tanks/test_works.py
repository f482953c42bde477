"""A reservoir between two lifts must receive what is drawn from it."""

import pytest
from epanet_run import run_epanet
from support import catalog_text, design, tower
from test_storage import FIXED, SIZES

from psdesign.network.sites.layout import find_layout, works_of
from psdesign.network.source import open_source

INTAKE = (
    "[JUNCTIONS]\nO 80 0\n[RESERVOIRS]\nRiver 82\n[PUMPS]\nLift River O HEAD low\n"
    "[CURVES]\nlow 90 25\n[PIPES]\nRaw O R 900 350 120\n"
)
VILLAGE = "[JUNCTIONS]\nVale 70 4 day\n[PIPES]\nLow R Vale 800 150 120\n"
KEYS = f'{FIXED}[search]\noperation = "levels"\n[schedule]\nevaluations = 600\n'


def with_lines(lines, text=None):
    return (text or tower()).replace("[TIMES]", f"{lines}[TIMES]")


def opened(folder, text):
    (folder / "net.inp").write_text(text)
    return open_source(folder / "net.inp")


@pytest.mark.parametrize(("more", "drawn_lps"), [("", 30), (VILLAGE, 34)], ids=["alone", "village"])
def test_the_intake_brings_what_the_works_gives_out(tmp_path, more, drawn_lps):
    result = design(tmp_path, with_lines(INTAKE + more), KEYS, catalog_text(SIZES))
    assert {s.id for s in result.stations if s.model} == {"R", "River"}
    run = run_epanet(tmp_path / "out/design.inp").after(72)
    assert drawn_lps <= run.lengths_h @ run.flow["Raw"] / run.lengths_h.sum() < 1.08 * drawn_lps
    assert "between two lifts" in " ".join(result.warnings)


def test_a_new_station_at_the_works_leaves_its_inlet_at_the_reservoir(tmp_path):
    bare = tower(pumps=0, controls="").replace("[PIPES]\n", "[PIPES]\nOut R D 10 300 120\n")
    source = opened(tmp_path, with_lines(INTAKE, bare))
    site = next(s for s in find_layout(source.network, source.study).sites if s.id == "R")
    assert [source.network.link_ids[k] for k in site.taken_links(source.network)] == ["Out"]


@pytest.mark.parametrize(
    "lines",
    [
        "[RESERVOIRS]\nHill 143\n[PIPES]\nFloat J Hill 300 200 120\n"
        + VILLAGE.replace(" R ", " Hill "),
        "[RESERVOIRS]\nEnd 130\n[PIPES]\nSend D End 300 200 120\n",
        "[RESERVOIRS]\nWell 95\n[PUMPS]\nP3 Well D HEAD c\n",
    ],
    ids=["it floats on the zone", "nothing draws on it", "a second source"],
)
def test_other_reservoirs_are_no_works(tmp_path, lines):
    assert not works_of(opened(tmp_path, with_lines(lines)).network)
