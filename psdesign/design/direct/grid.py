"""A problem's table of mapped splits, and the true solves that confirm what was interpolated."""

import math
from collections.abc import Sequence

import numpy as np

from psdesign.design.direct.maps.build import MAX_SOLVE_EFFORT, split_effort
from psdesign.design.direct.maps.region import within_reach
from psdesign.design.direct.maps.sampling import solve_all
from psdesign.design.direct.maps.state_map import MAX_TRUSTED_ERROR_M, Maps, highest_lift_m
from psdesign.design.direct.peaks import PeakCosts
from psdesign.design.direct.problem import DirectProblem, Solution
from psdesign.design.direct.split_table import (
    SplitTable,
    cell_costs,
    cells_of,
    cheapest,
    cheapest_of_each_period,
    make_table,
    take_cells,
)
from psdesign.jit import Flags, Floats, Ints
from psdesign.simulation.direct_system import StateGroup
from psdesign.simulation.setpoint import Setpoints
from psdesign.station.choices.options import Design
from psdesign.work import Work

_SPLITS_PER_TASK = 24
_SHAVING_ROUNDS = 4  # of solving the interpolated splits that would lower a demand charge
_ERROR_SAFETY_FACTOR = 2  # a rough map's greatest error may be well above the greatest one measured


class SplitGrid:
    """The table of a problem's mapped splits, kept up to date as EPANET solves more of them.

    With `cautious`, an interpolated cell stands for every lift within the greatest error measured,
    so that no split is passed over, and no lower bound is too high, because of interpolation.
    `max_lift_m` is the highest shut-off head on offer at each station.
    """

    def __init__(self, problem: DirectProblem, maps: Maps, work: Work, *, cautious: bool) -> None:
        self.problem, self.maps, self.work, self._cautious = problem, maps, work, cautious
        options = problem.options
        heads = np.where(options.fixed + options.variable > 0, options.top_head_m, 0)
        self.max_lift_m: Floats = np.array([heads[mask].max(initial=0) for mask in options.allowed])
        self._shares = maps.shares
        self._groups = problem.system.groups(maps.states)
        self.rebuild()
        self.solves = 0

    @property
    def interpolation_error_m(self) -> float | None:
        """The greatest error measured in an interpolated lift; None if every split was solved."""
        errors = self._errors_m()
        unsolved = [index for index, state in self.maps.states.items() if not state.solved.all()]
        return max((errors[index] for index in unsolved), default=None)

    @property
    def charged_at_one_split(self) -> bool:
        """Whether there is a demand charge, and trying each station's options settles it."""
        return self.problem.has_charge and len(self.maps.splits) == 1

    def unknown_splits(self) -> tuple[int, int]:
        """How many splits within the flow limits have no known setpoint, over all demand states.

        The first count is of those that EPANET could not balance, the second of those not tried.
        """
        unbalanced = untried = 0
        for index, state in self.maps.states.items():
            if state.points.unknown.any():
                unknown = state.points.unknown & self._splits_in_service(index)
                unbalanced += int((unknown & state.solved).sum())
                untried += int((unknown & ~state.solved).sum())
        return unbalanced, untried

    def solve_promising(self) -> None:
        """Where interpolation is too rough to trust, solve the splits that may be within reach."""
        effort = float(MAX_SOLVE_EFFORT)
        while effort > 0:
            wanted = {}
            for index, error_m in self._errors_m().items():
                if error_m > MAX_TRUSTED_ERROR_M:
                    state = self.maps.states[index]
                    near = within_reach(state, self.max_lift_m, _ERROR_SAFETY_FACTOR * error_m)
                    wanted[index] = near & ~state.solved
            if not (spent := self._solve_lowest_first(wanted, effort)):
                return
            effort -= spent

    def solve_doubtful(self, effort: float, max_error_m: float = MAX_TRUSTED_ERROR_M) -> bool:
        """Solve every split that is unknown, or interpolated with an error above `max_error_m`.

        `effort` is in nodes × solves. Returns whether any was solved.
        """
        errors, wanted = self._errors_m(), {}
        for index, state in self.maps.states.items():
            rough = errors[index] > max_error_m
            wanted[index] = ~state.solved & (state.points.unknown | rough)
        spent = self._solve_lowest_first(wanted, effort)
        # A split that failed at its group's greatest demand may have a solution at a lower one.
        failed = {
            index: state.solved & state.points.unknown for index, state in self.maps.states.items()
        }
        return bool(spent + self._solve_lowest_first(failed, effort - spent, alone=True))

    def solutions(self, designs: Sequence[Design]) -> list[Solution]:
        """Each feasible design at its cheapest splits, which are solved here if they were not."""
        pending, found, batch = list(dict.fromkeys(designs)), {}, 3 if self._cautious else 1
        arrays, unsolved = self.problem.arrays, self._unsolved_cells()
        priced: dict[Design, Floats] = {}
        was_unsolved = unsolved
        # Solve the interpolated cells that look cheaper than the best solved one, until none does.
        while pending:
            cells_to_solve: list[Ints] = []
            new = [design for design in pending if design not in priced]
            tasks = [(arrays, self.table, design) for design in new]
            priced |= zip(new, self.work.map(cell_costs, tasks), strict=True)
            changed = np.flatnonzero(was_unsolved & ~unsolved)
            newly_solved = take_cells(self.table, changed)
            for design in list(pending):
                costs = priced[design]
                costs[changed] = cell_costs(arrays, newly_solved, design)
                min_costs, cells = cheapest(np.where(unsolved, np.inf, costs), self.table.start)
                infeasible = np.isinf(cheapest(costs, self.table.start)[0]).any()
                if self.work.clock.expired:  # settle for any solved split
                    costs = np.where(np.isinf(min_costs)[self.table.rep_period], costs, np.inf)
                better = np.where(
                    unsolved & (costs < min_costs[self.table.rep_period]), costs, np.inf
                )
                if better.min(initial=np.inf) < np.inf and not infeasible:
                    cells_to_solve.append(cheapest_of_each_period(self.table, better, batch))
                    continue
                pending.remove(design)
                if not infeasible:
                    found[design] = self._solution(design, cells, float(min_costs.sum()))
            if cells_to_solve:
                table = self.table
                self._solve_cells(np.concatenate(cells_to_solve))
                was_unsolved, unsolved = unsolved, self._unsolved_cells()
                if self.table is not table:
                    priced, was_unsolved = {}, unsolved
            batch *= 2
        if self.problem.has_charge:
            found = {design: self._shaved(design) for design in found}
        return sorted(found.values(), key=lambda solution: (solution.cost, solution.design))

    def _shaved(self, design: Design) -> Solution:
        """A feasible design at solved splits that are chosen together, to keep its peaks down."""
        rounds_left = _SHAVING_ROUNDS
        while True:
            table, unsolved = self.table, self._unsolved_cells()
            by_period = zip(
                self.problem.rep_periods, np.split(table.row, table.start[1:-1]), strict=True
            )
            kept_kw = [self.maps.states[p.state].points.kept_kw[rows] for p, rows in by_period]
            costs = PeakCosts(self.problem, table, design, np.vstack(kept_kw))
            alone = np.where(unsolved, np.inf, cell_costs(self.problem.arrays, table, design))
            allowed = None if rounds_left and not self.work.clock.expired else ~unsolved
            cells = costs.best_cells(cheapest(alone, table.start)[1], allowed)
            if not unsolved[cells].any():
                return self._solution(design, cells, costs.running_cost(cells))
            self._solve_cells(cells[unsolved[cells]])
            rounds_left -= 1

    def _solution(self, design: Design, cells: Ints, running_cost: float) -> Solution:
        """The design run at these cells, one for each representative period."""
        rows = self.table.row[cells]
        points = [
            self.maps.states[rep_period.state].points[rows[i : i + 1]]
            for i, rep_period in enumerate(self.problem.rep_periods)
        ]
        cost = running_cost + self.problem.capital_cost(design)
        return Solution(design, self._shares[rows], Setpoints.join(points), cost)

    def _errors_m(self) -> dict[int, float]:
        """The greatest interpolation error measured in each demand state."""
        max_lift_m = self.max_lift_m.max()
        return {
            index: state.measured_error_m(max_lift_m) for index, state in self.maps.states.items()
        }

    def _build_table(self) -> SplitTable:
        """The table of the splits whose lifts some pump on offer may reach."""
        rep_periods, rows, cells, slacks_m = self.problem.rep_periods, [], [], []
        for rep_period in rep_periods:
            state = self.maps.states[rep_period.state]
            allowance = self._allowance_m[rep_period.state]
            rows.append(np.flatnonzero(within_reach(state, self.max_lift_m, allowance)))
            points, slack_m = state.points[rows[-1]], ~state.solved[rows[-1]] * allowance
            if self._cautious:
                points.lift_m[:] -= slack_m[:, None]
                points.suction_m[:] += slack_m[:, None]
                points.violation_m[:] -= slack_m
            cells.append(cells_of(rep_period, points))
            slacks_m.append(slack_m[np.isfinite(cells[-1][1])])
        table, slack_m = make_table(rep_periods, rows, cells), np.concatenate(slacks_m)
        if not (self._cautious and slack_m.any()):
            return table
        spans = np.zeros((*table.duties.shape[:2], 2))
        spans[..., 1] = 2 * slack_m
        return table._replace(spans=spans)

    def _unsolved_cells(self) -> np.ndarray:
        """For each cell of the table, whether its setpoint is only interpolated."""
        by_period = np.split(self.table.row, self.table.start[1:-1])
        states = (self.maps.states[rep_period.state] for rep_period in self.problem.rep_periods)
        return ~np.concatenate([s.solved[rows] for s, rows in zip(states, by_period, strict=True)])

    def _splits_in_service(self, state: int) -> Flags:
        """Which splits respect the outages of at least one period in this demand state."""
        outages = [s.terms.max_flow <= 0 for s in self.problem.rep_periods if s.state == state]
        shares = self._shares[:, : self.problem.stations]
        return np.asarray(np.any([~shares[:, out].any(axis=1) for out in outages], axis=0))

    def _solve_lowest_first(
        self, wanted: dict[int, Flags], effort: float, *, alone: bool = False
    ) -> int:
        """Solve the `wanted` splits of each state, lowest lift first. Returns the effort spent.

        With `alone`, each state is solved at its own demand, and not scaled from its group's.
        """
        system, states = self.problem.system, self.maps.states
        wanted = {s: mask & self._splits_in_service(s) for s, mask in wanted.items() if mask.any()}
        groups = [system.groups([s])[0] for s in wanted] if alone else self._groups
        queues = []
        for group in groups:
            if members := [m.state for m in group.members if m.state in wanted]:
                rows = np.flatnonzero(np.any([wanted[s] for s in members], axis=0))
                lifts = highest_lift_m(states[members[0]].points[rows])
                queues.append((group, rows[np.argsort(lifts, kind="stable")]))
        effort_per_split = split_effort(self._groups[0].solver)
        total = sum(len(rows) for _, rows in queues)
        if not total or effort <= 0 or self.work.clock.expired:
            return 0
        share = min(effort / (effort_per_split * total), 1.0)
        chosen = [(group, np.sort(rows[: math.ceil(share * len(rows))])) for group, rows in queues]
        self._solve(chosen, until_expired=True)
        self.rebuild()
        return effort_per_split * sum(len(rows) for _, rows in chosen)

    def _solve(self, rows_by_group: list[tuple[StateGroup, Ints]], *, until_expired: bool) -> None:
        """Solve these rows of the maps and store them. `until_expired` obeys the time limit."""
        tasks = [
            (group, rows[i : i + _SPLITS_PER_TASK])
            for group, rows in rows_by_group
            for i in range(0, len(rows), _SPLITS_PER_TASK)
        ]
        parts = self.work.each(solve_all, [(group, self._shares[rows]) for group, rows in tasks])
        for (group, rows), part in zip(tasks, parts, strict=True):
            self.solves += part.solves
            for member, solved_map in zip(group.members, part.maps, strict=True):
                self.maps.states[member.state].confirm(rows, solved_map.points)
            if until_expired and self.work.clock.expired:
                return

    def _solve_cells(self, cells: Ints) -> None:
        """Solve the splits of these cells in EPANET, and update the table."""
        states = np.array([rep_period.state for rep_period in self.problem.rep_periods])[
            self.table.rep_period[cells]
        ]
        rows_by_group = []
        for group in self._groups:
            wanted = np.isin(states, [member.state for member in group.members])
            rows_by_group.append((group, np.unique(self.table.row[cells[wanted]])))
        self._solve(rows_by_group, until_expired=False)
        errors = self._errors_m()
        if self._cautious and any(errors[s] > self._allowance_m[s] for s in errors):
            self.rebuild()
        else:
            self.refresh()

    def rebuild(self) -> None:
        """Make the table anew, with the splits that solves have since brought within reach."""
        self._allowance_m = self._errors_m()
        self.table = self._build_table()

    def refresh(self) -> None:
        """Bring the solved cells up to date, as another grid may have solved some."""
        table, solved = self.table, ~self._unsolved_cells()
        for index, rep_period in enumerate(self.problem.rep_periods):
            cells = table.start[index] + np.flatnonzero(
                solved[table.start[index] : table.start[index + 1]]
            )
            points = self.maps.states[rep_period.state].points[table.row[cells]]
            duties, table.side_cost[cells] = cells_of(rep_period, points)
            table.duties[:, cells] = np.nan_to_num(duties, posinf=np.inf)
            if table.spans.size:
                table.spans[:, cells] = 0.0
