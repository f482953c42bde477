"""Where a model's nodes and the bends of its links are drawn."""

import math
from collections.abc import Iterator

from psdesign.inputs.inp.mend import is_number
from psdesign.inputs.inp.text import InpText

Point = tuple[float, float]


def _points(text: InpText, section: str) -> Iterator[tuple[str, Point]]:
    for _, _, row in text.rows(section):
        if len(row) > 2 and is_number(row[1]) and is_number(row[2]):
            x, y = float(row[1]), float(row[2])
            if math.isfinite(x + y):
                yield row[0], (x, y)


def node_coordinates(text: InpText) -> dict[str, Point]:
    return dict(_points(text, "COORDINATES"))


def link_vertices(text: InpText) -> dict[str, list[Point]]:
    vertices: dict[str, list[Point]] = {}
    for name, point in _points(text, "VERTICES"):
        vertices.setdefault(name, []).append(point)
    return vertices
