"""The sensitivity study: which inputs are moved and how far, and the row that reports each."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from psdesign.design.alternatives import Priced
from psdesign.inputs.study.keys import EconomicsKeys
from psdesign.inputs.study.reader import Study
from psdesign.results.design import Feasibility, SensitivityRow
from psdesign.station.choices.options import StationOptions


class Change(NamedTuple):
    """One input moved: by a share of itself, but by points for the interest rate."""

    parameter: Literal["demand", "energy_price", "interest_rate"]
    size: float

    @property
    def demand_factor(self) -> float:
        return 1 + self.size if self.parameter == "demand" else 1.0

    @property
    def price_factor(self) -> float:
        return 1 + self.size if self.parameter == "energy_price" else 1.0

    def applied_to(self, economics: EconomicsKeys) -> EconomicsKeys:
        """The study's economics at the changed interest rate."""
        if self.parameter != "interest_rate":
            return economics
        return economics.model_copy(update={"interest_rate": economics.interest_rate + self.size})


def changes(study: Study) -> list[Change]:
    """Each input that the study moves, down and then up. No interest rate goes under zero."""
    spans, rate = study.keys.sensitivity, study.keys.economics.interest_rate
    listed = [
        *(Change("demand", sign * spans.demand) for sign in (-1, 1)),
        *(Change("energy_price", sign * spans.energy_price) for sign in (-1, 1)),
        *(Change("interest_rate", max(sign * spans.interest_rate, -rate)) for sign in (-1, 1)),
    ]
    return [change for change in listed if change.size]


@dataclass(frozen=True)
class Assessment:
    """What a change does. There is a cost, or a best design, only where its status is feasible."""

    change: Change
    chosen_cost: float | None = None
    best: Priced | None = None
    status: Feasibility = "not assessed"
    best_status: Feasibility = "not assessed"

    def row(self, options: StationOptions) -> SensitivityRow:
        """The assessment as a result stores it."""
        return SensitivityRow(
            parameter=self.change.parameter,
            change=self.change.size,
            annual_cost=self.chosen_cost,
            best_cost=self.best.cost if self.best else None,
            best_stations=options.choices(self.best.design) if self.best else [],
            status=self.status,
            best_status=self.best_status,
        )
