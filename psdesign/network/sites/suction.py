"""The least pressure at each booster's suction: never a vacuum, unless the study allows one."""

import numpy as np

from psdesign.engine.library import en
from psdesign.engine.project import Project
from psdesign.inputs.study.reader import Study
from psdesign.jit import Flags, Floats
from psdesign.network.model import Network
from psdesign.network.sites.layout import pump_groups
from psdesign.network.sites.pipe_boosters import booster_ends, named_pipes
from psdesign.units import DAY_S

_FEW_CONSUMERS = 0.05
_vacuums: dict[object, Flags] = {}  # of the last model only, since a job asks many times


def min_suction_pressures_m(network: Network, study: Study) -> Floats:
    """A least pressure for each junction, which is -inf but at the inlet of a booster.

    A booster that the study names as a station is held to its `min_suction_pressure`, or to 0.
    Any other is held to 0 unless it draws a vacuum in the user's own run, which no design causes.
    """
    limit_m = np.full(network.junctions, -np.inf)
    stations = {station.id: station for station in study.keys.station}
    for group in pump_groups(network):
        inlets = [node for node in group.inlets if node < network.junctions]
        if group.reservoirs or not inlets:
            continue
        names = [network.link_ids[pump] for pump in group.pumps]
        if station := next((stations[name] for name in names if name in stations), None):
            for pump, name in zip(group.pumps, names, strict=True):
                if (node := network.link_nodes[pump, 0]) in inlets:
                    asked_m = stations.get(name, station).min_suction_pressure or 0.0
                    limit_m[node] = max(limit_m[node], asked_m)
            continue
        for node in inlets:
            ignored = network.node_ids[node] in study.keys.ignore_junctions
            if not (ignored or _vacuum_today(network, study)[node]):
                limit_m[node] = max(limit_m[node], 0.0)
    for index, pipe in named_pipes(network, study).items():
        if (node := booster_ends(network, study, index, pipe)[0]) < network.junctions:
            asked_m = study.keys.station[index].min_suction_pressure or 0.0
            limit_m[node] = max(limit_m[node], asked_m)
    return limit_m


def excused_boosters(network: Network, study: Study) -> list[str]:
    """The pumps whose suction has no limit, as it is under zero in the user's own run."""
    limit_m = min_suction_pressures_m(network, study)
    return [
        network.link_ids[pump]
        for group in pump_groups(network)
        for pump in group.pumps
        if not group.reservoirs
        and (inlet := network.link_nodes[pump, 0]) < network.junctions
        and np.isinf(limit_m[inlet])
        and _vacuum_today(network, study)[inlet]
    ]


def _vacuum_today(network: Network, study: Study) -> Flags:
    """The junctions under zero pressure in the first day of the user's own run.

    Steps in which more than a few consumers have no pressure are left out: such a model is waiting
    for its stations, and says nothing of its boosters.
    """
    key = study.network.sha256, study.keys.tanks
    if (vacuum := _vacuums.get(key)) is None:
        text, junctions = study.network.text.without_drawing(), network.junctions
        vacuum, consumers = np.zeros(junctions, bool), network.consumers[:junctions]
        with Project(text.to_bytes(), text.encoding) as project:
            project.set_time(en.DURATION, DAY_S)
            for _ in project.steps():
                negative = project.nodes(en.PRESSURE)[:junctions] < 0
                if negative[consumers].sum() <= _FEW_CONSUMERS * consumers.sum():
                    vacuum |= negative
        _vacuums.clear()
        _vacuums[key] = vacuum
    return vacuum
