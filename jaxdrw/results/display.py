"""A result as text for a terminal, or as HTML for a notebook."""

from __future__ import annotations

from html import escape

import numpy as np

from jaxdrw.models.epochs import used_exposure
from jaxdrw.models.params import AnyParams
from jaxdrw.models.preparation import used_wavelengths
from jaxdrw.results.band_tables import Cells, band_tables, in_columns, left_to_list, tau_sides
from jaxdrw.results.quantities import tabulate
from jaxdrw.results.result import COLUMNS, Result, Summary

_METHODS = {"nuts": "Posterior (NUTS)", "map": "Posterior mode (MAP)", "mle": "Maximum likelihood"}
_MORE = "For all {} quantities, use --verbose or fit.summary()."


def as_text(
    result: Result, *, warnings: bool = True, truth: AnyParams | None = None, verbose: bool = False
) -> str:
    """The heading, the tables (beside a simulation's `truth`), any findings, and the warnings.

    A result that is not `of_source` leads with its findings, and has its table only if `verbose`.
    """
    tables, caption = _tables(result, truth, verbose=verbose)
    heading, blocks = _heading(result), [*map(align, tables), caption]
    if result.of_source:
        blocks = [heading, *blocks, result.findings()]
    elif verbose:
        blocks = [heading, result.findings(), result.details(), *blocks]
    else:
        blocks = [heading[:2], result.findings(), [_MORE.format(len(tables[0]) - 1)]]
    lines = [line for block in blocks if block for line in ("", *block)][1:]
    lines += result.briefing() if warnings else []
    return "\n".join(lines).rstrip()


def as_html(result: Result) -> str:
    tables, caption = _tables(result, None, verbose=False)
    blocks = [
        _html_paragraph(_heading(result)),
        *map(_html_table, tables),
        _html_paragraph(caption),
    ]
    findings, details = map(_html_text, (result.findings(), result.details()))
    if result.of_source:
        blocks.append(findings)
    else:
        rest = f"<summary>All the quantities</summary>{details}{''.join(blocks[1:])}"
        blocks[1:] = [findings, f"<details>{rest}</details>"]
    briefing = (line.split(": ", 1) for line in result.briefing())
    items = "".join(f"<li><b>{kind.title()}:</b> {escape(text)}</li>" for kind, text in briefing)
    return f"<div>{''.join(blocks)}<ul>{items}</ul></div>"


def _tables(
    result: Result, truth: AnyParams | None, *, verbose: bool
) -> tuple[list[Cells], list[str]]:
    """The tables to show, and the lines that explain them. A source's fit has a short form."""
    header, *rows = cells(result)
    if verbose or not result.of_source:
        return [[header, *rows]], []
    true: dict[str, float] = {}
    if truth is not None:
        values = truth.checked(result.lightcurve.bands)
        true = dict(zip(*tabulate(values, result.model, result.axes), strict=True))
    tables, listed = list(band_tables(result, true)), left_to_list(result)
    caption = []
    if in_columns(result):
        centre = "median" if result.method == "nuts" else "best-fitting value"
        caption.append(f"Each band has its {centre}, and then its 68.3% interval.")
        if {"<", ">"} & set(tau_sides(result)):
            caption.append("A limit on tau is one end of that interval, so it holds at 84%.")
    if others := [row for row in rows if row[0].partition("[")[0] in listed]:
        tables.append([header, *others])
    summary = dict(zip(COLUMNS, result.statistics.values.T, strict=True))
    if np.isfinite(summary["ess"]).any():
        caption.append(
            f"The least effective sample size is {np.nanmin(summary['ess']):.0f}, and the largest "
            f"R-hat is {np.nanmax(summary['rhat']):.3f}."
        )
    return tables, [*caption, _MORE.format(len(rows))]


def cells(result: Summary) -> Cells:
    """The summary as text, header first, with each row rounded to suit its error."""
    sampled = result.method == "nuts"
    rows = [["parameter", "mean" if sampled else "estimate", "sd", "68.3% interval"]]
    if sampled:
        rows[0] += ["ess", "rhat"]
    for name, (mean, sd, _, lower, upper, ess, rhat) in zip(*result.statistics, strict=True):
        interval = "-" if np.isnan(sd) else f"{number(lower, sd)} to {number(upper, sd)}"
        rows.append([name, number(mean, sd), number(sd, sd), "fixed" if sd == 0 else interval])
        if sampled:
            rows[-1] += ["-", "-"] if np.isnan(ess) else [f"{ess:.0f}", f"{rhat:.3f}"]
    rows = [row for row in rows if result.is_printed(row[0])]
    if remarks := result.remarks():
        return [[*row, remarks.get(row[0], "")] for row in rows]
    return rows


