"""Real light curves to start with, fetched from their publishers, verified and cached.

A publisher may repack a file, so the checksum covers the numbers in an example rather than the
bytes of its archive.
"""

from __future__ import annotations

import errno
import gzip
import hashlib
import os
import re
import shutil
import tarfile
import zlib
from array import array
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from jaxdrw.errors import check_choice, require
from jaxdrw.files import WriteError
from jaxdrw.notices import progress_bar

_MACLEOD = "https://faculty.washington.edu/ivezic/macleod/qso_dr7"
_COSMOGRAIL = "https://www.epfl.ch/labs/lastro/wp-content/uploads/2019/08"
_ZHU = (
    "https://raw.githubusercontent.com/ZhuXJ1/SuperBayes/c83189aa6ae08b23e6fa28d0ad7d4000d7b73b8c"
)
_QUASAR = "3078106"  # the quasar that Hu & Tak (2020) fit
_SAMPLE_STEP = 45  # every 45th of the 9,258 quasars makes a sample of 206
_GZIP = b"\x1f\x8b"
_TIMEOUT = 30  # seconds without data from the server before the download fails
_ROW_OF_NUMBERS = re.compile(rb"^[ \t]*-?\d.*", re.MULTILINE)


class _Source(NamedTuple):
    url: str
    start: bytes  # the file's first bytes, checked so that a proxy's login page is never cached


class _Example(NamedTuple):
    path: str  # within the cache, or the folder that JAXDRW_DATA names
    source: _Source
    digest: str  # what `digest_of` gives for it
    make: Callable[[Path, Path], object] = shutil.copyfile  # builds it from the download


def _unpack(archive: Path, wanted: Callable[[list[str]], list[str]]) -> dict[str, bytes]:
    """Read the files of some quasars, by id. Paths in the archive are never used on disk."""
    with tarfile.open(archive) as tar:
        members = {Path(member.name).name: member for member in tar if member.isfile()}
        ids = set(wanted(sorted(filter(str.isdecimal, members), key=int)))
        files = ((id, tar.extractfile(member)) for id, member in members.items() if id in ids)
        return {id: file.read() for id, file in files if file}


def _quasar(archive: Path, path: Path) -> None:
    if not (found := _unpack(archive, lambda ids: [_QUASAR])):
        raise ValueError(f"it has no quasar {_QUASAR}")
    path.write_bytes(found[_QUASAR])


def _sample(archive: Path, folder: Path) -> None:
    folder.mkdir()
    for id, content in _unpack(archive, lambda ids: ids[::_SAMPLE_STEP]).items():
        (folder / id).write_bytes(content)


def _catalogue(table: Path, path: Path) -> None:
    """Write the covariates, centred on MacLeod et al.'s pivots: M_i = -23 and log mass = 9."""
    lines = ["id,z,M_i,log_mass"]
    for line in gzip.decompress(table.read_bytes()).decode().splitlines():
        if line.strip() and not line.startswith("#"):
            id, _, _, _, magnitude, _, redshift, mass = map(float, line.split()[:8])
            # The published table gives an unknown mass as 0 or -1.
            known = f"{mass - 9:.4f}" if mass > 0 else ""
            lines.append(f"{id:.0f},{redshift:.4f},{magnitude + 23:.4f},{known}")
    path.write_text("\n".join(lines) + "\n")


def digest_of(path: Path) -> str:
    """128 bits of the SHA-256 of the numbers in a table, or in a folder or an archive of tables.

    Headers, spacing and the order of an archive's members make no difference.
    """
    if path.is_dir():
        tables = {file.name: file.read_bytes() for file in path.iterdir()}
    elif ".tar" in path.suffixes:
        tables = _unpack(path, lambda ids: ids)
    else:
        tables = {"": path.read_bytes()}
    digest = hashlib.sha256()
    for name in sorted(tables):
        cells = b" ".join(_ROW_OF_NUMBERS.findall(tables[name])).replace(b",", b" ").split()
        digest.update(name.encode() + array("d", map(float, cells)).tobytes())
    return digest.hexdigest()[:32]


