"""All 7,024 models of COMPADRE 4.0.1. One test, so that the file is read once."""

from pathlib import Path

import pandas as pd
import pytest

import symdemog as sd
from benchmarks import database as survey


@pytest.mark.skipif(not (survey.DATA / survey.FILE).exists(), reason="COMPADRE is not present")
def test_every_model_agrees_or_is_exact_or_is_truly_refused():
    pytest.importorskip("rdata")
    database = sd.read_compadre(survey.DATA / survey.FILE, cache=False, progress=False)
    reference = pd.read_csv(survey.DATA / survey.REFERENCE)
    assert len(database) == 7024
    assert database.stage_metadata.groupby(level=0).size().tolist() == reference["stages"].tolist()

    results = survey.compute(database)
    counts, _ = survey.audit(database, results, reference, trust_agreement=True)
    assert [count[survey.WRONG] for count in counts.values()] == [0] * 5
    assert all(isinstance(mean, str) or mean >= 1 for *_, mean, _ in results)
    assert all(isinstance(variance, str) or variance >= 0 for *_, variance in results)
    page = Path(__file__).parents[2] / "docs" / "databases.md"
    assert survey.markdown(counts) in page.read_text(encoding="utf-8")

    # The other cells of the sensitivity matrix: elasticities sum to 1.
    for record, (rate, slopes, *_) in zip(database._records, results):
        if not isinstance(slopes, str):
            total = (slopes.to_numpy() * record.matrices["projection"]).sum()
            assert total == pytest.approx(rate, rel=1e-10)
