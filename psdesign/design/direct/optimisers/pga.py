"""The pseudo-genetic algorithm of Gutiérrez-Bahamondes et al. (2023)."""

import math
from dataclasses import dataclass

import numpy as np

from psdesign.design.direct.optimisers.decoder import GeneLayout, decode
from psdesign.design.direct.problem import OptionArrays
from psdesign.design.direct.split_table import SplitTable, duty_at, energy_cost, rules_at
from psdesign.inputs.study.keys import SearchKeys
from psdesign.jit import Floats, Ints, formula, kernel, loop
from psdesign.station.choices.options import Design
from psdesign.station.operation.running import pumps_at
from psdesign.work import Clock

PENALTY = 1e15  # above any real cost


@dataclass(frozen=True)
class GeneticRun:
    """The result of one run. `design` is None, and `cost` infinite, if nothing was feasible."""

    design: Design | None
    cost: float
    history: Floats  # the best fitness after each generation
    periods_evaluated: int


@formula
def penalty(passed: int, rep_periods: int) -> float:
    """The fitness of an infeasible genome, which falls with the number of periods passed."""
    return PENALTY * (2 - passed / rep_periods)


def evaluate(
    layout: GeneLayout, arrays: OptionArrays, table: SplitTable, population: Ints, fitness: Floats
) -> int:
    """Write each genome's annual cost or penalty to `fitness`. Returns the periods evaluated.

    A genome's evaluation stops at its first infeasible representative period.
    """
    design, cells = (np.empty(size, np.int64) for size in table.per_kw.shape)
    return _evaluate(layout, arrays, table, population, fitness, design, cells)


@loop
def _evaluate(
    layout: GeneLayout, arrays: OptionArrays, table: SplitTable, population: Ints, fitness: Floats,
    design: Ints, cells: Ints,
) -> int:  # fmt: skip
    stations, rep_periods = table.per_kw.shape
    periods_evaluated = 0
    for i in range(len(population)):
        decode(layout, arrays, table, population[i], design, cells)
        cost = 0.0
        for s in range(stations):
            cost += arrays.yearly[s, design[s]]
        for rep_period in range(rep_periods):
            periods_evaluated += 1
            cell, rules = cells[rep_period], rules_at(table.rules, rep_period)
            cost += table.side_cost[cell] if cell >= 0 else math.inf
            for s in range(stations):
                if cost < math.inf:
                    pumps = pumps_at(
                        arrays.curves, arrays.members, design[s], table.stage[rep_period]
                    )
                    duty = duty_at(table.duties[s], cell)
                    cost += energy_cost(pumps, rules, duty, table.per_kw[s, rep_period])
            if cost == math.inf:
                cost = penalty(rep_period, rep_periods)
                break
        fitness[i] = cost
    return periods_evaluated


@formula
def _tournament(size: int, rng: np.random.Generator) -> int:
    """The better of two picked at random from a population that is sorted."""
    return int(min(rng.random(), rng.random()) * size)


@kernel
def breed(
    parents: Ints, values: Ints, crossover: float, mutation: float, rng: np.random.Generator
) -> Ints:
    """Children by binary tournament, one-point crossover, and mutation to any value.

    `parents` is [genome, gene], the fittest first. `values` is how many values each gene can take.
    """
    size, length = parents.shape
    children = np.empty_like(parents)
    for i in range(0, size, 2):
        mother, father = _tournament(size, rng), _tournament(size, rng)
        cut = int(rng.random() * length) if rng.random() < crossover else length
        for gene in range(length):
            children[i, gene] = parents[mother if gene < cut else father, gene]
            if i + 1 < size:
                children[i + 1, gene] = parents[father if gene < cut else mother, gene]
    position = -1
    while mutation > 0:  # draw the gap to the next mutation, not a number for every gene
        position += 1 + int(min(math.log(1 - rng.random()) / math.log1p(-mutation), 1e15))
        if position >= size * length:
            break
        children[position // length, position % length] = int(
            rng.random() * values[position % length]
        )
    return children


def survive(population: Ints, fitness: Floats, children: Ints, child_fitness: Floats) -> None:
    """Keep the best of parents and children, sorted. A child wins a tie, to cross plateaus."""
    pool, scores = np.concatenate((children, population)), np.concatenate((child_fitness, fitness))
    best = scores.argsort(kind="stable")[: len(fitness)]
    population[:], fitness[:] = pool[best], scores[best]


def run_pga(
    layout: GeneLayout,
    arrays: OptionArrays,
    table: SplitTable,
    search: SearchKeys,
    run: int,
    clock: Clock,
) -> GeneticRun:
    """One run. Its result depends on the seed, the run's number and the budget alone."""
    rng = np.random.default_rng([search.seed, run])
    initial = rng.integers(layout.values, size=(search.population, len(layout.values)))
    fitness = np.empty(search.population)
    periods_evaluated = evaluate(layout, arrays, table, initial, fitness)
    population, fitness = initial[np.argsort(fitness, kind="stable")], np.sort(fitness)
    history = np.full(search.evaluations // search.population, fitness[0])
    done, child_fitness = 1, np.empty(len(fitness))
    while done < len(history) and not clock.expired:
        children = breed(population, layout.values, search.crossover, search.mutation, rng)
        periods_evaluated += evaluate(layout, arrays, table, children, child_fitness)
        survive(population, fitness, children, child_fitness)
        history[done], done = fitness[0], done + 1
    if fitness[0] >= PENALTY:
        return GeneticRun(None, math.inf, history[:done], periods_evaluated)
    design, cells = (np.empty(size, np.int64) for size in table.per_kw.shape)
    _evaluate(layout, arrays, table, population[:1], child_fitness, design, cells)
    return GeneticRun(tuple(design.tolist()), float(fitness[0]), history[:done], periods_evaluated)
