import math

import flint
from hypothesis import assume, given
from hypothesis import strategies as st

from symdemog._backends.closed.polynomials import factored

RING = flint.fmpq_mpoly_ctx.get(("x", 6), "lex")
MONOMIALS = st.tuples(*[st.sampled_from([0, 0, 0, 1])] * 6)
COEFFICIENTS = st.builds(flint.fmpq, st.integers(-6, 6).filter(bool), st.integers(1, 4))
POLYNOMIALS = st.dictionaries(MONOMIALS, COEFFICIENTS, min_size=3, max_size=6).map(RING.from_dict)


@given(st.lists(POLYNOMIALS, min_size=2, max_size=3))
def test_the_short_cut_finds_the_factors_of_the_general_method(parts):
    polynomial = math.prod(parts)
    assume(1 in polynomial.degrees())
    (constant, factors), (expected_constant, expected) = factored(polynomial), polynomial.factor()
    assert constant == expected_constant
    assert sorted(map(str, factors)) == sorted(map(str, expected))
