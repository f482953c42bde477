"""The search for feasible splits between those of the maps, before anything is given up.

A feasible region can be thinner than the grid's step: two sources that must each give nearly all
that they can, say. Every split here is solved in EPANET.
"""

from dataclasses import dataclass

import numpy as np

from psdesign.design.direct.grid import SplitGrid
from psdesign.design.direct.maps.build import MAX_SOLVE_EFFORT, split_effort
from psdesign.design.direct.maps.sampling import solve_all
from psdesign.design.direct.maps.splits import (
    full_grid,
    grid_size,
    normalised,
    to_steps,
    with_heads,
)
from psdesign.design.direct.maps.state_map import Maps, StateMap
from psdesign.design.direct.optimisers.local_model import neighbours
from psdesign.design.direct.optimisers.shortfall import shortfalls
from psdesign.design.direct.optimisers.shortlist import Domain
from psdesign.design.direct.peaks import charged
from psdesign.design.direct.problem import DirectProblem, RepresentativePeriod, Solution
from psdesign.design.direct.split_table import (
    annual_cost,
    cell_costs,
    cells_of,
    cheapest,
    fixed_table,
    make_table,
)
from psdesign.jit import Flags, Floats, Ints
from psdesign.simulation.setpoint import Setpoints, setpoints
from psdesign.station.choices.options import Design
from psdesign.work import Work

_STARTS = 4  # mapped splits that are solved to choose where to begin
_MAX_ROUNDS = 40  # a cap on the solves, for a search that creeps
_MIN_START_RADIUS = 0.02  # on a finer grid, steps of one cell would take too many rounds
_MIN_RADIUS = 2e-4  # EPANET's flows are no more exact than this share of the supply
_TARGET_MARGIN = 0.02  # stop once every limit is met by this share, so that similar pumps do too
_HOPELESS_RADII = 20  # it gives up if this many times the effect of a step would not close the gap
_FINE_STEPS = 2**36  # parts of a grid's step, so that a flow put on a limit stays within 1e-9 L/s
_FINER_GRID_SPLITS = 3_000  # as many as can be searched in about a second


@dataclass(frozen=True)
class SolvedSplits:
    """The splits that were solved for one representative period, a row for each."""

    shares: Floats
    points: Setpoints
    solves: int
    promising: bool  # some split has no shortfall


def search_period(
    grid: SplitGrid, rep_period: RepresentativePeriod, domain: Domain, work: Work
) -> SolvedSplits:
    """A pattern search for a feasible split, from the mapped split with the minimum shortfall."""
    problem, solver = grid.problem, grid.problem.system.solver(rep_period.state)
    zones = problem.system.split_group
    shares: list[Floats] = []
    points: list[Setpoints] = []
    solves = 0

    def solve_shortfalls(splits: Floats) -> Floats:
        nonlocal solves
        values, used = solver.solve(splits)
        shares.append(splits)
        points.append(setpoints(values, splits, solver.columns, shift=not solver.model.find_root))
        solves += used
        return shortfalls(problem, rep_period, points[-1], domain)

    mapped = shortfalls(problem, rep_period, grid.maps.states[rep_period.state].points, domain)
    surpluses = 0, len(zones) - problem.stations
    in_service = np.pad(rep_period.terms.max_flow > 0, surpluses, constant_values=True)
    supply_lps = solver.supply_lps[zones[: problem.stations]].clip(1e-9)
    low = np.pad(rep_period.terms.min_flow / supply_lps, surpluses)
    high = np.pad(rep_period.terms.max_flow / supply_lps, surpluses, constant_values=1.0)
    starts = grid.maps.shares[np.argsort(mapped, kind="stable")[:_STARTS]]
    found = solve_shortfalls(normalised(starts * in_service, zones))
    best, min_shortfall = shares[-1][found.argmin()], found.min()
    radius = max(1 / grid.maps.steps, _MIN_START_RADIUS)
    for _ in range(_MAX_ROUNDS):
        if min_shortfall < -_TARGET_MARGIN or radius < _MIN_RADIUS or work.clock.expired:
            break
        moves = _pattern_moves(best, in_service, zones, radius, low, high)
        if not len(moves):
            break
        found = solve_shortfalls(moves)
        if found.min() < min_shortfall:
            best, min_shortfall = moves[found.argmin()], found.min()
        elif min_shortfall == np.inf or min_shortfall > _HOPELESS_RADII * (
            found.max() - min_shortfall
        ):
            break
        else:
            radius /= 2
    return SolvedSplits(
        np.vstack(shares), Setpoints.join(points), solves, bool(min_shortfall <= 1e-9)
    )


def _pattern_moves(
    centre: Floats, in_service: Flags, zones: Ints, radius: float, low: Floats, high: Floats
) -> Floats:
    """Splits near `centre`: flow passed between each two stations, and among them all at random.

    A transfer stops at a station's `low` or `high` share, where the feasible region often ends.
    """
    free = np.flatnonzero(in_service & (np.bincount(zones, in_service)[zones] > 1))
    moves = []
    for giver in free[centre[free] > 0]:
        for taker in free[(zones[free] == zones[giver]) & (free != giver)]:
            to_limits = [centre[giver] - limit[giver] for limit in (low, high)]
            to_limits += [limit[taker] - centre[taker] for limit in (low, high)]
            stops = [amount for amount in to_limits if 0 < amount < radius]
            for amount in {min(radius, centre[giver]), *stops}:
                moves.append(centre.copy())
                moves[-1][[giver, taker]] += -amount, amount
    if len(free) > 2:  # two limits can meet in a ridge that no single transfer follows
        moves += list(neighbours(centre, free, zones, 2 * radius, 3 * len(free))[1:])
    return np.array(moves)


