"""A catalogue's columns, and the rest-frame values, as a survey's table is written.

No row's fit depends on them, so they can be added to a finished table with no refitting.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from jaxdrw.errors import InputError, is_redshift
from jaxdrw.io.catalogue import Entry
from jaxdrw.io.labels import listing
from jaxdrw.io.properties import Properties, no_join, read_properties
from jaxdrw.models.model import Model
from jaxdrw.notices import tell
from jaxdrw.results.quantities import of_kernels

_MOST_HELD = 10_000  # objects that wait in memory, unfitted, until one is found in the catalogue
_MOST_NAMED = 4  # the ids that a message lists
_STATISTIC = re.compile(r"_(sd|lower|upper)$")


class Join:
    """Adds columns to each piece of a table, and counts the objects that it could not serve."""

    def __init__(self, catalogue: Properties, redshift: str | None, model: Model) -> None:
        self.catalogue, self.redshift = catalogue, redshift
        self.columns = pa.table(catalogue.columns())
        self.stretch = np.full(len(catalogue.rows) + 1, np.nan)  # 1 + z; the last is for no row
        if redshift is not None:
            z = catalogue.numbers(redshift)
            self.stretch[:-1] = np.where(is_redshift(z), 1 + z, np.nan)
            if np.isnan(self.stretch).all():
                raise InputError(f"The column {redshift} of {catalogue.source} has no redshift.")
        self.use(model)
        self.absent: list[str] = []
        self.without_redshift = 0

    def use(self, model: Model) -> None:
        """Take the table's columns for this model's."""
        # The longest name comes first, so that `log10_tau_centre` is not taken for a band's τ.
        reported = (*model.reported.values(), *of_kernels(model))
        self.parameters = sorted(reported, key=lambda parameter: -len(parameter.shown))

    def checked(self, entries: Iterator[Entry]) -> Iterator[Entry]:
        """The same objects, unless none of them is in the catalogue."""
        held: list[Entry] = []
        joined, first = False, []
        for count, entry in enumerate(entries, start=1):
            joined |= str(entry.id) in self.catalogue.rows
            held.append(entry)
            if count <= _MOST_NAMED + 1:
                first.append(entry.id)
            if joined or count > _MOST_HELD:
                yield from held
                held = []
        if first and not joined:
            raise no_join(self.catalogue.source, self.catalogue.rows, first)

    def added_to(self, table: pa.Table) -> pa.Table:
        ids = list(map(str, table["id"].to_pylist()))
        rows = np.array([self.catalogue.rows.get(id, -1) for id in ids], int)
        self.absent += [id for id, row in zip(ids, rows, strict=True) if row < 0]
        added = {}
        if self.redshift is not None:
            self.without_redshift += int(np.isnan(self.stretch[rows[rows >= 0]]).sum())
            added = dict(self._at_rest(table, self.stretch[rows]))
        for name in self.columns.column_names:
            is_taken = name in table.column_names or name in added
            column = self.columns[name].take(pa.array(rows, mask=rows < 0))
            if column.type == pa.string():  # CSV cannot tell a null text from an empty one
                column = column.fill_null("")
            added[f"{name}_catalogue" if is_taken else name] = column
        for name, column in added.items():
            table = table.append_column(name, column)
        return table

    def report(self) -> None:
        source = self.catalogue.source
        if self.absent:
            tell(
                f"warning: {len(self.absent):,} objects are not in {source}, so their rows have "
                f"none of its columns: {listing(self.absent, _MOST_NAMED)}."
            )
        if self.without_redshift:
            tell(
                f"warning: {self.without_redshift:,} objects have no usable {self.redshift} in "
                f"{source}, so their rest-frame values are null."
            )

    def _at_rest(self, table: pa.Table, stretch: np.ndarray) -> Iterator[tuple[str, pa.Array]]:
        """`log10_tau_g_lower` gives `log10_tau_rest_g_lower`, as in a single fit's summary."""
        names = set(table.column_names)
        for name in table.column_names:
            if f"{_STATISTIC.sub('', name)}_sd" not in names:  # it is no estimate
                continue
            found = (p for p in self.parameters if f"{name}_".startswith(f"{p.shown}_"))
            if (parameter := next(found, None)) is None or not parameter.days:
                continue
            values = table[name].to_numpy()
            if parameter.scale != "log":
                values = values / stretch**parameter.days
            else:  # an error in dex stays as it is
                values = values - (not name.endswith("_sd")) * parameter.days * np.log10(stretch)
            at_rest = f"{parameter.shown}_rest{name.removeprefix(parameter.shown)}"
            yield at_rest, pa.array(values, from_pandas=True)


def of(catalogue: object, redshift: str | None, model: Model) -> Join | None:
    """The join that a survey's arguments ask for, if any."""
    if redshift is not None and (catalogue is None or not isinstance(redshift, str)):
        raise InputError(
            "In a survey, --redshift (redshift=) names a column of the --catalogue, so give a "
            "catalogue and that column's name."
        )
    return None if catalogue is None else Join(read_properties(catalogue), redshift, model)
