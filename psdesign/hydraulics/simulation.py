"""Running a whole model in EPANET, as a user would, and keeping what each step gave."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psdesign.hydraulics.engine import Project
from psdesign.hydraulics.library import en
from psdesign.inputs.inp import InpText
from psdesign.jit import Flags, Floats, Ints
from psdesign.units import HOUR_S, Units


@dataclass(frozen=True)
class Trace:
    """A row for each of EPANET's steps, and a column for each node or link that was asked for."""

    time_s: Ints
    length_s: Ints  # 0 for the last
    balanced: Flags
    complete: bool  # the run reached its duration
    head_m: Floats
    inflow_lps: Floats  # into each reservoir and tank
    flow_lps: Floats
    power_kw: Floats
    setting: Floats

    def kwh(self) -> Floats:
        """Each link's energy. EPANET charges a step at the power of its start."""
        return self.length_s @ self.power_kw / HOUR_S


def simulate(
    text: InpText,
    units: Units,
    nodes: Sequence[str],
    links: Sequence[str],
    step_s: int | None = None,
) -> Trace:
    """Run `text` as it stands, or at a shorter hydraulic step."""
    with Project(text.to_bytes(), text.encoding) as project:
        if step_s and step_s < project.time(en.HYDSTEP):
            project.set_time(en.HYDSTEP, step_s)
        index = {
            name: i for i, name in enumerate(project.names("node", project.count(en.NODECOUNT)))
        }
        node_at, link_at = (
            np.array([index[n] for n in nodes], int),
            [project.link(k) for k in links],
        )
        duration_s = project.time(en.DURATION)
        stores = range(len(index) - project.count(en.TANKCOUNT), len(index))
        steps: list[tuple[int, bool]] = []
        heads: list[Floats] = []
        values: list[list[list[float]]] = []
        for time_s, balanced in project.steps():
            if time_s > duration_s:  # EPANET does not shorten its last step
                steps.append((duration_s, steps[-1][1]))
                heads.append(heads[-1])
                values.append(values[-1])
                break
            steps.append((time_s, balanced))
            inflows = [project.node_value(node, en.DEMAND) for node in stores]
            heads.append(np.append(project.nodes(en.HEAD)[node_at], inflows))
            values.append(
                [
                    [project.link_value(k, v) for k in link_at]
                    for v in (en.FLOW, en.ENERGY, en.SETTING)
                ]
            )
    times, sound = np.array(steps, np.int64).T
    flow, power, setting = np.array(values).reshape(len(times), 3, len(links)).transpose(1, 0, 2)
    return Trace(
        time_s=times,
        length_s=np.diff(times, append=times[-1]),
        balanced=sound > 0,
        complete=bool(times[-1] == duration_s),
        head_m=np.array(heads)[:, : len(nodes)] * units.size("length"),
        inflow_lps=np.array(heads)[:, len(nodes) :] * units.size("flow"),
        flow_lps=flow * units.size("flow"),
        power_kw=power,
        setting=setting,
    )
