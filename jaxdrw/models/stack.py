"""Several light curves as arrays of one shape, for a `GaussianProcess` with a batch axis."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.filters import order_bands
from jaxdrw.lightcurve import LightCurve, named_curves
from jaxdrw.models.epochs import limit_kind, used_exposure
from jaxdrw.models.observation import refuse_images


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Stack:
    """Light curves padded to one length. A JAX pytree, whose arrays have the shape (objects, n).

    Attributes:
        time, value, error: Each object's measurements in time order. The padding repeats the last.
        band: Each row's index in `bands`.
        mask: True for a measurement, and false for padding or a limit.
        limit, exposure: As `GaussianProcess` takes them; None if no object has any that matter.
            An object's limits follow its measurements.
        bands: The bands of all the objects. An object need not have them all.
        ids: The keys of a mapping, or else the objects' places.
    """

    time: Any
    band: Any
    value: Any
    error: Any
    mask: Any
    bands: tuple[str, ...] = field(metadata={"static": True})
    ids: tuple[Hashable, ...] = field(metadata={"static": True})
    limit: Any = None
    exposure: Any = None

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Stack of shape {np.shape(self.time)}, bands {', '.join(self.bands)}>"


def stack(
    curves: Iterable[LightCurve] | Mapping[Any, LightCurve], *, bands: Sequence[str] | None = None
) -> Stack:
    """Pad light curves to one length, as the arrays that a `GaussianProcess` takes.

    The result has `time`, `band`, `value`, `error` and `mask`, each of shape (objects, n); `limit`
    and `exposure`, which are the same or None; and the names `bands` and `ids`. It is a JAX pytree.

    Args:
        curves: Light curves in one unit, or a mapping from ids to them. They may differ in length
            and in their bands.
        bands: The bands to keep, in this order. By default, every band that any object has.
    """
    named = named_curves(curves, "stack")
    present = {band for lc in named.values() for band in lc.bands}
    if bands is None:
        orders = {lc.bands for lc in named.values()}
        axis = orders.pop() if len(orders) == 1 else order_bands(present)
    else:
        axis = (bands,) if isinstance(bands, str) else tuple(map(str, bands))
    if len(set(axis) & present) < len(axis):
        raise InputError(
            f"bands must name some of {', '.join(order_bands(present))}, each once, not {bands}."
        )
    columns = []
    for id, lc in named.items():
        refuse_images(lc)
        if not set(axis) & set(lc.band.tolist()):
            raise InputError(f"Object {id} has no point in {', '.join(axis)}: leave it out.")
        whole = [lc] if lc.limits is None else [lc, lc.limits]
        time, value, error = np.hstack([[each.time, each.value, each.error] for each in whole])
        places = ([axis.index(b) if b in axis else -1 for b in each.bands] for each in whole)
        band = np.hstack(
            [np.take(at, each.band_index) for at, each in zip(places, whole, strict=True)]
        )
        limit, exposure = (
            (np.arange(len(time)) >= len(lc)) * limit_kind(lc),
            used_exposure(lc, lc.limits),
        )
        rows = (time, band, value, error, limit, 0 * time if exposure is None else exposure)
        columns.append([column[band >= 0] for column in rows])
    counts = np.array([len(rows[0]) for rows in columns])
    index = np.arange(counts.max())
    time, band, value, error, limit, exposure = (
        np.stack([row.take(index, mode="clip") for row in rows])
        for rows in zip(*columns, strict=True)
    )
    is_row = index < counts[:, None]
    further = (part * is_row if part.any() else None for part in (limit, exposure))
    mask = is_row & (limit == 0)
    return Stack(time, band.astype(np.int32), value, error, mask, axis, tuple(named), *further)
