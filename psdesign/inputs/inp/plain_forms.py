"""Valid forms of an EPANET file that are easy to misread, rewritten to say the same plainly.

Everything after this reads only the plain forms, which EPANET 2.2 and 2.3 both take alike.
A form that the two take differently, and that has no plain twin, gets a warning.
"""

import re
from collections.abc import Iterator

import numpy as np

from psdesign.errors import InputError, some
from psdesign.inputs.inp.mend import is_number
from psdesign.inputs.inp.text import (
    LINK_SECTIONS,
    Field,
    InpText,
    Line,
    Namer,
    Tokens,
    rule_lines,
    starts_with,
)
from psdesign.units import FOOT_M, HORSEPOWER_KW, Units

# EPANET's constant-power pump lifts 1 ft³/s by 8.814 ft with each horsepower.
_LPS_METRES_PER_KW = 8.814 * 1000 * FOOT_M**4 / HORSEPOWER_KW
# Straight lines between these heads stay within 0.1% of a constant power.
_POWER_CURVE_HEADS_M = np.geomspace(1000, 1, 120)
_DIAMETER, _VOLUME_CURVE = 5, 7  # columns of [TANKS]


def write_plainly(text: InpText, units: Units) -> list[str]:
    """Rewrite `text` in place. Returns warnings of what may not mean what its author thinks."""
    _set_aside_disabled(text)
    _expand_status_ranges(text)
    return [
        *_constant_power_as_curves(text, units),
        *_tanks_without_diameter(text, units),
        *_pressure_units_of_2_3(text, units),
        *_emitters_in_kpa(text, units),
        *_metres_of_another_liquid(text, units),
    ]


def _set_aside_disabled(text: InpText) -> None:
    """EPANET 2.2 has no DISABLED, and 2.3.5 overlooks it on a control that tests a junction."""
    text.drop("CONTROLS", lambda tokens: starts_with(tokens[-1:], "DISABLED"))
    disabled = {
        id(line)
        for lines in rule_lines(text)
        if any(starts_with(line.tokens, "DISABLED") for line in lines)
        for line in lines
    }
    for section in text.sections:
        if section.name == "RULES":
            section.lines = [
                line.set_aside() if id(line) in disabled else line for line in section.lines
            ]


def _expand_status_ranges(text: InpText) -> None:
    """A line `first last status` becomes one for each link that it reaches."""

    def expanded(line: Line) -> list[Line]:
        if len(line.tokens) < 3:
            return [line]
        status = line.tokens[-1]
        if not (is_number(status) or status.upper().startswith(("OPEN", "CLOSED"))):
            return [line]  # EPANET will name the fault
        names = [
            row.tokens[0]
            for row in text.rows(*LINK_SECTIONS)
            if _in_range(row.tokens[0], *line.tokens[:2]) and _takes_status(row.tokens, status)
        ]
        return [line.set_aside(), *(line.with_fields([name, status]) for name in names)]

    for section in text.sections:
        if section.name == "STATUS":
            section.lines = [new for line in section.lines for new in expanded(line)]


def _in_range(name: str, first: str, last: str) -> bool:
    """By the number that an ID starts with, where both ends have one; else alphabetically."""

    def leading_number(word: str) -> int:
        return int(match[0]) if (match := re.match(r"[-+]?\d+", word, re.ASCII)) else 0

    if min(leading_number(first), leading_number(last)) > 0:
        return leading_number(first) <= leading_number(name) <= leading_number(last)
    return first <= name <= last


def _takes_status(link: Tokens, status: str) -> bool:
    """A range passes over check valves, and a setting passes over general-purpose valves."""
    is_pump = len(link) > 3 and not is_number(link[3])
    if not is_pump and any(word.upper().startswith("CV") for word in link[6:8]):
        return len(link) > 4 and not is_number(link[4])  # a valve, whose curve is so named
    return is_pump or not (is_number(status) and starts_with(link[4:], "GPV"))


def _constant_power_as_curves(text: InpText, units: Units) -> Iterator[str]:
    """In SI units, give each constant-power pump a head curve of that power, with a warning.

    EPANET 2.3.5 runs such a pump at 1.341 times its power, and 2.2 does not. A head curve means the
    same in both.
    """

    def with_curve(tokens: Tokens) -> list[Field] | None:
        pairs = list(zip(tokens[3::2], tokens[4::2], strict=False))
        powers = [pair for pair in pairs if starts_with(pair, "POWER")]
        if not powers or any(starts_with(pair, "HEAD") for pair in pairs):
            return None
        if not is_number(powers[-1][1]) or (power_kw := float(powers[-1][1])) <= 0:
            return None  # EPANET will name the fault
        curve = Namer(text)(tokens[0], "_power")
        text.add("CURVES", comment=f"PUMP: a constant {power_kw:g} kW")
        for head_m in _POWER_CURVE_HEADS_M.tolist():
            flow = _LPS_METRES_PER_KW * power_kw / head_m / units.size("flow")
            text.add("CURVES", curve, flow, head_m)
        rest = [word for pair in pairs if pair not in powers for word in pair]
        return [*tokens[:3], "HEAD", curve, *rest]

    if not units.us and (rows := text.rewrite("PUMPS", with_curve)):
        yield (
            f"{text.path.name}, line {rows[0].number}: EPANET 2.3.5 overstates a constant power in "
            f"SI units by 34%, so pump {some(row.tokens[0] for row in rows)} is given a head curve "
            "of its stated power. Results agree with EPANET 2.2."
        )


