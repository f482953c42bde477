"""The pressure that each junction must have, and may have."""

from dataclasses import dataclass

import numpy as np

from psdesign.errors import InputError, suggestion
from psdesign.inputs.study.reader import Study
from psdesign.jit import Floats
from psdesign.network.model import Network
from psdesign.network.sites.suction import min_suction_pressures_m


@dataclass(frozen=True)
class PressureLimits:
    """In metres, for each junction; infinite where there is no limit."""

    min_m: Floats
    max_m: Floats
    suction_m: Floats  # the least at a booster's inlet, in every day and case
    general_m: float
    listed: tuple[int, ...]  # the junctions with a least pressure of their own

    def in_case(self, general_m: float | None, hydrant: tuple[int, float] | None) -> Floats:
        """The least pressures under a case's own limit, which can lower any junction's."""
        min_m = self.min_m.copy()
        if general_m is not None:
            min_m[np.isfinite(min_m)] = general_m
            listed_m = self.min_m[list(self.listed)]
            min_m[list(self.listed)] = (
                np.minimum(listed_m, general_m) if general_m < self.general_m else listed_m
            )
        if hydrant:
            min_m[hydrant[0]] = hydrant[1]
        return min_m


def pressure_limits(network: Network, study: Study) -> PressureLimits:
    """The study's limits for each junction. Raises InputError for an unknown junction."""
    keys = study.keys
    named: dict[tuple[str | int, ...], list[str]] = {
        ("node_min_pressure",): list(keys.node_min_pressure),
        ("node_max_pressure",): list(keys.node_max_pressure),
        ("ignore_junctions",): list(keys.ignore_junctions),
    }
    named |= {("case", i, "junctions"): list(case.junctions) for i, case in enumerate(keys.case)}
    junctions = network.node_ids[: network.junctions]
    problems = [
        f"{study.file.place(*key)}: '{name}' is no junction of {network.text.path.name}."
        + (suggestion(name, junctions[:20_000]) or " Check its ID.")
        for key, names in named.items()
        for name in names
        if network.node_index.get(name, network.junctions) >= network.junctions
    ]
    if problems:
        raise InputError(*problems)

    consumers = network.consumers[: network.junctions]
    min_m = np.where(consumers, keys.min_pressure, -np.inf)
    max_m = np.where(consumers, keys.max_pressure or np.inf, np.inf)
    for limits, values in ((min_m, keys.node_min_pressure), (max_m, keys.node_max_pressure)):
        limits[[network.node_index[name] for name in values]] = list(values.values())
    ignored = [network.node_index[name] for name in keys.ignore_junctions]
    min_m[ignored], max_m[ignored] = -np.inf, np.inf
    if (crossed := np.flatnonzero(min_m >= max_m)).size:
        raise InputError(
            f"{study.file.path}: junction {junctions[crossed[0]]} has a least pressure that is not "
            "under its greatest. Change one of them."
        )
    listed = tuple(network.node_index[name] for name in keys.node_min_pressure)
    return PressureLimits(
        min_m, max_m, min_suction_pressures_m(network, study), keys.min_pressure, listed
    )
