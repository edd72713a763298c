"""The result of a fit of reverberation lags."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import ArrayLike

from jaxdrw.results.display import align
from jaxdrw.tasks.lags import disc
from jaxdrw.tasks.lags.free import RESPONSE
from jaxdrw.tasks.lags.model import Reverberation
from jaxdrw.tasks.shifts.result import ShiftFit

if TYPE_CHECKING:
    import pandas as pd

SPLIT = 5.0  # days: a Seyfert's disc answers sooner than this, and its broad-line region later
_FREQUENCIES = (0.01, 0.03, 0.1)  # cycles a day, at which a free fit prints its lags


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

        return frequency_lag(self, first, second, frequency)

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
        return cast(Reverberation, self.model).response == "free"

    def is_printed(self, row: str) -> bool:
        return not row.startswith(f"{RESPONSE.name}[")

    def panels(self) -> dict[str, float]:
        rows = -(-len(self.followers) // 3)
        panels = {"curves": self.curves_height, "centroids": 0.6 + 1.5 * rows}
        if self.is_free:
            panels |= {"transfer_functions": 0.6 + 1.5 * rows, "frequency_lags": 4.0}
        panels |= {name: height for name, height in super().panels().items() if name == "scan"}
        return panels | ({"lags": 2.6} if len(self.followers) > 1 else {})

    def to_json(self) -> dict[str, Any]:
        lags = {band: self._lags(band).reset_index().to_dict("list") for band in self.followers}
        return super().to_json() | {"frequency_lags": lags}

    def describe_search(self) -> list[str]:
        if not self.is_free:
            return super().describe_search()
        low, high = self.observation.shift_window(self.lightcurve)
        rows = [["band", *(f"lag at {at:g}/d" for at in _FREQUENCIES), f"share before {SPLIT:g} d"]]
        parts = self.fast_and_slow()
        for band in self.followers:
            found = [*(row for _, row in self._lags(band).iterrows()), parts.loc[band].iloc[0]]
            rows.append([band, *(f"{row['median']:.2f} ± {row['sd']:.2f}" for row in found)])
        return [f"Responses to {self.reference}, from {low:g} to {high:.4g} days:", *align(rows)]

    def _lags(self, band: str) -> pd.DataFrame:
        return self.frequency_lag(self.reference, band, _FREQUENCIES)
