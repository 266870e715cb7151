"""Matrices in the data files of R and MATLAB."""

from __future__ import annotations

from symdemog._errors import InputError
from symdemog._files.matrices.blocks import Block
from symdemog._files.options import Options
from symdemog._files.text import PathLike


def blocks_of_binary(path: PathLike, options: Options) -> list[Block]:
    raise InputError(
        f"{path}: the file holds R or MATLAB data. A COMPADRE database is read by read_compadre "
        "or 'symdemog table'; export other data with write.csv or writematrix."
    )
