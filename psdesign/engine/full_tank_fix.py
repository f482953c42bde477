"""Tanks that EPANET 2.3 would go on filling when they are full.

It shuts a tank whose head is at or over the top, with no tolerance, and works that head out from
the volume. For some tanks the rounding falls short, and the inflow then vanishes.
"""

from collections.abc import Collection

from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.inputs.inp.text import InpText, Tokens

_NUDGE, _MAX_NUDGES = 1e-6, 20  # in the network's unit of length
_ELEVATION, _INITIAL, _TOP, _CURVE, _OVERFLOW = 1, 2, 4, 7, 8


def with_tanks_that_shut(text: InpText, storing: Collection[str]) -> InpText | None:
    """A copy with each such tank's top moved by a hair, or None if none of `storing` is one."""
    rows: list[Tokens] = [
        row.tokens
        for row in text.rows("TANKS")
        if row.tokens[0] in storing and "".join(row.tokens[_OVERFLOW:][:1]).upper() != "YES"
    ]
    moved: dict[str, Tokens] = {}
    for _ in range(_MAX_NUDGES):
        if not (rows := [_nudged(row) for row in _left_open(rows, text)]):
            break
        moved |= {row[0]: row for row in rows}
    if not moved:
        return None
    fixed = text.copy()
    fixed.rewrite("TANKS", lambda row: moved.get(row[0]))
    return fixed


def _curve(row: Tokens) -> str | None:
    return row[_CURVE] if len(row) > _CURVE and row[_CURVE] != "*" else None


def _nudged(row: Tokens) -> Tokens:
    """Upwards, so that a control at the top still acts; but a volume curve may end at the top."""
    new, top = list(row), float(row[_TOP])
    new[_TOP] = f"{top + (-_NUDGE if _curve(row) else _NUDGE):.12g}"
    if float(row[_INITIAL]) >= min(top, float(new[_TOP])):
        new[_INITIAL] = new[_TOP]
    return new


def _left_open(rows: list[Tokens], text: InpText) -> list[Tokens]:
    """Those that still take water after a reservoir above them has topped them up."""
    if not rows:
        return []
    trial = InpText.parse("[JUNCTIONS]\nJ 0\n[PIPES]\nP R J 1 1000 100", text.path)
    highest = max(float(row[_ELEVATION]) + float(row[_TOP]) for row in rows)
    trial.add("RESERVOIRS", "R", highest + 10)
    for n, row in enumerate(rows):
        level, shape = repr(float(row[_TOP]) - 1e-9), row[_INITIAL + 1 : _CURVE]
        curve = [f"C{n}"] if _curve(row) else []
        trial.add("TANKS", f"T{n}", row[_ELEVATION], level, *shape, *curve)
        trial.add("PIPES", f"P{n}", "R", f"T{n}", 1, 1000, 100)
        for point in text.rows("CURVES"):
            if point.tokens[0] == _curve(row):
                trial.add("CURVES", f"C{n}", *point.tokens[1:3])
    trial.add("OPTIONS", "Units", *text.option("OPTIONS", "UNIT")[:1] or ["GPM"])
    trial.add("TIMES", "Duration", "2:00")
    with Project(trial.to_bytes(), trial.encoding) as project:
        statuses = [project.links(en.STATUS)[1:] for _ in project.steps()]
    return [row for row, is_open in zip(rows, statuses[-1], strict=True) if is_open]
