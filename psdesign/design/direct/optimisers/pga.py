"""The pseudo-genetic algorithm of Gutiérrez-Bahamondes et al. (2023), compiled whole."""

import math
from dataclasses import dataclass

import numpy as np

from psdesign.design.direct.optimisers.decoder import GeneLayout, decode
from psdesign.design.direct.problem import OptionArrays
from psdesign.design.direct.split_table import SplitTable, duty_at, energy_cost, rules_at
from psdesign.inputs.study.keys import SearchKeys
from psdesign.jit import Floats, Ints, kernel
from psdesign.pumps.curve import curve_at
from psdesign.station.options import Design
from psdesign.work import Clock

PENALTY = 1e15  # above any real cost
_GENERATIONS_BETWEEN_CHECKS = 50


@dataclass(frozen=True)
class GeneticRun:
    design: Design | None
    cost: float
    history: Floats  # the best fitness after each generation
    periods_evaluated: int


@kernel
def penalty(passed: int, rep_periods: int) -> float:
    """The fitness of an infeasible genome, which falls with the number of slots that it passed."""
    return PENALTY * (2 - passed / rep_periods)


@kernel
def evaluate(
    code: GeneLayout, arrays: OptionArrays, table: SplitTable, population: Ints, fitness: Floats
) -> int:
    """Write each genome's annual cost or penalty. Returns how many slots were looked at."""
    stations, rep_periods = table.per_kw.shape
    design, cells = np.empty(stations, np.int64), np.empty(rep_periods, np.int64)
    looked_at = 0
    for i in range(len(population)):
        decode(code, arrays, table, population[i], design, cells)
        cost = 0.0
        for s in range(stations):
            cost += arrays.yearly[s, design[s]]
        for rep_period in range(rep_periods):
            looked_at += 1
            cell, rules = cells[rep_period], rules_at(table.rules, rep_period)
            cost += table.side_cost[cell] if cell >= 0 else math.inf
            for s in range(stations):
                if cost < math.inf:
                    option, duty = design[s], duty_at(table.duties[s], cell)
                    curve, per_kw = (
                        curve_at(arrays.curves, arrays.model[option]),
                        table.per_kw[s, rep_period],
                    )
                    cost += energy_cost(
                        curve, rules, arrays.fixed[option], arrays.variable[option], duty, per_kw
                    )
            if cost == math.inf:
                cost = penalty(rep_period, rep_periods)
                break
        fitness[i] = cost
    return looked_at


@kernel
def _tournament(size: int, rng: np.random.Generator) -> int:
    """The better of two picked at random from a population that is sorted."""
    return int(min(rng.random(), rng.random()) * size)


@kernel
def breed(
    parents: Ints, values: Ints, crossover: float, mutation: float, rng: np.random.Generator
) -> Ints:
    """Children by binary tournament, one-point crossover, and mutation to any value."""
    size, length = parents.shape
    children = np.empty_like(parents)
    for i in range(0, size, 2):
        mother, father = _tournament(size, rng), _tournament(size, rng)
        cut = int(rng.random() * length) if rng.random() < crossover else length
        for gene in range(length):
            children[i, gene] = parents[mother if gene < cut else father, gene]
            if i + 1 < size:
                children[i + 1, gene] = parents[father if gene < cut else mother, gene]
    at = -1
    while mutation > 0:  # draw the gap to the next mutation, not a number for every gene
        at += 1 + int(min(math.log(1 - rng.random()) / math.log1p(-mutation), 1e15))
        if at >= size * length:
            break
        children[at // length, at % length] = int(rng.random() * values[at % length])
    return children


@kernel
def survive(population: Ints, fitness: Floats, children: Ints, theirs: Floats) -> None:
    """Keep the best of parents and children, sorted. A child wins a tie, to cross plateaus."""
    everyone, scores = np.vstack((children, population)), np.concatenate((theirs, fitness))
    best = np.argsort(scores, kind="mergesort")
    for i in range(len(fitness)):
        fitness[i] = scores[best[i]]
        for gene in range(population.shape[1]):
            population[i, gene] = everyone[best[i], gene]


@kernel
def _evolve(
    code: GeneLayout,
    arrays: OptionArrays,
    table: SplitTable,
    population: Ints,
    fitness: Floats,
    rates: tuple[float, float],
    rng: np.random.Generator,
    history: Floats,
) -> int:
    looked_at, theirs = 0, np.empty(len(fitness))
    for generation in range(len(history)):
        children = breed(population, code.values, rates[0], rates[1], rng)
        looked_at += evaluate(code, arrays, table, children, theirs)
        survive(population, fitness, children, theirs)
        history[generation] = fitness[0]
    return looked_at


def run_pga(
    code: GeneLayout,
    arrays: OptionArrays,
    table: SplitTable,
    search: SearchKeys,
    run: int,
    clock: Clock,
) -> GeneticRun:
    """One run. Its result depends on the seed, the run's number and the budget alone."""
    rng = np.random.default_rng([search.seed, run])
    first = rng.integers(code.values, size=(search.population, len(code.values)))
    fitness = np.empty(search.population)
    looked_at = evaluate(code, arrays, table, first, fitness)
    population, fitness = first[np.argsort(fitness, kind="stable")], np.sort(fitness)
    history = np.full(search.evaluations // search.population, fitness[0])
    done = 1
    while done < len(history) and not clock.expired:
        part = history[done : done + _GENERATIONS_BETWEEN_CHECKS]
        rates = search.crossover, search.mutation
        looked_at += _evolve(code, arrays, table, population, fitness, rates, rng, part)
        done += len(part)
    if fitness[0] >= PENALTY:
        return GeneticRun(None, math.inf, history[:done], looked_at)
    design, cells = (np.empty(size, np.int64) for size in table.per_kw.shape)
    decode(code, arrays, table, population[0], design, cells)
    return GeneticRun(tuple(design.tolist()), float(fitness[0]), history[:done], looked_at)
