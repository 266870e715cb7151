"""The dominant eigenvalue through its Euler-Lotka equation, with named eigenvectors."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np

from symdemog._algebra.graph import Graph
from symdemog._backends.closed.derivation import NOTHING, Bound, ImplicitRoot
from symdemog._backends.closed.eigen import Eigen, block_of
from symdemog._backends.closed.marks import PRIME, ratio
from symdemog._backends.closed.products import ONE, ZERO, Product, single
from symdemog._backends.short.elimination import Elimination, Solution
from symdemog._backends.short.life_cycle import LifeCycle
from symdemog._backends.short.names import Family, Identity, Name, Naming
from symdemog._formula.tree import GROWTH_RATE

GENERATION_TIME = Family(("T", "T_g", "T_G"), 2.5)
REPRODUCTIVE_RATE = Family(("R_0", "R0", "R_net"), 1.5)


class NamedEigen(Eigen):
    """Both eigenvectors are 1 in the ``pivot``, which is the newborn stage if there is just one.

    The other stages follow by elimination. What is left is the pivot's own row: ``φ(λ) = 1``.
    """

    derivation: Naming
    # The generation time, once it has been named.
    time: Product | None = None

    def __init__(self, cycle: LifeCycle, is_own: bool, *args: Any) -> None:
        super().__init__(*args)
        self.cycle, self.is_own = cycle, is_own
        self.vector = cache(self._vector)
        self.total = cache(self._total)
        self._symbol = self.products.factors[self.number].name.replace(GROWTH_RATE, "λ")

    def _entry(self, i: int, j: int) -> Product:
        return self.derivation.value(self.matrix[i, j])

    @cached_property
    def pivot(self) -> int:
        usual = super().pivot
        tied = self.nominal.tied if self.nominal is not None else []
        group = tied[0] if len(tied) == 1 else self.stages
        births = self.cycle.offspring if self.is_own else None
        born = [] if births is None else [k for k in group if (births[k, group] != 0).any()]
        return born[0] if born else usual

    @cached_property
    def generations(self) -> tuple[Product, str] | None:
        """The pivot's stasis and the meaning of T, if all else that enters the pivot is born."""
        k, cycle, group = self.pivot, self.cycle, self.stages
        others = [j for j in group if j != k]
        if not self.is_own or self.about.is_one or not others:
            return None
        if cycle.survival is None or cycle.offspring is None:
            rest = self.matrix[np.ix_(others, others)] != 0
            is_by_age = rest.diagonal().sum() < 2 or self.matrix[k, k] == 0
            if len(Graph(rest).groups()) < len(others) or not is_by_age:
                return None
            return ZERO, f"generation time, if all that enter {cycle.stages.words[k]} are births"
        if (cycle.offspring[np.ix_(others, group)] != 0).any():
            return None
        if (cycle.survival[k, others] != 0).any():
            return None
        return self.derivation.value(cycle.survival[k, k]), "generation time"

    @cached_property
    def value(self) -> Product:
        naming = self.derivation
        if self.group is None or len(self.group) <= (1 if self.is_own else 3):
            value = super().value
            if (name := naming.name_of(value)) and name.as_sum and self._symbol == "R_0":
                name.family, name.meaning = REPRODUCTIVE_RATE, "net reproductive rate"
                name.index = name.detail = ""
                naming.identities.append(Identity(value, name.definition))
            return value
        value = ONE if self.about.is_one else self.z
        for other in self.looped:
            if other != self.group:
                naming.bounds[Bound(block_of(naming, self.matrix, other), value)] = None
        if not self.about.is_one:
            self.__dict__["value"] = value  # the equation is written in it
            block = block_of(naming, self.matrix, self.stages)
            naming.roots[self.number] = ImplicitRoot(self.equation, block, level=1)
            naming.identities.append(Identity(ONE, self.equation))
            if self.generations:
                self.cycle.stable = lambda k: self.products.divide(
                    self.component(k, False), self.waiting
                )
        return value

    @cached_property
    def _rest(self) -> Elimination:
        rest = self.matrix.copy()
        rest[self.pivot, :] = rest[:, self.pivot] = 0
        return Elimination(self.derivation, self.value, rest, self.cycle.stages_of(rest), False)

    def _vector(self, left: bool) -> Solution:
        naming, p, k = self.derivation, self.products, self.pivot
        words, indices = self._rest.stages
        line = self.matrix[k] if left else self.matrix[:, k]
        b = [ZERO if j == k else naming.value(x) for j, x in enumerate(line)]
        family = Family(("v", "V", "nu") if left else ("w", "u", "omega"))
        if self.is_own:
            what = "reproductive value of" if left else "stable number in"
        else:
            what = f"{'left' if left else 'right'} eigenvector for {self._symbol}, in"
        is_by_age = not left and self.generations and not self.generations[0].coefficient
        rungs = self.cycle.ladder(self.matrix, k) if is_by_age else {}

        def namer(j: int, definition: Product) -> Product:
            if j in rungs:
                steps, survivorship = rungs[j]
                stays = p.subtract(self.value, self._entry(j, j))
                waiting = p.multiply(p.power(self.value, steps - 1), stays)
                definition = p.divide(survivorship, waiting)
            meaning = f"{what} {words[j]}, relative to {words[k]}"
            return naming.define(Name(family, meaning, definition, indices[j]))

        return Solution(self._rest, b, left, namer)

    def component(self, stage: int, left: bool) -> Product:
        self.require_unique()
        self.value  # noqa: B018  (its equation needs the vector, which must not be made twice)
        return ONE if stage == self.pivot else self.vector(left)[stage]

    def _total(self, left: bool) -> Product:
        naming = self.derivation
        terms = [self.component(k, left) for k in range(len(self.matrix))]
        if self.is_own:
            self.overlap  # noqa: B018  (so that a formula may be shortened by it)
        family = Family(("V", "V_sum") if left else ("W", "W_sum"))
        meaning = f"the sum of the {'reproductive values' if left else 'stable numbers'}"
        meaning = meaning if self.is_own else "the sum of that eigenvector"
        result = naming.define(Name(family, meaning, total := naming.total(terms)))
        naming.identities += [Identity(result, total)] * self.is_own
        return result

    @cached_property
    def waiting(self) -> Product:
        """``λ`` less the newborns' own stasis."""
        return self.products.subtract(self.value, self.generations[0] if self.generations else ZERO)

    @cached_property
    def births(self) -> list[Product]:
        """The terms of φ: the share of the pivot's inflow that comes from each stage."""
        p, k = self.products, self.pivot
        stasis = self.generations[0] if self.generations else ZERO
        terms = [
            p.multiply(self._entry(k, j), self.vector(False)[j])
            if j != k
            else self.derivation.tidy(p.subtract(self._entry(k, k), stasis))
            for j in self.stages
            if j == k or self.matrix[k, j] != 0
        ]
        return [p.divide(term, self.waiting) for term in terms if term.coefficient]

    @cached_property
    def equation(self) -> Product:
        p = self.products
        if self.waiting == self.value:
            return p.as_written(self.births)
        inflow = p.as_written([p.multiply(term, self.waiting) for term in self.births])
        return p.divide(inflow, self.waiting)

    @cached_property
    def overlap(self) -> Product:
        """``⟨v, w⟩``. With one kind of newborn it is the generation time, but for their stasis."""
        naming, p = self.derivation, self.products
        terms = [p.multiply(self.component(k, True), self.component(k, False)) for k in self.stages]
        total = p.as_written(terms)
        result = total
        if self.generations is None or self.waiting != self.value:
            meaning = "the sum of stable number times reproductive value"
            family = Family(("⟨v, w⟩" if self.is_own else "K",), 2.5)
            if not self.is_own:
                meaning = f"the product of the two eigenvectors for {self._symbol}"
            name = Name(family, meaning, total, as_sum=lambda: total)
            result = naming.define(name)
        if self.generations is not None:
            scale = p.divide(self.value, self.waiting)
            in_stages = p.multiply(scale, result)
            time = naming.define(Name(GENERATION_TIME, self.generations[1], in_stages))
            naming.names[time.powers[0][0]].as_sum = lambda: self._ages() or in_stages
            self.time = time
            naming.recognisers.append(self._in_ages(time, scale, total))
            if result == total:
                result = time
            else:
                naming.in_results[result.powers[0][0]] = p.divide(time, scale)
                naming.identities.append(Identity(time, in_stages))
                naming.identities.append(Identity(result, p.divide(time, scale)))
        naming.identities.append(Identity(result, total))
        return result

    def gradient(self, i: int, j: int) -> Product:
        p = self.products
        return p.divide(p.multiply(self.component(i, True), self.component(j, False)), self.overlap)

    def _ages(self) -> Product | None:
        """T as the mean age of parents, where each one's age can be told in a few words."""
        p = self.products
        if (age := self._age(self.equation)) is not None:
            return age
        terms = []
        for share in self.births:
            if (age := self._age(share)) is None or p.size(age) > 8:
                return None
            self.derivation.kept.update(number for number, _ in age.powers)
            terms.append(p.multiply(age, share))
        return p.as_written(terms)

    def _age(self, share: Product) -> Product | None:
        """``-λ d log(share)/dλ``: a step for each stage, and ``s/(λ - s)`` for staying there."""
        naming, p = self.derivation, self.products
        steps, stays = 0, []
        for number, exponent in naming.opened(share).powers:
            if not p.factors[number].symbols >> self.number & 1:
                continue
            if exponent > 0 or p.factors[number].size > 30:
                return None
            stasis = naming.tidy(p.subtract(self.z, single(number)))
            if p.symbols(stasis) >> self.number & 1:
                return None
            steps -= exponent
            stays.append(p.multiply(Product(-exponent, ((number, -1),)), stasis))
        return p.as_written([Product(steps), *stays])

    def _in_ages(self, time: Product, scale: Product, total: Product) -> Any:
        """Knows ``(T - k)/T``: the elasticity to a rate that acts at all ages but k of them."""
        naming, p = self.derivation, self.products
        births = naming.mark(self.equation)
        ages = naming.mark(scale) * (naming.mark(total) - 1 + births)
        rates = [single(n) for n in naming.symbols.values()]
        rates += [single(n) for n, name in naming.names.items() if name.family.are_given]
        scales = {naming.mark(x): x for x in [ONE, *(p.divide(self.z, x) for x in rates)]}

        def recognise(x: Product) -> Iterator[Product]:
            if any((n, -1) in x.powers for n in (time.powers[0][0], *dict(self.overlap.powers))):
                mark = naming.mark(p.multiply(x, time))
                for k in (1, 2, 3):
                    rest = (ages - k * births) % PRIME
                    if rest and (found := scales.get(ratio(mark, rest))):
                        yield p.multiply(found, p.divide(p.as_written([time, Product(-k)]), time))

        return recognise

    def guard(self) -> list[Bound]:
        if self.number not in self.derivation.roots or "_rest" not in self.__dict__:
            return []
        return [Bound(NOTHING, divisor) for divisor in dict.fromkeys(self._rest.divisors)]
