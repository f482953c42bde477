"""A station's pumps in parallel over its system curves, above their efficiency, power and NPSH."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from psdesign.jit import Floats
from psdesign.pumps.curve import water_kw
from psdesign.pumps.model import PumpModel
from psdesign.reports.content import Picture, Scale
from psdesign.reports.figures import canvas
from psdesign.reports.figures.canvas import ALARM, INK, MUTED
from psdesign.reports.figures.station import file_stem
from psdesign.results.design import DesignResult, Station
from psdesign.results.duties import PumpDuty, StationDuty
from psdesign.results.pumps import Group

_PREFERRED, _BAND = "#9fd8c5", "#f6dfb4"
_GROUP_COLOURS = ("#0072b2", "#8a4f9e", "#555555")
_HEAD, _EFFICIENCY, _POWER, _NPSH = range(4)


class _Chart:
    """Panels that share the station's flow as their x axis. It takes values in SI units."""

    def __init__(self, axes: Sequence[Axes], scale: Scale) -> None:
        length, self.flow = scale.units.size("length"), scale.units.size("flow")
        self.axes, self.sizes = axes, (length, 0.01, scale.units.size("power"), length)
        self.legend: dict[str, Any] = {}

    def draw(self, panel: int, flow_lps: Any, values: Any, label: str = "", **style: Any) -> None:
        if panel < len(self.axes) and np.isfinite(np.array(values, float)).any():
            x, y = np.divide(flow_lps, self.flow), np.array(values, float) / self.sizes[panel]
            (line,) = self.axes[panel].plot(x, y, **{"linewidth": 1.1, **style})
            self.legend.setdefault(label, line)

    def name(self, flow_lps: float, head_m: float, text: str, colour: str) -> None:
        point = flow_lps / self.flow, head_m / self.sizes[_HEAD]
        self.axes[_HEAD].annotate(
            text, point, (2, -1), textcoords="offset points", va="top", fontsize=7, color=colour
        )


def station_curves(
    result: DesignResult,
    station: Station,
    duties: Sequence[StationDuty],
    rated: Sequence[PumpDuty],
    scale: Scale,
) -> Picture:
    """`rated` has the rated duty of each group that runs."""
    models = [PumpModel.from_record(group.pump) for group in station.groups if group.pump]
    has_npsh = any(model.has_npsh for model in models)
    figure, axes = canvas.panels(
        [2.3, 0.7, 0.7, *[0.7] * has_npsh], top_in=0.62, gap_in=0.14, bottom_in=0.42
    )
    chart = _Chart(axes, scale)
    for place, (group, model) in enumerate(zip(station.groups, models, strict=True)):
        letter = "ABC"[place] if len(models) > 1 else ""
        _draw_group(chart, result, group, model, letter, _GROUP_COLOURS[place])
    right_lps = sum(
        (group.fixed_speed + group.variable_speed) * model.top_flow_lps(result.rules.flow_range)
        for group, model in zip(station.groups, models, strict=True)
    )
    if len(models) > 1:
        _draw_all(chart, result, station, models)
    _draw_system(chart, station)
    cases, days = ([duty for duty in duties if duty.is_day == is_day] for is_day in (False, True))
    _draw_duties(chart, station, cases, "Duties in cases", color=canvas.colour(5), marker="x")
    _draw_duties(chart, station, days, "Duties on demand days", color=INK, marker="o")
    for duty in rated:
        style = {"marker": "*", "markersize": 11, "color": ALARM, "linestyle": "", "zorder": 6}
        chart.draw(_HEAD, [duty.station_flow_lps], [duty.lift_m], "Rated duty", **style)
    top_m = max([*(model.shutoff_head_m for model in models), *(duty.head_m for duty in rated)])
    titles = (
        scale.title("Head", "length"), "Efficiency\n(%)",
        f"Shaft power\n({scale.units.label('power')})", f"NPSH\n({scale.units.label('length')})",
    )  # fmt: skip
    for panel, title in zip(axes, titles, strict=False):
        panel.set(xlim=(0, 1.07 * right_lps / chart.flow), ylabel=title)
        panel.set_ylim(0, 1.08 * panel.get_ylim()[1])
        panel.tick_params(labelbottom=panel is axes[-1])
    axes[_HEAD].set_ylim(0, 1.12 * top_m / chart.sizes[_HEAD])
    axes[_EFFICIENCY].set_ylim(0, 100)
    axes[-1].set_xlabel(scale.title("Flow of the station", "flow"))
    chart.legend.pop("", None)
    canvas.legend(figure, list(chart.legend.values()), list(chart.legend))
    caption = f"The duty pumps of {station.id} in parallel, by how many run."
    if any(model.mounting.loss_coefficient for model in models):
        caption += " Their heads are net of the station's own losses, and so lie under the maker's."
    if not result.storage or any(group.variable_speed for group in station.groups):
        caption += " A duty under its pumps' curve is met at a lower speed, or by throttling."
    return canvas.picture(figure, file_stem("curves", station), caption)


