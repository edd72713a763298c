"""Print the tables of the manual: of one benchmark, or of a whole group."""

from __future__ import annotations

import ast
import os
import platform
import subprocess
import sys
from argparse import REMAINDER, ArgumentParser
from importlib.metadata import version
from pathlib import Path

from benchmarks.common import NO_DATA, ROOT


def discover() -> dict[str, list[Path]]:
    """The scripts of each group, which is a folder."""
    groups = sorted((ROOT / "benchmarks").glob("*/__init__.py"))
    return {path.parent.name: sorted(path.parent.glob("[!_]*.py")) for path in groups}


def purpose(path: Path) -> str:
    """The first line of a module's docstring."""
    return (ast.get_docstring(ast.parse(path.read_text("utf-8"))) or "").partition("\n")[0]


def main() -> None:
    groups = discover()
    every = [path for paths in groups.values() for path in paths]
    known = {path.stem: [path] for path in every} | groups | {"all": every}
    parser = ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--list", action="store_true", help="name the groups and their benchmarks")
    parser.add_argument(
        "name", nargs="?", default="speed", help="a benchmark, a group, or all (default: speed)"
    )
    parser.add_argument("arguments", nargs=REMAINDER, help="a benchmark's own, such as its parts")
    args = parser.parse_args()
    if args.list:
        for group, paths in groups.items():
            print(f"{group}: {purpose(paths[0].with_name('__init__.py'))}")
            print(*(f"  {path.stem:18} {purpose(path)}" for path in paths), "", sep="\n")
        return
    if args.name not in known:
        parser.error(f"there is no benchmark or group {args.name!r}; --list names them")
    if args.arguments and len(known[args.name]) > 1:
        parser.error(f"{args.name} is a group, so it takes no further arguments")

    machine = f"{os.cpu_count()} {platform.machine()} cores"
    print(f"Python {platform.python_version()}, JAX {version('jax')}, {machine}.")
    failed = []
    for path in known[args.name]:
        print(f"\n## {path.stem}\n\n{purpose(path)}\n", flush=True)
        module = f"benchmarks.{path.parent.name}.{path.stem}"
        command = [sys.executable, "-m", module, *args.arguments]
        if subprocess.run(command, cwd=ROOT, check=False).returncode not in (0, NO_DATA):
            failed.append(path.stem)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
