"""A pump's tariff: its own or its station's, the day's, the study's, the model's or the default."""

from collections.abc import Sequence

from psdesign.inputs.series import Tariff
from psdesign.inputs.study.reader import Study
from psdesign.network.model import Network
from psdesign.network.sites.layout import Site
from psdesign.units import DAY_S

DEFAULT_TARIFF = Tariff.even([0.15], DAY_S)


def _shared_tariff(
    study: Study, network: Network, pumps: Sequence[int], days: Tariff | None
) -> Tariff:
    old_pumps = next((network.pump_tariffs[k] for k in pumps if k in network.pump_tariffs), None)
    return days or study.keys.economics.tariff or old_pumps or network.tariff or DEFAULT_TARIFF


def pump_tariff(study: Study, network: Network, pump: int, days: Tariff | None) -> Tariff:
    """What a kept or scheduled pump pays. `days` is the demand day's tariff, if it has one."""
    return study.pump(network.link_ids[pump]).tariff or _shared_tariff(study, network, [pump], days)


def repriced_pumps(
    study: Study, network: Network, pumps: Sequence[int], days: Tariff | None
) -> dict[str, Tariff]:
    """The tariffs of those pumps that do not pay what the model says."""
    tariffs = {pump: pump_tariff(study, network, pump, days) for pump in pumps}
    return {network.link_ids[k]: t for k, t in tariffs.items() if t != network.pump_tariffs.get(k)}


def station_tariff(study: Study, network: Network, site: Site, days: Tariff | None) -> Tariff:
    """What a new station pays. `days` is the demand day's tariff, if it has one."""
    return study.station(site.id).tariff or _shared_tariff(study, network, site.pumps, days)
