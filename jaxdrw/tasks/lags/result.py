"""The result of a fit of reverberation lags."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxdrw.models.preparation import known_wavelengths
from jaxdrw.models.series import cadence
from jaxdrw.results.display import align, with_error
from jaxdrw.results.quantities import Quantities
from jaxdrw.tasks.lags import disc
from jaxdrw.tasks.lags.echoes import LINE_LAG, LINE_SHARE
from jaxdrw.tasks.lags.free import RESPONSE
from jaxdrw.tasks.lags.model import Reverberation
from jaxdrw.tasks.lags.unresolved import UNRESOLVED, widened
from jaxdrw.tasks.shifts.result import ShiftFit

if TYPE_CHECKING:
    import pandas as pd

SPLIT = 5.0  # days: a Seyfert's disc answers sooner than this, and its broad-line region later
_ROUND = np.array([float(f"{digit}e{power}") for power in range(-6, 8) for digit in (1, 3)])
_TRENDS = ("kept", "line removed", "parabola removed")
_NO_CENTROID = {"median": np.nan, "sd": np.nan}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LagFit(ShiftFit):
    """A `ShiftFit` of lags. Its tables are laid out as `cross_correlation`'s is."""

    def transfer_function(
        self, band: str, delay: ArrayLike | None = None, *, cumulative: bool = False
    ) -> pd.DataFrame:
        """A band's response to a flash in the reference, as the share that arrives in a day.

        A free response may also have a part that arrives at once. Only the cumulative form has it.

        Args:
            band: Any band but the reference.
            delay: In days; by default from the onset to well into the tail.
            cumulative: Give the share that has arrived by each delay.
        """
        from jaxdrw.tasks.lags.transfer import transfer_function

        return transfer_function(self, band, delay, cumulative)

    def frequency_lag(
        self, first: str, second: str, frequency: ArrayLike | None = None
    ) -> pd.DataFrame:
        from jaxdrw.tasks.lags.transfer import frequency_lag

        table = frequency_lag(self, first, second, frequency)
        table[:] = widened(self, (first, second), table.to_numpy())
        return table

    def coherence(
        self, first: str, second: str, frequency: ArrayLike | None = None
    ) -> pd.DataFrame:
        from jaxdrw.tasks.lags.transfer import coherence

        return coherence(self, first, second, frequency)

    def fast_and_slow(self, split: float = SPLIT) -> pd.DataFrame:
        """Each band's `fast_share`, and the mean delays `fast_lag` and `slow_lag` of its two parts.

        Args:
            split: The delay, in days, that divides the fast part of a response from the slow one.
        """
        from jaxdrw.tasks.lags.transfer import fast_and_slow

        return fast_and_slow(self, split)

    def disc_law(
        self,
        split: float = SPLIT,
        *,
        index: float | None = disc.THIN,
        bands: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Fit lag_scale × ((λ/λ_ref)^lag_index - 1) to the fast lags, with their covariance.

        The table has each parameter's `mean` and `sd`. Its `attrs` have `chi_squared` and `dof`.

        Args:
            split: As in `fast_and_slow`.
            index: The law's index, which is a thin disc's by default; or None, to fit it.
            bands: The bands to use; by default all.
        """
        from jaxdrw.tasks.lags.spectrum import disc_law

        return disc_law(self, split, index, bands)

    def flux_flux(self, bands: Sequence[str] | None = None) -> pd.DataFrame:
        """The spectrum of the variations, and a lower limit on the host galaxy's flux.

        Each band's flux is linear in the reference's, once its lag is allowed for. `variable` is
        the band's RMS along that line. `host` is its flux where the line of the first band to do so
        reaches zero, so that band's `host` is 0. Both are in the data's unit, and have an `_sd`.

        Args:
            bands: The continuum bands to use; by default all.
        """
        from jaxdrw.tasks.lags.spectrum import flux_flux

        return flux_flux(self, bands)

    def predicted_centroids(self, count: int = 40, *, seed: int = 0) -> pd.DataFrame:
        """The `centroids`, beside the `predicted` ones and their `predicted_sd`.

        Mock curves are drawn from the fit on the real cadence, and are cross-correlated as the data
        were. `gap` is the measured centroid less the predicted one, in combined SDs.

        Args:
            count: The number of mocks.
            seed: The same seed gives the same result.
        """
        from jaxdrw.tasks.lags.centroids import predicted_centroids

        return predicted_centroids(self, count, seed)

    @property
    def is_free(self) -> bool:
        return self._model.response == "free"

    def compute_statistics(self) -> Quantities:
        names, numbers = super().compute_statistics()
        for band in self.diagnostics.get(UNRESOLVED, ()):
            row = names.index(f"mean_lag[{band}]")
            numbers[row, :5] = widened(self, (self.reference, band), numbers[row, None, :5])
            if self.redshift is not None:
                rest = names.index(f"mean_lag_rest[{band}]")
                numbers[rest, :5] = numbers[row, :5] / (1 + self.redshift)
        return Quantities(names, numbers)

    def is_printed(self, row: str) -> bool:
        return not row.startswith(f"{RESPONSE.name}[")

    def panels(self) -> dict[str, float]:
        """The overview fits a page, so the more bands there are, the fewer kinds of panel."""
        curves = {"curves": self.curves_height}
        if self.is_free:
            return curves | {"frequency_lags": 3.2}
        if len(self.followers) > 1:
            return curves | {"lags": 2.6}
        return curves | {"centroids": 2.1} | ({"scan": 2.3} if self.scans else {})

    def to_json(self) -> dict[str, Any]:
        at = self.sampled_frequencies
        tables = {band: self.frequency_lag(self.reference, band, at) for band in self.followers}
        lags = {band: table.reset_index().to_dict("list") for band, table in tables.items()}
        return super().to_json() | {"frequency_lags": lags, "response": self._model.response}

    def further_columns(self) -> dict[str, float]:
        return super().further_columns() | {"free_response": self.is_free}

    @cached_property
    def sampled_frequencies(self) -> list[float]:
        """Up to three round frequencies that the campaign samples, in cycles a day.

        Each has three cycles in the baseline, four visits to a cycle, and a period of over four
        times every reliable lag and narrow width. The lowest need meet only the first.
        """
        lc, sound = self.lightcurve, [band for band in self.followers if not self.doubts.get(band)]
        names = {"lag"} if self.is_free else self.centre.keys() & {"lag", "width"}
        places = [self.followers.index(band) for band in sound]
        longest = max(abs(self.centre[name][places]).max(initial=0.0) for name in names)
        lowest, *others = _ROUND[_ROUND * np.ptp(lc.time) >= 3][:3].tolist()
        return [lowest, *(at for at in others if 4 * at * max(cadence(lc), longest) < 1)]

    def answer(self) -> list[str]:
        """A line's lag, or a continuum band's lags by frequency, beside its centroid."""
        model, at = self._model, self.sampled_frequencies
        known = known_wavelengths(model, self.lightcurve)
        by_frequency = model.response != "shift" and not (model.law or model.line)
        continuum = [band for band in self.followers if band in known and by_frequency]
        found = dict(zip(self.statistics.names, self.statistics.values, strict=True))
        names = [n for n in ("lag", "lag_rest", "width") if f"{n}[{self.followers[0]}]" in found]

        def row(band: str, cells: Iterable[Sequence[float]]) -> list[str]:
            centroid = self.diagnostics.get("centroids", {}).get(band) or _NO_CENTROID
            pairs = (*cells, (centroid["median"], centroid["sd"]))
            return [band, *(with_error(*pair) for pair in pairs), self.remark(band)]

        shape = "free responses" if self.is_free else f"the response {model.response}"
        lines = [f"Lags behind {self.reference} in observed days, with {shape}:"]
        if continuum:
            tables = {band: self.frequency_lag(self.reference, band, at) for band in continuum}
            rows = [row(band, table[["median", "sd"]].values) for band, table in tables.items()]
            lines += align([["band", *(f"at {f:g} a day" for f in at), "centroid", ""], *rows])
        if others := [band for band in self.followers if band not in continuum]:
            rows = [row(b, (found[f"{name}[{b}]"][[2, 1]] for name in names)) for b in others]
            lines += align([["band", *names, "centroid", ""], *rows])
        shared = (*disc.PARAMETERS, LINE_LAG, LINE_SHARE)
        rows = [[p.name, with_error(*found[p.name][[2, 1]])] for p in shared if p.name in found]
        if (log_odds := self.diagnostics.get("log_odds_of_line")) is not None:
            rows.append(["Log odds of a line", f"{log_odds:.1f}"])
        return lines + (["", *align(rows)] if rows else [])

    def details(self) -> list[str]:
        """Also each cross-correlation's peak, and the trend that was taken off before it."""
        rows = [["cross-correlation", "peak r", "trend"]]
        for band, row in self.diagnostics.get("centroids", {}).items():
            rows += [[band, f"{row['peak']:.2f}", _TRENDS[row["trend"]]]] if row else []
        return [*super().details(), "", *align(rows)]

    @property
    def _model(self) -> Reverberation:
        return cast(Reverberation, self.model)
