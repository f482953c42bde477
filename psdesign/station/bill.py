"""A station's bill of quantities. It depends on the model and the numbers of pumps alone."""

import math
from typing import NamedTuple

from psdesign.inputs.pump_model import PumpModel
from psdesign.inputs.study_keys import Costs, Pipework
from psdesign.station.pump import Curve, shaft_kw

STANDARD_DN = (
    25, 32, 40, 50, 65, 80, 100, 125, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900,
    1000, 1200, 1400, 1600, 1800, 2000,
)  # fmt: skip


class Item(NamedTuple):
    name: str
    quantity: float
    unit: str  # "m", or "" for a count
    unit_price: float
    dn: int | None = None

    @property
    def cost(self) -> float:
        return self.quantity * self.unit_price


def nominal_diameter(flow_lps: float, max_velocity: float) -> int:
    """The smallest standard DN (mm) that keeps under the velocity (m/s); above those, by 200 mm.

    >>> nominal_diameter(50, 2.0)
    200
    """
    bore_mm = 1000 * math.sqrt(4 * flow_lps / 1000 / math.pi / max_velocity)
    return next((dn for dn in STANDARD_DN if dn >= bore_mm), 200 * math.ceil(bore_mm / 200))


def pipework(
    model: PumpModel, duty: int, standby: int, rates: Pipework, factor: float
) -> list[Item]:
    """Two headers, each with an isolation valve and an elbow, a flowmeter, and a branch a pump."""
    pumps = duty + standby
    header = nominal_diameter(duty * model.best_flow_lps, rates.max_velocity)
    branch = nominal_diameter(model.best_flow_lps, rates.max_velocity)
    header_m = (rates.header_length + rates.pump_spacing * pumps) * header / 1000
    parts = [
        ("Suction header", header_m, "m", rates.pipe, header),
        ("Discharge header", header_m, "m", rates.pipe, header),
        ("Header isolation valve", 2, "", rates.isolation_valve, header),
        ("Header elbow", 2, "", rates.elbow, header),
        ("Flowmeter", 1, "", rates.flowmeter, header),
        ("Tee", 2 * pumps, "", rates.tee, header),
        ("Branch pipe", pumps * rates.branch_length * branch / 1000, "m", rates.pipe, branch),
        ("Branch isolation valve", 2 * pumps, "", rates.isolation_valve, branch),
        ("Check valve", pumps, "", rates.check_valve, branch),
    ]
    return [
        Item(name, quantity, unit, factor * sum(c * dn**i for i, c in enumerate(price)), dn)
        for name, quantity, unit, price, dn in parts
    ]


def drive_price(model: PumpModel, costs: Costs, specific_gravity: float) -> float:
    """A fixed part, and a part for each kW of shaft power at the best-efficiency flow."""
    best_kw = shaft_kw(Curve.of(model), model.best_flow_lps, 1.0, specific_gravity)
    return costs.drive[0] + costs.drive[1] * best_kw


def drives(variable: int, standby: int) -> int:
    """Standby pumps have drives if any duty pump has."""
    return variable + standby if variable else 0


def without_drives(model: PumpModel, duty: int, standby: int, costs: Costs) -> list[Item]:
    """The part of the bill that is the same however many of the pumps have drives."""
    return [
        Item("Pump", duty + standby, "", model.price),
        Item("Pump installation", duty + standby, "", costs.per_pump),
        Item("Building", 1, "", costs.building),
        Item("Control", 1, "", costs.control),
        *pipework(model, duty, standby, costs.pipework, costs.pipework_factor),
    ]
