"""The design problem: the periods that differ, their prices and limits, and the pumps on offer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psdesign.inputs.study.keys import EconomicsKeys
from psdesign.jit import Floats, Ints
from psdesign.network.scenarios import Period, Scenario, when
from psdesign.network.tariffs import pump_tariff, station_tariff
from psdesign.simulation.direct_system import DirectSystem
from psdesign.simulation.setpoint import Setpoints
from psdesign.station.duty import OperatingLimits
from psdesign.station.economics import levelising_factor
from psdesign.station.motor import min_suction_datum_m
from psdesign.station.options import Design, StationOptions, operating_limits
from psdesign.units import HOUR_S


def less_by(cost: float, share: float) -> float:
    """A cost lowered by a share of its size. Negative prices can make a cost negative.

    >>> less_by(200.0, 0.25), less_by(-200.0, 0.25), less_by(200.0, -0.25)
    (150.0, -250.0, 250.0)
    """
    return cost * (1 - share if cost > 0 else 1 + share)


class PeriodTerms(NamedTuple):
    """A slot's costs a year, and its limits. Arrays are by station."""

    per_kw: Floats
    per_kept_kw: Floats  # by kept pump, for shaft power
    per_lps: Floats
    min_flow: Floats
    max_flow: Floats
    npsh_datum_m: Floats  # the margin included; -inf where the pump's level is not given
    rules: OperatingLimits


class OptionArrays(NamedTuple):
    """The options, as kernels take them."""

    curves: Floats
    model: Ints
    fixed: Ints
    variable: Ints
    option: Ints  # for [model, fixed, variable]
    yearly: Floats  # by station and option


@dataclass(frozen=True)
class RepresentativePeriod:
    """Periods that are alike in every way, and so take the same split."""

    state: int
    hours: float
    terms: PeriodTerms
    scenario: Scenario  # the first of them, to name it by
    period: Period


@dataclass(frozen=True)
class Solution:
    """A design with its operation, on solved hydraulics. Rows are slots."""

    design: Design
    shares: Floats
    points: Setpoints
    cost: float


class DirectProblem:
    def __init__(
        self,
        system: DirectSystem,
        options: StationOptions,
        scenarios: Sequence[Scenario],
        economics: EconomicsKeys,
        price_factor: float = 1.0,
    ) -> None:
        self.system, self.options = system, options
        self.scenarios, self.economics = tuple(scenarios), economics
        self.levelising = price_factor * levelising_factor(
            economics.interest_rate, economics.energy_escalation, economics.lifetime_years
        )
        self.arrays = OptionArrays(
            options.curves, options.model, options.fixed, options.variable, options.index,
            options.yearly_cost(economics),
        )  # fmt: skip
        self._numbers: dict[object, int] = {}
        self._firsts: list[tuple[Scenario, Period, bool]] = []
        self.rep_periods_of = [self._assign(scenario) for scenario in self.scenarios]
        hours = np.zeros(len(self._firsts))
        for scenario, numbers in zip(self.scenarios, self.rep_periods_of, strict=True):
            for period, number in zip(scenario.periods, numbers, strict=False):
                hours[number] += period.hours_per_year
        self.rep_periods = [
            self._rep_period(*first, h)
            for first, h in zip(self._firsts, hours.tolist(), strict=True)
        ]

    @property
    def stations(self) -> int:
        return len(self.options.stations)

    def capital_cost(self, design: Design) -> float:
        """What a design costs a year before any water is pumped."""
        return float(self.arrays.yearly[range(len(design)), design].sum())

    def when(self, rep_period: RepresentativePeriod) -> str:
        return when(
            self.system.network,
            rep_period.scenario,
            rep_period.period,
            named=len(self.scenarios) > 1,
        )

    def prices(self, scenario: Scenario, period: Period) -> tuple[list[float], list[float]]:
        """Today's price of a kWh at each station, and at each kept pump."""
        system = self.system
        study, network = system.study, system.network
        start_s = network.times.clock_start_s + period.start_s
        stations = [
            station_tariff(study, network, site, scenario.tariff) for site in system.layout.sites
        ]
        kept = [pump_tariff(study, network, k, scenario.tariff) for k in system.layout.kept_pumps]
        means = {t: t.mean(start_s, start_s + period.duration_s) for t in {*stations, *kept}}
        return [means[t] for t in stations], [means[t] for t in kept]

    def _assign(self, scenario: Scenario) -> list[int]:
        """The slot of each period, then that of the closing instant."""
        numbers = []
        for period in filter(None, (*scenario.periods, scenario.closing)):
            priced = period.hours_per_year > 0
            unpriced = period.state, scenario.out_of_service
            key = (unpriced, *map(tuple, self.prices(scenario, period))) if priced else unpriced
            if key not in self._numbers:
                self._numbers[key] = len(self._firsts)
                self._firsts.append((scenario, period, priced))
            # A split that serves a day serves a case in the same state too.
            self._numbers.setdefault(unpriced, self._numbers[key])
            numbers.append(self._numbers[key])
        return numbers

    def _rep_period(
        self, scenario: Scenario, period: Period, priced: bool, hours: float
    ) -> RepresentativePeriod:
        study = self.system.study
        pumps, stations = study.keys.pumps, [study.station(name) for name in self.options.stations]
        prices, kept_prices = self.prices(scenario, period)
        most = np.array([np.inf if s.max_flow is None else s.max_flow for s in stations])
        if scenario.out_of_service is not None:
            most[scenario.out_of_service] = 0.0
        terms = PeriodTerms(
            per_kw=hours * self.levelising * np.array(prices),
            per_kept_kw=hours * self.levelising * np.array(kept_prices) / pumps.motor_efficiency,
            per_lps=hours * HOUR_S / 1000 * np.array([s.water_cost for s in stations]),
            min_flow=np.array([station.min_flow for station in stations]),
            max_flow=most,
            npsh_datum_m=np.array([min_suction_datum_m(study, own.id) for own in stations]),
            rules=operating_limits(study, everyday=priced),
        )
        return RepresentativePeriod(period.state, hours, terms, scenario, period)
