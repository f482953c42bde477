"""Other designs, described by how they differ from the chosen one."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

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


_Design = TypeVar("_Design", bound=Priced)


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
    """The records of the `distinct` ones."""
    return [alternative(options, other, ranked[0]) for other in distinct(options, ranked)]


def distinct(options: StationOptions, ranked: Sequence[_Design]) -> list[_Design]:
    """Of designs in order of cost, the cheapest that differ from the first in each way."""
    unlike: dict[object, _Design] = {}
    for other in ranked:
        has_drives = options.variable[list(other.design)].any()
        unlike.setdefault((options.models_of(other.design), has_drives), other)
    by_kind: dict[_Difference, list[_Design]] = {}
    for other in list(unlike.values())[1:]:
        by_kind.setdefault(_difference(options, other.design, ranked[0].design), []).append(other)
    listed = (others[: 1 if any(kind) else _WITH_OTHER_PUMPS] for kind, others in by_kind.items())
    return sorted((other for others in listed for other in others), key=lambda other: other.cost)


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
