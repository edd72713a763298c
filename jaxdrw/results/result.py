"""The numbers of a fit, and their summary. Checks, predictions and files are all built on this."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from jaxdrw.flags import concerns, has_converged
from jaxdrw.lightcurve import LightCurve
from jaxdrw.models.epochs import used_exposure
from jaxdrw.models.model import Model
from jaxdrw.models.parameter import SOURCE, Axes, Values
from jaxdrw.models.parts.errors import WEIGHT
from jaxdrw.notices import Notice, briefing
from jaxdrw.results import convergence, quantities
from jaxdrw.results.layout import MARGIN, WIDTH, AxesLike, curve_heights
from jaxdrw.results.storage.saved import Saved

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


COLUMNS = ("mean", "sd", "median", "lower", "upper", "ess", "rhat")
LEVELS = (0.5, 0.1585, 0.8415)  # the median, and the ends of the central 68.3%
DOWNWEIGHTED = 0.25  # a Student-t weight below this at least doubles a point's error
OF_LIMITS = "limit_innovation"  # among the residuals: as in `limit_residuals`
P_WALK = "p_walk"  # among the diagnostics: the p-value of the test of a walk's shape
VARIABLE = "variable"  # the verdict that every set of them has
Verdicts = Mapping[str, float]  # by their columns' names in a survey; some are booleans


class Summary:
    """The base of every result: a table of quantities, and the warnings that go with it."""

    of_source: ClassVar[bool] = True  # whether the source's variability is the main measurement
    format_version: ClassVar[int]  # of its saved files

    method: str
    notices: tuple[Notice, ...]
    verdicts: Verdicts = MappingProxyType({})

    @cached_property
    def statistics(self) -> quantities.Quantities:
        """The summary as plain arrays: (quantities, `COLUMNS`)."""
        return self.compute_statistics()

    def compute_statistics(self) -> quantities.Quantities:
        raise NotImplementedError

    def summary(self) -> pd.DataFrame:
        """A row for each quantity: mean, SD, median, the central 68.3%, ESS and R-hat.

        An optimiser gives its optimum as the mean and the median, and NaN where it has no value.
        """
        import pandas as pd

        names, numbers = self.statistics
        return pd.DataFrame(numbers, pd.Index(names, name="parameter"), COLUMNS, copy=True)

    def summary_json(self) -> dict[str, Any]:
        """The entries that begin every result's `--json`. NaN becomes None."""
        names, numbers = self.statistics
        rows = ([x if np.isfinite(x) else None for x in row] for row in numbers.tolist())
        parameters = (dict(zip(COLUMNS, row, strict=True)) for row in rows)
        return {
            "parameters": dict(zip(names, parameters, strict=True)),
            "warnings": self.warnings,
            "flags": self.flags,
            "concerns": self.concerns,
        }

    @property
    def warnings(self) -> list[str]:
        """Every warning, with its remedy. Printing a fit shows those that matter most."""
        return [notice.message for notice in self.notices]

    @property
    def flags(self) -> list[str]:
        """The warnings' short names, as in a survey table."""
        return [notice.flag for notice in self.notices]

    @property
    def concerns(self) -> list[str]:
        """The `flags` that say that the fit failed or the model does not suit, the worst first."""
        return concerns(self.flags, of_source=self.of_source and not self.verdicts)

    def briefing(self) -> list[str]:
        """The warnings, shortened to the lines that are shown when the result is printed."""
        return briefing(self.notices, of_source=self.of_source, has_verdicts=bool(self.verdicts))

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached an optimum, or the chains agree."""
        return has_converged(self.flags)

    def remarks(self) -> dict[str, str]:
        """Words to show at the end of some rows of the table."""
        return {}

    def is_printed(self, row: str) -> bool:
        """Whether a row of the summary is printed, and is held to the rule of convergence."""
        return True

    def plot(self, *, ax: AxesLike = None) -> Figure:
        """Draw its main figure."""
        raise NotImplementedError

    def figure_size(self) -> tuple[float, float]:
        """The width and the height of its main figure, in inches."""
        raise NotImplementedError

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        """Rebuild a result from the contents of a saved file."""
        raise NotImplementedError


def describe_verdicts(verdicts: Verdicts) -> list[str]:
    """The verdicts as sentences."""
    if not verdicts:
        return []
    odds = f"its log odds against a constant with jitter are {verdicts['log_odds_variable']:.1f}"
    if not verdicts[VARIABLE]:
        return [f"The object is not seen to vary: {odds}."]
    measured = [item for item in verdicts.items() if item[0].startswith("measured_")]
    answers = [
        f"The data {verb} {joined.join(filter(None, [', '.join(names[:-1]), names[-1]]))}."
        for wanted, verb, joined in ((1, "measure", " and "), (0, "alone do not measure", " or "))
        if (names := [name.partition("_")[2] for name, yes in measured if yes == wanted])
    ]
    return [f"The object varies: {odds}.", *([" ".join(answers)] if answers else [])]


def usual_columns(
    model: Model, lc: LightCurve, outliers: int, diagnostics: Mapping[str, Any]
) -> dict[str, float]:
    """The columns that any task's row has, after its verdicts."""
    columns: dict[str, float] = {"n_outliers": outliers} if model.options.clip else {}
    if P_WALK in diagnostics:
        columns[P_WALK] = diagnostics[P_WALK]
    if lc.limits is not None:
        columns["n_limits"] = len(lc.limits)
    if (exposure := used_exposure(lc, lc.limits)) is not None:
        columns["longest_exposure"] = float(exposure.max())
    return columns | ({"lognormal": True} if model.options.lognormal else {})


