"""Breaking long formulas into lines, in any notation.

A ``Breakable`` notation leaves a mark wherever a line may break. What cannot be broken, such as a
stacked fraction, loses its marks if it fits on a line, and is written another way if it does not.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from symdemog._formula.printing import Notation

# Control characters, which no name holds. The breaks are in order of preference within a bracket.
# The last two are a last resort wherever they stand: beside a bracket, and inside a word.
OPEN, CLOSE, ROW, WORD, TERM, SLASH, FACTOR, TIGHT, CUT = _MARKS = [*map(chr, range(0x10, 0x19))]
_MARK = re.compile(f"([{''.join(_MARKS)}])")
_MOST_STEPS = 3


class Span(NamedTuple):
    """Text that cannot be broken, and the break before it: the least is the best."""

    cost: tuple[int, int, str]
    text: str


class Row(NamedTuple):
    indent: float
    text: str


def flat(text: str) -> str:
    return _MARK.sub("", text)


def printable(text: str) -> str:
    """A user's text on one line, and with nothing that could pass for a mark."""
    return text if text.isprintable() else "".join(x if x.isprintable() else " " for x in text)


def spans(text: str) -> list[Span]:
    found: list[Span] = []
    depth, costs = 0, list[tuple[int, int, str]]()
    for k, part in enumerate(_MARK.split(text)):
        if part in (OPEN, CLOSE):
            depth += 1 if part == OPEN else -1
        elif k % 2:
            costs.append((1, 0, part) if part >= TIGHT else (0, depth, part))
        elif part:
            found.append(Span(min(costs, default=(1, 0, TIGHT)), part))
            costs = []
    return found


def split(parts: Sequence[Span]) -> tuple[str, list[list[Span]]]:
    """The best kind of break among several spans, and the runs between such breaks."""
    best, runs = min(part.cost for part in parts[1:]), [[parts[0]]]
    for part in parts[1:]:
        if part.cost == best:
            runs.append([])
        runs[-1].append(part)
    return best[2], runs


def joined(parts: Sequence[Span]) -> str:
    return "".join(part.text for part in parts)


def _lead(parts: Sequence[Span]) -> str:
    """Up to the first break that is no last resort."""
    return joined([parts[0], *takewhile(lambda part: part.cost[0], parts[1:])])


