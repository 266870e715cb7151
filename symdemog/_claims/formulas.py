"""The verdict on an equation or an inequality: refuted by a point, or proved by algebra."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import product

from symdemog._claims import typeset
from symdemog._claims.proof import Proof
from symdemog._claims.reading import Claim
from symdemog._claims.refutation import refuted, through_at
from symdemog._claims.scene import Models, Scene, has_size, models_of
from symdemog._claims.slips import Judge
from symdemog._claims.symbols import KINDS
from symdemog._claims.trial import DIGITS, Counterexample, Trial
from symdemog._claims.verdict import Verdict
from symdemog._errors import SymdemogError
from symdemog._formula.names import quoted
from symdemog._formula.tree import Formula
from symdemog._language.whole import DISPUTED, OutOfRangeError
from symdemog._model.kinds.kernel.model import KernelModel

_FIRST_LOOK = {"small": 3, "near": 1, "general": 2, "extreme": 4}
_AT_EACH_SIZE = {"small": 1, "general": 1, "extreme": 1}
_HARD_LOOK = {"small": 10, "general": 15, "extreme": 40, "remote": 8}
_FOR_DOMAIN = {"extreme": 10, "remote": 10, "typed": 6}
_FOR_SYMPY = {"general": 2, "typed": 6}
_FOR_TIES = {"even": 20}
_AT_LANDMARKS = {"typed": 20, "beside": 40}
_DESCENT = {"descent": 1}
_MANY_DIGITS, _FAR_SIZES = 400, (7, 12)
_ON_A_MESH = (
    "A kernel is computed on a mesh, which only approximates its integrals, so a formula about it "
    "is neither proved nor refuted. Check numbers with quantity and printed."
)


def judge_formula(
    claim: Claim, models: Models, blank: Verdict, slips: bool = True
) -> Iterator[Verdict]:
    """Each verdict supersedes the last, so that the best stands if the time runs out."""
    if any(isinstance(models[name], KernelModel) for name in models_of(claim, models)):
        yield replace(blank, reason=_ON_A_MESH, **typeset.statement(Scene(claim, models)))
        return
    sized = has_size(claim)
    judge = partial(judge_formula, models=models, blank=blank, slips=False) if slips else None
    trials: dict[int, list[Trial]] = {}
    for size, trial in _trials(claim, models):
        found = trial.search(_AT_EACH_SIZE if sized else _FIRST_LOOK)
        blank = replace(blank, conditions=_conditions(trial), **typeset.statement(trial.scene))
        if found:
            yield from refuted(blank, trial, found, judge)
            return
        if not trial.agreed:
            at = f" at size {size}" * sized
            yield replace(blank, reason=f"The sides could not be compared{at}: {trial.obstacle}.")
            return
        trials.setdefault(size, []).append(trial)
        blank = replace(blank, tested_sizes=tuple(trials) if sized else ())
        yield replace(blank, reason=_tested(claim, trials, blank))
    last = trial = max(trials[max(trials)], key=lambda each: len(each.region.constraints))
    blank = replace(blank, conditions=_conditions(trial))
    general = _in_general(trial) if sized or trial.equations is None else None
    is_general, proofs = bool(general and general.holds), list[Proof]()
    proof_of = cache(_proof)
    each = [(size, trial) for size in claim.sizes for trial in trials.get(size, ())]
    if general and is_general and any("λ" in text for text in general.conditions):
        # The formula takes one group to grow fastest, which a proof has to show.
        is_general = all(proof_of(trial).holds for _, trial in each)
    for size, trial in [(max(trials), last)] if is_general else each:
        proofs.append(proof := general if general and is_general else proof_of(trial))
        reason = None if proof.holds else proof.reason
        if reason is None and not trial.remainder_is_small():
            reason = "a small finite step does not bear the expansion out"
        if found := _second_look(trial, proof, bool(reason)):
            yield from refuted(blank, trial, found, judge)
            return
        if any(x.is_disputed for some in trials.values() for x in some):
            reason = reason or DISPUTED
        if reason:
            failed = f" No proof was found{f' at size {size}' * sized}: {reason.rstrip('.')}."
            yield replace(blank, reason=_tested(claim, trials, blank) + failed)
            yield from _far_out(last.scene, models, blank, judge) if sized else ()
            return
        if sized and not is_general and trial is trials[size][-1]:
            tested = tuple(other for other in blank.tested_sizes if other != size)
            blank = replace(blank, proved_sizes=(*blank.proved_sizes, size), tested_sizes=tested)
            yield replace(blank, reason=_tested(claim, trials, blank))
    finite = "both sides are defined"
    if _has_series(claim) or any(proof.series for proof in proofs):
        finite = f"every series converges and {finite}"
    narrowed = (x for proof in proofs for x in proof.conditions)
    yield replace(
        blank,
        verdict="proved",
        reason=_proved(claim, blank, any(x.restricted for x in proofs)) + through_at(trial.scene),
        conditions=tuple(dict.fromkeys((*blank.conditions, *narrowed, finite))),
        tested_sizes=blank.tested_sizes if blank.proved_sizes else (),
    )
    if blank.proved_sizes:
        yield from _far_out(last.scene, models, blank, judge)


def _second_look(trial: Trial, proof: Proof, failed: bool) -> Counterexample | None:
    """For a counterexample, where the proof has ``failed`` or leaves room for one."""
    claim, limits = trial.scene.claim, trial.scene.limits
    is_inequality = claim.kind == "inequality"
    looks = [
        (_HARD_LOOK, failed),
        (_FOR_DOMAIN, not failed and (proof.restricted or proof.conditions or limits.whole)),
        (_FOR_SYMPY, limits.has_sympy),
        (_FOR_TIES, failed and (is_inequality or "sign" in claim.used)),
        (_AT_LANDMARKS, failed),
        (_DESCENT, failed and is_inequality and not limits.has_sympy),
    ]
    found = next(filter(None, (trial.search(counts) for counts, due in looks if due)), None)
    return found or (trial.search({"small": 1, "general": 1}, _MANY_DIGITS) if failed else None)


def _far_out(
    scene: Scene, models: Models, blank: Verdict, judge: Judge | None
) -> Iterator[Verdict]:
    """What holds at a few sizes may fail at a far larger one. Matrices would be too slow."""
    claim = scene.whole_claim
    if scene.has_matrices or len(scene.indices) > 1 or claim.tested_sizes != Claim.tested_sizes:
        return
    found = None
    for size in _FAR_SIZES:
        with suppress(SymdemogError):
            trial = Trial(Scene(claim, models, size, dict.fromkeys(claim.free_sizes, size)))
            found = trial.search(_AT_EACH_SIZE)
            if not found and trial.agreed and claim.kind == "inequality":
                found = trial.search(_DESCENT)
        if found:
            yield from refuted(blank, trial, found, judge)
            return


def _trials(claim: Claim, models: Models) -> Iterator[tuple[int, Trial]]:
    """A size at which the claim has no meaning is left out, as 1 is for ``A[1, 2]``."""
    sizes = sorted((*claim.sizes, *claim.tested_sizes)) if has_size(claim) else claim.sizes[:1]
    error, is_met = None, False
    for size in sizes:
        # With several sizes, the largest of them is the one that counts.
        every = product(range(1, size + 1), repeat=len(claim.free_sizes))
        for values in (x for x in every if max(x, default=size) == size):
            try:
                trial = Trial(Scene(claim, models, size, dict(zip(claim.free_sizes, values))))
            except OutOfRangeError as caught:
                error = caught
                continue
            is_met |= size in claim.sizes
            yield size, trial
    if error and not is_met:
        raise error


def _in_general(trial: Trial) -> Proof | None:
    scene = trial.scene
    if scene.claim.order or scene.claim.implicit or scene.has_matrices:
        return None
    from symdemog._claims.general import General, in_general  # it loads SymPy

    if not scene.sizes:
        return in_general(trial, General)
    from symdemog._claims.general_family import OfFamily

    lows = [(name.rpartition("_")[0], low) for name, (low, _) in trial.region.ranges.items()]
    positive = set(scene.sequences) - {name for name, low in lows if low is None or low < 0}
    return in_general(trial, partial(OfFamily, positive=positive))


def _proof(trial: Trial) -> Proof:
    if trial.equations is None:
        return Proof(False, reason=trial.unwritten)
    return trial.proof(trial.equations, trial.agreed[0])


def _sizes(sizes: tuple[int, ...]) -> str:
    *first, last = sizes
    return f"sizes {', '.join(map(str, first))} and {last}" if first else f"size {last}"


def _tested(claim: Claim, trials: dict[int, list[Trial]], verdict: Verdict) -> str:
    count = sum(len(trial.agreed) for each in trials.values() for trial in each)
    proved = f"Proved for {_sizes(verdict.proved_sizes)}. " if verdict.proved_sizes else ""
    at = f" of {_sizes(tuple(trials))}" if verdict.tested_sizes else ""
    points = f"{count} points" if count > 1 else "1 point"
    holds = "It holds" if claim.kind == "inequality" else f"The sides agree to {DIGITS - 4} digits"
    return f"{proved}{holds} at {points}{at}, which is no proof."


def _calls(claim: Claim, name: str) -> list[Formula]:
    return [x for x in claim.nodes if x.kind == "call" and x.value == name]


def _has_series(claim: Claim) -> bool:
    return any("inf" in x.parts[-1].names for x in _calls(claim, "sum"))


def _proved(claim: Claim, verdict: Verdict, restricted: bool) -> str:
    limits = ["its roots and logarithms are real"] * restricted
    limits += ["its series converge"] * _has_series(claim)
    limits += [f"its {x}s exist" for x in ("integral", "limit") if _calls(claim, x)]
    real = f", wherever {' and '.join(limits)}" * bool(limits)
    order = f" to order {claim.order[1]} in {claim.order[0]}" if claim.order else ""
    if not verdict.proved_sizes:
        sizes = "all sizes and " * bool(verdict.tested_sizes)
        return f"Holds{order} for {sizes}all admissible values{real}."
    tested = f"; only tested at {_sizes(verdict.tested_sizes)}" if verdict.tested_sizes else ""
    return f"Holds{order} for {_sizes(verdict.proved_sizes)}{real}{tested}."


def _conditions(trial: Trial) -> tuple[str, ...]:
    scene = trial.scene
    order = scene.claim.order[0] if scene.claim.order else None
    plain = ("size", "identity", "ones")
    words = KINDS | ({"index": "any index at which the entries exist"} if scene.family else {})
    kinds = [f"{k} is {words[x]}" for k, x in scene.kinds.items() if k != order and x not in plain]
    ties = [f"{quoted(name)} = {formula}" for name, formula in scene.tied.items()]
    ties += [f"{quoted(name)} = {typeset.text(x)}" for name, x in scene.claim.implicit.items()]
    assumed = [
        f"{typeset.text(a)} {'<' if strict else '≤'} {typeset.text(b)}"
        for a, b, strict in scene.claim.assume
    ]
    kinds += [f"{name} is a whole number from 1 up" for name in scene.sizes]
    return (*trial.region.conditions(), *ties, *kinds, *assumed, *scene.limits.conditions())
