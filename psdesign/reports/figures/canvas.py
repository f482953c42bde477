"""The style and layout that all figures share, and their export as SVG."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator

from psdesign.reports.content import Picture
from psdesign.units import DAY_S, HOUR_S, clock

INK, MUTED, FAINT, ACCENT, ALARM = "#1c2733", "#66727f", "#dfe4e9", "#0b6aa8", "#c4421a"
# Okabe and Ito's colours, which readers with any kind of colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999933", "#555555")
WIDTH_IN = 7.0
_STYLE: dict[Any, Any] = {
    "font.family": ["DejaVu Sans", "sans-serif"], "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "font.size": 8, "text.parse_math": False, "text.color": INK,
    "svg.fonttype": "none", "svg.hashsalt": "psdesign",
    "axes.edgecolor": MUTED, "axes.labelcolor": INK, "axes.titlesize": 8.5, "axes.titley": 1.0,
    "axes.spines.top": False, "axes.spines.right": False, "axes.axisbelow": True,
    "axes.grid": True, "grid.color": FAINT, "grid.linewidth": 0.6,
    "axes.formatter.useoffset": False, "axes.formatter.limits": (-6, 12),
    "xtick.color": MUTED, "ytick.color": MUTED, "xtick.labelcolor": INK, "ytick.labelcolor": INK,
    "legend.frameon": False, "legend.handlelength": 1.6, "legend.columnspacing": 1.4,
}  # fmt: skip


@contextmanager
def house_style() -> Iterator[None]:
    """Apply the reports' Matplotlib style within the block, whatever the user's settings are."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph")  # the viewer's fonts draw the text
        yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def short(name: str, max_length: int = 22) -> str:
    """A name cut to `max_length` characters, with an ellipsis where it was longer."""
    return name if len(name) <= max_length else name[: max_length - 1] + "…"


def panels(
    heights_in: Sequence[float], columns: int = 1, *, left_in: float = 0.8, top_in: float = 0.15,
    gap_in: float = 0.2, bottom_in: float = 0.5,
) -> tuple[Figure, list[Axes]]:  # fmt: skip
    """A figure and its panels, row by row, with a row for each of `heights_in` (inches).

    The margins are fixed, which draws twice as fast as automatic layout.
    """
    height = sum(heights_in) + gap_in * (len(heights_in) - 1) + top_in + bottom_in
    figure, axes, top = Figure((WIDTH_IN, height)), [], height - top_in
    pitch = (WIDTH_IN - 0.25) / columns
    for row_height in heights_in:
        for column in range(columns):
            box = (column * pitch + left_in) / WIDTH_IN, (top - row_height) / height
            axes.append(figure.add_axes((*box, (pitch - left_in) / WIDTH_IN, row_height / height)))
            axes[-1].yaxis.set_major_locator(
                MaxNLocator(max(3, int(2.5 * row_height)), steps=[1, 2, 2.5, 5, 10])
            )
        top -= row_height + gap_in
    return figure, axes


def legend_height_in(entries: int, columns: int = 4) -> float:
    """The top margin in inches that a legend of so many entries needs."""
    return 0.2 + 0.17 * -(-entries // columns)


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str], columns: int = 4) -> None:
    figure.legend(handles, labels, loc="upper center", ncols=columns, borderaxespad=0.2)


def time_axis(axes: Sequence[Axes], start_s: int, end_s: int) -> None:
    """Give panels one x axis in hours since the first midnight, labelled on the last of them."""
    span = (end_s - start_s) / HOUR_S
    step = next((hours for hours in (1, 3, 6, 12, 24, 48) if span / hours <= 10), 168)
    for panel in axes:
        panel.set_xlim(start_s / HOUR_S, end_s / HOUR_S)
        panel.xaxis.set_major_locator(MultipleLocator(step))
        panel.xaxis.set_major_formatter(
            lambda hour, _: clock(hour * HOUR_S % DAY_S) if step < 24 else f"{hour / 24:g}"
        )
        panel.tick_params(labelbottom=panel is axes[-1])
    axes[-1].set_xlabel("Time of day (h:min)" if step < 24 else "Time (days)")


def picture(figure: Figure, name: str, caption: str) -> Picture:
    """A figure as SVG, without a date, so that equal results give equal files."""
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None}
    )
    return Picture(name, caption, buffer.getvalue())
