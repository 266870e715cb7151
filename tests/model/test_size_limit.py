"""What would fill the memory is refused before it is made dense."""

import tracemalloc

import pandas as pd
import pytest
import sympy
from scipy import sparse

import symdemog as sd
from symdemog._model import entries


def chain(size):
    return sparse.diags_array([0.3, 0.5, 0.4], offsets=[-1, 0, 1], shape=(size, size))


WAYS = {
    "SciPy": chain,
    "SymPy": lambda size: sympy.SparseMatrix(size, size, {(0, 0): 1}),
    "arcs": lambda size: {(k, k + 1): 0.5 for k in range(1, size)},
    "pandas": lambda size: pd.DataFrame.sparse.from_spmatrix(chain(size)).fillna(0),
}


@pytest.mark.parametrize("way", ["SciPy", "SymPy", "arcs"])
def test_fifty_thousand_stages_are_refused_in_little_memory(way):
    matrix = WAYS[way](50_000)
    tracemalloc.start()
    try:
        with pytest.raises(sd.InputError, match=r"50,000 stages .* limit of 20,000.* 20.0 GB"):
            sd.Model(matrix)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("way", WAYS)
def test_the_limit_itself_is_allowed(monkeypatch, way):
    monkeypatch.setattr(entries, "MOST_SPARSE_STAGES", 5)
    assert len(sd.Model(WAYS[way](5)).stages) == 5
    with pytest.raises(sd.InputError, match="limit of 5"):
        sd.Model(WAYS[way](6), stages=list("123456"))


def test_a_matrix_that_is_dense_already_has_no_limit(monkeypatch):
    monkeypatch.setattr(entries, "MOST_SPARSE_STAGES", 5)
    assert len(sd.Model(chain(6).toarray()).stages) == 6
