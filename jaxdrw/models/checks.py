"""Checks that a model's options agree with each other, and that the model suits a light curve."""

from __future__ import annotations

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models import lognormal, pooling, preparation
from jaxdrw.models.composition import Composition
from jaxdrw.models.data import MIN_POINTS
from jaxdrw.models.fixed import check_present
from jaxdrw.models.observation import Given
from jaxdrw.models.priors import check_shape, check_support
from jaxdrw.models.series import cadence

_OPTIONAL = ("mu", "jitter")  # a model that lacks these parameters ignores their priors


def check_structure(model: Composition) -> None:
    """Refuse a prior that conflicts with the `timescale` or `correlation` option."""
    given = model.options.priors.replaced
    for component in model.components:
        if (rho := component.rho) and rho.name in given and rho.option != "free":
            raise InputError(f'A prior on {rho.name} needs correlation="free", not "{rho.option}".')
        for parameter in component.kernel_parameters.values():
            tied = component.structure(parameter) in ("shared", "wavelength")
            centre = pooling.centre_of(parameter).name  # the name of the bands' shared value
            if tied and any(other.name == centre for other in component.kernel_parameters.values()):
                raise InputError(
                    f'With timescale="{component.timescale}", the model has another use for the '
                    f"name {centre}: rename it."
                )
            if tied and parameter.name in given and given[parameter.name].shape():
                raise InputError(
                    f'With timescale="{component.timescale}", the prior of {parameter.name} must '
                    "be a scalar."
                )


def check_lightcurve(model: Composition, lc: LightCurve) -> None:
    """Refuse a light curve that the model cannot fit. This implements `Model.check`."""
    if not isinstance(lc, LightCurve):
        raise InputError(
            f"Expected a LightCurve, not a {type(lc).__name__}: jaxdrw.read makes one."
        )
    model.observation.check_rows(lc)
    for band, count in lc.counts.items():
        if count < MIN_POINTS:
            raise InputError(
                f"Too few points to fit: band {band} has {count}, and needs at least "
                f"{MIN_POINTS}. Leave it out with --bands or LightCurve.select."
            )
    if lc.time[0] == lc.time[-1]:
        raise InputError("All the points have the same time, so they show no variability.")
    for part in model.parts:
        part.check(lc)
    lognormal.check(model, lc)
    preparation.bins_of(model, lc)
    preparation.used_wavelengths(model, lc)
    check_names(model)
    check_shapes(model, lc)
    if model.fixed_entries:
        check_present(model.fixed_entries, model.axes(lc))
    fixed = preparation.fixed_values(model, lc)
    for component in model.components:
        if component.rho is not None and component.rho.name in fixed:
            component.rho.check_fixed(fixed[component.rho.name])
        if component.sampling:
            usual = {p.name: np.full(1, p.centre) for p in component.kernel_parameters.values()}
            usual |= component.periods_of(np.ptp(lc.time), np.float64(cadence(lc)))
            for name in usual.keys() & fixed:
                usual[name] = np.where(np.isnan(fixed[name]), usual[name], fixed[name])
            component.check_values(usual)
    given = Given(fixed, model.options.priors.others, preparation.known_wavelengths(model, lc))
    model.observation.check_settings(given, lc)


def check_names(model: Composition) -> None:
    """Refuse a prior or a fixed value that would go unused, or that its parameter cannot take."""
    priors, settable = model.options.priors, model.settable
    given = dict(priors.replaced)
    if priors.sigma2_scale is not None or "sigma2" in given:
        given["sigma"] = given.pop("sigma2", None)
    for name, prior in given.items():
        if name not in settable and name not in _OPTIONAL:
            raise InputError(
                f"There is no prior of {name} to replace in this model, only those of "
                f"{', '.join(settable)}."
            )
        if name in priors.others:
            check_support(name, settable[name].scale, prior)
    for parameter, _, value in model.fixed_entries:
        if parameter.role == "centre":
            raise InputError(
                f"{parameter.name} cannot be fixed. Fix the parameter that it is the centre of, or "
                "give that parameter a narrow prior, which then applies to the centre."
            )
        if parameter.role == "loading" and abs(value).max() > 1:
            raise InputError(
                f"{parameter.name} is a correlation, so it cannot be fixed at {value}."
            )


def check_shapes(model: Composition, lc: LightCurve) -> None:
    """Refuse a prior whose shape does not suit its parameter's axis."""
    if not (given := model.options.priors.replaced):
        return
    axes = model.axes(lc)
    for name, prior in given.items():
        if parameter := model.settable.get("sigma" if name == "sigma2" else name):
            axis, labels = axes.get(parameter.name, ("value", ("",)))
            check_shape(parameter, prior, len(labels), axis)
