"""`jaxdrw.Monitor`: each object's fitted model and filter state, and none of its history."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdrw import old_formats
from jaxdrw.errors import InputError
from jaxdrw.io.flat import Flat, read_flat
from jaxdrw.io.labels import listing
from jaxdrw.io.options import Columns
from jaxdrw.io.properties import no_join
from jaxdrw.models.data import Floats
from jaxdrw.models.kernels.base import Kernel
from jaxdrw.notices import tell
from jaxdrw.results.predictions.predict import Prediction
from jaxdrw.results.storage.arrays import write_arrays
from jaxdrw.results.storage.saved import Saved
from jaxdrw.runtime.settings import check_runtime
from jaxdrw.statespace.measurements import flux_moments
from jaxdrw.survey.driver import Driver
from jaxdrw.survey.storage import read_table
from jaxdrw.tasks.monitor import TASK, filtering, scores
from jaxdrw.tasks.monitor.filtering import NIGHT
from jaxdrw.tasks.monitor.locating import STATUSES, Located, is_future, locate
from jaxdrw.tasks.monitor.objects import (
    Objects,
    bands_of,
    check_stored,
    model_of,
    read_objects,
    were_fitted,
)
from jaxdrw.tasks.monitor.updating import follow, states_of
from jaxdrw.tasks.monitor.versions import Versions
from jaxdrw.tasks.monitor.zero_points import (
    ZeroPoints,
    latest_offsets,
    offsets_of,
    read_zero_points,
)
from jaxdrw.times import as_days

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxdrw.lightcurve import LightCurve
    from jaxdrw.results.layout import AxesLike

WILD = 5.0  # SDs: a Gaussian point is so far out once in 1.7 million
# The wild nights in a row after which a band's state follows them. In the points that were fitted,
# a second night vouches for the first, as it did in the fit.
_PATIENCE, _PATIENCE_OF_FIT = 3, 2
_GROWTH, _FEWEST_NEW = 0.25, 10  # of the fitted points, and in number: enough to improve a fit
_BAD_TIME = "its time is far ahead of the object's others: it is mistyped, or not in days"
_CHANGED = 20.0  # five points, each 5 SD out, give this running score. A jump adds it at once


class Monitor:
    """Scores new points of known objects against their fitted models, at a fixed cost for each.

    It holds each object's parameters and the state of its Kalman filter, and none of its points.

    Args:
        table: A survey's table of fits, or its file. Some of its rows will do.
        curves: The light curves behind it, in any form that `fit_many` takes.
        kernels: Any kernels of your own that the survey used.
        bands, unit, columns: How to read the curves, as in `read`.

    Attributes:
        model: The survey's model.
        bands: The bands of all the objects.
    """

    format_version: ClassVar[int] = 2
    _objects: Objects
    _values: dict[str, Any]  # the kernels' parameters, with a leading axis of the objects
    _zero_points: ZeroPoints
    _index: pd.Index  # the ids

    def __init__(
        self,
        table: pd.DataFrame | str | PathLike[str],
        curves: object,
        *,
        kernels: Iterable[Kernel] = (),
        bands: Sequence[str] | None = None,
        unit: str | None = None,
        columns: Columns | None = None,
    ) -> None:
        check_runtime()
        table = read_table(table) if isinstance(table, str | PathLike) else table
        self.model = model_of(table, list(kernels))
        self.bands: tuple[str, ...] = bands_of(table)
        self._has_integer_ids = "id" in table and table["id"].dtype.kind == "i"
        self._units: list[str] = []
        self._versions = Versions()
        self._start(table, curves, {"bands": bands, "unit": unit, "columns": columns})

    def score(
        self,
        points: object,
        *,
        bands: Sequence[str] | None = None,
        unit: str | None = None,
        columns: Columns | None = None,
    ) -> pd.DataFrame:
        """Compare new points with their predictions. This changes nothing.

        There is a row for each point, in a table's own order. It has the point's `predicted` value
        given all the earlier ones, the `sd` of that prediction with the noise, the residual `z`,
        its `p_value`, and the object's `running_score`. `wild` is true beyond 5 SD, and such a
        point moves the state only if it is its band's third wild night in a row.
        A limit has the `z` of a measurement that is as improbable as that non-detection.
        If the `status` is not `ok`, those numbers are NaN.

        Args:
            points: Anything that `fit_many` reads, such as a DataFrame with the columns `id`,
                `time`, `band`, `mag` and `error`. Its rows may be in any order.
            bands, unit, columns: How to read them, as in `read`.
        """
        return self._scored(points, {"bands": bands, "unit": unit, "columns": columns}, keep=False)

    def update(
        self,
        points: object,
        *,
        bands: Sequence[str] | None = None,
        unit: str | None = None,
        columns: Columns | None = None,
    ) -> pd.DataFrame:
        """Add new points to their objects' states, and return what `score` would have.

        Args:
            points, bands, unit, columns: As in `score`.
        """
        return self._scored(points, {"bands": bands, "unit": unit, "columns": columns}, keep=True)

    def predict(self, id: int | str, time: ArrayLike) -> Prediction:
        """An object's noise-free curves at times that are no earlier than its last point.

        They are on the scale of the instrument that last observed each band.

        Args:
            id: The object.
            time: Days, in any order.
        """
        known, (place,) = self._objects, self._index.get_indexer([str(id)])
        if place < 0 or known.unit[place] < 0:
            raise InputError(f"The monitor has no fitted object {id}.")
        times = as_days("time", time, like=known.time[[place]])
        if (times < known.time[place]).any():
            raise InputError(
                f"The state of {id} is at {known.time[place]}, so predict later times."
            )
        days, band = np.broadcast_arrays(times[:, None], np.flatnonzero(known.has_band[place]))
        # Each time and band is a point of its own copy of the object.
        copies, zeros = np.full(band.size, place), np.zeros(band.size)
        elapsed, ones = days.ravel() - known.time[place], zeros + 1
        steps = filtering.Steps(copies, elapsed, band.ravel(), zeros, ones, zeros, zeros, ones)
        states = states_of(known, copies)
        found = filtering.run(self.model, self._values, states, np.arange(band.size), steps)
        error, variance, *_ = found.reshape(-1, *band.shape)
        names = tuple(np.array(self.bands)[known.has_band[place]].tolist())
        level = known.mu[place, band] + latest_offsets(self._zero_points, str(id), names)
        mean, variance = level - error, variance.clip(min=0)
        if known.is_lognormal[place]:
            mean, variance = flux_moments(mean, variance, known.mu[place, band])
        return Prediction(times, names, mean, np.sqrt(variance), np.zeros((0, *band.shape)))

    def due(self, scores: pd.DataFrame | None = None) -> pd.DataFrame:
        """The objects to fit again, with each one's `reason`, `new_points` and `highest_score`.

        The reason is `changed` if the running score has passed 20, and `more_data` if the points
        have grown by a quarter, and by ten or more.

        Args:
            scores: What `score` returned, so that its running scores count too.
        """
        known = self._objects
        if scores is not None:
            ok, highest = scores[scores["status"] == "ok"], known.highest.copy()
            places = self._index.get_indexer(ok["id"].astype(str))
            np.maximum.at(highest, places, ok["running_score"].to_numpy(float))
            known = known._replace(highest=highest)
        new, changed = known.seen - known.fitted, known.highest > _CHANGED
        rows = np.flatnonzero(changed | (new >= np.maximum(_GROWTH * known.fitted, _FEWEST_NEW)))
        rows = rows[np.argsort(-known.highest[rows], kind="stable")]
        reason = np.where(changed[rows], "changed", "more_data")
        columns = {"id": self._as_given(known.id[rows]), "reason": reason}
        return pd.DataFrame(
            columns | {"new_points": new[rows], "highest_score": known.highest[rows]}
        )

    def refresh(
        self,
        table: pd.DataFrame | str | PathLike[str],
        curves: object,
        *,
        bands: Sequence[str] | None = None,
        unit: str | None = None,
        columns: Columns | None = None,
    ) -> None:
        """Put in objects that were fitted again, or that are new. The others stay as they are.

        An object also stays, with a warning, if its curve ends before its state does.

        Args:
            table, curves, bands, unit, columns: As in `Monitor`, with the same kernel.
        """
        table = read_table(table) if isinstance(table, str | PathLike) else table
        fresh = object.__new__(Monitor)
        fresh.model, fresh.bands = model_of(table, self.model.kernels), self.bands
        if fresh.model.kernels != self.model.kernels or set(bands_of(table)) - set(self.bands):
            raise InputError(
                f"The monitor has the kernel {self.model.kernel_name} in {', '.join(self.bands)}, "
                "and this table has another, or a further band. Make a new monitor for it."
            )
        fresh._units = self._units
        fresh._start(table, curves, {"bands": bands, "unit": unit, "columns": columns})
        place = self._index.get_indexer(fresh._index)
        is_new, is_usable, state = place < 0, fresh._objects.unit >= 0, self._objects.time[place]
        is_mistyped = is_future(state) & ~is_future(fresh._objects.time)
        is_older = ~is_new & is_usable & (fresh._objects.time < state - NIGHT) & ~is_mistyped
        _refuse_or_warn(
            fresh._objects.id,
            is_older,
            is_usable,
            "end before the monitor's states, which would lose their later points",
            "Give curves that include every point so far",
        )
        replaces = ~is_new & is_usable & ~is_older

        def merged(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            old[place[replaces]] = new[replaces]
            return np.concatenate([old, new[is_new]]) if is_new.any() else old

        self._values = {
            name: merged(old, fresh._values[name]) for name, old in self._values.items()
        }
        for id in fresh._objects.id[replaces | is_new].tolist():
            self._zero_points.pop(id, None)
            if id in fresh._zero_points:
                self._zero_points[id] = fresh._zero_points[id]
        self._objects = Objects._make(map(merged, self._objects, fresh._objects))
        self._index = pd.Index(self._objects.id, dtype=object)
        self._has_integer_ids &= table["id"].dtype.kind == "i"

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file that `jaxdrw.load` opens. It replaces any older one whole, or not at all.

        It refuses a file that another process has saved since this monitor was loaded from it.

        Args:
            path: The file to write. It is a NumPy archive, so `.npz` suits it.
        """
        record = {
            "kind": TASK.stored_as,
            "model": self.model.to_json(),
            "fingerprints": self.model.fingerprints(),
            "bands": self.bands,
            "units": self._units,
            "integer_ids": self._has_integer_ids,
            "zero_points": self._zero_points,
        }
        ids = np.frombuffer(json.dumps(self._objects.id.tolist()).encode(), np.uint8)
        groups = {"objects": self._objects._replace(id=ids)._asdict(), "values": self._values}
        with self._versions.writing(path):
            write_arrays(path, groups, record, self.format_version)

    def plot(
        self,
        scores: pd.DataFrame,
        id: int | str | None = None,
        *,
        history: LightCurve | None = None,
        ax: AxesLike = None,
    ) -> Figure:
        """Draw one object's new points over the forecast from its state. Wild points are ringed.

        Args:
            scores: What `score` returned. Draw them before `update` moves the state past them.
            id: The object; by default the oddest.
            history: Its earlier points, to draw too.
            ax: Where to draw.
        """
        from jaxdrw.tasks.monitor import figure

        id, points = figure.points_of(scores, id)
        known, place = self._objects, self._index.get_loc(id)
        curves = self.predict(id, figure.forecast_times(id, points, known.time[place]))
        unit = self._units[known.unit[place]].split()[0]
        return figure.forecast(id, points, curves, unit, history, ax)

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        monitor = object.__new__(cls)
        arrays, record = old_formats.monitor(saved.groups["objects"], saved.record)
        ids = np.array(json.loads(arrays["id"].tobytes()), object)
        vars(monitor).update(model=saved.model, bands=tuple(saved.record["bands"]))
        monitor._objects, monitor._values = Objects(**arrays | {"id": ids}), saved.groups["values"]
        monitor._units, monitor._zero_points = record["units"], record["zero_points"]
        monitor._has_integer_ids = saved.record["integer_ids"]
        monitor._index, monitor._versions = pd.Index(ids, dtype=object), Versions(saved.origin)
        check_stored(monitor._objects, monitor._values, monitor.model, len(monitor.bands))
        return monitor

    def __len__(self) -> int:
        return len(self._index)

    def __repr__(self) -> str:
        return (
            f"<Monitor: {len(self):,} objects, {self.model.kernel_name} in {', '.join(self.bands)}>"
        )

    def _start(self, table: pd.DataFrame, curves: object, reading: dict[str, Any]) -> None:
        """Take the objects from a table, and bring their states to the ends of their curves."""
        self._objects, self._values = read_objects(table, self.model, self.bands)
        known = self._objects
        others: tuple[str, ...] = ()
        if not known.has_band.any():
            raise InputError("The table has no object whose status is ok, so none can be scored.")
        self._index = pd.Index(known.id, dtype=object)
        self._zero_points = {}
        # A fit that clipped outliers must not have them back in its state.
        clipped = table.reindex(columns=["n_outliers"]).to_numpy(float)[:, 0] > 0
        limits, (density, wild) = np.where(clipped, WILD, np.inf), np.zeros((2, len(table)))
        for points in read_flat(curves, reading, whole_objects=True):
            place = self._index.get_indexer(points.id.categories)[points.id.codes]
            usable = points.fault.among([""]) & (place >= 0) & known.has_band[place].any(axis=1)
            for code, name in enumerate(points.unit.categories):
                rows = place[usable & (points.unit.codes == code)]
                for kind in pd.unique(fitted := table["unit"].to_numpy(object)[rows]):
                    if name and name.split()[0] != kind:
                        raise InputError(
                            f"The table's fits are in {kind}, but the curves in {name}."
                        )
                    self._units += [name or kind] * ((name or kind) not in self._units)
                    known.unit[rows[fitted == kind]] = self._units.index(name or kind)
            for at in self._locate(points, ties=True).in_blocks():
                places = at.object[at.order]
                self._zero_points |= read_zero_points(table, points, at.order, places)
                limit = limits[places]
                _, signal, _, z, noise = self._filter(
                    points, at, limit, _PATIENCE_OF_FIT, keep=True
                )
                variance = np.where(points.is_limit[at.order], 1 / (2 * np.pi), signal + noise)
                counts = np.arange(len(z)) - np.searchsorted(places, places) < known.fitted[places]
                log_density = -(z**2 + np.log(2 * np.pi * variance)) / 2
                np.add.at(density, places, np.where(counts & (abs(z) <= limit), log_density, 0.0))
                np.add.at(wild, places, counts & (abs(z) > limit))
            others = others or points.id.categories
        known.unit[known.seen == 0] = -1
        if not known.seen.any():
            raise no_join("the table", known.id[:5], others[:5])
        is_other = (known.seen > 0) & ~were_fitted(table, known, density, wild)
        cause, remedy = "are not those that were fitted", "Give the survey's own input"
        _refuse_or_warn(known.id, is_other, known.seen > 0, cause, remedy)
        known.unit[is_other] = -1
        if len(absent := known.id[known.has_band.any(axis=1) & (known.seen == 0)]):
            tell(
                f"warning: {len(absent):,} of the table's objects have no light curve, so their "
                f"points will not be scored: {listing(absent[:5], 4)}."
            )

    def _scored(self, source: object, reading: dict[str, Any], *, keep: bool) -> pd.DataFrame:
        points = Flat.joined(list(read_flat(source, reading, whole_objects=False)))
        at, known = self._locate(points, ties=False), self._objects
        rows, objects, band = at.order, at.object[at.order], at.band[at.order]
        error, signal, jumps, z, noise = self._filter(points, at, WILD, _PATIENCE, keep=keep)
        p = scores.p_values(z, known.variance_error[objects, band] * signal / (signal + noise))
        running = scores.running_scores(p * np.exp(-_CHANGED * jumps), objects, known.running)
        if keep:
            last = np.flatnonzero(np.diff(objects, append=-1))
            known.running[objects[last]] = running[last]
            np.maximum.at(known.highest, objects, running)
        numbers = np.full((5, len(at.status)), np.nan)
        numbers[:, rows] = points.value[rows] - error, np.sqrt(signal + noise), z, p, running

        def text(labels: Any) -> np.ndarray:
            return np.array(labels.categories, object)[labels.codes]

        return pd.DataFrame(
            {
                "id": self._as_given(np.array(points.id.categories, object))[points.id.codes],
                **{"time": points.time, "band": text(points.band)},
                **{"value": points.value, "error": points.error},
                "is_limit": points.is_limit,
                "status": np.array(STATUSES, object)[at.status],
                **dict(
                    zip(("predicted", "sd", "z", "p_value", "running_score"), numbers, strict=True)
                ),
                "wild": abs(numbers[2]) > WILD,
                "message": np.where(at.has_bad_time, _BAD_TIME, text(points.fault)),
            }
        )

    def _locate(self, points: Flat, *, ties: bool) -> Located:
        return locate(points, self._objects, self._index, self.bands, self._units, ties=ties)

    def _filter(
        self, points: Flat, at: Located, limit: Floats | float, patience: int, *, keep: bool
    ) -> tuple[Floats, ...]:
        offsets = offsets_of(self._zero_points, points, at.order)
        held = self.model, self._values, self._objects
        mags = [unit == "mag" for unit in self._units]
        return follow(*held, points, at, offsets, limit, patience, in_magnitudes=mags, keep=keep)

    def _as_given(self, ids: np.ndarray) -> np.ndarray:
        """Ids as integers, if the table's were and all of these are."""
        try:
            whole = ids.astype(np.int64) if self._has_integer_ids else ids
        except (ValueError, OverflowError):
            return ids
        return whole if whole is ids or list(map(str, whole.tolist())) == ids.tolist() else ids


def _refuse_or_warn(ids: Any, is_faulty: Any, among: Any, cause: str, remedy: str) -> None:
    """Refuse curves of which most have a fault. If only a few do, name them as left out."""
    count = np.count_nonzero(is_faulty)
    message = f"curves of {count:,} objects {cause}: {listing(ids[is_faulty][:5], 4)}."
    if 2 * count > np.count_nonzero(among):
        raise InputError(f"The {message} {remedy}.")
    if count:
        tell(f"warning: the {message} They are left out. {remedy}.")


class MonitorDriver(Driver):
    """It serves only `jaxdrw.load`."""

    result = Monitor  # type: ignore[assignment]
