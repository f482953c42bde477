"""Which other pumps are worth a run at a station, and first controls for them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psdesign.design.tanks.levels import estimate
from psdesign.design.tanks.levels.estimate import FillingDuty, HourlyDuty
from psdesign.design.tanks.levels.observation import LIFT, NEEDED_LIFT, Observation
from psdesign.design.tanks.levels.problem import LevelProblem, StationControl
from psdesign.jit import Floats, Ints
from psdesign.scheduling.levels.controls import (
    Band,
    ClockControl,
    LevelControl,
    banded_control,
    tariff_bands,
    within_limits,
)
from psdesign.station.choices.mixes import UNMET
from psdesign.station.choices.options import NOT_BUILT, operating_limits
from psdesign.station.motor import min_suction_datum_m
from psdesign.units import DAY_S, HOUR_S

_CURVE_POINTS = 36
_USABLE_STORAGE = 0.7  # tanks seldom fill and empty together, and the controls keep off their ends
_SPARE_LIFT_M = 0.15  # aimed at above the least pressure, at a station with no tank
_SPARE_VOLUME = 1.01  # aimed at in a delivery, since the system curve is only estimated
_SPARE_SPEED = 0.005  # so that drives keep up with the demand, and the tank stops them


class RankedOptions(NamedTuple):
    """A station's options, the most promising first."""

    options: Ints
    costs: Floats  # a year, of the station alone
    capacity_lps: Floats  # infinite at a station with no tank


