"""The perturbation formulas, against the general verb and differences of a summed series."""

from functools import partial

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd

AGES, SIZE = 4, 3
STAGES = ["a", "b", "c"]
STEP = mpmath.mpf(10) ** -25
precise = np.vectorize(mpmath.mpf, otypes=[object])
close = partial(pytest.approx, rel=1e-11, abs=1e-13)


class Case:
    """A random model, and its durations by routes that share no code with the package."""

    def __init__(self, seed, ending):
        random = np.random.default_rng(seed)
        self.ending, self.p = ending, random.uniform(0.2, 0.9, (AGES, SIZE))
        self.q = random.dirichlet(np.ones(SIZE), (AGES, SIZE)).transpose(0, 2, 1)
        self.final = np.eye(SIZE) + (random.uniform(0, 2, (SIZE, SIZE)) if ending == "given" else 0)
        end = {"final_durations": self.final} if ending == "given" else {"last_age": ending}
        if ending == "stage-only":
            self.p, self.q = self.p[[0] * AGES], self.q[[0] * AGES]
            self.model = sd.Model(survival=self.q[0] * self.p[0], stages=STAGES)
        elif seed % 2:
            self.model = sd.AgeStageModel(self.q * self.p[:, None], stages=STAGES, **end)
        else:
            self.model = sd.AgeStageModel(survival=self.p, switching=self.q, stages=STAGES, **end)

    def durations(self, moved=lambda age, p, q: q * p, horizon=8):
        """Eq. 3 term by term; where rates repeat, the terms from ``horizon`` on by an inverse."""
        repeats = self.ending in ("repeat", "stage-only")
        p, q, alive = precise(self.p), precise(self.q), precise(np.eye(SIZE))
        total = 0 * alive
        for age in range(horizon if repeats else AGES):
            k = min(age, AGES - 1)
            total, alive = total + alive, moved(age, p[k], q[k]) @ alive
        if not repeats:
            return total + self.final @ alive
        rest = mpmath.matrix((np.eye(SIZE) - moved(horizon, p[-1], q[-1])).tolist()) ** -1
        return total + np.array(rest.tolist()) @ alive

    def slope(self, ages, change):
        """The derivative of N(0) when ``change(p, q)`` is added to T at ``ages``."""
        with mpmath.workdps(60):
            moved = self.durations(lambda a, p, q: q * p + STEP * (a in ages) * change(p, q))
            return ((moved - self.durations()) / STEP).astype(float)

    def spans(self):
        spans = [(1, [1]), ([0, 3], [0, 3]), ("1-2", [1, 2])]
        if self.ending != "given":
            spans += [("all", range(99)), ("2+", range(2, 99))]
        if self.ending in ("repeat", "stage-only"):
            spans += [(6, [6]), ("5+", range(5, 99))]
        return spans


ENDINGS = ["repeat", "die", "given", "stage-only"]
CASES = [Case(seed, ending) for seed in (0, 1) for ending in ENDINGS]
every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.ending)
SECOND = np.array([0, 1, 0])


@every_case
def test_durations_are_the_summed_series(case):
    expected = case.durations().astype(float)
    assert sd.stage_durations(case.model).to_numpy() == close(expected)
    assert sd.life_expectancy(case.model).to_numpy() == close(expected.sum(0))
    assert sd.life_expectancy(case.model, {"a": 1, "c": 3}) == close(
        expected.sum(0) @ [1, 0, 3] / 4
    )


@every_case
def test_survivorship_is_the_product_of_transitions(case):
    t = case.q * case.p[:, None]
    assert sd.stage_survivorship(case.model, age=3).to_numpy() == close(t[2] @ t[1] @ t[0])
    assert sd.stage_survivorship(case.model, age=4, since=2).to_numpy() == close(t[3] @ t[2])
    assert sd.stage_survivorship(case.model, "b", age=[0, 1]).loc[1].array == close(t[0][:, 1])
    assert sd.survival_probabilities(case.model, age=2).to_numpy() == close(case.p[2])
    assert sd.switching_probabilities(case.model, age=2).to_numpy() == close(case.q[2])


