"""Figures of a run through time: pumps against the tariff, tank levels, and pressure."""

from collections.abc import Sequence

import numpy as np

from psdesign.reports.content import Picture, Scale
from psdesign.reports.figures import canvas
from psdesign.reports.figures.canvas import ACCENT, INK, MUTED
from psdesign.results.common import TankLevels
from psdesign.results.schedule import ScheduleResult
from psdesign.units import HOUR_S

_MAX_PUMPS, _MAX_TANKS = 30, 8  # in one figure, so that it fits on a page


def timetable(result: ScheduleResult) -> Picture:
    """When each pump runs, above the total power and the tariff."""
    pumps = sorted(result.pumps, key=lambda pump: -pump.kwh)[:_MAX_PUMPS]
    pumps = [pump for pump in result.pumps if pump in pumps]
    start_s, hours = result.clock_start_s, (np.array(result.time_s) + result.clock_start_s) / HOUR_S
    figure, axes = canvas.panels([0.2 * len(pumps) + 0.15, 0.9, 0.8], left_in=1.1, gap_in=0.25)
    for row, pump in enumerate(pumps):
        lefts = [(start_s + run.start_s) / HOUR_S for run in pump.runs]
        widths = [(run.end_s - run.start_s) / HOUR_S for run in pump.runs]
        heights = [0.8 * min(run.speed, 1) for run in pump.runs]
        axes[0].bar(
            lefts,
            [-h for h in heights],
            widths,
            row + 0.4,
            align="edge",
            color=ACCENT if pump.scheduled else MUTED,
            linewidth=0,
        )
    axes[0].set_yticks(range(len(pumps)), [canvas.short(pump.id, 14) for pump in pumps])
    axes[0].set_ylim(len(pumps) - 0.4, -0.6)
    axes[0].grid(axis="y", visible=False)
    axes[1].stairs(
        np.sum([pump.power_kw[:-1] for pump in result.pumps], axis=0),
        hours,
        fill=True,
        color="#9cc7e4",
    )
    axes[1].set_ylabel("Power\n(kW)")
    for index, prices in enumerate(dict.fromkeys(tuple(pump.prices[:-1]) for pump in result.pumps)):
        axes[2].stairs(prices, hours, baseline=None, color=canvas.colour(index + 1), linewidth=1.4)
    axes[2].set_ylabel(f"Tariff\n({canvas.short(result.currency, 6)}/kWh)")
    paid = [0.0, *(price for pump in result.pumps for price in pump.prices)]
    axes[2].set_ylim(1.15 * min(paid), 1.15 * max(paid) or -0.15 * min(paid) or 1)
    canvas.time_axis(axes, start_s, start_s + result.time_s[-1])
    caption = "When each pump runs, against the tariff. A bar's height is its speed."
    if any(not pump.scheduled for pump in pumps):
        caption += " Grey pumps keep their own controls."
    return canvas.picture(figure, "schedule", caption)


def levels(tanks: Sequence[TankLevels], start_s: int, scale: Scale) -> list[Picture]:
    """Figures of tank levels, a panel for each tank. `start_s` is the clock time at the start."""
    pictures, size = [], scale.units.size("length")
    for first in range(0, len(tanks), _MAX_TANKS):
        shown = tanks[first : first + _MAX_TANKS]
        figure, axes = canvas.panels(
            [min(1.1, 5.6 / len(shown))] * len(shown), left_in=1.1, top_in=0.35, gap_in=0.15
        )
        for panel, tank in zip(axes, shown, strict=True):
            (line,) = panel.plot(
                (np.array(tank.time_s) + start_s) / HOUR_S,
                np.array(tank.level_m) / size,
                color=ACCENT,
            )
            band = panel.axhspan(
                tank.least_m / size, tank.greatest_m / size, color=ACCENT, alpha=0.08, linewidth=0
            )
            opening_line = panel.axhline(
                tank.level_m[0] / size, color=INK, linewidth=0.7, linestyle=":"
            )
            panel.set_ylabel(f"{canvas.short(tank.id, 10)}\n({scale.units.label('length')})")
        canvas.time_axis(axes, start_s, start_s + shown[0].time_s[-1])
        canvas.legend(
            figure, [line, band, opening_line], ["Level", "Allowed range", "Opening level"]
        )
        pictures.append(
            canvas.picture(figure, "tanks", f"{shown[0].scenario}: tank levels in EPANET.")
        )
    return pictures


def pressures(result: ScheduleResult, scale: Scale) -> Picture:
    """The network's lowest pressure through time."""
    figure, (axes,) = canvas.panels([1.2], left_in=1.1)
    lowest = np.array(result.lowest_pressure_m, float) / scale.units.size("pressure")
    axes.plot(
        (np.array(result.time_s) + result.clock_start_s) / HOUR_S,
        lowest,
        color=ACCENT,
        drawstyle="steps-post",
    )
    axes.set_ylabel(f"Lowest pressure\n({scale.units.label('pressure')})")
    axes.set_ylim(0, 1.15 * lowest.max() or 1)
    canvas.time_axis([axes], result.clock_start_s, result.clock_start_s + result.time_s[-1])
    return canvas.picture(
        figure, "pressure", "The lowest pressure among the junctions that have a limit."
    )
