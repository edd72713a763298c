"""The result of a fit of time delays or reverberation lags."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.files import replacing
from jaxdrw.models.data import Floats
from jaxdrw.models.parameter import Values
from jaxdrw.results import quantities
from jaxdrw.results.display import align, number, rounded, with_error
from jaxdrw.results.fit import Fit
from jaxdrw.results.result import COLUMNS
from jaxdrw.tasks.shifts.model import ShiftedModel
from jaxdrw.tasks.shifts.observation import Shifted

if TYPE_CHECKING:
    import pandas as pd

    from jaxdrw.results.storage.saved import Saved

EXPORT_VERSION = 1
_MODES_SHOWN = 5  # keeps the printed table short; `modes` has them all
RELIABLE_MASS = 0.99  # in the heaviest mode: the summary ignores the others, so they must be slight
_MOST_PAIRS = 5  # followers: more have too many pairs to print


class Mode(NamedTuple):
    """One peak of the posterior of the delays or lags."""

    location: dict[str, float]  # its medians, such as {"delay[B]": 8.5}
    mass: float


class Scan(NamedTuple):
    """The log posterior along one delay or lag, with the others held at the heaviest mode."""

    shift: Floats  # days, increasing and unevenly spaced
    log_posterior: Floats  # less its maximum; where it is under -20, it may be interpolated


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ShiftFit(Fit):
    """A `Fit` with delays or lags. Its summary and its `params` describe the heaviest mode.

    Attributes:
        modes: The posterior's modes, heaviest first.
        doubts: For each image or band but the reference, why its own shift is not reliable.
        scans: A `Scan` for each image or band whose shift was fitted.
    """

    of_source: ClassVar[bool] = False

    model: ShiftedModel
    modes: tuple[Mode, ...] = ()
    doubts: dict[str, list[str]] = field(default_factory=dict)
    scans: dict[str, Scan] = field(default_factory=dict)
    intervals: Floats | None = None  # (2, followers): the scan's central 68.3%, for method "map"

    @property
    def observation(self) -> Shifted:
        return self.model.observation

    @property
    def stored_as(self) -> str:
        return self.observation.stored_as

    @property
    def reliable(self) -> bool:
        """Whether the data single out one answer for every shift, well inside the window."""
        return not self.reasons

    @property
    def reasons(self) -> list[str]:
        """Why the result is not `reliable`; empty if it is."""
        return list(dict.fromkeys(doubt for doubts in self.doubts.values() for doubt in doubts))

    @property
    def reliable_each(self) -> dict[str, bool]:
        """`reliable` for each shift alone: one poor image need not spoil the others' delays."""
        name = self.observation.shift_name
        return {f"{name}[{follower}]": not doubts for follower, doubts in self.doubts.items()}

    @property
    def reference(self) -> str:
        """The image or band that the others follow."""
        return self.observation.reference_name(self.lightcurve)

    @property
    def followers(self) -> tuple[str, ...]:
        """The images or bands that have a delay or lag."""
        return self.axes[self.observation.shift_name][1]

    def shift_statistics(self, follower: str) -> dict[str, float]:
        """One follower's `mean`, `sd` and `median`, and its central 68.3%, `lower` to `upper`."""
        names, numbers = self.statistics
        row = numbers[names.index(f"{self.observation.shift_name}[{follower}]")].tolist()
        return dict(zip(COLUMNS[: COLUMNS.index("ess")], row, strict=False))

    def centroids(self) -> pd.DataFrame:
        """For lags, each band's interpolated cross-correlation, which uses nothing of the model.

        The columns are the `median` and `sd` of its centroid, in days; its `peak`; and the order
        of any `trend` that was taken off first. They are NaN where it has no peak in the window.
        """
        import pandas as pd

        if "centroids" not in self.diagnostics:
            raise InputError("This fit has no centroids: fit_lags measures them.")
        rows = [row or {} for row in self.diagnostics["centroids"].values()]
        return pd.DataFrame(
            rows, pd.Index(self.followers, name="band"), ["median", "sd", "peak", "trend"], float
        )

    def export(self, path: str | PathLike[str]) -> None:
        """Write the shifts behind the reference as plain JSON, for a lens model to read.

        It has their `names`, `mean`, `covariance` and `reliable`, and the fit's `concerns` and
        `warnings`. A posterior adds its `draws` from every mode, with the `mode` of each. The mean
        and the covariance are those of mode 0.

        Args:
            path: The file to write.
        """
        m, (_, mean, covariance) = len(self.followers), self._pairs
        record = {
            "format_version": EXPORT_VERSION,
            "unit": "days, observed frame",
            "reference": self.reference,
            "names": list(self.reliable_each),
            "mean": mean[:m].tolist(),
            "covariance": covariance[:m, :m].tolist(),
            "reliable": list(self.reliable_each.values()),
            "reasons": self.reasons,
            "concerns": self.concerns,
            "warnings": self.warnings,
            "method": self.method,
        }
        if self.method == "nuts":
            draws = self.draws[self.observation.shift_name].reshape(-1, m)
            mode = self.sample_stats.get("mode", np.zeros(len(draws), int))
            record |= {"draws": draws.tolist(), "mode": mode.ravel().tolist()}
        with replacing(path) as temporary:
            temporary.write_text(json.dumps(record, allow_nan=False) + "\n", encoding="utf-8")

    def pairs(self) -> pd.DataFrame:
        """Every pair's `mean` and `sd`: `delay[B,C]` is the days by which C follows B."""
        import pandas as pd

        names, mean, covariance = self._pairs
        return pd.DataFrame({"mean": mean, "sd": np.sqrt(np.diag(covariance))}, names)

    def covariance(self) -> pd.DataFrame:
        """The covariance of `pairs`, in days². It is singular, as n shifts fix all the pairs."""
        import pandas as pd

        names, _, covariance = self._pairs
        return pd.DataFrame(covariance, names, names, copy=True)

    def to_json(self) -> dict[str, Any]:
        names, mean, covariance = self._pairs
        record = super().to_json()
        for name, sound in self.reliable_each.items():
            record["parameters"][name]["reliable"] = sound
        return record | {
            "reference": self.reference,
            "window": list(self.observation.shift_window(self.lightcurve)),
            "modes": [mode._asdict() for mode in self.modes],
            "reliable": self.reliable,
            "reasons": self.reasons,
            "reliable_each": self.reliable_each,
            "pairs": {"names": names, "mean": mean.tolist(), "covariance": covariance.tolist()},
        }

    def further_contents(self) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        intervals = None if self.intervals is None else self.intervals.tolist()
        index = self.followers.index
        scans = {f"scan_{index(name)}": scan._asdict() for name, scan in self.scans.items()}
        return {"modes": self.modes, "doubts": self.doubts, "intervals": intervals}, scans

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        fields, record = saved.fit_fields(), saved.record
        model, lc = fields["model"], fields["lightcurve"]
        if record["uniform_shifts"]:
            fields["model"] = model.replace(window=model.observation.shift_window(lc), uniform=True)
        followers = enumerate(model.observation.followers(lc))
        scans = {name: saved.groups.get(f"scan_{index}") for index, name in followers}
        return cls(
            **fields,
            modes=tuple(Mode(*mode) for mode in record["modes"]),
            doubts=record["doubts"],
            intervals=None if record["intervals"] is None else np.array(record["intervals"]),
            scans={name: Scan(**scan) for name, scan in scans.items() if scan is not None},
        )

    def further_columns(self) -> dict[str, float]:
        facts = self.diagnostics
        columns: dict[str, float] = {"reliable": self.reliable}
        for name in self.followers:
            columns[f"reliable_{name}"] = not self.doubts[name]
            if name in (facts.get("log_odds") or {}):
                columns[f"log_odds_{name}"] = facts["log_odds"][name]
            if centroid := facts.get("centroids", {}).get(name):
                columns[f"centroid_{name}"] = centroid["median"]
                columns[f"centroid_{name}_sd"] = centroid["sd"]
        return columns | {name: facts[name] for name in facts.keys() & {"log_odds_of_line"}}

    def table_notes(self) -> tuple[str, ...]:
        return (f"The reference is {self.reference}.", *super().table_notes())

    def panels(self) -> dict[str, float]:
        scan = {"scan": 0.6 + 1.7 * (1 + len(self.scans) // 3)} if self.scans else {}
        return {"aligned": 4.4, **scan}

    def remarks(self) -> dict[str, str]:
        doubted = [follower for follower, doubts in self.doubts.items() if doubts]
        names = [f"{site}{end}" for site in self.observation.shift_sites for end in ("", "_rest")]
        rows = [f"{name}[{follower}]" for name in names for follower in doubted]
        rows += [row for follower in doubted for row in self.observation.rows_resting_on(follower)]
        return dict.fromkeys(rows, "NOT RELIABLE")

    def findings(self) -> list[str]:
        """The verdict, then the shifts to quote, and then any rival modes."""
        if not (self.scans or self.observation.has_structure):
            return [f"Every {self.observation.shift_name} was fixed."]
        verdict = "Reliable." if self.reliable else "NOT RELIABLE:"
        if not self.reliable and (sound := [n for n, ok in self.reliable_each.items() if ok]):
            verdict = f"Reliable for {', '.join(sound)} only. The rest is {verdict}"
        reasons = [f"- {reason}" for reason in self.reasons]
        modes = ["", *self._modes()] if self.modes[0].mass < RELIABLE_MASS else []
        return [verdict, *reasons, "", *self.answer(), *modes]

    def answer(self) -> list[str]:
        """The numbers to quote."""
        name = self.observation.shift_name
        rows = [[self.observation.group_name, name, "68.3% interval", ""]]
        for follower in self.followers:
            row = self.shift_statistics(follower)
            ends = " to ".join(rounded(row[end], row["sd"]) for end in ("lower", "upper"))
            cells = with_error(row["median"], row["sd"]), ends
            rows.append([follower, *cells, self.remark(follower)])
        return [f"Days behind {self.reference}:", *align(rows)]

    def remark(self, follower: str) -> str:
        return "NOT RELIABLE" if self.doubts[follower] else ""

    def details(self) -> list[str]:
        """The modes, if the findings lack them, and the shifts between every pair."""
        lines = self._modes() if self.scans and self.modes[0].mass >= RELIABLE_MASS else []
        if 1 < len(self.followers) <= _MOST_PAIRS:
            names, mean, covariance = self._pairs
            pairs = zip(names, mean, np.sqrt(np.diag(covariance)), strict=True)
            rows = [[name, number(value, sd), number(sd, sd)] for name, value, sd in pairs]
            lines += [*[""] * bool(lines), *align([["pair", "mean", "sd"], *rows])]
        return lines

    def _modes(self) -> list[str]:
        low, high = self.observation.shift_window(self.lightcurve)
        rows = [["mass", *self.modes[0].location]]
        for mode in self.modes[:_MODES_SHOWN]:
            rows.append([f"{mode.mass:.3f}", *(f"{at:.2f}" for at in mode.location.values())])
        heading = f"Modes behind {self.reference}, in the window {low:.6g} to {high:.6g} days:"
        return [heading, *align(rows)]

    @cached_property
    def described(self) -> Values:
        draws = {name: part.reshape(-1, *part.shape[2:]) for name, part in self.draws.items()}
        if "mode" not in self.sample_stats:
            return draws
        heaviest = self.sample_stats["mode"].ravel() == 0
        return {name: part[heaviest] for name, part in draws.items()}

    def compute_statistics(self) -> quantities.Quantities:
        names, numbers = super().compute_statistics()
        if self.intervals is not None:
            lower, sd, median = map(COLUMNS.index, ("lower", "sd", "median"))
            for suffix, stretch in (("", 1.0), ("_rest", 1 + (self.redshift or 0.0))):
                for follower, interval in zip(self.followers, self.intervals.T, strict=True):
                    sites = (f"{site}{suffix}[{follower}]" for site in self.observation.shift_sites)
                    rows = [names.index(name) for name in sites if name in names]
                    for row in rows:  # whatever moves with the shift has its skew, and more
                        reach = interval / stretch - numbers[rows[0], median]
                        more = max(numbers[row, sd] ** 2 - numbers[rows[0], sd] ** 2, 0.0)
                        reach = np.copysign(np.sqrt(reach**2 + more), reach)
                        numbers[row, lower : lower + 2] = numbers[row, median] + reach
        return quantities.Quantities(names, numbers)

    @cached_property
    def _pairs(self) -> tuple[list[str], Floats, Floats]:
        name = self.observation.shift_name
        if self.method == "nuts":
            draws = self.described[name]
            mean, covariance = draws.mean(axis=0), np.atleast_2d(np.cov(draws.T))
        else:
            mean, covariance = self.centre[name], self.spread[name].T @ self.spread[name]
        members = (self.reference, *self.followers)
        basis = np.eye(len(members))[:, 1:]
        pairs = list(combinations(range(len(members)), 2))
        difference = np.array([basis[second] - basis[first] for first, second in pairs])
        names = [f"{name}[{members[first]},{members[second]}]" for first, second in pairs]
        return names, difference @ mean, difference @ covariance @ difference.T


ResultT = TypeVar("ResultT", bound=ShiftFit)
