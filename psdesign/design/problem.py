"""The design problem as the user posed it, which every search is given."""

from dataclasses import dataclass
from pathlib import Path

from psdesign.inputs.study.reader import Study
from psdesign.network.model import Network
from psdesign.network.sites import Layout
from psdesign.station.economics import levelising_factor
from psdesign.station.options import Design, StationOptions


@dataclass(frozen=True)
class DesignProblem:
    """A network, its station sites, the ways to equip each, and what is asked of the search."""

    study: Study
    network: Network
    layout: Layout
    options: StationOptions
    maps_folder: Path  # the cache of maps and envelopes
    user_design: Design | None = None  # pumps to evaluate, beside the optimum
    use_maps: bool = True
    with_sensitivity: bool = True


def energy_factor(study: Study) -> float:
    """From a year's energy cost at today's prices to its levelised cost over the lifetime."""
    economics = study.keys.economics
    return levelising_factor(
        economics.interest_rate, economics.energy_escalation, economics.lifetime_years
    )