def is_fixed_head(tank: Tokens) -> bool:
    """Whether a row of [TANKS] has a diameter of 0, which makes it a reservoir."""
    return len(tank) > _DIAMETER and is_number(tank[_DIAMETER]) and float(tank[_DIAMETER]) == 0


def _tanks_without_diameter(text: InpText, units: Units) -> Iterator[str]:
    """A warning for each tank of no diameter, which EPANET takes for a fixed head."""
    for row in text.rows("TANKS"):
        if is_fixed_head(row.tokens) and all(map(is_number, row.tokens[1:3])):
            head = sum(map(float, row.tokens[1:3]))
            unused = ", and ignores its volume curve" if _volume_curve(row.tokens) else ""
            yield (
                f"{text.path.name}, line {row.number}: tank {row.tokens[0]} has a diameter of 0, "
                f"so EPANET takes it for an endless source at a head of {head:g} "
                f"{units.label('length')}{unused}. If it stores water, give it a diameter above 0."
            )


def _volume_curve(tank: Tokens) -> str | None:
    named = len(tank) > _VOLUME_CURVE and not tank[_VOLUME_CURVE].startswith("*")
    return tank[_VOLUME_CURVE] if named else None


def check_volume_curves(text: InpText) -> None:
    """Refuse a tank whose volume does not rise with its level. EPANET runs it, to no sense."""
    problems = []
    for tank in text.rows("TANKS"):
        if is_fixed_head(tank.tokens) or not (name := _volume_curve(tank.tokens)):
            continue
        points = [row for row in text.rows("CURVES") if row.tokens[0] == name]
        rises = np.diff([float(row.tokens[2]) for row in points])
        if (rises < 0).any() or not rises.any():
            place = points[int(np.argmax(rises < 0)) + 1 if (rises < 0).any() else 0]
            problems.append(
                f"{text.path}, line {place.number}: the volume in curve {name} does not rise with "
                f"the level of tank {tank.tokens[0]}. Give the volume held at each level."
            )
    if problems:
        raise InputError(*problems)


def _pressure_units_of_2_3(text: InpText, units: Units) -> Iterator[str]:
    """A warning where only EPANET 2.3 reads this pressure unit with this flow unit."""
    if units.pressure not in (("PSI",) if units.us else ("METERS", "KPA")):
        yield (
            f"{text.path.name} has pressures in {units.label('pressure')} with flows in "
            f"{units.label('flow')}, which only EPANET 2.3 reads so. Run it, and the exported "
            "models, in that version."
        )


def _has_emitters(text: InpText) -> bool:
    coefficients = (row.tokens[1] for row in text.rows("EMITTERS") if len(row.tokens) > 1)
    return any(is_number(value) and float(value) > 0 for value in coefficients)


def _emitters_in_kpa(text: InpText, units: Units) -> Iterator[str]:
    """A warning of emitters in kPa: EPANET 2.3 takes their coefficients per metre, 2.2 per kPa."""
    if not units.us and units.pressure == "KPA" and _has_emitters(text):
        yield (
            f"{text.path.name} has emitters and pressures in kPa. EPANET 2.3 takes their "
            "coefficients as flow at 1 m, and EPANET 2.2 as flow at 1 kPa, so they discharge far "
            "more there. These results follow 2.3: run the exported models in that version. If the "
            "model was built in 2.2, give its pressures and coefficients in metres."
        )


def _metres_of_another_liquid(text: InpText, units: Units) -> Iterator[str]:
    """A pressure in metres is head in EPANET 2.3, and head times specific gravity in 2.2."""
    if units.us or units.pressure != "METERS" or units.specific_gravity == 1:
        return
    junctions = text.ids("JUNCTIONS")
    uses = {
        "pressure valves": any(
            starts_with(row.tokens[4:], kind)
            for row in text.rows("VALVES")
            for kind in ("PRV", "PSV", "PBV")
        ),
        "emitters": _has_emitters(text),
        "pressure-driven demand": starts_with(text.option("OPTIONS", "DEMAND", "MODEL"), "PDA"),
        "controls on pressure": any(
            starts_with(row.tokens[3:], "IF") and junctions.intersection(row.tokens[5:6])
            for row in text.rows("CONTROLS")
        )
        or any(starts_with(row.tokens[3:], "PRES") for row in text.rows("RULES")),
    }
    if affected := [name for name, present in uses.items() if present]:
        yield (
            f"{text.path.name} has a specific gravity of {units.specific_gravity:g} and pressures "
            "in metres, which EPANET 2.3 takes as metres of that liquid and EPANET 2.2 as metres "
            f"of water. That changes its {some(affected)}. These results follow 2.3: run the "
            "exported models in that version."
        )
