"""Draws as samplers write them, in sweep and in monte_carlo."""

import io
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import symdemog as sd
from symdemog._cli.main import main

SAVED = Path(__file__).parent / "saved"
MODEL = 'projection = [[0, "f"], ["s_1", "s_2"]]\nparameters = { f = 1, s_1 = 0.3, s_2 = 0.5 }'
# λ² = λ/2 + f s_1, so these two draws give 1.5 and 1.
GROWTH = [1.5, 1]
HEADER, DRAWS = "lp__,accept_stat__,f,s.1\n", "-8,0.9,3,0.5\n-9,0.8,2,0.25\n"
WARM_UP, ADAPTED = "-90,1,70,0.9\n-40,1,40,0.1\n", "# Adaptation terminated\n# Step size = 0.6\n"
CMDSTAN = (
    "# method = sample (Default)\n#     num_warmup = {}\n#     save_warmup = {}\n#     thin = {}\n"
)
SAVING, TIMES = CMDSTAN.format(2, "true", 1), "# \n#  Elapsed Time: 0.01 seconds (Warm-up)\n"
VARIATIONAL = "0,0,0,2.5,0.4\n0,-3,-1,3,0.5\n0,-4,-2,2,0.25\n"
INDEX, OUTPUT = "f 1 2\ns[1] 3 4\n", "11  3\n12  2\n11  0.5\n12  0.25\n"
FIRST, SECOND = "1 3\n1 0.5\n", "1 2\n1 0.25\n"

FILES = {
    "warm-up": (
        {"d.csv": SAVING + HEADER + WARM_UP + ADAPTED + DRAWS + TIMES},
        "2 rows of warm-up",
    ),
    "no adaptation": ({"d.csv": CMDSTAN.format(3, 1, 2) + HEADER + WARM_UP + DRAWS}, "2 rows of"),
    "none saved": ({"d.csv": CMDSTAN.format(9, 0, 1) + HEADER + ADAPTED + DRAWS}, "s.1 as s_1"),
    "RStan": (
        {"d.csv": f"# warmup=2\n# save_warmup=1\n{HEADER}{WARM_UP}{ADAPTED}{DRAWS}"},
        "2 rows",
    ),
    "no settings": ({"d.csv": HEADER + WARM_UP + ADAPTED + DRAWS}, "2 rows of warm-up"),
    "saved again": (
        {"d.csv": f"Run 3 of 2020\n\nf,lp__,s.1\n70,-9,.9\n{ADAPTED}3,-8,.5\n2,-8,.25\n"},
        "1 row of warm-up",
    ),
    "end to end": (
        {"d.csv": "".join(f"{SAVING}{HEADER}{WARM_UP}{ADAPTED}{x}\n" for x in DRAWS.split())},
        "4 rows of warm-up",
    ),
    "chains": (
        {"d*.csv": None, "d2.csv": HEADER + "-8,1,3,.5\n", "d10.csv": HEADER + "-8,1,2,.25\n"},
        "joined d2.csv, d10.csv",
    ),
    "variational": (
        {"d.csv": f"# method = variational\nlp__,log_p__,log_g__,f,s.1\n# eta = 1\n{VARIATIONAL}"},
        "the mean",
    ),
    "bare variational": ({"d.csv": f"lp__,log_p__,log_g__,f,s.1\n{VARIATIONAL}"}, "the mean"),
    "JAGS": ({"d.csv": '"","deviance","f","s[1]"\n"1",5,3,0.5\n"2",6,2,0.25\n'}, "use deviance"),
    "read.csv": ({"d.csv": "f,s.1.\n3,0.5\n2,0.25\n"}, "s.1. as s_1"),
    "CODA": ({"d.txt": OUTPUT, "d.index": INDEX}, "CODA's output, by d.index"),
    "BUGS": ({"d.ind": INDEX, "d.out": OUTPUT}, "s[1] as s_1"),
    "CODA's chains": (
        {"CODAindex.txt": "f 1 1\ns[1] 2 2\n", "CODAchain1.txt": FIRST, "CODAchain2.txt": SECOND},
        "joined CODAchain1.txt, CODAchain2.txt",
    ),
    "one chain": (
        {"coda1.txt": OUTPUT, "coda2.txt": OUTPUT, "codaIndex.txt": INDEX},
        "left out coda2.txt",
    ),
    "long": (
        {"d.csv": "Iteration,Chain,Parameter,value\n1,1,f,3\n1,2,f,2\n1,2,s[1],.25\n1,1,s[1],.5\n"},
        "a long table",
    ),
    "told": (
        {"d.csv,columns=s_1:phi[1,2],f:s_1": None, "d.csv": "s_1;phi[1,2]\n3;0,5\n2;0,25\n"},
        "s_1 as f, phi[1,2] as s_1",
    ),
}


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.toml").write_text(MODEL)

    def save(files):
        for name, text in files.items():
            if text is not None:
                Path(name).write_text(text)
        return next(iter(files))

    return save


