import warnings

import pytest

from symdemog._claims.formulas import judge_formula
from symdemog._claims.numbers import judge_numbers
from symdemog._claims.reading import read_paper
from symdemog._claims.scene import Scene
from symdemog._claims.trial import Trial
from symdemog._claims.verdict import Verdict


@pytest.fixture(scope="session")
def judged():
    """The verdict on one claim, reached in this process: with no budget, and with tracebacks.

    Unless ``whole``, a refutation comes without its right formula and its slips.
    """

    def judge(model=None, *, others=None, whole=False, **claim):
        models = {} if model is None else {"m": model, **(others or {})}
        entry = claim if model is None else {"model": "m", **claim}
        paper = read_paper({"models": models, "claim": [entry]})
        (claim,) = paper.claims
        assert claim.error is None
        blank = Verdict(claim.label, "undecided", "", claim.kind)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            steps = judge_numbers if claim.kind == "number" else judge_formula
            for verdict in steps(claim, paper.models, blank):
                if verdict.verdict != "undecided" and not whole:
                    break
            return verdict

    return judge


@pytest.fixture(scope="session")
def is_proved():
    """Whether the algebra alone proves a claim, with no sampling to overrule it."""

    def holds(claim, models):
        paper = read_paper({"models": models, "claim": [claim]})
        trial = Trial(Scene(paper.claims[0], paper.models))
        inside = next(point for point in trial.region.points("near") if point is not None)
        return trial.proof(trial.equations, inside).holds

    return holds
