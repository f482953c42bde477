"""The search for pumps: at each station in turn, race other pumps and other controls.

The estimate picks the pumps. Each gets a short tuning of its controls, the better half a longer
one, and so on. The longer a station keeps its pumps, the further afield it looks. What is tried
next never depends on how much effort is left, so a longer search begins as a shorter one does.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, zip_longest
from typing import cast

import numpy as np

from psdesign.design.tanks.problem import TankProblem
from psdesign.design.tanks.search.proposals import StationEstimator
from psdesign.design.tanks.settled_day import Opening
from psdesign.scheduling.day import runs_in, runs_of_a_day
from psdesign.scheduling.levels.controls import ClockControl, LevelControl, at_levels
from psdesign.scheduling.levels.moves import Move, moved
from psdesign.scheduling.search.pool import CandidatePool, Lineage, has_gained
from psdesign.scheduling.search.problem import Candidate, Setup
from psdesign.scheduling.search.tuner import polish, tune
from psdesign.station.choices.options import NOT_BUILT, Design
from psdesign.station.choices.purchases import one_later

# After so many passes with one option, others are raced that are estimated this much dearer.
_REACH = (0.004, 0.01, 0.02, 0.03, 0.05, 0.05, 0.08, 0.08)
_PROPOSALS = 4  # at a station in one pass
_MAX_RANKED = 1_000  # of the estimate's best options are looked at
_RUNG_MOVES = (2, 5, 10, 20)  # at each stage of a race
_RUNG_WITHIN = (0.25, 0.08, 0.03, 0.01)  # a share of the best cost, beyond which a racer drops out
_PASS_MOVES = 8  # for each station, on the best candidate
_ENLARGEMENT = 1.2  # of a station's capacity, where it must give more
_POLISH = 0.2  # of a round is for tuning the best
_RESTART_LEVELS = (0.2, 0.55, 0.85)  # the shares at which fresh controls keep a tank
_KEPT_ESTIMATORS, _RANKING_S = 32, 0.02  # about the time for one system curve
_RETIMED = 0.01  # of a tank's range: about the room that pumping at other hours can make


class PumpSearch:
    """Improves on the candidates of a pool. With `same_pumps`, only their controls and timing."""

    def __init__(self, pool: CandidatePool[TankProblem], *, same_pumps: bool = False) -> None:
        self._pool, self._same_pumps = pool, same_pumps
        self._raced, self._restarts = Counter[Design](), Counter[int]()  # the latter by station
        self._estimators: dict[object, StationEstimator] = {}
        self._shift = 1.0  # the share of the tanks' room by which a day's opening is next moved
        self._kinds: dict[int, object] = {}
        self._stayed: dict[int, tuple[int, int]] = {}  # each one's option, and for how many passes
        self._waiting: list[int] = []  # the stations that this pass has yet to take
        self._before: Candidate | None = None  # the best when it began
        self.idle_passes = self._passes = self._leaps = 0

    def run(self, runs: float) -> None:
        """Go on from where the search was, for about so many runs of a day."""
        pool, budget = self._pool, self._pool.budget
        with budget.part(runs):
            with budget.part((1 - _POLISH) * runs):
                while not budget.is_spent:
                    self._step()
            polish(pool, pool.best)
        if not self._same_pumps:
            pool.evaluate([pool.problem.without_idle_stations(pool.best)])

    def _step(self) -> None:
        """Take the next station. A pass ends with the moves that involve more than one."""
        pool, idle = self._pool, self.idle_passes
        if not self._waiting:
            self._waiting, self._before = list(pool.problem.in_turn), pool.best
            self._passes += 1
        station = self._waiting.pop(0)
        pool.spend(1)
        if idle >= len(_REACH):
            self._leap(station)
        else:
            option, stayed = self._stayed.get(station, (None, 0))
            stayed = stayed + 1 if option == pool.best.design[station] else 0
            self._stayed[station] = pool.best.design[station], stayed
            if not pool.best.violation:
                self._propose(station, stayed % len(_REACH))
            tune(pool, pool.lineage_of(pool.best), _PASS_MOVES * (1 + idle), station)
            if pool.best.violation:
                self._propose(station, stayed % len(_REACH))
            self._put_off(station)
        if not self._waiting:
            for giver in () if self._same_pumps else pool.problem.in_turn:
                self._hand_over(giver, 0.5 ** ((self._passes - 1) % 4))
            if pool.best.violation:  # the nearest miss may be a dead end, and the next not
                self._race_anew([each.setup for each in pool.ranked()[1 : 1 + _PROPOSALS]], None)
            self._shift_opening()
            assert self._before
            self.idle_passes = 0 if has_gained(self._before, pool.best) else idle + 1

    def setups_for(self, design: Design, around: Candidate) -> list[Setup]:
        """First controls for other pumps: at a candidate's levels, and with the tanks kept high."""
        setups = [around.setup, around.setup]
        for station, option in enumerate(design):
            if option != around.design[station]:
                estimator, like = self._estimator(around, station), _levels(around, station)
                likes = like, like and at_levels(like, 0.8, 0.95)
                setups = [
                    setup.with_station(station, option, estimator.control(option, each))
                    for setup, each in zip(setups, likes, strict=True)
                ]
        return setups

    def _estimator(
        self,
        around: Candidate,
        station: int,
        *,
        to_limit: bool = False,
        mean_lps: float | None = None,
    ) -> StationEstimator:
        """The same one as before, while the search stays with the same few candidates."""
        pool, model = self._pool, self._pool.problem.scenarios[0].model
        key = around.setup, station, to_limit, mean_lps, len(pool.problem.options.members)
        if key not in self._estimators:
            seen = around.observations
            estimator = StationEstimator(
                pool.problem, station, seen, around.setup, mean_lps=mean_lps, to_limit=to_limit
            )
            ranking_s = _RANKING_S * (10 if estimator.is_traced else 1)
            pool.spend(
                runs_of_a_day(model, estimator.solves) + runs_in(model, ranking_s), estimator.solves
            )
            self._estimators = dict(
                [*self._estimators.items(), (key, estimator)][-_KEPT_ESTIMATORS:]
            )
        return self._estimators[key]

    def _propose(self, station: int, stayed: int) -> None:
        """Race the options at a station that are estimated to be about as cheap as the best's."""
        pool, best = self._pool, self._pool.best
        present, like = best.design[station], _levels(best, station)
        if pool.budget.is_spent or (present == NOT_BUILT and self._same_pumps):
            return
        # Boosters downstream may need more head than the pressures do, so both aims are tried.
        estimator = self._estimator(best, station, to_limit=stayed % 2 == 0)
        if present == NOT_BUILT and not (best.violation or estimator.is_traced):
            return
        offered = [] if self._same_pumps else self._worth_racing(estimator, station, stayed)
        designs = {o: best.setup.with_station(station, o, None).design for o in offered}
        # The likeliest are raced again from time to time, since the best's controls have moved on.
        max_raced = 0 if best.violation else stayed // 3
        picked = [o for o, design in designs.items() if self._raced[design] <= max_raced]
        picked = self._unlike(picked, station)[: 2 if best.violation else _PROPOSALS]
        self._raced.update(designs[option] for option in picked)
        controls = [(option, estimator.control(option, like)) for option in picked]
        for option in (present, *offered[:1]) if present != NOT_BUILT else ():
            if pool.problem.on_timetable or (like and stayed):
                fresh = like and self._fresh_levels(estimator, station)
                controls.append((option, estimator.control(option, fresh)))
        self._race([best.setup.with_station(station, *each) for each in controls], station)

    def _worth_racing(self, estimator: StationEstimator, station: int, stayed: int) -> list[int]:
        """Other options, the likeliest first.

        If the best fails, it may give too little or too much. So larger ones take turns with any.
        """
        best, ranking = self._pool.best, estimator.ranking
        is_other = ranking.options != best.design[station]
        if best.violation:
            present_lps = ranking.capacity_lps[~is_other].max(initial=estimator.mean_lps)
            larger = ranking.options[
                is_other & (ranking.capacity_lps >= _ENLARGEMENT * present_lps)
            ]
            turns = zip_longest(larger.tolist(), ranking.options[is_other].tolist())
            return [option for option in dict.fromkeys(chain(*turns)) if option is not None]
        present_cost = ranking.costs[~is_other].min(initial=math.inf)
        if best.design[station] == NOT_BUILT:
            present_cost = estimator.price(self._pool.problem.options.members[:1])[0][0]
        is_near = ranking.costs < present_cost + _REACH[stayed] * abs(best.cost)
        return list(ranking.options[is_other & is_near].tolist())

    def _leap(self, station: int) -> None:
        """Race likely pumps at one station on random controls, and tune the winner in full."""
        pool, problem, self._leaps = self._pool, self._pool.problem, self._leaps + 1
        rng = np.random.default_rng((problem.options.study.keys.search.seed, self._leaps))
        ranked = pool.ranked()
        around = ranked[min(rng.geometric(0.6), len(ranked)) - 1]
        if around.design[station] == NOT_BUILT and not around.violation:
            return  # other stations hand work over to it
        estimator = self._estimator(around, station, to_limit=True)
        options = [] if self._same_pumps else estimator.ranking.options.tolist()
        options, tanks = (
            [around.design[station], *self._unlike(options, station)],
            problem.tanks[station],
        )
        setups = []
        for place in rng.geometric(1 / _PROPOSALS, _PROPOSALS).clip(max=len(options)):
            like = None
            if tanks:
                like = estimator.banded_control(rng.choice(tanks).item(), rng.uniform(0.1, 0.7))
            control = estimator.control(option := options[place - 1], like, rng.uniform(0, 3))
            if isinstance(control, LevelControl):
                move = Move(station, "joint", self._leaps * len(options) + int(place))
                control = estimator.limited(moved(control, move, rng.uniform(0, 3)), option)
            setups.append(around.setup.with_station(station, option, control))
        self._raced.update(setup.design for setup in setups)
        for racer in self._race(setups, station):
            if _merit(racer.current, pool.best) < _RUNG_WITHIN[1]:
                polish(pool, racer.current)

    def _kind(self, option: int) -> object:
        """What an option has in common with its other trims."""
        if option not in self._kinds:
            options = self._pool.problem.options
            counts = options.fixed[option], options.variable[option]
            self._kinds[option] = options.models_of([option]), *map(int, counts)
        return self._kinds[option]

    def _unlike(self, ranked: list[int], station: int) -> list[int]:
        """These options reordered, so that the trims of one pump do not crowd out other pumps.

        A pump goes further back each time that another of its trims was raced and lost.
        """
        kind, best = self._kind, self._pool.best.design[station]

        raced: dict[object, set[int]] = {}
        for option in {design[station] for design in self._raced}:
            raced.setdefault(kind(option), set()).add(option)
        raced[kind(best)], turns, places = set(), Counter[object](), []
        for option in ranked[:_MAX_RANKED]:
            places.append(turns[own := kind(option)] + len(raced.get(own, set()) - {option}))
            turns[own] += 1
        return [ranked[i] for i in sorted(range(len(places)), key=places.__getitem__)]

    def _fresh_levels(self, estimator: StationEstimator, station: int) -> LevelControl:
        """The next of the starts that owe nothing to the best: each tank, at several levels."""
        tanks = self._pool.problem.tanks[station]
        self._restarts[station] += 1
        turn, is_odd = divmod(self._restarts[station], 2)
        place, tank = divmod(turn + is_odd * len(tanks), len(tanks))
        return estimator.banded_control(tanks[tank], _RESTART_LEVELS[place % len(_RESTART_LEVELS)])

    def _race(self, setups: Sequence[Setup], station: int | None) -> list[Lineage]:
        """Successive halving: tune each a little, then the better half more. Returns any left."""
        pool, setups = self._pool, list(dict.fromkeys(setups))
        racers: list[Lineage] = []
        for first in range(0, len(setups), 2):
            if not pool.budget.is_late:
                batch = pool.evaluate(setups[first : first + 2], pool.best, slack=_RUNG_WITHIN[1])
                racers += map(pool.lineage_of, batch)
        for moves, within in zip(_RUNG_MOVES, _RUNG_WITHIN, strict=True):
            for racer in sorted(racers, key=lambda racer: _merit(racer.current, pool.best)):
                if _merit(racer.current, pool.best) < within:
                    tune(pool, racer, moves, station)
            racers.sort(key=lambda racer: _merit(racer.current, pool.best))
            del racers[(len(racers) + 1) // 2 :]
        return racers

    def _put_off(self, station: int) -> None:
        """With stages: race the best's own pumps, with one of them bought a stage later."""
        problem, best = self._pool.problem, self._pool.best
        if best.violation or not problem.options.study.keys.stage or self._pool.budget.is_spent:
            return
        later = problem.offer.add(one_later(problem.options, best.design[station]))
        control, setups = best.setup.controls[station], []
        estimator = self._estimator(best, station)
        for option in later:
            if control and not isinstance(control, LevelControl):
                fresh = estimator.control(option)
                assert fresh and not isinstance(fresh, LevelControl)
                kept = tuple(map(_if_alike, best.setup.clocks(station), fresh))
                setups.append(best.setup.with_station(station, option, kept))
            else:
                setups.append(best.setup.with_station(station, option, control))
        self._race_anew(setups, station)

    def _race_anew(self, setups: list[Setup], station: int | None) -> None:
        """Race the designs that are new; and the rest from time to time, as tunings grow longer."""
        setups = [each for each in setups if 2 ** self._raced[each.design] <= self._passes]
        self._raced.update(each.design for each in setups)
        self._race(setups, station)

    def _shift_opening(self) -> None:
        """Race a timetable's day from higher and lower levels, for as long as that promises.

        It goes as far as the tanks have room, and half as far where that would be cheaper but
        fails. Each is also tried with the likeliest pumps there, since the lift changes too.
        """
        pool, ways = self._pool, np.array([-1.0, 1.0])
        while isinstance(opening := pool.best.setup.opening, Opening) and not pool.budget.is_spent:
            before, setup = pool.best, pool.best.setup
            model = pool.evaluator.prepared(setup)[0].fitted.model
            steps = (
                self._shift * ways * (opening.room(model, before.observations.get(0)) + _RETIMED)
            )
            shifted = (replace(opening, shift=opening.shift + step) for step in steps if step)
            found = pool.evaluate([setup._replace(opening=each) for each in shifted])
            built = [s for s in pool.problem.in_turn if setup.design[s] and not self._same_pumps]
            others = [
                each.setup.with_station(station, option, estimator.control(option))
                for each in found
                for station in np.roll(built, -self._passes).tolist()[:1]
                if (estimator := self._estimator(each, station))
                for option in self._unlike(estimator.ranking.options.tolist(), station)[:2]
            ]
            racers = self._race([*(each.setup for each in found), *others], None)
            leader = min([racer.current for racer in racers] or [before], key=lambda c: c.cost)
            if not has_gained(before, pool.best):
                self._shift = self._shift / 2 if self._shift > 1 / 8 else 1.0
                if self._shift == 1 or not has_gained(before, replace(leader, violation=0.0)):
                    return
            ways *= ways * (cast(Opening, leader.setup.opening).shift - opening.shift) >= 0

    def _hand_over(self, giver: int, share: float) -> None:
        """Move a share of one station's work to each other source in turn; with 1, close it.

        On a timetable, any smaller share stands for its resting on demand days, as a reserve.
        """
        pool, problem, best = self._pool, self._pool.problem, self._pool.best
        seen, reach, closes = best.observations.get(0), problem.reach[giver], share == 1
        if seen is None or best.design[giver] == NOT_BUILT or best.violation or pool.budget.is_late:
            return
        moved_lps = seen.mean_lps[giver] * (1 if problem.on_timetable else share)
        kept_lps, may_close = (
            seen.mean_lps[giver] - moved_lps,
            problem.options.allowed[giver, NOT_BUILT],
        )
        is_needed = reach.alone_lps > kept_lps and not problem.envelopes[giver].by_gravity
        if is_needed or giver in problem.deliveries or (closes and not may_close):
            return
        given, around = best.setup.with_station(giver, NOT_BUILT, None), best
        if not closes and problem.on_timetable:
            hours = zip(best.setup.clocks(giver), problem.weights, strict=True)
            rest = tuple(
                ClockControl.of(np.array(each.speeds) * (not is_day)) for each, is_day in hours
            )
            given = best.setup.with_station(giver, best.design[giver], rest)
        elif not closes:
            given = self._equipped(best, best.setup, giver, kept_lps)
        setups = [given] if given.design != best.design else []
        if problem.on_timetable:
            (around,) = pool.evaluate([given])
        for taker, other in enumerate(problem.reach):
            meets = (other.tanks & reach.tanks).any() or not reach.tanks.any()
            if (
                taker not in (giver, *problem.deliveries)
                and meets
                and other.alone_lps < other.all_lps
            ):
                setups.append(
                    self._equipped(around, given, taker, seen.mean_lps[taker] + moved_lps)
                )
        self._race_anew(setups, None)

    def _equipped(self, around: Candidate, setup: Setup, station: int, mean_lps: float) -> Setup:
        """`setup` with likely pumps at a station, a little oversized for its new mean flow.

        Of the likeliest few, they are those that were raced least.
        """
        estimator = self._estimator(around, station, mean_lps=mean_lps)
        is_able = estimator.ranking.capacity_lps >= _ENLARGEMENT * mean_lps
        able = estimator.ranking.options[is_able][:_PROPOSALS].tolist()
        able.sort(key=lambda option: self._raced[setup.with_station(station, option, None).design])
        for option in able[:1]:
            control = estimator.control(option, _levels(around, station))
            return setup.with_station(station, option, control)
        return setup


def _if_alike(tuned: ClockControl, fresh: ClockControl) -> ClockControl:
    """A scenario's tuned hours, if it still has as many pumps."""
    return tuned if len(tuned.speeds[0]) == len(fresh.speeds[0]) else fresh


def _levels(candidate: Candidate, station: int) -> LevelControl | None:
    control = candidate.setup.controls[station]
    return control if isinstance(control, LevelControl) else None


def _merit(candidate: Candidate, best: Candidate) -> float:
    """How far a racer is behind the best, as a share. Tuning mends a violation, at some cost."""
    if best.violation:
        return 0.1 * (candidate.violation / best.violation - 1)
    behind = (candidate.cost - best.cost) / max(abs(best.cost), 1.0)
    return behind + 0.02 * math.log1p(candidate.violation)
