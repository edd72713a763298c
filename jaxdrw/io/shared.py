"""One choice of columns for several files, so that they are read as one table."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from jaxdrw.errors import InputError
from jaxdrw.io.columns.contents import filled_share
from jaxdrw.io.columns.decide import find_layout, own_options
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
    choices = dict(filter(None, (_choice(head, options) for head in heads())))
    for found, (unit, value, error) in choices.items() if len(choices) > 1 else ():
        roles = (*options.roles, ("value", value), ("error", error))
        shared = replace(options, unit=unit, roles=roles)
        with suppress(InputError):
            if all((_choice(head, shared) or [None])[0] == found for head in heads()):
                return shared, (f"Read {value} from every file, since only that is in all.",)
    return options, ()


def _choice(table: Table, options: Options) -> tuple[str, tuple[str | None, str, str]] | None:
    """A key for the one column of values that a table gives, with its unit, name and errors."""
    first, *others = find_layout(table, own_options(table, options)).series
    value, error = table.names[first.value], table.names[first.error]
    if others or first.band or first.lower_error or not (value and filled_share(table, first)):
        return None
    return f"{first.unit} {key(value)}", (first.unit, value, error)
