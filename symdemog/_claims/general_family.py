"""A claim about a family at every size at once, from the formulas that ``derive`` gives."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import sympy

from symdemog._algebra.array import Array, as_array, parameter
from symdemog._algebra.primitives import FORMULA_FUNCTIONS
from symdemog._claims.general import ROW, General, derivative, symbolic
from symdemog._claims.scene import ROOT, Scene
from symdemog._errors import InputError, SymdemogError
from symdemog._formula.tree import GROWTH_RATE, Formula
from symdemog._language.builder import Builder
from symdemog._language.closing import Closer
from symdemog._language.grammar import chain, inequalities, literal
from symdemog._language.roots import rewritten
from symdemog._language.symbolic import Bridge, folded
from symdemog._language.whole import UnclosedError, fixed, linear
from symdemog._model.kinds.family import view as families
from symdemog._model.protocol import parameters_of
from symdemog._verbs.derive import derive


class OfFamily(General):
    """λ is one more parameter, and its equation is among the ``zeros``."""

    def __init__(self, scene: Scene, positive: set[str]) -> None:
        assert scene.family is not None
        self.family, self.positive = scene.family, positive
        super().__init__(scene)
        given = {k: x for k, x in scene.claim.at.items() if k in self.family.names}
        if len(given) < len(scene.claim.at) or self.family.given.keys() & self.family.sequences:
            raise UnclosedError("at gives values to single entries")
        self.model = self.family.model.at(given) if given else self.family.model
        self.own = families.General(self.model)
        self._equations: dict[str, Array] = {}
        self.size = self.array(self.family.ranges[0].ends[1]) if self.is_one_range else self.size

    @property
    def is_one_range(self) -> bool:
        ranges = self.family.shape.ranges
        return len(ranges) == 1 and ranges[0].ends[:1] == (Formula("number", value=1),)

    def counted(self, scene: Scene) -> list[str]:
        return [*self.family.free, *scene.indices * self.family.lowest]

    def of_indices(self) -> list[Array]:
        indices = list(map(parameter, self.scope.indices))
        if len(self.family.ranges) != 1:
            return indices
        return [*indices, *(self.array(self.family.ranges[0].ends[1]) - k for k in indices)]

    def named(self, name: str) -> Array:
        if name in self.local or name in self.scope.definitions:
            return super().named(name)
        if name in (*self.family.free, *self.scope.indices):
            return parameter(name)
        if name in self.own.own.definitions:
            return self.own.own.definitions[name].fold(as_array, self.named, FORMULA_FUNCTIONS)
        if name in self.own.sizes:
            return as_array(self.scope.counters[name])
        if name in self.scope.symbols and self.scope.symbols[name].entries.shape:
            raise UnclosedError("a vector or a matrix of the model's size has no general form")
        is_written = name in parameters_of(self.view.model).definitions
        if is_written or self.scope.kinds.get(name) == "size" or self._is_element(name):
            raise UnclosedError(f"{name} has no general form")
        return super().named(name)

    def _is_element(self, name: str) -> bool:
        return name not in self.family.names and name.rpartition("_")[0] in self.family.sequences

    def sequence(self, name: str) -> Any:
        return sympy.Function(name, **{"positive" if name in self.positive else "real": True})

    def entry(self, base: Formula, *keys: Formula) -> Array:
        if base.kind == "name" and base.value in self.family.sequences:
            if base.value not in self.family.shape.vectors or len(keys) != 1:
                raise UnclosedError(f"{base.value} has no general form")
            index = self.array(keys[0])
            for end, way in zip(self.own.derivation().cycle.extent(base.value), (1, -1)):
                sizes = {x: self.scoped({}, alone=True).named(x.name) for x in end.free_symbols}
                self.require(way * (index - folded(end, sizes, as_array, {})))
            return symbolic(self.sequence(base.value), index)
        if base.kind in ("name", "call") and self._is_quantity(base.value):
            return self.quantity(base.value, base.parts, keys)
        return super().entry(base, *keys)

    def _is_quantity(self, name: str) -> bool:
        taken = (*self.scope.definitions, *self.local, *self.family.names, *self.scope.symbols)
        return hasattr(self.scope.vocabulary.get(name), "formula") and name not in taken

    def call(self, name: str, parts: tuple[Formula, ...]) -> Any:
        if name in self.view.parts and name not in self.scope.definitions:
            raise UnclosedError("a matrix of any size has no general form")
        return super().call(name, parts)

    def of_model(self, name: str, parts: tuple[Formula, ...]) -> Any:
        if name in ("sensitivity", "elasticity") and len(parts) == 2:
            return self.slope(name, parts)
        if not hasattr(self.scope.vocabulary[name], "formula"):
            raise UnclosedError(f"{name} has no general form")
        return self.quantity(name, parts, ())

    def quantity(self, name: str, parts: tuple[Formula, ...], keys: tuple[Formula, ...]) -> Array:
        """Its entry at ``keys``. A start is the last of those, since it may hold a symbol."""
        options = {x.value: x.parts[0] for x in parts if x.kind == "keyword"}
        if len(options) < len(parts):
            raise UnclosedError(f"the arguments of {name} need their names")
        keys += (options.pop("start"),) if "start" in options else ()
        function = partial(
            self.scope.vocabulary[name], **{k: literal(x, {}) for k, x in options.items()}
        )
        try:
            form = derive(function, self.model)
            expression, roots = form.expr, form.roots
        except SymdemogError as error:
            raise UnclosedError(str(error)) from None
        if not hasattr(form, "_booklet"):
            raise UnclosedError(f"{name} has no formula for all sizes")
        letters: dict[str, Array] = {}
        if form.labels:
            row, keys = self._row(list(form.labels[0]), keys, letters)
            expression = expression[row]
        known = (*letters, *self.family.names, *map(str, roots))
        free = [x.name for x in _symbols(expression) if x.name not in known]
        if len(free) != len(keys) or len(form.labels) > 1 or len(free) > 1:
            raise UnclosedError(f"this entry of {name} has no general form")
        letters |= dict(zip(free, map(self.array, keys)))
        unknowns = {root.name: parameter(root.name + ROOT) for root in roots}
        for root, equation in roots.items():
            if root.name != GROWTH_RATE:
                raise UnclosedError(f"{name} is a root that has no formula")
            if root.name not in self._equations:
                self._equations[root.name] = self._graph(equation, unknowns)
                self.zeros.append(self._equations[root.name])
        for text in form.conditions:
            self._take(text, letters | unknowns)
        return self._graph(expression, letters | unknowns)

    def _row(
        self, labels: list[str], keys: tuple[Formula, ...], letters: dict[str, Array]
    ) -> tuple[int, tuple[Formula, ...]]:
        """Which of the labels, such as "age[i]", the last key names; and the other keys."""
        key = keys[-1] if keys else None
        stage = key and (key.parts[0] if key.kind == "index" else key).value
        for row, label in enumerate(labels):
            name, _, letter = label.removesuffix("]").partition("[")
            if key and name == stage and (key.kind == "index") == bool(letter):
                letters |= {letter: self.array(key.parts[1])} if letter else {}
                return row, keys[:-1]
            if self.is_one_range and (not key or key.kind != "index"):
                letters[letter] = self.array(key) if key else parameter(ROW)
                return row, keys[:-1]
        raise UnclosedError("a stage is to be named, as in stable_stage[age[k]]")

    def _take(self, text: str, letters: dict[str, Array]) -> None:
        """A condition of a formula. One on whole numbers may settle a case; the rest are listed."""
        with suppress(InputError):
            build = self.scoped(letters, alone=True).array
            gaps = [
                build(x.larger) - build(x.smaller) - int(x.strict)
                for x in inequalities(*chain(text))
            ]
            limits = self.scope.limits
            whole = {"", *limits.whole, *limits.ranges}
            if all((form := linear(x)) is not None and whole.issuperset(form) for x in gaps):
                for gap in gaps:
                    self.require(gap)
                return
        self.scope.limits.notes[text] = None

    def _graph(self, expression: Any, letters: dict[str, Array]) -> Array:
        symbols = _symbols(expression)
        build = self.scoped(letters, alone=True).named
        return symbolic(
            partial(self._converted, expression, symbols), *(build(x.name) for x in symbols)
        )

    def _converted(self, expression: Any, symbols: list[Any], *values: Any) -> Any:
        def visit(x: Any, known: dict[Any, Any]) -> Any:
            if isinstance(x, sympy.Indexed):
                return self.sequence(x.base.name)(*(visit(k, known) for k in x.indices))
            if isinstance(x, sympy.Sum | sympy.Product):
                inner = known | {i: sympy.Dummy(integer=True) for i, _, _ in x.limits}
                return x.func(visit(x.function, inner), *(visit(y, inner) for y in x.limits))
            if x is sympy.nan:
                return sympy.Function("undefined", real=True)(0)
            return x.func(*(visit(y, known) for y in x.args)) if x.args else known.get(x, x)

        return visit(expression, dict(zip(symbols, values)))

    def slope(self, name: str, parts: tuple[Formula, ...]) -> Array:
        y, x = self.operands(parts)
        if (linear(x) is None and x.op != "symbolic") or fixed(x) is not None:
            raise UnclosedError("a derivative in a definition or a fixed value has no general form")
        roots = [a for k, zero in self._equations.items() for a in (parameter(k + ROOT), zero)]
        slope = symbolic(self._total, y, x, *roots)
        return slope * x / y if name == "elasticity" else slope

    def _total(self, y: Any, x: Any, root: Any = None, equation: Any = None) -> Any:
        """λ follows its equation. A size can move only where no sum is left."""
        if x.is_integer and not sympy.Tuple(y, equation or 0).has(sympy.Sum, sympy.Product):
            size = sympy.Dummy(positive=True)
            moved = (a if a is None else a.xreplace({x: size}) for a in (y, x, root, equation))
            return self._total(*moved).xreplace({size: x})
        own = self.derivative(y, x)
        if root is None:
            return own
        return own - derivative(y, root) * derivative(equation, x) / derivative(equation, root)


def _symbols(expression: Any) -> list[Any]:
    vectors = {x.base.label for x in expression.atoms(sympy.Indexed)}
    return sorted((x for x in expression.free_symbols if x.is_Symbol and x not in vectors), key=str)


def in_a_size(builder: Builder, scene: Scene, name: str, parts: tuple[Formula, ...]) -> Array:
    """The derivative in a size, at the sizes in force. Only the formula for all sizes has one."""
    general = OfFamily(scene, set())
    slope, bridge = general.slope(name, parts), Bridge(general.scope)
    (expression,) = bridge.expressions([slope], lambda node: node.op == "symbolic")
    whole = {x: builder.counters[x.name] for x in bridge.arrays if x.name in builder.counters}
    graph = bridge.array(Closer()(expression.subs(whole)))

    def here(node: Array, args: Any) -> Array | None:
        if node.op != "parameter":
            return None
        return builder.named(node.attr.removesuffix(ROOT))

    return rewritten([graph], here)[0]
