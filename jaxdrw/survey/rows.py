"""One object's row of the table: from a fit, or from the reason why there is none."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.filters import order_bands
from jaxdrw.io.objects import Id
from jaxdrw.lightcurve import ARRAY_FIELDS, LABEL_FIELDS, LightCurve
from jaxdrw.notices import Triage, triage
from jaxdrw.results.fit import Fit
from jaxdrw.results.result import COLUMNS
from jaxdrw.results.search import Search
from jaxdrw.results.shift_fit import ShiftFit

_OPTIMUM = {"": "median", "_sd": "sd"}  # a column's suffix, and the statistic in it
_POSTERIOR = _OPTIMUM | {"_lower": "lower", "_upper": "upper"}
_DIAGNOSTICS = {
    "map": ("log_likelihood", "log_posterior", "evaluations"),
    "mle": ("log_likelihood", "evaluations"),
    "nuts": ("log_likelihood", "min_ess", "max_rhat", "divergences", "draws", "seed"),
}


class Row(NamedTuple):
    """The text that every row has, then the numbers, whose names depend on the object's bands."""

    id: Id
    status: str
    message: str
    bands: str = ""
    unit: str = ""
    flags: str = ""
    dropped: str = ""
    notes: str = ""
    checksum: str = ""
    names: tuple[str, ...] = ("n", "n_dropped")
    numbers: NDArray[np.float64] = np.zeros(2)

    @property
    def triage(self) -> Triage:
        of_source = "reliable" not in self.names and "false_alarm" not in self.names
        return triage(self.flags.split(), of_source=of_source)


TEXT = Row._fields[1:-2]
# The status of an answer that is no row: the stored one stands, and only its checksum is new.
UNCHANGED = "unchanged"


def failed(id: Id, status: str, cause: Exception | str, lc: LightCurve | None = None) -> Row:
    """The row of an object that has no fit. `lc` is its light curve, if it could be read."""
    expected = isinstance(cause, InputError | str)
    row = Row(id, status, printable(str(cause) if expected else f"{type(cause).__name__}: {cause}"))
    return row if lc is None else described(row, lc)


def fitted(id: Id, result: Fit, order: tuple[str, ...] | None) -> Row:
    """The row of a fit. `order` is that of the survey's bands, if the user gave one."""
    quantities, statistics = result.statistics
    facts = result.diagnostics | {"log_likelihood": result.log_likelihood}
    if result.method == "nuts":
        ess, rhat = (statistics[:, COLUMNS.index(name)] for name in ("ess", "rhat"))
        facts |= {
            "min_ess": np.fmin.reduce(ess),
            "max_rhat": np.fmax.reduce(rhat),
            "seed": result.seed,
        }
    chosen = [COLUMNS.index(name) for name in _suffixes(result.method).values()]
    diagnostics = np.array([facts[name] for name in _DIAGNOSTICS[result.method]], float)
    told = ("not_converged", "high_rhat", "band_left_out", "unreliable")
    message = " ".join(notice.message for notice in result.notices if notice.flag in told)
    row = Row(id, "ok" if result.converged else "not_converged", printable(message))
    row = described(row, lc := result.lightcurve)
    return row._replace(
        flags=" ".join(dict.fromkeys(result.flags)),
        names=column_names(tuple(quantities), tuple(result.scales), lc.bands, result.method, order),
        numbers=np.concatenate([row.numbers, statistics[:, chosen].ravel(), diagnostics]),
    )


def shifted(id: Id, result: ShiftFit, order: tuple[str, ...] | None) -> Row:
    """The row of a fit of delays or lags, with its verdicts."""
    row, facts = fitted(id, result, order), result.diagnostics
    more: dict[str, float] = {"reliable": result.reliable}
    for name in result.followers:
        more[f"reliable_{name}"] = not result.doubts[name]
        if name in (facts.get("log_odds") or {}):
            more[f"log_odds_{name}"] = facts["log_odds"][name]
        if own := facts.get("centroids", {}).get(name):
            more |= {f"centroid_{name}": own["median"], f"centroid_{name}_sd": own["sd"]}
    more |= {name: facts[name] for name in facts.keys() & {"log_odds_of_line"}}
    notes = printable(f"The reference is {result.reference}. {row.notes}".strip())
    return _with_numbers(row._replace(notes=notes), more)


