"""Changing several files of a folder as one, whatever stops the program meanwhile.

The new files are first written to a hidden folder inside, where a full disk harms nothing. Renaming
that to PENDING commits the change. The old files are then moved out and the new ones in, so old and
new never stand together. A move that fails, as for a file that a spreadsheet holds, is undone with
all before it. A change that a kill left pending is finished by the next command on that folder.

Where the system can exchange two folders in one step, a stand-in that already shows the outcome has
the folder's name during the moves, so that even a kill leaves nothing to finish.
"""

import contextlib
import ctypes
import json
import os
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path

from psdesign.files import cannot_write, hidden_name, make_folder, write_new

PENDING = ".psdesign-pending"
_LEAVING, _STAGING = "leaving.json", ".new"
_MAX_LINKED = 2_000  # files and folders; a folder with more, such as a home, gets no stand-in
_HERE, _EXCHANGE = -100, 2  # Linux's AT_FDCWD; its RENAME_EXCHANGE, and macOS's RENAME_SWAP


def update_folder(folder: Path, files: Mapping[str, bytes], remove: Iterable[str] = ()) -> None:
    """Write `files` and delete those in `remove`, all or none. Names are relative to `folder`.

    Raises InputError, with the folder as it was, where that cannot be done.
    """
    make_folder(folder)
    finish_update(folder)
    home, leaving = folder.resolve(), [*dict.fromkeys([*remove, *files])]
    staging, name = home / hidden_name(_STAGING), ""
    try:
        for name, content in files.items():
            (staging / "new" / name).parent.mkdir(parents=True, exist_ok=True)
            write_new(staging / "new" / name, content, durable=True)
        name = ""
        staging.mkdir(exist_ok=True)
        write_new(staging / _LEAVING, json.dumps(leaving), durable=True)
        with _behind_stand_in(home, staging, leaving) as hidden:
            (hidden / staging.name).rename(hidden / PENDING)
            _move_files(hidden, folder)
    except OSError as error:
        raise cannot_write(folder / name, error) from None
    finally:
        for left in home.glob(f".psdesign-*{_STAGING}"):  # a killed run's too
            shutil.rmtree(left, ignore_errors=True)


def finish_update(folder: Path) -> None:
    """Complete a change that was committed, if a kill left one."""
    if (folder / PENDING).is_dir():
        _move_files(folder, folder)


def _move_files(folder: Path, shown_as: Path) -> None:
    """Carry out the pending change, or the rest of it."""
    pending = folder / PENDING
    plan, moved, name = pending / _LEAVING, list[tuple[Path, Path]](), ""

    def move(source: Path, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
        moved.append((source, target))

    try:
        if plan.exists():
            for name in json.loads(plan.read_bytes()):
                is_inside = (folder / name).parent.resolve().is_relative_to(folder.resolve())
                if is_inside and (folder / name).is_file():
                    move(folder / name, pending / "old" / name)
            move(plan, pending / "left.json")
        for name in _files_in(pending / "new"):
            move(pending / "new" / name, folder / name)
    except OSError as error:
        with contextlib.suppress(OSError):  # what cannot be undone stays pending
            for source, target in reversed(moved):
                target.rename(source)
            if plan.exists() and not _files_in(pending / "old"):
                _discard(pending)
        raise cannot_write(shown_as / name, error) from None
    _discard(pending)


def _files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _discard(pending: Path) -> None:
    """It is renamed first, so that no part of it is ever taken for a change to finish."""
    with contextlib.suppress(OSError):
        shutil.rmtree(pending.rename(pending.with_name(hidden_name(_STAGING))))


@contextlib.contextmanager
def _behind_stand_in(folder: Path, staging: Path, leaving: Collection[str]) -> Iterator[Path]:
    """Where the folder is while its files move. It gets its own name back afterwards."""
    other = folder.parent / hidden_name()
    if not _stand_in(folder, other, staging, leaving):
        shutil.rmtree(other, ignore_errors=True)
        yield folder
        return
    try:
        yield other
    finally:
        if _exchange(folder, other):
            shutil.rmtree(other, ignore_errors=True)


def _stand_in(folder: Path, other: Path, staging: Path, leaving: Collection[str]) -> bool:
    """Make `other` from hard links, and exchange it with `folder`. False where that cannot be."""
    if sys.platform == "win32" or list(islice(folder.rglob("*"), _MAX_LINKED, _MAX_LINKED + 1)):
        return False
    left_out = {staging, *(folder / name for name in leaving if (folder / name).is_file())}

    def ignored(inside: str, names: list[str]) -> list[str]:
        return [name for name in names if Path(inside, name) in left_out]

    try:
        shutil.copytree(folder, other, symlinks=True, ignore=ignored, copy_function=os.link)
        for name in _files_in(staging / "new"):
            (other / name).parent.mkdir(parents=True, exist_ok=True)
            os.link(staging / "new" / name, other / name)
    except OSError:
        return False
    return _exchange(folder, other)


def _exchange(first: Path, second: Path) -> bool:
    """Swap the names of two folders in one step, if the system and the disk can."""
    system, names = ctypes.CDLL(None), (os.fsencode(first), os.fsencode(second))
    if hasattr(system, "renameat2"):
        return not system.renameat2(_HERE, names[0], _HERE, names[1], _EXCHANGE)
    return hasattr(system, "renamex_np") and not system.renamex_np(*names, _EXCHANGE)
