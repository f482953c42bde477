"""What to tell the user about a design with storage: its claim, its notices, and a refusal."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from psdesign.design.problem import DesignProblem
from psdesign.design.tanks.output.comparisons import unfilled_reservoirs
from psdesign.design.tanks.output.describe import ScenarioRun
from psdesign.errors import InfeasibleError, some
from psdesign.network.advice import site_warnings
from psdesign.network.controls.reading import reacting_rules, read_controls
from psdesign.results.common import Notice, notices_of
from psdesign.results.design import Envelope, Storage
from psdesign.scheduling.describe import fine_step_warnings, spill_warnings, unscheduled_warnings
from psdesign.scheduling.easing import held_notices
from psdesign.scheduling.levels.settling import MAX_CYCLE_DAYS, pattern_cycle_days
from psdesign.scheduling.model import ScheduleModel, daily_demand_m3
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.station.choices.options import StationOptions
from psdesign.units import DAY_S
from psdesign.work import Clock

_NOTABLE_LEVELLING = 0.02


def input_notices(request: DesignProblem) -> Iterator[Notice]:
    """How the inputs were read, and the settings that play no part with storage."""
    study, keys = request.study, request.study.keys
    yield from notices_of("input", study.warnings)
    yield from site_warnings(study, request.network, request.layout)
    if keys.schedule.timing != "hourly":
        yield Notice(
            "method",
            "A design's timetable is by the hour. Run `psdesign schedule` on design.inp for "
            "finer timing.",
        )
    if keys.search.operation == "levels" and not request.network.tanks:
        yield Notice("method", "There is no tank for level controls, so the pumps get a timetable.")
    if keys.search.method != "auto":
        yield Notice(
            "method",
            f"The method {keys.search.method} is for direct supply. With storage there is one "
            "search, and no proof.",
        )


def result_notices(
    storage: Storage, runs: Mapping[str, ScenarioRun], today: Sequence[SimulatedRun], clock: Clock
) -> Iterator[Notice]:
    """`runs` are the design's, by the names of their files. `today` are the model's demand days."""
    first = next(iter(runs.values()))
    model = first.run.model
    yield from held_notices(storage.held, model)
    for works in (each for each in model.deliveries if each.is_implied):
        yield Notice(
            "supply",
            f"Reservoir {works.id} lies between two lifts, so it must receive what is drawn from "
            f"it: {model.study.units.show_volume(works.volume_m3)} a day in "
            f"'{first.scenario.name}'. Its own storage is taken to be ample. To allow for the "
            "works' own use of water, give it a [[delivery]].",
        )
    yield from unscheduled_warnings(model)
    yield from _cycle_notices(model)
    if clock.interrupted:
        yield Notice(
            "stopped",
            f"{clock.stopped_by} stopped the search. This is the best design found by then.",
        )
    if set_aside := first.scenario.set_aside:
        yield Notice(
            "controls", f"The exported model does without these controls: {some(set_aside, 6)}."
        )
    if storage.controls:
        yield from _elapsed_time_notices(model)
    if unfilled := unfilled_reservoirs(today, list(runs.values())):
        yield Notice(
            "supply",
            f"Today's pumps fill reservoir {some(unfilled)}, and this design sends it less, since "
            "nothing limits a reservoir. If it must be filled, give its volume under [[delivery]].",
        )
    if storage.operation == "timetable" and not clock.expired and first.run.tanks:
        yield from fine_step_warnings(first.run)
    yield from spill_warnings({name: each.run for name, each in runs.items()})


def levelling_notices(run: ScenarioRun) -> Iterator[Notice]:
    """Where the run on level controls draws much more or less than the energy that is stated."""
    kwh = run.run.hours @ run.run.power_kw
    stated_kwh = float(kwh @ run.levelling[0])
    if stated_kwh and abs(excess := kwh.sum() / stated_kwh - 1) > _NOTABLE_LEVELLING:
        yield Notice(
            "tank",
            "The run on level controls ends with the tanks "
            f"{'fuller' if excess > 0 else 'emptier'} than they were after settling, so it draws "
            f"{abs(excess):z.1%} {'more' if excess > 0 else 'less'} energy than is stated. The "
            "stated figure is levelled: it is for the demand alone.",
        )


def _cycle_notices(model: ScheduleModel) -> Iterator[Notice]:
    """Where the model's demand has more days than the design was run for."""
    cycle = pattern_cycle_days(model.network)
    if model.settle_s and cycle > MAX_CYCLE_DAYS:
        yield Notice(
            "demand",
            f"The model's patterns last {cycle} days, and the design is for the first "
            f"{MAX_CYCLE_DAYS}. Add a [[day]] or a [[case]] for any heavier season.",
        )
    elif not model.settle_s and cycle > 1:
        days_m3 = [daily_demand_m3(model.network, day) for day in range(min(cycle, 366))]
        more = max(days_m3) / max(days_m3[0], 1e-9)
        message = f"The timetable is for the first of the model's {cycle} days."
        if more > 1.005:
            message += (
                f" Day {np.argmax(days_m3) + 1} draws {more - 1:z.0%} more: add a [[case]] with "
                f"factor = {more:z.2f}."
            )
        yield Notice("demand", message)


