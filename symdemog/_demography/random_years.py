"""Growth and risk in random environments."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symdemog._algebra.array import Array, ones, stack
from symdemog._algebra.derivatives import Pullback
from symdemog._algebra.primitives import Estimator, exp, labelled, log, require, values_only
from symdemog._algebra.program import in_order, schedule
from symdemog._arguments import whole_number
from symdemog._backends.stochastic import growth, long_run, pairs, plain
from symdemog._backends.stochastic import paths as by_paths
from symdemog._demography.age_axis import MOST_ROWS, age_index
from symdemog._demography.density import known_names
from symdemog._demography.projection import numbers_by_stage
from symdemog._errors import InputError, located, unknown
from symdemog._model.base import PARTS
from symdemog._model.builders.leslie import is_list
from symdemog._model.changes import read_amount
from symdemog._model.kinds.changing.stochastic import StochasticView, mean_matrices, stochastic
from symdemog._model.kinds.derived import Matrices, transformation
from symdemog._model.quantity import quantity
from symdemog._model.view import View

_MOST_PROJECTED = 10**6


def _estimator(
    name: str, value: Any, check: Any, goal: float, options: Any, rule: Any = values_only
) -> Estimator:
    return Estimator(name, value, rule, check=check, goal=goal, options=tuple(options.items()))


def _slopes(node: Array, g: Array, index: int) -> Array:
    """Those in the chances take as long again, so they are found only if the chances can move."""
    matrices, chain = node.args
    moves = any(x.op == "probe" for x in in_order([chain], lambda x: x.args))
    options = dict(node.attr.options, of_chances=moves)
    name = "a sensitivity of log λs"
    estimator = _estimator(name, long_run.slopes, plain.slopes, pairs.SILENT, options)
    both = estimator(matrices, chain, shape=(matrices.size + chain.size,))
    own = both[matrices.size :] if index else both[: matrices.size]
    return g * own.reshape(*node.args[index].shape)


def _options(seed: Any, effort: Any) -> dict[str, Any]:
    if not (isinstance(effort, numbers.Real) and 0 < float(effort) < math.inf):
        raise InputError(f"effort must be a number above 0, such as 100, not {effort!r}.")
    return {"seed": whole_number(seed, "seed"), "effort": float(effort)}


def _log_rate(matrices: Array, chain: Array, seed: Any, effort: Any) -> Array:
    options = _options(seed, effort)
    found = _estimator("log λs", long_run.log_rate, plain.log_rate, growth.GOAL, options, _slopes)
    return found(matrices, chain, shape=())


@quantity
def log_stochastic_growth_rate(model: View, *, seed: int = 0, effort: float = 1) -> Array:
    """The long-run growth rate ``log λs = lim log N(t) / t`` of a ``StochasticModel``.

    It is right to 1e-10 and its sensitivities to 1e-7, unless a warning gives a greater error.
    That happens with much noise or many stages, where a simulation takes over: ``seed`` chooses
    its random numbers, and ``effort`` multiplies its length. It is minus infinity if some run of
    environments leaves no one. Tuljapurkar (1990).

    >>> round(sd.log_stochastic_growth_rate(sd.example("hudsonia")), 10)
    -0.0366258531
    """
    years = stochastic(model, "Use intrinsic_rate.")
    if years.size == 1 and _options(seed, effort):  # a geometric mean, which has a closed form
        return years.shares @ log(years.stacked().reshape(len(years.members)))
    return _log_rate(years.stacked(), years.chain, seed, effort)


@quantity
def stochastic_growth_rate(model: View, *, seed: int = 0, effort: float = 1) -> Array:
    """The factor λs by which almost every population grows in each step, in the long run.

    The exponential of ``log_stochastic_growth_rate``: a geometric mean of the yearly growth.

    >>> round(sd.stochastic_growth_rate(sd.example("hudsonia")), 8)
    0.96403676
    """
    return exp(log_stochastic_growth_rate(stochastic(model), seed=seed, effort=effort))


@quantity
def stochastic_elasticity(
    model: View,
    to: str = "total",
    wrt: str | Sequence[str] = "projection",
    *,
    seed: int = 0,
    effort: float = 1,
) -> Array:
    """The elasticity of λs to the "mean" of each entry, to its "sd", or to both: the "total".

    With "mean", an entry gains the same share of its mean in every environment; with "sd", a share
    of its distance from that mean. The totals sum to 1, and the elasticity to a variance is half
    that to the "sd". ``wrt`` is a matrix, such as "survival", or a parameter or a list of them.
    Tuljapurkar, Horvitz and Pascarella (2003).

    >>> round(float(sd.stochastic_elasticity(sd.example("hudsonia"), to="sd").iloc[5, 5]), 7)
    -0.0046513
    """
    years = stochastic(model, "Use elasticity.")
    shares = years.shares
    if to not in ("mean", "sd", "total"):
        with located("to"):
            raise unknown("choice", to, ("mean", "sd", "total"))
    is_matrix = isinstance(wrt, str) and wrt in PARTS
    names = [] if is_matrix else _parameters(years, wrt)
    matrices, probes, values = [], [], []
    for environment in years.members:
        view = years.view(environment)
        if is_matrix:
            probed, change = view.probing_part(str(wrt))
            probes.append([change])
            values.append(years.block(environment, str(wrt)).reshape(years.size**2))
        else:
            probed, changes = view.probing(names)
            probes.append(changes)
            values.append(stack(list(map(view.named, names))))
        matrices.append(years.block(environment, "projection", probed))
    rate = _log_rate(stack(matrices), years.chain, seed, effort)
    found = iter(Pullback([rate], [x for own in probes for x in own])([(rate, ones(()))]))
    slopes = stack(
        [
            next(found).reshape(years.size**2)[member.cells.ravel()]
            if is_matrix
            else stack([next(found) for _ in names])
            for member in years.members.values()
        ]
    )
    table = stack(values)
    mean = shares @ table
    result = (slopes * {"mean": mean, "sd": table - mean, "total": table}[to]).sum(0)
    if is_matrix:
        return years.by_stage(result.reshape(years.size, years.size))
    return result[0] if isinstance(wrt, str) else labelled(result, names)


def _parameters(years: StochasticView, wrt: Any) -> list[str]:
    names = known_names(years, wrt if is_list(wrt) else [wrt], "wrt", PARTS)
    of_chances = set(schedule([years.chain]).parameters)
    for name in names:
        if of_chances.intersection(schedule([years.named(name)]).parameters):
            raise InputError(f"wrt: {name} sets the chances, and has no spread. Use elasticity.")
    return names


@quantity
def log_growth_variance(model: View, *, seed: int = 0, effort: float = 1) -> Array:
    """The rate σ² at which the variance of log population size grows, in the long run.

    ``log N(t)`` tends to a normal distribution with the mean ``t log λs`` and the variance
    ``t σ²``. It allows for the correlation between years that the stages cause. Right to 1e-7
    unless a warning says otherwise. Values only. Tuljapurkar (1990).

    >>> round(sd.log_growth_variance(sd.example("hudsonia")), 8)
    0.00417556
    """
    years, name = stochastic(model, "In a constant environment it is 0."), "the variance of growth"
    options = _options(seed, effort)
    estimator = _estimator(name, long_run.log_variance, plain.log_variance, pairs.SILENT, options)
    return estimator(years.stacked(), years.chain, shape=())


@transformation
def mean_model(model: View) -> Matrices:
    """The ordinary model whose matrices are the long-run means of those of a ``StochasticModel``.

    It keeps the parameters. With independent environments, the mean population grows at its λ,
    which is above λs.

    >>> round(sd.growth_rate(sd.mean_model(sd.example("hudsonia"))), 8)
    0.96598189
    """
    return mean_matrices(model)


def _start(years: StochasticView, population: Any, stages: Any) -> list[Array]:
    """The matrices, the chances, the first population, and what each stage adds to the total."""
    if stages is None:
        stages = years.stages
    if not hasattr(stages, "items"):
        listed = list(stages) if np.iterable(stages) and not isinstance(stages, str) else [stages]
        are_names = len({*map(str, listed)} & {*years.stages}) == len(listed)
        are_weights = len(listed) == years.size and not any(isinstance(x, str) for x in listed)
        stages = listed if are_weights and not are_names else dict.fromkeys(listed, 1)
    counted = numbers_by_stage(years, stages, "stages")
    return [years.stacked(), years.chain, numbers_by_stage(years, population), counted]


@quantity
def quasi_extinction_probability(
    model: View,
    population: Any,
    threshold: float,
    steps: int,
    *,
    stages: Sequence[str] | Mapping[str, float] | None = None,
    paths: int = 100_000,
    seed: int = 0,
) -> Array:
    """The chance that the total has been below ``threshold``, by each time from 0 to ``steps``.

    ``population`` is as in ``project``, and nothing is rounded. ``stages`` lists those that count
    towards the total, or their weights. It is exact as far as about a million sequences of
    environments reach. Later times come from ``paths`` simulated ones, and a warning gives their
    standard error. The first environment is drawn from the long-run mix. Values only.

    >>> years = sd.StochasticModel([[[2]], [[0.5]]])
    >>> sd.quasi_extinction_probability(years, [100], threshold=30, steps=4).tolist()
    [0.0, 0.0, 0.25, 0.25, 0.375]
    """
    years, steps = stochastic(model, "Use project."), whole_number(steps, "steps", 0, MOST_ROWS)
    with located("threshold"):
        least = read_amount(years, threshold)
    least = require(least, least, "No total is below a threshold of 0. Give one above 0.")
    paths, seed = whole_number(paths, "paths", 100), whole_number(seed, "seed")
    name, options = "the chance of quasi-extinction", {"steps": steps, "paths": paths, "seed": seed}
    estimator = _estimator(name, by_paths.quasi_extinction, plain.quasi_extinction, 0, options)
    result = estimator(*_start(years, population, stages), least, shape=(steps + 1,))
    return labelled(result, age_index(0, steps + 1, "time"))


@quantity
def stochastic_projection(
    model: View,
    population: Any,
    steps: int,
    *,
    quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    stages: Sequence[str] | Mapping[str, float] | None = None,
    paths: int = 10_000,
    seed: int = 0,
) -> Array:
    """The mean and some quantiles (columns) of the total, at the times 0 to ``steps`` (rows).

    The mean is exact, and so are the quantiles while there are no more than ``paths`` sequences
    of environments. Later ones come from that many simulated populations, and a warning gives
    their standard error. The other arguments are those of ``quasi_extinction_probability``.
    Values only.

    >>> years = sd.StochasticModel([[[2]], [[0.5]]])
    >>> sd.stochastic_projection(years, [100], steps=2).loc[2].round(2).to_dict()
    {'mean': 156.25, '2.5%': 25.0, '50%': 100.0, '97.5%': 400.0}
    """
    years, steps = stochastic(model, "Use project."), whole_number(steps, "steps", 0, MOST_ROWS)
    levels = tuple(quantiles) if np.iterable(quantiles) else (quantiles,)
    if not all(isinstance(x, numbers.Real) and 0 < x < 1 for x in levels):
        raise InputError(f"quantiles lie between 0 and 1, as in [0.05, 0.95], not {quantiles!r}.")
    levels = tuple(dict.fromkeys(map(float, levels)))
    paths, seed = whole_number(paths, "paths", 100, _MOST_PROJECTED), whole_number(seed, "seed")
    options = {"steps": steps, "paths": paths, "quantiles": levels, "seed": seed}
    estimator = _estimator("a random projection", by_paths.projection, plain.projection, 0, options)
    table = estimator(*_start(years, population, stages), shape=(steps + 1, 1 + len(levels)))
    columns = ["mean", *(f"{100 * x:.10g}%" for x in levels)]
    return labelled(table, age_index(0, steps + 1, "time"), columns)
