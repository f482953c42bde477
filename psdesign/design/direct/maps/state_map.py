"""What a map holds: for each demand state, the setpoints at every split."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from psdesign.jit import Flags, Floats, Ints
from psdesign.simulation.setpoint import Setpoints

# An interpolation error that is a tenth of a usual lift says too little of which pumps would do.
MAX_TRUSTED_ERROR_M = 5.0


@dataclass(frozen=True)
class StateMap:
    """One demand state's setpoints, a row for each split, and how far each can be trusted."""

    points: Setpoints
    solved: Flags  # by EPANET; the other rows are interpolated
    error_m: Floats  # where a solve checked an interpolated row, how far out that was; else NaN

    @classmethod
    def exact(cls, points: Setpoints) -> Self:
        """The map of setpoints that were all solved in EPANET."""
        rows = len(points.violation_m)
        return cls(points, np.ones(rows, bool), np.full(rows, np.nan))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """One map of all the parts' splits, in order."""
        return cls(
            Setpoints.join([part.points for part in parts]),
            np.concatenate([part.solved for part in parts]),
            np.concatenate([part.error_m for part in parts]),
        )

    def measured_error_m(self, max_lift_m: float) -> float:
        """The greatest error found, among the splits that a pump of this head could serve."""
        checked = np.flatnonzero(~np.isnan(self.error_m))
        lifts = highest_lift_m(self.points[checked])
        # Where few are within reach, the nearest ones stand in for them.
        near = max(max_lift_m, np.sort(lifts)[:4].max(initial=0))
        return float(self.error_m[checked[lifts <= near]].max(initial=0))

    def confirm(self, rows: Ints, exact: Setpoints) -> None:
        """Put solved setpoints in place of those that were interpolated or unknown."""
        replaced = np.flatnonzero(~self.solved[rows] | self.points.unknown[rows])
        self.error_m[rows[replaced]] = disagreement_m(self.points[rows[replaced]], exact[replaced])
        self.points[rows[replaced]] = exact[replaced]
        self.solved[rows] = True


@dataclass(frozen=True)
class Maps:
    """The splits that were mapped, and the map of each demand state over them."""

    splits: Ints  # a row for each split, in steps; in lexicographic order
    steps: int
    complete: bool  # every split of the grid is here, and not a sample
    states: dict[int, StateMap]
    solves: int  # that it took to build

    @property
    def shares(self) -> Floats:
        return self.splits / self.steps

    @property
    def stations(self) -> int:
        return int(next(iter(self.states.values())).points.flow_lps.shape[1])

    @property
    def has_one_flow_split(self) -> bool:
        """Whether the stations' shares are the same in every split."""
        return not np.ptp(self.splits[:, : self.stations], axis=0).any()

    @property
    def head_steps(self) -> int:
        """In the surplus of each zone that feeds a booster; 0 where there is none."""
        return max(len(np.unique(self.splits[:, self.stations : self.stations + 1])) - 1, 0)


def highest_lift_m(points: Setpoints) -> Floats:
    """The greatest lift among the supplying stations; infinite where there is no solution."""
    lifts = np.where(points.flow_lps > 0, points.lift_m, -np.inf).max(axis=1)
    return np.where(np.isnan(points.lift_m[:, 0]), np.inf, lifts)


def disagreement_m(estimate: Setpoints, exact: Setpoints) -> Floats:
    """For each row, the greatest error in a supplying station's lift or in the violation."""
    lifts = np.where(exact.flow_lps > 0, np.abs(estimate.lift_m - exact.lift_m), 0).max(axis=1)
    limited = np.isfinite(estimate.violation_m) & np.isfinite(exact.violation_m)
    violation = np.abs(
        np.where(limited, estimate.violation_m, 0) - np.where(limited, exact.violation_m, 0)
    )
    return np.where(
        np.isnan(exact.lift_m[:, 0] + estimate.lift_m[:, 0]), np.nan, np.maximum(lifts, violation)
    )
