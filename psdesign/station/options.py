"""Every way to equip a station, with what it costs to build and to own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psdesign.errors import InputError, suggestion
from psdesign.inputs.catalog.reader import Catalog
from psdesign.inputs.study.keys import EconomicsKeys
from psdesign.inputs.study.reader import Study
from psdesign.jit import Flags, Floats, Ints
from psdesign.pumps.curve import PumpCurve
from psdesign.pumps.model import PumpModel, curve_table
from psdesign.results.design import Choice
from psdesign.station.bill import Item, bill_of_quantities, drive_price, items_without_drives
from psdesign.station.duty import Duty, OperatingLimits, OperatingPoint, meet_duty
from psdesign.station.economics import annuity_factor
from psdesign.station.groups import PumpGroup
from psdesign.station.motor import motor_kw

NOT_BUILT = 0

Design = tuple[int, ...]
"""An option for each station."""


@dataclass(frozen=True)
class StationOptions:
    """The options for every station, as arrays.

    Option 0 is the site left unbuilt. The others are each model with each count of pumps.
    """

    study: Study
    catalog: Catalog
    stations: tuple[str, ...]
    curves: Floats  # a row for each model
    motor_kw: Floats  # for each model
    model: Ints  # each option's model
    fixed: Ints  # each option's fixed-speed duty pumps
    variable: Ints  # each option's variable-speed duty pumps
    index: Ints  # the option for [model, fixed, variable]
    capex: Floats  # for each station and option
    allowed: Flags  # for each station and option

    @cached_property
    def shutoff_head_m(self) -> Floats:
        """Each model's shutoff head."""
        return np.array([model.shutoff_head_m for model in self.catalog.models])

    @cached_property
    def bep_flow_lps(self) -> Floats:
        """Each model's BEP flow."""
        return np.array([model.bep_flow_lps for model in self.catalog.models])

    def allowed_flows_lps(self, flow_range: Sequence[float]) -> Floats:
        """Each model's least and greatest flow at full speed, [2, model]."""
        ranges = np.array([model.allowed_range(flow_range) for model in self.catalog.models])
        return np.asarray(ranges.T * self.bep_flow_lps)

    @cached_property
    def _casings(self) -> list[int]:
        """For each model, the first that differs from it only in its impeller."""
        first: dict[object, int] = {}
        return [first.setdefault(model.casing, m) for m, model in enumerate(self.catalog.models)]

    @property
    def installed_kw(self) -> Floats:
        """Each option's total motor rating, standby included."""
        duty = self.fixed + self.variable
        return np.where(
            duty > 0, (duty + self.study.keys.pumps.standby) * self.motor_kw[self.model], 0
        )

    def yearly_cost(self, economics: EconomicsKeys) -> Floats:
        """What each station's options cost a year before any water is pumped."""
        share = annuity_factor(economics.interest_rate, economics.lifetime_years)
        charge = economics.capacity_charge * self.installed_kw
        return (share + economics.maintenance) * self.capex + charge

    def curve(self, option: int) -> PumpCurve:
        return self.catalog.models[self.model[option]].curve

    def groups(self, option: int) -> list[PumpGroup]:
        """The pumps of a station that takes this option; none where it is not built."""
        if option == NOT_BUILT:
            return []
        counts = int(self.fixed[option]), int(self.variable[option]), self.study.keys.pumps.standby
        return [PumpGroup(self.catalog.models[self.model[option]], *counts)]

    def pump_model(self, option: int) -> PumpModel | None:
        """The model of an option's first group."""
        return next((group.model for group in self.groups(option)), None)

    def choices(self, design: Sequence[int]) -> list[Choice]:
        """Each station's model and pump counts, as the result records them."""
        return [
            Choice(
                id=name,
                model=groups[0].model.name if groups else None,
                fixed_speed=sum(group.fixed for group in groups),
                variable_speed=sum(group.variable for group in groups),
                standby=sum(group.standby for group in groups),
                groups=[group.to_record() for group in groups],
            )
            for name, groups in zip(self.stations, map(self.groups, design), strict=True)
        ]

    def flows_at_heads(self, head_m: Floats) -> Floats:
        """One pump's flow at full speed, for each model (rows) and head (columns)."""
        return np.array([model.flow_at_head(head_m) for model in self.catalog.models])

    def meet(self, option: int, limits: OperatingLimits, duty: Duty) -> OperatingPoint:
        """How an option's pumps best meet a duty."""
        return meet_duty(
            self.curve(option), limits, self.fixed[option], self.variable[option], duty
        )

    def models_of(self, design: Sequence[int]) -> tuple[int, ...]:
        """What makes designs distinct: each site's model, whatever its impeller, or -1."""
        return tuple(self._casings[self.model[option]] if option else -1 for option in design)

    def bill(self, station: int, option: int) -> list[Item]:
        """The bill of quantities of one station that takes this option."""
        site_cost = self.study.station(self.stations[station]).site_cost
        costs, gravity = self.study.keys.costs, self.study.units.specific_gravity
        return bill_of_quantities(self.groups(option), site_cost, costs, gravity)