_STRIPE_82 = _Source(f"{_MACLEOD}/QSO_S82.tar.gz", _GZIP)
_CATALOGUE = _Source(f"{_MACLEOD}/DB_QSO_S82.dat.gz", _GZIP)
_LENS = _Source(f"{_COSMOGRAIL}/HE0435_Bonvin2016.rdb_.txt", b"mhjd")
_PG1302 = _Source(f"{_ZHU}/data/PG1302_CRTS.dat", b"MJD")
EXAMPLES = {
    "quasar": _Example(f"s82/{_QUASAR}", _STRIPE_82, "16584fd1265f99bae888de545a86722b", _quasar),
    "sample": _Example("s82/sample", _STRIPE_82, "9d8bec640ffe9fbbba085ebe429047f7", _sample),
    "stripe82": _Example("s82/QSO_S82.tar.gz", _STRIPE_82, "6f75786ac8feb5dbd6516fcdc676f6bf"),
    "catalogue": _Example(
        "s82/catalogue.csv", _CATALOGUE, "31267ef8c830b9a9b6b751884d5492e1", _catalogue
    ),
    "lens": _Example("lenses/HE0435_Bonvin2016.rdb", _LENS, "8ec6d4ba5c13d11e119bad8404811987"),
    "periodic": _Example("single/PG1302_CRTS.csv", _PG1302, "a7947c6385a29498fe51b51e0392915c"),
}


def download(name: str = "quasar", *, progress: bool | None = None) -> Path:
    """The path of a public example, which is downloaded and verified the first time.

    A copy in the folder that `JAXDRW_DATA` names is used instead, if there is one. Downloading
    needs the `examples` extra, and `JAXDRW_OFFLINE=1` forbids it.

    Args:
        name: From SDSS Stripe 82 (MacLeod et al. 2012): `"quasar"`, the paper's 3078106;
            `"sample"`, a folder of 206 quasars; `"stripe82"`, an archive of all 9,258; or their
            `"catalogue"`. Or `"lens"`, the four images of HE 0435-1223 (Bonvin et al. 2017); or
            `"periodic"`, PG 1302-102 from CRTS (as in Zhu & Thrane 2020).
        progress: Show a bar; by default only in a terminal or a notebook.

    Raises:
        ConnectionError: It is not cached, and could not be fetched with the right numbers.
    """
    from platformdirs import user_cache_path

    check_choice("name", name, EXAMPLES)
    example, cache = EXAMPLES[name], user_cache_path("jaxdrw") / "examples"
    if (data_folder := os.environ.get("JAXDRW_DATA")) and (
        Path(data_folder) / example.path
    ).exists():
        return Path(data_folder) / example.path
    if (path := cache / example.path).exists():
        return path
    original = _fetch(example.source, cache / "originals", progress)
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=cache) as scratch:  # so that it appears whole or not at all
        try:
            example.make(original, made := Path(scratch) / path.name)
            is_verified = digest_of(made) == example.digest
        except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError, ValueError) as cause:
            original.unlink()
            raise _unavailable(example.source, original, f"the file is damaged: {cause}") from None
        if not is_verified:
            aside = original.replace(original.with_name(f"unverified-{original.name}"))
            reason = (
                "its numbers are not the published ones, so it was cut short or has been changed. "
                f"What came is in {aside}"
            )
            raise _unavailable(example.source, original, reason)
        if not path.exists():  # another process may have been quicker
            made.replace(path)
    return path


def _fetch(source: _Source, folder: Path, progress: bool | None) -> Path:
    path = folder / source.url.rpartition("/")[2]
    if not path.exists():
        if os.environ.get("JAXDRW_OFFLINE"):
            raise _unavailable(source, path, "JAXDRW_OFFLINE is set")
        pooch = require("pooch", extra="examples", purpose="Downloading an example")
        folder.mkdir(parents=True, exist_ok=True)
        store = pooch.Pooch(folder, "", {path.name: None}, {path.name: source.url})
        try:
            # pooch sets the real total later, but it ignores a bar that starts without one.
            with progress_bar(progress, total=1, desc=path.name, unit="B") as bar:
                downloader = pooch.HTTPDownloader(progressbar=bar, timeout=_TIMEOUT)
                store.fetch(path.name, downloader=downloader)
        except OSError as cause:  # the requests library's exceptions are all OSErrors
            if cause.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise WriteError(cause.errno, f"Cannot write {path}: {cause.strerror}.") from cause
            status = getattr(getattr(cause, "response", None), "status_code", None)
            reason = f"the server answered {status}" if status else "you may be offline"
            raise _unavailable(source, path, reason) from cause
    with path.open("rb") as file:
        is_expected = file.read(len(source.start)) == source.start
    if not is_expected:
        path.unlink()
        raise _unavailable(source, path, "the server sent something else, such as a login page")
    return path


def _unavailable(source: _Source, path: Path, reason: str) -> ConnectionError:
    return ConnectionError(
        f"Could not get {source.url}: {reason}. Try again, or save that file yourself as {path}. "
        "jaxdrw.example() is a simulated quasar, which needs no network."
    )
