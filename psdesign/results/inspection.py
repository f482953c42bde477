"""The results of `build_maps` and `check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from psdesign.results.common import Answer, NetworkInfo, Record, frame
from psdesign.results.design import Envelope, PeriodInfo

if TYPE_CHECKING:
    import pandas as pd


class MapsResult(Answer):
    """The result of `build_maps`."""

    path: Path
    network: NetworkInfo
    reused: bool
    flow_step: float | None = None
    sampled: bool = False  # the splits are a sample of the grid, as it is too large
    splits: int = 0
    states: int = 0
    hydraulic_solves: int
    interpolation_error_m: float | None = None
    periods: list[PeriodInfo] = []
    setpoints: dict[str, list[tuple[float, float] | None]] = {}  # flow and lift, at the least lift
    envelopes: list[Envelope] = []  # with storage, in the place of splits and setpoints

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
    """How closely the curves in use follow a maker's points, where the pump may run."""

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