def align(rows: Cells) -> list[str]:
    """Format a table as lines, with the first column left-aligned and the others right-aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def number(value: float, sd: float) -> str:
    """Format a value to three decimals, more if its SD needs them, or an exponent if extreme."""
    if not np.isfinite(value):
        return "-"
    if not sd > 0:
        return f"{value:.3f}" if 1e-3 <= abs(value) < 1e6 else f"{value:.4g}"
    if not 1e-6 <= sd < 1e5:
        return f"{value:.4e}"
    return f"{value:.{max(3, 1 - int(np.floor(np.log10(sd))))}f}"


def rounded(value: float, sd: float) -> str:
    """A value, to the second figure of its error."""
    if not (np.isfinite(value) and 1e-4 <= sd < 1e5):
        return f"{value:.3e}" if np.isfinite(value) and sd > 0 else number(value, sd)
    return f"{value:.{max(0, 1 - int(np.floor(np.log10(sd))))}f}"


def with_error(value: float, sd: float) -> str:
    error = rounded(sd, sd) if 1e-4 <= sd < 1e5 else f"{sd:.1e}"
    return rounded(value, sd) + f" +/- {error}" * bool(sd > 0)


def _heading(result: Result) -> list[str]:
    lc, counts = result.lightcurve, result.diagnostics
    images = f"; images {', '.join(lc.images)}" if lc.images else ""
    points = f"{len(lc)} points" + (f" and {len(lc.limits)} limits" if lc.limits else "")
    first = f"{_METHODS[result.method]} of {points} in {', '.join(lc.bands)}{images}"
    if (exposure := used_exposure(lc, lc.limits)) is not None:
        shortest, longest = (f"{days:.3g}" for days in (exposure.min(), exposure.max()))
        first += f", averaged over {'up to ' * (shortest != longest)}{longest} days each"
    options = result.model.options
    facts = [] if options.is_lone_walk else [f"kernel: {options.kernel_name}"]
    if options.mean is not None:
        facts.append(f"mean: {options.mean.label}")
    if lc.unit == "flux" and not result.model.observation.shift_name:
        facts.append(f"{'log-normal' if result.lognormal else 'Gaussian'} flux")
    facts.append(f"priors: {result.priors}")
    if result.method == "nuts":
        facts.append(f"{counts['chains']} chains of {counts['draws']} draws")
        facts.append(f"{counts['divergences']} divergences")
    if result.log_likelihood is not None:
        facts.append(f"log-likelihood {result.log_likelihood:.3f}")
    if not result.converged:
        facts.insert(0, "NOT CONVERGED")
    rest = "" if result.redshift is None else f"; _rest is at z = {result.redshift:g}"
    units = [
        f"{parameter.name} in {parameter.unit(lc.unit, root='sqrt(day)')}"
        for component in result.model.components
        for parameter in component.kernel_parameters.values()
        if parameter.amplitude
    ]
    lines = [first, "; ".join(facts), ", ".join([*units, f"times in observed-frame days{rest}"])]
    if (used := used_wavelengths(result.model, lc)) is not None:
        each = (f"{band} {f'{used[band]:g}' if band in used else 'unknown'}" for band in lc.bands)
        lines.append(f"wavelengths in angstroms: {', '.join(each)}")
    return lines


def _html_paragraph(lines: list[str]) -> str:
    return f"<p>{'<br>'.join(map(escape, lines))}</p>" if lines else ""


def _html_text(lines: list[str]) -> str:
    return "<pre>" + escape("\n".join(lines)) + "</pre>" if lines else ""


def _html_table(rows: Cells) -> str:
    body = "".join(_html_row(row, "td") for row in rows[1:])
    return f"<table>{_html_row(rows[0], 'th')}{body}</table>"


def _html_row(row: list[str], tag: str) -> str:
    first, *rest = map(escape, row)
    others = "".join(f"<{tag}>{cell}</{tag}>" for cell in rest)
    return f'<tr><th style="text-align: left">{first}</th>{others}</tr>'