class Breakable(Notation):
    """Comes before the notation that it marks. The widths here are those of plain text."""

    # The widest that one span may be, and the step by which a hanging indent grows.
    room: float = 88
    step: float = 2

    def width(self, text: str) -> float:
        return len(text)

    def resumed(self, text: str) -> str:
        """``text`` as it starts a line."""
        return text.lstrip()

    def brackets(self, inside: str) -> tuple[str, str]:
        """A pair that may stand on different lines."""
        return "(", ")"

    def fits(self, text: str) -> bool:
        return self.width(flat(text)) <= self.room

    def _cut(self, write: Callable[[str], str], text: str) -> str:
        return CUT.join(write(text[k : k + 4]) for k in range(0, len(text), 4))

    def name(self, name: str) -> str:
        text = flat(super().name(name))
        return text if self.fits(text) else self._cut(self.verbatim, name if self.raised else text)

    def numeral(self, text: str) -> str:
        write = super().numeral
        if self.fits(whole := write(text)):
            return whole
        return self._cut(write, text[:-8]) + CUT + write(text[-8:])

    def prose(self, text: str) -> str:
        """Any text. A word that is plainly one of the names is typeset as that name."""

        def word(each: str) -> str:
            before, core, after = each.partition(each.strip(" [],:;.") or each)
            if self.raised and core in self.together and not core.isalpha():
                return self.words(before) + self.name(core) + self.words(after)
            return whole if self.fits(whole := self.words(each)) else self._cut(self.words, each)

        return WORD.join(map(word, re.findall(" *[^ ]+ *", printable(text))))

    def infix(self, sign: str) -> str:
        return (TERM if sign in "+-" else TIGHT) + super().infix(sign)

    def times(self, parts: Sequence[str]) -> str:
        write = super().times
        return FACTOR.join([parts[0], *(write([a, b])[len(a) :] for a, b in pairwise(parts))])

    def opened(self, text: str) -> str:
        left, right = self.brackets(text)
        return left + OPEN + text + CLOSE + right

    def group(self, text: str) -> str:
        if self.raised and self.fits(whole := super().group(flat(text))):
            return whole
        return self.opened(text)

    def power(self, base: str, exponent: str) -> str:
        if not self.raised:
            return super().power(base, TIGHT + exponent)
        last = _MARK.split(base)[-1]
        raised = super().power(last, flat(exponent))
        if self.width(raised) <= self.room + self.step:
            return base.removesuffix(last) + raised
        return self.operator("pow") + self.opened(base + self.words(", ") + WORD + exponent)

    def function(self, name: str, inside: str) -> str:
        if self.raised and self.fits(whole := super().function(name, flat(inside))):
            return whole
        return self.operator(name) + self.opened(inside)

    def fraction(self, above: Sequence[str], below: Sequence[str]) -> str:
        if not self.stacked:
            return super().fraction([*above[:-1], above[-1] + SLASH], below)
        if self.fits(whole := super().fraction(above, below)):
            return flat(whole)
        one = self.number(1)
        factors = [self.group(x) if self._is_sum(x) else x for x in above if x != one]
        if not self.fits(super().fraction([one], below)):
            inverse = self.power(self.opened(self.times(below)), self.minus + one)
            return self.times([*factors, inverse])
        # The short factors stay above the bar, and the rest follow the fraction.
        kept, wide = 0, self.room / 2
        while kept < len(factors) - 1 and self.width(flat(self.times(factors[: kept + 1]))) < wide:
            kept += 1
        return self.times([flat(super().fraction(factors[:kept] or [one], below)), *factors[kept:]])

    def _is_sum(self, text: str) -> bool:
        return text.startswith(self.minus) or any(x.cost == (0, 0, TERM) for x in spans(text))

    def table(self, rows: Sequence[Sequence[str]]) -> str:
        cells = [list(map(flat, row)) for row in rows]
        if self.stacked:
            return flat(super().table(cells))
        return "[" + OPEN + f",{ROW} ".join(f"[{', '.join(row)}]" for row in cells) + "]" + CLOSE

    def rows(self, text: str, most: float, first: float, hang: float) -> list[Row]:
        """Lines of at most ``most``, broken at the outermost operators that will do."""
        whole = flat(text)
        if first + self.width(whole) <= most:
            return [Row(first, whole)]
        rows, used = [Row(first, "")], first

        def add(parts: list[Span], steps: int) -> None:
            nonlocal used
            size, (indent, begun) = self.width(text := joined(parts)), rows[-1]
            # Rather than leave a bracket alone on a line, give up some of the indent.
            is_whole = len(parts) == 1 or (not begun and size <= most and _lead(parts) == text)
            if is_whole or used + size <= most:
                rows[-1] = Row(indent if begun else max(min(indent, most - size), 0), begun + text)
                used += size
                return
            kind, (start, *runs) = split(parts)
            indent = hang + self.step * min(steps, _MOST_STEPS) + (kind == ROW)
            count, inner = len(rows), steps + (kind != WORD)
            add(start, inner)
            for run in runs:
                # An outer sum goes on from the margin, and not after the end of a broken term.
                is_due = kind == ROW or (kind == TERM and len(rows) > count)
                if is_due or used + self.width(joined(run)) > most:
                    fresh = [run[0]._replace(text=self.resumed(run[0].text)), *run[1:]]
                    # A factor that must be broken anyway may as well begin here.
                    stays = kind in (SLASH, FACTOR) and used < most / 2
                    stays = stays and indent + self.width(joined(fresh)) > most
                    if not (stays and used + self.width(_lead(run)) <= most):
                        rows.append(Row(indent, ""))
                        run, used = run if kind == CUT else fresh, indent
                count = len(rows)
                add(run, inner)

        add(spans(text), 0)
        return rows
