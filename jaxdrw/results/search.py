"""The result of a search for a period or for flares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy.special import bdtrc

from jaxdrw.errors import InputError
from jaxdrw.models.parts.means import AMPLITUDE
from jaxdrw.models.signals import DURATION, PEAK_TIME, PERIOD, Floats, Periodic, Signal
from jaxdrw.notices import Notice
from jaxdrw.results.display import align
from jaxdrw.results.fit import Fit
from jaxdrw.results.result import COLUMNS

if TYPE_CHECKING:
    import pandas as pd

ENOUGH = 10  # simulations that match the data: the false alarm is then good to about 30%
CANDIDATE = 0.01  # a false alarm under this is worth a look
_FEWEST_CYCLES = 3
_REFUTING = ("aliased", "incomplete_flare")  # these flags say that a candidate is something else
_RIVAL = np.log(100.0)  # a peak within this of the best
_ALIASED = 0.4  # the spectral window's height at which the cadence links two frequencies
_SCAN = ("template", "extent", "log_bayes")
_STATISTIC = "log_bayes"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Search(Fit):
    """A `Fit` of red noise and the best period or flare, with the chance that it is nothing.

    Attributes:
        simulated: The best `log_bayes` of each curve of red noise alone that was searched.
    """

    of_source: ClassVar[bool] = False

    model: Signal
    peaks: tuple[dict[str, Any], ...] = ()  # what `candidate_of` gives, best first
    scan: Any = None  # (T, 3): each template, and its log Bayes factor at the null's red noise
    simulated: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def false_alarm(self) -> float:
        """The chance that red noise alone gives so strong a result anywhere in the range."""
        return self._judged[0]["false_alarm"]

    @property
    def false_alarm_is_bound(self) -> bool:
        """Whether none of N simulations matched the data. `false_alarm` is then 1/(N + 1)."""
        return self._judged[0]["false_alarm_is_bound"]

    @property
    def is_undecided(self) -> bool:
        """Whether too few curves were simulated to find a candidate, and this could be one."""
        count = len(self.simulated)
        matches = int(np.sum(~(self.simulated < self.peaks[0][_STATISTIC])))
        # A signal just at the threshold would be matched so often with this chance.
        chance = bdtrc(matches - 1, count, CANDIDATE)
        return bool(1 / (count + 1) >= CANDIDATE and chance > CANDIDATE)

    @property
    def may_be_candidate(self) -> bool:
        return self.false_alarm < CANDIDATE or self.is_undecided

    @property
    def period(self) -> float:
        """The best period, in observed days. Its error is in the summary."""
        if not isinstance(self.model, Periodic):
            raise InputError("A search for flares has no period: see `flares`.")
        return self.peaks[0][PERIOD.name]

    @property
    def flares(self) -> list[dict[str, Any]]:
        """The `candidates` of a search for flares that are brightenings, as plain records."""
        if isinstance(self.model, Periodic):
            raise InputError("A search for a period has no flares: see `candidates()`.")
        return [dict(own) for own in self._judged if own[AMPLITUDE.name] > 0]

    def candidates(self) -> pd.DataFrame:
        """The peaks that were refitted, best first.

        Each has its `time` of greatest brightness and its other parameters, with their errors; its
        `amplitude`, the mean over the bands, which is positive for a brightening; its `log_bayes`
        factor against red noise alone; and its `false_alarm`. A period also has the `cycles` in the
        baseline, and whether it is an `alias` of the best one.
        """
        import pandas as pd

        return pd.DataFrame(self._judged).drop(columns=f"{AMPLITUDE.name}s")

    def threshold(self, false_alarm: float) -> float:
        """The `log_bayes` that has this false alarm; NaN if too few curves were simulated.

        Args:
            false_alarm: A probability.
        """
        rank = int(false_alarm * (len(self.simulated) + 1))
        return float(np.sort(self.simulated)[-rank]) if rank else np.nan

    def to_json(self) -> dict[str, Any]:
        best, is_period = self._judged[0], isinstance(self.model, Periodic)
        record = {name: best[name] for name in ("false_alarm", "false_alarm_is_bound", _STATISTIC)}
        record["simulations"] = len(self.simulated)
        record[self.model.searched] = list(self.model.range(self.lightcurve))
        if is_period:
            return super().to_json() | record | {"cycles": best["cycles"], "peaks": self._judged}
        return super().to_json() | record | {"flares": self.flares}

    def further_contents(self) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        tables = {"scan": dict(zip(_SCAN, self.scan.T, strict=True))}
        return {"peaks": self.peaks}, tables | {"simulated": {_STATISTIC: self.simulated}}

    @classmethod
    def restored(cls, fields: dict[str, Any], record: dict[str, Any], groups: Any) -> Search:
        """The inverse of `further_contents`."""
        scan = np.column_stack([groups["scan"][name] for name in _SCAN])
        simulated = groups["simulated"][_STATISTIC]
        return cls(**fields, peaks=tuple(record["peaks"]), scan=scan, simulated=simulated)

    def findings(self) -> list[str]:
        low, high = self.model.range(self.lightcurve)
        hidden = ("_sd", "_is_bound", f"{AMPLITUDE.name}s")
        names = [name for name in self._judged[0] if not name.endswith(hidden)]
        rows = [[_cell(own, name) for name in names] for own in self._judged]
        chance = f"{'at most ' * self.false_alarm_is_bound}{self.false_alarm:.2g}"
        verdict = "A candidate" if self.may_be_candidate else f"No significant {self.model.name}"
        if doubts := [flag for flag in self.flags if flag in _REFUTING]:
            verdict = f"Probably not what it seems ({doubts[0]})"
        elif self.is_undecided:
            verdict = "Too few simulations to tell"
        return [
            f"The best peaks, among {self.model.searched} of {low:.4g} to {high:.4g} days:",
            *align([names, *rows]),
            "",
            f"{verdict}: the false alarm is {chance}, from {len(self.simulated)} simulations.",
        ]

    @cached_property
    def _judged(self) -> list[dict[str, Any]]:
        """Counting stops at `ENOUGH`, as simulating does (Besag & Clifford 1991)."""
        rows: list[dict[str, Any]] = []
        for peak in self.peaks:
            matches = np.cumsum(~(self.simulated < peak[_STATISTIC]))
            used = min(len(matches), 1 + int(np.searchsorted(matches, ENOUGH)))
            count = int(matches[used - 1])
            row = peak | {
                "false_alarm": (count + 1) / (used + 1),
                "false_alarm_is_bound": not count,
            }
            if isinstance(self.model, Periodic):
                time, period = self.lightcurve.time, peak[PERIOD.name]
                row["cycles"] = float(np.ptp(time) / period)
                row["alias"] = bool(rows) and _is_alias(time, period, self.period)
            rows.append(row)
        return rows


def candidate_of(fit: Search, statistic: float) -> dict[str, Any]:
    """What is kept of the fit at one peak."""
    names, numbers = fit.statistics
    row: dict[str, Any] = {}
    for parameter in fit.model.observing:
        name = "time" if parameter is PEAK_TIME else parameter.name
        value, sd = numbers[names.index(parameter.name), [0, COLUMNS.index("sd")]].tolist()
        row |= {name: value, f"{name}_sd": sd if np.isfinite(sd) else None}
    each = fit.centre[AMPLITUDE.name]
    row[AMPLITUDE.name] = float(each.mean())
    row[f"{AMPLITUDE.name}s"] = dict(zip(fit.lightcurve.bands, each.tolist(), strict=True))
    return row | {_STATISTIC: statistic}


def search_notices(result: Search, template: int) -> Iterator[Notice]:
    """The doubts about a search whose scan peaks at this template."""
    if result.is_undecided:
        yield Notice(
            "few_simulations",
            f"Too few simulations were run to tell whether this {result.model.name} is "
            f"significant: {len(result.simulated)} cannot give a false alarm under {CANDIDATE:g}. "
            f"Raise --simulations to at least {1 / CANDIDATE:.0f}.",
        )
    if isinstance(result.model, Periodic):
        yield from _period_notices(result, template)
    elif result.may_be_candidate:
        yield from _flare_notices(result)


def _flare_notices(result: Search) -> Iterator[Notice]:
    """A trend or a lasting change can pass for one side of a flare, so both must be seen."""
    best, time = result.peaks[0], result.lightcurve.time
    shape = np.asarray(result.model.brightening(result.centre, time))
    if max(shape[0], shape[-1]) > shape.max() / 2:
        edge, missing = ("begin", "earlier") if shape[0] > shape[-1] else ("end", "later")
        yield Notice(
            "incomplete_flare",
            f"The data show only one side of this flare: they {edge} while it is above half of its "
            "observed height. A trend or a lasting change looks the same, so look at the curve, "
            f"and add {missing} data if there are any.",
        )
    if best[DURATION.name] > (longest := result.model.range(result.lightcurve)[1]):
        yield Notice(
            "range_edge",
            f"The flare lasts {best[DURATION.name]:.4g} days, and the longest that was searched "
            f"for is {longest:.4g}. It may be a slow change of another kind: widen --durations.",
        )


def _period_notices(result: Search, template: int) -> Iterator[Notice]:
    best, *others = result._judged
    if best["cycles"] < _FEWEST_CYCLES:
        yield Notice(
            "few_cycles",
            f"The data span only {best['cycles']:.1f} cycles. Under {_FEWEST_CYCLES}, red noise of "
            "a kind that the model lacks looks the same: compare --kernel dho, and keep observing.",
        )
    if not result.may_be_candidate:
        return
    if template in (0, len(result.scan) - 1):
        yield Notice("range_edge", "The period is at an end of the range. Widen --periods.")
    if rivals := [own for own in others if own[_STATISTIC] > best[_STATISTIC] - _RIVAL]:
        named = (f"{own[PERIOD.name]:.5g}{' (an alias)' * own['alias']}" for own in rivals)
        yield Notice(
            "rival_periods", f"Other periods fit nearly as well, in days: {', '.join(named)}."
        )
    if abs(np.mean(np.exp(2j * np.pi * result.lightcurve.time / result.period))) > _ALIASED:
        yield Notice(
            "cadence_period",
            "The times of observation have this period too, as of the year or the Moon, so an "
            "error of calibration could make it.",
        )


def _is_alias(time: Floats, period: float, best: float) -> bool:
    """Whether the sampling has power at the sum or the difference of the two frequencies."""
    links = 1 / period + np.array([-1, 1]) / best
    return bool(abs(np.exp(2j * np.pi * links[:, None] * time).mean(axis=1)).max() > _ALIASED)


def _cell(row: dict[str, Any], name: str) -> str:
    if isinstance(value := row[name], bool):
        return "yes" * value
    if name == "false_alarm":
        return f"{'<' * row['false_alarm_is_bound']}{value:.2g}"
    return f"{value:.1f}" if name in ("time", "cycles", _STATISTIC) else f"{value:.4g}"
