"""Draws as Stan, JAGS, BUGS and coda write them, turned into a table with a row for each draw."""

from __future__ import annotations

import glob
import math
import os
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from symdemog._errors import InputError, listing, located, warn
from symdemog._files.limits import MOST_CELLS
from symdemog._files.r_objects import RValue, read_r_objects
from symdemog._files.rows import HEAD, is_comment
from symdemog._files.tables import iter_table, read_table
from symdemog._files.text import PathLike, read_bytes, read_lines
from symdemog._files.workbooks import is_workbook

_TABLE = "a table of draws"
_STAN_HEADER = re.compile(r"\blp__\b")
_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\w+)")
_INDEX_ROW = re.compile(r'\s*"?([^\W\d][^"]*?)"?\s+(\d+)\s+(\d+)\s*')
_OUTPUT_ROW = re.compile(r"\s*(\d+)\s+([-+]?[\d.]+(?:[eE][-+]?\d+)?|NA|NaN|-?[iI]nf)\s*")
_LONG = {
    "parameter": r"parameters?|param|par|variable|name|term|key|node",
    "value": r"value|estimate",
    "draw": r"chain|iter(?:ation)?s?|draw|sample",
}


class Source:
    """The files of draws, as blocks of a table whose index is the line.

    ``path`` may have a ``*`` for the files of several chains. ``kind`` and ``notes`` tell how they
    are read once the first block is out, and ``current`` is the file of the latest block.
    """

    def __init__(
        self, path: PathLike, options: str, is_label: Callable[[str], bool], rows: int
    ) -> None:
        self.path = self.current = str(path)
        self.options, self.is_label, self.rows = options, is_label, rows
        self.kind, self.notes = _TABLE, list[str]()
        whole = os.path.expanduser(self.path)
        is_pattern = "*" in whole and not os.path.exists(whole)
        self.files = (is_pattern and _sorted(glob.glob(whole))) or [self.path]
        self.is_text = os.path.isfile(os.path.expanduser(self.files[0])) and not (
            is_workbook(self.files[0]) or _is_r(self.files[0])
        )

    @property
    def is_plain(self) -> bool:
        return self.kind == _TABLE and len(self.files) == 1

    def place(self, line: int) -> str:
        if _is_r(self.current):
            return f"draw {line} of {self.current}"
        return f"on line {line} of {self.current}"

    def __iter__(self) -> Iterator[pd.DataFrame]:
        chains = self._coda() if self.is_text else None
        if chains is None:
            left_out = [_stan_rows(file) if self.is_text else None for file in self.files]
            self._note_stan([x for x in left_out if x is not None])
            chains = [(file, self._blocks(file, x or {})) for file, x in zip(self.files, left_out)]
        if len(chains) > 1:
            self.notes.insert(0, f"joined {listing(Path(file).name for file, _ in chains)}")
        header = None
        for number, (self.current, blocks) in enumerate(chains, 1):
            is_empty = True
            for block in filter(len, blocks):
                if len(chains) > 1 and "chain" not in block:
                    block.insert(0, "chain", number)
                if (header := header or list(block)) != list(block):
                    raise InputError(
                        f"{self.current}: its columns are not those of {chains[0][0]}."
                    )
                is_empty = False
                yield from (block.iloc[k : k + self.rows] for k in range(0, len(block), self.rows))
            if is_empty:
                raise InputError(f"{self.current}: there are no draws, but for any of warm-up.")

    def _note_stan(self, files: list[dict[str, list[range]]]) -> None:
        self.kind = "Stan's output" if files else self.kind
        if count := sum(len(rows) for x in files for rows in x["warm-up"]):
            self.notes.append(f"left out {count:,} row{'s' * (count > 1)} of warm-up")
        if any(x["mean"] for x in files):
            self.notes.append("left out the first row, which is the mean of the approximation")

    def _blocks(self, file: str, left_out: dict[str, list[range]]) -> Iterator[pd.DataFrame]:
        if _is_r(file):
            self.kind = "draws saved by R"
            yield from _saved_by_r(file)
            return
        blocks = iter_table(file + self.options, self.rows, as_text=self.is_label)
        first = next(blocks)
        if all(map(self.is_label, first)) and (roles := _long_roles(list(first))):
            self.kind = "a long table of draws"
            yield _widened(read_table(file + self.options), roles, file)
            return
        if "lp__" in first and not os.path.isfile(os.path.expanduser(file)):
            warn(f"{file}: Stan's rows of warm-up are left out of a file, but not of a pipe.")
        for block in chain([first], blocks):
            for rows in chain(*left_out.values()):
                block = block[(block.index < rows.start) | (block.index >= rows.stop)]
            yield block

    def _coda(self) -> list[tuple[str, Iterator[pd.DataFrame]]] | None:
        """The chains, if the file is CODA's index or one of its outputs."""
        first = self.files[0]
        if _is_index(first):
            index, outputs = first, _outputs_of(first)
            if not outputs:
                raise InputError(
                    f"{first}: this is CODA's index, and no output is beside it under a matching "
                    "name, such as CODAchain1.txt for CODAindex.txt."
                )
        elif _starts_with(first, _OUTPUT_ROW, 1):
            outputs = self.files
            given = {Path(x).name for x in outputs}
            indexes = [x for x in _beside(first) if given <= {Path(y).name for y in _outputs_of(x)}]
            if not (index := next(filter(_is_index, indexes), "")):
                raise InputError(
                    f"{first}: two columns have no names. If this is CODA's output, put its index "
                    f"beside it, as CODAindex.txt or {Path(first).stem}.index. "
                    "Otherwise add a header."
                )
            if others := [Path(x).name for x in _outputs_of(index) if Path(x).name not in given]:
                self.notes.append(
                    f"left out {listing(others)} (name the index to read every chain)"
                )
        else:
            return None
        self.kind, self.files = f"CODA's output, by {Path(index).name}", [*outputs, index]
        return [(output, _coda_chain(output, index)) for output in outputs]


