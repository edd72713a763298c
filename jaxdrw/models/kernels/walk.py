"""The damped random walk, which is also called the Ornstein-Uhlenbeck or CAR(1) process."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrw.models.data import Data, Floats
from jaxdrw.models.kernels.base import Fitted, Kernel, Prior, timescale_notices
from jaxdrw.models.parameter import Parameter, Values
from jaxdrw.models.priors import QUASAR_SIGMA, QUASAR_TAU, Priors
from jaxdrw.notices import Notice
from jaxdrw.statespace.equations import Equation

SIGMA = Parameter("sigma", *QUASAR_SIGMA, days=-0.5, amplitude=True, symbol=r"\sigma")
TAU = Parameter("tau", *QUASAR_TAU, days=1, symbol=r"\tau")
RMS = Parameter("rms", 0.12, 0.5, amplitude=True, symbol=r"\mathrm{RMS}")  # centred near QUASAR_RMS
SF_INF = Parameter("sf_inf", amplitude=True, symbol=r"\mathrm{SF}_\infty")
_NEAR_FLOOR = 3.0  # σ below this multiple of the floor counts as stuck; more would warn more often


class Walk(Kernel):
    """dX = -X/τ dt + σ dB."""

    parameters = (SIGMA, TAU)
    label = "drw"
    is_built_in = True

    def equation(self, values: Mapping[str, Array]) -> Equation:
        ones = jnp.ones(1)
        return Equation(-ones[None] / values["tau"], values["sigma"] * ones, ones)

    def derived_as_shown(self, values: Values) -> dict[Parameter, Floats]:
        sigma, tau = np.log10(values["sigma"]), np.log10(values["tau"])
        return {RMS: sigma + (tau - np.log10(2)) / 2, SF_INF: sigma + tau / 2}

    def prior(self, parameter: Parameter, priors: Priors, unit: Array | Floats) -> Prior:
        if parameter.amplitude:
            site, prior = priors.variability(unit)
            return Prior(prior, site, 0.5) if site == "sigma2" else Prior(prior)
        if priors.base == "paper":
            return Prior(priors.timescale())
        return super().prior(parameter, priors, unit)

    def guess(self, centres: Values, data: Data) -> Values:
        tau = jnp.minimum(data.span / 4, jnp.maximum(QUASAR_TAU[0], 3 * data.cadence))
        return {"sigma": data.spread * jnp.sqrt(2 / tau), "tau": tau}

    def restarts(self, usual: Values, data: Data) -> list[Values]:
        return []

    def retries(self, usual: Values, priors: Priors, data: Data) -> list[Values]:
        """If σ's prior has a floor, try each band in turn with its σ at the floor."""
        if (floor := priors.floor(data.scale)) is None:
            return []
        shortest = 1.0 if priors.base == "paper" and priors.tau is None else usual["tau"]
        return [
            {"sigma": jnp.where(band, floor, usual["sigma"])}
            | {"tau": jnp.where(band, shortest, usual["tau"])}
            for band in np.eye(len(data.scale), dtype=bool)
        ]

    def check(self) -> None:
        """Skip the check, which would start JAX, because this kernel is known to be well formed."""

    def notices(self, fitted: Fitted) -> Iterator[Notice]:
        values, data, priors = fitted.values, fitted.data, fitted.priors
        floor = None if priors is None else priors.floor(data.scale)
        stuck = np.zeros(len(fitted.bands), bool)
        if floor is not None:
            # A floor may be as high as real variability, so also require an RMS below the errors.
            hidden = 10 ** self.derived_as_shown(values)[RMS] < np.median(data.typical_error)
            stuck = (values["sigma"] < _NEAR_FLOOR * np.asarray(floor)) & hidden
        if stuck.any():
            yield Notice(
                "sigma_floor",
                f"In {fitted.where(stuck)}, sigma sits at the prior's floor: the fit "
                "calls it constant, and its tau and rho mean nothing. The paper's priors do this "
                "to noisy bands, and the default priors do not.",
            )
        if floor is not None and fitted.modes > 1:
            yield Notice(
                "two_modes",
                "The posterior has a second mode of similar height: in one of the two, a band is "
                "constant, at the prior's floor of sigma. The data cannot choose. The default "
                "priors have no such mode.",
            )
        tau = np.where(stuck, np.nan, values["tau"])
        yield from timescale_notices("tau", tau, fitted)
