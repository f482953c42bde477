"""System curves: the flow that each lift drives from a station, with the rest as they are.

A curve is traced by a pilot: a stand-in pump at the station, which is run at rising speeds.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from psdesign.design.tanks.envelopes.reach import Reach
from psdesign.design.tanks.scenario_models import ScenarioModel
from psdesign.engine.pool import borrowed
from psdesign.inputs.inp.text import Namer
from psdesign.inputs.series import Tariff
from psdesign.jit import Floats, Ints
from psdesign.pumps.model import steep_pump
from psdesign.scheduling.model import ScheduledPump, ScheduleModel
from psdesign.scheduling.simulation_inputs import first_day
from psdesign.simulation import run_state
from psdesign.simulation import system_curves as sweeps
from psdesign.simulation.run_state import TALLIES
from psdesign.station.groups import PumpGroup
from psdesign.station.installation import add_pumps
from psdesign.units import DAY_S, HOUR_S

# A pilot's curve is steep, so that even steps of its speed give about even steps of flow.
_SHUTOFF_M, _DROOP_M = 900.0, 40.0
_FREE = Tariff.even([0.0], DAY_S)


class Probe:
    """One scenario's model with a pilot pump at every station, for tracing system curves.

    In a row of speeds, the pilots follow the model's scheduled pumps, in the order of the stations.
    """

    def __init__(
        self, scenario: ScenarioModel, model: ScheduleModel, reach: Sequence[Reach]
    ) -> None:
        text = model.text.copy()
        namer, pumps, tariffs = Namer(text), list(model.pumps), dict(model.tariffs)
        for connection, fed in zip(scenario.connections, reach, strict=True):
            flow = max(fed.share_lps, fed.all_lps / 2, 0.5) * scenario.factor
            pilot = PumpGroup(steep_pump(_SHUTOFF_M, flow, _DROOP_M), 0, 1, 0)
            name = add_pumps(text, namer, model.network, "pilot", [pilot], connection.ports)[0].id
            pumps.append(ScheduledPump(name, len(pumps), True, (1, 1)))
            tariffs[name] = _FREE
        self.model, self._scenario = replace(model, text=text).scheduling(pumps, tariffs), scenario
        self.day = first_day(self.model)
        # Only pressures and the stations' own flow limits are judged.
        limits, heads = self.day.inputs.pump_limits.copy(), self.day.inputs.tank_heads.copy()
        limits[:, 1:6] = -1e9, np.inf, -1e9, np.inf, -np.inf
        heads[:, run_state.EARLY_LOW : run_state.END] = -np.inf, np.inf, -np.inf, np.inf
        self._inputs = self.day.inputs._replace(pump_limits=limits, tank_heads=heads)
        self.solves = 0

    def instants(self) -> tuple[Ints, Floats]:
        """The time of the greatest demand in each hour, and that demand."""
        network = self.model.network
        step_s = math.gcd(network.times.pattern_step_s, HOUR_S)
        times = np.arange(0, self.day.inputs.end_s, step_s if step_s >= 300 else HOUR_S).reshape(
            self.day.hours, -1
        )
        demand = network.drawn_lps(self.model.begin_s + times.ravel()).reshape(times.shape)
        return times[range(len(times)), demand.argmax(axis=1)], demand.max(axis=1)

    def state(self, filled: Floats) -> Floats:
        """A state of the run with each tank filled to this share of its range.

        Levels are kept just off the top and the bottom, where EPANET would shut the tank's links.
        """
        heads, state = self._inputs.tank_heads[: len(filled)], self.day.first.copy()
        span = heads[:, run_state.HIGHEST] - heads[:, run_state.LOWEST]
        state[TALLIES : TALLIES + len(heads)] = heads[:, run_state.LOWEST] + span * filled.clip(
            0.01, 0.99
        )
        return state

    def filled(self, levels_m: Floats) -> Floats:
        """The share of its range to which each tank is filled at these levels."""
        lowest_m = [tank.lowest_m for tank in self.model.network.tank_data.values()]
        return np.asarray((levels_m - lowest_m) / self.model.tank_ranges_m)

    @contextmanager
    def _opened(self, station: int) -> Iterator[tuple[int, Ints]]:
        pilot = self.day.pumps - len(self._scenario.connections) + station
        with borrowed(self.day.content, self.day.encoding) as project:
            outlet = project.node(self._scenario.connections[station].ports.outlet) + 1
            yield project.address, np.array([pilot, station, outlet], np.int64)

    def curves(self, station: int, moments: Sequence[tuple[int, Floats, Floats]]) -> Floats:
        """A station's system curve at each (time, state, speeds), as [moment, point, column].

        The columns are those of `system_curves`, in L/s and m. Points are in order of the pilot's
        speed.
        """
        inputs, units = self._inputs, self.model.network.units
        with self._opened(station) as (project, where):
            scratch = run_state.start(project, inputs)
            found = []
            for time_s, state, speeds in moments:
                found.append(
                    sweeps.sweep(
                        project,
                        inputs,
                        state,
                        time_s,
                        speeds.copy(),
                        where,
                        _SHUTOFF_M / inputs.metres,
                        scratch,
                    )
                )
        tables = np.array(found)
        self.solves += tables.shape[0] * (tables.shape[1] + 4)
        tables[..., [sweeps.LIFT, sweeps.SUCTION]] *= inputs.metres
        tables[..., [sweeps.FLOW, *range(sweeps.INFLOWS, tables.shape[2])]] *= units.size("flow")
        return np.take_along_axis(
            tables, tables[..., sweeps.SPEED, None].argsort(axis=1, kind="stable"), axis=1
        )


def tank_shares(curves: Floats) -> Floats:
    """The share of a station's extra flow that goes into each tank, then to each delivery."""
    gained = curves[:, sweeps.POINTS // 3] - curves[:, 0]
    return np.asarray(
        gained[:, sweeps.INFLOWS :].sum(axis=0) / max(gained[:, sweeps.FLOW].sum(), 1e-3)
    )
