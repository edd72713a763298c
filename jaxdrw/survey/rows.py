"""One object's row of the table, which holds its fit or the reason why it has none."""

from __future__ import annotations

import builtins
import json
import re
from collections import Counter
from collections.abc import Sequence
from functools import cache, lru_cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.filters import order_bands, order_names
from jaxdrw.flags import has_converged, look_up
from jaxdrw.io.objects import Id
from jaxdrw.lightcurve import ARRAY_FIELDS, LABEL_FIELDS, LightCurve
from jaxdrw.models.epochs import used_exposure
from jaxdrw.models.model import Model
from jaxdrw.notices import Notice
from jaxdrw.results import quantities
from jaxdrw.results.batch import Fits, OneFit
from jaxdrw.results.fit import Fit
from jaxdrw.results.result import COLUMNS

_OPTIMUM = {"": "median", "_sd": "sd"}  # a column's suffix, and the statistic in it
_has_id = re.compile(r"\b\d{3,}\b").search
_WITH_INTERVAL = _OPTIMUM | {"_lower": "lower", "_upper": "upper"}


class Column(NamedTuple):
    """A numerical column. Where an object has no value, a count is 0 and a boolean is false."""

    name: str
    type: str = "double"  # Arrow's name for it: "double" for an estimate, `COUNT` or `BOOLEAN`

    @classmethod
    def of(cls, name: str, kind: builtins.type) -> Column:
        """The column for values of a Python or a NumPy type."""
        if issubclass(kind, bool | np.bool_):
            return cls(printable(name), BOOLEAN)
        return cls(printable(name), COUNT if issubclass(kind, int | np.integer) else "double")


COUNT, BOOLEAN = "int64", "bool"
_TOTALS = (Column("n", COUNT), Column("n_dropped", COUNT))
_LIKELIHOOD, _EVALUATIONS = Column("log_likelihood"), Column("evaluations", COUNT)
_DIAGNOSTICS = {
    "map": (_LIKELIHOOD, Column("log_posterior"), _EVALUATIONS),
    "mle": (_LIKELIHOOD, _EVALUATIONS),
    "nuts": (
        *(_LIKELIHOOD, Column("min_ess"), Column("max_rhat")),
        *(Column(name, COUNT) for name in ("divergences", "draws", "seed")),
    ),
}


class Row(NamedTuple):
    """The text that every row has, then the numbers, whose columns depend on the object's bands."""

    id: Id
    status: str
    message: str
    bands: str = ""
    unit: str = ""
    flags: str = ""
    dropped: str = ""
    notes: str = ""
    checksum: str = ""
    columns: tuple[Column, ...] = _TOTALS
    numbers: NDArray[np.float64] = np.zeros(2)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


TEXT = Row._fields[1:-2]


def failed(id: Id, status: str, cause: Exception | str, lc: LightCurve | None = None) -> Row:
    """The row of an object that has no fit. `lc` is its light curve, if it could be read."""
    expected = isinstance(cause, InputError | str)
    row = Row(id, status, printable(str(cause) if expected else f"{type(cause).__name__}: {cause}"))
    return row if lc is None else described(row, lc)


def fitted(id: Id, result: Fit, order: tuple[str, ...] | None) -> Row:
    """The row of a fit. `order` is that of the survey's bands, if the user gave one."""
    fits = OneFit(result)
    if result.method == "nuts":
        ess, rhat = (result.statistics.values[:, COLUMNS.index(name)] for name in ("ess", "rhat"))
        mixing = {"min_ess": np.fmin.reduce(ess), "max_rhat": np.fmax.reduce(rhat)}
        fits.diagnostics = [{**fits.diagnostics[0], **mixing, "seed": result.seed}]
    further = [result.further_columns()]
    (row,) = of_fits(fits, [result.notices], further, order, has_intervals=bool(result.verdicts))
    return row._replace(id=id, notes=printable(" ".join(result.table_notes())))


def of_fits(
    fits: Fits,
    notices: Sequence[Sequence[Notice]],
    further: Sequence[dict[str, float]],
    order: tuple[str, ...] | None,
    *,
    has_intervals: bool,
) -> list[Row]:
    """The rows of a batch, with no ids, given each object's warnings and its further columns."""
    (names, statistics), first = fits.statistics, fits.curves[0]
    for label, short in instrument_names(first.instruments).items():
        if short != label:
            names = [name.replace(f"[{label},", f"[{short},") for name in names]
    layout = (tuple(names), tuple(fits.scales), with_intervals(fits.model) if has_intervals else ())
    columns, cells = columns_of(*layout, first.bands, fits.method, order)
    facts = [[own[name] for name, _ in _DIAGNOSTICS[fits.method]] for own in fits.diagnostics]
    numbers = np.hstack([statistics[:, cells[0], cells[1]], np.array(facts, float)])

    @cache
    def all_columns(kinds: tuple[tuple[str, type], ...]) -> tuple[Column, ...]:
        return (*columns, *(Column.of(*kind) for kind in kinds))

    found = []
    for lc, own, more, estimates in zip(fits.curves, notices, further, numbers, strict=True):
        flags = dict.fromkeys(flag for flag, _ in own)
        message = " ".join(text for flag, text in own if look_up(flag).in_message)
        row = Row("", "ok" if has_converged(flags) else "not_converged", printable(message))
        row = described(row, lc)
        found.append(
            row._replace(
                flags=" ".join(flags),
                columns=all_columns(tuple(zip(more, map(type, more.values()), strict=True))),
                numbers=np.concatenate([row.numbers, estimates, list(more.values())]),
            )
        )
    return found


