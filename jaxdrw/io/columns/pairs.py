"""Find the columns of values and errors from their names alone."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from jaxdrw.errors import InputError
from jaxdrw.filters import is_filter
from jaxdrw.io.columns.advice import UnclearError
from jaxdrw.io.columns.layout import Series
from jaxdrw.io.labels import listing
from jaxdrw.io.names import Name, is_image, is_quality, key, parse, parse_time, reference
from jaxdrw.io.options import Options

NOT_TOTAL = (
    "is a magnitude on a difference image, not the object's total magnitude, and does not follow "
    "a damped random walk"
)
_NOT_PHOTOMETRY = re.compile(
    r"(?i)dec?|x|zp\w*|zero|zeropoint|sky|bkg|back|background|fwhm|seeing|airmass|lim\w*"
    r"|redshift|parallax|pos|clrco\w*|colou?r"
)
# Other things that are measured with an error. These count only where nothing says mag or flux.
_OTHER_QUANTITY = re.compile(
    r"(?i)index|idx|slope|gamma|hardness|hr|pol\w*|evpa|pa|angle|rv|velocity|width|ew|centr\w*"
)
_OTHER_UNIT = re.compile(r"deg|rad|arcsec|mas|pix(el)?s?|[smd]|km ?(/ ?s|s-1)|[kMGT]eV")
# The words that mark an upper and a lower error.
_SIDES = [("pos", "neg"), ("plus", "minus"), ("+", "-"), ("upper", "lower"), ("high", "low")]
_SIDES += [("hi", "lo"), ("up", "down"), ("up", "low"), ("up", "lo"), ("p", "n"), ("p", "m")]
_SIDES += [("sup", "inf"), ("max", "min"), ("u", "l"), ("h", "l"), ("u", "d")]
_DIFFERENCE = re.compile(r"(?i)diff(?!use)|(?<![a-z])dia(?![a-z])|subtracted")


def two_sided(names: tuple[str, ...]) -> tuple[tuple[str, ...], dict[int, int]]:
    """Show each upper and lower error as one column, and map each upper column to its lower."""
    errors = [i for i, name in enumerate(names) if parse(name).is_error]
    # A bare error that follows the time is the time's, if the values have another.
    if (
        errors[1:]
        and (i := errors[0])
        and parse_time(names[i - 1])
        and parse(names[i]) == parse("err")
    ):
        names = (*names[:i], "", *names[i + 1 :])
    shown, lower = list(names), {}
    tags = {tag.lower() for name in names if not parse(name).is_error for tag in parse(name).tags}
    sides = [pair for pair in _SIDES if len(pair[0]) > 1 or not tags >= {*pair}]  # not H and L
    places = {name.lower(): i for i, name in enumerate(names)}
    for i, name in enumerate(names):
        cds_lower = f"e{name[1:]}" if name[:2] == "E_" else None  # the CDS writes E_X and e_X
        partners = [(j, name) for j, other in enumerate(names) if other == cds_lower]
        for up, down in sides:
            before, found, after = name.lower().rpartition(up)
            if found and (partner := places.get(before + down + after)) is not None:
                stem = (name[: len(before)] + name[len(before + up) :]).strip("_ ")
                is_value = up in ("pos", "plus", "+") and stem in names and not parse(stem).is_error
                partners.append((partner, f"{stem}_err" if is_value else stem))
        for partner, error in partners[:1]:
            if parse(error).is_error and (error == name or error not in names):
                shown[i], shown[partner], lower[i] = error, "", partner
    return tuple(shown), lower


def pair_columns(
    names: Sequence[str], units: Sequence[str], taken: Collection[int | None]
) -> dict[int, int]:
    """Map each column of photometric values to the column of its errors."""
    parsed = {
        i: parse(name, unit)
        for i, (name, unit) in enumerate(zip(names, units, strict=True))
        if name and i not in taken and key(name) not in ("band", "image", "img")
        if key(name) or parse(name).is_error or parse(name).quantity  # a dash is no name
    }
    pairs: dict[int, int] = {}
    doubts = []
    keys = set(map(key, names))
    values = [i for i, name in parsed.items() if not name.is_error]
    for i in values:  # dm beside m, eV beside V
        spelling = rf"(?i:[de]|delta|Δ)[_ ]?{re.escape(names[i])}"
        case = re.IGNORECASE if parsed[i].quantity else re.NOFLAG  # eR is not the error of r
        if short := [j for j in values if re.fullmatch(spelling, names[j], case)]:
            pairs[i] = short[0]
    values = [i for i in values if i not in pairs.values()]
    errors = [i for i, name in parsed.items() if name.is_error]
    for i in sorted(errors, key=lambda i: (not parsed[i].tags, not parsed[i].quantity)):
        # An explicit error outranks the short form: dmag may be a difference.
        free = {j: parsed[j] for j in values if pairs.get(j) not in errors}
        owners = _owners(parsed[i], free)
        repeated = sum(parsed[j] == parsed[i] for j in errors) > 1
        if i - 1 in free and not parsed[i].tags and (repeated or not owners):
            owners = [i - 1]
        if len(owners) > 1:  # RATE_ERR is RATE's, though COUNTS is a flux too
            named = [j for j in owners if key(names[j]) in key(names[i])]
            alike = [j for j in owners if units[i] and units[j] == units[i]]
            owners = next((some for some in (named, alike) if len(some) == 1), owners)
        if len(owners) > 1:
            doubts.append(f"{names[i]} could be the error of {listing(names[j] for j in owners)}")
        elif owners and pairs.get(owners[0]) not in errors:
            pairs[owners[0]] = i
    pairs = {i: j for i, j in sorted(pairs.items()) if _is_photometry(names[i], units[i], keys)}
    # A stray error does not matter beside a plain measurement that has its own.
    if doubts and not any(parsed[i].quantity and not parsed[i].tags for i in pairs):
        raise UnclearError(doubts[0])
    for value, error in pairs.items():
        if twins := [j for j in errors if j not in pairs.values() and parsed[j] == parsed[error]]:
            both = f"both {names[error]} and {names[twins[0]]}"
            raise UnclearError(f"{both} could be the error of {names[value]}", {"value": value})
    return pairs


def _is_photometry(name: str, unit: str, header: set[str]) -> bool:
    parsed = parse(name, unit)
    if key(name) == "x":  # beside a y, it is a position on the detector
        return "y" not in header and not any(parse(other).quantity for other in header)
    if key(name) == "ra":  # with no Dec, it is image A in R
        return not any(other.startswith("de") for other in header)
    if parsed.quantity is None and (
        _OTHER_UNIT.fullmatch(unit) or any(map(_OTHER_QUANTITY.fullmatch, parsed.tags))
    ):
        return False
    return parse_time(name) is None and not any(map(_NOT_PHOTOMETRY.fullmatch, parsed.tags))


def _owners(error: Name, values: dict[int, Name]) -> list[int]:
    """The value columns that an error column could belong to, judging by their names."""
    alike = {
        i: name
        for i, name in values.items()
        if error.quantity in (None, name.quantity) or (error.tags and name.quantity is None)
    }
    for fold in (str, str.lower):
        tags = [*map(fold, error.tags)]
        if same := [i for i, name in alike.items() if [*map(fold, name.tags)] == tags]:
            return same
    if error.tags and not error.quantity:
        return []
    # A value's name may say more than its error's, as in "Photon Flux [0.1-100 GeV]".
    return [i for i, name in alike.items() if name.quantity and {*error.tags} <= {*name.tags}]


def choose_series(
    names: Sequence[str],
    units: Sequence[str],
    pairs: dict[int, int],
    options: Options,
    *,
    has_band_column: bool,
) -> list[Series]:
    """Choose the pairs to read, and give each the band and image in its name."""
    found = [series_of(names, units, value, error) for value, error in pairs.items()]
    tags = {series.value: parse(names[series.value], units[series.value]).tags for series in found}
    differences = [s for s in found if s.unit == "mag" and "diff" in key(names[s.value])]
    found = [series for series in found if series not in differences]
    if differences and not found:
        raise InputError(difference_message(names, differences[0].value, has_flux=False))
    for unit in (options.unit, None) if options.unit else ("mag", "flux", None):
        if group := [series for series in found if series.unit == unit]:
            break
    else:
        if not found:
            return []
        name, column = names[found[0].value], reference(names, found[0].value)
        raise InputError(
            f"it has no {options.unit} column: {name} is a {found[0].unit}. Leave out the unit, or "
            f"if the header is wrong, give --columns {options.unit}={column} (columns= in Python)."
        )
    # A plain `mag` is the measurement, whatever other columns there are.
    group = [series for series in group if not tags[series.value]] or group
    if any(tags[series.value] for series in group):  # as in V, Verr, Rmag, Rerr
        group += [s for s in found if unit and not s.unit and is_filter("".join(tags[s.value]))]
    lensed = [s for s in group if any(map(is_image, tags[s.value][-1:]))]
    has_a = any(tags[series.value][-1][0] == "A" for series in lensed)
    if has_a and len(lensed) > 1 and not (options.images or options.bands):
        group = lensed  # the others are a comparison star or the lens galaxy
    labelled = _label(group, [tags[series.value] for series in group], options, has_band_column)
    if labelled is None:
        choices = [names[series.value] for series in group]
        parts = ["_".join(tags[series.value]) for series in group]
        ways = ("--images",) if has_band_column else ("--bands", "--images")
        side_by_side = " or ".join(f"{way} {','.join(parts)}" for way in ways)
        distinct = all(parts) and len(set(parts)) == len(parts) <= 20
        first = ",error=".join(reference(names, i) for i in (group[0].value, group[0].error))
        raise InputError(
            f"any of {listing(choices)} could be the measurement. Choose with --columns "
            f"{unit or 'value'}={first} (columns= in Python)"
            f"{f', or read them side by side with {side_by_side}' if distinct else ''}."
        )
    return labelled


def series_of(names: Sequence[str], units: Sequence[str], value: int, error: int) -> Series:
    both = [parse(names[i], units[i]) for i in (value, error)]
    unit = next((name.quantity for name in both if name.quantity in ("mag", "flux")), None)
    difference = unit == "flux" and _DIFFERENCE.search(names[value]) is not None
    return Series(value, error, unit, scale=both[0].unit, difference=difference)


def other_values(names: Sequence[str], pairs: dict[int, int], chosen: list[Series]) -> list[str]:
    """The columns that were not chosen, though by their names they hold photometry too."""
    keys, used = set(map(key, names)), {*pairs.values(), *(series.value for series in chosen)}

    def holds_values(name: str) -> bool:
        its = parse(name)
        is_series = its.tags and all(is_filter(tag) or is_image(tag) for tag in its.tags)
        is_value = its.quantity or (is_series and (chosen[0].band or chosen[0].image))
        return bool(is_value) and not its.is_error and _is_photometry(name, "", keys)

    unused = ((i, name) for i, name in enumerate(names) if i not in used and not is_quality(name))
    return [name for i, name in unused if i in pairs or holds_values(name)]


def difference_message(names: Sequence[str], column: int, *, has_flux: bool) -> str:
    if has_flux:
        return f"{names[column]} {NOT_TOTAL}. Read difference fluxes with --unit flux."
    return (
        f"{names[column]} {NOT_TOTAL}. Get fluxes or corrected magnitudes; or, if it is not such a "
        f"difference, give --columns mag={reference(names, column)} (columns= in Python)."
    )


def _label(
    group: list[Series], tags: list[tuple[str, ...]], options: Options, has_band_column: bool
) -> list[Series] | None:
    """Interpret the columns' tags as bands and images, or return None if they may be neither."""
    if len(group) == 1:
        filters = [tag for tag in tags[0] if is_filter(tag) and tags[0] != ("y",)]
        return [replace(group[0], band=filters[0] if filters and not has_band_column else "")]
    shared = [i for i, column in enumerate(zip(*tags, strict=False)) if len(set(column)) == 1]
    common_band = next((tags[0][i] for i in shared if is_filter(tags[0][i])), "")
    distinct_tags = [[tag for i, tag in enumerate(each) if i not in shared] for each in tags]
    words = ["_".join(each) for each in distinct_tags]
    whole = ["_".join(each) for each in tags]
    if len(set(words)) < len(words):
        return None
    asked = set(options.images or ())
    images = next((names for names in (words, whole) if asked and asked <= set(names)), None)
    if images is None and all(map(is_image, words)) and not all(map(is_filter, words)):
        images = [word.upper() for word in words]
    if images is not None:
        return [replace(s, band=common_band, image=n) for s, n in zip(group, images, strict=True)]
    if all(len(each) == 2 for each in distinct_tags):
        for band, image in ((0, 1), (1, 0)):
            if all(is_filter(each[band]) and is_image(each[image]) for each in distinct_tags):
                both = zip(group, distinct_tags, strict=True)
                return [replace(s, band=each[band], image=each[image].upper()) for s, each in both]
    if not has_band_column:
        for names in (words, whole):
            if all(map(is_filter, names)) or set(options.bands or ()) & set(names):
                return [replace(s, band=name) for s, name in zip(group, names, strict=True)]
    return None
