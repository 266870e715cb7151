"""The indices of the standardised projection."""

import pickle
from fractions import Fraction
from functools import partial

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import symdemog as sd
from symdemog._vocabulary import parse_quantity
from tests.short_term.anchors import BEETLE, PAIR, TORTOISE, USA

START = [1, 1, 2, 3, 5, 8, 13, 21]
NAMED = sd.Model([[0, "f"], ["g", "s"]], parameters={"f": 3, "g": 0.3, "s": 0.6})
# The total from stage 1 rises to its limit without end: 3 - 2^(1 - t).
CREEPING = sd.Model([["a", 0], ["b", "c"]], parameters={"a": 0.5, "b": 1.5, "c": 1})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("growth_rate", 0.9580592124),
        (f"reactivity({START})", 2.631921915),
        ("reactivity(bound=lower)", 0.747344205),
        ("reactivity(bound=upper)", 3.580154499),
        (f"inertia({START})", 4.144233321),
        ("inertia(bound=lower)", 0.195496826),
        ("inertia(bound=upper)", 5.123708721),
        (f"maximum_amplification({START})", 5.11065911),
        (f"maximum_amplification({START}, locate=True)", 6),
        ("maximum_attenuation(bound=lower)", 0.122840016),
        ("maximum_attenuation(bound=lower, locate=True)", 9),
        ("maximum_amplification(bound=upper)", 6.829890904),
        ("maximum_amplification(bound=upper, locate=True)", 5),
        ("kreiss_bound", 5.211544252),
        ("kreiss_bound(lower)", 0.195496826),
        ("kreiss_bound(lower, locate=True)", 1),
        (f"keyfitz_distance({START})", 0.717587344),
        (f"cohen_distance({START})", 11.76824895),
    ],
)
def test_the_tortoise(text, expected):
    assert parse_quantity(text)(TORTOISE) == approx(expected, rel=4e-9)


