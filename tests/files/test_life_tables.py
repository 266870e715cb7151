"""Life tables in files, and on the command line."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import symdemog as sd
from symdemog._cli.main import main
from symdemog._errors import held_warnings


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
        ("age,lx,mx,lx,mx\n0,1,0,1,0\n1,0.5,1,0.2,2\n", "side by side.*range="),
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


def euler_lotka(survivorship, births):
    """λ as the positive root of λ^n = Σ l_x b_x λ^(n - x)."""
    return max(np.roots([1, *-np.multiply(survivorship, births)[1:]]).real)


@pytest.mark.parametrize(
    "text",
    [
        "x (age),l(x),b(x)\n0,1,0\n1,0.48,1.25\n2,0.21,2.4\n3,0,0",
        "Age (years),Number alive,Fecundity (mx)\n0,200,0\n1,96,1.25\n2,42,2.4",
        "Age.years.,l.x.,m.x.\n0,1,0\n1,0.48,1.25\n2,0.21,2.4",
        "Age (yr)  $l_x$  $m_{x}$\n0 1 0\n1 0.48 1.25\n2 0.21 2.4",
        "Age class,Survivorship to age x (lₓ),Births\n0 yr,1,0\n1 yr,0.48,1.25\n2 yr,0.21,2.4",
        "Age,Lx,Mx\n0,1,0\n1,0.48,1.25\n2,0.21,2.4",
        "age,lx,mx\n0,1000,0\n1,480,1.25\n2,210,2.4",
        "age,lx,mx\n0,200,0\n1,96,1.25\n2,42,2.4",
        "age,lx,mx\n0-1,1,0\n1–2,0.48,1.25\n2 to 3,0.21,2.4",
        "age,lx,mx\n<1,100%,0\n1,48%,1.25\n2,21%,2.4",
        "age,lx,mx,lxmx\n(yr),,,\n0,1,0,0\n1,0.48,1.25,0.6\n2,0.21,2.4,0.5\nTotal,1.69,3.65,1.1",
        "age,lx,mx,lxmx\n0,1,0,0\n1,0.48,1.25,0.6\n2,0.21,2.4,0.5\n,,,1.1\nR0 =,1.1",
        "age (yr),N(x),l(x),m(x)\n0,200,1,0\n1,96,0.48,1.25\n2,42,0.21,2.4\n3,0,0,0",
        "x,ax,lx,dx,qx,Fx,mx\n0,200,1,.52,.52,0,0\n1,96,.48,.27,.56,120,1.25\n2,42,.21,.21,1,101,2.4",
        "x,S(x),b(x),l(x),g(x)\n0,200,0,1,0.48\n1,96,1.25,0.48,0.44\n2,42,2.4,0.21,0",
        "age,1000 qx,bx\n0,520,0\n1,562.5,1.25\n2,1000,2.4",
        "age,Survival (%),bx\n0,48,0\n1,43.75,1.25\n2,0,2.4",
        "age,qx per 100000,bx\n0,52000,0\n1,56250,1.25\n2,100000,2.4",
        "age,lx,mx (per 1000)\n0,1,0\n1,0.48,1250\n2,0.21,2400",
        "age,lx,mx (‰)\n0,1,0\n1,0.48,1250\n2,0.21,2400",
        "age,lx,mx (n = 100)\n0,1,0\n1,0.48,1.25\n2,0.21,2.4",
        "age,nx,lx,mx\n0,200,NA,0\n1,96,0.48,1.25\n2,42,0.21,2.4",
        "age,0,1,2\nlx,1,0.48,0.21\nmx,0,1.25,2.4",
        "# age lx mx\n0 1 0\n1 0.48 1.25\n2 0.21 2.4",
        '"age" "lx" "mx"\n"1" 0 1 0\n"2" 1 0.48 1.25\n"3" 2 0.21 2.4',
        "X,age,lx,mx\n1,0,1,0\n2,1,0.48,1.25\n3,2,0.21,2.4",
        r"\begin{tabular}{lrr} $x$&$l_x$&$m_x$ \\ 0&1&0 \\ 1&0.48&1.25 \\ 2&0.21&2.4\end{tabular}",
    ],
)
def test_a_life_table_as_people_write_it(text):
    expected = euler_lotka([1, 0.48, 0.21], [0, 1.25, 2.4])
    assert sd.growth_rate(sd.load(text)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "censuses"),
    [
        ("age,mx,qx,lx\n0,0.2222,0.2,1\n1,0.2857,0.25,0.8\n2,0.6667,0.5,0.6\n3,2,1,0.3", 2.7),
        ("age,mx,qx,lx\n0,0,0,1\n1,0.2857,0.25,1\n2,0.6667,0.5,0.75\n3,2,1,0.375", 3.125),
        ("age,lx,Death rate (mx)\n0,1,0\n1,1,0.6667\n2,0.5,2", 2.5),
        (
            "age,lx,Lx,Tx,ex\n0,1,.85,1.7,1.7\n1,.7,.55,.85,1.21\n2,.4,.25,.3,.75\n3,.1,.05,.05,.5",
            2.2,
        ),
        ("age,lx,qx,ex\n0,1,0.5,1\n1+,0.5,1,0.5", 1.5),
        ("age,nx,Lx\n0,10,8.5\n1,7,5.5\n2,4,2", 2.1),
    ],
)
def test_death_rates_are_no_births_and_person_years_no_survivors(text, censuses):
    model = sd.load(text)
    assert sd.life_expectancy(model).iloc[0] == pytest.approx(censuses)
    assert "no births" in model.reading
    assert "births" not in sd.life_table(model)


RAGE = "x,lx,dx,hx,qx,px,ex,mx,lxmx\n0,1,.5,.667,.5,.5,NA,0,0\n1,.5,.5,2,1,0,NA,4,2\n2,0,0,,,,,0,0"


def test_rage_counts_offspring_at_the_next_census():
    assert sd.growth_rate(sd.load(RAGE)) == pytest.approx(2**0.5)
    assert sd.growth_rate(sd.load(RAGE, columns={"births": "mx"})) == pytest.approx(2)
    clones = zip(RAGE.splitlines(), ("cx", 0, 14, 0))
    assert sd.growth_rate(sd.load("".join(f"{x},{c}\n" for x, c in clones))) == pytest.approx(3)


def test_what_the_command_writes_is_read_back(tmp_path):
    for name in ("life-table", "juvenile-teen-adult"):
        assert main(["lifetable", name, "--out", out := str(tmp_path / "t.csv")]) == 0
        with held_warnings():  # that the rows stop while a few live on
            assert sd.growth_rate(sd.load(out)) == pytest.approx(sd.growth_rate(sd.example(name)))


HMD = """Ruritania, Life tables (period 1x1), Females\tLast modified: 03 Jun 2022;  Protocol: v6

  Year   Age        mx       qx    ax      lx      dx      Lx       Tx     ex
  1990     0   0.23256  0.20000  0.30  100000   20000   86000   246000   2.46
  1990     1   0.66667  0.50000  0.50   80000   40000   60000   160000   2.00
  1990    2+   0.40000  1.00000  2.50   40000   40000  100000   100000   2.50
  1991     0   0.66667  0.50000  0.50  100000   50000   75000   100000   1.00
  1991     1   2.00000  1.00000  0.50   50000   50000   25000    25000   0.50
  1991    2+   2.00000  1.00000  0.50       0       0       0        0   0.50
