"""A pressure vessel, which carries a demand that is too small for any pump to follow."""

from typing import NamedTuple

from psdesign.results.duties import PressureVessel
from psdesign.units import HOUR_S

_PRECHARGE = 0.9  # of the cut-in pressure, as a gauge reads them


class Vessel(NamedTuple):
    """Under `flow_lps` of demand, a pump fills it at that flow from cut-in to cut-out.

    Pressures are gauge heads at the station's floor.
    """

    flow_lps: float
    cut_in_m: float
    cut_out_m: float
    starts_per_hour: int
    air_m: float  # the atmosphere's pressure
    lift_m: float  # to the cut-out, from the lowest suction

    @property
    def precharge_m(self) -> float:
        return _PRECHARGE * self.cut_in_m

    def water_share(self, pressure_m: float) -> float:
        """The share of its volume that is water, by Boyle's law."""
        return 1 - (self.precharge_m + self.air_m) / (pressure_m + self.air_m)

    @property
    def volume_m3(self) -> float:
        """The drawdown Q / 4n, over the share of the vessel that it takes.

        A pump starts most often where the demand is half its flow, and then n times an hour.

        >>> round(Vessel(2.0, 30.0, 40.0, 10, 10.0, 0.0).volume_m3, 3)
        0.973
        """
        drawdown_m3 = self.flow_lps / 1000 * HOUR_S / (4 * self.starts_per_hour)
        return drawdown_m3 / (self.water_share(self.cut_out_m) - self.water_share(self.cut_in_m))

    def to_record(self) -> PressureVessel:
        return PressureVessel(**{name: getattr(self, name) for name in PressureVessel.model_fields})
