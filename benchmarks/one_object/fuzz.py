"""Fuzz the text readers with Hypothesis: python -m benchmarks fuzz [--minutes 10]

Whatever a file holds, `read` and a catalogue must give light curves or an `InputError`, with no
stray warning and without hanging. Each new kind of fault is printed with the input that caused it.
"""

from __future__ import annotations

import signal
import sys
import tempfile
import time
import traceback
import warnings
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from random import Random
from typing import Any

from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from jaxdrw.errors import InputError
from jaxdrw.io import names
from jaxdrw.io.catalogue import open_catalogue
from jaxdrw.io.columns.surveys import SURVEYS
from jaxdrw.io.options import ROLES
from jaxdrw.io.read import read

PATIENCE = 5  # seconds of processor time for one small file

HEADERS = [
    ["HJD-50000", "mjd", "Rate", "Ratepos", "Rateneg"],
    ["InputID", "ID", "lc_mjd", "lc_m", "lc_merr", "lc_limit", "ra", "dec"],
    *(line.split() for line in ("mjd mag err", "time flux error band", "MJD g g_err r r_err")),
    *(line.split() for line in ("hjd mag_A err_A mag_B err_B", "date value sigma ra dec orig_id")),
    *[[""] * n for n in (3, 3, 3, 3, 4, 5, 6, 17)],
    *(
        [
            *dict.fromkeys(
                name
                for m in survey.measures
                for name in (m.time or "mjd", m.value, m.error, m.extra, *m.fields)
                if name
            ),
            *(flag.column for flag in survey.flags[:6]),
            *survey.signatures[0].split()[:1] * (not survey.measures),
        ]
        for survey in SURVEYS
    ),
]
EXTRAS = [name for spellings in names.LABELS.values() for name in spellings[:4]]
EXTRAS += ["ra,dec", "ra,dec", "wavelength", "wave (nm)", "quality", "good", "flag", "orig_id", ""]
ODD = ["", "nan", "inf", "-inf", "1e308", "-1e308", "1e-320", "0", "-99", "99.99", ">19", "1,5"]
ODD += ["2020-01-31", "0001-01-01T00:00+14:00", "9999-12-31T23:59", "12:30:01", "t", "f", "limit"]
ODD += ["9" * 5000, "²", "٣", '"', "#N/A", "b''", "\x1a", "\x85", "\u2028", "\x0c", "1d5", "−1"]
ODD += ["17 Sep 1995", "Sep 31, 1995 13:00 pm", "Total", "[1.5,2]", '"(1, 2)"', "NO", "+-"]
BREAKS = ["", "# g", "# r band", "# north 5", "# 1", "# 5:5", "2", "5", "# telescope: LT", "---"]
BREAKS += ["READ SERR 2", "NO NO NO", "! PC data", "# HJD-2450000", "58003", "Total"]


def cell(rng: Random, name: str, row: int) -> str:
    """What a column of this name usually holds."""
    key = names.key(name)
    if names.parse_time(name) or "time" in key:
        return str(58000 + row % 6 * 1.5)
    for role, words in (
        ("band", ["g", "r", "W1", "1"]),
        ("image", "AB"),
        ("object", "1" * 30 + "2"),
    ):
        if key in names.LABELS[role]:
            return rng.choice(words)
    if key in ("ra", "dec", "origid", "field"):
        return rng.choice(["10", "10", "10.002"])
    return "0" if names.is_quality(name) else f"{rng.uniform(0.1, 19):.3f}"


