"""Comparing runs that leave different amounts of water behind."""

from collections.abc import Sequence

import numpy as np

from psdesign.jit import Flags, Floats
from psdesign.network.graph import reached
from psdesign.network.sites.layout import ONE_WAY, usable_links
from psdesign.scheduling.model import ScheduleModel, daily_demand_m3
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.units import DAY_S, HOUR_S

_MIN_SUPPLIED = 0.5  # of the demand; a run that pumped less says too little about a whole day
_SLIGHT = 0.01  # of the demand; a zone that draws less does not make the whole cost unknown


class Leveller:
    """Scales a pump's cost to what it would be had the tanks ended as they began.

    The factor is what is drawn downstream of the pump, over the water that went there. That is the
    demand, or else `drawn_m3`: what each node gave out in a mean day of a run, with its emitter and
    its leaks, and less any inflow.
    """

    def __init__(self, model: ScheduleModel, drawn_m3: Floats | None = None) -> None:
        self._network = network = model.network
        times_s = range(0, max(model.cycle_days * DAY_S, model.duration_s - model.settle_s), HOUR_S)
        factors = np.mean([network.factors(time_s) for time_s in times_s], axis=0)
        demands = network.demands
        mean_lps = np.bincount(
            demands.node, demands.base_lps * factors[demands.pattern], len(network.node_ids)
        ).clip(0)
        self._daily_m3 = mean_lps * model.supply_m3 / max(mean_lps.sum(), 1e-9)
        days_m3 = np.array([daily_demand_m3(network, day) for day in range(model.cycle_days)])
        self._day_shares = days_m3 / days_m3.mean() if days_m3.any() else np.ones(1)
        self._drawn_m3 = drawn_m3
        self._downstream: dict[int, Flags] = {}

    def gained_m3(self, level_m: Floats) -> Floats:
        """What each tank gained, from its levels at each step; negative for a loss."""
        tanks = zip(self._network.tank_data.values(), level_m[[-1, 0]].T, strict=True)
        return np.array([np.subtract(*tank.volume_m3(ends_m)) for tank, ends_m in tanks])

    def factors(
        self, outlets: Sequence[int], gained_m3: Floats, from_s: int, until_s: int
    ) -> Floats:
        """The factor for water that enters the network at each of these nodes; NaN if unknown.

        Where the run covers only a part of the demand's cycle, it scales to the mean day too.
        """
        days = (until_s - from_s) / DAY_S
        covered = np.arange(from_s // DAY_S, max(until_s // DAY_S, from_s // DAY_S + 1))
        share = self._day_shares[covered % len(self._day_shares)].mean()
        factors = np.ones(len(outlets))
        for index, outlet in enumerate(outlets):
            fed = self._downstream_of(outlet)
            daily_m3 = self._daily_m3[fed].sum()
            drawn_m3 = daily_m3 * share if self._drawn_m3 is None else self._drawn_m3[fed].sum()
            needed_m3 = (drawn_m3 + daily_m3 * (1 - share)) * days
            delivered_m3 = drawn_m3 * days + gained_m3[fed[self._network.tanks]].sum()
            if (
                needed_m3 <= _SLIGHT * daily_m3 * days + 0.01
            ):  # inflows, or nothing, serve that zone
                continue
            if delivered_m3 < _MIN_SUPPLIED * needed_m3 - 0.01:
                is_slight = daily_m3 < _SLIGHT * self._daily_m3.sum()
                factors[index] = 1 / _MIN_SUPPLIED if is_slight else np.nan
            else:
                factors[index] = needed_m3 / delivered_m3
        return factors

    def _downstream_of(self, node: int) -> Flags:
        """The nodes that water from a node reaches, short of reservoirs."""
        if node not in self._downstream:
            network, usable = self._network, usable_links(self._network)
            usable = usable & ~np.isin(network.link_nodes, network.reservoirs).any(axis=1)
            one_way = np.isin(network.link_types[usable], ONE_WAY)
            fed = reached(len(network.node_ids), network.link_nodes[usable], one_way, [node])
            self._downstream[node] = fed
        return self._downstream[node]


def stored_m3(run: SimulatedRun) -> Floats:
    """The volume that each tank has gained by the end of the run; negative for a loss."""
    return Leveller(run.model).gained_m3(run.level_m)


def levelling_factors(run: SimulatedRun, outlets: Sequence[int]) -> Floats:
    """The Leveller's factors for a finished run, at these nodes."""
    model, network = run.model, run.model.network
    drawn_m3 = np.zeros(len(network.node_ids))
    if network.outflow_by_pressure or network.has_inflows:
        litres = run.trace.outflow_litres(network.node_ids[: network.junctions])
        drawn_m3[: network.junctions] = litres / 1000 / max(run.hours.sum() / 24, 1e-9)
    leveller = Leveller(model, drawn_m3 if drawn_m3.any() else None)
    return leveller.factors(
        outlets, leveller.gained_m3(run.level_m), model.settle_s, model.duration_s
    )


def levelled_cost(run: SimulatedRun) -> float | None:
    """The daily cost if the tanks had ended as they began; None where that cannot be told."""
    correction = run.energy_costs @ (levelling_factors(run, run.model.outlet_nodes()) - 1)
    return (
        None if np.isnan(correction) else float(run.daily_cost + correction / run.model.costed_days)
    )


def stored_prices(run: SimulatedRun) -> Floats:
    """What levelling adds to a run's cost for each m³ that it takes from each tank."""
    model, leveller = run.model, Leveller(run.model)
    drawn_m3 = -np.eye(len(run.tanks))
    factors = [leveller.factors(model.outlet_nodes(), m3, 0, model.duration_s) for m3 in drawn_m3]
    return np.asarray(np.nan_to_num(np.array(factors) - 1) @ run.energy_costs)


def starved_reservoirs(baseline: SimulatedRun, run: SimulatedRun) -> list[str]:
    """The reservoirs that `baseline`'s pumps fill, and to which `run` sends over a tenth less.

    `baseline` is the run under the model's own controls.
    """
    names = [baseline.model.network.node_ids[node] for node in baseline.model.network.reservoirs]
    baseline_m3, new_m3 = (
        r.hours @ r.trace.inflow_lps(names) * HOUR_S / 1000 / r.model.costed_days
        for r in (baseline, run)
    )
    filled = baseline_m3 > max(0.01 * baseline.model.supply_m3, 1)
    network, usable = baseline.model.network, usable_links(baseline.model.network)
    pumps = [
        pump
        for pump, kwh in zip(
            baseline.model.tariffs, baseline.hours @ baseline.power_kw, strict=True
        )
        if kwh > 0
    ]
    outlets = network.link_nodes[[network.link_index[pump] for pump in pumps], 1].tolist()
    one_way = np.isin(network.link_types[usable], ONE_WAY)
    filled &= reached(len(network.node_ids), network.link_nodes[usable], one_way, outlets)[
        network.reservoirs
    ]
    filled &= ~np.isin(names, [delivery.id for delivery in run.model.deliveries])
    return [names[i] for i in np.flatnonzero(filled & (new_m3 < 0.9 * baseline_m3))]
