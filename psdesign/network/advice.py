"""Notices about a network and its prices that are sound but may not be what the user meant."""

from collections.abc import Iterable, Iterator

import numpy as np

from psdesign.errors import some
from psdesign.inputs.prices import price_doubts
from psdesign.inputs.series import Tariff
from psdesign.inputs.study.reader import Study
from psdesign.network.model import Network
from psdesign.network.pressures import pressure_limits
from psdesign.network.sites.layout import Layout, ground_level_m
from psdesign.network.sites.suction import excused_boosters
from psdesign.results.common import Notice, notices_of

_IN_FULL = 0.995  # this share of a demand counts as all of it


def supply_warnings(study: Study, network: Network) -> Iterator[Notice]:
    """Boosters that draw a vacuum, and pressure-driven demand that goes short at the limit."""
    if excused := excused_boosters(network, study):
        yield Notice(
            "supply",
            f"Booster {some(excused)} draws a vacuum in the model as it stands, so its suction "
            "pressure is not checked. Check the elevation of its inlet, and the main that feeds "
            "it.",
        )
    if not (driven := network.driven):
        return
    limits = pressure_limits(network, study).min_m[network.consumers[: network.junctions]]
    min_m = float(limits[np.isfinite(limits)].min(initial=np.inf))
    if (share := driven.share(min_m)) < _IN_FULL:
        full, least = (study.units.show(p, "pressure") for p in (driven.full_m, min_m))
        yield Notice(
            "supply",
            f"The model's demand is pressure-driven, and is met in full only from {full}. At the "
            f"least pressure of {least} a consumer gets {share:z.0%} of it, and the costs are for "
            f"the water delivered. For full supply, set min_pressure to {full}.",
        )


def site_warnings(study: Study, network: Network, layout: Layout) -> Iterator[Notice]:
    """The supply notices, and sites that may be misunderstood: high reservoirs, and joined ones."""
    yield from supply_warnings(study, network)

    high = [
        site.id
        for site in layout.sites
        if site.reservoirs
        and not site.pumps
        and site.suction_level_m is None
        and network.elevation_m[site.reservoirs[0]]
        > ground_level_m(network, site) + study.keys.min_pressure
    ]
    if high:
        yield Notice(
            "site",
            f"The head of reservoir {some(high)} is already above the pressure required, so it "
            "seems to need little or no pumping. If that is the head which a station delivers, use "
            "--suction ground, or give suction_level in a study.",
        )
    for site in layout.sites:
        if len(site.reservoirs) > 1:
            names = some(network.node_ids[r] for r in site.reservoirs)
            yield Notice(
                "site", f"Reservoirs {names} feed the same pumps, and are one station, {site.id}."
            )


def tariff_warnings(study: Study, tariffs: Iterable[Tariff]) -> list[Notice]:
    """Prices that are far from the plausible, each told once."""
    currency = study.keys.economics.currency
    doubts = (
        doubt for tariff in dict.fromkeys(tariffs) for doubt in price_doubts(tariff, currency)
    )
    return notices_of("price", dict.fromkeys(doubts))


def efficiency_warnings(network: Network, pumps: Iterable[int]) -> Iterator[Notice]:
    """For those of the model's own pumps whose energy is priced."""
    if bare := [network.link_ids[k] for k in pumps if not network.pump_data[k].efficiencies]:
        yield Notice(
            "efficiency",
            f"With no efficiency curve for {some(bare, 4)}, energy is priced at the model's "
            f"global efficiency of {network.global_efficiency:z.0%}, at any flow and speed.",
        )
