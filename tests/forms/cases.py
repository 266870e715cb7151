"""Forms with draws, and what the numeric engine gives for each draw."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

import symdemog as sd
from benchmarks.models import lefkovitch

AWKWARD = ["if", "end", "double", "np", "NAN", "exp", "a b", "a_b", "β", "beta", "_x", "p(0,1)"]
AWKWARD += ["lambda_", "c", "result", "*/ 50% & \\", "c_1", "growth_rate", "TRUE", "$x^{2}$"]
# The words of C++, and those that the exported functions use themselves.
AWKWARD += ["class", "A", "n", "draws", "holds", "is_above", "others", "eval", "cell", "it's"]
ODD = sd.Model(
    [
        [" + ".join(f"`{name}`" for name in AWKWARD[:7]), "logistic(`β`)/3", "`if`^`end`"],
        ["*".join(f"`{name}`" for name in AWKWARD[7:]), 0, "exp(-`np`)^2"],
        [0, "sqrt(`c`) + log(1 + `c`)", "1/2"],
    ],
    stages=['"; stop()', "50% & up_\\", "<b>$\n*/ ü'🌱"],
    parameters={name: 0.9 + k / 100 for k, name in enumerate(AWKWARD)},
)
BIRDS, TREE = sd.example("recruitment"), lefkovitch(15, s=0.999, g=0.0001)
PATCHES = sd.Model(
    survival=[["s*(1 - m)", "s*m"], ["s*m", "s*(1 - m)"]],
    fertility=[["f", 0], [0, "g"]],
    parameters={"s": 0.5, "m": 0.3, "f": 2, "g": 3},
)
PALM = sd.example("astrocaryum-high")
PERIODIC = sd.Model(
    [[0, 0, "f"], ["a", 0, 0], [0, "b", 0]], parameters={"a": 0.5, "b": 0.4, "f": 9}
)
REDUCIBLE = sd.Model(
    [["a", 0, 0, 0], ["b", 0, "f", 0], [0, "c", "s", 0], [0, 0, "b", "a"]],
    parameters={"a": 0.5, "b": 0.1, "c": 0.3, "s": 0.7, "f": 2},
)
WEB = sd.Model([[0, "a", 0], ["b", "c", "d"], [0, "e", 0]], parameters=dict.fromkeys("abcde", 1))
ROOTED = sd.Model([["sqrt(x)", "log(y)"], [1, 0]], parameters={"x": 2, "y": 2})

BERNOULLI = partial(sd.lifetime_offspring_variance, births="bernoulli")


class Case(NamedTuple):
    form: sd.Form
    draws: dict
    right: np.ndarray


def case(quantity, model, wrt=None, spoiled=None, also=None):
    """Three draws. The second has the values ``spoiled``, at which the form fails, or ``also``."""
    random = np.random.default_rng(0)
    draws = {name: x * random.uniform(0.999, 1, 3) for name, x in model.parameters.items()}
    for name, x in (spoiled or also or {}).items():
        draws[name][1] = x
    number = quantity if wrt is None else partial(sd.sensitivity, quantity, wrt=wrt)
    rows = [{name: x[k] for name, x in draws.items()} for k in (0, 0 if spoiled else 1, 2)]
    right = np.array([number(model.at(row)) for row in rows])
    if spoiled:
        right[1] = np.nan
    return Case(sd.derive(quantity, model, wrt), draws, right)


def in_names(whole):
    """As for a model whose explicit form is too large."""
    assert whole.form._printed.meanings
    return whole._replace(form=sd.Form(whole.form._printed))


def every_rate(model):
    """A model whose entries are its parameters."""
    numbers = sd.evaluate(lambda m: m.projection, model).to_numpy()
    names = [[f"a_{i}_{j}" if x else 0 for j, x in enumerate(row)] for i, row in enumerate(numbers)]
    values = {f"a_{i}_{j}": numbers[i, j] for i, j in np.argwhere(numbers)}
    return sd.Model(names, parameters=values)


BUILDERS = {
    "odd names": lambda: case(sd.growth_rate, ODD),
    "odd slopes": lambda: case(sd.growth_rate, ODD, ["β", "a b"]),
    "odd stages": lambda: case(sd.stable_stage, ODD),
    "slow tree": lambda: case(sd.growth_rate, TREE, "s_3"),
    "slow tree in names": lambda: in_names(case(sd.growth_rate, TREE, list(TREE.parameters))),
    "palm": lambda: case(sd.stable_stage, every_rate(PALM)),
    "periodic": lambda: case(sd.stable_stage, PERIODIC),
    "reducible": lambda: case(sd.growth_rate, REDUCIBLE, "f", spoiled={"a": 1.5}),
    "no loop left": lambda: case(sd.growth_rate, WEB, also=dict.fromkeys("bcd", 0)),
    "newborns cut off": lambda: case(sd.growth_rate, BIRDS, also={"B_2": 0}),
    "cut off in names": lambda: in_names(case(sd.growth_rate, BIRDS, "S_o", spoiled={"B_2": 0})),
    "table": lambda: case(sd.stable_stage, BIRDS, ["S_o", "a_1"]),
    "unused rates": lambda: case(sd.fundamental_matrix, BIRDS, spoiled={"S_a": 1.2}),
    "0 log 0": lambda: case(sd.population_entropy, BIRDS, also={"a_2": 1}),
    "negative rate": lambda: case(sd.growth_rate, BIRDS, spoiled={"a_1": 1.5}),
    "missing draw": lambda: case(sd.stable_stage, BIRDS, spoiled={"S_a": np.nan}),
    "not real": lambda: case(sd.growth_rate, ROOTED, "y", spoiled={"x": -1}),
    # No one dies, which rounding must not hide; and R0's own matrix then divides by zero.
    "no deaths": lambda: case(sd.net_reproductive_rate, PATCHES, spoiled={"s": 1, "m": 0.3}),
    "too many births": lambda: case(BERNOULLI, BIRDS, spoiled={"B_2": 20}),
    # With b = 0 the first stage leads nowhere, and each share is 0/0.
    "rounding": lambda: case(
        sd.stable_stage, WEB, spoiled={"a": 2.3, "b": 0, "c": 0.49, "d": 1, "e": 0.07}
    ),
}


@cache
def built(name):
    return BUILDERS[name]()


LARGE = lefkovitch(100, s=0.999, g=0.001)


@cache
def hundred_stages():
    """The sensitivities of λ to survival and fertility: their form, and their values."""
    names = [name for name in LARGE.parameters if not name.startswith("g")]
    right = sd.sensitivity(sd.growth_rate, LARGE, names).to_numpy()
    return sd.derive(sd.growth_rate, LARGE, names), right
