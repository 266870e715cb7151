"""What every kind of model has: stages, parameters, and the means to change their values."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import pandas as pd

from symdemog._errors import InputError, listing, warn
from symdemog._formula.parameters import Parameters
from symdemog._formula.tree import number
from symdemog._model.display import model_html, numbers_html

SPLIT = ("survival", "fertility", "clonal")
PARTS = ("projection", *SPLIT)


class _NotWrittenError(InputError, AttributeError):
    """Also an ``AttributeError``, so that ``hasattr`` tells the kinds apart."""


class BaseModel:
    """What every kind of model has: stages, parameters, and ``at`` to change their values.

    A model never changes. This class is for ``isinstance`` and annotations; to write a life
    cycle, use ``Model``.

    >>> isinstance(sd.example("swan"), sd.BaseModel)
    True
    """

    # What messages call this kind, after "the model is".
    _kind: ClassVar[str] = "of another kind"
    _class_name: ClassVar[str] = ""
    # The keys of its model file, and those among them that tell it from the other kinds.
    _file_keys: ClassVar[tuple[str, ...]] = ()
    _file_marks: ClassVar[tuple[str, ...]] = ()

    name: str
    source: str
    description: str
    stages: tuple[str, ...]
    _parameters: Parameters
    _warned: tuple[str, ...]
    _reading: str = ""
    # The model from which this one was computed, if it was.
    _base: BaseModel | None = None
    # Whether this very class holds all its values in ``_parameters``, so that ``reuse`` applies.
    _reuses: ClassVar[bool] = False
    # The model from which ``at`` made this one with new numbers alone, in one step or several.
    _first: BaseModel | None = None
    # Work that a later question about this same model can reuse.
    _cache: dict[Any, Any]

    def _settle(self, **fields: Any) -> None:
        """Set the fields, then refuse what is wrong and warn once about what is doubtful."""
        self.__dict__.update(fields, _cache={})
        doubts = tuple(self._doubts())
        if doubts and doubts != self.__dict__.get("_warned"):
            origin = self._parameters.origin
            warn((f"{origin}: " if origin else "") + " ".join(doubts))
        self.__dict__["_warned"] = doubts

    @classmethod
    def _from_file(cls, fields: dict[str, Any], origin: str) -> Self:
        """By default, the keys of the file are the arguments of the constructor."""
        constructor: Any = cls
        return constructor(**fields, _origin=origin)

    @classmethod
    def _is_told_by(cls, table: Mapping[str, Any]) -> bool:
        """Whether a file whose keys mark no kind is of this one, by what its formulas hold."""
        return False

    def _changed(self, **fields: Any) -> Self:
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__, _first=None)
        other._settle(**fields)
        return other

    @property
    def _written(self) -> tuple[str, ...]:
        return ()

    def _doubts(self) -> list[str]:
        """Raise for an inadmissible model; return a sentence for each doubt."""
        return []

    @property
    def reading(self) -> str:
        """How the model's file was read, in one line: as what, and what was left out.

        It is "" for a model file, an example, or a model that was made in Python.
        """
        return self._reading if self._base is None else self._base.reading

    @property
    def parameters(self) -> Mapping[str, float | None]:
        """Each parameter's value, or None if it has none."""
        numbers = self._parameters.numbers
        return MappingProxyType(
            {
                name: float(numbers[name]) if name in numbers else None
                for name in self._parameters.values
            }
        )

    @property
    def standard_errors(self) -> Mapping[str, float]:
        """The standard error of each parameter that has one.

        >>> dict(sd.Model([["s"]], parameters={"s": {"value": 0.8, "se": 0.02}}).standard_errors)
        {'s': 0.02}
        """
        estimates = self._parameters.estimates.items()
        return MappingProxyType({k: float(e.se.value_at(float)) for k, e in estimates if e.se})

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """The least and the greatest value of each parameter that has bounds.

        >>> dict(sd.Model([["f"]], parameters={"f": {"value": 2, "bounds": [0, None]}}).bounds)
        {'f': (0.0, inf)}
        """
        bounded = {k: e.bounds for k, e in self._parameters.estimates.items() if e.lower or e.upper}
        return MappingProxyType({k: (float(a), float(b)) for k, (a, b) in bounded.items()})

    @property
    def definitions(self) -> Mapping[str, str]:
        """The named sub-formulas, as text."""
        return MappingProxyType({name: str(f) for name, f in self._parameters.definitions.items()})

    def at(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """The same life cycle with other values, or with rates re-expressed as formulas.

        A parameter given a number stays a parameter. One given a formula becomes a definition,
        and the names in the formula become parameters. None takes a value away. A parameter keeps
        its standard error and bounds, unless they are given anew, as in ``S_a={"se": 0.02}``.

        >>> model = sd.example("recruitment")
        >>> model.at(a_2=0.9).parameters["a_2"]
        0.9
        >>> list(model.at(S_a="logistic(b0 + b1*x)", b0=1, b1=0.2, x=2).parameters)
        ['S_o', 'a_1', 'a_2', 'B_1', 'B_2', 'b0', 'b1', 'x']
        """
        changes = merged(values, more)
        if not (vars(type(self)).get("_reuses") and (moved := self._parameters.moved(changes))):
            return self._with(self._parameters.at(changes).within_bounds())
        return self._changed(_parameters=moved.within_bounds(), _first=self._first or self)

    def fix(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """The same life cycle with some parameters made constants, so that forms omit them.

        >>> print(sd.derive(sd.net_reproductive_rate, sd.example("recruitment").fix(a_1=1, B_1=0)))
        B_2*S_a*S_o/(1 - S_a)
        valid while
          S_a < 1
        """
        changes = merged(values, more)
        if self._parameters.estimates:
            self._parameters.at(changes).within_bounds()
        return self._with(self._parameters.at(changes, fix=True))

    def _with(self, parameters: Parameters) -> Self:
        return self._changed(_parameters=parameters)

    @property
    def _stage_index(self) -> pd.Index:
        if "stages" not in self._cache:
            self._cache["stages"] = pd.Index(self.stages)
        return self._cache["stages"]

    def _named_contents(self) -> tuple[frozenset[Any], ...]:
        """What of the parameters counts when models are compared."""
        named = self._parameters
        # A negative number is one node if it came as a float, and two if it came as text.
        values = {
            name: number(-x.parts[0].value) if x and x.kind == "negate" and x.parts[0].value else x
            for name, x in named.values.items()
        }
        tables = values, named.definitions, named.estimates
        return tuple(frozenset(table.items()) for table in tables)

    def _repr_html_(self) -> str | None:
        return model_html(self, self._html_matrices)

    def _html_matrices(self) -> list[str]:
        return numbers_html(self, "projection")

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        parts = [*self._outline(), f"parameters {listing(self.parameters) or 'none'}"]
        return f"<{self._class_name or type(self).__name__}{title}: {'; '.join(parts)}>"

    def _outline(self) -> list[str]:
        return [f"stages {listing(self.stages)}"]

    if not TYPE_CHECKING:  # or mypy would accept any attribute

        def __getattr__(self, name: str) -> NoReturn:
            if name in ("formulas", "symbolic"):
                raise _NotWrittenError(
                    f"{name} needs a model written with rates in one matrix, and this one is "
                    f"{self._kind}. For the entries of its matrix as formulas, use "
                    "sd.derive(lambda m: m.projection, model)."
                )
            return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model is immutable. Use model.at(...) for other values.")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": {}}


def check_texts(**texts: Any) -> None:
    for word, text in texts.items():
        if not isinstance(text, str):
            raise InputError(f"{word} must be text, not {type(text).__name__}.")


def merged(values: Any, more: Mapping[str, Any]) -> dict[Any, Any]:
    """Values given as a mapping (or a Series), and as keywords."""
    if values is not None and not hasattr(values, "keys"):
        raise InputError(f"Give values by name, as in S_a=0.8, not as a {type(values).__name__}.")
    return {**({} if values is None else dict(values)), **more}