def _sorted(files: list[str]) -> list[str]:
    """With chain 2 before chain 10."""
    return sorted(files, key=lambda name: (len(name), name))


def _is_r(file: str) -> bool:
    return file.lower().endswith((".rds", ".rda", ".rdata"))


def _stan_rows(file: str) -> dict[str, list[range]] | None:
    """The lines that are no draws, by their kind, or None if this is not Stan's output.

    The files of several chains may have been put end to end.
    """
    head = islice((x for x in read_lines(file) if not is_comment(x)), HEAD)
    if not any(map(_STAN_HEADER.search, head)):
        return None
    found: dict[str, list[range]] = {"warm-up": [], "mean": [], "header": []}
    settings: dict[str, str] = {}
    names, first, count, warm_up = list[str](), 0, 0, 0.0
    for number, line in enumerate(read_lines(file), 1):
        if is_comment(line):
            if match := _SETTING.match(line):
                settings[match[1]] = match[2].lower()
            if "Adaptation terminated" in line:  # which ends warm-up, whatever the settings say
                found["warm-up"][-1:], warm_up = [range(first, number) if count else range(0)], 0
        elif "lp__" in line and _STAN_HEADER.search(line):
            found["header"] += [range(number, number + 1)] * bool(names)
            found["warm-up"].append(range(0))
            names, count, warm_up = re.findall(r"[\w.]+", line), 0, _warm_up(settings, file)
        elif names and re.search(r"\d", line):
            first, count = first if count else number, count + 1
            if count == 1 and _is_mean(line, names, settings):
                found["mean"].append(range(number, number + 1))
            if count <= warm_up:
                found["warm-up"][-1] = range(first, number + 1)
    return found


def _warm_up(settings: dict[str, str], file: str) -> float:
    """How many rows of warm-up the settings announce."""
    if settings.get("method") in ("optimize", "optim"):
        raise InputError(f"{file}: this is the output of Stan's optimizer, which holds no draws.")
    is_fixed = "fixed_param" in (settings.get("algorithm"), settings.get("sampler_t"))
    if settings.get("save_warmup") not in ("1", "true") or is_fixed:
        return 0
    count, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    if not (count.isdecimal() and thin.isdecimal()):
        return math.inf
    return math.ceil(int(count) / max(int(thin), 1))


def _is_mean(line: str, names: list[str], settings: dict[str, str]) -> bool:
    """The first row of a variational fit, in which Stan leaves the densities 0."""
    if settings.get("method") == "variational" or settings.get("algorithm") in (
        "meanfield",
        "fullrank",
    ):
        return True
    return names[:3] == ["lp__", "log_p__", "log_g__"] and bool(re.match(r"(?:0[,;\t]){3}", line))


def _starts_with(file: str, row: re.Pattern[str], count: int) -> bool:
    lines = [line for line in islice(read_lines(file), count) if line.strip()]
    return bool(lines) and all(len(line) < 1000 and row.fullmatch(line) for line in lines)


def _is_index(file: str) -> bool:
    return _starts_with(file, _INDEX_ROW, 20)


def _beside(file: str) -> list[str]:
    folder = Path(os.path.expanduser(file)).parent
    return _sorted([str(x) for x in folder.iterdir() if x.is_file()])


def _outputs_of(index: str) -> list[str]:
    """The chains of an index, by the names that JAGS and BUGS give them."""
    match = re.fullmatch(r"(?i)(.*?)[._-]?(?:index\.txt|index|\.ind)", Path(index).name)
    if not match:
        return []
    name = re.compile(rf"(?i){re.escape(match[1])}[._-]?(?:chain)?[._-]?\d*\.(?:txt|out)")
    return [x for x in _beside(index) if name.fullmatch(Path(x).name)]