def test_more_published_values():
    assert sd.kreiss_bound(TORTOISE, locate=True) == approx(1.04845, abs=1e-5)
    slopes = sd.sensitivity(partial(sd.inertia, start=START), TORTOISE, "projection").to_numpy()
    expected = [-8.0661706, -2.4693728, 0.1427756, 1.8284121]
    assert slopes[[6, 6, 0, 1], [6, 5, 6, 0]] == approx(expected, abs=1e-7)
    found = [f(USA) for f in (sd.growth_rate, sd.net_reproductive_rate, sd.momentum)]
    assert found == approx([1.049753044, 1.289003005, 1.103644106], abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_against_a_plain_projection(seed):
    random = np.random.default_rng(seed)
    u = random.dirichlet(np.ones(5), 4).T[:4] * (random.uniform(size=(4, 4)) < 0.6)
    u[[1, 2, 3], [0, 1, 2]] += 0.01
    f = np.zeros((4, 4))
    f[:2, 3] = random.uniform(0, 30, 2)
    model, n = sd.Model(survival=0.9 * u, fertility=f), random.dirichlet(np.ones(4))
    u, rate = 0.9 * u, max(abs(np.linalg.eigvals(0.9 * u + f)))
    a, powers = (u + f) / rate, [np.eye(4)]
    for _ in range(3000):
        powers.append(a @ powers[-1])
    totals = np.array(powers).sum(1)
    assert sd.inertia(model).tolist() == approx(totals[-1], rel=1e-9)
    for function, extreme in ((sd.maximum_amplification, np.max), (sd.maximum_attenuation, np.min)):
        assert function(model).tolist() == approx(extreme(totals, 0), rel=1e-9)
        assert function(model, n) == approx(extreme(totals @ n), rel=1e-9)
    drift = sum(x - powers[-1] for x in powers)
    assert sd.cohen_distance(model).tolist() == approx(abs(drift).sum(0), rel=1e-6)
    for bound, sign in (("upper", 1), ("lower", -1)):

        def depth(x, sign=sign):
            return -(sign * x * np.linalg.inv((1 + x) * np.eye(4) - a).sum(0)).max()

        best = min(np.geomspace(1e-5, 1e3, 200), key=depth)
        inner = minimize_scalar(depth, bounds=(best / 1.1, best * 1.1), options={"xatol": 1e-9})
        expected = sign * max(-inner.fun, (sign * totals[-1]).max())
        assert sd.kreiss_bound(model, bound) == approx(expected, rel=1e-8)
    level = u + f / max(abs(np.linalg.eigvals(f @ np.linalg.inv(np.eye(4) - u))))
    assert sd.momentum(model, 7 * n) == approx((np.linalg.matrix_power(level, 9000) @ n).sum())


def test_a_cycle():
    """From stage 1 the totals run 1, 1/2, 1/6, 1, ..."""
    assert sd.inertia(BEETLE, "1") == approx(5 / 9)
    assert sd.maximum_amplification(BEETLE).tolist() == approx([1, 2, 6])
    assert sd.maximum_attenuation(BEETLE, "1") == approx(1 / 6)
    assert sd.maximum_attenuation(BEETLE, "1", locate=True) == 2
    # The peak from stage 3 is f/λ, with λ³ = f/6. A new arc would break the cycle.
    slopes = sd.sensitivity(partial(sd.maximum_amplification, start="3"), BEETLE, "projection")
    assert slopes.iloc[0, 2] == approx(2 / 3)
    assert (slopes.isna() == (BEETLE.projection == 0)).all().all()


def test_a_limit_that_is_never_reached():
    peak = partial(sd.maximum_amplification, start="1")
    assert peak(CREEPING) == approx(3, rel=1e-13)
    assert peak(CREEPING, locate=True) == np.inf
    with mpmath.workdps(50):
        assert abs(sd.evaluate(peak, CREEPING, digits=40) - 3) < 1e-39
    assert sd.sensitivity(peak, CREEPING).tolist() == approx([6, 2, -6])  # of b/(c - a)


def test_an_overshoot_that_floats_cannot_hold():
    """A slow mode of tiny weight carries the total past its limit of 3, by 1e-40."""
    model = sd.Model([[0.5, 0, 0], [1.5, 1, 0], [1e-11, 0, 0.6]])
    found = sd.evaluate(partial(sd.maximum_amplification, start="1"), model, digits=60)
    half, slow = Fraction(1, 2), Fraction(6, 10)
    gap = max(-2 * half**t + (slow**t - half**t) / (slow - half) / 10**11 for t in range(400))
    with mpmath.workdps(80):
        assert float(mpmath.mpf(found) - 3) == approx(float(gap), rel=1e-9, abs=0)


def test_each_draw_has_its_own_time():
    fast = sd.compile(partial(sd.maximum_amplification, start="1"), CREEPING)
    result = pickle.loads(pickle.dumps(fast))(b=[0.1, 1.5])
    assert result.value == approx([1, 3])
    assert result.sensitivity["b"] == approx([0, 2])


def test_stages_that_leave_no_descendants():
    model = sd.Model([[2, 0, 0], [1, 0.5, 0], [0, 0.5, 0]])
    assert sd.inertia(model).tolist() == approx([11 / 6, 0, 0])
    assert sd.maximum_attenuation(model).tolist() == [1, 0, 0]
    assert sd.maximum_attenuation(model, locate=True).tolist() == [0, np.inf, 1]
    assert sd.inertia(model, bound="lower") == sd.kreiss_bound(model, "lower") == 0


def test_tied_groups():
    apart = sd.Model([[0, 0, 0], [1, 2, 0], [3, 0, 2]])
    assert sd.inertia(apart).tolist() == approx([2, 1, 1])
    assert sd.maximum_amplification(apart, bound="upper") == sd.kreiss_bound(apart) == approx(2)
    with pytest.raises(sd.NoAnswerError, match="not unique"):
        sd.sensitivity(sd.inertia, apart, "projection")
    chained = sd.Model([[2, 0], [1, 2]])
    assert sd.inertia(chained).tolist() == [np.inf, 1]
    assert sd.inertia(chained, bound="lower") == sd.maximum_amplification(chained, "2") == 1
    assert sd.kreiss_bound(chained) == np.inf
    with pytest.raises(sd.NoAnswerError, match="feeds another"):
        sd.maximum_amplification(chained, "1")


def test_no_derivative_where_a_tie_would_part():
    with pytest.raises(sd.NoAnswerError, match="several times"):
        sd.sensitivity(partial(sd.maximum_amplification, start=[16, 4, 1]), PAIR, "projection")
    with pytest.raises(sd.NoAnswerError, match="several times"):  # stable after one step
        sd.sensitivity(sd.maximum_amplification, sd.Model([[1, 2], [0.25, 0.5]]), "projection")
    model = sd.Model([["a", "c"], ["c", "b"]], parameters={"a": 1, "b": 1, "c": 2})
    slopes = sd.sensitivity(partial(sd.reactivity, bound="upper"), model)
    assert slopes.isna().to_dict() == {"a": True, "b": True, "c": False}


@pytest.mark.parametrize(
    "text",
    [
        "maximum_amplification",
        "maximum_attenuation([3, 1])",
        "maximum_attenuation(bound=lower)",
        "kreiss_bound(lower)",
        "inertia(bound=upper)",
        "reactivity(bound=lower)",
    ],
)
def test_all_routes_agree(text):
    report = sd.validate(parse_quantity(text), NAMED, points=0)
    assert report.passed, report
    assert report.table.loc["numeric engine", "sensitivity error"] < 1e-10


@pytest.mark.parametrize(
    ("bound", "rows"),
    [
        ("upper", [[0, 0, "18*f"], [0.2, 0.7, 0], [0, 0.1, 0.1]]),
        ("lower", [[0, "f", 0], [0.1, 0.3, 0], [0.4, 0, 0.6]]),
    ],
)
def test_a_kreiss_bound_that_is_not_a_limit(bound, rows):
    model = sd.Model(rows, parameters={"f": 0.5})
    assert sd.kreiss_bound(model, bound, locate=True) > 1.1
    twice = parse_quantity(f"sensitivity(kreiss_bound({bound}), f)")
    for function in (partial(sd.kreiss_bound, bound=bound), twice):
        table = sd.validate(function, model, points=0).table
        assert table.loc["numeric engine", "sensitivity error"] < 1e-10


def test_closed_forms():
    assert str(sd.derive(partial(sd.reactivity, start="2"), NAMED)).startswith("(f + s)/λ")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sd.inertia(PAIR, "1", bound="upper"), "not both"),
        (lambda: sd.inertia(PAIR, bound="uper"), "Did you mean 'upper'"),
        (lambda: sd.maximum_attenuation(PAIR, bound="upper"), "only bound='lower'"),
        (lambda: sd.inertia(sd.Model([[0, 0], [1, 0]])), "Nothing persists"),
        (lambda: sd.momentum(PAIR), "never guessed"),
        (lambda: sd.momentum(sd.Model(survival=[[1]], fertility=[[1]])), "never die"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sd.SymdemogError, match=message):
        call()
