"""A catalog's figures: what it covers, and each curve with the maker's points."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, NullFormatter

from psdesign.pumps.model import PumpModel
from psdesign.reports.content import Picture, Scale
from psdesign.reports.figures import canvas
from psdesign.reports.figures.canvas import ACCENT, INK

CASINGS_PER_FIGURE = 4
_MAX_NAMED = 30  # casings on the coverage chart; more names would hide it


def coverage(
    casings: Sequence[Sequence[PumpModel]], preferred: tuple[float, float], scale: Scale
) -> Picture:
    """Every curve's preferred region, on logarithmic axes. Each casing's curves are joined."""
    figure, (axes,) = canvas.panels([4.2])
    sizes = np.array([scale.units.size("flow"), scale.units.size("length")])
    lines: list[np.ndarray] = []
    colours: list[str] = []
    for number, models in enumerate(casings):
        colour, own = canvas.colour(number) if len(casings) <= _MAX_NAMED else ACCENT, []
        for model in sorted(models, key=lambda model: model.bep_head_m):
            flows = np.linspace(*model.allowed_range(preferred), 12) * model.bep_flow_lps
            own.append(np.column_stack([flows, model.head_m(flows).clip(0.1)]) / sizes)
        if len(own) > 1 and all(model.impeller_mm or model.stages for model in models):
            edge = [
                own[0],
                [line[-1] for line in own],
                own[-1][::-1],
                [line[0] for line in own[::-1]],
            ]
            axes.fill(*np.vstack(edge).T, color=colour, alpha=0.15, linewidth=0)
        if len(casings) <= _MAX_NAMED:
            axes.annotate(
                canvas.short(_casing_name(models[0]), 26), own[-1][0], (0, 3),
                textcoords="offset points", fontsize=6, color=colour,
            )  # fmt: skip
        lines, colours = lines + own, colours + [colour] * len(own)
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.9))
    best = [(m.bep_flow_lps, m.bep_head_m) for models in casings for m in models] / sizes
    axes.plot(*best.T, ".", color=INK, markersize=2)
    axes.set(xscale="log", yscale="log", xlabel=scale.title("Flow", "flow"))
    axes.set_ylabel(scale.title("Head", "length"))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:,g}")
        axis.set_minor_formatter(NullFormatter())
    caption = (
        f"Coverage: each curve from {preferred[0]:z.0%} to {preferred[1]:z.0%} of its "
        "best-efficiency flow, which a dot marks. Shading joins one casing's impellers or counts "
        "of stages."
    )
    return canvas.picture(figure, "coverage", caption)


def _casing_name(model: PumpModel) -> str:
    return model.name + (f", {model.speed_rpm:g} rpm" if model.speed_rpm else "")


def curves(casings: Sequence[Sequence[PumpModel]], scale: Scale) -> Picture:
    """A row for each of a few casings: its heads, efficiencies and NPSH."""
    figure, axes = canvas.panels([1.3] * len(casings), 3, left_in=0.6, top_in=0.5, gap_in=0.95)
    for row, models in enumerate(casings):
        panels = axes[3 * row : 3 * row + 3]
        for number, model in enumerate(models):
            _draw_curves(panels, model, canvas.colour(number), scale)
        titles = scale.title("Head", "length"), "Efficiency (%)", scale.title("NPSH", "length")
        for panel, title in zip(panels, titles, strict=True):
            panel.set(
                xlabel=scale.title("Flow", "flow"), ylabel=title, xlim=(0, None), ylim=(0, None)
            )
            panel.locator_params("x", nbins=4)
        panels[0].set_title(
            canvas.short(_casing_name(models[0]), 60), loc="left", weight="bold", pad=20
        )
        if 1 < len(models) <= len(canvas.COLOURS):
            panels[0].legend(fontsize=6, loc=(0, 1.02), ncols=5, handlelength=1, labelspacing=0)
        if not any(model.has_npsh for model in models):
            panels[2].remove()
    caption = "The curves in use, and the maker's points. A pump runs only where its line is drawn."
    return canvas.picture(figure, "curves", caption)


def _draw_curves(panels: Sequence[Axes], model: PumpModel, colour: str, scale: Scale) -> None:
    flow, length = scale.units.size("flow"), scale.units.size("length")
    first_lps = model.datasheet.flow_range_lps[0] if model.datasheet else 0.0
    flows = np.linspace(first_lps, model.max_flow_lps, 60)
    values = model.head_m(flows), model.efficiency(flows), model.npsh_required_m(flows)
    sheet = model.datasheet
    points = (sheet.head_m, sheet.efficiency, sheet.npsh_m) if sheet else ((), (), ())
    label = canvas.short(model.impeller or f"{model.stages or 1} stages", 22)
    for panel, line, dots, size in zip(panels, values, points, (length, 0.01, length), strict=True):
        panel.plot(flows / flow, line / size, color=colour, linewidth=1, label=label)
        if sheet:
            at = np.divide(sheet.flow_lps, flow), np.array(dots, float) / size
            panel.plot(*at, "o", color=colour, markersize=2.5, fillstyle="none")
