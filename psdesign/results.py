"""What the commands return and result.json holds. Values are in SI units, as their names say."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel, ConfigDict

from psdesign.units import Units

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT = 1


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Answer(Record):
    """What a command returns."""

    warnings: list[str]

    def to_json(self) -> str:
        return self.model_dump_json(indent=1)


def frame(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd  # slow to import, and the command line never needs it

    return pd.DataFrame(rows)


class Assumption(Record):
    """A default that was used. `indicative` marks a price or factor that is no quotation."""

    key: str
    value: str
    indicative: bool = False


class ProjectInfo(Record):
    name: str = ""
    client: str = ""
    author: str = ""


class NetworkInfo(Record):
    """The user's model, and the units in which its reports are written."""

    file: str
    encoding: str  # of the exported files
    flow_units: str
    pressure_units: str
    specific_gravity: float
    nodes: int
    links: int

    @property
    def units(self) -> Units:
        return Units(self.flow_units, self.pressure_units, self.specific_gravity)


class Check(Record):
    """One criterion, with its limit and what EPANET gave. `passed` is None where it is advice."""

    scenario: str
    criterion: str
    kind: Literal["pressure", "length", "flow", "power", "share", "count", "hours"]
    sense: Literal["at least", "at most"]
    limit: float
    value: float
    where: str
    passed: bool | None

    def show(self, value: float, units: Units) -> str:
        """The limit or the value, in the network's units."""
        if self.kind in ("share", "count", "hours"):
            return {"share": "{:.1%}", "count": "{:g}", "hours": "{:.2f} h"}[self.kind].format(
                value
            )
        return units.show(value, self.kind)


class Verification(Record):
    epanet_version: str
    files: dict[str, str]  # by scenario
    passed: bool
    min_pressure_margin_m: float | None
    stated_shaft_kwh: float  # over the run of the first file
    epanet_shaft_kwh: float
    checks: list[Check]
    lowest_pressure_m: dict[str, float]  # for each junction with a limit, over the demand days


class Result(Answer):
    """What every run's result has."""

    format_version: int = RESULT_FORMAT
    kind: str
    method: str
    seed: int
    versions: dict[str, str]
    input_hashes: dict[str, str]
    project: ProjectInfo
    network: NetworkInfo
    currency: str
    assumptions: list[Assumption]
    interrupted: bool
    claim: str  # what was proven, and what was not
    verification: Verification

    @property
    def checks_table(self) -> "pd.DataFrame":
        return frame([check.model_dump() for check in self.verification.checks])


class Proof(Record):
    """Equal costs mean that no design is cheaper with splits on this grid."""

    flow_step: float
    grid_cost: float
    lower_bound: float
    interpolation_error_m: float | None = None  # None where every split was solved


class PeriodInfo(Record):
    scenario: str
    start_s: int  # from the start of the model's run
    clock_s: int  # from the first midnight
    duration_s: int
    hours_per_year: float
    demand_lps: float


class StationPeriod(Record):
    """A station's operation in one period. Powers are means over it."""

    share: float
    flow_lps: float
    lift_m: float
    shaft_kw: float
    electric_kw: float
    price: float  # of a kWh
    discharge_head_m: float  # the setpoint
    pump_head_m: float  # the valve throttles what is above the lift
    fixed_running: int
    variable_running: int
    speed: float | None
    fixed_flow_lps: float  # for each pump
    variable_flow_lps: float
    efficiency: float | None
    npsh_margin_m: float | None
    critical_junction: str | None


class PumpInfo(Record):
    h0: float
    a: float
    e: float
    f: float
    price: float
    best_flow_lps: float
    best_head_m: float
    best_efficiency: float
    greatest_shaft_kw: float
    motor_kw: float


class BillItem(Record):
    item: str
    dn: int | None
    quantity: float
    unit: str
    unit_price: float
    cost: float


class Choice(Record):
    """The pumps of one station. The model is None where the site is not built."""

    id: str
    model: str | None
    fixed_speed: int
    variable_speed: int
    standby: int

    @property
    def pumps(self) -> str:
        """The choice in words."""
        if self.model is None:
            return "not built"
        counts = {"fixed": self.fixed_speed, "variable": self.variable_speed}
        return " + ".join(f"{n} {kind}" for kind, n in counts.items() if n) + f" × {self.model}"


class Station(Choice):
    capex: float
    annual_energy_cost: float
    annual_energy_kwh: float
    annual_volume_m3: float
    preferred_share: float | None  # of the pump-hours, those in the preferred region
    outlet_elevation_m: float
    node: str  # where to draw it
    pump_ids: list[str]  # in the exported model
    pump: PumpInfo | None
    bill: list[BillItem]
    periods: list[StationPeriod]


