"""A kind of model written here, in one place, gets files, verbs, the report and the commands."""

import json
import pickle

import numpy as np
import pytest

import symdemog as sd
from symdemog._algebra.array import place, stack
from symdemog._algebra.primitives import rates
from symdemog._claims.inputs import with_inputs
from symdemog._cli.main import main
from symdemog._formula.parameters import Parameters
from symdemog._formula.values import to_formula
from symdemog._model import protocol
from symdemog._model.view import View, view_of


class Ladder(protocol.ComputedModel):
    """Individuals climb one rung a step or die, stay on the top one, and breed there."""

    _kind = "a ladder"
    _file_keys = _file_marks = ("climbing", "brood")

    def __init__(self, climbing, brood, parameters=None, name="", _origin=""):
        given = {("climbing", (k,)): to_formula(x) for k, x in enumerate(climbing)}
        given["brood", ()] = to_formula(brood)
        places = {used: key[0] for key, x in given.items() for used in x.names}
        self._settle(
            name=name,
            source="",
            description="",
            stages=tuple(f"rung {k + 1}" for k in range(len(climbing))),
            _given=given,
            _parameters=Parameters.read(parameters, None, places, _origin),
        )


class LadderView(View):
    def entry_rates(self):
        written = protocol.rates_of(self.model).values()
        return [
            rates(stack([self.formula(x.formula) for x in written]), [x.place for x in written])
        ]

    def sources(self):
        n, (x,) = self.size, self.entry_rates()
        ups = np.array([min(k + 1, n - 1) * n + k for k in range(n)])
        return {
            "survival": lambda: place((n, n), [(ups, x[:n])]),
            "fertility": lambda: place((n, n), [(n - 1, x[n])]),
        }


view_of.register(Ladder, LadderView)


@protocol.rates_of.register
def _(model: Ladder):
    return {key: protocol.Rate(x, f"{key[0]} {key[1]}") for key, x in model._given.items()}


@protocol.with_rates.register
def _(model: Ladder, changes, parameters):
    return model._changed(_given=model._given | changes, _parameters=parameters)


@protocol.file_fields.register
def _(model: Ladder):
    *climbing, brood = model._given.values()
    return {"climbing": climbing, "brood": brood}


# λ solves λ(λ - s) = f s_0, so it is 1.5, and dλ/df = s_0/(2λ - s) = 0.2.
MODEL = Ladder(["s_0", "s"], "f", {"s_0": 0.5, "s": 0.5, "f": {"value": 3, "se": 0.1}}, "Rungs")


def test_it_gets_every_verb():
    assert sd.growth_rate(MODEL) == pytest.approx(1.5)
    assert sd.life_expectancy(MODEL, "rung 1") == pytest.approx(2)
    assert sd.derive(sd.growth_rate, MODEL, "f").evaluate() == pytest.approx(0.2)
    assert sd.compile(sd.growth_rate, MODEL)(f=[1, 6]).value == pytest.approx([1, 2])
    assert sd.chain_rule(sd.growth_rate, MODEL, "f").table["product"].sum() == pytest.approx(0.2)
    assert sd.delta_method(sd.growth_rate, MODEL).se == pytest.approx(0.02)
    assert sd.target(sd.growth_rate, MODEL, "f", 1) == pytest.approx(1)
    assert sd.ltre(sd.growth_rate, MODEL, {"f": 6}).difference == pytest.approx(0.5)
    assert sd.growth_rate(sd.parameterise(pickle.loads(pickle.dumps(MODEL)))) == pytest.approx(1.5)


def test_it_is_validated_also_without_parameters():
    validation = sd.validate(sd.growth_rate, Ladder([0.5, 0.5], 3))
    assert validation.passed and "skipped" not in str(validation)


def test_it_is_diagnosed_drawn_and_shown():
    assert sd.diagnose(MODEL).kinds == []
    assert sd.diagnose(Ladder([0.5, 1], 3, {"idle": 1})).kinds == ["unused_parameter", "immortal"]
    assert 's2 -> s1 [label="3"' in sd.life_cycle_dot(MODEL)
    assert "Ladder &#x27;Rungs&#x27;: stages rung 1, rung 2" in MODEL._repr_html_()


def test_it_gets_files_the_report_and_the_commands(tmp_path, capsys):
    sd.save(MODEL, path := tmp_path / "ladder.toml")
    again = sd.load(path)
    assert type(again) is Ladder and again.name == "Rungs" and again.standard_errors == {"f": 0.1}
    assert main(["report", str(path)]) == 0
    assert "growth rate λ = 1.5" in capsys.readouterr().out
    assert main(["eval", str(path), "net_reproductive_rate", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == pytest.approx({"net_reproductive_rate": 3})


def test_the_checker_finds_its_typed_numbers():
    lifted, inputs = with_inputs(Ladder([0.5, 0.25], "3"), "m")
    assert [x.text for x in inputs] == ["0.5", "0.25", "3"]
    # R0 = 0.5 f/(1 - 0.25)
    assert sd.sensitivity(sd.net_reproductive_rate, lifted, inputs[2].name) == pytest.approx(2 / 3)


def test_what_does_not_apply_is_refused_in_the_common_way(tmp_path):
    with pytest.raises(protocol.KindError, match=r"the model is computed from another\. Save the"):
        sd.save(sd.genet_view(MODEL), tmp_path / "m.toml")
