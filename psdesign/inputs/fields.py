"""The kinds of value that a study holds, checked and turned into L/s and m."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
)

from psdesign.inputs import limits
from psdesign.inputs.numbers import parse_number
from psdesign.inputs.series import Tariff, from_bands, from_values, parse_band, read_series
from psdesign.units import DAY_S, EXAMPLES, Kind, Units, unit_size


@dataclass
class Context:
    """What validation needs to know, and the tables that it read on the way."""

    folder: Path
    units: Units
    tables: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class Pattern:
    """Demand factors in equal steps: from midnight if `by_clock`, else from the model's start."""

    values: tuple[float, ...]
    by_clock: bool = False


def relative_path(folder: Path, text: str) -> Path:
    """A path as a study gives it, with either kind of slash."""
    return folder / Path(text.replace("\\", "/")).expanduser()


def plain_number(value: Any) -> float:
    if isinstance(value, str):
        number = parse_number(value.strip(), "." if "," not in value else None)
        if number.unit not in ("", "%"):
            raise ValueError(f"'{value}' is not a plain number. Remove '{number.unit}'")
        return number.value / (100 if number.unit else 1)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
        raise ValueError(f"{value!r} is not a usable number. Give one, such as 20 or 0.5")
    return float(value)


def _quantity(kind: Kind) -> BeforeValidator:
    def to_si(value: Any, info: ValidationInfo) -> float:
        units = _context(info).units
        if not isinstance(value, str):
            return plain_number(value) * units.size(kind)
        number = parse_number(value.strip(), "." if "," not in value else None)
        size = unit_size(number.unit, kind, units.specific_gravity)
        if number.unit and size is None:
            raise ValueError(f"'{number.unit}' is no unit of {kind}. Use {EXAMPLES[kind]}")
        return number.value * (size or units.size(kind))

    return BeforeValidator(to_si)


def _context(info: ValidationInfo) -> Context:
    return info.context or Context(Path(), Units())


def _table(text: str, info: ValidationInfo) -> Path:
    path = relative_path(_context(info).folder, text)
    _context(info).tables.append(path)
    return path


def _tariff(value: Any, info: ValidationInfo) -> Tariff:
    if isinstance(value, dict):
        bands = []
        for texts, price in value.items():
            for text in texts.split(","):
                if (band := parse_band(text)) is None:
                    raise ValueError(f"'{text}' is no clock band. Write it as \"22:00-06:00\"")
                bands.append((*band, plain_number(price)))
        tariff = from_bands(bands)
    elif isinstance(value, str) and any(char.isalpha() for char in value):
        series = read_series(_table(value, info))
        try:
            tariff = from_bands(series.bands) if series.bands else from_values(series.values)
        except ValueError as error:
            raise ValueError(f"in {value}, {error}") from None
    else:
        tariff = from_values(
            [plain_number(v) for v in (value if isinstance(value, list) else [value])]
        )
    if min(tariff.prices) < 0:
        raise ValueError("a price is negative, which would reward wasted energy. Give 0 or more")
    return tariff


def _pattern(value: Any, info: ValidationInfo) -> Pattern:
    if isinstance(value, str):
        series = read_series(_table(value, info))
        pattern = Pattern(series.values)
        if series.bands:
            steps = from_bands(series.bands)
            step = math.gcd(*steps.edges_s, 3600)
            at = np.searchsorted(steps.edges_s, range(0, DAY_S, step), side="right") - 1
            pattern = Pattern(tuple(steps.prices[i] for i in at), by_clock=True)
    elif isinstance(value, list):
        pattern = Pattern(tuple(map(plain_number, value)))
    else:
        raise ValueError("give a list of factors, or the name of a table")
    if len(pattern.values) > limits.PERIODS:
        raise ValueError(f"it is over the limit of {limits.PERIODS:,} periods. Use longer steps")
    if not pattern.values or min(pattern.values) < 0 or max(pattern.values) <= 0:
        raise ValueError("give factors of 0 or more, with one above 0")
    return pattern


def _name(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= pair[0] < pair[1] <= 2:
        raise ValueError("give a lower and a higher multiple of best-efficiency flow, up to 2")
    return pair


def _divides_one(step: float) -> float:
    if abs(round(1 / step) * step - 1) > 1e-3:
        raise ValueError(f"{step:g} does not divide the whole. Use 0.01, 0.02, 0.05 or the like")
    return 1 / round(1 / step)


Number = Annotated[float, BeforeValidator(plain_number)]
Amount = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0.1, le=1)]
Factor = Annotated[Number, Field(gt=0, le=1000)]

FlowStep = Annotated[Number, Field(ge=1e-4, le=1), AfterValidator(_divides_one)]
Count = Annotated[int, Field(strict=True)]
SignedPressure = Annotated[float, _quantity("pressure")]
Pressure = Annotated[SignedPressure, Field(ge=0)]
Level = Annotated[float, _quantity("length")]
Flow = Annotated[float, _quantity("flow"), Field(ge=0)]
Name = Annotated[str, BeforeValidator(_name), Field(min_length=1, max_length=200)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed)]
Prices = Annotated[Tariff, PlainValidator(_tariff)]
Factors = Annotated[Pattern, PlainValidator(_pattern)]
FlowRange = Annotated[tuple[Number, Number], AfterValidator(_rising)]
Polynomial = Annotated[tuple[Amount, ...], BeforeValidator(_listed), Field(min_length=1)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
