"""Pumps with level controls as a candidate, and its evaluation on settled runs in EPANET."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psdesign.design.tanks.levels.observation import Observation, observe
from psdesign.design.tanks.problem import TankProblem
from psdesign.design.tanks.scenario_models import Fitted, ScenarioModel, fit
from psdesign.jit import Floats, Ints
from psdesign.scheduling.levelling import Leveller
from psdesign.scheduling.levels.controls import ClockControl, LevelControl, SwitchRow, switches
from psdesign.scheduling.levels.scoring import Score, best_ending, score
from psdesign.scheduling.levels.settling import JUDGED_DAYS, SETTLE_DAYS, endings_s
from psdesign.scheduling.levels.simulator import LevelSimulator
from psdesign.simulation.recording import Recording
from psdesign.station.choices.options import Design
from psdesign.units import DAY_S
from psdesign.work import Clock

StationControl = LevelControl | tuple[ClockControl, ...] | None
"""A station's level control, or its clock control for each scenario; None if it is not built."""

_GLANCE_S, _WEEK_S = (SETTLE_DAYS + 2) * DAY_S, (SETTLE_DAYS + JUDGED_DAYS) * DAY_S
_GLANCE_ERROR = 0.03  # the share by which two days may misjudge a cost
_KEPT_DESIGNS = 6  # whose models stay fitted


@dataclass(frozen=True)
class LevelProblem(TankProblem):
    """The design problem with tanks, for pumps that run on levels."""

    tanks: list[list[str]]  # those that each station fills, the likeliest to switch it first
    zones: Ints  # for each junction, the station with no tank that holds its pressure, or -1
    deliveries: dict[int, Floats]  # for each station that only feeds a reservoir, its hours today
    drives: bool = True  # whether options with any are offered

    @cached_property
    def in_turn(self) -> list[int]:
        """The stations in the order that a search takes them, which owes nothing to the study's.

        Those with no tank come first, since no other can mend their zones; then the smaller.
        """

        def place(station: int) -> tuple[bool, float, float]:
            sizes = self.reach[station].all_lps, self.envelopes[station].duty_lift_m
            return bool(self.tanks[station]), round(sizes[0], 2), -round(sizes[1], 1)

        return sorted(range(len(self.tanks)), key=place)

    def transfers(self, station: int) -> bool:
        """Whether a station's only work is a delivery, which it may pump at any hours."""
        reach = self.reach[station]
        return bool(reach.delivery_lps) and not self.tanks[station] and station not in self.zones

    def has_upper_limit(self, station: int) -> bool:
        """Whether a station's flow, or some pressure, could be too high at full speed."""
        model = self.scenarios[0].model
        return bool(np.isfinite(model.meters[station].max_lps) or np.isfinite(model.max_m).any())


class Setup(NamedTuple):
    """A design and its controls."""

    design: Design
    controls: tuple[StationControl, ...]

    def with_station(self, station: int, option: int, control: StationControl) -> "Setup":
        return Setup(
            (*self.design[:station], option, *self.design[station + 1 :]),
            (*self.controls[:station], control, *self.controls[station + 1 :]),
        )

    def switches(self, fitted: Fitted, scenario: int) -> list[list[SwitchRow]]:
        """Each station's switches in one scenario."""
        metres = fitted.model.network.units.size("length")
        rows: list[list[SwitchRow]] = []
        for control, columns in zip(self.controls, fitted.columns, strict=True):
            pumps = fitted.model.pumps[columns]
            if control is None or not pumps:
                rows.append([])
            elif isinstance(control, LevelControl):
                rows.append(switches(control, pumps, metres))
            else:
                rows.append(switches(control[scenario], pumps, metres))
        return rows


@dataclass
class LevelCandidate:
    """A setup and what its runs gave."""

    setup: Setup
    violation: float
    cost: float  # a year
    water_cost: float  # a part of that
    demand_charge: float  # another
    observations: list[Observation | None]  # by scenario; None for one that was not run
    solves: int
    judged: bool = False  # it ran for a week after settling, and through every case
    ends_s: list[int] = field(default_factory=list)  # of its exports, once it held for longer too
    daily_costs: dict[int, float] = field(default_factory=dict)  # likewise, by scenario
    steps: dict[int, Recording] = field(default_factory=dict)  # by scenario, if asked for

    @property
    def design(self) -> Design:
        return self.setup.design

    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost


class Bar(NamedTuple):
    """What a candidate must beat for its runs to be worth going on with."""

    violation: float = math.inf
    cost: float = math.inf
    confirm_under: float = math.inf  # a feasible one cheaper than this is run for longer
    clock: Clock | None = None  # once this expires, one that breaks a limit is run no further


