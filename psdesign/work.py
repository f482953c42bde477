"""Running a job: its workers, its clock, cancelling and progress."""

import logging
import math
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits

from psdesign.errors import CancelledError, InputError
from psdesign.jit import seconds_compiling

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, the steps done, and the steps in all (0 where that is unknown)."""

_Result = TypeVar("_Result")
_CONNECT_S = 10
_SHORT_S = 100
_CLOSING_SHARE = 0.15  # of a time limit, that is kept for the export and the audit
_REPORTS_S = 3.0  # and about this much more, or this share if that is less, for the reports
_LEAST_RUNS = 8  # of a model, to choose solver options, try a first answer, audit and compare it
_POLL_S = 0.25  # between reports of the progress of tasks in other threads
_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())  # a program gets its warnings from the result


class OutOfTime(Exception):
    """The clock ran out during a step that the job can do without."""


@dataclass
class Clock:
    """Says when a search must stop. Wall time, so that it means the same on a cluster's workers."""

    deadline: float = math.inf
    stop_asked: bool = False  # by Ctrl-C
    outer: "Clock | None" = None
    compiled_s: float | None = None  # if set, compiling beyond this much stops the clock
    cancel: threading.Event | None = None  # the caller's

    def limited(self, time_limit: float | None, started: float, *, reports: bool) -> "Clock":
        """The clock for a job's search, which leaves a part of the limit for the closing steps.

        Time spent compiling does not count against a short limit, which it would use up.
        """
        if time_limit is None:
            return self
        compiled_s = seconds_compiling() if time_limit < _SHORT_S else None
        closing_s = _CLOSING_SHARE * time_limit
        closing_s += reports * min(_REPORTS_S, closing_s)
        return replace(self, deadline=started + time_limit - closing_s, compiled_s=compiled_s)

    def __reduce__(self) -> tuple[Any, ...]:
        return Clock, (self._end, self.interrupted, self.outer)

    @property
    def _end(self) -> float:
        return self.deadline + (
            0 if self.compiled_s is None else seconds_compiling() - self.compiled_s
        )

    @property
    def cancelled(self) -> bool:
        if self.outer is not None:
            return self.outer.cancelled
        return self.cancel is not None and self.cancel.is_set()

    @property
    def interrupted(self) -> bool:
        """Whether the user has asked to stop, by Ctrl-C or by `cancel`."""
        return (
            self.stop_asked or self.cancelled or (self.outer is not None and self.outer.interrupted)
        )

    @property
    def stopped_by(self) -> str:
        """What ended the search early, as the subject of a sentence."""
        if self.cancelled:
            return "A request to cancel"
        return "Ctrl-C" if self.interrupted else "The time limit"

    @property
    def expired(self) -> bool:
        ended = self.interrupted or time.time() >= self._end
        return ended or (self.outer is not None and self.outer.expired)

    @property
    def seconds_left(self) -> float | None:
        return max(self._end - time.time(), 0.01) if self.deadline < math.inf else None

    def check(self) -> None:
        """Raise OutOfTime if the clock has run out."""
        if self.expired:
            raise OutOfTime

    def within(self, seconds: float | None) -> "Clock":
        """A clock that ends with this one, or after `seconds` if that is sooner and not zero."""
        deadline = min(self._end, time.time() + (seconds or math.inf))
        return Clock(
            deadline, False, self, None if self.compiled_s is None else seconds_compiling()
        )


@dataclass
class Work:
    """Where a job's tasks run, how long it has, and who hears of its progress."""

    jobs: int = 1
    on_cluster: bool = False
    progress: Progress | None = None
    clock: Clock = field(default_factory=Clock)
    overruns: list[str] = field(default_factory=list)  # what `expect` has told the user
    _searching: bool = False  # from here on, a cancelled job ends with its best answer
    _caller: threading.Thread = field(default_factory=threading.current_thread)
    _latest: tuple[str, int, int] = ("", 0, 0)

    def tell(self, stage: str, done: int = 0, total: int = 0) -> None:
        """Report progress. The callback only ever runs in the thread that began the job."""
        if stage != self._latest[0]:
            _log.info("%s", stage)
        self._latest = stage, done, total
        if threading.current_thread() is self._caller:
            if self.progress:
                self.progress(stage, done, total)
            if not self._searching:
                self.abort_if_interrupted()

    def expect(self, seconds: float, what: str) -> None:
        """Tell the user at once if work that the job cannot do without will outlast its limit."""
        left_s = self.clock.seconds_left
        if left_s is not None and seconds > left_s / (1 - _CLOSING_SHARE) and not self.overruns:
            self.overruns.append(
                f"The time limit is too short for this job: {what} will take about "
                f"{math.ceil(seconds):,} s more, and there is no answer without that. The job goes "
                "on until that is done, and no longer."
            )
            _log.warning("%s", self.overruns[-1])

    @contextmanager
    def first_run(self) -> Iterator[list[float]]:
        """Time a model's first run through its days, and `expect` those that any answer needs.

        The list that it yields gets the seconds.
        """
        started, spent_s = time.monotonic() - seconds_compiling(), list[float]()
        yield spent_s
        spent_s.append(time.monotonic() - seconds_compiling() - started)
        self.expect(_LEAST_RUNS * spent_s[0], "trying one answer and verifying it")

    @contextmanager
    def for_share(self, share: float) -> Iterator[None]:
        """Inside, the clock ends after this share of the time that is left."""
        whole = self.clock
        self.clock = whole.within(share * whole.seconds_left if whole.seconds_left else None)
        try:
            yield
        finally:
            whole.stop_asked |= self.clock.stop_asked
            self.clock = whole

    def abort_if_interrupted(self) -> None:
        """For where there is no answer to keep. `start_work` makes a cancel a CancelledError."""
        if self.clock.interrupted:
            raise KeyboardInterrupt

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
        else:
            results = self._in_threads(function, tasks)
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
        """`each`, as a list and with no stage of its own."""
        return list(self.each(function, tasks))

    def _in_threads(
        self, function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]]
    ) -> Generator[_Result]:
        """Yield the tasks' results in order, and pass their progress on while waiting."""
        pool, reported = ThreadPoolExecutor(min(self.jobs, len(tasks))), self._latest
        try:
            futures = deque(pool.submit(function, *task) for task in tasks)
            while futures:
                if wait([futures[0]], _POLL_S).done:
                    yield futures.popleft().result()
                    reported = self._latest
                elif self._latest != reported:
                    self.tell(*(reported := self._latest))
        finally:
            pool.shutdown(cancel_futures=True)

    @contextmanager
    def keeping_best(self) -> Iterator[None]:
        """Inside, a first Ctrl-C stops the clock so that the search returns; a second aborts."""
        self._searching = True
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        clock = self.clock

        def stop(*_: object) -> None:
            if clock.stop_asked:
                raise KeyboardInterrupt
            clock.stop_asked = True

        previous = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)


def _on_cluster(
    function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]]
) -> Generator[_Result]:
    """Yield the tasks' results in order, from the Dask cluster's workers."""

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
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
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
        work = Work(cores, bool(scheduler), progress, Clock(cancel=cancel))
        try:
            yield work
        except KeyboardInterrupt:
            if work.clock.cancelled:
                raise CancelledError("Cancelled before there was an answer.") from None
            raise


@contextmanager
def _connect(address: str) -> Iterator[None]:
    """Within the block, a client of this Dask scheduler is open, and it has a worker."""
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
