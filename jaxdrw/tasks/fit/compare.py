"""`jaxdrw.compare`: which of several models of one light curve the data prefer."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxdrw.errors import InputError, JaxdrwWarning, check_choice
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.posterior import list_sites
from jaxdrw.models.source import as_source, source_json
from jaxdrw.notices import some
from jaxdrw.results.fit import Fit
from jaxdrw.results.loo import one_step_densities
from jaxdrw.tasks.fit.fit import fit as fit_source

TIE = 2.0  # standard errors: a smaller difference is within the usual 95% range of chance
EVEN_ODDS = 3.0  # a Bayes factor under 3 is conventionally no evidence, so it counts as a tie
_TITLES = {"aic": "AIC", "bic": "BIC", "loo": "PSIS-LOO", "evidence": "The evidence"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Models of one light curve, ranked.

    Attributes:
        criterion: `"aic"`, `"bic"`, `"loo"` or `"evidence"`.
        table: A row for each model, best first. `difference` is how far a model is behind the
            first, on the criterion's own scale, and `se` is that difference's standard error.
        notes: Warnings about the fits or the criterion that affect the ranking.
    """

    criterion: str
    table: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def tied(self) -> tuple[str, ...]:
        """The first model, and those within two standard errors of it."""
        return tuple(self.table.index[self.table["verdict"] != "worse"])

    @property
    def choice(self) -> str:
        """The model to use: of those that tie, the one with the fewest parameters."""
        return str(self.table.loc[list(self.tied), "parameters"].idxmin())

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(float_format="{:.2f}".format), "", *self._lines()])

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(escape, self._lines()))
        return f"<div>{self.table.to_html(float_format='{:.2f}'.format)}<p>{lines}</p></div>"

    def _lines(self) -> list[str]:
        title = _TITLES[self.criterion]
        threshold = f"{TIE:g} standard errors"
        if self.criterion == "evidence":
            threshold = f"odds of {EVEN_ODDS:g} to 1, beyond the Monte Carlo error"
        if len(self.tied) == 1:
            verdict = f"{title} prefers {self.choice}, by at least {threshold}."
        else:
            verdict = (
                f"{title} gives a tie between {' and '.join(self.tied)}: they differ by under "
                f"{threshold}. None of them is simpler than {self.choice}."
            )
        return [verdict, *(f"warning: {note}" for note in self.notes)]


def compare(fits: Mapping[str, Fit] | Sequence[Fit], *, criterion: str | None = None) -> Comparison:
    """Rank fits of one light curve. A difference under two standard errors is a tie.

    Scores must be of the same points. So if the fits clipped different ones, they are repeated on
    the points that they all kept.

    Args:
        fits: Two or more fits by name; or a list, which are named by the options that differ.
            Either all are posteriors or all are maximum-likelihood fits. LOO asks how well a point
            is predicted from its neighbours, which depends little on τ: compare timescales by AIC.
        criterion: For posteriors, `"loo"` (the default) or `"evidence"`, whose `difference` is the
            log of a Bayes factor. For MLEs, `"aic"` (the default) or `"bic"`.
    """
    named = _named(fits)
    criterion = _criterion(named, criterion)
    named, notes = _on_the_same_points(named)
    rows, terms = {}, {}
    notes += _fit_warnings(named)
    if criterion == "evidence":
        return Comparison(criterion, _by_evidence(named), tuple(notes))
    for name, fit in named.items():
        k = count_parameters(fit)
        row: dict[str, float | None] = {"parameters": k}
        if criterion == "loo":
            from jaxdrw.results.storage.arviz_data import psis_loo

            loo = psis_loo(fit.idata)
            row |= {"elpd_loo": loo.pointwise.sum(), "p_loo": loo.effective_parameters}
            terms[name] = -loo.pointwise
            if loo.unreliable:
                notes.append(
                    f"For {name}, PSIS is unreliable at {loo.unreliable} of {len(loo.pointwise)} "
                    "points (a high Pareto k), so its score is probably too good. Outliers cause "
                    'this: add a fit with noise="student".'
                )
        else:
            n = len(deviance := -2 * one_step_densities(fit))
            penalties = {"aic": 2 * k, "bic": np.log(n) * k}
            row["log_likelihood"] = fit.log_likelihood
            row |= {key: deviance.sum() + penalty for key, penalty in penalties.items()}
            terms[name] = deviance + penalties[criterion] / n
        rows[name] = row
    return Comparison(criterion, _ranked(rows, terms), tuple(notes))


