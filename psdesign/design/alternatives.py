"""Other designs, described by how they differ from the chosen one."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from psdesign.errors import some
from psdesign.results.design import Alternative
from psdesign.station.choices.options import NOT_BUILT, Design, StationOptions

_WITH_OTHER_PUMPS = 3  # alternatives of this kind; one of each other kind is listed


class Priced(Protocol):
    """A design and its annual cost."""

    @property
    def design(self) -> Design: ...

    @property
    def cost(self) -> float: ...


class _Difference(NamedTuple):
    """How one design differs from another in kind. With no field set, only its pumps differ."""

    no_drives: bool = False
    closed: tuple[str, ...] = ()
    opened: tuple[str, ...] = ()


def alternative(
    options: StationOptions, other: Priced, chosen: Priced, description: str = ""
) -> Alternative:
    """The record of `other`. Without a description, it says how that differs from `chosen`."""
    design = other.design
    return Alternative(
        description=description or _describe(options, design, chosen.design),
        annual_cost=other.cost,
        capex=options.capex[range(len(design)), design].sum(),
        extra_cost=other.cost - chosen.cost,
        stations=options.choices(design),
    )


def alternatives(options: StationOptions, ranked: Sequence[Priced]) -> list[Alternative]:
    """Of designs in order of cost, the cheapest that differ from the first in each way."""
    distinct: dict[object, Priced] = {}
    for other in ranked:
        has_drives = options.variable[list(other.design)].any()
        distinct.setdefault((options.models_of(other.design), has_drives), other)
    by_kind: dict[_Difference, list[Priced]] = {}
    for other in list(distinct.values())[1:]:
        by_kind.setdefault(_difference(options, other.design, ranked[0].design), []).append(other)
    listed = [
        alternative(options, other, ranked[0])
        for kind, others in by_kind.items()
        for other in others[: 1 if any(kind) else _WITH_OTHER_PUMPS]
    ]
    return sorted(listed, key=lambda record: record.annual_cost)


def _difference(options: StationOptions, design: Design, chosen: Design) -> _Difference:
    """How `design` differs from `chosen`: it has no drives, or else it closes or opens sites."""
    if options.variable[list(chosen)].any() and not options.variable[list(design)].any():
        return _Difference(no_drives=True)
    sites = list(zip(options.stations, design, chosen, strict=True))
    return _Difference(
        closed=tuple(name for name, new, old in sites if new == NOT_BUILT != old),
        opened=tuple(name for name, new, old in sites if old == NOT_BUILT != new),
    )


def _describe(options: StationOptions, design: Design, chosen: Design) -> str:
    """An alternative's label, such as 'No drives', from how it differs from `chosen`."""
    no_drives, closed, opened = _difference(options, design, chosen)
    if no_drives:
        return "No drives"
    if closed:
        return f"Without {some(closed)}" + (f", with {some(opened)}" if opened else "")
    if opened:
        return f"With {some(opened)}"
    sites = zip(options.stations, design, chosen, strict=True)
    return f"Other pumps at {some(name for name, new, old in sites if new != old)}"
