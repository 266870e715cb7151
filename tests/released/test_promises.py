"""The two promises: programs written for a release keep working, and its files keep their meaning.

Each release has a folder, written by ``record.py``.
"""

import json

import pytest

from tests.released import record

releases = pytest.mark.parametrize(
    "folder", sorted(x.parent for x in record.HERE.glob("*/interface.json")), ids=lambda x: x.name
)


def recorded(folder, name):
    text = (folder / f"{name}.json").read_text(encoding="utf-8")
    return json.loads(text, parse_float=lambda x: pytest.approx(float(x), rel=1e-10, abs=1e-14))


def breaks(old, new):
    """Each entry of the interface ``old`` on which a program could no longer rely."""
    for title, words in old.items():
        kept = takes_the_same_calls if title.endswith("()") else lambda a, b: set(a) <= set(b)
        if title not in new or not kept(words, new[title]):
            yield f"{title}: {words} became {new.get(title)}"


def takes_the_same_calls(old, new):
    def same(before, now):  # a required parameter may gain a default
        return before in (now, now.partition("=")[0])

    in_order = next((old[:k] for k, word in enumerate(old) if word[0] == "*"), old)
    added = (now for now in new if not any(same(before, now) for before in old))
    return (
        all(map(same, in_order, new))
        and all(any(same(before, now) for now in new) for before in old if before != "*")
        and all("=" in now or now[0] == "*" for now in added)
    )


@pytest.fixture(scope="module")
def interface():
    pytest.importorskip("dask")
    pytest.importorskip("rdata")
    return record.interface()


@releases
def test_the_interface_has_only_grown(folder, interface):
    assert list(breaks(recorded(folder, "interface"), interface)) == []


@pytest.mark.parametrize(
    ("changed", "is_kept"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, True),
        (lambda a=0, b=1, e=4, *, f=5, d=3, c=2, **more: 0, True),
        (lambda a, b=1, c=2, d=3: 0, True),
        (lambda a, b=1, *, c=2: 0, False),
        (lambda x, b=1, *, c=2, d=3: 0, False),
        (lambda b=1, a=0, *, c=2, d=3: 0, False),
        (lambda a, e=4, b=1, *, c=2, d=3: 0, False),
        (lambda a, b=2, *, c=2, d=3: 0, False),
        (lambda a, b, *, c=2, d=3: 0, False),
        (lambda a, b=1, *, c=2, d=3, e: 0, False),
        (lambda a, *, b=1, c=2, d=3: 0, False),
        (lambda a, /, b=1, *, c=2, d=3: 0, False),
    ],
)
def test_a_changed_signature_is_told_from_an_extended_one(changed, is_kept):
    old = {"f()": record.parameters(lambda a, b=1, *, c=2, d=3: 0)}
    assert (not list(breaks(old, {"f()": record.parameters(changed)}))) == is_kept


def test_a_lost_name_or_attribute_is_seen():
    old = {"f()": [], "result": ["value", "ok"]}
    assert not list(breaks(old, {"f()": [], "g()": ["x"], "result": ["ok", "se", "value"]}))
    assert len(list(breaks(old, {"result": ["value"]}))) == 2


@releases
def test_model_files_mean_the_same(folder):
    old, new = recorded(folder, "models"), record.meanings(folder)
    assert {key: new.get(key) for key in old} == old


@releases
def test_claims_get_the_same_verdicts(folder):
    assert record.verdicts(folder) == recorded(folder, "verdicts")
