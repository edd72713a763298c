"""Progress bars."""

from __future__ import annotations

import sys

from tqdm import tqdm


def progress_bar(show: bool | None, *, total: int | None, desc: str, unit: str) -> tqdm:
    """A bar on standard error; by default only in a terminal or a notebook."""
    if show is None:
        show = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=total, desc=desc, unit=unit, unit_scale=unit == "B", disable=not show, leave=False
    )
