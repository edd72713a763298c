"""Print the tables of the docs. With no names, this runs the speed benchmarks."""

from __future__ import annotations

import ast
import os
import platform
import subprocess
import sys
from argparse import ArgumentParser
from importlib.metadata import version

from benchmarks.common import NO_DATA, ROOT

SPEED = (
    *("kernel", "gradients", "command", "oscillators", "own_priors", "scaling", "student"),
    *("shift_speed", "campaigns", "search_speed"),
    *("reading", "prediction", "survey", "survey_rates", "survey_scaling"),
    *("own_parts", "numpyro_models", "monitor", "devices", "against_release"),
)


def discover() -> dict[str, str]:
    """Each module that has a `main`, with the first line of its docstring."""
    found = {}
    for path in sorted((ROOT / "benchmarks").glob("[!_]*.py")):
        module = ast.parse(path.read_text("utf-8"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in module.body):
            found[path.stem] = (ast.get_docstring(module) or "").partition("\n")[0]
    return found


def main() -> None:
    known = discover()
    parser = ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the benchmarks to run")
    parser.add_argument("--all", action="store_true", help="run the statistical studies too")
    parser.add_argument("--list", action="store_true", help="name them all; * marks the default")
    args = parser.parse_args()
    if unknown := set(args.names) - set(known):
        parser.error(f"there is no benchmark {min(unknown)!r}; --list names them")
    if args.list:
        for name, purpose in known.items():
            print(f"{'*' if name in SPEED else ' '} {name:14} {purpose}")
        return

    machine = f"{os.cpu_count()} {platform.machine()} cores"
    print(f"Python {platform.python_version()}, JAX {version('jax')}, {machine}.")
    failed = []
    for name in known if args.all else args.names or SPEED:
        print(f"\n## {name}\n\n{known[name]}\n", flush=True)
        done = subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=ROOT, check=False)
        if done.returncode not in (0, NO_DATA):
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
