"""`Population`, the result of `fit_population`."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import numpyro.distributions as dist
import xarray as xr
from numpy.typing import NDArray

from jaxdrw.errors import InputError
from jaxdrw.inference.running import check_common
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.data import Floats
from jaxdrw.models.parameter import DEX
from jaxdrw.models.priors import Priors
from jaxdrw.models.source import Source, as_source
from jaxdrw.notices import Notice
from jaxdrw.results.display import align, cells
from jaxdrw.results.quantities import Quantities
from jaxdrw.results.result import Summary, posterior_statistics
from jaxdrw.results.storage.arviz_data import from_groups
from jaxdrw.results.storage.netcdf import SAMPLE, write_groups
from jaxdrw.tasks.population import slices
from jaxdrw.tasks.population.covariates import INTERCEPT, PIVOT, SCATTER, WAVELENGTH, counted
from jaxdrw.tasks.population.design import SF_INF, TAU

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from jaxdrw.results.storage.saved import Saved

JSON_VERSION = 1
RECORD = "jaxdrw_population"  # the attribute that holds everything except the arrays
PLAIN_FIELDS = ("covariate_errors", "redshift", "seed")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Population(Summary):
    """How log10 τ and log10 SF∞ depend on wavelength and on covariates. Print it for a summary.

    Attributes:
        draws: For each row of the summary, its (chain, draw) array.
        objects: A row for each object that was used: its `id`, `redshift`, `log10_wavelength` and
            covariates; its rest-frame `log10_tau` and `log10_sf_inf` at that wavelength, given the
            population, with SDs; and `outlier`, the probability that one is 3 scatters out.
        left_out: A row for each light curve that was not used: its `id`, `reason` and `message`.
        covariates: Their names.
        covariate_errors: The column or number that gave the errors of any of them.
        redshift: The column of redshifts; None if all is in the observed frame.
        model: The model of each object.
        notes: What was assumed or dropped.
    """

    format_version: ClassVar[int] = 2

    method: str = field(default="nuts", init=False)
    draws: dict[str, Floats]
    sample_stats: dict[str, NDArray]
    objects: pd.DataFrame
    left_out: pd.DataFrame
    covariates: tuple[str, ...]
    covariate_errors: dict[str, str | float]
    redshift: str | None
    model: Source
    seed: int
    notes: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def diagnostics(self) -> dict[str, int]:
        """The numbers of chains, of draws in each, and of divergences."""
        diverging = self.sample_stats["diverging"]
        chains, draws = diverging.shape
        return {"chains": chains, "draws": draws, "divergences": int(diverging.sum())}

    def compute_statistics(self) -> Quantities:
        chains = np.stack(list(self.draws.values()), axis=-1)
        draws = chains.reshape(-1, len(self.draws))
        return Quantities(list(self.draws), posterior_statistics(chains, draws))

    def terms(self, quantity: str) -> dict[str, Floats]:
        """Draws of the coefficients and the scatter of one relation.

        Args:
            quantity: `"log10_tau"` or `"log10_sf_inf"`. With `"noise_ratio"` or `"noise_floor"`,
                the draws are of each band's value.
        """
        names = (name for name in self.draws if name.startswith(f"{quantity}["))
        return {name[len(quantity) + 1 : -1]: self.draws[name] for name in names}

    @property
    def idata(self) -> Any:
        """The draws for ArviZ: an `InferenceData` under ArviZ 0.x, and a `DataTree` under 1.x."""
        return from_groups(_groups(self))

    def priors_for(
        self,
        lc: LightCurve,
        covariates: Mapping[str, float] | None = None,
        *,
        redshift: float | None = None,
    ) -> Priors:
        """Pooled priors for one more object: what the population expects of it, with its scatter.

        They are log-normal, and leave out the correlation of σ with τ.

        Args:
            lc: The light curve to be fitted, for its bands and its unit.
            covariates: The object's value of each covariate, as in a row of the catalogue.
            redshift: Its redshift, if the population had them.
        """
        check_common(0, redshift)
        if (redshift is None) != (self.redshift is None):
            frame = "observed frame: leave out" if redshift is not None else "rest frame: give"
            raise InputError(f"The population is in the {frame} the object's redshift.")
        self.model.check(lc)
        dilation, data = np.log10(1 + (redshift or 0.0)), self.model.prepare(lc)
        at = {INTERCEPT: 1.0} | {name: _value(covariates, name) for name in self.covariates}
        at[WAVELENGTH] = np.log10(slices.central_wavelength(self.model, lc) / PIVOT) - dilation
        tau, sf_inf = self.terms(TAU), self.terms(SF_INF)
        if np.isnan(at[WAVELENGTH]) and WAVELENGTH in tau | sf_inf:
            raise InputError(
                f"The population depends on wavelength, and that of {', '.join(lc.bands)} is "
                "unknown. Give it in ångströms: lc.replace(wavelengths={...})."
            )

        def predicted(terms: dict[str, Floats], shift: float) -> dist.Distribution:
            centre = shift + sum(at[term] * terms[term] for term in at.keys() & terms.keys())
            return dist.LogNormal(*(DEX * part for part in _moments(centre, terms[SCATTER])))

        chosen, indices = {"tau": predicted(tau, dilation)}, {"tau_index": tau}
        if sf_inf and slices.has_magnitudes(data):
            sigma = {term: draws - tau.get(term, 0.0) / 2 for term, draws in sf_inf.items()}
            a, b = sf_inf[SCATTER], tau[SCATTER] / 2
            sigma[SCATTER] = np.sqrt(a**2 + b**2 - 2 * a * b * self.draws["scatter_correlation"])
            unit = np.log10(slices.flux_per_magnitude(data)).mean() if lc.unit == "flux" else 0.0
            chosen["sigma"] = predicted(sigma, unit - dilation / 2)
            if lc.unit == "mag":  # a fit to fluxes measures each band against its own scatter
                indices["sigma_index"] = sigma
        for name, terms in indices.items():
            if (scatter := self.draws.get(f"{name}_scatter")) is not None:
                chosen[name] = dist.Normal(*_moments(terms[WAVELENGTH], scatter))
        return Priors.of("pooled", chosen)

    def plot(self, *, ax: Any = None) -> Figure:
        """Each relation over its objects, with the other terms taken out.

        Args:
            ax: Where to draw: a (sub)figure, or an Axes for each panel.
        """
        from jaxdrw.tasks.population.figure import relations

        return relations(self, ax=ax)

    def figure_size(self) -> tuple[float, float]:
        from jaxdrw.tasks.population.figure import size

        return size(self)

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        import pandas as pd

        record, groups = saved.record, saved.groups
        posterior = groups["posterior"]
        each = {
            name: iter(np.moveaxis(np.atleast_3d(chains), 2, 0))
            for name, chains in posterior.items()
        }
        objects = pd.DataFrame(groups["objects"]["numbers"], columns=record["columns"])
        objects.insert(0, "id", record["ids"])
        return cls(
            draws={row: next(each[row.partition("[")[0]]) for row in record["rows"]},
            sample_stats=groups["sample_stats"],
            objects=objects,
            left_out=pd.DataFrame(record["left_out"]),
            covariates=tuple(record["covariates"]),
            model=as_source(saved.model),
            notes=tuple(record["notes"]),
            notices=tuple(Notice(*notice) for notice in record["notices"]),
            **{name: record[name] for name in PLAIN_FIELDS},
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file that `jaxdrw.load` opens.

        Args:
            path: The file to write.
        """
        _save(self, path)

    def to_json(self) -> dict[str, object]:
        """What `--json` prints: plain data, with None for what is not finite."""
        return self.summary_json() | {
            "objects": len(self.objects),
            "left_out": dict(Counter(self.left_out["reason"]).most_common()),
            "left_out_ids": {
                reason: rows["id"].tolist() for reason, rows in self.left_out.groupby("reason")
            },
            "covariates": list(self.covariates),
            "covariate_errors": self.covariate_errors,
            "redshift": self.redshift,
            "diagnostics": self.diagnostics,
            "notes": list(self.notes),
            "seed": self.seed,
            "format_version": JSON_VERSION,
        }

    def as_text(self, *, remarks: bool = True) -> str:
        """The summary as it prints, with or without the notes and warnings."""
        frame = "observed" if self.redshift is None else "rest"
        warning = "" if self.converged else "NOT CONVERGED: "
        run = "{chains} chains of {draws} draws; {divergences} divergences"
        lines = [
            f"{warning}Population of {len(self.objects):,} objects; "
            + run.format(**self.diagnostics),
            f"{frame} frame: tau in days, sf_inf in mag, wavelength over {PIVOT:g} angstroms",
            *("", *align(cells(self)), ""),
        ]
        if len(self.left_out):
            lines += [f"Left out {len(self.left_out):,}: {counted(self.left_out['reason'])}."]
        if remarks:
            lines += [f"note: {note}" for note in self.notes]
            lines += [f"warning: {warning}" for warning in self.warnings]
        return "\n".join(lines).rstrip()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{escape(self.as_text())}</pre>'


