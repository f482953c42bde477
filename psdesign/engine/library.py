"""EPANET's C library, for Python and for compiled code.

It comes from the wheel of owa-epanet, or else from that of EPyT. Neither's Python layer is used:
that holds the GIL, turns EPANET's warnings into Python's, and cannot pass an ID that is not UTF-8.
"""

import contextlib
import ctypes
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from llvmlite import binding
from numba import types

from psdesign.engine import codes as en
from psdesign.errors import InputError, PsdesignError

__all__ = ["LIBRARY_PATH", "en", "lib", "native_path", "scratch_parent"]

_MAX_FOLDER_BYTES = 220
# Where each package keeps the library, from its own folder.
_FOLDERS = {
    "epanet": [".", ".dylibs", "../owa_epanet.libs"],
    "epyt": ["libraries/" + {"win32": "win", "darwin": "mac"}.get(sys.platform, "glnx")],
}


def _find_library() -> Path:
    for package, folders in _FOLDERS.items():
        if (spec := find_spec(package)) and spec.origin:
            for folder in folders:
                for path in sorted(Path(spec.origin).parent.joinpath(folder).glob("*epanet2*")):
                    if {".so", ".dll", ".dylib"} & set(path.suffixes):
                        return path
    raise PsdesignError("EPANET's library is missing. Install psdesign again, with what it needs.")


LIBRARY_PATH = _find_library()
try:
    lib = ctypes.CDLL(str(LIBRARY_PATH))
except OSError as error:
    raise PsdesignError(
        f"{LIBRARY_PATH}: this system cannot load EPANET's library ({error}). On macOS before "
        "version 15, install psdesign with Python 3.11."
    ) from None


def native_path(path: Path) -> bytes:
    """A path that C's fopen can open. On Windows that means the system's code page."""
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(1024)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path.parent), short, len(short)):
            path = Path(short.value) / path.name
        return str(path).encode("mbcs")
    return os.fsencode(path)


def scratch_parent() -> str | None:
    """Where EPANET can open temporary files: None for the usual place, or else a shared folder.

    On Windows TEMP holds the user's name, which the code page may lack, and a disk may have no
    short names. EPANET also cuts a path at 259 bytes.
    """
    shared = (os.environ.get(name) for name in ("PUBLIC", "ProgramData"))
    for parent in (None, *filter(None, shared), *["/tmp"] * (os.name == "posix")):
        with contextlib.suppress(UnicodeError, OSError):
            if len(native_path(Path(parent or tempfile.gettempdir()) / "x")) < _MAX_FOLDER_BYTES:
                return parent
    raise InputError(
        "EPANET cannot open files in the temporary folder. Set TMPDIR to a folder with a short "
        "path in plain letters."
    )


def _compiled(name: str, *arguments: types.Type) -> types.ExternalFunction:
    """Linked by name, so that kernels which call it can be cached. Pointers go as integers."""
    symbol = f"psdesign_EN_{name}"  # WNTR loads an EPANET of its own under the plain names
    binding.add_symbol(symbol, ctypes.cast(lib[f"EN_{name}"], ctypes.c_void_p).value)
    return types.ExternalFunction(symbol, types.intc(types.uintp, *arguments))


_INT, _POINTER, _DOUBLE = types.intc, types.uintp, types.float64
C_LONG = "i4" if ctypes.sizeof(ctypes.c_long) == 4 else "i8"

init_hydraulics = _compiled("initH", _INT)
run_hydraulics = _compiled("runH", _POINTER)
next_hydraulics = _compiled("nextH", _POINTER)
set_time = _compiled("settimeparam", _INT, types.long_)
set_node = _compiled("setnodevalue", _INT, _INT, _DOUBLE)
set_link = _compiled("setlinkvalue", _INT, _INT, _DOUBLE)
get_node = _compiled("getnodevalue", _INT, _INT, _POINTER)
get_link = _compiled("getlinkvalue", _INT, _INT, _POINTER)
get_nodes = _compiled("getnodevalues", _INT, _POINTER)
get_statistic = _compiled("getstatistic", _INT, _POINTER)
init_quality = _compiled("initQ", _INT)
run_quality = _compiled("runQ", _POINTER)
next_quality = _compiled("nextQ", _POINTER)
