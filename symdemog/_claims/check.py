"""``check``: a verdict on every claim of a paper."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from symdemog._claims import output
from symdemog._claims.reading import Claim, Paper, read_paper
from symdemog._claims.verdict import Misprint, Verdict
from symdemog._claims.worker import kept_worker
from symdemog._errors import InputError, unknown
from symdemog._files.text import PathLike

_FORMULA, _NUMBERS, _MISPRINTS = (
    f"symdemog._claims.{name}"
    for name in ("formulas:judge_formula", "numbers:judge_numbers", "misprints:find_misprints")
)


class Verdicts:
    """The findings of ``check``. Index it by a claim's label or position, or iterate over it.

    ``misprints`` lists the single inputs that would reconcile a model's numbers, best first.
    """

    def __init__(
        self, paper: Paper, claims: Sequence[Verdict], misprints: Sequence[Misprint], notes: Any
    ) -> None:
        self.misprints = tuple(misprints)
        self._claims = tuple(claims)
        self._parts = (paper, self._claims, self.misprints, notes)

    def __iter__(self) -> Iterator[Verdict]:
        return iter(self._claims)

    def __len__(self) -> int:
        return len(self._claims)

    def __getitem__(self, key: int | str) -> Verdict:
        if not isinstance(key, str):
            return self._claims[key]
        found = [each for each in self if each.label == key]
        if len(found) > 1:
            raise InputError(f"{len(found)} claims have the label {key!r}. Index by position.")
        if not found:
            raise unknown("label", key, [each.label for each in self])
        return found[0]

    @property
    def passed(self) -> bool:
        """Whether every claim could be read, and is as expected or, failing that, not refuted."""
        return all(each.passed for each in self)

    @property
    def table(self) -> pd.DataFrame:
        """The verdict and its reason for each claim."""
        rows = [(each.verdict, each.reason) for each in self]
        return pd.DataFrame(rows, [each.label for each in self], ["verdict", "reason"])

    def markdown(self) -> str:
        """A page with typeset mathematics, for a referee's report."""
        return output.as_markdown(*self._parts)

    def _as_data(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "claims": [each._as_data() for each in self],
            "misprints": [each._asdict() for each in self.misprints],
            "warnings": self._parts[3],
        }

    def _closing_text(self) -> str:
        return output.closing_text(*self._parts)

    def _repr_markdown_(self) -> str:
        return output.with_dollars(self.markdown())

    def __repr__(self) -> str:
        return "\n".join([*map(output.verdict_text, self), self._closing_text()])


def check(claims: PathLike | Mapping[str, Any], *, budget: float | None = None) -> Verdicts:
    """A verdict on each printed formula and number: proved, agrees, rounding, refuted or undecided.

    ``claims`` is a claims file, or a dictionary of the same shape, whose ``models`` may hold model
    objects. ``budget`` is the processor time for each claim in seconds, in place of the file's.
    The format is described in ``docs/checking-a-paper.md``.

    >>> model = sd.Model(survival=[["s"]], fertility=[["f"]])
    >>> claim = {"label": "R0", "quantity": "net_reproductive_rate", "formula": "f*s/(1 - s)"}
    >>> found = sd.check({"models": {"bird": model}, "claim": [claim]})["R0"]
    >>> found.verdict, found.correct_formula
    ('refuted', 'f/(1 - s)')
    """
    return check_paper(read_paper(claims, budget), lambda verdict: None)


def check_paper(paper: Paper, on_verdict: Callable[[Verdict], None]) -> Verdicts:
    verdicts, notes = [], dict(paper.doubts)
    misprints: list[Misprint] = []
    # A kind of model that is the user's own may have been edited since the last check.
    if any(not type(x).__module__.startswith("symdemog.") for x in paper.models.values()):
        kept_worker().close()
    for claim in paper.claims:
        verdicts.append(_verdict(claim, paper))
        on_verdict(verdicts[-1])
    for name in paper.models:
        own = [(c, v) for c, v in zip(paper.claims, verdicts) if c.model == name and v.cells]
        if sum(cell.verdict == "refuted" for _, each in own for cell in each.cells) < 2:
            continue
        claims = [claim for claim, _ in own]
        budget = max(paper.budget, *(claim.budget for claim in claims))
        found, stop, message = kept_worker().run(budget, _MISPRINTS, name, claims, paper.models)
        misprints += found or []
        if stop != "done":
            why = f"its {budget:g} seconds ran out" if stop == "time" else message or "too large"
            note = f"The search for a misprint was not finished: {why.rstrip('.')}."
            notes[name] = f"{notes.get(name, '')} {note}".strip()
    return Verdicts(paper, verdicts, misprints, notes)


def _verdict(claim: Claim, paper: Paper) -> Verdict:
    blank = Verdict(claim.label, "undecided", "", claim.kind, claim.model, claim.expect)
    if claim.error is not None:
        return replace(blank, reason=f"Error: {claim.error}", error=claim.error)
    judge = _NUMBERS if claim.kind == "number" else _FORMULA
    last, stop, message = kept_worker().run(claim.budget, judge, claim, paper.models, blank)
    verdict = last or blank
    if stop == "done" or verdict.verdict != "undecided":
        return verdict
    if stop == "fault":
        message = f"symdemog failed on this claim ({message}). Please report it."
    if stop in ("error", "fault"):
        return replace(verdict, reason=f"Error: {message}", error=message)
    why = "It grew too large to finish."
    if stop == "time":
        why = f"The budget of {claim.budget:g} seconds ran out."
    return replace(verdict, reason=f"{verdict.reason} {why}".strip())
