"""Old and sloppy forms of EPANET files, mended in a copy where their meaning is clear."""

import re
from collections.abc import Callable, Iterator, Sequence

from psdesign.errors import InputError, some, suggestion
from psdesign.inputs.inp.text import (
    LINK_SECTIONS,
    NODE_SECTIONS,
    Field,
    InpText,
    Line,
    Namer,
    Tokens,
    parse_line,
    reading_rank,
    starts_with,
)

_SECTIONS = (
    *NODE_SECTIONS, *LINK_SECTIONS, "TITLE", "CONTROLS", "RULES", "DEMANDS", "SOURCES", "EMITTERS",
    "LEAKAGE", "PATTERNS", "CURVES", "QUALITY", "STATUS", "ROUGHNESS", "ENERGY", "REACTIONS",
    "MIXING", "REPORT", "TIMES", "OPTIONS", "COORDINATES", "VERTICES", "LABELS", "BACKDROP",
    "TAGS", "END",
)  # fmt: skip
_ALIASES = {"COORDS": "COORDINATES", "VERTEX": "VERTICES", "VERTS": "VERTICES"}
# The columns that hold numbers. IDs are left out, since an ID may look like anything.
_NUMBER_COLUMNS = {
    "JUNCTIONS": slice(1, 3), "RESERVOIRS": slice(1, 2), "TANKS": slice(1, 7), "PIPES": slice(3, 7),
    "VALVES": slice(3, 7), "DEMANDS": slice(1, 2), "EMITTERS": slice(1, 2), "LEAKAGE": slice(1, 3),
    "PATTERNS": slice(1, None), "CURVES": slice(1, 3), "PUMPS": slice(4, None),
    "STATUS": slice(1, None), "OPTIONS": slice(1, None), "ENERGY": slice(2, None),
    "CONTROLS": slice(2, None), "COORDINATES": slice(1, 3), "VERTICES": slice(1, 3),
    "REACTIONS": slice(2, None), "QUALITY": slice(1, None), "TIMES": slice(1, None),
}  # fmt: skip
# The first column that may hold the ID of a pattern or a curve.
_FIRST_PATTERN_OR_CURVE = {
    "PATTERNS": 0, "CURVES": 0, "JUNCTIONS": 3, "RESERVOIRS": 2, "TANKS": 7, "PUMPS": 4,
    "VALVES": 5, "DEMANDS": 2, "SOURCES": 2, "ENERGY": 2, "OPTIONS": 1,
}  # fmt: skip
_COMMA_NUMBER = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity|[\d.]+e\+?(?:[3-9]\d|\d{3,}))", re.IGNORECASE)
_MAX_TOKENS = 39  # EPANET silently drops the rest of a line

# Each mender edits the text, and yields the lines that it changed with the warning about them.
Mends = Iterator[tuple[Sequence[Line], str]]


def mend(text: InpText) -> list[str]:
    """Mend `text` in place, and return a warning for each form that was mended."""
    menders: list[Callable[[InpText], Mends]] = [
        _mend_section_names, _drop_stray_text, _sort_sections, _mend_numbers, _mend_clock_times,
        _move_demand_multiplier, _convert_inline_curves, _convert_head_only_tanks,
        _wrap_long_patterns, _drop_orphan_drawing, _drop_unused_newer_syntax, _drop_hydraulics_file,
        _rename_spaced_ids, _mend_swapped_volume_curves, _mend_fractional_efficiencies,
    ]  # fmt: skip
    warnings = []
    for mender in menders:
        for lines, warning in mender(text):
            if lines:
                more = f" (and {len(lines) - 1} more)" if len(lines) > 1 else ""
                warnings.append(f"{text.path.name}, line {lines[0].number}{more}: {warning}")
    return warnings


