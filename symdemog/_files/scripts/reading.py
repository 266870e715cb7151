"""The model that a script writes out: which variables are its matrices, and their parameters."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from symdemog._errors import InputError, listing, warn
from symdemog._files.matrices.blocks import Block
from symdemog._files.options import Options, remedy
from symdemog._files.rows import Row
from symdemog._files.scripts.arrays import QUOTE, Array, Items, shaped
from symdemog._files.scripts.choice import (
    Found,
    blocks_of,
    matrices_in,
    named,
    one_model,
    series_of,
)
from symdemog._files.scripts.evaluation import REMEDY, item
from symdemog._files.scripts.following import Script, Variable, terms_of
from symdemog._files.scripts.rates import free_names, singled
from symdemog._files.scripts.tokens import language_of

_STARTS = re.compile(
    r"(?m)(?:^|;)[ \t>]*(?:(?:[^\W\d][\w.]*+|`[^`\n]+`)\s*(?:<-|=)\s*)?"
    r"(?:(?:t|as\.matrix|(?:np|numpy|sp|sympy)\.\w+|array|Matrix)\(\s*)*"
    r"(?:(?:matrix|rbind|cbind|structure|zeros|data\.frame|list|expression|function|diag)\s*\("
    r"|\[(?!,\d+\]|\d+,\]))"
)


def is_script(text: str) -> bool:
    # A stage may be named "[0,5)", so a bracket counts only if no table row goes on after it.
    is_table = re.search(r"(?m)^\[(?!\d+,\])[^\[\]()\n]*[\])][ \t]*[,;\t]?[ \t]*[\d.]", text)
    return bool(_STARTS.search(text[:1_000_000])) and not is_table


def script_blocks(text: str, origin: str, options: Options) -> list[Block]:
    """A block for each matrix of the model, and one of the parameters that they use."""
    reading = _Reading(Script(text, language_of(text, origin), origin))
    if options.matrix:
        found = named(reading.nameable(), options.matrix, origin)
    else:
        found = reading.series() if options.is_series else reading.meant()
    chosen = {} if options.is_series else one_model(found, origin, is_data=False)
    cells = {cell for x in found for cell in item(x.array).flat}  # type: ignore[union-attr]
    formulas, rates = reading.script.evaluator.rates.spelled(cells, reading.late)
    spelled = {cell: formula.removeprefix(QUOTE) for cell, formula in formulas.items()}
    left = reading.left_out(found)
    blocks = blocks_of(chosen, origin, spelled.__getitem__, options.matrix, left)
    blocks += series_of(found, origin, spelled.__getitem__, left) if options.is_series else []
    if rates:
        rows = [Row(0, ["name", "value"]), *(Row(x.line, [x.name, x.cell]) for x in rates)]
        blocks.append(Block(origin, rows, "parameters", "="))
    return blocks


class _Reading:
    def __init__(self, script: Script) -> None:
        self.script, self.origin, self.variables = script, script.origin, script.variables
        self.found = [x for pair in self.variables.items() for x in _matrices(*pair)]
        self.consulted: set[str] = set()

    def of(self, found: Found) -> Variable:
        return self.variables[found.path[0]]

    def nameable(self) -> list[Found]:
        """The matrices, and whatever else may have been one."""
        seen = {x.path[0] for x in self.found}
        rest = ((k, x.error or x.value, x.line) for k, x in self.variables.items() if k not in seen)
        return self.found + [Found((k,), x, n) for k, x, n in rest if isinstance(x, InputError)]

    def series(self) -> list[Found]:
        """The matrices in lists, or else those that are typed out."""
        listed = [x for x in self.found if len(x.path) > 1]
        typed = [x for x in self.nameable() if self.of(x).role == "written"]
        return listed or typed or self.meant()

    def meant(self) -> list[Found]:
        """What is typed out, without the steps towards it and the results drawn from it."""
        tops = [x for x in self.nameable() if len(x.path) == 1]
        wholes = [x for x in tops if x.part == "projection" and self._may_be_matrix(x)]
        parts = [x for x in tops if x.part not in (None, "projection") and self._may_be_part(x)]
        written = [
            x for x in self.found if self.of(x).role in ("written", "sum") and x not in parts
        ]
        written = [x for x in written if self._is_matrix(x)] or ([] if parts else written)
        if wholes := [x for x in wholes if x in self.found] or wholes:
            return self._with_projection(wholes, parts, written)
        sums = [self.of(x) for x in written if self.of(x).role == "sum"]
        if len(sums) == 1 and (terms := self._terms(sums[0], parts)):
            return terms + [x for x in written if self.of(x).role != "sum"]
        parts = parts + self._misshapen(True) if any(x in self.found for x in parts) else []
        steps = set().union(*(x.sources for x in sums))
        found = [x for x in written + parts if x.path[0] not in steps or self.of(x).analysed]
        if len(found) == 1 and not self.of(found[0]).analysed:
            found += self._rival_results(found[0])
        return found or self._last_resort()

    def _is_matrix(self, found: Found) -> bool:
        """Four labels of a plot are an expression too, but use no rates."""
        value = self.of(found).value
        if not isinstance(value, Array) or not value.code:
            return True
        return any(self._lists_with(name) for name in free_names(value.flat))

    def _may_be_matrix(self, found: Found) -> bool:
        variable = self.of(found)
        is_made = variable.role != "result" or self.script.has_matrix_among(variable.sources)
        return found in self.found or (is_made and found.title != "a")

    def _may_be_part(self, found: Found) -> bool:
        is_common = found.title in ("u", "f", "c")
        return not is_common or (found in self.found and self.of(found).role != "result")

    def _misshapen(self, are_parts: bool) -> list[Found]:
        """What is typed out as a matrix, but is no square of several stages."""
        found = [
            Found((name,), x.value, x.line)
            for name, x in self.variables.items()
            if isinstance(x.value, Array) and x.value.cells.ndim == 2 and x.value.cells.size
            if x.role != "result" and not x.error and not x.holds_matrix
            if x.value.cells.size > 1 or (x.node and x.node.kind in ("rows", "call"))
        ]
        used = set().union(*(x.sources for x in self.variables.values()))
        found = [x for x in found if x.title not in used or not are_parts]
        return [x for x in found if x.part and x.title not in "aufc"] if are_parts else found

    def _terms(self, whole: Variable, parts: list[Found]) -> list[Found]:
        """The parts, if ``whole`` is their sum and nothing else."""
        names = (
            [x.text if x.kind == "name" else "" for x in terms_of(whole.node)] if whole.node else []
        )
        terms = [x for x in parts if x.title in names and self.of(x).step < whole.step]
        if not 1 < len(names) == len({x.part for x in terms}) or not isinstance(whole.value, Array):
            return []
        for k, term in enumerate(terms):
            if not isinstance(term.array, Array):
                return []
            if not any(term.array.names):
                terms[k] = term._replace(array=replace(term.array, names=whole.value.names))
        return terms

    def _with_projection(
        self, wholes: list[Found], parts: list[Found], written: list[Found]
    ) -> list[Found]:
        whole, name = self.of(wholes[0]), wholes[0].title

        def is_apart(found: Found) -> bool:
            is_derived = name in self.of(found).sources and whole.role != "blank"
            return not (is_derived or found.path[0] in whole.sources)

        if whole.error:
            raise whole.error
        rivals = [x for x in written if is_apart(x) and x not in wholes and not self.of(x).error]
        if any(x.path[0] in whole.sources for x in self.found):
            return (self._terms(whole, parts) or wholes) + rivals
        is_split = {"survival", "fertility"} <= {x.part for x in parts}
        parts = [x for x in parts if is_split or is_apart(x)]
        return wholes + ([] if any(self.of(x).error for x in parts) else parts) + rivals

    def _rival_results(self, only: Found) -> list[Found]:
        """What is computed from the one written matrix may be the model, or a result of it."""
        results = [
            x
            for x in self.nameable()
            if only.path[0] in (variable := self.of(x)).sources
            if x in self.found or (variable.node and variable.node.kind in ("*", "%*%", ".*", "-"))
            if variable.role != "copy" or variable.analysed
        ]
        rivals = [x for x in results if self.of(x).analysed]
        if results and not rivals and not self.of(only).error:
            titles = [x.title for x in results]
            warn(
                f"{self.origin}: {only.title} was read, and not what is computed from it "
                f"({listing(titles)}). {remedy(f'matrix={only.title}', f'matrix={titles[0]}')}"
            )
        return rivals

    def _last_resort(self) -> list[Found]:
        """With no matrix written out: a faulty one, for its message, or one of zeros."""
        faulty = [x for x in self.nameable() if self.of(x).error]
        faulty = [
            x for x in faulty if self.of(x).role in ("written", "blank") or x.part == "projection"
        ]
        misshapen = self._misshapen(False)
        misshapen = [x for x in misshapen if x.part == "projection"] or [
            x
            for x in misshapen
            if len(misshapen) == 1 or not x.array.is_vector  # type: ignore[union-attr]
        ]
        if found := faulty[:1] or misshapen[:1] or self.found:
            return found
        raise InputError(
            f"{self.origin}: this is a script with no matrix written out, and scripts are not run, "
            f"nor are their functions followed. {REMEDY}"
        )

    def _lists_with(self, name: str) -> list[str]:
        return [
            key
            for key, x in self.variables.items()
            if (isinstance(x.value, Items) and name in x.value.names)
            or (
                isinstance(x.value, Array)
                and x.value.cells.ndim == 1
                and name in (x.value.labels(0) or ())
            )
        ]

    def late(self, name: str) -> str | None:
        """The value of a name that had none where it was used, as in an ``expression``."""
        owners = self._lists_with(name)
        owners = [x for x in owners if self.variables[x].analysed] or owners
        owners = [x for x in owners if self.variables[x].role != "copy"] or owners
        if len(owners) > 1:
            raise InputError(
                f"{self.origin}: several lists give {name} a value ({listing(owners)}). Keep one, "
                "or name it in a call of vitalsens."
            )
        if (owner := owners[0] if owners else name) not in self.variables:
            return None
        self.consulted.add(owner)
        value, variable = self.script.known(owner), self.variables[owner]
        if variable.replaced:
            raise InputError(
                f"{self.origin}, line {variable.replaced}: {owner} is assigned twice. "
                "Keep the one meant."
            )
        if owners and isinstance(value, Array):
            return singled(value.flat[(value.labels(0) or []).index(name)])
        value = item(value.get(name)) if owners and isinstance(value, Items) else value
        if not isinstance(value, Array) or value.cells.size != 1 or value.code:
            raise InputError(f"{self.origin}: {name} is used as one rate, but holds many.")
        return value.flat[0].removeprefix(QUOTE)

    def left_out(self, found: list[Found]) -> list[str]:
        """What has no bearing on ``found``. A change after an analysis is warned of."""
        names = {x.path[0] for x in found} | self.consulted
        for name in sorted(names):
            if line := self.variables[name].changed_since:
                warn(
                    f"{self.origin}, line {line}: {name} is changed after it is analysed. It was "
                    "read as it stands at the end of the script."
                )
        names = names.union(*(self.variables[name].sources for name in names))
        others = [x.title for x in self.found if x not in found and len(x.path) > 1]
        others = [
            title for title in others if title.partition("$")[0] in {x.path[0] for x in found}
        ]
        return others + [name for name in self.variables if name not in names]


def _matrices(name: str, variable: Variable) -> list[Found]:
    value, error = variable.value, variable.error
    if isinstance(value, Array) and value.code and math.sqrt(value.cells.size).is_integer():
        size = math.isqrt(value.cells.size)
        value = shaped(value.flat, [size, size], by_row=True)  # as popbio's vitalsens fills it
    found = list(matrices_in(value, (name,), variable.line)) if value else []
    if error and not value and variable.role in ("written", "sum"):
        return [Found((name,), error, variable.line)]
    return [x._replace(array=error) for x in found] if error else found
