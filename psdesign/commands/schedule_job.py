"""The whole scheduling job, from the model's own run to a verified result."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from psdesign.commands.advice import supply_warnings, unscheduled_warnings
from psdesign.commands.folder import UNCONFIRMED_FILE
from psdesign.commands.opening import Source
from psdesign.commands.provenance import provenance, schedule_assumptions
from psdesign.commands.schedule_files import schedule_files
from psdesign.errors import InfeasibleError, InputError, some
from psdesign.files import write_file
from psdesign.hydraulics.tariffs import DEFAULT_TARIFF
from psdesign.results.schedule import OtherSchedule, ScheduleResult
from psdesign.schedule import describe
from psdesign.schedule.bands import tank_bands, with_headroom
from psdesign.schedule.choosing import weights_of
from psdesign.schedule.existing import as_it_stands, eased, with_pumps_freed
from psdesign.schedule.leakage import zone_nodes
from psdesign.schedule.levelling import starved_reservoirs
from psdesign.schedule.planning import Planned, cheapest, fewest_starts
from psdesign.schedule.rigging import first_day
from psdesign.schedule.run import Run
from psdesign.schedule.search import Effort, simple_plans
from psdesign.schedule.steadying import steadying_options, with_options
from psdesign.units import DAY_S
from psdesign.work import Work

_LEAST_COST_SHARE = 0.35  # of the effort, where a front follows
_MAIN, _FEWEST = "schedule.inp", "schedule-fewest-starts.inp"


class ScheduleJob:
    def __init__(self, source: Source, work: Work, folder: Path) -> None:
        self._source, self._work, self._folder = source, work, folder
        self._study, self._warnings = source.study, list(source.study.warnings)
        self._own = self._under_own_controls()
        listed = self._study.keys.schedule.pumps
        names = list(dict.fromkeys(self._own.model.tariffs if listed is None else listed))
        if not names:
            raise InputError(
                f"{self._study.file.path}: there are no pumps to schedule. To choose new ones, use "
                "`psdesign optimise`."
            )
        model, self._set_aside = with_pumps_freed(self._own.model, names)
        self._hint = describe.own_plan(self._own, names)
        trial = self._hint or simple_plans(first_day(model))[0]
        self._model = with_options(model, steadying_options(model, trial))

    def run(self) -> tuple[ScheduleResult, dict[str, bytes]]:
        """The result, and the files that go beside it."""
        work, settings = self._work, self._study.keys.schedule
        with work.keeping_best():
            effort = self._effort()
            best = calm = self._cheapest(effort)
            fields: dict[str, Any] = {
                "evaluations": round(best.evaluations),
                "history": best.days[0].history,
            }
            if best.feasible and not work.clock.expired:
                calm = fewest_starts(self._model, best, effort, work)
            best = min(best, calm, key=Planned.rank)
            runs, planned = {_MAIN: self._confirmed(best)}, best.cost / self._model.days
            if settings.trades_off:
                from psdesign.commands.trade_offs import trace_front  # pymoo is slow to import

                front, plan, more = trace_front(
                    self._model, [best.plan, calm.plan], work, self._warnings
                )
                runs[_MAIN] = Run(self._model, plan, "Schedule")
                planned = front.front[front.chosen - 1].values["daily_cost"]
                fields |= {"trade_offs": front, "evaluations": fields["evaluations"] + more}
            else:
                fields["fewest_starts"] = _calmest(
                    Run(self._model, calm.plan, "Fewest starts"), runs
                )
        result = self._result(runs, planned, fields)
        return result, schedule_files(runs, result.trade_offs)

    def _under_own_controls(self) -> Run:
        study = self._study
        own = Run(as_it_stands(study, self._source.network), None, "Own controls")
        if describe.serves(own):
            own.model, low = eased(own.model, own.pressure_m.min(axis=0))
            if low:
                usual = study.units.show(study.keys.min_pressure, "pressure")
                self._warnings.append(
                    f"Under the model's own controls, junction {some(low)} gets less than the "
                    f"default {usual}. Each is held to what it gets there, rounded down to a "
                    "metre. Give min_pressure to set one limit for all."
                )
        return own

    def _effort(self) -> Effort:
        keys, place = self._study.keys, self._study.file.place
        search, settings = keys.search, keys.schedule
        left = self._work.clock.seconds_left
        effort = Effort(settings.method, (search.seed,), search.runs, settings.evaluations, left)
        if not settings.trades_off:
            return effort
        # A fault under [rank] should be told before the search, and not after it.
        weights_of(keys.rank, settings.objectives, place("rank"))
        for leakage in keys.rank.leakage:
            zone_nodes(self._model.network, leakage, place("rank", "leakage"))
        return replace(effort.part(_LEAST_COST_SHARE), method="auto")

    def _cheapest(self, effort: Effort) -> Planned:
        """As last resorts, tanks that begin full may end a little lower, then tanks may empty."""
        network, study, resorts = self._model.network, self._study, []
        best = cheapest(self._model, self._hint, effort, self._work)
        if best.feasible:
            return best
        study, warning = with_headroom(network, study) or (study, None)
        if warning:
            resorts.append(tank_bands(network, study))
        if network.tanks and study.keys.schedule.tanks_may_fill:
            resorts.append(tank_bands(network, study, may_empty=True))
        for bands in resorts:
            looser = replace(self._model, bands=bands)
            if (found := cheapest(looser, best.plan, effort.part(0.6, 3), self._work)).feasible:
                self._model = looser
                self._warnings += filter(None, [warning])
                return found
        return best

    def _confirmed(self, planned: Planned) -> Run:
        """The run of the exported file, which has the last word."""
        self._work.tell("Verifying in EPANET")
        model, path = self._model, self._folder / UNCONFIRMED_FILE
        if len(planned.days) < model.days:
            model = model.cut_to(len(planned.days) * DAY_S)
        run = Run(model, planned.plan, "Schedule")
        (agreement,) = run.judge.agreement("Cost", planned.cost / model.days, run.daily_cost)
        if agreement.passed and not run.failures and model is self._model:
            return run
        if self._work.clock.interrupted:
            raise KeyboardInterrupt
        write_file(path, run.text.to_bytes())
        raise InfeasibleError(
            f"No feasible schedule was found. {describe.explain(run)}That model is in {path}. Ease "
            "the limits, or allow more time."
        )

    def _result(
        self, runs: dict[str, Run], planned_cost: float, fields: dict[str, Any]
    ) -> ScheduleResult:
        run, model, settings = runs[_MAIN], self._model, self._study.keys.schedule
        checks = [*run.judge.agreement("Cost", planned_cost, run.daily_cost)]
        checks += [check for other in runs.values() for check in other.checks]
        fields, fragile = fields | describe.schedule_fields(run), describe.fine_step_warnings(run)
        what = "first in the ranking of the front" if settings.trades_off else "cheapest schedule"
        return ScheduleResult(
            **provenance(self._source),
            **fields,
            method=settings.method,
            claim=f"Not proven optimal: this is the {what} that the search found.",
            interrupted=self._work.clock.interrupted,
            assumptions=schedule_assumptions(model),
            warnings=[
                *self._warnings,
                *self._remarks(run),
                *describe.spill_warnings(runs),
                *fragile,
            ],
            holds_at_five_minutes=not fragile,
            verification=describe.verification(
                runs, checks, fields["daily_kwh"] * model.days, [run]
            ),
            set_aside=self._set_aside,
            own_controls=describe.own_controls(self._own, run),
        )

    def _remarks(self, run: Run) -> Iterator[str]:
        if any(tariff is DEFAULT_TARIFF for tariff in run.model.tariffs.values()):
            yield (
                f"No price was given, so a kWh costs {DEFAULT_TARIFF}. Set tariff under "
                "[economics]."
            )
        yield from supply_warnings(self._study, run.model.network)
        yield from unscheduled_warnings(run.model)

        if self._study.keys.day or self._study.keys.case:
            yield "[[day]] and [[case]] are for designs, and play no part in a schedule."
        if starved := starved_reservoirs(self._own, run):
            yield (
                f"The model's own controls fill reservoir {some(starved)}, and this schedule gives "
                "it less, since nothing limits a reservoir. So no saving is given. Model it as a "
                "tank."
            )
        if dry := run.emptied():
            yield (
                "No schedule was found that keeps water in every tank. The pressures hold, but "
                f"{some(dry)}."
            )
        if self._work.clock.interrupted:
            yield "Ctrl-C stopped the search. This is the best schedule found by then."


def _calmest(other: Run, runs: dict[str, Run]) -> OtherSchedule:
    """`other` joins the runs if it holds, and has fewer starts than the cheapest."""
    file, starts = _MAIN, sum(describe.starts_seen(runs[_MAIN]))
    if not other.failures and (fewer := sum(describe.starts_seen(other))) < starts:
        file, starts, runs[_FEWEST] = _FEWEST, fewer, other
    return OtherSchedule(file=file, daily_cost=runs[file].daily_cost, starts=starts)
