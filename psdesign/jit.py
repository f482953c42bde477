"""The decorators that compile numeric kernels with numba, and the array types that they take."""

import contextlib
import functools
import hashlib
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.types import ExternalFunction, float64, int64
from numba.core.types.misc import unliteral
from numba.extending import intrinsic, typeof_impl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Kernel:
    """A function that is compiled on first use: for Python to call, or as a part of other kernels.

    A part needs no code to convert Python's objects, which takes long to compile.
    """

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        functools.update_wrapper(self, function)
        options |= {"nogil": True, "no_cfunc_wrapper": True}
        self._whole = numba.njit(error_model="numpy", **options)(function)
        self.part = numba.njit(error_model="numpy", no_cpython_wrapper=True, **options)(function)
        with contextlib.suppress(RuntimeError, OSError):
            self._whole._cache = _KernelCache(function)
        # numba would compile a part again for each constant that it is called with.
        for_types = self.part.get_call_template
        self.part.get_call_template = lambda types, named: for_types(
            tuple(map(unliteral, types)), named
        )

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._whole(*arguments, **named)

    @property
    def stats(self) -> Any:
        """numba's counts of loads from the cache, and of misses."""
        return self._whole.stats

    def __reduce__(self) -> str:
        return str(self._whole.__qualname__)


typeof_impl.register(_Kernel)(lambda called, _: numba.typeof(called.part))


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and release the GIL so that threads run in parallel.

    Where no folder can be written, it is compiled afresh in each process. Array expressions, sorts
    and assignments to slices each add up to seconds to a first run, so kernels use plain loops.
    """
    return cast(_Function, _Kernel(function))


def loop(function: _Function) -> _Function:
    """A kernel that makes no array. It counts no references, so threads do not wait on it."""
    return cast(_Function, _Kernel(function, _nrt=False))


def formula(function: _Function) -> _Function:
    """A short `loop`, which is copied into each kernel that calls it."""
    return cast(_Function, _Kernel(function, _nrt=False, forceinline=True))


def is_uncached(function: Callable[..., Any]) -> bool:
    """Whether a kernel has a place in the disk cache, and nothing there yet."""
    cache = cast(_Kernel, function)._whole._cache
    return isinstance(cache, _KernelCache) and not cache._cache_file._load_index()


def _reader(kind: Any) -> Any:
    """A function for kernels, which gives the number of this type at an address."""

    def read(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            pointer = context.get_value_type(kind).as_pointer()
            return builder.load(builder.inttoptr(arguments[0], pointer))

        return kind(int64), generate

    return intrinsic(read)


read_float: Callable[[int], float] = _reader(float64)
read_int: Callable[[int], int] = _reader(int64)


@functools.cache
def _source_digest(module_name: str) -> str:
    """A digest of a module's text, and of the imported things that its kernels may compile in.

    It is taken at the module's first kernel, when all its imports are bound.
    """
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    for name, value in sorted(vars(module).items()):
        if isinstance(value, _Kernel):
            digest.update(_source_digest(value.__module__).encode())
        elif isinstance(value, ExternalFunction):
            digest.update(f"{value.symbol} {value.sig}".encode())
        elif isinstance(value, type) and hasattr(value, "_fields"):
            digest.update(f"{value.__module__} {name} {value._fields}".encode())
        elif isinstance(value, int | float):
            digest.update(f"{name} {value}".encode())
    return digest.hexdigest()[:12]


class _KernelCache(FunctionCache):
    """A disk cache that is also renewed when a kernel imported from another file changes.

    numba's own cache looks only at the file of the kernel itself.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        digest = _source_digest(function.__module__)
        name = f"{self._impl.filename_base}-{digest}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, digest)

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(OSError):  # a full disk only costs time
            super().save_overload(signature, compiled)


class _CompileTimer(event.Listener):
    """Adds up the time spent compiling. numba compiles in one thread at a time."""

    def __init__(self) -> None:
        self._depth, self._started_at, self._total_s = 0, 0.0, 0.0

    def on_start(self, _: object) -> None:
        self._started_at = self._started_at if self._depth else time.time()
        self._depth += 1

    def on_end(self, _: object) -> None:
        self._total_s, self._started_at = self.seconds(), time.time()
        self._depth -= 1

    def seconds(self) -> float:
        """The time spent compiling so far, including any compilation under way."""
        return self._total_s + (time.time() - self._started_at if self._depth else 0.0)


_compile_timer = _CompileTimer()
event.register("numba:compile", _compile_timer)
seconds_compiling = _compile_timer.seconds