def _elapsed_time_notices(model: ScheduleModel) -> Iterator[Notice]:
    """Kept links whose controls count the time from the start, and so do not repeat."""
    replaced = {link for site in model.intent.sites for link in site.replaced}
    links = dict.fromkeys(
        action.link
        for control in read_controls(model.network.text)
        if control.name not in replaced
        and any(test.kind == "elapsed time" for test in control.conditions)
        for action in control.actions
        if action.link not in replaced
    )
    if links and model.network.times.duration_s <= 7 * DAY_S:
        yield Notice(
            "controls",
            f"Link {some(links)} is switched at times counted from the start of the run. Those do "
            "not come round again in the long run on levels, where it stays as they last set it. "
            "To have them repeat, write them AT CLOCKTIME.",
        )


def claim(storage: Storage, annual_cost: float) -> str:
    """What is known of how good the design is."""
    sentences = [
        "Not proven optimal: with storage there is no proof, and this is the best of "
        f"{storage.designs_tried} designs tried."
    ]
    if storage.lower_bound and annual_cost > 0:
        gap = 1 - storage.lower_bound / annual_cost
        sentences.append(
            f"No design can cost less than {storage.lower_bound:z,.0f} a year, which is {gap:z.0%} "
            "less."
        )
    return " ".join(sentences)


def beyond_catalog(
    options: StationOptions, envelope: Envelope, model: ScheduleModel
) -> InfeasibleError:
    """The error for a station that no option can serve.

    Envelopes are traced at a few extremes, so only a lack of head is shown for sure.
    """
    show, strongest = (
        options.study.units.show,
        max(options.catalog.models, key=lambda pump: pump.shutoff_head_m),
    )
    lift = np.interp(envelope.required_flow_lps, envelope.most_flow_lps, envelope.lift_m)
    min_lift_m = envelope.lift_m[int(np.argmax(np.array(envelope.most_flow_lps) > 0))]
    old = [link for site in model.intent.sites for link in site.replaced]
    assumed = any(rule.tests("link", old) for rule in reacting_rules(model.network.text))
    shown = not assumed and strongest.shutoff_head_m < min_lift_m
    lead = "No design is feasible" if shown else "No feasible design was found"
    volumes = some(
        f"{options.study.units.show_volume(d.volume_m3)} a day to {d.id}" for d in model.deliveries
    )
    beyond = envelope.required_flow_lps > envelope.most_flow_lps[-1]
    cure = "Add larger or stronger models, or raise max_duty"
    if options.study.station(envelope.station).specific_capacity:
        cure = "A well has room for one pump: add larger or stronger models, or another well"
    return InfeasibleError(
        f"{lead}. Station {envelope.station} alone must supply "
        f"{show(envelope.required_flow_lps, 'flow')} on average"
        f"{f' (to move {volumes})' if volumes else ''}, which takes a lift of "
        f"{'over' if beyond else 'at least'} {show(lift, 'length')}, and no pumps on offer give "
        f"that. The highest shut-off head in the catalog is "
        f"{show(strongest.shutoff_head_m, 'length')} ({strongest.title}). {cure}"
        f"{'; or lower the volume, or enlarge the main' if volumes else ''}.",
        "infeasible" if shown else "none found",
    )
