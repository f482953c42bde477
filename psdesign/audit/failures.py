"""What went wrong in a run, in clauses that name the place and the hour."""

from collections.abc import Collection

import numpy as np

from psdesign.audit.checks import LEVEL_TOLERANCE_M
from psdesign.audit.criteria import CUT_OFF_M
from psdesign.audit.export_audit import Audit
from psdesign.audit.physics import WATER_TOLERANCE, daily_demand_m3, unexplained_water_m3
from psdesign.results.common import Check
from psdesign.units import DAY_S, Units

_QUANTITIES = {
    "min_pressure": ("pressure", "junction "),
    "max_pressure": ("pressure", "junction "),
    "suction": ("a booster's suction pressure", "junction "),
    "tank_level": ("level", "tank "),
    "station_flow": ("flow", "station "),
    "delivery": ("a day's delivery", "reservoir "),
}


def describe_failures(audit: Audit, units: Units, ignoring: Collection[str] = ()) -> list[str]:
    """A clause for each check that failed, but for those whose codes are in `ignoring`."""
    failures = [check for check in audit.failures if check.code not in ignoring]
    clauses = [_clause(check, audit, units) for check in failures]
    return [*(dry_tanks(audit) if failures else ()), *filter(None, clauses)]


def _clause(check: Check, audit: Audit, units: Units) -> str | None:
    """None where another clause says it: a tank that runs dry, or a junction that is cut off."""
    trace, name = audit.trace, check.subject
    value, limit = check.show(check.value, units), check.show(check.limit, units)
    match check.code:
        case "balance":
            moment = audit.criteria.moment(
                int([*trace.time_s[~trace.balanced], trace.time_s[-1]][0])
            )
            if trace.complete or not trace.balanced.all():
                return f"EPANET cannot balance it at {moment}"
            return f"EPANET gets stuck, as tanks or valves open and shut, at {moment}"
        case "equivalence":
            return f"the exported model differs from yours: {check.where}"
        case "cut_off":
            moment = audit.criteria.moment(check.time_s or 0)
            return f"junction {name} is cut off from supply at {moment}"
        case "impossible_pressure":
            moment = audit.criteria.moment(check.time_s or 0)
            return f"the water at junction {name} has nowhere to go at {moment}"
        case "closing_level":
            began = abs(check.limit - trace.pressure_m([name])[0, 0]) < LEVEL_TOLERANCE_M
            short = units.show(check.limit - check.value, "length", 2)
            return f"tank {name} ends {short} lower than " + (
                "it began" if began else f"its end level of {limit}"
            )
        case "tank_falling":
            return f"tank {name} is still falling after settling, by {value} of its range"
        case "water_made_up":
            return f"EPANET draws {value} of the demand from tank {name} while it is empty"
        case "water_lost":
            return f"EPANET loses {value} of the demand in tank {name} while it is full"
        case "tank_level" if check.value < _empty_level_m(audit, name):
            return None
        case "min_pressure" if check.value < -CUT_OFF_M:
            return None
    words = check.criterion.rpartition(": ")[2]
    words = words if words[:2].isupper() else words[0].lower() + words[1:]
    what, place = _QUANTITIES.get(check.code, (words, ""))
    return f"{what} is {value} at {place}{check.where}, and must be {check.sense} {limit}"


def _empty_level_m(audit: Audit, tank: str) -> float:
    model = audit.trace.model
    return model.tanks[tank].lowest * model.units.size("length") + LEVEL_TOLERANCE_M


def dry_tanks(audit: Audit) -> list[str]:
    """A clause for each tank that runs empty."""
    trace, clauses = audit.trace, []
    for name, level_m in zip(trace.model.tanks, trace.pressure_m(trace.model.tanks).T, strict=True):
        fallen = level_m < level_m[0] - 2 * LEVEL_TOLERANCE_M
        if (dry := fallen & (level_m < _empty_level_m(audit, name))).any():
            moment = audit.criteria.moment(int(trace.time_s[dry.argmax()]))
            clauses.append(f"tank {name} runs dry at {moment}")
    return clauses


def daily_overflows_m3(audit: Audit) -> dict[str, float]:
    """What each tank that overflows loses in a day."""
    trace = audit.trace
    days = max(np.ceil(trace.model.timing.duration_s / DAY_S), 1)
    lost_m3 = (-unexplained_water_m3(trace, exact=True)).clip(0).sum(axis=0) / days
    noticeable_m3 = WATER_TOLERANCE * max(daily_demand_m3(trace), 1)
    return {
        name: float(lost)
        for (name, tank), lost in zip(trace.model.tanks.items(), lost_m3, strict=True)
        if tank.overflows and lost > noticeable_m3
    }


def replaced_warning(answer: str, failed: Audit, units: Units) -> str:
    """Tell the user that the search's best `answer` failed this audit, and the next is given."""
    wrong = "; ".join(describe_failures(failed, units)[:2])
    return (
        f"The cheapest {answer} found failed the audit: in '{failed.criteria.scenario}', {wrong}. "
        f"This is the cheapest {answer} found that passes."
    )
