"""Long-run growth: the eigenvalues and eigenvectors of the projection matrix."""

from __future__ import annotations

from symdemog._algebra.array import Array
from symdemog._algebra.eigenvalues import imaginary_unit
from symdemog._algebra.primitives import (
    Root,
    first_nonzero,
    function,
    labelled,
    log,
    perron_root,
    perron_vector,
    require,
    solve,
    spectrum,
)
from symdemog._algebra.words import is_positive, where
from symdemog._arguments import whole_number
from symdemog._errors import NoAnswerError
from symdemog._model.lifting import lifted, lifted_and_summed
from symdemog._model.quantity import quantity
from symdemog._model.view import View


@quantity
@lifted
def growth_rate(model: View) -> Array:
    """The factor λ by which the population grows in each time step, in the long run.

    The dominant eigenvalue of the projection matrix. Defined for every model; its sensitivities
    are refused when separate groups of stages tie for it. Caswell (2001), chapter 4.

    >>> round(sd.growth_rate(sd.example("recruitment")), 6)
    1.164003
    """
    return model.long_run()[0]


def positive_growth_rate(model: View) -> Array:
    """λ, for formulas that divide by it."""
    rate = growth_rate(model)
    return require(
        rate,
        rate,
        "Nothing persists: λ is 0, because no loop of the life cycle is complete, and this "
        "quantity divides by λ. Check for a missing rate.",
    )


@quantity
@lifted_and_summed
def stable_stage(model: View) -> Array:
    """The share of the population in each stage, in the long run.

    The right eigenvector ``w`` with ``A w = λ w``, summing to 1. A periodic life cycle
    oscillates about it. Refused when separate groups of stages tie for λ.

    >>> sd.stable_stage(sd.Model([[1, 2], [0.25, 0.5]])).tolist()
    [0.8, 0.2]
    """
    return model.by_stage(model.long_run()[1])


@quantity
def reproductive_value(model: View) -> Array:
    """What an individual in each stage contributes to the population in the long run.

    The left eigenvector ``v`` with ``v' A = λ v'``, scaled to 1 in the first stage where it is
    not zero. Refused when separate groups of stages tie for λ.

    >>> sd.reproductive_value(sd.Model([[1, 2], [0.25, 0.5]])).tolist()
    [1.0, 2.0]
    """
    v = perron_vector(model.projection, model.growth, left=True)
    return model.by_stage(v / first_nonzero(v))


@quantity
@lifted
def eigenvalues(model: View) -> Array:
    """All eigenvalues of the projection matrix, as complex numbers ranked from 1.

    By falling modulus, then real part, then imaginary part, so λ comes first. Their
    sensitivities are complex too, and are refused for one that is repeated or ties in modulus
    with another than its conjugate. There are no closed forms.

    >>> sd.eigenvalues(sd.Model([[0, 8], [0.5, 0]])).tolist()
    [(2+0j), (-2+0j)]
    """
    return labelled(spectrum(model.projection), range(1, model.size + 1))


@quantity
@lifted
def damping_ratio(model: View) -> Array:
    """How fast the population approaches its stable stage distribution.

    ``λ / |λ_2|``: 1 for a periodic life cycle or tied groups, and infinite if all other
    eigenvalues are 0. It has sensitivities where ``λ_2`` has, and no closed form. Caswell (2001),
    chapters 4 and 9.

    >>> sd.damping_ratio(sd.Model([[1, 4], [0.5, 0]]))
    2.0
    """
    if model.projection.size == 1:
        raise NoAnswerError("A model with one stage has no second eigenvalue to damp.")
    return (abs(eigenvalues(model)[1]) / positive_growth_rate(model)) ** -1


@quantity
@lifted
def oscillation_period(model: View, *, rank: int = 2) -> Array:
    """The number of time steps in one wave of the stage mix, as it settles.

    ``2π / |arg λ_2|``: 2 if that eigenvalue is negative, and infinite if it is positive or 0 and
    so makes no waves. ``rank`` picks another of the ``eigenvalues``. Caswell (2001), chapter 4.

    >>> round(sd.oscillation_period(sd.Model([[0, 4, 16], [0.5, 0, 0], [0, 0.5, 0]])), 6)
    2.666667
    """
    if model.projection.size == 1:
        raise NoAnswerError("A model with one stage has no second eigenvalue, and so no waves.")
    z = eigenvalues(model)[whole_number(rank, "rank", 2, model.size) - 1]
    turn = 4 * function("imag", log(imaginary_unit(z)))
    angle = abs(function("imag", log(z)))
    return where(function("imag", z), angle / turn, is_positive(-function("real", z)) / 2) ** -1


@quantity
@lifted
def net_reproductive_rate(model: View) -> Array:
    """The factor R0 by which the population grows in each generation.

    The dominant eigenvalue of the next-generation matrix ``(F + C)(I - U)^-1``. With one type
    of newborn, it is the mean number of offspring in a lifetime. Infinite if newborns can reach
    a breeding stage where no one dies. Cushing and Zhou (1994).

    >>> sd.net_reproductive_rate(sd.Model(survival=[[0.5]], fertility=[[1]]))
    2.0
    """
    return perron_root(*next_generation(model))


def next_generation(model: View) -> tuple[Array, Root]:
    """``B (I - U)^-1``, and how to speak of its dominant eigenvalue."""
    matrix = solve(1, model.survival.T, model.offspring.T).T
    return matrix, Root(model.stages, "R_0", "have a net reproductive rate of")