def _by_demand(problem: DirectProblem, failing: Flags) -> list[int]:
    """The marked periods' indices, highest demand first: it is likeliest to end the search."""
    return sorted(
        np.flatnonzero(failing).tolist(), key=lambda i: -problem.rep_periods[i].period.demand_lps
    )


def operate_off_grid(grid: SplitGrid, design: Design, work: Work) -> tuple[Solution | None, int]:
    """A feasible operation of a design, or None; and the number of solves.

    A period that no mapped split suits is searched off the grid. Any other takes its cheapest
    mapped split, if EPANET confirms it.
    """
    problem, arrays, solves = grid.problem, grid.problem.arrays, 0
    domain = [np.array([option]) for option in design]
    cells = cheapest(cell_costs(arrays, grid.table, design), grid.table.start)[1]
    chosen: dict[int, tuple[Floats, Setpoints]] = {}
    for index in _by_demand(problem, cells < 0) + _by_demand(problem, cells >= 0):
        rep_period, pick = problem.rep_periods[index], None
        if cells[index] >= 0:
            split = grid.maps.shares[grid.table.row[cells[index : index + 1]]]
            part = solve_all(problem.system.groups([rep_period.state])[0], split)
            tried, solves = SolvedSplits(split, part.maps[0].points, 0, True), solves + part.solves
            pick = _cheapest_tried(problem, rep_period, design, tried)
        if pick is None:
            tried = search_period(grid, rep_period, domain, work)
            pick = _cheapest_tried(problem, rep_period, design, tried)
            solves = solves + tried.solves
        if pick is None:
            return None, solves
        chosen[index] = tried.shares[pick], tried.points[pick : pick + 1]
    shares, by_period = zip(*(chosen[index] for index in sorted(chosen)), strict=True)
    points = Setpoints.join(list(by_period))
    cost = annual_cost(arrays, fixed_table(problem.rep_periods, points), design)
    return charged(grid.problem, Solution(design, np.array(shares), points, cost)), solves


def _cheapest_tried(
    problem: DirectProblem, rep_period: RepresentativePeriod, design: Design, tried: SolvedSplits
) -> int | None:
    """The row of `tried` in which the design runs cheapest, or None if it is feasible in none."""
    table = make_table(
        [rep_period], [np.arange(len(tried.shares))], [cells_of(rep_period, tried.points)]
    )
    (cell,) = cheapest(cell_costs(problem.arrays, table, design), table.start)[1]
    return int(table.row[cell]) if cell >= 0 else None


def finer_maps(
    grid: SplitGrid, failing: Flags, domain: Domain, work: Work
) -> tuple[Maps | None, int]:
    """The maps with more splits, and the solves that they took.

    The new splits are those that a search finds for the `failing` representative periods, and a
    finer grid where that is affordable. The maps are None where the search leaves a period without
    a feasible split, or adds nothing.
    """
    problem, maps, solves = grid.problem, grid.maps, 0
    zones, steps = problem.system.layout.site_zone, maps.steps * _FINE_STEPS
    feeding, head_steps = len(problem.system.feeding), maps.head_steps
    added: list[tuple[int, Ints, Setpoints]] = []
    for index in _by_demand(problem, failing):
        tried = search_period(grid, problem.rep_periods[index], domain, work)
        solves += tried.solves
        if not tried.promising:
            return None, solves
        splits = to_steps(tried.shares, problem.system.split_group, steps)
        added.append((problem.rep_periods[index].state, splits, tried.points))
    groups = problem.system.groups(maps.states)
    max_splits = min(
        _FINER_GRID_SPLITS, MAX_SOLVE_EFFORT // (split_effort(groups[0].solver) * len(groups))
    )

    def size(subdivisions: int) -> int:
        heads = (subdivisions * head_steps + 1) ** feeding
        return int(grid_size(zones, subdivisions * maps.steps) * heads)

    subdivisions = 1
    while subdivisions < _FINER_GRID_SPLITS and size(2 * subdivisions) <= max_splits:
        subdivisions *= 2
    if subdivisions > 1 and not work.clock.expired:
        finer = full_grid(zones, subdivisions * maps.steps)
        finer = with_heads(finer, subdivisions * maps.steps, feeding, subdivisions * head_steps)
        solved = work.map(
            solve_all, [(group, finer / (subdivisions * maps.steps)) for group in groups]
        )
        for group, part in zip(groups, solved, strict=True):
            solves += part.solves
            for member, found in zip(group.members, part.maps, strict=True):
                added.append((member.state, finer * (_FINE_STEPS // subdivisions), found.points))
    return (_extended(maps, steps, added) if added else None), solves


def _extended(maps: Maps, steps: int, added: list[tuple[int, Ints, Setpoints]]) -> Maps:
    """The maps on a grid of `steps`, with more solved splits.

    `added` holds (demand state, splits, their setpoints). A new split is unknown in other states.
    """
    batches = [maps.splits * (steps // maps.steps), *(splits for _, splits, _ in added)]
    splits, places = np.unique(np.vstack(batches), axis=0, return_inverse=True)
    old_rows, *new_rows = np.split(places.ravel(), np.cumsum([len(b) for b in batches])[:-1])
    states = {}
    for index, old in maps.states.items():
        points = old.points[np.zeros(len(splits), np.int64)]
        points.lift_m[:], points.violation_m[:] = np.nan, np.inf
        states[index] = state = StateMap(
            points, np.zeros(len(splits), bool), np.full(len(splits), np.nan)
        )
        state.points[old_rows], state.solved[old_rows] = old.points, old.solved
        state.error_m[old_rows] = old.error_m
    for (index, _, points), rows in zip(added, new_rows, strict=True):
        states[index].points[rows], states[index].solved[rows] = points, True
    return Maps(splits, steps, False, states, maps.solves)
