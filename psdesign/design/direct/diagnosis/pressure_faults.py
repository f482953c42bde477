"""Which pressure limit a solved split breaks whatever the pumps are, and what would cure it."""

import json

import numpy as np

from psdesign.design.direct.diagnosis.available_flow import available_suction_share
from psdesign.design.direct.diagnosis.bottleneck import limiting_links
from psdesign.errors import named, some
from psdesign.jit import Floats, Ints
from psdesign.network.sites.booster_advice import booster_advice
from psdesign.simulation.direct_system import DirectSystem

_PRESSURE_TOLERANCE_M = 0.005  # root-finding may leave the critical junction this far short
# Leaving junctions out is advice for a few odd ones: no more than one, or this share of the
# consumers, and no more than this share of the demand.
_FEW_CONSUMERS, _LITTLE_DEMAND = 0.05, 0.2


def explain_pressures(
    system: DirectSystem, state: int, shares: Floats, heads_m: Floats, critical: Ints
) -> str:
    """Describe a split's worst violation: low suction, else low pressure, else high pressure.

    `heads_m` are every node's at the split's setpoint, and `critical` is each zone's critical
    junction.
    """
    columns, network = system.solver(state).columns, system.network
    deficit = (columns.min_head_m - heads_m)[: network.junctions]
    excess = (heads_m - columns.max_head_m)[: network.junctions]
    short = np.flatnonzero(
        deficit > np.where(columns.zone[: len(deficit)] < 0, 0.0, _PRESSURE_TOLERANCE_M)
    )
    min_suction_m = network.elevation_m[: network.junctions] + system.limits.suction_m
    if len(inlets := short[heads_m[short] < min_suction_m[short]]):
        return _explain_low_suction(
            system, state, shares, heads_m, int(inlets[deficit[inlets].argmax()])
        )
    if len(short):
        worst = int(short[deficit[short].argmax()])
        advice = advise_booster(system, state, heads_m) if columns.zone[worst] < 0 else ""
        return _explain_low_pressure(system, state, heads_m, short, worst, advice)
    node = int(excess.argmax())
    over = (
        f"{_show_pressure(system, heads_m, node)} on junction {network.node_ids[node]}, "
        f"over its limit of {_show_pressure(system, columns.max_head_m, node)}"
    )
    if columns.zone[node] < 0:
        return f"a reservoir alone puts {over}. Raise that limit, or add a PRV to the model."
    return (
        f"giving junction {network.node_ids[critical[columns.zone[node]]]} its pressure puts "
        f"{over}, at the best split. Raise that limit, or add a PRV or a booster to the model."
        + advise_booster(
            system, state, heads_m - excess[node] * (columns.zone == columns.zone[node])
        )
    )


def advise_booster(system: DirectSystem, state: int, heads_m: Floats) -> str:
    """Where a booster would serve those that these heads leave short: a sentence, or nothing."""
    junctions, columns = system.network.junctions, system.solver(state).columns
    ground_m = system.network.elevation_m[:junctions]
    pressure_m, min_m = heads_m[:junctions] - ground_m, columns.min_head_m[:junctions] - ground_m
    return "".join(f" {text}" for text in booster_advice(system.network, pressure_m[None], min_m))


def _show_pressure(system: DirectSystem, heads_m: Floats, node: int) -> str:
    return system.network.units.show(heads_m[node] - system.network.elevation_m[node], "pressure")


def _explain_low_suction(
    system: DirectSystem, state: int, shares: Floats, heads_m: Floats, node: int
) -> str:
    """Describe the low pressure at a booster's inlet `node`, and the flow its main can give."""
    network, layout, solver = system.network, system.layout, system.solver(state)
    show, limit_m = network.units.show, system.limits.suction_m[node]
    boosters = [s for s, site in enumerate(layout.sites) if node in site.inlets]
    kept = [network.link_ids[k] for k in layout.kept_pumps if network.link_nodes[k, 0] == node]
    name = some([layout.ids[s] for s in boosters] or kept)
    fault = (
        "draw a vacuum" if heads_m[node] < network.elevation_m[node] else "lack suction pressure"
    )
    message = (
        f"booster {name} would {fault}: its inlet, junction {network.node_ids[node]}, falls to "
        f"{_show_pressure(system, heads_m, node)}, under the limit of {show(limit_m, 'pressure')}."
    )
    if not boosters:
        return f"{message} Enlarge the main that feeds it, or list it as a station, to be replaced."
    (group,) = system.groups([state])
    (points,) = group.setpoints(solver.solve(shares[None])[0], shares[None])
    needed = points.flow_lps[0, boosters].sum()
    share = available_suction_share(solver, shares, boosters, node)
    if share is None:
        return (
            f"{message} It is under that limit even with the booster at rest. Move the booster to "
            "lower ground, or raise the head that feeds it."
        )
    return (
        f"{message} The main can give it {show(share * needed, 'flow')} at that hour, and "
        f"{show(needed, 'flow')} is needed. Enlarge the main, move the booster nearer its source "
        "or to lower ground, or add a tank to carry the peak."
    )


def _explain_low_pressure(
    system: DirectSystem, state: int, heads_m: Floats, short: Ints, node: int, advice: str
) -> str:
    """Say why no station can give the `short` junctions their pressure. `node` is the worst."""
    network, columns = system.network, system.solver(state).columns
    if columns.zone[node] < 0:
        why, cure = "is fed by gravity, before any station", "Enlarge the mains to it"
    elif links := limiting_links(system, state, heads_m, node):
        why, cure = f"lies where {links}", "Change that in the model"
    else:
        why, cure = "lies behind a valve that limits it", "Check the valves in the model"
    names = [network.node_ids[n] for n in short]
    message = (
        f"no station can bring {named('junction', names)} to pressure: {network.node_ids[node]} "
        f"{why}, and gets {_show_pressure(system, heads_m, node)} of the "
        f"{_show_pressure(system, columns.min_head_m, node)} required. {cure}"
    )
    if not _can_be_left_out(system, state, short):
        return f"{message}.{advice}"
    listed = json.dumps([*system.study.keys.ignore_junctions, *names], ensure_ascii=False)
    if advice:
        return f"{message}.{advice} Or leave it out, with: ignore_junctions = {listed}"
    return f"{message}, or put this line at the top of the study: ignore_junctions = {listed}"


def _can_be_left_out(system: DirectSystem, state: int, junctions: Ints) -> bool:
    """Whether a design that ignores these junctions would still do the job that was asked for."""
    network, conditions = system.network, system.library.states[state]
    hydrants = [scenario.fire.junction for scenario in system.scenarios if scenario.fire]
    demand = system.library.demand_lps(conditions).clip(0)
    return bool(
        conditions.fire is None
        and not np.isin(junctions, hydrants).any()
        and network.consumers[junctions].sum() <= max(1, _FEW_CONSUMERS * network.consumers.sum())
        and demand[junctions].sum() <= _LITTLE_DEMAND * demand.sum()
        and np.isfinite(system.limits.min_m[junctions]).all()  # else it would lift no limit
    )
