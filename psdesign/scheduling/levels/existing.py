"""Level controls for a network's own pumps, for `schedule` and to compare a design with."""

import math
import time
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from psdesign.audit.export_audit import Audit, UserModel
from psdesign.inputs.inp.text import Namer
from psdesign.jit import Floats
from psdesign.network.run_settings import add_tariffs
from psdesign.network.sites.layout import pump_groups
from psdesign.results.common import HeldLimit
from psdesign.results.controls import ScheduleControls, Switch
from psdesign.scheduling.easing import eased, held_limits
from psdesign.scheduling.existing_pumps import with_pumps_freed
from psdesign.scheduling.levelling import Leveller, levelled_cost
from psdesign.scheduling.levels.controls import (
    at_levels,
    banded_control,
    levels_within,
    switch_records,
)
from psdesign.scheduling.levels.settling import SETTLE_DAYS, settled
from psdesign.scheduling.levels.tanks import MAX_TANKS, delivery_zone, may_rest, switched_today_by
from psdesign.scheduling.model import ScheduleModel
from psdesign.scheduling.reducing import guide_for
from psdesign.scheduling.scoring import score
from psdesign.scheduling.search.budget import Budget
from psdesign.scheduling.search.problem import ControlProblem, Fitted, Scenario, Setup
from psdesign.scheduling.search.stage import Stage
from psdesign.scheduling.search.tuner import polish
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.scheduling.simulator import Simulator, with_controls
from psdesign.work import Work

CONTROLS_FILE = "schedule-controls.inp"
_NAME = "On levels"
_MIN_CANDIDATES = 12  # with effort for fewer runs than this, no controls are sought
_MIN_FULL_RUNS = 3  # nor with time for fewer than these on the full model
_FIRST_LEVELS = ((0.85, 0.97), (0.5, 0.8))


@dataclass(frozen=True)
class _OwnPumps(ControlProblem):
    """One long run, whose stations are the model's groups of pumps in parallel."""

    columns: list[slice]

    @property
    def weights(self) -> Floats:
        return np.ones(1)

    def fitted(self, setup: Setup, scenario: int) -> Fitted:
        return Fitted(self.scenarios[0].model, self.columns, [])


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
    today: ScheduleModel, names: list[str], user: UserModel, budget: Budget, work: Work,
    *, reduce: bool,
) -> OnLevels | None:  # fmt: skip
    """What `retuned` finds for a model of one day, if it passes the audit."""
    today = settled(today)
    add_tariffs(today.text, Namer(today.text), today.network, today.tariffs, 0, today.duration_s)
    if (found := retuned(today, names, budget, work, reduce=reduce)) is None:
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
    today: ScheduleModel, names: list[str], budget: Budget, work: Work, *, reduce: bool
) -> Retuned | None:
    """The cheapest level controls found for the pumps `names`; None if none keep the limits.

    `today` is a settled run under the model's own controls, which pumps that fill no tank keep.
    """
    stations = _switched_groups(today, names)
    if not stations or budget.is_late or budget.runs_left < _MIN_CANDIDATES * today.days:
        return None
    started, (steps, complete) = time.monotonic(), Simulator(today).run()
    budget.confirming_s = time.monotonic() - started
    if (budget.clock.seconds_left or math.inf) < _MIN_FULL_RUNS * budget.confirming_s:
        return None
    lowered = eased(today, steps, [], leniently=False) if complete else today
    if held := list(held_limits(_NAME, today, lowered)):
        steps, complete = Simulator(lowered).run()
    as_today = score(lowered, steps, Leveller(lowered), complete)
    model, _ = with_pumps_freed(lowered, [name for pumps in stations for name in pumps])
    model = replace(model, is_day=False)
    columns = [slice(*ends) for ends in pairwise(accumulate(map(len, stations), initial=0))]
    zones = np.full(model.network.junctions, -1)
    problem = _OwnPumps(
        [Scenario(_NAME, model, False)], [*stations.values()], zones, False, columns
    )
    guide = guide_for([today], work) if reduce else None
    stage = Stage(problem, [guide] if guide else [], budget, work)
    stage.searched.begin_with(_first_setups(model, stations, steps.tank_head))
    for share in (0.4, 1.0):  # the first confirmation corrects the reduced model
        with budget.share(share):
            polish(stage.searched, stage.searched.best)
            best = stage.confirm()
    if not best.is_confirmed:
        return None
    rows, metres = (
        best.setup.switches(problem.fitted(best.setup, 0), 0),
        today.network.units.size("length"),
    )
    return Retuned(
        SimulatedRun(with_controls(model, rows).cut_to(best.ends_s[0]), None, _NAME),
        best.cost,
        None if as_today.violation else as_today.daily_cost,
        [
            s
            for ids, each in zip(stations, rows, strict=True)
            for s in switch_records(ids[0], each, metres)
        ],
        held,
    )


def _switched_groups(model: ScheduleModel, names: list[str]) -> dict[tuple[str, ...], list[str]]:
    """Those of the pumps that a tank can switch, in parallel groups, with the tanks that may."""
    network, found = model.network, {}
    for group in pump_groups(network):
        zone = delivery_zone(network, group)
        tanks = [network.node_ids[tank] for tank in network.tank_data if zone[tank]]
        pumps = tuple(name for k in group.pumps if (name := network.link_ids[k]) in names)
        if pumps and tanks and may_rest(network, group):
            found[pumps] = [*dict.fromkeys(switched_today_by(network, group) + tanks)][:MAX_TANKS]
    return found


def _first_setups(
    model: ScheduleModel, stations: dict[tuple[str, ...], list[str]], today_m: Floats
) -> list[Setup]:
    """One pump leads, at the levels that its tank has today; or all do, at high or banded ones."""
    tank_ids = [model.network.node_ids[node] for node in model.network.tank_data]
    starts = []
    for pumps, tanks in stations.items():
        banded = banded_control(model, tanks[0], model.tariffs[pumps[0]], 0.5)
        as_today = at_levels(banded, *levels_within(banded, today_m[:, tank_ids.index(tanks[0])]))
        banded = banded._replace(bands=tuple(b._replace(lead=len(pumps)) for b in banded.bands))
        starts.append((as_today, banded, *(at_levels(banded, *each) for each in _FIRST_LEVELS)))
    return [Setup((0,) * len(stations), controls) for controls in zip(*starts, strict=True)]
