"""A network's own tanks and pumps, in SI units."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psdesign.hydraulics.controls import actions
from psdesign.hydraulics.engine import Project
from psdesign.hydraulics.library import en
from psdesign.inputs.inp import InpText
from psdesign.inputs.mend import is_number
from psdesign.jit import Floats
from psdesign.units import Units

Points = tuple[tuple[float, float], ...]


class Tank(NamedTuple):
    """Levels are above the tank's floor."""

    initial_m: float
    lowest_m: float
    highest_m: float
    volumes: Points  # m³ against level

    def volume_m3(self, level_m: float | Floats) -> Floats:
        return np.asarray(np.interp(level_m, *np.array(self.volumes).T))

    @property
    def range_m(self) -> float:
        return max(self.highest_m - self.lowest_m, 0.01)

    @property
    def capacity_m3(self) -> float:
        return float(self.volume_m3(self.highest_m) - self.volume_m3(self.lowest_m))


class Pump(NamedTuple):
    """Flows are at full speed. Pumps that compare equal are alike."""

    heads: Points  # none for a pump of constant power
    efficiencies: Points
    power: float
    speed: float  # the greatest that the model gives it

    @property
    def most_flow_lps(self) -> float:
        """The end of the curve, as EPANET extends one or three points."""
        if len(self.heads) == 1:
            return 2 * self.heads[0][0]
        if len(self.heads) == 3 and self.heads[0][0] == 0:
            (_, h0), (q1, h1), (q2, h2) = self.heads
            exponent = math.log((h0 - h2) / (h0 - h1)) / math.log(q2 / q1)
            return float(q1 * (h0 / (h0 - h1)) ** (1 / exponent))
        return self.heads[-1][0] if self.heads else math.inf

    @property
    def best_flow_lps(self) -> float | None:
        """Where its efficiency peaks; with no such curve, the middle point of its head curve."""
        if self.efficiencies:
            return max(self.efficiencies, key=lambda point: point[1])[0]
        return self.heads[len(self.heads) // 2][0] if self.heads else None


def _curve(project: Project, index: float, x_size: float, y_size: float) -> Points:
    count = project.get("getcurvelen", "i", int(index)) if index else 0
    points = (project.get("getcurvevalue", "dd", int(index), i + 1) for i in range(count))
    return tuple((x * x_size, y * y_size) for x, y in points)


def read_tank(project: Project, node: int, units: Units) -> Tank:
    metres = units.size("length")
    initial, lowest, highest, diameter = (
        project.node_value(node, which) * metres
        for which in (en.TANKLEVEL, en.MINLEVEL, en.MAXLEVEL, en.TANKDIAM)
    )
    curve = _curve(project, project.node_value(node, en.VOLCURVE), metres, metres**3)
    cylinder = ((0.0, 0.0), (highest, math.pi / 4 * diameter**2 * highest))
    return Tank(initial, lowest, highest, curve or cylinder)


def top_speed(text: InpText, pump: str, opening: float, pattern: Floats | None) -> float:
    """`opening` is its speed at the start, which EPANET gives as 0 for a pump that is shut."""
    if pattern is not None:
        return float(pattern.max()) or 1.0
    words = next(row.tokens for row in text.rows("PUMPS") if row.tokens[0] == pump)
    declared = [float(b) for a, b in pairwise(words[3:]) if a.upper() == "SPEED" and is_number(b)]
    first = opening or max(declared, default=0.0)
    # EPANET takes OPEN for full speed, which is not meant where the pump has a speed of its own.
    later = (
        own.setting or first or 1.0 for own in actions(text) if own.link == pump and not own.shuts
    )
    return max([first, *later]) or 1.0


def read_pump(project: Project, link: int, units: Units, speed: float) -> Pump:
    flow = units.size("flow")
    return Pump(
        _curve(project, project.link_value(link, en.PUMP_HCURVE), flow, units.size("length")),
        _curve(project, project.link_value(link, en.PUMP_ECURVE), flow, 0.01),
        project.link_value(link, en.PUMP_POWER),
        speed,
    )
