"""A result as text for a terminal, or as HTML for a notebook."""

from __future__ import annotations

from html import escape

import numpy as np

from jaxdrw.models.params import AnyParams
from jaxdrw.models.preparation import used_wavelengths
from jaxdrw.results.quantities import tabulate
from jaxdrw.results.result import Result, Summary

_METHODS = {"nuts": "Posterior (NUTS)", "map": "Posterior mode (MAP)", "mle": "Maximum likelihood"}


def as_text(result: Result, *, warnings: bool = True, truth: AnyParams | None = None) -> str:
    """The heading, the table (beside a simulation's `truth`), any findings, and the warnings."""
    rows = cells(result)
    if truth is not None:
        true = tabulate(truth.checked(result.lightcurve.bands), result.model, result.axes)
        text = {name: f"{value:.3f}" for name, value in zip(*true, strict=True)}
        rows = [[name, ({"parameter": "true"} | text).get(name, "-"), *row] for name, *row in rows]
    lines = [*_heading(result), "", *align(rows), "", *result.findings()]
    lines += result.briefing() if warnings else []
    return "\n".join(lines).rstrip()


def as_html(result: Result) -> str:
    head, *body = cells(result)
    table = _html_row(head, "th") + "".join(_html_row(row, "td") for row in body)
    heading = "<br>".join(map(escape, _heading(result)))
    findings = f"<pre>{escape(text)}</pre>" if (text := "\n".join(result.findings())) else ""
    briefing = (line.split(": ", 1) for line in result.briefing())
    items = "".join(f"<li><b>{kind.title()}:</b> {escape(text)}</li>" for kind, text in briefing)
    return f"<div><p>{heading}</p><table>{table}</table>{findings}<ul>{items}</ul></div>"


def cells(result: Summary) -> list[list[str]]:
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


def align(rows: list[list[str]]) -> list[str]:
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


def _heading(result: Result) -> list[str]:
    lc, counts = result.lightcurve, result.diagnostics
    images = f"; images {', '.join(lc.images)}" if lc.images else ""
    first = f"{_METHODS[result.method]} of {len(lc)} points in {', '.join(lc.bands)}{images}"
    options = result.model.options
    facts = [] if options.is_lone_walk else [f"kernel: {options.kernel_name}"]
    if options.mean is not None:
        facts.append(f"mean: {options.mean.label}")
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


def _html_row(row: list[str], tag: str) -> str:
    first, *rest = map(escape, row)
    others = "".join(f"<{tag}>{cell}</{tag}>" for cell in rest)
    return f'<tr><th style="text-align: left">{first}</th>{others}</tr>'
