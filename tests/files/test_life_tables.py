"""Life tables in files, and on the command line."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import symdemog as sd
from symdemog._cli.main import main


def write(folder, text, name="table.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return str(folder / name)


@pytest.mark.parametrize(
    "text",
    [
        "age,counts,births\n0,100,0\n1,50,1\n2,25,2\n",
        "x,l(x),b(x),lxbx\n0,1,0,0\n1,0.5,1,0.5\n2,0.25,2,0.5\n3,0,,0\n",
        "\ufeffAge;p_x;m_x\r\n0;0,5;NA\r\n1;0,5;1\r\n2;;2\r\n",
        "age\tnx\tmx\n0\t100\t0\n1\t100/2\t1\n2\t25\t2\n",
    ],
)
def test_a_csv_file_is_read_as_a_life_table(text, tmp_path):
    found = sd.life_table(sd.load(write(tmp_path, text)))
    assert_allclose(found[["survivorship", "births"]].T, [[1, 0.5, 0.25], [0, 1, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,lx,mx\n0,1,0\n5,0.5,1\n", "5 stands in place of 1"),
        ("age,lx,mx\n1,1,0\n2,0.5,1\n", "1 stands in place of 0"),
        ("age,nx,lx,mx\n0,10,1,0\n1,5,0.7,1\n", "'lx' does not agree with 'nx' at age 1"),
        ("age,sx,mx\n0,10,0\n1,5,1\n", "has only sx, mx.*columns=counts:sx"),
        ("age,lx,mx,bx\n0,1,0,0\n1,0.5,1,2\n", "mx, bx all give births"),
        ("age,lx,fx\n0,1,0\n1,0.5,1\n", "'fx' may hold"),
        ("age,lx,mx\n0,1,0\n1,0.5,1\n2,O.2,1\n", "O.2"),
    ],
)
def test_a_doubtful_file_is_refused(text, message, tmp_path):
    with pytest.raises(sd.InputError, match=rf"table\.csv.*{message}"):
        sd.load(write(tmp_path, text))


def test_a_saved_table_comes_back(tmp_path):
    table = sd.LifeTable(survival=[0.25, "p"], births=[0, 4], last_age="repeat").at(p=0.5, b_1=3)
    sd.save(table, tmp_path / "table.toml")
    again = sd.load(tmp_path / "table.toml")
    assert again == table
    assert_allclose(again.leslie(census="pre").projection, [[1.25]])


def test_the_command_prints_the_table_and_its_summary(capsys):
    assert main(["lifetable", "life-table", "--set", "b_2=0.75", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["summary"]["net_reproductive_rate"] == pytest.approx(1.1)
    assert result["table"]["3"]["life_expectancy"] == pytest.approx(1.5)


def test_the_summary_for_one_start_is_that_of_its_table(capsys):
    assert main(["lifetable", "teasel", "--start", "large rosette", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)["summary"]
    assert summary == {"lifetime_offspring": pytest.approx(315.15, abs=0.01)}


def test_the_command_writes_a_leslie_model_and_a_table(tmp_path):
    path = write(tmp_path, "age,survival,births\n0,0.25,0\n1+,0.5,4\n")
    assert main(["lifetable", path, "--census", "pre", "--out", str(tmp_path / "pre.toml")]) == 0
    assert_allclose(sd.load(tmp_path / "pre.toml").projection, [[1.5]])
    assert main(["lifetable", path, "--census", "pre", "--out", path]) == 2
    assert main(["lifetable", path, "--max-age", "3", "--out", str(tmp_path / "out.csv")]) == 0
    assert_allclose(pd.read_csv(tmp_path / "out.csv")["survivorship"], [1, 1 / 4, 1 / 8, 1 / 16])


def test_a_census_is_refused_for_a_matrix_model(capsys):
    assert main(["lifetable", "teasel", "--census", "pre"]) == 2
    assert "needs a life table" in capsys.readouterr().err
