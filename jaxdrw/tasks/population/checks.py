"""The warnings of a population fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from jaxdrw.models.data import Floats
from jaxdrw.notices import Notice, some
from jaxdrw.results import convergence
from jaxdrw.results.checks.warnings import FORCED_PHOTOMETRY, sampling_notices
from jaxdrw.tasks.population.covariates import INTERCEPT, counted
from jaxdrw.tasks.population.design import SF_INF, TAU
from jaxdrw.tasks.population.result import Population

_FAR = 0.7  # dex in SF∞: four times the scatter of quasars
_MOST_AFFECTED = 0.05  # warn above this share of the objects, so that a few odd ones pass quietly
_MOST_NAMED = 10  # the objects that a message lists, to keep it short
_FAR_COVARIATE = 5.0  # SDs of the bulk: a Gaussian sample of a million has no object so far out
_CHANCE = 0.005  # the rate of false warnings in a small Gaussian sample, whose SD is poorly known
_MAD_TO_SD, _MAD_EFFICIENCY = 1.4826, 0.37  # of the median absolute deviation, for a Gaussian
_MOST_WEIGHT = 0.5  # above this share, the distant objects outweigh all the others together


def of_sampling(population: Population) -> Iterator[Notice]:
    tail = convergence.tail_ess(np.stack(list(population.draws.values()), -1)).min()
    return sampling_notices(population, population.sample_stats["diverging"], tail)


def of_covariates(population: Population, terms: Mapping[str, Floats]) -> Iterator[Notice]:
    """Warn if a few objects' covariates are so far from the others' that they set a slope."""
    ids = population.objects["id"].tolist()
    for name, (rows, share) in dominant(terms).items():
        named = some((f"{ids[row]} ({name} = {terms[name][row]:g})" for row in rows), _MOST_NAMED)
        yield Notice(
            "dominant_objects",
            f"The slopes with {name} rest on {len(rows):,} of the {len(ids):,} objects: {named}. "
            f"Lying far from the others gives them {share:.0%} of the weight. Check their rows of "
            "the catalogue, and fit again without them.",
        )


def of_censoring(censored: Sequence[object], total: int) -> Iterator[Notice]:
    """Warn if many light curves lack their faint points. `censored` holds their ids."""
    if len(censored) > _MOST_AFFECTED * total:
        yield Notice(
            "censored",
            f"{len(censored):,} of the {total:,} light curves ({some(map(str, censored))}) hold "
            "only detections, as alerts do, or lost many points as upper limits. That biases tau "
            f"and SF_inf. {FORCED_PHOTOMETRY}",
        )


def of_objects(population: Population, baselines: Floats, lost: list[str]) -> Iterator[Notice]:
    """Warn of unusable curves, of τ beyond the baseline, and of mixed units.

    `baselines` are in observed days. `lost` has the status of each curve that was not ok.
    """
    objects = population.objects
    if len(lost) > _MOST_AFFECTED * (len(lost) + len(objects)):
        yield Notice(
            "many_left_out",
            f"{len(lost):,} of the light curves could not be used ({counted(lost)}). If they "
            "differ from the rest, the population is biased: see left_out.",
        )
    if np.mean(objects[TAU] > np.log10(baselines / (1 + objects["redshift"]))) > 0.5:
        yield Notice(
            "long_tau",
            "For most objects tau exceeds the baseline, so tau and SF_inf are extrapolations that "
            "rest on the damped random walk and on the priors. Use longer curves.",
        )
    if not (terms := population.terms(SF_INF)):
        return
    level = terms[INTERCEPT].mean() + sum(
        draws.mean() * objects[name] for name, draws in terms.items() if name in objects
    )
    far, typical = np.abs(objects[SF_INF] - level) > _FAR, 10 ** objects[SF_INF].median()
    if far.mean() > _MOST_AFFECTED:
        yield Notice(
            "mixed_units",
            f"For {far.sum():,} of the objects SF_inf is over {10**_FAR:.0f} times off the "
            f"relation (the median is {typical:.2g} mag), which is not like quasars. If the "
            "curves mix magnitudes, fluxes or difference fluxes under one name, use only tau's "
            "relation.",
        )


class Dominant(NamedTuple):
    rows: list[int]  # the farthest first
    share: float  # of the weight in the slope


def dominant(terms: Mapping[str, Floats]) -> dict[str, Dominant]:
    """For each term that has any, the distant objects that outweigh the rest.

    In a regression, an object's weight in a slope is its squared distance from the covariate's
    mean, once the other covariates are allowed for. The Student-t scatter is no defence here: the
    relation tilts to pass through a distant object, which then does not look like an outlier.
    """
    found = {}
    for name, values in terms.items():
        if len(np.unique(values)) <= 2:  # an indicator of a class, which is meant to stand apart
            continue
        others = np.column_stack([np.ones(len(values)), *(terms[n] for n in terms if n != name)])
        # An object can be ordinary in each covariate, and far from the trend between them.
        unexplained = values - others @ np.linalg.lstsq(others, values)[0]
        if group := _distant(values) or _distant(unexplained):
            found[name] = group
    return found


def _distant(values: Floats) -> Dominant | None:
    """The values far from the bulk, if they outweigh it.

    The bulk is measured on distinct values, so a placeholder counts once however common it is.
    """
    n, distinct = len(values), np.unique(values)
    middle = np.median(distinct)
    distance, sd = abs(values - middle), _MAD_TO_SD * np.median(abs(distinct - middle))
    far = max(_FAR_COVARIATE, -stdtrit(_MAD_EFFICIENCY * n, _CHANCE / n))
    if not 0 < len(rows := np.flatnonzero(distance > far * sd)) < n / 2:
        return None
    # This is the share of the sum of squares that would be lost without these rows.
    share = 1 - np.var(np.delete(values, rows)) * (1 - len(rows) / n) / np.var(values)
    order = rows[np.argsort(-distance[rows], kind="stable")]
    return Dominant(order.tolist(), float(share)) if share > _MOST_WEIGHT else None
