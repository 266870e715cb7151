"""What the checker found about one claim, and about one model's numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any, NamedTuple


class CellVerdict(NamedTuple):
    """``allowance`` is how far the rounding of the inputs can move ``value``, if that was asked."""

    label: str
    printed: str
    value: float
    verdict: str
    allowance: float | None = None
    shown: str = ""


class Shown(NamedTuple):
    """A heading, with what it introduces as text and as LaTeX."""

    heading: str
    text: str
    latex: str


@dataclass(frozen=True)
class Verdict:
    """The finding on one claim. A field that does not apply is None or empty.

    The fields are described in ``docs/checking-a-paper.md``.
    """

    label: str
    verdict: str
    reason: str
    kind: str | None = None
    model: str | None = None
    expected: str | None = None
    error: str | None = None
    value: float | None = None
    cells: tuple[CellVerdict, ...] = ()
    conditions: tuple[str, ...] = ()
    proved_sizes: tuple[int, ...] = ()
    tested_sizes: tuple[int, ...] = ()
    counterexample: Mapping[str, Fraction] | None = None
    correct_formula: str | None = None
    difference: str | None = None
    where: tuple[str, ...] = ()
    slip: str | None = None
    reading: tuple[str, ...] = ()
    _statement: str = field(default="", repr=False)
    _notation: tuple[str, ...] = field(default=(), repr=False)
    _details: tuple[Shown, ...] = field(default=(), repr=False)

    @property
    def passed(self) -> bool:
        """Whether the claim could be read, and is as expected or, failing that, not refuted."""
        if self.error is not None:
            return False
        return self.verdict == self.expected if self.expected else self.verdict != "refuted"

    def _as_data(self) -> dict[str, Any]:
        data = {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}
        data["cells"] = [dict(zip(cell._fields[:-1], cell)) for cell in self.cells]
        if self.counterexample is not None:
            data["counterexample"] = {name: str(x) for name, x in self.counterexample.items()}
        return data


class Misprint(NamedTuple):
    """One input whose change would account for ``explained`` of the ``refuted`` numbers.

    ``slip`` is None for a change that is no ordinary slip. ``remaining`` numbers would still miss
    their last digit, the worst by the proportion ``gap``.
    """

    model: str
    input: str
    printed: str
    correction: str
    slip: str | None
    refuted: int
    explained: int
    remaining: int
    gap: float
