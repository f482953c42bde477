"""A pump's tariff: its own or its station's, the day's, the study's, the model's or the default.

Each includes any price of carbon.
"""

from collections.abc import Sequence

from psdesign.inputs.series import Tariff
from psdesign.inputs.study.reader import Study
from psdesign.network.model import Network
from psdesign.network.sites.layout import Site
from psdesign.units import DAY_S

DEFAULT_TARIFF = Tariff.even([0.15], DAY_S)


def is_default(tariff: Tariff) -> bool:
    """Whether neither the study nor the model gave it."""
    return (tariff.quoted or tariff) is DEFAULT_TARIFF


def _tariff(study: Study, network: Network, pumps: Sequence[int], given: Tariff | None) -> Tariff:
    economics = study.keys.economics
    old_pumps = next((network.pump_tariffs[k] for k in pumps if k in network.pump_tariffs), None)
    quoted = given or economics.tariff or old_pumps or network.tariff or DEFAULT_TARIFF
    return quoted.plus(economics.carbon_price * economics.emission_factor / 1000)


def pump_tariff(study: Study, network: Network, pump: int, days: Tariff | None) -> Tariff:
    """What a kept or scheduled pump pays. `days` is the demand day's tariff, if it has one."""
    return _tariff(study, network, [pump], study.pump(network.link_ids[pump]).tariff or days)


def repriced_pumps(
    study: Study, network: Network, pumps: Sequence[int], days: Tariff | None
) -> dict[str, Tariff]:
    """The tariffs of those pumps that do not pay what the model says."""
    tariffs = {pump: pump_tariff(study, network, pump, days) for pump in pumps}
    return {network.link_ids[k]: t for k, t in tariffs.items() if t != network.pump_tariffs.get(k)}


def station_tariff(study: Study, network: Network, site: Site, days: Tariff | None) -> Tariff:
    """What a new station pays. `days` is the demand day's tariff, if it has one."""
    return _tariff(study, network, site.pumps, study.station(site.id).tariff or days)
