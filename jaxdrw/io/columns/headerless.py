"""Infer the layout of a table that has no header from the shape of its contents."""

from __future__ import annotations

from dataclasses import replace
from string import ascii_uppercase

import numpy as np

from jaxdrw.errors import InputError
from jaxdrw.filters import are_filters
from jaxdrw.io.columns.advice import UnclearError
from jaxdrw.io.columns.header import header_layout
from jaxdrw.io.columns.layout import Layout
from jaxdrw.io.columns.surveys import STRIPE_82
from jaxdrw.io.formats.table import Table
from jaxdrw.io.options import Options
from jaxdrw.times import is_calendar

_MEASUREMENT = ("time", "value", "error")
_TRUTHS = {"true", "false", "t", "f", "yes", "no"}
_PLUS_MINUS = ("±", "+-", "+/-")


def headerless_layout(table: Table, roles: dict[str, int | None], options: Options) -> Layout:
    """Infer a layout from a table's shape. `roles` has the columns that are already assigned."""
    no_names = ("",) * len(table.names)
    free = [i for i in range(len(no_names)) if i not in roles.values()]
    numbers = [i for i in free if table.holds_numbers(i)]
    words = [i for i in free if i not in numbers and table.sample(i)]
    masks = [i for i in words if {word.lower() for word in table.sample(i)} <= _TRUTHS]
    words = [i for i in words if i not in masks and {*table.sample(i)}.isdisjoint(_PLUS_MINUS)]
    lacking = [role for role in _MEASUREMENT if role not in roles]
    if len(numbers) == len(no_names) == len(STRIPE_82) and _in_triplets(table, numbers[:15]):
        return header_layout(STRIPE_82, no_names, (*roles.items(),), options)
    blocks = []
    if len(lacking) == 3:
        blocks = _blocks(table, numbers, options)
        roles = roles | dict(zip(_MEASUREMENT, blocks[0], strict=True))
    elif len(lacking) == len(numbers):
        roles = roles | dict(zip(lacking, numbers, strict=True))
    elif lacking:
        raise UnclearError(f"it has no header, so name the {lacking[0]} column too")
    is_lens = len(blocks) > 1 and options.images is not None
    last = max([*numbers, *(roles[role] or 0 for role in _MEASUREMENT)])
    guessed = _word_roles(table, words, last, roles, options, is_lens, bool(lacking))
    layout = header_layout(no_names, table.units, (*(guessed | roles).items(),), options)
    if (
        "band" not in roles
        and layout.band is not None
        and not are_filters(table.sample(layout.band))
    ):
        number = layout.band + 1
        note = f"If column {number} is not the band, say so, as in --columns instrument={number}."
        layout = replace(layout, notes=(note,), doubtful_bands=True)
    for i in masks:
        note = (
            f"Did not apply column {i + 1}, which may be a mask; --columns flag={i + 1} drops the "
            f"rows where it is true, and good={i + 1} keeps only those."
        )
        layout = replace(layout, notes=(*layout.notes, note))
    if len(blocks) < 2:
        return layout
    series, names = [], options.images or options.bands or ()
    for (time, value, error), name in zip(blocks, names, strict=True):
        block = replace(layout.series[0], time=time, value=value, error=error)
        series.append(replace(block, image=name) if is_lens else replace(block, band=name))
    return replace(layout, series=tuple(series))


def _blocks(table: Table, columns: list[int], options: Options) -> list[tuple[int, ...]]:
    """The time, value and error columns of each image or band in a side-by-side table."""
    n, count = len(columns), len(options.images or options.bands or ())
    if n in (3, 1 + 2 * count) and n > 1:
        _check_time_is_first(table, columns)
        return [(columns[0], *columns[i : i + 2]) for i in range(1, n, 2)]
    if n == 3 * count > 0 and _in_triplets(table, columns):
        return [tuple(columns[i : i + 3]) for i in range(0, n, 3)]
    if n < 3:
        raise InputError(
            f"it has no header and {n} column{'' if n == 1 else 's'} of numbers, but a fit needs "
            "a time, a value and an error."
        )
    cause = f"it has no header and {n} columns of numbers, which can be read in several ways"
    if n % 2 == 1 and n // 2 <= len(ascii_uppercase):
        letters = ",".join(ascii_uppercase[: n // 2])
        cause += (
            f". If they are lensed images, give --images {letters} (or name bands with --bands)"
        )
    raise UnclearError(cause)


def _in_triplets(table: Table, columns: list[int]) -> bool:
    """Whether every third column holds times. One MJD or JD will do, as others may be junk."""
    times = np.array([table.times(i).values for i in columns[::3]])
    return bool(is_calendar(times).any(axis=1).all())


def _check_time_is_first(table: Table, columns: list[int]) -> None:
    first, *others = (table.times(i).values for i in columns)
    if is_calendar(first).any() or (first[1:] >= first[:-1]).all():
        return
    for column, values in zip(columns[1:], others, strict=True):
        rising = (values[1:] >= values[:-1]).all() and len(np.unique(values)) > 7
        if rising or (column == columns[-1] and is_calendar(values).all()):
            than = f"looks more like the time than column {columns[0] + 1}"
            raise UnclearError(
                f"it has no header, and column {column + 1} {than}", {"time": column}
            )


def _word_roles(
    table: Table,
    columns: list[int],
    last_number: int,
    roles: dict[str, int | None],
    options: Options,
    is_lens: bool,
    guessing: bool,
) -> dict[str, int | None]:
    """Give the text columns roles: band, image (if `images` names one), or a final instrument."""
    found: dict[str, int | None] = {}
    samples = {i: set(table.sample(i)) for i in columns}
    for i, sample in samples.items():
        if options.images and not is_lens and sample >= {options.images[0]}:
            found.setdefault("image", i)
        elif are_filters(sample):
            found.setdefault("band", i)
    for i in columns:
        if i in found.values():
            continue
        taken = found.keys() | roles.keys()
        if "band" not in taken and not is_lens and not any(":" in word for word in samples[i]):
            found["band"] = i
        elif "instrument" not in taken and i > last_number:
            found["instrument"] = i
        elif guessing:
            what = f"what column {i + 1} ({min(samples[i])!r}) is: the object, image or instrument"
            raise UnclearError(f"it has no header, and nothing says {what}")
    return found
