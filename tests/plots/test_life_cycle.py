import itertools
import re
import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest

import symdemog as sd
from benchmarks.models import lefkovitch
from scripts import images
from symdemog._cli.main import main
from symdemog._model.arcs import arcs_of
from symdemog._plots.layout import lay_out

NAMES = ["<script>", "=1+1", "50% & up_", 'a "b" \\N &amp;', "$x^$"]
DENSE = sd.Model(np.random.default_rng(0).random((15, 15)).round(2))


@pytest.fixture(autouse=True)
def closing():
    yield
    plt.close("all")


@pytest.mark.parametrize("model", [lefkovitch(15), DENSE], ids=["sparse", "dense"])
def test_at_fifteen_stages_every_rate_is_legible(model):
    ax = sd.plot_life_cycle(model)
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == 15 + np.count_nonzero(model.projection)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert min(text.get_size() for text in ax.texts) > 8.9


def test_each_arc_runs_from_its_stage_to_its_target_and_shares_lanes_only_with_its_like():
    arcs = arcs_of(DENSE, "both", None)
    layout = lay_out([(20, 11)] * 15, arcs, [30] * len(arcs))
    lanes = []
    for arc, (corners, *_) in zip(arcs, layout.routes):
        assert arc.value == DENSE.projection.iloc[arc.target, arc.source]
        for stage, (_, y) in ((arc.source, corners[0]), (arc.target, corners[-1])):
            assert layout.boxes[stage][0] <= y <= layout.boxes[stage][1]
        if len(corners) == 4:
            lanes.append((arc.target, corners[1][0], *sorted((corners[1][1], corners[2][1]))))
    for (a, x, top, bottom), (b, other, low, high) in itertools.combinations(lanes, 2):
        assert a == b or x != other or bottom < low or high < top


def test_labels_show_formulas_values_or_both():
    model = sd.Model([["s_a*2"]], parameters={"s_a": 0.4})
    found = [sd.plot_life_cycle(model, labels=x).texts[-1].get_text() for x in ("values", "both")]
    assert found == ["0.8", r"$s_{a} \cdot 2$ = 0.8"]


def test_names_stay_text_in_graphviz():
    if not shutil.which("dot"):
        pytest.skip("needs Graphviz")
    dot = sd.life_cycle_dot(sd.Model(np.eye(5, k=-1), stages=NAMES))
    svg = subprocess.run(["dot", "-Tsvg"], input=dot.encode(), capture_output=True, check=True)
    texts = {x.text for x in ElementTree.fromstring(svg.stdout).iter() if x.tag.endswith("text")}
    assert texts == {*NAMES, "1"}


def test_names_stay_text_in_the_plot():
    ax = sd.plot_life_cycle(sd.Model(np.eye(5, k=-1), stages=NAMES))
    ax.figure.canvas.draw()
    assert [text.get_text().replace(r"\$", "$") for text in ax.texts[:5]] == NAMES


def test_an_age_stage_model_is_drawn_at_one_age():
    model = sd.AgeStageModel([[[0.5]], [[0.25]]], last_age="die")
    assert 'label="0.25"' in sd.life_cycle_dot(model, age=1)
    with pytest.raises(sd.InputError, match="age"):
        sd.life_cycle_dot(model)


@pytest.mark.parametrize(("name", "start"), [("a.dot", b"digraph"), ("a.PNG", b"\x89PNG")])
def test_the_command_writes_the_format_of_the_name(name, start, tmp_path):
    assert main(["graph", "recruitment", "--out", str(tmp_path / name)]) == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_the_readme_picture_is_fresh():
    """Outlines differ between versions of Matplotlib; the words, colours and strokes do not."""

    def content(svg):
        return re.findall(r"<!-- (.*) -->", svg), re.findall(r"stroke: (#\w+)", svg)

    words, strokes = content(images.PATH.read_text(encoding="utf-8"))
    assert "prebreeder" in words and len(words) == 3 + 8 + 2  # stages, arcs, legend
    assert (words, strokes) == content(images.picture()), "Run python -m scripts.images."
