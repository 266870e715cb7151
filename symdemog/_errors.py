"""The errors and the warning that the package raises."""

from __future__ import annotations

import difflib
import functools
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class SymdemogError(Exception):
    """The base of every error that symdemog raises on purpose."""


class InputError(SymdemogError, ValueError):
    """A model, formula, file or argument that cannot be used as given."""


class NoAnswerError(SymdemogError, ArithmeticError):
    """The question has no answer, or no single answer, for this model."""


class TooLargeError(SymdemogError):
    """A closed form or a list would be too large to be of use."""


class SymdemogWarning(UserWarning):
    """A model or a batch of draws is doubtful, but was used."""


class MissingValueError(InputError):
    """A number is needed for a parameter that has none."""


class UntraceableError(InputError, TypeError):
    """A user's function did something that has no exact derivative here."""


class TieError(NoAnswerError):
    """Several groups of stages share the dominant eigenvalue."""


class UnknownNameError(InputError, KeyError):
    """A label that is not there. Also a ``KeyError``, as mappings require."""

    def __str__(self) -> str:
        return str(self.args[0])


_LISTENER: ContextVar[list[str] | None] = ContextVar("listener", default=None)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect our warnings instead of showing them. Other threads are not affected."""
    messages: list[str] = []
    token = _LISTENER.set(messages)
    try:
        yield messages
    finally:
        _LISTENER.reset(token)


@contextmanager
def ignoring(message: str = "", module: str = "") -> Iterator[None]:
    """Hide another library's warnings, by patterns as in ``warnings.filterwarnings``.

    ``catch_warnings`` would put back all the filters, and so undo what other threads did to them.
    """
    filters: Any = warnings.filters
    filters.insert(0, rule := ("ignore", re.compile(message), Warning, re.compile(module), 0))
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(rule)


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (held := _LISTENER.get()) is not None:
        return held.append(message)
    package, level, frame = str(Path(__file__).parent), 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, SymdemogWarning, stacklevel=level)


_ERRORS: ContextVar[dict[float, str] | None] = ContextVar("errors", default=None)


def warn_of_error(error: float, message: str) -> None:
    """Warn that a result has a sampling error, unless a job that ``warns_once`` is under way."""
    if (errors := _ERRORS.get()) is None:
        return warn(message)
    worst = max([(error, message), *errors.items()])
    errors.clear()
    errors.update([worst])


def warns_once(job: Callable[P, T]) -> Callable[P, T]:
    """For a job that finds many results: of their sampling errors, it tells the greatest."""

    @functools.wraps(job)
    def function(*args: P.args, **kwargs: P.kwargs) -> T:
        token = _ERRORS.set(errors := dict[float, str]())
        try:
            result = job(*args, **kwargs)
        finally:
            _ERRORS.reset(token)
        for worst in errors.items():
            warn_of_error(*worst)
        return result

    return function


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put ``place`` in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}" if place else str(error)) from None


def closest(name: object, known: Iterable[object]) -> str | None:
    """The known name that ``name`` is most likely a slip for, if any."""
    folded = {str(other).casefold(): str(other) for other in known}
    matches = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.65)
    return folded[matches[0]] if matches else None


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names separated by commas, cut short after ``most``."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[object]) -> UnknownNameError:
    """The error for a name that is not among ``known``, with a suggestion."""
    known = list(known)
    if match := closest(name, known):
        return UnknownNameError(f"unknown {kind} {name!r}. Did you mean {match!r}?")
    choice = f"Choose from: {listing(known)}." if known else "There are none."
    return UnknownNameError(f"unknown {kind} {name!r}. {choice}")
