"""One choice of columns for several files, so that they are read as one table."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from jaxdrw.errors import InputError
from jaxdrw.io.columns.contents import filled_share
from jaxdrw.io.columns.decide import find_layout, own_options
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.columns.limits import TWO_SIDED, as_differences, lists_non_detections
from jaxdrw.io.formats.table import Table
from jaxdrw.io.names import key
from jaxdrw.io.options import Options


def shared_options(
    heads: Callable[[], Iterable[Table]], options: Options
) -> tuple[Options, tuple[str, ...]]:
    """If files would give different columns of values, choose one that all have, with a note.

    Args:
        heads: Gives the first piece of each file, anew at each call.
    """
    if options.names or {"value", "error"} & dict(options.roles).keys():
        return options, ()
    choices: dict[str, tuple[str | None, str, str]] = {}
    differences, has_limits = None, False
    for head in heads():
        layout = find_layout(head, own_options(head, options))
        choices.update(filter(None, [_choice(head, layout)]))
        differences = differences or as_differences(layout, options)
        has_limits |= lists_non_detections(head, layout)
    if has_limits and differences and not options.unit:
        return differences, (TWO_SIDED,)
    for found, (unit, value, error) in choices.items() if len(choices) > 1 else ():
        roles = (*options.roles, ("value", value), ("error", error))
        shared = replace(options, unit=unit, roles=roles)
        with suppress(InputError):
            each = (_choice(h, find_layout(h, own_options(h, shared))) for h in heads())
            if all((choice or [None])[0] == found for choice in each):
                return shared, (f"Read {value} from every file, since only that is in all.",)
    return options, ()


def _choice(table: Table, layout: Layout) -> tuple[str, tuple[str | None, str, str]] | None:
    """A key for the one column of values that a table gives, with its unit, name and errors."""
    first, *others = layout.series
    value, error = table.names[first.value], table.names[first.error]
    if (
        first.value == first.error
        or others
        or first.band
        or first.lower_error
        or not (value and filled_share(table, first))
    ):
        return None
    return f"{first.unit} {key(value)}", (first.unit, value, error)
