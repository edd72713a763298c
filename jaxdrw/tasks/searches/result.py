"""The result of a search for a period, for flares or for a lasting change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from jaxdrw.errors import InputError
from jaxdrw.flags import Kind
from jaxdrw.models.data import Floats
from jaxdrw.models.series import group_medians
from jaxdrw.results.band_tables import Cells
from jaxdrw.results.display import align, with_error
from jaxdrw.results.fit import Fit
from jaxdrw.results.quantities import Quantities
from jaxdrw.tasks.searches import TASKS
from jaxdrw.tasks.searches.signals import AMPLITUDE, SearchModel

if TYPE_CHECKING:
    import pandas as pd

    from jaxdrw.results.storage.saved import Saved

ENOUGH = 10  # simulating stops once this many match the data: the false alarm is then good to 30%
CANDIDATE = 0.01  # a false alarm under this is worth a look
_UNSEEN = 0.9  # of the prior's SD: the data then give under a fifth of an amplitude's precision
_SCAN = ("template", "extent", "log_bayes")
STATISTIC = "log_bayes"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Search(Fit):
    """A `Fit` of red noise and the best period, flare or change, with its false-alarm probability.

    Attributes:
        simulated: The best `log_bayes` of each curve of red noise alone that was searched.
    """

    of_source: ClassVar[bool] = False

    model: SearchModel
    peaks: tuple[dict[str, Any], ...] = ()  # what `candidates_of` gives, best first
    scan: Any = None  # (T, 3): each template, and its log Bayes factor at the null fit's red noise
    simulated: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def stored_as(self) -> str:
        return self.model.signal.name

    @property
    def false_alarm(self) -> float:
        """The chance that red noise alone gives so strong a result anywhere in the range."""
        return self.judged[0]["false_alarm"]

    @property
    def false_alarm_is_bound(self) -> bool:
        """Whether none of N simulations matched the data. `false_alarm` is then 1/(N + 1)."""
        return self.judged[0]["false_alarm_is_bound"]

    @property
    def is_undecided(self) -> bool:
        """Whether too few curves were simulated to find a candidate, and this could be one."""
        count = len(self.simulated)
        matched = int(matches(self.simulated, self.peaks[0][STATISTIC]).sum())
        # The chance of at least this many matches, if the true false alarm were `CANDIDATE`.
        chance = bdtrc(matched - 1, count, CANDIDATE)
        return bool(1 / (count + 1) >= CANDIDATE and chance > CANDIDATE)

    @property
    def may_be_candidate(self) -> bool:
        return self.false_alarm < CANDIDATE or self.is_undecided

    @property
    def period(self) -> float:
        """The best period, in observed days. Its error is in the summary."""
        if self.stored_as != "period":
            raise InputError(
                f"A search for {self.stored_as}s has no period: see `{self.stored_as}s`."
            )
        return self.peaks[0]["period"]

    @property
    def flares(self) -> list[dict[str, Any]]:
        """The `candidates` of a search for flares that are brightenings, as plain records."""
        if self.stored_as != "flare":
            raise InputError(f"A search for a {self.stored_as} has no flares: see `candidates()`.")
        return self.model.signal.report(self.judged)["flares"]

    @property
    def changes(self) -> list[dict[str, Any]]:
        """The `candidates` of a search for a lasting change, with their `amplitudes` by band."""
        if self.stored_as != "change":
            raise InputError(f"A search for a {self.stored_as} has no changes: see `candidates()`.")
        return self.model.signal.report(self.judged)["changes"]

    def candidates(self) -> pd.DataFrame:
        """The peaks that were refitted, best first.

        Each has its `time` (of greatest brightness, or of the middle of a change) and its other
        parameters, with their errors; its
        `amplitude`, the mean over the bands, which is positive for a brightening; its `log_bayes`
        factor against red noise alone; and its `false_alarm`. A period also has the `cycles` in the
        baseline, and whether it is an `alias` of the best one.
        """
        import pandas as pd

        return pd.DataFrame(self.judged).drop(columns=f"{AMPLITUDE.name}s")

    def threshold(self, false_alarm: float) -> float:
        """The `log_bayes` that has this false alarm; NaN if too few curves were simulated.

        Args:
            false_alarm: A probability.
        """
        rank = int(false_alarm * (len(self.simulated) + 1))
        return float(np.sort(self.simulated)[-rank]) if rank else np.nan

    def to_json(self) -> dict[str, object]:
        days = {self.model.signal.searched: list(self.model.range(self.lightcurve))}
        outliers = {"outliers": list(self.clipped)} if self.model.drops_outliers else {}
        found = self._verdict | days | self.model.signal.report(self.judged)
        return super().to_json() | outliers | found

    def further_columns(self) -> dict[str, float]:
        *judgement, simulations = self._verdict.items()
        best = self.judged[0]
        cycles = [(name, best[name]) for name in best.keys() & {"cycles"}]
        if self.model.signal.several(2):
            cycles.append(("n_flares", self._count_candidates()))
        return dict([*judgement, *cycles, simulations, ("seed", self.seed)])

    def _count_candidates(self) -> int:
        return sum(peak["false_alarm"] < CANDIDATE for peak in self.judged)

    def panels(self) -> dict[str, float]:
        return {"signal": 2.8, "search": 2.5}

    @property
    def _verdict(self) -> dict[str, float]:
        names, best = ("false_alarm", "false_alarm_is_bound", STATISTIC), self.judged[0]
        return {name: best[name] for name in names} | {"simulations": len(self.simulated)}

    def further_contents(self) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        tables = {"scan": dict(zip(_SCAN, self.scan.T, strict=True))}
        return {"peaks": self.peaks}, tables | {"simulated": {STATISTIC: self.simulated}}

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        scan = np.column_stack([saved.groups["scan"][name] for name in _SCAN])
        simulated, peaks = saved.groups["simulated"][STATISTIC], tuple(saved.record["peaks"])
        return cls(**saved.fit_fields(), peaks=peaks, scan=scan, simulated=simulated)

    def findings(self) -> list[str]:
        low, high = self.model.range(self.lightcurve)
        hidden = ("_sd", "_is_bound", f"{AMPLITUDE.name}s")
        names = [name for name in self.judged[0] if not name.endswith(hidden)]
        rows = [[_cell(peak, name) for name in names] for peak in self.judged]
        chance = f"{'at most ' if self.false_alarm_is_bound else ''}{self.false_alarm:.2g}"
        # The task's own grave flags say that a candidate is something else.
        task = TASKS[self.stored_as]
        refuting = [flag.name for flag in task.flags if flag.kind is Kind.GRAVE]
        verdict = (
            "A candidate" if self.may_be_candidate else f"No significant {self.model.signal.name}"
        )
        if doubts := [name for name in self.flags if name in refuting]:
            verdict = f"Probably not what it seems ({doubts[0]})"
        elif self.is_undecided:
            verdict = "Too few simulations to tell"
        elif "untested_gap" in self.flags and not self.may_be_candidate:
            verdict += " where one could be tested"
        count = min(len(self.model.signal.suffixes), self._count_candidates())
        if count > 1 and verdict == "A candidate":
            verdict, chance = f"{count} candidates, fitted together", f"{chance} for the best"
        return [
            f"{verdict}: the false alarm is {chance}, from {len(self.simulated)} simulations.",
            "",
            *([*align(self._estimates()), ""] if self.may_be_candidate else []),
            f"The best peaks, among {self.model.signal.searched} of {low:.4g} to {high:.4g} days:",
            *align([names, *rows]),
        ]

    def _estimates(self) -> Cells:
        """The rows of the summary that are the signal's, with a column for each of several."""
        signal, lc = self.model.signal, self.lightcurve
        found = dict(zip(self.statistics.names, self.statistics.values[:, :2], strict=True))

        def row(name: str, end: str) -> list[str]:
            return [name + end, *(with_error(*found[name + s + end]) for s in signal.suffixes)]

        ends = [(p.name, end) for p in signal.shape_parameters for end in ("", "_rest")]
        rows = [row(name, end) for name, end in ends if name + end in found]
        rows += [row(AMPLITUDE.name, f"[{band}]") for band in lc.bands]
        # A signal multiplies a log-normal flux, so its amplitude alone says little.
        medians = group_medians(lc.value, lc.band_index, len(lc.bands))
        for band, median in zip(lc.bands, medians, strict=True) if self.lognormal else ():
            sizes = (found[f"{AMPLITUDE.name}{s}[{band}]"] / median for s in signal.suffixes)
            factors = (with_error(np.exp(size), np.exp(size) * sd) for size, sd in sizes)
            rows.append([f"flux factor[{band}]", *factors])
        return rows

    def compute_statistics(self) -> Quantities:
        """An amplitude that is nearly as uncertain as its prior is left out, as NaN."""
        names, numbers = super().compute_statistics()
        prior_sds = self.model.signal.prior_sd(self.lightcurve)
        for amplitude in self.model.signal.coefficients:
            for band, prior_sd in zip(self.lightcurve.bands, prior_sds, strict=True):
                row = names.index(f"{amplitude.name}[{band}]")
                mean, sd = numbers[row, :2]
                if sd > max(_UNSEEN * prior_sd, abs(mean)):
                    numbers[row] = np.nan
        return Quantities(names, numbers)

    @cached_property
    def judged(self) -> list[dict[str, Any]]:
        """The peaks, with their false alarms.

        Matches are counted only up to `ENOUGH`, where simulating stops (Besag & Clifford 1991).
        """
        rows = []
        for peak in self.peaks:
            so_far = np.cumsum(matches(self.simulated, peak[STATISTIC]))
            used = min(len(so_far), 1 + int(np.searchsorted(so_far, ENOUGH)))
            count = int(so_far[used - 1])
            row = peak | {
                "false_alarm": (count + 1) / (used + 1),
                "false_alarm_is_bound": not count,
            }
            rows.append(row | self.model.signal.remarks(peak, self.peaks[0], self.lightcurve.time))
        return rows