class LevelEvaluator:
    """Runs setups. It is safe to call from several threads."""

    def __init__(self, problem: LevelProblem) -> None:
        self.problem = problem
        self._levellers = [Leveller(scenario.model) for scenario in problem.scenarios]
        self._settling = [i for i, s in enumerate(problem.scenarios) if not s.is_emergency]
        self._prepared: dict[Design, list[tuple[Fitted, LevelSimulator]]] = {}
        self._lock = threading.Lock()

    def _prepare(self, scenario: ScenarioModel, design: Design) -> tuple[Fitted, LevelSimulator]:
        fitted = fit(scenario, self.problem.options, design)
        ends = [node for c in scenario.connections for node in (c.ports.inlet, c.ports.outlet)]
        return fitted, LevelSimulator(fitted.model, ends, zones=self.problem.zones)

    def prepared(self, design: Design) -> list[tuple[Fitted, LevelSimulator]]:
        """The design in each scenario."""
        with self._lock:
            models = self._prepared.pop(design, None) or [
                self._prepare(scenario, design) for scenario in self.problem.scenarios
            ]
            self._prepared[design] = models
            if len(self._prepared) > _KEPT_DESIGNS:
                del self._prepared[next(iter(self._prepared))]
            return models

    def evaluate(self, setup: Setup, bar: Bar, *, keep_steps: bool = False) -> LevelCandidate:
        """Run a setup for two settled days, then a week, then longer; while it clears the bar."""
        with self._running(setup) as run_until:
            candidate = run_until(_GLANCE_S)
            dear = not bar.violation and candidate.cost > bar.cost + _GLANCE_ERROR * abs(bar.cost)
            is_late = bar.clock and bar.clock.expired and not keep_steps
            if candidate.violation <= (0 if is_late else bar.violation) and not dear:
                candidate = run_until(_WEEK_S)
                promising = candidate.rank() < bar[:2] or not candidate.violation
                if not candidate.violation and candidate.cost < bar.confirm_under:
                    candidate = run_until(None)
                    self._choose_endings(candidate)
                if promising:
                    self._run_emergencies(candidate)
        return candidate if keep_steps else replace(candidate, steps={})

    def evaluate_whole(self, setup: Setup) -> LevelCandidate:
        """Run a setup to the end of every scenario, whatever it breaks, and keep its steps."""
        with self._running(setup) as run_until:
            candidate = run_until(None)
        self._choose_endings(candidate)
        self._run_emergencies(candidate)
        return candidate

    @contextmanager
    def _running(self, setup: Setup) -> Iterator[Callable[[int | None], LevelCandidate]]:
        """A function that takes the settling runs on to a time, or their end, and judges them."""
        prepared = [self.prepared(setup.design)[index] for index in self._settling]
        with ExitStack() as stack:
            runs = [
                stack.enter_context(simulator.running(setup.switches(fitted, index)))
                for index, (fitted, simulator) in zip(self._settling, prepared, strict=True)
            ]

            def run_until(time_s: int | None) -> LevelCandidate:
                steps = [
                    run.until(time_s or f.model.duration_s)
                    for run, (f, _) in zip(runs, prepared, strict=True)
                ]
                alive = [run.alive for run in runs]
                solves = sum(run.solves for run in runs)
                return self._candidate(setup, [f for f, _ in prepared], steps, alive, solves)

            yield run_until

    def _candidate(
        self,
        setup: Setup,
        models: list[Fitted],
        steps: list[Recording],
        alive: list[bool],
        solves: int,
    ) -> LevelCandidate:
        observations: list[Observation | None] = [None] * len(self.problem.scenarios)
        scores = []
        for index, fitted, recorded, lived in zip(
            self._settling, models, steps, alive, strict=True
        ):
            scores.append(score(fitted.model, recorded, self._levellers[index], lived))
            if lived:
                observations[index] = observe(fitted, recorded, self._levellers[index])
        violation = sum(each.violation for each in scores)
        kept = dict(zip(self._settling, steps, strict=True))
        return LevelCandidate(
            setup, violation, *self._annual(setup, scores), observations, solves, steps=kept
        )

    def _annual(self, setup: Setup, scores: Sequence[Score]) -> tuple[float, float, float]:
        """The annual cost, and its parts for water and for the demand charge."""
        days = [
            (w, s) for w, s in zip(self.problem.weights[self._settling], scores, strict=True) if w
        ]
        running = sum(weight * each.daily_cost for weight, each in days)
        water = sum(weight * each.water_cost for weight, each in days)
        charge = sum(weight * each.demand_charge for weight, each in days)
        return (
            self.problem.options.capital_cost(setup.design) + float(running),
            float(water),
            float(charge),
        )

    def _choose_endings(self, candidate: LevelCandidate) -> None:
        """Price a candidate that held through the long runs on the runs that would be exported."""
        if candidate.violation:
            return
        candidate.ends_s = [scenario.model.duration_s for scenario in self.problem.scenarios]
        scores = []
        for index in self._settling:
            fitted, steps = self.prepared(candidate.design)[index][0], candidate.steps[index]
            ends_s = endings_s(fitted.model.cycle_days)
            candidate.ends_s[index], ending = best_ending(
                fitted.model, steps, self._levellers[index], ends_s
            )
            scores.append(ending)
            candidate.daily_costs[index] = ending.daily_cost
        candidate.cost, candidate.water_cost, candidate.demand_charge = self._annual(
            candidate.setup, scores
        )

    def _run_emergencies(self, candidate: LevelCandidate) -> None:
        candidate.judged = True
        for index, scenario in enumerate(self.problem.scenarios):
            if scenario.is_emergency and any(candidate.observations):
                fitted, simulator = self.prepared(candidate.design)[index]
                switches = candidate.setup.switches(fitted, index)
                with simulator.running(switches, self.lowest_levels_m(candidate)) as run:
                    steps = candidate.steps[index] = run.until(fitted.model.duration_s)
                leveller = self._levellers[index]
                candidate.violation += score(fitted.model, steps, leveller, run.alive).violation
                candidate.solves += run.solves
                if run.alive:
                    candidate.observations[index] = observe(fitted, steps, leveller)

    def at_lowest_levels(self, scenario: ScenarioModel, candidate: LevelCandidate) -> ScenarioModel:
        """An emergency that begins with each tank as low as the controls ever let it get."""
        return replace(scenario, model=scenario.model.opening_at(self.lowest_levels_m(candidate)))

    def lowest_levels_m(self, candidate: LevelCandidate) -> Floats:
        """Each tank's lowest settled level on any demand day."""
        seen = zip(candidate.observations, self.problem.scenarios, strict=True)
        days = [observed.lowest_level_m for observed, day in seen if observed and day.days]
        return np.min(days or [self.problem.scenarios[0].model.bands.initial_m], axis=0)
