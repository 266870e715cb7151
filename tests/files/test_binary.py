"""The files that saved/make.R and saved/make.m write. With births f, λ² = λ/2 + f/2."""

import gzip
import shutil
import struct
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import csc_matrix

import symdemog as sd

pytest.importorskip("rdata")

SAVED = Path(__file__).parent / "saved"
A = [[0, 3], [0.5, 0.5]]
IN_R = "workspace.RData matrix.rds ascii.rds frame.rds column.rds table.rds sparse.rds"


@pytest.mark.parametrize("name", IN_R.split())
def test_a_matrix_of_r_with_its_stages(name):
    assert sd.load(SAVED / name) == sd.Model(A, stages=["seed", "adult"])


@pytest.mark.parametrize("name", ["workspace.mat", "old.mat", "ascii.mat"])
def test_a_matrix_of_matlab(name):
    assert sd.load(SAVED / name) == sd.Model(A)


@pytest.mark.parametrize(
    "name", ["popbio.rda", "rage.rds", "parts.mat", "several.RData,matrix=north/2019"]
)
def test_a_list_of_parts_is_one_model(name):
    model = sd.load(f"{SAVED / name}")
    assert model.survival.to_numpy().tolist() == [[0, 0], [0.5, 0.5]]
    assert model.fertility.to_numpy().tolist() == [[0, 3], [0, 0]]


@pytest.mark.parametrize(
    ("name", "matrix", "growth"),
    [
        ("several.RData", "sites$north$2020", 2),
        ("several.RData", 'sites[["north"]][["2019"]]', 1.5),
        ("several.RData", "2020", 2),
        ("several.RData", "South", 1),
        ("several.RData", "dry", 2),
        ("several.RData", "years/wet", 1.5),
        ("several.RData", "unnamed[[2]]", 2),
        ("several.mat", "sites(2)", 2),
        ("several.mat", "years(:,:,1)", 1.5),
        ("several.mat", "cells{2}", 2),
        ("several.mat", "thin", 1.5),
        ("parts.mat", "U+F", 1.5),
    ],
)
def test_the_option_matrix_picks(name, matrix, growth):
    assert sd.growth_rate(sd.load(SAVED / name, matrix=matrix)) == pytest.approx(growth)


def test_what_is_left_out_is_said():
    assert "left out counts, grow" in sd.load(SAVED / "workspace.RData").reading


def test_a_data_frame_may_be_a_life_table():
    assert sd.net_reproductive_rate(sd.load(SAVED / "life.rds")) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("several.RData", r"several matrices \(sites/north/2019, .* matrix=sites/north/2019"),
        ("several.RData,matrix=2019", r"several matrices \(north/2019, south/2019\)"),
        ("several.RData,matrix=west", "unknown matrix 'west'"),
        ("text.rds", "matC: it is not a matrix of numbers"),
        ("vector.rds", "no square matrix"),
        ("chains.rds", "no square matrix"),
        ("../../databases/compadre/object.RData", "read_compadre"),
    ],
)
def test_refusals(name, reason):
    with pytest.raises(sd.InputError, match=reason):
        sd.load(f"{SAVED / name}")


def test_version_7_3_gets_its_remedy(tmp_path):
    header = b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(124) + b"\0\2IM"
    (path := tmp_path / "m.mat").write_bytes(header.ljust(512, b"\0") + b"\x89HDF\r\n\x1a\n")
    with pytest.raises(sd.InputError, match=r"version 7\.3.*'-v7'"):
        sd.load(path)


def test_one_file_for_each_part(tmp_path):
    shutil.copy(SAVED / "rage.rds", path := tmp_path / "rage.rds")
    assert sd.growth_rate(sd.load(survival=path, fertility=path)) == 1.5


@pytest.mark.parametrize("change", ["gone", "other arguments"])
def test_without_the_private_class_of_rdata(change, monkeypatch):
    from rdata import parser
    from rdata.parser import _xdr

    real, calls = parser.parse_data, []

    def public(*given, **options):
        monkeypatch.undo()
        calls.append(1)
        return real(*given, **options)

    monkeypatch.setattr(parser, "parse_data", public)
    monkeypatch.delattr(_xdr, "ParserXDR")
    if change != "gone":
        monkeypatch.setattr(_xdr, "ParserXDR", type("ParserXDR", (), {}), raising=False)
    assert sd.growth_rate(sd.load(SAVED / "popbio.rda")) == 1.5
    assert calls == [1]


@pytest.mark.filterwarnings("ignore::symdemog.SymdemogWarning")
@settings(max_examples=60)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, data):
    name = data.draw(st.sampled_from(["rage.rds", "column.rds", "sparse.rds"]))
    content = bytearray(gzip.decompress((SAVED / name).read_bytes()))
    content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    (path := tmp_path_factory.getbasetemp() / "damaged.rds").write_bytes(content)
    try:
        assert sd.load(path).stages
    except sd.InputError as error:
        assert "damaged.rds" in str(error)


def test_of_the_text_of_octave_only_one_full_matrix_is_read(tmp_path):
    full = "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 0 3\n 0.5 0.5\n\n\n"
    sparse = "# name: S\n# type: sparse matrix\n# nnz: 3\n# rows: 2\n# columns: 2\n"
    (path := tmp_path / "saved.mat").write_text(full)
    assert sd.growth_rate(sd.load(path)) == 1.5
    for text in (full + full.replace("A", "B"), sparse + "2 1 0.5\n1 2 3\n2 2 0.5\n"):
        path.write_text(text)
        with pytest.raises(sd.InputError, match="'-v7'"):
            sd.load(path)


def test_a_model_in_vital_rates_still_says_how_it_was_read():
    model = sd.load(SAVED / "rage.rds")
    assert sd.parameterise(model).reading == model.reading != ""


def test_a_sparse_matrix_with_a_row_past_its_end_is_refused(tmp_path):
    savemat(path := tmp_path / "m.mat", {"A": csc_matrix(A)})
    assert sd.growth_rate(sd.load(path)) == 1.5
    rows, damaged = (struct.pack("3i", 1, 0, last) for last in (1, 2**30))
    path.write_bytes(path.read_bytes().replace(rows, damaged))
    with pytest.raises(sd.InputError, match="cannot be read as MATLAB data"):
        sd.load(path)
