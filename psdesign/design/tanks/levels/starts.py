"""Which tanks switch each station, and the setups that the search on levels starts from."""

from collections.abc import Sequence

import numpy as np

from psdesign.design.tanks.levels.observation import Observation, observe_flows
from psdesign.design.tanks.levels.problem import LevelProblem, Setup, StationControl
from psdesign.design.tanks.levels.proposals import RankedOptions, StationEstimator, limited
from psdesign.design.tanks.today import TodayRun
from psdesign.jit import Ints
from psdesign.network.model import Network
from psdesign.network.sites.layout import Layout, Site, usable_links
from psdesign.results.design import Envelope
from psdesign.scheduling.levels.controls import LevelControl, at_levels
from psdesign.scheduling.levels.tanks import (
    MAX_TANKS,
    delivery_zone,
    fed_nodes,
    may_rest,
    switched_today_by,
)
from psdesign.station.choices.options import NOT_BUILT, Design

_MIN_SHARE = 0.01  # of a station's extra flow must go into a tank for it to count as filled
_AMPLE = 1.5  # times the mean flow
_SPARE_LIFTS_M = (1.0, 5.0, 10.0, 0.0)  # of each first setup, at a station with no tank
_HIGH_LEVELS = (0.85, 0.97)
_USUAL_LEVELS = (0.65, 0.92)  # of the baseline


def switching_tanks(
    network: Network, layout: Layout, envelopes: Sequence[Envelope]
) -> tuple[list[list[str]], Ints]:
    """The tanks that may switch each station, and the zones whose pressure a station alone holds.

    A station has none if it fills none, or if some consumer would have no supply while it rests.
    The zones give each junction's station, or -1.
    """
    tanks, zones = [], np.full(network.junctions, -1)
    for station, (site, envelope) in enumerate(zip(layout.sites, envelopes, strict=True)):
        zone = delivery_zone(network, site)
        shares = dict(zip(network.tank_data, envelope.tank_shares, strict=True))
        filled = [tank for tank, share in shares.items() if share > _MIN_SHARE and zone[tank]]
        if not filled and not (zone & network.consumers).any():  # it only feeds a booster
            filled = [tank for tank, share in shares.items() if share > _MIN_SHARE]
        # The tank that the station would overfill, or let run dry, soonest comes first.
        filled.sort(key=lambda tank: -shares[tank] / max(network.tank_data[tank].capacity_m3, 1))
        names = []
        if filled and may_rest(network, site):
            names = switched_today_by(network, site) + [network.node_ids[tank] for tank in filled]
        tanks.append(list(dict.fromkeys(names))[:MAX_TANKS])
        if not names and not zone[network.junctions :].any():  # nothing else sets the heads there
            zones[zone[: network.junctions] & (zones < 0)] = station
    return tanks, zones


def feeds_only_reservoirs(network: Network, site: Site) -> bool:
    """Whether a site's water gets to no consumer or tank, other than through a reservoir."""
    at_reservoir = np.isin(network.link_nodes, network.reservoirs).any(axis=1)
    fed = fed_nodes(network, site.outlets, usable_links(network) & ~at_reservoir)
    fed[network.reservoirs] = False
    return bool(site.pumps) and not ((fed & network.consumers).any() or fed[network.tanks].any())


def seen_today(today: Sequence[TodayRun | None]) -> list[Observation | None]:
    """What each scenario's run with today's pumps shows, where it gave its consumers water."""
    return [
        observe_flows(run.model, run.steps, run.flow_lps) if run and run.serves else None
        for run in today
    ]


def baseline_setup(
    problem: LevelProblem, design: Design, seen: Sequence[Observation | None]
) -> Setup:
    """A design on the usual level switches: one lead pump, and each lag pump set lower."""
    controls: list[StationControl] = []
    for station, option in enumerate(design):
        control = StationEstimator(problem, station, seen).control(option)
        if isinstance(control, LevelControl):
            bands = tuple(band._replace(speed=1.0, lead=1) for band in control.bands)
            control = limited(
                problem, at_levels(control._replace(bands=bands), *_USUAL_LEVELS), option
            )
        controls.append(control)
    return Setup(design, tuple(controls))


