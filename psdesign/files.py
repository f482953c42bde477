"""Writing outputs so that a reader sees the old file or the new one, never half of either."""

import os
import uuid
from collections.abc import Iterable
from pathlib import Path

from psdesign.errors import InputError


def make_folder(folder: Path) -> None:
    """Create `folder`. Raises an InputError with the reason if it cannot be made or written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "a file has that name" if folder.is_file() else error.strerror
        raise InputError(f"{folder}: cannot make this folder ({reason}). Choose another.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: this folder is read-only. Choose another.")


def write_file(path: Path, content: str | bytes, *, durable: bool = True) -> None:
    """Write `content` atomically, text as UTF-8.

    `durable` waits until it is on the disk, which a file that can be made again does not need.
    """
    make_folder(path.parent)
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        with temporary.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Close any program that has it "
            "open, or choose another folder."
        ) from None
    finally:
        temporary.unlink(missing_ok=True)


def refuse_overwrite(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Raise an InputError if any of the outputs would overwrite one of the inputs."""
    existing = [path for path in outputs if path.exists()]
    for source in inputs:
        if any(source.samefile(path) for path in existing):
            raise InputError(
                f"{source}: this input would be overwritten by the results. Give another --out."
            )
