"""The network with today's pumps and controls: a design's comparison, which it must not harm."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psdesign.design.tanks.envelopes.reach import Reach
from psdesign.design.tanks.scenario_models import ScenarioModel
from psdesign.inputs.inp.text import Field, InpText, Tokens, starts_with
from psdesign.jit import Floats
from psdesign.network.controls.edits import control_seconds
from psdesign.network.model import Network
from psdesign.network.sites.layout import Layout, Site, usable_links
from psdesign.scheduling.levels.tanks import fed_nodes
from psdesign.scheduling.model import ScheduleModel, timed_text
from psdesign.scheduling.search.observation import Observation, observe_flows
from psdesign.scheduling.simulated_run import SimulatedRun
from psdesign.scheduling.simulator import Simulator
from psdesign.simulation.recording import Recording
from psdesign.units import DAY_S, clock

FEW_CONSUMERS = 0.02  # a share; where more have no pressure, a run has failed outright


class TodayRun(NamedTuple):
    """A run of the model as it stands, and what it shows of each site's duty."""

    model: ScheduleModel
    steps: Recording
    complete: bool
    seen: Observation
    solves: int

    @property
    def serves(self) -> bool:
        """Whether nearly every consumer had water throughout."""
        consumers = self.model.network.consumers[: len(self.steps.lowest_head)]
        dry = self.steps.lowest_head[consumers] < 0
        return bool(self.complete and dry.sum() <= FEW_CONSUMERS * len(dry))


def as_today(scenario: ScenarioModel, layout: Layout) -> ScheduleModel:
    """One scenario with the model's own pumps and controls, at the study's prices."""
    model, network = scenario.model, scenario.model.network
    text = timed_text(network, model.begin_s, model.duration_s, scenario.factor)
    tariffs, replaced = dict(model.tariffs), []
    for site, connection in zip(layout.sites, scenario.connections, strict=True):
        replaced.append(tuple(network.link_ids[pump] for pump in site.pumps))
        tariffs |= dict.fromkeys(replaced[-1], connection.tariff)
    if model.settle_s and network.times.duration_s <= DAY_S:
        _repeat_daily(text, network, {pump for pumps in replaced for pump in pumps})
    return replace(
        model,
        text=text,
        pumps=(),
        tariffs=tariffs,
        losses=dict.fromkeys(tariffs, model.study.keys.pumps.existing_loss),
        meters=(),
        charged_together=(*replaced, *model.charged_together),
    )


def _repeat_daily(text: InpText, network: Network, pumps: set[str]) -> None:
    """Make these pumps' timed controls, which a model of one day gives once, act every day."""

    def by_clock(tokens: Tokens) -> list[Field] | None:
        if tokens[1] not in pumps or not starts_with(tokens[3:], "AT", "TIME"):
            return None
        time_s = control_seconds(*tokens[5:7])
        clock_s = (network.times.clock_start_s + time_s) % DAY_S
        return [*tokens[:4], "CLOCKTIME", clock(clock_s)] if time_s < DAY_S else None

    text.rewrite("CONTROLS", by_clock)


def run_today(scenario: ScenarioModel, layout: Layout) -> TodayRun:
    """Run a scenario with the model's own pumps. Lifts are from the study's suction levels."""
    model = as_today(scenario, layout)
    network, signs = model.network, [_outflow_signs(model.network, site) for site in layout.sites]
    ends = [
        network.node_ids[node]
        for site in layout.sites
        for node in (site.inlets[0], site.outlets[0] if site.pumps else site.inlets[0])
    ]
    links = [link for site_signs in signs for link in site_signs]
    with Simulator(model, ends, [network.link_ids[link] for link in links]).running() as run:
        steps = run.until(model.duration_s)
    weights = [[site_signs.get(link, 0.0) for site_signs in signs] for link in links]
    flow_lps = steps.flow @ np.array(weights)
    for station, (site, intent) in enumerate(zip(layout.sites, model.intent.sites, strict=True)):
        inlet_m = steps.head[:, 2 * station]
        if intent.suction_level_m is not None:
            inlet_m += intent.suction_level_m - network.elevation_m[site.reservoirs[0]]
        inlet_m -= flow_lps[:, station].clip(0) / (site.specific_capacity or np.inf)
    return TodayRun(model, steps, run.alive, observe_flows(model, steps, flow_lps), run.solves)


def deliveries_today(layout: Layout, reach: Sequence[Reach], today: TodayRun) -> list[int]:
    """The stations that only feed a reservoir whose need is not known, and so must do as today.

    Their water gets to no consumer or tank, other than through a reservoir.
    """
    network, found = today.model.network, []
    links = usable_links(network) & ~np.isin(network.link_nodes, network.reservoirs).any(axis=1)
    for station, site in enumerate(layout.sites if today.serves and network.tanks else ()):
        fed = fed_nodes(network, site.outlets, links)
        fed[network.reservoirs] = False
        has_other_work = (fed & network.consumers).any() or fed[network.tanks].any()
        if (
            site.pumps
            and today.seen.mean_lps[station]
            and not (has_other_work or reach[station].delivery_lps)
        ):
            found.append(station)
    return found


def _outflow_signs(network: Network, site: Site) -> dict[int, float]:
    """The links that carry a site's flow today, with -1 for those that point the other way."""
    if site.pumps:
        return dict.fromkeys(site.pumps, 1.0)
    links = site.taken_links(network)
    return {link: 1.0 if network.link_nodes[link, 0] == site.inlets[0] else -1.0 for link in links}


def flow_today_lps(run: SimulatedRun, site: Site) -> Floats:
    """What passes a site at each step of a run of the model `as_today`."""
    network = run.model.network
    signs = _outflow_signs(network, site)
    return run.trace.flow_lps(network.link_ids[link] for link in signs) @ np.array(
        [*signs.values()]
    )
