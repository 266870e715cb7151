"""The reader, on the invented databases that compadre/make.R writes with R."""

import gzip
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd
from symdemog._cli.main import main
from symdemog._databases import compadre
from symdemog._errors import InputError, SymdemogWarning
from symdemog._files import r_objects

pytest.importorskip("rdata")

FOLDER = Path(__file__).parent / "compadre"
LIST = FOLDER / "list.RData"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMDEMOG_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="module", params=["list.RData", "object.RData", "object.rds"])
def either_layout(request):
    return sd.read_compadre(FOLDER / request.param, cache=False)


@pytest.fixture(scope="module")
def database():
    return sd.read_compadre(LIST, cache=False)


def rows(database):
    return (database.metadata.index + 1).tolist()


def test_models_and_metadata(either_layout):
    first, last = either_layout[0], either_layout[-1]
    assert len(either_layout) == 9
    assert (first.name, first.source) == ("Herba prima", "Invented, 2001")
    assert first.stages == ("seed", "adult")
    assert first.projection.to_numpy().tolist() == [[0, 3], [0.5, 0.5]]
    assert last.stages == ("small (1)", "small (2)", "3")
    assert (sd.growth_rate(last), sd.net_reproductive_rate(last)) == (2, 8)
    metadata = either_layout.metadata
    assert list(metadata.iloc[7]) == ["Arbor æterna", "Tree", "Invented", "2008", 2, 6]
    assert metadata["Lat"].isna().tolist() == [False, True] + [False] * 7
    assert either_layout.stage_metadata.loc[0, "kind"].tolist() == ["prop", "active"]
    assert either_layout.version["Version"] in ("0.4", "0.5")


def test_the_whole_decides_growth_and_the_parts_decide_lives(either_layout):
    with pytest.warns(SymdemogWarning, match="row 2.*not the sum of its parts") as caught:
        model = either_layout[1]
    assert len(caught) == 1
    assert model.stages == ("<script>", "10 cm²")
    assert sd.growth_rate(model) == pytest.approx(2)  # λ² - λ/2 - 3 = 0
    assert sd.net_reproductive_rate(model) == 3
    assert sd.life_expectancy(model).tolist() == [2, 2]


@pytest.mark.parametrize(
    ("row", "growth", "life"),
    [
        (3, 1.5, "matU is missing .NA. throughout"),
        (4, '"adult -> seed".*is missing', 2),
        (5, "cannot be negative.*matA holds -0.1", "matU holds -0.1"),
        (6, 1.5, "matU is 3 by 3, but the model has 2 stages"),
        (7, "matA is not a matrix of numbers", "matU is (absent|not a matrix)"),
    ],
)
def test_damage_refuses_only_what_needs_it(either_layout, row, growth, life):
    model = either_layout[row - 1]
    for quantity, expected in ((sd.growth_rate, growth), (sd.life_expectancy, life)):
        if isinstance(expected, str):
            with pytest.raises(InputError, match=f"row {row}.*{expected}"):
                quantity(model)
        else:
            assert np.all(quantity(model) == expected)


def test_a_damaged_model_can_be_seen_and_corrected(database):
    model = database[4]
    assert sd.diagnose(model).kinds == ["damaged"]
    assert model.survival.iloc[0, 0] == -0.1
    mended = sd.Model(survival=model.survival.clip(lower=0), fertility=model.fertility)
    assert sd.growth_rate(mended) == 1.5


def test_models_pickle(database):
    assert pickle.loads(pickle.dumps(database))[0] == pickle.loads(pickle.dumps(database[0]))


def test_selection(database):
    metadata = database.metadata
    assert rows(database.select(OrganismType="Tree")) == [8, 9]
    assert rows(database.select(OrganismType="Tree", MatrixDimension="3")) == [9]
    assert rows(database.select(YearPublication=[2001, 2003])) == [1, 3]
    assert rows(database.select(Lat=None)) == [2]
    assert rows(database[metadata["Lat"] > 6]) == [1, 9]
    assert rows(database[metadata.query("MatrixDimension == 3")]) == [9]
    assert rows(database[6:][metadata["Lat"] > 6]) == [9]
    turned = database[[8, 0]]
    assert [model.name for model in turned] == ["Arbor tertia", "Herba prima"]
    assert turned.table("growth_rate")["growth_rate"].to_dict() == {8: 2, 0: 1.5}
    assert len(database.select(MatrixDimension=4).table("growth_rate")) == 0


