"""A day of a run on levels, as the opening levels and first timetable of a day that repeats."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from psdesign.jit import Flags, Floats
from psdesign.scheduling.model import ScheduledPump, ScheduleModel
from psdesign.scheduling.search.observation import Observation
from psdesign.simulation.recording import Recording
from psdesign.units import DAY_S, HOUR_S

_EDGE = 0.02  # of a tank's range; a day neither opens nor has to end nearer its top or bottom


class SettledDay(NamedTuple):
    """The day of a long run that ends most nearly as it began."""

    opening_m: Floats  # each tank's level
    closing_m: Floats
    pumps: list[str]
    pumps_on: Floats  # [hour, pump]: the share of the hour for which it ran
    speeds: Floats  # likewise, its mean speed over the whole hour

    @classmethod
    def of(cls, model: ScheduleModel, steps: Recording) -> "SettledDay":
        """Among the days that are the first of the model's cycle."""
        areas_m2 = [tank.capacity_m3 / tank.range_m for tank in model.network.tank_data.values()]
        midnights = np.flatnonzero(steps.time_s % DAY_S == 0)
        gaps_m3 = np.abs(np.diff(steps.tank_head[midnights], axis=0)) @ areas_m2
        is_first = steps.time_s[midnights[:-1]] // DAY_S % model.cycle_days == 0
        day = int(np.argmin(np.where(is_first, gaps_m3, np.inf)))
        first, last = midnights[day : day + 2]
        time_s = steps.time_s[first : last + 1] - steps.time_s[first]
        weights = (time_s[:-1] // HOUR_S == np.arange(24)[:, None]) * np.diff(time_s) / HOUR_S
        speeds, (opening_m, closing_m) = steps.speed[first:last], steps.tank_head[[first, last]]
        return cls(opening_m, closing_m, [*model.tariffs], weights @ (speeds > 0), weights @ speeds)

    def hours(self, pumps: Sequence[ScheduledPump]) -> Floats:
        """Their speeds in whole hours. Parts of hours are carried over, to keep the pump-hours."""
        table, groups = np.zeros((24, len(pumps))), np.array([pump.group for pump in pumps])
        for alike in (np.flatnonzero(groups == group).tolist() for group in np.unique(groups)):
            columns, first = [self.pumps.index(pumps[p].id) for p in alike], pumps[alike[0]]
            on_h = self.pumps_on[:, columns].sum(axis=1)
            running = np.diff(np.floor(on_h.cumsum() + 0.7), prepend=0)
            speed = self.speeds[:, columns].sum(axis=1) / on_h.clip(1e-9) / first.top_speed
            speed = np.where((on_h > 0) & first.variable, speed.round(4), 1.0)
            table[:, alike] = (np.arange(len(alike)) < running[:, None]) * speed[:, None]
        return table


@dataclass(frozen=True, eq=False)
class Opening:
    """The levels at which a timetable's scenarios open, and those that they must end at."""

    days: Mapping[int, SettledDay]  # by scenario; an emergency has none
    lowest_m: Floats  # on level controls. Emergencies open there, so no day may then go lower.
    has_emergency: bool
    is_filled: Flags  # for each tank, whether a station fills it
    shift: float = 0.0  # those tanks open higher than on the settled day by this share of them

    def room(self, model: ScheduleModel, seen: Observation | None) -> Floats:
        """By what share of their ranges the tanks that shift could all lie lower, and higher."""
        moves = self.is_filled & ~model.bands.may_fall
        if seen is None or not moves.any():
            return np.zeros(2)
        _, lowest_m, highest_m = np.array([t[:3] for t in model.network.tank_data.values()]).T
        below_m = seen.lowest_level_m - np.maximum(model.bands.low_m, lowest_m)
        above_m = np.minimum(model.bands.high_m, highest_m) - seen.highest_level_m
        return np.asarray(([below_m, above_m] / model.tank_ranges_m)[:, moves].min(axis=1).clip(0))

    def applied_to(self, model: ScheduleModel, scenario: int) -> ScheduleModel:
        """A tank that a station fills must end no lower than it opens.

        Any other is regulated by kept pumps or valves, and need only end as on the settled day.
        """
        if (day := self.days.get(scenario)) is None:
            return model.opening_at(self.lowest_m)
        bands, network = model.bands, model.network
        _, lowest_m, highest_m = np.array([tank[:3] for tank in network.tank_data.values()]).T
        edge_m, low_m = _EDGE * model.tank_ranges_m, bands.low_m
        if self.has_emergency:
            low_m = np.where(np.isinf(low_m), -np.inf, np.maximum(low_m, self.lowest_m))
        top_m = np.minimum(bands.high_m, highest_m) - edge_m
        moved_m = day.opening_m + self.shift * model.tank_ranges_m
        moved_m = moved_m.clip(np.maximum(low_m, lowest_m) + edge_m, top_m)
        model = model.opening_at(np.where(self.is_filled & ~bands.may_fall, moved_m, day.opening_m))
        opening_m = model.bands.initial_m
        regulated_m = np.minimum(np.minimum(opening_m, day.closing_m) - edge_m / 2, top_m)
        end_m = np.where(bands.may_fall, -np.inf, np.where(self.is_filled, opening_m, regulated_m))
        given = {t.id: t.end_level for t in model.study.keys.tank if t.end_level is not None}
        given_m = [given.get(network.node_ids[node], -np.inf) for node in network.tank_data]
        end_m = np.maximum(end_m, np.minimum(given_m, bands.end_m))
        return replace(model, bands=replace(model.bands, low_m=low_m, end_m=end_m))
