"""Run as a program: opens and solves a network once, so that a crash kills only this process.

Arguments: EPANET's library, the network and the report, the last two as hexadecimal bytes.
It imports nothing but ctypes, and so starts in a few milliseconds.
"""

import ctypes
import sys

if __name__ == "__main__":
    library = ctypes.CDLL(sys.argv[1])
    project = ctypes.c_void_p()
    library.EN_createproject(ctypes.byref(project))
    code = library.EN_open(project, *map(bytes.fromhex, sys.argv[2:4]), b"")
    if code < 100:
        code = library.EN_openH(project)
    if code < 100:
        library.EN_initH(project, 0)
        library.EN_runH(project, ctypes.byref(ctypes.c_long()))
        library.EN_closeH(project)
    library.EN_close(project)
    print(code)
