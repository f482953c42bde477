"""An EPANET model of one main, for a transfer or a booster that the user has no model of."""

from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from psdesign.errors import InputError
from psdesign.inputs.numbers import parse_number
from psdesign.inputs.study.fields import Context, Flow, KeyTable, Level, Positive
from psdesign.units import DAY_S, Units

# A made-up day of domestic demand, as shares of its peak.
_DAY = (
    0.30, 0.25, 0.25, 0.25, 0.30, 0.45, 0.80, 1.00, 0.90, 0.75, 0.70, 0.70,
    0.70, 0.65, 0.60, 0.60, 0.70, 0.85, 0.95, 0.90, 0.75, 0.60, 0.45, 0.35,
)  # fmt: skip
_US_WORDS = ("gpm", "mgd", "cfs")
_UNDER_SOURCE_M = {"transfer": 2.0, "booster": 20.0}  # the station's level, where none is given
_PLAUSIBLE_MM = (20, 4000)


class SimpleMain(KeyTable):
    """The figures that describe it, in L/s and m."""

    job: Literal["transfer", "booster"]
    source_level: Level
    delivery_level: Level
    length: Level
    diameter: Positive  # mm
    flow: Flow
    roughness: Positive = 120.0
    station_level: Level | None = None


def read_main(given: dict[str, Any]) -> tuple[SimpleMain, Units]:
    """From the arguments of `init`. Bare numbers are in L/s, m and mm; or gpm, ft and inches."""
    is_us = any(word in str(given.get("flow")).lower() for word in _US_WORDS)
    units = Units("GPM", "PSI") if is_us else Units()
    given = {name: value for name, value in given.items() if value is not None}
    if "diameter" in given:
        given["diameter"] = _diameter_mm(given["diameter"], units)
    try:
        main = SimpleMain.model_validate(given, context=Context(Path(), units))
    except ValidationError as error:
        problems = [
            f"--{str(each['loc'][0]).replace('_', '-')}: "
            + (
                "give this too, or else a network."
                if each["type"] == "missing"
                else f"{each['msg'].removeprefix('Value error, ')}."
            )
            for each in error.errors()
        ]
        raise InputError(*problems) from None
    if min(main.length, main.flow) <= 0:
        raise InputError("--length and --flow must be above 0.")
    return main, units


def _diameter_mm(value: float | str, units: Units) -> float:
    try:
        number, unit = parse_number(value, None)
        size = {"": units.diameter_mm, "mm": 1, "m": 1000, "in": 25.4, '"': 25.4}[unit.lower()]
    except (ValueError, KeyError):
        size = number = 0
    if not _PLAUSIBLE_MM[0] <= number * size <= _PLAUSIBLE_MM[1]:
        raise InputError(
            f'--diameter: {value} is no bore of a main. Write it as "300 mm" or "12 in".'
        )
    return number * size


def model_text(main: SimpleMain, units: Units) -> str:
    """The model. A transfer's flow is its daily mean, and a booster's is the zone's peak."""
    level_m = main.station_level
    level_m = main.source_level - _UNDER_SOURCE_M[main.job] if level_m is None else level_m
    source, station, end, length = (
        f"{metres / units.size('length'):.6g}"
        for metres in (main.source_level, level_m, main.delivery_level, main.length)
    )
    bore = f"{main.diameter / units.diameter_mm:.6g} {main.roughness:g}"
    is_transfer = main.job == "transfer"
    sections = {
        "TITLE": [f"A {main.job} through one main. The demand pattern, if any, is synthetic."],
        "JUNCTIONS": [f"Site {station} 0"],
        "RESERVOIRS": [f"Source {source}"],
        "PIPES": [f"Suction Source Site 1 {bore}", f"Main Site End {length} {bore}"],
        "PATTERNS": [] if is_transfer else [f"Day {' '.join(map(str, _DAY))}"],
        "TIMES": ["Duration 24:00"],
        "OPTIONS": [f"Units {units.flow}", "Headloss H-W"],
        "COORDINATES": ["Source 0 0", f"Site {float(length) / 20:g} 0", f"End {length} 0"],
    }
    if is_transfer:
        sections["RESERVOIRS"].append(f"End {end}")
    else:
        sections["JUNCTIONS"].append(f"End {end} {main.flow / units.size('flow'):.6g} Day")
    parts = ["\n".join([f"[{name}]", *rows, ""]) for name, rows in sections.items() if rows]
    return "\n".join([*parts, "[END]\n"])


def daily_volume_m3(main: SimpleMain) -> float:
    return main.flow * DAY_S / 1000