"""


def test_the_layout_of_the_human_mortality_database(tmp_path):
    with pytest.raises(sd.InputError, match=r"2 years, from 1990 to 1991.*year=1991"):
        sd.load(name := write(tmp_path, HMD, "fltper_1x1.txt"))
    # The table's ex and half a step, also in the open class; but infants die 0.2 early.
    found = sd.life_expectancy(sd.load(name, year=1990))
    assert_allclose(found.iloc[:3], [2.46 + 0.5 + 0.2 * 0.2, 2.5, 3])
    assert sd.life_expectancy(sd.load(f"{name},year=1991")).tolist() == [1.5, 1]


def test_an_open_class_has_the_survival_that_is_stated_for_it():
    model = sd.load("age,lx,px,mx\n0,1,0.25,0\n1+,0.25,0.5,4")
    assert sd.growth_rate(model) == pytest.approx(1.5)  # s_0 b + s_1


@pytest.mark.parametrize(
    ("text", "option", "rate"),
    [
        ("age,lx,fecundity\n0,1,0\n1,0.5,8", "columns=births:fecundity", 4),
        ("age,lx,fecundity\n0,1,0\n1,0.5,8", "columns=maternity:fecundity", 2),
        ("age,px,mx\n0,0.5,3\n1,0,8", "columns=maternity:mx", 4),
        ("age,nx,lx,mx\n0,100,1,0\n1,50,0.75,8", "columns=survivorship:lx", 6),
        ("age,lx (f),lx (m),mx\n0,1,1,0\n1,0.5,0.25,8", "columns=survivorship:lx (m)", 2),
        ("age,Male lx,Female lx,mx\n0,1,1,0\n1,.4,.5,8", "columns=survivorship:Female lx", 4),
        ("age,px (m),px (f),mx\n0,.4,.5,0\n1,0,0,8", "columns=survival:px (f)", 4),
        ("age,lx,fx per 1000\n0,1,0\n1,0.5,800", "columns=births:fx per 1000", 0.4),
        ("age,lx,mx\n0-4,1,0\n5-9,0.5,8", "step=5", 4),
    ],
)
def test_the_option_that_a_message_names_settles_a_doubt(text, option, rate, tmp_path):
    with pytest.raises(sd.InputError, match=re.escape(option)):
        sd.load(name := write(tmp_path, text))
    assert sd.growth_rate(sd.load(f"{name},{option}")) == pytest.approx(rate)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("age,lx\n0-1,1\n1-4,0.5\n5+,0.2", "differ in width: 0-1 spans 1 and 1-4 spans 4"),
        ("age,lx\n0-1,1\n1-2,0.5\n2-9,0.2", "differ in width"),
        ("age,lx\n0,1\n1,0.5\n0,1\n1,0.4", "age 0 follows 1"),
        ("age,lx,mx\n0,1,0\n1,0.5,1\nadult,0.2,3", "line 4: 'adult' is not an age"),
        ("age,lx,mx\n0,1,0\n1,0.5,1\n,0.2,3", "line 4: '' is not an age"),
        ("age,lx,mx\n0,1,0\n1,0,5,1", "line 3: the row has 4 cells"),
        ("age,Lx,mx\n0,0.85,0\n1,0.55,2", "has only Lx, mx"),
    ],
)
def test_rows_that_make_no_matrix_are_refused(text, reason):
    with pytest.raises(sd.InputError, match=reason):
        sd.load(text)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("age,lx,qx\n0,1,0.5\n1,0.50,0.3\n2,0.25,1", "'qx' does not agree with 'lx' at age 1"),
        ("age,lx,mx,lxmx\n0,1,0,0\n1,0.50,2.0,1.5", "'lxmx' does not agree"),
        ("age,lx,px,mx\n0,1,0.5,0\n1,0.5,0.4,2", "0.4 of those aged 1 live on"),
        ("age,survival,births\n0,1,0\n1,0.5,2\n2,0,0", "as survival from birth does"),
        ("age,lx,hx,mx\n0,1,0.667,0\n1,0.5,2,4", "as in Rage"),
        ("age,lx,mx\n0,1,0\n1,1,0.5\n2,0.6,2.5", "read as births, but .* near the death rates"),
        ("age,lx,mx (thousands)\n0,1,0\n1,0.001,4", "speaks of another scale"),
        ("age,nx,births\n0,500,0\n1,200,240\n2,100,200", "looks like the totals"),
    ],
)
def test_a_slip_in_a_redundant_column_gets_a_warning(text, doubt):
    with pytest.warns(sd.SymdemogWarning, match=doubt):
        sd.load(text)


def test_every_column_and_row_is_accounted_for():
    text = "Voles, 2019\nage,nx,lx,mx,Mass (g)\n0,10,1,0,2\n1,5,0.5,4,20\nTotal,15,1.5,4,"
    assert sd.load(text).reading == (
        "Read the text as a life table: age from 'age'; counts from 'nx'; births from 'mx'; "
        "checked against 'lx'; left out 'Mass (g)', lines 1, 5."
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("age,lx,mx per 1000\n0,1,0\n1,0.5,900", "'mx per 1000' divided by 1,000"),
        ("age,lx,mx\n0,1,-\n1,0.5,-\n2,0.3,4", "'mx' is missing, not 0, at age 1."),
        ("age,lx\n0,1\n1+,0.5", "survival at 1+ is taken to be that of the age before"),
        ("X,LX,DX,HX,QX,EX,MX\n0,1,.5,.667,.5,NA,0\n1,.5,.5,2,1,NA,4", "next census from 'MX'"),
        ("age,lx,lxmx\n0,1,0\n1,0.5,0.6", "no births; left out 'lxmx'"),
    ],
)
def test_the_reading_tells_of_scales_gaps_and_what_could_not_be_checked(text, said):
    assert said in sd.load(text).reading
