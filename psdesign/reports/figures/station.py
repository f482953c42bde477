"""A diagram of one station's layout."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle

from psdesign.reports.content import Picture
from psdesign.reports.figures import canvas
from psdesign.reports.figures.canvas import ACCENT, INK, MUTED
from psdesign.reports.wording import bore
from psdesign.results.design import Station
from psdesign.units import Units


def file_stem(kind: str, station: Station) -> str:
    """The stem of a figure's file name, with the station's ID made safe for a path."""
    return f"{kind}-{re.sub(r'[^A-Za-z0-9]+', '-', station.id).strip('-')}".rstrip("-")


def schematic(station: Station, units: Units) -> Picture:
    """A diagram of a station's headers, pumps, valves and flowmeter."""
    kinds = [
        (kind, group, f"{letter}: " if len(station.groups) > 1 else "")
        for letter, group in zip("ABC", station.groups, strict=False)
        for kind, count in (
            ("Fixed", group.fixed_speed),
            ("Variable", group.variable_speed),
            ("Standby", group.standby),
        )
        for _ in range(count)
    ]
    sizes = {(item.item, item.group or 0): item.dn for item in station.bill}
    dn = sizes.get(("Suction header", 0)) or sizes.get(("Wellhead pipe", 0))
    header = f", {bore(dn, units)}" if dn else (", as today" if not station.header_dn else "")
    if station.well:
        return _well_schematic(station, header, units)
    rows, top = len(kinds), 2.0 if station.pipe else 0.7
    figure = Figure((canvas.WIDTH_IN, 0.35 * (1.15 * rows + 0.9 + top)))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 20), ylim=(-1.15 * rows - 0.9, top))
    axes.set_axis_off()
    levels = -1.15 * np.arange(rows)
    pipe: dict[str, Any] = {"color": INK, "solid_capstyle": "projecting", "zorder": 1}
    axes.plot([0.6, 4.5, 4.5], [0, 0, levels[-1]], linewidth=2.4, **pipe)
    axes.plot([19.4, 14.5, 14.5], [0, 0, levels[-1]], linewidth=2.4, **pipe)
    for y, (kind, group, letter) in zip(levels, kinds, strict=True):
        axes.plot([4.5, 14.5], [y, y], linewidth=1.2, **pipe)
        _draw_valve(axes, 5.7, y)
        _draw_check_valve(axes, 12, y)
        _draw_valve(axes, 13.4, y)
        fill = "white" if kind == "Standby" else ACCENT
        axes.add_patch(Circle((7.6, y), 0.4, facecolor=fill, edgecolor=INK, zorder=2))
        corners = [(7.42, y - 0.22), (7.42, y + 0.22), (7.88, y)]
        axes.add_patch(Polygon(corners, facecolor=INK if fill == "white" else "white", zorder=3))
        driven = kind == "Variable" or (kind == "Standby" and group.variable_speed)
        label = {"Standby": "Standby, with drive" if driven else "Standby"}.get(
            kind, f"{kind} speed"
        )
        axes.text(8.1, y + 0.14, letter + label, fontsize=7.5)
        if dn := sizes.get(("Branch pipe", station.groups.index(group))):
            axes.text(8.1, y - 0.42, bore(dn, units), fontsize=6.5, color=MUTED)
    _draw_valve(axes, 3, 0)
    axes.add_patch(Rectangle((15.7, -0.3), 0.9, 0.6, facecolor="white", edgecolor=INK, zorder=2))
    axes.text(16.15, -0.02, "FM", ha="center", va="center", fontsize=6.5)
    _draw_valve(axes, 17.7, 0)
    if station.pipe:
        axes.plot([1.6, 1.6, 18.8, 18.8], [0, 1.3, 1.3, 0], linewidth=1.2, **pipe)
        _draw_check_valve(axes, 12, 1.3)
        axes.text(8.1, 1.44, "Bypass", fontsize=7.5)
    axes.text(0.6, -0.75, f"Suction{header}")
    axes.text(19.4, -0.85, f"To the network{header}", ha="right")
    y = levels[-1] - 1.3
    for x, draw, name in (
        (6.5, _draw_valve, "isolation valve"),
        (11, _draw_check_valve, "check valve"),
    ):
        draw(axes, x, y)
        axes.text(x + 0.5, y, name, va="center", color=MUTED)
    axes.text(15, y, "FM  flowmeter", va="center", color=MUTED)
    return canvas.picture(
        figure, file_stem("layout", station), f"Layout of {station.id}, not to scale."
    )


def _well_schematic(station: Station, header: str, units: Units) -> Picture:
    well = station.well
    assert well
    figure = Figure((canvas.WIDTH_IN, 0.35 * 5.4))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 20), ylim=(-4.3, 1.1))
    axes.set_axis_off()
    axes.add_patch(Rectangle((2.2, -4.1), 1.6, 1.9, facecolor="#cfe3f1", linewidth=0))
    axes.plot([0.6, 2.2, 2.2, 3.8, 3.8, 19.4], [-0.6, -0.6, -4.1, -4.1, -0.6, -0.6], color=MUTED)
    axes.plot([3, 3, 19.4], [-3.4, 0, 0], color=INK, linewidth=1.8, zorder=1)
    axes.add_patch(Circle((3, -3.4), 0.4, facecolor=ACCENT, edgecolor=INK, zorder=2))
    _draw_check_valve(axes, 6, 0)
    axes.add_patch(Rectangle((8.5, -0.3), 0.9, 0.6, facecolor="white", edgecolor=INK, zorder=2))
    _draw_valve(axes, 12, 0)
    for x, name in ((6, "Check valve"), (8.95, "Flowmeter"), (12, "Isolation valve")):
        axes.text(x, 0.5, name, ha="center", fontsize=7.5)
    axes.text(19.4, 0.5, f"To the network{header}", ha="right")
    levels = {"At rest": well.rest_level_m, "Lowest pumping level": well.lowest_pumping_level_m}
    for y, (name, level_m) in zip((-1.4, -2.2), levels.items(), strict=True):
        axes.plot([2.2, 4.2], [y, y], color=ACCENT, linewidth=0.8, linestyle="--")
        axes.text(4.4, y, f"{name}: {units.show(level_m, 'length')}", va="center")
    at = (
        ""
        if well.pump_elevation_m is None
        else f" at {units.show(well.pump_elevation_m, 'length')}"
    )
    axes.text(
        4.4, -3.4, f"Pump{at}, on a riser of {units.show(well.riser_m, 'length')}", va="center"
    )
    return canvas.picture(
        figure, file_stem("layout", station), f"Layout of {station.id}, not to scale."
    )


def _draw_valve(axes: Axes, x: float, y: float) -> None:
    corners = [(x - 0.3, y - 0.22), (x + 0.3, y + 0.22), (x + 0.3, y - 0.22), (x - 0.3, y + 0.22)]
    axes.add_patch(Polygon(corners, facecolor="white", edgecolor=INK, zorder=2))


def _draw_check_valve(axes: Axes, x: float, y: float) -> None:
    corners = [(-0.25, -0.22), (-0.25, 0.22), (0.25, 0), (0.25, 0.24), (0.25, -0.24), (0.25, 0)]
    axes.add_patch(Polygon(np.add(corners, (x, y)), facecolor=INK, edgecolor=INK, zorder=2))
