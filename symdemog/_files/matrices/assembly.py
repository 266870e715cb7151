"""A model put together from the blocks of one file or several."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from symdemog._errors import InputError, closest, listing, located, unknown, warn
from symdemog._files.kinds import kind_of, refuse
from symdemog._files.matrices.blocks import PART_OF, Block, Matrix, matched, part_named
from symdemog._files.matrices.doubts import (
    warn_if_dead,
    warn_if_misspelt,
    warn_if_percent,
    warn_if_transposed,
)
from symdemog._files.matrices.labels import TOTAL
from symdemog._files.matrices.lists import merged, read_arcs, read_parameters
from symdemog._files.matrices.square import read_square
from symdemog._files.numerals import is_number
from symdemog._files.options import AS_SERIES, Options, remedy
from symdemog._files.rows import width
from symdemog._formula.tree import Formula
from symdemog._model.base import PARTS
from symdemog._model.entries import read_stages
from symdemog._model.kinds.matrix import Model
from symdemog._model.protocol import with_reading

_FORMS = {"script": "a script", "latex": "LaTeX", "binary": "a data file"}
_LETTERS = {"projection": "A", "survival": "U", "fertility": "F", "clonal": "C"}


class File(NamedTuple):
    """``part`` is what the user says that the file holds, if anything."""

    form: str
    blocks: list[Block]
    part: str | None
    options: Options


def assemble(
    files: Sequence[File], origin: str, stages: Any, parameters: Mapping[str, Any]
) -> Model:
    """``parameters`` add to those in the files, and overrule them."""
    with located("stages"):
        names = None if stages is None else list(read_stages(stages))
    values: dict[str, Any] = {}
    chosen, read, said, left = [], [], [], []
    for _, blocks, part, options in files:
        if part == "parameters":
            blocks = [block for block in blocks if part_named(block.name) == part] or blocks
        tables = [x for x in blocks if "parameters" in (part, part_named(x.name))]
        lists = [(block, *read_parameters(block, options)) for block in tables]
        values |= merged([(block.origin, table) for block, table, _ in lists])
        said += [_phrase("parameters", block, origin, notes) for block, _, notes in lists]
        read += tables
        if part != "parameters":
            rest = [block for block in blocks if block not in tables]
            pairs = _chosen(rest, part, options, origin)
            chosen += [(*pair, part, options) for pair in pairs]
            left += [x for x in rest if any(width(row.cells) for row in x.rows)]
    values |= parameters
    matrices: dict[str, Matrix] = {}
    for block, name, told, options in chosen:
        found = _matrices(block, name, options, len(names) if names else None, values)
        if told and told not in found:
            raise InputError(f"{block.origin}: the arcs hold no {told}, only {listing(found)}.")
        for key in (keys := [told] if told else list(found)):
            if key in matrices:
                raise InputError(f"{block.origin}: the {key} matrix is given twice. Keep one.")
            matrices[key] = found[key]
        phrase = _phrase(" and ".join(keys), block, origin, found[keys[0]].notes)
        said.insert(len(said) - len(read), phrase)
    read += [block for block, *_ in chosen]
    for block in read:
        warn_if_percent(block)
    totals = _totals(values, list(matrices.values())) - set(parameters)
    values = {name: value for name, value in values.items() if name not in totals}
    if left_out := [*(repr(x.title) for x in left if x not in read), *map(repr, totals)]:
        said.append(f"left out {listing(dict.fromkeys(left_out))}")
    matrices = _without_prefixes(matrices, names)
    names = names or _stages(list(matrices.values()))
    given: dict[str, Any] = {part: _placed(matrix, names) for part, matrix in matrices.items()}
    model = Model(**given, stages=names, parameters=values, _origin=origin)
    warn_if_dead(model)
    if stages is None and all(matrix.is_arcs for matrix in matrices.values()):
        warn_if_misspelt(model)
    if all(options.transpose is None for *_, options in files):
        squares = [
            part
            for part, matrix in matrices.items()
            if not matrix.is_arcs and matrix.stages in (None, names)
        ]
        warn_if_transposed(model, squares, remedy("transpose=true", "transpose=false"))
    kinds = [_FORMS[file.form] for file in files if file.form in _FORMS] or [
        "arcs" if matrix.is_arcs else "a matrix" if len(matrices) == 1 else "matrices"
        for matrix in matrices.values()
    ]
    said.insert(0, f"{len(names)} stage{'s' * (len(names) > 1)}")
    kind = " and ".join(dict.fromkeys(kinds))
    return with_reading(model, f"Read {origin} as {kind}: {'; '.join(said)}.")


def _matrices(
    block: Block, part: str, options: Options, size: int | None, known: Mapping[str, Any]
) -> dict[str, Matrix]:
    has_header = block.labels not in ("none", "rows")
    verdict = kind_of(block.rows if has_header else [], options, known)
    if verdict.kind not in ("matrix", "arcs"):
        refuse(verdict, block.origin)
    if found := read_arcs(block, verdict, part, options, known):
        return found
    if options.columns:
        raise InputError(f"{block.origin}: the option columns is for life tables and arcs.")
    return {part: read_square(block, part, options, size, known)}


def _phrase(part: str, block: Block, origin: str, notes: Sequence[str]) -> str:
    """What a block was taken for. Its place is named if the model has others."""
    place = block.origin.removeprefix(origin).lstrip(", ")
    if block.separator and block.title not in ("", part):
        place = f"{block.title!r}{place and f' in {place}'}"
    details = ", ".join([*notes, *block.notes])
    return part + (place and f" from {place}") + (details and f" ({details})")


def _without_prefixes(matrices: dict[str, Matrix], told: list[str] | None) -> dict[str, Matrix]:
    """Rcompadre heads the columns of one matrix U1, U2, and those of the next F1, F2."""
    lists = [x.stages for x in matrices.values() if x.stages] + ([told] if told else [])
    if len(set(map(frozenset, lists))) < 2:
        return matrices
    return {
        part: replace(x, stages=None)
        if x.stages == [f"{_LETTERS[part]}{k + 1}" for k in range(x.size)] and not x.is_arcs
        else x
        for part, x in matrices.items()
    }


def _totals(values: dict[str, Any], matrices: list[Matrix]) -> set[str]:
    """The rows of totals in tables of parameters. One that a formula uses is a parameter."""
    if not (totals := set(filter(TOTAL.fullmatch, values))):
        return totals
    rates = [x.get("value") if isinstance(x, dict) else x for x in values.values()]
    rates += [rate for matrix in matrices for rate in matrix.cells.values()]
    return totals.difference(*(x.names for x in rates if isinstance(x, Formula)))


def _chosen(
    blocks: list[Block], part: str | None, options: Options, origin: str
) -> list[tuple[Block, str]]:
    """The blocks that are matrices of the model, each with its part."""
    blocks = [x for x in blocks if part_named(x.name) or any(width(r.cells) for r in x.rows)]
    named = [(block, name) for block in blocks if (name := part_named(block.name))]
    others = [block for block in blocks if not part_named(block.name)]
    tables = [block for block in others if is_table(block)]
    if len(blocks) == 1:
        is_letter = blocks[0].name in ("C", "c", "u", "f")  # too common to mean anything alone
        return [(blocks[0], part or (named[0][1] if named and not is_letter else "projection"))]
    groups = list(dict.fromkeys(block.group for block, _ in named))
    if len(groups) > 1:
        raise InputError(
            f"{origin}: there are several models ({listing(filter(None, groups))}). "
            + remedy(f"matrix={next(filter(None, groups))}")
        )
    if part and (wanted := [pair for pair in named if pair[1] == part]):
        return wanted
    if not named and len(tables) == 1:
        return [(tables[0], part or "projection")]
    if not blocks or not (named or tables):
        raise InputError(f"{origin}: there is no matrix.")
    is_book = not blocks[0].separator
    if not named or part:
        titles = listing(block.title or "unnamed" for block in blocks)
        key = "sheet" if is_book else "matrix"
        raise InputError(
            f"{origin}: there are several matrices ({titles}). "
            "Name them survival, fertility, clonal or projection, or keep only one."
            + (f" {remedy(f'{key}={blocks[0].title}')}" if blocks[0].name else "")
            + AS_SERIES
        )
    words = [word for word in PART_OF if len(word) > 4 and PART_OF[word] in PARTS]
    for block in tables:
        # To pass over a misspelt "clonal" would give a plausible wrong growth rate.
        within = [word for word in words if word in block.name.lower()]
        if not is_book or within or closest(block.name, words):
            error = unknown("matrix", block.name or "unnamed", [*PARTS, "parameters"])
            titles = listing(x.title or "unnamed" for x in blocks)
            raise InputError(
                f"{block.origin}: {error} There are several matrices ({titles}); "
                f"to read one alone, give the option matrix={named[0][0].title}."
            )
    if tables:
        titles = listing(repr(block.name) for block in tables)
        warn(f"{origin}: only sheets named after a matrix are read, so not {titles}.")
    return named


def is_table(block: Block) -> bool:
    rates = [
        x
        for row in block.rows
        for x in row.cells
        if is_number(x) or re.fullmatch(r"\S+_\S+|.*\*.*", x)
    ]
    return bool(block.separator) or len(rates) > 1


def _stages(matrices: list[Matrix]) -> list[str]:
    for matrix in matrices:
        if matrix.stages and not matrix.is_arcs:
            return matrix.stages
    arcs = [matrix for matrix in matrices if matrix.is_arcs]
    names = list(dict.fromkeys(name for matrix in arcs for name in matrix.stages or ()))
    if all(re.fullmatch("[0-9]{1,9}", name) for name in names):
        if len(arcs) == len(matrices):
            return sorted(names, key=int)
        return [str(k + 1) for k in range(next(x.size for x in matrices if not x.is_arcs))]
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(_spelling(name), name)) != name:
            raise InputError(
                f"{arcs[0].origin}: {other!r} and {name!r} may be one stage or two. Spell them "
                "alike, or list the stages with the option stages, as in FILE,stages=seed,adult."
            )
    if len(arcs) < len(matrices):
        raise InputError(
            f"{arcs[0].origin}: arcs do not say in which order the other matrix has the stages. "
            "Label it, or give the option stages, as in FILE,stages=seed,adult."
        )
    return names


def _spelling(name: str) -> str:
    return re.sub(r"[\s_]+|\.$", "", unicodedata.normalize("NFKC", name).casefold())


def _placed(matrix: Matrix, stages: list[str]) -> dict[tuple[str, str], Any]:
    """The entries as arcs between ``stages``."""
    places: Sequence[int] | None = range(matrix.size)
    if matrix.size != len(stages) and not matrix.is_arcs:
        raise InputError(
            f"{matrix.origin}: the matrix has {matrix.size} stages, and the model has "
            f"{len(stages)} ({listing(stages)})."
        )
    if matrix.is_arcs:
        places = []
        for name in matrix.stages or ():
            if not (found := [stages.index(name)] if name in stages else matched([name], stages)):
                with located(matrix.origin):
                    raise unknown("stage", name, stages)
            places += found
    elif matrix.stages:
        places = matched(matrix.stages, stages)
        if places is None and matrix.stages == [str(k + 1) for k in range(matrix.size)]:
            places = range(matrix.size)
    if places is None:
        raise InputError(
            f"{matrix.origin}: the labels ({listing(matrix.stages or ())}) are not the stages "
            f"({listing(stages)}). Give every matrix the same."
        )
    arcs = {(stages[places[j]], stages[places[i]]): x for (i, j), x in matrix.cells.items()}
    if len(arcs) < len(matrix.cells):
        raise InputError(f"{matrix.origin}: an arc is given twice, in two spellings. Keep one.")
    return arcs
