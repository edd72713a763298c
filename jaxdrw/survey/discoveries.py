"""The false discovery rate of each row of a survey of searches (Benjamini & Hochberg 1995)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from jaxdrw.survey.rows import Row

COLUMN = "false_discovery_rate"


class Discoveries:
    """Among the objects whose false alarm is as small as a row's, the share that chance explains.

    It depends on every row, so it is worked out anew whenever the table is written. Simulated false
    alarms take few distinct values, so counting them needs little memory.
    """

    def __init__(self, rows: Iterable[Row], p_value: str) -> None:
        counts = Counter(r.numbers[r.names.index(p_value)] for r in rows if r.status == "ok")
        self.p_value, self.levels = p_value, np.array(sorted(counts))
        found = np.cumsum([counts[level] for level in self.levels])
        self.rates = np.minimum.accumulate((self.levels * counts.total() / found)[::-1])[::-1]

    def added_to(self, table: pa.Table) -> pa.Table:
        """The table with the column, which is null where a search failed."""
        rate, is_ok = np.full(len(table), np.nan), np.array(table["converged"], bool)
        if is_ok.any():
            chance = table[self.p_value].to_numpy()[is_ok]
            rate[is_ok] = self.rates[np.searchsorted(self.levels, chance)]
        return table.append_column(COLUMN, pa.array(rate, pa.float64(), mask=~is_ok))
