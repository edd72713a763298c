"""A light curve's labels as axes: the names of its bands, images or instruments, and indices."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError

MAX_BANDS = 64  # the same limit holds for images and instruments


def labelled_axis(
    name: str,
    labels: Any,
    axis: Sequence[str] | None,
    n: int,
    order: Callable[[Iterable[str]], tuple[str, ...]],
) -> tuple[tuple[str, ...], NDArray[np.int32]]:
    """The names along an axis, and each row's place on it."""
    if labels is None:
        if axis:
            raise InputError(f"{name}s= orders the {name}s, but no {name}= labels the rows.")
        return (), np.zeros(n, np.int32)
    present, codes = _factorise(name, labels, n)
    names = order(set(present)) if axis is None else as_names(axis)
    if len(names) > MAX_BANDS:
        raise InputError(
            f"{name} has {len(names):,} distinct values, and the limit is {MAX_BANDS}. "
            f"Is that really the {name} column?"
        )
    if len(set(names)) < len(names):
        raise InputError(f"{name}s= repeats a name: {', '.join(names)}.")
    if unlisted := [label for label in present if label not in names]:
        raise InputError(
            f"{name} {unlisted[0]!r} is in the data but not in {name}s={names}. "
            "List them all, and use LightCurve.select to keep some."
        )
    return names, np.array([names.index(label) for label in present], np.int32)[codes]


def _factorise(name: str, labels: Any, n: int) -> tuple[list[str], NDArray[np.intp]]:
    if hasattr(labels, "categories"):  # a pandas Categorical is factorised already
        shifted = np.asarray(labels.codes, np.intp) + 1  # -1 is a missing label
        used = np.bincount(shifted) > 0
        codes = (np.cumsum(used) - 1)[shifted]
        distinct = [labels.categories[i - 1] if i else None for i in np.flatnonzero(used).tolist()]
    elif (array := np.asarray(labels)).ndim == 0:
        distinct, codes = [array.item()], np.zeros(n, np.intp)
    elif array.dtype.kind == "O":
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(label, len(seen)) for label in array.ravel()], np.intp)
        distinct = list(seen)
    else:
        unique, codes = np.unique(array, return_inverse=True)
        distinct = unique.tolist()
    if codes.shape != (n,):
        raise InputError(
            f"{name} must have the same length as time, {n}, but its shape is {codes.shape}."
        )
    present = list(as_names(distinct))
    for code, (label, text) in enumerate(zip(distinct, present, strict=True)):
        if not text or (not isinstance(label, str | bytes) and text in ("None", "nan", "<NA>")):
            raise InputError(f"{name}[{np.argmax(codes == code)}] is missing: label every row.")
    return present, codes


def as_names(labels: Iterable[Any]) -> tuple[str, ...]:
    """Labels as text, without the spaces that fixed-width formats such as FITS pad them with."""
    each = (labels,) if isinstance(labels, str) else labels
    return tuple((name.decode() if isinstance(name, bytes) else str(name)).strip() for name in each)
