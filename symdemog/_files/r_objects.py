"""The objects in an RData or RDS file, as plain data. Nothing in the file is run.

``rdata`` parses the file. Its conversion to pandas and xarray objects takes several times as long
as that and fails as a whole for one odd object, so the few types that are needed are read here.
"""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from symdemog._errors import InputError, ignoring
from symdemog._extras import optional
from symdemog._files.limits import MOST_IN_RANGES, MOST_R_BYTES
from symdemog._progress import progress_bar

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_HEADER = re.compile(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n")
_LATIN1 = 4


class RValue:
    """One R object. A part that is absent is R's ``NULL``, which has no parts."""

    def __init__(self, node: Any = None) -> None:
        self.node: Any = node.referenced_object or node if node is not None else None
        self.kind = "NILVALUE" if self.node is None else self.node.info.type.name

    def __bool__(self) -> bool:
        return self.kind != "NILVALUE"

    def attributes(self) -> dict[str, RValue]:
        """The attributes, which for an S4 object are its slots."""
        return RValue(self.node.attributes).named() if self else {}

    def items(self) -> list[RValue]:
        return [RValue(item) for item in self.node.value] if self.kind == "VEC" else []

    def named(self) -> dict[str, RValue]:
        """The elements of a list, the columns of a data frame or the slots of an S4 object."""
        if self.kind == "S4":
            return self.attributes()
        if self.kind == "VEC":
            names = self.attributes().get("names", RValue()).values() or []
            return dict(zip(map(str, names), self.items()))
        found, pair = {}, self
        while pair.kind == "LIST":
            if tag := RValue(pair.node.tag):
                found[str(_text(tag.node.value))] = RValue(pair.node.value[0])
            pair = RValue(pair.node.value[1])
        return found

    def values(self) -> list[Any] | None:
        """A vector of text, numbers or truth values, with None for NA. A factor is its text."""
        if self.kind == "STR":
            return [_text(item) for item in self.node.value]
        if self.kind not in ("REAL", "INT", "LGL"):
            return None
        values = [None if x != x else x for x in self.node.value.tolist()]
        if self.kind == "INT" and (levels := self.attributes().get("levels")):
            labels: dict[Any, Any] = dict(enumerate(levels.values() or [], start=1))
            return [labels.get(code) for code in values]
        return values

    def array(self) -> np.ndarray | None:
        """An array of numbers with NaN for NA, or None if this is something else."""
        if self.kind not in ("REAL", "INT", "LGL"):
            return None
        numbers = np.ma.filled(self.node.value.astype(float), np.nan)
        numbers[np.isnan(numbers)] = np.nan  # R's NA is a signalling NaN, which NumPy warns of
        shape = self.attribute("dim").values() or [1, 1]
        is_whole = all(type(length) is int and length > 0 for length in shape)
        if not is_whole or math.prod(shape) != numbers.size:
            return None
        return numbers.reshape(shape, order="F")

    def matrix(self) -> np.ndarray | None:
        array = self.array()
        return array if array is not None and array.ndim == 2 else None

    def attribute(self, name: str) -> RValue:
        return self.attributes().get(name, RValue())

    def texts(self) -> list[str] | None:
        """A vector as names."""
        values = self.values() or []
        return [f"{x:.15g}" if isinstance(x, float) else str(x) for x in values] or None

    def is_a(self, kind: str) -> bool:
        return kind in (self.attribute("class").values() or ())


def is_database(parts: dict[str, RValue]) -> bool:
    """Whether these are the elements or the slots of a COMPADRE database."""
    return "mat" in parts["data"].named() if "data" in parts else {"mat", "metadata"} <= set(parts)


def is_r_data(packed: bytes) -> bool:
    return packed.startswith(tuple(_OPENERS)) or bool(_HEADER.match(packed))


def read_r_objects(packed: bytes, progress: bool | None) -> dict[str, RValue]:
    """Each object in a file by its name, given the file's bytes. That of ``saveRDS`` has ""."""
    parser = optional("rdata.parser", "compadre")
    try:
        data = _unpacked(packed)
        if not (header := _HEADER.match(data)):
            raise InputError("not an R data file. Expected one written by save() or saveRDS().")
        with ignoring(module=r"rdata\."):
            parsed = header[2] == b"X" and _with_progress(data[header.end() :], progress, parser)
            root = RValue((parsed or parser.parse_data(data, **_options(parser))).object)
        return root.named() if header[1] else {"": root}
    except InputError:
        raise
    except Exception as error:  # rdata meets a damaged file with any error, assertions included
        cause = str(error)[:100] or type(error).__name__
        raise InputError(
            f"cannot be read as R data ({cause}). It may be cut short: save or download it again."
        ) from None


def _unpacked(data: bytes) -> bytes:
    for mark, opener in _OPENERS.items():
        if data.startswith(mark):
            with opener(io.BytesIO(data)) as file:
                data = file.read(MOST_R_BYTES + 1)
            break
    if len(data) > MOST_R_BYTES:
        raise InputError(f"unpacked, the file is above the limit of {MOST_R_BYTES // 10**6} MB.")
    return data


def _options(parser: Any) -> dict[str, Any]:
    """R saves ``1:1e9`` in a few bytes, and rdata would spell it out."""
    constructors, left = dict(parser.DEFAULT_ALTREP_MAP), MOST_IN_RANGES

    def expand(constructor: Callable[[Any], Any], state: Any) -> Any:
        nonlocal left
        left -= abs(state.value[0])
        if not left >= 0:
            raise InputError(
                f"its ranges, such as 1:n, are above the limit of {MOST_IN_RANGES:,} numbers. "
                "Save the matrices alone."
            )
        return constructor(state)

    for name in (b"compact_intseq", b"compact_realseq"):
        constructors[name] = partial(expand, constructors[name])
    return {"expand_altrep": True, "altrep_constructor_dict": constructors}


def _with_progress(body: bytes, progress: bool | None, public: Any) -> Any:
    """The objects by way of a private class of rdata, which is faster and shows how far it is.

    None if that class has changed. rdata's public function then reads the file.
    """
    try:
        from rdata.parser._xdr import ParserXDR

        class Parser(ParserXDR):
            due = 0

            def parse_int(self) -> int:
                if (position := self.file.tell()) > self.due:
                    bar.update(position - bar.n)
                    self.due = position + 100_000
                if len(word := self.file.read(4)) < 4:
                    raise EOFError("it ends too soon")
                return int.from_bytes(word, "big", signed=True)

        with progress_bar(progress, "Reading", total=len(body), unit="B", unit_scale=True) as bar:
            return Parser(body, **_options(public)).parse_all()
    except (ImportError, AttributeError, TypeError):
        return None


def _text(node: Any) -> str | None:
    if node.value is None:
        return None
    if not node.info.gp & _LATIN1:
        try:
            return node.value.decode("utf-8")
        except UnicodeDecodeError:
            pass
    return node.value.decode("cp1252", errors="replace")
