"""The report's pages on trade-offs: the front, and each ranking."""

from itertools import combinations

import numpy as np

from psdesign.inputs.study.objectives import OBJECTIVES
from psdesign.reports.content import Block, Cell, Number, Picture, Section, Table, Text, share
from psdesign.reports.figures import canvas
from psdesign.reports.figures.canvas import ACCENT, ALARM, MUTED
from psdesign.results.schedule import Ranking, ScheduleResult, TradeOffs

_MAX_RANKED = 10  # rows of a ranking's table, to keep it short
_DIGITS = {"cost": 2, "switches": 0, "quality_risk": 3, "uniformity": 3, "resilience": 3}


class _ObjectiveFormats:
    """Each objective's title and values, in the report's units."""

    def __init__(self, result: ScheduleResult) -> None:
        self._units, self._currency = result.network.units, result.currency

    def _unit(self, name: str) -> tuple[str, float]:
        """An objective's unit label, and the size of that unit in SI."""
        unit = OBJECTIVES[name].unit
        if unit == "pressure" or unit == "length":
            return self._units.label(unit), self._units.size(unit)  # type: ignore[arg-type]
        return {
            "money": canvas.short(self._currency, 6),
            "": "number" if name == "switches" else "ratio",
        }.get(unit, unit), 1.0

    def title(self, name: str) -> str:
        return f"{OBJECTIVES[name].label} ({self._unit(name)[0]})"

    def number(self, name: str, value: float) -> Number:
        return Number(value / self._unit(name)[1], _DIGITS.get(name, 2))


def front_sections(result: ScheduleResult, front: TradeOffs) -> list[Section]:
    """The sections on the Pareto front of schedules and on their ranking."""
    formats, names = _ObjectiveFormats(result), front.objectives
    cells = [
        [formats.number(name, point.values[OBJECTIVES[name].column]) for name in names]
        for point in front.front
    ]
    values = np.array([[cell.value for cell in row] for row in cells])
    titles, chosen = [formats.title(name) for name in names], front.chosen - 1
    age_note = ""
    if "water_age_h" in front.front[0].values:
        age_note = (
            f" Water age is that of the last day, after {front.warm_up_days} days of warm-up."
        )
    blocks: list[Block] = [
        Text(
            f"None of these {len(cells)} schedules is beaten on every objective by another that "
            f"was found.{age_note}"
        )
    ]
    if len(names) > 1:
        blocks.append(_pair_plots(values, titles, chosen))
    if len(names) > 3:
        blocks.append(_parallel_coordinates(cells, titles, chosen))
    rows: list[list[Cell]] = [
        [Number(point.id), *row] for point, row in zip(front.front, cells, strict=True)
    ]
    blocks.append(Table("The front", ["Schedule", *titles], rows))
    ranked = [block for ranking in front.rankings for block in _ranking_blocks(ranking, formats)]
    return [Section("Trade-offs", blocks), Section("Ranking", ranked)]


def _pair_plots(values: np.ndarray, titles: list[str], chosen: int) -> Picture:
    """Scatter plots of the front by pairs of objectives. `values` has a row for each schedule.

    `chosen` is the index of the schedule that is ranked first.
    """
    pairs = (
        list(combinations(range(len(titles)), 2))
        if len(titles) <= 4
        else [(0, k) for k in range(1, len(titles))]
    )
    columns = min(2, len(pairs))
    figure, panels = canvas.panels(
        [1.5 if len(pairs) > 4 else 2.1] * -(-len(pairs) // columns),
        columns,
        top_in=0.35,
        gap_in=0.55,
    )
    for panel, (x, y) in zip(panels, pairs, strict=False):
        (points,) = panel.plot(values[:, x], values[:, y], "o", color=ACCENT, markersize=3.5)
        (star,) = panel.plot(values[chosen, x], values[chosen, y], "*", color=ALARM, markersize=11)
        panel.set(xlabel=titles[x], ylabel=titles[y].replace(" (", "\n("))
        panel.locator_params("x", nbins=4)
    for spare in panels[len(pairs) :]:
        spare.remove()
    canvas.legend(figure, [points, star], ["The front", f"Schedule {chosen + 1}, ranked first"])
    return canvas.picture(figure, "front", "The front, by pairs of objectives.")


def _parallel_coordinates(cells: list[list[Number]], titles: list[str], chosen: int) -> Picture:
    """A parallel-coordinates plot of the front, with the schedule at index `chosen` in red."""
    values = np.array([[cell.value for cell in row] for row in cells])
    span = np.ptp(values, axis=0)
    heights = np.where(span > 0, (values - values.min(axis=0)) / np.where(span > 0, span, 1), 0.5)
    figure, (axes,) = canvas.panels([2.2], left_in=0.3, bottom_in=0.6)
    axes.plot(heights.T, color=ACCENT, linewidth=0.7, alpha=0.5)
    axes.plot(heights[chosen], color=ALARM, linewidth=2)
    for k in range(len(titles)):
        axes.axvline(k, 0.1, 0.9, color=MUTED, linewidth=0.8)
        for row, y in ((values[:, k].argmin(), -0.08), (values[:, k].argmax(), 1.04)):
            axes.text(k, y, str(cells[row][k]), ha="center")
    axes.set_xticks(range(len(titles)), [title.replace(" ", "\n") for title in titles])
    axes.set(yticks=[], ylim=(-0.125, 1.125), xlim=(-0.4, len(titles) - 0.6))
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.grid(visible=False)
    return canvas.picture(
        figure,
        "parallel",
        "Each line is a schedule, from least to greatest on each axis. The red one is "
        f"{chosen + 1}.",
    )


def _ranking_blocks(ranking: Ranking, formats: _ObjectiveFormats) -> list[Block]:
    """One ranking's best schedules, its summary, and its weights with their stable ranges."""
    names, fuzzy = list(ranking.weights), ranking.method == "fuzzy TOPSIS"
    rows: list[list[Cell]] = [
        [
            Number(place),
            Number(schedule.id),
            Number(schedule.score, 4),
            share(ranking.wins.get(schedule.id, 0)),
            *(formats.number(name, schedule.values[name][1]) for name in names),
        ]
        for place, schedule in enumerate(ranking.order[:_MAX_RANKED], 1)
    ]
    weights: list[list[Cell]] = [
        [
            OBJECTIVES[name].label,
            share(weight, 1),
            *(share(end, 1) for end in ranking.firm_within[name]),
        ]
        for name, weight in ranking.weights.items()
    ]
    summary = ranking.summary
    if fuzzy:
        summary += " Values are the middle ones over the leak levels; ranking.csv has their ranges."
    return [
        Table(
            f"{ranking.scenario}, by {ranking.method}",
            ["Place", "Schedule", "Score", "First (%)", *map(formats.title, names)],
            rows,
            sheet=f"Rank {ranking.scenario}",
        ),
        Text(summary),
        Table(
            "Weights, and the range in which the first stays first",
            ["Criterion", "Weight (%)", "From (%)", "To (%)"],
            weights,
            sheet=f"Weights {ranking.scenario}",
        ),
    ]
