"""Tables with a header, read and written."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import symdemog as sd
from symdemog._files.table_output import write_table
from symdemog._files.tables import iter_table, read_table

CLEAN = "age,lx,mx\n0,1,0\n1,0.5,NA\n2,0.125,2.5\n"
HOSTILE = ["<script>", "=1+1", "50% & up_", "@SUM(A1)", "-x", '"a", b;c']


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        CLEAN.replace(",", " \t"),
        CLEAN.replace(",", "   "),
        "\ufeffLife table of 2019,,\n,,\n" + CLEAN.replace("NA", "") + ",,\nSource: our counts,,\n",
        "# age lx mx\n0 1 0\n1 0.5 nan\n2 0.125 2.5\n",
        '"","age","lx","mx"\n"1",0,1,0\n"2",1,0.5,NA\n"3",2,0.125,2.5\n',
        '"age" "lx" "mx"\n"1" 0 1 0\n"2" 1 0.5 NA\n"3" 2 0.125 2.5\n',
    ],
)
def test_a_table_as_people_save_it(text, tmp_path):
    (path := tmp_path / "t.csv").write_bytes(text.encode())
    table = read_table(path)
    assert list(table) == ["age", "lx", "mx"]
    np.testing.assert_array_equal(table, [[0, 1, 0], [1, 0.5, np.nan], [2, 0.125, 2.5]])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n", "no header"),
        ("a,a\n1,2\n", "two columns"),
        ("a,b\n1,2\n0,5,2\n", "line 3"),
        ("a;b\n0,5;1.250\n", "line 2, column 'b'.*decimal=comma"),
    ],
)
def test_a_doubtful_table_is_refused(text, reason, tmp_path):
    (path := tmp_path / "t.csv").write_text(text)
    with pytest.raises(sd.InputError, match=reason):
        read_table(path)


def test_options_and_columns_of_text(tmp_path):
    (path := tmp_path / "t.csv").write_text("site;n\n007;1.250\n1.10;2\n")
    (table,) = iter_table(f"{path},decimal=comma", 10, as_text=lambda name: name == "site")
    assert table.to_dict("list") == {"site": ["007", "1.10"], "n": [1250, 2]}


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for rows in (2_000, 20_000):
        (path := tmp_path / "t.csv").write_text("a,b\n" + "0.25,0.75\n" * rows)
        tracemalloc.start()
        assert sum(block.to_numpy().sum() for block in iter_table(path, 1000)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_hostile_names_stay_text_and_numbers_keep_every_digit(suffix, tmp_path):
    rates = np.random.default_rng(0).random((len(HOSTILE),) * 2)
    table = pd.DataFrame(rates, pd.Index(HOSTILE, name="stage"), HOSTILE).reset_index()
    if suffix == "xlsx":
        openpyxl = pytest.importorskip("openpyxl")
    write_table(table, path := tmp_path / f"t.{suffix}")
    if suffix == "xlsx":
        cells = [row[0] for row in openpyxl.load_workbook(path).active.iter_rows(min_row=2)]
        assert [(cell.value, cell.data_type) for cell in cells] == [(x, "s") for x in HOSTILE]
    else:
        raw = pd.read_csv(path, sep="," if suffix == "csv" else "\t")
        assert not any(text.startswith(tuple("=+-@")) for text in [*raw, *raw["stage"]])
    assert read_table(path).to_dict("list") == table.to_dict("list")
    assert sd.load(path) == sd.Model(rates, stages=HOSTILE)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_failed_run_leaves_the_old_file_whole(suffix, tmp_path):
    def blocks():
        yield pd.DataFrame({"a": [1.0]})
        raise KeyboardInterrupt

    if suffix == "xlsx":
        pytest.importorskip("openpyxl")
    (path := tmp_path / f"t.{suffix}").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_table(blocks(), path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
