"""What a report is made of, for both the terminal and the page to show."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from symdemog._forms.form import Form
from symdemog._formula.tree import Formula


class Section(NamedTuple):
    """A block is one of the classes below, a sentence, a table, a diagnosis or a validation."""

    heading: str
    blocks: list[Any]
    is_alarm: bool = False


@dataclass(frozen=True)
class Values:
    """Numbers with their names in words."""

    named: dict[str, float]


@dataclass(frozen=True)
class Bars:
    """A table, one of whose columns the terminal also draws."""

    table: pd.DataFrame
    column: str


@dataclass(frozen=True)
class Rates:
    """A matrix as formulas, with the definitions that they use."""

    model: Any
    part: str


@dataclass(frozen=True)
class Arcs:
    """The same as a list, where the matrix would be too wide."""

    model: Any
    formulas: list[tuple[str, Formula]]


@dataclass(frozen=True)
class Equations:
    """``left`` is "P(λ)", "1", "R0", "log λs", or "dλ" for a derivative in each label.

    For a nonlinear model it may be "λ", "n" for each stage's number, or "0 <".
    ``signs`` has the words of ``Form.sign`` for the labels that have one.
    """

    form: Form
    left: str
    signs: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Graph:
    model: Any
    age: int | None = None


@dataclass(frozen=True)
class Plot:
    """``draw`` takes ``ax``. ``rows`` is the number of names that its height must hold."""

    draw: Callable[..., Any]
    caption: str
    rows: int = 0


def credits_of(model: Any) -> list[str]:
    """The lines under the title."""
    return [text for text in (model.source, model.reading) if text]
