"""Keep a small file of each kind that a release stores, in `recorded/COMMIT/`.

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
# The command, in a process that is killed as soon as it has stored its first rows.
KILLED = """
import os, signal
from jaxdrw.cli.main import main
from jaxdrw.survey.journal import Journal
add = Journal.add
Journal.add = lambda *given: (add(*given), os.kill(os.getpid(), signal.SIGKILL))
main()
"""


def write(path, groups):
    """A line for each entry of each group, so that a change can be read."""

    def text(value):
        return json.dumps(value, default=lambda array: array.tolist())

    def block(entries):
        return "{\n" + ",\n".join(f"  {text(k)}: {text(v)}" for k, v in entries.items()) + "\n }"

    blocks = (f" {text(key)}: {block(entries)}" for key, entries in groups.items())
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n", "utf-8")


def record_results(folder):
    """Save a result of each kind and a monitor, and keep what each reports once it is opened."""
    import jaxdrw
    from tests.released import saved, surveys

    (files := folder / "saved").mkdir()
    reports = {}
    for name, make in saved.KINDS.items():
        make().save(files / f"{name}.nc")
        reports[name] = saved.reported(jaxdrw.load(files / f"{name}.nc"))
    jaxdrw.load(files / "delays.nc").export(files / "delays.json")
    objects = {f"q{number:02}": lc for number, lc in enumerate(surveys.quasars(6))}
    jaxdrw.Monitor(folder / "finished" / "fit.parquet", objects).save(files / "monitor.npz")
    monitor = jaxdrw.load(files / "monitor.npz")
    reports["monitor"] = {"model": monitor.model.to_json(), "scores": saved.scores(monitor)}
    write(folder / "saved.json", reports)


def record_surveys(folder):
    """Kill each survey and keep what it left; then let it finish, and keep that."""
    from tests.released import surveys

    for name in surveys.SURVEYS:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            words = surveys.prepare(name)
            for stage, start in (("stopped", ["-c", KILLED]), ("finished", ["-m", "jaxdrw"])):
                done = subprocess.run([sys.executable, *start, *words], check=False)
                assert (done.returncode == 0) == (stage == "finished"), f"{name}, {stage}"
                (folder / stage).mkdir(exist_ok=True)
                for path in Path().glob(f"{name}.parquet*"):
                    shutil.copy(path, folder / stage)


def main(release):
    sys.path.insert(0, str(release))
    os.environ["PYTHONPATH"] = str(release)
    import jaxdrw

    assert Path(jaxdrw.__file__).is_relative_to(release), f"{release} holds no jaxdrw"
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=release, text=True)[:7]
    (folder := RECORDED / commit).mkdir()
    record_surveys(folder)
    record_results(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
