"""Record what a release does, into `recorded/COMMIT/`.

From the top of the repository, with the release checked out in the folder RELEASE:

    python -m tests.released.record RELEASE

Record only from a release, and never to make a failing test pass.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

RECORDED = Path(__file__).with_name("recorded")
RELEASES = FIRST, SECOND = "86c405e", "7674eb5"
# The command, in a process that is killed as soon as it has stored its first rows.
KILLED = """
import os, signal
from jaxdrw.cli.main import main
from jaxdrw.survey.journal import Journal
add = Journal.add
Journal.add = lambda *given: (add(*given), os.kill(os.getpid(), signal.SIGKILL))
main()
"""


def plain(data):
    """As JSON would give it back."""
    return json.loads(json.dumps(data, default=lambda array: array.tolist()))


def read(release, name):
    return json.loads((RECORDED / release / f"{name}.json").read_text("utf-8"))


def write(path, groups):
    """A line for each entry of each group, so that a change can be read."""

    def block(entries):
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        return "{\n" + ",\n".join(lines) + "\n }"

    blocks = (f" {json.dumps(key)}: {block(entries)}" for key, entries in plain(groups).items())
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n", "utf-8")


def record_surveys(folder):
    """Kill a survey of each task and keep what it left; then let it finish, and keep that."""
    from tests.released import surveys

    for task in surveys.TASKS:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            words = surveys.prepare(task)
            for stage, start in (("stopped", ["-c", KILLED]), ("finished", ["-m", "jaxdrw"])):
                done = subprocess.run([sys.executable, *start, *words], check=False)
                assert (done.returncode == 0) == (stage == "finished"), f"{task}, {stage}"
                (folder / stage).mkdir(exist_ok=True)
                for path in Path().glob(f"{task}.parquet*"):
                    shutil.copy(path, folder / stage)


def main(release):
    sys.path.insert(0, str(release))
    os.environ["PYTHONPATH"] = str(release)
    import jaxdrw
    from tests.released import interface, results, saved

    assert Path(jaxdrw.__file__).is_relative_to(release), f"{release} holds no jaxdrw"
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=release, text=True)[:7]
    (folder := RECORDED / commit).mkdir()
    saved.write_each(folder / "saved")
    write(folder / "saved.json", {name: saved.described(commit, name) for name in saved.KINDS})
    cases = results.EXACT | results.FITTED
    write(folder / "results.json", {name: case() for name, case in cases.items()})
    write(folder / "commands.json", {n: interface.flags(p) for n, p in interface.parsers().items()})
    names = interface.documented((release / "docs" / "api.md").read_text("utf-8"))
    attributes = {name: interface.attributes(one) for name, one in saved.examples(commit).items()}
    write(folder / "names.json", {"names": names, "attributes": attributes})
    record_surveys(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
