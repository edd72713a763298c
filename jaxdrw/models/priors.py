"""Which priors a model has: a named set, and the distributions that the user puts in its place."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpy.typing import ArrayLike, NDArray
from scipy.special import polygamma

from jaxdrw.errors import InputError, check_choice
from jaxdrw.models import distributions
from jaxdrw.models.parameter import DEX, Parameter, log_normal
from jaxdrw.options import PRIORS

PAPER_SIGMA2_SCALE = 1e-7  # the c of σ² ~ InverseGamma(1, c) in Hu & Tak (2020)
QUASAR_TAU = (300.0, 0.65)  # the median in days, and the SD in dex
QUASAR_SIGMA = (0.01, 0.5)  # the median in mag/√day, and the SD in dex
_WIDENING = 0.4  # of a prior's shift for a short baseline, so a quasar's τ stays within 2.5 SD
# The parameters that `Priors` has a keyword for, and their scales.
_NAMED = {"mu": "real", "tau": "log", "sigma": "log", "sigma2": "log"}
_NAMED |= {"rho": "correlation", "jitter": "log"}
_SETTINGS = ("base", "sigma2_scale", "follow_span")
PriorNumbers = tuple[float | None, list[list[ArrayLike]]]  # `sigma2_scale`, then each prior's


@dataclass(frozen=True, kw_only=True, eq=False)
class Priors:
    """A named set of priors, any of which a NumPyro distribution can replace.

    A distribution is in the data's units, and may have one entry for each band. The named sets are
    in magnitudes; for flux they are scaled to each band's scatter.

    Args:
        base: The set that supplies the rest: `"pooled"`, `"quasar"` or `"paper"`. The default is
            `"pooled"`, or `"paper"` if you give the paper's `sigma2_scale`.
        mu: The mean. The default is flat. A `Normal` is integrated out; anything else is sampled.
        tau: The timescale, in days.
        sigma: The short-term variability, in units/√day.
        sigma2: Its square; give this or `sigma`.
        sigma2_scale: The paper's c: short for `sigma2=InverseGamma(1, c)`.
        rho: The Cholesky factor of the correlation matrix, such as `LKJCholesky(k, 2.0)`.
        jitter: The extra white noise, where it is fitted.
        others: The priors of any other parameters, by name: `{"damping_ratio": LogNormal(1, 1)}`.
        follow_span: Whether the built-in kernels' default timescales shorten for a light curve
            that spans under 300 days. The paper's priors never do.
    """

    base: Any = None  # a string, once it is constructed
    mu: dist.Distribution | None = None
    tau: dist.Distribution | None = None
    sigma: dist.Distribution | None = None
    sigma2: dist.Distribution | None = None
    sigma2_scale: float | None = None
    rho: dist.Distribution | None = None
    jitter: dist.Distribution | None = None
    others: Mapping[str, dist.Distribution] = field(default_factory=dict)
    follow_span: bool = True

    def __post_init__(self) -> None:
        if self.base is None:
            object.__setattr__(self, "base", "pooled" if self.sigma2_scale is None else "paper")
        check_choice("priors", self.base, PRIORS)
        if not isinstance(self.others, Mapping):
            raise InputError(f"others must map names to distributions, not {self.others!r}.")
        if named := _NAMED.keys() & self.others.keys():
            raise InputError(f"Give the prior of {min(named)} as {min(named)}=, not in others.")
        object.__setattr__(self, "others", dict(sorted(self.others.items())))
        if sum(prior is not None for prior in (self.sigma, self.sigma2, self.sigma2_scale)) > 1:
            raise InputError("Give only one of the priors sigma, sigma2 and sigma2_scale.")
        if self.sigma2_scale is not None and not 0 < self.sigma2_scale < np.inf:
            raise InputError(f"sigma2_scale must be positive, not {self.sigma2_scale}.")
        for name, prior in self.replaced.items():
            if name in _NAMED or not isinstance(prior, dist.Distribution):
                check_support(name, _NAMED.get(name, "real"), prior)

    @classmethod
    def of(
        cls,
        base: str,
        replaced: Mapping[str, dist.Distribution],
        sigma2_scale: float | None = None,
        follow_span: bool = True,
    ) -> Priors:
        """Priors from parts that have been checked already, and may be traced."""
        priors = object.__new__(cls)
        vars(priors).update(
            {name: replaced.get(name) for name in _NAMED},
            others={name: replaced[name] for name in sorted(replaced) if name not in _NAMED},
            base=base,
            sigma2_scale=sigma2_scale,
            follow_span=follow_span,
        )
        return priors

    @cached_property
    def replaced(self) -> dict[str, dist.Distribution]:
        """The distributions that the user gave."""
        named = {name: prior for name in _NAMED if (prior := getattr(self, name)) is not None}
        return named | dict(self.others)

    @property
    def name(self) -> str:
        """The named set, and what differs from it."""
        changes = [f"{name} ~ {distributions.label(p)}" for name, p in self.replaced.items()]
        if self.sigma2_scale is not None:
            changes.append(f"sigma2_scale = {self.sigma2_scale:g}")
        return f"{self.base} with {', '.join(changes)}" if changes else self.base

    @property
    def has_flat_means(self) -> bool:
        return self.mu is None

    @property
    def samples_mu(self) -> bool:
        """Whether μ's prior is one that cannot be integrated out."""
        return self.mu is not None and type(self.mu) is not dist.Normal

    def timescale(self) -> dist.Distribution:
        """The prior of τ."""
        if self.tau is not None:
            return self.tau
        return dist.InverseGamma(1.0, 1.0) if self.base == "paper" else log_normal(*QUASAR_TAU)

    def variability(self, scale: Array | NDArray[np.float64]) -> tuple[str, dist.Distribution]:
        """Which of `sigma` and `sigma2` has the prior, and that prior."""
        if self.sigma is not None:
            return "sigma", self.sigma
        if self.sigma2 is not None:
            return "sigma2", self.sigma2
        if (floor := self.floor(scale)) is not None:
            return "sigma2", dist.InverseGamma(1.0, floor**2)
        return "sigma", log_normal(QUASAR_SIGMA[0] * scale, QUASAR_SIGMA[1])

    def floor(self, scale: Any) -> Any:
        """The σ at which an inverse-gamma prior peaks, where a noisy band can stick; else None."""
        if self.sigma2 is not None and type(self.sigma2) is dist.InverseGamma:
            return (self.sigma2.rate / self.sigma2.concentration) ** 0.5 * scale**0
        if self.sigma2_scale is not None:
            return self.sigma2_scale**0.5 * scale**0
        if self.base == "paper" and self.sigma is None and self.sigma2 is None:
            return PAPER_SIGMA2_SCALE**0.5 * scale
        return None

    def to_json(self) -> dict[str, Any]:
        replaced = {name: distributions.describe(prior) for name, prior in self.replaced.items()}
        return {name: getattr(self, name) for name in _SETTINGS} | replaced

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Priors:
        names = stored.keys() - set(_SETTINGS)
        replaced = {name: distributions.rebuild(stored[name]) for name in names}
        named = {name: replaced.pop(name) for name in names & _NAMED.keys()}
        settings = {name: stored[name] for name in stored.keys() - names}
        return cls(**settings, others=replaced, **named)

    @cached_property
    def parts(self) -> tuple[Form, PriorNumbers]:
        """The priors' form, which compiled code depends on, and the numbers that it is passed."""
        forms, numbers = [], []
        for name, prior in self.replaced.items():
            form, its_numbers = distributions.split(prior)
            forms.append((name, prior if form is None else form))
            numbers.append(its_numbers)
        scale = None if self.sigma2_scale is None else np.float64(self.sigma2_scale)
        return Form(self.base, tuple(forms), self.follow_span), (scale, numbers)

    def __eq__(self, other: object) -> bool:
        """A distribution that cannot be described equals only itself."""
        if not isinstance(other, Priors) or self.parts[0] != other.parts[0]:
            return False
        ours, theirs = jax.tree.leaves(self.parts[1]), jax.tree.leaves(other.parts[1])
        return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))

    def __hash__(self) -> int:
        return hash((self.base, self.sigma2_scale, *self.replaced))

    def __repr__(self) -> str:
        return f"<Priors: {self.name}>"


