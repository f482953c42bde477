"""The pumps of a design: their curves, their groups, and each station's choice."""

from typing import Any

from pydantic import model_validator

from psdesign.results.common import Record
from psdesign.results.duties import GroupDuties


class PumpPoint(Record):
    """A point of a maker's curve, at full speed."""

    flow_lps: float
    head_m: float
    efficiency: float | None
    npsh_m: float | None


class PumpInfo(Record):
    """A pump's curves. Where there are `points` it follows them, and h0 to f are a rough fit."""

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
    points: list[PumpPoint] = []
    is_trim: bool = False  # its points lie between those of two listed impellers
    has_npsh: bool | None = None  # None in the results of earlier releases
    npsh: tuple[float, float, float] | None = None  # required, n0 + n1·q + n2·q², with no points
    branch_dn: int | None = None
    loss_coefficient: float = 0.0  # the station's head loss, in velocity heads of the branch


def pump_title(
    model: str, speed_rpm: float | None, impeller: str | None, stages: int | None = None,
    kept: int = 0,
) -> str:  # fmt: skip
    """A model with whatever tells its curve from the model's others.

    >>> pump_title("6x4-8", 3560, "190 mm"), pump_title("V", None, None, 4)
    ('6x4-8 (3560 rpm, 190 mm)', 'V (4 stages)')
    """
    details = [
        f"{speed_rpm:g} rpm" if speed_rpm else "",
        impeller or "",
        f"{stages} stage{'s' if stages > 1 else ''}" if stages else "",
        "today's pump" if kept else "",
    ]
    return f"{model} ({', '.join(filter(None, details))})" if any(details) else model


class Group(Record):
    """Identical pumps in parallel."""

    model: str
    impeller: str | None  # in the catalog's words
    impeller_mm: float | None
    speed_rpm: float | None
    fixed_speed: int
    variable_speed: int
    standby: int
    pump_stages: int | None = None  # of a multistage pump
    kept: int = 0  # how many of them are there today
    pump: PumpInfo | None = None  # in the result's own stations, and not in their alternatives
    duties: GroupDuties | None = None  # likewise, if it ever runs

    @property
    def title(self) -> str:
        """The model, with its motor speed, impeller and stages where the catalog gives them."""
        return pump_title(self.model, self.speed_rpm, self.impeller, self.pump_stages, self.kept)

    @property
    def pumps(self) -> str:
        """Its duty pumps in words."""
        counts = {"fixed": self.fixed_speed, "variable": self.variable_speed}
        return " + ".join(f"{n} {kind}" for kind, n in counts.items() if n) + f" × {self.title}"


class Choice(Record):
    """The pumps of one station. The model is None where the site is not built."""

    id: str
    model: str | None
    fixed_speed: int
    variable_speed: int
    standby: int
    groups: list[Group] = []  # the largest first, which the fields above describe

    @classmethod
    def of(cls, name: str, groups: list[Group]) -> "Choice":
        if not groups:
            return cls(id=name, model=None, fixed_speed=0, variable_speed=0, standby=0)
        first = groups[0].model_dump(include={"model", "fixed_speed", "variable_speed", "standby"})
        return cls(id=name, groups=groups, **first)

    @model_validator(mode="before")
    @classmethod
    def _complete_groups(cls, fields: Any) -> Any:
        """An earlier release's result may lack the one group, or its pump."""
        if not isinstance(fields, dict) or not fields.get("model"):
            return fields
        first, *others = fields.get("groups") or [{}]
        if not isinstance(first, dict):
            return fields
        known = {name: fields.get(name) for name in ("model", "fixed_speed", "variable_speed")}
        known |= {"standby": fields.get("standby"), "pump": fields.get("pump")}
        first = dict.fromkeys(["impeller", "impeller_mm", "speed_rpm"]) | known | first
        return fields | {"groups": [first, *others]}

    @property
    def title(self) -> str:
        """That of the first group."""
        return self.groups[0].title if self.groups else ""

    @property
    def pumps(self) -> str:
        """The choice in words."""
        return ", and ".join(group.pumps for group in self.groups) or "not built"
