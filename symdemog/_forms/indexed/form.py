"""The closed form that ``derive`` returns where an index or a size is left free."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NoReturn, Protocol

import numpy as np
import pandas as pd

from symdemog._arguments import whole_number
from symdemog._backends.numeric.shown import check_digits, showing
from symdemog._backends.tracks.booklet import Booklet, Definition, Entry, Span
from symdemog._backends.tracks.values import Calculator, FailedError
from symdemog._errors import InputError, MissingValueError, NoAnswerError, SymdemogError, unknown
from symdemog._forms.form import Form
from symdemog._forms.indexed.dialects import LANGUAGES
from symdemog._forms.indexed.export import as_code
from symdemog._forms.indexed.printing import Text, as_latex, as_text
from symdemog._formula.breaking import flat
from symdemog._formula.indexed import linear
from symdemog._formula.tree import GROWTH_RATE, Formula, name
from symdemog._formula.values import check_name, to_formula
from symdemog._model.base import merged

_MOST_VALUES = 100_000


class Source(Protocol):
    """The model behind a form."""

    def at(self, values: Mapping[str, Any]) -> Source: ...
    def value(self, name: str, indices: tuple[int, ...], digits: int) -> Formula: ...
    def size_values(self) -> Mapping[str, Any]: ...


class IndexedForm(Form):
    """``for_floats`` derives the same entries again, as they are exported."""

    def __init__(self, booklet: Booklet, source: Source, for_floats: Callable[[], Booklet]) -> None:
        self._booklet, self._model, self._for_floats = booklet, source, for_floats

    def __getstate__(self) -> dict[str, Any]:
        try:
            exported: Any = partial(replace, self._for_floats())
        except SymdemogError:
            exported = _refuse_export
        return {"_booklet": self._booklet, "_model": self._model, "_for_floats": exported}

    def _on(self, source: Source) -> IndexedForm:
        """With other values."""
        other = IndexedForm(self._booklet, source, self._for_floats)
        other._calculator = self._calculator
        return other

    def _converter(self, opened: bool) -> Any:
        from symdemog._forms.indexed.to_sympy import Converter

        return Converter(self._booklet, opened)

    def _shaped(self, convert: Any) -> Any:
        import sympy

        entries = [convert.cases(entry.cases) for entry in self._booklet.entries]
        shape = tuple(map(len, self.labels))
        return sympy.ImmutableMatrix(*(*shape, 1)[:2], entries) if shape else entries[0]

    @cached_property
    def expr(self) -> Any:
        return self._shaped(self._converter(opened=True))

    @property
    def roots(self) -> dict[Any, Any]:
        convert = self._converter(opened=True)
        roots = (x for x in Text(self._booklet).shown if x.bounds is not None)
        return {convert(name(x.name), {}): convert.cases(x.cases) - 1 for x in roots}

    def _names(self, convert: Any) -> dict[Any, Definition]:
        lines = (x for x in Text(self._booklet).shown if x.bounds is None)
        kinds = (("element" if x.letters else "name", x) for x in lines)
        return {
            convert(Formula(kind, tuple(map(name, x.letters)), x.name), {}): x for kind, x in kinds
        }

    @property
    def short(self) -> tuple[Any, dict[Any, Any]]:
        convert = self._converter(opened=False)
        names = {key: convert.cases(x.cases) for key, x in self._names(convert).items() if x.cases}
        return self._shaped(convert), names

    @property
    def meanings(self) -> dict[Any, str]:
        names = self._names(self._converter(opened=False))
        return {
            key: f"a derivative of {x.of[0]}" if x.of else x.meaning or "a part of the formula"
            for key, x in names.items()
        }

    @property
    def sign(self) -> Any:
        """No sign is proved for all sizes, unless the formula is 0."""
        zeros = [
            all(x == Formula("number", value=0) for x, _ in each.cases)
            for each in self._booklet.entries
        ]
        signs = np.array(["zero" if x else None for x in zeros], dtype=object)
        if not self.labels:
            return signs.item()
        table = pd.Series if len(self.labels) == 1 else pd.DataFrame
        return table(signs.reshape(*map(len, self.labels)), *self.labels, dtype=object)

    def _steps(self, positions: Any) -> NoReturn:
        raise InputError(
            "A formula with free indices has no steps. Fix the sizes, as with family.fix(n=5)."
        )

    steps = property(lambda self: self._steps(()))

    @property
    def conditions(self) -> list[str]:
        lines = Text(self._booklet).remarks().get("valid while", [])
        return [flat(line.text) for line in lines]

    @property
    def labels(self) -> tuple[pd.Index, ...]:
        rows = ([key.text for key in entry.keys if key.is_axis] for entry in self._booklet.entries)
        return tuple(pd.Index(list(dict.fromkeys(axis))) for axis in zip(*rows))

    def __getitem__(self, key: Any) -> Form:
        if not (axes := self.labels):
            raise InputError("This form is a single formula, so it has no entries to choose from.")
        # One label of a table picks a column, as in pandas.
        chosen = list(key) if isinstance(key, tuple) and len(key) == len(axes) else [key]
        for label, axis in zip(chosen[::-1], axes[::-1]):
            if label not in axis:
                raise unknown("label", label, axis)

        def only(booklet: Booklet) -> Booklet:
            entries = []
            for keys, cases in booklet.entries:
                places = [k for k, each in enumerate(keys) if each.is_axis][-len(chosen) :]
                if [keys[k].text for k in places] == chosen:
                    kept = (
                        x._replace(is_axis=False) if k in places else x for k, x in enumerate(keys)
                    )
                    entries.append(Entry(tuple(kept), cases))
            return replace(booklet, entries=tuple(entries))

        again = self._for_floats
        return IndexedForm(only(self._booklet), self._model, lambda: only(again()))

    @cached_property
    def _calculator(self) -> Calculator:
        return Calculator(self._booklet)

    def evaluate(
        self, values: Mapping[str, Any] | None = None, /, *, digits: int | None = None, **more: Any
    ) -> Any:
        """The formula's value. An index that is not given runs over its range."""
        cells = self._values(merged(values, more), 17 if digits is None else check_digits(digits))
        return _labelled(list(cells), np.array(list(cells.values()), dtype=object), digits)

    def _values(self, values: Mapping[Any, Any], digits: int, ages: int = 0) -> dict[Any, Any]:
        """By their labels. An index that has no end takes ``ages`` values, if it is not given."""
        booklet, given = self._booklet, {check_name(key): x for key, x in values.items()}
        letters = {
            k: whole_number(given.pop(k), k, -(10**9)) for k in booklet.letters if k in given
        }
        is_free = GROWTH_RATE in booklet.used - booklet.definitions.keys()
        rate = to_formula(given.pop(GROWTH_RATE, None)) if is_free else None
        if is_free and (rate is None or rate.names):
            raise MissingValueError('λ is free here. Give it, as in evaluate({"lambda": 1.1}).')
        model = self._model.at(given)
        sizes = model.size_values()
        for size in sorted(booklet.needed.intersection(booklet.sizes) - sizes.keys()):
            raise MissingValueError(f"{size!r} has no value. Give it, as in evaluate({size}=5).")
        cells = list(itertools.islice(_cells(booklet, letters, sizes, ages), _MOST_VALUES + 1))
        if len(cells) > _MOST_VALUES:
            raise InputError(f"That would be over {_MOST_VALUES:,} values. Give the indices.")
        if not (wanted := [(k, at) for _, k, at in cells if at is not None]) and cells:
            spans = (flat(Text(booklet).span(x)) for each in booklet.entries for x in each.spans)
            raise InputError(f"An index is out of its range: {', '.join(dict.fromkeys(spans))}.")

        def lookup(each: str, indices: tuple[int, ...]) -> Formula:
            return rate if rate and each == GROWTH_RATE else model.value(each, indices, digits)

        try:
            found = self._calculator.values(lookup, sizes, wanted, digits)
        except FailedError as error:
            raise NoAnswerError(self._failure(error.args[0])) from None
        if found and all(x != x for x in found):
            raise NoAnswerError("The formula is infinite or undefined at these values.")
        numbers = iter(found)
        return {labels: np.nan if at is None else next(numbers) for labels, _, at in cells}

    def _failure(self, what: Any) -> str:
        if isinstance(what, Definition):
            return (
                f"The equation of {Text(self._booklet).name(what.name)} has no root above the "
                "rates of staying, at these values: a rate of 0 cuts the life cycle apart, or some "
                "stage outlasts the rest."
            )
        return f"The form holds only while {flat(Text(self._booklet).relation(what))}."

    def code(self, language: str) -> str:
        language = str(language).lower()
        if language == "latex":
            return as_latex(self._booklet)
        if language == "markdown":
            return f"$$\n{as_latex(self._booklet, browser=True)}\n$$\n"
        if language not in LANGUAGES:
            raise unknown("language", language, ["latex", "markdown", *LANGUAGES])
        try:
            exported = self._for_floats()
        except NoAnswerError:
            _refuse_export()
        return as_code(exported, language)

    def lambdify(self) -> Callable[..., Any]:
        """``evaluate`` for arrays of draws, one by one. A vector's last axis is its index."""
        vectors = self._booklet.vectors

        def function(values: Mapping[str, Any] | None = None, /, **more: Any) -> Any:
            given = {
                k: pd.Series(x) if isinstance(x, Mapping) else x
                for k, x in merged(values, more).items()
            }
            labels = {k: x.keys() for k, x in given.items() if k in vectors and hasattr(x, "keys")}
            given = {key: np.asarray(x) for key, x in given.items()}
            tails = {key: x.shape[-1:] * (key in vectors) for key, x in given.items()}
            shape = np.broadcast_shapes(
                *(x.shape[: x.ndim - len(tails[k])] for k, x in given.items())
            )
            draws = {key: np.broadcast_to(x, shape + tails[key]) for key, x in given.items()}
            found: list[Any] = []
            for at in np.ndindex(shape):
                draw = {k: x[at].tolist() for k, x in draws.items()}
                draw |= {k: pd.Series(draw[k], labels[k]) for k in labels}
                try:
                    found.append(np.asarray(self.evaluate(draw)))
                except NoAnswerError:
                    found.append(np.nan)
            whole = np.array(np.broadcast_arrays(*found))
            return whole.reshape(shape + whole.shape[1:])[()]

        return function

    def _as_data(self) -> dict[str, Any]:
        show = Text(self._booklet)
        lines = {k: [flat(x.head + x.text) for x in each] for k, each in show.remarks().items()}
        formulas = [flat(line.head + line.text) for line in show.body_lines()]
        formula = formulas if formulas[1:] else formulas[0]
        return {
            "formula": formula,
            "conditions": self.conditions,
            "definitions": lines.get("where", []),
        }

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {as_latex(self._booklet, browser=True)}$"

    def __repr__(self) -> str:
        return as_text(self._booklet)


