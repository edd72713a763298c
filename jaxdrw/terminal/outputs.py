"""Print a result and write its files, so that a failure of one output does not lose the others."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxdrw import files

if TYPE_CHECKING:
    from jaxdrw.results.fit import Fit
    from jaxdrw.results.result import Summary


def check_outputs(args: Namespace) -> None:
    """Refuse an output that cannot be written, or that would destroy a file, before the fit."""
    outputs = {f"--{option}": getattr(args, option, None) for option in _WRITERS}
    files.check_outputs(outputs, args.files)
    check_figure(args)


def check_figure(args: Namespace) -> None:
    if args.plot:
        from jaxdrw.plot._canvas import check_figure_path

        check_figure_path(args.plot)


def report(result: Fit, args: Namespace) -> None:
    """Print a result and write its files. The fit has already logged its main warnings."""
    do_each(partial(print_result, result, args), *writers(result, args))


def print_result(result: Fit, args: Namespace) -> None:
    from jaxdrw.results.display import as_text

    print_warnings(result, args)
    if args.json:
        print_json(result.to_json())
    else:
        print_text(as_text(result, warnings=False, verbose=args.verbose))


def print_warnings(result: Fit, args: Namespace) -> None:
    if args.verbose:
        for flag, message in result.notices:
            print(f"{flag}: {message}", file=sys.stderr)


def writers(result: Summary, args: Namespace) -> list[Callable[[], None]]:
    """A step to write each file asked for. The saved result is first, as it holds everything."""
    paths = {option: getattr(args, option, None) for option in _WRITERS}
    return [partial(_WRITERS[option], result, path) for option, path in paths.items() if path]


def do_each(*steps: Callable[[], None]) -> None:
    """Run every step, even after one fails on a closed pipe or a full disk. Then raise."""
    failures = []
    for step in steps:
        try:
            step()
        except Exception as error:  # noqa: BLE001  (raised below)
            failures.append(error)
    # A closed pipe ends the command quietly, so any other failure is the one to report.
    failures.sort(key=lambda error: not isinstance(error, BrokenPipeError))
    for failure in failures[:-1]:
        if not isinstance(failure, BrokenPipeError):
            print(f"jaxdrw: error: {failure}", file=sys.stderr)
    if failures:
        raise failures[-1]


def _save_merged(result: Fit, path: str) -> None:
    from jaxdrw.io.write import save_csv

    save_csv(result.merged(), path)


def _save_figure(result: Fit, path: str) -> None:
    from jaxdrw.plot._canvas import save_figure

    save_figure(result, path)


_WRITERS: dict[str, Callable[[Any, str], None]] = {
    "out": lambda result, path: result.save(path),
    "export": lambda result, path: result.export(path),
    "merged": _save_merged,
    "plot": _save_figure,
}


def print_json(record: Mapping[str, object]) -> None:
    print(json.dumps(record, allow_nan=False, indent=1), flush=True)


def print_text(text: str) -> None:
    """Print, even where the terminal's encoding lacks a letter of some band's name."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
