"""Which rows of a table are limits, how deep they are, and which columns then say most."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from jaxdrw.io.columns.conventions import Cut, Test, among
from jaxdrw.io.columns.header import header_layout
from jaxdrw.io.columns.layout import Layout, Series
from jaxdrw.io.formats.table import Table
from jaxdrw.io.names import DEPTH, is_quality, key, parse
from jaxdrw.io.options import Options
from jaxdrw.lightcurve import UPPER_LIMIT
from jaxdrw.units import ab_zero_point, is_nines

# Only forced photometry has these: Rubin's id, and the status that ZTF's service reports.
_FORCED_COLUMNS = {"diaforcedsourceid", "forcedsourceid", "procstatus"}
# Alerts need 5 sigma. The margin allows for errors that were estimated again afterwards.
_LEAST_SIGNIFICANCE = 3
_MOST_FAINT_SHARE = 0.1  # a larger share of rows below that significance means forced photometry
_RUBIN_SIGMAS = 5  # the threshold of a detection, over the noise that a non-detection states
WORTH_FLUX = 0.05  # of the rows: with more limits than this, the fluxes beside them are read
TWO_SIDED = "Read the difference fluxes, since the non-detections are limits on those."
FLUX_SAYS_MORE = "Read the fluxes, which are measured where the magnitudes are only limits."
Floats = NDArray[np.float64]
_MARKS = ("<", ">", "UL", "ul", "U.L.", "limit", "upperlim", "upper limit", "Upper limit")


def with_marked_limits(table: Table, layout: Layout) -> Layout:
    """Add a cut for each column whose contents show that it marks upper limits."""
    if len(layout.series) > 1 or layout.survey.name:  # a flag may then be any band's
        return layout
    flags = []
    for i, name in enumerate(layout.names):
        is_limit = DEPTH.fullmatch(key(name)) is not None
        if (is_limit or is_quality(name)) and i not in layout.used:
            words = {word.lower() for word in table.sample(i)}
            if is_limit and words and words <= {"0", "1", "true", "false", "t", "f"}:
                flags.append((i, Cut(name, reason=UPPER_LIMIT)))
            elif (not words or not table.holds_numbers(i)) and among(*_MARKS)(table, i).any():
                flags.append((i, Cut(name, among(*_MARKS), UPPER_LIMIT)))
    return layout.with_flags(tuple(flags))


def depth_column(table: Table, layout: Layout) -> int | None:
    """The column of limiting magnitudes. A row that has one and no value is a non-detection."""
    named = (i for i, name in enumerate(layout.names) if name and DEPTH.fullmatch(key(name)))
    return next((i for i in named if i not in layout.used), layout.depth)


def marked_rows(table: Table, layout: Layout, series: Series | None = None) -> NDArray[np.bool_]:
    """Which rows are limits in a series; by default in the first."""
    series = series or layout.series[0]
    values = table.numbers(series.value)
    marked = np.zeros(len(table), bool) if values.limits is None else values.limits.copy()
    for column, cut in series.flags:
        if cut.reason == UPPER_LIMIT:
            marked |= cut.test(table, column)
    if layout.depth is not None and table.can_be_numbers(layout.depth):
        absent = np.isnan(values.values) | ((series.unit == "mag") & is_nines(values.values))
        if layout.survey.has_alerts and "magpsf" in (keys := layout.survey.keys(layout.names)):
            absent = np.isnan(table.numbers(keys.index("magpsf")).values)  # not just uncorrected
        marked |= absent & (table.numbers(layout.depth).values > 0)
    if layout.survey.limits_lack_errors and not series.otherwise:
        marked |= np.isfinite(values.values) & np.isnan(table.numbers(series.error).values)
    return marked


def stated_depths(table: Table, layout: Layout, series: Series) -> Floats:
    """The depth that the table's column of them gives each row, in the series' unit; or NaN."""
    if layout.depth is None or not table.can_be_numbers(layout.depth):
        return np.full(len(table), np.nan)
    name, depth = key(layout.names[layout.depth]), table.numbers(layout.depth).values
    depth = np.where((depth > 0) & ~is_nines(depth), depth, np.nan)
    if name == "dianoise":
        return _RUBIN_SIGMAS * depth
    if name in ("fluxul", "rateul"):
        return depth if series.unit != "mag" else np.nan * depth
    if series.unit != "flux" or (name in ("limit", "lim", "depth") and not layout.survey.name):
        return depth
    with np.errstate(over="ignore"):
        return 10 ** (0.4 * ((ab_zero_point(series.scale) or np.nan) - depth))


def of_non_detections(table: Table, options: Options) -> Layout | None:
    """The layout of a table that has only times and depths, as a broker's non-detections do."""
    keys, parsed = list(map(key, table.names)), list(map(parse, table.names))
    depths = [i for i, name in enumerate(keys) if name and DEPTH.fullmatch(name)]
    others = [at for i, at in enumerate(parsed) if i not in depths]
    if not depths or options.names or any(at.is_error or at.quantity for at in others):
        return None
    column, is_ztf = depths[0], keys[depths[0]] == "diffmaglim"
    if not (is_ztf or keys[column] == "dianoise" or len(keys) <= 3):
        return None
    roles = (("value", column), ("error", column))
    layout = header_layout(table.names, table.units, roles, Options())
    scale = "ujy" if is_ztf else "njy" if keys[column] == "dianoise" else ""
    unit = "flux" if scale or parsed[column].quantity == "flux" else "mag"
    cut = Cut(table.names[column], lambda rows, _: np.ones(len(rows), bool), UPPER_LIMIT)
    series = Series(column, column, unit, time=layout.series[0].time, flags=((column, cut),))
    survey = replace(layout.survey, has_alerts=True, limit_sigmas=5) if scale else layout.survey
    series = replace(series, scale=scale, difference=bool(scale))
    return replace(layout, series=(series,), survey=survey, names=table.names, depth=column)


