"""A model's own text run in EPANET: what it cost, and every criterion."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from psdesign.hydraulics.checks import FLOW_TOLERANCE, Judge
from psdesign.hydraulics.simulation import simulate
from psdesign.hydraulics.stepping import Plan
from psdesign.inputs.inp import InpText
from psdesign.jit import Floats
from psdesign.results.common import Check
from psdesign.schedule.bands import RECOVERY_S, TOUCH_M
from psdesign.schedule.model import Model
from psdesign.schedule.rigging import CUT_OFF_M
from psdesign.schedule.switching import pump_switching
from psdesign.units import DAY_S, HOUR_S

_LEVEL_TOLERANCE_M = TOUCH_M / 2
_FREE_WATER = 0.001  # of a day's demand; EPANET rounds its steps to seconds


class Run:
    """Tables have a row for each of EPANET's steps. Pumps are ordered as the model's tariffs."""

    def __init__(
        self, model: Model, plan: Plan | None, name: str, *, step_s: int | None = None,
        nodes: Sequence[str] = (),
    ) -> None:  # fmt: skip
        network = model.network
        self.model, self.plan, self.name = model, plan, name
        self.text: InpText = model.with_plan(plan) if plan else model.text
        self.tanks = [network.node_ids[node] for node in network.tank_data]
        junctions, pumps = network.junctions, len(model.tariffs)
        watched = [*network.node_ids[:junctions], *self.tanks, *nodes]
        links = [*model.tariffs, *(meter.link for meter in model.meters)]
        self.trace = trace = simulate(self.text, network.units, watched, links, step_s)
        pressure, levels, self.head_m = np.split(
            trace.head_m, [junctions, junctions + len(self.tanks)], axis=1
        )
        self.pressure_m = pressure - network.elevation_m[:junctions]
        self.level_m = levels - network.elevation_m[list(network.tank_data)]
        self.flow_lps, self.metered_lps = np.split(trace.flow_lps, [pumps], axis=1)
        self.power_kw = trace.power_kw[:, :pumps]
        self.hours, self.price = trace.length_s / HOUR_S, model.prices_at(trace.time_s)
        self.judge = Judge(name, lambda step: model.when(int(trace.time_s[step])))

    @cached_property
    def electric_kw(self) -> Floats:
        return self.power_kw * self.model.loss_factors()

    @cached_property
    def energy_costs(self) -> Floats:
        """For each pump, over the whole run."""
        return self.hours @ (self.electric_kw * self.price)

    @property
    def peak_kw(self) -> float:
        return float(self.power_kw[self.hours > 0].sum(axis=1).max(initial=0))

    @property
    def water_cost(self) -> float:
        prices = [meter.price for meter in self.model.meters]
        return float(self.hours @ self.metered_lps.clip(0) @ prices * HOUR_S / 1000)

    @property
    def daily_cost(self) -> float:
        running = (self.energy_costs.sum() + self.water_cost) / self.model.days
        return float(running + self.model.demand_charge * self.peak_kw)

    @cached_property
    def speed(self) -> Floats:
        """What the plan asks of each scheduled pump."""
        if not self.plan:
            return np.zeros((len(self.hours), 0))
        rows = np.searchsorted(self.plan.edges_s[:-1], self.trace.time_s, side="right") - 1
        return self.plan.speeds[rows]

    @cached_property
    def checks(self) -> list[Check]:
        model, judge, network = self.model, self.judge, self.model.network
        cut_off = (self.pressure_m < -CUT_OFF_M) & network.consumers[: network.junctions]
        return [
            *judge.balance(self.trace),
            *self._tank_checks(),
            *judge.pressures(model.least_m, model.most_m, self.pressure_m, network.node_ids),
            *judge(
                "Cut off from supply",
                "count",
                "at most",
                0,
                np.where(cut_off, 1.0, np.nan),
                0,
                network.node_ids,
            ),
            *self._pump_checks(),
        ]

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.passed is False]

    @property
    def margin_m(self) -> float | None:
        margin = float((self.pressure_m - self.model.least_m).min(initial=np.inf))
        return margin if np.isfinite(margin) else None

    def lowest_pressures(self) -> dict[str, float]:
        lowest, ids = self.pressure_m.min(axis=0), self.model.network.node_ids
        return {
            ids[n]: round(float(lowest[n]), 2)
            for n in np.flatnonzero(np.isfinite(self.model.least_m))
        }

    def _tank_checks(self) -> Iterator[Check]:
        bands, time_s = self.model.bands, self.trace.time_s
        early = (time_s < RECOVERY_S)[:, None]
        ends = [
            np.where(early, *pair)
            for pair in zip(bands.early(bands.initial_m), (bands.low_m, bands.high_m), strict=True)
        ]
        # Of the steps at which a tank stands empty or full, name the first.
        levels = self.level_m.round(5)
        yield from self.judge.within(
            "Tank level", "length", ends, levels, _LEVEL_TOLERANCE_M, self.tanks
        )
        yield from self.judge(
            "Water from an empty tank",
            "share",
            "at most",
            _FREE_WATER,
            self._free_water(),
            0,
            self.tanks,
        )
        closing = np.where(time_s[:, None] == self.model.duration_s, self.level_m, np.nan)
        yield from self.judge(
            "Closing tank level",
            "length",
            "at least",
            bands.end_m,
            closing,
            _LEVEL_TOLERANCE_M,
            self.tanks,
        )

    def _free_water(self) -> Floats:
        """What each tank has supplied by each step beyond what it held, as a share of demand."""
        network = self.model.network
        held = [
            tank.volume_m3(own) - tank.volume_m3(tank.lowest_m)
            for tank, own in zip(network.tank_data.values(), self.level_m.T, strict=True)
        ]
        inflow = self.trace.inflow_lps[:, [node - network.junctions for node in network.tank_data]]
        drawn = -inflow * (self.trace.length_s[:, None] - 1).clip(0) / 1000
        free = (drawn - np.reshape(held, drawn.T.shape).T).clip(0).cumsum(axis=0)
        return np.asarray(free / max(self.model.supply_m3, 1)).round(6)

    def emptied(self) -> list[str]:
        """Each tank that runs empty, and when."""
        lowest = [tank.lowest_m for tank in self.model.network.tank_data.values()]
        dry = (self.level_m < np.add(lowest, _LEVEL_TOLERANCE_M)) & (
            self.level_m < self.level_m[0] - TOUCH_M
        )
        return [
            f"tank {name} runs dry at {self.judge.moment(int(own.argmax()))}"
            for name, own in zip(self.tanks, dry.T, strict=True)
            if own.any()
        ]

    def spilled_m3(self) -> dict[str, float]:
        """What each tank that overflows loses in a day."""
        network = self.model.network
        inflow = self.trace.inflow_lps[:, [node - network.junctions for node in network.tank_data]]
        full = self.level_m > [tank.highest_m - 1e-4 for tank in network.tank_data.values()]
        lost = self.trace.length_s @ (inflow.clip(0) * full) / 1000 / self.model.days
        least = _FREE_WATER * max(self.model.supply_m3, 1)
        return {
            name: own for name, own in zip(self.tanks, lost.tolist(), strict=True) if own > least
        }

    def _pump_checks(self) -> Iterator[Check]:
        pumps, settings, judge = self.model.pumps, self.model.study.keys.schedule, self.judge
        if not (pumps and self.plan):
            return
        ids, speed = [pump.id for pump in pumps], np.where(self.speed > 0, self.speed, np.nan)
        scaled, fixed = (
            np.array([getattr(p, name) for p in pumps]).T for name in ("scaled_lps", "flow_lps")
        )
        least, most = (
            np.maximum(speed * scaled[0], fixed[0]),
            np.minimum(speed * scaled[1], fixed[1]),
        )
        flow, slack = self.flow_lps[:, : len(pumps)], FLOW_TOLERANCE * scaled[0].min()
        yield from judge("Flow of a running pump", "flow", "at least", least, flow, slack, ids)
        yield from judge(
            "Flow of a running pump",
            "flow",
            "at most",
            most,
            flow,
            FLOW_TOLERANCE * flow.max(),
            ids,
        )
        starts, run_s, rest_s = self.switching().T
        if settings.max_starts is not None:
            yield from judge(
                "Starts in a day", "count", "at most", settings.max_starts, starts, 0, ids
            )
        for name, hours, found_s in (
            ("run", settings.min_run_hours, run_s),
            ("rest", settings.min_rest_hours, rest_s),
        ):
            if hours:
                yield from judge(
                    f"Shortest {name}", "hours", "at least", hours, found_s / HOUR_S, 1e-3, ids
                )

    def switching(self) -> Floats:
        """For each scheduled pump, as it ran: most starts in a day, shortest run and rest."""
        time_s, on = (
            self.trace.time_s,
            (self.trace.setting[:-1, : len(self.model.pumps)] > 0).astype(float),
        )
        if len(time_s) < 2:
            return np.zeros((on.shape[1], 3))
        repeats = self.model.duration_s == DAY_S
        table = np.array([pump_switching(time_s, own, repeats) for own in on.T]).reshape(-1, 3)
        if self.model.days > 1:
            started = np.diff(on, axis=0, prepend=0) > 0
            table[:, 0] = [np.bincount(time_s[:-1] // DAY_S, own).max() for own in started.T]
        return table
