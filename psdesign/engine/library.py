"""EPANET's C library, as owa-epanet ships it, for Python and for compiled code.

The library is called directly and not through the wheel's SWIG layer, which holds the GIL, turns
EPANET's warnings into Python's, and cannot pass an ID that is not UTF-8.
"""

import ctypes
import os
import sys
from pathlib import Path

import epanet
from epanet import toolkit as en
from llvmlite import binding
from numba import types

from psdesign.errors import PsdesignError

__all__ = ["LIBRARY_PATH", "en", "lib", "native_path"]


def _find_library() -> Path:
    """The path of EPANET's shared library in the owa-epanet wheel."""
    package = Path(epanet.__file__).parent
    for folder in (package, package / ".dylibs", package.parent / "owa_epanet.libs"):
        for path in sorted(folder.glob("*epanet2*")):
            if {".so", ".dll", ".dylib"} & set(path.suffixes):
                return path
    raise PsdesignError(f"EPANET's library is not in {package}. Install owa-epanet again.")


LIBRARY_PATH = _find_library()
lib = ctypes.CDLL(str(LIBRARY_PATH))


def native_path(path: Path) -> bytes:
    """A path that C's fopen can open. On Windows that means the system's code page."""
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(1024)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path.parent), short, len(short)):
            path = Path(short.value) / path.name
        return str(path).encode("mbcs")
    return os.fsencode(path)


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
