"""run.json, by which a run's process tells the page how far it has come."""

import contextlib
import time
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from psdesign.errors import InputError
from psdesign.files import write_file

RECORD_FILE, STOP_FILE = "run.json", "stop"
STUDY_FILE, DESIGN_FILE, RESULTS = "study.toml", "design.toml", "results"
_FORMAT = 1
_SILENT_S = 60  # a process that lives writes its record every second

Command = Literal["optimise", "evaluate", "schedule"]


class RunRecord(BaseModel):
    """Times are seconds since 1970."""

    format_version: int = _FORMAT
    command: Command
    study: str  # of which the run's own is a copy
    started: float
    updated: float = 0.0
    state: Literal["running", "done", "failed"] = "running"
    stage: str = "Starting"
    share_done: float | None = None  # of that stage
    problems: list[str] = []

    def save(self, folder: Path) -> None:
        self.updated = time.time()
        write_file(folder / RECORD_FILE, self.model_dump_json(indent=1), durable=False)

    @classmethod
    def load(cls, folder: Path) -> "RunRecord":
        """A run whose process has fallen silent is given as failed."""
        path = folder / RECORD_FILE
        for wait_s in (0.0, 0.05):  # on Windows, a file cannot be read while it is replaced
            time.sleep(wait_s)
            with contextlib.suppress(OSError, ValidationError):
                record = cls.model_validate_json(path.read_bytes())
                break
        else:
            raise InputError(f"{path}: this record cannot be read. Run the study again.")
        if record.format_version > _FORMAT:
            raise InputError(f"{path}: a later psdesign wrote this. Upgrade psdesign.")
        if record.state == "running" and time.time() > record.updated + _SILENT_S:
            lost = "The run ended with no answer, as when the computer is shut down. Run it again."
            record.state, record.problems = "failed", [lost]
        return record
