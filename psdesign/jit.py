"""The one way in which kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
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
