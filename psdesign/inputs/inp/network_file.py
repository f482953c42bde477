"""Reading an EPANET file into mended text, with its units."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from psdesign.errors import InputError
from psdesign.inputs import limits
from psdesign.inputs.inp.mend import is_number, mend
from psdesign.inputs.inp.plain_forms import write_plainly
from psdesign.inputs.inp.text import LINK_SECTIONS, NODE_SECTIONS, InpText, starts_with
from psdesign.inputs.text import decode, read_bytes
from psdesign.units import FLOW_UNITS, PRESSURE_UNITS, Units

_MAX_TOKEN_LENGTH = 255  # a longer word is refused before EPANET sees it
_MAX_DATA_LENGTH = 900  # of a line without its comment, safely inside the 1,024 that EPANET reads


@dataclass(frozen=True)
class NetworkFile:
    """An EPANET input file as it was read, with warnings of what was mended."""

    text: InpText  # mended, then rewritten by `write_plainly`: the text to work on
    original: InpText  # only mended, so that EPANET can open it: what the audit compares with
    units: Units
    sha256: str
    warnings: tuple[str, ...]


def read_network_file(path: Path, encoding: str | None = None) -> NetworkFile:
    """Read and mend an .inp file. `encoding` is used where the file does not mark its own."""
    raw = read_bytes(path, limits.NETWORK_BYTES)
    decoded = decode(raw, path, encoding)
    remedy = "Skeletonise the model."
    limits.within(decoded.content.count("\n"), 20 * limits.NODES, "lines", path, remedy)
    text = InpText.parse(decoded.content, path)
    warnings = mend(text)
    nodes = sum(1 for _ in text.rows(*NODE_SECTIONS))
    limits.within(nodes, limits.NODES, "nodes", path, remedy)
    if not any(text.rows("JUNCTIONS")):
        raise InputError(
            f"{path}: it has no [JUNCTIONS], so it is not an EPANET model. In EPANET, use File > "
            "Export > Network to write an .inp file."
        )
    _refuse_long_lines(text)

    ids = text.ids(*NODE_SECTIONS, *LINK_SECTIONS, "PATTERNS", "CURVES")
    accented = sorted(name for name in ids if not name.isascii())
    if accented and not decoded.encoding.lower().startswith("utf"):
        # IDs keep their bytes, so that the user's own EPANET shows them as they were typed.
        text.encoding = decoded.encoding
        if decoded.guessed:
            warnings.append(
                f"{path.name} is not UTF-8, and was read as {decoded.encoding}. If an ID such as "
                f"'{accented[0]}' looks wrong, give the code page as `encoding` in the study."
            )
    original, units = text.copy(), _read_units(text)
    warnings += write_plainly(text, units)
    return NetworkFile(text, original, units, hashlib.sha256(raw).hexdigest(), tuple(warnings))


def _refuse_long_lines(text: InpText) -> None:
    """Refuse a data line too long for EPANET. A long title or label is commented out instead."""
    for section in text.sections:
        for line in section.lines:
            if len(line.text) <= _MAX_TOKEN_LENGTH or not line.tokens:
                continue
            if section.name in ("TITLE", "LABELS", "BACKDROP"):
                section.lines[section.lines.index(line)] = line.set_aside()
            elif (
                len(" ".join(line.tokens)) > _MAX_DATA_LENGTH
                or max(map(len, line.tokens)) > _MAX_TOKEN_LENGTH
            ):
                raise InputError(
                    f"{text.path}, line {line.number}: this line is too long for EPANET. Shorten "
                    "or split it."
                )


def _read_units(text: InpText) -> Units:
    """The units and specific gravity that [OPTIONS] sets, or else EPANET's defaults."""
    flow, pressure, specific_gravity = "GPM", "", 1.0
    for row in text.rows("OPTIONS"):
        tokens = row.tokens
        value = tokens[-1].upper()
        if starts_with(tokens, "UNIT") and len(tokens) > 1:
            value = "LPS" if tokens[1].upper() == "SI" else tokens[1].upper()
            flow = next((name for name in FLOW_UNITS if value.startswith(name)), flow)
        elif starts_with(tokens, "PRES") and len(tokens) == 2:
            pressure = next((name for name in PRESSURE_UNITS if value.startswith(name)), pressure)
        elif starts_with(tokens, "SPEC") and is_number(value) and float(value) > 0:
            specific_gravity = float(value)
    return Units(flow, pressure or ("PSI" if Units(flow).us else "METERS"), specific_gravity)
