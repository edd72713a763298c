"""Figures as files, for `--plot`. No window opens, and pyplot is not involved."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from jaxdrw.errors import InputError
from jaxdrw.files import check_writable, replacing
from jaxdrw.options import FIGURE_FORMATS
from jaxdrw.results.result import Summary


def check_figure_path(path: str | PathLike[str]) -> str:
    """The format that a path asks for. Refuses one that cannot be written, before any fit."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FIGURE_FORMATS:
        raise InputError(
            f"Cannot tell a figure's format from {path}: end it in .png, .pdf or .svg."
        )
    check_writable(path)
    return kind


def save_figure(result: Summary, path: str | PathLike[str]) -> None:
    """Write the result's overview."""
    kind = check_figure_path(path)
    figure = result.plot(ax=Figure(figsize=result.figure_size(), layout="constrained"))
    with replacing(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=200)
