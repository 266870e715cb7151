"""``derive`` for an ``AgeStageModel``, in ``p(a,j)`` and ``q(a,i,j)`` with free indices."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from symdemog._demography.life_course import LifeCourse
from symdemog._demography.lifespan import life_expectancy, stage_durations, stage_survivorship
from symdemog._demography.trading_stages import survival_probabilities, switching_probabilities
from symdemog._forms.form import Form
from symdemog._formula.tree import Formula, number
from symdemog._formula.values import to_formula
from symdemog._model.kinds.age_stage.model import AgeStageModel
from symdemog._model.quantity import Quantity, quantity
from symdemog._model.view import View
from symdemog._verbs.evaluate import evaluate
from symdemog._verbs.general import indexed_form
from symdemog._verbs.sensitivity import Wrt

_BY_AGE: dict[str, Any] = {
    "p": survival_probabilities,
    "q": switching_probabilities,
    "L": stage_survivorship,
    "e": life_expectancy,
    "N": stage_durations,
}


@quantity
def _from_the_last_age(model: View) -> Any:
    last = LifeCourse(model).count - 1
    return stage_durations(model, age=last) @ stage_survivorship(model, age=last)


class _Tables:
    """The model's values of the names in such a formula, from the numeric engine."""

    def __init__(self, model: AgeStageModel) -> None:
        self.model, self._known = model, dict[Any, Any]()

    def at(self, values: Mapping[str, Any]) -> _Tables:
        return _Tables(self.model.at(values)) if values else self

    def value(self, name: str, indices: tuple[int, ...], digits: int) -> Formula:
        age, stages = (None, indices) if name == "M" else (indices[0], indices[1:])
        if (key := (name, age, digits)) not in self._known:
            table = _from_the_last_age if name == "M" else partial(_BY_AGE[name], age=age)
            self._known[key] = evaluate(
                table, self.model, digits=digits + 5 if digits > 17 else None
            )
        x = self._known[key].to_numpy()[tuple(stage - 1 for stage in stages)]
        return (abs(x) < float("inf") and to_formula(x)) or Formula("invert", (number(0),))

    def size_values(self) -> dict[str, Any]:
        return {}


def form_by_age(model: AgeStageModel, quantity: Quantity, wrt: Wrt, along: Any) -> Form:
    from symdemog._backends.tracks.by_age import AgeDerivation

    derivation = partial(AgeDerivation, model.stages, model.ages, model.last_age)
    return indexed_form(model, derivation, _Tables(model), quantity, wrt, along)
