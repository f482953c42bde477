"""A pump's tariff: its station's, the day's, the study's, the network's, or the default."""

from collections.abc import Sequence

from psdesign.hydraulics.network import Network
from psdesign.hydraulics.sites import Site
from psdesign.inputs.series import Tariff
from psdesign.inputs.study import Study
from psdesign.units import DAY_S

DEFAULT_TARIFF = Tariff.even([0.15], DAY_S)


def pump_tariff(
    study: Study, network: Network, pumps: Sequence[int], days: Tariff | None
) -> Tariff:
    own = next((network.pump_tariffs[k] for k in pumps if k in network.pump_tariffs), None)
    return days or study.keys.economics.tariff or own or network.tariff or DEFAULT_TARIFF


def station_tariff(study: Study, network: Network, site: Site, days: Tariff | None) -> Tariff:
    return study.station(site.id).tariff or pump_tariff(study, network, site.pumps, days)
