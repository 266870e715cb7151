"""What a file is taken for, and the line that says so."""

import pickle
import warnings
import zipfile

import pytest

import symdemog as sd
from symdemog._cli.main import main
from tests.files.test_matrix_tables import CLEAN, STAGES, A, saved, scratch_folder, workbook

__all__ = ["scratch_folder"]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("survival,growth,fecundity\n0.5,0.3,0\n0.7,0.2,1\n0.9,0,4", "table of rates"),
        ("stage,survival,fecundity\nyoung,0.5,0\nadult,0.8,2", "table of rates"),
        ("stage,Survival (%),growth,m(x)\na,50,0.2,0\nb,70,0.1,1\nc,90,0,4", "table of rates"),
        ("survival,0.5,0.7,0.9\ngrowth,0.3,0.2,0\nfecundity,0,1,4", "table of rates"),
        ("f,s_1,s_2\n1.4,0.36,0.81\n1.7,0.22,0.62\n1.5,0.3,0.7", "columns are no stages"),
        ("s_1,s_2\n0.36,0.41\n0.32,0.45", "columns are no stages"),
        ('"","phi","p"\n"1",0.8,0.4\n"2",0.7,0.5', "columns are no stages"),
        ("f,s\n" + "1.4,0.3\n" * 9, "columns are no stages"),
        ("Alter,Anzahl,Junge\n0,100,0\n1,50,1\n2,25,2", "columns=age:A"),
        ("Leben,Wachsen,Junge\n0.5,0.9,0\n0.7,0.6,0\n0.9,0,4", "columns are no stages"),
        ("survJuv,survAd\n0.2,0.9\n0.7,0.1", "table of rates"),
        ("lp__,f,s\n-8,1.4,0.3\n-9,1.5,0.4\n-7,1.2,0.5", "table of draws"),
        ("name,value\ns,0.5\nf,2", "table of parameters"),
        ("0,1,0\n1,0.5,2\n2,0.25,3", "ages of a life table"),
        ("lx,mx\n1,0\n0.5,2", "life table needs a column of ages"),
    ],
)
def test_a_table_that_is_no_matrix_is_refused_as_what_it_is(text, kind):
    with pytest.raises(sd.InputError, match=kind):
        sd.load(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "J,A\n0.2,3\n0.5,0.8",
        "age,S,N\nS,0,3\nN,0.5,0",
        "SD,SM\n0,3\n0.5,0",
        "young,old\n1.2,3\n1.5,2",
        "graine,plantule,fleur,drageon\n0,3,9,0\n0.1,0,0,0\n0,0.2,0.5,4\n0,0,2.5,0.1",
        "recruitment,adult\n0,3\n0.5,0.5",
        "Markov chain\n\n0.2 3\n0.5 0.8",
    ],
)
def test_names_of_stages_or_the_shape_of_a_life_cycle_are_evidence(text):
    assert sd.load(saved(text)).projection.iloc[0, 1] == 3


@pytest.mark.parametrize(
    "text", ["north,south\n0.7,0.4\n0.25,0.9", "north,south,east\n.5,.2,.2\n.3,.4,.3\n.2,.4,.5"]
)
def test_a_square_with_no_evidence_either_way_gets_a_warning(text):
    with pytest.warns(sd.SymdemogWarning, match="may be the columns.*kind=matrix"):
        sd.load(saved(text))


def test_an_option_overrides_the_decision():
    draws = saved("s_1,s_2\n0.36,0.41\n0.32,0.45")
    assert sd.load(draws, kind="matrix").stages == ("s_1", "s_2")
    assert sd.load(saved("a,b,0.5\nb,b,0.8\nb,a,2"), kind="arcs").stages == ("a", "b")
    arcs = saved("von,nach,p\na,b,0.5\nb,a,8") + ",columns=from:von,to:nach,rate:p"
    assert sd.growth_rate(sd.load(arcs)) == pytest.approx(2)
    with pytest.raises(sd.InputError, match="needs a column of ages"):
        sd.load(saved(CLEAN), kind="life table")


def test_lifetable_expects_a_life_table(capsys):
    assert main(["lifetable", saved("Alter,lebend\n0,9\n1,5\n2,3\n3,1"), "--json"]) == 2
    assert "a life table needs a column of ages" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["m.m", "m.mat", "m.R"])
def test_plain_numbers_are_a_matrix_under_any_name(name):
    assert sd.growth_rate(sd.load(saved("0 3\n0.5 0.5\n", name))) == pytest.approx(1.5)


