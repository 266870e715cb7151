"""Running straight-line code as machine code, which Numba compiles once in each process."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from symdemog._backends.compiled.code import Code
from symdemog._backends.compiled.machine import MOST_BYTES, Column, aligned
from symdemog._extras import MissingExtraError, optional

_COMPILING = threading.Lock()


def cores() -> int:
    """How many cores this process may use, which on a shared cluster is not all of them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def repays(code: Code, draws: int) -> bool:
    """Whether NumPy would spend longer on this many draws than Numba would on compiling.

    Both times, in seconds, are fits to the benchmark. Only their ratio matters.
    """
    length = code.length()
    return 4e-10 * code.length(rounds=3) * draws > 0.7 + 2.5e-4 * length + 3e-9 * length**2


class _Key:
    """Equal for equal code. In the code itself, register 1 would equal the constant 1.0."""

    def __init__(self, code: Code) -> None:
        self.code, self.text = code, repr(code)

    def __hash__(self) -> int:
        return hash(self.text)

    def __eq__(self, other: Any) -> bool:
        return self.text == other.text


def require_numba() -> None:
    if optional("numba", "numba").config.DISABLE_JIT:
        raise _unusable("NUMBA_DISABLE_JIT is set")


def _unusable(why: str) -> MissingExtraError:
    return MissingExtraError(f'Numba cannot compile here ({why}). Use backend="numpy" or "auto".')


@functools.lru_cache(maxsize=32)
def _kernel(key: _Key) -> tuple[Any, int]:
    try:
        from symdemog._backends.compiled.lanes import LANES, build

        return build(key.code), LANES
    except Exception as error:  # the low levels of Numba and llvmlite change between versions
        raise _unusable(f"{type(error).__name__}: {str(error).strip()[:200]}") from error


class Native:
    """Has the ``run`` and ``width`` of a ``Machine``, but no state: threads can share it."""

    def __init__(self, code: Code) -> None:
        require_numba()
        with _COMPILING:  # the copies of a function that a Dask worker receives share a kernel
            self.kernel, self.lanes = _kernel(_Key(code))
        # Inputs that are not contiguous floats are copied, a block at a time in each thread.
        self.width = 64 * max(1, min(512, int(MOST_BYTES / 4 / 8 / 64 / (len(code.inputs) + 1))))

    def run(self, inputs: Sequence[Column], out: np.ndarray, status: np.ndarray) -> None:
        groups, rest = divmod(len(status), self.lanes)
        self._groups(inputs, out, status, groups)
        if rest:
            padded = [np.resize(x[-rest:], self.lanes) if x.ndim else x for x in inputs]
            last, statuses = aligned(len(out), self.lanes), np.empty(self.lanes, np.uint8)
            self._groups(padded, last, statuses, 1)
            out[:, -rest:], status[-rest:] = last[:, :rest], statuses[:rest]

    def _groups(
        self, inputs: Sequence[Column], out: np.ndarray, status: np.ndarray, groups: int
    ) -> None:
        columns = [x if x.ndim else np.full(self.lanes, x) for x in inputs]
        first, pitch = out.ctypes.data, out.strides[0]
        table = [
            *(column.ctypes.data for column in columns),
            *(first + pitch * row for row in range(len(out))),
            status.ctypes.data,
            *(-x.ndim for x in inputs),
        ]
        addresses = np.array(table, dtype=np.int64)
        self.kernel(addresses.ctypes.data, groups)