def _moments(centre: Floats | float, scatter: Floats) -> tuple[float, float]:
    """The mean and SD that are predicted for a new object."""
    return float(np.mean(centre)), float(np.sqrt(np.var(centre) + np.mean(scatter**2)))


def _value(covariates: Mapping[str, float] | None, name: str) -> float:
    try:
        if covariates is not None and np.isfinite(value := float(covariates[name])):
            return value
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"The population depends on {name}: give the object's, as {{{name!r}: ...}}.")


def _save(population: Population, path: str | PathLike[str]) -> None:
    """The objects are stored as one matrix, since a covariate's name may be invalid in netCDF."""
    numbers = population.objects.drop(columns="id")
    objects = xr.Dataset({"numbers": (("object", "column"), numbers.to_numpy())})
    record = {
        name: getattr(population, name)
        for name in (*PLAIN_FIELDS, "covariates", "notes", "notices")
    }
    record |= {
        "rows": list(population.draws),
        "model": population.model.to_json(),
        "fingerprints": population.model.fingerprints(),
        "ids": population.objects["id"].tolist(),
        "columns": list(numbers),
        "left_out": population.left_out.to_dict("list"),
    }
    attributes = {"format_version": population.format_version, RECORD: json.dumps(record)}
    write_groups(path, _groups(population) | {"objects": objects}, attributes)


def _groups(population: Population) -> dict[str, xr.Dataset]:
    """The draws, arranged so that ArviZ labels them as the summary does: `log10_tau[intercept]`."""
    sizes = population.sample_stats["diverging"].shape
    places = {axis: np.arange(size) for axis, size in zip(SAMPLE, sizes, strict=True)}
    posterior = xr.Dataset(coords=places)
    for quantity in dict.fromkeys(row.partition("[")[0] for row in population.draws if "[" in row):
        kind, terms = "term" if quantity in (TAU, SF_INF) else "band", population.terms(quantity)
        axis = f"{quantity.removeprefix('log10_')}_{kind}"
        posterior[quantity] = ((*SAMPLE, axis), np.stack(list(terms.values()), axis=-1))
        posterior = posterior.assign_coords({axis: list(terms)})
    scalars = {name: (SAMPLE, draws) for name, draws in population.draws.items() if "[" not in name}
    stats = {name: (SAMPLE, chains) for name, chains in population.sample_stats.items()}
    return {"posterior": posterior.assign(scalars), "sample_stats": xr.Dataset(stats, places)}
