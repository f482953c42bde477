"""Open projects, kept for the next task: opening one costs as much as a hundred solves."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from psdesign.engine.library import en
from psdesign.engine.project import Project

_MAX_IDLE = 32
_MAX_IDLE_BYTES = 40_000_000  # of model text; an open project takes about ten times that
_idle: list[tuple[bytes, Project]] = []
_lock = threading.Lock()


@contextmanager
def borrowed(content: bytes, encoding: str) -> Iterator[Project]:
    """A project with its solver open, for this thread alone. Start it afresh before use."""
    with _lock:
        at = next((i for i, (opened, _) in enumerate(_idle) if opened == content), None)
        project = None if at is None else _idle.pop(at)[1]
    if project is None:
        project = Project(content, encoding)
        # Under STOP, one unbalanced solve would halt every later one until the next cold start.
        project.call("setoption", en.UNBALANCED, max(project.option(en.UNBALANCED), 0.0))
        project.call("openH")
    yield project
    with _lock:
        _idle.append((content, project))
        del _idle[: -min(_MAX_IDLE, max(4, _MAX_IDLE_BYTES // len(content)))]


def release_projects() -> None:
    """Close the projects that are kept open between solves."""
    with _lock:
        _idle.clear()
