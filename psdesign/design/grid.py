"""A problem's table of mapped splits, and the true solves that confirm what was interpolated."""

from collections.abc import Sequence

import numpy as np

from psdesign.design.problem import Design, Problem, Solution
from psdesign.design.table import (
    Table,
    cell_costs,
    cells_of,
    cheapest,
    cheapest_of_each_slot,
    make_table,
)
from psdesign.hydraulics.setpoint import Setpoints
from psdesign.jit import Floats, Ints
from psdesign.maps.region import within_reach
from psdesign.maps.sampling import solve_all
from psdesign.maps.state_map import Maps
from psdesign.work import Work

_SPLITS_PER_TASK = 48


class Grid:
    """With `cautious`, each interpolated lift is lowered by the greatest error measured, so that
    no split is passed over, and no bound is too high, because of interpolation."""

    def __init__(self, problem: Problem, maps: Maps, work: Work, *, cautious: bool) -> None:
        self.problem, self.maps, self._work, self._cautious = problem, maps, work, cautious
        options = problem.options
        heads = np.where(options.fixed + options.variable > 0, options.curves[options.model, 0], 0)
        self.top_lift_m: Floats = np.array([heads[mask].max(initial=0) for mask in options.allowed])
        self._shares = maps.shares
        self._groups = problem.system.groups(maps.states)
        self._allowance_m = self._errors_m()
        self.table = self._build()
        self.solves = 0

    @property
    def interpolation_error_m(self) -> float | None:
        """The greatest measured; None where every split was solved."""
        if all(
            state.solved.all() and np.isnan(state.error_m).all()
            for state in self.maps.states.values()
        ):
            return None
        return max(self._errors_m().values())

    def solutions(self, designs: Sequence[Design]) -> list[Solution]:
        """Each feasible design at its cheapest splits, which are solved here if they were not."""
        pending, found, batch = list(dict.fromkeys(designs)), {}, 3 if self._cautious else 1
        while pending:
            doubts: list[Ints] = []
            for design in list(pending):
                costs = cell_costs(self.problem.kit, self.table, design)
                unsolved = self._unsolved()
                least, cells = cheapest(np.where(unsolved, np.inf, costs), self.table.start)
                hopeless = np.isinf(cheapest(costs, self.table.start)[0]).any()
                if self._work.clock.expired:  # settle for any solved split
                    costs = np.where(np.isinf(least)[self.table.slot], costs, np.inf)
                better = np.where(unsolved & (costs < least[self.table.slot]), costs, np.inf)
                if better.min(initial=np.inf) < np.inf and not hopeless:
                    doubts.append(cheapest_of_each_slot(self.table, better, batch))
                    continue
                pending.remove(design)
                if not hopeless:
                    found[design] = self._solution(design, cells, float(least.sum()))
            if doubts:
                self._confirm(np.concatenate(doubts))
            batch *= 2
        return sorted(found.values(), key=lambda solution: (solution.cost, solution.design))

    def _solution(self, design: Design, cells: Ints, running_cost: float) -> Solution:
        rows = self.table.row[cells]
        points = [
            self.maps.states[slot.state].points[rows[i : i + 1]]
            for i, slot in enumerate(self.problem.slots)
        ]
        cost = running_cost + self.problem.capital_cost(design)
        return Solution(design, self._shares[rows], Setpoints.join(points), cost)

    def _errors_m(self) -> dict[int, float]:
        top = self.top_lift_m.max()
        return {index: state.measured_error_m(top) for index, state in self.maps.states.items()}

    def _build(self) -> Table:
        rows, cells = [], []
        for slot in self.problem.slots:
            state, allowance = self.maps.states[slot.state], self._allowance_m[slot.state]
            rows.append(np.flatnonzero(within_reach(state, self.top_lift_m, allowance)))
            slack = ~state.solved[rows[-1]] * allowance * self._cautious
            cells.append(cells_of(slot, state.points[rows[-1]], slack))
        return make_table(self.problem.slots, rows, cells)

    def _unsolved(self) -> np.ndarray:
        by_slot = np.split(self.table.row, self.table.start[1:-1])
        states = (self.maps.states[slot.state] for slot in self.problem.slots)
        return ~np.concatenate([s.solved[rows] for s, rows in zip(states, by_slot, strict=True)])

    def _confirm(self, cells: Ints) -> None:
        states = np.array([slot.state for slot in self.problem.slots])[self.table.slot[cells]]
        tasks = []
        for group in self._groups:
            wanted = np.isin(states, [member.state for member in group.members])
            rows = np.unique(self.table.row[cells[wanted]])
            tasks += [
                (group, rows[i : i + _SPLITS_PER_TASK])
                for i in range(0, len(rows), _SPLITS_PER_TASK)
            ]
        parts = self._work.map(solve_all, [(group, self._shares[rows]) for group, rows in tasks])
        for (group, rows), part in zip(tasks, parts, strict=True):
            self.solves += part.solves
            for member, truth in zip(group.members, part.maps, strict=True):
                self.maps.states[member.state].confirm(rows, truth.points)
        errors = self._errors_m()
        if self._cautious and any(errors[s] > self._allowance_m[s] for s in errors):
            self._allowance_m = errors
            self.table = self._build()
        else:
            self.refresh()

    def refresh(self) -> None:
        """Bring the solved cells up to date, as another grid may have solved some."""
        table, solved = self.table, ~self._unsolved()
        for index, slot in enumerate(self.problem.slots):
            cells = table.start[index] + np.flatnonzero(
                solved[table.start[index] : table.start[index + 1]]
            )
            points = self.maps.states[slot.state].points[table.row[cells]]
            duties, table.side_cost[cells] = cells_of(slot, points)
            table.duties[:, cells] = np.nan_to_num(duties, posinf=np.inf)


def nearest_splits(grid: Grid, design: Design) -> Floats | None:
    """Each slot's cheapest split for a design, with its lifts eased in any slot that has none."""
    kit, table = grid.problem.kit, grid.table
    cells = cheapest(cell_costs(kit, table, design), table.start)[1]
    for ease in (0.99, 0.97, 0.94, 0.9, 0.8):
        eased = table._replace(duties=table.duties * [1, ease, 1])
        cells = np.where(
            cells >= 0, cells, cheapest(cell_costs(kit, eased, design), table.start)[1]
        )
        if (cells >= 0).all():
            return grid.maps.shares[table.row[cells]]
    return None
