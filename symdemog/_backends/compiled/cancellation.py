"""Finding where subtraction may cost digits, so that only those places are checked.

Sums of one sign, products and quotients keep their relative accuracy, and most of demography is
made of them. For any other cell, further cells compute the size of the terms behind it. Its error
is about that size times the rounding unit.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

from symdemog._algebra.program import in_order
from symdemog._backends.tape import Cell, Tape, extreme, inputs_of
from symdemog._formula.functions import ELEMENTARY

_ARITHMETIC = ("add", "subtract", "multiply", "divide", "negate")
# The shares that count as cancellation allow for this much.
_USUAL_MAGNIFICATION = 30


class _Facts(NamedTuple):
    """``sign`` is 0 where it is not known, and ``size`` is None where nothing cancels.

    Indicators and counts are ``whole``: they have no rounding error.
    """

    sign: int = 0
    size: Any = None
    whole: bool = False


class Cancellation:
    """A "check" cell is its first argument, or 0 if that is within rounding of 0.

    Its second argument is the size. Running it also marks the draws that lost many digits. With
    ``attr`` true the argument is exact when it is 0, and is never changed.
    """

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.facts: dict[Cell, _Facts] = {}
        # To be run although no result depends on them.
        self.checks: list[Cell] = []
        self.known: dict[Cell, Cell] = {}
        self.magnified: Any = 1

    def magnify(self, magnification: Any) -> None:
        """A solve has magnified errors by this much, so what follows can afford to lose less."""
        excess = magnification * (1 / _USUAL_MAGNIFICATION)
        self.magnified = extreme(self.tape, "maximum", [self.magnified, excess])

    def checked(self, x: Any) -> Any:
        """``x``, checked if it has to be."""
        if (size := self.of(x).size) is None:
            return x
        if x not in self.known:
            self.known[x] = self.tape.emit("check", x, size * self.magnified, attr=False)
        return self.known[x]

    def vouch(self, values: Iterable[Any]) -> None:
        """Take these as accurate and not negative. The caller has guarded them."""
        self.facts.update((x, _Facts(1)) for x in values if isinstance(x, Cell))

    def of(self, x: Any) -> _Facts:
        if not isinstance(x, Cell):
            return _Facts(-1 if x < 0 else 1, None, x in (0, 1, -1))
        if x not in self.facts:
            for cell in in_order([x], self._unknown_below):
                self.facts[cell] = self._derived(cell)
        return self.facts[x]

    def _unknown_below(self, cell: Cell) -> list[Cell]:
        below = inputs_of(cell) if cell.op in _ARITHMETIC else []
        return [arg for arg in below if arg not in self.facts]

    def _derived(self, cell: Cell) -> _Facts:
        if cell.op == "function":
            return self._function(cell)
        if cell.op == "power":
            return _Facts(int(self.of(cell.args[0]).sign > 0))
        if cell.op not in _ARITHMETIC:
            return _Facts()
        a, b = cell.args[0], cell.args[-1]
        first, second = self.of(a), self.of(b)
        if cell.op == "negate":
            return first._replace(sign=-first.sign)
        if cell.op in ("add", "subtract"):
            return self._sum(cell, first, second)
        sign = 1 if a is b else first.sign * second.sign
        if first.size is None and second.size is None:
            return _Facts(sign, None, cell.op == "multiply" and first.whole and second.whole)
        size = 0 if second.size is None else second.size * self._modulus(a)
        if cell.op == "multiply":
            return _Facts(
                sign, size if first.size is None else size + first.size * self._modulus(b)
            )
        divisor = self._modulus(b)
        return _Facts(sign, (size / divisor + self._size(a)) / divisor)

    def _sum(self, cell: Cell, first: _Facts, second: _Facts) -> _Facts:
        a, b = cell.args
        sign = first.sign if first.sign == second.sign * (1 if cell.op == "add" else -1) else 0
        if first.whole and second.whole:
            return _Facts(sign, None, True)
        if sign and first.size is None and second.size is None:
            return _Facts(sign)
        if all(not isinstance(x, Cell) or x.op == "input" for x in cell.args):
            # As in 1 - g: exact, but a decimal is not quite the float that stands for it.
            size = self._modulus(b if isinstance(a, Cell) else a)
            self.checks.append(self.tape.emit("check", cell, size, attr=True))
            return _Facts(sign)
        return _Facts(sign, self._size(a) + self._size(b))

    def _function(self, cell: Cell) -> _Facts:
        """Next to 1, a logarithm is small and the error of its argument is not."""
        record, x, function = ELEMENTARY[cell.attr[0]], cell.args[0], self.tape.function
        if record.name == "snapped":
            sign, size, _ = self.of(x)
            return _Facts(sign, None if size is None else size * function("nonzero", cell))
        if "-" not in record.signs or record.slope is None:
            return _Facts(int("-" not in record.signs), None, record.is_step)
        if record.leverage:
            return _Facts(0, function("abs", cell) + record.leverage(x))
        f = SimpleNamespace(**{name: partial(function, name) for name in ELEMENTARY})
        leverage = x * record.slope(f, x, cell, *cell.attr[1:])
        return _Facts(0, function("abs", cell) + function("abs", leverage))

    def _modulus(self, x: Any) -> Any:
        sign = self.of(x).sign
        return x * sign if sign else self.tape.function("abs", x)

    def _size(self, x: Any) -> Any:
        size = self.of(x).size
        return self._modulus(x) if size is None else size
