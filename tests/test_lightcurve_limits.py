"""A light curve's limits and exposures, through its constructor and its copies."""

import pickle

import numpy as np
import pytest

from jaxdrw import InputError, LightCurve

TIME = 57000 + np.arange(0.0, 60, 10)
LIMITS = LightCurve(57000 + np.array([5.0, 15, 45]), [21, 22, 21.5], [0.2] * 3, band=[*"grg"])
LC = LightCurve(
    TIME, [19, 20, 19.2, 20.3, 19.1, 20.1], [0.1] * 6, band=[*"grgrgr"], limits=LIMITS, exposure=2
)


def test_the_limits_are_apart_from_the_measurements_and_share_their_facts():
    assert (len(LC), len(LC.limits), LC.limits.exposure.tolist()) == (6, 3, [2, 2, 2])
    assert LC == pickle.loads(pickle.dumps(LC)) != LC.replace(limits=None)
    assert LC.replace(exposure=3) != LC
    plain = LightCurve([2457001.5], [3.0], [1.0])
    flux = LightCurve(TIME, TIME, TIME, band="g", flux_unit="uJy", difference=True, limits=plain)
    found = flux.limits
    assert (found.bands, found.flux_unit, found.difference, *found.time) == (
        ("g",),
        "ujy",
        True,
        57001,
    )


@pytest.mark.parametrize(
    ("limits", "facts", "message"),
    [
        ([21.0], {}, "limits must be a LightCurve of its own"),
        (LightCurve([57001], [3], [1], band="g", unit="flux"), {}, "limits are in flux"),
        (LightCurve([57001], [21], [1]), {}, "name no band"),
        (
            LightCurve([57001], [-3], [1], band="g"),
            {"difference": True, "unit": "flux"},
            "positive",
        ),
    ],
)
def test_limits_that_cannot_be_used_are_refused(limits, facts, message):
    with pytest.raises(InputError, match=message):
        LC.replace(limits=limits, **facts)


def test_a_selection_or_a_cut_in_time_takes_its_own_limits():
    assert LC.select(bands=["r"]).limits.value.tolist() == [22]
    assert LC.replace(keep=LC.time < 57035).limits.time.tolist() == [57005, 57015]
    assert LC.replace(keep=np.arange(6) != 2).limits == LC.limits


def test_limits_follow_a_shift_or_a_scale_and_are_counted_after_any_other_change():
    moved = LC.replace(time=LC.time + 100, value=2 * LC.value + 1, error=2 * LC.error).limits
    assert moved.time == pytest.approx(LIMITS.time + 100)
    assert (*moved.value, *moved.error) == pytest.approx((43, 45, 44, 0.4, 0.4, 0.4))
    assert LC.replace(value=LC.value + (np.arange(6) == 1)).limits == LC.limits
    other = LC.replace(value=LC.value**2)
    assert (other.limits, other.dropped, other.missing) == (
        None,
        {"upper limit": 3},
        {"g": 2, "r": 1},
    )


def test_limits_are_converted_between_magnitudes_and_flux():
    flux = LC.to_flux()
    assert flux.limits.value == pytest.approx(10 ** (0.4 * (23.9 - LIMITS.value)))
    back = flux.to_magnitudes().limits
    assert (*back.value, *back.error) == pytest.approx((*LIMITS.value, *LIMITS.error))
