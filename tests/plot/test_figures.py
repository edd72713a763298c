import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import jaxdrw
from jaxdrw import plot
from jaxdrw.plot import _curves, _style
from jaxdrw.plot._canvas import check_figure_path, save_figure
from tests.cases import TRUTH, fitted
from tests.result_cases import known, known_period

FOR_SHIFTS = ("aligned", "scan", "lags", "centroids", "frequency_lags", "transfer_functions")
# These two need a survey and fluxes, so they are tested beside those.
KINDS = [kind for kind in plot.__all__ if kind not in ("survey", "flux_flux")]
FOR_SEARCHES = ("search", "signal")


@pytest.fixture(autouse=True)
def small_and_closed(monkeypatch):
    """Curves of a few points, which fit the padded length that other tests have compiled."""
    monkeypatch.setattr(_style, "time_grid", lambda time: np.linspace(min(time), max(time), 12))
    yield
    pyplot.close("all")


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def result_for(kind):
    if kind in FOR_SEARCHES:
        return known_period()
    return known("gamma" if kind in FOR_SHIFTS else "walk", 8)


@pytest.mark.parametrize("kind", KINDS)
def test_every_figure_draws_alone_and_in_a_given_axes(kind):
    result = result_for(kind)
    own = result.plot(kind)
    own.draw_without_rendering()
    assert own.axes[0].has_data()
    figure, ax = pyplot.subplots()
    assert result.plot(kind, ax=ax) is figure
    assert ax.has_data()
    assert kind == "correlations" or (ax.get_xlabel() and ax.get_ylabel())
    assert len(pyplot.get_fignums()) == 2


def test_curves_show_the_data_the_prediction_and_the_residuals():
    result = known("student", 8)
    lc, (top, below) = result.lightcurve, result.plot().axes
    points, line = top.lines[:2]
    assert np.array_equal(points.get_ydata(), lc.value[lc.band == "g"])
    wanted = result.predict(line.get_xdata(), samples=_curves.SAMPLES).mean[:, 0]
    np.testing.assert_allclose(line.get_ydata(), wanted)
    assert max(max(line.get_ydata()) for line in below.lines) > 20  # the outlier, not hidden
    (ring,) = (line for line in top.lines if line.get_markerfacecolor() == "none")
    assert list(ring.get_xdata()) == [lc.time[7]]
    assert (line.get_color(), top.get_ylabel()) == (_style.GREEN, "Magnitude")


def test_magnitudes_stay_upside_down_and_fluxes_get_a_panel_each():
    lc, (_, ax) = known("walk").lightcurve, pyplot.subplots()
    for _ in range(2):
        plot.curves(lc, ax=ax)
        assert ax.yaxis_inverted()
    panels = plot.curves(lc.replace(unit="flux")).axes
    assert [panel.yaxis_inverted() for panel in panels] == [False, False]


def test_parameters_set_joint_beside_single_and_true():
    figure = plot.parameters(fitted(), single=fitted("map"), truth=TRUTH)
    medians = [line.get_ydata()[0] for line in figure.axes[1].lines]
    wanted = np.log10([fitted().params.tau, fitted("map").params.tau]).T.ravel()
    np.testing.assert_allclose(medians, wanted, rtol=1e-5)
    assert {"single-band", "true"} <= set(texts(figure))


def test_a_lens_shows_its_microlensing_its_scan_and_any_doubt():
    figure = replace(known("lens", 8), doubts={"B": ["The mass is split."]}).plot()
    assert {"Microlensing\n(mag)", "Delay behind A (days)", "Not reliable: B"} <= set(texts(figure))
    assert np.array_equal(figure.axes[2].lines[0].get_xdata(), known("lens").scans["B"].shift)


def test_lags_stand_at_their_wavelengths():
    result = known("shift", 8)
    drawn = [line.get_xydata()[0] for line in result.plot("lags").axes[0].lines[1:]]
    np.testing.assert_allclose(drawn, [[4690, 0], [6170, result.centre["lag"][0]]])


@pytest.mark.parametrize("kind", KINDS)
def test_labels_are_plain_text(kind):
    names, result = (r"$\bad{$", "_r & 5%"), result_for(kind)
    lc = result.lightcurve
    result = replace(
        result, lightcurve=lc.replace(band=np.array(names)[lc.band_index], bands=names)
    )
    if kind in FOR_SHIFTS:
        modes = (result.modes[0]._replace(location={f"lag[{names[1]}]": 12.0}),)
        result = replace(result, scans={names[1]: result.scans["r"]}, modes=modes)
    figure = result.plot(kind)
    figure.draw_without_rendering()
    assert kind == "search" or all(name in "\n".join(texts(figure)) for name in names)


def test_bands_that_share_a_usual_colour_are_told_apart():
    assert len({look.colour for look in _style.looks(["V", "g", "r", "R", "hbeta"])}) == 5


def test_bad_requests_are_named():
    walk, (_, three) = known("walk", 8), pyplot.subplots(3)
    for call, message in [
        (lambda: walk.plot("corner"), "kind must be one of aligned"),
        (lambda: walk.plot("scan"), "fit_delays or fit_lags"),
        (lambda: walk.plot("signal"), "find_period, find_flares"),
        (lambda: walk.plot(ax=three), "2 of them"),
        (lambda: known("lens", 8).plot("lags"), "fit_lags"),
        (lambda: known("shift", 8).plot("correlations"), "two or more bands"),
        (lambda: plot.parameters(walk, show="mu"), "show must be one of"),
        (lambda: plot.parameters(walk.lightcurve), "needs a fit"),
    ]:
        with pytest.raises(jaxdrw.InputError, match=message):
            call()


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_files_are_written_in_their_format(tmp_path, name, start):
    save_figure(known("lens", 8), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(("name", "message"), [("a.txt", "format"), ("no/a.png", "no folder")])
def test_a_bad_path_is_refused(tmp_path, name, message):
    with pytest.raises(jaxdrw.InputError, match=message):
        check_figure_path(tmp_path / name)


def test_without_matplotlib_the_error_gives_the_command():
    code = "import sys; sys.modules['matplotlib'] = None; import jaxdrw.plot"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert 'pip install "jaxdrw[plot]"' in done.stderr