def drawn(name):
    return sd.monte_carlo(sd.growth_rate, sd.load("model.toml"), name)


@pytest.mark.parametrize("kind", FILES)
def test_each_form_gives_the_two_draws_and_says_how(kind, saved, capsys):
    files, phrase = FILES[kind]
    name = saved(files)
    assert main(["sweep", "model.toml", "growth_rate", "--draws", name]) == 0
    printed, said = capsys.readouterr()
    assert pd.read_csv(io.StringIO(printed)).growth_rate.tolist() == pytest.approx(GROWTH)
    assert phrase in said and said.count("\n") == 1
    assert drawn(name).to_frame().growth_rate.tolist() == pytest.approx(GROWTH)
    assert capsys.readouterr().err == said


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({"d.csv": SAVING + HEADER + WARM_UP}, "no draws"),
        ({"d.csv": "# method = optimize\n" + HEADER + DRAWS}, "optimizer"),
        ({"d.txt": OUTPUT}, "put its index beside it"),
        ({"d.txt": OUTPUT.replace("0.5", "0,5"), "d.index": INDEX}, "line 3: expected an iter"),
        ({"d.index": INDEX}, "no output is beside it"),
        ({"d.txt": OUTPUT + "13 1\n", "d.index": INDEX}, "5 rows, and .* names 4"),
        ({"d.txt": OUTPUT, "d.index": "f 1 2\ns[1] 3 6\n"}, "line 2.*one run"),
        ({"d.csv": "iter,name,value\n1,f,3\n1,f,2\n"}, "line 3: f has two values in one draw"),
        ({"d.csv": "s[0],s[1]\n.1,.2\n.3,.4\n"}, r"counts from 0.*columns=s_1:s\[0\]"),
        ({"d.csv": "s.1,s[1]\n.1,.2\n.3,.4\n"}, "two columns give 's_1'"),
        ({"d.csv,columns=g:f": None, "d.csv": "f\n1\n2\n"}, "unknown parameter 'g'"),
        ({"d.csv,columns=f:g": None, "d.csv": "f\n1\n2\n"}, "unknown column 'g'"),
        ({"d*": None, "d1": "f\n1\n2\n", "d2": "s_1\n.1\n.2\n"}, "not those of d1"),
    ],
)
def test_refusals(files, reason, saved):
    with pytest.raises(sd.InputError, match=reason):
        drawn(saved(files))


def test_the_chains_that_rjags_saves(saved):
    pytest.importorskip("rdata")
    expected = pd.read_csv(SAVED / "chains.csv", index_col=0).to_numpy()
    assert drawn(SAVED / "chains.rds").draws.to_numpy() == pytest.approx(expected, rel=1e-13)


@pytest.mark.skipif(not shutil.which("jags"), reason="needs JAGS")
def test_the_output_of_jags_itself(saved):
    script = 'model in "m.bug"\ncompile, nchains(2)\ninitialize\nupdate 5\nmonitor f\nmonitor s\n'
    model = "model { f ~ dunif(2, 3)\n s[1] ~ dunif(.1, .2)\n s[2] ~ dunif(.6, .7) }"
    saved({"m.bug": model, "run": script + "update 4\ncoda *\nexit\n"})
    subprocess.run(["jags", "run"], check=True, capture_output=True)
    draws = drawn("CODAindex.txt").draws
    assert draws.shape == (8, 3) and draws.f.between(2, 3).all()
    assert draws.s_1.between(0.1, 0.2).all() and draws.s_2.between(0.6, 0.7).all()


def test_draws_that_count_from_1_are_not_shifted_onto_ages_from_0(saved):
    table = sd.LifeTable(survival=[0.5, 0.4, 0], births=[0, 1, 2])
    name = saved({"d.csv": "s[1],s[2]\n.5,.25\n.5,.25\n"})
    with pytest.raises(sd.InputError, match=r"counts from 's_0'.*columns=s_0:s\[1\]"):
        sd.monte_carlo(sd.net_reproductive_rate, table, name)
    found = sd.monte_carlo(sd.net_reproductive_rate, table, f"{name},columns=s_0:s[1],s_1:s[2]")
    assert found.draws.to_dict("list") == {"s_0": [0.5, 0.5], "s_1": [0.25, 0.25]}
