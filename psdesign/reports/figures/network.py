"""The network coloured by lowest pressure; or, with no coordinates, those pressures in order."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from psdesign.inputs.inp.geometry import Point, node_coordinates
from psdesign.inputs.inp.text import LINK_SECTIONS, InpText
from psdesign.network.graph import components
from psdesign.reports.content import Picture, Scale
from psdesign.reports.figures import canvas
from psdesign.reports.figures.canvas import ACCENT, ALARM, INK

_MAX_MARKED_NODES = 600  # with more, the pipes alone show the colours
_MAX_CRITICAL = 4  # more labelled junctions would clutter the map
_MAX_NAMED = 12  # tanks
_MIN_ZONE = 2  # pipes
_TINTS = ("#e3e7eb", "#fbe3c2", "#f6d5e6", "#d3e9f8", "#e4dcf5", "#f9d4cc", "#e6efc8")


def pressure_map(
    text: InpText, lowest_m: Mapping[str, float], stations: Mapping[str, tuple[str, bool]],
    critical: Sequence[str], pumps: Sequence[str], scale: Scale,
) -> Picture:  # fmt: skip
    """The network coloured by each junction's lowest pressure; a chart if it lacks coordinates.

    `stations` gives each station's node and whether it is built. `critical` lists the junctions to
    mark, the most important first. `pumps` are the model's own that are still there.
    """
    coordinates = node_coordinates(text)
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
    lines: dict[int, list[Point]] = {}
    for _, _, (_, start, end, *_) in text.rows(*LINK_SECTIONS):
        if start in coordinates and end in coordinates:
            band = min((bands[node] for node in (start, end) if node in bands), default=-1)
            lines.setdefault(band, []).extend(
                [coordinates[start], coordinates[end], (np.nan, np.nan)]
            )
    show_nodes = len(drawn) <= _MAX_MARKED_NODES
    axes.plot(*np.reshape(lines.get(-1, []), (-1, 2)).T, color="#aab3bc", linewidth=0.7)
    handles, labels = [], []
    zones = _draw_zones(axes, text, coordinates, 7 if show_nodes else 3.5)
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

    features = _features(text, coordinates, pumps)
    for node, _ in stations.values():  # a station's own mark stands for its reservoir
        features[1][1].pop(node, None)
    for label, points, marker in features:
        if points:
            size = 6 if len(points) < _MAX_NAMED else 4
            handles += axes.plot(
                *np.array(list(points.values())).T, marker, markersize=size, color=INK,
                markerfacecolor="white", linestyle="",
            )  # fmt: skip
            labels.append(label)
    handles, labels = [*handles, *zones[:1]], [*labels, *["Pressure zones"] * bool(zones)]

    occupied: list[Point] = []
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
    tanks = features[0][1]
    for name, point in tanks.items() if len(tanks) < _MAX_NAMED else ():
        _label_point(axes, name, point, ACCENT, occupied, float(extent.max()))
    figure.legend(
        handles, labels, loc="center right", title=scale.title("Lowest pressure", "pressure")
    )
    caption = "Each junction's lowest pressure in normal service, as EPANET gives it."
    caption += " Each tint is a zone that pumps or control valves bound." if zones else ""
    return canvas.picture(figure, "network", caption)


def _features(
    text: InpText, coordinates: Mapping[str, Point], pumps: Sequence[str]
) -> list[tuple[str, dict[str, Point], str]]:
    """The tanks, and then the other things that are marked: their label, places and marker."""

    def nodes(section: str) -> dict[str, Point]:
        return {t[0]: coordinates[t[0]] for _, _, t in text.rows(section) if t[0] in coordinates}

    def middles(rows: Iterable[Sequence[str]]) -> dict[str, Point]:
        ends = {t[0]: [coordinates[n] for n in t[1:3] if n in coordinates] for t in rows}
        return {name: tuple(np.mean(points, axis=0)) for name, points in ends.items() if points}

    return [
        ("Tank", nodes("TANKS"), "^"),
        ("Reservoir", nodes("RESERVOIRS"), "v"),
        ("Control valve", middles(t for _, _, t in text.rows("VALVES") if _regulates(t)), "X"),
        ("Existing pump", middles(t for _, _, t in text.rows("PUMPS") if t[0] in pumps), "D"),
    ]


def _regulates(valve: Sequence[str]) -> bool:
    return len(valve) > 4 and valve[4].upper() in ("PRV", "PSV", "FCV")


def _draw_zones(
    axes: Axes, text: InpText, coordinates: Mapping[str, Point], width: float
) -> list[Line2D]:
    """Tint the pipes of each zone, if there are several. Returns a line for each tint."""
    links = [
        t[1:3]
        for _, _, t in text.rows("PIPES")
        if len(t) < 8 or t[7].upper() not in ("CLOSED", "CV")
    ]
    links += [t[1:3] for _, _, t in text.rows("VALVES") if not _regulates(t)]
    names, ends = np.unique(np.reshape(links, (-1, 2)), return_inverse=True)
    zone_of = components(len(names), ends.reshape(-1, 2))[ends.reshape(-1, 2)[:, 0]]
    by_zone: dict[int, list[Point]] = {}
    for zone, (start, end) in zip(zone_of.tolist(), links, strict=True):
        if start in coordinates and end in coordinates and coordinates[start] != coordinates[end]:
            by_zone.setdefault(zone, []).extend(
                [coordinates[start], coordinates[end], (np.nan, np.nan)]
            )
    zones = sorted((each for each in by_zone.values() if len(each) >= 3 * _MIN_ZONE), key=len)[::-1]
    style: dict[str, Any] = {"linewidth": width, "zorder": 0.5, "solid_capstyle": "round"}
    return [
        axes.plot(*np.array(points).T, color=_TINTS[number % len(_TINTS)], **style)[0]
        for number, points in enumerate(zones if len(zones) > 1 else [])
    ]


def _label_point(
    axes: Axes, name: str, point: Point, colour: str, occupied: list[Point], map_size: float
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
