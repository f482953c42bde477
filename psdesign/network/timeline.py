"""The periods of a run: when demands, heads or controlled links change."""

import math
from dataclasses import dataclass

import numpy as np

from psdesign.errors import InputError
from psdesign.inputs import limits
from psdesign.inputs.study.fields import Pattern
from psdesign.inputs.study.reader import Study
from psdesign.network.conditions import Conditions, under
from psdesign.network.controls.link_states import LinkState, follow
from psdesign.network.controls.reading import timed_links
from psdesign.network.controls.replaced_pumps import take_as_running
from psdesign.network.edits import remove_replaced, with_demand_pattern
from psdesign.network.model import Network, read_network
from psdesign.network.sites.layout import Layout
from psdesign.units import DAY_S, HOUR_S

_WEEK_H = 168


@dataclass(frozen=True)
class Timeline:
    """A network under one demand pattern. The last start is the instant at which the run ends."""

    network: Network
    starts_s: tuple[int, ...]
    links: tuple[tuple[LinkState, ...], ...]  # at each start
    constant: bool  # the model has neither a duration nor a pattern
    pattern: Pattern | None  # the study's
    layout: Layout  # with the suction levels of `conditions`
    conditions: Conditions


def pattern_step_s(study: Study, pattern: Pattern) -> int:
    """How long each value of one of the study's demand patterns lasts."""
    count, hours = len(pattern.values), study.keys.demand.step_hours
    if hours is not None and not pattern.by_clock:
        return round(hours * 60) * 60
    if count == _WEEK_H:
        return HOUR_S
    if count > 288 or DAY_S % (60 * count):
        raise InputError(
            f"{study.file.place('demand', 'pattern')}: {count} values do not divide a day into "
            "steps. Give 24, or set step_hours under [demand]."
        )
    return DAY_S // count


def with_pattern(network: Network, study: Study, pattern: Pattern | None) -> Network:
    """The network with the study's demand pattern, if it gives one, in place of its own."""
    if pattern is None:
        return network
    text = with_demand_pattern(network, pattern, pattern_step_s(study, pattern))
    return read_network(text, network.units)


def head_and_speed_patterns(network: Network, layout: Layout) -> list[int]:
    """The patterns, other than those of demand, that still act once the stations are in."""
    fixed = {
        r for site in layout.sites if site.suction_level_m is not None for r in site.reservoirs
    }
    used = [pattern for node, pattern in network.head_patterns.items() if node not in fixed]
    return [p for p in used + [network.speed_patterns[k] for k in layout.kept_pumps] if p]


def run_length(network: Network, others: list[int]) -> tuple[int, bool]:
    """The duration, or else one cycle of the patterns, or else a day; and whether it is that."""
    if network.times.duration_s:
        return network.times.duration_s, False
    used = [network.patterns[p] for p in {*network.demands.pattern.tolist(), *others}]
    lengths = [len(pattern) for pattern in used if np.ptp(pattern) > 0]
    if not lengths:
        return DAY_S, True
    steps = math.lcm(*lengths) if math.lcm(*lengths) <= limits.PERIODS else max(lengths)
    return steps * network.times.pattern_step_s, False


def find_timeline(
    base: Network,
    layout: Layout,
    study: Study,
    pattern: Pattern | None,
    factor: float,
    conditions: Conditions,
) -> Timeline:
    """The periods of a run under a demand pattern, with its rules seeing `factor` times that."""
    base, layout = under(conditions, base, layout)
    network, times = with_pattern(base, study, pattern), base.times
    model_steps = (times.pattern_step_s, -times.pattern_start_s)
    others = head_and_speed_patterns(network, layout)
    duration_s, constant = run_length(network, others)
    if pattern:
        step_s = pattern_step_s(study, pattern)
        grids = [
            (step_s, -times.clock_start_s if pattern.by_clock else 0),
        ]
        inflow_patterns = network.demands.pattern[network.demands.base_lps < 0]
        if others or inflow_patterns.any():
            grids.append(model_steps)
    else:
        grids = [(HOUR_S, 0) if constant else model_steps]
    cure = "Shorten the duration, or give a day's pattern under [demand] in a study."
    limits.within(duration_s / min(grids)[0], limits.PERIODS, "periods", base.text.path, cure)

    # The replaced pumps' controls go, but the pumps stay, so that the run is the user's own.
    text = network.text.copy()
    remove_replaced(text, network, layout.sites)
    with_old_pumps = network.text.copy()
    take_as_running(with_old_pumps, network, layout.sites)
    if factor != 1:
        with_old_pumps.set_option("OPTIONS", "Demand Multiplier", network.multiplier * factor)
    changes = follow(with_old_pumps, timed_links(text), duration_s)
    edges = {time for step, offset in grids for time in range(offset % step, duration_s, step)}
    starts = sorted({0, duration_s, *edges, *changes})
    limits.within(len(starts) - 1, limits.PERIODS, "periods", base.text.path, cure)
    changed_at = list(changes)
    links = [changes[changed_at[i - 1]] for i in np.searchsorted(changed_at, starts, "right")]
    return Timeline(network, tuple(starts), tuple(links), constant, pattern, layout, conditions)