def searched(id: Id, result: Search, order: tuple[str, ...] | None) -> Row:
    """The row of the best period or flare, with its false alarm."""
    facts = result.to_json() | {"seed": result.seed}
    names = ("false_alarm", "false_alarm_is_bound", "log_bayes", "cycles", "simulations", "seed")
    return _with_numbers(fitted(id, result, order), {n: facts[n] for n in names if n in facts})


def _with_numbers(row: Row, more: dict[str, float]) -> Row:
    return row._replace(
        names=(*row.names, *map(printable, more)),
        numbers=np.append(row.numbers, list(more.values())),
    )


@lru_cache(maxsize=1024)
def column_names(
    quantities: tuple[str, ...],
    scales: tuple[str, ...],
    bands: tuple[str, ...],
    method: str,
    order: tuple[str, ...] | None,
) -> tuple[str, ...]:
    """The names of a fit's numbers: `log10_tau[g]` gives `log10_tau_g` and `log10_tau_g_sd`."""
    rank = (order or order_bands(bands)).index
    # A pair has one column, whichever way round an object has its bands.
    pairs = {f"{a},{b}": "_".join(sorted((a, b), key=rank)) for a in bands for b in bands}
    names = list(_counts(bands))
    for quantity, scale in zip(quantities, scales, strict=True):
        name, _, label = quantity.removesuffix("]").partition("[")
        label = pairs[label] if scale == "correlation" else label.replace(",", "_")
        names += [f"{name}_{label}".removesuffix("_") + suffix for suffix in _suffixes(method)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"The bands {', '.join(bands)} and the model's parameters give two columns one name, "
            f"{repeated[0]}. Rename the band or the parameter."
        )
    return (*map(printable, names), *_DIAGNOSTICS[method])


def checksum(lc: LightCurve) -> str:
    """Tells a later run whether a stored row came from these data.

    The first part covers the measurements. A second, after a dash, covers anything else that the
    curve states and that a row depends on.
    """
    digest = blake2b(digest_size=8)
    digest.update(ascii([*(getattr(lc, name) for name in LABEL_FIELDS), lc.dropped]).encode())
    for name in ARRAY_FIELDS:
        digest.update(getattr(lc, name).tobytes())
    if not (lc.wavelengths or lc.detections_only):
        return digest.hexdigest()
    stated = json.dumps([sorted(lc.wavelengths.items()), lc.detections_only])
    return f"{digest.hexdigest()}-{blake2b(stated.encode(), digest_size=4).hexdigest()}"


def printable(text: str) -> str:
    """Text that UTF-8 can hold, as a file's name need not be."""
    return text.encode(errors="backslashreplace").decode()


def described(row: Row, lc: LightCurve) -> Row:
    """A row with what is known of its light curve, and no other numbers."""
    return row._replace(
        bands=printable(",".join(lc.bands)),
        unit=lc.unit,
        dropped=json.dumps(lc.dropped) if lc.dropped else "",
        notes=printable(" ".join(lc.notes)),
        names=tuple(map(printable, _counts(lc.bands))),
        numbers=np.array([len(lc), sum(lc.dropped.values()), *lc.counts.values()], float),
    )


def _counts(bands: Sequence[str]) -> tuple[str, ...]:
    return ("n", "n_dropped", *(f"n_{band}" + "_" * (band == "dropped") for band in bands))


def _suffixes(method: str) -> dict[str, str]:
    return _POSTERIOR if method == "nuts" else _OPTIMUM
