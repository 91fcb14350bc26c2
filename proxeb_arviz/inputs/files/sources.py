"""Opening a file, through any compression, and knowing its kind by its content."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from ...errors import InputError, listing
from .dialect import option

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_READABLE = {
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"PK\x03\x04|\xd0\xcf\x11\xe0": "workbook",
    b"<stata_dta>|[n-s][\x01\x02]\x01\0": "Stata",
    rb"\$FL[23]": "SPSS",
    b"\0{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
}
_UNREAD = {
    b"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file, such as a saved fit, BIOM or AnnData",
    b"RD[XA][23]\n|X\n\0\0\0": "an R data file",
    b"l\x1b[\0\x01]": "a binary PLINK file, which plink --recode A turns into a table",
    b"##fileformat=VCF|BCF\x02": "a VCF file, which plink --recode A turns into a table",
    b"\x93NUMPY": "a NumPy array",
    b"\x80[\x02-\x05]": "a Python pickle",
    b"MATLAB ": "a MATLAB file",
    b"SQLite format": "an SQLite database",
    b"%%MatrixMarket": "a Matrix Market file",
    b"%PDF|\x89PNG|\xff\xd8\xff": "a PDF or an image",
    b"\\(\xb5/\xfd|7z\xbc\xaf|Rar!|.{257}ustar": "a zstd, 7z, rar or tar archive",
    rb"\s*(\{\s*\"|\[\s*[\[{])": "JSON",
    rb"(?i:\s*<(\?xml|!doctype|html|table))": "XML or HTML",
}


class Source(NamedTuple):
    """A file that can be read more than once."""

    path: str
    held: bytes | None  # Standard input, or a pipe.
    member: str | None  # Of a zip archive.

    @classmethod
    def of(cls, path: str, member: str | None) -> "Source":
        with _explained(path):
            file = Path(path).expanduser()
            if path == "-":
                return cls(path, sys.stdin.buffer.read(), member)
            return cls(path, None if file.is_file() else file.read_bytes(), member)

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with _explained(self.path), ExitStack() as stack:
            file = Path(self.path).expanduser()
            stream: Any = stack.enter_context(
                file.open("rb") if self.held is None else io.BytesIO(self.held)
            )
            for _ in range(3):
                if (inner := self._unwrapped(stream)) is None:
                    break
                stream = stack.enter_context(inner)
            yield stream

    def _unwrapped(self, stream: IO[bytes]) -> IO[bytes] | None:
        start = _start(stream)
        for mark, opener in _COMPRESSED.items():
            if re.match(mark, start):
                return opener(stream)
        whole = start.startswith(b"PK\x03\x04") and zipfile.is_zipfile(stream)
        archive = zipfile.ZipFile(stream) if whole else None
        stream.seek(0)
        if archive is None or {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return None
        names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", n)]
        if len(names) != 1 and self.member not in names:
            raise InputError(
                f"The archive holds {listing(names) or 'no file'}. Choose one with "
                + option("sheet")
                + "."
            )
        return archive.open(names[0] if len(names) == 1 else str(self.member))

    def kind(self) -> str:
        with self.opened() as stream:
            start = _start(stream)
        for mark, kind in (_READABLE | _UNREAD).items():
            if re.match(mark, start, re.DOTALL):
                if mark in _READABLE:
                    return kind
                raise InputError(
                    f"{self.path} is {kind}. That format is not read; save the table as CSV or "
                    "Parquet."
                )
        return "text"


def _start(stream: IO[bytes]) -> bytes:
    start = stream.read(512)
    stream.seek(0)
    return start


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}.") from error
