"""Bytes and text from a file: compression, encodings and size limits."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import IO

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import MAX_ROWS

MAX_BYTES = 2 * 2**30  # per object, decompressed, so that a small archive cannot fill the memory
MAX_LINE = 2**20  # characters; a file with a longer line is taken not to be a table
BLOCK = 4 * 2**20  # bytes read at a time, which trades memory against overhead per block
_START = 8192  # bytes, which hold the title and authors above the description of an AAS table

_DECOMPRESSORS: dict[bytes, ModuleType] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_ZIP = b"PK\x03\x04"
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
# A table has too few words to tell code pages apart: offered them all, chardet takes µJy for Big5.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_EXTENSIONS = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|data|lc|asc|ascii|rdb|ecsv|tbl|ipac|mrt|fits?|vot|votable|xml"
    r"|parquet|parq|pq|npy|npz|qdp))?(\.(gz|bz2|xz|zip))?$",
    re.IGNORECASE,
)


class MissingFileError(InputError, FileNotFoundError):
    """There is no file at the path given."""


@dataclass(frozen=True)
class File:
    """A file on disk, or one whose contents are already in memory."""

    name: str
    contents: bytes | None = None

    @property
    def stem(self) -> str:
        """The name without folders and known extensions; other dots are part of many ids."""
        name = os.path.basename(self.name)
        return _EXTENSIONS.sub("", name, count=1) or name

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the decompressed bytes. Any damage found while reading raises an InputError."""
        try:
            with ExitStack() as stack:
                stream: IO[bytes] = io.BytesIO(self.contents or b"")
                if self.contents is None:
                    stream = stack.enter_context(open(self.name, "rb"))
                start = stream.read(6)
                stream.seek(0)
                for magic, module in _DECOMPRESSORS.items():
                    if start.startswith(magic):
                        stream = stack.enter_context(module.open(stream))
                if start.startswith(_ZIP):
                    stream = stack.enter_context(self._only_member(stream))
                yield stream
        except _DAMAGE as cause:
            raise InputError(f"{self.name} is damaged, cut short or unreadable: {cause}.") from None

    def start(self) -> bytes:
        """Enough of the decompressed bytes to tell the format."""
        if self._is_plain:
            return (self.contents or b"")[:_START]
        with self.open() as stream:
            return stream.read(_START)

    @property
    def _is_plain(self) -> bool:
        """Whether the contents are in memory and not compressed."""
        return self.contents is not None and not self.contents.startswith((_ZIP, *_DECOMPRESSORS))

    def refuse_oversize(self, *, count_lines: bool) -> None:
        """Refuse a file that is over the size limits. Measuring is far quicker than parsing."""
        if self._is_plain and len(self.contents or b"") < MAX_ROWS:
            return
        size = lines = 0
        with self.open() as stream:
            while block := stream.read(BLOCK):
                size += len(block)
                lines += (block.count(b"\n") or block.count(b"\r")) if count_lines else 0
                if size > MAX_BYTES:
                    raise too_large(self.name, f"{MAX_BYTES / 2**30:g} GiB, decompressed")
                if lines > MAX_ROWS + 1000:  # with room for a header
                    raise too_large(self.name, f"{MAX_ROWS:,} rows")

    @cached_property
    def encoding(self) -> str:
        """What chardet makes of the first block that is more than ASCII."""
        with self.open() as stream:
            while stream.tell() < MAX_BYTES and (block := stream.read(BLOCK)):
                if b"\0" in block or not block.isascii():
                    import chardet

                    found = chardet.detect(
                        block, max_bytes=BLOCK, include_encodings=_ENCODINGS, compat_names=False
                    )
                    return found["encoding"] or "utf-8"  # None is binary, which the parser reports
        return "utf-8"

    def text_blocks(self) -> Iterator[str]:
        """Yield blocks of whole lines."""
        contents = self.contents or b""
        if self._is_plain and 0 < len(contents) <= min(BLOCK, MAX_LINE) and _is_simple(contents):
            yield contents.decode()  # a fast path, which most of a survey's files take
            return
        with self.open() as raw, io.TextIOWrapper(raw, self.encoding, "backslashreplace") as text:
            while block := text.read(BLOCK):
                rest = text.readline(MAX_LINE)
                if len(rest) == MAX_LINE:
                    raise InputError(
                        f"{self.name} is not a table: it has a line longer than the limit of "
                        f"{MAX_LINE:,} characters."
                    )
                yield (block + rest).replace("\ufeff", "")  # joined files repeat the BOM

    def lines(self) -> list[str]:
        blocks = (block.removesuffix("\n") for block in self.text_blocks())
        return [line for block in blocks for line in block.split("\n")]

    def _only_member(self, stream: IO[bytes]) -> IO[bytes]:
        try:
            archive = zipfile.ZipFile(stream)
            members = [name for name in archive.namelist() if is_data_file(name)]
            if len(members) == 1:
                return archive.open(members[0])
            if members and all(name.endswith(".npy") for name in members):  # NumPy opens these
                stream.seek(0)
                return stream
        except (RuntimeError, ValueError) as cause:  # a password, an unknown method, a bad name
            raise zipfile.BadZipFile(cause) from None
        if {"xl/workbook.xml", "content.xml"} & set(members):
            raise InputError(f"{self.name} is a workbook. Save the sheet as CSV.")
        raise InputError(f"{self.name} is a zip archive of {len(members)} files. Unpack it.")


def find_file(path: str | os.PathLike[str]) -> File:
    """The file at `path`. A small one is read at once, and so is a pipe, which cannot rewind."""
    name = os.path.expanduser(os.fspath(path))
    try:
        with open(name, "rb") as stream:
            status = os.fstat(stream.fileno())
            if stat.S_ISREG(status.st_mode):
                return File(name, stream.read() if status.st_size < BLOCK else None)
            contents = bytearray()
            while len(contents) <= MAX_BYTES and (block := stream.read(BLOCK)):
                contents += block
            return File(name, bytes(contents))
    except FileNotFoundError:
        raise MissingFileError(f"{name}: no such file.") from None
    except IsADirectoryError:
        raise InputError(
            f"{name} is a folder. Name one object's files, or fit every file in it with "
            "`jaxdrw survey` (fit_many in Python)."
        ) from None
    except OSError as cause:
        raise InputError(f"{name} cannot be read: {cause.strerror}.") from None


def is_data_file(member: str) -> bool:
    """Whether a path in an archive is neither a folder nor something an operating system added."""
    *folders, name = member.split("/")
    return bool(name) and not name.startswith(".") and "__MACOSX" not in folders


def too_large(source: str, limit: str) -> InputError:
    return InputError(
        f"{source} exceeds the limit for one object, {limit}. If it holds many objects, pick one "
        "with --object (object= in Python) or use `jaxdrw survey`."
    )


def _is_simple(contents: bytes) -> bool:
    """Whether text needs neither decoding nor its line ends changed."""
    return contents.isascii() and b"\r" not in contents and b"\0" not in contents