def test_one_of_several_matrices_is_picked_by_name():
    name = saved("wet = [0 8; 0.5 0];\ndry = [0 0.2; 0.5 0];", "years.m")
    with pytest.raises(sd.InputError, match=r"\(wet, dry\).*matrix=wet"):
        sd.load(name)
    assert sd.growth_rate(sd.load(name, matrix="wet")) == pytest.approx(2)
    both = sd.load(f"survival={name},matrix=dry,fertility={name},matrix=wet")
    assert both.projection.iloc[0, 1] == 8.2


def test_prefixes_of_rcompadre_are_no_names():
    survival = saved('"","U1","U2"\n"1",0,0\n"2",0.5,0.5', "U.csv")
    fertility = saved('"","F1","F2"\n"1",0,3\n"2",0,0', "F.csv")
    model = sd.load(survival=survival, fertility=fertility, stages=["a", "b"])
    assert sd.growth_rate(model) == pytest.approx(1.5)
    assert sd.load(survival=survival, fertility=fertility).stages == ("1", "2")
    with pytest.warns(sd.SymdemogWarning, match="survival=FILE"):
        sd.load(survival)


def beside(*extras):
    return "".join(f"{line}{x}\n" for line, x in zip(CLEAN.splitlines(), extras))


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        (beside(",Notes", ",ok", ",", ",guessed"), "'Notes'"),
        (beside(",", ",from the literature", ",", ",our own counts"), "column 5"),
        ("seed,small plant,adult,Remarks\n0.1,0,12.5,ok\n0.25,0.5,0,ok\n0,0.3,0.9,ok", "'Remarks'"),
        (beside(",,start", ",,500", ",,60", ",,10"), "'start'"),
        (CLEAN + "\nlambda,1.3\n", "line 6"),
        (CLEAN + "\nstep,seed,small plant,adult\n0,5,6,1\n1,13,4,2\n", "lines 6-8"),
        ("Orchid at the ford\n" + CLEAN + "Total,0.35,0.8,13.4\n", "lines 1, 6"),
    ],
)
def test_extras_around_a_matrix_are_left_out_and_named(text, left_out):
    model = sd.load(saved(text))
    assert (model.stages, model.projection.to_numpy().tolist()) == (STAGES, A)
    assert f"left out {left_out})" in model.reading


@pytest.mark.parametrize(
    "text",
    [
        beside(",dormant", ",0", ",0.1", ",0"),
        beside(*(",," + line for line in CLEAN.splitlines())),
        CLEAN + "\ndormant,0,0.1,0\n",
        CLEAN + "\nSeeds per plant\n0,0,2\n0,0,0\n0,0,0\n",
    ],
)
def test_what_may_be_a_stage_or_a_second_matrix_needs_a_range(text):
    with pytest.raises(sd.InputError, match="range=A1:D4"):
        sd.load(saved(text))
    assert sd.load("m.csv,range=A1:D4").projection.to_numpy().tolist() == A


def test_each_file_has_a_range_of_its_own():
    name = workbook(Sheet=[["=1+1"], [None, 0, 0, None, 0, 3], [None, 0.5, 0.5, None, 0, 0]])
    model = sd.load(f"survival={name},range=B2:C3,fertility={name},range=$e$2:$f$3")
    assert sd.net_reproductive_rate(model) == pytest.approx(3)
    with pytest.raises(sd.InputError, match="as in range=B2:D4"):
        sd.load(name, range="B2")


def test_merges_are_found_wherever_the_archive_keeps_a_sheet():
    name = workbook(merge=["B3:C3"], A=[[None, "a", "b"], ["a", 0.1, 3], ["b", 0.5]])
    with zipfile.ZipFile(name) as old, zipfile.ZipFile("moved.xlsx", "w") as new:
        for part in old.namelist():
            data = old.read(part).replace(b'"/xl/worksheets/sheet1', b'"worksheets/sheet1')
            new.writestr(part.replace("sheet1", "other"), data.replace(b"sheet1", b"other"))
    with pytest.raises(sd.InputError, match="a cell is merged"):
        sd.load("moved.xlsx")


def test_only_a_damaged_workbook_is_called_so(monkeypatch, tmp_path):
    name = workbook(A=[[0.5]])
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / name).read_bytes()[:2000])
    with pytest.raises(sd.InputError, match="is damaged"):
        sd.load("cut.xlsx")
    monkeypatch.setattr("openpyxl.load_workbook", None)
    with pytest.raises(sd.InputError, match="openpyxl could not read"):
        sd.load(name)


