"""Safe writing: no input is overwritten, and a crash or a full disk leaves no partial file."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from uuid import uuid4

from jaxdrw.errors import InputError

FileName = str | PathLike[str]


class WriteError(OSError):
    """A file could not be written. The message names it."""

    def __str__(self) -> str:
        return str(self.args[-1])


def check_writable(path: FileName) -> Path:
    """Refuse an output path that cannot be written, before any work is spent on it."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: there is no folder {target.parent}.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: the folder {target.parent} is read-only.")
    return target


def check_outputs(outputs: Mapping[str, FileName | None], inputs: Iterable[FileName]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other.

    Args:
        outputs: Each path, under the name of the option that gave it; None where none was given.
        inputs: The files that will be read.
    """
    checked: dict[str, Path] = {}
    for option, path in outputs.items():
        if not path or _is_stream(target := check_writable(path)):
            continue
        for other, earlier in checked.items():
            if is_same_file(target, earlier):
                raise InputError(
                    f"{other} and {option} both name {target}, so one would replace the other. "
                    "Give each a name of its own."
                )
        checked[option] = target
    existing = {option: path for option, path in checked.items() if path.exists()}
    for source in inputs if existing else ():
        for option, target in existing.items():
            if is_same_file(target, source):
                raise replaces_input(option, target, source)


def replaces_input(option: str, target: Path, source: FileName) -> InputError:
    """The error for an output that is the same file as an input."""
    return InputError(
        f"{option} {target} is the input {os.fspath(source)}, and would destroy it. Choose "
        "another name."
    )


def is_same_file(first: FileName, second: FileName) -> bool:
    """Whether two paths lead to the same file, through any links. The file need not exist yet."""
    paths = [os.path.expanduser(path) for path in (first, second)]
    with suppress(OSError):
        return os.path.samefile(*paths)
    return len({os.path.normcase(os.path.realpath(path)) for path in paths}) == 1


@contextmanager
def replacing(path: FileName) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` once the writing has finished.

    Raises:
        OSError: If the write fails, as on a full disk. Any older file is then unchanged.
    """
    named = check_writable(path)
    target = named.resolve()
    temporary = target.with_name(f".{target.name}.{uuid4().hex[:8]}.tmp")
    try:
        if _is_stream(named):
            yield named
            return
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # a private file stays private, on a disk that has permissions
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except (WriteError, BrokenPipeError):
        raise
    except OSError as cause:
        reason = os.strerror(cause.errno) if cause.errno else cause
        kept = " The older file of that name is unchanged." if target.is_file() else ""
        raise WriteError(cause.errno, f"Cannot write {named}: {reason}.{kept}") from cause
    finally:
        with suppress(OSError):
            temporary.unlink()


def _is_stream(path: Path) -> bool:
    """Whether a path is a pipe or a device, which is written to and never replaced."""
    return path.exists() and not path.is_file()
