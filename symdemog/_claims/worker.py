"""Running a check in another process, the only way to stop FLINT in the middle of a call."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import os
import pickle
import pkgutil
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

from symdemog._errors import SymdemogError

# A budget is processor time, so a busy machine does not change a verdict. Where there is a timer
# for that, the system ends the worker. On Windows the first process watches it.
_HAS_TIMER = hasattr(signal, "setitimer")
# The clock ends a task that waits instead of working.
_WALL_CLOCK_ALLOWANCE = 10
# A virus scanner can hold up the first import of NumPy and SciPy for a minute.
_SECONDS_TO_START = 180.0
# Starting costs more than most claims, so a process waits this long for the next check.
_SECONDS_IDLE = 300.0
# Windows delivers Ctrl-C only between waits.
_SECONDS_BETWEEN_LOOKS = 0.05
_THREAD_QUERY_LIMITED_INFORMATION = 0x0800
_PR_SET_PDEATHSIG = 1
_MOST_MEMORY = 6 * 2**30
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

# Or its name, as "module:function", so that only the worker has to import it.
Task = Callable[..., Iterator[Any]] | str
_kept = threading.local()


class Outcome(NamedTuple):
    """The task's ``last`` result. ``stop`` is "done", "time", "size", "error" or "fault"."""

    last: Any
    stop: str
    message: str = ""


def kept_worker() -> Worker:
    """One for each thread, since Linux ends a worker with the thread that started it."""
    return vars(_kept).setdefault(str(os.getpid()), Worker())


class Worker:
    """Runs one task at a time. A process that was stopped is replaced by a new one."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._path: list[str] = []

    def run(self, budget: float, task: Task, *args: Any) -> Outcome:
        try:
            request = pickle.dumps(pickle.dumps((budget, task, args)))
        except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
            return Outcome(None, "error", f"the claim holds an object that is not data ({error}).")
        if self._path != (path := list(map(os.path.abspath, sys.path))):
            self.close()
            self._path = path
        try:
            if self._process:
                with contextlib.suppress(SymdemogError):  # it has ended while it waited
                    return self._awaited(self._process, request, budget)
            return self._awaited(self._started(), request, budget)
        except BaseException:
            self.close()
            raise

    def _awaited(self, process: subprocess.Popen[bytes], request: bytes, budget: float) -> Outcome:
        messages: queue.Queue[tuple[str, Any]] = queue.Queue()
        threading.Thread(target=_exchange, args=(process, request, messages), daemon=True).start()
        deadline, thread, allowed, last = time.monotonic() + _SECONDS_TO_START, 0, 0.0, None
        while True:
            try:
                kind, content = messages.get(timeout=_SECONDS_BETWEEN_LOOKS)
            except queue.Empty:
                if time.monotonic() < deadline and not (thread and _has_used(thread, allowed)):
                    continue
                self.close()
                if not thread:
                    raise _no_start(f"gave no answer in {_SECONDS_TO_START:g} seconds") from None
                return Outcome(last, "time")
            if kind == "begun":
                thread, allowed = content
                deadline = time.monotonic() + budget * _WALL_CLOCK_ALLOWANCE
            elif kind == "result":
                last = content
            elif kind != "ended":
                return Outcome(last, kind, content)
            else:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(5)
                self.close()
                if not thread:
                    raise _no_start(f"ended with status {process.returncode}")
                timed_out = _HAS_TIMER and process.returncode == -signal.SIGPROF
                return Outcome(last, "time" if timed_out else "size")

    def _started(self) -> subprocess.Popen[bytes]:
        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        try:
            self._process = process = subprocess.Popen(
                [sys.executable or "", "-c", _START, *self._path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                cwd=os.path.abspath(os.sep),  # Windows cannot delete a folder that a process is in
                env={**os.environ, **threads, "PYTHONHASHSEED": "0"},
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise _no_start(f"cannot be run: {error.strerror}") from None
        self._end = weakref.finalize(self, _end, process, os.getpid())
        return process

    def close(self) -> None:
        if self._process is not None:
            self._process = None
            self._end()


def _end(process: Any, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        process.kill()
        process.wait()
        for stream in (process.stdin, process.stdout):
            with contextlib.suppress(OSError):
                stream.close()


def _no_start(why: str) -> SymdemogError:
    return SymdemogError(
        f"The checker could not start a second Python process ({sys.executable} {why})."
    )


def _has_used(thread: int, seconds: float) -> bool:
    """Whether a thread on Windows has had this much processor time since it started."""
    if sys.platform != "win32":
        return False
    system = ctypes.WinDLL("kernel32")
    handle = ctypes.c_void_p(system.OpenThread(_THREAD_QUERY_LIMITED_INFORMATION, False, thread))
    _, _, kernel, user = times = [ctypes.c_uint64() for _ in range(4)]
    system.GetThreadTimes(handle, *map(ctypes.byref, times))
    system.CloseHandle(handle)
    return (kernel.value + user.value) * 1e-7 > seconds


def _exchange(process: Any, request: bytes, messages: queue.Queue[tuple[str, Any]]) -> None:
    """In a thread, since writing to a full pipe, or reading, may block for ever."""
    try:
        process.stdin.write(request)
        process.stdin.flush()
        kind = "begun"
        while kind in ("begun", "result"):
            kind, content = pickle.load(process.stdout)
            messages.put((kind, content))
    except Exception:  # the process ended, perhaps in the middle of a message
        messages.put(("ended", None))


def serve() -> None:
    """The worker's side. It first moves both pipes away from the standard streams.

    FLINT prints when it fails. And on Windows a library that is being loaded looks at the standard
    input, and would wait for ever behind the thread that reads it.
    """
    source, channel = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for standard in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    warnings.simplefilter("ignore")
    _limit_resources()
    requests: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_receive, args=(source, requests), daemon=True).start()
    # Graphs are many small objects that last, and looking among them for cycles finds little.
    gc.set_threshold(100_000)

    def send(kind: str, content: Any = "") -> None:
        channel.write(pickle.dumps((kind, content)))
        channel.flush()

    while True:
        try:
            budget, task, args = pickle.loads(requests.get(timeout=_SECONDS_IDLE))
        except queue.Empty:
            os._exit(0)
        task = pkgutil.resolve_name(task) if isinstance(task, str) else task
        send("begun", (threading.get_native_id(), time.thread_time() + budget))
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


def _receive(source: IO[bytes], requests: queue.Queue[bytes]) -> None:
    """End with the first process, even if that is killed in the middle of a task."""
    if sys.platform == "linux":  # no thread runs during a call of FLINT, so ask the system too
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    try:
        while True:
            requests.put(pickle.load(source))
    finally:
        os._exit(0)


def _set_timer(seconds: float) -> None:
    """The signal has no handler, so the system itself ends the process."""
    if _HAS_TIMER:
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, seconds)


def _limit_resources() -> None:
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
