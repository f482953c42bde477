"""A fitted reduction: what it does to a model's text, and how it stands for every junction."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from psdesign.inputs.inp.text import Field, InpText, Namer, Section
from psdesign.jit import Floats

Row = tuple[Field, ...]
_AS_LIST = core_schema.no_info_plain_validator_function(
    np.asarray, serialization=core_schema.plain_serializer_function_ser_schema(np.ndarray.tolist)
)
_Array = Annotated[np.ndarray, GetPydanticSchema(lambda *_: _AS_LIST)]  # stored as a list
_HYDRAULIC = (
    "JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "STATUS", "PATTERNS",
    "CURVES", "CONTROLS", "RULES", "ENERGY", "TIMES", "OPTIONS",
)  # fmt: skip


@dataclass(frozen=True)
class Reduction:
    """Its rows are in the network's units. It serves at any demand factor, and with any pumps.

    A junction's head is taken to be that of its proxy, which is one of `gauged`, plus an offset.
    """

    junctions_gone: frozenset[str]
    pipes_gone: frozenset[str]
    junctions: tuple[Row, ...]  # new ones, for outflows that depend on the pressure
    pipes: tuple[Row, ...]
    demands: tuple[tuple[str, float, str | None], ...]  # junction, base, and pattern if any
    emitters: tuple[Row, ...]  # these stand for all the model's emitters and leaks
    nodes: int  # how many the reduced model has
    gauged: tuple[str, ...]
    proxy: _Array  # for each junction of the user's network
    low_m: _Array  # its offset when its head is at its lowest
    high_m: _Array  # and when at its highest
    level_error_m: _Array  # how much too high each tank's lowest level is taken to be
    end_error_m: _Array  # and its level at the end of a run

    def applied_to(self, full: InpText) -> InpText:
        """The reduced text, with nothing that the hydraulics can do without."""
        gone = dict.fromkeys(("JUNCTIONS", "DEMANDS"), self.junctions_gone)
        gone |= dict.fromkeys(("PIPES", "STATUS"), self.pipes_gone)
        sections = [
            Section(
                s.name,
                s.header,
                [r for r in s.lines if r.tokens and r.tokens[0] not in gone.get(s.name, ())],
            )
            for s in full.sections
            if s.name in _HYDRAULIC
        ]
        text = replace(full, sections=sections)
        text.drop("OPTIONS", lambda tokens: tokens[0].upper().startswith("QUAL"))
        # A junction's first row in [DEMANDS] takes the place of its demand in [JUNCTIONS].
        unlisted = {name for name, _, _ in self.demands} - text.ids("DEMANDS")
        for name, _, *demand in [row.tokens for row in text.rows("JUNCTIONS") if row.tokens[2:]]:
            if name in unlisted:
                text.add("DEMANDS", name, *demand[:2])
        text.add_pattern(constant := Namer(text)("constant"), [1.0])
        demands = tuple((name, base, pattern or constant) for name, base, pattern in self.demands)
        for section, rows in (
            ("JUNCTIONS", self.junctions), ("PIPES", self.pipes), ("DEMANDS", demands),
            ("EMITTERS", self.emitters),
        ):  # fmt: skip
            for row in rows:
                text.add(section, *row)
        return text

    def limits_at_proxies(self, min_head_m: Floats, max_head_m: Floats) -> tuple[Floats, Floats]:
        """The heads between which each gauged junction keeps all those that it stands for."""
        least, most = np.full(len(self.gauged), -np.inf), np.full(len(self.gauged), np.inf)
        np.maximum.at(least, self.proxy, min_head_m - self.low_m)
        np.minimum.at(most, self.proxy, max_head_m - self.high_m)
        return least, most
