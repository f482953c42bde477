"""The keys of a study file, with their defaults. Validated values are in L/s and m."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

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

STUDY_FORMAT = 1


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


def _plain(value: Any) -> float:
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
            return _plain(value) * units.size(kind)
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
                bands.append((*band, _plain(price)))
        tariff = from_bands(bands)
    elif isinstance(value, str) and any(char.isalpha() for char in value):
        series = read_series(_table(value, info))
        try:
            tariff = from_bands(series.bands) if series.bands else from_values(series.values)
        except ValueError as error:
            raise ValueError(f"in {value}, {error}") from None
    else:
        tariff = from_values([_plain(v) for v in (value if isinstance(value, list) else [value])])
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
        pattern = Pattern(tuple(map(_plain, value)))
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


Number = Annotated[float, BeforeValidator(_plain)]
Amount = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0.1, le=1)]
Factor = Annotated[Number, Field(gt=0, le=1000)]
Count = Annotated[int, Field(strict=True)]
Pressure = Annotated[float, _quantity("pressure"), Field(ge=0)]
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


class Project(Table):
    name: str = ""
    client: str = ""
    author: str = ""


class Demand(Table):
    pattern: Factors | None = None
    step_hours: Annotated[Number, Field(ge=1 / 60, le=24)] | None = None
    factor: Factor = 1.0


class Day(Table):
    name: Name
    days: Positive
    factor: Factor = 1.0
    pattern: Factors | None = None
    tariff: Prices | None = None


class Case(Table):
    name: Name
    factor: Factor = 1.0
    pattern: Factors | None = None
    min_pressure: Pressure | None = None
    fire_flow: Annotated[Flow, Field(gt=0)] | None = None
    junctions: Names = ()
    residual_pressure: Pressure | None = None
    out_of_service: Names = ()


class Economics(Table):
    currency: Annotated[str, Field(max_length=20)] = "EUR"
    interest_rate: Annotated[Number, Field(ge=0, lt=1)] = 0.05
    lifetime_years: Annotated[Number, Field(ge=1, le=200)] = 20
    tariff: Prices | None = None
    maintenance: Share = 0.0
    capacity_charge: Amount = 0.0
    energy_escalation: Annotated[Number, Field(gt=-0.5, lt=0.5)] = 0.0
    emission_factor: Annotated[Number, Field(ge=0, le=5)] = 0.3


class Pumps(Table):
    max_duty: Annotated[Count, Field(ge=1, le=12)] = 6
    standby: Annotated[Count, Field(ge=0, le=6)] = 1
    min_speed: Annotated[Number, Field(ge=0.1, le=1)] = 0.6
    flow_range: FlowRange = (0.25, 1.5)
    preferred_range: FlowRange = (0.7, 1.2)
    require_preferred: bool = False
    motor_efficiency: Efficiency = 0.94
    drive_efficiency: Efficiency = 0.97
    motor_sizes: Literal["iec", "nema"] = "iec"
    motor_margin: Share = 0.1
    npsh_margin: Annotated[Level, Field(ge=0)] = 0.5


class Pipework(Table):
    """Lengths are multiples of DN. Prices are polynomials in DN (mm), lowest power first."""

    max_velocity: Annotated[Level, Field(gt=0)] = 2.0
    header_length: Amount = 10
    pump_spacing: Amount = 5
    branch_length: Amount = 15
    pipe: Polynomial = (15, 0.35, 0.0009)
    elbow: Polynomial = (25, 0.3, 0.004)
    tee: Polynomial = (40, 0.45, 0.006)
    isolation_valve: Polynomial = (70, 1.0, 0.011)
    check_valve: Polynomial = (90, 1.6, 0.016)
    flowmeter: Polynomial = (1400, 6.0, 0.014)


class Costs(Table):
    building: Amount = 60000
    control: Amount = 6000
    per_pump: Amount = 3500
    drive: tuple[Amount, Amount] = (900, 110)
    pipework_factor: Amount = 1.0
    pipework: Pipework = Field(default_factory=Pipework)


class Search(Table):
    method: Literal["auto", "pga", "exact"] = "auto"
    flow_step: Annotated[Number, Field(ge=1e-4, le=1), AfterValidator(_divides_one)] | None = None
    seed: Annotated[Count, Field(ge=0)] = 0
    time_limit: Positive | None = None
    population: Annotated[Count, Field(ge=4, le=10_000)] = 100
    crossover: Share = 0.9
    mutation: Share = 0.05
    evaluations: Annotated[Count, Field(ge=4, le=10**9)] = 100_000
    runs: Annotated[Count, Field(ge=1, le=1000)] = 2


class Sensitivity(Table):
    """How far each input is moved, down and up. 0 leaves it out."""

    energy_price: Annotated[Number, Field(ge=0, lt=1)] = 0.25
    demand: Annotated[Number, Field(ge=0, lt=1)] = 0.1
    interest_rate: Annotated[Number, Field(ge=0, lt=1)] = 0.02


class Station(Table):
    id: Name
    suction_level: Level | None = None
    pump_elevation: Level | None = None
    tariff: Prices | None = None
    min_flow: Flow = 0.0
    max_flow: Flow | None = None
    water_cost: Amount = 0.0
    site_cost: Amount = 0.0
    models: Annotated[Names, Field(min_length=1)] | None = None
    must_build: bool = False


class Schedule(Table):
    speeds: Literal["fixed", "variable"] = "fixed"
    timing: Literal["hourly", "continuous"] = "hourly"
    max_starts: Annotated[Count, Field(ge=0, le=1000)] | None = None
    min_run_hours: Annotated[Number, Field(ge=0, le=24)] = 0.0
    min_rest_hours: Annotated[Number, Field(ge=0, le=24)] = 0.0
    tanks_may_fill: bool = True
    pumps: Names | None = None
    demand_charge: Amount | None = None
    days: Annotated[Count, Field(ge=1, le=limits.DAYS)] = 1
    carry_over: Literal["cheaper", "reserve", "restore"] = "cheaper"
    method: Literal["auto", "beam", "anneal", "smart-dls", "nchba", "nsga2"] = "auto"
    evaluations: Annotated[Count, Field(ge=10, le=10**9)] | None = None


class Pump(Table):
    id: Name
    min_flow: Flow | None = None
    max_flow: Annotated[Flow, Field(gt=0)] | None = None
    speeds: Literal["fixed", "variable"] | None = None
    tariff: Prices | None = None


class Tank(Table):
    id: Name
    min_level: Level | None = None
    max_level: Level | None = None


class Keys(Table):
    format_version: Count = STUDY_FORMAT
    network: str
    catalog: str | None = None
    encoding: str | None = None
    min_pressure: Pressure = 20.0
    max_pressure: Pressure | None = None
    node_min_pressure: dict[str, Pressure] = Field(default_factory=dict)
    node_max_pressure: dict[str, Pressure] = Field(default_factory=dict)
    ignore_junctions: Names = ()
    suction: Literal["reservoir", "ground"] = "reservoir"
    tanks: Literal["open", "closed"] = "open"
    project: Project = Field(default_factory=Project)
    demand: Demand = Field(default_factory=Demand)
    economics: Economics = Field(default_factory=Economics)
    pumps: Pumps = Field(default_factory=Pumps)
    costs: Costs = Field(default_factory=Costs)
    search: Search = Field(default_factory=Search)
    sensitivity: Sensitivity = Field(default_factory=Sensitivity)
    schedule: Schedule = Field(default_factory=Schedule)
    pump: tuple[Pump, ...] = ()
    tank: tuple[Tank, ...] = ()
    day: tuple[Day, ...] = ()
    case: tuple[Case, ...] = ()
    station: tuple[Station, ...] = ()
