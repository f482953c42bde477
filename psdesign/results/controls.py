"""Level controls that an operator can program, as a result gives them."""

from collections.abc import Sequence
from itertools import groupby
from typing import Literal

from psdesign.errors import some
from psdesign.results.common import HeldLimit, Record
from psdesign.units import DAY_S, clock

ON_LEVELS = ", on levels"  # after a scenario's name, where the design itself is on a timetable


class Switch(Record):
    """When one pump runs, in one part of the day. Levels are above the tank's floor."""

    station: str
    pump: str  # its ID in the exported model
    # A "full speed" row overrides the others' speeds from its start level up to its stop level.
    role: Literal["lead", "lag", "full speed", "clock"]
    from_s: int  # by the clock; it is the whole day if `until_s` is the same
    until_s: int
    speed: float
    tank: str | None = None  # None where the clock alone runs it
    start_level_m: float | None = None
    stop_level_m: float | None = None
    scenario: str | None = None  # None where it serves every day and case

    @property
    def hours(self) -> str:
        """The part of the day in words, with the scenario if it is for only one."""
        span = f"{clock(self.from_s)}–{clock(self.until_s or DAY_S)}"
        span = "all day" if self.from_s == self.until_s else span
        return f"{span} ({self.scenario})" if self.scenario else span


def operator_rows(switches: Sequence[Switch]) -> list[tuple[str, Switch]]:
    """The switches with those that differ only in their pump joined: the pumps, and the first."""
    rows = groupby(switches, lambda switch: switch.model_dump(exclude={"pump"}))
    return [(", ".join(s.pump for s in alike), alike[0]) for alike in (list(g) for _, g in rows)]


def changed_demand(change: float) -> str:
    """A relative change in words.

    >>> changed_demand(-0.1)
    '10% less demand'
    """
    return f"{abs(change):z.0%} {'more' if change > 0 else 'less'} demand"


class DemandCheck(Record):
    """The same controls on the demand days, with every consumer's demand moved."""

    change: float
    holds: bool
    annual_cost: float | None  # None where consumers went without water
    failures: list[str]


class Controls(Record):
    """A design on level controls, in settled operation. Costs and energy are levelled."""

    file: str
    annual_cost: float
    annual_shaft_kwh: float  # of every pump, the kept ones too
    switches: list[Switch]
    days: int  # that the file runs for
    settling_days: int  # the first of those, which do not count
    demand_checks: list[DemandCheck]

    def summary(self, currency: str) -> str:
        """How the controls fare at other demands, in sentences."""
        sentences = []
        for check in self.demand_checks:
            demand = f"With {changed_demand(check.change)}"
            if check.holds:
                sentences.append(
                    f"{demand} the same controls hold, at {check.annual_cost:z,.0f} {currency} a "
                    "year."
                )
            else:
                sentences.append(f"{demand} they do not hold: {'; '.join(check.failures[:2])}.")
        if any(check.change > 0 and not check.holds for check in self.demand_checks):
            sentences.append("To design for a heavier day, add a [[case]] with its factor.")
        return " ".join(sentences)


class ScheduleControls(Record):
    """A network's own pumps on level controls, in settled operation. Costs are levelled."""

    file: str
    daily_cost: float
    own_controls_daily_cost: float | None  # settled likewise; None where those break a limit
    switches: list[Switch]
    days: int  # that the file runs for
    settling_days: int  # the first of those, which do not count
    held: list[HeldLimit] = []

    def summary(self, currency: str) -> str:
        """What they cost, and the places that they do not mend, in sentences."""
        today = self.own_controls_daily_cost
        beside = "" if today is None else f", against {today:z,.2f} under the model's own controls"
        places = some(dict.fromkeys(limit.id for limit in self.held)) if self.held else ""
        flaws = places and f" They hold {places} only to about what the model's controls give."
        return (
            f"On level controls ({self.file}) the pumps cost {self.daily_cost:z,.2f} {currency} a "
            f"day once settled{beside}.{flaws}"
        )
