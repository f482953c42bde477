"""Refusing at once where the sources' own limits rule out the water that is asked for."""

import math

import numpy as np

from psdesign.design.problem import DesignProblem
from psdesign.errors import InfeasibleError, some
from psdesign.inputs.study.reader import Study
from psdesign.network.model import Network
from psdesign.network.scenarios import Scenarios
from psdesign.network.sites.deliveries import deliveries_of
from psdesign.network.sites.layout import Site
from psdesign.network.sites.wells import max_flow_lps, rest_level_m, yield_lps


def require_supply(problem: DesignProblem) -> None:
    """Raise InfeasibleError if wells, or stations with a delivery, cannot give a day's water.

    With no tank it is the peak that they must give. Other reservoirs could give any flow.
    """
    study, layout, network = problem.study, problem.layout, problem.network
    deliveries = deliveries_of(network, study)
    receiving = {network.node_index[each.id] for each in deliveries}
    has_limits = deliveries or any(site.specific_capacity for site in layout.sites)
    if not has_limits or network.driven or set(layout.other_reservoirs) - receiving:
        return
    library = Scenarios(network, layout, study)
    for scenario in library.of_study():
        if scenario.is_emergency and (network.tanks or deliveries):
            continue
        line, periods = library.timelines[scenario.timeline], scenario.periods
        demands_lps = [period.demand_lps for period in periods]
        needed_lps = float(np.average(demands_lps, weights=[p.duration_s for p in periods]))
        needed_lps = needed_lps if network.tanks else max(demands_lps)
        if deliveries:  # consumers could draw on those reservoirs, so only the deliveries are sure
            needed_lps = scenario.factor * max(each.mean_lps for each in deliveries)
        sources = [
            site
            for s, site in enumerate(line.layout.sites)
            if site.reservoirs and s != scenario.out_of_service
        ]
        given_lps = sum(max_flow_lps(study, line.network, site) for site in sources)
        if given_lps < needed_lps * (1 - 1e-6) and not (deliveries and network.has_inflows):
            show, largest = (
                study.units.show,
                max(deliveries, key=lambda d: d.volume_m3, default=None),
            )
            need = f"the demand is {show(needed_lps, 'flow')}"
            need += " on average" if network.tanks else " at the peak"
            if largest:
                volume = study.units.show_volume(scenario.factor * largest.volume_m3)
                need = f"{volume} a day to {largest.id} takes {show(needed_lps, 'flow')} all day"
            limits = " ".join(_limit_of(study, line.network, site) for site in sources)
            raise InfeasibleError(
                f"No design is feasible. In '{scenario.name}' {need}, and "
                f"{some(site.id for site in sources) or 'the other stations'} can give at most "
                f"{show(given_lps, 'flow')}. {limits} "
                f"{'Lower the volume' if largest else 'Lower the demand'}, ease those limits, or "
                "add a source.",
                "infeasible",
            )


def _limit_of(study: Study, network: Network, site: Site) -> str:
    """What limits one source's flow, with the cure, in a sentence."""
    show, keys, limit_lps = (
        study.units.show,
        study.station(site.id),
        yield_lps(study, network, site),
    )
    if limit_lps >= (math.inf if keys.max_flow is None else keys.max_flow):
        return f"{site.id} is held to its max_flow of {show(keys.max_flow or 0.0, 'flow')}."
    assert keys.pump_elevation is not None
    return (
        f"Well {site.id} yields {show(limit_lps, 'flow')} before its level falls from "
        f"{show(rest_level_m(network, site), 'length')} to within "
        f"{show(keys.min_submergence, 'length')} of the pump at "
        f"{show(keys.pump_elevation, 'length')}: a lower pump_elevation gives more."
    )
