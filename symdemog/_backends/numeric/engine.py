"""Running a program so that the digits returned are right.

Floats are tried first. If they show a loss of accuracy, the same program runs in mpmath, at
rising precision until two runs agree.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from symdemog._algebra.program import Program
from symdemog._backends.numeric.evaluator import JITTER, NumberEvaluator
from symdemog._backends.numeric.floats import Floats
from symdemog._backends.numeric.judged import MOST_MAGNIFICATION, Judge
from symdemog._backends.numeric.numbers import (
    HAS_LONG_DOUBLES,
    DecimalNumbers,
    LongNumbers,
    Numbers,
)
from symdemog._backends.numeric.sampled import Estimates, estimators_in, with_errors
from symdemog._backends.numeric.stacked import can_stack
from symdemog._errors import NoAnswerError, warn
from symdemog._formula.functions import ELEMENTARY
from symdemog._formula.parameters import Parameters

Values = Mapping[str, Fraction]

# As MOST_MAGNIFICATION, for a solve and a cancellation together: about 9 digits remain.
_MOST_COMBINED = 1e7
# mpmath is tried unasked only for programs of up to this many elementary operations.
_MOST_WORK = 3e6
_MOST_POLYNOMIAL_WORK = 5e10
_MOST_EXTRA_DIGITS = 1500
_KEEP_SIGN = {
    *("zeros", "transpose", "reshape", "broadcast", "take", "place", "rates", "require"),
    *("add", "sum", "multiply", "matmul", "divide", "solve"),
    *("perron_root", "perron_vector", "perron_gradient"),
}


def in_floats(
    program: Program,
    parameters: Parameters,
    values: Values | None = None,
    cache: dict[Any, Any] | None = None,
) -> list[np.ndarray]:
    """The outputs, at the values of ``parameters`` except where ``values`` gives others."""
    if estimators_in(program):
        return with_errors(program, parameters, values, cache).checked()
    evaluator = NumberEvaluator(Floats(), parameters, values or {}, cache)
    affordable, has_kernel = is_small(program), program.has_kernel
    with np.errstate(all="ignore"):
        results = evaluator.run(program)
        magnification = evaluator.field.magnification
        is_checked = (affordable or has_kernel) and magnification <= MOST_MAGNIFICATION
        if is_checked and _may_cancel(program, evaluator):
            # What cancels may already have lost digits in a solve, and the two losses multiply.
            most = min(MOST_MAGNIFICATION, _MOST_COMBINED / magnification)
            sizes = _term_sizes(evaluator, program, results, 1)
            for result, size in [*zip(results, sizes), *evaluator.rate_moves]:
                if (size > most * np.abs(result) + 1e-290 * has_kernel).any():
                    magnification = math.inf
            if magnification == math.inf and has_kernel:
                if wider := _in_wider_numbers(program, evaluator, affordable):
                    return wider
                magnification = math.inf if affordable else evaluator.field.magnification
        if magnification > MOST_MAGNIFICATION and affordable:
            precise = in_digits(program, parameters, 17, values)
            return [p.astype(r.dtype) for p, r in zip(precise, results)]
        if magnification > MOST_MAGNIFICATION and evaluator.spectra:
            evaluator.drop_spoiled_eigenvalues()
            evaluator.field.magnification = 1.0
            rough, results = results, evaluator.run(program)
            # A kernel's least eigenvalues are always spoiled, and those that are left are sound.
            magnification = evaluator.field.magnification if has_kernel else magnification
            if any((np.isnan(a) > np.isnan(b)).any() for a, b in zip(results, rough)):
                return _with_exact_eigenvalues(program, evaluator, results)
    if magnification > 100 * MOST_MAGNIFICATION:
        warn(
            "The matrix is ill-conditioned, and too large to redo in more digits unasked. Some "
            f"results may have only {max(0, 15 - math.log10(magnification)):.0f} correct digits; "
            "use evaluate(..., digits=15) to be sure of them."
        )
    evaluator.refuse_if_undefined(results)
    return [result + 0.0 for result in results]


def _in_wider_numbers(
    program: Program, evaluator: NumberEvaluator, affordable: bool
) -> list[np.ndarray] | None:
    """A kernel has too many cells for mpmath, so what cancels in it is redone as whole arrays."""
    if not can_stack(program):
        return None
    judge = Judge(program, len(program.outputs), has_slopes=False)
    steps = (step for step in program.steps if step.op == "parameter")
    columns = {step.attr: np.array(evaluator.parameter(step), dtype=object) for step in steps}
    kinds = [*[LongNumbers()] * HAS_LONG_DOUBLES, DecimalNumbers()]
    for kind in [*filter(judge.affords, kinds)] or [Numbers()]:
        found = judge(columns, 1, kind)
        if found.doubtful[0] or not (found.cancelled[0] or found.zeroed[0]):
            break
    if found.doubtful[0] or (found.cancelled[0] and affordable):
        return None
    if found.cancelled[0]:
        warn(
            "Some results are nearly 0, as the small difference of much larger terms, and may "
            "have fewer than 9 correct digits. A coarser mesh allows more digits."
        )
    return [np.array(result[0]) for result in found.results]


def estimates(
    program: Program,
    parameters: Parameters,
    values: Values | None = None,
    cache: dict[Any, Any] | None = None,
) -> Estimates:
    """As ``in_floats``, but with any sampling errors, and no warning of them."""
    if estimators_in(program):
        return with_errors(program, parameters, values, cache)
    results = in_floats(program, parameters, values, cache)
    return Estimates(results, [np.zeros(x.shape) for x in results], "exact", [])


def _with_exact_eigenvalues(
    program: Program, evaluator: NumberEvaluator, results: list[np.ndarray]
) -> list[np.ndarray]:
    """Redo ``results``, which need eigenvalues that rounding spoils, if that takes seconds."""
    if all(map(_has_quick_polynomial, evaluator.spectra.values())):
        with suppress(NoAnswerError):
            precise = in_digits(program, evaluator.parameters, 17, evaluator.values, most_runs=2)
            return [p.astype(r.dtype) for p, r in zip(precise, results)]
    reason = (
        "The matrix is ill-conditioned: rounding spoils its lesser eigenvalues, and it is too "
        "large to redo in more digits unasked. Use evaluate(..., digits=15), which is slow."
    )
    if np.isnan(results[0]).all():
        raise NoAnswerError(reason)
    warn(f"{reason} What needs them is NaN.")
    return results


def _has_quick_polynomial(matrix: np.ndarray) -> bool:
    """The exact characteristic polynomial costs the size to the fourth, times the digits."""
    size, entries = len(matrix), matrix[matrix != 0]
    digits = 4 if np.allclose(entries, entries.round(8), rtol=1e-14, atol=0) else 40
    return len(entries) <= 10 * size and size**4 * digits <= _MOST_POLYNOMIAL_WORK


def _may_cancel(program: Program, evaluator: NumberEvaluator) -> bool:
    """False if the program only adds, multiplies, divides and solves with numbers of one sign."""
    for step in program.steps:
        if step.op in _KEEP_SIGN:
            continue
        if step.op == "function":
            record = ELEMENTARY[step.attr[0]]
            harmless = record.is_step and "-" not in record.signs
        elif step.op == "parameter":
            harmless = evaluator.parameter(step) >= 0
        elif step.op == "number":
            harmless = step.attr >= 0
        else:
            harmless = step.op == "constant" and not (step.attr < 0).any()
        if not harmless:
            return True
    return False


def term_sizes(program: Program, parameters: Parameters, values: Values) -> list[np.ndarray]:
    """For each output, about the size of the terms that cancel to give it."""
    evaluator = NumberEvaluator(Floats(), parameters, values)
    with np.errstate(all="ignore"):
        return _term_sizes(evaluator, program, evaluator.run(program), 3)


def _term_sizes(
    evaluator: NumberEvaluator, program: Program, results: list[np.ndarray], tries: int
) -> list[np.ndarray]:
    sizes = [np.zeros(result.shape) for result in results]
    for seed in range(tries):
        evaluator.shake(seed)
        try:
            shaken = evaluator.run(program)
        except NoAnswerError:
            return [size + np.inf for size in sizes]
        for k, (result, moved) in enumerate(zip(results, shaken)):
            flipped = np.isfinite(result) != np.isfinite(moved)
            sizes[k] = np.fmax(sizes[k], np.where(flipped, np.inf, abs(moved - result) / JITTER))
    return sizes


def in_digits(
    program: Program,
    parameters: Parameters,
    digits: int,
    values: Values | None = None,
    most_runs: float = math.inf,
) -> list[np.ndarray]:
    """The outputs as arrays of mpmath numbers, each right to ``digits`` significant digits."""
    from symdemog._backends.numeric.digits import Digits

    if estimators_in(program):
        earned = with_errors(program, parameters, values).to_digits(digits)
        return [
            np.asarray(Digits(digits + 5).array(x.reshape(-1))).reshape(x.shape) for x in earned
        ]
    # Two runs would agree if both lost a term that is tiny beside the others.
    spread = _spread(program, {**parameters.numbers, **(values or {})})
    extra, earlier = min(max(15, spread + 5), _MOST_EXTRA_DIGITS // 3), None
    # A cell that has settled stays so. A zero comes as 0 in one run and as a trace of rounding in
    # the next, so among many there may be no run in which all settle at once.
    settled = [np.full(program.steps[k].shape, None) for k in program.outputs]
    while extra <= _MOST_EXTRA_DIGITS and (most_runs := most_runs - 1) >= 0:
        field = Digits(digits + extra)
        evaluator = NumberEvaluator(field, parameters, values or {})
        with np.errstate(all="ignore"):
            results = evaluator.run(program)
            if earlier is not None and field.magnification * field.epsilon < 1e-20:
                tables = zip(earlier, results, settled)
                agreed = [settle(field, a, b, digits, extra, known) for a, b, known in tables]
                if all(table is not None for table in agreed):
                    evaluator.refuse_if_undefined(settled)
                    return settled
        extra, earlier = 2 * extra + 15, results
    raise NoAnswerError(
        f"The result does not settle even with {_MOST_EXTRA_DIGITS} extra digits. "
        "The model is at or next to a singular point; move a parameter slightly."
    )


def _spread(program: Program, values: Mapping[str, Any]) -> int:
    """How many powers of ten the most extreme input lies from 1."""
    scalars = [step.attr for step in program.steps if step.op == "number"]
    scalars += [values.get(name, 0) for name in program.parameters]
    arrays = [step.attr.ravel() for step in program.steps if step.op == "constant"]
    sizes = np.abs(np.concatenate([[*map(Floats().number, scalars)], *arrays]))
    return int(np.abs(np.log10(sizes[(sizes > 0) & np.isfinite(sizes)])).max(initial=0))


def settle(
    field: Any, earlier: np.ndarray, later: np.ndarray, digits: int, extra: int, known: Any = None
) -> Any:
    """``later`` if ``earlier`` confirms it. What shrinks as the precision rises is zero.

    ``known`` collects the cells that are confirmed, over several calls; the others are None.
    """
    ctx, result = field.ctx, np.full(later.shape, None) if known is None else known
    close, shrunk = ctx.mpf(10) ** -(digits + 1), ctx.mpf(10) ** -(extra // 3)
    for position, pair in enumerate(zip(earlier.flat, later.flat)):
        a, b = map(ctx.convert, pair)
        if ctx.isfinite(a) != ctx.isfinite(b):
            continue
        if ctx.isfinite(b) and abs(a - b) > close * abs(b):
            if abs(b) > shrunk * abs(a):
                continue
            b = ctx.zero
        result.flat[position] = b
    return None if any(x is None for x in result.flat) else result


def is_small(program: Program, times: float = 1) -> bool:
    """Whether mpmath can run it in seconds, by a rough count of operations."""
    work = 0.0
    for step in program.steps:
        size = math.prod(step.shape)
        if step.op == "constant" and len(step.shape) == 2:
            size += int(np.count_nonzero(step.attr)) * step.shape[0]
        elif step.op in ("solve", "matmul"):
            size *= program.steps[step.args[1]].shape[0]
        elif step.is_kernel:
            size *= 20 * min(step.shape)
        elif step.op == "spectrum":
            size = size**4
        work += size + 2
    return work <= times * _MOST_WORK