def _net_head_m(model: PumpModel, flows_lps: Floats) -> Floats:
    return model.head_m(flows_lps) - model.mounting.head_loss_m(1.0) * flows_lps**2


def _draw_group(
    chart: _Chart, result: DesignResult, group: Group, model: PumpModel, letter: str, colour: str
) -> None:
    def flows_in(span: Sequence[float]) -> Floats:
        low, high = model.allowed_range(span)
        return np.linspace(max(low, 1e-3) * model.bep_flow_lps, model.top_flow_lps((low, high)), 40)

    flows, preferred = flows_in(result.rules.flow_range), flows_in(result.rules.preferred_range)
    whole = flows_in((0.0, result.rules.flow_range[1]))
    heads, efficiencies = _net_head_m(model, flows), model.efficiency(flows)
    power_kw = (
        water_kw(1.0, 1.0, result.network.specific_gravity)
        * flows
        * model.head_m(flows)
        / efficiencies
    )
    for count in range(1, group.fixed_speed + group.variable_speed + 1):
        wide = {"color": _PREFERRED, "linewidth": 5, "solid_capstyle": "butt", "zorder": 1.5}
        chart.draw(_HEAD, count * flows, heads, "Pumps at full speed", color=colour)
        chart.draw(
            _HEAD, count * preferred, _net_head_m(model, preferred), "Preferred region", **wide
        )
        chart.draw(_HEAD, count * whole, _net_head_m(model, whole), color=colour, linewidth=0.4)
        last = int(np.flatnonzero(heads >= min(0.1 * heads[0], heads.max()))[-1])
        chart.name(count * flows[last], heads[last], f"{count}{letter}", colour)
        chart.draw(_EFFICIENCY, count * flows, efficiencies, color=colour)
        chart.draw(_POWER, count * flows, count * power_kw, color=colour)
        chart.draw(_NPSH, count * flows, model.npsh_required_m(flows), color=colour)
    if group.variable_speed:
        speed = result.rules.min_speed
        label = "One pump at least speed"
        chart.draw(_HEAD, speed * flows, speed**2 * heads, label, color=colour, linestyle=":")
    assert group.pump
    if group.pump.points:
        rows = [(p.flow_lps, p.head_m, p.efficiency, p.npsh_m) for p in group.pump.points]
        flow_lps, *columns = np.array(rows, float).T
        label = "Points of the trim" if group.pump.is_trim else "The maker's points"
        dots = {
            "marker": "s",
            "markersize": 3,
            "fillstyle": "none",
            "linestyle": "",
            "color": colour,
        }
        for panel, values in zip((_HEAD, _EFFICIENCY, _NPSH), columns, strict=True):
            chart.draw(panel, flow_lps, values, label, **dots)


def _draw_all(
    chart: _Chart, result: DesignResult, station: Station, models: list[PumpModel]
) -> None:
    """Every duty pump of every group together."""
    tops = [model.top_flow_lps(result.rules.flow_range) for model in models]
    low_m = max(
        0.0, *(float(_net_head_m(m, np.array(q))) for m, q in zip(models, tops, strict=True))
    )
    heads = np.linspace(low_m, max(model.shutoff_head_m for model in models), 80)
    flows = sum(
        (group.fixed_speed + group.variable_speed) * model.flow_at_head(heads)
        for group, model in zip(station.groups, models, strict=True)
    )
    chart.draw(_HEAD, flows, heads, "All groups together", color=INK, linestyle="--")


def _draw_system(chart: _Chart, station: Station) -> None:
    curves = station.system_curves
    for curve in curves:
        label = "System curves" if len(curves) > 1 else "System curve"
        chart.draw(_HEAD, curve.flow_lps, curve.lift_m, label, color=canvas.colour(1))
    if len(curves) > 1:
        flows = np.linspace(max(c.flow_lps[0] for c in curves), min(c.flow_lps[-1] for c in curves))
        high, low = (np.interp(flows, c.flow_lps, c.lift_m) / chart.sizes[_HEAD] for c in curves)
        chart.axes[_HEAD].fill_between(
            flows / chart.flow, low, high, color=_BAND, alpha=0.6, linewidth=0
        )


def _draw_duties(
    chart: _Chart, station: Station, duties: Sequence[StationDuty], label: str, **style: Any
) -> None:
    rows = [(d.flow_lps, d.lift_m, d.efficiency, d.shaft_kw, d.inlet_head_m) for d in duties]
    if not rows:
        return
    flows, *columns, inlets_m = np.array(rows).T
    style |= {"linestyle": "", "markersize": 3, "zorder": 5}
    for panel, values in enumerate(columns):
        chart.draw(panel, flows, values, label, **style)
    if station.suction and station.suction.pump_elevation_m is not None:
        available_m = [station.suction.available_m(head_m) for head_m in inlets_m]
        style |= {"marker": "v", "color": MUTED}
        chart.draw(_NPSH, flows, available_m, "NPSH available", **style)
