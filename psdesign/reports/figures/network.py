"""The network coloured by lowest pressure; or, with no coordinates, those pressures in order."""

import math
from collections.abc import Mapping, Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from psdesign.inputs.inp.mend import is_number
from psdesign.inputs.inp.text import LINK_SECTIONS, InpText
from psdesign.reports.content import Picture, Scale
from psdesign.reports.figures import canvas
from psdesign.reports.figures.canvas import ACCENT, ALARM, INK

_MAX_MARKED_NODES = 600  # with more, the pipes alone show the colours
_MAX_CRITICAL = 4  # more labelled junctions would clutter the map
_Point = tuple[float, float]


def pressure_map(
    text: InpText, lowest_m: Mapping[str, float], stations: Mapping[str, tuple[str, bool]],
    critical: Sequence[str], scale: Scale,
) -> Picture:  # fmt: skip
    """The network coloured by each junction's lowest pressure; a chart if it lacks coordinates.

    `stations` gives each station's node and whether it is built. `critical` lists the junctions to
    mark, the most important first.
    """
    coordinates = {
        t[0]: (float(t[1]), float(t[2]))
        for _, _, t in text.rows("COORDINATES")
        if len(t) > 2 and is_number(t[1]) and is_number(t[2])
    }
    pressures = {node: value / scale.units.size("pressure") for node, value in lowest_m.items()}
    drawn = [node for node in pressures if node in coordinates]
    if 2 * len(drawn) <= len(pressures) or len({coordinates[node] for node in drawn}) < 2:
        return _sorted_pressures_chart(list(pressures.values()), scale)

    extent = np.ptp(list(coordinates.values()), axis=0).clip(1e-9)
    height = float(np.clip(5.4 * extent[1] / extent[0], 2.6, 3.9))
    figure = Figure((canvas.WIDTH_IN, height))
    axes = figure.add_axes((0.01, 0.01, 0.74, 0.98))
    axes.set_axis_off()
    axes.set_aspect("equal", "datalim")
    axes.margins(0.09)
    values = [pressures[node] for node in drawn]
    edges = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(
        min(values), max(np.percentile(values, 98), min(values) + 1)
    )
    bands = dict(
        zip(
            drawn,
            (np.searchsorted(edges, np.add(values, 0.02)) - 1).clip(0, len(edges) - 2).tolist(),
            strict=True,
        )
    )
    lines: dict[int, list[_Point]] = {}
    for _, _, (_, start, end, *_) in text.rows(*LINK_SECTIONS):
        if start in coordinates and end in coordinates:
            band = min((bands[node] for node in (start, end) if node in bands), default=-1)
            lines.setdefault(band, []).extend(
                [coordinates[start], coordinates[end], (np.nan, np.nan)]
            )
    show_nodes = len(drawn) <= _MAX_MARKED_NODES
    axes.plot(*np.reshape(lines.get(-1, []), (-1, 2)).T, color="#aab3bc", linewidth=0.7)
    handles, labels = [], []
    for band in sorted(set(bands.values())):
        shade = mpl.colormaps["viridis"](0.92 * band / max(len(edges) - 2, 1))
        handles += axes.plot(
            *np.reshape(lines.get(band, []), (-1, 2)).T,
            color=shade,
            linewidth=1.3 if show_nodes else 0.9,
        )
        labels.append(
            f"{edges[band]:g} "
            + (f"to {edges[band + 1]:g}" if band < len(edges) - 2 else "and over")
        )
        if show_nodes:
            axes.plot(
                *np.array([coordinates[n] for n in drawn if bands[n] == band]).T,
                "o",
                color=shade,
                markersize=3.2,
            )

    occupied: list[_Point] = []
    marked: list[str] = []  # marks that touch would hide each other
    for node in (node for node in critical if node in coordinates):
        if all(
            math.dist(coordinates[node], coordinates[other]) > 0.09 * extent.max()
            for other in marked
        ):
            marked.append(node)
    for label, nodes, style in (
        (
            "Station",
            {k: n for k, (n, built) in stations.items() if built},
            {"marker": "s", "color": INK},
        ),
        (
            "Site not built",
            {k: n for k, (n, built) in stations.items() if not built},
            {"marker": "s", "color": INK, "markerfacecolor": "white"},
        ),
        (
            "Critical junction",
            {n: n for n in marked[:_MAX_CRITICAL]},
            {"marker": "o", "color": ALARM, "markerfacecolor": "none", "markeredgewidth": 1.6},
        ),
    ):
        if located := {
            name: coordinates[node] for name, node in nodes.items() if node in coordinates
        }:
            handles += axes.plot(
                *np.array(list(located.values())).T, linestyle="", markersize=8, **style
            )
            labels.append(label)
            for name, point in located.items():
                _label_point(axes, name, point, str(style["color"]), occupied, float(extent.max()))
    figure.legend(
        handles, labels, loc="center right", title=scale.title("Lowest pressure", "pressure")
    )
    return canvas.picture(figure, "network", "Each junction's lowest pressure, as EPANET gives it.")


def _label_point(
    axes: Axes, name: str, point: _Point, colour: str, occupied: list[_Point], map_size: float
) -> None:
    """Label a point above, or else below; or not at all where other labels are in the way.

    `occupied` collects the positions in use, and `map_size` is the map's longer side.
    """
    for side in (1, -1):
        spot = point[0], point[1] + side * 0.03 * map_size
        if all(
            abs(spot[0] - x) > 0.13 * map_size or abs(spot[1] - y) > 0.04 * map_size
            for x, y in occupied
        ):
            occupied += [spot, point]
            box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
            axes.annotate(
                canvas.short(name, 16), point, (0, 11 * side), textcoords="offset points",
                ha="center", va="center", color=colour, bbox=box,
            )  # fmt: skip
            return


def _sorted_pressures_chart(pressures: list[float], scale: Scale) -> Picture:
    """A chart of the junctions' lowest pressures in rising order, in place of a map."""
    figure, (axes,) = canvas.panels([1.8])
    axes.stairs(
        sorted(pressures),
        np.linspace(0, 100, len(pressures) + 1),
        baseline=None,
        color=ACCENT,
        linewidth=1.5,
    )
    axes.set(
        xlim=(0, 100), xlabel="Junctions (%)", ylabel=scale.title("Lowest pressure", "pressure")
    )
    axes.set_ylim(min(0, *pressures, 0), 1.1 * max([*pressures, 1]))
    caption = (
        "The junctions' lowest pressures in EPANET, in order. The model has no coordinates for a "
        "map."
    )
    return canvas.picture(figure, "pressures", caption)
