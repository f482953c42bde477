"""Why the best timetable of a failed search is infeasible, and what the user can change."""

import json
from dataclasses import replace

import numpy as np

from psdesign.audit.checks import HEAD_TOLERANCE_M, LEVEL_TOLERANCE_M
from psdesign.audit.export_audit import Audit
from psdesign.audit.failures import describe_failures
from psdesign.errors import some
from psdesign.network.edits import with_fire_scaled
from psdesign.scheduling.describe import serves
from psdesign.scheduling.levelling import stored_m3
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.simulation.run_state import Timetable

_NEGLIGIBLE_DEMAND = 0.02  # of the whole: junctions that draw more are not advised to be ignored
_BISECTIONS = 9  # finds the available fire flow to 0.2% of that asked for
_SUPPLY_FAILURE_CODES = (
    "balance",
    "min_pressure",
    "suction",
    "cut_off",
    "tank_level",
    "water_made_up",
)


def explain(run: SimulatedRun, audit: Audit) -> str:
    """The run's failures and their remedies, for an error message. `audit` is its full audit."""
    failures = describe_failures(audit, run.model.network.units)
    advice = [
        _fire_advice(run) if run.model.intent.fire else _pressure_advice(run),
        _level_advice(run),
    ]
    summary = "; ".join(failures[:5]) or "a limit is broken by a hair"
    return " ".join([f"In the nearest miss, {summary}.", *filter(None, advice)])


def _pressure_advice(run: SimulatedRun) -> str | None:
    """Advice for junctions under their min pressure; None if there are none, or supply fails."""
    model, network = run.model, run.model.network
    short = np.flatnonzero(run.pressure_m.min(axis=0) < model.min_m - HEAD_TOLERANCE_M)
    if not (len(short) and serves(run)):
        return None
    names = [network.node_ids[node] for node in short]
    demand_lps = np.bincount(
        network.demands.node, network.demands.base_lps.clip(0), network.junctions
    )
    share = demand_lps[short].sum() / max(demand_lps.sum(), 1e-9)
    if share > _NEGLIGIBLE_DEMAND or not model.is_day:
        return (
            f"Junction {some(names)}, with {share:z.0%} of the demand, falls short of its "
            "pressure. If its tank or its main sets that pressure, no choice of pumps will mend "
            "it: it needs a booster, a larger main, or a lower limit under [node_min_pressure]."
        )
    listed = json.dumps([*model.study.keys.ignore_junctions, *names[:200]], ensure_ascii=False)
    return (
        f"Junction {some(names)} falls short of its pressure. If no pump can mend that, put this "
        f"line at the top of a study: ignore_junctions = {listed}."
    )


def _fire_advice(run: SimulatedRun) -> str | None:
    """Advice that states the available fire flow; None unless supply fails in a fire.

    The flow is found by bisection, with the pumps as they ran or with all of them on.
    """
    model, timetable = run.model, run.timetable
    if not (model.intent.fire and _lacks_supply(run)):
        return None
    timetables = [timetable]
    if timetable:
        timetables.append(Timetable(timetable.edges_s, np.ones_like(timetable.speeds)))

    def can_supply(share: float) -> bool:
        smaller = replace(model, text=with_fire_scaled(model.text, share))
        return any(
            not _lacks_supply(SimulatedRun(smaller, candidate, run.name))
            for candidate in timetables
        )

    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if can_supply(middle) else (low, middle)
    if not low:
        return "These pumps do not hold the pressures even with no fire."
    junction, flow_lps = model.intent.fire
    available, wanted = (model.network.units.show(q, "flow") for q in (low * flow_lps, flow_lps))
    return (
        f"With these pumps, the fire flow available at {junction} is {available}, of the {wanted} "
        "asked for. Enlarge the mains that feed it, or lower fire_flow."
    )


def _lacks_supply(run: SimulatedRun) -> bool:
    return any(check.code in _SUPPLY_FAILURE_CODES for check in run.audit.failures)


def _level_advice(run: SimulatedRun) -> str | None:
    """Advice for a run that supplies everyone but leaves tanks too low; otherwise None."""
    if _lacks_supply(run) or all(check.code != "closing_level" for check in run.audit.failures):
        return None
    model, closing = run.model, run.level_m[-1]
    shortfall = -stored_m3(run).sum() / max(model.supply_m3 * model.days, 1)
    sentences = (
        [f"The supply falls {shortfall:z.0%} short of the demand."] if shortfall >= 0.01 else []
    )
    if not model.stations:  # a station that lets its tanks fall every day is no design
        reached = np.floor(100 * closing / model.study.units.size("length")) / 100
        low = np.flatnonzero(closing < model.bands.end_m - LEVEL_TOLERANCE_M)
        levels = some(f"{reached[i]:g} for {run.tanks[i]}" for i in low)
        sentences.append(f"If the tanks may end lower, give end_level under [[tank]]: {levels}.")
    return " ".join(sentences)
