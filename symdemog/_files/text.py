"""The one place where files are read as text, and where they are replaced."""

from __future__ import annotations

import codecs
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from symdemog._errors import InputError, warn
from symdemog._files.limits import MOST_BYTES, MOST_LINE

PathLike = str | os.PathLike[str]

_BLOCK = 1 << 20
_STRAY = "symdemog.stray"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = "compressed. Unpack it; or, if it holds R data, end its name in .RData or .rds"
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the table as .xlsx or as CSV",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file. Save it as .xlsx or as CSV",
    b"\x1f\x8b": _PACKED,
    b"\xfd7zXZ": _PACKED,
    b"BZh91AY": _PACKED,
    b"MATLAB 5": "a MAT-file. End its name in .mat",
    b"MATLAB 7": "a MAT-file. End its name in .mat",
    b"%PDF-": "a PDF. Copy the table into a text file",
    b"{\\rtf": "rich text. Save it as plain text",
}


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A file's text, in whichever encoding it was saved, with ``\\n`` line ends."""
    file = io.BufferedReader(io.BytesIO(read_bytes(path)), _BLOCK)
    return "".join(_decoded(file, path, MOST_BYTES, encoding)).lstrip("\ufeff")


def read_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """The lines of ``read_text``, one at a time, from a file of any size."""
    with _opened(path) as file:
        yield from _decoded(file, path, MOST_LINE, encoding)


def read_bytes(path: PathLike) -> bytes:
    """A file's contents, refused unread if it is above the limit."""
    with _opened(path) as file:
        size = os.fstat(file.fileno()).st_size
        data = b"" if size > MOST_BYTES else file.read(MOST_BYTES + 1)
    if max(size, len(data)) > MOST_BYTES:
        raise InputError(f"{path}: the file is above the limit of {MOST_BYTES // 10**6} MB.")
    return data


def without_fence(text: str) -> str:
    """``text`` with the code fence of a README or a chat blanked, so that lines keep numbers."""
    if not text.lstrip().startswith("```"):
        return text
    return re.sub(r"(?m)^[ \t]*```[\w{} -]*$", "", text)


@contextmanager
def _opened(path: PathLike) -> Iterator[io.BufferedReader[Any]]:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the name of a file, not {type(path).__name__}.")
    try:
        with io.BufferedReader(io.FileIO(os.path.expanduser(path)), _BLOCK) as file:
            yield file
    except OSError as error:
        # For a folder, Windows says "Permission denied".
        cause = "it is a folder" if os.path.isdir(path) else error.strerror or error
        raise InputError(f"{path}: cannot be read ({cause}).") from None


def _decoded(
    file: io.BufferedReader[Any], path: PathLike, longest: int, told: str | None
) -> Iterator[str]:
    encoding = told or _encoding(file, path)
    errors = _STRAY if encoding == "utf-8" else "replace" if "125" in encoding else None
    with io.TextIOWrapper(file, encoding, errors) as text:
        try:
            while line := text.readline(longest + 1):
                if len(line) > longest:
                    raise InputError(f"{path}: a line is above the limit of {longest:,} signs.")
                yield line
        except UnicodeError:
            raise InputError(
                f"{path}: the text starts as {encoding.removesuffix('-sig').upper()} but is cut "
                "short or goes on in another encoding. Save it again as UTF-8."
            ) from None


def _encoding(file: io.BufferedReader[Any], path: PathLike) -> str:
    head = file.peek(_BLOCK)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for mark, kind in _NOT_TEXT.items():
        if head.startswith(mark):
            raise InputError(f"{path}: the file is {kind}.")
    if b"\0" in head:
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
            raise InputError(f"{path}: the file is not text. Save it as CSV, xlsx or TOML.")
        return "utf-16-le" if odd > even else "utf-16-be"
    if file.seekable():
        while head.isascii() and (block := file.read(_BLOCK)):
            head = block
        file.seek(0)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < _BLOCK)
    except UnicodeDecodeError:
        text = head.decode("utf-8", "replace")
        if len(re.findall(r"[^\x00-\x7f]", text)) < 3 * text.count("\ufffd"):
            return _code_page(head, path)
    return "utf-8"


def _stray_bytes(error: UnicodeError) -> tuple[str, int]:
    """A UTF-8 file into which something was pasted from a Windows one."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY, _stray_bytes)


def _code_page(data: bytes, path: PathLike) -> str:
    """A Windows code page. No file says which it has; the choice affects names, never digits."""
    encoding = "cp1251" if re.search(rb"[\xc0-\xff]{4}", data) else "cp1252"
    text = data.decode(encoding, errors="replace")
    # Western text has accented letters here and there, and signs only between words.
    odd = re.search(r"[^\x00-\x7f\xa0–—]{3}|\ufffd|[A-Za-z][ƒ†‡ˆ‰£¥¦§¨¬¯¸¼½¾¿³¹][a-z]|Ã[¡-¿]", text)
    if odd:
        line, word = text.count("\n", 0, odd.start()) + 1, text[odd.start() : odd.end() + 8]
        warn(
            f"{path}, line {line}: the file is not UTF-8 and does not name its encoding. It was "
            f"read as Windows-{encoding[2:]}, which gives {word.splitlines()[0]!r}. "
            "If names look wrong, save it as UTF-8, or name the encoding: FILE,encoding=cp1250."
        )
    return encoding


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch path that takes the place of ``path`` only if the block succeeds."""
    scratch = None
    try:
        given = Path(os.path.expanduser(path))
        if given.is_dir():
            raise InputError(f"{path}: cannot be written (it is a folder).")
        if given.exists() and not given.is_file():  # a device or a pipe is not to be replaced
            yield given
            return
        target = given.resolve()
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: cannot be written (it is read-only).")
        scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}).") from None
    finally:
        if scratch is not None and os.path.exists(scratch):
            scratch.unlink()


@contextmanager
def writing(path: PathLike) -> Iterator[IO[str]]:
    """A UTF-8 text file that takes the place of ``path`` only if the block succeeds."""
    with replacing(path) as scratch, open(scratch, "w", encoding="utf-8", newline="\n") as file:
        yield file


def write_text(path: PathLike, text: str) -> None:
    with writing(path) as file:
        file.write(text)
