"""Reverberation: bands or lines that echo one driving light curve."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

from jaxdrw.errors import InputError, check_choice
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.parameter import SOURCE
from jaxdrw.models.preparation import known_wavelengths
from jaxdrw.notices import Notice
from jaxdrw.tasks.lags import LAWS, RESPONSES, disc
from jaxdrw.tasks.lags.echoes import LINE_LAG, LINE_SHARE, WIDTH, Echoes
from jaxdrw.tasks.lags.free import ONSET, SMOOTHING, FreeEchoes
from jaxdrw.tasks.shifts.model import WithShifts


@dataclass(frozen=True, kw_only=True)
class Reverberation(WithShifts[Echoes]):
    """Each band follows the reference with its own lag, amplitude, mean and extra noise.

    Only the reference has dynamics of its own, so all the bands share its τ. A NumPyro model.
    `Reverberation()` is the model that `fit_lags` fits by default.

    Args:
        source: The reference's `DRW` or other `Source`, with the priors and noise options. Its
            jitter only adds to the stated errors, so `rescale` is turned off.
        reference: The driving band. By default it is the bluest, or else the first.
        window: The range of each lag's prior, in days.
        uniform: Whether that prior is flat. By default it is if you give a window. Otherwise it is
            log-uniform beyond ten days, and favours lags that follow the reference.
        response: `"biexponential"` or `"gamma"`, whose width is fitted and whose median is the
            lag; `"shift"`; or `"free"`, which has any causal shape within the window. `"auto"` is
            the first, which `fit_lags` replaces with the last if the data reject it.
        trends: Give each follower a slow trend of its own, an integrated random walk.
        law: `"disc"` ties the lags to lag_scale × ((λ/λ_ref)^lag_index - 1).
        departing: Bands that the law leaves free. A fit adds any whose lags are off it.
        line: A band that also holds a line, which is a second and later echo.
        red_noise: Give each band a red noise of its own. It is on by default, except under the
            paper's priors, and wherever the source asks for it.
        clean: Have a fit begin by dropping outliers and decorrelating a visit's shared errors. By
            default it follows the source's `clip`. With Student-t errors it only decorrelates.
    """

    response: str = "auto"
    trends: bool = False
    law: str | None = None
    departing: tuple[str, ...] = ()
    line: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("response", self.response, RESPONSES)
        named = [self.departing] if isinstance(self.departing, str) else self.departing
        object.__setattr__(self, "departing", tuple(named))
        self._check_law_and_line()
        source = self.source
        structures = {*source.of_each("timescale"), *source.of_each("correlation")}
        if not structures <= {"free", "shared", "perfect"}:
            raise InputError(
                "In a lag model one process drives every band, so its timescale is shared and its "
                "correlation perfect: leave those options out."
            )
        for name, prior in source.priors.replaced.items():
            of_source = name not in self.parameters or self.parameters[name].axis == SOURCE
            if of_source and prior.shape():
                raise InputError(f"A lag model has one walk, so {name} cannot have this prior.")

    def _check_law_and_line(self) -> None:
        if self.law is not None:
            check_choice("law", self.law, LAWS)
        elif self.departing:
            raise InputError("Bands can only depart from a law: add --law disc.")
        if self.response == "free":
            if self.law or self.line:
                raise InputError(
                    "A free response takes no law or line. It fits a line as its slow part, and "
                    "the result's disc_law fits a law to the fast lags."
                )
            if not self.source.is_lone_walk:
                raise InputError("A free response needs a DRW for its driver, which it smooths.")
        elif self.observation.has_structure and not self.observation.is_smoothed:
            raise InputError('A law or a line needs a response with a width, not "shift".')
        if self.line is not None and not self.observation.is_diagonal:
            raise InputError('A line needs a DRW for its driver, and the response "biexponential".')

    @cached_property
    def observation(self) -> Echoes:
        names = {option.name for option in fields(Echoes)} - {"is_diagonal"}
        options = {name: getattr(self, name) for name in names}
        options["response"] = "biexponential" if self.response == "auto" else self.response
        is_diagonal = options["response"] == "biexponential" and self.source.is_lone_walk
        return (FreeEchoes if self.response == "free" else Echoes)(
            **options, is_diagonal=is_diagonal
        )

    def plain(self) -> Self:
        """A copy with no red noise, offsets or cleaning, and with a uniform prior.

        It has jitter. The default response becomes `"gamma"`, unless a line needs it.
        """
        source = self.source.plain().with_options(jitter=True)
        is_default = self.response in ("auto", "biexponential") and self.line is None
        response = "gamma" if is_default else self.response
        return self.replace(
            source=source, response=response, uniform=True, red_noise=False, clean=False
        )

    def suited_to(self, lc: LightCurve) -> tuple[Self, LightCurve, tuple[Notice, ...]]:
        """Also name the reference, if the bluest band is not the first."""
        model, lc, notices = super().suited_to(lc)
        known = known_wavelengths(model, lc)
        if self.reference is None and lc.bands[0] in known:
            bluest = min(known, key=known.__getitem__)
            model = model if bluest == lc.bands[0] else model.replace(reference=bluest)
        return model, lc, notices

    @property
    def may_be_freed(self) -> bool:
        """Whether a fit may go on to free responses. Nothing that the user gave may be lost."""
        given = {entry.parameter.name for entry in self.fixed_entries}
        given |= self.source.priors.replaced.keys()
        is_causal = self.window is None or self.window[1] > 0
        is_open = self.response == "auto" and given.isdisjoint({"lag", WIDTH.name})
        return is_open and is_causal and self.source.is_lone_walk

    def narrow(self) -> Self:
        """The same model with one narrow response for each band, and with no law or line."""
        model = self.without_structure()
        if self.response not in ("auto", "free"):
            return model
        return replace(model.without_settings(ONSET.name, SMOOTHING.name), response="biexponential")

    def unsmoothed(self) -> Reverberation:
        """The same free model with pure shifts."""
        return replace(self.without_settings(WIDTH.name), response="shift")

    def variants(self) -> dict[str, Self]:
        others = [
            name for name in ("biexponential", "shift", "free") if name != self.observation.response
        ]
        others = [name for name in others if name != "free" or self.source.is_lone_walk]
        base = self.without_structure().without_settings(WIDTH.name, ONSET.name, SMOOTHING.name)
        found = {f"response {name}": replace(base, response=name) for name in others}
        untrended = self.without_settings("drift")
        return found | {
            "no trends" if self.trends else "trends": replace(untrended, trends=not self.trends)
        }

    def without_structure(self) -> Self:
        """The same model with no law and no line."""
        names = (parameter.name for parameter in (*disc.PARAMETERS, LINE_LAG, LINE_SHARE))
        return replace(self.without_settings(*names), law=None, departing=(), line=None)
