"""One station's figures: its layout, and its pump curves with every duty point."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle

from psdesign.pumps.curve import efficiency, head_m
from psdesign.pumps.model import PumpModel
from psdesign.reports.content import Picture, Scale
from psdesign.reports.figures import canvas
from psdesign.reports.figures.canvas import ACCENT, ALARM, INK, MUTED
from psdesign.results.design import DesignResult, Station

_MAX_CURVES = 10  # at reduced speed; more would hide the duty points


def _file_stem(kind: str, station: Station) -> str:
    """The stem of a figure's file name, with the station's ID made safe for a path."""
    return f"{kind}-{re.sub(r'[^A-Za-z0-9]+', '-', station.id).strip('-')}".rstrip("-")


def schematic(station: Station) -> Picture:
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
    header = f", DN {dn}" if (dn := sizes.get(("Suction header", 0))) else ", as today"
    rows = len(kinds)
    figure = Figure((canvas.WIDTH_IN, 0.35 * (1.15 * rows + 2.1)))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 20), ylim=(-1.15 * rows - 0.9, 1.2))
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
            axes.text(8.1, y - 0.42, f"DN {dn}", fontsize=6.5, color=MUTED)
    _draw_valve(axes, 3, 0)
    axes.add_patch(Rectangle((15.7, -0.3), 0.9, 0.6, facecolor="white", edgecolor=INK, zorder=2))
    axes.text(16.15, -0.02, "FM", ha="center", va="center", fontsize=6.5)
    _draw_valve(axes, 17.7, 0)
    axes.text(0.6, 0.55, f"Suction{header}")
    axes.text(19.4, 0.55, f"To the network{header}", ha="right")
    y = levels[-1] - 1.3
    for x, draw, name in (
        (6.5, _draw_valve, "isolation valve"),
        (11, _draw_check_valve, "check valve"),
    ):
        draw(axes, x, y)
        axes.text(x + 0.5, y, name, va="center", color=MUTED)
    axes.text(15, y, "FM  flowmeter", va="center", color=MUTED)
    return canvas.picture(
        figure, _file_stem("layout", station), f"Layout of {station.id}, not to scale."
    )


def _draw_valve(axes: Axes, x: float, y: float) -> None:
    corners = [(x - 0.3, y - 0.22), (x + 0.3, y + 0.22), (x + 0.3, y - 0.22), (x - 0.3, y + 0.22)]
    axes.add_patch(Polygon(corners, facecolor="white", edgecolor=INK, zorder=2))


def _draw_check_valve(axes: Axes, x: float, y: float) -> None:
    corners = [(-0.25, -0.22), (-0.25, 0.22), (0.25, 0), (0.25, 0.24), (0.25, -0.24), (0.25, 0)]
    axes.add_patch(Polygon(np.add(corners, (x, y)), facecolor=INK, edgecolor=INK, zorder=2))


def pump_curves(result: DesignResult, station: Station, place: int, scale: Scale) -> Picture:
    """One group's head curves and its efficiency curve, with the duty points on both."""
    group, units = station.groups[place], scale.units
    pump = group.pump
    assert pump
    model = PumpModel.from_record(pump.model_copy(update={"loss_coefficient": 0.0}))
    curve = model.curve
    flow_unit, length_unit = units.size("flow"), units.size("length")
    day_periods = [period for period in station.periods if period.groups[place].loads]
    case_periods = [
        p for case in result.cases for p in case.stations[station.id] if p.groups[place].loads
    ]
    figure, (left, right) = canvas.panels([2.3], 2, left_in=0.65, top_in=0.75)

    for count in range(1, group.fixed_speed + group.variable_speed + 1):
        (full,) = left.plot(
            *_parallel_curve(model, count, 0, 1.0, result, scale), color=MUTED, linewidth=1
        )
    handles: list[Any] = [full]
    labels = ["Pumps at full speed"]
    settings = sorted(
        {
            (r.fixed_running, r.variable_running, round(r.speed, 2))
            for r in (p.groups[place] for p in day_periods)
            if r.speed
        }
    )
    for pick in (
        np.unique(np.linspace(0, len(settings) - 1, _MAX_CURVES).round().astype(int))
        if settings
        else ()
    ):
        (slower,) = left.plot(
            *_parallel_curve(model, *settings[pick], result, scale), color="#9cc7e4", linewidth=0.8
        )
        handles[1:], labels[1:] = [slower], ["Pumps at speeds used"]

    if pump.points and not pump.is_trim:
        points = np.array([(p.flow_lps, p.head_m, p.efficiency) for p in pump.points], float).T
        for axes, values in ((left, points[1] / length_unit), (right, 100 * points[2])):
            (dots,) = axes.plot(
                points[0] / flow_unit, values, "o", color=MUTED, markersize=3, fillstyle="none"
            )
        handles.append(dots)
        labels.append("The maker's points")

    def mark(axes: Axes, x: list[float], y: list[float], label: str, **style: Any) -> None:
        if x:
            (line,) = axes.plot(
                np.divide(x, flow_unit), y, **{"linestyle": "", "markersize": 4, **style}
            )
            if label not in labels:
                handles.append(line)
                labels.append(label)

    ordered = sorted(
        [] if result.storage or len(station.groups) > 1 else day_periods,
        key=lambda period: period.flow_lps,
    )
    lifts = [period.lift_m / length_unit for period in ordered]
    mark(
        left,
        [p.flow_lps for p in ordered],
        lifts,
        "Setpoint curve",
        color=ALARM,
        linestyle="-",
        linewidth=1,
        marker="_",
    )
    for periods, label, style in (
        (case_periods, "Must-meet cases", {"color": canvas.colour(1), "marker": "x"}),
        (day_periods, "Duty points", {"color": ACCENT, "marker": "o"}),
    ):
        mark(
            left,
            [sum(n * flow for n, flow, _ in p.groups[place].loads) for p in periods],
            [p.pump_head_m / length_unit for p in periods],
            label,
            **style,
        )
        loads = [load[1:] for period in periods for load in period.groups[place].loads]
        efficiencies = [100 * efficiency(curve, flow, speed) for flow, speed in loads]
        mark(right, [flow / speed for flow, speed in loads], efficiencies, label, **style)
    left.set(
        xlabel=scale.title("Station flow", "flow"),
        ylabel=scale.title("Head", "length"),
        title="Station",
    )
    left.set_xlim(left=0)
    left.set_ylim(bottom=0)

    flows = np.linspace(*model.allowed_range(result.rules.flow_range), 60) * pump.best_flow_lps
    right.plot(
        flows / flow_unit,
        [100 * efficiency(curve, q, 1.0) for q in flows],
        color=MUTED,
        linewidth=1,
        zorder=1,
    )
    low, high = (end * pump.best_flow_lps / flow_unit for end in result.rules.preferred_range)
    handles.append(right.axvspan(low, high, color=canvas.colour(2), alpha=0.12, linewidth=0))
    right.set(
        xlabel=scale.title("Flow ÷ speed", "flow"), ylabel="Efficiency (%)", title="Each pump"
    )
    for axes in (left, right):
        axes.locator_params("x", nbins=5)
    canvas.legend(figure, handles, [*labels, "Preferred region"], 3)
    caption = f"Pump curves of {station.id}: {group.title}. "
    caption += (
        "Each duty point is the mean while the pumps run in one hour."
        if result.storage
        else "Above the lift, a duty's head goes to the station's losses and any throttle."
    )
    return canvas.picture(figure, _file_stem("curves", station), caption)


def _parallel_curve(
    model: PumpModel, fixed: int, variable: int, speed: float, result: DesignResult, scale: Scale
) -> tuple[np.ndarray, np.ndarray]:
    """The flows and heads of pumps in parallel, in the network's units, from shut-off onwards.

    There are `fixed` pumps at full speed and `variable` pumps at the relative `speed`. The curve
    stops at the end of their allowed range.
    """
    top_speed = speed if variable and not fixed else 1.0
    end_head = head_m(
        model.curve,
        model.allowed_range(result.rules.flow_range)[1] * model.bep_flow_lps * top_speed,
        top_speed,
    )
    shutoff = top_speed**2 * model.shutoff_head_m * (1 - 1e-12)
    heads = np.linspace(0, 1, 50) ** 2 * (max(end_head, 0) - shutoff) + shutoff
    flows = fixed * model.flow_at_head(heads) + variable * model.flow_at_head(heads, speed)
    return np.asarray(flows) / scale.units.size("flow"), heads / scale.units.size("length")