@pytest.mark.parametrize(
    ("choose", "message"),
    [
        (lambda d: d.select(organismtype="Tree"), "Did you mean 'OrganismType'"),
        (lambda d: d.select(OrganismType="tree"), "Did you mean 'Tree'"),
        (lambda d: d[9], "there are 9 models"),
        (lambda d: d["Tree"], "by position"),
        (lambda d: d[[True, False]], "2 values for 9 models"),
        (lambda d: d[:3][d.metadata[5:]], "not all rows"),
    ],
)
def test_bad_selection(database, choose, message):
    with pytest.raises(InputError, match=message):
        choose(database)


def test_table_has_a_reason_for_each_gap(database):
    table = database.table("growth_rate", "life_expectancy(start=1)", sd.stable_stage)
    nan, inf = np.nan, np.inf
    np.testing.assert_allclose(table["growth_rate"], [1.5, 2, 1.5, nan, nan, 1.5, nan, 1, 2])
    np.testing.assert_allclose(table.iloc[:, 3], [2, 2, nan, 2, nan, nan, nan, inf, 1.75])
    np.testing.assert_allclose(table.filter(like="stage[").iloc[8], np.array([16, 4, 1]) / 21)
    for name in ("growth_rate", "life_expectancy(start=1)"):
        assert (table[name].isna() == table[f"{name} reason"].ne("")).all()
    assert "{1} and {2} both grow at 1" in table.loc[7, "stable_stage reason"]
    assert table["warnings"].ne("").tolist() == [False, True] + [False] * 7


def test_table_of_matrices_and_own_functions(database):
    table = database[[0, 7]].table("projection", lambda m: 1 / (sd.growth_rate(m) - 1))
    assert table.loc[0, ["projection[1, 2]", "projection[2, 1]", "quantity"]].tolist() == [
        3,
        0.5,
        2,
    ]
    assert "divides by zero" in table.loc[7, "quantity reason"]


def test_a_function_that_fails_on_one_model_leaves_the_rest(database):
    table = database.table(lambda model: np.linalg.eigvals(model.projection).real.max())
    assert table.iloc[0, 1] == pytest.approx(1.5)
    assert "NumPy failed" in table.iloc[6, 2]


def test_table_in_vital_rates(database):
    table = database.table("sensitivity(growth_rate, s_2)", "s_3", parameterise=True)
    assert table.iloc[0, 1] == pytest.approx(0.6)  # λ / (2λ - s_2)
    assert "negative" in table.iloc[4, 2]
    assert table["s_3"].isna().all()


def test_cache_is_used_and_holds_no_pickle(cache, database, monkeypatch):
    sd.read_compadre(LIST)
    (kept,) = cache.iterdir()
    with zipfile.ZipFile(kept) as archive:
        assert archive.namelist() == ["contents.json", "numbers.f8"]
    monkeypatch.setattr(compadre, "read_r_objects", None)
    again = sd.read_compadre(LIST)
    pd.testing.assert_frame_equal(again.metadata, database.metadata)
    pd.testing.assert_frame_equal(again.table("survival"), database.table("survival"))


def test_cache_follows_the_contents_and_not_the_name(tmp_path):
    for name, version in (("list.RData", "0.4"), ("object.RData", "0.5")):
        (tmp_path / "same").write_bytes((FOLDER / name).read_bytes())
        assert sd.read_compadre(tmp_path / "same").version["Version"] == version


@pytest.mark.parametrize("damage", ["cut", "flipped", "other"])
def test_a_damaged_cache_is_replaced(cache, damage):
    sd.read_compadre(LIST)
    (kept,) = cache.iterdir()
    data = kept.read_bytes()
    kept.write_bytes(data[:200] + (bytes([data[200] ^ 1]) + data[201:]) * (damage == "flipped"))
    if damage == "other":
        with zipfile.ZipFile(kept, "w") as archive:
            archive.writestr("contents.json", "[1]")
            archive.writestr("numbers.f8", b"")
    assert sd.growth_rate(sd.read_compadre(LIST)[0]) == 1.5
    assert len(compadre.recall(kept)[0]["models"]) == 9


def test_cache_may_be_off_elsewhere_or_unwritable(cache, tmp_path):
    sd.read_compadre(LIST, cache=False)
    sd.read_compadre(LIST, cache=tmp_path / "mine")
    (kept,) = (tmp_path / "mine").iterdir()
    assert not cache.exists()
    with pytest.warns(SymdemogWarning, match="cannot be written"):
        assert len(sd.read_compadre(LIST, cache=kept)) == 9