def count_parameters(result: Fit) -> int:
    """The number of free parameters, counting linear coefficients but not Student-t weights."""
    data = result.model.prepare(result.lightcurve)
    return sum(site.size for site in list_sites(result.model, data).values()) + len(data.prior_mean)


def _by_evidence(fits: dict[str, Fit]) -> pd.DataFrame:
    from jaxdrw.results.evidence import flat_priors

    (first, shared), *others = ((name, set(flat_priors(fit)[0])) for name, fit in fits.items())
    for name, flat in others:
        if unmatched := sorted(flat ^ shared):
            raise InputError(
                f"An improper prior would decide this comparison: {some(unmatched)} has a flat "
                f"prior in only one of {first} and {name}, and that prior's width is arbitrary. "
                'Give it a proper prior in both, or compare by criterion="loo".'
            )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxdrwWarning)  # the comparison has its own note
        rows = {
            name: (count_parameters(fit), *fit.log_evidence()[:2]) for name, fit in fits.items()
        }
    table = pd.DataFrame.from_dict(rows, "index", columns=["parameters", "log_evidence", "error"])
    table = table.rename_axis("model").sort_values("log_evidence", ascending=False)
    table["difference"] = table["log_evidence"].iloc[0] - table["log_evidence"]
    table["se"] = np.hypot(table["error"], table["error"].iloc[0]) * (np.arange(len(table)) > 0)
    return _with_verdicts(table, margin=np.log(EVEN_ODDS))


def _with_verdicts(table: pd.DataFrame, margin: float = 0.0) -> pd.DataFrame:
    worse = table["difference"] > margin + TIE * table["se"]
    table["verdict"] = np.where(worse, "worse", "tie" if (~worse).sum() > 1 else "best")
    return table


def _ranked(rows: Mapping[str, object], terms: dict[str, NDArray[np.float64]]) -> pd.DataFrame:
    """Sort the models by the sum of their `terms`, one for each point. Lower is better."""
    order = sorted(rows, key=lambda name: terms[name].sum())
    table = pd.DataFrame([rows[name] for name in order], pd.Index(order, name="model"))
    behind = np.array([terms[name] - terms[order[0]] for name in order])
    table["difference"] = behind.sum(axis=1)
    table["se"] = np.sqrt(behind.shape[1]) * behind.std(axis=1, ddof=1)
    return _with_verdicts(table)


def _named(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fit]:
    members = list(fits.values()) if isinstance(fits, Mapping) else fits
    usable = isinstance(members, Sequence) and all(isinstance(fit, Fit) for fit in members)
    if not usable or len(members) < 2:
        raise InputError('compare needs two or more fits: compare({"free": a, "shared": b}).')
    names = list(map(str, fits)) if isinstance(fits, Mapping) else _differences(members)
    if len(set(names)) < len(names):
        names = [f"{name} #{place}".strip() for place, name in enumerate(names, start=1)]
    return dict(zip(names, members, strict=True))


