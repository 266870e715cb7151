import os
import sys

# One thread for each test worker: the matrices here are too small to gain from more.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

import symdemog

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

LONGEST = ("test_compadre_4.py", "test_derivations.py")
EXTRAS = {"dask", "distributed", "matplotlib", "numba", "openpyxl", "rdata"}
NOTEBOOK_TOOLS = {"IPython", "nbclient", "nbformat"}


def pytest_configure(config):
    """A worker that has run out of tests takes some from one that is held up by a long test."""
    sys.meta_path.append(NotInstalled)
    if getattr(config.option, "dist", None) == "load":
        config.option.dist = "worksteal"


def pytest_collection_modifyitems(items):
    """Each of two workers gets half of the list, and begins with one of the longest files."""
    first, second = ([item for item in items if item.path.name == name] for name in LONGEST)
    rest = [item for item in items if item.path.name not in LONGEST]
    half = max(len(items) // 2 - len(first), 0)
    items[:] = first + rest[:half] + second + rest[half:]


class NotInstalled:
    """The last finder of modules, so it is asked only for those that no other has found.

    What fails after it asked for such an extra is skipped. With all extras nothing is.
    """

    wanted = None

    @classmethod
    def find_spec(cls, name, path=None, target=None):
        if name in EXTRAS | NOTEBOOK_TOOLS:
            cls.wanted = name

    @classmethod
    def excuse(cls, report):
        if report.failed:
            # A fixture that is shared fails again without asking again.
            named = (x for x in EXTRAS if f"No module named {x!r}" in report.longreprtext)
            if wanted := cls.wanted or next(named, None):
                report.outcome, report.longrepr = "skipped", (report.fspath, 0, f"needs {wanted}")
        cls.wanted = None
        return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return NotInstalled.excuse((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return NotInstalled.excuse((yield))


@pytest.fixture(autouse=True)
def _names_for_docstrings(doctest_namespace):
    doctest_namespace["sd"] = symdemog


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()
