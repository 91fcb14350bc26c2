"""Files that are replaced in one step, and sealed so that any later damage shows."""

import errno
import os
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .._common.types import FilePath
from ..errors import InputError

#: The seal follows the end that HDF5 records, so other readers ignore it, and writers remove it.
_SEAL = struct.Struct("<QI12s")
_MARK = b"proxeb-crc32"
_BLOCK = 2**22


class WriteError(InputError, OSError):
    """A file could not be written."""


@contextmanager
def _scratch_beside(path: FilePath) -> Iterator[tuple[Path, Path]]:
    """The real target, and a scratch file from which a rename to it is atomic."""
    target = Path(path).expanduser().resolve()
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, f"it is {'a folder' if target.is_dir() else 'not a regular file'}")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(0, "it is read-only")
        folder = tempfile.TemporaryDirectory(prefix=".proxeb-", dir=target.parent)
    except OSError as error:
        raise WriteError(f"Cannot write {path}: {error.strerror}.") from error
    with folder as scratch:
        yield target, Path(scratch) / "new"


def check_writable(path: FilePath) -> None:
    with _scratch_beside(path):
        pass


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A file to write, which then takes the place of ``path``. A failure leaves that as it was."""
    with _scratch_beside(path) as (target, scratch):
        try:
            yield scratch
            with open(scratch, "rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
        except (OSError, RuntimeError) as error:
            cause = _why_unwritable(scratch) or getattr(error, "strerror", None) or error
            raise WriteError(f"Cannot write {path}: {cause}. Nothing there was changed.") from error


@contextmanager
def plainly_named(path: Path) -> Iterator[Path]:
    """The file, or a link to it. NetCDF takes a backslash for a slash, and needs valid Unicode."""
    if os.name == "nt" or ("\\" not in str(path) and str(path).isprintable()):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "link")
        link.symlink_to(path)
        yield link


def _why_unwritable(scratch: Path) -> str | None:
    """Find the system's reason for a failed write, which HDF5 hides, by writing more."""
    try:
        with open(scratch, "ab") as file:
            file.write(bytes(_BLOCK))
            os.fsync(file.fileno())
    except OSError as error:
        return "the disk is full" if error.errno == errno.ENOSPC else error.strerror
    return None


def _checksum(file: BinaryIO, size: int) -> int:
    file.seek(0)
    total = 0
    for start in range(0, size, _BLOCK):
        total = zlib.crc32(file.read(min(_BLOCK, size - start)), total)
    return total


def seal(path: Path) -> None:
    with open(path, "rb+") as file:
        size = file.seek(0, os.SEEK_END)
        file.write(_SEAL.pack(size, _checksum(file, size), _MARK))


def is_intact(path: Path) -> bool:
    """False if the file has a seal that it no longer matches."""
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END) - _SEAL.size
        if size < 0:
            return True
        file.seek(size)
        *recorded, mark = _SEAL.unpack(file.read(_SEAL.size))
        return mark != _MARK or recorded == [size, _checksum(file, size)]


def identity(path: Path) -> tuple[int, int, int]:
    """Something that changes when the file is replaced or written to."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
