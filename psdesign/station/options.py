"""Every way to equip a station, with what it costs to build and to own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psdesign.errors import InputError, suggestion
from psdesign.inputs.catalog import Catalog
from psdesign.inputs.study import Study
from psdesign.inputs.study_keys import Economics
from psdesign.jit import Flags, Floats, Ints
from psdesign.station.bill import Item, drive_price, drives, without_drives
from psdesign.station.duty import Duty, Rules, Running, meet_duty
from psdesign.station.economics import annuity_factor
from psdesign.station.motor import motor_kw
from psdesign.station.pump import Curve

NOT_BUILT = 0


@dataclass(frozen=True)
class Options:
    """Option 0 is the site left unbuilt. The others are each model with each count of pumps."""

    study: Study
    catalog: Catalog
    stations: tuple[str, ...]
    curves: Floats  # a row for each model
    motor_kw: Floats
    model: Ints  # for each option
    fixed: Ints
    variable: Ints
    index: Ints  # the option for [model, fixed, variable]
    capex: Floats  # for each station and option
    allowed: Flags

    @property
    def installed_kw(self) -> Floats:
        """The motors of each option, standby included."""
        duty = self.fixed + self.variable
        return np.where(
            duty > 0, (duty + self.study.keys.pumps.standby) * self.motor_kw[self.model], 0
        )

    def yearly_cost(self, economics: Economics) -> Floats:
        """What each station's options cost a year before any water is pumped."""
        share = annuity_factor(economics.interest_rate, economics.lifetime_years)
        charge = economics.capacity_charge * self.installed_kw
        return (share + economics.maintenance) * self.capex + charge

    def curve(self, option: int) -> Curve:
        return Curve(*self.curves[self.model[option]])

    def meet(self, option: int, rules: Rules, duty: Duty) -> Running:
        """How an option's pumps best meet a duty."""
        return meet_duty(self.curve(option), rules, self.fixed[option], self.variable[option], duty)

    def models_of(self, design: Sequence[int]) -> tuple[int, ...]:
        """What makes designs distinct: the model at each site, or -1."""
        return tuple(int(self.model[option]) if option else -1 for option in design)

    def bill(self, station: int, option: int) -> list[Item]:
        if option == NOT_BUILT:
            return []
        keys, model = self.study.keys, self.catalog.models[self.model[option]]
        fixed, variable = int(self.fixed[option]), int(self.variable[option])
        items = without_drives(model, fixed + variable, keys.pumps.standby, keys.costs)
        price = drive_price(model, keys.costs, self.study.units.specific_gravity)
        items.insert(
            2, Item("Variable-speed drive", drives(variable, keys.pumps.standby), "", price)
        )
        items.append(Item("Site", 1, "", self.study.station(self.stations[station]).site_cost))
        return [item for item in items if item.cost or item.dn or item.name == "Pump"]


def pump_rules(study: Study, *, everyday: bool) -> Rules:
    """The preferred region, where it is required, holds on demand days and not in emergencies."""
    pumps = study.keys.pumps
    low, high = pumps.flow_range
    if everyday and pumps.require_preferred:
        low, high = max(low, pumps.preferred_range[0]), min(high, pumps.preferred_range[1])
    efficiencies = pumps.motor_efficiency, pumps.drive_efficiency
    return Rules(low, high, pumps.min_speed, *efficiencies, study.units.specific_gravity)


def station_options(study: Study, catalog: Catalog, stations: list[str]) -> Options:
    pumps, costs, gravity = study.keys.pumps, study.keys.costs, study.units.specific_gravity
    models, most = catalog.models, pumps.max_duty
    counts = [(duty - n, n) for duty in range(1, most + 1) for n in range(duty + 1)]
    rows = [(0, 0, 0)] + [(model, *count) for model in range(len(models)) for count in counts]
    model, fixed, variable = np.array(rows, np.int64).T.copy()
    index = np.zeros((len(models), most + 1, most + 1), np.int64)
    index[model, fixed, variable] = np.arange(len(rows))

    bare = np.array(
        [
            [0.0]
            + [
                sum(i.cost for i in without_drives(m, d, pumps.standby, costs))
                for d in range(1, most + 1)
            ]
            for m in models
        ]
    )
    each_drive = np.array([drive_price(m, costs, gravity) for m in models])
    number = np.array([drives(n, pumps.standby) for n in range(most + 1)])
    built = np.arange(len(rows)) != NOT_BUILT
    capex = bare[model, fixed + variable] + number[variable] * each_drive[model]
    sites = np.array([study.station(name).site_cost for name in stations])
    allowed = np.array([_allowed_models(study, catalog, name)[model] for name in stations])
    allowed[:, NOT_BUILT] = [not study.station(name).must_build for name in stations]
    return Options(
        study=study,
        catalog=catalog,
        stations=tuple(stations),
        curves=np.array([Curve.of(m) for m in models]),
        motor_kw=np.array([motor_kw(m, pumps, gravity) for m in models]),
        model=model,
        fixed=fixed,
        variable=variable,
        index=index,
        capex=capex + np.outer(sites, built),
        allowed=allowed,
    )


def _allowed_models(study: Study, catalog: Catalog, name: str) -> Flags:
    station, names = study.station(name), [model.name for model in catalog.models]
    for wanted in station.models or ():
        if wanted not in names:
            place = study.file.place("station", study.keys.station.index(station), "models")
            hint = suggestion(wanted, names) or " Use a name from its model column."
            raise InputError(f"{place}: '{wanted}' is not in {catalog.path.name}.{hint}")
    return np.isin(names, station.models or names)