@st.composite
def tables(draw: st.DrawFn) -> bytes:
    """A plausible table, with some odd cells and lines, and then some damage to its bytes."""
    rng = Random(draw(st.integers(0, 2**32)))
    header = list(draw(st.sampled_from(HEADERS)))
    if any(header):
        extras = st.lists(st.sampled_from(EXTRAS) | st.text(max_size=8), max_size=3)
        header += ",".join(draw(extras)).split(",")
    kinds = [name or ("mjd" if i % 3 == 0 else "x") for i, name in enumerate(header)]
    rows = [[cell(rng, name, row) for name in kinds] for row in range(rng.choice([1, 3, 10, 18]))]
    for odd in draw(st.lists(st.sampled_from(ODD) | st.text(max_size=5), max_size=2)):
        column = rng.randrange(len(header))
        for row in rng.choice([rows, [rng.choice(rows)], [rng.choice(rows)], rows[6:]]):
            row[column : column + rng.choice([1] * 9 + [0])] = [odd]
    mark = draw(st.sampled_from([",", " ", "\t", ";", "|"]))
    lines = [mark.join(row) for row in [header] * any(header) + rows]
    for line in draw(st.lists(st.sampled_from(BREAKS), max_size=4)):
        lines.insert(rng.choice([0, 0, 1, 6, 7, 8, rng.randrange(len(lines))]), line)
    encoding = draw(st.sampled_from(["utf-8"] * 6 + ["utf-8-sig", "utf-16", "cp1252"]))
    data = bytearray(
        rng.choice(["\n", "\r\n", "\r"]).join([*lines, ""]).encode(encoding, "replace")
    )
    for noise in draw(st.just([]) | st.lists(st.binary(max_size=4), max_size=2)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 9])] = (noise or data[at : at + 1]) * rng.choice(
            [1, 1, 9000]
        )
    return bytes(data)


COLUMN = st.sampled_from(
    ["1", "2", "3", "4", "5", "none", "none", "band", "instrument", "4:g", "²"]
)
FILES = st.integers(0, 19).flatmap(lambda n: tables() if n < 19 else st.binary())
SETTINGS = settings(
    max_examples=500,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
CHOICES = st.fixed_dictionaries(
    {},
    optional={
        "unit": st.sampled_from(["mag", "flux"]),
        "bands": st.sampled_from(["g", "g,r", "W3"]),
        "images": st.just("A,B"),
        "object": st.sampled_from(["1", "10,10"]),
        "columns": st.dictionaries(st.sampled_from(ROLES), COLUMN, max_size=2),
    },
)
OPTIONS = st.integers(0, 3).flatmap(lambda n: CHOICES if n == 3 else st.just({}))


def long_runs() -> Iterator[bytes]:
    """A long run of one thing, in each part of a file: what makes a regular expression hang."""
    for mark, run in product(
        ", ", [*'([{" #\t1.,-_ax\\|<', "1,", " #", "a(", ',""', "1 ", "a ", "1:", "jd", "\n#"]
    ):
        rows = "58000.5,19.5,0.1,g\n".replace(",", mark) * 6
        header = "mjd,mag,err,band\n".replace(",", mark)
        for form in (
            f"@x\n{header}{rows}",
            f"# @x!\n{rows}# g@!\n{rows}",
            f"{header[:-1]}@x\n{rows}",
            f"{header}1@x{rows[7:]}",
            f"{header}{rows[:-1]}@x\n",
            f'{header}{rows[:-1]}@"x\n',
            f"{header}2020-01-01 1@x{rows[7:]}",
        ):
            yield form.replace("@", run * 100_000).encode()


def attempt(path: Path, options: dict[str, Any]) -> str:
    with suppress(InputError):
        for entry in open_catalogue(path, **options):
            with suppress(InputError):
                entry.load()
    try:
        read(path, **options)
    except InputError:
        return "refused"
    return "read"


def hang(*_: object) -> None:
    raise TimeoutError(f"over {PATIENCE} s")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    end = time.monotonic() + 60 * parser.parse_args().minutes
    outcomes: Counter[str] = Counter()
    signal.signal(signal.SIGVTALRM, hang)

    def one(data: bytes, options: dict[str, Any]) -> None:
        path.write_bytes(data)
        signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
        try:
            with warnings.catch_warnings(action="error"):
                outcome = attempt(path, options)
        except Exception as fault:  # noqa: BLE001 - finding these is the point
            frames = traceback.extract_tb(fault.__traceback__)
            last = [frame for frame in frames if "jaxdrw" in Path(frame.filename).parts][-1]
            outcome = f"{type(fault).__name__} at {Path(last.filename).name}:{last.lineno}"
            if outcome not in outcomes:
                print(outcome, str(fault)[:200], options, data[:200], sep="\n  ", flush=True)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        outcomes[outcome] += 1

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "curve.txt")
        for data in long_runs():
            one(data, {})
        while time.monotonic() < end:
            SETTINGS(given(FILES, OPTIONS)(one))()
    print(*(f"{count:>8,}  {outcome}" for outcome, count in outcomes.most_common()), sep="\n")
    sys.exit(bool(outcomes.keys() - {"read", "refused"}))


if __name__ == "__main__":
    main()
