"""Level controls for a network's own pumps, for `schedule` and to compare a design with."""

from dataclasses import replace
from typing import NamedTuple

from psdesign.audit.export_audit import Audit, UserModel
from psdesign.inputs.inp.text import Namer
from psdesign.network.run_settings import add_tariffs
from psdesign.network.sites.layout import pump_groups
from psdesign.results.common import HeldLimit
from psdesign.results.controls import ScheduleControls, Switch
from psdesign.scheduling.day import runs_in, runs_of_a_day
from psdesign.scheduling.existing_pumps import with_pumps_freed
from psdesign.scheduling.levelling import Leveller, levelled_cost
from psdesign.scheduling.levels.controls import (
    LevelControl,
    SwitchRow,
    at_levels,
    banded_control,
    switch_records,
    switches,
    usable_range_m,
    within_limits,
)
from psdesign.scheduling.levels.do_no_harm import eased, held_limits
from psdesign.scheduling.levels.scoring import Score, best_ending, score
from psdesign.scheduling.levels.settling import SETTLE_DAYS, endings_s, settled
from psdesign.scheduling.levels.simulator import LevelSimulator, with_controls
from psdesign.scheduling.levels.tanks import MAX_TANKS, delivery_zone, may_rest, switched_today_by
from psdesign.scheduling.levels.tuning import Move, PatternSearch, moved, moves_of
from psdesign.scheduling.model import ScheduledPump, ScheduleModel
from psdesign.scheduling.reducing import CONFIRMED_PLACES, SAMPLED_S, head_errors_m, reduction_for
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.work import Clock, Work

CONTROLS_FILE = "schedule-controls.inp"
_NAME = "On levels"
_MIN_CANDIDATES = 12  # with effort for fewer runs than this, no controls are sought
_FIRST_LEVELS = ((0.85, 0.97), (0.5, 0.8))

_Controls = tuple[LevelControl, ...]


class _Station(NamedTuple):
    """Scheduled pumps in parallel, and the tanks that may switch them."""

    name: str
    pumps: list[ScheduledPump]
    tanks: list[str]


class OnLevels(NamedTuple):
    record: ScheduleControls
    run: SimulatedRun
    audit: Audit


class Retuned(NamedTuple):
    """A long run on the best level controls found."""

    run: SimulatedRun
    planned_cost: float  # of a day
    own_controls_cost: float | None  # likewise, if the model's own keep the limits
    switches: list[Switch]
    held: list[HeldLimit]


def find_level_controls(
    today: ScheduleModel, names: list[str], user: UserModel, budget: float, clock: Clock,
    work: Work, *, reduce: bool,
) -> OnLevels | None:  # fmt: skip
    """What `retuned` finds for a model of one day, if it passes the audit."""
    today = settled(today)
    add_tariffs(today.text, Namer(today.text), today.network, today.tariffs, 0, today.duration_s)
    if (found := retuned(today, names, budget, clock, work, reduce=reduce)) is None:
        return None
    cost = levelled_cost(found.run)
    audit = found.run.full_audit(user, None).against_plan("Cost", found.planned_cost, cost or 0.0)
    if cost is None or audit.failures:
        return None
    record = ScheduleControls(
        file=CONTROLS_FILE,
        daily_cost=cost,
        own_controls_daily_cost=found.own_controls_cost,
        switches=found.switches,
        days=found.run.model.days,
        settling_days=SETTLE_DAYS,
        held=found.held,
    )
    return OnLevels(record, found.run, audit)


def retuned(
    today: ScheduleModel, names: list[str], budget: float, clock: Clock, work: Work, *, reduce: bool
) -> Retuned | None:
    """The cheapest level controls found for the pumps `names`; None if none keep the limits.

    `today` is a settled run under the model's own controls, which pumps that fill no tank keep.
    `budget` is in runs of the full model's day.
    """
    network = today.network
    tanks_of = {}
    for group in pump_groups(network):
        zone = delivery_zone(network, group)
        tanks = [network.node_ids[tank] for tank in network.tank_data if zone[tank]]
        pumps = tuple(name for k in group.pumps if (name := network.link_ids[k]) in names)
        if pumps and tanks and may_rest(network, group):
            tanks_of[pumps] = list(dict.fromkeys(switched_today_by(network, group) + tanks))[
                :MAX_TANKS
            ]
    if not tanks_of or budget < today.days:
        return None
    with LevelSimulator(today).running([]) as run:
        steps, complete = run.until(today.duration_s), run.alive
    model = eased(today, steps, [], leniently=False) if complete else today
    held = list(held_limits(_NAME, today, model))
    model, _ = with_pumps_freed(model, [name for pumps in tanks_of for name in pumps])
    stations = [
        _Station(pumps[0], [p for p in model.pumps if p.id in pumps], tanks)
        for pumps, tanks in tanks_of.items()
    ]
    model = replace(model, is_day=False)
    full = searched = _Tuner(model, stations, work)
    if reduce and (reduction := reduction_for(today, [today.cut_to(SAMPLED_S).text])):
        with LevelSimulator(today.reduced(reduction)).running([]) as run:
            errors_m = head_errors_m(run.until(today.duration_s)[-2:], steps[-2:])
        searched = _Tuner(model.reduced(reduction.corrected(*errors_m)), stations, work)
        if not model.study.keys.schedule.evaluations:  # those count on either model
            budget *= runs_in(searched.model, 1.0) / runs_in(model, 1.0)
    if budget < _MIN_CANDIDATES * today.days:
        return None
    if (found := full.first_holding(searched.run(budget, clock))) is None:
        return None
    rows, end_s, planned_cost = found
    as_today = score(
        replace(model, pumps=(), tariffs=today.tariffs), steps, full.leveller, complete
    )
    metres = network.units.size("length")
    return Retuned(
        SimulatedRun(with_controls(model, rows).cut_to(end_s), None, _NAME),
        planned_cost,
        None if as_today.violation else as_today.daily_cost,
        [
            s
            for station, each in zip(stations, rows, strict=True)
            for s in switch_records(station.name, each, metres)
        ],
        held,
    )


