"""The genetic search as its paper ran it: EPANET in each period, pressures read node by node."""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from epanet import toolkit as en

from psdesign.design.direct.grid import SplitGrid
from psdesign.design.direct.maps.build import get_maps
from psdesign.design.direct.optimisers.decoder import GeneLayout, decode, make_gene_layout
from psdesign.design.direct.optimisers.pga import GeneticRun, breed, evaluate, run_pga, survive
from psdesign.design.direct.problem import DirectProblem
from psdesign.network.sites.layout import find_layout
from psdesign.network.source import open_source
from psdesign.simulation.direct_system import DirectSystem
from psdesign.station.choices.plain_options import premises_of, station_options
from psdesign.station.operation.duty import Duty
from psdesign.work import Clock, Work


@dataclass
class Genetic:
    """The bare genetic search on one study, with no polish. For networks in L/s with one zone."""

    problem: DirectProblem
    grid: SplitGrid

    @classmethod
    def of(cls, study: Path, folder: Path, catalog: Path | None = None) -> "Genetic":
        source = open_source(study)
        system = DirectSystem(
            source.study, source.network, find_layout(source.network, source.study)
        )
        options = station_options(
            source.study,
            source.study.read_catalog(catalog),
            premises_of(source.study, source.network, system.layout),
        )
        problem = DirectProblem(system, options, system.scenarios, source.study.keys.economics)
        return cls(
            problem,
            SplitGrid(
                problem,
                get_maps(system, system.scenarios, folder, Work(2)).maps,
                Work(),
                cautious=False,
            ),
        )

    def layout(self, use_maps: bool) -> GeneLayout:
        return make_gene_layout(self.problem, self.grid.maps, self.grid.table, use_maps=use_maps)

    def run(self, layout: GeneLayout, seed: int) -> GeneticRun:
        search = self.problem.system.study.keys.search.model_copy(update={"seed": seed})
        return run_pga(layout, self.problem.arrays, self.grid.table, search, 0, Clock())

    def sample(self, layout: GeneLayout, count: int) -> np.ndarray:
        """Genomes spread evenly over a whole run, so that they stop early as often as its do."""
        rng, arrays, table = np.random.default_rng(0), self.problem.arrays, self.grid.table
        population = rng.integers(layout.values, size=(100, len(layout.values)))
        fitness = np.full(100, np.inf)
        picked, child_fitness = [], np.empty(100)
        for _ in range(1000):
            children = breed(population, layout.values, 0.9, 0.05, rng)
            evaluate(layout, arrays, table, children, child_fitness)
            survive(population, fitness, children, child_fitness)
            picked.append(children[0])
        return np.array(picked[:: 1000 // count])

    def seconds_each(self, folder: Path, count: int) -> float:
        """The time of one evaluation that calls EPANET, as a mean over about `count` of them."""
        problem, layout, table = self.problem, self.layout(True), self.grid.table
        system, arrays = problem.system, problem.arrays
        model = system.solver(problem.rep_periods[0].state).model
        (folder / "paper.inp").write_bytes(model.content)
        ph = en.createproject()
        en.open(ph, str(folder / "paper.inp"), str(folder / "paper.rpt"), "")
        en.setstatusreport(ph, en.NO_REPORT)
        en.setreport(ph, "MESSAGES NO")
        en.openH(ph)
        outlets = [en.getnodeindex(ph, names.outlet) for names in model.names]
        anchors = [en.getlinkindex(ph, names.anchor_link) for names in model.names]
        checked_nodes = (np.flatnonzero(np.isfinite(system.limits.min_m)) + 1).tolist()
        design, cells = (np.empty(size, np.int64) for size in table.per_kw.shape)
        genomes = self.sample(layout, count)
        started = time.perf_counter()
        for genes in genomes:
            decode(layout, arrays, table, genes, design, cells)
            for rep_period, cell in zip(problem.rep_periods, cells, strict=True):
                flows = table.duties[:, cell, 0]
                en.initH(ph, 0)
                en.settimeparam(ph, en.HTIME, rep_period.period.start_s)
                for s, flow in enumerate(flows):
                    en.setnodevalue(
                        ph, outlets[s], en.BASEDEMAND, 0.0 if s == flows.argmax() else -flow
                    )
                    en.setlinkvalue(ph, anchors[s], en.STATUS, float(s == flows.argmax()))
                with warnings.catch_warnings(action="ignore"):
                    en.runH(ph)
                rise = system.limits.general_m - min(
                    en.getnodevalue(ph, node, en.PRESSURE) for node in checked_nodes
                )
                power = 0.0
                for s, option in enumerate(design):
                    suction = self.grid.maps.states[rep_period.state].points.suction_m[
                        table.row[cell], s
                    ]
                    duty = Duty(
                        flows[s], en.getnodevalue(ph, outlets[s], en.HEAD) + rise - suction, np.inf
                    )
                    assert not flows[s] or abs(duty.lift_m - table.duties[s, cell, 1]) < 2
                    power += self.problem.options.meet(
                        option, rep_period.terms.rules, duty, 0
                    ).electric_kw
                if power == np.inf:
                    break
        seconds = time.perf_counter() - started
        en.closeH(ph)
        en.deleteproject(ph)
        return seconds / len(genomes)
