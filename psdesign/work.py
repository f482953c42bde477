"""Running a job: its workers, its clock, Ctrl-C and progress."""

import math
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits

from psdesign.errors import InputError
from psdesign.jit import seconds_compiling

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, the steps done, and the steps in all (0 where that is unknown)."""

_Result = TypeVar("_Result")
_CONNECT_S = 10
_SHORT_S = 100


class OutOfTime(Exception):
    """The clock ran out during a step that the job can do without."""


@dataclass
class Clock:
    """Says when a search must stop. Wall time, so that it means the same on a cluster's workers."""

    deadline: float = math.inf
    interrupted: bool = False
    outer: "Clock | None" = None
    compiled_s: float | None = None  # if set, compiling beyond this much stops the clock

    @classmethod
    def for_search(cls, time_limit: float | None, started: float) -> "Clock":
        """It leaves time to export and verify. Compiling would use a short limit up."""
        if time_limit is None:
            return cls()
        return cls(
            started + 0.85 * time_limit,
            compiled_s=seconds_compiling() if time_limit < _SHORT_S else None,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Clock, (self._end, self.interrupted, self.outer)

    @property
    def _end(self) -> float:
        return self.deadline + (
            0 if self.compiled_s is None else seconds_compiling() - self.compiled_s
        )

    @property
    def expired(self) -> bool:
        ended = self.interrupted or time.time() >= self._end
        return ended or (self.outer is not None and self.outer.expired)

    @property
    def seconds_left(self) -> float | None:
        return max(self._end - time.time(), 0.01) if self.deadline < math.inf else None

    def within(self, seconds: float | None) -> "Clock":
        """A clock for a part of the job."""
        deadline = min(self._end, time.time() + (seconds or math.inf))
        return Clock(
            deadline, False, self, None if self.compiled_s is None else seconds_compiling()
        )


@dataclass
class Work:
    """Where a job's tasks run, and how long it has."""

    jobs: int = 1
    on_cluster: bool = False
    progress: Progress | None = None
    clock: Clock = field(default_factory=Clock)

    def tell(self, stage: str, done: int = 0, total: int = 0) -> None:
        if self.progress:
            self.progress(stage, done, total)

    def each(
        self,
        function: Callable[..., _Result],
        tasks: Sequence[tuple[Any, ...]],
        stage: str | None = None,
        *,
        remote: bool = False,
    ) -> Iterator[_Result]:
        """Yield `function(*task)` in order. Tasks worth sending away are marked `remote`.

        Threads do the local work: EPANET and the kernels release the GIL, and threads need no
        start-up time, no copies and no fork.
        """
        results: Generator[_Result]
        if remote and self.on_cluster:
            results = _on_cluster(function, tasks)
        elif self.jobs == 1 or len(tasks) < 2:
            results = (function(*task) for task in tasks)
        elif remote:
            parallel = joblib.Parallel(self.jobs, "threading", return_as="generator")
            results = parallel(joblib.delayed(function)(*task) for task in tasks)
        else:
            results = _in_threads(function, tasks, self.jobs)
        try:
            for done, result in enumerate(results, 1):
                if stage:
                    self.tell(stage, done, len(tasks))
                yield result
        finally:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="joblib")  # it remarks on tasks undone
                results.close()

    def map(self, function: Callable[..., _Result], tasks: Sequence[Any]) -> list[_Result]:
        return list(self.each(function, tasks))

    @contextmanager
    def keeping_best(self) -> Iterator[None]:
        """Inside, a first Ctrl-C stops the clock so that the search returns; a second aborts."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            if self.clock.interrupted:
                raise KeyboardInterrupt
            self.clock.interrupted = True

        previous = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)


def _in_threads(
    function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]], jobs: int
) -> Generator[_Result]:
    # joblib polls for results every 10 ms, which is longer than the short tasks take.
    pool = ThreadPoolExecutor(min(jobs, len(tasks)))
    try:
        yield from pool.map(lambda task: function(*task), tasks)
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(
    function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]]
) -> Generator[_Result]:
    # joblib would scatter large arguments, and scattered data is lost for good with its worker.
    # Inside a closure it travels with the task, which the scheduler can then run again.
    def packed(task: tuple[Any, ...]) -> Callable[[], _Result]:
        def run() -> _Result:
            threadpool_limits(1, "blas")
            return function(*task)

        return run

    with joblib.parallel_config("dask"):
        parallel = joblib.Parallel(-1, batch_size=1, return_as="generator")
    yield from parallel(joblib.delayed(packed(task))() for task in tasks)


@contextmanager
def start_work(
    jobs: int | None = None, scheduler: str | None = None, progress: Progress | None = None
) -> Iterator[Work]:
    """Set up the workers for one job."""
    if jobs is not None and jobs < 1 and jobs != -1:
        raise InputError(f"--jobs is {jobs}. Give 1 or more, or leave it out to use every core.")
    with ExitStack() as stack:
        # One BLAS thread keeps sums in one order, whatever the number of workers.
        stack.enter_context(threadpool_limits(1, "blas"))
        if scheduler:
            stack.enter_context(_connect(scheduler))
        cores = jobs if jobs and jobs > 0 else joblib.cpu_count()
        yield Work(cores, bool(scheduler), progress)


@contextmanager
def _connect(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install psdesign with its `cluster` extra."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start one: `dask worker {address}`."
            ) from None
        yield
