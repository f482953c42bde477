"""Opening a source: the study, its network as EPANET reads it, and its station sites."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from psdesign.errors import some
from psdesign.hydraulics.brims import with_tanks_that_shut
from psdesign.hydraulics.closing import close_tanks
from psdesign.hydraulics.network import Network, read_network
from psdesign.hydraulics.screening import screen
from psdesign.hydraulics.sites import Layout
from psdesign.inputs.plain_forms import check_volume_curves
from psdesign.inputs.study import Study, load_study

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Source:
    study: Study
    network: Network


def open_source(source: PathLike, **overrides: Any) -> Source:
    study = load_study(Path(source), overrides)
    screen(study.network.original)
    if study.keys.tanks == "closed":
        warnings = (*study.network.warnings, *close_tanks(study.network.text))
        study = replace(study, network=replace(study.network, warnings=warnings))
    check_volume_curves(study.network.text)
    network = read_network(study.network.text, study.units)
    if text := with_tanks_that_shut(network):
        study = replace(study, network=replace(study.network, text=text))
        network = read_network(text, study.units)
    return Source(study, network)


def storage(network: Network, layout: Layout) -> str | None:
    """What, beside the stations, sets heads in the network; None where supply is direct."""
    if network.tanks:
        return f"it has tanks ({some(network.node_ids[tank] for tank in network.tanks)})"
    if (layout.site_zone < 0).any():
        others = [network.node_ids[r] for r in layout.other_reservoirs]
        if others:
            return f"it has reservoirs that are not stations ({some(others)})"
        sharing = (
            site.id for site, zone in zip(layout.sites, layout.site_zone, strict=True) if zone < 0
        )
        return f"a reservoir feeds the zone of {some(sharing)} by gravity too"
    return None