class KeptPeriod(Record):
    shaft_kw: float
    electric_kw: float


class KeptPump(Record):
    id: str
    periods: list[KeptPeriod]


class CaseResult(Record):
    """A case that must be met but costs no energy."""

    name: str
    periods: list[PeriodInfo]
    stations: dict[str, list[StationPeriod]]


class Alternative(Record):
    description: str
    annual_cost: float
    capex: float
    extra_cost: float  # a year, above the result's
    stations: list[Choice]


class SensitivityRow(Record):
    parameter: Literal["energy_price", "demand", "interest_rate"]
    change: float  # relative, but in points for the interest rate
    annual_cost: float | None  # None where the design does not work
    best_cost: float | None
    best_stations: list[Choice]


class Region(Record):
    """A station's bounded search region at the peak: its flows in bands of reference head."""

    station: str
    reference: str
    when: str
    head_edges_m: list[float]
    least_flow_lps: list[float | None]
    most_flow_lps: list[float | None]
    total_flow_lps: float
    chosen_flow_lps: float
    chosen_head_m: float


class Convergence(Record):
    """One run's best cost, wherever it fell."""

    evaluations: list[int]
    costs: list[float]


class PumpRules(Record):
    min_speed: float
    flow_range: tuple[float, float]
    preferred_range: tuple[float, float]


class DesignResult(Result):
    """The result of `optimise` or `evaluate`."""

    kind: Literal["design", "evaluation"]
    annual_cost: float
    capex: float
    annual_energy_cost: float  # levelised, where prices escalate
    annual_capital_cost: float
    annual_maintenance_cost: float
    annual_capacity_charge: float
    annual_water_cost: float
    life_cycle_cost: float
    interest_rate: float
    lifetime_years: float
    annual_energy_kwh: float
    annual_volume_m3: float
    kwh_per_m3: float | None
    annual_co2_t: float
    proof: Proof | None
    rules: PumpRules
    periods: list[PeriodInfo]
    stations: list[Station]
    kept_pumps: list[KeptPump]
    cases: list[CaseResult] = []
    baseline: Alternative | None = None
    optimum: Alternative | None = None  # for `evaluate`
    alternatives: list[Alternative] = []
    ruled_out: list[str] = []
    sensitivity: list[SensitivityRow] = []
    regions: list[Region] = []
    convergence: list[Convergence] = []
    hydraulic_solves: int
    has_storage: bool = False

    @property
    def stations_table(self) -> "pd.DataFrame":
        """A row for each station."""
        nested = {"pump", "bill", "periods", "pump_ids"}
        return frame([s.model_dump(exclude=nested) for s in self.stations]).set_index("id")

    @property
    def periods_table(self) -> "pd.DataFrame":
        """A row for each station in each period."""
        return frame(
            [
                {"station": station.id, **period.model_dump(), **own.model_dump()}
                for station in self.stations
                for period, own in zip(self.periods, station.periods, strict=True)
            ]
        )

    @property
    def bill_table(self) -> "pd.DataFrame":
        return frame([{"station": s.id, **i.model_dump()} for s in self.stations for i in s.bill])


class MapsResult(Answer):
    """The result of `build_maps`."""

    path: Path
    network: NetworkInfo
    reused: bool
    flow_step: float
    sampled: bool  # the splits are a sample of the grid, as it is too large
    splits: int
    states: int
    hydraulic_solves: int
    interpolation_error_m: float | None
    periods: list[PeriodInfo]
    setpoints: dict[str, list[tuple[float, float] | None]]  # flow and lift at the least-lift split

    @property
    def setpoints_table(self) -> "pd.DataFrame":
        """Each station's setpoint curve, at the splits that need the least lift."""
        return frame(
            [
                {"station": name, **period.model_dump(), "flow_lps": point[0], "lift_m": point[1]}
                for name, points in self.setpoints.items()
                for period, point in zip(self.periods, points, strict=True)
                if point
            ]
        )


class CatalogFit(Record):
    """How well the two parabolas follow one model's datasheet points."""

    model: str
    points: int
    head_error: float  # the greatest, as a share of the highest head
    efficiency_error: float


class CheckResult(Answer):
    """The result of `check`. `problems` are faults of the study or its tables."""

    network: NetworkInfo
    route: Literal["direct", "storage"] | None  # how `optimise` would go about it
    stations: list[str]
    facts: dict[str, str]  # for people; the labels and the wording may change
    fits: list[CatalogFit]
    problems: list[str]