class _Tuner:
    """A pattern search over the stations' controls. Each is judged on the whole long run."""

    def __init__(self, model: ScheduleModel, stations: list[_Station], work: Work) -> None:
        self.model, self._stations, self._work = model, stations, work
        self.leveller, self._simulator = Leveller(model), LevelSimulator(model)
        self._scores: dict[_Controls, tuple[Score, int]] = {}  # with the end of the exported run
        self._effort = 0.0

    def run(self, budget: float, clock: Clock) -> list[_Controls]:
        """The controls found that keep the limits, the cheapest first."""
        model = self.model
        banded = [
            banded_control(model, s.tanks[0], model.tariffs[s.name], 0.5) for s in self._stations
        ]
        banded = [
            c._replace(bands=tuple(b._replace(lead=len(s.pumps)) for b in c.bands))
            for c, s in zip(banded, self._stations, strict=True)
        ]
        starts = [banded, *([at_levels(c, *levels) for c in banded] for levels in _FIRST_LEVELS)]
        best = self._best_of([tuple(map(self._limited, self._stations, start)) for start in starts])
        moves = [
            move
            for index, (station, control) in enumerate(zip(self._stations, best, strict=True))
            for move in moves_of(
                index,
                control,
                len(station.pumps),
                any(p.variable for p in station.pumps),
                len(station.tanks),
            )
        ]
        search = PatternSearch(moves)
        while self._effort < budget and not clock.expired and (offer := search.next_move()):
            (move, sizes), before = offer, best
            tried = self._moved(best, move, sizes)
            best = self._best_of([best, *tried])
            gained = best != before and move.kind != "tank"
            search.tell(move, sizes[tried.index(best)] if gained else None)
        holding = [
            controls for controls, (result, _) in self._scores.items() if not result.violation
        ]
        return sorted(holding, key=lambda controls: self._scores[controls][0].daily_cost)

    def first_holding(
        self, ranked: list[_Controls]
    ) -> tuple[list[list[SwitchRow]], int, float] | None:
        """The switches of the first that hold on this model, their run's length and its cost."""
        for controls in (ranked[place] for place in CONFIRMED_PLACES if place < len(ranked)):
            result, end_s = self._scores[self._best_of([controls])]
            if not result.violation:
                return self._switches(controls), end_s, result.daily_cost
        return None

    def _limited(self, station: _Station, control: LevelControl) -> LevelControl:
        has_drive = any(pump.variable for pump in station.pumps)
        return within_limits(
            control, len(station.pumps), self.model.study.keys.pumps.min_speed if has_drive else 1.0
        )

    def _moved(
        self, controls: _Controls, move: Move, sizes: tuple[float, float]
    ) -> list[_Controls]:
        station, control = self._stations[move.station], controls[move.station]
        if move.kind == "tank":
            others = (tank for tank in station.tanks if tank != control.tank)
            changed = [
                control._replace(tank=t, range_m=usable_range_m(self.model, t)) for t in others
            ]
        else:
            changed = [self._limited(station, moved(control, move, size)) for size in sizes]
        return [
            (*controls[: move.station], each, *controls[move.station + 1 :]) for each in changed
        ]

    def _switches(self, controls: _Controls) -> list[list[SwitchRow]]:
        metres = self.model.network.units.size("length")
        return [
            switches(c, station.pumps, metres)
            for c, station in zip(controls, self._stations, strict=True)
        ]

    def _best_of(self, candidates: list[_Controls]) -> _Controls:
        fresh = [controls for controls in dict.fromkeys(candidates) if controls not in self._scores]
        for controls, (result, end_s, solves) in zip(
            fresh, self._work.map(self._score, [(c,) for c in fresh]), strict=True
        ):
            self._scores[controls] = result, end_s
            self._effort += runs_of_a_day(self.model, solves)
        return min(candidates, key=lambda controls: self._scores[controls][0][:2])

    def _score(self, controls: _Controls) -> tuple[Score, int, int]:
        model = self.model
        with self._simulator.running(self._switches(controls)) as run:
            steps = run.until(model.duration_s)
        result, end_s = score(model, steps, self.leveller, run.alive), model.duration_s
        if not result.violation:
            end_s, result = best_ending(model, steps, self.leveller, endings_s(model.cycle_days))
        return result, end_s, run.solves
