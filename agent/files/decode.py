"""Bytes to lines of text."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from agent.errors import InputError

LONGEST_LINE = 100_000  # characters
MOST_BYTES = 500_000_000
MOST_LINES = 5_000_000

# The mark of UTF-32 begins with that of UTF-16, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF document",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Digits are the same in every code page, so a wrong guess can only misspell a column's name."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("relaytune.windows_1252", _as_windows_1252)


@contextmanager
def open_lines(path: Path, encoding: str | None = None) -> Iterator[Iterator[str]]:
    """The file's lines, one at a time, whatever its encoding and line ends."""
    try:
        with path.open("rb") as raw:
            if path.is_file():
                _check_size(path.stat().st_size, 0)
                _check_size(0, _count_lines(raw))
            chosen = encoding or _encoding(raw.peek(1024)[:1024])
            errors = "relaytune.windows_1252" if chosen == "utf-8" else "replace"
            try:
                text = io.TextIOWrapper(raw, chosen, errors)
            except LookupError:
                raise InputError(
                    f"the encoding {chosen!r} is unknown. Give one such as cp1251 or gbk."
                ) from None
            yield _lines(text)
    except UnicodeError as error:
        raise InputError(f"the file is not in that encoding ({error}). Check --encoding.") from error
    except OSError as error:
        raise InputError(f"{error.strerror}. Give the path of a CSV file that you may read.") from error


def _count_lines(raw: io.BufferedReader) -> int:
    feeds = returns = 0
    while max(feeds, returns) <= MOST_LINES and (block := raw.read(1 << 16)):
        feeds += block.count(b"\n")
        returns += block.count(b"\r")
    raw.seek(0)
    return max(feeds, returns)


def _check_size(size: int, lines: int) -> None:
    if size > MOST_BYTES or lines > MOST_LINES:
        raise InputError(
            f"the file is over the limit of {MOST_BYTES / 1e6:g} MB and {MOST_LINES:,} lines. "
            "Export a shorter period or fewer columns."
        )


def _encoding(start: bytes) -> str:
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return encoding
    for mark, kind in NOT_TEXT.items():
        if start.startswith(mark):
            raise InputError(f"the file is {kind}, not text. Save or unpack it as CSV.")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in start.rstrip(b"\0"):
        raise InputError("the file is not text. Export the recording as CSV.")
    return "utf-8"


def _lines(text: io.TextIOBase) -> Iterator[str]:
    size = count = 0  # a pipe cannot be measured beforehand
    while line := text.readline(LONGEST_LINE):
        size, count = size + len(line), count + 1
        _check_size(size, count)
        if len(line) == LONGEST_LINE:
            raise InputError(f"a line is over {LONGEST_LINE} characters long. Put each sample on a line.")
        yield line.lstrip("\ufeff")
