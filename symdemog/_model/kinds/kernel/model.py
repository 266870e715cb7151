"""Integral projection models, whose rates are formulas in a continuous size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from types import MappingProxyType
from typing import Any

import pandas as pd

from symdemog._errors import located
from symdemog._formula.mathml import BreakableMathML, MathML, inline
from symdemog._model.base import PARTS, check_texts
from symdemog._model.kinds.kernel.rates import SIZE, SIZE_NEXT, Kernel, read_kernel
from symdemog._model.protocol import ComputedModel


class KernelModel(ComputedModel):
    """An integral projection model: rates as formulas in ``size`` and ``size_next``.

    ``size`` gives the limits, and ``mesh`` the number of points of the ``rule``: "midpoint" or
    "gauss-legendre". Each point is a stage, so every quantity applies, labelled by size. With
    ``discrete`` stages, give the rates as arcs such as ``{"size -> seed": ...}``. The kernel is
    used as written, unless ``eviction`` is "truncate", "rescale" or "ceiling". Ellner, Childs and
    Rees (2016); see ``docs/kernels.md``.

    >>> model = sd.KernelModel(
    ...     size=(-2, 8),
    ...     survival="logistic(s_0 + s_1*size)*normal(size_next, 1 + 0.7*size, 0.5)",
    ...     fertility="f*exp(0.3*size)*normal(size_next, 1, 0.5)",
    ...     parameters={"s_0": -1, "s_1": 0.8, "f": 0.25},
    ... )
    >>> round(sd.growth_rate(model), 4)
    1.06
    """

    _kind = "a KernelModel"
    _file_marks = ("size", "mesh")
    _file_keys = (*_file_marks, "rule", "eviction", "discrete", *PARTS)
    _reuses = True
    _kernel: Kernel

    def __init__(
        self,
        projection: Any = None,
        *,
        size: Sequence[float] | None = None,
        mesh: int = 100,
        survival: Any = None,
        fertility: Any = None,
        clonal: Any = None,
        discrete: Sequence[str] | None = None,
        rule: str = "midpoint",
        eviction: str | None = None,
        parameters: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        name: str = "",
        source: str = "",
        description: str = "",
        _origin: str = "",
    ) -> None:
        arguments = dict(locals())
        texts = {word: arguments[word] for word in ("name", "source", "description")}
        with located(_origin):
            check_texts(**texts)
        kernel, named = read_kernel(arguments, _origin)
        self._settle(**texts, stages=kernel.stages, _kernel=kernel, _parameters=named)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest size."""
        return self._kernel.mesh.limits

    @property
    def widths(self) -> pd.Series:
        """The width of each size class, which is its weight in the integrals.

        Divide a share of the population by it to get a density.
        """
        mesh = self._kernel.mesh
        return pd.Series(mesh.weights, pd.Index(mesh.points, name=SIZE), copy=True)

    @property
    def definitions(self) -> Mapping[str, str]:
        """The named sub-formulas, as text."""
        local = {each: str(formula) for each, formula in self._kernel.local.items()}
        return MappingProxyType({**super().definitions, **local})

    def with_mesh(self, mesh: int | None = None, **changes: Any) -> KernelModel:
        """The same rates with another ``mesh``, ``size``, ``rule`` or ``eviction``.

        >>> sheep = sd.example("soay-sheep")
        >>> round(sd.growth_rate(sheep.with_mesh(15)), 6)
        1.020601
        """
        kernel = self._kernel.remeshed(changes if mesh is None else {"mesh": mesh, **changes})
        return self._changed(_kernel=kernel, stages=kernel.stages)

    @property
    def _written(self) -> tuple[str, ...]:
        return self._kernel.parts

    @property
    def _stage_index(self) -> pd.Index:
        if "stages" not in self._cache:
            labels = [*self._kernel.discrete, *self._kernel.mesh.points.tolist()]
            self._cache["stages"] = pd.Index(labels, name=SIZE)
        return self._cache["stages"]

    def _doubts(self) -> list[str]:
        return self._kernel.doubts(self._parameters)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, KernelModel):
            return False
        return (self._kernel, self._named_contents()) == (other._kernel, other._named_contents())

    def __hash__(self) -> int:
        return hash((self.stages, self._named_contents()))

    def _outline(self) -> list[str]:
        return [self._kernel.summary, ", ".join(self._kernel.parts)]

    def _repr_html_(self) -> str:
        named, kernel = self._parameters, self._kernel
        show = BreakableMathML([SIZE, SIZE_NEXT, *self.parameters, *self.definitions])
        lines = [(show.words(block.place), x) for block, x in kernel.formulas.items()]
        lines += [(show.name(k), x) for k, x in {**named.definitions, **kernel.local}.items()]
        plain = MathML(show.together)
        values = [
            inline(
                plain.name(k)
                + plain.infix("=")
                + plain.words("no value" if x is None else f"{x:g}")
            )
            for k, x in self.parameters.items()
        ]
        title = " ".join(filter(None, (self.name, self.source and f"({self.source})")))
        return "\n".join(
            [
                f"<p><b>{escape(title)}</b> {escape(kernel.summary)}</p>",
                *(show.block(left + show.infix("=") + show.formula(x)) for left, x in lines),
                f"<p>{',&emsp;'.join(values)}</p>",
            ]
        )
