"""The content of a design's report, in the order in which a client reads it."""

from psdesign.inputs.inp.text import InpText
from psdesign.reports.common_sections import checks_section, document
from psdesign.reports.content import Document, Scale
from psdesign.reports.controls_section import held_blocks
from psdesign.reports.design.basis import basis_section, exclusions_section
from psdesign.reports.design.method import method_appendix
from psdesign.reports.design.operation import operation_section, pressure_figure
from psdesign.reports.design.options import options_section
from psdesign.reports.design.station import station_section
from psdesign.reports.design.summary import summary_section
from psdesign.results.design import DesignResult


def design_report(result: DesignResult, model: InpText) -> Document:
    """`model` is the exported network's text, from which the map is drawn."""
    scale = Scale(result.network.units)
    held = held_blocks(result.storage.held if result.storage else [], scale)
    sections = [
        summary_section(result, scale),
        basis_section(result, scale),
        options_section(result, scale),
        *(
            station_section(result, s, scale)
            for s, each in enumerate(result.stations)
            if each.model
        ),
        operation_section(result, scale),
        checks_section(result, [*held, *pressure_figure(result, model, scale)]),
        exclusions_section(result),
        method_appendix(result, scale),
    ]
    subject = "Evaluation of pumping stations" if result.optimum else "Pumping station design"
    return document(result, subject, sections)
