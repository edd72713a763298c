"""The folder of a survey's posteriors, in which it replaces and trusts only its own files."""

from __future__ import annotations

import json
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from urllib.parse import quote

from jaxdrw import old_formats
from jaxdrw.errors import InputError
from jaxdrw.io.objects import Id
from jaxdrw.results.result import Result
from jaxdrw.survey.job import Job

_MARK = "survey_row"  # the attribute that says which settings and which data gave a file
_LONGEST = 238  # characters: disks allow 255, and the suffix and a temporary name take the rest


def path_of(folder: Path, id: Id) -> Path:
    name = quote(str(id), safe="+ ", errors="backslashreplace")
    if len(name) > _LONGEST:
        name = f"{name[: _LONGEST - 17]}~{_digest(name)}"
    return folder / f"{name}.nc"


def save(job: Job, id: Id, checksum: str, result: Result) -> None:
    """Keep an object's draws, if the job does."""
    if job.draws_folder is not None:
        from jaxdrw.results.storage import netcdf

        marks = {_MARK: _mark(job, checksum)}
        netcdf.save(result, path_of(job.draws_folder, id), left_out=False, attributes=marks)


def are_needed(job: Job, id: Id, checksum: str, stored: str | None) -> bool:
    """Whether an object's draws are still to be saved. Another's file in their place is refused.

    Args:
        checksum: That of the object's data.
        stored: That of the row which an earlier run left, if any.
    """
    if job.draws_folder is None:
        return False
    if not (path := path_of(job.draws_folder, id)).exists():
        return True
    found = _mark_in(path, job, id, stored)
    is_ours = found in [_mark(job, each) for each in (checksum, stored) if each]
    if is_ours or (found is not None and job.replaces_draws):
        return found != _mark(job, checksum)
    other = "no survey's draws" if found is None else "the draws of other settings or other data"
    remedy = "" if found is None else ", or replace them with --overwrite (overwrite=True)"
    raise InputError(
        f"{path} holds {other}, and would be lost. Give --keep-draws another folder{remedy}."
    )


def _mark(job: Job, checksum: str) -> str:
    settings = job.to_json()
    if settings.pop("fingerprints"):  # the label of a user's part may hold an address in memory
        del settings["model"]
    return f"{_digest(json.dumps(settings, sort_keys=True))} {checksum}"


def _mark_in(path: Path, job: Job, id: Id, stored: str | None) -> str | None:
    """The mark of a file that a survey wrote, and None for any other file."""
    import h5py

    with suppress(OSError, KeyError, ValueError), path.open("rb") as stream:
        with h5py.File(stream) as file:
            attributes = dict(file.attrs)
        if _MARK in attributes:
            return str(attributes[_MARK])
        if old_formats.are_unmarked_draws(attributes, job.seed_of(id)):
            return _mark(job, stored) if stored else ""
    return None


def _digest(text: str) -> str:
    return blake2b(text.encode(), digest_size=8).hexdigest()
