"""`jaxdrw.fit_population`: a survey of likelihoods, and then the relation that they share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
import pandas as pd
import pyarrow as pa

from jaxdrw.errors import check_seed
from jaxdrw.inference.nuts import Settings
from jaxdrw.io.catalogue import Entry
from jaxdrw.io.objects import Id
from jaxdrw.io.options import Columns
from jaxdrw.io.properties import no_join
from jaxdrw.models.data import Floats
from jaxdrw.models.source import Source, as_source
from jaxdrw.notices import tell
from jaxdrw.results import convergence
from jaxdrw.runtime.devices import computing
from jaxdrw.survey.job import Job
from jaxdrw.survey.outputs import table_beside
from jaxdrw.survey.rows import printable
from jaxdrw.survey.run import Reading, SurveyRun
from jaxdrw.tasks.population import TASK, checks, hierarchy, noise, sampler
from jaxdrw.tasks.population import covariates as catalogues
from jaxdrw.tasks.population.covariates import PIVOT, WAVELENGTH, Covariates, counted
from jaxdrw.tasks.population.design import Design
from jaxdrw.tasks.population.likelihoods import ObjectLikelihood, from_table
from jaxdrw.tasks.population.mixture import as_mixture
from jaxdrw.tasks.population.result import Population

if TYPE_CHECKING:
    from distributed import Client

_MOST_NOTES = 3  # only the reader's commonest notes are kept, since each file may have its own


@computing()
def fit_population(
    curves: object,
    catalogue: object,
    model: Source | None = None,
    *,
    plain: bool = False,
    covariates: Sequence[str] = (),
    redshift: str | None = None,
    covariate_errors: Mapping[str, str | float] | None = None,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    likelihoods: str | PathLike[str] | None = None,
    overwrite: bool = False,
    update: bool = False,
    workers: int | None = None,
    client: Client | None = None,
    batch_size: int | None = None,
    bands: Sequence[str] | None = None,
    images: Sequence[str] | None = None,
    unit: str | None = None,
    columns: Columns | None = None,
    exposure: float | None = None,
    chains: int = 4,
    warmup: int = 100,
    draws: int | None = None,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> Population:
    """Fit how τ and SF∞ depend on rest wavelength and on covariates, from whole likelihoods.

    Each of log10 τ (days) and log10 SF∞ (magnitudes) is linear in log10(λ/4000 Å) and in the
    covariates, with a Student-t scatter between objects.

    Args:
        curves: The light curves, in any form that `fit_many` takes.
        catalogue: A file or a table, whose column `id` holds the ids of the curves.
        model: The model of each object, by default `DRW()`. Its bands are pooled, and the
            population takes the place of its priors on σ, τ and the noise.
        plain: Leave the jitter, the clipping and the offsets out of the model.
        covariates: Columns of the catalogue, used as they are: the intercept is where all are 0.
        redshift: The column of redshifts. Without it, all is in the observed frame.
        covariate_errors: For any covariate, the column of its SDs, or one SD for all.
        seed: The seed of the draws.
        out: A netCDF file for the result.
        likelihoods: A `.parquet` or `.csv` file for the objects' likelihoods, which are nearly all
            the work; by default `out` with `.likelihoods.parquet` added. A stopped run carries on
            from it, and so does one with other covariates.
        overwrite: Replace those likelihoods, even if other settings made them.
        update, workers, client, batch_size, bands, images, unit, columns, exposure, progress: As
            in `fit_many`.
        chains, warmup, draws, target_accept: For NUTS on the population, as in `fit`.
    """
    settings, seed = Settings(chains, warmup, draws, target_accept), check_seed(seed)
    job = Job.of(TASK, model, batch_size=batch_size, plain=plain)
    table = table_beside("likelihoods", likelihoods, {"--out": out}, curves, catalogue)
    join = _Join(catalogues.read_covariates(catalogue, covariates, redshift, covariate_errors))
    reading, others = Reading(bands, images, unit, columns, exposure), [] if out is None else [out]
    survey = SurveyRun(
        curves,
        job,
        table,
        reading,
        named=["model"] * (model is not None) + ["plain"] * plain,
        select=join.select,
        other_outputs=others,
    )
    pieces: list[pa.Table] = []
    tally = survey.run(
        workers, client, overwrite=overwrite, update=update, progress=progress, collect=pieces
    )
    members, fitted = join.gather(pieces), as_source(survey.job.model)
    design = join.design(members, shares_tau=fitted.timescale == "shared")

    x, stats = sampler.draw(
        design.sample,
        hierarchy.start(design.objects),
        settings,
        seed=seed,
        threads=workers,
        enough=lambda x: convergence.is_enough(np.stack([*design.quantities(x).values()], -1)),
        progress=progress,
    )
    found, notes = design.quantities(x), join.notes
    if redshift is None:
        notes.append("With no redshifts (--redshift), tau and wavelengths are as observed.")
    if model is not None and (base := as_source(model).priors.base) != "pooled":
        notes.append(f"The population and pooled bands replace the {base} priors.")
    if not design.usual_errors and (fitted.jitter or fitted.intercalibrate):
        notes.append("The noise keeps the model's own priors, so the population does not fit it.")
    if tally.dropped:
        notes.append(f"Points dropped: {counted(tally.dropped)}.")
    notes += [
        f"On {n:,} of the objects: {note}" for note, n in tally.notes.most_common(_MOST_NOTES)
    ]
    population = Population(
        draws=found,
        sample_stats=stats,
        objects=_objects(members, design, _typical(x, found)),
        left_out=pd.DataFrame(join.left_out, columns=["id", "reason", "message"]),
        covariates=design.names,
        covariate_errors={
            name: error if isinstance(error, str) else float(error)
            for name, error in (covariate_errors or {}).items()
        },
        redshift=redshift,
        model=fitted,
        seed=seed,
        notes=tuple(notes),
    )
    baselines = np.array([member.likelihood.baseline for member in members])
    notices = (
        *checks.of_sampling(population),
        *design.notices(found),
        *checks.of_covariates(population, design.regressors),
        *checks.of_censoring([member.id for member in members if member.is_censored], len(members)),
        *checks.of_objects(population, baselines, join.lost),
    )
    population = replace(population, notices=notices)
    for kind, remarks in (("note", population.notes), ("warning", population.warnings)):
        for remark in remarks:
            tell(f"{kind}: {remark}")
    if out is not None:
        population.save(out)
    return population


class _Member(NamedTuple):
    row: int  # in the catalogue
    id: Id
    likelihood: ObjectLikelihood
    is_censored: bool


class _Join:
    """Matches light curves to a catalogue, and records which are left out and why."""

    def __init__(self, catalogue: Covariates) -> None:
        self.catalogue = catalogue
        self.chosen: dict[str, tuple[int, Id]] = {}
        self.left_out: list[tuple[Id, str, str]] = []
        self.lost: list[str] = []
        self.notes: list[str] = []

    def select(self, entries: Iterator[Entry]) -> Iterator[Entry]:
        """Yield the curves that have a usable row in the catalogue, so no others are fitted."""
        known, joined = self.catalogue, 0
        for entry in entries:
            row = known.rows.get(str(entry.id))
            joined += row is not None
            if row is None or row in known.faults:
                reason = "not in the catalogue" if row is None else known.faults[row]
                self.left_out.append((entry.id, reason, ""))
            else:
                self.chosen[printable(str(entry.id))] = row, entry.id
                yield entry
        if not joined:
            raise no_join(known.source, known.rows, (id for id, *_ in self.left_out))
        if unused := len(known.rows) - joined:
            self.notes.append(f"{unused:,} of the catalogue's rows have no light curve.")

    def gather(self, pieces: list[pa.Table]) -> list[_Member]:
        """The objects that can be used, in the catalogue's order."""
        members: list[_Member] = []
        while pieces:  # each is let go once it is read, since they are large
            members += self._members(pieces.pop(0))
        usable = [member for member in members if not np.isnan(member.likelihood.wavelength)]
        if 2 * len(usable) > len(members):
            advice = "Give its bands' wavelengths with --wavelengths."
            without = (member.id for member in members if np.isnan(member.likelihood.wavelength))
            self.left_out += [(id, "of unknown wavelength", advice) for id in without]
            members = usable
        return sorted(members, key=lambda member: member.row)

    def _members(self, piece: pa.Table) -> Iterator[_Member]:
        for row, likelihood in from_table(piece):
            if (place := self.chosen.get(str(row.id))) is None:  # from an earlier run
                continue
            if likelihood is not None:
                yield _Member(*place, likelihood, "censored" in row.flags.split())
            else:
                self.left_out.append((place[1], row.status, row.message))
                self.lost.append(row.status)

    def design(self, members: list[_Member], *, shares_tau: bool) -> Design:
        known, rows = self.catalogue, [member.row for member in members]
        where = "among the objects with light curves"
        if self.left_out:
            first = next((f"; as {id}: {text}" for id, _, text in self.left_out if text), "")
            where += f" (left out: {counted(reason for _, reason, _ in self.left_out)}{first})"
        catalogues.check_design(known.names, known.values[rows], where)
        has_spectra = any(member.likelihood.has_spectrum for member in members)
        wavelength = self._wavelengths(members, has_spectra)
        if wavelength is not None and not has_spectra:  # its slope is then measured between objects
            terms = np.column_stack([known.values[rows], wavelength])
            catalogues.check_design((*known.names, WAVELENGTH), terms, where)
        if shares_tau and wavelength is not None:
            self.notes.append("The bands share one tau, so it has no wavelength term.")
        if relative := sum(not member.likelihood.has_magnitudes for member in members):
            self.notes.append(
                f"{relative:,} of the objects have fluxes that are differences or not well above "
                "zero, and so no SF_inf in magnitudes. They inform only tau."
            )
        each = [member.likelihood for member in members]
        usual, most = (
            noise.usual_errors([of.errors for of in each]),
            max(len(of.errors) for of in each),
        )
        parts = (noise.separate(as_mixture(of.slices), of.errors, usual, most) for of in each)
        likelihood, noises = jax.tree.map(lambda *alike: np.array(alike), *parts)
        return Design(
            likelihood=likelihood,
            noises=noises if usual else None,
            usual_errors=usual,
            names=known.names,
            values=known.values[rows],
            errors=known.errors[rows],
            redshift=known.redshift[rows],
            log_wavelength=wavelength,
            has_bands=any(member.likelihood.has_bands for member in members),
            has_spectra=has_spectra,
            has_magnitudes=relative < len(members),
            shares_tau=shares_tau,
        )

    def _wavelengths(self, members: list[_Member], has_spectra: bool) -> Floats | None:
        """log10(λ_rest/4000 Å), if that term can be measured."""
        rest = np.array([member.likelihood.wavelength for member in members])
        rest /= 1 + self.catalogue.redshift[[member.row for member in members]]
        if unknown := np.count_nonzero(np.isnan(rest)):
            which = "" if unknown == len(rest) else f" for {unknown:,} of the objects"
            why = f"No wavelength is known{which} (--wavelengths gives them)"
        elif not has_spectra and catalogues.is_constant(rest):
            why = "Every object has the same single wavelength"
        else:
            return np.log10(rest / PIVOT)
        self.notes.append(f"{why}, so the wavelength term is dropped.")
        return None


def _typical(x: Floats, quantities: dict[str, Floats]) -> Floats:
    """The draw nearest the quantities' medians. x's median is no use: its signs are arbitrary."""
    distance = sum((q - np.median(q)) ** 2 / (q.var() or 1.0) for q in quantities.values())
    return x.reshape(-1, x.shape[-1])[np.argmin(distance)]


def _objects(members: list[_Member], design: Design, x: Floats) -> pd.DataFrame:
    columns: dict[str, object] = {"id": [m.id for m in members], "redshift": design.redshift}
    if design.log_wavelength is not None:
        columns[WAVELENGTH] = design.log_wavelength
    columns |= dict(zip(design.names, design.values.T, strict=True))
    return pd.DataFrame(columns | design.each_object(x))