def operating_limits(study: Study, *, everyday: bool) -> OperatingLimits:
    """The study's limits on a running pump.

    A required preferred region holds only if `everyday`: on demand days and not in emergencies.
    """
    pumps = study.keys.pumps
    low, high = pumps.flow_range
    if everyday and pumps.require_preferred:
        low, high = max(low, pumps.preferred_range[0]), min(high, pumps.preferred_range[1])
    efficiencies = pumps.motor_efficiency, pumps.drive_efficiency
    return OperatingLimits(low, high, pumps.min_speed, *efficiencies, study.units.specific_gravity)


def station_options(study: Study, catalog: Catalog, stations: list[str]) -> StationOptions:
    """Every option for these stations, with its capital cost and whether it is allowed."""
    pumps, costs, gravity = study.keys.pumps, study.keys.costs, study.units.specific_gravity
    models, max_duty = catalog.models, pumps.max_duty
    counts = [(duty - n, n) for duty in range(1, max_duty + 1) for n in range(duty + 1)]
    rows = [(0, 0, 0)] + [(model, *count) for model in range(len(models)) for count in counts]
    model, fixed, variable = np.array(rows, np.int64).T.copy()
    index = np.zeros((len(models), max_duty + 1, max_duty + 1), np.int64)
    index[model, fixed, variable] = np.arange(len(rows))

    capex = np.zeros(len(rows))
    for m, pump in enumerate(models):
        each_drive = drive_price(pump, costs, gravity)
        for duty in range(1, max_duty + 1):
            items = items_without_drives([PumpGroup(pump, duty, 0, pumps.standby)], costs)
            without_drives = sum(item.cost for item in items)
            for n in range(duty + 1):
                drives = PumpGroup(pump, duty - n, n, pumps.standby).drives
                capex[index[m, duty - n, n]] = without_drives + drives * each_drive
    built = np.arange(len(rows)) != NOT_BUILT
    site_costs = np.array([study.station(name).site_cost for name in stations])
    allowed = np.array([_allowed_models(study, catalog, name)[model] for name in stations])
    allowed[:, NOT_BUILT] = [not study.station(name).must_build for name in stations]
    return StationOptions(
        study=study,
        catalog=catalog,
        stations=tuple(stations),
        curves=curve_table(models),
        motor_kw=np.array([motor_kw(m, pumps, gravity) for m in models]),
        model=model,
        fixed=fixed,
        variable=variable,
        index=index,
        capex=capex + np.outer(site_costs, built),
        allowed=allowed,
    )


def _allowed_models(study: Study, catalog: Catalog, name: str) -> Flags:
    """Whether the station `name` may use each of the catalogue's models."""
    station, names = study.station(name), [model.name for model in catalog.models]
    for wanted in station.models or ():
        if wanted not in names:
            place = study.file.place("station", study.keys.station.index(station), "models")
            hint = suggestion(wanted, names) or " Use a name from its model column."
            raise InputError(f"{place}: '{wanted}' is not in {catalog.path.name}.{hint}")
    return np.isin(names, station.models or names)
