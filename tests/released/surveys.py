"""A small survey of each task, with default models, as the commands that the release ran."""

from pathlib import Path

from tests.released import curves


def quasars(count):
    return [curves.quasar(100 + number, "gr") for number in range(count)]


SEARCH = "--simulations 32"
# Each task's objects, which are more than a worker takes at once, and its options.
TASKS = {
    "fit": (lambda: quasars(6), "--batch-size 4"),
    "delay": (lambda: [curves.lensed(points=180, seed=n) for n in (2, 4)], "--window -30 30"),
    "lag": (lambda: [curves.echoed(points=220, seed=n) for n in (3, 5)], "--window -15 20"),
    "period": (lambda: [*quasars(4), curves.periodic()], SEARCH),
    "flare": (lambda: [*quasars(4), curves.flaring()], SEARCH),
    "population": (lambda: quasars(8), "--batch-size 4 --chains 2 --warmup 30 --draws 20"),
}


def prepare(task):
    """Write the task's input in the working folder, and return the command for TASK.parquet."""
    make, options = TASKS[task]
    (folder := Path("curves")).mkdir()
    wavelengths = {"g": 4800.0, "r": 6300.0} if task == "fit" else None
    for number, lc in enumerate(objects := make()):
        curves.write(lc, folder / f"q{number:02}.csv", wavelengths)
    command = f"survey curves --task {task} --out {task}.parquet"
    if task == "population":
        curves.catalogue(len(objects)).to_csv("catalogue.csv", index=False)
        command = f"population curves --catalogue catalogue.csv --likelihoods {task}.parquet"
    return f"{command} {options} --workers 1".split()
