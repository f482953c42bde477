"""The search on levels: in rounds, race other pumps and other controls at each station in turn.

The estimate picks the pumps. Each gets a short tuning of its controls, the better half a longer
one, and so on. A round that gains nothing makes the next look further afield.
Only the leaps, which use up a time limit, are random.
"""

import logging
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from psdesign.design.tanks.levels.pool import CandidatePool, Lineage, has_gained
from psdesign.design.tanks.levels.problem import LevelCandidate, Setup
from psdesign.design.tanks.levels.proposals import StationEstimator
from psdesign.scheduling.levels.controls import LevelControl, at_levels
from psdesign.scheduling.levels.tuning import Move, moved
from psdesign.station.choices.options import NOT_BUILT, Design

# After so many rounds with no gain, options are raced that are estimated this much dearer.
_REACH = (0.004, 0.01, 0.02, 0.03, 0.05, 0.05, 0.08, 0.08)
_PROPOSALS = 4  # at a station in one round
_MAX_RANKED = 1_000  # of the estimate's best options are looked at
_RUNG_MOVES = (2, 5, 10, 20)  # at each stage of a race
_RUNG_WITHIN = (0.25, 0.08, 0.03, 0.01)  # a share of the best cost, beyond which a racer drops out
_ROUND_MOVES = 8  # for each station, on the best candidate
_ENLARGEMENT = 1.2  # of a station's capacity, where it must give more
_POLISH = 0.15  # of the effort is kept for tuning the best
_RESTART_LEVELS = (0.2, 0.55, 0.85)  # the shares at which fresh controls keep a tank
_log = logging.getLogger(__name__)


