"""The `schedule` command."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from psdesign.commands.advice import unscheduled_warnings
from psdesign.commands.folder import UNCONFIRMED_FILE, claim_folder, save_run
from psdesign.commands.opening import PathLike, Source, open_source
from psdesign.commands.provenance import provenance, schedule_assumptions
from psdesign.commands.report import preload_reports, write_reports
from psdesign.commands.schedule_files import schedule_files
from psdesign.errors import InfeasibleError, InputError, some
from psdesign.files import write_file
from psdesign.hydraulics.pool import release_projects
from psdesign.hydraulics.tariffs import DEFAULT_TARIFF
from psdesign.results.schedule import OtherSchedule, ScheduleResult
from psdesign.schedule import describe, planning
from psdesign.schedule.bands import tank_bands, with_headroom
from psdesign.schedule.choosing import weights_of
from psdesign.schedule.existing import as_it_stands, eased, with_pumps_freed
from psdesign.schedule.leakage import zone_nodes
from psdesign.schedule.levelling import starved_reservoirs
from psdesign.schedule.model import Model
from psdesign.schedule.rigging import first_day
from psdesign.schedule.run import Run
from psdesign.schedule.search import Effort, simple_plans
from psdesign.schedule.steadying import steadying_options, with_options
from psdesign.units import DAY_S
from psdesign.work import Clock, Progress, Work, start_work

_LEAST_COST_SHARE = 0.35  # of the effort, where a front follows
_CLAIM = "Not proven optimal: this is the cheapest schedule that the search found."
_FRONT_CLAIM = "Not proven optimal: this is the first in the ranking of the front that was found."


def schedule(
    source: PathLike,
    *,
    out: PathLike = "results",
    method: str | None = None,
    days: int | None = None,
    objectives: str | Sequence[str] | None = None,
    encoding: str | None = None,
    warm_up_days: int | None = None,
    evaluations: int | None = None,
    min_pressure: float | str | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> ScheduleResult:
    """Plan the running of a network's existing pumps, and write the run's files to `out`.

    With other `objectives` than cost it traces their front, and ranks it. An argument that is not
    None overrides the study. Raises InputError for bad input, and InfeasibleError where no schedule
    was found that holds in EPANET. Ctrl-C during the search returns the best schedule so far,
    marked `interrupted`.
    """
    started, folder = time.time(), Path(out)
    with start_work(jobs, scheduler, progress) as work:
        work.tell("Reading")
        opened = open_source(
            source, schedule_method=method, days=days, evaluations=evaluations,
            min_pressure=min_pressure, seed=seed, time_limit=time_limit,
            objectives=objectives, genes=encoding, warm_up_days=warm_up_days,

        )  # fmt: skip
        claim_folder(folder, opened.study.paths, "schedule")
        work.clock = Clock.for_search(opened.study.keys.search.time_limit, started)
        if report:
            preload_reports()
        try:
            result, files = _Job(_implied(opened), work, folder).run()
        finally:
            release_projects()
        save_run(folder, result, files, opened.study.paths)
        if report and not result.interrupted:
            write_reports(folder, result, work)
    return result


def _implied(source: Source) -> Source:
    """Refuse settings that do not go together. Smart-DLS implies its own timing."""
    study, own = source.study, source.study.keys.schedule
    variable = "variable" in (own.speeds, *(pump.speeds for pump in study.keys.pump))
    hourly, genes = (
        own.timing == "hourly" and "timing" in own.model_fields_set,
        own.encoding != "moves",
    )
    faults = {
        "smart-dls is for fixed speeds with continuous timing": own.method == "smart-dls"
        and (hourly or variable),
        "trade-offs are traced by nsga2 or nchba": own.trades_off
        and own.method not in ("auto", "nsga2", "nchba"),
        "trade-offs are for one day, with hourly timing": own.trades_off
        and (own.days > 1 or own.timing != "hourly"),
        f"the encoding {own.encoding} is for nsga2 at fixed speeds": genes
        and (variable or own.method == "nchba" or not own.trades_off),
        "the encoding int holds up to 40 pumps": own.encoding == "int"
        and len(own.pumps or source.network.pumps) > 40,
    }
    if wrong := [fault for fault, found in faults.items() if found]:
        raise InputError(
            *(
                f"{study.file.path}: {fault}. Change the flags, or the keys under [schedule]."
                for fault in wrong
            )
        )
    own = own.model_copy(update={"timing": "continuous"} if own.method == "smart-dls" else {})
    return replace(
        source, study=replace(study, keys=study.keys.model_copy(update={"schedule": own}))
    )


@dataclass
class _Job:
    source: Source
    work: Work
    folder: Path
    warnings: list[str] = field(default_factory=list)

    def run(self) -> tuple[ScheduleResult, dict[str, bytes]]:
        work, study = self.work, self.source.study
        own, model, gone = self._models()
        search, settings = study.keys.search, study.keys.schedule
        effort = Effort(
            settings.method,
            (search.seed,),
            search.runs,
            settings.evaluations,
            work.clock.seconds_left,
        )
        if settings.trades_off:
            weights_of(study.keys.rank, settings.objectives, study.file.place("rank"))
            for leakage in study.keys.rank.leakage:
                zone_nodes(model.network, leakage, study.file.place("rank", "leakage"))
            effort = replace(effort.part(_LEAST_COST_SHARE), method="auto")
        hint = describe.own_plan(own, [pump.id for pump in model.pumps])
        trial = hint or simple_plans(first_day(model))[0]
        model = with_options(model, steadying_options(model, trial))
        with work.keeping_best():
            best = planning.cheapest(model, hint, effort, work)
            model, best = self._last_resorts(model, best, effort)
            calm = best
            if best.feasible and not work.clock.expired:
                calm = planning.fewest_starts(model, best, effort, work)
            evaluations, history = round(best.evaluations), best.days[0].history
            best = min(best, calm, key=planning.Planned.rank)
            runs = {"schedule.inp": (run := self._confirmed(model, best))}
            planned = best.cost / model.days
            if settings.trades_off:
                from psdesign.commands.trade_offs import trace_front  # pymoo is slow to import

                front, plan, more = trace_front(model, [best.plan, calm.plan], work, self.warnings)
                runs["schedule.inp"] = run = Run(model, plan, "Schedule")
                planned, evaluations = (
                    front.front[front.chosen - 1].values["daily_cost"],
                    evaluations + more,
                )
                fields: dict[str, Any] = {"trade_offs": front, "claim": _FRONT_CLAIM}
            else:
                fields = _fewest_starts(Run(model, calm.plan, "Fewest starts"), runs) | {
                    "claim": _CLAIM
                }
        if starved := starved_reservoirs(own, run):
            self.warnings.append(
                f"The model's own controls fill reservoir {some(starved)}, and this schedule gives "
                "it less, since "
                "nothing limits a reservoir. So no saving is given. Model it as a tank, or give it "
                "a demand."
            )
        if dry := run.emptied():
            self.warnings.append(
                "No schedule was found that keeps water in every tank. The pressures hold, but "
                f"{some(dry)}."
            )
        if work.clock.interrupted:
            self.warnings.append(
                "Ctrl-C stopped the search. This is the best schedule found by then."
            )
        checks = [*run.judge.agreement("Cost", planned, run.daily_cost)]
        checks += [check for other in runs.values() for check in other.checks]
        self.warnings += (fragile := describe.fine_step_warnings(run))
        fields |= describe.schedule_fields(run) | {"holds_at_five_minutes": not fragile}
        result = ScheduleResult(
            **provenance(self.source),
            **fields,
            method=settings.method,
            interrupted=work.clock.interrupted,
            assumptions=schedule_assumptions(model),
            warnings=[*study.network.warnings, *_input_warnings(model), *self.warnings],
            verification=describe.verification(
                runs, checks, fields["daily_kwh"] * model.days, [run]
            ),
            set_aside=gone,
            own_controls=describe.own_controls(own, run),
            evaluations=evaluations,
            history=history,
        )
        return result, schedule_files(runs, result.trade_offs)

    def _models(self) -> tuple[Run, Model, list[str]]:
        """The run under the model's own controls, the model to schedule, and what was set aside."""
        study, network = self.source.study, self.source.network
        stands = as_it_stands(study, network)
        names = list(
            dict.fromkeys(
                stands.tariffs if study.keys.schedule.pumps is None else study.keys.schedule.pumps
            )
        )
        if not names:
            raise InputError(
                f"{study.file.path}: there are no pumps to schedule. To choose new ones, use "
                "`psdesign optimise`."
            )
        own = Run(stands, None, "Own controls")
        if describe.serves(own):
            own.model, low = eased(stands, own.pressure_m.min(axis=0))
            if low:
                self.warnings.append(
                    f"Under the model's own controls, junction {some(low)} gets less than "
                    "the default "
                    f"{study.units.show(study.keys.min_pressure, 'pressure')}. Each is held to "
                    "what it gets "
                    "there, rounded down to a metre. Give min_pressure to set one limit for all."
                )
        return own, *with_pumps_freed(own.model, names)

    def _last_resorts(
        self, model: Model, best: planning.Planned, effort: Effort
    ) -> tuple[Model, planning.Planned]:
        """With no schedule yet: let tanks that begin full end a little lower, then let tanks empty."""
        network, study, resorts = model.network, model.study, []
        if headroom := with_headroom(network, study):
            study = headroom[0]
            resorts.append(tank_bands(network, study))
        if network.tanks and study.keys.schedule.tanks_may_fill:
            resorts.append(tank_bands(network, study, may_empty=True))
        for bands in [] if best.feasible else resorts:
            looser = replace(model, bands=bands)
            found = planning.cheapest(looser, best.plan, effort.part(0.6, 3), self.work)
            if found.feasible:
                self.warnings += headroom[1:] if headroom else []
                return looser, found
        return model, best

    def _confirmed(self, model: Model, planned: planning.Planned) -> Run:
        """The run of the exported file, which has the last word."""
        self.work.tell("Verifying in EPANET")
        if len(planned.days) < model.days:
            model = model.cut_to(len(planned.days) * DAY_S)
        run = Run(model, planned.plan, "Schedule")
        agreed = all(
            c.passed for c in run.judge.agreement("Cost", planned.cost / model.days, run.daily_cost)
        )
        if not run.failures and agreed:
            return run
        if self.work.clock.interrupted:
            raise KeyboardInterrupt
        write_file(self.folder / UNCONFIRMED_FILE, run.text.to_bytes())
        raise InfeasibleError(
            f"No feasible schedule was found. {describe.explain(run)}That model is in "
            f"{self.folder / UNCONFIRMED_FILE}. Ease the limits, or allow more time."
        )


def _fewest_starts(other: Run, runs: dict[str, Run]) -> dict[str, Any]:
    """Add `other` to the runs if it holds, and has fewer starts than the cheapest."""
    if not other.failures and sum(describe.starts_seen(other)) < sum(
        describe.starts_seen(runs["schedule.inp"])
    ):
        runs["schedule-fewest-starts.inp"] = other
    file, run = list(runs.items())[-1]
    starts = sum(describe.starts_seen(run))
    return {"fewest_starts": OtherSchedule(file=file, daily_cost=run.daily_cost, starts=starts)}


def _input_warnings(model: Model) -> Iterator[str]:
    keys = model.study.keys
    if any(tariff is DEFAULT_TARIFF for tariff in model.tariffs.values()):
        yield f"No price was given, so a kWh costs {DEFAULT_TARIFF}. Set tariff under [economics]."
    yield from unscheduled_warnings(model)
    if keys.day or keys.case:
        yield "[[day]] and [[case]] are for designs, and play no part in a schedule."
