"""The multi-objective algorithms: pymoo's NSGA-II with an encoding's operators, and NCHBA."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.config import Config
from pymoo.core.mutation import Mutation
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.pntx import SinglePointCrossover, TwoPointCrossover
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.pm import PM

from psdesign.inputs.study.keys import SearchKeys
from psdesign.jit import Floats
from psdesign.scheduling.optimisers.anneal import mutate
from psdesign.scheduling.optimisers.nchba import Badgers
from psdesign.scheduling.switching import SwitchingLimits
from psdesign.scheduling.tradeoffs.encodings import HOURS, Encoding

Config.warnings["not_compiled"] = False
_DIFFERENTIAL_WEIGHT, _CROSSOVER_RATE = 0.5, 0.3  # r_d and c_r of NCHBA's mutation


class _AnnealingMutation(Mutation):
    """The moves of the annealer, which mostly keep the tanks in balance."""

    def __init__(self, limits: SwitchingLimits) -> None:
        super().__init__()
        self._limits = limits

    def _do(
        self, problem: Problem, X: Floats, random_state: np.random.Generator, **_: Any
    ) -> Floats:
        """pymoo's hook: make one or more random moves in each timetable, a row of `X`."""
        tables = X.astype(float).reshape(len(X), HOURS, -1)
        for table in tables:
            for _move in range(random_state.geometric(0.6)):
                mutate(table, self._limits, HOURS, random_state)
        return tables.reshape(X.shape)


class _EncodingRepair(Repair):
    """Rounds genes to whole numbers, and applies the encoding's repair."""

    def __init__(self, encoding: Encoding) -> None:
        super().__init__()
        self._encoding = encoding

    def _do(
        self, problem: Problem, X: Floats, random_state: np.random.Generator, **_: Any
    ) -> Floats:
        return np.array([self._encoding.repair(genes.round(), random_state) for genes in X], float)


def nsga2(
    name: str,
    encoding: Encoding,
    limits: SwitchingLimits,
    search: SearchKeys,
    population: np.ndarray,
) -> NSGA2:
    """NSGA-II for the encoding called `name`, from this initial population.

    The operators are those of Silva-Rubio et al. (2024), except that `moves` mutates as the
    annealer does.
    """
    if name == "moves":
        operators = {
            "crossover": TwoPointCrossover(prob=search.crossover / 3),
            "mutation": _AnnealingMutation(limits),
        }
    elif name == "bin":
        population = population > 0
        operators = {
            "crossover": SinglePointCrossover(prob=search.crossover),
            "mutation": BitflipMutation(prob_var=search.mutation),
        }
    else:
        operators = {
            "crossover": SBX(prob=search.crossover, eta=20),
            "mutation": PM(prob=1.0, prob_var=search.mutation, eta=20),
            "repair": _EncodingRepair(encoding),
        }
    return NSGA2(len(population), sampling=Population.new(X=population), **operators)


class MultiNchba(NSGA2):
    """NSGA-II's survival, with offspring from the badgers' moves and a differential mutation."""

    def __init__(self, population: Floats, *, as_published: bool = False) -> None:
        super().__init__(len(population), sampling=Population.new(X=population))
        self._as_published, self.progress = as_published, 0.0

    def _infill(self) -> Population:
        """The offspring: each is a badger's move or a differential mutant, with equal chance."""
        rng, positions = self.random_state, self.pop.get("X")
        size, ranks = len(positions), np.nan_to_num(self.pop.get("rank").astype(float), nan=np.inf)
        leaders = [
            np.flatnonzero(ranks <= max_rank) if ranks.min() == 0 else np.arange(min(size, 5))
            for max_rank in (0, 2)
        ]
        prey = positions[rng.choice(leaders[0], size)]
        moved = Badgers(rng, self._as_published).move(positions, prey, self.progress)
        a, b, c = positions[rng.choice(leaders[1], (3, size))]
        crossed = rng.random(positions.shape) <= _CROSSOVER_RATE
        crossed[range(size), rng.integers(positions.shape[1], size=size)] = True
        mutants = np.where(crossed, a + _DIFFERENTIAL_WEIGHT * (b - c), positions).clip(0, 1)
        return Population.new(X=np.where(rng.random((size, 1)) < 0.5, moved, mutants))


def generations(
    algorithm: NSGA2, encoding: Encoding, objectives: int, seed: int,
    evaluate: Callable[[np.ndarray], tuple[Floats, Floats]],
) -> Iterator[int]:  # fmt: skip
    """Run the algorithm a generation at a time, yielding the evaluations so far.

    `evaluate` gives each row's objectives, to be minimised, and its violation.
    """
    low, high = encoding.bounds
    algorithm.setup(
        Problem(encoding.size, objectives, 1, xl=low, xu=high),
        termination=NoTermination(),
        seed=seed,
    )
    done = 0
    while (offspring := algorithm.ask()) is not None:
        values, violations = evaluate(offspring.get("X"))
        offspring.set("F", values, "G", violations[:, None], "H", np.zeros((len(values), 0)))
        algorithm.tell(infills=offspring)
        done += len(offspring)
        yield done
