"""A model with leaks in one zone."""

from dataclasses import replace

import numpy as np

from psdesign.errors import InputError, some, suggestion
from psdesign.inputs.study.schedule_keys import LeakageKeys
from psdesign.jit import Floats, Ints
from psdesign.network.model import Network
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.tradeoffs.objectives import make_pressure_driven
from psdesign.units import DAY_S, HOUR_S, PRESSURE_UNITS

_LEAK_EXPONENT = 0.9  # as Carpitella et al. (2019) took it
_MIN_PRESSURE_M = 5  # in sizing a leak, so that a low pressure gives no huge coefficient


def zone_nodes(network: Network, leakage: LeakageKeys, place: str) -> Ints:
    """The consumers in a zone that is named by demand patterns, tags or junctions, or is `all`."""
    names: dict[str, list[int]] = {
        name: [n] for n, name in enumerate(network.node_ids[: network.junctions])
    }
    groups: dict[str, list[int]] = {"all": list(range(network.junctions))}
    for _, _, tokens in network.text.rows("TAGS"):
        if tokens[0].upper() == "NODE" and tokens[1] in names:
            groups.setdefault(tokens[2], []).append(network.node_index[tokens[1]])
    for node, pattern in zip(
        network.demands.node.tolist(), network.demands.pattern.tolist(), strict=True
    ):
        if pattern:
            groups.setdefault(network.pattern_ids[pattern - 1], []).append(node)
    names |= groups
    for word in leakage.zone:
        if word not in names:
            hint = suggestion(word, groups) or f" Give junction IDs, or one of {some(groups)}."
            raise InputError(f"{place}: '{word}' is no demand pattern, tag or junction.{hint}")
    nodes = np.unique([node for word in leakage.zone for node in names[word]])
    if not network.consumers[nodes].any():
        raise InputError(
            f"{place}: no junction of {some(leakage.zone)} has a demand. Name a zone that has."
        )
    return np.asarray(nodes[network.consumers[nodes]])


def leaking(
    model: ScheduleModel, nodes: Ints, level: float, pressure_m: Floats, service_m: Floats
) -> ScheduleModel:
    """A copy in which each of `nodes` leaks `level` times its mean demand at its `pressure_m`.

    The leaks are emitters, on top of any that the model has. Demand becomes pressure-driven, and is
    met in full at the service pressure, `service_m`.
    """
    network, text = model.network, model.text.copy()
    units, emitters = (
        network.units,
        {row.tokens[0]: float(row.tokens[1]) for row in text.drop("EMITTERS", lambda _: True)},
    )
    exponent = (
        float((text.option("OPTIONS", "EMIT", "EXPO") or ["0.5"])[0])
        if any(emitters.values())
        else _LEAK_EXPONENT
    )
    demand = np.mean([network.demand_lps(t) for t in range(0, DAY_S, HOUR_S)], axis=0)[nodes]
    # Whatever the model reports in, an emitter's pressure is in psi with US flows, and else in m.
    pressure = pressure_m[nodes].clip(_MIN_PRESSURE_M) * (
        units.specific_gravity / PRESSURE_UNITS["PSI"][1] if units.us else 1
    )
    for node, coefficient in zip(
        nodes, level * demand.clip(0) / units.size("flow") / pressure**exponent, strict=True
    ):
        emitters[network.node_ids[node]] = emitters.get(network.node_ids[node], 0.0) + coefficient
    for name, coefficient in emitters.items():
        text.add("EMITTERS", name, coefficient)
    text.set_option("OPTIONS", "Emitter Exponent", exponent)
    text.set_option("OPTIONS", "Backflow Allowed", "NO")
    make_pressure_driven(text, units, service_m)
    return replace(model, text=text)
