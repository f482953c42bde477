"""A run of an exported file that shares no code with psdesign, for tests and benchmarks."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from epanet import toolkit as en


@dataclass
class Run:
    """A row for each of EPANET's steps. Pressures and levels are in m; flows as in the file."""

    hours: np.ndarray
    lengths_h: np.ndarray
    pressure: dict
    flow: dict
    power: dict
    price: dict
    consumers: list
    tanks: list

    @property
    def least_pressure(self) -> float:
        return min(self.pressure[name].min() for name in self.consumers)

    @property
    def kwh(self) -> float:
        return sum(self.lengths_h @ power for power in self.power.values())

    @property
    def cost(self) -> float:
        return sum(self.lengths_h @ (self.power[k] * self.price[k]) for k in self.power)


def run_epanet(path: Path) -> Run:
    """Run a file through the toolkit's own Python wrapper."""
    ph = en.createproject()
    en.open(ph, str(path), str(path.with_suffix(".rpt")), "")
    nodes = {en.getnodeid(ph, i): i for i in range(1, en.getcount(ph, en.NODECOUNT) + 1)}
    links = {en.getlinkid(ph, i): i for i in range(1, en.getcount(ph, en.LINKCOUNT) + 1)}
    pumps = {name: i for name, i in links.items() if en.getlinktype(ph, i) == en.PUMP}
    metres = 0.3048 if en.getflowunits(ph) < en.LPS else 1.0
    ground = np.array([en.getnodevalue(ph, i, en.ELEVATION) for i in nodes.values()])

    def price(pump: int, time: int) -> float:
        cost = en.getlinkvalue(ph, pump, en.PUMP_ECOST) or en.getoption(ph, en.GLOBALPRICE)
        pattern = int(en.getlinkvalue(ph, pump, en.PUMP_EPAT) or en.getoption(ph, en.GLOBALPATTERN))
        step = (time + en.gettimeparam(ph, en.PATTERNSTART)) // en.gettimeparam(ph, en.PATTERNSTEP)
        if not pattern:
            return cost
        return cost * en.getpatternvalue(ph, pattern, step % en.getpatternlen(ph, pattern) + 1)

    times, rows = [], []
    en.openH(ph)
    en.initH(ph, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while not times or en.nextH(ph) > 0:
            times.append(en.runH(ph))
            heads = np.array([en.getnodevalue(ph, i, en.HEAD) for i in nodes.values()])
            rows.append(
                [
                    metres * (heads - ground),
                    [en.getlinkvalue(ph, i, en.FLOW) for i in links.values()],
                    [en.getlinkvalue(ph, i, en.ENERGY) for i in pumps.values()],
                    [price(i, times[-1]) for i in pumps.values()],
                ]
            )
    tables = [
        dict(zip(names, np.array([row[k] for row in rows]).T, strict=True))
        for k, names in enumerate([nodes, links, pumps, pumps])
    ]
    kinds = {name: en.getnodetype(ph, i) for name, i in nodes.items()}
    consumers = [
        name
        for name, i in nodes.items()
        if kinds[name] == en.JUNCTION
        and any(en.getbasedemand(ph, i, d + 1) > 0 for d in range(en.getnumdemands(ph, i)))
    ]
    en.closeH(ph)
    en.deleteproject(ph)
    hours = np.array(times) / 3600
    tanks = [name for name in nodes if kinds[name] == en.TANK]
    return Run(hours, np.diff(hours, append=hours[-1]), *tables, consumers, tanks)
