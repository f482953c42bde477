"""The cache of maps and envelopes: files named for the network, and found by a key alone."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from psdesign.files import write_file
from psdesign.results.common import Record


class CachedRecord(Record):
    """Each kind has its own `format_version`, and accepts no other."""

    key: str


_Stored = TypeVar("_Stored")
_Record = TypeVar("_Record", bound=CachedRecord)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CacheEntry:
    """Where one result of the hydraulics is kept."""

    folder: Path
    network: Path  # its name is for people, so a renamed network keeps its files
    key: str  # a digest of all that the result depends on
    suffix: str

    @property
    def path(self) -> Path:
        """Where a new file goes."""
        stem = re.sub(r"[^\w-]", "_", self.network.stem)[:40]
        return self.folder / f"{stem}-{self.key[:16]}{self.suffix}"

    def load(self, read: Callable[[Path], _Stored | None]) -> tuple[_Stored, Path] | None:
        """The first file under this key that `read` accepts, and its path."""
        for path in sorted(self.folder.glob(f"*-{self.key[:16]}{self.suffix}")):
            if (stored := read(path)) is not None:
                _log.info("Reusing %s", path)
                return stored, path
        return None

    def load_record(self, kind: type[_Record]) -> tuple[_Record, Path] | None:
        """As `load`, for JSON. A damaged file is passed over, as is one of another format."""

        def read(path: Path) -> _Record | None:
            try:
                stored = kind.model_validate_json(path.read_bytes())
            except (OSError, ValidationError):
                return None
            return stored if stored.key == self.key else None

        return self.load(read)

    def store(self, record: CachedRecord) -> Path:
        write_file(self.path, record.model_dump_json(), durable=False)
        return self.path