def _coda_chain(output: str, index: str) -> Iterator[pd.DataFrame]:
    lines, iterations, values = [], [], []
    for number, line in enumerate(read_lines(output), 1):
        if not line.strip():
            continue
        try:
            iteration, value = line.split()
            iterations.append(int(iteration))
            values.append(math.nan if value == "NA" else float(value))
        except ValueError:
            raise InputError(
                f"{output}, line {number}: expected an iteration and a value."
            ) from None
        lines.append(number)
        if number > MOST_CELLS:
            raise InputError(f"{output}: the file is above the limit of {MOST_CELLS:,} values.")
    names: list[str] = []
    for number, line in enumerate(read_lines(index), 1):
        if not line.strip():
            continue
        match = _INDEX_ROW.fullmatch(line)
        if not match or not len(names) + 1 == int(match[2]) <= int(match[3]) <= len(values):
            raise InputError(
                f"{index}, line {number}: expected a name with its first and last row among the "
                f"{len(values):,} of {output}. Are the two files of one run?"
            )
        names += [match[1]] * (int(match[3]) - len(names))
    if len(names) != len(values):
        raise InputError(
            f"{output}: it has {len(values):,} rows, and {index} names {len(names):,}."
        )
    table = pd.DataFrame({"iteration": iterations, "parameter": names, "value": values}, lines)
    yield _widened(table, _long_roles(list(table)), output)


def _long_roles(header: list[str]) -> dict[str, list[str]]:
    """The columns by their role, or nothing if the table has no row for each single value."""
    roles = {
        role: [x for x in header if re.fullmatch(rf"(?i)\.?(?:{words})", x)]
        for role, words in _LONG.items()
    }
    is_long = len(roles["parameter"]) == len(roles["value"]) == 1 and roles["draw"]
    return roles if is_long else {}


def _widened(table: pd.DataFrame, roles: dict[str, list[str]], file: str) -> pd.DataFrame:
    """A row for each draw, under the line of its first value."""
    keys, (name,), (value,) = roles["draw"], roles["parameter"], roles["value"]
    if len(gaps := table.index[table[[*keys, name]].isna().any(axis=1)]):
        raise InputError(f"{file}, line {gaps[0]}: fill in {listing([*keys, name])}.")
    if len(twice := table.index[table.duplicated([*keys, name])]):
        raise InputError(
            f"{file}, line {twice[0]}: {table[name][twice[0]]} has two values in one draw. Add a "
            "column 'chain', or put any index in the name, as in s[1]."
        )
    rows = table.groupby(keys, sort=False).ngroup().to_numpy()
    codes, names = pd.factorize(table[name])
    wide = table.loc[~table.duplicated(keys), keys]
    wide = wide.map(lambda x: f"{x:.15g}" if isinstance(x, float) else x)
    if len(wide) * len(names) > MOST_CELLS:
        raise InputError(f"{file}: the table is above the limit of {MOST_CELLS:,} cells.")
    cells = np.full((len(wide), len(names)), math.nan, dtype=table[value].to_numpy().dtype)
    cells[rows, codes] = table[value].to_numpy()
    drawn = pd.DataFrame(cells, wide.index, [*map(str, names)])
    return pd.concat([wide[[key for key in keys if key not in drawn]], drawn], axis=1)


def _saved_by_r(file: str) -> Iterator[pd.DataFrame]:
    """A matrix or a data frame of draws, or coda's list of chains."""
    packed = read_bytes(file)
    with located(file):
        found = {name: _chains(x) for name, x in read_r_objects(packed, None).items()}
        found = {name: chains for name, chains in found.items() if chains}
        if len(found) != 1:
            raise InputError(
                f"it holds {listing(found) or 'no table of draws'}. Save one matrix, data frame or "
                "mcmc.list of draws alone, with saveRDS."
            )
    chains, start = next(iter(found.values())), 1
    for number, table in enumerate(chains, 1):
        if len(chains) > 1 and "chain" not in table:
            table.insert(0, "chain", number)
        yield table.set_axis(range(start, start := start + len(table)))


def _chains(value: RValue) -> list[pd.DataFrame]:
    if value.is_a("mcmc.list"):
        return [table for inner in value.items() for table in _chains(inner)]
    if value.is_a("data.frame"):
        columns = {name: x for name, column in value.named().items() if (x := column.values())}
        is_even = len(set(map(len, columns.values()))) == 1
        return [pd.DataFrame(columns).fillna(math.nan)] if is_even else []
    names = [x.texts() for x in value.attribute("dimnames").items()[1:]]
    if (matrix := value.matrix()) is None or not names or len(set(names[0] or ())) != len(matrix.T):
        return []
    return [pd.DataFrame(matrix, columns=names[0])]
