"""An open EPANET project. Indices start at 0 here, and values are in the network's units."""

import ctypes
import itertools
import locale
import os
import threading
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from psdesign.engine.library import en, lib, native_path, scratch_parent
from psdesign.errors import InputError
from psdesign.files import scratch_folder
from psdesign.jit import Floats, Ints

FIRST_ERROR = 100  # EPANET's codes below this are warnings
# A tank that stays full or empty can make EPANET crawl in steps of a second. A run is given up
# once one hour has taken this many more steps than it should.
MAX_EXTRA_STEPS = 120
# Two full tanks can take turns to open for most of an hour, and the run then goes on soundly. So
# a run that must be judged is allowed this many more, beyond that many in every hour so far.
SPELL_OF_STEPS = 3000
# Steps times nodes. However well a run began, it may not crawl for more than this on end.
CRAWL_WORK = 5_000_000
_OPENING = threading.Lock()  # EPANET's reader uses strtok, and the locale is the process's
_CTYPES: dict[str, Any] = {"i": ctypes.c_int, "d": ctypes.c_double, "l": ctypes.c_long}


def error_text(code: int) -> str:
    """EPANET's own message for an error code."""
    message = ctypes.create_string_buffer(256)
    lib.EN_geterror(code, message, len(message) - 1)
    return message.value.decode("latin-1")


def epanet_version() -> str:
    """The library's version, such as 2.3.5."""
    number = ctypes.c_int()
    lib.EN_getversion(ctypes.byref(number))
    return f"{number.value // 10000}.{number.value // 100 % 100}.{number.value % 100}"


@contextmanager
def scratch_copy(content: bytes) -> Iterator[Path]:
    """A file with a plain name, for EPANET to read in place of the user's."""
    with scratch_folder({"network.inp": content}, scratch_parent()) as folder:
        yield folder / "network.inp"


@contextmanager
def _decimal_point() -> Iterator[None]:
    """Within the block, C reads and writes numbers with a point, whatever the user's locale."""
    users = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, users)


def _delete(handle: ctypes.c_void_p) -> None:
    with _OPENING:
        lib.EN_closeH(handle)
        lib.EN_deleteproject(handle)


