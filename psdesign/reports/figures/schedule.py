"""Figures of a run through time: pumps against the tariff, tank levels, and pressure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from psdesign.reports.content import Picture, Scale
from psdesign.reports.figures import canvas
from psdesign.reports.figures.canvas import ACCENT, ALARM, MUTED
from psdesign.results.common import TankLevels
from psdesign.results.controls import Switch
from psdesign.results.schedule import ScheduleResult
from psdesign.units import DAY_S, HOUR_S

_MAX_PUMPS, _MAX_TANKS = 30, 8  # in one figure, so that it fits on a page
_MAX_TANKS_DRAWN = 16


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


def levels(
    tanks: Sequence[TankLevels], start_s: int, scale: Scale, switches: Sequence[Switch] = ()
) -> list[Picture]:
    """Figures of tank levels, a panel for each tank. `start_s` is the clock time at the start.

    Each is drawn against the levels at which it starts and stops the lead pumps of `switches`.
    """
    pictures, size = [], scale.units.size("length")
    switching = {switch.tank for switch in switches}
    tanks = sorted(tanks, key=lambda tank: tank.id not in switching)
    others = len(tanks) - _MAX_TANKS_DRAWN
    rest = f" The table has {others} more tanks." if others > 0 else ""
    for first in range(0, min(len(tanks), _MAX_TANKS_DRAWN), _MAX_TANKS):
        shown = tanks[first : first + _MAX_TANKS]
        figure, axes = canvas.panels(
            [min(1.1, 4.4 / len(shown))] * len(shown), left_in=1.1, top_in=0.35, gap_in=0.15
        )
        handles: dict[str, Any] = {}
        for panel, tank in zip(axes, shown, strict=True):
            (line,) = panel.plot(
                (np.array(tank.time_s) + start_s) / HOUR_S,
                np.array(tank.level_m) / size,
                color=ACCENT,
            )
            band = panel.axhspan(
                tank.least_m / size, tank.greatest_m / size, color=ACCENT, alpha=0.08, linewidth=0
            )
            handles = {"Level": line, "Allowed range": band} | handles
            handles |= _draw_switch_levels(panel, tank, start_s, switches, size)
            panel.set_ylabel(f"{canvas.short(tank.id, 10)}\n({scale.units.label('length')})")
        canvas.time_axis(axes, start_s + shown[0].time_s[0], start_s + shown[0].time_s[-1])
        canvas.legend(figure, list(handles.values()), list(handles), 5)
        pictures.append(
            canvas.picture(figure, "tanks", f"{shown[0].scenario}: tank levels in EPANET.{rest}")
        )
    return pictures


def _draw_switch_levels(
    panel: Axes, tank: TankLevels, start_s: int, switches: Sequence[Switch], size: float
) -> dict[str, Any]:
    """Draw the levels that are in force through the run. Returns the lines, by their labels."""
    times_s = np.arange(tank.time_s[0], tank.time_s[-1] + 1, HOUR_S // 2) + start_s
    lines: dict[tuple[str, str, str], np.ndarray] = {}
    for switch in (s for s in switches if s.tank == tank.id and s.role != "full speed"):
        span_s = (switch.until_s - switch.from_s) % DAY_S or DAY_S
        applies = (times_s - switch.from_s) % DAY_S < span_s
        marks = {f"{switch.role.capitalize()} starts": switch.start_level_m}
        marks |= {"Lead stops": switch.stop_level_m} if switch.role == "lead" else {}
        for label, level_m in marks.items():
            key = label, switch.station, switch.pump * (switch.role == "lag")
            lines.setdefault(key, np.full(len(times_s), np.nan))[applies] = level_m
    colours = {"Lead starts": canvas.colour(2), "Lead stops": ALARM, "Lag starts": MUTED}
    return {
        label: panel.step(
            times_s / HOUR_S, levels_m / size, where="post", color=colours[label], linewidth=0.7
        )[0]
        for (label, *_), levels_m in lines.items()
    }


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