class Form(NamedTuple):
    """Priors without their numbers."""

    base: str
    replaced: tuple[tuple[str, str | dist.Distribution], ...]  # as JSON, where that is possible
    follow_span: bool

    def join(self, numbers: PriorNumbers) -> Priors:
        replaced = {
            name: distributions.join(form, values) if isinstance(form, str) else form
            for (name, form), values in zip(self.replaced, numbers[1], strict=True)
        }
        priors = Priors.of(self.base, replaced, numbers[0], self.follow_span)
        vars(priors)["parts"] = (self, numbers)  # traced numbers cannot be described again
        return priors


def suited_to_span(parameter: Parameter, span: Any) -> tuple[Any, Any]:
    """The shift of a quasar's prior and its width, both in dex, for a baseline of `span` days.

    Whatever is seen to vary within a short baseline may be far quicker than a quasar. So timescales
    shrink with the baseline, at a fixed RMS, and their priors widen so that a quasar's stay likely.
    """
    xp = span.__array_namespace__()
    shortfall = parameter.days * xp.maximum(xp.log10(QUASAR_TAU[0] / span), 0.0)
    return -shortfall, xp.hypot(parameter.width, _WIDENING * shortfall)


def prior_sd(prior: dist.Distribution, *, in_dex: bool) -> float:
    """A prior's SD, in the band where it is widest."""
    if in_dex and type(prior) is dist.LogNormal:
        return float(np.max(prior.scale)) / DEX
    if in_dex and type(prior) is dist.InverseGamma:
        return float(np.sqrt(np.max(polygamma(1, prior.concentration)))) / DEX
    try:
        draws = np.asarray(prior.sample(jax.random.key(0), (4000,)))  # enough for a rough width
    except NotImplementedError:  # an improper prior
        return np.inf
    lower, upper = np.quantile(draws, [0.1585, 0.8415], axis=0)  # ±1 SD of a normal
    with np.errstate(divide="ignore"):
        return float(np.max(np.log10(upper / lower) if in_dex else upper - lower)) / 2


