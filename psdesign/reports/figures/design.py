"""Figures of a whole design: operation, maps, convergence, alternatives and sensitivity."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from psdesign.reports.content import Picture, Scale
from psdesign.reports.figures import canvas
from psdesign.reports.figures.canvas import ACCENT, ALARM, INK, MUTED
from psdesign.results.design import Alternative, DesignResult, Envelope, SensitivityRow
from psdesign.units import HOUR_S

_MAX_REGIONS = 6  # three rows of two panels fit on a page


def operation(result: DesignResult, day: str, scale: Scale) -> Picture:
    """Each station's flow, running pumps and tariff through the scenario `day`."""
    rows = [i for i, period in enumerate(result.periods) if period.scenario == day]
    last = result.periods[rows[-1]]
    edges_s = [*(result.periods[i].clock_s for i in rows), last.clock_s + last.duration_s]
    edges = np.array(edges_s) / HOUR_S
    used = [(n, s) for n, s in enumerate(result.stations) if any(p.flow_lps for p in s.periods)]
    figure, axes = canvas.panels(
        [1.5, 0.8, 0.7], gap_in=0.25, top_in=canvas.legend_height_in(len(used))
    )
    below, handles = np.zeros((2, len(rows))), []
    for number, station in used:
        periods, colour = [station.periods[i] for i in rows], canvas.colour(number)
        flow = [period.flow_lps / scale.units.size("flow") for period in periods]
        running = [period.running for period in periods]
        above = below + np.array([flow, running])
        for panel in (1, 0):
            patch = axes[panel].stairs(
                above[panel], edges, baseline=below[panel], fill=True, color=colour, linewidth=0
            )
        axes[2].stairs([period.price for period in periods], edges, baseline=None, color=colour)
        handles.append(patch)
        below = above
    axes[0].set_ylabel(scale.title("Flow", "flow"))
    axes[1].set_ylabel("Running\n(pumps)")
    axes[1].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes[2].set_ylabel(f"Tariff\n({canvas.short(result.currency, 6)}/kWh)")
    prices = [0.0, *(station.periods[i].price for station in result.stations for i in rows)]
    axes[2].set_ylim(1.15 * min(prices), 1.15 * max(prices) or -0.15 * min(prices) or 1)
    if min(prices) < 0:
        axes[2].axhline(0, color=MUTED, linewidth=0.6)
    canvas.time_axis(axes, edges_s[0], edges_s[-1])
    canvas.legend(figure, handles, [canvas.short(station.id) for _, station in used])
    return canvas.picture(
        figure, "operation", f"{day}: each station's flow, its pumps running, and its tariff."
    )


def regions(result: DesignResult, scale: Scale) -> Picture:
    """The bounded search regions of the stations with most flow, and the point chosen in each."""
    shown = sorted(result.regions, key=lambda region: -region.chosen_flow_lps)[:_MAX_REGIONS]
    figure, axes = _region_panels(len(shown))
    flow_unit, length_unit = scale.units.size("flow"), scale.units.size("length")
    for panel, region in zip(axes, shown, strict=False):
        heads = np.repeat(region.head_edges_m, 2)[1:-1] / length_unit
        min_flows, max_flows = (
            np.repeat(np.array(side, float), 2) / flow_unit
            for side in (region.least_flow_lps, region.most_flow_lps)
        )
        area = panel.fill_betweenx(heads, min_flows, max_flows, color="#cfe3f1", linewidth=0)
        (low,), (high,) = (
            panel.plot(min_flows, heads, color=canvas.colour(1)),
            panel.plot(max_flows, heads, color=canvas.colour(2)),
        )
        point = region.chosen_flow_lps / flow_unit, region.chosen_head_m / length_unit
        (chosen,) = panel.plot(*point, "*", color=INK, markersize=10, clip_on=False, zorder=5)
        panel.set_xlim(0, region.total_flow_lps / flow_unit or 1)
        panel.set_xlabel(scale.title(f"Flow of {canvas.short(region.station, 16)}", "flow"))
        panel.set_ylabel(scale.title(f"Head at {canvas.short(region.reference, 12)}", "length"))

    canvas.legend(
        figure,
        [area, low, high, chosen],
        ["Bounded search region", "Least flow", "Greatest flow", "Chosen"],
    )
    caption = (
        f"Infeasibility maps at the peak, {shown[0].when}. No mapped split outside the region "
        "can be served."
    )
    return canvas.picture(figure, "maps", caption)


def envelopes(result: DesignResult, mapped: list[Envelope], scale: Scale) -> Picture:
    """The envelope of flow and lift of the costliest stations, with the design's duty points."""
    pairs = sorted(zip(result.stations, mapped, strict=True), key=lambda pair: -pair[0].capex)[
        :_MAX_REGIONS
    ]
    figure, axes = _region_panels(len(pairs))
    flow_unit, length_unit = scale.units.size("flow"), scale.units.size("length")
    for panel, (station, envelope) in zip(axes, pairs, strict=True):
        lifts = np.array(envelope.lift_m) / length_unit
        min_flows, max_flows = (
            np.array(side) / flow_unit for side in (envelope.least_flow_lps, envelope.most_flow_lps)
        )
        area = panel.fill_betweenx(lifts, min_flows, max_flows, color="#cfe3f1", linewidth=0)
        duties = np.reshape(
            [(p.running_flow_lps, p.lift_m) for p in station.periods if p.flow_lps], (-1, 2)
        ) / [flow_unit, length_unit]
        (duty_markers,) = panel.plot(*duties.T, "o", color=ACCENT, markersize=3.5, clip_on=False)
        usual = np.array(
            [envelope.duty_flow_lps / flow_unit, max(envelope.duty_lift_m, 0) / length_unit]
        )
        (usual_marker,) = panel.plot(
            *usual, "D", color=canvas.colour(1), markersize=4, clip_on=False
        )
        right, top = np.vstack([duties, usual, [1 / flow_unit, 10 / length_unit]]).max(axis=0) * 1.5
        panel.set(xlim=(0, right), ylim=(0, top), ylabel=scale.title("Lift", "length"))
        panel.set_xlabel(scale.title(f"Flow of {canvas.short(station.id, 16)}", "flow"))
    canvas.legend(
        figure,
        [area, duty_markers, usual_marker],
        ["Envelope", "Each hour of the design", "Usual duty point"],
    )
    return canvas.picture(
        figure, "maps", "Each station's flow and lift over the range of demands and tank levels."
    )


