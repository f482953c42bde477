"""How many runs, and how much of the time, a search with storage may take."""

from psdesign.design.problem import DesignProblem
from psdesign.design.tanks.scenario_models import ScenarioModel
from psdesign.scheduling.day import runs_in
from psdesign.scheduling.model import ScheduleModel
from psdesign.work import Clock, Work

SIDE_SHARE = 0.14  # of the effort, for the sensitivity to demand
_RETUNING_SHARE = 0.06  # of the time, for better controls for today's pumps
_USUAL_S = 45  # for each core, where neither a time nor a budget is given
_WITH_TIME = 15
_MANY_TANKS = 3  # with fewer there is less to tune, and the usual effort is less in proportion
_CHEAP_S = 5  # the runs of a tiny network are so quick that it gets at least so many core-seconds
_MIN_RUNS = 1_500  # a large network needs about this many, for either search
_FINAL_RUNS = 50  # runs of a day that the audit and the comparisons take, on each core


class StorageEffort:
    """Budgets go by the network's size and not by a clock, so that a search repeats."""

    def __init__(self, request: DesignProblem, day: list[ScenarioModel], work: Work) -> None:
        self._request, self._day, self._work = request, day, work

    def affords(self, share: float) -> bool:
        """Whether this share of the time buys enough runs for a search to be worth making."""
        keys = self._request.study.keys
        seconds = share * (keys.search.time_limit or 2 * _USUAL_S)
        return (
            bool(keys.schedule.evaluations) or runs_in(self._day[0].model, seconds) >= 2 * _MIN_RUNS
        )

    def budget(self, model: ScheduleModel, useful: float, share: float, cores: int) -> float:
        """In runs of `model`'s day, for `cores` together. A time limit may end it sooner."""
        keys = self._request.study.keys
        useful *= len(self._request.layout.sites) * len(self._day) ** 0.5
        useful = max(useful, runs_in(model, _CHEAP_S * cores / 2))
        if keys.schedule.evaluations:
            return share * keys.schedule.evaluations / (keys.search.runs if cores == 1 else 1)
        if keys.search.time_limit:
            return min(
                runs_in(model, 2 * cores * share * keys.search.time_limit), _WITH_TIME * useful
            )
        useful *= min(len(model.network.tanks) or _MANY_TANKS, _MANY_TANKS) / _MANY_TANKS
        return min(max(runs_in(model, cores * share * _USUAL_S), _MIN_RUNS), useful)

    def clock_for(self, share: float) -> Clock:
        """A clock for a share of the time that is left, less that for the steps after searching."""
        return self._within(share * (1 - self._sensitivity_share - self._retuning_share))

    def clock_for_retuning(self) -> Clock:
        """After the searches: the part of what they left that is for today's pumps."""
        return self._within(_RETUNING_SHARE / (_RETUNING_SHARE + self._sensitivity_share))

    @property
    def _sensitivity_share(self) -> float:
        return SIDE_SHARE * self._request.with_sensitivity

    @property
    def _retuning_share(self) -> float:
        request = self._request
        has_pumps = request.network.tanks and any(site.pumps for site in request.layout.sites)
        return _RETUNING_SHARE * bool(has_pumps)

    def _within(self, share: float) -> Clock:
        clock = self._work.clock
        if not clock.seconds_left:
            return clock
        final_s = _FINAL_RUNS / runs_in(self._day[0].model, 1.0) * bool(self._request.network.tanks)
        return clock.within(share * max(clock.seconds_left - final_s, clock.seconds_left / 2))
