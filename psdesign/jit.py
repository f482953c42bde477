"""The one way in which kernels are compiled, and the array types that they take."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and release the GIL so that threads run in parallel.

    numba renews a cached kernel when its own file changes, not when a kernel that it calls does:
    after editing one, delete the package's __pycache__ folders.
    """
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


class _Compiling(event.Listener):
    """Adds up the time spent compiling. numba compiles in one thread at a time."""

    def __init__(self) -> None:
        self._depth, self._since, self._total = 0, 0.0, 0.0

    def on_start(self, _: object) -> None:
        self._since = self._since if self._depth else time.time()
        self._depth += 1

    def on_end(self, _: object) -> None:
        self._total, self._since = self.seconds(), time.time()
        self._depth -= 1

    def seconds(self) -> float:
        return self._total + (time.time() - self._since if self._depth else 0.0)


_compiling = _Compiling()
event.register("numba:compile", _compiling)
seconds_compiling = _compiling.seconds