def _region_panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, two to a row."""
    columns = min(2, count)
    figure, axes = canvas.panels([1.7] * -(-count // columns), columns, top_in=0.4, gap_in=0.6)
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[:count]:
        panel.locator_params("x", nbins=5)
    return figure, axes[:count]


def convergence(result: DesignResult) -> Picture:
    """Each search run's cost against its evaluations, with the final cost and any lower bound."""
    figure, (axes,) = canvas.panels([1.7], left_in=1.0, top_in=0.35)
    handles = {}
    for run in result.convergence:
        (handles["Independent runs" if result.storage else "Genetic runs"],) = axes.step(
            run.evaluations, run.costs, where="post", color=ACCENT, linewidth=1, alpha=0.8
        )
    final_cost = result.optimum.annual_cost if result.optimum else result.annual_cost
    handles["Final design"] = axes.axhline(final_cost, color=ALARM, linewidth=1)
    if result.proof:
        bound = result.proof.all_splits_lower_bound
        handles["Lower bound" if bound else "Lower bound on the grid"] = axes.axhline(
            bound or result.proof.lower_bound, color=INK, linewidth=1, linestyle=":"
        )
    axes.set(
        xlabel="Evaluations (number)",
        ylabel=f"Annual cost ({canvas.short(result.currency, 6)})",
    )
    axes.set_xlim(left=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:z,.0f}")
    canvas.legend(figure, list(handles.values()), list(handles))
    return canvas.picture(figure, "convergence", "Convergence of the search.")


def alternatives(result: DesignResult, others: list[Alternative]) -> Picture:
    """A bar for each of the other designs: its annual cost above this one's."""
    figure, (axes,) = canvas.panels([0.24 * len(others) + 0.2], left_in=2.6)
    extra = [other.extra_cost for other in others]
    colours = [MUTED if other is result.baseline else ACCENT for other in others]
    bars = axes.barh(range(len(others)), extra, 0.62, color=colours)
    axes.bar_label(
        bars,
        [f"{cost / abs(result.annual_cost):+z.1%}" if result.annual_cost else "" for cost in extra],
        padding=3,
    )
    names = ["Conventional" if other is result.baseline else other.description for other in others]
    axes.set_yticks(
        range(len(others)),
        [canvas.short(f"{chr(65 + i)}. {name}", 38) for i, name in enumerate(names)],
    )
    axes.set(
        ylim=(len(others) - 0.4, -0.6),
        xlabel=f"Extra annual cost ({canvas.short(result.currency, 6)})",
    )
    axes.margins(x=0.16)
    axes.locator_params("x", nbins=5)
    axes.xaxis.set_major_formatter("{x:z,.0f}")
    axes.grid(axis="y", visible=False)
    return canvas.picture(
        figure, "alternatives", "What each other option costs a year above this design."
    )


def shift_name(row: SensitivityRow) -> str:
    """The label of a sensitivity row, such as 'Demand +10%'."""
    name = row.parameter.replace("_", " ").capitalize()
    change = f"{100 * row.change:+g}" + (" points" if row.parameter == "interest_rate" else "%")
    return f"{name} {change}".replace("-", "−")


def sensitivity(result: DesignResult) -> Picture:
    """This design's annual cost with each input changed, beside the best found for that change."""
    rows = result.sensitivity
    figure, (axes,) = canvas.panels([0.26 * len(rows) + 0.2], left_in=1.7, top_in=0.35)
    positions = np.arange(len(rows))
    design_costs = np.array([row.annual_cost for row in rows], float)
    bars = axes.barh(
        positions,
        np.nan_to_num(design_costs - result.annual_cost),
        0.6,
        left=result.annual_cost,
        color=ACCENT,
    )
    (best,) = axes.plot(
        np.array([row.best_cost for row in rows], float),
        positions,
        "D",
        color=canvas.colour(1),
        markersize=4,
    )
    line = axes.axvline(result.annual_cost, color=INK, linewidth=0.8)
    for position in positions[np.isnan(design_costs)]:
        axes.annotate(
            rows[position].status,
            (result.annual_cost, position),
            (-5, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            color=ALARM if rows[position].status == "infeasible" else INK,
        )
    axes.set_yticks(positions, [shift_name(row) for row in rows])
    axes.set(
        ylim=(len(rows) - 0.4, -0.6), xlabel=f"Annual cost ({canvas.short(result.currency, 6)})"
    )
    costs = [cost for row in rows for cost in (row.annual_cost, row.best_cost) if cost is not None]
    half_width = 1.15 * max((abs(cost - result.annual_cost) for cost in costs), default=0) or 1
    axes.set_xlim(result.annual_cost - half_width, result.annual_cost + half_width)
    axes.locator_params("x", nbins=6)
    axes.xaxis.set_major_formatter("{x:z,.0f}")
    axes.grid(axis="y", visible=False)
    canvas.legend(
        figure, [bars, best, line], ["This design", "Best found for that input", "As designed"]
    )
    return canvas.picture(figure, "sensitivity", "Annual cost with one input moved at a time.")