def instrument_names(labels: Sequence[str]) -> dict[str, str]:
    """What each of an object's instruments is called in the columns' names.

    A survey's fields and ids differ from object to object, and a column for each would fill the
    memory. So an object's own are `field1`, `field2` and so on, in the order of their labels.
    """
    fields = order_names(filter(_has_id, labels))
    return {at: f"field{fields.index(at) + 1}" if at in fields else at for at in labels}


@lru_cache(maxsize=64)
def with_intervals(model: Model) -> tuple[str, ...]:
    """The quantities whose intervals a MAP's row has: the kernels', and what they derive."""
    return tuple(parameter.shown for parameter in quantities.of_kernels(model))


@lru_cache(maxsize=1024)
def columns_of(
    summary: tuple[str, ...],
    scales: tuple[str, ...],
    skewed: tuple[str, ...],
    bands: tuple[str, ...],
    method: str,
    order: tuple[str, ...] | None,
) -> tuple[tuple[Column, ...], tuple[NDArray[np.intp], ...]]:
    """The columns of a fit's numbers, and where the estimates among them are in its summary.

    `log10_tau[g]` gives `log10_tau_g` and `log10_tau_g_sd`. A posterior's quantities, and those in
    `skewed`, also get `_lower` and `_upper`.
    """
    rank = (order or order_bands(bands)).index
    # A pair has one column, whichever way round an object has its bands.
    pairs = {f"{a},{b}": "_".join(sorted((a, b), key=rank)) for a in bands for b in bands}
    counts, names, cells = _counts(bands), [], []
    for row, (quantity, scale) in enumerate(zip(summary, scales, strict=True)):
        name, _, label = quantity.removesuffix("]").partition("[")
        label = pairs[label] if scale == "correlation" else label.replace(",", "_")
        suffixes = _WITH_INTERVAL if method == "nuts" or name in skewed else _OPTIMUM
        names += [f"{name}_{label}".removesuffix("_") + suffix for suffix in suffixes]
        cells += [(row, COLUMNS.index(statistic)) for statistic in suffixes.values()]
    if repeated := [name for name, count in Counter([*dict(counts), *names]).items() if count > 1]:
        raise InputError(
            f"The bands {', '.join(bands)} and the model's parameters give two columns one name, "
            f"{repeated[0]}. Rename the band or the parameter."
        )
    columns = (*counts, *(Column(printable(name)) for name in names), *_DIAGNOSTICS[method])
    return columns, tuple(np.transpose(cells))


def checksum(lc: LightCurve) -> str:
    """A hash by which a later run tells whether a stored row came from these data.

    Its first part covers the measurements. A second part, after a dash, covers anything else that
    the curve states and that a row depends on.
    """
    digest = blake2b(digest_size=8)
    digest.update(ascii([*(getattr(lc, name) for name in LABEL_FIELDS), lc.dropped]).encode())
    for name in ARRAY_FIELDS:
        digest.update(getattr(lc, name).tobytes())
    if lc.limits is not None:
        digest.update(checksum(lc.limits).encode())
    if (exposure := used_exposure(lc, lc.limits)) is not None:
        digest.update(exposure.tobytes())
    if not (lc.wavelengths or lc.detections_only or lc.difference):
        return digest.hexdigest()
    marks = ["difference"] if lc.difference else []  # so that other curves keep their checksums
    stated = json.dumps([sorted(lc.wavelengths.items()), lc.detections_only, *marks])
    return f"{digest.hexdigest()}-{blake2b(stated.encode(), digest_size=4).hexdigest()}"


def printable(text: str) -> str:
    """Escape whatever UTF-8 cannot encode, which a file's name may contain."""
    return text.encode(errors="backslashreplace").decode()


def described(row: Row, lc: LightCurve) -> Row:
    """A row with what is known of its light curve, and no other numbers."""
    return row._replace(
        bands=printable(",".join(lc.bands)),
        unit=lc.unit,
        dropped=json.dumps(lc.dropped) if lc.dropped else "",
        notes=printable(" ".join(lc.notes)),
        columns=_counts(lc.bands),
        numbers=np.array([len(lc), sum(lc.dropped.values()), *lc.counts.values()], float),
    )


@lru_cache(maxsize=256)
def _counts(bands: tuple[str, ...]) -> tuple[Column, ...]:
    names = (f"n_{band}_" if band == "dropped" else f"n_{band}" for band in bands)
    return (*_TOTALS, *(Column(printable(name), COUNT) for name in names))
