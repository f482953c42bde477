"""A station's bill of quantities. It depends on its pump groups alone."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from psdesign.inputs.study.keys import CostKeys, PipeworkKeys
from psdesign.pumps.curve import shaft_kw
from psdesign.pumps.model import PumpModel
from psdesign.station.groups import PumpGroup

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


def header_diameter(groups: Sequence[PumpGroup], max_velocity: float) -> int:
    """The DN of the headers, which carry every duty pump's BEP flow together."""
    flow_lps = sum(group.duty * group.model.bep_flow_lps for group in groups)
    return nominal_diameter(flow_lps, max_velocity)


def pipework(groups: Sequence[PumpGroup], rates: PipeworkKeys, factor: float) -> list[Item]:
    """Two headers, each with an isolation valve and an elbow, a flowmeter, and a branch a pump."""
    pumps = sum(group.installed for group in groups)
    header = header_diameter(groups, rates.max_velocity)
    header_m = (rates.header_length + rates.pump_spacing * pumps) * header / 1000
    parts = [
        ("Suction header", header_m, "m", rates.pipe, header),
        ("Discharge header", header_m, "m", rates.pipe, header),
        ("Header isolation valve", 2, "", rates.isolation_valve, header),
        ("Header elbow", 2, "", rates.elbow, header),
        ("Flowmeter", 1, "", rates.flowmeter, header),
        ("Tee", 2 * pumps, "", rates.tee, header),
    ]
    for group in groups:
        count, dn = group.installed, nominal_diameter(group.model.bep_flow_lps, rates.max_velocity)
        parts += [
            ("Branch pipe", count * rates.branch_length * dn / 1000, "m", rates.pipe, dn),
            ("Branch isolation valve", 2 * count, "", rates.isolation_valve, dn),
            ("Check valve", count, "", rates.check_valve, dn),
        ]
    return [
        Item(name, quantity, unit, factor * sum(c * dn**i for i, c in enumerate(price)), dn)
        for name, quantity, unit, price, dn in parts
    ]


def drive_price(model: PumpModel, costs: CostKeys, specific_gravity: float) -> float:
    """A fixed part, and a part for each kW of shaft power at the BEP flow."""
    bep_kw = shaft_kw(model.curve, model.bep_flow_lps, 1.0, specific_gravity)
    return costs.drive[0] + costs.drive[1] * bep_kw


def items_without_drives(groups: Sequence[PumpGroup], costs: CostKeys) -> list[Item]:
    """The part of the bill that is the same however many of the pumps have drives."""
    return [
        *(Item("Pump", group.installed, "", group.model.price) for group in groups),
        Item("Pump installation", sum(group.installed for group in groups), "", costs.per_pump),
        Item("Building", 1, "", costs.building),
        Item("Control", 1, "", costs.control),
        *pipework(groups, costs.pipework, costs.pipework_factor),
    ]


def bill_of_quantities(
    groups: Sequence[PumpGroup], site_cost: float, costs: CostKeys, specific_gravity: float
) -> list[Item]:
    """A station's whole bill. Items that cost nothing are left out, but for pumps and pipework."""
    if not groups:
        return []
    items = items_without_drives(groups, costs)
    after_installation = len(groups) + 1
    items[after_installation:after_installation] = [
        Item("Variable-speed drive", g.drives, "", drive_price(g.model, costs, specific_gravity))
        for g in groups
    ]
    items.append(Item("Site", 1, "", site_cost))
    return [item for item in items if item.cost or item.dn or item.name == "Pump"]
