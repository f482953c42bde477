"""Stations in series: the zones that feed boosters, whose heads are decisions.

A source that lifts above its own zone's need eases the boosters that draw from that zone, or spares
them. So after the stations' shares, a split has two more entries for each such zone. The first is
its *surplus*: 0 at the least head that holds its pressures, and 1 where its boosters' bypasses
serve. The second is 1 less that. Like a zone's shares the two add up to 1, so whatever maps,
refines or bounds the shares does the same for the heads.

A split of shares alone stands for the least heads.
"""

import numpy as np

from psdesign.jit import Ints
from psdesign.network.sites.layout import Layout

BYPASS_HEAD_M = 0.01  # over a booster at a surplus of 1, so that rounding leaves it no lift


def inlet_zones(layout: Layout) -> Ints:
    """For each station, the zone of other stations that it draws from; -1 where there is none."""
    zones = layout.node_zone[[site.inlets[0] for site in layout.sites]]
    return np.where(zones == layout.site_zone, -1, zones)


def feeding_zones(layout: Layout) -> Ints:
    """The zones that feed boosters, each after any that it feeds."""
    upstream, depth = inlet_zones(layout), np.zeros(layout.zones, np.int64)
    boosters = upstream >= 0
    for _ in range(layout.zones):
        np.maximum.at(depth, layout.site_zone[boosters], depth[upstream[boosters]] + 1)
    zones = np.unique(upstream[boosters])
    return zones[np.argsort(-depth[zones], kind="stable")]


def split_groups(layout: Layout) -> Ints:
    """A label for each entry of a split. The entries with one label add up to 1."""
    surpluses = layout.zones + np.arange(len(feeding_zones(layout)))
    return np.concatenate([layout.site_zone, surpluses.repeat(2)])