class StationEstimator:
    """Estimates one station's options, around what `seen` shows of each scenario."""

    def __init__(
        self, problem: LevelProblem, station: int, seen: Sequence[Observation | None],
        mean_lps: float | None = None, *, to_limit: bool = False,
    ) -> None:  # fmt: skip
        """`mean_lps` is what the station should pump on the first day, if not what it did.

        With `to_limit`, a station with no tank aims at the least pressure, and not at its old lift.
        """
        self._to_limit = to_limit
        self._problem, self._station, self._options = problem, station, problem.options
        first = next(filter(None, seen), None)
        self._seen = [observed or first for observed in seen]
        self._transfers = problem.transfers(station)
        self.fills_tank = bool(problem.tanks[station]) or self._transfers
        share_lps = problem.reach[station].share_lps * problem.scenarios[0].factor
        pumped_lps = first.mean_lps[station] if first else 0.0
        self.mean_lps = max(mean_lps or pumped_lps or share_lps, 0.01)
        if self._transfers:
            self.mean_lps = _SPARE_VOLUME * share_lps
        self._flow_factor = self.mean_lps / pumped_lps if pumped_lps else 1.0
        suction_m = first.suction_m[station] if first else np.inf
        self._npsh_m = suction_m - min_suction_datum_m(
            self._options.study, self._options.stations[station]
        )
        self._duties = self._filling_duties(seen) if self.fills_tank else {}

    def _filling_duties(self, seen: Sequence[Observation | None]) -> dict[int, FillingDuty]:
        """The duty in each scenario that settles, and in which the station is in service."""
        problem, station = self._problem, self._station
        envelope, first = problem.envelopes[station], problem.scenarios[0]
        flows, places = np.unique(envelope.typical_flow_lps, return_index=True)
        lifts = np.array(envelope.lift_m)[places]
        if len(flows) > 1 and not flows[0]:
            lifts[0] = lifts[1] - 1  # the last lift with no flow, and not the first
        top_lps = max(min(flows[-1], 10 * self.mean_lps), 1.5 * self.mean_lps)
        grid = np.append(0.0, np.geomspace(0.15 * self.mean_lps, top_lps, _CURVE_POINTS))
        network = first.model.network
        tanks = [network.tank_data[network.node_index[name]] for name in problem.tanks[station]]
        storage_m3 = _USABLE_STORAGE * sum(tank.capacity_m3 for tank in tanks) if tanks else np.inf
        spans = tariff_bands(first.connections[station].tariff)
        duties = {}
        for index, scenario in enumerate(problem.scenarios):
            if scenario.is_emergency or scenario.out_of_service == station:
                continue
            model, tariff = scenario.model, scenario.connections[station].tariff
            mean_lps = self.mean_lps * (scenario.daily_m3 / max(first.daily_m3, 1e-9) or 1.0)
            if scenario.out_of_service is not None and (observed := seen[index]):
                mean_lps = max(mean_lps, observed.mean_lps[station])
            shift_m = 0.0
            if (observed := self._seen[index]) and observed.running_lps[station]:
                usual_m = np.interp(observed.running_lps[station], flows, lifts)
                shift_m = observed.lift_m[station] - usual_m
            allowed = np.unique(grid.clip(max=model.meters[station].max_lps))
            ticks_s = np.arange(0, DAY_S, HOUR_S // 2)
            drawn = model.network.drawn_lps((ticks_s - model.clock_s) % DAY_S) + 1e-9
            inside = np.array(
                [[Band(a, b, 0, 0).covers(t) for t in ticks_s.tolist()] for a, b, _ in spans]
            )
            prices = inside @ tariff.means(0, HOUR_S // 2, len(ticks_s)) / inside.sum(axis=1)
            duties[index] = FillingDuty(
                flow_lps=allowed,
                lift_m=np.interp(allowed, flows, lifts) + shift_m,
                npsh_m=float(self._npsh_m),
                hours=inside.sum(axis=1) / 2,
                prices=prices,
                demand=inside @ drawn / drawn.sum() * 24 * mean_lps,
                storage=storage_m3 * 1000 / HOUR_S,
                min_capacity_lps=float(mean_lps),
                demand_charge=float(model.demand_charge),
                limits=operating_limits(self._options.study, everyday=scenario.days > 0),
                stage=scenario.stage,
            )
        return duties

    def ranking(self) -> RankedOptions:
        """Of the plain options, those with drives on all or none: the rest are seldom cheaper."""
        options = self._options
        is_likely = ((options.fixed == 0) != (options.variable == 0)) | ~options.is_plain
        is_likely &= self._problem.drives | (options.variable == 0)
        offered = np.flatnonzero(options.allowed[self._station] & is_likely)
        costs, capacity_lps = self.price(options.members[offered])
        costs += self._problem.options.yearly[self._station, offered]
        order = np.argsort(costs, kind="stable")[: int(np.isfinite(costs).sum())]
        return RankedOptions(offered[order], costs[order], capacity_lps[order])

    def price(self, members: Ints) -> tuple[Floats, Floats]:
        """The running cost of a year with each of these sets of pumps, and their greatest flow."""
        problem, curves = self._problem, self._options.curves
        costs, capacity_lps = np.zeros(len(members)), np.full(len(members), np.inf)
        if self.fills_tank:
            for index, duty in reversed(self._duties.items()):  # the first day's capacity is kept
                daily, capacity_lps = estimate.price_filling(duty, curves, members).T
                running = problem.weights[index] * np.nan_to_num(daily, posinf=0)
                costs = np.where(np.isinf(daily), np.inf, costs + running)
            return costs, capacity_lps
        max_duty = self._options.study.keys.pumps.max_duty
        for index, weight in enumerate(problem.weights):
            if problem.scenarios[index].out_of_service != self._station:
                hours = self._hourly_duties(index)
                daily, missed = estimate.price_hours(hours, curves, members, max_duty).T
                costs += weight * daily + UNMET * missed
        return costs, capacity_lps

    def _hourly_duties(self, index: int, extra_m: float = 0.0) -> HourlyDuty:
        """What a station with no tank must do in one scenario."""
        scenario, seen = self._problem.scenarios[index], self._seen[index]
        envelope = self._problem.envelopes[self._station]
        hourly = np.tile(
            [envelope.duty_flow_lps, envelope.duty_flow_lps, envelope.duty_lift_m], (24, 1)
        )
        if self._station in self._problem.deliveries:
            hourly = self._problem.deliveries[self._station].copy()
        elif seen and seen.mean_lps[self._station]:
            hourly = seen.hourly[self._station].copy()
            hourly[:, :LIFT] *= self._flow_factor
            if self._to_limit:
                hourly[:, LIFT] = hourly[:, NEEDED_LIFT]
        hourly[:, LIFT] += extra_m + (_SPARE_LIFT_M if self._to_limit else 0.0)
        prices = scenario.connections[self._station].tariff.means(0, HOUR_S, 24)
        limits = operating_limits(self._options.study, everyday=scenario.days > 0)
        return HourlyDuty(hourly, prices, float(self._npsh_m), limits, scenario.stage)

    def control(
        self, option: int, like: LevelControl | None = None, extra_m: float = 0.0
    ) -> StationControl:
        """First controls for an option: at the levels of `like`, or at levels that suit the tariff.

        A station with no tank aims at `extra_m` more lift than it seems to need.
        """
        if option == NOT_BUILT:
            return None
        options = self._options
        if self._transfers:
            scenarios = range(len(self._problem.scenarios))
            return tuple(self._delivering(option, index, extra_m) for index in scenarios)
        if not self.fills_tank:
            tables = []
            for index, scenario in enumerate(self._problem.scenarios):
                count = sum(group.duty for group in options.groups(option, scenario.stage))
                tables.append(speeds := np.empty((24, count)))
                pumps = options.pumps(option, scenario.stage)
                estimate.plan_hours(self._hourly_duties(index, extra_m), pumps, speeds)
            return tuple(ClockControl(tuple(map(tuple, table.tolist()))) for table in tables)
        control = like or self.banded_control(self._problem.tanks[self._station][0])
        plan = self._plan(option, 0, len(control.bands))
        bands = tuple(
            band._replace(speed=row[estimate.SPEED] + _SPARE_SPEED, lead=round(row[estimate.PUMPS]))
            for band, row in zip(control.bands, plan.tolist(), strict=True)
        )
        return self.limited(control._replace(bands=bands), option)

    def _plan(self, option: int, index: int, bands: int, extra_m: float = 0.0) -> Floats:
        """How to run in each tariff band of a scenario; flat out if the estimate finds no way."""
        plan, duty = np.tile([0.0, 0.0, 1.0, 1.0, 24.0], (bands, 1)), self._duties[index]
        duty = duty._replace(min_capacity_lps=0.0, lift_m=duty.lift_m + extra_m)
        estimate.plan_filling(duty, self._options.pumps(option, duty.stage), plan)
        return plan

    def _delivering(self, option: int, index: int, extra_m: float) -> ClockControl:
        """The whole hours that make a delivery, from the start of each tariff band."""
        scenario = self._problem.scenarios[index]
        groups = self._options.groups(option, scenario.stage)
        roles = [role for group in groups for role in group.roles if role != "standby"]
        has_drive = np.array([role == "variable speed" for role in roles], bool)
        turn = np.argsort(np.argsort(~has_drive[::-1], kind="stable"))[::-1]  # drives start first
        spans = tariff_bands(self._problem.scenarios[0].connections[self._station].tariff)
        plan = self._plan(option, index if index in self._duties else 0, len(spans), extra_m)
        speeds = np.zeros((24, len(roles)))
        for (from_s, until_s, _), row in zip(spans, plan, strict=True):
            hours = min(row[estimate.RUNNING_H], ((until_s - from_s) % DAY_S or DAY_S) / HOUR_S)
            running = (from_s // HOUR_S + np.arange(math.ceil(hours - 1e-6))) % 24
            speed = min(math.ceil(row[estimate.SPEED] * 1e3) / 1e3, 1.0)
            speeds[running] = np.where(has_drive, speed, 1.0) * (turn < row[estimate.PUMPS])
        return ClockControl(tuple(map(tuple, speeds.tolist())))

    def limited(self, control: LevelControl, option: int) -> LevelControl:
        return limited(self._problem, control, option)

    def banded_control(self, tank: str, low: float = 0.25) -> LevelControl:
        """First levels for this station's tariff."""
        scenario = self._problem.scenarios[0]
        return banded_control(scenario.model, tank, scenario.connections[self._station].tariff, low)


def limited(problem: LevelProblem, control: LevelControl, option: int) -> LevelControl:
    """The nearest control that an option's pumps can follow."""
    options = problem.options
    min_speed = options.study.keys.pumps.min_speed if options.variable[option] else 1.0
    return within_limits(control, int(options.fixed[option] + options.variable[option]), min_speed)