def test_the_reading_names_unused_columns_and_sheets():
    arcs = [["source", "target", "rate", "se"], ["a", "b", "s", 0.1], ["b", "a", 8, 1]]
    values = [["name", "value", "unit"], ["s", 0.5, "per year"]]
    reading = sd.load(workbook(Arcs=arcs, parameters=values, About=[["Counted in May"]])).reading
    assert reading == (
        "Read m.xlsx as arcs: 2 stages; projection from sheet 'Arcs' ('source' as from, 'target' "
        "as to, left out 'se'); parameters from sheet 'parameters' (left out 'unit'); "
        "left out 'About'."
    )


def test_the_reading_follows_the_model_and_is_no_part_of_it():
    model = sd.load(saved("age,lx,mx\n0,1,0\n1,0.5,4"))
    others = [model.at(b_1=2), model.fix(b_1=2), model.leslie("pre"), sd.genet_view(model)]
    others += [others[-1].at(b_1=3), pickle.loads(pickle.dumps(model))]
    assert {other.reading for other in others} == {model.reading} != {""}
    sd.save(model, "m.toml")
    assert (sd.load("m.toml"), sd.load("m.toml").reading) == (model, "")
    assert sd.example("teasel").reading == ""


@pytest.mark.parametrize("command", ["eval growth_rate", "diagnose", "graph", "compare teasel"])
def test_a_command_prints_the_reading_once_to_standard_error(command, capsys):
    first, *rest = command.split()
    assert main([first, saved(CLEAN), *rest, "--json"]) == 0
    out, err = capsys.readouterr()
    assert (err, "Read" in out) == (sd.load("m.csv").reading + "\n", False)


@pytest.mark.parametrize(
    "words",
    [
        "lifetable m.csv --out ./m.csv",
        "lifetable m.csv,decimal=point --out m.csv",
        "lifetable survival=m.dot,fertility=m.csv --out m.csv",
        "graph m.dot --out m.dot",
    ],
)
def test_no_command_replaces_its_input(words, tmp_path, capsys):
    names = [saved(CLEAN), saved(CLEAN, "m.dot")]
    assert main(words.split()) == 2
    assert "would replace an input" in capsys.readouterr().err
    assert [(tmp_path / name).read_text() for name in names] == [CLEAN, CLEAN]


def test_saving_keeps_the_order_of_parameters():
    values = {"f": {"value": 3, "bounds": [0, None]}, "σ 1": {"value": 0.5, "se": 0.1}, "s": 0.5}
    model = sd.Model([[0, "f"], ["`σ 1`", "s"]], parameters=values)
    sd.save(model, "m.toml")
    assert (sd.load("m.toml"), list(sd.load("m.toml").parameters)) == (model, list(values))


@pytest.mark.parametrize("header", ["from,to,rate\n", "age,lx,mx\n"])
def test_a_long_table_is_refused_before_its_matrix_is_made(header):
    with pytest.raises(sd.InputError, match="2,000 stages"):
        sd.load(header + "".join(f"{k},{k + 1},1\n" for k in range(5000)))


@pytest.mark.parametrize(
    "text",
    [
        "seedling,juvenile,adult\n120,30,12\n140,35,13\n90,41,15",
        "fate,small,large\nsmall,20,3\nlarge,8,30",
        "2 1 0.5\n1 2 3\n2 2 0.5",
        "f 1 2\ns 3 4",
    ],
)
def test_censuses_counts_of_fates_and_numbered_entries_get_a_warning(text):
    with pytest.warns(sd.SymdemogWarning, match="look like counts.*kind=matrix"):
        sd.load(saved(text))
    assert sd.load(saved(text), kind="matrix").stages


def test_extensions_of_excel_raise_no_warning_and_leave_no_filter():
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    plain = zipfile.ZipFile(workbook(Sheet=[[0, 3], [0.5, 0.5]]))
    with plain, zipfile.ZipFile("extended.xlsx", "w") as extended:
        for name in plain.namelist():
            extended.writestr(name, plain.read(name).replace(b"</worksheet>", extension))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        filters = list(warnings.filters)
        assert sd.growth_rate(sd.load("extended.xlsx")) == 1.5
        assert warnings.filters == filters


def test_a_folder_is_called_so(tmp_path):
    with pytest.raises(sd.InputError, match="it is a folder"):
        sd.load(tmp_path)
