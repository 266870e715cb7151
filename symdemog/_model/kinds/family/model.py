"""A life cycle whose numbers of stages are symbols."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from html import escape
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from symdemog._algebra.tolerances import MOST_SURVIVAL
from symdemog._backends.tracks.outline import Outline
from symdemog._errors import InputError, MissingValueError, held_warnings, listing, located, unknown
from symdemog._formula.indexed import free_names, is_indexed, linear
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import reached
from symdemog._formula.values import check_name, to_formula
from symdemog._model.base import SPLIT, check_texts, merged
from symdemog._model.entries import MOST_STAGES, Entries
from symdemog._model.kinds.family.lists import Lists, is_one, read_list, signed, spread
from symdemog._model.kinds.family.reading import RANGE, read_outline
from symdemog._model.kinds.family.writing import Writing
from symdemog._model.kinds.matrix import Model

if TYPE_CHECKING:
    from symdemog._backends.tracks.cycle import Cycle

_TEXTS = ("name", "source", "description")
# Beyond this size, a family whose sums close is not written out.
_MOST_SIZE = MOST_STAGES // 2


class ModelFamily(Model):
    """A life cycle for any number of stages, from which ``derive`` gives one formula for all.

    ``stages`` holds ranges, as ``"age[1..n]"``, and single stages. An arc with an index stands for
    every value of it at which both ends exist. A rate may use that index, as ``P[i]`` or in a
    formula. With values for its sizes, a family is an ordinary model. See ``docs/families.md``.

    >>> leslie = sd.ModelFamily(
    ...     stages=["age[1..n]"],
    ...     survival={"age[i] -> age[i+1]": "P[i]"},
    ...     fertility={"age[i] -> age[1]": "F[i]"},
    ... )
    >>> sd.derive(sd.net_reproductive_rate, leslie)
    Σ[i=1..n](F[i]*l[i])
    where
      l[i] = Π[j=1..i - 1](P[j])    [survivorship from age[1] to age[i]]
    valid while
      n ≥ 1
    >>> sd.net_reproductive_rate(leslie.at(n=3, P=[0.5, 0.5], F=[0, 2, 4]))
    2.0
    """

    _kind = "a family"
    _class_name = "ModelFamily"
    _file_keys = ("stages", *SPLIT)
    _shape: Outline
    # The parameters as they were given, with the sizes. ``_parameters`` are those written out.
    _own: Parameters
    _lists: Lists
    _tables: tuple[str, ...]
    _at_sizes: Model | None
    # Whether the sums close, so that the sizes are parameters like any other.
    _closes: bool

    def __init__(
        self,
        *,
        stages: Sequence[str],
        survival: Mapping[Any, Any] | None = None,
        fertility: Mapping[Any, Any] | None = None,
        clonal: Mapping[Any, Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        name: str = "",
        source: str = "",
        description: str = "",
        _origin: str = "",
    ) -> None:
        tables = {k: x for k, x in zip(SPLIT, (survival, fertility, clonal)) if x is not None}
        with located(_origin):
            check_texts(name=name, source=source, description=description)
            if not tables:
                raise InputError("a family needs arcs: survival, and fertility.")
            given, defined = (
                _by_name(*pair)
                for pair in ((parameters, "parameters"), (definitions, "definitions"))
            )
            # A parameter that is given a formula is a definition, as in any model.
            defined |= {key: given.pop(key) for key in [x for x in given if "[" in x]}
            shape, plain = read_outline(stages, tables, defined, set(given))
            lists = {key: read_list(key, given.pop(key)) for key in shape.vectors if key in given}
        places = dict.fromkeys(shape.sizes, "stages")
        for place, letter, formula in [
            *((x.place, x.letter, x.rate) for x in shape.arcs),
            *((f"the definition of {x.key}", x.letter, x.formula) for x in shape.local),
        ]:
            places |= {x: place for x in free_names(formula) if x != letter and x not in places}
        rates = [*(x.rate for x in shape.arcs), *(x.formula for x in shape.local)]
        own = Parameters.read(given, plain, places, _origin, rates)
        self.__dict__.update(
            name=name, source=source, description=description, _shape=shape, _tables=tuple(tables)
        )
        self._settle(**self._fields(own, lists))

    def _fields(self, own: Parameters, lists: Lists) -> dict[str, Any]:
        """All that follows from the parameters."""
        shape, local = self._shape, {x.name for x in self._shape.local}
        own = replace(own, values={k: x for k, x in own.values.items() if k not in local})
        for key in (key for key in own.definitions if self._is_element(key, own)):
            raise InputError(
                f"{own.place(key)}: an element of a family's vector must be a number. Define the "
                'whole vector, as in definitions={"P[i]": ...}, or fix the sizes first.'
            )
        with located(own.origin):
            cycle, model = self._cycle(own), None
            by_index = any(is_indexed(x.rate) or x.letter in x.rate.names for x in shape.arcs)
            closes = not (by_index or shape.local or cycle.refusal)
            sizes = {x: own.numbers[x] for x in shape.sizes if x in own.numbers}
            if not closes:
                _require_whole(sizes, cycle)
            most = _MOST_SIZE if closes else math.inf
            whole = {k: int(x) for k, x in sizes.items() if x % 1 == 0 and -most <= x <= most}
            if len(whole) == len(shape.sizes):
                own, model = self._written_out(own, lists, whole, closes)
                lists = {k: x for k, x in lists.items() if is_one(x)}
            elif closes:
                _check_sizes(cycle, sizes)
        parameters = own if model is None or closes else model._parameters
        return {
            "_own": own,
            "_lists": lists,
            "_at_sizes": model,
            "_closes": closes,
            "_parameters": parameters,
        }

    def _is_element(self, key: str, own: Parameters) -> bool:
        match = re.fullmatch(r"(.+)_-?[0-9]+", key)
        return bool(match and match[1] in self._shape.vectors and key not in own.places)

    def _cycle(self, own: Parameters) -> Cycle:
        """A size that is fixed, or defined by other sizes, is written out in the ranges."""
        from symdemog._backends.tracks.cycle import cycle_of

        known, sizes = [], reached(self._shape.sizes, own.definitions)
        for key, formula in own.definitions.items():
            with suppress(InputError):
                if key in sizes and linear(formula):
                    known.append((key, formula))
        return cycle_of(self._shape, tuple(known))

    def _written_out(
        self, own: Parameters, lists: Lists, sizes: Mapping[str, int], keeps_sizes: bool
    ) -> tuple[Parameters, Model]:
        """The parameters with the lists spread over their elements, and the ordinary model."""
        writing = Writing(self._shape, sizes, {} if keeps_sizes else sizes)
        own, elements = spread(own, lists, writing, self._shape.vectors)
        dropped = {x for x in own.values if x not in elements and self._is_element(x, own)}
        dropped |= set() if keeps_sizes else set(sizes)
        definitions = {
            k: writing.formula(x, {}) for k, x in own.definitions.items() if k not in dropped
        }
        values = {k: x for k, x in own.values.items() if k not in dropped}
        fields: dict[str, Any] = {table: writing.tables[table] for table in self._tables}
        fields |= {word: getattr(self, word) for word in _TEXTS}
        with held_warnings():
            model = Model(
                stages=writing.stages,
                **fields,
                parameters=values,
                definitions=definitions | writing.definitions,
            )
            estimates = {k: x for k, x in own.estimates.items() if k in values}
            named = replace(
                model._parameters, estimates=estimates, origin=own.origin, symbols=own.symbols
            )
            return own, model._changed(_parameters=named)

    @property
    def _ordinary(self) -> Model:
        if self._at_sizes is None:
            raise self._without_stages()
        return self._at_sizes

    def _without_stages(self) -> InputError:
        own, sizes = self._own, reached(self._shape.sizes, self._own.definitions)
        if missing := [x for x in own.values if x in sizes and x not in own.numbers]:
            return MissingValueError(
                f"{own.place('stages')}: this needs a value for {listing(missing)}, as in "
                f"family.at({missing[0]}=5) or --set {missing[0]}=5. derive needs none."
            )
        return InputError(
            f"This needs a list of stages, so {listing(self._shape.sizes)} must be whole and at "
            f"most {_MOST_SIZE:,}. λ, R0, the generation times, and the life expectancy and "
            "age at maturity from one start need none, if derive gives them without cases."
        )

    stages = property(lambda self: self._ordinary.stages)

    @property
    def _entries(self) -> Mapping[str, Entries]:  # type: ignore[override]
        return self._ordinary._entries

    @property
    def _written(self) -> tuple[str, ...]:
        return self._tables

    @property
    def sizes(self) -> Mapping[str, float | None]:
        """The value of each name that counts stages, or None if it has none."""
        known = self._own.numbers
        return MappingProxyType(
            {x: float(known[x]) if x in known else None for x in self._shape.sizes}
        )

    def at(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Any:
        """With other values. A vector takes a list, values by index, or one value for all.

        Where rates depend on the index, giving the sizes writes the family out as a ``Model``, in
        which ``P[1]`` is the parameter ``P_1``.
        """
        return self._given(merged(values, more), fix=False)

    def fix(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Any:
        """With some parameters made constants. With all its sizes fixed, it is a ``Model``."""
        return self._given(merged(values, more), fix=True)

    def _given(self, changes: Mapping[Any, Any], fix: bool) -> Model:
        changes, shape = _by_name(changes, "values"), self._shape
        if fix and not changes.keys().isdisjoint(shape.vectors):
            return self._with_vectors_fixed(changes)
        # What only the ordinary model can take: an element that is fixed, or given a formula.
        later = {
            k: x
            for k, x in changes.items()
            if self._is_element(k, self._own) and (fix or _names_in(x))
        }
        family = self._valued({k: x for k, x in changes.items() if k not in later}, fix)
        if later:
            return family._fixed().fix(later) if fix else family._fixed().at(later)
        own = family._own
        are_constant = not any(x in own.values or own.definitions[x].names for x in shape.sizes)
        are_given = family._at_sizes is not None and not changes.keys().isdisjoint(shape.sizes)
        return family._fixed() if are_constant or (are_given and not family._closes) else family

    def _with_vectors_fixed(self, changes: Mapping[str, Any]) -> Model:
        """It is their elements that are fixed, so the family is written out first."""
        first = {k: x for k, x in changes.items() if k in self._shape.vectors + self._shape.sizes}
        family = self._valued(first)
        model = family._fixed()
        elements = {
            k: family._own.values[k]
            for k in model.parameters
            if k.rpartition("_")[0] in first and self._is_element(k, family._own)
        }
        return model.fix(elements | {k: x for k, x in changes.items() if k not in first})

    def _valued(self, changes: Mapping[str, Any], fix: bool = False) -> Self:
        """As ``at``, but always a family."""
        own, lists = self._own, dict(self._lists)
        changes = dict(changes)
        for vector in changes.keys() & self._shape.vectors:
            lists[vector] = read_list(vector, changes.pop(vector))
            stale = [
                x for x in own.values if x.rpartition("_")[0] == vector and self._is_element(x, own)
            ]
            own = replace(own, values={**own.values, **dict.fromkeys(stale)})
        known = own.names
        fresh = [x for x in changes if x not in known and self._is_element(x, own)]
        own = replace(own, values={**own.values, **dict.fromkeys(fresh)})
        used = {name for x in changes.values() for name in _names_in(x)}
        for key in (x for x in changes if x not in (*known, *fresh, *used)):
            raise unknown("parameter", key, [*known, *self._shape.vectors])
        if fix and own.estimates:
            own.at(changes).within_bounds()
        family = self._changed(**self._fields(own.at(changes, fix=fix).within_bounds(), lists))
        for key in (x for x in fresh if family._at_sizes and x not in family.parameters):
            raise unknown("parameter", key, family.parameters)
        return family

    @property
    def _whole_sizes(self) -> dict[str, int]:
        """Of a family that is written out."""
        return {x: int(self._own.numbers[x]) for x in self._shape.sizes}

    def _fixed(self) -> Model:
        """The ordinary model, in which the sizes are plain numbers."""
        model = self._ordinary
        if self._closes:
            model = self._written_out(self._own, {}, self._whole_sizes, keeps_sizes=False)[1]
        return model._changed(_reading=self._reading)

    def _with(self, parameters: Parameters) -> Any:
        if self._closes or self._at_sizes is None:
            return self._changed(**self._fields(parameters, self._lists))
        return self._at_sizes._with(parameters)

    def _doubts(self) -> list[str]:
        if self._at_sizes is not None:
            return list(self._at_sizes._warned)
        known, over = self._own.numbers, []
        for arc in self._shape.arcs if self._closes else ():
            x = arc.rate.value_at(known.__getitem__) if known.keys() >= {*arc.rate.names} else 0
            if not x >= 0:
                raise InputError(f"{self._own.place(arc.place)}: a rate cannot be {float(x):.6g}.")
            if arc.table == "survival" and x > MOST_SURVIVAL:
                over.append(f'"{arc.text}" ({float(x):.13g})')
        return [f"Survival is more than 1 in {listing(over)}."] * bool(over)

    @classmethod
    def _is_told_by(cls, table: Mapping[str, Any]) -> bool:
        table = {key.strip().lower(): value for key, value in table.items()}
        stages = table.get("stages")
        return (
            isinstance(stages, list)
            and any(RANGE.fullmatch(str(x).strip()) for x in stages)
            and _has_no_plain_arcs(table)
        )

    def _contents(self) -> tuple[Any, ...]:
        own = self._own
        values = {name: signed(x) for name, x in own.values.items()}
        return self._shape, values, dict(own.definitions), dict(own.estimates), self._lists

    def __hash__(self) -> int:
        return hash(self._shape)

    def _outline(self) -> list[str]:
        vectors = [f"by index {listing(self._shape.vectors)}"] * bool(self._shape.vectors)
        return [f"stages {listing(x.text for x in self._shape.ranges)}", *vectors]

    def _repr_html_(self) -> str:
        shape, title = self._shape, f"<p>{escape(repr(self)[1:-1])}</p>"
        rows = [(x.table, x.text, x.rate) for x in shape.arcs]
        rows += [("definition", *x) for x in ((x.key, x.formula) for x in shape.local)]
        rows += [("definition", *x) for x in self._own.definitions.items()]
        cells = ("".join(f"<td>{escape(str(x))}</td>" for x in row) for row in rows)
        return f"{title}<table>{''.join(f'<tr>{x}</tr>' for x in cells)}</table>"


def _has_no_plain_arcs(table: Mapping[str, Any]) -> bool:
    """A model whose stages are merely called "size[1..5]" has rows, or those names in its arcs."""
    matrices = [table[part] for part in (*SPLIT, "projection") if part in table]
    return bool(matrices) and all(
        isinstance(x, Mapping) and not any(".." in key for key in x) for x in matrices
    )


def _by_name(given: Any, section: str) -> dict[str, Any]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"{section}: expected names with their values.")
    with located(section):
        pairs = [(check_name(key), x) for key, x in ({} if given is None else given).items()]
        # One element may be written as the formulas have it.
        found = {re.sub(r"\[(-?[0-9]+)\]$", r"_\1", key): x for key, x in pairs}
        if len(found) < len(pairs):
            raise InputError("a name is given twice.")
        return dict(pairs) if section == "definitions" else found


def _names_in(value: Any) -> tuple[str, ...]:
    formula = to_formula(value) if is_one(value) and not isinstance(value, Mapping) else None
    return tuple(formula.names) if formula else ()


def _require_whole(sizes: Mapping[str, Fraction | float], cycle: Cycle) -> None:
    why = "this life cycle has no formula" if cycle.refusal else "the rates depend on the index"
    for key, size in sizes.items():
        if size % 1:
            raise InputError(f"{key} must be a whole number, not {float(size):g}, since {why}.")


def _check_sizes(cycle: Cycle, sizes: Mapping[str, Fraction | float]) -> None:
    """Between whole sizes, an arc's end exists as soon as the size before has been passed."""
    for x in (*cycle.needs, *cycle.lengths):
        value = x.subs(
            {symbol: sizes[symbol.name] for symbol in x.free_symbols if symbol.name in sizes}
        )
        if value.is_Number and not (value > -1 if x in cycle.needs else value >= 0):
            values = ", ".join(f"{k} = {float(size):g}" for k, size in sizes.items())
            raise InputError(f"the stages do not exist at {values}. They need {x} ≥ 0.")
