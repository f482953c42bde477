"""The `report` command, which is also the last step of every run."""

import importlib
import threading
from pathlib import Path

from psdesign.api.run_folder import load_result
from psdesign.files import write_file
from psdesign.inputs import limits
from psdesign.inputs.inp.text import InpText
from psdesign.inputs.stationery import read_logo, read_template
from psdesign.inputs.text import decode, read_bytes
from psdesign.network.source import PathLike
from psdesign.results.common import Result
from psdesign.work import Progress, Work, start_work


def report(folder: PathLike, *, progress: Progress | None = None) -> Result:
    """Write a finished run's reports again from its result.json, with no new search.

    Args:
        folder: The run's folder, or its result.json.
        progress: Called in this thread with a stage's name, the steps done and the steps in all
            (0 where that is unknown).

    Returns:
        The stored result.

    Raises:
        InputError: The folder holds no result that can be read.
    """
    path = Path(folder)
    result = load_result(path)
    with start_work(progress=progress) as work:
        write_reports(path if path.is_dir() else path.parent, result, work)
    return result


def preload_reports() -> None:
    """Import the drawing libraries while the search, which leaves the GIL free, is running."""
    threading.Thread(target=importlib.import_module, args=("psdesign.reports.render",)).start()


def write_reports(folder: Path, result: Result, work: Work) -> None:
    """Write the HTML, PDF, Word and Excel reports and their figures beside the exported models."""
    from psdesign.reports.render import render

    work.tell("Writing reports")
    path = folder / Path(next(iter(result.verification.files.values()))).name
    text = decode(read_bytes(path, limits.NETWORK_BYTES), path, result.network.encoding)
    logo, template = (
        read(folder / Path(name).name) if name and (folder / Path(name).name).exists() else None
        for name, read in (
            (result.project.logo, read_logo),
            (result.project.template, read_template),
        )
    )
    model = InpText.parse(text.content, path)
    for name, content in render(result, model, work, logo, template).items():
        write_file(folder / name, content, durable=False)
