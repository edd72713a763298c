"""Searches for periods and flares from a cold start: single objects, and a tenth of Stripe 82."""

from __future__ import annotations

import json
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import QUASAR, data_path, print_table, run_command
from benchmarks.speed.survey import run_survey

EVERY = 10


def objects() -> None:
    rows = []
    for command, name, *options in (
        ("period", QUASAR),
        ("flares", QUASAR),
        ("period", "single/PG1302.csv"),
        ("period", "single/PG1302.csv", "--kernel", "dho"),
    ):
        seconds, text = run_command(command, data_path(name), *options, "--json", cache=None)
        found = json.loads(text)
        period = found["parameters"].get("period")
        rows.append([" ".join((command, name, *options)), seconds, found["simulations"]])
        rows[-1] += [f"{period['mean']:.0f} ± {period['sd']:.0f}" if period else ""]
        rows[-1] += [found["log_bayes"], found["false_alarm"]]
    print_table(["Command", "Seconds", "Simulations", "Period", "log_bayes", "False alarm"], rows)


def stripe82() -> None:
    with TemporaryDirectory() as folder, tarfile.open(data_path("s82/QSO_S82.tar.xz")) as archive:
        (curves := Path(folder) / "curves").mkdir()
        for member in [own for own in archive if own.isfile()][::EVERY]:
            (curves / Path(member.name).name).write_bytes(archive.extractfile(member).read())
        options = ("--task", "period", "--bands", "g,r")
        seconds, gb, report = run_survey(curves, *options, cache=Path(folder) / "cache")
    row = [report["objects"], report["status"]["ok"], seconds, EVERY * seconds / 60, gb]
    print_table(["Objects", "`ok`", "Seconds", "Minutes for all", "Peak memory (GB)"], [row])
    rows = [list(own.values()) for own in report["candidates"]]
    print_table(["False alarm", "Candidates", "By chance"], rows)


def main() -> None:
    objects()
    stripe82()


if __name__ == "__main__":
    main()
