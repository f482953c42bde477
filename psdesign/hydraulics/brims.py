"""Tanks that EPANET 2.3 would go on filling when they are full.

It shuts a tank whose head is at or over the top, with no tolerance, and works that head out from
the volume. For some tanks the rounding falls short, and the inflow then vanishes.
"""

from psdesign.hydraulics.engine import Project
from psdesign.hydraulics.library import en
from psdesign.hydraulics.network import Network
from psdesign.inputs.inp import InpText, Tokens

_NUDGE, _MOST_NUDGES = 1e-6, 20  # in the network's unit of length
_LEAST_RANGE_M = 0.001
_ELEVATION, _INITIAL, _TOP, _CURVE, _OVERFLOW = 1, 2, 4, 7, 8


def with_tanks_that_shut(network: Network) -> InpText | None:
    """The text with each such tank's top moved by a hair, or None if there is no such tank."""
    storing = {
        network.node_ids[node]
        for node, tank in network.tank_data.items()
        if tank.range_m > _LEAST_RANGE_M
    }
    rows: list[Tokens] = [
        row.tokens
        for row in network.text.rows("TANKS")
        if row.tokens[0] in storing and "".join(row.tokens[_OVERFLOW:][:1]).upper() != "YES"
    ]
    moved: dict[str, Tokens] = {}
    for _ in range(_MOST_NUDGES):
        if not (rows := [_nudged(row) for row in _left_open(rows, network.text)]):
            break
        moved |= {row[0]: row for row in rows}
    if not moved:
        return None
    text = network.text.copy()
    text.rewrite("TANKS", lambda row: moved.get(row[0]))
    return text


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
        trial.add("TANKS", f"T{n}", row[_ELEVATION], level, *shape, *[f"C{n}"] * bool(_curve(row)))
        trial.add("PIPES", f"P{n}", "R", f"T{n}", 1, 1000, 100)
        for point in text.rows("CURVES"):
            if point.tokens[0] == _curve(row):
                trial.add("CURVES", f"C{n}", *point.tokens[1:3])
    trial.add("OPTIONS", "Units", *text.option("OPTIONS", "UNIT")[:1] or ["GPM"])
    trial.add("TIMES", "Duration", "2:00")
    with Project(trial.to_bytes(), trial.encoding) as project:
        statuses = [project.links(en.STATUS)[1:] for _ in project.steps()]
    return [row for row, is_open in zip(rows, statuses[-1], strict=True) if is_open]
