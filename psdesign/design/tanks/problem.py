"""What the searches on levels and on timetables share: the options, scenarios and their prices."""

from dataclasses import dataclass
from functools import cached_property

from psdesign.design.tanks.envelopes.reach import Reach
from psdesign.design.tanks.scenario_models import ScenarioModel, yearly_weights
from psdesign.jit import Floats
from psdesign.results.design import Envelope
from psdesign.station.choices.options import StationOptions


@dataclass(frozen=True)
class TankProblem:
    """The design problem with storage, however its pumps are run."""

    options: StationOptions
    scenarios: list[ScenarioModel]  # the days first
    reach: list[Reach]
    envelopes: list[Envelope]

    @cached_property
    def weights(self) -> Floats:
        """What turns each scenario's daily cost into its part of the annual cost; 0 for a case."""
        return yearly_weights(self.scenarios)
