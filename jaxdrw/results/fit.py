"""The result of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxdrw.errors import check_choice
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.epochs import remeasured
from jaxdrw.models.params import AnyParams, params_of, source_params
from jaxdrw.models.preparation import used_wavelengths
from jaxdrw.models.series import series_of
from jaxdrw.results.batch import OneFit
from jaxdrw.results.checks.residual_tests import examine, noise_variances
from jaxdrw.results.checks.slopes import slope_lines
from jaxdrw.results.display import as_html, as_text
from jaxdrw.results.predictions.predict import Prediction, predict_fit
from jaxdrw.results.predictions.reconstruct import replicate
from jaxdrw.results.result import VARIABLE, Result

# Modules that need pandas, xarray, ArviZ or matplotlib are imported on first use, as they are slow.
if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from jaxdrw.results.evidence import Evidence
    from jaxdrw.results.layout import AxesLike
    from jaxdrw.results.storage.saved import Saved

JSON_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """A posterior or an optimum, with the data and the model that gave it.

    Attributes:
        lightcurve: The data that were fitted.
        model: The model.
        method: `"nuts"`, `"map"` or `"mle"`.
        seed: The random seed.
        redshift: The redshift of the rest-frame values, if one was given.
        draws: Parameters by name, each of shape (chain, draw, ...). An optimum is a single draw.
        log_likelihood: The log-likelihood at `params`; None with Student-t errors.
        diagnostics: Counts from the sampler or the optimiser, such as `divergences`.
        verdicts: For a MAP or a posterior from `fit`: `variable`, `log_odds_variable` and
            `log_evidence`; for a walk, `measured_sigma` and `measured_tau`; and for a bending power
            law, `measured_slope`, `measured_low_slope`, `measured_high_slope` and
            `measured_bend_period`.
    """

    @property
    def params(self) -> AnyParams:
        """The optimum; or the posterior's medians, with the mean of ρ.

        A damped random walk gives a `Params`, and any other kernel a `KernelParams`. They hold the
        source, its noise and any `Mean`. If the fit has more, such as delays, offsets or Student-t
        errors, then `log_likelihood`, `simulate` and `predict` refuse them.
        """
        return params_of(self.model, self.centre, self.lightcurve)

    @property
    def source_params(self) -> AnyParams:
        """`params` of the source alone, which every function takes. They hold no jitter."""
        return source_params(self.model, self.centre, self.lightcurve, jitter=False)

    @property
    def outliers(self) -> pd.DataFrame:
        """The points that `clip` set aside, which `lightcurve` lacks. `residual` is in SDs."""
        import pandas as pd

        return pd.DataFrame(self.clipped, columns=["time", "band", "value", "error", "residual"])

    @property
    def wavelengths(self) -> dict[str, float]:
        """The wavelengths that the fit used, in ångströms; empty if it used none."""
        return used_wavelengths(self.model, self.lightcurve) or {}

    @cached_property
    def idata(self) -> Any:
        """The result as the installed ArviZ's `InferenceData` or `DataTree`.

        A posterior's `log_likelihood` group holds each point's density given all the others, so
        `arviz.loo` and `arviz.compare` can use it as is. Plots and summaries show the
        correlations as `rho_pair`; the matrix `posterior["rho"]` is a coordinate, which they skip.
        """
        from jaxdrw.results.storage.arviz_data import to_arviz

        return to_arviz(self)

    def to_arviz(
        self,
        *,
        posterior_predictive: bool = False,
        prior_predictive: int = 0,
        conditional: bool = True,
        seed: int = 0,
    ) -> Any:
        """`idata`, with simulated measurements for ArviZ's predictive checks.

        Args:
            posterior_predictive: Add a simulated `value` of every point, for each posterior draw.
            prior_predictive: Add this many draws of the parameters from their priors, and of the
                measurements. Means and offsets with flat priors are fitted to the data instead.
            conditional: Draw each point given all the other measurements, as LOO-PIT needs.
                Otherwise each draw is a whole new light curve, as `simulate` gives.
            seed: The same seed gives the same draws.
        """
        from jaxdrw.results.storage import arviz_data

        groups = arviz_data.prior_groups(self, prior_predictive, seed)
        if posterior_predictive:
            groups |= arviz_data.predictive_group(self, conditional=conditional, seed=seed)
        return arviz_data.to_arviz(self, groups)

    def predict(
        self,
        time: ArrayLike,
        *,
        image: str | None = None,
        error: ArrayLike | None = None,
        draws: int = 0,
        samples: int = 200,
        seed: int = 0,
    ) -> Prediction:
        """Predict every band at these times, given the data.

        A posterior's curves are averaged over its draws. A MAP's are those of the optimum, with
        errors that allow for the parameters' own. An MLE takes its parameters as known.

        Args:
            time: Days, in any order: between, on or beyond the measurements.
            image: For a lens, the image to predict, microlensing included; by default the
                reference.
            error: Predict new measurements with this error, and with the model's jitter and
                Student-t tails. Give one number, one for each band, or an array of shape (times, 1)
                or (times, bands). By default, the noise-free curves.
            draws: How many joint draws of the curves to add, each from its own posterior draw.
            samples: How many draws of the parameters to average over.
            seed: The same seed gives the same draws.
        """
        return predict_fit(
            self, time, image=image, error=error, draws=draws, samples=samples, seed=seed
        )

    def simulate(self, *, seed: int = 0) -> LightCurve:
        """Posterior-predictive data: a new realisation, with the same times, bands and errors.

        The epoch of a limit has a measurement instead, if the new one passes the limit.

        Args:
            seed: The same seed gives the same result.
        """
        lc = self.lightcurve.replace(dropped={}, missing={}, notes=())
        return remeasured(lc, replicate(self, 1, seed=seed, limits=True)[0])

    def merged(self) -> LightCurve:
        """The light curve with the instruments' fitted offsets and scales taken out.

        With `intercalibrate`, each series is on the scale of its instrument with most points, and
        the errors include each instrument's extra noise.
        """
        lc = self.lightcurve
        for part in self.model.calibration:
            data = self.model.prepare(lc)
            lc = part.calibrated(self.centre, lc, data, self.model.variance(self.centre, data))
        return lc

    def residual_tests(self) -> pd.DataFrame:
        """Test whether the model fits: the residuals' size and p-values, by band and for `all`.

        The columns are `n`; `rms` and `largest`, of the standardised residuals; `autocorrelation`,
        the strongest over five steps; `error_ratio`, the scatter that the errors should explain
        over its expected size; and `p_white`, `p_normal`, `p_errors` and `p_outliers`.
        """
        import pandas as pd

        fits = OneFit(self, self.model.prepare(self.lightcurve))
        tests = {
            name: row for name, (row,) in examine(fits, noise_variances(fits))._asdict().items()
        }
        return pd.DataFrame(tests, pd.Index([*series_of(self.lightcurve)[0], "all"], name="series"))

    def cross_correlation(
        self, first: str, second: str, lag: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The model's correlation of band `first` at time t with band `second` at t + lag.

        There is a row for each lag, with the `mean`, `sd`, `median` and the central 68.3%, `lower`
        to `upper`.

        Args:
            first: A band's name.
            second: A second band's name, which may be the same.
            lag: In days; by default, three timescales each way.
        """
        from jaxdrw.results.predictions.correlation import cross_correlation

        return cross_correlation(self, first, second, lag)

    def structure_function(self, band: str, lag: ArrayLike | None = None) -> pd.DataFrame:
        """The model's structure function: the noise-free RMS change over each lag.

        The columns are those of `cross_correlation`. `jaxdrw.structure_function` gives the data's.

        Args:
            band: A band's name.
            lag: In days, which are rest-frame days if the fit has a `redshift`. By default, from
                the cadence to the baseline.
        """
        from jaxdrw.results.predictions.correlation import structure_function

        return structure_function(self, band, lag)

    def colour_slope(self, first: str, second: str, lag: ArrayLike | None = None) -> pd.DataFrame:
        """How much the colour `first - second` changes for each magnitude of the two bands' mean.

        With the bluer band first, a positive slope means bluer when brighter. It comes from the
        model, so noise does not bias it and the bands need not be seen together. The columns are
        those of `cross_correlation`.

        Args:
            first: A band's name.
            second: Another band's name.
            lag: The observed days over which the changes are taken; by default the baseline.
        """
        from jaxdrw.results.predictions.correlation import colour_slope

        return colour_slope(self, first, second, lag)

    def power_spectrum(self, band: str, frequency: ArrayLike | None = None) -> pd.DataFrame:
        """The model's one-sided power spectral density (PSD), in the data's unit² × day.

        There is a row for each frequency, with the columns of `cross_correlation`.

        Args:
            band: A band's name.
            frequency: In cycles a day; by default from 1/baseline to half the rate of visits.
        """
        from jaxdrw.results.predictions.correlation import power_spectrum

        return power_spectrum(self, band, frequency)

    def spectral_slope(self, band: str, frequency: ArrayLike | None = None) -> pd.DataFrame:
        """How steeply the model's PSD falls: -d ln P/d ln f, over an octave about each frequency.

        It is laid out as `power_spectrum` is. Among the frequencies that the data sample, it is
        often measured where a bending power law's own parameters are not.

        Args:
            band: A band's name.
            frequency: In cycles a day; by default from 1/baseline to half the rate of visits.
        """
        from jaxdrw.results.predictions.correlation import spectral_slope

        return spectral_slope(self, band, frequency)

    def coherence(
        self, first: str, second: str, frequency: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The model's squared coherence of two bands, from 0 to 1, laid out as `power_spectrum` is.

        It is the share of one band's power that the other explains. For one kernel it is ρ² at
        every frequency; for a sum it follows the term that dominates at that frequency. In a lag
        fit, it falls where either band's own red noise rivals the echo.

        Args:
            first: A band's name.
            second: A second band's name.
            frequency: In cycles a day; by default from 1/baseline to half the rate of visits.
        """
        from jaxdrw.results.predictions.correlation import coherence

        return coherence(self, first, second, frequency)

    def frequency_lag(
        self, first: str, second: str, frequency: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The days by which band `second` follows `first` at each frequency, as `coherence` is.

        It is the phase of the model's cross-spectrum, over 2π times the frequency. Bands whose
        timescales differ have such a lag, although nothing in the model is delayed.

        Args:
            first: A band's name.
            second: A second band's name.
            frequency: In cycles a day; by default from 1/baseline to half the rate of visits.
        """
        from jaxdrw.results.predictions.correlation import frequency_lag

        return frequency_lag(self, first, second, frequency)

    def log_evidence(self, *, seed: int = 0) -> Evidence:
        """The log marginal likelihood of the model, by bridge sampling from a posterior's draws.

        The result has its `value`, its Monte Carlo `error`, and in `improper` the parameters with
        flat priors. Compare only evidences that have the same ones, as `compare` does.

        Args:
            seed: The same seed gives the same result.
        """
        from jaxdrw.results.evidence import log_evidence

        return log_evidence(self, seed)

    def plot(self, kind: str = "overview", *, ax: AxesLike = None) -> Figure:
        """Draw a figure. `kind` names a function of `jaxdrw.plot`, which has more options.

        Args:
            kind: `"overview"`, `"curves"`, `"parameters"`, `"correlations"`,
                `"cross_correlation"`, `"structure_function"`, `"power_spectrum"`, `"spectrum"` or
                `"coherence"`; for delays and lags also `"aligned"` and `"scan"`; for lags `"lags"`,
                `"centroids"`, `"transfer_functions"`, `"frequency_lags"` and `"flux_flux"`;
                for searches also `"search"` and `"signal"`.
            ax: Where to draw: an Axes, an Axes for each panel, or a (sub)figure.
        """
        from jaxdrw import plot

        check_choice("kind", kind, plot.__all__)
        return getattr(plot, kind)(self, ax=ax)

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        return cls(**saved.fit_fields())

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file, with the data, model and seed, that `jaxdrw.load` opens.

        Args:
            path: The file to write.
        """
        from jaxdrw.results.storage.netcdf import save

        save(self, path)

    def to_json(self) -> dict[str, Any]:
        """The plain data that `--json` prints, with None in place of NaN."""
        lc = self.lightcurve
        report = self.summary_json() | {
            "log_likelihood": self.log_likelihood,
            "diagnostics": self.diagnostics,
            "method": self.method,
            "priors": self.priors,
            "kernel": self.model.options.kernel_name,
            "fixed": dict(self.model.options.fixed),
            "wavelengths": self.wavelengths,
            "seed": self.seed,
            "redshift": self.redshift,
            "unit": lc.unit,
            "bands": lc.counts,
            "dropped": lc.dropped,
            "limits": lc.limits.counts if lc.limits else {},
            "lognormal": self.lognormal,
        }
        report |= {name: None if np.isnan(at) else at for name, at in self.verdicts.items()}
        if self.model.options.clip:
            report["outliers"] = list(self.clipped)
        if self.model.options.mean is not None:
            report["mean"] = self.model.options.mean.label
        if self.model.errors.has_weights:
            report["downweighted"] = [
                {"time": float(lc.time[row]), "band": lc.bands[lc.band_index[row]]}
                | ({"image": lc.images[lc.image_index[row]]} if lc.images else {})
                | {"weight": float(self.weights[row])}
                for row in self.downweighted
            ]
        return report | {"format_version": JSON_VERSION}

    def findings(self) -> list[str]:
        lines = super().findings()
        if self.of_source and self.converged and self.verdicts.get(VARIABLE, True):
            lines += slope_lines(self) if self.model.options.is_lone_bending else []
            lines += [text for flag, text in self.notices if flag == "not_a_walk" and self.verdicts]
        return lines

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
