"""The benchmarks are found, and their baselines compute what we do. Nothing is timed."""

import pytest

from benchmarks import peers
from benchmarks.__main__ import run, topics
from benchmarks.models import SPARSE, draws, named
from benchmarks.timing import assert_agree


def test_topics_are_the_modules_with_a_main(capsys):
    assert {"batches", "peers"} <= set(topics()) and "models" not in topics()
    with pytest.raises(SystemExit):
        run(["models"])
    assert "Choose from" in capsys.readouterr().err


@pytest.mark.parametrize("name", [*SPARSE, "Dense-8"])
def test_batches_agree_with_stacked_eig(name):
    model = named(name)
    columns = draws(model, 50)
    assert_agree(peers.stacked_eig(model)(columns), peers.symdemog(model)(columns))
