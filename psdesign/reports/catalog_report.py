"""The pages on which `check` draws a catalog."""

from psdesign.inputs.catalog.reader import Catalog
from psdesign.inputs.study.reader import Study
from psdesign.pumps.model import PumpModel
from psdesign.reports import pages
from psdesign.reports.content import Block, Document, Scale, Section, Text
from psdesign.reports.figures import catalog as figures
from psdesign.reports.figures.canvas import house_style
from psdesign.work import Progress

CATALOG_FILES = ("catalog.html", "catalog.pdf")
_MAX_CASINGS = 300  # whose curves are drawn; a hundred pages


def draw_catalog(catalog: Catalog, study: Study, progress: Progress | None) -> dict[str, bytes]:
    """The content of each of CATALOG_FILES."""
    by_casing: dict[object, list[PumpModel]] = {}
    for model in catalog.listed:
        by_casing.setdefault(model.casing, []).append(model)
    casings, scale, step = list(by_casing.values()), Scale(study.units), figures.CASINGS_PER_FIGURE
    shown, curves = casings[:_MAX_CASINGS], list[Block]()
    with house_style():
        overview: list[Block] = [figures.coverage(casings, study.keys.pumps.preferred_range, scale)]
        for first in range(0, len(shown), step):
            if progress:
                progress("Drawing the catalog", first, len(shown))
            curves.append(figures.curves(shown[first : first + step], scale))
    if len(shown) < len(casings):
        overview.append(
            Text(f"The curves of the first {len(shown)} of {len(casings):,} models follow.")
        )
    overview += [Text(warning, "warning") for warning in catalog.warnings]
    byline = f"{len(catalog.listed):,} curves of {len(casings):,} models" + (
        ". It says that its pumps or its prices are synthetic." if catalog.synthetic else ""
    )
    sections = [Section("Coverage", overview), Section("Curves", curves)]
    title = f"Pump catalog {catalog.path.name}"
    document = Document(title, byline, sections, is_letter=study.units.us)
    content = pages.html(document), pages.pdf(document)
    return dict(zip(CATALOG_FILES, content, strict=True))