def is_number(token: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", token, re.ASCII) is not None


def _mend_section_names(text: InpText) -> Mends:
    """Correct shortened section names, refuse likely misspellings, and comment out the unknown."""
    for section in list(text.sections[1:]):
        header, name = section.header, section.name
        stem = re.sub(r"[^A-Z]", "", name)
        matches = [
            s for s in _SECTIONS if len(stem) > 3 and (s.startswith(stem) or stem == s + "S")
        ]
        matches = [stem] if stem in _SECTIONS else [_ALIASES[stem]] if stem in _ALIASES else matches
        if len(matches) == 1:
            section.name = matches[0]
            section.header = parse_line(f"[{matches[0]}]{header.comment}", header.number)
            if matches[0] != name:
                yield [header], f"[{name}] was read as [{matches[0]}]."
            continue
        hint = suggestion(name, _SECTIONS, closeness=0.8)
        if hint and any(line.tokens for line in section.lines):
            raise InputError(f"{text.path}, line {header.number}: [{name}] is no section.{hint}")
        before = text.sections[text.sections.index(section) - 1]
        before.lines += [line.set_aside() for line in [header, *section.lines]]
        text.sections.remove(section)
        yield [header], f"[{name}] is no EPANET section, and was left out."


def _drop_stray_text(text: InpText) -> Mends:
    """Comment out text before the first section, and title lines that look like headers."""
    yield text.drop("", lambda _: True), "text before the first section was left out."
    text.drop("TITLE", lambda tokens: tokens[0].startswith("["))


def _sort_sections(text: InpText) -> Mends:
    """Sort the sections into the order in which EPANET must read them."""
    any_order = ("", "TITLE", "OPTIONS", "TIMES", "PATTERNS", "CURVES", "BACKDROP", "LABELS")
    order_matters = [
        s for s in text.sections if s.name not in any_order and any(r.tokens for r in s.lines)
    ]
    ordered = sorted(order_matters, key=reading_rank)
    moved = [a.header for a, b in zip(order_matters, ordered, strict=True) if a is not b]
    # Always sorted, since psdesign adds rows to sections that the user left empty.
    text.sections.sort(key=reading_rank)
    yield moved[:1], "the sections were put in the order that EPANET needs."


def _mend_numbers(text: InpText) -> Mends:
    """Turn decimal commas into points. Ambiguous commas and non-finite numbers are refused."""
    commas: list[tuple[Line, str]] = []
    for name, columns in _NUMBER_COLUMNS.items():
        fields = " ".join(" ".join(row.tokens[columns]) for row in text.rows(name))
        if "," not in fields and not _NOT_FINITE.search(fields):
            continue
        for row in text.rows(name):
            for token in row.tokens[columns]:
                if _NOT_FINITE.fullmatch(token) and name not in ("PUMPS", "CONTROLS", "ENERGY"):
                    raise InputError(
                        f"{text.path}, line {row.number}: '{token}' is not a usable number. Give "
                        "the real value."
                    )
                if _COMMA_NUMBER.fullmatch(token):
                    commas.append((row, token))
    ids = text.ids(*NODE_SECTIONS, *LINK_SECTIONS, "PATTERNS", "CURVES") if commas else set()
    commas = [(row, token) for row, token in commas if token not in ids]
    if not commas:
        return
    uses_points = any("." in "".join(row.tokens[3:7]) for row in text.rows("PIPES"))
    thousands = [c for c in commas if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", c[1])]
    if thousands and (uses_points or len(thousands) == len(commas)):
        row, token = thousands[0]
        raise InputError(
            f"{text.path}, line {row.number}: the comma in '{token}' may mark decimals or "
            "thousands. Write numbers with a decimal point and no separator."
        )
    comma_numbers = {token for _, token in commas}

    def with_points(tokens: Tokens) -> list[str] | None:
        mended = [token.replace(",", ".") if token in comma_numbers else token for token in tokens]
        return mended if mended != list(tokens) else None

    for name in _NUMBER_COLUMNS:
        text.rewrite(name, with_points)
    yield [row for row, _ in commas], "decimal commas were read as points."


def _mend_clock_times(text: InpText) -> Mends:
    """Drop the PM from a time such as 14:00 PM."""

    def without_pm(tokens: Tokens) -> Tokens | None:
        hour = re.match(r"\d+", tokens[-2]) if len(tokens) > 2 else None
        after_noon = hour is not None and 13 <= int(hour[0]) < 24
        return tokens[:-1] if after_noon and tokens[-1].upper() == "PM" else None

    for name in ("TIMES", "CONTROLS", "RULES"):
        yield (
            text.rewrite(name, without_pm),
            "a 24-hour time with PM after it was read without the PM.",
        )


def _move_demand_multiplier(text: InpText) -> Mends:
    """Turn an old MULTIPLY line in [DEMANDS] into the Demand Multiplier option."""
    if "MULTIPLY" in {name.upper() for name in text.ids("JUNCTIONS")}:
        return
    rows = text.drop("DEMANDS", lambda t: starts_with(t, "MULT") and _is_old_multiplier(text, t))
    if not rows:
        return
    option = [r for r in text.rows("OPTIONS") if starts_with(r.tokens, "DEMAND", "MULT")]
    last = max([*rows, *option], key=lambda row: row.number)  # older EPANETs kept the last
    text.set_option("OPTIONS", "Demand Multiplier", last.tokens[-1])
    yield rows, f"MULTIPLY was read as an option; the demand multiplier is {last.tokens[-1]}."


def _is_old_multiplier(text: InpText, tokens: Tokens) -> bool:
    return len(tokens) == 2 and is_number(tokens[1]) and tokens[0] not in text.ids("JUNCTIONS")


def _convert_inline_curves(text: InpText) -> Mends:
    """Rewrite pumps given by bare numbers, as in EPANET 1, with POWER or a HEAD curve.

    The numbers are a power, or `head flow`, or `shut-off head flow head flow [max flow]`.
    """

    def with_curve(tokens: Tokens) -> list[Field] | None:
        values = tokens[3:]
        if len(values) not in (1, 2, 5, 6) or not all(map(is_number, values)):
            return None
        if len(values) == 1:
            return [*tokens[:3], "POWER", values[0]]
        curve = Namer(text)(tokens[0], "_curve")
        pairs = list(values) if len(values) == 2 else [values[0], "0", *values[1:5]]
        for head, flow in zip(pairs[::2], pairs[1::2], strict=True):
            text.add("CURVES", curve, flow, head)
        return [*tokens[:3], "HEAD", curve]

    yield text.rewrite("PUMPS", with_curve), "a pump's bare numbers were read as in EPANET 1."


def _convert_head_only_tanks(text: InpText) -> Mends:
    """Move a tank that has only a head to [RESERVOIRS]."""
    rows = text.drop("TANKS", lambda tokens: len(tokens) in (2, 3))
    for row in rows:
        text.add("RESERVOIRS", *row.tokens, comment=row.comment[1:])
    yield rows, "a tank with only a head was read as a reservoir."


def _wrap_long_patterns(text: InpText) -> Mends:
    """Split pattern lines that have more values than EPANET reads from one line."""
    long = [row for row in text.rows("PATTERNS") if len(row.tokens) > _MAX_TOKENS]
    for section in text.sections:
        if long and section.name == "PATTERNS":
            section.lines = [
                part
                for line in section.lines
                for part in (_wrapped(line) if len(line.tokens) > _MAX_TOKENS else [line])
            ]
    yield long, "a pattern line too long for EPANET, which would cut it short, was read whole."


def _wrapped(line: Line) -> list[Line]:
    """A pattern's line as several lines of 12 values."""
    name, *values = line.tokens
    return [line.with_fields([name, *values[i : i + 12]]) for i in range(0, len(values), 12)]


def _drop_orphan_drawing(text: InpText) -> Mends:
    """Comment out coordinates, vertices and tags of nodes and links that do not exist."""
    nodes, links = text.ids(*NODE_SECTIONS), text.ids(*LINK_SECTIONS)
    rows = text.drop("COORDINATES", lambda t: t[0] not in nodes)
    rows += text.drop("VERTICES", lambda t: t[0] not in links)
    rows += text.drop("TAGS", lambda t: len(t) < 3 or not (t[1] in nodes or t[1] in links))
    yield rows, "coordinates or tags of things that are not in the network were left out."


def _drop_unused_newer_syntax(text: InpText) -> Mends:
    """Remove EPANET 2.3 syntax that has no effect, as EPANET 2.2 and WNTR would refuse it."""
    if not any(text.rows("LEAKAGE")):
        text.sections = [section for section in text.sections if section.name != "LEAKAGE"]
    text.drop("OPTIONS", lambda t: starts_with(t, "BACKFLOW", "ALLOW", "YES"))
    text.rewrite("CURVES", lambda t: t[:3] if len(t) == 4 and t[3].isalpha() else None)
    yield from ()


def _drop_hydraulics_file(text: InpText) -> Mends:
    """Comment out the option that saves or reuses a file of hydraulic results."""
    rows = text.drop("OPTIONS", lambda tokens: starts_with(tokens, "HYDR"))
    yield rows, "the Hydraulics option was left out, since the hydraulics must be solved afresh."


def _rename_spaced_ids(text: InpText) -> Mends:
    """Replace spaces in pattern and curve IDs. EPANET allows them only for nodes and links."""
    spaced = [row for row in text.rows("PATTERNS", "CURVES") if " " in row.tokens[0]]
    if not spaced:
        return
    namer = Namer(text)
    renamed = {name: namer(name) for name in dict.fromkeys(row.tokens[0] for row in spaced)}
    for section, first in _FIRST_PATTERN_OR_CURVE.items():

        def with_new_names(tokens: Tokens, first: int = first) -> list[str] | None:
            new = [*tokens[:first], *(renamed.get(token, token) for token in tokens[first:])]
            return new if new != list(tokens) else None

        text.rewrite(section, with_new_names)
    yield spaced[:1], "spaces in the ID of a pattern or a curve were written as underscores."


def _mend_swapped_volume_curves(text: InpText) -> Mends:
    """Swap the columns of a tank's volume curve that gives volume before level.

    EPANET would run it without complaint, with a tank that holds next to nothing.
    """
    swapped = set()
    for tank in text.rows("TANKS"):
        if len(tank.tokens) < 8 or not all(map(is_number, tank.tokens[3:5])):
            continue
        points = [row.tokens[1:3] for row in text.rows("CURVES") if row.tokens[0] == tank.tokens[7]]
        if len(points) < 2 or not all(len(p) == 2 and all(map(is_number, p)) for p in points):
            continue
        min_level, max_level = map(float, tank.tokens[3:5])
        (_, first_y), (last_x, last_y) = (map(float, point) for point in (points[0], points[-1]))
        if (
            first_y <= min_level < max_level <= last_y <= 1.1 * max_level
            and last_x > 10 * max_level
        ):
            swapped.add(tank.tokens[7])
    rows = text.rewrite("CURVES", lambda t: [t[0], t[2], t[1]] if t[0] in swapped else None)
    names = some(sorted(swapped))
    yield rows, f"volume curve {names} has levels for volumes, so its columns were swapped."


def _mend_fractional_efficiencies(text: InpText) -> Mends:
    """Write in percent the efficiencies that are given as fractions. EPANET would take 1%."""

    def is_fraction(values: list[str]) -> bool:
        return bool(values) and all(map(is_number, values)) and 0 < max(map(float, values)) <= 1

    def overall(tokens: Tokens) -> list[Field] | None:
        if starts_with(tokens, "GLOB", "EFF") and is_fraction([tokens[-1]]):
            return [*tokens[:-1], round(100 * float(tokens[-1]), 8)]
        return None

    yield (
        text.rewrite("ENERGY", overall),
        "the global efficiency is a fraction, and is read as one.",
    )
    rows = [row.tokens for row in text.rows("ENERGY")]
    points = [row.tokens for row in text.rows("CURVES") if len(row.tokens) > 2]
    curves = {
        name
        for name in {tokens[-1] for tokens in rows if starts_with(tokens, "PUMP", "", "EFF")}
        if is_fraction([point[2] for point in points if point[0] == name])
    }

    def in_percent(tokens: Tokens) -> list[Field] | None:
        is_wanted = tokens[0] in curves and len(tokens) > 2
        return [*tokens[:2], round(100 * float(tokens[2]), 8), *tokens[3:]] if is_wanted else None

    yield (
        text.rewrite("CURVES", in_percent),
        f"efficiency curve {some(sorted(curves))} has fractions where EPANET wants percent, and is "
        "read as fractions.",
    )
