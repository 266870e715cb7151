"""The state-based and the age-based recruitment model of Cooch, Cam and Caswell (2010)."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from symdemog._arguments import whole_number
from symdemog._errors import InputError, located
from symdemog._formula.values import to_formula
from symdemog._model.kinds.matrix import Model

MOST_CLASSES = 500
_SOURCE = "Cooch, Cam and Caswell 2010"


def recruitment_by_state(
    parameters: Mapping[str, Any] | None = None,
    *,
    classes: int | None = None,
    youngest: int | None = None,
    oldest: int | None = None,
) -> Model:
    """A life cycle that tells breeders from prebreeders, counted after breeding.

    ``S_o`` is survival in the first year and ``S_a`` later. A prebreeder that reaches age ``i``
    starts to breed with probability ``a_i``, and a breeder of that age has ``B_i`` young. The first
    ``a_i`` gives the youngest breeding age, and the last ``a_i`` and ``B_i`` hold for all later
    ages. For a model without values, give those ages as ``youngest`` and ``oldest``.

    By default it has the fewest age ``classes`` that hold the rates; more change nothing. Cooch,
    Cam and Caswell (2010), eqs. 6 and 7.

    >>> model = sd.recruitment_by_state(youngest=1, oldest=2)
    >>> model.formulas().loc["breeder"].tolist()
    ['S_o*a_1', 'S_a', 'S_a*a_2']
    """
    return Model(**state_fields(parameters, classes, youngest, oldest))


def state_fields(parameters: Any, classes: Any, youngest: Any, oldest: Any) -> dict[str, Any]:
    """The arguments of ``Model`` for ``recruitment_by_state``."""
    rates = _Rates.read(parameters, youngest, oldest)
    least = max(*rates.last.values(), 2)
    last = (least if classes is None else whole(classes, "classes", least)) - 1

    def stage(age: int, state: str) -> str:
        age = min(age, last)
        if age < min(rates.youngest, last):
            return {0: "newborn", 1: "yearling"}.get(age, f"immature {age}")
        return state if last == 1 else f"{state} {age}{'+' * (age == last)}"

    survival, fertility = {}, {}
    for age in range(last + 1):
        s, waiting = "S_a" if age else "S_o", stage(age, "prebreeder")
        if age + 1 < rates.youngest:
            survival[waiting, stage(age + 1, "prebreeder")] = s
            continue
        a, young = rates.at("a", age + 1), rates.at("B", age + 1)
        survival[waiting, stage(age + 1, "breeder")] = f"{s}*{a}"
        survival[waiting, stage(age + 1, "prebreeder")] = f"{s}*(1 - {a})"
        fertility[waiting, "newborn"] = f"{s}*{a}*{young}"
        if (breeding := stage(age, "breeder")) != waiting:
            survival[breeding, stage(age + 1, "breeder")] = s
            fertility[breeding, "newborn"] = f"{s}*{young}"
    stages = [stage(age, state) for state in ("breeder", "prebreeder") for age in range(last + 1)]
    return {
        "stages": list(dict.fromkeys(stages)),
        "survival": survival,
        "fertility": fertility,
        "parameters": rates.parameters,
        "name": "Recruitment by state",
        "source": _SOURCE,
    }


def recruitment_by_age(
    parameters: Mapping[str, Any] | None = None,
    *,
    classes: int,
    youngest: int | None = None,
    oldest: int | None = None,
) -> Model:
    """The birds of ``recruitment_by_state`` in a Leslie matrix of so many age ``classes``.

    Recruitment enters through the definitions ``pi_i``, the share of those aged ``i`` that breed.
    The last class keeps its rates for ever, which biases λ unless all have recruited by then, and
    the sensitivity to the last ``a_i`` even so. Cooch, Cam and Caswell (2010), eqs. 4, 5, 9, 10.

    >>> model = sd.recruitment_by_age(sd.example("recruitment").parameters, classes=3)
    >>> model.formulas().loc["newborn"].tolist()
    ['S_o*pi_1*B_1', 'S_a*pi_2*B_2', 'S_a*pi_3*B_2']
    >>> model.definitions["pi_3"]
    '1 - (1 - a_1)*(1 - a_2)^2'
    """
    return Model(**age_fields(parameters, classes, youngest, oldest))


def age_fields(parameters: Any, classes: Any, youngest: Any, oldest: Any) -> dict[str, Any]:
    """The arguments of ``Model`` for ``recruitment_by_age``."""
    rates = _Rates.read(parameters, youngest, oldest)
    # With fewer classes than that, no one would ever breed.
    last = whole(classes, "classes", max(rates.youngest, 2)) - 1
    stages = ["newborn", *(f"age {age}" for age in range(1, last)), f"age {last}+"]
    survival, fertility, definitions = {}, {}, {}
    declined: Counter[str] = Counter()
    for age, stage in enumerate(stages):
        survival[stage, stages[min(age + 1, last)]] = s = "S_a" if age else "S_o"
        if (reached := age + 1) >= rates.youngest:
            declined[a := rates.at("a", reached)] += 1
            factors = (f"(1 - {x})" + f"^{times}" * (times > 1) for x, times in declined.items())
            definitions[f"pi_{reached}"] = f"1 - {'*'.join(factors)}" if declined.total() > 1 else a
            fertility[stage, "newborn"] = f"{s}*pi_{reached}*{rates.at('B', reached)}"
    return {
        "stages": stages,
        "survival": survival,
        "fertility": fertility,
        "definitions": definitions,
        "parameters": rates.parameters,
        "name": f"Recruitment by age, in {last + 1} classes",
        "source": _SOURCE,
    }


def whole(value: Any, word: str, least: int) -> int:
    """An age, or a number of age classes."""
    return whole_number(value, word, least, MOST_CLASSES)


def rate_of(name: Any, kinds: str) -> re.Match[str] | None:
    """The letter and the age in a name such as ``a_2``, if the letter is among ``kinds``."""
    return re.fullmatch(f"([{kinds}])_(0|[1-9][0-9]{{0,5}})", str(name))


@dataclass(frozen=True)
class _Rates:
    """``last`` holds the greatest ages with an ``a`` and a ``B`` of their own."""

    parameters: dict[Any, Any]
    youngest: int
    last: dict[str, int]

    @classmethod
    def read(cls, parameters: Any, youngest: Any, oldest: Any) -> _Rates:
        if parameters is not None and not hasattr(parameters, "items"):
            raise InputError('expected parameters such as {"S_o": 0.5, "a_1": 0.5, ...}.')
        given = {} if parameters is None else dict(parameters)
        found = [match for key in given if (match := rate_of(key, "aB"))]
        ages = {kind: [int(m[2]) for m in found if m[1] == kind] for kind in "aB"}
        if youngest is None and not ages["a"]:
            raise InputError("give a_i among the parameters, or the youngest breeding age.")
        first = whole(min(ages["a"]) if youngest is None else youngest, "the youngest age", 1)
        last = {
            kind: whole(max([first, *each]) if oldest is None else oldest, "the oldest age", first)
            for kind, each in ages.items()
        }
        for match in found:
            if not first <= int(match[2]) <= last[match[1]]:
                raise InputError(
                    f"{match[0]} would not be used: {match[1]}_i runs from age {first} to "
                    f"{last[match[1]]}. Leave it out, or change youngest or oldest."
                )
        names = ["S_o", "S_a", *(f"{k}_{i}" for k in "aB" for i in range(first, last[k] + 1))]
        # With no values at all, this fixes the order. Otherwise a slip in a name gets its hint.
        given = given or dict.fromkeys(names)
        for name in [name for name in names if name.startswith("a_") and name in given]:
            # By age, a probability above 1 would not show as a negative rate.
            with located(f"parameters, {name}"):
                entry = given[name] if isinstance(given[name], Mapping) else {"value": given[name]}
                if (formula := to_formula(entry.get("value"))) is None or not formula.names:
                    given[name] = {"bounds": [0, 1], **entry}
        return cls(given, first, last)

    def at(self, kind: str, age: int) -> str:
        return f"{kind}_{min(age, self.last[kind])}"
