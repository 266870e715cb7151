"""Running a check in another process, the only way to stop FLINT in the middle of a call."""

from __future__ import annotations

import contextlib
import ctypes
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

from symdemog._errors import SymdemogError

# Where the system can count a process's own time, a busy machine does not change a verdict.
_COUNTS_CPU = hasattr(signal, "setitimer")
_WALL_CLOCK_ALLOWANCE = 10 if _COUNTS_CPU else 1
_PR_SET_PDEATHSIG = 1
_MOST_MEMORY = 6 * 2**30
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

Task = Callable[..., Iterator[Any]]


class Outcome(NamedTuple):
    """The task's ``last`` result. ``stop`` is "done", "time", "size", "error" or "fault"."""

    last: Any
    stop: str
    message: str = ""


class Worker:
    """Runs one task at a time. A process that was stopped is replaced by a new one."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._messages: queue.Queue[tuple[str, Any]] = queue.Queue()

    def run(self, budget: float, task: Task, *args: Any) -> Outcome:
        try:
            request = pickle.dumps(pickle.dumps((budget, task, args)))
        except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
            return Outcome(None, "error", f"the claim holds an object that is not data ({error}).")
        process, last = self._process or self._started(), None
        deadline: float | None = None
        assert process.stdin is not None
        with contextlib.suppress(OSError):
            process.stdin.write(request)
            process.stdin.flush()
        while True:
            try:
                wait = None if deadline is None else max(deadline - time.monotonic(), 0)
                kind, content = self._messages.get(timeout=wait)
            except queue.Empty:
                self.close()
                return Outcome(last, "time")
            if kind == "begun":
                deadline = time.monotonic() + budget * _WALL_CLOCK_ALLOWANCE
            elif kind == "result":
                last = content
            elif kind != "ended":
                return Outcome(last, kind, content)
            else:
                status = process.wait()
                self.close()
                if deadline is None:
                    raise SymdemogError(
                        f"The checker could not start a second Python process ({sys.executable} "
                        f"ended with status {status})."
                    )
                return Outcome(
                    last, "time" if _COUNTS_CPU and status == -signal.SIGPROF else "size"
                )

    def _started(self) -> subprocess.Popen[bytes]:
        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._process = process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **threads, "PYTHONHASHSEED": "0"},
        )
        self._messages = queue.Queue()
        threading.Thread(target=_listen, args=(process.stdout, self._messages), daemon=True).start()
        return process

    def close(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            process.kill()
            process.wait()
            with contextlib.suppress(OSError):
                process.stdin.close()  # type: ignore[union-attr]


def _listen(stream: IO[bytes], messages: queue.Queue[tuple[str, Any]]) -> None:
    with stream:
        try:
            while True:
                messages.put(pickle.load(stream))
        except Exception:  # the process ended, perhaps in the middle of a message
            messages.put(("ended", None))


def serve() -> None:
    """The worker's side. Its output is set aside first, since FLINT prints when it fails."""
    channel = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    warnings.simplefilter("ignore")
    _limit_resources()
    requests: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_receive, args=(requests,), daemon=True).start()
    from symdemog._vocabulary import vocabulary

    vocabulary()  # imports are not charged to the first claim

    def send(kind: str, content: Any = "") -> None:
        channel.write(pickle.dumps((kind, content)))
        channel.flush()

    while True:
        budget, task, args = pickle.loads(requests.get())
        send("begun")
        _set_timer(budget)
        try:
            for result in task(*args):
                send("result", result)
            ending = ("done", "")
        except SymdemogError as error:
            ending = ("error", str(error))
        except (MemoryError, RecursionError):
            ending = ("size", "")
        except Exception as error:  # one claim must not stop the others
            ending = ("fault", f"{type(error).__name__}: {error}")
        _set_timer(0)
        send(*ending)


def _receive(requests: queue.Queue[bytes]) -> None:
    """End with the first process, even if that is killed in the middle of a task."""
    if sys.platform == "linux":  # no thread runs during a call of FLINT, so ask the system too
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    try:
        with open(sys.stdin.fileno(), "rb", closefd=False) as stream:
            while True:
                requests.put(pickle.load(stream))
    finally:
        os._exit(0)


def _set_timer(seconds: float) -> None:
    """The signal has no handler, so the system itself ends the process."""
    if _COUNTS_CPU:
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, seconds)


def _limit_resources() -> None:
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
