"""The user's choices about how to read, checked once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxdrw.errors import InputError, check_choice
from jaxdrw.times import to_days

_MEASUREMENT = ("time", "mag", "flux", "value", "error")
_LABELS = ("band", "image", "instrument", "object", "wavelength")
OPTIONAL_ROLES = (*_LABELS, "exposure", "flag", "blocks", "difference")
ROLES = (*_MEASUREMENT, *OPTIONAL_ROLES, "good", "table")

Columns = str | Sequence[str] | Mapping[str, str | int | None]


@dataclass(frozen=True)
class Options:
    """The reading options. They are hashable, so files with the same header can share a layout.

    Attributes:
        roles: Pairs of a role and the name or number of its column; None means "there is none".
        names: New names for all the columns, in order.
        exposure: In days, in place of whatever the table states.
    """

    bands: tuple[str, ...] | None = None
    images: tuple[str, ...] | None = None
    unit: str | None = None
    roles: tuple[tuple[str, str | None], ...] = ()
    names: tuple[str, ...] = ()
    exposure: float | None = None

    @property
    def table(self) -> str | None:
        """The nested table or FITS extension that the user chose, if any."""
        return dict(self.roles).get("table")

    def denies(self, role: str) -> bool:
        """Whether the user said that no column has this role, as with `band=none`."""
        return (role, None) in self.roles

    def spelled(self, unit: str | None, **changes: str) -> str:
        """These roles as `--columns` takes them, with some changed and put last."""
        roles = {role: at for role, at in self.roles if role not in changes} | changes
        words = {"value": unit or "value"}
        return ",".join(f"{words.get(role, role)}={at or 'none'}" for role, at in roles.items())


def check_options(
    bands: Sequence[str] | None,
    images: Sequence[str] | None,
    unit: str | None,
    columns: Columns | None,
    exposure: float | None = None,
) -> Options:
    if exposure is not None:
        days = to_days("exposure", exposure)[0]
        if days.ndim or not 0 <= days < np.inf:
            raise InputError(f"exposure must be one number of days, 0 or more, not {exposure}.")
        exposure = float(days)
    if unit is not None:
        check_choice("unit", unit, ("mag", "flux"))
    roles, names = _columns(columns)
    if roles.get("blocks") is not None:
        check_choice("blocks in columns", roles["blocks"], ("band", "image", "instrument"))
    if roles.get("difference") is not None:
        roles = {"flux": roles["difference"]} | roles
    if len(values := [role for role in ("mag", "flux", "value") if role in roles]) > 1:
        raise InputError(f"columns names both {values[0]} and {values[1]}: give one of them.")
    if values and values[0] != "value":
        if unit not in (None, values[0]):
            raise InputError(f"unit is {unit}, but columns names a {values[0]} column.")
        unit, roles["value"] = values[0], roles.pop(values[0])
    return Options(
        _axis("bands", bands), _axis("images", images), unit, (*roles.items(),), names, exposure
    )


def _axis(option: str, given: Iterable[str] | None) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = _words(given)
    if not names or not all(names) or len(set(names)) < len(names):
        raise InputError(f"{option} must list distinct names, not {given!r}.")
    return names


def _words(given: Iterable[object]) -> tuple[str, ...]:
    words = given.split(",") if isinstance(given, str) else given
    return tuple(str(word).strip() for word in words)


def _columns(columns: Columns | None) -> tuple[dict[str, str | None], tuple[str, ...]]:
    if columns is None:
        return {}, ()
    if isinstance(columns, Mapping):
        pairs = [(str(role), str(column)) for role, column in columns.items()]
    else:
        words = _words(columns)
        if not any("=" in word for word in words):
            return {}, words
        pairs = [word.partition("=")[::2] for word in words]
    roles: dict[str, str | None] = {}
    for role, column in map(_words, pairs):
        check_choice("A role in columns", role, ROLES)
        absent = column.lower() == "none"
        if role in roles or not column or (absent and role not in OPTIONAL_ROLES):
            raise InputError(f"columns must name one column for {role}, as in {role}=NAME.")
        roles[role] = None if absent else column
    return roles, ()
