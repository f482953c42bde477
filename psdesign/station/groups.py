"""A pump group: identical pumps in parallel. A station is a list of groups."""

from typing import Literal, NamedTuple

from psdesign.pumps.model import PumpModel
from psdesign.results.design import Group

Role = Literal["fixed speed", "variable speed", "standby"]


class PumpGroup(NamedTuple):
    """Pumps of one model, counted by their role."""

    model: PumpModel
    fixed: int
    variable: int
    standby: int

    @property
    def duty(self) -> int:
        """The pumps that may run together."""
        return self.fixed + self.variable

    @property
    def installed(self) -> int:
        return self.duty + self.standby

    @property
    def bought(self) -> int:
        """The pumps that are not there today."""
        return max(self.installed - self.model.owned, 0)

    @property
    def drives(self) -> int:
        """Variable-speed drives. The standby pumps have them if any duty pump has."""
        return self.variable + self.standby if self.variable else 0

    @property
    def roles(self) -> list[Role]:
        """Each pump's role, in the order in which an exported model lists the pumps."""
        counts: dict[Role, int] = {
            "fixed speed": self.fixed,
            "variable speed": self.variable,
            "standby": self.standby,
        }
        return [role for role, count in counts.items() for _ in range(count)]

    def to_record(self) -> Group:
        """The group as a result stores it."""
        return Group(
            model=self.model.name,
            impeller=self.model.impeller,
            impeller_mm=self.model.impeller_mm,
            speed_rpm=self.model.speed_rpm,
            fixed_speed=self.fixed,
            variable_speed=self.variable,
            standby=self.standby,
            pump_stages=self.model.stages,
            kept=self.installed - self.bought,
        )
