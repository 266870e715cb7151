"""Seasons and environments from files of matrices, from tables of rates, and from COMPADRE."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import symdemog as sd
from symdemog._cli.main import main

WET, DRY = [[0, 2], [0.3, 0.8]], [[0, 0.5], [0.3, 0.6]]
TESTS = Path(__file__).parents[1]
TEXTS = {
    "titled.csv": (
        "Birds\n1985,,\n,y,a\ny,0,2\na,0.3,0.8\n\n1986,,\n,a,y\na,0.6,0.3\ny,0.5,0\n",
        "1985 1986",
    ),
    "blank.txt": ("0 2\n0.3 0.8\n\n0 0.5\n0.3 0.6\n", "1 2"),
    "heads.txt": ("y a\ny 0 2\na 0.3 0.8\n\ny a\ny 0 0.5\na 0.3 0.6\n", "1 2"),
    "printed.txt": (
        "$A85\n    y   a\ny 0.0 2.0\na 0.3 0.8\n\n$A86\n    y   a\ny 0.0 0.5\na 0.3 0.6\n",
        "A85 A86",
    ),
    "list.txt": (
        "[[1]]\n     [,1] [,2]\n[1,] 0 2\n[2,] 0.3 0.8\n\n"
        "[[2]]\n     [,1] [,2]\n[1,] 0 0.5\n[2,] 0.3 0.6\n",
        "1 2",
    ),
    "stacked.csv": (
        "Birds\nyear,stage,y,a\n1,y,0,2\n1,a,0.3,0.8\n\n2,y,0,0.5\n2,a,0.3,0.6\n",
        "1 2",
    ),
    "arcs.csv": (
        "from,to,season,rate\ny,a,wet,0.3\na,a,wet,0.8\na,y,wet,2\n"
        "a,y,dry,0.5\ny,a,dry,0.3\na,a,dry,0.6\n",
        "wet dry",
    ),
    "parts.csv": (
        "wet\nsurvival\n0,0\ns,0.8\nfertility\n0,2\n0,0\n"
        "dry\nsurvival\n0,0\ns,0.6\nfertility\n0,0.5\n0,0\nparameters\ns,0.3\n",
        "wet dry",
    ),
    "typed.R": (
        "s <- 0.3\nwet <- matrix(c(0,s,2,.8),2)\ndry <- matrix(c(0,s,.5,.6),2)\nm <- (wet+dry)/2\n",
        "wet dry",
    ),
    "listed.R": (
        "a <- diag(2)\nb <- matrix(c(0,.3,2,.8),2)\nL <- list(x=b, y=matrix(c(0,.3,.5,.6),2))\n",
        "x y",
    ),
    "parts.m": ("U1=[0 0;.3 .8]; F1=[0 2;0 0];\nU2=[0 0;.3 .6]; F2=[0 .5;0 0];\nA=U1+F1;", "1 2"),
}


def matrices(model, names):
    return [model.matrix(name).to_numpy().tolist() for name in names]


@pytest.mark.parametrize("name", TEXTS)
def test_every_matrix_in_a_file(name, tmp_path):
    text, names = TEXTS[name]
    (path := tmp_path / name).write_text(text)
    years, year = sd.load(path, kind="environments"), sd.load(f"{path},kind=seasons")
    assert years.environments == year.seasons == tuple(names.split())
    assert matrices(years, year.seasons) == matrices(year, year.seasons) == [WET, DRY]
    assert f"2 environments of equal chance: {names.replace(' ', ', ')}." in years.reading


def test_a_workbook_and_a_data_file(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "years.xlsx") as book:
        for name, matrix in {"wet": WET, "dry": DRY, "Mean": np.add(WET, DRY) / 2}.items():
            pd.DataFrame(matrix, ["y", "a"], ["y", "a"]).to_excel(book, sheet_name=name)
        pd.DataFrame([["From a paper"]]).to_excel(book, sheet_name="notes", header=False)
    with pytest.raises(sd.InputError, match="give kind=environments"):
        sd.load(path)
    with pytest.warns(sd.SymdemogWarning, match="'Mean' was read as one of the environments"):
        years = sd.load(path, kind="environments", weights=[0.5, 0.5, 0])
    assert matrices(years, ["wet", "dry"]) == [WET, DRY]
    from scipy.io import savemat

    savemat(path := tmp_path / "years.mat", {"A": np.dstack([WET, DRY])})
    assert matrices(sd.load(path, kind="environments"), "12") == [WET, DRY]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,2\n0.3,0.8\n", "there are not several matrices"),
        ("a\n0,2\n1,1\nb\n0,2\n-1,1\n", "environment 'b': .* cannot be negative"),
        ("a\n0,2\n1,1\nb\n0,2\n1,1\na\n0,2\n1,1\n", "'a' is given twice"),
        ("0,0.5\n1,1\nb\n0,2\n1,1\nc\n0,2\n1,1\n", "the first matrix has no name"),
        ("year,from,to,rate\n1,a,a,1\n,a,a,2\n", "line 3: the year is missing"),
        ("x\n0,2\n1,1\ny\n0,2,1\n1,1,1\n0,1,1\n", "'x' has 2 stages, but environment 'y' has 3"),
    ],
)
def test_bad_files_are_refused_with_their_place(text, message, tmp_path):
    (path := tmp_path / "years.csv").write_text(text)
    with pytest.raises(sd.InputError, match=message):
        sd.load(path, kind="environments")


def test_a_table_of_yearly_rates(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sd.save(sd.Model([[0, "f"], [0.3, "s"]]), "bird.toml")
    Path("rates.csv").write_text("Year;s;f\n2001;0,8;2\n2002;0,6;0,5\n")
    assert matrices(sd.load("bird.toml", environments="rates.csv"), ["2001", "2002"]) == [WET, DRY]
    name = "bird.toml,environments=rates.csv,weights=1-p,p"
    assert main(["eval", name, "stochastic_growth_rate", "--set", "p=1"]) == 0
    assert f"= {0.3 + 0.24**0.5:.10g}" in capsys.readouterr().out
    with pytest.raises(sd.InputError, match="weights are for"):
        sd.load("bird.toml", weights=[1])


def test_a_selection_of_compadre():
    database = sd.read_compadre(TESTS / "databases" / "compadre" / "list.RData")
    with pytest.raises(sd.InputError, match="holds no models"):
        sd.StochasticModel(database[:0])
    alone = sd.StochasticModel(database[:1])
    assert sd.stochastic_growth_rate(alone) == pytest.approx(sd.growth_rate(database[0]))
    records = [database._records[0]] * 2
    metadata = pd.DataFrame({"MatrixStartYear": [2001, 2002], "MatrixComposite": "Individual"})
    assert sd.StochasticModel(sd.Database(records, metadata, {})).environments == ("2001", "2002")
    mixed = sd.Database(records, metadata.assign(MatrixComposite=["Individual", "Mean"]), {})
    with pytest.warns(sd.SymdemogWarning, match="differ in MatrixComposite"):
        sd.StochasticModel(mixed)


def test_one_saved_matrix_is_no_series():
    with pytest.raises(sd.InputError, match="several matrices"):
        sd.load(TESTS / "files/saved/matrix.rds", kind="environments")
