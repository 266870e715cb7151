"""The search for one input whose change reconciles a model's printed numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from symdemog._algebra.program import schedule
from symdemog._backends.numeric.evaluator import NumberEvaluator
from symdemog._backends.numeric.floats import Floats
from symdemog._claims.inputs import Input
from symdemog._claims.numbers import Numbers
from symdemog._claims.reading import Claim
from symdemog._claims.scene import Models
from symdemog._claims.verdict import Misprint
from symdemog._errors import SymdemogError

# An error counts as explained if a change leaves less than this share of it.
_LEFT_OVER = 0.05
_PENALTY = 10
_AIMS, _STEPS = 3, 9
_LONGEST_STEP = math.log(30)
_MOST_SHOWN = 3

# The logarithm of an input, and the cells that it gives.
_Probe = tuple[float, np.ndarray]


class _Candidate(NamedTuple):
    """In the order of merit."""

    unexplained: int
    unusual: bool
    misfit: float
    source: Input
    text: str
    slip: str | None


def slips(text: str) -> dict[str, str]:
    """What an ordinary slip could have turned into ``text``, and by which slip.

    >>> found = slips("0.038")
    >>> found["0.036"], found["0.083"], found["0.38"]
    ('one digit', 'two swapped digits', 'a shifted decimal point')
    """
    digits, mark, exponent = text.lower().partition("e")
    places = [k for k, character in enumerate(digits) if character.isdigit()]
    found = {
        format(Decimal(text).scaleb(shift), "e" if mark else "f"): "a shifted decimal point"
        for shift in (-1, 1, -2, 2, -3, 3)
    }
    for k in places:
        for digit in "0123456789":
            found.setdefault(digits[:k] + digit + digits[k + 1 :] + mark + exponent, "one digit")
    for i, j in combinations(places, 2):
        swapped = digits[:i] + digits[j] + digits[i + 1 : j] + digits[i] + digits[j + 1 :]
        found.setdefault(swapped + mark + exponent, "two swapped digits")
    distinct: dict[Fraction, str] = {}
    for other in found:
        distinct.setdefault(Fraction(other), other)
    return {other: found[other] for x, other in distinct.items() if x not in (0, Fraction(text))}


def find_misprints(name: str, claims: list[Claim], models: Models) -> Iterator[list[Misprint]]:
    search = _Search([Numbers(claim, models, lifted=True) for claim in claims])
    inputs = [each for each in search.claims[0].inputs[name] if each.name in search.used]
    found = sorted(best for each in inputs if (best := search.best_change(each)))
    refuted = int(search.failing.sum())
    enough = (each for each in found if each.unexplained == found[0].unexplained)
    results: list[Misprint] = []
    for each in enough if found and refuted - found[0].unexplained >= max(2, refuted / 2) else ():
        source, sign = each.source, "-" * (each.source.sign < 0)
        try:
            remaining, gap = search.left_by(source, each.text)
        except SymdemogError:
            continue
        if results and remaining > results[0].remaining:
            continue
        counts = (refuted, refuted - each.unexplained, remaining, gap)
        results.append(
            Misprint(name, source.place, sign + source.text, sign + each.text, each.slip, *counts)
        )
        if len(results) == _MOST_SHOWN:
            break
    yield results


class _Search:
    """All the printed cells of one model, as one function of its inputs."""

    def __init__(self, claims: list[Numbers]) -> None:
        self.claims = claims
        self.program = schedule([claim.array for claim in claims])
        self.alone = [self.program.upto(k) for k in self.program.outputs]
        self.used = set(self.program.parameters)
        self.parameters = claims[0].scene.parameters
        self.values = {
            name: Fraction(x)
            for claim in claims
            for name, x in claim.scene.parameters.numbers.items()
            if name in claim.scene.parameters.values and name not in claim.scene.fixed
        }
        printed = [cell.printed for claim in claims for cell in claim.cells]
        verdicts = [cell for claim in claims for cell in claim.verdicts({})]
        self.usable = np.isfinite([float(each.value) for each in printed])
        self.targets = np.array([float(each.value) for each in printed])[self.usable]
        halves = np.array([float(each.half) for each in printed])[self.usable]
        self.halves = np.maximum(halves, 1e-11 * np.abs(self.targets) + 1e-300)
        allowances = np.concatenate([claim.allowances({})[0] for claim in claims])
        self.tolerances = self.halves + allowances[self.usable]
        self.failing = np.array([cell.verdict == "refuted" for cell in verdicts])[self.usable]
        self.owners = np.repeat(range(len(claims)), [len(x.cells) for x in claims])[self.usable]
        self.start = self.cells({})

    def cells(self, changes: dict[str, Fraction], only: int | None = None) -> np.ndarray:
        """In plain floats, which is enough to rank. NaN where the model is refused, and in all
        claims but the ``only`` one."""
        evaluator = NumberEvaluator(Floats(), self.parameters, self.values | changes)
        results: dict[int, np.ndarray] = {}
        with np.errstate(all="ignore"), suppress(SymdemogError):
            program = self.program if only is None else self.alone[only]
            results = dict(enumerate(evaluator.run(program), only or 0))
        values = (
            claim.picked(results[k]) if k in results else [np.nan] * len(claim.cells)
            for k, claim in enumerate(self.claims)
        )
        return np.array([x.real for some in values for x in some], dtype=float)[self.usable]

    def at(self, source: Input, size: float | str, only: int | None = None) -> np.ndarray:
        return self.cells({source.name: source.sign * Fraction(size)}, only)

    def misfit(self, cells: np.ndarray) -> np.ndarray:
        """It grows so slowly that a number which is wrong for another reason cannot dominate."""
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(np.abs(cells - self.targets) / self.halves, nan=1e12)
        return np.log1p(np.minimum(errors, 1e12) ** 2).sum(-1) + _PENALTY * self.unexplained(cells)

    def unexplained(self, cells: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            errors, before = np.abs(cells - self.targets), np.abs(self.start - self.targets)
            shrunk = self.failing & np.isfinite(before) & (errors <= _LEFT_OVER * before)
            return (~(shrunk | (errors <= self.tolerances * (1 + 1e-9)))).sum(-1)

    def misses(self, cells: np.ndarray) -> int:
        return int((~(np.abs(cells - self.targets) <= self.tolerances)).sum())

    def scaled(self, cells: np.ndarray) -> np.ndarray:
        """Like a logarithm, but for any sign: cells are then close to linear in log inputs."""
        return np.arcsinh(cells / self.halves)

    def fitted(self, source: Input) -> tuple[float, np.ndarray]:
        """The best size for one input, among those that put one of the refuted cells right."""
        first = math.log(float(source.text))
        tried = [(first, self.start)]
        if not np.isfinite(self.start).all():
            tried += [self.probe(source, first + k * math.log(10)) for k in (-1, -2, 1)]
        start = min(tried, key=lambda pair: self.misfit(pair[1]))
        beside = self.probe(source, start[0] - 1e-3)
        with np.errstate(all="ignore"):
            slopes = (self.scaled(start[1]) - self.scaled(beside[1])) / 1e-3
            steps = (self.scaled(self.targets) - self.scaled(start[1])) / slopes
            aims = np.flatnonzero(self.failing & np.isfinite(steps) & (np.abs(slopes) > 1e-7))[:200]
            steps = np.clip(steps[aims], -_LONGEST_STEP, _LONGEST_STEP)
            forecasts = np.sinh(self.scaled(start[1]) + steps[:, None] * slopes) * self.halves
        for cell in aims[np.argsort(self.misfit(forecasts), kind="stable")][:_AIMS]:
            tried.append(self.aimed(source, cell, beside, start))
            if not self.misses(tried[-1][1]):
                break
        best = min(tried, key=lambda pair: self.misfit(pair[1]))
        if self.misses(best[1]) > self.unexplained(best[1]):
            best = min(best, self.balanced(source, best), key=lambda pair: self.misses(pair[1]))
        return math.exp(best[0]), best[1]

    def balanced(self, source: Input, near: _Probe) -> _Probe:
        """The middle of the range in which the most cells are right, by their local slopes."""
        with np.errstate(all="ignore"):
            slopes = (self.probe(source, near[0] + 1e-6)[1] - near[1]) / 1e-6
            ends = [(self.targets + k * self.tolerances - near[1]) / slopes for k in (-1, 1)]
        low, high = np.sort(ends, axis=0)[:, np.isfinite(ends).all(0)][:, :2000]
        if not len(low):
            return near
        meeting = max(((low <= x) & (x <= high) for x in low), key=np.sum)
        return self.probe(source, near[0] + (low[meeting].max() + high[meeting].min()) / 2)

    def probe(self, source: Input, size: float, only: int | None = None) -> _Probe:
        return size, self.at(source, math.exp(min(size, 700)), only)

    def aimed(self, source: Input, cell: int, before: _Probe, now: _Probe) -> _Probe:
        """The secant method for one cell, stepping back from where the model is refused."""
        target, reach = self.scaled(self.targets)[cell], _LONGEST_STEP
        for _ in range(_STEPS):
            old, new = self.scaled(before[1])[cell], self.scaled(now[1])[cell]
            if old == new or abs(now[1][cell] - self.targets[cell]) < self.halves[cell] / 10:
                break
            step = float(
                np.clip((target - new) * (now[0] - before[0]) / (new - old), -reach, reach)
            )
            following = self.probe(source, now[0] + step, self.owners[cell])
            if np.isfinite(following[1][cell]):
                before, now = now, following
            else:
                reach = abs(step) / 3
        return self.probe(source, now[0])

    def best_change(self, source: Input) -> _Candidate | None:
        size, cells = self.fitted(source)
        if self.unexplained(cells) > self.failing.sum() * 3 / 4:
            return None
        ordinary = slips(source.text)
        nearest = sorted(ordinary, key=lambda text: abs(math.log(float(text) / size)))[:4]
        digits = max(len(Decimal(source.text).as_tuple().digits), 2)
        fits = [format(Decimal(f"{size:.{k}g}"), "f") for k in (digits, digits + 1, digits + 3)]
        candidates: list[tuple[Any, _Candidate]] = []
        for text in dict.fromkeys(nearest + fits):
            cells, slip = self.at(source, text), ordinary.get(text)
            merit = (int(self.unexplained(cells)), slip is None, float(self.misfit(cells)))
            # A free fit gains digits only while they put more cells right.
            rank = (*merit[:2], merit[2] if slip else self.misses(cells), len(candidates))
            candidates.append((rank, _Candidate(*merit, source, text, slip)))
        return min(candidates)[1]

    def left_by(self, source: Input, text: str) -> tuple[int, float]:
        """How many cells are still refuted after a change, and the largest relative error."""
        change = {source.name: source.sign * Fraction(text)}
        cells = [cell for claim in self.claims for cell in claim.verdicts(change)]
        wrong = np.array([cell.verdict == "refuted" for cell in cells])
        values = np.array([cell.value.real for cell in cells])[self.usable]
        with np.errstate(all="ignore"):
            gaps = np.abs(values - self.targets) / np.maximum(np.abs(self.targets), np.abs(values))
        return int(wrong.sum()), float(
            np.nan_to_num(gaps[wrong[self.usable]], nan=1).max(initial=0)
        )
