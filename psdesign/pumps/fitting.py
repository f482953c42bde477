"""Pump models from the three forms of a datasheet: coefficients, one point, or measured points.

Flows are in L/s and heads in m. Each function raises ValueError, with a clause that gives the cause
and the cure, where the data describe no real pump.
"""

from dataclasses import replace

import numpy as np

from psdesign.pumps.datasheet import Datasheet
from psdesign.pumps.model import PumpModel

_SHUTOFF_RATIO = 4 / 3  # EPANET's rule for a curve of one point
_MIN_BEP_EFFICIENCY = 0.05


def from_coefficients(
    name: str, price: float, h0: float, a: float, e: float, f: float
) -> PumpModel:
    """The model whose head is H0 − A·q², and whose efficiency is E·q − F·q²."""
    if not (h0 > 0 and a > 1e-15):
        raise ValueError("its head does not fall as its flow rises. Check the heads, or H0 and A")
    if not (e > 0 and f > 1e-15):
        raise ValueError("its efficiency has no peak. Give points on both sides of it, or E and F")
    return _plausible(PumpModel(name, h0, a, e, f, price))


def _plausible(model: PumpModel) -> PumpModel:
    if not _MIN_BEP_EFFICIENCY <= model.bep_efficiency <= 1:
        raise ValueError(
            f"its best efficiency comes to {model.bep_efficiency:z.1%}, which no pump has. Check "
            "that efficiencies are all fractions or all percentages"
        )
    if model.bep_head_m <= 0:
        raise ValueError("it has no head left at its best-efficiency flow. Check the units")
    return model


def from_bep(
    name: str, price: float, bep: tuple[float, float, float], shutoff_head_m: float | None
) -> PumpModel:
    """The model through a best efficiency point, given as its flow, head and efficiency.

    >>> model = from_bep("A", 0, (10, 30, 0.8), None)
    >>> model.h0, model.a, model.e, model.f
    (40.0, 0.1, 0.16, 0.008)
    """
    flow, head, efficiency = bep
    h0 = _SHUTOFF_RATIO * head if shutoff_head_m is None else shutoff_head_m
    return from_coefficients(
        name, price, h0, (h0 - head) / flow**2, 2 * efficiency / flow, efficiency / flow**2
    )


def from_points(name: str, price: float, sheet: Datasheet) -> PumpModel:
    """The model that follows a maker's points."""
    if sum(map(bool, sheet.efficiency)) < 2:
        raise ValueError("it needs an efficiency or a power at two flows or more")
    if not sheet.usable or sheet.head_m[sheet.usable[-1]] >= sheet.head_m[sheet.usable[0]]:
        raise ValueError("its head does not fall as its flow rises. Check the heads")
    x, efficiency = np.array(sheet.flow_lps) / sheet.flow_lps[-1], np.array(sheet.efficiency, float)
    h0, a = np.linalg.lstsq(np.column_stack([np.ones_like(x), -(x**2)]), sheet.head_m)[0]
    e, f = np.linalg.lstsq(
        np.column_stack([x, -(x**2)])[efficiency > 0], efficiency[efficiency > 0]
    )[0]
    scale = sheet.flow_lps[-1]
    fitted = float(h0), float(a / scale**2), float(e / scale), float(f / scale**2)
    return _plausible(PumpModel(name, *fitted, price, datasheet=sheet))


def with_npsh(model: PumpModel, npsh_m: float) -> PumpModel:
    """The model with one required NPSH for every flow, if that is given."""
    return replace(model, npsh=(npsh_m, 0.0, 0.0)) if npsh_m > 0 else model


def with_stages(one_stage: PumpModel, count: int, stage_price: float) -> PumpModel:
    """So many stages in series. Heads add up, and the efficiency and the NPSH are one stage's.

    >>> model = with_stages(from_bep("A", 900, (10, 12, 0.7), None), 5, 100)
    >>> model.title, round(model.bep_head_m), model.price
    ('A (5 stages)', 60, 1400)
    """
    sheet = one_stage.datasheet
    return replace(
        one_stage,
        h0=count * one_stage.h0,
        a=count * one_stage.a,
        price=one_stage.price + count * stage_price,
        datasheet=sheet and replace(sheet, head_m=tuple(count * head for head in sheet.head_m)),
        stages=count,
    )
