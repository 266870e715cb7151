import pytest
import sympy

import symdemog as sd

FORMAT_1 = """
name = "Recruitment by state"
source = "Cooch, Cam and Caswell 2010, eq. 7"
stages = ["newborn", "breeder", "prebreeder"]
fertility = [["S_o*a_1*B_1", "S_a*B_2", "S_a*a_2*B_2"], [0, 0, 0], [0, 0, 0]]

[survival]
"newborn -> breeder" = "S_o*a_1"
"newborn -> prebreeder" = "S_o*wait_1"
"breeder -> breeder" = "S_a"
"prebreeder -> breeder" = "S_a*a_2"
"prebreeder -> prebreeder" = "S_a*(1 - a_2)"

[definitions]
wait_1 = "1 - a_1"

[parameters]
S_o = 0.50
S_a = 0.8
a_1 = 0.5
a_2 = 1
B_1 = 0.7
B_2 = 0.9
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "birds.toml").write_text(FORMAT_1)
    return tmp_path / "birds.toml"


def test_format_1_opens_and_derivatives_pass_through_definitions(path):
    assert sd.sensitivity(sd.growth_rate, sd.load(path), "a_1") == pytest.approx(0.094161, abs=5e-7)


def test_typed_digits_survive_saving(path):
    sd.save(sd.load(path), path)
    assert "S_o = 0.50\n" in path.read_text()


x, y = sympy.Symbol("x y"), sympy.Symbol("exp")


@pytest.mark.parametrize(
    "model",
    [
        sd.example("recruitment").at(S_a="logistic(b0 + b1*x)", b0=-1, b1="1/3", x=1e-7),
        sd.example("recruitment").fix(a_2=1).at(B_1=None),
        sd.Model(survival=[[0, 0], [0, 0]], clonal=[[0.1 + 0.2, None], [0, 0]], name='"a"\nb'),
        sd.Model([[1, 2], [3, 4]], stages=["a -> b", "a"]),
        sd.Model(sympy.Matrix([[(1 - x) ** y / sympy.sqrt(x)]]), parameters={x: 0.5, y: 2}),
    ],
    ids=["formulas", "fixed and unknown", "missing", "arrows", "sympy"],
)
def test_what_is_saved_loads_again(model, path):
    sd.save(model, path)
    again = sd.load(path)
    assert (again.name, again.stages, again.parameters) == (
        model.name,
        model.stages,
        model.parameters,
    )
    assert again.definitions == model.definitions
    assert again.formulas().equals(model.formulas())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('S_o*a_1"\n', 'S_o*a_1)"\n', r'birds.toml, survival, "newborn -> breeder": unexpected'),
        ("[survival]", "[survivl]", "Did you mean 'survival'"),
        ("0.8", "0,8", "line 19"),
        ("name =", "format = 2\nname =", "Upgrade"),
    ],
)
def test_bad_files_are_refused_with_their_place(path, old, new, message):
    path.write_text(FORMAT_1.replace(old, new))
    with pytest.raises(sd.InputError, match=message):
        sd.load(path)


def test_a_failed_save_leaves_the_file_whole(path, monkeypatch):
    def full_disk(*paths):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full_disk)
    with pytest.raises(sd.InputError, match="No space"):
        sd.save(sd.Model([[1]]), path)
    assert path.read_text() == FORMAT_1
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", sd.examples())
def test_every_example_loads_and_gives_its_source(name):
    assert sd.example(name).source


def test_saving_does_not_replace_a_table_with_toml(tmp_path):
    path = tmp_path / "matrix.csv"
    path.write_text("0,3\n0.5,0.5\n")
    with pytest.raises(sd.InputError, match=r"written as \.toml"):
        sd.save(sd.load(path), path)
    assert path.read_text() == "0,3\n0.5,0.5\n"
