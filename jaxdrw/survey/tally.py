"""What a finished survey reports: how many objects had each status, verdict and flag."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import pyarrow as pa

from jaxdrw.io.objects import Id
from jaxdrw.survey.rows import Row

_MOST_NOTES = 100  # distinct notes: a note may name its file, so they could grow without limit
_VERDICT = re.compile("variable|reliable|measured_.*")
_LEVELS = (0.05, 0.01, 0.001)  # the false-alarm probabilities at which candidates are counted


@dataclass
class Tally:
    """Counts of objects, except that `dropped` counts points."""

    status: Counter[str] = field(default_factory=Counter)
    flags: Counter[str] = field(default_factory=Counter)
    concerns: Counter[str] = field(default_factory=Counter)  # the flags that cast doubt
    verdicts: Counter[str] = field(default_factory=Counter)  # those that are true
    dropped: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)
    searches: Counter[float] = field(default_factory=Counter)  # false alarms up to each level
    examples: dict[str, str] = field(default_factory=dict)  # a message for each failing status
    reused: int = 0  # rows that an earlier run had finished
    absent: int = 0  # rows at the table's end, of objects that the input lacks
    kept: list[Id] = field(default_factory=list)  # reused rows whose data could not be checked

    def count(self, rows: Iterable[Row], table: pa.Table, p_value: str | None) -> None:
        """Count rows, given also as a `table`. `p_value` names the false alarms' column, if any."""
        self.concerns.update(" ".join(table["concerns"].to_pylist()).split())
        for name in filter(_VERDICT.fullmatch, table.column_names):
            if pa.types.is_boolean(table[name].type):
                self.verdicts[name] += table[name].to_pylist().count(True)
        for row in rows:
            self.status[row.status] += 1
            self.flags.update(row.flags.split())
            if row.dropped:
                self.dropped.update(json.loads(row.dropped))
            if row.notes and (row.notes in self.notes or len(self.notes) < _MOST_NOTES):
                self.notes[row.notes] += 1
            if row.status != "ok":
                self.examples.setdefault(row.status, f"{row.id}: {row.message}")
            elif p_value is not None:
                chance = row.numbers[row.names.index(p_value)]
                self.searches.update(level for level in (1.0, *_LEVELS) if chance <= level)

    def candidates(self) -> list[dict[str, float]]:
        """For a search: how many objects reach each false alarm, and how many chance would give."""
        return [
            {"false_alarm": level, "found": self.searches[level], "by_chance": level * searched}
            for level in _LEVELS
            if (searched := self.searches[1.0])
        ]

    def to_json(self) -> dict[str, object]:
        names = ("status", "verdicts", "flags", "concerns", "dropped")
        counts: dict[str, object] = {key: dict(getattr(self, key).most_common()) for key in names}
        if self.searches:
            counts["candidates"] = self.candidates()
        totals = {"objects": self.status.total(), "reused": self.reused, "absent": self.absent}
        return {**totals, "kept": self.kept, **counts}

    def __str__(self) -> str:
        lines = []
        titles = {
            "Status": self.status,
            "Verdicts that are true": self.verdicts,
            "Concerns": self.concerns,
            "Other flags, for information": self.flags - self.concerns,
            "Points dropped": self.dropped,
        }
        for title, counts in titles.items():
            if counts:
                lines.append(title)
            for name, count in counts.most_common():
                example = self.examples.get(name) if counts is self.status else None
                lines.append(f"{count:>10,}  {name}" + (f" (as {example})" if example else ""))
        if self.searches:
            lines.append("Candidates")
        for level in self.candidates():
            lines.append(
                f"{level['found']:>10,}  with a false alarm of at most {level['false_alarm']:g}; "
                f"chance alone would give {level['by_chance']:,.1f}"
            )
        return "\n".join(lines)