class Project:
    """A model opened in EPANET from the bytes of an .inp file. Use it in one thread at a time."""

    def __init__(self, content: bytes, encoding: str) -> None:
        self._encoding = encoding
        self._handle = ctypes.c_void_p()
        with scratch_copy(content) as path, _OPENING, _decimal_point():
            lib.EN_createproject(ctypes.byref(self._handle))
            code = lib.EN_open(self._handle, native_path(path), os.devnull.encode(), b"")
        self.close = weakref.finalize(self, _delete, self._handle)
        self.close.atexit = False  # a thread may still be solving
        self._check(code)
        self.call("setstatusreport", en.NO_REPORT)
        self.call("setreport", "MESSAGES NO")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def address(self) -> int:
        """The handle, as compiled code takes it."""
        return cast(int, np.uintp(self._handle.value or 0))

    def call(self, name: str, *arguments: Any) -> int:
        """Call EN_`name`. Floats go as doubles. Returns EPANET's warning code, or 0."""
        converted = [
            ctypes.c_double(a) if isinstance(a, float)
            else int(a) if isinstance(a, np.integer)
            else a.encode(self._encoding) if isinstance(a, str)
            else a
            for a in arguments
        ]  # fmt: skip
        return self._check(getattr(lib, f"EN_{name}")(self._handle, *converted))

    def get(self, name: str, outputs: str, *arguments: Any) -> Any:
        """Call a getter. `outputs` gives its result types: i(nt), d(ouble) or l(ong)."""
        results = [_CTYPES[kind]() for kind in outputs]
        self.call(name, *arguments, *map(ctypes.byref, results))
        return results[0].value if len(results) == 1 else tuple(r.value for r in results)

    def count(self, kind: int) -> int:
        return int(self.get("getcount", "i", kind))

    def option(self, which: int) -> float:
        return float(self.get("getoption", "d", which))

    def time(self, which: int) -> int:
        return int(self.get("gettimeparam", "l", which))

    def set_time(self, which: int, seconds: int) -> None:
        self.call("settimeparam", which, ctypes.c_long(seconds))

    def names(self, kind: str, count: int) -> tuple[str, ...]:
        """The IDs of every node, link or pattern."""
        buffer = ctypes.create_string_buffer(en.MAXID + 1)
        getter = getattr(lib, f"EN_get{kind}id")
        names = []
        for index in range(1, count + 1):
            getter(self._handle, index, buffer)
            names.append(buffer.value.decode(self._encoding, "replace"))
        return tuple(names)

    def integers(self, name: str, count: int, width: int = 1) -> Ints:
        """The `width` integers that a getter gives for each of `count` nodes or links."""
        getter = getattr(lib, f"EN_{name}")
        results = [ctypes.c_int() for _ in range(width)]
        pointers = [ctypes.byref(result) for result in results]
        values = []
        for index in range(1, count + 1):
            getter(self._handle, index, *pointers)
            values.append([result.value for result in results])
        return np.array(values, np.int64).reshape(count, width)

    def curve(self, index: float) -> tuple[tuple[float, float], ...]:
        """A curve's points, by EPANET's index of it; none for 0."""
        count = self.get("getcurvelen", "i", int(index)) if index else 0
        return tuple(self.get("getcurvevalue", "dd", int(index), i + 1) for i in range(count))

    def patterns(self) -> tuple[Floats, ...]:
        """Each pattern's values, by EPANET's index of it. Pattern 0 is the constant 1."""
        patterns = [np.ones(1)]
        for index in range(1, self.count(en.PATCOUNT) + 1):
            steps = range(1, self.get("getpatternlen", "i", index) + 1)
            values = [self.get("getpatternvalue", "d", index, step) for step in steps]
            patterns.append(np.array(values or [1.0]))
        return tuple(patterns)

    def demand_categories(self, junctions: int) -> tuple[Ints, Ints, Floats]:
        """The junction, pattern and base demand of every demand that is not zero."""
        default, entries = int(self.option(en.DEMANDPATTERN)), []
        base, pattern = ctypes.c_double(), ctypes.c_int()
        to_base, to_pattern = ctypes.byref(base), ctypes.byref(pattern)
        for node, count in enumerate(self.integers("getnumdemands", junctions)[:, 0].tolist()):
            for category in range(1, count + 1):
                lib.EN_getbasedemand(self._handle, node + 1, category, to_base)
                if base.value:
                    lib.EN_getdemandpattern(self._handle, node + 1, category, to_pattern)
                    entries.append((node, pattern.value or default, base.value))
        nodes, patterns, bases = np.array(entries).reshape(-1, 3).T
        return nodes.astype(np.int64), patterns.astype(np.int64), bases

    def node(self, name: str) -> int:
        return int(self.get("getnodeindex", "i", name)) - 1

    def link(self, name: str) -> int:
        return int(self.get("getlinkindex", "i", name)) - 1

    def node_value(self, index: int, which: int) -> float:
        return float(self.get("getnodevalue", "d", index + 1, which))

    def link_value(self, index: int, which: int) -> float:
        return float(self.get("getlinkvalue", "d", index + 1, which))

    def nodes(self, which: int) -> Floats:
        return self._bulk("getnodevalues", which, self.count(en.NODECOUNT))

    def links(self, which: int) -> Floats:
        return self._bulk("getlinkvalues", which, self.count(en.LINKCOUNT))

    def steps(self) -> Iterator[tuple[int, bool]]:
        """Run the whole duration. Yields each step's time, and whether it balanced."""
        self.call("openH")
        self.call("initH", en.INITFLOW)
        accuracy, trials = self.option(en.ACCURACY), self.option(en.TRIALS)
        time, max_steps = ctypes.c_long(), 3600 // self.time(en.HYDSTEP) + MAX_EXTRA_STEPS
        latest_s = deque[int](maxlen=CRAWL_WORK // self.count(en.NODECOUNT) + 1)
        for taken in itertools.count(1):
            code = lib.EN_runH(self._handle, ctypes.byref(time))
            error = self.get("getstatistic", "d", en.RELATIVEERROR)
            # Past its trials EPANET holds every link's status, so a small error proves nothing.
            stable = self.get("getstatistic", "d", en.ITERATIONS) <= trials
            yield time.value, code < FIRST_ERROR and error <= accuracy and stable
            crawls = taken > SPELL_OF_STEPS + (time.value // 3600 + 1) * max_steps
            latest_s.append(time.value)
            if len(latest_s) == latest_s.maxlen:
                crawls |= len(latest_s) > (time.value - latest_s[0]) / 3600 * max_steps
            if code >= FIRST_ERROR or crawls or self.get("nextH", "l") <= 0:
                return

    def add_rules(self, rules: Iterable[str]) -> None:
        """Add rules, each written as in a file."""
        with _OPENING, _decimal_point():
            for rule in rules:
                self.call("addrule", ctypes.create_string_buffer(rule.encode(self._encoding)))

    def apply_rules(self, time_s: int) -> None:
        """Let the rules act once on the last solve, which was at `time_s`.

        EPANET applies rules only between steps, so this takes a step of one second. It leaves the
        project's duration and steps changed.
        """
        self.set_time(en.DURATION, time_s + 1)
        self.set_time(en.HYDSTEP, 1)
        self.set_time(en.HTIME, time_s)
        self.get("nextH", "l")

    def _bulk(self, name: str, which: int, count: int) -> Floats:
        values = np.empty(count)
        self.call(name, which, ctypes.c_void_p(values.ctypes.data))
        return values

    @staticmethod
    def _check(code: int) -> int:
        if code >= FIRST_ERROR:
            raise InputError(f"EPANET refused the model: {error_text(code)}.")
        return code
