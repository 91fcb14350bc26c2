"""From the bytes of a text file to a grid of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

from ...errors import InputError
from .dialect import Dialect
from .numbers import looks_numeric

Row = tuple[int, list[object]]  # A line number, and its cells.

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "pipe", " ": "whitespace"}
_SAMPLE_LINES = 100


def _decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    given = encoding or marked
    for name in [given] if given else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
        except LookupError as error:
            raise InputError(f"There is no encoding called {name!r}.") from error
        except UnicodeDecodeError as error:
            # Text in a code page almost never holds valid UTF-8 sequences by chance.
            if name == "utf-8" and not data.decode(errors="ignore").isascii() and b"\0" not in data:
                line = data.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"The file looks like UTF-8, but line {line} has a byte that is not. Correct "
                    "it, or name the --encoding."
                ) from error
            continue
        if "\0" in text.rstrip("\0"):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(f"The file is not text: line {line} has a NUL character.")
        return text, name + " (a guess; see --encoding)" * (name == "cp1252" and not given)
    raise InputError(
        f"The file is not text in {given or 'UTF-8 or Windows-1252'}. Name its --encoding."
    )


def _split(text: str, sep: str, most: int | None = None) -> list[Row]:
    if sep == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True)
    try:
        return [(reader.line_num, list(cells)) for cells in islice(reader, most)]
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} cannot be read ({error}). Is a quote left open?"
        ) from error


def _plausibility(text: str, sep: str) -> float:
    """How regular the rows are under a separator, and how many of their cells are numbers."""
    try:
        rows = [cells for _, cells in _split(text, sep, _SAMPLE_LINES) if any(cells)]
    except InputError:
        return 0.0
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return 0.0
    width, times = widths.most_common(1)[0]
    cells = [str(cell) for row in rows if len(row) == width for cell in row[:200] if cell]
    # A tab or a semicolon is seldom part of a value, so one left in a cell counts against.
    leftover = sum("\t" in cell or ";" in cell for cell in cells) / len(cells)
    return times / len(rows) * (1 + sum(map(looks_numeric, cells)) / len(cells) - leftover)


def read_text(data: bytes, dialect: Dialect, report: list[str]) -> tuple[list[Row], str]:
    """The rows, and the separator."""
    text, encoding = _decode(data, dialect.encoding)
    text = re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")).rstrip("\0\x1a")
    declared = re.match(r'"?sep=(.)"?[^\n]*', text)  # Excel's hint.
    text = text[declared.end() :] if declared else text
    by_name = {name: sep for sep, name in _SEPARATORS.items()} | {"\\t": "\t", "space": " "}
    sep = by_name.get(dialect.sep or "", dialect.sep) or (declared and declared[1])
    if not sep:
        sample = "\n".join(text.split("\n", 2000)[dialect.skip_rows or 0 :][:_SAMPLE_LINES])
        scores = {sep: _plausibility(sample, sep) for sep in _SEPARATORS}
        sep = next(sep for sep, score in scores.items() if score >= max(scores.values()) - 0.02)
    if len(sep) != 1:
        raise InputError(f"--sep must be one character, 'tab' or 'whitespace'; got {sep!r}.")
    report.append(f"{encoding}, {_SEPARATORS.get(sep, repr(sep))}-separated")
    return _split(text, sep), sep
