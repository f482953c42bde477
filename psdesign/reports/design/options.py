"""The other designs that were priced, and this one's sensitivity."""

from collections.abc import Sequence

from psdesign.errors import some
from psdesign.reports.content import Block, Number, Row, Scale, Section, Table, Text, share
from psdesign.reports.figures import design as figures
from psdesign.reports.wording import duty_pumps
from psdesign.results.design import Choice, DesignResult
from psdesign.units import Units

_STATUS_MEANINGS = {
    "infeasible": "Infeasible: it was shown that the criteria cannot be met.",
    "none found": "None found: a search found no way to meet the criteria, but there may be one.",
    "not assessed": "Not assessed: this was not worked out.",
}


def options_section(result: DesignResult, scale: Scale) -> Section:
    blocks = [*_alternatives(result, scale.units), *_sensitivity(result, scale.units)]
    return Section("Options", blocks)


def _pumps(stations: Sequence[Choice], units: Units, beside: Sequence[Choice] = ()) -> str:
    """A line for each station that is built; or, `beside` another design, for each that differs."""
    lines = {s.id: duty_pumps(s, units).replace("\n", ", and ") for s in stations}
    same = {s.id: duty_pumps(s, units).replace("\n", ", and ") for s in beside}
    changed = {name: line for name, line in lines.items() if line != same.get(name, "")}
    return "\n".join(f"{name}: {line or 'not built'}" for name, line in changed.items()) or (
        "the same" if beside else "none"
    )


def _alternatives(result: DesignResult, units: Units) -> list[Block]:
    currency, blocks = result.currency, list[Block]()
    others = [
        *filter(None, [result.optimum]),
        *result.alternatives,
        *filter(None, [result.baseline]),
    ]
    if others:
        name = "Evaluated" if result.optimum else "Recommended"
        own = Number(result.capex), Number(result.annual_cost)
        rows: list[Row] = [[name, _pumps(result.stations, units), *own, ""]]
        rows += [
            [
                f"{chr(65 + index)}. "
                + ("Conventional: " if other is result.baseline else "")
                + other.description
                + ("" if other.meets_criteria else " (fails the criteria)"),
                _pumps(other.stations, units, result.stations),
                Number(other.capex),
                Number(other.annual_cost),
                Number(other.extra_cost, signed=True),
            ]
            for index, other in enumerate(others)
        ]
        headers = [
            "Option", "Duty pumps", f"Capital ({currency})", f"Cost ({currency}/year)",
            f"Extra ({currency}/year)",
        ]  # fmt: skip
        blocks += [
            Text(
                "Each other option is the best found of its kind, and is priced on the same terms. "
                "Only the stations in which it differs are listed."
            ),
            Table("The options", headers, rows, "Other options"),
            *([figures.alternatives(result, others)] if len(others) > 2 else []),
        ]
    if result.ruled_out:
        blocks.append(Text(f"No feasible design was found {some(result.ruled_out)}."))
    if result.storage and result.storage.keeping:
        blocks.append(Text(result.storage.keeping.summary(currency)))
    return blocks


def _sensitivity(result: DesignResult, units: Units) -> list[Block]:
    if not result.sensitivity:
        return []
    rows: list[Row] = [
        [
            figures.shift_name(row),
            row.status if row.annual_cost is None else Number(row.annual_cost),
            row.best_status if row.best_cost is None else Number(row.best_cost),
            share((row.annual_cost - row.best_cost) / abs(row.best_cost), 1, signed=True)
            if row.annual_cost and row.best_cost
            else "",
            "" if row.best_cost is None else _pumps(row.best_stations, units, result.stations),
        ]
        for row in result.sensitivity
    ]
    headers = [
        "Change", f"This design ({result.currency}/year)", f"Best found ({result.currency}/year)",
        "Above the best", "Pumps of the best",
    ]  # fmt: skip
    shown = {status for row in result.sensitivity for status in (row.status, row.best_status)}
    meanings = " ".join(text for status, text in _STATUS_MEANINGS.items() if status in shown)
    return [
        Text("Sensitivity", "heading"),
        Table("The annual cost with one input changed at a time", headers, rows, "Sensitivity"),
        *([Text(meanings, "note")] if meanings else []),
        figures.sensitivity(result),
    ]
