"""A result with free indices, and the graph of a user's quantity as one."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from itertools import count
from typing import Any, NamedTuple, NoReturn

import pandas as pd
import sympy
from sympy import S

from symdemog._algebra.array import Array
from symdemog._algebra.primitives import labelled
from symdemog._algebra.program import in_order
from symdemog._backends.tracks.booklet import Definition
from symdemog._backends.tracks.cycle import uncovered
from symdemog._backends.tracks.facts import Cell, Expr
from symdemog._backends.tracks.nodes import Only, elementary
from symdemog._backends.tracks.workbook import Free, Variable, Workbook
from symdemog._errors import InputError, located
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.values import is_sympy

_ARITHMETIC: dict[str, Any] = {
    "add": operator.add,
    "multiply": operator.mul,
    "negate": operator.neg,
}
_ARITHMETIC |= {"divide": operator.truediv, "power": operator.pow}


class Axis(NamedTuple):
    """A ``Key`` in the making."""

    text: str
    free: tuple[Free, ...] = ()
    pattern: tuple[str, ...] = ()
    is_axis: bool = True

    @property
    def conditions(self) -> list[Expr]:
        return [x for index in self.free for x in index.conditions]


class Table(NamedTuple):
    rows: Mapping[tuple[Axis, ...], Expr]

    @classmethod
    def of(cls, x: Expr) -> Table:
        return cls({(): x})

    @property
    def array(self) -> Array:
        """A single formula passes through a user's function as one number."""
        if not any(x.is_axis or x.pattern == ("", "") for axes in self.rows for x in axes):
            return Array("general", (), (), self)
        labels = pd.Index([", ".join(x.text for x in axes) for axes in self.rows])
        return labelled(Array("general", (), labels.shape, self), labels)


class Derivation:
    """A subclass has a method for each quantity, and says what a derivative may be taken in."""

    quantities: tuple[str, ...] = ()
    sizes: tuple[str, ...] = ()

    def __init__(self, book: Workbook, taken: set[str]) -> None:
        self.book, self.taken = book, taken

    def refuse(self, reason: str) -> NoReturn:
        uncovered(reason)

    def named(self, name: str) -> Expr:
        raise NotImplementedError

    def variables(self) -> list[str]:
        raise NotImplementedError

    def variable(self, text: str) -> tuple[Variable, Axis]:
        raise NotImplementedError

    def vectors(self) -> dict[str, list[list[list[Cell]]]]:
        """For each index of each, what may be its first value and what its last."""
        return {}

    def tables(self) -> list[Definition]:
        """The names that have no line, because the model has their values."""
        return []

    def assumptions(self) -> tuple[list[Expr], list[Expr]]:
        """What holds of any sizes, and what this result needs of them besides."""
        return [], []

    def letter(self, wishes: str) -> str:
        """The first that is no name of the user's."""
        further = (f"{wishes[0]}_{k}" for k in count(1))
        return next(x for each in (wishes, further) for x in each if x not in self.taken)

    def slope(self, table: Table, wrt: Any, proportional: bool) -> Table:
        is_one = isinstance(wrt, str) or is_sympy(wrt)
        texts = self.variables() if wrt is None else list(map(str, [wrt] if is_one else wrt))
        with located("wrt"):
            if not texts or len(set(texts)) < len(texts):
                raise InputError("list at least one parameter, and each only once.")
            variables = list(map(self.variable, texts))
        rows = {}
        for axes, x in table.rows.items():
            for variable, axis in variables:
                if clash := {y.symbol for y in axis.free} & {
                    y.symbol for a in axes for y in a.free
                }:
                    raise InputError(
                        f"wrt: the result has the index {clash.pop().name}. Use another letter."
                    )
                keys = (*axes, axis._replace(is_axis=not is_one))
                with self.book.given(*(y for key in keys for y in key.conditions)):
                    change = self.book.slope(x, variable) if x is not S.NaN else x
                change = change * variable.node / x if proportional else change
                rows[keys] = change + sum(each - 1 for each in x.atoms(Only))
        return Table(rows)

    def table_of(self, array: Array) -> Table:
        """A quantity as it is, or what arithmetic makes of quantities that are single formulas."""
        known: dict[Array, Table] = {}
        nodes = in_order([array], lambda x: x.args[-1:] if x.op == "either" else x.args)
        if any(x.shape for x in nodes):
            # A sum over the rows, or a position, would miss that each row stands for many.
            first, *rest = (x for x in nodes if x.op not in ("label", "take", "place"))
            if rest or first.op != "general" or first.shape != array.shape:
                self.refuse("a vector or table is used within a function of your own")
            return first.attr
        for node in nodes:
            if node.op == "general":
                known[node] = node.attr
            elif node.op in ("require", "either"):
                known[node] = known[node.args[0 if node.op == "require" else 1]]
            else:
                known[node] = self._step(node, [known[arg] for arg in node.args])
        return known[array]

    def _step(self, node: Array, tables: list[Table]) -> Table:
        keys = [axes for table in tables for axes in table.rows]
        if len(set(free := [axes for axes in keys if any(axis.free for axis in axes)])) > 1:
            self.refuse("derivatives with different free indices are combined")
        args = [x for table in tables for x in table.rows.values()]
        if node.op in ("number", "zeros", "parameter"):
            x = self.named(node.attr) if node.op == "parameter" else sympy.Rational(node.attr or 0)
        elif node.op in _ARITHMETIC:
            x = _ARITHMETIC[node.op](*args)
        elif node.op == "function" and node.attr[0] in FUNCTIONS:
            x = elementary(node.attr[0])(*args)
        else:
            self.refuse("this quantity needs the matrices")
        return Table({free[0] if free else (): x})