@every_case
def test_survival_formulas_match_high_precision_differences(case):
    model, durations = case.model, case.durations().astype(float)
    for during, ages in case.spans():
        expected = case.slope(ages, lambda p, q: q * SECOND)
        assert sd.survival_sensitivity(model, "b", during=during).to_numpy() == close(expected)
        assert sd.survival_sensitivity(model, during=during)["b"].array == close(expected.ravel())
        expected = case.slope(ages, lambda p, q: q * p * SECOND)
        found = sd.survival_elasticity(model, "b", during=during)
        assert found.to_numpy() == close(expected / durations)
        found = sd.survival_elasticity(model, during=during, start="c", total=True)
        assert found["b"] == close(expected[:, 2].sum() / durations[:, 2].sum())


@every_case
def test_switching_and_any_change_match_high_precision_differences(case):
    z, d = np.array([0.25, -1, 0.75]), np.arange(9).reshape(3, 3) - 4.0
    for during, ages in case.spans():
        found = sd.switching_sensitivity(case.model, "b", z, during=during)
        assert found.to_numpy() == close(case.slope(ages, lambda p, q: np.outer(z, p * SECOND)))
        found = sd.duration_change(case.model, d, during=during)
        assert found.to_numpy() == close(case.slope(ages, lambda p, q: precise(d)))


@every_case
@pytest.mark.parametrize(
    ("compensation", "shares"),
    [
        ("equal", lambda q: (1, 1)),
        ("proportional", lambda q: (q[0, 1], q[2, 1])),
        ("c", lambda q: (0, 1)),
        ({"a": 1, "c": 3}, lambda q: (1, 3)),
    ],
)
def test_stasis_matches_high_precision_differences(case, compensation, shares):
    def change(p, q):
        a, c = shares(q)
        return np.outer([-a / (a + c), 1, -c / (a + c)], p * SECOND)

    during, ages = case.spans()[-1]
    found = sd.stasis_sensitivity(case.model, "b", compensation=compensation, during=during)
    assert found.to_numpy() == close(case.slope(ages, change))
    found = sd.stasis_elasticity(case.model, compensation=compensation, during=during, start="a")
    expected = case.slope(ages, lambda p, q: q[1, 1] * change(p, q)) / case.durations()
    assert found["b"].to_numpy() == close(expected[:, 0].astype(float))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(ENDINGS[:3]), st.integers(0, AGES - 1))
def test_formulas_match_the_general_verb(seed, ending, age):
    model = Case(seed, ending).model
    during = f"{age}+" if ending == "repeat" and age == AGES - 1 else age
    durations = partial(sd.stage_durations, start="a")
    for verb, formula in (
        (sd.sensitivity, sd.survival_sensitivity),
        (sd.elasticity, sd.survival_elasticity),
    ):
        general = verb(durations, model, "survival")[age].to_numpy()
        assert formula(model, during=during, start="a").to_numpy() == close(general)
    by_entry = sd.sensitivity(durations, model, "switching")[age]
    found = sd.switching_sensitivity(model, "c", {"a": 1, "b": -1}, during=during, start="a")
    assert found.array == close((by_entry["a", "c"] - by_entry["b", "c"]).array)
    by_entry = sd.sensitivity(durations, model, "transitions")[age]
    found = sd.duration_change(model, {"c -> a": 1}, during=during, start="a")
    assert found.array == close(by_entry["a", "c"].array)


def test_stage_only_formulas_match_the_general_verb():
    case = Case(5, "stage-only")
    general = sd.sensitivity(
        sd.fundamental_matrix, case.model, "survival", along=case.q[0] * SECOND
    )
    assert sd.survival_sensitivity(case.model, "b").to_numpy() == close(general.to_numpy())


