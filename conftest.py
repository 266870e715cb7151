import os

# One thread for each test worker: the matrices here are too small to gain from more.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

import symdemog

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _names_for_docstrings(doctest_namespace):
    doctest_namespace["sd"] = symdemog


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()
