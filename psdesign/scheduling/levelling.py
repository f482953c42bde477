"""Comparing runs that leave different amounts of water behind."""

import numpy as np

from psdesign.jit import Floats
from psdesign.network.graph import reached
from psdesign.network.sites import ONE_WAY, usable_links
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.units import HOUR_S

_MIN_SUPPLIED = 0.5  # of the demand; a run that pumped less says too little about a whole day


def stored_m3(run: SimulatedRun) -> Floats:
    """The volume that each tank has gained by the end of the run; negative for a loss."""
    tanks = run.model.network.tank_data.values()
    return np.array(
        [
            np.diff(tank.volume_m3(levels[[0, -1]]))[0]
            for tank, levels in zip(tanks, run.level_m.T, strict=True)
        ]
    )


def levelled_cost(run: SimulatedRun) -> float | None:
    """The daily cost if the tanks had ended as they began; None where that cannot be told.

    Each pump's cost is scaled by the demand downstream of it, over the water that went there.
    """
    model, network = run.model, run.model.network
    times = np.arange(0, model.duration_s, HOUR_S)
    mean_demand_lps = np.mean([network.demand_lps(t) for t in times.tolist()], axis=0).clip(0)
    needed_m3 = mean_demand_lps * model.supply_m3 * model.days / max(mean_demand_lps.sum(), 1e-9)
    stored, usable = stored_m3(run), usable_links(network)
    edges, one_way = network.link_nodes[usable], np.isin(network.link_types[usable], ONE_WAY)
    correction = 0.0
    for name, cost in zip(model.tariffs, run.energy_costs, strict=True):
        outlet = (model.outlets or {}).get(name)
        outlet = network.link_nodes[network.link_index[name], 1] if outlet is None else outlet
        downstream = reached(len(needed_m3), edges, one_way, [outlet])
        needed, gained = needed_m3[downstream].sum(), stored[downstream[network.tanks]].sum()
        if needed + gained < _MIN_SUPPLIED * needed - 0.01:
            return None
        correction += cost * (needed / (needed + gained) - 1) if needed else 0.0
    return float(run.daily_cost + correction / model.days)


def starved_reservoirs(baseline: SimulatedRun, run: SimulatedRun) -> list[str]:
    """The reservoirs that `baseline` fills, and to which `run` sends over a tenth less water.

    `baseline` is the run under the model's own controls.
    """
    names = [baseline.model.network.node_ids[node] for node in baseline.model.network.reservoirs]
    baseline_m3, new_m3 = (
        r.hours @ r.trace.inflow_lps(names) * HOUR_S / 1000 for r in (baseline, run)
    )
    filled = baseline_m3 > max(0.01 * baseline.model.supply_m3, 1)
    return [names[i] for i in np.flatnonzero(filled & (new_m3 < 0.9 * baseline_m3))]