def _on_the_same_points(fits: dict[str, Fit]) -> tuple[dict[str, Fit], list[str]]:
    """The fits, each repeated if it kept a point that another clipped, and a note if any was."""
    clipped = {(at["time"], at["band"], at["value"]) for fit in fits.values() for at in fit.clipped}
    every = [fit.lightcurve.limits for fit in fits.values()]

    def shared(fit: Fit) -> LightCurve:
        lc = fit.lightcurve
        points = zip(lc.time.tolist(), lc.band.tolist(), lc.value.tolist(), strict=True)
        keep = np.array([point not in clipped for point in points])
        limits = min(every, key=lambda each: len(each or ())) if fit.of_source else lc.limits
        if (keep.all() and limits == lc.limits) or not fit.of_source:
            return lc
        return lc.replace(keep=keep, limits=limits)

    curves = {name: shared(fit) for name, fit in fits.items()}
    first = next(iter(fits))
    for name, lc in curves.items():
        if lc != curves[first]:
            raise InputError(
                f"{name} and {first} are fits of different data, so their scores cannot be "
                "compared. Fit the same points, in the same unit and band order. For single-band "
                'fits side by side, use DRW(priors="quasar", correlation="independent").'
            )
    again = {
        name: _refit(fits[name], lc)
        for name, lc in curves.items()
        if lc is not fits[name].lightcurve
    }
    note = (
        f"The fits clipped different points, so {some(again)} had to be fitted again on the "
        f"{len(curves[first])} that they all kept."
    )
    return fits | again, [note] * bool(again)


def _refit(fit: Fit, lc: LightCurve) -> Fit:
    model = as_source(fit.model).with_options(clip=False)
    sampler = {
        name: fit.diagnostics[name] for name in fit.diagnostics.keys() & {"chains", "warmup"}
    }
    return fit_source(lc, model, method=fit.method, seed=fit.seed, **sampler)


def _differences(fits: Sequence[Fit]) -> list[str]:
    """Name each fit by the options that differ among the fits."""
    options = [
        source_json(fit.model.to_json())
        | fit.model.to_json()
        | {"priors": fit.priors, "kernel": fit.model.options.kernel_name, "source": None}
        for fit in fits
    ]
    keys = dict.fromkeys(key for chosen in options for key in chosen)
    varied = [key for key in keys if any(row.get(key) != options[0].get(key) for row in options)]
    return [", ".join(f"{key}={row[key]}" for key in varied if key in row) for row in options]


def _criterion(fits: dict[str, Fit], asked: str | None) -> str:
    if asked is not None:
        check_choice("criterion", asked, _TITLES)
    methods = {fit.method for fit in fits.values()}
    if methods not in ({"nuts"}, {"mle"}):
        found = ", ".join(f"{name} is {fit.method}" for name, fit in fits.items())
        raise InputError(
            f"No criterion is defined for these fits ({found}): AIC and BIC need the likelihood's "
            "maximum, and LOO and the evidence need a posterior. Fit them all with "
            'method="mle" or "nuts".'
        )
    if methods == {"nuts"}:
        if asked not in (None, "loo", "evidence"):
            raise InputError(f'{_TITLES[asked]} is undefined for a posterior: use method="mle".')
        return asked or "loo"
    if asked in ("loo", "evidence"):
        title = _TITLES[asked].removeprefix("PSIS-")
        raise InputError(f'{title} is undefined for an MLE: fit with method="nuts".')
    for name, fit in fits.items():
        if fit.log_likelihood is None:
            raise InputError(
                f"AIC and BIC are undefined for {name}: with Student-t errors the likelihood has "
                'no closed form to maximise. Fit every model with method="nuts", for LOO.'
            )
    return asked or "aic"


def _fit_warnings(fits: dict[str, Fit]) -> Iterator[str]:
    for name, fit in fits.items():
        if not fit.converged:
            yield f"The fit {name} did not converge, so its place in the ranking means little."
        elif "boundary" in fit.flags:
            yield (
                f"The optimum of {name} is on a boundary, where AIC and BIC charge for parameters "
                "that are not free, and so lean against it."
            )
        if "unreliable" in fit.flags:
            yield f"The fit {name} is not reliable: its `reasons` say why."