@every_case
def test_the_two_factors_multiply_to_the_sensitivity(case):
    z = {"b": 1, "a": "-1/3", "c": "-2/3"}
    traded = sd.sensitivity_factor(case.model, "b", z, age=2)
    reached = sd.survivorship_factor(case.model, "b", age=2)
    whole = sd.switching_sensitivity(case.model, "b", z, during=2)
    assert np.outer(traded, reached) == close(whole.to_numpy())
    later = sd.stage_durations(case.model, age=3)
    assert traded.array == close((later["b"] - later["a"] / 3 - 2 * later["c"] / 3).array)


@every_case
def test_a_change_at_one_age_is_exact_in_survivorship(case):
    t, d = case.q * case.p[:, None], np.arange(9).reshape(3, 3) / 100
    expected = t[3] @ t[2] @ (t[1] + d) @ t[0] - t[3] @ t[2] @ t[1] @ t[0]
    assert sd.survivorship_change(case.model, d, during=1, age=4).to_numpy() == close(expected)
    assert not sd.survivorship_change(case.model, d, during=1, age=1).to_numpy().any()
    found = sd.survivorship_change(case.model, d, age=2)
    assert found.to_numpy() == close(t[1] @ d + d @ t[0])


def test_one_stage_gives_the_classical_results():
    model = sd.AgeStageModel(stages=["all"], ages=4, last_age="die")
    p = [sympy.Symbol(f"p({a},1)") for a in range(4)]
    l = [sympy.prod(p[:a]) for a in range(5)]  # noqa: E741
    e = [sum(l[a:]) / l[a] for a in range(5)]

    def is_form(expected, quantity, **options):
        form = sd.derive(partial(quantity, start="all", **options), model)
        return sympy.cancel(form.expr - expected) == 0

    for a in range(4):
        assert is_form(e[a], sd.life_expectancy, age=a)
        assert is_form(e[a + 1] * l[a], sd.survival_sensitivity, stage="all", during=a, total=True)
    every = sum((e[a] - 1) * l[a] for a in range(5)) / e[0]
    assert is_form(every, sd.survival_elasticity, stage="all", total=True)


def logistic_model(ages=5, **more):
    return sd.AgeStageModel(
        stages=["small", "large"],
        ages=ages,
        covariates={"size": [1, 4]},
        survival="logistic(b0 + b1*size + b2*age)",
        switching=[["1 - g", 0.1], ["g", 0.9]],
        parameters={"b0": 0.5, "b1": 0.4, "b2": -0.3, "g": 0.3},
        **{"last_age": "die", **more},
    )


def test_the_chain_rule_to_a_coefficient():
    model = logistic_model()
    p = model.survival
    by_age = [sd.survival_sensitivity(model, during=a, start="small", total=True) for a in range(5)]
    terms = np.array(by_age) * p * (1 - p)
    life = partial(sd.life_expectancy, start="small")
    assert sd.sensitivity(life, model, "b1") == close(terms.sum() @ [1, 4])
    assert sd.sensitivity(life, model, "b2") == close(terms.sum(axis=1) @ np.arange(5))


@pytest.mark.parametrize(
    "quantity",
    [
        sd.life_expectancy,
        partial(sd.stage_survivorship, age=3),
        partial(sd.survival_elasticity, start="small"),
        partial(sd.stasis_elasticity, start="small", total=True, compensation="proportional"),
        partial(sd.switching_sensitivity, stage="small", direction=[1, -1], during="1+"),
    ],
    ids=lambda quantity: getattr(quantity, "func", quantity).__name__,
)
def test_every_route_agrees(quantity):
    model = sd.AgeStageModel(
        survival=[["s", 0.5], ["s", "t"]],
        switching=[["1 - g", 0.1], ["g", 0.9]],
        stages=["small", "large"],
        last_age="repeat",
        parameters={"s": 0.5, "t": 0.8, "g": 0.3},
    )
    result = sd.validate(quantity, model, points=1)
    assert set(result.table["status"]) == {"passed", "reference"}, result


