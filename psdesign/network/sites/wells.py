"""Wells: the level at rest, the depth of the pump, and the most that each can yield."""

import math

from psdesign.inputs.study.reader import Study
from psdesign.network.edits import floor_level_m
from psdesign.network.model import Network
from psdesign.network.sites.layout import Site


def rest_level_m(network: Network, site: Site) -> float:
    """The water level with no pumping; the lowest, where it follows a pattern."""
    if site.suction_level_m is not None:
        return site.suction_level_m
    aquifer = site.reservoirs[0]
    levels_m = network.elevation_m[aquifer] * network.patterns[network.head_patterns[aquifer]]
    return float(levels_m.min())


def yield_lps(study: Study, network: Network, site: Site) -> float:
    """The flow that leaves the pump just its submergence; infinite if that is not checked."""
    keys = study.station(site.id)
    if not site.specific_capacity or keys.pump_elevation is None:
        return math.inf
    drawdown_m = rest_level_m(network, site) - keys.pump_elevation - keys.min_submergence
    return site.specific_capacity * max(drawdown_m, 0.0)


def max_flow_lps(study: Study, network: Network, site: Site) -> float:
    """The most that any station may give: its `max_flow`, and a well's yield."""
    asked = study.station(site.id).max_flow
    return min(math.inf if asked is None else asked, yield_lps(study, network, site))


def pump_depth_m(study: Study, network: Network, site: Site) -> float | None:
    """From the wellhead down to the pump, or to the level at rest; None if the site is no well."""
    if not site.specific_capacity:
        return None
    level_m = study.station(site.id).pump_elevation
    level_m = rest_level_m(network, site) if level_m is None else level_m
    return max(floor_level_m(network, site) - level_m, 0.0)
