"""The admissible values of a claim's parameters, and points among them.

Admissible: every rate is positive unless it is zero throughout, no stage's survival exceeds 1, and
each parameter is within its bounds. Without bounds it is positive, unless the model shows it to be
a coefficient of either sign.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain, product

import mpmath
import numpy as np

from symdemog._algebra.array import Array, as_array, place
from symdemog._algebra.program import in_order, schedule
from symdemog._backends.closed.calculus import Valuation
from symdemog._backends.closed.derivation import NotFiniteError
from symdemog._backends.closed.evaluator import ClosedEvaluator
from symdemog._backends.closed.products import Product, Products, negative
from symdemog._backends.numeric.nominal import Nominal
from symdemog._claims.equilibria import rates_at
from symdemog._claims.scene import Point, Scene
from symdemog._errors import InputError
from symdemog._forms.printing import Printer
from symdemog._forms.sheet import Sheet
from symdemog._formula.functions import POSITIVE
from symdemog._formula.names import quoted
from symdemog._formula.parameters import Parameters
from symdemog._model.protocol import parameters_of
from symdemog._model.view import View

_MARGIN = 1e-12
_TRIES, _MOST_WHOLE, _NUDGE = 12, 120, Fraction(1, 10**7)
_SHARES = [
    Fraction(x)
    for x in ["1/2", "1/3", "2/3", "1/4", "3/4", "1/5", "2/5", "3/5", "4/5", "1/6", "1/8", "1/10"]
]
_COUNTS = [Fraction(x) for x in ["1", "2", "3", "3/2", "4", "5"]]
_EXTREME_SHARES = [
    Fraction(x) for x in ["1/1000", "1/100", "1/10", "1/2", "9/10", "99/100", "999/1000"]
]
_EXTREME_COUNTS = [Fraction(x) for x in ["2", "10", "100", "1000"]]


class Region:
    """Each element of ``positive`` is above zero at an admissible point, or zero at them all."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.names = scene, scene.free
        view, views = scene.view({}), scene.views()
        known = view.parameters.names
        steady = list(map(view.formula, scene.family.steady_rates(known) if scene.family else ()))
        self.ranges = self._ranges([*steady, *(x for each in views for x in rates_at(each, 1)[1])])
        pairs = [rates_at(each, 0) for each in views]
        views, rates = [each for each, _ in pairs], [x for _, own in pairs for x in own]
        rates += steady
        limits = []
        for name, (lower, upper) in self.ranges.items():
            x = view.named(name)
            limits += [x - lower] if lower is not None else []
            limits += [upper - x] if upper is not None else []
        for label, name, bounds in scene.replaced:
            x, ends = scene.other_view(label, view).named(name), zip((1, -1), bounds)
            rates += [sign * (x - Fraction(end)) for sign, end in ends if abs(end) != np.inf]
        limits += [view.formula(x) for symbol in scene.symbols.values() for x in symbol.positive]
        self.limits = joined(limits)
        self.positive = joined([*limits, *rates, *(x for v in views for x in self._deaths(v))])
        self._simplify(len(limits), view)

    def _ranges(self, rates: list[Array]) -> dict[str, tuple]:
        def outside_links(node: Array) -> tuple[Array, ...]:
            if node.op == "function" and node.attr[0] in POSITIVE:
                return ()
            return node.args[:1] if node.op == "power" else node.args

        scene = self.scene
        plain = {node.attr for node in in_order(rates, outside_links) if node.op == "parameter"}
        plain.update(*(view.root.rate_names() for view in scene.views()))
        ranges: dict[str, tuple] = {}
        for name in self.names:
            declared = [parameters_of(m).bounds(name) for m in scene.models.values()]
            ends = [[x for x in side if abs(x) != np.inf] for side in zip(*declared)]
            if name in scene.free_symbols:
                ranges[name] = (None, None)
            elif any(ends):
                lower, upper = ([Fraction(x) for x in side] for side in ends)
                ranges[name] = (max(lower, default=None), min(upper, default=None))
            else:
                is_rate = name in plain and scene.parameters.numbers.get(name, 1) >= 0
                ranges[name] = (Fraction(0) if is_rate else None, None)
        return ranges

    def _deaths(self, view: View) -> list[Array]:
        """One minus survival, except where the model's own values already make that negative."""
        view = view.root
        try:
            survival = view.matrix("survival") if "switching" in view.parts else view.survivors()
        except InputError:
            return []
        program = schedule([deaths := 1 - survival])
        own = Nominal(program, self.scene.parameters).value(program.outputs[0])
        return [deaths if own is None else deaths * (own > -_MARGIN)]

    def _simplify(self, limits: int, view: View) -> None:
        """Strip each constraint of the factors whose sign the earlier ones settle."""
        program = schedule([self.positive], readable=True)
        evaluator = ClosedEvaluator(program, parameters_of(view.model), None)
        cells, derivation = evaluator.run(program)[0], evaluator.derivation
        self.products = products = derivation.products
        products.work = -(10**12)
        found = []
        for k, cell in enumerate(cells):
            with suppress(NotFiniteError):
                found.append((k > limits, derivation.tidy(derivation.value(cell))))
        signs = {
            n: 1
            for n, factor in enumerate(products.factors)
            if factor.kind == "function" and factor.name in POSITIVE
        }
        self.constraints: dict[Product, bool] = {}
        for of_model, x in sorted(found, key=lambda pair: (pair[0], len(pair[1].powers))):
            sign = 1 if x.coefficient > 0 else -1
            for number, times in x.powers:
                sign *= signs.get(number, 1) ** abs(times)
            rest = tuple((n, 1 if e % 2 else 2) for n, e in x.powers if n not in signs)
            if len(rest) == 1 and rest[0][1] == 1:
                signs[rest[0][0]] = sign
            if rest:
                self.constraints.setdefault(Product(sign, rest), of_model)
        self._touching = {
            name: [x for x in self.constraints if products.symbols(x) >> number & 1]
            for name, number in derivation.symbols.items()
        }

    def conditions(self) -> list[str]:
        """What the models admit, as inequalities. Those that change with a size are left out."""
        products, hidden = self.products, self.scene.entries
        show = Printer(Sheet(products, (), (), "", self.scene.parameters))
        groups: dict[tuple, dict[str, None]] = {}
        for name in self.names:
            if name not in self.scene.free_symbols:
                text = f"{quoted(name.rpartition('_')[0])}[i]" if name in hidden else quoted(name)
                groups.setdefault(self.ranges[name], {})[text] = None
        texts = []
        for (lower, upper), names in groups.items():
            listed = ", ".join(names)
            if lower is None:
                texts.append(listed + (" real" if upper is None else f" < {show.number(upper)}"))
            elif upper is None:
                texts.append(f"{listed} > {show.number(lower)}")
            else:
                texts.append(f"{show.number(lower)} < {listed} < {show.number(upper)}")
        if not self.scene.varies_with_size:
            own = [x for x, of_model in self.constraints.items() if of_model]
            texts += inequalities(products, own, self.scene.parameters)
        return texts + ["every rate is positive, and survival is below 1"] * bool(self.scene.sizes)

    def points(self, style: str) -> Iterator[Point | None]:
        """A walk that redraws one value at a time; None while it is outside the region.

        "small" takes simple fractions, "general" ones with no pattern, "near" stays by the model's
        values, "extreme" goes near the edges and "remote" nearer. "even" repeats a few values,
        to meet the cases of equality. The seed is fixed.
        """
        draws, numbers = random.Random(style), self.scene.parameters.numbers
        point = {name: Fraction(numbers.get(name, Fraction(1, 20))) for name in self.names}
        while True:
            for name in draws.sample(self.names, len(self.names)):
                worst = self._violation(point, self._touching[name])
                for attempt in range(_TRIES):
                    trial = {**point, name: self._draw(name, style, draws, attempt)}
                    if self._violation(trial, self._touching[name]) <= worst:
                        point = trial
                        break
            yield None if self._violation(point, list(self.constraints)) else point

    def landmarks(self, start: Point, is_near: bool) -> Iterator[Point]:
        """``start`` with one value at a number that the claim names, or else near to one."""
        typed = (x.value for x in self.scene.claim.nodes if x.kind == "number")
        marks = list(dict.fromkeys([*map(Fraction, (0, 1)), *typed]))
        if is_near:
            nearby = (
                (x * (1 + _NUDGE), x * (1 - _NUDGE), x + 1, x - 1, x * 2, x / 2) for x in marks
            )
            marks = [*chain(*zip(*nearby)), Fraction(_MOST_WHOLE)]
        for mark, name in product(dict.fromkeys([*marks, *(-x for x in marks)]), self.names):
            is_whole = name in self.scene.limits.whole
            if not is_whole or (mark.denominator == 1 and 0 <= mark <= _MOST_WHOLE):
                yield from self._moved(start, name, [mark])

    def neighbours(self, point: Point, draws: random.Random) -> Iterator[Point]:
        """``point`` with one value redrawn, or nudged. Whole numbers stay."""
        if names := [name for name in self.names if name not in self.scene.limits.whole]:
            name, step = draws.choice(names), draws.uniform(-1, 1) / 10 ** draws.randint(0, 5)
            value = self._draw(name, draws.choice(("general", "extreme")), draws, 0)
            value = draws.choice((value, Fraction(f"{point[name] * (1 + step):.9g}")))
            yield from self._moved(point, name, [value])

    def simpler(self, point: Point, name: str) -> Iterator[Point]:
        """``point`` with one value as a simpler fraction nearby, where that is admissible."""
        values = (point[name].limit_denominator(most) for most in (1, 2, 4, 10, 100))
        return self._moved(point, name, [x for x in dict.fromkeys(values) if x])

    def _moved(self, point: Point, name: str, values: list[Fraction]) -> Iterator[Point]:
        trials = ({**point, name: x} for x in values if x != point[name])
        return (x for x in trials if not self._violation(x, self._touching[name]))

    def _draw(self, name: str, style: str, draws: random.Random, attempt: int) -> Fraction:
        (lower, upper), own = self.ranges[name], self.scene.parameters.numbers.get(name)
        if name in self.scene.limits.whole:
            most = {"small": 4, "even": 2, "extreme": 40}.get(style, 12)
            least = 1 if name in self.scene.limits.counted else 0
            return Fraction(draws.randint(least, most) + max(math.floor(lower or 0), 0))
        if any(ends := self.scene.assumed_ends(name)):
            lows, highs = [lower, self.scene.above(name)], [upper, *ends[1]]
            highs += [Fraction(1)] * self.scene.is_probability(name)
            lower = max((x for x in lows if x is not None), default=None)
            upper = min((x for x in highs if x is not None), default=None)
        if own and (style == "near" or attempt >= _TRIES - 2):
            return Fraction(own) * Fraction(draws.randint(9500, 10500), 10007)
        if style == "even":
            share, count = Fraction(1, 2), Fraction(draws.choice((1, 1, 1, 2, 0, 0.5, 0.5)))
        elif style == "small":
            share = draws.choice(_SHARES[: 5 + attempt])
            count = draws.choice(_COUNTS) if own and not -1 <= own <= 1 else share
        elif style == "extreme":
            share = draws.choice(_EXTREME_SHARES)
            count = draws.choice(_EXTREME_SHARES + _EXTREME_COUNTS)
        elif style == "remote":
            tiny = Fraction(1, 10 ** draws.choice((6, 9)))
            share, count = draws.choice((tiny, 1 - tiny)), draws.choice((tiny, 1 - tiny, 1 / tiny))
        else:
            share = Fraction(draws.randint(1, 996), 997) / (1 + attempt // 2)
            count = share * draws.choice((1, 1, 4))
        if lower is not None:
            return lower + (count if upper is None else share * (upper - lower))
        return count * draws.choice((1, 1, -1)) if upper is None else upper - count

    def _violation(self, point: Point, constraints: list[Product]) -> float:
        factors = self.products.factors
        at = Valuation(self.products, mpmath.fp, lambda n: float(point[factors[n].name]))
        try:
            values = [float(at(x)) for x in constraints]
        except (ArithmeticError, ValueError, TypeError):
            return np.inf
        return sum(1 - max(x, -1e300) if x == x else np.inf for x in values if not x > _MARGIN)


def inequalities(products: Products, positive: list[Product], parameters: Parameters) -> list[str]:
    """That each is above 0, as it would be written."""
    show, texts = Printer(Sheet(products, (), (), "", parameters)), []
    below: dict[str, list[str]] = {}
    for x in positive:
        factor = products.factors[x.powers[0][0]]
        if len(x.powers) > 1 or x.powers[0][1] != 1 or factor.kind != "sum":
            texts.append(f"{show(x)} > 0")
            continue
        terms = [term if x.coefficient > 0 else negative(term) for term in factor.args]
        smaller = " + ".join(show(negative(t)) for t in terms if t.coefficient < 0)
        larger = " + ".join(show(t) for t in terms if t.coefficient > 0)
        if smaller:
            below.setdefault(larger or "0", []).append(smaller)
        else:
            texts.append(f"{larger} > 0")
    return texts + [f"{', '.join(smaller)} < {larger}" for larger, smaller in below.items()]


def joined(arrays: list[Array]) -> Array:
    """All their elements in one vector, after a 1, so that it is never empty."""
    arrays = [as_array(1), *arrays]
    starts = np.cumsum([0, *(x.size for x in arrays)]).tolist()
    pieces = (
        (start + np.arange(x.size).reshape(x.shape) if x.shape else start, x)
        for start, x in zip(starts, arrays)
    )
    return place((starts[-1],), pieces)
