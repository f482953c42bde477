"""A day of a run on levels, as the opening levels and first timetable of a day that repeats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from psdesign.design.tanks.scenario_models import ScenarioModel
from psdesign.jit import Flags, Floats
from psdesign.scheduling.model import ScheduleModel
from psdesign.simulation.recording import Recording
from psdesign.station.choices.options import Design, StationOptions
from psdesign.station.groups import PumpGroup
from psdesign.units import DAY_S, HOUR_S

_EDGE = 0.02  # of a tank's range; a day neither opens nor has to end nearer its top or bottom


@dataclass(frozen=True)
class SettledDay:
    opening_m: Floats  # each tank's level
    closing_m: Floats
    pumps_on: Floats  # [hour, duty pump]: the share of the hour for which it ran
    speeds: Floats  # likewise, its mean speed over the whole hour

    @classmethod
    def of(cls, model: ScheduleModel, steps: Recording) -> "SettledDay":
        """The day that ends most nearly as it began, among those that are the model's first."""
        capacities_m3 = [
            tank.capacity_m3 / tank.range_m for tank in model.network.tank_data.values()
        ]
        midnights = np.flatnonzero(steps.time_s % DAY_S == 0)
        gaps_m3 = np.abs(np.diff(steps.tank_head[midnights], axis=0)) @ capacities_m3
        is_first = steps.time_s[midnights[:-1]] // DAY_S % model.cycle_days == 0
        day = int(np.argmin(np.where(is_first, gaps_m3, np.inf)))
        first, last = midnights[day : day + 2]
        time_s = steps.time_s[first : last + 1] - steps.time_s[first]
        weights = (time_s[:-1] // HOUR_S == np.arange(24)[:, None]) * np.diff(time_s) / HOUR_S
        speeds = steps.speed[first:last]
        return cls(
            steps.tank_head[first], steps.tank_head[last], weights @ (speeds > 0), weights @ speeds
        )

    def hours(self, first: int, groups: Sequence[PumpGroup]) -> Floats:
        """Each hour's speeds of a station whose duty pumps begin at the column `first`.

        Parts of hours are carried over, so that the day keeps its pump-hours.
        """
        tables = [np.empty((24, 0))]
        for count in (count for group in groups for count in (group.fixed, group.variable)):
            alike, first = slice(first, first + count), first + count
            on_h = self.pumps_on[:, alike].sum(axis=1)
            running = np.diff(np.floor(on_h.cumsum() + 0.7), prepend=0)
            speed = np.where(on_h > 0, self.speeds[:, alike].sum(axis=1) / on_h.clip(1e-9), 1.0)
            tables.append((np.arange(count) < running[:, None]) * speed.round(10)[:, None])
        return np.hstack(tables)

    def opened(
        self, scenario: ScenarioModel, is_filled: Flags, shift: float, reserve_m: Floats | None
    ) -> ScenarioModel:
        """A scenario that opens at this day's levels, with the stations' tanks `shift` higher.

        Those tanks, marked in `is_filled`, must end no lower. Any other is regulated by kept pumps
        or valves, and need only end as it does on this day. No tank goes under `reserve_m`.
        """
        model, bands = scenario.model, scenario.model.bands
        lowest_m, highest_m, range_m = np.array(
            [(t.lowest_m, t.highest_m, t.range_m) for t in model.network.tank_data.values()]
        ).T
        low_m = (
            bands.low_m
            if reserve_m is None
            else np.where(np.isinf(bands.low_m), -np.inf, np.maximum(bands.low_m, reserve_m))
        )
        top_m = np.minimum(bands.high_m, highest_m) - _EDGE * range_m
        moved_m = (self.opening_m + shift * range_m).clip(
            np.maximum(low_m, lowest_m) + _EDGE * range_m, top_m
        )
        model = model.opening_at(np.where(is_filled & ~bands.may_fall, moved_m, self.opening_m))
        opening_m = model.bands.initial_m
        end_m = np.where(
            is_filled,
            opening_m,
            np.minimum(np.minimum(opening_m, self.closing_m) - _EDGE * range_m / 2, top_m),
        )
        given = {
            tank.id: tank.end_level for tank in model.study.keys.tank if tank.end_level is not None
        }
        given_m = [
            given.get(model.network.node_ids[node], -np.inf) for node in model.network.tank_data
        ]
        end_m = np.maximum(
            np.where(bands.may_fall, -np.inf, end_m), np.minimum(given_m, bands.end_m)
        )
        return replace(
            scenario, model=replace(model, bands=replace(model.bands, low_m=low_m, end_m=end_m))
        )


def hours_by_station(
    days: Sequence[SettledDay | None],
    scenarios: Sequence[ScenarioModel],
    options: StationOptions,
    design: Design,
) -> dict[int, list[Floats]]:
    """A first table for each station and scenario. In an emergency every pump runs."""
    tables: dict[int, list[Floats]] = {station: [] for station in range(len(design))}
    for day, scenario in zip(days, scenarios, strict=True):
        first, hours = 0, scenario.model.duration_s // HOUR_S
        for station, option in enumerate(design):
            groups = options.groups(option, scenario.stage)
            count = sum(group.duty for group in groups)
            tables[station].append(day.hours(first, groups) if day else np.ones((hours, count)))
            first += count
    return tables