def _cells(
    booklet: Booklet, letters: Mapping[str, int], sizes: Mapping[str, Any], ages: int
) -> Iterator[tuple[tuple[Any, ...], int, dict[str, int] | None]]:
    """The labels of each value, its entry, and its indices, which are None if out of range."""

    def limit(end: Formula) -> Any:
        return sum(k * (1 if x is None else sizes[x]) for x, k in linear(end).items())

    def choices(span: Span) -> Any:
        low, high = limit(span.low), limit(span.high) if span.high else math.inf
        if span.letter in letters:
            return [letters[span.letter] if low <= letters[span.letter] <= high else None]
        if (high == math.inf and not ages) or low % 1 or (high < math.inf and high % 1):
            raise InputError(
                f"Give the index {span.letter} a value, as in evaluate({span.letter}=3)."
            )
        return range(int(low), int(high if high < math.inf else low + ages - 1) + 1)

    for position, entry in enumerate(booklet.entries):
        for indices in itertools.product(*map(choices, entry.spans)):
            at = dict(zip((x.letter for x in entry.spans), indices))
            labels = tuple(
                key.label({**at, **letters}[x.letter] for x in key.spans)
                for key in entry.keys
                if key.is_axis or any(x.letter not in letters for x in key.spans)
            )
            yield labels, position, None if None in indices else at


def _refuse_export() -> NoReturn:
    raise NoAnswerError(
        "This formula cannot be written so that it keeps its digits in floats where two rates are "
        "nearly equal. Use form.evaluate or form.lambdify, or fix the sizes."
    )


def _labelled(labels: list[tuple[Any, ...]], numbers: np.ndarray, digits: int | None) -> Any:
    if digits is None:
        numbers = numbers.astype(float)
    else:
        is_number = numbers == numbers
        numbers[is_number] = showing(numbers[is_number], digits)
    if labels == [()]:
        return numbers.item()
    if len({len(each) for each in labels}) > 1 or not labels or len(labels[0]) == 1:
        return pd.Series(numbers, [each[-1] if len(each) == 1 else each for each in labels])
    rows = [each[0] if len(each) == 2 else each[:-1] for each in labels]
    columns = list(dict.fromkeys(each[-1] for each in labels))
    table = pd.DataFrame(np.nan, pd.Index(list(dict.fromkeys(rows))), columns, dtype=numbers.dtype)
    places = table.index.get_indexer(rows), table.columns.get_indexer([each[-1] for each in labels])
    cells = table.to_numpy(copy=True)
    cells[places] = numbers
    return pd.DataFrame(cells, table.index, table.columns)
