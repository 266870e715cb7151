"""The densities and links that a kernel may use, beside the elementary functions.

Each is written in plain arithmetic, with the elementary functions in ``f``, so that it serves
NumPy's arrays and the algebra's. The arguments are in the order of R's ``dnorm`` and the like.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from symdemog._errors import closest
from symdemog._formula.functions import FUNCTIONS
from symdemog._formula.parser import Parser, Token
from symdemog._formula.tree import Formula
from symdemog._formula.values import is_missing, to_formula


class Special(NamedTuple):
    """``slopes`` has the derivative in each argument as it is printed, with the value as ``y``.

    ``tails`` has the arguments of a density, and gives its mass below ``x`` and above it.
    ``bulk`` has those after ``x``, and gives about its mean and its standard deviation.
    """

    arguments: str
    value: Callable[..., Any]
    slopes: str
    bulk: Callable[..., tuple[Any, Any]] | None = None
    tails: Callable[..., tuple[Any, Any]] | None = None


def is_above(f: Any, x: Any) -> Any:
    """1 where ``x`` is above 0, and 0 elsewhere."""
    return f.nonzero(x + abs(x))


def _positive(f: Any, x: Any) -> tuple[Any, Any]:
    """Where ``x`` is above 0; and ``x`` with 1 elsewhere, so that it has a logarithm."""
    inside = is_above(f, x)
    return inside, x * inside + (1 - inside)


def _normal(f: Any, x: Any, mean: Any, sd: Any) -> Any:
    gap = x - mean
    height = f.exp(-f.log(sd) - f.log(2) / 2 - f.loggamma(0.5))  # Γ(1/2) is √π
    return f.exp(gap * gap * (-0.5 / (sd * sd))) * height


def _normal_tails(f: Any, x: Any, mean: Any, sd: Any) -> tuple[Any, Any]:
    return f.ncdf((x - mean) / sd), f.ncdf((mean - x) / sd)


def _lognormal(f: Any, x: Any, meanlog: Any, sdlog: Any) -> Any:
    inside, x = _positive(f, x)
    return _normal(f, f.log(x), meanlog, sdlog) * (inside / x)


def _lognormal_tails(f: Any, x: Any, meanlog: Any, sdlog: Any) -> tuple[Any, Any]:
    inside, x = _positive(f, x)
    below, above = _normal_tails(f, f.log(x), meanlog, sdlog)
    return inside * below, inside * above + (1 - inside)


def _within(f: Any, x: Any, shape: Any) -> Any:
    """1 above 0; and at 0 if the shape is 1, as in R. There it has no finite slope in the shape."""
    excess = (shape - 1) * (1 - 2 * is_above(f, 1 - shape))  # abs has no slope at 0
    return f.nonzero(x) ** excess * (1 - is_above(f, -x))


def _gamma(f: Any, x: Any, shape: Any, rate: Any) -> Any:
    (above, y), scale = _positive(f, x), shape * f.log(rate) - f.loggamma(shape)
    return f.exp(scale + (shape - 1) * f.log(y) - rate * (x * above)) * _within(f, x, shape)


def _exponential(f: Any, x: Any, rate: Any) -> Any:
    inside = 1 - is_above(f, -x)  # with 0, which an increment is on the whole diagonal
    return f.exp(f.log(rate) - rate * (x * inside)) * inside


def _exponential_tails(f: Any, x: Any, rate: Any) -> tuple[Any, Any]:
    y = rate * x * is_above(f, x)
    return y * f.exprel(-y, 0), f.exp(-y)


def _beta(f: Any, x: Any, a: Any, b: Any) -> Any:
    (_, y), (_, rest) = _positive(f, x), _positive(f, 1 - x)
    inside = _within(f, x, a) * _within(f, 1 - x, b)
    scale = f.loggamma(a + b) - f.loggamma(a) - f.loggamma(b)
    return f.exp(scale + (a - 1) * f.log(y) + (b - 1) * f.log(rest)) * inside


def _student(f: Any, x: Any, mean: Any, scale: Any, df: Any) -> Any:
    gap, half = (x - mean) / scale, (df + 1) / 2
    height = f.loggamma(half) - f.loggamma(df / 2) - f.loggamma(0.5) - f.log(df) / 2 - f.log(scale)
    return f.exp(height - half * f.log(1 + gap * gap / df))


def _uniform(f: Any, x: Any, low: Any, high: Any) -> Any:
    return (1 - is_above(f, low - x)) * (1 - is_above(f, x - high)) * f.exp(-f.log(high - low))


def _uniform_tails(f: Any, x: Any, low: Any, high: Any) -> tuple[Any, Any]:
    within = _greater(f, low, -_greater(f, -x, -high))
    return (within - low) / (high - low), (high - within) / (high - low)


def _greater(f: Any, a: Any, b: Any) -> Any:
    first = is_above(f, a - b)
    return first * a + (1 - first) * b


def _inverse_cloglog(f: Any, x: Any) -> Any:
    """``1 - exp(-exp(x))``, in a form whose value and slope do not cancel on that side of 0."""
    high = is_above(f, x)
    low, far = f.exp(x * (1 - high)), f.exp(-_greater(f, -x, -10))  # it is 1 beyond 10
    return high * (1 - f.exp(-far)) + (1 - high) * low * f.exprel(-low, 0)


_Z, _T = "(log(x) - meanlog)", "(df*scale^2 + (x - mean)^2)"
DENSITIES = {
    "normal": Special(
        "x, mean, sd",
        _normal,
        "-y*(x - mean)/sd^2; y*(x - mean)/sd^2; y*((x - mean)^2/sd^2 - 1)/sd",
        lambda f, mean, sd: (mean, sd),
        _normal_tails,
    ),
    "lognormal": Special(
        "x, meanlog, sdlog",
        _lognormal,
        f"-y*(1 + {_Z}/sdlog^2)/x; y*{_Z}/sdlog^2; y*({_Z}^2/sdlog^2 - 1)/sdlog",
        lambda f, meanlog, sdlog: (f.exp(meanlog), f.exp(meanlog) * sdlog),
        _lognormal_tails,
    ),
    "gamma": Special(
        "x, shape, rate",
        _gamma,
        "y*((shape - 1)/x - rate); y*(log(rate*x) - digamma(shape)); y*(shape/rate - x)",
        lambda f, shape, rate: (shape / rate, f.sqrt(shape) / rate),
    ),
    "exponential": Special(
        "x, rate",
        _exponential,
        "-y*rate; y*(1/rate - x)",
        lambda f, rate: (1 / rate, 1 / rate),
        _exponential_tails,
    ),
    "beta": Special(
        "x, a, b",
        _beta,
        "y*((a - 1)/x - (b - 1)/(1 - x)); y*(log(x) + digamma(a + b) - digamma(a));"
        "y*(log(1 - x) + digamma(a + b) - digamma(b))",
        lambda f, a, b: (a / (a + b), f.sqrt(a * b / (a + b + 1)) / (a + b)),
    ),
    "student": Special(
        "x, mean, scale, df",
        _student,
        f"-y*(df + 1)*(x - mean)/{_T}; y*(df + 1)*(x - mean)/{_T};"
        f"y*df*((x - mean)^2 - scale^2)/(scale*{_T});"
        f"y*(digamma((df + 1)/2) - digamma(df/2) - log({_T}/(df*scale^2))"
        f" + ((x - mean)^2 - scale^2)/{_T})/2",
        lambda f, mean, scale, df: (mean, scale),
    ),
    "uniform": Special(
        "x, low, high",
        _uniform,
        "0; 0; 0",
        lambda f, low, high: ((low + high) / 2, (high - low) / 12**0.5),
        _uniform_tails,
    ),
}
SPECIAL = DENSITIES | {
    "normal_cdf": Special("x", lambda f, x: f.ncdf(x), "normal(x, 0, 1)"),
    "inverse_cloglog": Special("x", _inverse_cloglog, "exp(x - exp(x))"),
    "max": Special("a, b", _greater, "step(a - b); 1 - step(a - b)"),
    "min": Special("a, b", lambda f, a, b: -_greater(f, -a, -b), "step(b - a); 1 - step(b - a)"),
    "step": Special("x", is_above, "0"),
    "digamma": Special("x", lambda f, x: f.polygamma(x, 0), ""),
}
_IN_R = {
    **{"dnorm": "normal", "dlnorm": "lognormal", "dgamma": "gamma", "dexp": "exponential"},
    **{"dbeta": "beta", "dt": "student", "dunif": "uniform", "pnorm": "normal_cdf"},
    **{"plogis": "logistic", "inv_logit": "logistic", "invlogit": "logistic", "ln": "log"},
    **{"probit": "normal_cdf", "cloglog": "inverse_cloglog", "pmax": "max", "pmin": "min"},
}


class _KernelParser(Parser):
    words = tuple(word for word in SPECIAL if word != "digamma")

    def call(self, function: Token) -> Formula:
        word = function.text
        if word in FUNCTIONS:
            return super().call(function)
        if word not in self.words:
            known = [*FUNCTIONS, *self.words]
            remedy = f" The functions are {', '.join(known)}; write * to multiply."
            if match := _IN_R.get(word) or closest(word, known):
                arguments = SPECIAL[match].arguments if match in SPECIAL else "x"
                remedy = f" Did you mean {match}({arguments})?"
            self.fail(f"unknown function {word!r}", remedy, function)
        parts = [self.sum()]
        while self.take(","):
            parts.append(self.sum())
        usage = f" Write {word}({SPECIAL[word].arguments}), in that order and without names."
        if self.next.text == "=" or len(parts) != SPECIAL[word].arguments.count(",") + 1:
            self.fail(f"wrong arguments for {word}", usage, function)
        self.expect(")")
        return Formula(word, tuple(parts))


def to_kernel_formula(value: object) -> Formula | None:
    """As ``to_formula``, with the densities and links."""
    if isinstance(value, str) and not is_missing(value):
        return _KernelParser(value).whole()
    return to_formula(value)


@cache
def to_slope_formula(text: str) -> Formula:
    parser = _KernelParser(text)
    parser.words = tuple(SPECIAL)
    return parser.whole()


def edges_of(node: Formula, varying: set[str]) -> tuple[Formula, ...]:
    """What says where ``node`` may jump, or rise too steeply for a mesh."""
    shapes = {"gamma": node.parts[1:2], "beta": node.parts[1:]}.get(node.kind)
    if shapes and all(x.kind == "number" and x.value >= 2 for x in shapes):
        return ()
    if node.kind == "gamma" and node.parts[0].kind == "multiply":  # a scale leaves 0 in place
        return tuple(x for x in node.parts[0].parts if varying.intersection(x.names))
    if node.kind in ("gamma", "beta", "exponential", "step"):
        return node.parts[:1]
    return node.parts if node.kind == "uniform" else ()


def is_special(formula: Formula) -> bool:
    return any(node.kind in SPECIAL for node in formula.walk())
