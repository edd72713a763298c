import pytest

import jaxdrw
from jaxdrw.lightcurve import UPPER_LIMIT
from tests import cases
from tests.released import curves


def fit(**changes):
    return jaxdrw.fit(curves.quasar(bands="gr").replace(**changes), cases.PAPER, method="map")


@pytest.mark.parametrize("changes", [{"detections_only": True}, {"dropped": {UPPER_LIMIT: 35}}])
def test_censoring_is_the_first_concern_and_names_forced_photometry(changes, tmp_path):
    fit(**changes).save(tmp_path / "fit.nc")
    found = jaxdrw.load(tmp_path / "fit.nc")
    assert found.concerns[0] == "censored" and "forced photometry" in found.briefing()[0]
    assert jaxdrw.fit(found.lightcurve, cases.PAPER, method="map").concerns[0] == "censored"


def test_a_few_limits_or_points_dropped_for_other_reasons_are_no_concern():
    assert "censored" not in fit(dropped={UPPER_LIMIT: 3, "flagged": 50}).flags


def test_tau_is_not_called_a_lower_limit_where_censoring_can_lengthen_it():
    slow = {"value": 19 + 1e-3 * (curves.quasar().time - curves.START)}
    whole, alerts = (dict(fit(**slow, detections_only=is_cut).notices) for is_cut in (False, True))
    assert "lower limit" in whole["tau_long"] and "lower limit" not in alerts["tau_long"]
