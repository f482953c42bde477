"""Progress on standard error: a bar on a terminal, a line for each stage in a file, or the log."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def log_to_stderr(verbose: bool) -> Iterator[list[str]]:
    """Show psdesign's own warnings, or with `verbose` its whole log. Yields what has been shown."""
    logger, handler = logging.getLogger("psdesign"), logging.StreamHandler()
    lead = "%(asctime)s.%(msecs)03d" if verbose else "Warning:"
    handler.setFormatter(logging.Formatter(f"{lead} %(message)s", "%H:%M:%S"))
    handler.setLevel(logging.DEBUG if verbose else logging.WARNING)
    level, told = logger.level, list[str]()

    def note(record: logging.LogRecord) -> bool:
        told.append(record.getMessage())
        return True

    handler.addFilter(note)
    logger.addHandler(handler)
    if verbose:
        logger.setLevel(logging.DEBUG)
    try:
        yield told
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Callable[[str, int, int], None] | None]:
    """A function to give as `progress`, or None where nothing is to be shown."""
    if quiet:
        yield None
    elif not sys.stderr.isatty():
        told: set[str] = set()

        def log(stage: str, done: int, total: int) -> None:
            if stage not in told:
                told.add(stage)
                print(f"{stage}...", file=sys.stderr, flush=True)

        yield log
    else:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

        columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Starting", total=None)

            def update(stage: str, done: int, total: int) -> None:
                shown = bar.tasks[0]
                shown.total, shown.finished_time = total or None, None  # None makes it pulse
                bar.update(task, description=stage, completed=done)

            yield update
