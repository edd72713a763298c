"""Explicit models, simulations and saved fits give the numbers that the release gave."""

import re
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest

from jaxdrw.results import convergence
from tests.released import record, results, saved

RECORDED = [record.read(release, "results") for release in record.RELEASES]
SAVED = record.read(record.SECOND, "saved")
CORRECTED = re.compile(
    r"(log10_(sigma|tau|rms|sf_inf)(_rest)?|rho_loading|mean_lag(_rest)?)\["
).match
ENDS, LIMITS = ("lower", "upper"), ("tau_long", "tau_short", "prior_sensitive")
ROUNDING = {"rel": 1e-9, "abs": 1e-10, "nan_ok": True}
# An optimum's errors are finite differences over a step of 1e-6, which magnifies the last bit of
# a logarithm. That bit depends on the processor, so the recorded errors hold no more digits.
FINITE_DIFFERENCE = 4 * np.spacing(2.0) / 1e-6


def differences(before, now, tolerance, path=""):
    """Where `now` departs from `before`. A mapping may have gained keys."""
    if isinstance(before, dict) and isinstance(now, dict):
        is_optimum = before.get("rhat", 0.0) is None
        for key, value in before.items():
            own = tolerance
            if is_optimum and key in ("sd", *ENDS):
                own = tolerance | {"abs": max(tolerance["abs"], FINITE_DIFFERENCE)}
            yield from differences(value, now.get(key, "missing"), own, f"{path}/{key}")
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for index, pair in enumerate(zip(before, now, strict=True)):
            yield from differences(*pair, tolerance, f"{path}/{index}")
    elif now != (pytest.approx(before, **tolerance) if isinstance(before, float) else before):
        yield f"{path} was {before}, and is {now}"


def without_corrections(record, now):
    """Leave out what has since been corrected, and is tested where it is made.

    A MAP's intervals of σ, τ and what follows from them are now skewed, as is that of
    `mean_lag`. A loading's stays within ±1. The verdicts have taken the limits on σ and τ out of a
    new fit's `concerns`.
    """
    if not isinstance(record, dict) or "parameters" not in record:
        return record
    ends = ENDS if record.get("method") == "map" else ()
    parameters = {
        name: {key: at for key, at in row.items() if not (CORRECTED(name) and key in ends)}
        for name, row in record["parameters"].items()
    }
    if "concerns" in record and "variable" in now:
        record = record | {"concerns": [flag for flag in record["concerns"] if flag not in LIMITS]}
    return record | {"parameters": parameters}


def rhat_with_tie(draws, side, rhat=convergence.rhat, median=np.median):
    """R-hat, with the tie between the two middle draws kept (0) or broken to one side (±1)."""
    with patch.object(np, "median", lambda x, axis: median(x, axis) + side * 2.0**-42):
        return rhat(np.round(draws * 2.0**40) / 2.0**40)  # on this grid the median is exact


def departures(before, describe, tolerance):
    """Where `describe()` departs from a record, whichever processor made that.

    R-hat ranks the draws by their distance from the median, as ArviZ's does. The two middle draws
    are equally far from it, so rounding orders them, and in short chains that moves R-hat.
    """

    def compare():
        saved.load.cache_clear()
        now = record.plain(describe())
        found = differences(without_corrections(before, now), now, tolerance)
        return {text.partition(" was ")[0]: text for text in found}

    left = compare()
    for side in (-1, 0, 1):
        if any(path.endswith("/rhat") for path in left):
            with patch.object(convergence, "rhat", partial(rhat_with_tie, side=side)):
                left = {path: left[path] for path in left.keys() & compare().keys()}
    saved.load.cache_clear()
    return sorted(left.values())


def test_the_check_tells_a_change_from_an_addition():
    before, tolerance = {"a": [1.0, 2.0], "b": None}, {"rel": 1e-3}
    assert not list(differences(before, {"a": [1.0, 2.001], "b": None, "c": 0}, tolerance))
    for now in ({"a": [1.0, 2.01]}, {"a": [1.0], "b": 0.0}, {"a": [1.0, float("nan")], "b": []}):
        assert len(list(differences(before, now, tolerance))) == 2


def test_the_check_sees_a_small_change_in_rhat():
    rows = SAVED["posterior"]["parameters"]
    before = {"parameters": {name: {"rhat": row["rhat"] + 1e-6} for name, row in rows.items()}}
    describe = partial(saved.described, record.SECOND, "posterior")
    assert len(departures(before, describe, ROUNDING)) == len(rows)


@pytest.mark.parametrize("name", RECORDED[0] | RECORDED[1])
def test_the_numbers_are_the_released_ones(name):
    describe = (results.EXACT | results.FITTED)[name]
    tolerance = ROUNDING if name in results.EXACT else {"rel": 1e-4, "abs": 1e-4, "nan_ok": True}
    for before in (release[name] for release in RECORDED if name in release):
        assert departures(before, describe, tolerance) == []


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_result_opens_whole(name):
    assert departures(SAVED[name], partial(saved.described, record.SECOND, name), ROUNDING) == []