def lists_non_detections(table: Table, layout: Layout) -> bool:
    """Whether a table of alerts has any."""
    return layout.survey.has_alerts and bool(marked_rows(table, layout).any())


def as_differences(layout: Layout, options: Options) -> Options | None:
    """The options that read a table of alerts as difference fluxes, unless it is read so now."""
    keys = {*layout.survey.keys(layout.names), ""}
    for measure in () if layout.series[0].difference else layout.survey.measures:
        needed = map(key, (measure.value, measure.error, measure.extra))
        if measure.difference and not measure.on_request and keys.issuperset(needed):
            name = layout.names[layout.survey.keys(layout.names).index(key(measure.value))]
            return replace(options, unit="flux", roles=(*options.roles, ("value", name)))
    return None


def with_fluxes_measured(
    table: Table, fluxes: Layout, mags: Layout | None, hidden: NDArray[np.bool_]
) -> Layout | None:
    """The layout of fluxes with no limits, if the rows that are marked as such hold measurements.

    They do if another column has the limit, and the flux differs from it, or if some are too
    faint to be any threshold.
    """
    series = fluxes.series[0]
    flux, error = (table.numbers(i).values for i in (series.value, series.error))
    is_real = np.isfinite(flux) & (error > 0) & ~is_nines(error)
    if not (rows := hidden & is_real).any():
        return None
    is_measured = len(np.unique(flux[rows])) > 2 and np.mean(flux[rows] < error[rows]) > WORTH_FLUX
    limit = stated_depths(table, fluxes, series)
    if mags is not None and (seen := ~hidden & is_real & (flux > 0)).any():
        mag = table.numbers(mags.series[0].value)
        stated = mag.values if mag.bounds is None else np.fmax(mag.values, np.fmax(*mag.bounds))
        with np.errstate(all="ignore"):
            zero = np.median(np.nan_to_num(stated[seen] + 2.5 * np.log10(flux[seen])))
            limit = np.where(np.isnan(stated), 0.0, 10 ** (0.4 * (zero - stated)))
    if not (is_measured or np.mean(abs(flux - limit)[rows] > 0.02 * limit[rows]) > 0.5):
        return None
    cuts = tuple(
        (i, replace(cut, test=partial(_unmeasured, cut.test, series)))
        if cut.reason == UPPER_LIMIT
        else (i, cut)
        for i, cut in series.flags
    )
    return replace(fluxes, series=(replace(series, flags=cuts),))


def _unmeasured(test: Test, series: Series, table: Table, column: int) -> NDArray[np.bool_]:
    flux, error = (table.numbers(i).values for i in (series.value, series.error))
    return test(table, column) & ~(np.isfinite(flux) & (error > 0) & ~is_nines(error))


def holds_only_detections(table: Table, layout: Layout) -> bool:
    """Whether the rows are alerts rather than forced photometry, which has the same columns."""
    if not layout.survey.has_alerts:
        return False
    keys = layout.survey.keys(layout.names)
    if (
        keys[layout.series[0].value].startswith("forced")
        or "forced" in table.nested.lower()
        or not _FORCED_COLUMNS.isdisjoint(keys)
    ):
        return False
    if "diasourceid" in keys or not {"psfflux", "psffluxerr"} <= set(keys):
        return True
    flux, error = (table.numbers(keys.index(name)).values for name in ("psfflux", "psffluxerr"))
    return bool(np.mean(np.abs(flux) / _LEAST_SIGNIFICANCE < error) <= _MOST_FAINT_SHARE)