def test_a_direction_must_sum_to_zero_up_to_rounding():
    swan, ask = sd.example("swan"), partial(sd.switching_sensitivity, stage="high", during=2)
    for wrong in ([0, 0, 0, -0.9, 1], [0, 0, -0.01, 0.01, 0.01], [0, 0, 0, 0, 1e-12]):
        with pytest.raises(sd.InputError, match=r"age 2, stage 'high': the changes sum to .*not 0"):
            ask(swan, direction=wrong)
    exact = ask(swan, direction=[0, "-1/3", "-1/3", "-1/3", 1])
    assert ask(swan, direction=[0, -0.33, -0.33, -0.33, 1]).equals(exact)
    assert sd.stasis_sensitivity(swan, "high", during="0-2").to_numpy() == close(exact.to_numpy())


def test_what_has_no_meaning_is_marked_or_refused():
    model = sd.Model(survival=[[0.25, 0, 0], [0.25, 0.5, 0], [0, 0.25, 0]], stages=STAGES)
    # No one survives c, so there is no telling where its survivors would go.
    assert sd.survival_sensitivity(model, start="a", total=True).isna().tolist() == [0, 0, 1]
    assert sd.survival_elasticity(model, start="a", total=True)["c"] == 0
    assert sd.stasis_sensitivity(model, start="a", total=True).isna().tolist() == [0, 0, 1]
    with pytest.raises(sd.NoAnswerError, match="no other stage can give way"):
        sd.stasis_elasticity(model, "c")
    immortal = sd.Model(survival=[[0.5, 0], [0, 1]])
    assert sd.survival_sensitivity(immortal, "1", total=True).fillna(-1).tolist() == [4, -1]


@pytest.mark.parametrize("age", [-1, 1.5, True, "old", "3-1", [], [1, 1], 10**9, None, "1-2-3"])
def test_bad_ages_are_refused(age):
    with pytest.raises(sd.InputError, match="age"):
        sd.life_expectancy(logistic_model(), age=age)


@pytest.mark.parametrize("ending", ["die", "repeat"])
def test_the_projection_model_has_the_same_lives_and_solves_euler_lotka(ending):
    model = logistic_model(last_age=ending, fertility={"large -> small": "0.2*age"})
    whole = sd.projection_model(model)
    expected = sd.life_expectancy(model, age="all").to_numpy().ravel()
    assert sd.life_expectancy(whole).to_numpy() == close(expected)
    rate, alive = sd.growth_rate(whole), sd.stage_survivorship(model, "small", age="0-150")
    ages = alive.index.to_numpy()
    births = alive["large"] * 0.2 * np.minimum(ages, 4 if ending == "repeat" else 5)
    assert births.sum() == close(sd.net_reproductive_rate(whole))
    assert (births / rate ** (ages + 1)).sum() == close(1)
    growth = lambda m: sd.growth_rate(sd.projection_model(m))  # noqa: E731
    shares = [
        sd.elasticity(growth, model, part).to_numpy().sum() for part in ("survival", "fertility")
    ]
    assert sum(shares) == close(1)


def test_work_grows_linearly_and_no_block_matrix_is_built():
    from symdemog._algebra.program import schedule
    from symdemog._model.view import view_of

    def work(ages):
        view = view_of(logistic_model(ages))
        steps = schedule(
            [sd.sensitivity(partial(sd.life_expectancy, start="small"), view, "survival")]
        ).steps
        return np.array([len(steps), sum(np.prod(step.shape) for step in steps)])

    assert (work(200) <= 10.5 * work(20)).all()


def test_plots_show_the_tables():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    swan = sd.example("swan")
    bars = sd.plot_stage_durations(swan, "immature").containers
    assert bars[-1][0].get_y() + bars[-1][0].get_height() == pytest.approx(12.198, abs=5e-4)
    total, immature, *_ = sd.plot_stage_survivorship(swan, "immature").lines
    assert (list(total.get_ydata()), list(immature.get_ydata())) == ([1] * 4, [1, 1, 1, 0.585])
    pyplot.close("all")


def test_stasis_is_refused_where_no_stage_can_give_way():
    with pytest.raises(sd.NoAnswerError, match="no other stage can give way"):
        sd.stasis_elasticity(sd.Model(survival=[[0.5, 0], [0, 0.5]]))