def first_setups(problem: LevelProblem, seen: Sequence[Observation | None]) -> list[Setup]:
    """Pumps and levels like today's; ample pumps that keep their tanks high; and the estimate's.

    The first three show what more pumping can mend.
    """
    today = next(filter(None, seen), None)
    setups: list[list[tuple[int, StationControl]]] = [[], [], [], []]
    for station, tanks in enumerate(problem.tanks):
        estimator = StationEstimator(problem, station, seen)
        ranking, mean_lps = estimator.ranking(), estimator.mean_lps
        running_lps = today.running_lps[station] if today else 0.0
        wanted_lps = [
            max(0.95 * running_lps, 1.2 * mean_lps),
            *[max(_AMPLE * mean_lps, running_lps)] * 2,
            1.05 * mean_lps,
        ]
        is_needless = _is_needless(problem, station, today) or not len(ranking.options)
        for place, (stations, min_lps) in enumerate(zip(setups, wanted_lps, strict=True)):
            if (
                is_needless
                and problem.options.allowed[station, NOT_BUILT]
                and (place != 2 or not len(ranking.options))
            ):
                stations.append((NOT_BUILT, None))
                continue
            option = _first_with_capacity(problem, station, ranking, min_lps)
            if not tanks:
                stations.append(
                    (
                        option,
                        estimator.control(
                            option,
                            None,
                            0.0 if station in problem.deliveries else _SPARE_LIFTS_M[place],
                        ),
                    )
                )
                continue
            like = estimator.banded_control(tanks[1 % len(tanks) if place == 2 else 0])
            levels = _levels_today(problem, like, today) if place in (0, 3) else _HIGH_LEVELS
            if place == 3:
                like = at_levels(like, *levels) if len(like.bands) == 1 else like
                stations.append((option, estimator.control(option, like)))
                continue
            bands = tuple(band._replace(lead=99) for band in like.bands)
            stations.append(
                (option, limited(problem, at_levels(like._replace(bands=bands), *levels), option))
            )
    return [
        Setup(tuple(o for o, _ in stations), tuple(c for _, c in stations)) for stations in setups
    ]


def _is_needless(problem: LevelProblem, station: int, today: Observation | None) -> bool:
    """Whether a site gives nothing today, or has nothing to feed, or gives it all by gravity."""
    envelope = problem.envelopes[station]
    if station in problem.deliveries or problem.transfers(station):
        return False
    if not problem.reach[station].all_lps:
        return True
    if today and not problem.options.premises[station].on_pipe:
        return bool(
            not today.mean_lps[station] or (envelope.by_gravity and today.lift_m[station] < 0.1)
        )
    return envelope.duty_flow_lps < 0.01 or envelope.duty_lift_m < 0.1


def _first_with_capacity(
    problem: LevelProblem, station: int, ranking: RankedOptions, min_lps: float
) -> int:
    """The likeliest option that gives this flow; or the largest; or any that is allowed."""
    if not len(ranking.options):
        return 1 + int(np.argmax(problem.options.allowed[station, 1:]))
    return int(ranking.options[np.argmax(ranking.capacity_lps.clip(max=min_lps))])


def _levels_today(
    problem: LevelProblem, control: LevelControl, today: Observation | None
) -> tuple[float, float]:
    """The range that the control's tank moves in today, as shares."""
    if today is None:
        return _USUAL_LEVELS
    network, (low_m, high_m) = problem.scenarios[0].model.network, control.range_m
    tank = list(network.tank_data).index(network.node_index[control.tank])
    lowest, highest = (
        (m[tank] - low_m) / (high_m - low_m) for m in (today.lowest_level_m, today.highest_level_m)
    )
    return max(float(2 * lowest + highest) / 3, 0.2), max(float(highest), 0.4)