def check_shape(parameter: Parameter, prior: dist.Distribution, k: int, axis: str) -> None:
    """Refuse a prior unless it is a scalar, or has the shape of the parameter's k entries."""
    name = parameter.name
    allowed = [(k, k)] if parameter.scale == "correlation" else [(), (k,)]
    broadcasts = prior.batch_shape == (1,) and not prior.event_shape
    if prior.shape() not in allowed and not broadcasts:
        raise InputError(
            f"The prior of {name} has shape {prior.shape()}, but there are {k} "
            f"{axis.removesuffix('s')}s: it needs shape {' or '.join(map(str, allowed))}."
        )


def check_support(name: str, scale: str, prior: dist.Distribution) -> None:
    """Refuse a prior that allows values which a parameter on this `scale` cannot take."""
    if not isinstance(prior, dist.Distribution):
        raise InputError(f"The prior of {name} must be a NumPyro distribution, not {prior!r}.")
    support = base_support(prior)
    if scale == "correlation":
        if not isinstance(support, type(dist.constraints.corr_cholesky)):
            raise InputError(
                f"The prior of {name} is on its Cholesky factor: use LKJCholesky, say."
            )
    elif prior.is_discrete:
        raise InputError(f"The prior of {name} must be continuous, not {type(prior).__name__}.")
    elif isinstance(prior, dist.Delta):
        raise InputError(
            f"The prior of {name} cannot be a single value. Fix it instead: "
            f"fixed={{{name!r}: ...}}."
        )
    elif scale != "real" and _is_negative(getattr(support, "lower_bound", -1.0)):
        raise InputError(
            f"{name} is positive, but its prior, {type(prior).__name__}, allows negative values. "
            "Use LogNormal, say, or truncate it at zero."
        )


def base_support(prior: dist.Distribution) -> dist.constraints.Constraint:
    """The constraint on each entry, without NumPyro's wrappers for independent entries."""
    support = prior.support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support


def _is_negative(bound: ArrayLike) -> bool:
    """Whether a bound is below zero. A traced bound has no value yet, so it counts as valid."""
    return not isinstance(bound, jax.core.Tracer) and bool(np.any(np.asarray(bound) < 0))
