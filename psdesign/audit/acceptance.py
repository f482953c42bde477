"""Choosing, among a search's answers, the best whose exported models all pass the audit."""

import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from psdesign.audit.export_audit import Audit
from psdesign.files import write_file
from psdesign.inputs.inp.text import InpText

# What a job with no answer leaves: its nearest miss, and any level controls that it did find.
UNCONFIRMED_FILE, _ = UNCONFIRMED_FILES = "unconfirmed.inp", "unconfirmed-controls.inp"
_Answer = TypeVar("_Answer")
_log = logging.getLogger(__name__)


class Export(NamedTuple):
    """A model as it will be written, and its audit."""

    text: InpText
    audit: Audit


def export_names(stem: str, scenarios: Sequence[str]) -> list[str]:
    """A distinct file name for each scenario's model.

    >>> export_names("design", ["Design day", "Fire at J7"])
    ['design.inp', 'design-fire-at-j7.inp']
    """
    names = [f"{stem}.inp"]
    for number, scenario in enumerate(scenarios[1:], 2):
        name = f"{stem}-" + re.sub(r"[^a-z0-9]+", "-", scenario.lower()).strip("-")[:50]
        is_taken = f"{name}.inp" in names or name.startswith(f"{stem}-controls")
        names.append(f"{name}-{number}.inp" if is_taken else f"{name}.inp")
    return names


def first_failure(exports: Mapping[str, Export]) -> Export | None:
    """The first model that fails its audit, if any does."""
    return next((export for export in exports.values() if export.audit.failures), None)


def first_passing(
    answers: Iterable[_Answer], exports_of: Callable[[_Answer], Mapping[str, Export]]
) -> tuple[_Answer | None, _Answer | None]:
    """The first answer that passes the audit, and the first that was refused before it."""
    refused = None
    for answer in answers:
        if (failure := first_failure(exports_of(answer))) is None:
            return answer, refused
        check = failure.audit.failures[0]
        _log.info("Refused in '%s': %s (%s)", check.scenario, check.criterion, check.where)
        refused = refused or answer
    return None, refused


def keep_nearest_miss(folder: Path, export: Export) -> Path:
    """Write a model that failed, and return its path."""
    write_file(path := folder / UNCONFIRMED_FILE, export.text.to_bytes())
    return path
