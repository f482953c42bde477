"""A run's folder: writing its files together, and reading its result again."""

import contextlib
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from pydantic import ValidationError

from psdesign.audit.acceptance import UNCONFIRMED_FILE
from psdesign.errors import InputError
from psdesign.files import make_folder, refuse_overwrite, write_file
from psdesign.inputs import limits
from psdesign.inputs.text import read_bytes
from psdesign.results.common import RESULT_FORMAT, Result
from psdesign.results.design import DesignResult
from psdesign.results.schedule import ScheduleResult

RESULT_FILE = "result.json"
REPORT_FILES = ("report.html", "report.pdf", "report.docx", "report.xlsx")
_EXPORT = re.compile(r"schedule-\d+\.(inp|csv)")
_KINDS: dict[str, type[Result]] = {
    "design": DesignResult,
    "evaluation": DesignResult,
    "schedule": ScheduleResult,
}


def claim_folder(folder: Path, inputs: Iterable[Path], stem: str) -> None:
    """Find out before the search, not after it, whether the results can go here."""
    make_folder(folder)
    fixed = [
        folder / name for name in (RESULT_FILE, *REPORT_FILES, f"{stem}.inp", UNCONFIRMED_FILE)
    ]
    refuse_overwrite(inputs, [*fixed, *_earlier_files(folder)])


def save_run(
    folder: Path,
    result: Result,
    files: Mapping[str, bytes],
    inputs: Iterable[Path],
    *,
    same_front: bool = False,
) -> None:
    """Write the run, and clear what an earlier one left that would now contradict it.

    With `same_front`, the schedules that `rank --export` wrote are still good, and stay.
    """
    refuse_overwrite(inputs, [folder / name for name in files])
    kept = {*files, result.project.logo, result.project.template}
    stale = [
        path
        for path in _earlier_files(folder)
        if path.name not in kept and not (same_front and _EXPORT.fullmatch(path.name))
    ]
    for name, content in files.items():
        write_file(folder / name, content)
    write_file(folder / RESULT_FILE, result.to_json() + "\n")
    for path in [*stale, folder / UNCONFIRMED_FILE]:
        with contextlib.suppress(OSError):
            path.unlink()


def _earlier_files(folder: Path) -> list[Path]:
    """The files of the run that is in the folder now, going by its result.json."""
    try:
        earlier = json.loads((folder / RESULT_FILE).read_bytes())
        names = [*earlier["verification"]["files"].values(), *REPORT_FILES]
        names += filter(None, map(earlier["project"].get, ["logo", "template"]))
        if (earlier.get("storage") or {}).get("controls"):
            names.append(earlier["storage"]["controls"]["file"])
        if earlier["kind"] == "schedule":
            names += [name.replace(".inp", ".csv") for name in names] + ["front.csv", "ranking.csv"]
        if earlier.get("trade_offs"):
            names += [path.name for path in folder.iterdir() if _EXPORT.fullmatch(path.name)]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []
    figures = [
        path
        for path in (folder / "figures").glob("[0-9][0-9]-*")
        if path.suffix in (".svg", ".png")
    ]
    return [folder / Path(str(name)).name for name in names] + figures


def load_result(path: Path) -> Result:
    """The result stored in a run's folder, or at the path of a result.json."""
    path = path / RESULT_FILE if path.is_dir() else path
    cure = "Give the folder of a finished run, or run the search again."
    try:
        data = json.loads(read_bytes(path, limits.RESULT_BYTES))
        if data["format_version"] > RESULT_FORMAT:
            raise InputError(f"{path}: a later psdesign wrote this result. Upgrade psdesign.")
        return _KINDS[data["kind"]].model_validate(data)
    except ValidationError as error:
        field = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path}, {field}: {error.errors()[0]['msg'].lower()}. {cure}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path}: this is not a psdesign result, or it is damaged. {cure}"
        ) from None