def matches(simulated: Floats | float, statistic: float) -> NDArray[np.bool_]:
    """Which simulations are as strong as the data. To be safe, one that failed is counted."""
    return ~np.less(simulated, statistic)


def candidates_of(fit: Search, statistics: Sequence[float]) -> tuple[dict[str, Any], ...]:
    """What is kept of each signal in a fit. A band that does not show it has no amplitude."""
    signal, bands = fit.model.signal, fit.lightcurve.bands
    estimates = dict(zip(fit.statistics.names, fit.statistics.values[:, :2].tolist(), strict=True))
    rows = []
    for end, values, statistic in zip(
        signal.suffixes, signal.each(fit.centre), statistics, strict=True
    ):
        row: dict[str, object] = {}
        for parameter in signal.shape_parameters:
            name = "time" if parameter.name.endswith("_time") else parameter.name
            value, sd = estimates[parameter.name + end]
            row |= {name: value, f"{name}_sd": sd if np.isfinite(sd) else None}
        each = np.array([estimates[f"{AMPLITUDE.name}{end}[{band}]"][0] for band in bands])
        seen = each[np.isfinite(each)]
        row[AMPLITUDE.name] = float(np.mean(seen if len(seen) else values[AMPLITUDE.name]))
        row[f"{AMPLITUDE.name}s"] = {
            band: size if np.isfinite(size) else None
            for band, size in zip(bands, each.tolist(), strict=True)
        }
        rows.append(row | {STATISTIC: statistic})
    return tuple(rows)


def _cell(row: dict[str, Any], name: str) -> str:
    if isinstance(value := row[name], bool):
        return "yes" if value else ""
    if name == "false_alarm":
        return f"{'<' if row['false_alarm_is_bound'] else ''}{value:.2g}"
    return f"{value:.1f}" if name in ("time", "cycles", STATISTIC) else f"{value:.4g}"
