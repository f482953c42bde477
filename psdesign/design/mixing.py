"""How many models a station may have, and what both searches say about it."""

from collections.abc import Sequence

from psdesign.errors import some
from psdesign.results.common import Notice
from psdesign.station.choices.options import Design, StationOptions
from psdesign.station.operation.running import MAX_GROUPS

NOTABLE_SAVING = 0.02  # of the annual cost
_IN_WORDS = {1: "one model", 2: "up to two models", 3: "up to three models"}


def models_in(options: StationOptions, design: Design | None) -> int:
    """The most groups that any station of a design has; at least 1."""
    return max([1, *(len(options.mix_of(option)) for option in design or ())])


def limits_to_try(options: StationOptions, users: Design | None) -> Sequence[int]:
    """The study's `max_models`; or else each limit in turn, for as long as nothing is feasible."""
    asked = options.study.keys.pumps.max_models
    return [asked] if asked else range(models_in(options, users), MAX_GROUPS + 1)


def offer(options: StationOptions, max_models: int) -> str:
    """A sentence on the pumps that the search chose from."""
    parts = []
    if step_mm := options.catalog.trim_step_mm:
        parts += ["the listed impellers", f"trims between them in steps of {step_mm} mm"]
    if any(model.owned for model in options.catalog.models):
        parts = [*(parts or ["the catalog's"]), "today's own"]
    pumps = some(parts or ["the catalog's"])
    return f"The pumps on offer were {pumps}, with {_IN_WORDS[max_models]} in a station."


def raised_notice(max_models: int) -> Notice:
    return Notice(
        "method",
        f"No design was found with {_IN_WORDS[max_models - 1]} in a station, so "
        f"{_IN_WORDS[max_models]} were allowed. Set max_models under [pumps] to fix the number.",
    )


def saving_notice(
    stations: Sequence[str], saving: float, annual_cost: float, max_models: int, basis: str
) -> list[Notice]:
    """Where one more model in a station would save much. `basis` qualifies the figure."""
    if saving <= NOTABLE_SAVING * abs(annual_cost):
        return []
    message = (
        f"A {'second' if max_models == 1 else 'third'} size of pump at {some(stations)} would "
        f"save {basis} {saving:z,.0f} a year, or {saving / abs(annual_cost):z.1%}. Set max_models "
        f"= {max_models + 1} under [pumps] to design that."
    )
    return [Notice("saving", message)]