def posterior_statistics(chains: quantities.Floats, draws: quantities.Floats) -> quantities.Floats:
    """(quantities, `COLUMNS`). ESS and R-hat come from `chains`, and the rest from flat `draws`."""
    moments = [draws.mean(axis=0), draws.std(axis=0, ddof=1)]
    mixing = [convergence.ess(chains), convergence.rhat(chains)]
    return np.stack([*moments, *np.quantile(draws, LEVELS, axis=0), *mixing], axis=1)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Summary):
    """A fit's data. The subclass `Fit` documents the attributes and adds the public methods."""

    format_version: ClassVar[int] = 3

    lightcurve: LightCurve
    model: Model
    method: str
    seed: int
    redshift: float | None = None
    draws: Values = field(default_factory=dict)
    spread: Values = field(default_factory=dict)  # an optimum's, as in `Estimate`
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    residuals: dict[str, np.ndarray] = field(default_factory=dict)  # an `Assessment` at `centre`
    log_likelihood: float | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    verdicts: Verdicts = field(default_factory=dict)
    clipped: tuple[dict[str, Any], ...] = ()  # a record of each outlier that was set aside
    # How far the ends of an optimum's intervals are from it, and then its RMS error, for the
    # rows that are not Laplace's.
    skewed: dict[str, list[float]] = field(default_factory=dict)

    @property
    def stored_as(self) -> str:
        """The `kind` in its saved file, by which `load` finds its task."""
        return "drw"

    @property
    def priors(self) -> str:
        """The name of the priors that were used."""
        return "none" if self.method == "mle" else self.model.options.priors.name

    @property
    def lognormal(self) -> bool:
        """Whether the flux was fitted as log-normal."""
        return bool(self.model.options.lognormal)

    @property
    def weights(self) -> NDArray[np.float64]:
        """Each measurement's Student-t weight, which divides its variance; 1 if Gaussian."""
        return self.centre.get(WEIGHT, np.ones(len(self.lightcurve)))

    @property
    def downweighted(self) -> NDArray[np.intp]:
        """The rows of `lightcurve` whose errors the Student-t weights at least double."""
        return np.flatnonzero(self.weights < DOWNWEIGHTED)

    @property
    def source_bands(self) -> tuple[str, ...]:
        """The bands that have dynamics of their own: all of them, or a lag fit's reference."""
        return self.axes[SOURCE][1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws in each."""
        return next(iter(self.draws.values())).shape[:2]

    @cached_property
    def axes(self) -> Axes:
        """The name and labels of each parameter's axis."""
        return self.model.axes(self.lightcurve)

    @cached_property
    def described(self) -> Values:
        """The draws that the summary describes, with chain and draw as one axis."""
        return {name: draws.reshape(-1, *draws.shape[2:]) for name, draws in self.draws.items()}

    @cached_property
    def centre(self) -> Values:
        """Every parameter at the optimum or at the posterior's centre."""
        if self.method != "nuts":
            return {name: draws[0, 0] for name, draws in self.draws.items()}
        # Medians of correlations need not form a valid correlation matrix, but means always do.
        averaged = (*quantities.correlation_matrices(self.model), WEIGHT)
        return {
            name: (np.mean if name in averaged else np.median)(draws, axis=0)
            for name, draws in self.described.items()
        }

    @cached_property
    def linearised(self) -> quantities.Quantities:
        """An optimum's quantities, linearised: their covariance is `values.T @ values`."""
        return quantities.linearise(self.centre, self.spread, self.model, self.axes, self.redshift)

    @cached_property
    def varies(self) -> NDArray[np.bool_]:
        """Which rows of the summary are fitted; the others follow from what is fixed."""
        if not self.model.has_constants:
            return np.ones(len(self.scales), bool)
        return quantities.varying(self.model, self.lightcurve, self.redshift)

    @cached_property
    def scales(self) -> list[str]:
        """The `Parameter.scale` of each row of the summary."""
        return quantities.scales(self.centre, self.model, self.axes, self.redshift)

    def compute_statistics(self) -> quantities.Quantities:
        context = (self.model, self.axes, self.redshift)
        if self.method == "nuts":
            names, chains = quantities.tabulate(self.draws, *context)
            draws = quantities.tabulate(self.described, *context).values
            numbers = posterior_statistics(chains, draws)
            # A fixed quantity has its exact value, an SD of 0 (not -0), and no ESS or R-hat.
            constant = np.outer(draws[0], [1, 0, 1, 1, 1, np.nan, np.nan]) + 0.0
            return quantities.Quantities(names, np.where(self.varies[:, None], numbers, constant))
        best, changes = quantities.tabulate(self.centre, *context), self.linearised.values
        ranks = quantities.matrix_ranks(self.centre, self.model)
        numbers = quantities.optimum_statistics(best, changes, self.scales, ranks, self.skewed)
        return quantities.Quantities(best.names, numbers)

    def with_notices(self, *notices: Notice) -> Self:
        """A copy with these warnings in place of its own. It keeps the summary, once computed."""
        changed = copy(self)
        vars(changed)["notices"] = notices
        return changed

    def with_verdicts(self, verdicts: Verdicts) -> Self:
        """A copy with these verdicts. It keeps the summary too."""
        changed = copy(self)
        vars(changed)["verdicts"] = verdicts
        return changed

    def further_contents(self) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """A task's additions to the saved file: plain data, and named tables of columns."""
        return {}, {}

    def further_columns(self) -> dict[str, float]:
        """A task's extra survey columns. Each takes the type of its value: bool, int or float."""
        lc, outliers = self.lightcurve, len(self.clipped)
        return {**self.verdicts, **usual_columns(self.model, lc, outliers, self.diagnostics)}

    def table_notes(self) -> tuple[str, ...]:
        """The `notes` of its row in a survey."""
        return self.lightcurve.notes

    def panels(self) -> dict[str, float]:
        """The figures of `jaxdrw.plot` that make its overview, with their heights in inches."""
        has_spectrum = any(term.sampling for term in self.model.components)
        return {"curves": self.curves_height} | ({"spectrum": 2.8} if has_spectrum else {})

    @property
    def curves_height(self) -> float:
        return sum(curve_heights(self.lightcurve, self.model)) + MARGIN

    def figure_size(self) -> tuple[float, float]:
        return WIDTH, sum(self.panels().values())

    def findings(self) -> list[str]:
        """Lines to show under the table; or, if the result is not `of_source`, in its place."""
        return describe_verdicts(self.verdicts) if self.converged else []

    def details(self) -> list[str]:
        """Further findings, which only `--verbose` prints."""
        return []
