"""Explicit models, simulations and saved fits give the numbers that the release gave."""

import re

import pytest

from tests.released import record, results, saved

RECORDED = [record.read(release, "results") for release in record.RELEASES]
SAVED = record.read(record.SECOND, "saved")
CORRECTED = re.compile(
    r"(log10_(sigma|tau|rms|sf_inf)(_rest)?|rho_loading|mean_lag(_rest)?)\["
).match
ENDS, LIMITS = ("lower", "upper"), ("tau_long", "tau_short", "prior_sensitive")
ROUNDING = {"rel": 1e-9, "abs": 1e-10, "nan_ok": True}


def differences(before, now, tolerance, path=""):
    """Where `now` departs from `before`. A mapping may have gained keys."""
    if isinstance(before, dict) and isinstance(now, dict):
        for key, value in before.items():
            yield from differences(value, now.get(key, "missing"), tolerance, f"{path}/{key}")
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


def test_the_check_tells_a_change_from_an_addition():
    before, tolerance = {"a": [1.0, 2.0], "b": None}, {"rel": 1e-3}
    assert not list(differences(before, {"a": [1.0, 2.001], "b": None, "c": 0}, tolerance))
    for now in ({"a": [1.0, 2.01]}, {"a": [1.0], "b": 0.0}, {"a": [1.0, float("nan")], "b": []}):
        assert len(list(differences(before, now, tolerance))) == 2


@pytest.mark.parametrize("name", RECORDED[0] | RECORDED[1])
def test_the_numbers_are_the_released_ones(name):
    now = record.plain((results.EXACT | results.FITTED)[name]())
    tolerance = ROUNDING if name in results.EXACT else {"rel": 1e-4, "abs": 1e-4, "nan_ok": True}
    for before in (release[name] for release in RECORDED if name in release):
        assert list(differences(without_corrections(before, now), now, tolerance)) == []


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_result_opens_whole(name):
    now = record.plain(saved.described(record.SECOND, name))
    assert list(differences(without_corrections(SAVED[name], now), now, ROUNDING)) == []
