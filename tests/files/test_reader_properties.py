"""Every parser reads its input or raises our own error, and what is written is read back."""

import contextlib
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symdemog as sd
from symdemog._files.tables import read_table

pytestmark = pytest.mark.filterwarnings("ignore::symdemog.SymdemogWarning")
QUICK = settings(max_examples=int(os.environ.get("SYMDEMOG_EXAMPLES", "120")))

SAMPLES = [
    ",young,old\nyoung,0,f*2\nold,0.5,0.8\n",
    "survival\n0;0\n0,5;s\nfertility\n0;2\n0;0\nparameters\nname;value;se\ns;0,8;0,1\n",
    "from,to,rate,matrix\na,b,0.5,survival\nb,a,2,fertility\n",
    "     [,1] [,2]\n[1,]  0.0  2.0\n[2,]  0.5  0.8\n",
    "A =\n 1.0e+01 *\nColumns 1 and 2\n0 0.2\n0.05 0.08\n",
    's <- 0.5\nA <- matrix(c(0, s, 2, 0), 2, dimnames = list(c("a", "b"), NULL))\nA[2, 2] <- 1\n',
    'structure(list(a = c(0, 1), b = rep(2, 2)), class = "data.frame", row.names = c(NA, -2L))\n',
    "U = [0 0; s 1 - s]'; % note\nF = zeros(2);\n",
    "A = \\begin{pmatrix} 0 & \\frac{f_{1}}{2} \\\\ \\sigma^2 (1 - g) & e^{-m} \\end{pmatrix}\n",
    'stages = ["a", "b"]\n[survival]\n"a -> b" = "s"\n[parameters]\ns = {value = 0.5, se = 0.1}\n',
    "age,lx,mx\n0,1,0\n1,0.5,2\n",
]
BITS = [
    *"\n\t ,;|&\\\"'`#%()[]{}=<-+*/^_.:019aef×−²٣\0",
    "NA",
    "1e999",
    "c(",
    "\\\\",
    "from",
    "NULL",
]


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        bit = draw(st.sampled_from(["", *BITS]))
        text = text[:at] + bit + text[at + draw(st.sampled_from([0, 0, 1, 3, 12])) :]
    return text


SOUP = st.lists(st.sampled_from(BITS), max_size=25).map("".join)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@pytest.mark.parametrize("text", SAMPLES[:-1])
def test_the_samples_are_sound(text):
    assert len(sd.load(text).stages) == 2


@QUICK
@given(st.one_of(damaged(), SOUP).map(str.encode) | st.binary(max_size=60))
def test_files_are_read_or_refused(folder, data):
    for name, reader in (("m.txt", sd.load), ("m.toml", sd.load), ("m.csv", read_table)):
        (folder / name).write_bytes(data)
        with contextlib.suppress(sd.SymdemogError):
            assert reader(folder / name) is not None


@QUICK
@given(damaged() | SOUP)
def test_pasted_text_is_read_or_refused(text):
    with contextlib.suppress(sd.SymdemogError):
        assert sd.load(text) is not None
    with contextlib.suppress(sd.SymdemogError):
        assert sd.load("[s]", parameters=text + "\n").stages == ("1",)


@QUICK
@given(
    st.integers(2, 5).flatmap(
        lambda n: st.lists(
            st.sampled_from([0, 0, 0, 1, 2, 0.5, 1.25]), min_size=n * n, max_size=n * n
        )
    ),
    st.sampled_from(",;\t"),
    st.sampled_from(["0", "", "-"]),
    st.tuples(st.booleans(), st.booleans()),
    st.sampled_from([["seed", "young", "small plant", "large", "dead"], [*"abcde"], [*"12345"]]),
    st.sampled_from(["", "Orchids at the ford\n\n"]),
)
def test_a_matrix_is_read_as_written_or_refused(entries, separator, zero, axes, names, title):
    size = round(len(entries) ** 0.5)
    matrix, (has_left, has_top) = np.reshape(entries, (size, size)), axes
    mark = "," if separator == ";" else "."
    rows = [[f"{x:g}".replace(".", mark) if x else zero for x in row] for row in matrix]
    rows = [[name] * has_left + row for name, row in zip(names, rows)]
    rows = [[""] * has_left + names[:size]] * has_top + rows
    try:
        model = sd.load(title + "".join(separator.join(row) + "\n" for row in rows))
        read = model.projection
    except sd.InputError:
        assert zero == "" or names[0] == "1" or not any(axes)
        return
    assert read.to_numpy().tolist() == matrix.tolist()
