"""The objectives by which schedules can be compared, and their names."""

from typing import NamedTuple

from psdesign.errors import suggestion
from psdesign.units import Kind


class Objective(NamedTuple):
    """How one objective is named, shown and compared."""

    column: str  # in front.csv
    label: str
    unit: Kind | str = ""  # a kind of quantity, or else the unit itself
    maximised: bool = False
    negligible: float = 0.0  # for an objective that can reach zero: a value as good as zero


OBJECTIVES = {
    "cost": Objective("daily_cost", "Daily cost", "money"),
    "age": Objective("water_age_h", "Water age", "h"),
    "pressure": Objective("excess_pressure_m", "Excess pressure", "pressure", negligible=0.1),
    "quality_risk": Objective("quality_risk", "Quality risk", negligible=0.01),
    "pressure_deficit": Objective(
        "pressure_deficit_m", "Pressure deficit", "pressure", negligible=1.0
    ),
    "tank_deficit": Objective("tank_deficit_m", "Tank deficit", "length", negligible=0.1),
    "switches": Objective("switches", "Switches", negligible=1.0),
    "uniformity": Objective("pressure_uniformity", "Pressure uniformity"),
    "resilience": Objective("resilience", "Resilience", maximised=True),
}
AGEING = ("age", "quality_risk")  # the objectives that need water age to be simulated
_NAME_BY_ALIAS = {name: name for name in OBJECTIVES} | {
    objective.column: name for name, objective in OBJECTIVES.items()
}
_NAME_BY_ALIAS |= {
    "energy": "cost", "water_age": "age", "excess_pressure": "pressure", "risk": "quality_risk",
    "quality": "quality_risk", "deficit": "pressure_deficit", "todini": "resilience",
}  # fmt: skip


def objective_name(word: str) -> str:
    """The key in OBJECTIVES for a name, column or alias. Raises ValueError for any other.

    >>> objective_name("Quality-Risk"), objective_name("water_age_h")
    ('quality_risk', 'age')
    """
    key = word.strip().lower().replace("-", "_").replace(" ", "_")
    if key not in _NAME_BY_ALIAS:
        hint = suggestion(key, OBJECTIVES) or f" Use {', '.join(OBJECTIVES)}"
        raise ValueError(f"'{word}' is no objective.{hint}")
    return _NAME_BY_ALIAS[key]
