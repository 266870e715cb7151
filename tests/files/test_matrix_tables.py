"""Matrices in delimited text and workbooks. Each expected value is the matrix typed out again."""

import datetime
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import symdemog as sd
from symdemog._cli.main import main

A = [[0.1, 0, 12.5], [0.25, 0.5, 0], [0, 0.3, 0.9]]
STAGES = ("seed", "small plant", "adult")
NUMBERED = ("1", "2", "3")
CLEAN = ",seed,small plant,adult\nseed,0.1,0,12.5\nsmall plant,0.25,0.5,0\nadult,0,0.3,0.9\n"
BARE = "0.1,0,12.5\n0.25,0.5,0\n0,0.3,0.9\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="m.csv", encoding="utf-8"):
    with open(name, "wb") as file:
        file.write(text.encode(encoding))
    return name


def workbook(name="m.xlsx", merge=(), **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merge:
            sheet.merge_cells(cells)
    book.save(name)
    return name


def texts(model, part="projection"):
    return model.formulas(part).to_numpy().tolist()


LABELLED = {
    "clean": CLEAN,
    "semicolons": EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Orchid at site 3, 2019\n\n" + CLEAN,
    "padded title": "Orchid,,,\nYear:,2019,,\n,,,\n" + CLEAN + ",,,\nSource: field notes,,,\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "margins": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "corner": "Stage" + CLEAN,
    "blanks": CLEAN.replace(",0,", ",,").replace(",0\n", ",\n"),
    "dashes": CLEAN.replace(",0,", ",–,").replace(",0\n", ",-\n"),
    "percent": CLEAN.replace("0.25", "25%"),
    "fraction": CLEAN.replace("0.25", "1/4"),
    "sep line": "sep=;\n" + EUROPEAN,
    "totals": CLEAN + "Total,0.35,0.8,13.4\n",
    "other order and case": ",seed,small plant,adult\n"
    "ADULT,0,.3,.9\nSeed,.1,0,12.5\nSmall Plant,.25,.5,0",
    "columns only": "seed,small plant,adult\n" + BARE,
    "rows only": CLEAN.partition("\n")[2],
    "from and to": ",to seed,to small plant,to adult\n"
    "from seed,.1,.25,0\nfrom small plant,0,.5,.3\nfrom adult,12.5,0,.9",
    "markdown": "| | seed | small plant | adult |\n|---|---|---|---|\n| seed | 0.1 | 0 | 12.5 |\n"
    "| small plant | 0.25 | 0.5 | 0 |\n| adult | 0 | 0.3 | 0.9 |\n",
    "pandas print": pd.DataFrame(A, STAGES, STAGES).to_string(),
    "arcs": "From,To,Rate\nseed,seed,.1\nseed,small plant,.25\nsmall plant,small plant,.5\n"
    "small plant,adult,.3\nadult,adult,.9\nadult,seed,12.5",
    "arrows": "seed -> seed,.1\nseed -> small plant,.25\nsmall plant -> small plant,.5\n"
    "small plant → adult,.3\nadult -> adult,.9\nadult -> seed,12.5",
}
UNLABELLED = {
    "bare": BARE,
    "title": "Orchid,,\n,,\n" + BARE + ",,\n",
    "title in spaced text": "Orchid matrix 2019\n" + BARE.replace(",", "  "),
    "spaces and decimal commas": BARE.replace(",", " ").replace(".", ","),
    "blanks": "0.1,,12.5\n0.25,0.5,\n,0.3,0.9\n\n",
    "numpy": "\n".join(" ".join(f"{x:.18e}" for x in row) for row in A),
    "numbered": "age,1,2,3\n1,0.1,0,12.5\n2,0.25,0.5,0\n3,0,0.3,0.9",
    "numbered in another order": ",1,2,3\n3,0,0.3,0.9\n1,0.1,0,12.5\n2,0.25,0.5,0",
    "numbered columns": "1,2,3\n" + BARE,
    "matlab print": ">> A\n\nA =\n\n   1.0e+01 *\n\n  Columns 1 through 2\n\n 0.0100 0\n"
    " 0.0250 0.0500\n 0 0.0300\n\n  Column 3\n\n 1.2500\n 0\n 0.0900\n",
}


@pytest.mark.parametrize(
    ("text", "stages"),
    [pytest.param(text, STAGES, id=name) for name, text in LABELLED.items()]
    + [pytest.param(text, NUMBERED, id=f"no names, {name}") for name, text in UNLABELLED.items()],
)
def test_a_file_as_people_save_it_gives_the_clean_matrix(text, stages):
    model = sd.load(saved(text))
    assert (model.stages, model.projection.to_numpy().tolist()) == (stages, A)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    model = sd.load(saved(CLEAN.replace("seed", "Sämling"), encoding=encoding))
    assert (model.stages[0], model.projection.to_numpy().tolist()) == ("Sämling", A)


def test_one_name_in_two_encodings_or_normal_forms_is_one_stage(tmp_path):
    arcs = "from,to,rate\nélevé,bébé,2\nbébé,e\u0301levé,0.5\n".encode()
    (tmp_path / "m.csv").write_bytes(
        arcs + "élevé,élevé,0.5".encode().replace(b"\xc3\xa9", b"\xe9", 1)
    )
    assert sd.load("m.csv").stages == ("élevé", "bébé")


@pytest.mark.parametrize(
    "text",
    ["from,to,rate\nseed,adlut,1\nadult,seed,2", '[projection]\n"seed->adlut"=1\n"adult->seed"=2'],
)
def test_a_slip_in_an_arc_gets_a_warning(text):
    with pytest.warns(sd.SymdemogWarning, match="no arc leaves 'adlut'.*'adult'"):
        sd.load(text)


def test_a_doubtful_code_page_is_reported_and_can_be_named():
    name = saved(CLEAN.replace("seed", "młode"), encoding="cp1250")
    with pytest.warns(sd.SymdemogWarning, match="encoding=cp1250"):
        sd.load(name)
    assert sd.load(name, encoding="cp1250").stages[0] == "młode"


R_SCRIPT = """
s <- c("seed", "small plant", "adult")
A <- matrix(c(0.1, 0.25, 0, 0, 0.5, 0.3, 12.5, 0, 0.9), 3, dimnames = list(s, s))
bare <- unname(A); top <- bare; colnames(top) <- s; left <- bare; rownames(left) <- s
axes <- A; names(dimnames(axes)) <- c("to", "from"); frame <- data.frame(A)
for (name in c("A", "bare", "top", "left", "axes", "frame")) {
  x <- get(name); to <- function(way) paste0(name, "_", way, ".txt")
  write.csv(x, to("csv")); write.csv2(x, to("csv2")); write.table(x, to("table"))
  write.table(x, to("comma"), dec = ","); write.table(x, to("tab"), sep = "\\t", quote = FALSE)
  dput(x, to("dput")); dump(name, to("dump")); capture.output(x, file = to("print"))
  options(width = 25); capture.output(x, file = to("wrapped")); options(width = 80)
}
write.table(A, "A_unquoted.txt", quote = FALSE); write.csv(A, "A_top.txt", row.names = FALSE)
write.csv(as.data.frame(as.table(axes)), "axes_long.txt")
write.table(as.data.frame(as.table(axes)), "axes_longtable.txt")
write.table(bare, "bare_alone.txt", row.names = FALSE, col.names = FALSE)
write.csv(c(s = 0.5, f = 2), "p1.csv"); write.table(c(s = 0.5, f = 2), "p2.csv")
p <- data.frame(name = c("s", "f"), value = c(0.5, 2))
write.csv2(p, "p3.csv"); write.table(p, "p4.csv"); write.csv(data.frame(s = 0.5, f = 2), "p5.csv")
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_what_r_really_writes(tmp_path):
    subprocess.run(["Rscript", saved(R_SCRIPT, "write.R")], check=True)
    files = sorted(tmp_path.glob("*.txt"))
    assert len(files) == 59
    for file in files:
        model = sd.load(file)
        stages = NUMBERED if file.name.startswith("bare") else STAGES
        assert (model.stages, model.projection.to_numpy().tolist()) == (stages, A), file.name
    for k in range(1, 6):
        assert sd.load("[0 f; s 0]", parameters=f"p{k}.csv").parameters == {"s": 0.5, "f": 2}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (",,\n0.5,,\n,0.3,\n", [["0", "0", "0"], ["0.5", "0", "0"], ["0", "0.3", "0"]]),
        (",1,2\n0.5,,\n,0.3,\n", [["0", "1", "2"], ["0.5", "0", "0"], ["0", "0.3", "0"]]),
        ("aaaa,bbbb\n,\n0.5,0.1", [["0", "0"], ["0.5", "0.1"]]),
        (",young,old\nyoung,,\nold,0.5,", [["0", "0"], ["0.5", "0"]]),
        ("young,,\nolder,0.5,0.1", [["0", "0"], ["0.5", "0.1"]]),
        ("s_1,\ng,s_2", [["s_1", "0"], ["g", "s_2"]]),
        (",f\ns,0", [["0", "f"], ["s", "0"]]),
        ("a,b\nb,c", [["a", "b"], ["b", "c"]]),
        ("a,b,c\nd,e,f\ng,h,i", [list("abc"), list("def"), list("ghi")]),
        ("0 0 f\ns 0 g\n0 s 0", [list("00f"), list("s0g"), list("0s0")]),
        ("Orchid,,\nseed,,\nyoung,,1", [["0", "0"], ["0", "1"]]),
        ("2,1.25,1\n2,2,1\n,,", [["2", "1.25", "1"], ["2", "2", "1"], ["0", "0", "0"]]),
        ("F1,F2,F3\nP1,,\n,P2,", [["F1", "F2", "F3"], ["P1", "0", "0"], ["0", "P2", "0"]]),
        ("0,3\n0.5,0.5\n,", [["0", "3"], ["0.5", "0.5"]]),
        ("0,3×10²\n5×10⁻⁴,0.9-0.2", [["0", "3*10^2"], ["5*10^-4", "0.9-0.2"]]),
        (",Stage at t,\n,a,b\na,0,3\nb,0.5,0", [["0", "3"], ["0.5", "0"]]),
        (",From t to t+1,\n,a,b\na,0,3\nb,0.5,0", [["0", "3"], ["0.5", "0"]]),
        ("seed,young\n,surv\nsurv,f", [["0", "surv"], ["surv", "f"]]),
        ("young adult\ns*g s\nsurv f", [["s*g", "s"], ["surv", "f"]]),
        ("0,1\n1,0", [["0", "1"], ["1", "0"]]),
        ("0;0,5×f\nσ·(1 − γ);0,10", [["0", "0.5*f"], ["σ*(1 - γ)", "0.10"]]),
        ("0,NA\n0.5,#N/A", [["0", "NA"], ["0.5", "NA"]]),
        ('"","x"\n"x",1.5', [["1.5"]]),
        ("1.5", [["1.5"]]),
    ],
)
def test_blanks_and_names_are_not_taken_for_margins_and_labels(text, expected):
    assert texts(sd.load(saved(text))) == expected


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "empty"),
        ("Just some words", "no matrix"),
        ("0,1,2\n0.5,0\n0,0.3,0", "line 2: the row has 2 cells"),
        ("0,0,2\n0.5,0,0", "2 rows and 3 columns"),
        (CLEAN.replace("\nadult", "\nadlut"), "different labels"),
        (CLEAN + "dormant,0,0.1,0\n", "line 5"),
        (CLEAN + "\n" + CLEAN, "outside the matrix"),
        (CLEAN.replace("0.25", "0,25"), "line 3"),
        ("seed,young,adult\n0,0,2\n0.5,0,0", "names of 3 stages"),
        (",,\n0.5,0.1,\n0.2,0.3,", "stage or a margin"),
        (CLEAN.replace("0.25", "2024-01-04"), "line 3, column 2.*date"),
        (CLEAN.replace("0.25", "0·25"), "decimal or a product"),
        (CLEAN.replace("0.25", "#DIV/0!"), "not a rate"),
        (CLEAN.replace("0.25", "0.25 (0.02)"), "line 3, column 2.*with its error"),
        (CLEAN.replace("0.25", "0.25 +- 0.02"), "with its error"),
        (CLEAN.replace("0.25", "5 × 10−4"), "lost its superscript"),
        (CLEAN.replace("12.5", "1.2×103"), "lost its superscript"),
        (CLEAN.replace("12.5", "12.5²"), "footnote"),
        (r"0 & 2\frac{1}{2} \\ 0.5 & 0", "mixed number"),
        ("1,1.25,1\n2,2,1\n,,", "first column .1, 2. may hold labels"),
        ("s1,s2,s3\n,,f\ng,p,\n,,", "first row .s1, s2, s3. may hold labels"),
        (",a,a\na,0,3\na,0.5,0.5", "two stages are labelled 'a'"),
        (CLEAN.replace("\n", "\n,0-1 cm,1-5 cm,>5 cm\n", 1), "line 2.*such as units"),
        ("seed,adult\n(cm),(cm)\n0,3\n0.5,0.5", "line 2.*such as units"),
        ("seed,adult,stage\n0,3,seed\n0.5,0.5,adult", "in the last column"),
        (",seed,adult\n,-,-\nseed,0,f\nadult,s,0.5", "line 2.*such as units"),
        ("seed,adult,\n0,f,seed\ns,0.5,adult", "in the last column"),
        ("0,3,seed\n0.5,0.5,adult", "in the last column"),
        ("0,3\n0.5,0.5\nseed,adult", "in the last row"),
        (CLEAN + "dead,0.65,0.2,0.1\n", "such as deaths"),
        (CLEAN.replace("0.25", "−0.25"), "negative"),
        (CLEAN.replace("0.25", '"0.25'), "quotation mark"),
        ("from,to,rate\na,b,1\na,b,2", "line 3.*twice"),
        ("from,to,rate\na,b,0,5", "line 2.*4 cells"),
        ("from,to,rate\nseed,Adult,1\nadult,seed,2", "one stage or two"),
        ("from,to,rate\nseed,adult.,1\nadult,seed,2", "one stage or two"),
        ("to,rate\na,1\nb,2", "needs the columns"),
        ("stage,a,b,n\na,0,2,10\nb,0.5,0,20", "'n' has only one.*range=A1:C3"),
        ("from,to,rate,matrix\na,b,1,survivl", "Did you mean 'survival'"),
        ("a,b,0.5\nb,b,0.8\nb,a,2", "three arcs"),
        ("1.0e+04 *\n0 1.2000\n0.0000 0.0001", "mat2str"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_reason(text, reason):
    with pytest.raises(sd.InputError, match=reason):
        sd.load(saved(text))


@pytest.mark.parametrize(
    ("text", "option", "expected"),
    [
        ("0;1.250\n0,5;0", "decimal=comma", [[0, 1250], [0.5, 0]]),
        ("0;1.250\n0,5;0", "decimal=point", [[0, 1.25], [0.5, 0]]),
        ("0\t1,250\n1\t0", "decimal=comma", [[0, 1.25], [1, 0]]),
        ("0,1,2\n1,0,3\n2,1,0", "labels=both", [[0, 3], [1, 0]]),
        ("0,1,2\n1,0,3\n2,1,0", "labels=none", [[0, 1, 2], [1, 0, 3], [2, 1, 0]]),
        (",1\n1,0.5", "labels=none", [[0, 1], [1, 0.5]]),
        ("from\\to,a,b\na,0,0.5\nb,2,0", "transpose=true", [[0, 2], [0.5, 0]]),
        ("from/to,a,b\na,0,2\nb,0.5,0", "transpose=false", [[0, 2], [0.5, 0]]),
        ("10,20\n0,2\n0.5,0", "labels=columns", [[0, 2], [0.5, 0]]),
        ("10,20\n,\n0.5,0.25", "labels=columns", [[0, 0], [0.5, 0.25]]),
        ("10,0.25,\n20,0.5,", "labels=rows", [[0.25, 0], [0.5, 0]]),
        (",Stage at t+1,\n,a,b\na,0,0.5\nb,2,0", "transpose=true", [[0, 2], [0.5, 0]]),
        ("     fate\nstage a   b\n    a 0 0.5\n    b 2 0.0", "transpose=true", [[0, 2], [0.5, 0]]),
    ],
)
def test_the_option_that_a_message_names_settles_the_doubt(text, option, expected, capsys):
    assert main(["eval", saved(text), "growth_rate"]) == 2
    assert option in capsys.readouterr().err
    assert main(["eval", f"m.csv,{option}", "growth_rate"]) == 0
    assert f"{max(np.linalg.eigvals(expected).real):.5g}"[:-1] in capsys.readouterr().out
    model = sd.load("m.csv", **dict([option.split("=")]))
    assert model.projection.to_numpy().tolist() == expected


U = [[None, "young", "adult"], ["young", 0, None], ["adult", "s_0", "s"]]
F = [[None, "adult", "young"], ["young", "f", 0], ["adult", 0, 0]]
VALUES = [["Name", "Value", "SE"], ["s_0", 0.5, 0.1], ["s", 0.5], ["f", 3]]
SPLIT = sd.Model(
    stages=["young", "adult"],
    survival=[[0, 0], ["s_0", "s"]],
    fertility=[[0, "f"], [0, 0]],
    parameters={"s_0": {"value": 0.5, "se": 0.1}, "s": 0.5, "f": 3},
)


def as_csv(rows):
    rows = [[*row, None][: len(rows[0])] for row in rows]
    return "".join(",".join("" if x is None else str(x) for x in row) + "\n" for row in rows)


def test_a_split_model_from_sheets_sections_files_and_arcs(capsys):
    parts = {"survival": U, "fertility": F, "parameters": VALUES}
    assert (
        sd.load(workbook(Notes=[["Counted in May"]], Survival=U, matF=F, Parameters=VALUES))
        == SPLIT
    )
    assert sd.load(saved("".join(f"{k},,\n{as_csv(x)},,\n" for k, x in parts.items()))) == SPLIT
    files = {part: saved(as_csv(rows), f"{part}.csv") for part, rows in parts.items()}
    assert sd.load(**files) == SPLIT
    long = "to,from,rate,type\nadult,young,s_0,U\nadult,adult,s,U\nyoung,adult,f,Fertility"
    wide = "from,to,survival,fertility\nyoung,adult,s_0,\nadult,adult,s,\nadult,young,,f"
    for arcs in (long, wide):
        assert sd.load(saved(arcs), parameters="parameters.csv") == SPLIT
    assert main(["eval", ",".join(f"{k}={x}" for k, x in files.items()), "growth_rate"]) == 0
    assert "1.5" in capsys.readouterr().out


def test_sheets_are_chosen_and_never_dropped_silently():
    name = workbook(y2019=[[0, 2], [0.5, 0]], y2020=[[0, 8], [0.5, 0]])
    with pytest.raises(sd.InputError, match="sheet=y2019"):
        sd.load(name)
    assert sd.growth_rate(sd.load(f"{name},sheet=Y2020")) == pytest.approx(2)
    with pytest.raises(sd.InputError, match="Did you mean 'clonal'"):
        sd.load(workbook(survival=U, fertility=F, clonl=F))
    with pytest.warns(sd.SymdemogWarning, match="'ramets'"):
        sd.load(workbook(survival=U, fertility=F, ramets=[[0, 1], [0, 0]]))


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ([[0, 2], [datetime.date(2024, 1, 2), 0]], "date"),
        ([[0, 2], ["=1/2", 0]], "cell A2.*no stored result"),
        ([[0, True], [0.5, 0]], "not a rate"),
        ([[], [0.5], [None, 0.3]], "stage or a margin"),
    ],
)
def test_doubtful_sheets_are_refused(rows, reason):
    with pytest.raises(sd.InputError, match=reason):
        sd.load(workbook(survival=rows))


def test_merged_cells_may_hold_a_heading_but_no_rate():
    rows = [["Orchid"], [None, "a", "b"], ["a", 0.1, 3], ["b", 0.5]]
    assert texts(sd.load(workbook(merge=["A1:C1"], A=rows))) == [["0.1", "3"], ["0.5", "0"]]
    for merge in ("B4:C4", "C3:C4"):
        with pytest.raises(sd.InputError, match="line 4, column 3: a cell is merged"):
            sd.load(workbook(merge=[merge], A=rows))
    arcs = [["from", "to", "survival"], ["a", "b", 0.5], ["b", "b"]]
    with pytest.raises(sd.InputError, match="line 3: a cell is merged"):
        sd.load(workbook(merge=["C2:C3"], arcs=arcs))


@pytest.mark.parametrize("names", [["10", "20", "30"], ["0", "1", "2"], ["s1", "s2", "s3"]])
@pytest.mark.parametrize("axis", ["rows", "columns"])
@pytest.mark.parametrize("is_trimmed", [False, True])
def test_labels_on_one_axis_never_pass_silently_for_rates(names, axis, is_trimmed):
    """Every pattern of blanks. Spreadsheets trim the blank lines at the end."""
    for pattern in range(1, 512):
        rates = np.array([(pattern >> k & 1) * (k + 1) / 10 for k in range(9)]).reshape(3, 3)
        lines = [names, *([str(x or "") for x in row] for row in rates.tolist())]
        while is_trimmed and not any(lines[-1]):
            lines.pop()
        if all(map(any, lines)) and len(lines) == 4 and pattern % 16:
            continue  # a sample of those with no blank line is enough
        if len(lines) == 3 and all(map(all, lines)):
            continue  # nothing shows that a line is lost
        lines, rates = (zip(*lines), rates.T) if axis == "rows" else (lines, rates)
        try:
            model = sd.load("".join(",".join(line) + "\n" for line in lines))
        except (sd.InputError, sd.SymdemogWarning):
            continue
        assert model.stages == tuple(names), pattern
        assert model.projection.to_numpy().tolist() == rates.tolist()


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("10,20,30\n,,3\n0.5,0.2,", "first row .10, 20, 30. may hold labels"),
        ("from,to,rate (%)\na,b,50\nb,a,300", "percentages"),
        ("from,to,rate\n,,%\na,b,50\nb,a,300", "percentages"),
        ("projection\n0,2\ns,0\nparameters\nname,value,unit\ns,50,%", "percentages"),
        (",plant,Dead\nplant,0.9,0\nDead,0.1,1", "'Dead' was read as a stage"),
    ],
)
def test_what_may_be_misread_gets_a_warning(text, doubt):
    with pytest.warns(sd.SymdemogWarning, match=doubt):
        sd.load(text)


def test_a_table_of_parameters_as_a_paper_prints_it():
    table = "Parameter,Symbol,Value\nSurvivors,n,30\nDeaths,d,10\n,Total,40\n"
    assert sd.load("[n/(n + d)]", parameters=table).parameters == {"n": 30, "d": 10}
    assert sd.growth_rate(sd.load("[n/Total]", parameters=table)) == 0.75


def test_a_heading_may_end_in_a_remark():
    model = sd.load("Survival matrix (U)\n0,0\n0.5,0.5\nFertility (seeds per plant)\n0,3\n0,0")
    assert sd.net_reproductive_rate(model) == 3


def test_a_missing_rate_is_never_zero():
    model = sd.load(survival="[0 0; 0.5 0.5]", fertility=saved("0,NA\n0,0"))
    assert sd.life_expectancy(model).tolist() == [2, 2]
    for incomplete in (model, sd.load(saved("from,to,rate\na,b,\nb,a,2"))):
        with pytest.raises(sd.InputError, match="missing"):
            sd.growth_rate(incomplete)
    assert sd.load("[s]", parameters=saved("name,value\ns,")).parameters == {"s": None}


@pytest.mark.parametrize("rows", [[[0.1, 0.6], [0, 0.9]], [[0, 0.5], [0, 0.3]]])
def test_transposed_survival_gets_one_warning(rows):
    for name in (saved(as_csv(rows)), saved(f"survival = {rows}", "m.toml")):
        with pytest.warns(sd.SymdemogWarning, match="looks transposed") as caught:
            sd.load(name) if name.endswith("toml") else sd.load(survival=name)
        assert len(caught) == 1
    turned = sd.load(survival="m.csv", transpose=True).survival.to_numpy()
    assert turned.T.tolist() == rows


def test_stages_name_an_unlabelled_matrix_and_order_a_labelled_one():
    assert sd.load(saved(BARE) + ",stages=seed,small plant,adult") == sd.load(saved(CLEAN, "c.csv"))
    turned = sd.load("c.csv", stages=STAGES[::-1]).projection
    assert turned.to_numpy()[::-1, ::-1].tolist() == A
    with pytest.raises(sd.InputError, match="are not the stages"):
        sd.load("c.csv", stages=["a", "b", "c"])


def test_limits(tmp_path):
    with open("large.csv", "wb") as file:
        file.truncate(50_000_001)
    stages = [str(k) for k in range(2001)]
    for name, reason in [
        ("large.csv", "50 MB"),
        (saved("0," * 5000 + "0\n"), "2,000 stages"),
        (saved(f"stages = {stages}\n[survival]", "m.toml"), "2,000 stages"),
        ("from,to,rate\n" + "".join(f"{k},0,1\n" for k in stages), "2,000 stages"),
        ("1,2,3\n" * 3000, "2,000 stages"),
        ("matrix(0, 99999, 99999)", "2,000 stages"),
    ]:
        with pytest.raises(sd.InputError, match=reason):
            sd.load(name)


TOML = 'Stages = ["jeune", "âgé"]\n[Projection]\n"jeune -> âgé" = 0.5\n"âgé -> jeune" = 8\n'


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TOML, "utf-8-sig"),
        (TOML.replace("\n", "\r\n"), "utf-16"),
        (TOML.replace("\n", "\r"), "cp1252"),
        (TOML.replace(" = ", "\xa0=\xa0").replace('"jeune",', "“jeune”,"), "utf-8"),
        (f"```toml\n{TOML}```\n", "utf-8"),
    ],
)
@pytest.mark.parametrize("name", ["m.toml", "m.toml.txt"])
def test_model_files_get_the_same_care(text, encoding, name):
    model = sd.load(saved(text, name, encoding))
    assert model == sd.Model({"jeune -> âgé": 0.5, "âgé -> jeune": 8})


def test_an_unknown_key_or_option_gets_a_suggestion():
    with pytest.raises(sd.InputError, match="Did you mean 'survival'"):
        sd.load(saved("survivl = [[0.5]]", "m.toml"))
    with pytest.raises(sd.InputError, match="Did you mean 'decimal'"):
        sd.load(saved(BARE) + ",decimals=comma")


def test_a_life_table_is_told_from_a_matrix():
    name = saved("Age;nx;mx\n0;1.000;0\n1;500;0,5\n2;250;3\n")
    with pytest.raises(sd.InputError, match="000' may mean"):
        sd.load(name)
    assert sd.net_reproductive_rate(sd.load(name, decimal="comma")) == pytest.approx(1)


def test_named_arcs_need_no_list_of_stages():
    assert sd.Model({"seed -> corm": 1, "corm -> seed": 2}).stages == ("seed", "corm")


def test_models_that_differ_in_a_standard_error_are_not_equal():
    assert len({SPLIT, SPLIT.at(s=0.5), SPLIT.at(s={"se": 0.2})}) == 2