class LevelSearch:
    """Improves on the candidates of a pool."""

    def __init__(self, pool: CandidatePool) -> None:
        self._pool, self._memory = pool, pool.memory
        self._raced, self._restarts = pool.memory.raced, pool.memory.restarts

    def run(self, until_share: float = 1.0, *, until_feasible: bool = False) -> None:
        """Go on until this share of the pool's effort is used.

        Once rounds stop gaining, a search that was given a time leaps elsewhere; any other ends.
        """
        pool, memory = self._pool, self._memory
        stations = pool.problem.in_turn
        limit = until_share * (1 if until_feasible else 1 - _POLISH)

        def going() -> bool:
            return pool.share_used < limit and not (until_feasible and pool.confirmed)

        while going() and (memory.idle_rounds < len(_REACH) or pool.is_timed):
            before, idle = pool.best, memory.idle_rounds
            if idle >= len(_REACH):
                self._leap(limit)
                memory.idle_rounds *= not has_gained(before, pool.best)
                continue
            for station in stations:
                if going() and not pool.best.violation:
                    self._propose(station, idle, limit)
                if going():
                    moves = pool.affordable(_ROUND_MOVES * (1 + idle))
                    pool.tune(pool.lineage_of(pool.best), moves, station, limit)
                if going() and pool.best.violation:
                    self._propose(station, idle, limit)
            for giver in stations if idle < 3 else ():
                if going():
                    self._hand_over(giver, 1.0 if idle == 0 else 0.5 / idle, limit)
            _log.debug("On levels: violation %.3g and cost %.0f after a round", *pool.best.rank())
            memory.idle_rounds = 0 if has_gained(before, pool.best) else idle + 1
        if not until_feasible:
            pool.polish(pool.lineage_of(pool.best), until_share)

    def adopt(self, design: Design, until_share: float = 1.0) -> None:
        """Find controls for pumps that were chosen elsewhere, starting from the best's."""
        pool = self._pool
        best = pool.best
        setups = [best.setup, best.setup]
        for station, option in enumerate(design):
            estimator, like = (
                StationEstimator(pool.problem, station, best.observations),
                _levels(best, station),
            )
            if option != best.design[station]:
                likes = like, like and at_levels(like, 0.8, 0.95)
                setups = [
                    s.with_station(station, option, estimator.control(option, each))
                    for s, each in zip(setups, likes, strict=True)
                ]
        pool.evaluate(setups)
        pool.polish(pool.lineage_of(pool.by_design[design]), until_share)

    def _propose(self, station: int, idle: int, limit: float) -> None:
        """Race the options at a station that are estimated to be about as cheap as the best's."""
        pool = self._pool
        best, like = pool.best, _levels(pool.best, station)
        if best.design[station] == NOT_BUILT and not best.violation:
            return
        # Boosters downstream may need more head than the pressures do, so both aims are tried.
        estimator = StationEstimator(
            pool.problem, station, best.observations, to_limit=idle % 2 == 0
        )
        ranking = estimator.ranking()
        pool.effort += 1
        is_present = ranking.options == best.design[station]
        if best.violation:
            present_lps = ranking.capacity_lps[is_present].max(initial=estimator.mean_lps)
            offered = ranking.options[ranking.capacity_lps >= _ENLARGEMENT * present_lps]
            if idle % 2 or not len(offered):  # the fault may be too much flow, or the wrong curve
                offered = ranking.options[~is_present]
        else:
            ceiling = ranking.costs[is_present].min(initial=math.inf) + _REACH[idle] * abs(
                best.cost
            )
            offered = ranking.options[(ranking.costs < ceiling) & ~is_present]
        designs = {
            option: best.setup.with_station(station, option, None).design
            for option in offered.tolist()
        }
        # The likeliest are raced again from time to time, since the best's levels have moved on.
        max_raced = 0 if best.violation else idle // 3
        picked = [o for o, design in designs.items() if self._raced[design] <= max_raced]
        picked = self._unlike(picked, station)[: 2 if best.violation else _PROPOSALS]
        self._raced.update(designs[option] for option in picked)
        setups = [best.setup.with_station(station, o, estimator.control(o, like)) for o in picked]
        if like and idle and best.design[station] != NOT_BUILT:
            for option in (best.design[station], *offered[:1].tolist()):
                fresh = self._fresh_levels(estimator, station)
                setups.append(
                    best.setup.with_station(station, option, estimator.control(option, fresh))
                )
        self._race(setups, station, limit)

    def _leap(self, limit: float) -> None:
        """Race likely pumps at one station on random controls, and tune the winner in full."""
        pool, memory = self._pool, self._memory
        memory.leaps, pool.effort = memory.leaps + 1, pool.effort + 1
        rng = np.random.default_rng((pool.problem.options.study.keys.search.seed, memory.leaps))
        ranked = pool.ranked()
        around = ranked[min(rng.geometric(0.6), len(ranked)) - 1]
        station = pool.problem.in_turn[memory.leaps % len(around.design)]
        estimator = StationEstimator(pool.problem, station, around.observations, to_limit=True)
        options = self._unlike(estimator.ranking().options.tolist(), station)
        options, tanks, setups = [around.design[station], *options], pool.problem.tanks[station], []
        for place in rng.geometric(1 / _PROPOSALS, _PROPOSALS).clip(max=len(options)):
            like = None
            if tanks:
                like = estimator.banded_control(
                    tanks[rng.integers(len(tanks))], rng.uniform(0.1, 0.7)
                )
            control = estimator.control(option := options[place - 1], like, rng.uniform(0, 3))
            if isinstance(control, LevelControl):
                move = Move(station, "joint", memory.leaps * len(options) + int(place))
                control = estimator.limited(moved(control, move, rng.uniform(0, 3)), option)
            setups.append(around.setup.with_station(station, option, control))
        self._raced.update(setup.design for setup in setups)
        for racer in self._race(setups, station, limit):
            if _merit(racer.current, pool.best) < _RUNG_WITHIN[1]:
                pool.tune(racer, math.inf, None, limit)

    def _unlike(self, ranked: list[int], station: int) -> list[int]:
        """These options, with trims of one pump taking turns with other pumps.

        A kind goes further back each time that another of its trims was raced and lost.
        """
        options, best = self._pool.problem.options, self._pool.best.design[station]

        def kind(option: int) -> object:
            return options.models_of([option]), options.fixed[option], options.variable[option]

        raced: dict[object, set[int]] = {}
        for design in self._raced:
            raced.setdefault(kind(design[station]), set()).add(design[station])
        raced[kind(best)], turns, places = set(), Counter[object](), []
        for option in ranked[:_MAX_RANKED]:
            places.append(turns[kind(option)] + len(raced.get(kind(option), set()) - {option}))
            turns[kind(option)] += 1
        return [ranked[i] for i in sorted(range(len(places)), key=places.__getitem__)]

    def _fresh_levels(self, estimator: StationEstimator, station: int) -> LevelControl:
        """The next of the starts that owe nothing to the best: each tank, at several levels."""
        tanks = self._pool.problem.tanks[station]
        self._restarts[station] += 1
        place, tank = divmod(
            self._restarts[station] // 2 + self._restarts[station] % 2 * len(tanks), len(tanks)
        )
        return estimator.banded_control(tanks[tank], _RESTART_LEVELS[place % len(_RESTART_LEVELS)])

    def _race(self, setups: Sequence[Setup], station: int | None, limit: float) -> list[Lineage]:
        """Successive halving: tune each a little, then the better half more. Returns any left."""
        pool = self._pool
        racers: list[Lineage] = []
        for first in range(0, len(setups), 2):
            if pool.share_used < limit:
                batch = pool.evaluate(setups[first : first + 2], pool.best, slack=_RUNG_WITHIN[1])
                racers += map(pool.lineage_of, batch)
        for moves, within in zip(_RUNG_MOVES, _RUNG_WITHIN, strict=True):
            racers.sort(key=lambda racer: _merit(racer.current, pool.best))
            for racer in racers:
                if _merit(racer.current, pool.best) < within:
                    pool.tune(racer, pool.affordable(moves), station, limit)
            racers.sort(key=lambda racer: _merit(racer.current, pool.best))
            del racers[(len(racers) + 1) // 2 :]
        return racers

    def _hand_over(self, giver: int, share: float, limit: float) -> None:
        """Move a share of one station's work to each other source in turn; with 1, close it."""
        problem, best = self._pool.problem, self._pool.best
        seen, reach, closes = best.observations[0], problem.reach[giver], share == 1
        if seen is None or best.design[giver] == NOT_BUILT or best.violation:
            return
        if giver in problem.deliveries or (
            closes and not problem.options.allowed[giver, NOT_BUILT]
        ):
            return
        moved_lps = share * seen.mean_lps[giver]
        kept_lps = seen.mean_lps[giver] - moved_lps
        if reach.alone_lps > kept_lps and not problem.envelopes[giver].by_gravity:
            return
        given = best.setup.with_station(giver, NOT_BUILT, None)
        setups = [given] if closes else []
        given = given if closes else self._equipped(best, given, giver, kept_lps)
        for taker, other in enumerate(problem.reach):
            shares_work = other.alone_lps < other.all_lps and (other.tanks & reach.tanks).any()
            if taker != giver and taker not in problem.deliveries and shares_work:
                setups.append(self._equipped(best, given, taker, seen.mean_lps[taker] + moved_lps))
        self._race([s for s in setups if s.design not in self._pool.by_design], None, limit)

    def _equipped(
        self, around: LevelCandidate, setup: Setup, station: int, mean_lps: float
    ) -> Setup:
        """`setup` with the likeliest pumps, a little oversized, for another flow at a station."""
        estimator = StationEstimator(self._pool.problem, station, around.observations, mean_lps)
        ranking = estimator.ranking()
        for option in ranking.options[ranking.capacity_lps >= _ENLARGEMENT * mean_lps][:1].tolist():
            return setup.with_station(
                station, option, estimator.control(option, _levels(around, station))
            )
        return setup


def _levels(candidate: LevelCandidate, station: int) -> LevelControl | None:
    control = candidate.setup.controls[station]
    return control if isinstance(control, LevelControl) else None


def _merit(candidate: LevelCandidate, best: LevelCandidate) -> float:
    """How far a racer is behind the best, as a share. Tuning mends a violation, at some cost."""
    if best.violation:
        return 0.1 * (candidate.violation / best.violation - 1)
    return (candidate.cost - best.cost) / max(abs(best.cost), 1.0) + 0.02 * math.log1p(
        candidate.violation
    )