@pytest.mark.parametrize("progress", [True, False])
def test_progress(capsys, progress):
    sd.read_compadre(LIST, progress=progress)
    captured = capsys.readouterr()
    assert ("Reading" in captured.err, captured.out) == (progress, "")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.RData", "cannot be read"),
        ("make.R", "not an R data file"),
        ("two.RData", "holds 2 databases"),
        ("unmatched.RData", "3 models but 9 entries"),
        ("range.RData", "above the limit"),
    ],
)
def test_bad_file(name, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        sd.read_compadre(FOLDER / name)


def test_size_limit_applies_to_the_unpacked_file(monkeypatch):
    monkeypatch.setattr(r_objects, "MOST_R_BYTES", 2 * LIST.stat().st_size)
    with pytest.raises(InputError, match="unpacked"):
        sd.read_compadre(LIST)


@settings(max_examples=60)
@given(data=st.data())
def test_a_corrupt_file_is_read_or_refused(tmp_path_factory, data):
    content = bytearray(gzip.decompress(LIST.read_bytes()))
    position = data.draw(st.integers(0, len(content) - 1))
    if (byte := data.draw(st.none() | st.integers(0, 255))) is None:
        del content[position:]
    else:
        content[position] = byte
    path = tmp_path_factory.getbasetemp() / "corrupt.RData"
    path.write_bytes(content)
    try:
        found = sd.read_compadre(path, cache=False)
    except InputError as error:
        assert "corrupt.RData" in str(error)
    else:
        assert byte is not None
        assert len(found.table("growth_rate")) == len(found.metadata) == 9


def run(capsys, *words, status=0):
    assert main(["table", str(LIST), *map(str, words)]) == status
    return capsys.readouterr()


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_command_writes_a_row_for_each_model(capsys, tmp_path, suffix):
    if suffix == ".xlsx":
        pytest.importorskip("openpyxl")
    out = tmp_path / f"out{suffix}"
    printed = run(capsys, "growth_rate", "--out", out)
    assert printed.err == "9 models; growth_rate is missing for 3.\n"
    table = pd.read_csv(out) if suffix == ".csv" else pd.read_excel(out)
    assert list(table) == [
        "row",
        "SpeciesAccepted",
        "growth_rate",
        "growth_rate reason",
        "warnings",
    ]
    assert table.iloc[0, :3].tolist() == [1, "Herba prima", 1.5]
    assert table.loc[1, "SpeciesAccepted"] == ("'=1+1" if suffix == ".csv" else "=1+1")
    assert (table["growth_rate"].isna() == table["growth_rate reason"].notna()).all()


def test_command_selects_and_prints_json(capsys, cache):
    words = "life_expectancy(start=1) --where OrganismType=Tree --metadata Lat --json --no-cache"
    found = json.loads(run(capsys, *words.split()).out)
    cells = [list(row.values())[:3] for row in found["rows"]]
    assert cells == [[8, 6, "Infinity"], [9, 7, 1.75]]
    assert not cache.exists()


@pytest.mark.parametrize(
    ("words", "message", "reads"),
    [
        ("growht_rate", "Did you mean 'growth_rate'", False),
        ("life_expectancy(stat=1)", "unexpected keyword", False),
        ("s_1", "parameterise", False),
        ("elasticity(growth_rate)", "no parameters", False),
        ("growth_rate --where Lat", "expected COLUMN=VALUE", False),
        ("growth_rate --where Lat=99", "no model meets", True),
        ("growth_rate --metadata Latt", "Did you mean 'Lat'", True),
    ],
)
def test_command_refuses_early_and_keeps_the_old_table(
    capsys, cache, tmp_path, words, message, reads
):
    (out := tmp_path / "out.csv").write_text("old")
    assert message in run(capsys, *words.split(), "--out", out, status=2).err
    assert (out.read_text(), cache.exists()) == ("old", reads)


def test_a_tilde_is_the_home_folder_and_no_name_lets_out_replace_the_database(
    capsys, tmp_path, monkeypatch
):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "mine.RData").write_bytes(LIST.read_bytes())
    (tmp_path / "link.csv").hardlink_to(tmp_path / "mine.RData")
    assert len(sd.read_compadre("~/mine.RData", cache="~/kept")) == 9
    assert len(list(tmp_path.glob("kept/*.zip"))) == 1
    assert main(["table", "~/mine.RData", "growth_rate", "--out", "~/link.csv"]) == 2
    assert "would replace an input" in capsys.readouterr().err


@pytest.mark.filterwarnings("always::symdemog.SymdemogWarning")
def test_a_table_warns_of_the_caret_once_and_not_in_its_rows(capsys):
    printed = run(capsys, "sum(projection^2)")
    assert printed.err.count("matrix_power") == 1 and "matrix_power" not in printed.out
    assert ",9.5," in printed.out.splitlines()[1]  # 3² + 0.5² + 0.5²
