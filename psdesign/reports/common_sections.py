"""The parts that every report has: its head, criteria, assumptions and provenance."""

from collections.abc import Mapping, Sequence

from psdesign.errors import some
from psdesign.reports.content import Cell, Document, Number, Scale, Section, Table, Text, share
from psdesign.results.common import Check, Result, TankLevels


def document(result: Result, subject: str, sections: Sequence[Section]) -> Document:
    """A report of `sections`, then the criteria and the basis. `subject` is its default title."""
    project = result.project
    parts = {"Client": project.client, "Prepared by": project.author, "Model": result.network.file}
    byline = "   ·   ".join(f"{label}: {value}" for label, value in parts.items() if value)
    return Document(project.name or subject, byline, [*sections, criteria(result), basis(result)])


def warning_blocks(result: Result) -> list[Text]:
    return [Text(warning, "warning") for warning in result.warnings]


def tank_table(
    tanks: Sequence[TankLevels], scale: Scale, controls_end_m: Mapping[str, float] | None = None
) -> Table:
    """A table of each tank's opening, lowest, highest and closing level.

    `controls_end_m` adds a column: the closing levels under the model's own controls, by tank.
    """
    titles = [
        "Opening",
        "Lowest",
        "Highest",
        "Closing",
        *(["Closing, own controls"] if controls_end_m else []),
    ]
    rows: list[list[Cell]] = []
    for tank in tanks:
        levels_m = [tank.level_m[0], min(tank.level_m), max(tank.level_m), tank.level_m[-1]]
        levels_m += [controls_end_m[tank.id]] if controls_end_m else []
        rows.append([tank.id, *(scale(level, "length", 1) for level in levels_m)])
    return Table(
        f"Tank levels, {tanks[0].scenario}",
        ["Tank", *(scale.title(t, "length") for t in titles)],
        rows,
    )


def criteria(result: Result) -> Section:
    """The section that lists EPANET's checks by scenario, and how the exported models differ."""
    verification, scale = result.verification, Scale(result.network.units)
    blocks: list[Text | Table] = [
        Text(
            f"Each exported model was run in EPANET {verification.epanet_version}, and the worst "
            "value of each criterion is given. A head may fall short by 0.05 m, a tank by 1 mm, "
            "and a flow by 0.5%, for the solver's own tolerance. Rows marked as advice are no "
            "constraints."
        )
    ]
    for scenario, file in verification.files.items():
        rows = [
            _check_row(check, scale) for check in verification.checks if check.scenario == scenario
        ]
        headers = ["Criterion", "Must be", "Limit", "EPANET", "Unit", "Where", "Result"]
        blocks.append(Table(f"{scenario} ({file})", headers, rows, sheet=f"Criteria {scenario}"))
    if verification.differences:
        rows = [
            [
                difference.description,
                "all"
                if len(difference.scenarios) == len(verification.files)
                else some(difference.scenarios, 4),
            ]
            for difference in verification.differences
        ]
        title = "How the exported models differ from yours"
        blocks.append(Table(title, ["Difference", "In"], rows, sheet="Differences"))
    return Section("Criteria, checked in EPANET", blocks, new_page=True)


def _check_row(check: Check, scale: Scale) -> list[Cell]:
    """One check as a table row: criterion, sense, limit, value, unit, place and verdict."""
    values: list[Cell]
    if check.kind == "share":
        values = [share(check.limit, 1), share(check.value, 1), ""]
    elif check.kind == "volume":
        unit, size_m3 = scale.units.volume
        values = [
            *(Number(m3 / size_m3, 3 * (size_m3 > 1)) for m3 in (check.limit, check.value)),
            unit,
        ]
    elif check.kind == "count" or check.kind == "hours":
        digits, unit = (2, "h") if check.kind == "hours" else (0, "")
        values = [Number(check.limit, digits), Number(check.value, digits), unit]
    else:
        values = [
            *(
                scale(value, check.kind, 1 if check.kind == "length" else 0)
                for value in (check.limit, check.value)
            ),
            scale.units.label(check.kind),
        ]
    within = (check.value >= check.limit) == (check.sense == "at least")
    verdict = {True: "Pass", False: "FAIL", None: "Advice: met" if within else "Advice: not met"}
    return [check.criterion, check.sense, *values, check.where, verdict[check.passed]]


def basis(result: Result) -> Section:
    """The section that lists the values given, the defaults assumed, and the run's provenance."""
    assumptions = [
        [
            assumption.key,
            assumption.value,
            ("SYNTHETIC" if assumption.key == "catalog" else "INDICATIVE, not a quotation")
            if assumption.indicative
            else "Default",
        ]
        for assumption in sorted(
            result.assumptions, key=lambda assumption: not assumption.indicative
        )
    ]
    provenance: list[list[Cell]] = [["Method", result.method], ["Seed", str(result.seed)]]
    provenance += [[f"Version of {name}", version] for name, version in result.versions.items()]
    provenance += [[f"SHA-256 of {name}", digest] for name, digest in result.input_hashes.items()]
    blocks: list[Text | Table] = [Table("Provenance", ["Item", "Value"], provenance)]
    if assumptions:
        blocks[:0] = [
            Text("The study did not give these values. Check each, and set those that matter."),
            Table("Assumptions", ["Key", "Value taken", "Status"], assumptions),
        ]
    if result.given:
        label = result.network.units.label
        units = some(dict.fromkeys([label("flow"), label("length"), label("pressure")]))
        blocks[:0] = [
            Text(f"These values were given. Bare flows, levels and pressures are in {units}."),
            Table(
                "Design basis", ["Key", "Value given"], [[*pair] for pair in result.given.items()]
            ),
        ]
    return Section("Basis, assumptions and provenance", blocks, new_page=True)
