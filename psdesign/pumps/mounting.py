"""What a pump is installed with: its motor, any drive, and its branch of the station's pipework."""

import math
from dataclasses import dataclass

import numpy as np

from psdesign.jit import Floats
from psdesign.units import GRAVITY

LOAD_STEPS = 100  # compiled code has the efficiencies at each percent of the load


@dataclass(frozen=True)
class LoadCurve:
    """A motor's or a drive's efficiency against its load, which is shaft power over the rating.

    Straight lines join the points. Under the first, the loss in kW stays what it is there, so the
    efficiency falls away. One point alone is an efficiency that holds at any load.

    >>> curve = LoadCurve((0.5, 1.0), (0.8, 0.9))
    >>> curve.at(np.array([0.25, 0.75, 1.1])).round(3).tolist()
    [0.667, 0.85, 0.9]
    """

    loads: tuple[float, ...]
    efficiencies: tuple[float, ...]

    @classmethod
    def constant(cls, efficiency: float) -> "LoadCurve":
        return cls((1.0,), (efficiency,))

    @property
    def best(self) -> float:
        return max(self.efficiencies)

    @property
    def full_load(self) -> float:
        """Also taken for a pump whose motor is not known, such as one that is kept."""
        return self.efficiencies[-1]

    def of_size(self, motor_kw: float) -> "LoadCurve":
        """The curve of one motor."""
        return self

    def at(self, load: Floats) -> Floats:
        listed = np.interp(load, self.loads, self.efficiencies)
        if len(self.loads) == 1:
            return np.asarray(listed)
        load = np.maximum(load, 1 / LOAD_STEPS)
        loss = self.loads[0] * (1 / self.efficiencies[0] - 1)
        return np.where(load < self.loads[0], load / (load + loss), listed)

    def __str__(self) -> str:
        if len(self.loads) == 1:
            return f"{self.full_load:g}"
        pairs = zip(self.loads, self.efficiencies, strict=True)
        return ", ".join(f"{efficiency:z.1%} at {load:z.0%} load" for load, efficiency in pairs)


class _Ie3Motors(LoadCurve):
    """Motors of every size. No size does better than `best`; `full_load` is for an unknown one."""

    @property
    def best(self) -> float:
        return self.of_size(math.inf).best

    def of_size(self, motor_kw: float) -> LoadCurve:
        """Of the loss at full load, 30% is fixed and the rest goes as the square of the load.

        >>> [round(IE3_MOTORS.of_size(kw).full_load, 3) for kw in (0.75, 4, 200)]
        [0.825, 0.886, 0.96]
        """
        full = float(np.interp(motor_kw, list(_IE3_PERCENT), list(_IE3_PERCENT.values()))) / 100
        loads = 0.25, 0.5, 0.75, 1.0
        return LoadCurve(
            loads, tuple(x / (x + (1 / full - 1) * (0.3 + 0.7 * x * x)) for x in loads)
        )

    def __str__(self) -> str:
        return "IE3, by size and load"


# The least efficiency of class IE3 in IEC 60034-30-1, for four poles at 50 Hz, by the rating in kW.
_IE3_PERCENT = {
    0.37: 77.3, 0.55: 80.8, 0.75: 82.5, 1.1: 84.1, 1.5: 85.3, 2.2: 86.7, 3: 87.7, 4: 88.6,
    5.5: 89.6, 7.5: 90.4, 11: 91.4, 15: 92.1, 18.5: 92.6, 22: 93.0, 30: 93.6, 37: 93.9, 45: 94.2,
    55: 94.6, 75: 95.0, 90: 95.2, 110: 95.4, 132: 95.6, 160: 95.8, 200: 96.0,
}  # fmt: skip
IE3_MOTORS: LoadCurve = _Ie3Motors((1.0,), (0.94,))


@dataclass(frozen=True)
class Mounting:
    """The default is a bare pump, with no losses outside its own casing."""

    motor_kw: float = math.inf
    motor: LoadCurve = LoadCurve((1.0,), (1.0,))
    drive: LoadCurve = LoadCurve((1.0,), (1.0,))
    branch_mm: int = 0
    loss_coefficient: float = 0.0  # the station's whole loss, in velocity heads of the branch
    riser_m: float | None = None  # the depth at which it hangs, if it is in a well
    best_motor: float | None = None  # the best efficiency of any in the study; by default, its own

    def head_loss_m(self, flow_lps: float) -> float:
        """K·v²/2g, for the flow of one pump.

        >>> round(Mounting(branch_mm=200, loss_coefficient=5).head_loss_m(62.8), 2)
        1.02
        """
        if not self.loss_coefficient:
            return 0.0
        velocity = flow_lps / 1000 / (math.pi / 4 * (self.branch_mm / 1000) ** 2)
        return self.loss_coefficient * velocity**2 / (2 * GRAVITY)

    @property
    def depends_on_load(self) -> bool:
        return len(self.motor.loads) > 1 or len(self.drive.loads) > 1

    def part_load_factor(self, load: Floats, *, has_drive: bool) -> Floats:
        """The efficiency of the motor, and of any drive, as a share of the best that they reach."""
        factor = self.motor.at(load) / (self.best_motor or self.motor.best)
        return factor * self.drive.at(load) / self.drive.best if has_drive else factor

    def part_load_table(self) -> Floats:
        """The factors at each step of the load, without a drive and then with one; or empty."""
        loads = np.linspace(0, 1, LOAD_STEPS + 1)
        if not self.depends_on_load:
            return np.empty(0)
        return np.concatenate([self.part_load_factor(loads, has_drive=d) for d in (False, True)])
