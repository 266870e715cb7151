"""The five texts: no verdict has changed, and no page is stale."""

from pathlib import Path

import pytest

import symdemog as sd

FOLDER = Path(__file__).parents[2] / "derivations"
TEXTS = sorted(path.parent.name for path in FOLDER.glob("*/claims.toml"))
MISPRINTS = {
    "cochran-ellner-1992": {
        "medium": ('"6 -> 7"', 0.1424, "a shifted decimal point"),
        "low": ('"8 -> 9"', 0.08775, "a shifted decimal point"),
        "teasel": ('"3 -> 5"', 0.036, "one digit"),
    },
    "lecture-notes": {"table": ("b_2", 0.75, "one digit")},
}


def test_there_are_five_texts():
    assert len(TEXTS) == 5


@pytest.mark.parametrize("text", TEXTS)
def test_text(text):
    found = sd.check(FOLDER / text / "claims.toml")
    assert [(each.label, each.reason) for each in found if each.verdict != each.expected] == []
    best = {each.model: each for each in reversed(found.misprints)}
    assert set(best) == set(MISPRINTS.get(text, {}))
    for model, (place, value, slip) in MISPRINTS.get(text, {}).items():
        assert place in best[model].input
        assert (float(best[model].correction), best[model].slip) == (value, slip)
    remedy = f"symdemog check derivations/{text}/claims.toml --out derivations/{text}/README.md"
    assert (FOLDER / text / "README.md").read_text(encoding="utf-8") == found.markdown(), remedy
