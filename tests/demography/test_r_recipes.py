"""Each recipe in the tables for users of R runs, also where life ends and offspring are clonal."""

import re

import numpy as np
import pandas as pd
import pytest

import symdemog as sd
from scripts import ROOT

PAGE = (ROOT / "docs" / "coming-from-r.md").read_text(encoding="utf-8")
TABLES = PAGE[PAGE.index("\n## popbio") : PAGE.index("\n## Recipes")]
ROWS = re.findall(r"^\| (`.*?) \| (.*?) \|", TABLES, re.MULTILINE)
CODES = [code for _, here in ROWS for code in re.findall(r"`([^`]*)`", here)]
RECIPES = [code for code in CODES if "(" in code and not code.startswith("plot_")]
PLANT = sd.Model(
    survival={"1 -> 2": "s", "2 -> 3": 0.5},
    fertility={"2 -> 1": 1, "3 -> 1": 1},
    clonal={"3 -> 1": 1},
    parameters={"s": 0.8},
)
TABLE = pd.DataFrame({"stage": "a", "fate": ["a", "dead", "a"], "a": [1, 2, 1]})
OTHERS = {
    **{"table": TABLE, "sort": ["a"], "census": sd.CensusModel(TABLE), "xmax": 2},
    **{"d": [1, 0, 0], "e": [0, 1, 1], "prange": [0, 1], "models": [PLANT, PLANT.at(s=0.7)]},
    **{"years": sd.StochasticModel([[[0.5]], [[2]]]), "n0": [9], "Nx": 5, "tmax": 3},
}
# These need a life with no last age.
ENDLESS = sd.Model(survival=[[0, 0], [0.5, 0.5]])


def run(recipe):
    names = {name: getattr(sd, name) for name in re.findall(r"\w+", recipe) if name in sd.__all__}
    names |= {"m": PLANT, "ref": PLANT, "trt": PLANT.at(s=0.7), "quantity": sd.growth_rate}
    names |= {"A": PLANT.projection, "U": PLANT.survival, "n": [1, 1, 1], "start": "1", "np": np}
    names |= {"lx": sd.survivorship(PLANT, "1"), "draws": pd.DataFrame({"s": [0.7, 0.8, 0.9]})}
    names |= OTHERS | (
        {"m": ENDLESS} if recipe.startswith(("hazard", "convergence_time(m, s")) else {}
    )
    return eval(recipe, names)  # noqa: S307


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_recipe_runs(recipe):
    result = run(recipe)
    assert np.isfinite(result).all(axis=None) if hasattr(result, "shape") else result is not None


@pytest.mark.parametrize(
    ("function", "expected"),
    [  # Survivorship is 1, 0.8, 0.4, and the offspring are 0, 1, 2.
        ("longevity(lx_crit = 0.05)", 3),
        ('net_repro_rate(method = "start")', 1.6),
        ('gen_time(method = "cohort")', 1.5),
    ],
)
def test_a_recipe_gives_what_rage_does(function, expected):
    assert run(dict(ROWS)[f"`{function}`"].strip("`")) == pytest.approx(expected)
