import gc
import io
import json
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from symdemog._cli import sweep as command
from symdemog._cli.main import main
from symdemog._files import samplers

pytestmark = pytest.mark.filterwarnings("always::symdemog.SymdemogWarning")

MODEL = """
survival = [[0, 0], ["first", "adult"]]
fertility = [[0, "young"], [0, 0]]
definitions = { first = "ratio*0.5" }
parameters = { ratio = 1, adult = { value = 0.5, bounds = [0, 1] }, young = 3 }
"""


@pytest.fixture
def sweep(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "ROWS", 250)
    Path("model.toml").write_text(MODEL)

    def run(draws, *options, quantity="growth_rate"):
        if draws is not None:
            Path("draws.csv").write_text(draws)
        status = main(["sweep", "model.toml", quantity, "--draws", "draws.csv", *options])
        return status, *capsys.readouterr()

    return run


def many(count):
    values = np.random.default_rng(0).uniform(0.1, 0.9, (count, 2))
    return pd.DataFrame(values, columns=["adult", "young"]).to_csv(index=False, lineterminator="\n")


def test_results_match_the_quadratic_formula_across_blocks(sweep, monkeypatch):
    monkeypatch.setattr(command, "_MOST_CELLS", 400)
    status, printed, warned = sweep(many(777), "--out", "out.csv")
    assert warned == "Read draws.csv as a table of draws: took adult, young.\n"
    assert status == 0 and "777 draws" in printed
    table, draws = pd.read_csv("out.csv"), pd.read_csv("draws.csv")
    radical = np.sqrt(draws.adult**2 + 2 * draws.young).to_numpy()
    assert table[["adult", "young"]].equals(draws) and table.ok.all()
    assert table.growth_rate.to_numpy() == pytest.approx((draws.adult + radical) / 2, rel=1e-12)
    assert table["d growth_rate / d young"].to_numpy() == pytest.approx(0.5 / radical, rel=1e-12)


def test_invalid_draws_keep_their_rows_and_are_counted(sweep):
    draws = "chain,adult,young\n1,0.5,1\n1,NA,1\n2,1.5,1\n2,0.5,-1\n"
    status, printed, warned = sweep(draws, "--out", "out.csv", "--json")
    summary, table = json.loads(printed), pd.read_csv("out.csv")
    assert (status, summary["draws"], summary["ok"], len(summary["problems"])) == (0, 4, 1, 3)
    assert "3 of 4 draws" in warned and "line 3" in warned
    assert table.ok.tolist() == table.growth_rate.notna().tolist() == [True, False, False, False]
    assert table.chain.tolist() == [1, 1, 2, 2]


def test_options_choose_the_columns(sweep):
    quantity = 'life_expectancy(start="1")'
    printed = sweep("adult\n0.75\n", "--wrt", "adult", "--set", "ratio=2", quantity=quantity)[1]
    row = pd.read_csv(io.StringIO(printed)).iloc[0]
    assert row.iloc[:-2].to_dict() == {"adult": 0.75, quantity: 5, f"d {quantity} / d adult": 16}
    printed = sweep(None, "--values-only", quantity="life_expectancy")[1]
    assert printed == "adult,life_expectancy[1],life_expectancy[2],ok,problem\n0.75,3,4,TRUE,\n"


def test_a_strange_column_is_warned_of_unless_it_is_kept(sweep):
    _, printed, warned = sweep("site,adult\n=1+1,0.5\n")
    assert "site" in warned and "ratio, young" in warned and "\n'=1+1,0.5," in printed
    assert sweep(None, "--keep", "site")[1:] == (printed, warned.splitlines(True)[-1])
    assert warned.endswith("took adult; did not use site.\n")


def test_labels_are_copied_as_typed(sweep):
    printed = sweep("id,plot,young\n007,1.10,1\n", "--values-only", "--keep", "plot")[1]
    assert printed.splitlines()[1].startswith("007,1.10,1,")


@pytest.mark.parametrize(
    ("draws", "options", "message"),
    [
        ("adults,young\n0.5,1\n", [], "Did you mean 'adult'"),
        ("x,z\n0.5,1\n", [], "no column names a parameter"),
        ("first,young\n0.5,1\n", [], "defined by a formula"),
        ("young,growth_rate\n1,1\n", [], "column 'growth_rate' too"),
        ("young\n", [], "no rows"),
        ("young\n1\n", ["--set", "young=2"], "have a column for young"),
        ("young\n1\n", ["--keep", "site"], "unknown column"),
        ("young\n1\n", ["--out", "draws.csv"], "would replace an input"),
        ("young\n1\n", ["--draws", "out.csv,decimal=point"], "would replace an input"),
        ("young\n1\n", ["--out", "no/out.csv"], "cannot be written"),
        pytest.param(many(600) + "0.5,lots\n", [], "line 602, column 'young'", id="late"),
    ],
)
def test_a_failed_run_leaves_the_files_as_they_were(sweep, draws, options, message):
    Path("out.csv").write_text("earlier results")
    status, _, error = sweep(draws, "--out", "out.csv", *options)
    assert status == 2 and message in error
    assert (Path("out.csv").read_text(), Path("draws.csv").read_text()) == (
        "earlier results",
        draws,
    )
    assert sorted(path.name for path in Path().iterdir()) == ["draws.csv", "model.toml", "out.csv"]


def test_a_terminal_gets_a_progress_bar(sweep, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "/300" in sweep(many(300), "--out", "out.csv")[2]


def test_memory_does_not_grow_with_the_draws(sweep, monkeypatch):
    held, read = [], samplers.iter_table

    def watched(*arguments, **options):
        for count, block in enumerate(read(*arguments, **options)):
            if count == 1:
                tracemalloc.start()
            if count in (3, 19):
                gc.collect()
                held.append(tracemalloc.get_traced_memory()[0])
            yield block

    monkeypatch.setattr(samplers, "iter_table", watched)
    try:
        assert sweep(many(5000), "--out", "out.csv")[0] == 0
    finally:
        tracemalloc.stop()
    # Keeping only the four results of the 4,000 draws between would take 128,000 bytes.
    assert held[1] - held[0] < 64_000
