"""Find curves stacked one below the other, in a table with no column to tell them apart."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxdrw.axes import MAX_BANDS
from jaxdrw.errors import InputError
from jaxdrw.filters import is_filter
from jaxdrw.io.columns.layout import Blocks, Layout
from jaxdrw.io.formats.table import Table
from jaxdrw.io.labels import listing
from jaxdrw.io.options import Options
from jaxdrw.times import overlap

_MARKS = "#%!/ \t\"',;"
_ROLE_OF = {"band": "band", "filter": "band", "image": "image"}
_ROLE_OF |= dict.fromkeys(("instrument", "telescope", "observatory", "camera"), "instrument")
_CAPTION = re.compile(
    rf"(?i)(?:({'|'.join(_ROLE_OF)})[\s:=]+)?(\w[\w.+'-]*?)(?:[ -](band|filter))?"
)
_COUNT = "[0-9]{1,9}"
# Without captions or counts, a few rows out of order must not be mistaken for a new block.
_MIN_BLOCK_ROWS, _MIN_TABLE_ROWS = 3, 10

Found = tuple[str, Sequence[int], Sequence[str]]  # the blocks' role, first rows and names


def with_blocks(table: Table, layout: Layout, options: Options) -> Layout:
    """Add to the layout the blocks that its table is made of, if there are any."""
    asked = dict(options.roles).get("blocks", "")
    labelled = layout.has_bands or (layout.instrument, layout.object) != (None, None)
    if asked is None or (labelled and not asked and not table.breaks):
        return layout
    found = _counted(table) or _captioned(table)
    if found is None and (asked or not labelled):
        found = _restarting(table, layout, list(table.breaks))
        if found is None and (found := _restarting(table, layout, None)) and not asked:
            note = (
                f"The times start again at {table.line(found[1][1])}. If another band or "
                "instrument starts there, give --columns blocks=band or blocks=instrument."
            )
            return replace(layout, notes=(*layout.notes, note))
    if found is None:
        if asked:
            raise InputError("found no blocks: no place where a caption or the times start anew.")
        return layout
    role, rows, names = found
    for option, given in (("image", options.images), ("band", options.bands)):
        if given and len(given) == len(rows) and set(given).isdisjoint(names):
            if option == role or not _has(layout, option):
                role, names = option, given
            break
    role = asked or role
    if _has(layout, role):
        if asked:
            raise InputError(f"it names its {role}s already, so the blocks cannot be {role}s too.")
        return layout
    other = "band" if role == "instrument" else "instrument"
    can_change = not (asked or _has(layout, other))
    advice = f"; --columns blocks={other} makes them {other}s" if can_change else ""
    note = f"Took its {len(rows)} blocks for the {role}s {listing(names)}{advice}."
    blocks = Blocks(role, tuple(table.places[row] for row in rows), tuple(names), table.places[-1])
    return replace(layout, blocks=blocks, notes=(*layout.notes, note))


def _has(layout: Layout, role: str) -> bool:
    taken = {"band": layout.has_bands, "image": layout.has_images}
    return taken.get(role, layout.instrument is not None)


def _lines(text: str) -> list[str]:
    return [words for line in text.split("\n") if (words := line.strip(_MARKS))]


def _counted(table: Table) -> Found | None:
    """Find the blocks in a MICA2, JAVELIN or PyCALI file, which states each block's row count."""
    if any(table.names) or not table.comments:
        return None
    top = _lines(table.comments)
    captions = top[-1:] + [line for text in table.breaks.values() for line in _lines(text)]
    if len(top) > 1 and re.fullmatch(_COUNT, top[0]):
        if all(re.fullmatch(f"{_COUNT}(:{_COUNT})+", line) for line in top[1:]):  # MICA2
            sets = [line.split(":") for line in top[1:]]
            names = [
                f"set{i}_{name}" if len(sets) > 1 else name
                for i, counts in enumerate(sets, 1)
                for name in _reverberation_names(len(counts))
            ]
            return _by_counts(table, "band", names, [int(n) for counts in sets for n in counts])
        counts = [int(line) for line in captions if re.fullmatch(_COUNT, line)]
        if len(top) == 2 and int(top[0]) > 1 and counts:  # JAVELIN
            return _by_counts(
                table, "band", _reverberation_names(min(int(top[0]), MAX_BANDS + 1)), counts
            )
    codes = [re.fullmatch(rf"(\S+)\s+({_COUNT})", line) for line in captions]
    if len(codes) > 1 and all(codes):  # PyCALI, unless they are numbered: season 1, season 2
        sizes = [(code[1], int(code[2])) for code in codes if code and int(code[2])]
        if sizes and table.breaks and sizes[0][1] == min(table.breaks) > 1:
            return _by_counts(table, "instrument", *zip(*sizes, strict=True))
    return None


def _reverberation_names(count: int) -> list[str]:
    lines = [f"line{i}" for i in range(1, count)] if count > 2 else ["line"]
    return ["continuum", *lines]


def _by_counts(table: Table, role: str, names: Sequence[str], counts: Sequence[int]) -> Found:
    starts = np.cumsum([0, *counts]).tolist()
    if len(names) != len(counts) or starts[-1] != len(table):
        cause = "Is the file cut short? " if starts[-1] > len(table) else ""
        raise InputError(
            f"it announces {len(names)} blocks of {listing(counts)} rows, but has {len(table)} "
            f"rows. {cause}Correct the counts, or ignore them and read one curve "
            "with --columns blocks=none."
        )
    return role, starts[:-1], names


def _captioned(table: Table) -> Found | None:
    """Find blocks that are headed by comments such as `# g`, `# r band` or `# telescope: LT`."""
    if not table.breaks:
        return None
    found: dict[int, tuple[str, str]] = {}
    for row, text in {0: table.comments, **table.breaks}.items():
        for match in filter(None, map(_CAPTION.fullmatch, _lines(text))):
            if word := match[1] or match[3] or ("band" if is_filter(match[2]) else None):
                found[row] = _ROLE_OF[word.lower()], match[2]
    roles = {role for role, _ in found.values()}
    if 0 not in found or len(roles) > 1 or len(set(found.values())) < 2:
        return None
    return roles.pop(), list(found), [name for _, name in found.values()]


def _restarting(table: Table, layout: Layout, breaks: list[int] | None) -> Found | None:
    """Find sorted runs of rows that overlap in time. If given, `breaks` are the allowed starts."""
    if breaks == []:
        return None
    assert layout.series[0].time is not None
    time = table.times(layout.series[0].time).values
    with np.errstate(invalid="ignore", over="ignore"):
        back = np.flatnonzero(np.diff(time) < 0) + 1
    starts = [0, *(back if breaks is None else np.intersect1d(back, breaks)).tolist()]
    if not 1 < len(starts) <= MAX_BANDS or len(time) < _MIN_TABLE_ROWS:
        return None
    runs = [run[np.isfinite(run)] for run in np.split(time, starts[1:])]
    in_order = len(back) - (len(starts) - 1) <= len(time) // 20
    if not in_order or min(map(len, runs)) < _MIN_BLOCK_ROWS:
        return None
    if not all(overlap(a, b) for a, b in pairwise(runs)):
        return None
    above = [_lines({0: table.comments, **table.breaks}.get(row, "")) for row in starts]
    names = [lines[-1] if lines else "" for lines in above]
    if len(set(names)) < len(names) or not all(re.fullmatch(r"[\w.+-]{1,30}", n) for n in names):
        names = [f"block{i}" for i in range(1, len(starts) + 1)]
    return "band", starts, names
