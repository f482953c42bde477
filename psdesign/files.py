"""Writing outputs so that a reader sees the old file or the new one, never half of either."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from psdesign.errors import InputError


def hidden_name(suffix: str = ".tmp") -> str:
    """A name that nothing else in a folder has."""
    return f".psdesign-{uuid.uuid4().hex[:12]}{suffix}"


def make_folder(folder: Path) -> None:
    """Create `folder`. Raises an InputError with the reason if it cannot be made."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "a file has that name" if folder.is_file() else error.strerror
        raise InputError(f"{folder}: cannot make this folder ({reason}). Choose another.") from None


def require_writable(folder: Path, files: Iterable[Path] = ()) -> None:
    """Create `folder`, and raise an InputError unless it, and these files in it, can be written.

    It tries the writes, since `os.access` does not see Windows' permissions or locks.
    """
    make_folder(folder)
    trial = folder / hidden_name()
    try:
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write in this folder ({error.strerror}). Choose another."
        ) from None
    for path in files:
        if path.is_file() and path.stat().st_mode & 0o200:  # a read-only file can be replaced
            try:
                path.open("r+b").close()
            except OSError as error:
                raise cannot_write(path, error) from None


def cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be written ({error.strerror or error}). Close any program that has it "
        "open, make room on the disk, or choose another folder."
    )


def write_new(path: Path, content: str | bytes, *, durable: bool) -> None:
    """Write a file that nobody reads yet, text as UTF-8. Raises OSError."""
    with path.open("wb") as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
        if durable:
            stream.flush()
            os.fsync(stream.fileno())


def write_file(path: Path, content: str | bytes, *, durable: bool = True) -> None:
    """Write `content` atomically, text as UTF-8.

    `durable` waits until it is on the disk, which a file that can be made again does not need.
    """
    make_folder(path.parent)
    temporary = path.with_name(hidden_name())
    try:
        write_new(temporary, content, durable=durable)
        temporary.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def scratch_folder(files: dict[str, bytes], parent: str | None = None) -> Iterator[Path]:
    """A temporary folder with these files, for a library that reads only from the disk."""
    with contextlib.ExitStack() as stack:
        try:
            made = tempfile.TemporaryDirectory("", "psdesign", parent, ignore_cleanup_errors=True)
            folder = Path(stack.enter_context(made))
            for name, content in files.items():
                (folder / name).write_bytes(content)
        except OSError as error:
            raise InputError(
                f"{parent or os.environ.get('TMPDIR', 'The temporary folder')}: cannot hold a "
                f"working file ({error.strerror}). Make room there, or set TMPDIR to another "
                "folder."
            ) from None
        yield folder


def refuse_overwrite(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Raise an InputError if any of the outputs would overwrite one of the inputs."""
    existing = [path for path in outputs if path.exists()]
    for source in inputs:
        if any(source.samefile(path) for path in existing):
            raise InputError(
                f"{source}: this input would be overwritten by the results. Give another --out."
            )
