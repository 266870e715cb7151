"""The claims file. A fault in one claim is kept with that claim, so that the others are checked."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

from symdemog._arguments import whole_number, with_known_keys
from symdemog._claims.families import Family, family_of
from symdemog._claims.symbols import read_kind
from symdemog._errors import (
    InputError,
    SymdemogError,
    held_warnings,
    located,
    unknown,
)
from symdemog._files.loading import file_or_example
from symdemog._files.model_file import model_from_table
from symdemog._files.text import PathLike
from symdemog._files.toml import read_toml
from symdemog._formula.tree import GROWTH_RATE, Formula
from symdemog._formula.values import check_name
from symdemog._language.from_print import Known
from symdemog._language.grammar import (
    Definition,
    Inequality,
    chain,
    expression,
    heading,
    inequalities,
    mentioned,
)
from symdemog._model.base import PARTS, BaseModel
from symdemog._model.protocol import parameters_of
from symdemog._vocabulary import vocabulary

FORMAT = 1
BUDGET = 20.0
VERDICTS = ("proved", "agrees", "rounding", "refuted", "undecided")

_FILE_KEYS = ("format", "title", "description", "budget", "models", "shared", "claim")
_TEXTS = ("label", "section", "note")
_COMMON = (*_TEXTS, "expect", "budget", "use", "model", "at", "symbols", "definitions")
_SYMBOLIC = ("assume", "order", "sizes", "tested_sizes")
_OWN = {
    "number": ("quantity", "printed", "rounded_inputs"),
    "formula": ("quantity", "formula", *_SYMBOLIC),
    "identity": ("left", "right", *_SYMBOLIC),
    "inequality": ("holds", "holds", *_SYMBOLIC),
}
_KEYS = tuple(dict.fromkeys((*_COMMON, *(key for keys in _OWN.values() for key in keys))))
_MOST_SIZE, _MOST_ORDER = 12, 6
_IS_INEQUALITY = re.compile(r"[^`'\"]*[<>≤≥][^`'\"]*")
_HAS_ROOT = re.compile(r"\broot\s*\(")
_SHAPES = {"matrix": "matrix", "identity": "matrix", "vector": "vector", "ones": "vector"}
_SHAPES |= dict.fromkeys(("integer", "size", "index"), "whole")


@dataclass
class Claim:
    """The first of ``sides`` is the quantity, and the next or ``printed`` what the paper says.

    ``signs`` stand between the sides. ``implicit`` is the part of ``at`` that holds a root.
    """

    label: str
    section: str = ""
    note: str = ""
    expect: str | None = None
    budget: float = BUDGET
    kind: str | None = None
    error: str | None = None
    model: str | None = None
    at: Mapping[str, Any] = field(default_factory=dict)
    symbols: Mapping[str, str] = field(default_factory=dict)
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    sides: tuple[Formula, ...] = ()
    signs: tuple[str, ...] = ("=",)
    implicit: Mapping[str, Formula] = field(default_factory=dict)
    is_one_text: bool = False
    # Those of a family that ``at`` does not fix.
    free_sizes: tuple[str, ...] = ()
    printed: Any = None
    rounded_inputs: bool | tuple[str, ...] = False
    assume: tuple[Inequality, ...] = ()
    order: tuple[str, int] | None = None
    sizes: tuple[int, ...] = (1, 2, 3)
    tested_sizes: tuple[int, ...] = (4, 5)

    @property
    def trees(self) -> list[Formula]:
        assumed = (side for pair in self.assume for side in pair[:2])
        return [*self.sides, *assumed, *self.implicit.values()]

    @property
    def used(self) -> dict[str, None]:
        """The names and functions that the sides and the assumptions lead to."""
        return mentioned(self.trees, self.definitions)

    @property
    def nodes(self) -> list[Formula]:
        """Of the sides, and of the definitions that they use."""
        used = self.used
        bodies = (each.body for name, each in self.definitions.items() if name in used)
        return [node for tree in (*self.sides, *bodies) for node in tree.walk()]

    @property
    def keys(self) -> tuple[str, ...]:
        """Where each side stands in the file."""
        return ("holds",) * len(self.sides) if self.is_one_text else _OWN[str(self.kind)][:2]


@dataclass
class Paper:
    """A model that cannot be read is its error. ``doubts`` are the warnings about each model."""

    title: str
    description: str
    budget: float
    models: dict[str, BaseModel | SymdemogError]
    doubts: dict[str, str]
    claims: list[Claim]


def read_paper(source: PathLike | Mapping[str, Any], budget: float | None = None) -> Paper:
    budget = None if budget is None else _budget(budget)
    if isinstance(source, Mapping):
        table, origin, folder = source, "claims", Path()
    elif isinstance(source, str | Path) or hasattr(source, "__fspath__"):
        table, origin, folder = read_toml(source), str(source), Path(source).parent
    else:
        raise InputError(f"expected a claims file or a dictionary, not {type(source).__name__}.")
    if (version := table.get("format", FORMAT)) != FORMAT:
        raise InputError(
            f"{origin}: the file has format {version!r}, and this symdemog reads format {FORMAT}. "
            "Upgrade symdemog."
        )
    if {"projection", "survival", "stages"} & set(table):
        raise InputError(f"{origin}: this is a model. Name it under [models] in a claims file.")
    fields = _known(table, _FILE_KEYS, origin)
    with located(origin):
        entries = fields.get("claim")
        if not isinstance(entries, list | tuple) or not entries:
            raise InputError("there are no claims. Start each with [[claim]], in double brackets.")
        default = budget or _budget(fields.get("budget", BUDGET))
        paper = Paper(_text(fields, "title"), _text(fields, "description"), default, {}, {}, [])
        models, shared = _table(fields, "models"), _table(fields, "shared")
    for name, given in models.items():
        _add_model(paper, str(name), given, folder)
    for position, entry in enumerate(entries):
        claim = Claim(f"claim {position + 1}", budget=default)
        try:
            _fill(claim, entry, shared, paper)
        except InputError as error:
            claim.error = str(error)
        if budget is not None:
            claim.budget = default
        paper.claims.append(claim)
    return paper


def _add_model(paper: Paper, name: str, given: Any, folder: Path) -> None:
    with held_warnings() as caught:
        try:
            if isinstance(given, Mapping):
                given = model_from_table(given, name)
            elif isinstance(given, str | Path):
                given = file_or_example(str(given), folder)
            elif not isinstance(given, BaseModel):
                raise InputError("expected a path, an example's name or a table.")
            paper.models[name] = given
        except SymdemogError as error:
            paper.models[name] = InputError(f"model {name!r} cannot be used: {error}")
            return
    if caught:
        prefix = f"{parameters_of(given).origin}: "
        paper.doubts[name] = " ".join(doubt.removeprefix(prefix) for doubt in caught)


def _fill(claim: Claim, entry: Any, shared: Mapping[str, Any], paper: Paper) -> None:
    if not isinstance(entry, Mapping):
        raise InputError("a claim is a table. Start it with [[claim]].")
    if isinstance(entry.get("label"), str) and entry["label"].strip():
        claim.label = _one_line(entry["label"])
    own = _known(entry, _KEYS, "")
    fields = _with_shared(own, shared, ())
    claim.section, claim.note = _text(fields, "section"), _text(fields, "note")
    claim.label = _one_line(_text(fields, "label")) or claim.label
    claim.expect = fields.get("expect")
    if claim.expect is not None and claim.expect not in VERDICTS:
        given, claim.expect = claim.expect, None
        raise unknown("verdict", given, VERDICTS)
    claim.budget = _budget(fields.get("budget", claim.budget))
    claim.kind = _kind(fields, own)
    claim.model = fields.get("model")
    if claim.model is None and "quantity" in fields and len(paper.models) == 1:
        claim.model = None if _table(fields, "symbols") else next(iter(paper.models))
    if claim.model is not None and claim.model not in list(paper.models):
        given, claim.model = claim.model, None
        raise unknown("model", given, paper.models)
    known = _fill_names(claim, fields, paper)
    _fill_sides(claim, fields, known)
    if claim.kind == "number":
        claim.printed, rounded = fields["printed"], fields.get("rounded_inputs", False)
        if not isinstance(rounded, bool | list | tuple):
            raise InputError("rounded_inputs is true, false, or a list of parameters and matrices.")
        claim.rounded_inputs = rounded if isinstance(rounded, bool) else tuple(map(str, rounded))
    else:
        family = family_of(claim, paper.models)
        claim.free_sizes = tuple(family.free if family else ())
        _fill_range(claim, fields, known)
        if family:
            claim.symbols = dict.fromkeys(_letters(claim, family), "index") | dict(claim.symbols)


def _kind(fields: Mapping[str, Any], own: Mapping[str, Any]) -> str:
    kinds = [kind for kind, keys in _OWN.items() if set(keys[:2]) <= set(fields)]
    if len(kinds) != 1:
        raise InputError(
            "a claim has exactly one of: quantity and printed, quantity and formula, "
            "left and right, holds."
        )
    kind = f"an {kinds[0]}" if kinds[0][0] == "i" else f"a {kinds[0]}"
    for key in own:
        if key not in (*_COMMON, *_OWN[kinds[0]]) and own[key] is not False:
            raise InputError(f"{key} has no meaning in {kind} claim. Remove it.")
    return kinds[0]


def _fill_names(claim: Claim, fields: Mapping[str, Any], paper: Paper) -> Known:
    """Also gives what kind of thing each name is, which the reader of LaTeX needs."""
    symbols, heads = {}, {}
    for key, value in _table(fields, "symbols").items():
        with located(f"symbols, {key}"):
            symbols[check_name(key, "symbol")] = read_kind(value)
    for key in _table(fields, "definitions"):
        with located(f"definitions, {key}"):
            heads[key] = heading(key)
            if heads[key][0] in symbols:
                raise InputError("this is a symbol as well. Choose another name.")
    known = dict.fromkeys([GROWTH_RATE, *_table(fields, "order")], "number")
    if claim.model is not None:
        words = (*PARTS, *vocabulary()) if "$" in str(fields) else ()
        known |= dict.fromkeys(words, "any") | _names_in(paper.models[claim.model])
    if family := family_of(claim, paper.models):
        known |= dict.fromkeys(family.names, "number") | dict.fromkeys(family.free, "whole")
        known |= dict.fromkeys(family.sequences, "vector")
    known |= {name: _SHAPES.get(kind.split()[-1], "number") for name, kind in symbols.items()}
    known |= {name: "function" if arguments else "any" for name, arguments in heads.values()}
    claim.symbols, claim.definitions = symbols, (definitions := {})
    for key, (name, arguments) in heads.items():
        with located(f"definitions, {key}"):
            inner = {**known, **dict.fromkeys(arguments, "any")}
            definitions[name] = Definition(arguments, expression(fields["definitions"][key], inner))
    return known


def _letters(claim: Claim, family: Family) -> list[str]:
    """The single letters in brackets that stand for nothing else. They are indices."""
    used, found = claim.used, []
    bodies = [x for name, x in claim.definitions.items() if name in used]
    for arguments, tree in [*(((), tree) for tree in claim.trees), *bodies]:
        nodes = list(tree.walk())
        bound = {*arguments, *(x.value for x in nodes if x.kind == "keyword")}
        keys = (key for x in nodes if x.kind == "index" for key in x.parts[1:])
        found += [name for key in keys for name in key.names if name not in bound]
    taken = (*family.names, *claim.definitions, *(x.name for x in family.shape.ranges))
    return [name for name in found if len(name) == 1 and name not in taken]


def _names_in(model: Any) -> dict[str, str]:
    if not isinstance(model, BaseModel):
        return {}
    return dict.fromkeys(parameters_of(model).names, "number")


def _fill_sides(claim: Claim, fields: Mapping[str, Any], known: Known) -> None:
    with located("at"):
        at = {check_name(key): value for key, value in _table(fields, "at").items()}
        claim.implicit = {k: expression(x) for k, x in at.items() if _HAS_ROOT.search(str(x))}
        claim.at = {name: value for name, value in at.items() if name not in claim.implicit}
    if claim.kind == "inequality":
        with located("holds"):
            sides, signs = chain(fields["holds"], known)
        claim.sides, claim.signs, claim.is_one_text = tuple(sides), tuple(signs), True
        claim.kind = "identity" if set(signs) == {"="} else claim.kind
        return
    for key in claim.keys[: 1 if claim.kind == "number" else 2]:
        with located(key):
            if _IS_INEQUALITY.fullmatch(str(text := fields[key])):
                raise InputError('an inequality is a claim of its own: holds = "a > b".')
            claim.sides += (expression(text, known),)


def _fill_range(claim: Claim, fields: Mapping[str, Any], known: Known) -> None:
    """Where a formula is said to hold."""
    with located("assume"):
        chains = (chain(text, known) for text in _list(fields, "assume"))
        claim.assume = tuple(x for each in chains for x in inequalities(*each))
    if "order" in fields and claim.kind == "inequality":
        raise InputError("order has no meaning in an inequality. Compare a sensitivity with 0.")
    if "order" in fields:
        order = list(_table(fields, "order").items())
        if len(order) != 1:
            raise InputError("order: expected one name with a power, as in { epsilon = 2 }.")
        claim.order = check_name(order[0][0]), whole_number(order[0][1], "order", 0, _MOST_ORDER)
    for key in {"sizes", "tested_sizes"} & set(fields):
        sizes = {whole_number(x, f"each of {key}", 1, _MOST_SIZE) for x in _list(fields, key)}
        if claim.model is not None and not claim.free_sizes:
            raise InputError(f"{key}: with a model, the size is its number of stages.")
        setattr(claim, key, tuple(sorted(sizes)))
    if not claim.sizes:
        raise InputError("sizes: give at least one.")
    claim.tested_sizes = tuple(size for size in claim.tested_sizes if size not in claim.sizes)


def _with_shared(
    own: Mapping[str, Any], shared: Mapping[str, Any], within: tuple[str, ...]
) -> dict[str, Any]:
    """Later keys replace earlier ones, but tables are joined and assumptions add up."""
    layers = []
    for name in _list(own, "use"):
        if name not in list(shared):
            raise unknown("shared table", name, shared)
        if name in within:
            raise InputError(f"shared.{name} uses itself.")
        fields = _known(_table(shared, name), _KEYS, f"shared.{name}")
        layers.append(_with_shared(fields, shared, (*within, name)))
    result: dict[str, Any] = {}
    for layer in (*layers, own):
        for key, value in layer.items():
            if key in ("at", "symbols", "definitions"):
                value = {**result.get(key, {}), **_table(layer, key)}
            elif key == "assume":
                value = [*result.get(key, []), *_list(layer, key)]
            result[key] = value
    return result


def _known(table: Mapping[Any, Any], keys: tuple[str, ...], place: str) -> dict[str, Any]:
    return with_known_keys({str(key): value for key, value in table.items()}, keys, place)


def _text(fields: Mapping[str, Any], key: str) -> str:
    if not isinstance(text := fields.get(key, ""), str):
        raise InputError(f"{key} must be text in quotes.")
    return text.strip()


def _one_line(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


def _table(fields: Mapping[str, Any], key: str) -> Mapping[Any, Any]:
    if not isinstance(table := fields.get(key, {}), Mapping):
        raise InputError(f"{key} must be a table, as in {key} = {{ name = ... }}.")
    return table


def _list(fields: Mapping[str, Any], key: str) -> list[Any]:
    given = fields.get(key, [])
    return list(given) if isinstance(given, list | tuple | range) else [given]


def _budget(given: Any) -> float:
    is_number = isinstance(given, int | float | Decimal) and not isinstance(given, bool)
    if not is_number or math.isnan(Decimal(given)) or not 0 < given <= 86_400:
        raise InputError("budget: expected seconds, above 0 and up to 86400.")
    return float(given)
